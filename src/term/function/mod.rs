//! Scalar functions and comparisons, as every engine computes them.

mod comparison;
mod entry;
mod expression;
mod foreign;
mod state;

pub(crate) use comparison::{Comparison, Order};
pub(crate) use entry::{Entry, Faults, Operands, Type, entries};
pub(crate) use expression::Expression;
pub(super) use foreign::apply_foreign;
pub(crate) use foreign::{Foreign, Functions, Native, NativeId};
pub(crate) use state::{Counters, State};

use super::arithmetic::Arithmetic;
use super::everyday::Everyday;
use super::text::{TextFunction, check_pattern};
use super::word::{Operation, Word};
use super::{Term, fold};
use foreign::failure;
use std::fmt;

/// Why a function or a condition has no value for its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Overflow,
    DivisionByZero,
    Undefined,
    Unbound,
    Expected(&'static str, Term),
    /// A cause in words, such as what a function of the embedding program said.
    Foreign(String),
    /// Which text is no pattern, and why.
    NoPattern(String),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fault::Overflow => write!(f, "arithmetic overflow"),
            Fault::DivisionByZero => write!(f, "division by zero"),
            Fault::Undefined => write!(f, "an undefined arithmetic result"),
            Fault::Unbound => write!(f, "a variable where a value is needed"),
            Fault::Foreign(message) | Fault::NoPattern(message) => f.write_str(message),
            Fault::Expected(kind, found) => write!(f, "`{}` where {kind} is needed", found.abridged()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    /// Prolog's arithmetic, which never wraps.
    Arithmetic(Arithmetic),
    /// Arithmetic on machine words, which wraps.
    Word(Operation, Word),
    Text(TextFunction),
    Everyday(Everyday),
    Stateful(Stateful),
    /// The atom that has this [ordinal](Stateful::Ordinal).
    AtomOfOrdinal,
    /// Its argument, which is reported if it is no pattern.
    Pattern,
    /// [`Term::depth`].
    Depth,
    /// One of the embedding program's. Its name is the first argument.
    Foreign,
    /// [`fold::reduce`], by the function of the embedding program whose name is the first argument.
    Reduce,
    /// One of a shared library's.
    Native(NativeId),
}

/// A function whose value belongs to one evaluation, so that two engines may both be right and differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Stateful {
    /// A number that identifies the argument.
    Ordinal,
    /// A new number at each use.
    Counter,
    /// The number of the round in a recursion.
    Round,
}

/// The entries of the functions that [`Function::apply`] computes itself.
fn own_entries() -> Vec<Entry> {
    use Faults::{Never, OnSomeValues};
    use Type::{Any, Integer, Natural, Text};
    let stateful = Function::Stateful;
    vec![
        Entry::new(stateful(Stateful::Ordinal), "ord", &[Any], Integer, Never).in_souffle(&["ord"]),
        Entry::new(stateful(Stateful::Counter), "autoinc", &[], Integer, Never).in_souffle(&["autoinc"]),
        Entry::new(stateful(Stateful::Round), "recursive_iteration_cnt", &[], Natural, Never)
            .in_souffle(&["recursive_iteration_cnt"]),
        Entry::new(Function::AtomOfOrdinal, "atom_of_ord", &[Integer], Text, OnSomeValues),
        Entry::new(Function::Pattern, "checked_pattern", &[Text], Text, OnSomeValues),
        Entry::new(Function::Depth, "term_depth", &[Any], Integer, Never),
    ]
}

impl Function {
    /// Whether a term of its form stands for itself where a number is not needed, as `year(2024)` does in `max(…)`.
    pub fn is_also_data(self) -> bool {
        match self {
            Function::Arithmetic(function) => function >= Arithmetic::FIRST_THAT_IS_ALSO_DATA,
            other => matches!(other, Function::Everyday(_)),
        }
    }

    /// The result for integer arguments, where it is an integer. `None` says to ask [`Self::apply`].
    /// A function of one argument ignores `b`.
    #[inline(always)]
    pub fn on_integers(self, a: i64, b: i64) -> Option<i64> {
        match self {
            Function::Arithmetic(function) => function.on_integers(a, b),
            Function::Word(operation, word) => operation.on_integers(word, a, b),
            Function::Native(id) => id.on_integers(a, b),
            _ => None,
        }
    }

    pub fn apply(self, arguments: &[Term], state: &impl State) -> Result<Term, Fault> {
        if !arguments.iter().all(Term::is_ground) {
            return Err(Fault::Unbound);
        }
        let name = || arguments[0].functor().unwrap_or_default().0;
        match self {
            Function::Arithmetic(function) => function.apply(arguments),
            Function::Word(operation, word) => operation.apply(word, arguments),
            Function::Text(function) => function.apply(arguments),
            Function::Everyday(function) => function.apply(arguments),
            Function::AtomOfOrdinal => match state.with_ordinal(Word::integer(&arguments[0])?) {
                Some(atom @ Term::Atom(_)) => Ok(atom),
                _ => Err(Fault::Expected("the `ord` of a symbol", arguments[0].clone())),
            },
            Function::Pattern => match check_pattern(&arguments[0]) {
                Err(fault) if !state.tolerates(&fault) => Err(fault),
                _ => Ok(arguments[0].clone()),
            },
            Function::Depth => Ok(Term::Integer(arguments[0].depth())),
            Function::Foreign => apply_foreign(name(), &arguments[1..], state.functions()),
            Function::Reduce => fold::reduce(name(), &arguments[1], &arguments[2], state.functions()),
            Function::Native(id) => id.get().apply(arguments).map_err(|cause| failure(id.get().signature().0, &cause)),
            Function::Stateful(function) => Ok(Term::Integer(state.value(function, arguments))),
        }
    }
}
