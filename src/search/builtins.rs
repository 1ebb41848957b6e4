//! Prolog's built-in procedures, on terms.

use super::computations::{Outcome, each_value};
use super::state::State;
use super::stream::Stream;
use crate::builtins::{column_after, converted, define_operator, elements, text_operation, written};
use crate::program::builtin::Builtin;
use crate::program::meta::qualified;
use crate::term::Term;
use crate::term::function::Fault;

fn expected(kind: &'static str, found: &Term) -> Fault {
    if let Term::Variable(_) = found { Fault::Unbound } else { Fault::Expected(kind, found.clone()) }
}

/// The name and arguments of a term that is no variable.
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

fn sorted(builtin: Builtin, list: &Term) -> Result<Term, Fault> {
    let key = |element: &Term| match (builtin, parts(element).1) {
        (Builtin::Keysort, [key, _]) => Ok((key.clone(), element.clone())),
        (Builtin::Keysort, _) => Err(Fault::Expected("a pair Key-Value", element.clone())),
        _ => Ok((element.clone(), element.clone())),
    };
    let mut keyed = elements(list)?.into_iter().map(key).collect::<Result<Vec<_>, _>>()?;
    keyed.sort_by(|a, b| a.0.cmp(&b.0));
    keyed.dedup_by(|a, b| builtin == Builtin::Sort && a == b);
    Ok(Term::list(keyed.into_iter().map(|pair| pair.1)))
}

/// `functor/3`, `arg/3` and `=../2`.
fn inspect(builtin: Builtin, arguments: &[Term], mut state: State) -> Outcome {
    let pair = |first: &Term, second: &Term| Term::compound("-", [first.clone(), second.clone()]);
    let count = |count: usize| Term::Integer(count as i64);
    let walked: Vec<Term> = arguments.iter().map(|argument| state.walk(argument).clone()).collect();
    let (term, value) = match (builtin, &walked[..]) {
        (Builtin::Arg, [Term::Integer(position), Term::Compound(compound), argument]) => {
            let chosen =
                usize::try_from(*position).ok().and_then(|position| compound.arguments().get(position.checked_sub(1)?));
            return Ok(chosen.map_or_else(Stream::default, |chosen| state.unified(argument, chosen)));
        }
        (Builtin::Arg, [position @ Term::Variable(_), Term::Compound(compound), argument]) => {
            let numbered: Vec<Term> =
                compound.arguments().iter().zip(1..).map(|(value, at)| pair(&count(at), value)).collect();
            return Ok(each_value(state, pair(position, argument), numbered.into_iter()));
        }
        (Builtin::Arg, [position, Term::Compound(_), _]) => return Err(expected("an integer", position)),
        (Builtin::Arg, _) => return Err(expected("a compound term", &walked[1])),
        (_, [free @ Term::Variable(_), name, arity]) => {
            let size = u32::try_from(arity.clone())
                .ok()
                .filter(|size| *size < 1 << 27)
                .ok_or_else(|| expected("an arity", arity))? as usize;
            let first = state.reserve(size);
            (free.clone(), assembled(name, (first..first + size).map(Term::Variable).collect())?)
        }
        (_, [term, name, arity]) => (pair(name, arity), pair(&parts(term).0, &count(parts(term).1.len()))),
        (_, [free @ Term::Variable(_), list]) => {
            let list = state.resolved(list);
            let elements = elements(&list)?;
            let (name, rest) = elements.split_first().ok_or_else(|| expected("a name", &list))?;
            (free.clone(), assembled(name, rest.iter().copied().cloned().collect())?)
        }
        _ => {
            let (name, rest) = parts(&walked[0]);
            (walked[1].clone(), Term::list([name].iter().chain(rest).cloned()))
        }
    };
    Ok(state.unified(&term, &value))
}

pub(super) fn perform(builtin: Builtin, arguments: &[Term], mut state: State) -> Outcome {
    use Builtin::*;
    let (run, whole) = (state.run.clone(), |at: usize| state.resolved(&arguments[at]));
    let holds = match (builtin, arguments.first().map(|first| state.walk(first))) {
        (Var, first) => Some(matches!(first, Some(Term::Variable(_)))),
        (Nonvar, first) => Some(!matches!(first, Some(Term::Variable(_)))),
        (Atom, first) => Some(matches!(first, Some(Term::Atom(_)))),
        (Number, first) => Some(matches!(first, Some(Term::Integer(_) | Term::Float(_)))),
        (Integer, first) => Some(matches!(first, Some(Term::Integer(_)))),
        (Float, first) => Some(matches!(first, Some(Term::Float(_)))),
        (String, first) => Some(matches!(first, Some(Term::String(_)))),
        (Compound, first) => Some(matches!(first, Some(Term::Compound(_)))),
        (Atomic, first) => Some(!matches!(first, Some(Term::Variable(_) | Term::Compound(_)))),
        (Callable, first) => Some(first.and_then(Term::functor).is_some()),
        (IsList, _) => Some(whole(0).elements().is_some()),
        (Ground, _) => Some(whole(0).is_ground()),
        (Write | Writeq | Nl, first) => {
            let text = written(builtin, first.map(|_| whole(0)), &run.program.borrow().operators);
            run.column.set(column_after(run.column.get(), &text));
            run.output.borrow_mut().push_str(&text);
            Some(true)
        }
        (Op, _) => Some(define_operator(&mut run.program.borrow_mut().operators, [0, 1, 2].map(whole)).map(|()| true)?),
        _ => None,
    };
    let given = match (holds, builtin) {
        (Some(holds), _) => return Ok(state.only_if(holds)),
        (_, Functor | Arg | Univ) => return inspect(builtin, arguments, state),
        (_, CopyTerm) => {
            let original = whole(0);
            Some((1, state.renamed(original)))
        }
        (_, Compare) => {
            Some((0, Term::atom(["<", "=", ">"][(whole(1).cmp(&whole(2)) as i8 + 1).unsigned_abs() as usize])))
        }
        (_, Sort | Msort | Keysort) => Some((1, sorted(builtin, &whole(0))?)),
        (_, Text) => Some((1, text_operation(&whole(0), &run.program.borrow().operators)?)),
        (_, Column) => Some((0, Term::Integer(run.column.get() as i64))),
        (_, Guard) => {
            return Err(Fault::Foreign("catch/3 needs the machine, and the algebra of goals has none".into()));
        }
        (_, Qualify) => Some((3, qualified(&whole(0), &whole(1), &whole(2)))),
        // Only the machine writes these, into clauses of its own.
        (_, Defer | Raise) => return Ok(state.only_if(true)),
        _ => converted(builtin, &whole(0), &whole(1))?,
    };
    Ok(given.map_or_else(Stream::default, |(at, value)| state.unified(&arguments[at], &value)))
}
