//! `call/N`: running a term as a goal.
//!
//! A goal's *shape* is its control structure, with a variable in place of each argument of a call: that of
//! `(p(a), \+ q([b]))` is `(p(A), \+ q(B))`. Each shape is compiled once, as a unit whose arguments are those *leaves*.

use super::Machine;
use super::cell::Cell;
use super::exceptions::error_term;
use crate::allegory::units::{PrimitiveCall, UnitId};
use crate::program::meta::is_control;
use crate::report::error::Result;
use crate::term::function::Fault;
use crate::term::{Term, deeper};
use hashbrown::HashMap;
use smallvec::SmallVec;

/// The units that have been made for goals.
#[derive(Default)]
pub(super) struct Goals {
    by_shape: HashMap<Term, UnitId>,
    /// Those of a single call, which can be found without working out a shape.
    by_name_and_arity: HashMap<(Cell, usize), UnitId>,
}

fn is_single_call(shape: &Term) -> bool {
    shape.functor().is_some_and(|(name, own)| !(0..own.len()).any(|at| is_control(name, own.len(), at)))
}

/// Adds a leaf, and gives the variable that stands for it.
fn add_leaf(cell: Cell, leaves: &mut Vec<Cell>) -> Term {
    leaves.push(cell);
    Term::Variable(leaves.len() - 1)
}

impl Machine<'_> {
    /// The shape of a goal with some `extra` arguments added.
    fn shape(&self, goal: Cell, extra: &[Cell], leaves: &mut Vec<Cell>) -> Term {
        let (name, own) = self.heap.name_and_arguments(goal);
        let name = match self.heap.read(name) {
            Term::Atom(name) => name,
            Term::Variable(_) => return add_leaf(goal, leaves),
            no_goal => return no_goal,
        };
        let arity = own.len() + extra.len();
        let mut parts = Vec::with_capacity(arity);
        for (at, &part) in own.iter().chain(extra).enumerate() {
            let is_goal = is_control(&name, arity, at) && !self.alarm.is_raised();
            parts.push(if is_goal { deeper(|| self.shape(part, &[], leaves)) } else { add_leaf(part, leaves) });
        }
        Term::compound(name, parts)
    }

    /// The unit that runs `call(Goal, Extra…)`, with its registers loaded.
    pub(super) fn prepare_goal(&mut self, goal: Cell, extra: &[Cell], call: &PrimitiveCall) -> Result<UnitId> {
        let (name, own) = self.heap.name_and_arguments(goal);
        let name_and_arity = (name, own.len() + extra.len());
        if let Some(&known) = self.goals.by_name_and_arity.get(&name_and_arity) {
            let arguments: SmallVec<[Cell; 8]> = own.iter().chain(extra).copied().collect();
            self.load(&arguments);
            return Ok(known);
        }

        let mut leaves = Vec::new();
        let shape = self.shape(goal, extra, &mut leaves);
        self.alarm.check()?;
        if let Term::Variable(_) = shape {
            return Err(self.fault(&Fault::Unbound, call));
        }
        self.load(&leaves);
        if let Some(&known) = self.goals.by_shape.get(&shape) {
            return Ok(known);
        }

        let unit = match self.units.of_goal(&shape, leaves.len(), call.span) {
            Ok(unit) => unit,
            Err(problem) => {
                let formal = Term::compound("type_error", [Term::atom("callable"), self.heap.read(goal)]);
                self.ball.set(Some(error_term(formal)));
                return Err(self.units.program.locate(problem));
            }
        };
        if is_single_call(&shape) {
            self.goals.by_name_and_arity.insert(name_and_arity, unit);
        }
        self.goals.by_shape.insert(shape, unit);
        Ok(unit)
    }
}
