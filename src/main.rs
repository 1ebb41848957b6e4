//! The `emden` command.

mod cli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Has freed memory go back to the system within a moment, and not after a second. Loading frees much that the
/// indexes cannot reuse, so this takes a sixth off the peak of a short run over a large input.
#[expect(unsafe_code, reason = "the allocator has no other way to set an option")]
fn return_memory_soon() {
    /// `mi_option_purge_delay`, which the crate does not name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    // SAFETY: it stores a number of milliseconds, and no other thread has started.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 25) }
}

fn main() -> std::process::ExitCode {
    return_memory_soon();
    cli::main(cli::Process { arguments: std::env::args_os().collect(), file: None, launcher: None }).into()
}
