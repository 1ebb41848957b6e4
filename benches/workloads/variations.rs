//! How the time changes with the way that a workload is written, and with the threads.

use crate::common::once;
use crate::rewrite::{REWRITINGS, Rewriting};
use crate::{Workload, apart, scratch, this_program};
use std::process::Command;
use std::time::Instant;

/// Runs the commands of each case at once, and gives the median of each case's time as a multiple of the first's.
/// The cases take turns, five to fifteen times, so that a slow spell of the machine falls on all alike.
fn multiples(name: &str, cases: &mut [Vec<Command>]) -> Vec<f64> {
    let (start, mut turns, mut expected) = (Instant::now(), Vec::<Vec<f64>>::new(), None);
    let mut time = |commands: &mut Vec<Command>| {
        std::thread::scope(|scope| {
            let runs: Vec<_> = commands.iter_mut().map(|command| scope.spawn(|| once(command))).collect();
            runs.into_iter().map(|run| run.join().expect("the run ends well")).fold(0.0, |longest, run| {
                assert_eq!(&run.printed, expected.get_or_insert_with(|| run.printed.clone()), "{name} varies");
                run.seconds.max(longest)
            })
        })
    };
    while turns.len() < 5 || (turns.len() < 15 && start.elapsed().as_secs() < 60) {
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
        let multiples = multiples(self.name, &mut cases);
        let (gain, copies, mut others) = (multiples[1], 2.0 * multiples[1] / multiples[2], multiples[3..].iter());
        let cells = REWRITINGS.map(|entry| {
            applies(entry.0).then(|| others.next()).flatten().map_or("-".into(), |ratio| format!("{ratio:.2}"))
        });
        // By Amdahl's law, two threads take s + (1 - s) / 2 of the time of one.
        let serial = (200.0 / gain - 100.0).clamp(0.0, 100.0);
        println!("| {} | {} | {gain:.2} | {copies:.2} | {serial:.0}% |", self.name, cells.join(" | "));
    }
}
