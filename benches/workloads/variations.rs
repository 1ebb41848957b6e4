//! How the time changes with the way that a workload is written, and with the threads.

use crate::common::once;
use crate::rewrite::{REWRITINGS, Rewriting};
use crate::{Workload, apart, scratch, this_program};
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Command;
use std::time::Instant;

/// Counts the rows that `export` wrote, and removes their file, so that it cannot pass for the next run's.
fn take_exported_rows() -> usize {
    let file = scratch("emden").join("path.csv");
    let (mut source, mut rows) = (BufReader::new(File::open(&file).expect("the file was written")), 0);
    while let bytes @ [_, ..] = source.fill_buf().expect("it can be read") {
        let length = bytes.len();
        rows += memchr::memchr_iter(b'\n', bytes).count();
        source.consume(length);
    }
    std::fs::remove_file(file).expect("it can be removed");
    rows
}

/// Runs the commands of each case at once, and gives the median of each case's time as a multiple of the first's.
/// The cases take turns, five times and then up to fifteen within so many `seconds`, so that a slow spell of the
/// machine falls on all alike.
fn multiples(name: &str, cases: &mut [Vec<Command>], seconds: u64) -> Vec<f64> {
    let (start, mut turns, mut expected) = (Instant::now(), Vec::<Vec<f64>>::new(), None);
    let mut time = |commands: &mut Vec<Command>| {
        let runs: Vec<_> = std::thread::scope(|scope| {
            let runs: Vec<_> = commands.iter_mut().map(|command| scope.spawn(|| once(command))).collect();
            runs.into_iter().map(|run| run.join().expect("the run ends well")).collect()
        });
        let written = (name == "export").then(take_exported_rows);
        for result in runs.iter().map(|run| (run.printed.clone(), written)) {
            assert_eq!(&result, expected.get_or_insert_with(|| result.clone()), "{name} varies");
        }
        runs.iter().map(|run| run.seconds).fold(0.0, f64::max)
    };
    while turns.len() < 5 || (turns.len() < 15 && start.elapsed().as_secs() < seconds) {
        turns.push(cases.iter_mut().map(&mut time).collect());
    }
    let median = |case: usize| {
        let mut ratios: Vec<f64> = turns.iter().map(|times| times[case] / times[0]).collect();
        ratios.sort_by(f64::total_cmp);
        f64::midpoint(ratios[(ratios.len() - 1) / 2], ratios[ratios.len() / 2])
    };
    (0..cases.len()).map(median).collect()
}

impl Workload {
    /// Prints its time as a multiple of that with another build of emden.
    pub fn against(&self, other: &std::ffi::OsStr) {
        let (facts, _) = self.facts();
        let ours = self.emden(&self.program(Rewriting::None, &facts), &facts, 2);
        let mut theirs = Command::new(other);
        theirs.args(ours.get_args());
        println!("| {} | {:.2} |", self.name, multiples(self.name, &mut [vec![theirs], vec![ours]], 8)[1]);
    }

    /// Prints a line of the table.
    pub fn vary(&self) {
        let (facts, _) = self.facts();
        let applies = |rewriting: Rewriting| {
            self.real.is_some() && (rewriting != Rewriting::RightRecursion || self.program == "closure")
        };
        let rewritten = |(rewriting, name): (Rewriting, &str)| {
            let mut data = facts.clone();
            if matches!(rewriting, Rewriting::ColumnsSwapped | Rewriting::ScatteredIds | Rewriting::TextIds) {
                data = scratch(&format!("{}, {name}", self.name));
                apart(this_program().args(["--rewrite", name]).arg(&facts).arg(&data));
            }
            let same_values = if rewriting == Rewriting::ScatteredIds { &data } else { &facts };
            self.emden(&self.program(rewriting, same_values), &data, 2)
        };
        let usual = |threads: usize| self.emden(&self.program(Rewriting::None, &facts), &facts, threads);
        let mut cases = vec![vec![usual(2)], vec![usual(1)], vec![usual(1), usual(1)]];
        cases.extend(REWRITINGS.into_iter().filter(|entry| applies(entry.0)).map(|entry| vec![rewritten(entry)]));
        let multiples = multiples(self.name, &mut cases, 60);
        let (gain, copies, mut others) = (multiples[1], 2.0 * multiples[1] / multiples[2], multiples[3..].iter());
        let cells = REWRITINGS.map(|entry| {
            applies(entry.0).then(|| others.next()).flatten().map_or("-".into(), |ratio| format!("{ratio:.2}"))
        });
        // By Amdahl's law, two threads take s + (1 - s) / 2 of the time of one.
        let serial = (200.0 / gain - 100.0).clamp(0.0, 100.0);
        println!("| {} | {} | {gain:.2} | {copies:.2} | {serial:.0}% |", self.name, cells.join(" | "));
    }
}
