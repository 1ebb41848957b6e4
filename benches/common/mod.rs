//! Timing whole processes.

#![allow(dead_code, reason = "each benchmark uses a part of this")]

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Instant;

#[derive(Default)]
pub struct Measure {
    pub seconds: f64,
    pub megabytes: f64,
    pub printed: String,
}

impl Measure {
    /// Counts a further run, made after this one.
    pub fn add(&mut self, next: &Measure) {
        self.seconds += next.seconds;
        self.megabytes = self.megabytes.max(next.megabytes);
    }
}

#[expect(unsafe_code, clippy::zombie_processes, reason = "only wait4 tells one child's peak memory")]
pub fn once(command: &mut Command) -> Measure {
    let (start, mut printed) = (Instant::now(), String::new());
    let mut child = command.stdout(Stdio::piped()).spawn().expect("the program starts");
    child.stdout.take().expect("it is piped").read_to_string(&mut printed).expect("the output is text");
    // SAFETY: `rusage` is plain numbers, and wait4 writes only to the two places that it is given.
    let (status, usage) = unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id().cast_signed(), &mut status, 0, &mut usage);
        (status, usage)
    };
    assert_eq!(status, 0, "{command:?} failed");
    let unit = if cfg!(target_os = "macos") { 1e6 } else { 1e6 / 1024.0 };
    Measure { seconds: start.elapsed().as_secs_f64(), megabytes: usage.ru_maxrss as f64 / unit, printed }
}

pub fn measure(command: &mut Command) -> Measure {
    best_of(|| once(command))
}

/// The fastest of up to five runs. No run starts after the first six seconds.
pub fn best_of(mut run: impl FnMut() -> Measure) -> Measure {
    let start = Instant::now();
    let runs = (0..5).map_while(|_| (start.elapsed().as_secs() < 6).then(&mut run));
    runs.min_by(|a, b| a.seconds.total_cmp(&b.seconds)).expect("there is a first run")
}

pub fn is_on_path(program: &str) -> bool {
    Command::new(program).arg("--version").output().is_ok()
}

/// Whether the command line names this case, or none.
pub fn is_chosen(name: &str) -> bool {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    words.is_empty() || words.iter().any(|word| name.contains(word))
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}
