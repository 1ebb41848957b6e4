//! Functions on the text of atoms. Lengths and positions count [bytes](super::bytes), as Soufflé's do.

use super::bytes;
use super::function::{Entry, Fault, Faults, Function, Type};
use super::pattern::{Flaw, Pattern};
use super::word::Word;
use super::{Symbol, Term};
use std::borrow::{Borrow, Cow};
use std::cell::RefCell;
use std::cmp::{max_by, min_by};

/// How many compiled patterns a thread keeps. A relation may hold any number.
const PATTERNS_KEPT: usize = 4096;

/// The most characters that a number at the start of a text is sought in. The largest float has 309 digits.
const LONGEST_NUMBER: usize = 400;

/// What `match` gives for a text that is no pattern, so that neither the constraint nor its negation holds.
const NO_PATTERN: i64 = -1;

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
    /// A term that comes after all the atoms that start with this one, and before any later atom.
    Past,
    Print(Word),
    Parse(Word),
}

pub(super) fn entries() -> Vec<Entry> {
    use Faults::{Never, OnSomeValues};
    use Type::{Integer, Text};
    let of = Function::Text;
    let mut entries = vec![
        Entry::new(of(TextFunction::Concatenate), "cat", &[Text, Text], Text, Never).in_souffle(&["cat", "+"]),
        Entry::new(of(TextFunction::Length), "strlen", &[Text], Integer, Never).in_souffle(&["strlen"]),
        Entry::new(of(TextFunction::Substring), "substr", &[Text, Integer, Integer], Text, Never)
            .in_souffle(&["substr"]),
        Entry::new(of(TextFunction::Min), "text_min", &[Text, Text], Text, Never).in_souffle(&["min"]),
        Entry::new(of(TextFunction::Max), "text_max", &[Text, Text], Text, Never).in_souffle(&["max"]),
        Entry::new(of(TextFunction::Contains), "contains", &[Text, Text], Integer, Never),
        Entry::new(of(TextFunction::Past), "text_past", &[Type::Any], Type::Any, Never),
        // A limit may end a match early, but that ends the whole evaluation too.
        Entry::new(of(TextFunction::Match), "match", &[Text, Text], Integer, Never),
    ];
    for word in Word::ALL {
        let (name, number) = (word.name(), Type::Word(word));
        let print = Entry::new(of(TextFunction::Print(word)), &format!("text_from_{name}"), &[number], Text, Never);
        let parse =
            Entry::new(of(TextFunction::Parse(word)), &format!("{name}_from_text"), &[Text], number, OnSomeValues);
        entries.push(print.in_souffle(&["to_string"]));
        entries.push(parse.in_souffle(word.converting_functor()));
    }
    entries
}

fn text(term: &Term) -> Result<&Symbol, Fault> {
    match term {
        Term::Atom(text) | Term::String(text) => Ok(text),
        _ => Err(Fault::Expected("text", term.clone())),
    }
}

/// Lends `with` a pattern, or the reason why the text is none.
fn with_pattern<T>(text: &Symbol, with: impl FnOnce(&Result<Pattern, Flaw>) -> T) -> T {
    thread_local! {
        static PATTERNS: RefCell<hashbrown::HashMap<Symbol, Result<Pattern, Flaw>>> = RefCell::default();
    }
    PATTERNS.with_borrow_mut(|patterns| {
        if let Some(known) = patterns.get(text) {
            return with(known);
        }
        if patterns.len() > PATTERNS_KEPT {
            patterns.clear();
        }
        with(patterns.entry(text.clone()).or_insert(Pattern::new(&bytes::of_text(text))))
    })
}

/// Fails unless the term is the text of a pattern.
pub(crate) fn check_pattern(term: &Term) -> Result<(), Fault> {
    let text = text(term)?;
    with_pattern(text, |pattern| match pattern {
        Ok(_) => Ok(()),
        Err(flaw) => Err(Fault::NoPattern(format!("{} is no pattern: {flaw}", Term::String(text.clone()).abridged()))),
    })
}

fn matches(pattern: &Symbol, subject: &str) -> Result<i64, Fault> {
    with_pattern(pattern, |pattern| match pattern {
        Ok(pattern) => match pattern.matches(&bytes::of_text(subject)) {
            Ok(holds) => Ok(holds.into()),
            Err(limit) => Err(Fault::Foreign(limit.message().into())),
        },
        Err(_) => Ok(NO_PATTERN),
    })
}

/// See [`TextFunction::Past`]. Nothing starts with what is no atom, so that is its own result.
fn past(prefix: &Term) -> Term {
    let Term::Atom(text) = prefix else { return prefix.clone() };
    let start = bytes::of_text(text);
    match start.iter().rposition(|&byte| byte < u8::MAX) {
        Some(last) => Term::atom(bytes::to_text(&[&start[..last], &[start[last] + 1]].concat())),
        // A compound term comes after every atom.
        None => Term::compound("past", [prefix.clone()]),
    }
}

fn concatenated(start: &str, end: &str) -> Term {
    let whole = [start, end].concat();
    // Bytes on both sides of the seam may make a character.
    if end.as_bytes().first().is_none_or(u8::is_ascii) {
        Term::atom(whole)
    } else {
        Term::atom(bytes::to_text(&bytes::of_text(&whole)))
    }
}

/// A negative start or length counts as beyond the end, as it does in C++.
fn substring(text: &Symbol, start: i64, length: i64) -> Term {
    let index = |number| usize::try_from(number).unwrap_or(usize::MAX);
    let whole = bytes::of_symbol(text);
    let rest = whole.get(index(start)..).unwrap_or_default();
    Term::atom(bytes::to_text(&rest[..index(length).min(rest.len())]))
}

fn occurs_in(part: &str, whole: &str) -> bool {
    match bytes::of_text(part) {
        Cow::Borrowed(_) => whole.contains(part),
        Cow::Owned(part) => memchr::memmem::find(&bytes::of_text(whole), &part).is_some(),
    }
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
    let mut longest_first = (1..=text.len().min(LONGEST_NUMBER)).rev().map(|end| &text[..end]);
    word.parse(longest_first.find(is_number)?)
}

impl TextFunction {
    pub fn apply(self, arguments: &[impl Borrow<Term>]) -> Result<Term, Fault> {
        let argument = |at: usize| arguments[at].borrow();
        let first = || text(argument(0));
        let second = || text(argument(1));
        Ok(match self {
            TextFunction::Concatenate => concatenated(first()?, second()?),
            TextFunction::Length => Term::Integer(bytes::of_symbol(first()?).len() as i64),
            TextFunction::Substring => substring(first()?, Word::integer(argument(1))?, Word::integer(argument(2))?),
            TextFunction::Min => Term::Atom(min_by(first()?, second()?, |a, b| bytes::compare(a, b)).clone()),
            TextFunction::Max => Term::Atom(max_by(first()?, second()?, |a, b| bytes::compare(a, b)).clone()),
            TextFunction::Contains => Term::Integer(occurs_in(first()?, second()?).into()),
            TextFunction::Match => Term::Integer(matches(first()?, second()?)?),
            TextFunction::Past => past(argument(0)),
            TextFunction::Print(word) if word.is_float() => {
                Term::atom(format!("{:.6}", Word::float(argument(0))?).to_lowercase())
            }
            TextFunction::Print(word) => Term::atom(word.widen(Word::integer(argument(0))?).to_string()),
            TextFunction::Parse(word) => leading_number(word, first()?)
                .ok_or_else(|| Fault::Expected("the text of a number in range", argument(0).clone()))?,
        })
    }
}
