//! Dropping the guards that only give values to registers which nothing reads.

use super::{Guard, Lowered, Query, Register, Test};
use crate::store::Shape;
use crate::term::deeper;

impl Lowered<'_> {
    /// By register, how often it occurs. A constant counts once more, as if something gave it its value.
    pub fn uses(&self) -> Vec<usize> {
        let mut uses = vec![0; self.initial.len()];
        for register in self.delivered().chain(self.constants.iter().copied()) {
            uses[register] += 1;
        }
        self.query.each_use(&mut |register| uses[register] += 1);
        uses
    }

    /// Drops the idle guards. That may leave others idle, so it goes on until none is.
    pub fn prune(&mut self) {
        loop {
            let uses = self.uses();
            if self.query.drop_idle_guards(&uses) == 0 {
                return;
            }
        }
    }
}

impl Query {
    /// Drops the guards that are idle, at any depth, and tells how many there were.
    fn drop_idle_guards(&mut self, uses: &[usize]) -> usize {
        let count = self.guards.len();
        self.guards.retain(|guard| !guard.is_idle(uses));
        let mut dropped = count - self.guards.len();
        for guard in &mut self.guards {
            for inner in guard.test.queries_mut() {
                dropped += deeper(|| inner.drop_idle_guards(uses));
            }
            guard.drop_unread_inputs();
        }
        dropped
    }
}

impl Guard {
    /// Whether it can neither reject a row nor fault, and gives values only to registers that nothing else has.
    fn is_idle(&self, uses: &[usize]) -> bool {
        let is_shared = |register: Register| uses[register] > 1;
        match &self.test {
            Test::Shape { shape: Shape::Tuple(_), stored: false } => !self.inputs.iter().copied().any(is_shared),
            Test::Is(_) => !self.may_fault && !self.output.is_some_and(is_shared),
            _ => false,
        }
    }

    /// Leaves a negation or an aggregate only the inputs that something within it reads.
    fn drop_unread_inputs(&mut self) {
        if !matches!(self.test, Test::Not(_) | Test::Aggregate(_)) {
            return;
        }
        let mut read: Vec<Register> = self.formulas().into_iter().flat_map(|value| value.registers()).collect();
        for inner in self.queries() {
            inner.each_use(&mut |register| read.push(register));
        }
        self.inputs.retain(|input| read.contains(input));
    }
}
