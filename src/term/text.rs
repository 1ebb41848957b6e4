//! Functions on the text of atoms. Lengths and positions count bytes of UTF-8, as Soufflé's do.

use super::function::Fault;
use super::word::Word;
use super::{Symbol, Term};
use regex::bytes::{Regex, RegexBuilder};
use std::borrow::Borrow;
use std::cell::RefCell;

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

/// The expression that matches just the texts that `pattern` matches whole.
pub(crate) fn compile_pattern(pattern: &str) -> Option<Regex> {
    let compile = |pattern: &str| RegexBuilder::new(pattern).unicode(false).build().ok();
    // Alone first, so that `a)(b` is not mended by the parentheses around it.
    compile(pattern).and_then(|_| compile(&format!("^(?:{pattern})$")))
}

fn matches(pattern: &Symbol, subject: &str) -> i64 {
    const REMEMBERED: usize = 4096;
    thread_local! {
        static PATTERNS: RefCell<hashbrown::HashMap<Symbol, Option<Regex>>> = RefCell::default();
    }
    PATTERNS.with_borrow_mut(|patterns| {
        if patterns.len() > REMEMBERED {
            patterns.clear();
        }
        let regex = patterns.entry(pattern.clone()).or_insert_with(|| compile_pattern(pattern));
        regex.as_ref().map_or(-1, |regex| regex.is_match(subject.as_bytes()).into())
    })
}

/// Reads the number that `text` starts with, as C's conversions do.
fn leading_number(word: Word, text: &str) -> Option<Term> {
    let text = text.trim_start();
    let in_number = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let text = &text[..text.find(|c| !in_number(c)).unwrap_or(text.len())];
    // The end is found with the widest word, so that a number too large is refused and not cut short.
    let is_number = |prefix: &&str| match word.is_float() {
        true => prefix.parse::<f64>().is_ok(),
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
            TextFunction::Concatenate => Term::atom([&**first()?, second()?].concat()),
            TextFunction::Length => Term::Integer(first()?.len() as i64),
            TextFunction::Substring => {
                let index = |term| Word::integer(term).map(|index| usize::try_from(index).unwrap_or(usize::MAX));
                let rest = first()?.as_bytes().get(index(argument(1))?..).unwrap_or_default();
                let part = str::from_utf8(&rest[..index(argument(2))?.min(rest.len())]);
                Term::atom(part.map_err(|_| Fault::Expected("text that the cut leaves whole", argument(0).clone()))?)
            }
            TextFunction::Min => Term::Atom(first()?.min(second()?).clone()),
            TextFunction::Max => Term::Atom(first()?.max(second()?).clone()),
            TextFunction::Contains => Term::Integer(second()?.contains(&**first()?).into()),
            TextFunction::Match => Term::Integer(matches(first()?, second()?)),
            TextFunction::Print(word) if word.is_float() => {
                Term::atom(format!("{:.6}", Word::float(argument(0))?).to_lowercase())
            }
            TextFunction::Print(word) => Term::atom(word.widen(Word::integer(argument(0))?).to_string()),
            TextFunction::Parse(word) => leading_number(word, first()?)
                .ok_or_else(|| Fault::Expected("the text of a number in range", argument(0).clone()))?,
        })
    }
}
