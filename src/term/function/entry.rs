//! All that is known of each function but how to compute it: its names, its types, and whether it can fault.
//!
//! A function's entry stands beside its code. The readers of both notations and the engines look it up here.

use super::Function;
use crate::term::word::Word;
use crate::term::{arithmetic, everyday, text, word};
use hashbrown::HashMap;
use std::sync::LazyLock;

/// The type of a function's argument or result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Any,
    /// An integer or a float of Prolog's.
    Number,
    /// An integer. In a Soufflé program it is a `number`, of whatever width.
    Integer,
    /// An integer that is never negative. In a Soufflé program it is an `unsigned`.
    Natural,
    Word(Word),
    Text,
}

/// When a function has no value, although its arguments are of its types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Faults {
    Never,
    /// Only if its second argument is zero.
    OnZeroDivisor,
    OnSomeValues,
}

/// What is known of the values that a rule gives its functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operands {
    /// They are of the types that each function takes.
    Typed,
    Untyped,
}

pub(crate) struct Entry {
    pub function: Function,
    /// Its name in Prolog's notation.
    pub name: String,
    /// The functors and operators that stand for it in Soufflé's, with the usual one first. Several functions may share
    /// one, and then the types choose among them.
    pub functors: &'static [&'static str],
    pub parameters: Vec<Type>,
    pub result: Type,
    pub faults: Faults,
}

impl Entry {
    pub fn new(function: Function, name: &str, parameters: &[Type], result: Type, faults: Faults) -> Entry {
        Entry { function, name: name.into(), functors: &[], parameters: parameters.into(), result, faults }
    }

    pub fn in_souffle(self, functors: &'static [&'static str]) -> Entry {
        Entry { functors, ..self }
    }
}

/// The entry of each function that a program can name.
pub(crate) fn entries() -> &'static [Entry] {
    static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
        let families = [arithmetic::entries, word::entries, text::entries, everyday::entries, super::own_entries];
        families.into_iter().flat_map(|family| family()).collect()
    });
    &ENTRIES
}

impl Function {
    /// The function that `name/arity` denotes inside `is`.
    pub fn named(name: &str, arity: usize) -> Option<Function> {
        static BY_NAME: LazyLock<HashMap<(&str, usize), Function>> = LazyLock::new(|| {
            entries().iter().map(|entry| ((&*entry.name, entry.parameters.len()), entry.function)).collect()
        });
        let by_name: &HashMap<(&str, usize), Function> = &BY_NAME;
        by_name.get(&(name, arity)).copied()
    }

    /// Only a function that is supplied from outside has none.
    pub fn entry(self) -> Option<&'static Entry> {
        static BY_FUNCTION: LazyLock<HashMap<Function, &Entry>> =
            LazyLock::new(|| entries().iter().map(|entry| (entry.function, entry)).collect());
        BY_FUNCTION.get(&self).copied()
    }

    /// The name in Prolog's notation.
    pub fn name(self) -> &'static str {
        match self {
            Function::Foreign => "call",
            Function::Reduce => "reduce",
            Function::Native(id) => id.get().signature().0,
            _ => &self.entry().expect("every built-in function has an entry").name,
        }
    }

    /// Whether applying it may give no value. `divisor_is_safe` tells whether its second argument is never zero.
    pub fn may_fault(self, operands: Operands, divisor_is_safe: impl FnOnce() -> bool) -> bool {
        match self.entry().map(|entry| entry.faults) {
            _ if operands == Operands::Untyped => true,
            Some(Faults::Never) => false,
            Some(Faults::OnZeroDivisor) => !divisor_is_safe(),
            Some(Faults::OnSomeValues) | None => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::Term;
    use crate::term::function::Counters;

    /// Values of a type, with those that are likely to make trouble.
    fn samples(kind: Type) -> Vec<Term> {
        match kind {
            Type::Text => ["", "a(", "é1"].map(Term::atom).into(),
            Type::Word(word) if word.is_float() => [0.0, -1.5, f64::INFINITY, f64::NAN].map(Term::Float).into(),
            Type::Word(word) => [0, -1, 70, i64::MIN, i32::MIN.into()].map(|it| Term::Integer(word.wrap(it))).into(),
            _ => [0, -1, 70, i64::MAX].map(Term::Integer).into(),
        }
    }

    fn argument_lists(parameters: &[Type]) -> Vec<Vec<Term>> {
        let Some((&last, earlier)) = parameters.split_last() else { return vec![Vec::new()] };
        let extended = |list: Vec<Term>| samples(last).into_iter().map(move |value| [&list[..], &[value]].concat());
        argument_lists(earlier).into_iter().flat_map(extended).collect()
    }

    #[test]
    fn each_entry_is_found_by_its_name_and_faults_only_as_it_says() {
        for entry in entries() {
            assert_eq!(Function::named(&entry.name, entry.parameters.len()), Some(entry.function));
            for arguments in argument_lists(&entry.parameters) {
                let may_fault = entry.function.may_fault(Operands::Typed, || arguments[1] != Term::Integer(0));
                let outcome = entry.function.apply(&arguments, &Counters::default());
                assert!(may_fault || outcome.is_ok(), "{}{arguments:?} gives {outcome:?}", entry.name);
            }
        }
    }
}
