//! Timing whole processes.

#![allow(dead_code, reason = "each benchmark uses a part of this")]

use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

#[derive(Default)]
pub struct Measure {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub megabytes: f64,
    pub printed: String,
}

impl Measure {
    /// Counts a further run, made after this one.
    pub fn add(&mut self, next: &Measure) {
        self.seconds += next.seconds;
        self.cpu_seconds += next.cpu_seconds;
        self.megabytes = self.megabytes.max(next.megabytes);
    }
}

#[expect(unsafe_code, reason = "only wait4 tells one child's peak memory")]
fn finish(mut child: Child, start: Instant) -> Option<Measure> {
    let mut printed = String::new();
    child.stdout.take().expect("it is piped").read_to_string(&mut printed).expect("the output is text");
    // SAFETY: `rusage` is plain numbers, and wait4 writes only to the two places that it is given.
    let (status, usage) = unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id().cast_signed(), &mut status, 0, &mut usage);
        (status, usage)
    };
    let unit = if cfg!(target_os = "macos") { 1e6 } else { 1e6 / 1024.0 };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    (status == 0).then(|| Measure {
        seconds: start.elapsed().as_secs_f64(),
        cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        megabytes: usage.ru_maxrss as f64 / unit,
        printed,
    })
}

fn spawn(command: &mut Command) -> Child {
    command.stdout(Stdio::piped()).spawn().expect("the program starts")
}

/// One run of a command, unless it fails.
pub fn attempt(command: &mut Command) -> Option<Measure> {
    let start = Instant::now();
    finish(spawn(command), start)
}

pub fn once(command: &mut Command) -> Measure {
    attempt(command).unwrap_or_else(|| panic!("{command:?} failed"))
}

/// As [`once`], and calls `look` with the number of the process again and again while it runs.
pub fn watching(command: &mut Command, mut look: impl FnMut(u32)) -> Measure {
    let start = Instant::now();
    let child = spawn(command);
    let process = child.id();
    let waiting = std::thread::spawn(move || finish(child, start));
    while !waiting.is_finished() {
        look(process);
    }
    waiting.join().ok().flatten().unwrap_or_else(|| panic!("{command:?} failed"))
}

/// The median of each figure.
pub fn median(runs: &[Measure]) -> Measure {
    let of = |figure: fn(&Measure) -> f64| {
        let mut figures = Vec::from_iter(runs.iter().map(figure));
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    };
    Measure {
        seconds: of(|run| run.seconds),
        cpu_seconds: of(|run| run.cpu_seconds),
        megabytes: of(|run| run.megabytes),
        printed: runs[0].printed.clone(),
    }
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
