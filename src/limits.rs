//! Limits on time and memory. One thread watches the clock and the process, and the engines watch a flag.

use crate::error::{Error, ErrorKind, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{OnceLock, mpsc};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub time: Option<Duration>,
    /// Bytes that the whole process may hold.
    pub memory: Option<u64>,
}

/// Tells the threads of one evaluation to stop.
#[derive(Default)]
pub(crate) struct Alarm {
    raised: AtomicBool,
    cause: OnceLock<Error>,
}

impl Alarm {
    /// Stops the work. The first cause given is the one reported.
    pub fn raise(&self, cause: Error) {
        self.cause.get_or_init(|| cause);
        self.raised.store(true, Ordering::Release);
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        match self.raised.load(Ordering::Acquire) {
            false => Ok(()),
            true => self.cause.get().cloned().map_or(Ok(()), Err),
        }
    }
}

/// The number after `label` in one of the kernel's files.
fn kernel_figure(file: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

fn resident_bytes() -> Option<u64> {
    kernel_figure("/proc/self/status", "VmRSS:").map(|kilobytes| kilobytes << 10)
}

/// Most of what the machine and the process's control groups allow. The rest is room for the
/// allocations made before the engines notice.
fn default_memory_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let files =
        std::path::Path::new(own).ancestors().map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let allowed = files.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()]);
    let machine = kernel_figure("/proc/meminfo", "MemTotal:").map(|kilobytes| kilobytes << 10);
    allowed.filter_map(|file| kernel_figure(&file, "")).chain(machine).min().map(|bytes| bytes / 5 * 4)
}

impl Limits {
    /// Does `work`, raising its alarm if a limit is passed meanwhile.
    pub fn watch<T>(self, work: impl FnOnce(&Alarm) -> T) -> T {
        const INTERVAL: Duration = Duration::from_millis(10);
        let (alarm, start) = (Alarm::default(), Instant::now());
        let (working, finished) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let alarm = &alarm;
            scope.spawn(move || {
                let memory = std::cell::LazyCell::new(|| self.memory.or_else(default_memory_limit));
                while finished.recv_timeout(INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                    let passed = if let Some(time) = self.time.filter(|&time| start.elapsed() > time) {
                        format!("the time limit of {} s was reached", time.as_secs_f64())
                    } else if let Some(bytes) = memory.filter(|&bytes| resident_bytes() > Some(bytes)) {
                        format!("the memory limit of {} MB was reached", bytes >> 20)
                    } else {
                        continue;
                    };
                    return alarm.raise(Error::new(ErrorKind::Limit, passed));
                }
            });
            let _working = working;
            work(alarm)
        })
    }
}
