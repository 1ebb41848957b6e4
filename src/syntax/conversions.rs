//! The built-ins that concern text: they convert between atoms, numbers and characters, write terms and define operators.

use super::prolog::reader::TermReader;
use crate::program::builtin::Builtin;
use crate::term::Term;
use crate::term::function::Fault;
use crate::term::operators::Operators;
use crate::term::write::Style;

fn text_of(term: &Term) -> Result<String, Fault> {
    match term {
        Term::Variable(_) => Err(Fault::Unbound),
        Term::Atom(text) | Term::String(text) => Ok(text.to_string()),
        Term::Compound(_) => Err(Fault::Expected("an atom, a string or a number", term.clone())),
        _ => Ok(term.to_string()),
    }
}

fn character(term: &Term) -> Result<char, Fault> {
    let found = match term {
        Term::Variable(_) => return Err(Fault::Unbound),
        Term::Integer(code) => u32::try_from(*code).ok().and_then(char::from_u32),
        Term::Atom(text) => text.parse().ok(),
        _ => None,
    };
    found.ok_or_else(|| Fault::Expected("a character", term.clone()))
}

fn number_in(text: &str) -> Option<Term> {
    let read = TermReader::new(text.strip_prefix('+').unwrap_or(text), 0, Operators::standard()).ok()?.whole().ok()?;
    matches!(read.term, Term::Integer(_) | Term::Float(_)).then_some(read.term)
}

/// The elements of a list, which must have an end.
pub(crate) fn elements(list: &Term) -> Result<Vec<&Term>, Fault> {
    list.elements().ok_or_else(|| {
        let mut rest = list;
        while let Some((crate::term::CONS, [_, tail])) = rest.functor() {
            rest = tail;
        }
        if let Term::Variable(_) = rest { Fault::Unbound } else { Fault::Expected("a list", list.clone()) }
    })
}

/// Which of its two arguments a conversion gives a value, and that value. `None` if it fails.
pub(crate) fn converted(builtin: Builtin, first: &Term, second: &Term) -> Result<Option<(usize, Term)>, Fault> {
    use Builtin::*;
    let code = |c: char| Term::Integer(u32::from(c).into());
    if !matches!(first, Term::Variable(_)) || builtin == AtomLength {
        let text = text_of(first)?;
        let value = match builtin {
            AtomCodes | NumberCodes => Some(Term::list(text.chars().map(code))),
            AtomChars | NumberChars => Some(Term::list(text.chars().map(|c| Term::atom(c.to_string())))),
            CharCode => Some(code(character(first)?)),
            AtomNumber => number_in(&text),
            AtomString => Some(Term::String(text.into())),
            _ => Some(Term::Integer(text.chars().count() as i64)),
        };
        return Ok(value.map(|value| (1, value)));
    }
    let text = match (builtin, second) {
        (CharCode, _) => character(second)?.to_string(),
        (AtomNumber | AtomString, _) | (_, Term::String(_)) => text_of(second)?,
        _ => elements(second)?.into_iter().map(character).collect::<Result<_, _>>()?,
    };
    let value = match builtin {
        NumberCodes | NumberChars => {
            number_in(&text).ok_or(Fault::Expected("the text of a number", Term::String(text.into())))?
        }
        _ => Term::atom(text),
    };
    Ok(Some((0, value)))
}

/// What `write/1` or `writeq/1` writes for a term, or `nl/0` for none.
pub(crate) fn written(builtin: Builtin, term: Option<Term>, operators: &Operators) -> String {
    let style = Style { operators, quoted: builtin == Builtin::Writeq, spaced: false, name: &|at| format!("_G{at}") };
    term.map_or("\n".into(), |term| style.text(&term, 1200))
}

/// `op/3`.
pub(crate) fn define_operator(operators: &mut Operators, [priority, shape, name]: [Term; 3]) -> Result<(), Fault> {
    let number = text_of(&priority)?.parse().ok().filter(|&priority| priority <= 1200);
    let defined =
        operators.define(number.ok_or(Fault::Expected("a priority", priority))?, &text_of(&shape)?, &text_of(&name)?);
    defined.then_some(()).ok_or(Fault::Expected("an operator's type", shape))
}
