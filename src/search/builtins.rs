//! Prolog's built-in procedures, on terms.

use super::computations::{Outcome, each_value};
use super::state::State;
use super::stream::Stream;
use crate::builtins::{column_after, converted, define_operator, elements, text_operation, written};
use crate::control::sort;
use crate::program::builtin::Builtin;
use crate::program::meta::qualified;
use crate::term::Term;
use crate::term::function::Fault;
use std::cmp::Ordering;

/// `functor/3` builds terms of fewer arguments than this, as in the machine.
const ARITY_LIMIT: u32 = 1 << 27;

/// The fault of finding this term where one of a `kind` must be.
fn expected(kind: &'static str, found: &Term) -> Fault {
    if let Term::Variable(_) = found { Fault::Unbound } else { Fault::Expected(kind, found.clone()) }
}

/// The name and arguments of a compound term. Any other is its own name, and has no arguments.
fn parts(term: &Term) -> (Term, &[Term]) {
    match term {
        Term::Compound(compound) => (Term::Atom(compound.symbol().clone()), compound.arguments()),
        _ => (term.clone(), &[]),
    }
}

fn assembled(name: &Term, arguments: Vec<Term>) -> Result<Term, Fault> {
    match name {
        Term::Atom(name) => Ok(Term::compound(name.clone(), arguments)),
        Term::Variable(_) | Term::Compound(_) => Err(expected("a name", name)),
        _ if arguments.is_empty() => Ok(name.clone()),
        _ => Err(expected("an atom", name)),
    }
}

fn pair(first: &Term, second: &Term) -> Term {
    Term::compound("-", [first.clone(), second.clone()])
}

fn count(count: usize) -> Term {
    Term::Integer(count as i64)
}

/// An element of a list that is being sorted.
struct Sorted<'t> {
    key: &'t Term,
    /// Where it was, so that elements with equal keys keep their order.
    position: usize,
    element: &'t Term,
}

/// `sort/2`, which drops repeats, `msort/2`, which keeps them, and `keysort/2`.
fn sort(builtin: Builtin, list: &Term, result: &Term, state: State) -> Outcome {
    let list = state.resolved(list);
    let mut all = Vec::new();
    for (position, element) in elements(&list)?.into_iter().enumerate() {
        let key = match (builtin, parts(element)) {
            (Builtin::Keysort, (_, [key, _])) => key,
            (Builtin::Keysort, _) => return Err(Fault::Expected("a pair Key-Value", element.clone())),
            _ => element,
        };
        all.push(Sorted { key, position, element });
    }
    // A limit is reported by the caller, so here it is enough to stop.
    let by_key = |a: &Sorted<'_>, b: &Sorted<'_>| (a.key, a.position).cmp(&(b.key, b.position));
    let Ok(()) = sort::in_pieces(&mut all, &state.run.alarm, &by_key) else { return Ok(Stream::default()) };
    if builtin == Builtin::Sort {
        all.dedup_by_key(|sorted| sorted.element);
    }
    let Ok(sorted) = state.list(all.iter().map(|it| it.element.clone()).collect()) else {
        return Ok(Stream::default());
    };
    Ok(state.unified(result, &sorted))
}

/// `arg(Position, Term, Argument)`.
fn arg(position: &Term, term: &Term, argument: &Term, state: State) -> Outcome {
    let Term::Compound(compound) = state.walk(term).clone() else {
        return Err(expected("a compound term", state.walk(term)));
    };
    match state.walk(position).clone() {
        Term::Integer(position) => {
            let chosen = usize::try_from(position).ok().and_then(|it| compound.arguments().get(it.checked_sub(1)?));
            Ok(chosen.map_or_else(Stream::default, |chosen| state.unified(argument, chosen)))
        }
        free @ Term::Variable(_) => {
            let numbered: Vec<Term> =
                compound.arguments().iter().zip(1..).map(|(it, at)| pair(&count(at), it)).collect();
            Ok(each_value(state, pair(&free, argument), numbered.into_iter()))
        }
        other => Err(expected("an integer", &other)),
    }
}

/// `functor(Term, Name, Arity)`.
fn functor(term: &Term, name: &Term, arity: &Term, mut state: State) -> Outcome {
    let [term, name, arity] = [term, name, arity].map(|argument| state.walk(argument).clone());
    if !matches!(term, Term::Variable(_)) {
        let (own_name, arguments) = parts(&term);
        return Ok(state.unified(&pair(&name, &arity), &pair(&own_name, &count(arguments.len()))));
    }
    let Ok(size @ ..ARITY_LIMIT) = u32::try_from(arity.clone()) else { return Err(expected("an arity", &arity)) };
    let size = size as usize;
    if state.run.alarm.make_room(size * size_of::<Term>()).is_err() {
        return Ok(Stream::default());
    }
    let first = state.reserve(size);
    let made = assembled(&name, (first..first + size).map(Term::Variable).collect())?;
    Ok(state.unified(&term, &made))
}

/// `Term =.. List`.
fn univ(term: &Term, list: &Term, state: State) -> Outcome {
    let term = state.walk(term).clone();
    if !matches!(term, Term::Variable(_)) {
        let (name, arguments) = parts(&term);
        return Ok(state.unified(list, &Term::list([name].iter().chain(arguments).cloned())));
    }
    let list = state.resolved(list);
    let elements = elements(&list)?;
    let (name, arguments) = elements.split_first().ok_or_else(|| expected("a name", &list))?;
    Ok(state.unified(&term, &assembled(name, arguments.iter().copied().cloned().collect())?))
}

/// Whether a term passes a built-in, if that is a test of types.
fn has_type(builtin: Builtin, term: &Term, state: &State) -> Option<bool> {
    let top = state.walk(term);
    Some(match builtin {
        Builtin::Var => matches!(top, Term::Variable(_)),
        Builtin::Nonvar => !matches!(top, Term::Variable(_)),
        Builtin::Atom => matches!(top, Term::Atom(_)),
        Builtin::Number => matches!(top, Term::Integer(_) | Term::Float(_)),
        Builtin::Integer => matches!(top, Term::Integer(_)),
        Builtin::Float => matches!(top, Term::Float(_)),
        Builtin::String => matches!(top, Term::String(_)),
        Builtin::Compound => matches!(top, Term::Compound(_)),
        Builtin::Atomic => !matches!(top, Term::Variable(_) | Term::Compound(_)),
        Builtin::Callable => top.functor().is_some(),
        Builtin::IsList => state.resolved(top).elements().is_some(),
        Builtin::Ground => state.resolved(top).is_ground(),
        _ => return None,
    })
}

fn write(builtin: Builtin, argument: Option<&Term>, state: &State) {
    let (run, term) = (&state.run, argument.map(|term| state.resolved(term)));
    if run.is_stopped() {
        return;
    }
    let text = written(builtin, term, &run.program.borrow().operators);
    run.column.set(column_after(run.column.get(), &text));
    run.output.borrow_mut().push_str(&text);
}

/// The atom that `compare/3` gives.
fn order_atom(order: Ordering) -> Term {
    Term::atom(match order {
        Ordering::Less => "<",
        Ordering::Equal => "=",
        Ordering::Greater => ">",
    })
}

pub(super) fn perform(builtin: Builtin, arguments: &[Term], mut state: State) -> Outcome {
    use Builtin::*;
    if let Some(holds) = arguments.first().and_then(|first| has_type(builtin, first, &state)) {
        return Ok(state.only_if(holds));
    }
    let run = state.run.clone();
    // Most built-ins work out a value, for one of their arguments to be unified with.
    let (result, value) = match (builtin, arguments) {
        (Functor, [term, name, arity]) => return functor(term, name, arity, state),
        (Arg, [position, term, argument]) => return arg(position, term, argument, state),
        (Univ, [term, list]) => return univ(term, list, state),
        (Sort | Msort | Keysort, [list, sorted]) => return sort(builtin, list, sorted, state),
        (Write | Writeq | Nl, _) => {
            write(builtin, arguments.first(), &state);
            return Ok(state.only_if(true));
        }
        (Op, [priority, kind, name]) => {
            let definition = [priority, kind, name].map(|argument| state.resolved(argument));
            define_operator(&mut run.program.borrow_mut().operators, definition)?;
            return Ok(state.only_if(true));
        }
        (Guard, _) => {
            return Err(Fault::Foreign("catch/3 needs the machine, and the algebra of goals has none".into()));
        }
        // Only the machine writes these, into clauses of its own.
        (Defer | Raise, _) => return Ok(state.only_if(true)),
        (CopyTerm, [original, copy]) => (copy, state.renamed(state.resolved(original))),
        (Compare, [order, a, b]) => (order, order_atom(state.resolved(a).cmp(&state.resolved(b)))),
        (Text, [operation, result]) => {
            (result, text_operation(&state.resolved(operation), &run.program.borrow().operators)?)
        }
        (Column, [column]) => (column, count(run.column.get())),
        (Qualify, [entries, extra, goal, result]) => {
            (result, qualified(&state.resolved(entries), &state.resolved(extra), &state.resolved(goal)))
        }
        _ => match converted(builtin, &state.resolved(&arguments[0]), &state.resolved(&arguments[1]))? {
            Some((at, value)) => (&arguments[at], value),
            None => return Ok(Stream::default()),
        },
    };
    Ok(state.unified(result, &value))
}
