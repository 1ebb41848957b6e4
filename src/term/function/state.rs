//! What an engine knows that some functions need.

use super::{Fault, Functions, Stateful};
use crate::term::Term;
use std::cell::{Cell, RefCell};

/// An engine's values for the functions that are not the same everywhere.
pub(crate) trait State {
    fn functions(&self) -> &Functions;
    fn value(&self, function: Stateful, arguments: &[Term]) -> i64;
    /// The term that has been given this ordinal.
    fn with_ordinal(&self, ordinal: i64) -> Option<Term>;
    /// Makes a warning of a fault, if this engine can.
    fn tolerates(&self, _: &Fault) -> bool {
        false
    }
}

/// The state of an evaluation on one thread, whose values have no codes.
#[derive(Default)]
pub(crate) struct Counters {
    ordinals: RefCell<hashbrown::HashMap<Term, i64>>,
    /// The keys of `ordinals`, in their order.
    numbered: RefCell<Vec<Term>>,
    counter: Cell<i64>,
    pub round: i64,
    functions: Functions,
}

impl Counters {
    pub fn new(functions: &Functions) -> Counters {
        Counters { functions: functions.clone(), ..Counters::default() }
    }

    /// A value's ordinal. One that is new gets the next.
    fn ordinal(&self, value: &Term) -> i64 {
        if let Some(&known) = self.ordinals.borrow().get(value) {
            return known;
        }
        let next = self.numbered.borrow().len() as i64;
        self.numbered.borrow_mut().push(value.clone());
        self.ordinals.borrow_mut().insert(value.clone(), next);
        next
    }
}

impl State for Counters {
    fn functions(&self) -> &Functions {
        &self.functions
    }

    fn value(&self, function: Stateful, arguments: &[Term]) -> i64 {
        match (function, arguments) {
            (Stateful::Ordinal, [Term::Integer(integer)]) => *integer,
            (Stateful::Ordinal, _) => self.ordinal(&arguments[0]),
            (Stateful::Counter, _) => {
                let next = self.counter.get();
                self.counter.set(next + 1);
                next
            }
            (Stateful::Round, _) => self.round,
        }
    }

    fn with_ordinal(&self, ordinal: i64) -> Option<Term> {
        self.numbered.borrow().get(usize::try_from(ordinal).ok()?).cloned()
    }
}
