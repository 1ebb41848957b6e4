//! How the time changes with the way that a workload is written, and with the threads.

use crate::common::{Measure, once};
use crate::rewrite::{REWRITINGS, Rewriting};
use crate::{Workload, apart, scratch, this_program};
use std::process::Command;
use std::time::Instant;

/// The fastest of three to nine runs of each. They take turns, so that a slow spell of the machine falls on all alike.
fn measure_in_turn(commands: &mut [Command]) -> Vec<Measure> {
    let (start, mut best): (_, Vec<Measure>) = (Instant::now(), commands.iter_mut().map(once).collect());
    for _ in (1..9).take_while(|&turn| turn < 3 || start.elapsed().as_secs() < 40) {
        for (run, best) in commands.iter_mut().map(once).zip(&mut best) {
            if run.seconds < best.seconds {
                *best = run;
            }
        }
    }
    best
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
        let mut commands =
            Vec::from([2, 1].map(|threads| self.emden(&self.program(Rewriting::None, &facts), &facts, threads)));
        commands.extend(REWRITINGS.into_iter().filter(|entry| applies(entry.0)).map(rewritten));
        let measures = measure_in_turn(&mut commands);
        let (usual, alone, mut others) = (&measures[0], &measures[1], measures[2..].iter());
        assert_eq!(alone.printed, usual.printed, "{} changes with the threads", self.name);
        let ratio = |(rewriting, name): (Rewriting, &str)| {
            let Some(other) = applies(rewriting).then(|| others.next()).flatten() else { return "-".into() };
            assert_eq!(other.printed, usual.printed, "{} changes with {name}", self.name);
            format!("{:.2}", other.seconds / usual.seconds)
        };
        // By Amdahl's law, two threads take s + (1 - s) / 2 of the time of one.
        let (speedup, serial) =
            (alone.seconds / usual.seconds, (200.0 * usual.seconds / alone.seconds - 100.0).clamp(0.0, 100.0));
        println!("| {} | {} | {speedup:.2} | {serial:.0}% |", self.name, REWRITINGS.map(ratio).join(" | "));
    }
}
