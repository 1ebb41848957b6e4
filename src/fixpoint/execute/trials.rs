//! Running a step on one row of a sample, for the planner.

use super::batch::{Batch, Held};
use super::seek::Matches;
use super::sinks::Sink;
use super::{Flow, Frame, Run, Worker};
use crate::fixpoint::liveness::{ColumnIds, value_of};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Registers, Seek, Step};
use crate::store::Set;
use crate::term::dictionary::Code;
use std::ops::ControlFlow::Break;

/// What became of a row.
pub(crate) enum Trial {
    /// The budget did not suffice, or a guard faulted.
    Halted,
    Rejected,
    /// It passed, and has this set held if the steps end with one.
    Passed(Option<Set>),
}

/// Stops at the first solution, and keeps what it has.
struct Capture<'r> {
    written: Registers,
    registers: &'r mut [Code],
    outcome: Trial,
}

impl Sink for Capture<'_> {
    fn rows(&mut self, _: &Run<'_>, _: &mut Frame, batch: &Batch) -> Flow {
        for &register in &self.written {
            self.registers[register] = batch.column(register)[0];
        }
        self.outcome = Trial::Passed(None);
        Break(())
    }

    fn sets(&mut self, _: &Run<'_>, _: &mut Frame, _: &Batch, sets: &[&Set]) -> Flow {
        self.outcome = Trial::Passed(Some(sets[0].clone()));
        Break(())
    }
}

/// Runs `work` with one set held for each of some registers.
fn holding(sets: &[(Register, &Set)], earlier: Option<&Held<'_>>, work: &mut dyn FnMut(Option<&Held<'_>>)) {
    match sets {
        [] => work(earlier),
        [(register, set), rest @ ..] => {
            holding(rest, Some(&Held { register: *register, sets: std::slice::from_ref(set), earlier }), work)
        }
    }
}

impl<'a> Run<'a> {
    /// Runs one step and an end on a row with these sets held, and gives the registers what the step writes.
    /// The second result is the work that it took.
    pub fn try_on(
        &self,
        steps: &[Step<'_>],
        registers: &mut [Code],
        sets: &[(Register, &Set)],
        budget: f64,
        frame: &mut Frame,
    ) -> (Trial, f64) {
        self.begin_trial(budget, frame);
        let mut batch = Batch::of_row(registers, &steps[0].live.before);
        let mut capture = Capture { written: steps[0].action.writes(), registers, outcome: Trial::Rejected };
        holding(sets, None, &mut |held| {
            let _ = Worker { run: self, frame, sink: &mut capture }.run_steps(steps, held, &mut batch);
        });
        self.leave(frame);
        let outcome = if self.has_halted() { Trial::Halted } else { capture.outcome };
        (outcome, self.work())
    }

    /// The rows that a search finds for one row, unless it faults or takes too long, and the work that it took.
    pub fn try_seek(&self, seek: &Seek<'_>, registers: &[Code], frame: &mut Frame) -> (Option<Matches<'a>>, f64) {
        /// A search takes far less than this, in nanoseconds, unless it has to try the values one by one.
        const BUDGET: f64 = 100_000.0;
        self.begin_trial(BUDGET, frame);
        let all: ColumnIds = (0..registers.len()).map(value_of).collect();
        let found = self.matches(seek, &Batch::of_row(registers, &all), frame);
        self.leave(frame);
        (found.continue_value(), self.work())
    }
}
