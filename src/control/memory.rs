//! How much memory the process holds and may hold, as Linux tells it. Elsewhere nothing is known.

use crate::report::error::{Error, ErrorKind};

fn read(file: &str) -> String {
    std::fs::read_to_string(file).unwrap_or_default()
}

/// The number after `label` in the text of one of the kernel's files.
fn figure(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

fn bytes(text: &str, label: &str) -> Option<u64> {
    figure(text, label).map(|kilobytes| kilobytes << 10)
}

pub(crate) fn resident() -> Option<u64> {
    bytes(&read("/proc/self/status"), "VmRSS:")
}

/// What the machine and the process's control groups allow.
fn available() -> Option<u64> {
    let (groups, mut files) = (read("/proc/self/cgroup"), Vec::new());
    for (prefix, root, file) in [(":", "", "memory.max"), ("memory:", "/memory", "memory.limit_in_bytes")] {
        let own = groups.lines().find_map(|line| line.split_once(':')?.1.strip_prefix(prefix)).unwrap_or("/");
        let path = |group: &std::path::Path| format!("/sys/fs/cgroup{root}{}/{file}", group.display());
        files.extend(std::path::Path::new(own).ancestors().map(path));
    }
    files.iter().filter_map(|file| figure(&read(file), "")).chain(bytes(&read("/proc/meminfo"), "MemTotal:")).min()
}

/// The limit that is `given`, or else most of what the system allows. The rest is room for the allocations that are
/// made before the engines notice.
pub(super) fn limit(given: Option<u64>) -> Option<u64> {
    given.or_else(|| available().map(|bytes| bytes / 5 * 4))
}

/// The error of work that has reached a limit of so many bytes.
pub(super) fn exceeded(limit: u64) -> Error {
    Error::new(ErrorKind::Limit, format!("the memory limit of {} MB was reached", limit >> 20))
}

/// The most that the process should hold.
pub(crate) struct Ceiling {
    bytes: Option<u64>,
    /// The caps set by `ulimit`, each with the label of what it counts.
    caps: Vec<(u64, &'static str)>,
}

impl Ceiling {
    pub fn new(given: Option<u64>) -> Ceiling {
        let limits = read("/proc/self/limits");
        let caps = [("Max address space", "VmSize:"), ("Max data size", "VmData:")];
        Ceiling {
            bytes: limit(given),
            caps: caps.into_iter().filter_map(|(cap, label)| Some((figure(&limits, cap)?, label))).collect(),
        }
    }

    /// The limit that the process is past, if any.
    pub fn passed(&self) -> Option<u64> {
        let status = read("/proc/self/status");
        let held = bytes(&status, "VmRSS:")?;
        // A cap also counts what is reserved and not yet used. Most of the rest is room for a table to double.
        let room = |&(cap, label): &(u64, &str)| Some((cap + held).saturating_sub(bytes(&status, label)?) / 3);
        self.caps.iter().filter_map(room).chain(self.bytes).min().filter(|&limit| held > limit)
    }
}
