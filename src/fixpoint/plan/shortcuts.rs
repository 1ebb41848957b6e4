//! Searches within an aggregate that need not run through all their rows: a count takes their number, a minimum the
//! first, and any fold their totals.

use super::costs::guess;
use super::partial::Partial;
use super::planner::{Planner, Task};
use super::ranges::follows;
use crate::fixpoint::query::{Aggregate, Branch, Formula, Register, Test};
use crate::fixpoint::step::{Difference, Extreme, PASSES_BEFORE_TOTALS, Seek, Totalling, Wanted};
use crate::term::fold::Fold;
use crate::term::function::Function;
use std::sync::Arc;

/// What an aggregate makes of the solutions of one of its branches.
pub(super) struct Folded {
    fold: Fold,
    value: Formula,
    solution: Vec<Register>,
    is_only_branch: bool,
}

impl Folded {
    pub fn new(aggregate: &Aggregate, branch: &Branch) -> Folded {
        let is_only_branch = aggregate.branches.len() == 1;
        Folded { fold: aggregate.fold, value: branch.value.clone(), solution: branch.solution.clone(), is_only_branch }
    }
}

/// Whether a formula may be worked out for any row, at any time, with no effect but its value or a fault.
fn is_pure(formula: &Formula) -> bool {
    use Function::{Arithmetic, Everyday, Text, Word};
    !formula.applies(|function, _| !matches!(function, Word(..) | Arithmetic(_) | Text(_) | Everyday(_)))
}

fn binds(seek: &Seek<'_>, register: Register) -> bool {
    seek.pattern.binds.iter().any(|&(_, own)| own == register)
}

impl<'q, 's> Partial<'q, 's> {
    /// Whether the rows of a search that is taken next are the solutions.
    fn ends_with(&self, task: &Task, seek: &Seek<'q>) -> bool {
        self.atoms.is_empty() && self.guards.is_empty() && !self.needs_held_sets(task, seek)
    }

    fn needs_held_sets(&self, task: &Task, seek: &Seek<'q>) -> bool {
        let bound = seek.pattern.binds.iter().map(|&(_, register)| register);
        let mut needed = self.pending().chain(task.live.iter().copied()).chain(bound);
        needed.any(|register| self.registers[register].held > 0.0)
    }

    /// Tells a search that is taken next what its aggregate wants of it, if it is within one.
    pub fn shorten(&self, planner: &Planner<'s>, task: &Task, seek: &mut Seek<'q>) {
        let Some(folded) = task.folded.as_ref().filter(|_| !planner.is_cautious()) else { return };
        if task.counts && self.ends_with(task, seek) {
            seek.wanted = Wanted::Number;
            return;
        }
        // A fault in a row that is passed over would be missed.
        let may_pass_over = !self.guards.iter().any(|guard| guard.may_fault);
        let is_axis = |&register: &Register| seek.axis_of(register) < seek.order.axis_count();
        if may_pass_over && let Some(register) = self.followed_by(folded, seek).filter(is_axis) {
            let is_greatest = folded.fold == Fold::Max;
            seek.wanted = Wanted::Extreme(Extreme { value: folded.value.clone(), register, is_greatest });
        }
        if folded.is_only_branch && !self.needs_held_sets(task, seek) && self.is_rest_steady(planner, seek) {
            seek.totalling = self.totalling(folded, seek).map(Arc::new);
        }
    }

    /// The cell of a search that the value of a minimum or a maximum rises or falls with, if it lacks no other.
    fn followed_by(&self, folded: &Folded, seek: &Seek<'q>) -> Option<Register> {
        let lacking = Vec::from_iter(folded.value.registers().into_iter().filter(|&read| !self.is_bound(read)));
        let &[register] = &lacking[..] else { return None };
        let is_extreme = matches!(folded.fold, Fold::Min | Fold::Max) && is_pure(&folded.value);
        (is_extreme && binds(seek, register) && follows(&folded.value, register)).then_some(register)
    }

    /// Whether a search and all that is left after it give the same in every round.
    fn is_rest_steady(&self, planner: &Planner<'s>, seek: &Seek<'q>) -> bool {
        let store = planner.estimates.store;
        let called = self.atoms.iter().map(|reading| reading.atom.slot).chain([seek.version.slot]);
        let mut slots = called.chain(self.guards.iter().flat_map(|guard| guard.slots_within()));
        !slots.any(|slot| store.grows(slot)) && !self.guards.iter().any(|guard| guard.is_volatile())
    }

    /// How the rows of a search are totalled, if what they contribute does not depend on the outer row.
    fn totalling(&self, folded: &Folded, seek: &Seek<'q>) -> Option<Totalling> {
        // The key is in the rows of the index too.
        let is_outer = |&register: &Register| {
            self.is_bound(register) && !self.registers[register].constant && !seek.key.contains(&register)
        };
        let difference = match Vec::from_iter(self.pending().filter(is_outer))[..] {
            [] => None,
            [outer] => Some(self.difference_from(outer, seek)?),
            _ => return None,
        };
        let followed = match folded.fold {
            Fold::Bag => return None,
            _ if folded.value.registers().iter().any(is_outer) => Some(self.followed_by(folded, seek)?),
            _ => None,
        };
        is_pure(&folded.value).then(|| Totalling {
            fold: folded.fold,
            value: folded.value.clone(),
            followed,
            difference,
            is_alone: !folded.solution.iter().any(|&register| self.is_bound(register)),
            rows_taken: Default::default(),
            totals: Default::default(),
        })
    }

    /// The test that a cell of a search differs from `outer`, if one is left.
    fn difference_from(&self, outer: Register, seek: &Seek<'q>) -> Option<Difference> {
        let guard = self.guards.iter().find(|it| matches!(it.test, Test::Differ) && it.inputs.contains(&outer))?;
        let own = guard.inputs.iter().copied().find(|&input| binds(seek, input))?;
        Some(Difference { own, outer })
    }

    /// At most how many rows a search that is taken next passes on in all, if it does not pass on all that it finds.
    pub fn most_rows_taken(&self, planner: &Planner<'s>, task: &Task, seek: &Seek<'q>) -> Option<f64> {
        let is_last = self.ends_with(task, seek);
        let for_each_row = match seek.wanted {
            Wanted::Number => Some(1.0),
            Wanted::Extreme(_) => Some(if is_last { 1.0 } else { guess::TRIED_FOR_EXTREME }),
            Wanted::Each => (is_last && task.live.is_empty()).then_some(1.0),
        };
        // The last pass is the one that makes the totals.
        let estimates = &planner.estimates;
        let passes = (PASSES_BEFORE_TOTALS + 1) as f64 / estimates.reuse;
        let for_totals = seek.totalling.as_ref().map(|_| passes * estimates.rows(seek.version));
        for_each_row.map(|rows| rows * self.rows).into_iter().chain(for_totals).reduce(f64::min)
    }
}
