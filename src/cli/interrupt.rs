//! Ctrl-C, `kill` and a closed terminal. Each ends the process at once, except in work that has something to keep or to
//! tidy.

use super::Status;
use emden::Cancellation;
use std::sync::Once;
use std::time::Duration;

/// How long cancelled work may take to end by itself. It may be stuck, as on a full pipe.
const GRACE: Duration = Duration::from_secs(3);

/// Throws the switch, and ends the process if that has not done so in time.
fn stop(cancellation: &Cancellation) -> ! {
    cancellation.cancel();
    std::thread::sleep(GRACE);
    emden::remove_unfinished_files();
    end_by_signal();
    std::process::exit(Status::Interrupted as i32)
}

/// Has those signals throw a switch from now on, so that half-written files are removed. The first switch given stays.
pub fn cancels(cancellation: &Cancellation) {
    static HANDLED: Once = Once::new();
    HANDLED.call_once(|| {
        let switch = cancellation.clone();
        // Without a handler, a signal still ends the process.
        let _ = ctrlc::set_handler(move || stop(&switch));
        #[cfg(unix)]
        let _ = unix::on_termination(cancellation.clone());
    });
}

/// Ends the process, since a limit has not stopped its work.
pub fn end_at_limit(cause: &emden::Error) {
    emden::remove_unfinished_files();
    super::tell("error", cause);
    std::process::exit(Status::Limit as i32)
}

/// If `kill` or a closed terminal has stopped the work, ends the process as that signal would have, for its parent to see.
pub fn end_by_signal() {
    #[cfg(unix)]
    unix::raise_received();
}

/// Makes a write past `ulimit -f` an error like any other, where it would end the process.
pub fn survive_size_limit() {
    #[cfg(unix)]
    unix::ignore(libc::SIGXFSZ);
}

#[cfg(unix)]
#[expect(unsafe_code, reason = "only the C library can ignore a signal, or tell that one is ignored")]
mod unix {
    use emden::Cancellation;
    use libc::{SIG_IGN, SIGHUP, SIGTERM, c_int};
    use std::sync::OnceLock;

    static RECEIVED: OnceLock<c_int> = OnceLock::new();

    pub fn ignore(signal: c_int) {
        // SAFETY: it installs no code of ours.
        unsafe { libc::signal(signal, SIG_IGN) };
    }

    /// `nohup` starts a process so.
    fn is_ignored(signal: c_int) -> bool {
        // SAFETY: an action is plain numbers. With no new one given, the call only fills in the present one.
        unsafe {
            let mut present: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == SIG_IGN
        }
    }

    pub fn on_termination(cancellation: Cancellation) -> std::io::Result<()> {
        let heeded = [SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal));
        let mut signals = signal_hook::iterator::Signals::new(heeded)?;
        std::thread::Builder::new().spawn(move || {
            if let Some(signal) = signals.forever().next() {
                RECEIVED.get_or_init(|| signal);
                super::stop(&cancellation);
            }
        })?;
        Ok(())
    }

    pub fn raise_received() {
        if let Some(&signal) = RECEIVED.get() {
            // If it fails, the caller ends the process with a status.
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    }
}
