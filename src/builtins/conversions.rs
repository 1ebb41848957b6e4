//! The built-ins that convert between atoms, numbers and lists of characters.

use super::characters::{Spelling, character};
use crate::program::builtin::Builtin;
use crate::syntax::prolog::reader::TermReader;
use crate::term::everyday::text_of;
use crate::term::function::Fault;
use crate::term::operators::Operators;
use crate::term::{CONS, Term};

fn number_in(text: &str) -> Option<Term> {
    let text = text.trim_start();
    let unsigned = text.strip_prefix('+').unwrap_or(text);
    let read = TermReader::new(unsigned, 0, Operators::standard()).ok()?.whole().ok()?;
    matches!(read.term, Term::Integer(_) | Term::Float(_)).then_some(read.term)
}

/// The elements of a list, which must have an end.
pub(crate) fn elements(list: &Term) -> Result<Vec<&Term>, Fault> {
    list.elements().ok_or_else(|| {
        let mut rest = list;
        while let Some((CONS, [_, tail])) = rest.functor() {
            rest = tail;
        }
        if let Term::Variable(_) = rest { Fault::Unbound } else { Fault::Expected("a list", list.clone()) }
    })
}

/// The text of an atom, a string, a number, or a list of characters or codes.
pub(super) fn any_text(term: &Term) -> Result<String, Fault> {
    match term.elements() {
        Some(elements) => elements.into_iter().map(character).collect(),
        None => text_of(term).map(Into::into),
    }
}

/// A conversion's second argument, from its first. `None` if it fails.
fn forwards(builtin: Builtin, first: &Term) -> Result<Option<Term>, Fault> {
    use Builtin::*;
    let is_list = matches!(first.functor(), Some((CONS, _)));
    let text = if is_list { any_text(first)?.into() } else { text_of(first)? };
    Ok(match builtin {
        AtomCodes | NumberCodes => Some(Spelling::Code.list(&text)),
        AtomChars | NumberChars => Some(Spelling::Atom.list(&text)),
        CharCode => Some(Spelling::Code.of(character(first)?)),
        AtomNumber => number_in(&text).filter(|_| text.trim() == text && !text.ends_with('.')),
        AtomString => Some(Term::String(text.into())),
        _ => Some(Term::Integer(text.chars().count() as i64)),
    })
}

/// A conversion's first argument, from its second.
fn backwards(builtin: Builtin, second: &Term) -> Result<Term, Fault> {
    use Builtin::*;
    let text = match (builtin, second) {
        (CharCode, _) => character(second)?.to_string(),
        (AtomNumber, _) | (_, Term::String(_)) => text_of(second)?.into(),
        (AtomString, _) => any_text(second)?,
        _ => elements(second)?.into_iter().map(character).collect::<Result<_, _>>()?,
    };
    match builtin {
        NumberCodes | NumberChars => {
            number_in(&text).ok_or(Fault::Expected("the text of a number", Term::String(text.into())))
        }
        _ => Ok(Term::atom(text)),
    }
}

/// The position of the argument that a conversion gives a value, and that value. `None` if it fails.
pub(crate) fn converted(builtin: Builtin, first: &Term, second: &Term) -> Result<Option<(usize, Term)>, Fault> {
    if matches!(first, Term::Variable(_)) && builtin != Builtin::AtomLength {
        Ok(Some((0, backwards(builtin, second)?)))
    } else {
        Ok(forwards(builtin, first)?.map(|value| (1, value)))
    }
}
