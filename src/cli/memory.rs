//! What `run` asks of the system and the allocator, to hold less memory.

/// Huge pages add tens of megabytes to a small run, and make a large or long one faster, so they start once it is either.
pub fn put_off_huge_pages() {
    #[cfg(target_os = "linux")]
    huge_pages::put_off();
}

#[cfg(target_os = "linux")]
mod huge_pages {
    use rustix::thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled};
    use std::time::{Duration, Instant};

    /// From this size, in kilobytes, or this age, a run gains more from them than it loses.
    const LARGE: u32 = 280_000;
    const LONG: Duration = Duration::from_secs(3);

    /// How often the size is looked at.
    const INTERVAL: Duration = Duration::from_millis(50);

    fn resident_kilobytes() -> Option<u32> {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()
    }

    fn allow_when_large_or_long() -> rustix::io::Result<()> {
        let start = Instant::now();
        while start.elapsed() < LONG && resident_kilobytes().is_some_and(|held| held < LARGE) {
            std::thread::sleep(INTERVAL);
        }
        disable_transparent_huge_pages(false)
    }

    pub fn put_off() {
        if transparent_huge_pages_are_disabled() != Ok(false) {
            return;
        }
        let disabled = disable_transparent_huge_pages(true);
        if disabled.is_ok() {
            std::thread::spawn(allow_when_large_or_long);
        }
    }
}

/// Gives the system the memory that reading the program has freed. This thread only waits from now on, so its allocator
/// would never get round to that.
#[expect(unsafe_code, reason = "the allocator has no other way to be asked")]
pub fn return_freed_memory() {
    // SAFETY: it touches only memory that is free, and may be called at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
