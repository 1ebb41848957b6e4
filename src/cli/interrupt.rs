//! Ctrl-C. It ends the process at once, except in work that has something to keep or to tidy.

use emden::Cancellation;
use std::time::Duration;

/// Has Ctrl-C throw a switch from now on, so that half-written files are removed. If the work is stuck, as
/// on a full pipe, the process ends soon after.
pub fn cancels(cancellation: &Cancellation) {
    let cancellation = cancellation.clone();
    // Without the handler, Ctrl-C still ends the process.
    let _ = ctrlc::set_handler(move || {
        cancellation.cancel();
        std::thread::sleep(Duration::from_secs(3));
        std::process::exit(super::Status::Interrupted as i32);
    });
}
