//! Goals that are passed as terms, and so find their procedures by name when they run.

use super::builtin::Builtin;
use super::goals::is_reserved;
use crate::term::{Symbol, Term, deeper};

/// If argument `at` of the built-in or library procedure `name/arity` is a goal, how many more arguments it is called with.
pub(crate) fn goal_argument(name: &str, arity: usize, at: usize) -> Option<usize> {
    match (name, arity, at) {
        ("," | ";" | "->" | "forall", 2, _) | ("\\+" | "not" | "tnot" | "once" | "ignore" | "assertion", 1, _) => {
            Some(0)
        }
        ("findall" | "aggregate_all" | "$aggregate_all" | "aggregate" | "bagof" | "setof", 3, 1)
        | ("findall", 4, 1) => Some(0),
        ("catch", 3, 0 | 2) | ("^", 2, 1) | (">>", 2.., 1) => Some(0),
        ("call" | "maplist" | "convlist" | "map_assoc", _, 0) | ("foldl", 4.., 0) => Some(arity - 1),
        ("include" | "exclude", 3, 0) | ("partition", 4, 0) => Some(1),
        ("partition", 5, 0) | ("map_list_to_pairs", 3, 0) => Some(2),
        ("predsort", 3, 0) => Some(3),
        ("phrase", 2 | 3, 0) => Some(2),
        _ => None,
    }
}

/// Whether argument `at` of `name/arity` is part of a goal's structure, so that it is read with the goal.
pub(crate) fn is_control(name: &str, arity: usize, at: usize) -> bool {
    matches!((name, arity, at), ("," | ";" | "->", 2, _) | ("\\+" | "not" | "tnot", 1, _) | ("aggregate_all", 3, 0 | 1))
}

/// Whether a call of `name/arity` has a meaning in a program that does not define it and has no library.
pub(crate) fn is_built_in(name: &str, arity: usize) -> bool {
    is_reserved(name, arity)
        || Builtin::named(name, arity).is_some()
        || super::goals::range_kind(name, arity).is_some()
        || matches!((name, arity), ("not" | "tnot", 1) | ("aggregate_all", 3))
}

/// Gives the procedures that goals call other names.
pub(crate) struct Renaming<F> {
    /// The new name of a procedure, if it has one.
    pub name_of: F,
    /// Whether some goal was a variable, so that its name is not known yet.
    pub met_variable: bool,
}

impl<F: FnMut(&str, usize) -> Option<Symbol>> Renaming<F> {
    pub fn new(name_of: F) -> Self {
        Renaming { name_of, met_variable: false }
    }

    /// `goal`, which is to be called with `extra` more arguments, under the new names.
    pub fn goal(&mut self, goal: &Term, extra: usize) -> Term {
        self.met_variable |= matches!(goal, Term::Variable(_));
        let Some((name, arguments)) = goal.functor() else { return goal.clone() };
        let arity = arguments.len() + extra;
        // The body of a grammar rule has control of its own.
        let passed_on = match (name, arguments.len(), extra) {
            ("," | ";" | "->", 2, 2) | ("\\+", 1, 2) => Some(2),
            ("{}", 1, 2) => Some(0),
            _ => None,
        };
        let renamed = if passed_on.is_some() { None } else { (self.name_of)(name, arity) };
        let new = renamed.unwrap_or_else(|| name.into());
        let argument = |(at, argument): (usize, &Term)| match passed_on.or(goal_argument(&new, arity, at)) {
            Some(extra) => deeper(|| self.goal(argument, extra)),
            None => argument.clone(),
        };
        Term::compound(new.clone(), arguments.iter().enumerate().map(argument))
    }
}

/// `named(Name, Arity, New)`, an entry in the list that [`qualified`] takes.
pub(crate) fn entry(name: &Symbol, arity: usize, new: &Symbol) -> Term {
    Term::compound("named", [Term::Atom(name.clone()), Term::Integer(arity as i64), Term::Atom(new.clone())])
}

/// What `'$qualify'(Entries, Extra, Goal, Qualified)` gives: the goal as a module with these entries means it.
pub(crate) fn qualified(entries: &Term, extra: &Term, goal: &Term) -> Term {
    let entries = entries.elements().unwrap_or_default();
    let name_of = |name: &str, arity: usize| {
        entries.iter().find_map(|entry| match entry.functor()? {
            (_, [Term::Atom(own), Term::Integer(count), Term::Atom(new)])
                if **own == *name && *count == arity as i64 =>
            {
                Some(new.clone())
            }
            _ => None,
        })
    };
    Renaming::new(name_of).goal(goal, u16::try_from(extra.clone()).map_or(0, usize::from))
}
