//! Functions on the text of atoms. Lengths and positions count [bytes](super::bytes), as Soufflé's do.

use super::bytes;
use super::function::Fault;
use super::pattern::Pattern;
use super::word::Word;
use super::{Symbol, Term};
use std::borrow::{Borrow, Cow};
use std::cell::RefCell;
use std::cmp::{max_by, min_by};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TextFunction {
    Concatenate,
    Length,
    Substring,
    Min,
    Max,
    /// 1 if the first text occurs in the second, else 0.
    Contains,
    /// 1 if the pattern matches the whole text, 0 if not, and -1 if it is no pattern.
    Match,
    Print(Word),
    Parse(Word),
}

const NAMES: [(TextFunction, &str, usize); 7] = [
    (TextFunction::Concatenate, "cat", 2),
    (TextFunction::Length, "strlen", 1),
    (TextFunction::Substring, "substr", 3),
    (TextFunction::Min, "text_min", 2),
    (TextFunction::Max, "text_max", 2),
    (TextFunction::Contains, "contains", 2),
    (TextFunction::Match, "match", 2),
];

fn text(term: &Term) -> Result<&Symbol, Fault> {
    match term {
        Term::Atom(text) | Term::String(text) => Ok(text),
        _ => Err(Fault::Expected("text", term.clone())),
    }
}

/// Lends `with` a pattern, or the reason why the text is none.
fn with_pattern<T>(text: &Symbol, with: impl FnOnce(&Result<Pattern, &str>) -> T) -> T {
    const REMEMBERED: usize = 4096;
    thread_local! {
        static PATTERNS: RefCell<hashbrown::HashMap<Symbol, Result<Pattern, &'static str>>> = RefCell::default();
    }
    PATTERNS.with_borrow_mut(|patterns| {
        if let Some(known) = patterns.get(text) {
            return with(known);
        } else if patterns.len() > REMEMBERED {
            patterns.clear();
        }
        with(patterns.entry(text.clone()).or_insert(Pattern::new(&bytes::of_text(text))))
    })
}

/// Fails unless the term is the text of a pattern.
pub(crate) fn check_pattern(term: &Term) -> Result<(), Fault> {
    let flaw = with_pattern(text(term)?, |pattern| pattern.as_ref().err().map(|flaw| flaw.to_string()));
    flaw.map_or(Ok(()), |flaw| {
        Err(Fault::NoPattern(format!("{} is no pattern: {flaw}", Term::String(text(term)?.clone()).abridged())))
    })
}

/// Reads the number that `text` starts with, as C's conversions do.
fn leading_number(word: Word, text: &str) -> Option<Term> {
    let text = text.trim_start();
    let in_number = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let text = &text[..text.find(|c| !in_number(c)).unwrap_or(text.len())];
    // The end is found with the widest word, so that a number too large is refused and not cut short.
    let is_number = |prefix: &&str| match word.is_float() {
        true => prefix.parse::<f64>().is_ok() || Word::F64.parse(prefix).is_some(),
        false => Word::U64.parse(prefix.trim_start_matches('-')).is_some() || prefix.parse::<i128>().is_ok(),
    };
    (1..=text.len().min(400)).rev().map(|end| &text[..end]).find(is_number).and_then(|prefix| word.parse(prefix))
}

impl TextFunction {
    pub fn all() -> impl Iterator<Item = TextFunction> {
        let conversions = Word::ALL.into_iter().flat_map(|word| [TextFunction::Print(word), TextFunction::Parse(word)]);
        NAMES.iter().map(|entry| entry.0).chain(conversions)
    }

    pub fn signature(self) -> (String, usize) {
        match self {
            TextFunction::Print(word) => (format!("text_from_{}", word.name()), 1),
            TextFunction::Parse(word) => (format!("{}_from_text", word.name()), 1),
            _ => NAMES.iter().find(|entry| entry.0 == self).map(|entry| (entry.1.into(), entry.2)).unwrap_or_default(),
        }
    }

    pub fn apply(self, arguments: &[impl Borrow<Term>]) -> Result<Term, Fault> {
        let argument = |at: usize| arguments[at].borrow();
        let first = || text(argument(0));
        let second = || text(argument(1));
        Ok(match self {
            TextFunction::Concatenate => {
                let (start, end) = (first()?, second()?);
                let whole = [&**start, end].concat();
                // Bytes on both sides of the seam may make a character.
                match end.as_bytes().first().is_none_or(u8::is_ascii) {
                    true => Term::atom(whole),
                    false => Term::atom(bytes::to_text(&bytes::of_text(&whole))),
                }
            }
            TextFunction::Length => Term::Integer(bytes::of_text(first()?).len() as i64),
            TextFunction::Substring => {
                let index = |term| Word::integer(term).map(|index| usize::try_from(index).unwrap_or(usize::MAX));
                let whole = bytes::of_text(first()?);
                let rest = whole.get(index(argument(1))?..).unwrap_or_default();
                Term::atom(bytes::to_text(&rest[..index(argument(2))?.min(rest.len())]))
            }
            TextFunction::Min => Term::Atom(min_by(first()?, second()?, |a, b| bytes::compare(a, b)).clone()),
            TextFunction::Max => Term::Atom(max_by(first()?, second()?, |a, b| bytes::compare(a, b)).clone()),
            TextFunction::Contains => Term::Integer(match bytes::of_text(first()?) {
                Cow::Borrowed(_) => second()?.contains(&**first()?).into(),
                Cow::Owned(part) => memchr::memmem::find(&bytes::of_text(second()?), &part).is_some().into(),
            }),
            TextFunction::Match => {
                let subject = bytes::of_text(second()?);
                let outcome =
                    |pattern: &Result<Pattern, &str>| pattern.as_ref().map_or(-1, |own| own.matches(&subject).into());
                Term::Integer(with_pattern(first()?, outcome))
            }
            TextFunction::Print(word) if word.is_float() => {
                Term::atom(format!("{:.6}", Word::float(argument(0))?).to_lowercase())
            }
            TextFunction::Print(word) => Term::atom(word.widen(Word::integer(argument(0))?).to_string()),
            TextFunction::Parse(word) => leading_number(word, first()?)
                .ok_or_else(|| Fault::Expected("the text of a number in range", argument(0).clone()))?,
        })
    }
}
