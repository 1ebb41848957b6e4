//! Giving a plan something to search by, where a rule as it is written would leave it a product.
//!
//! An index can find the rows that have a value in a column, or that lie between bounds on one. So before a stratum runs,
//! with the finished relations at hand, two things are done to its rules:
//!
//! - Comparisons with `max`, `min` or `abs`, and tests for a prefix, are restated as plain [bounds].
//! - A formula over one call's variables that [links](links) it to the others becomes a [derived column](columns) of a copy
//!   of its relation.
//!
//! After both, `s(X), t(Y), substr(X, 0, 7) = substr(Y, 0, 7)` is `s(X), K = substr(X, 0, 7), t'(Y, K)`.

mod bounds;
mod columns;
mod links;

use super::{Atom, Lowered, Query, Register, Test};
use crate::control::tuning::Threshold;
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Relation, Slot};
use crate::term::deeper;
use std::sync::Arc;

/// So many rows are as cheap to run through as to search.
fn few_rows() -> f64 {
    Threshold { usual: 16, in_tests: 1 }.get() as f64
}

/// Whether the finished relations have their rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::fixpoint) enum Contents {
    Real,
    /// Only their sizes are assumed, for plans that are shown and not run.
    Assumed,
}

/// What the rules of one stratum are given keys against.
pub(in crate::fixpoint) struct Keying<'a> {
    pub context: &'a Context<'a>,
    /// How many procedures the stratum has. The slots of the finished relations come after theirs.
    pub members: usize,
    /// The copies with derived columns are added to these.
    pub finished: &'a mut Vec<Arc<Relation>>,
    pub contents: Contents,
}

/// What surrounds a query.
struct Scope {
    /// The registers that have values before it runs, other than the constants.
    given: Vec<Register>,
    /// Those that are read after it.
    wanted: Vec<Register>,
    /// Whether it may run for many values of the given ones.
    is_repeated: bool,
}

impl Keying<'_> {
    pub fn add_keys(&mut self, rule: &mut Lowered<'_>) -> Result<()> {
        let scope = Scope { given: Vec::new(), wanted: rule.delivered().collect(), is_repeated: false };
        let mut query = std::mem::take(&mut rule.query);
        let outcome = self.add_keys_in(&mut query, rule, &scope, &[]);
        rule.query = query;
        outcome
    }

    /// `rule` lends its registers to a query of its own, which lies within the atoms `around`.
    fn add_keys_in(&mut self, query: &mut Query, rule: &mut Lowered<'_>, scope: &Scope, around: &[Atom]) -> Result<()> {
        self.context.check(rule.rule)?;
        if query.guards.iter().any(|guard| matches!(guard.test, Test::Compare(..) | Test::Is(_))) {
            self.add_bounds(query, rule, around);
            while let Some(wanted) = self.wanted_columns(query, rule, scope) {
                if !self.derive_columns(query, rule, scope, &wanted)? {
                    break;
                }
            }
        }
        if query.guards.iter().all(|guard| guard.queries().next().is_none()) {
            return Ok(());
        }
        let is_repeated = scope.is_repeated || self.may_have_many_solutions(query);
        let around = [around, &query.atoms].concat();
        for guard in &mut query.guards {
            let scope = |wanted| Scope { given: guard.inputs.clone(), wanted, is_repeated };
            match &mut guard.test {
                Test::Not(inner) => deeper(|| self.add_keys_in(inner, rule, &scope(Vec::new()), &around))?,
                Test::Aggregate(aggregate) => {
                    for branch in &mut aggregate.branches {
                        let scope = scope([&branch.solution[..], &branch.value.registers()].concat());
                        deeper(|| self.add_keys_in(&mut branch.query, rule, &scope, &around))?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The relation in a slot, unless it is still to grow.
    fn relation(&self, slot: Slot) -> Option<&Arc<Relation>> {
        self.finished.get(slot.checked_sub(self.members)?)
    }

    /// How many rows an atom's relation has. One that is still to grow may get any number.
    fn size(&self, atom: &Atom) -> f64 {
        self.relation(atom.slot).map_or(f64::INFINITY, |relation| relation.len() as f64)
    }

    fn may_have_many_solutions(&self, query: &Query) -> bool {
        query.atoms.iter().any(|atom| self.size(atom) > few_rows()) || query.guards.iter().any(|guard| guard.is_range())
    }
}
