//! How the analyses scale from one thread to 32.
//!
//! A machine with that many cores measures it. A smaller one holds the process to one core, and counts from another how
//! many of its threads can run. While `R` of them share the core, each would be `R` times as fast on a core of its own,
//! so the estimate is the sum of `dt / R`. That needs Linux.

use crate::common::{Measure, median, once, watching};
use crate::workloads::{Case, Workload, scratch};
use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::time::{Duration, Instant};

const MANY: usize = 32;

const BETWEEN_LOOKS: Duration = Duration::from_micros(500);

/// The first core that this process may use.
fn first_core() -> String {
    let status = std::fs::read_to_string("/proc/self/status").expect("this is Linux");
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).expect("the cores are listed");
    list.trim().chars().take_while(char::is_ascii_digit).collect()
}

/// The same command, held to one core.
fn on_core(core: &str, command: &Command) -> Command {
    let mut held = Command::new("taskset");
    held.args(["-c", core]).arg(command.get_program()).args(command.get_args());
    held.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    held
}

/// The files that tell the states of a process's threads, by thread.
#[derive(Default)]
struct States(HashMap<OsString, File>);

impl States {
    fn runnable(&mut self, process: u32) -> usize {
        let threads = std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
        for thread in threads {
            if !self.0.contains_key(&thread.file_name())
                && let Ok(file) = File::open(thread.path().join("stat"))
            {
                self.0.insert(thread.file_name(), file);
            }
        }
        let is_runnable = |file: &&File| {
            let mut start = [0; 64];
            file.read_at(&mut start, 0).is_ok() && start.windows(3).any(|text| text == b") R")
        };
        self.0.values().filter(is_runnable).count()
    }
}

/// A run on one core, with the time that it would have taken on a core for each thread.
fn estimated(command: &Command) -> Measure {
    let mut states = States::default();
    let mut estimate = 0.0;
    let mut before = Instant::now();
    let measure = watching(&mut on_core(&first_core(), command), |process| {
        let threads = states.runnable(process).max(1);
        let now = Instant::now();
        estimate += (now - before).as_secs_f64() / threads as f64;
        before = now;
        std::thread::sleep(BETWEEN_LOOKS);
    });
    Measure { seconds: estimate, ..measure }
}

/// The median costs on one thread and on many.
fn scaling(case: &Case<'_>, is_measured: bool) -> [Measure; 2] {
    let mut turns = [Vec::new(), Vec::new()];
    for _ in 0..crate::TURNS {
        for (runs, threads) in turns.iter_mut().zip([1, MANY]) {
            let outputs = scratch();
            let mut command = case.emden(outputs.path(), threads);
            runs.push(if is_measured { once(&mut command) } else { estimated(&command) });
        }
    }
    assert!(turns.iter().flatten().all(|run| run.printed == turns[0][0].printed), "the threads change what is printed");
    turns.map(|runs| median(&runs))
}

/// Programs that no second thread can help, each with what it is.
const SMALL: [(&str, &str); 2] = [
    ("The README's example", "edge(a, b). edge(b, c). path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z)."),
    ("A million rounds of one row", "n(0). n(Y) :- n(X), X < 1000000, Y is X + 1."),
];

/// Prints what it costs the small programs to be given far more threads than they can use.
fn print_small_programs() {
    const THREADS: usize = 64;
    /// The first takes a few milliseconds, so it needs many runs.
    const TURNS: usize = 15;
    let folder = scratch();
    let file = folder.path().join("small.pl");
    println!();
    for (name, text) in SMALL {
        std::fs::write(&file, text).expect("the program can be written");
        let mut turns = [Vec::new(), Vec::new()];
        for _ in 0..TURNS {
            for (runs, threads) in turns.iter_mut().zip([1, THREADS]) {
                let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
                runs.push(once(command.arg("run").arg(&file).args(["--count", &format!("-j{threads}")])));
            }
        }
        let [one, many] = turns.map(|runs| median(&runs).seconds);
        println!("{name} takes {:.2} times as long on {THREADS} threads as on one.", many / one);
    }
}

pub fn print_scaling(workloads: &[Workload<'_>]) {
    let is_measured = std::thread::available_parallelism().is_ok_and(|cores| cores.get() >= MANY);
    let gain = if is_measured { "measured gain" } else { "estimated gain" };
    println!("| workload | s, 1 thread | MB, 1 thread | MB, {MANY} threads | CPU seconds grow | {gain} |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for workload in workloads.iter().filter(|workload| workload.is_scaled) {
        let [one, many] = scaling(&workload.cases()[0], is_measured);
        println!(
            "| {} | {:.2} | {:.0} | {:.0} | {:.2} | {:.1} |",
            workload.name,
            one.seconds,
            one.megabytes,
            many.megabytes,
            many.cpu_seconds / one.cpu_seconds,
            one.seconds / many.seconds
        );
    }
    print_small_programs();
}
