//! Functions on text and lists for Prolog programs. Lengths and positions count characters.

use super::Term;
use super::function::{Entry, Fault, Faults, Function, Type};
use super::word::Word;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Everyday {
    Upper,
    Lower,
    Trim,
    /// Trimmed, with one space for each run of blanks.
    Squeeze,
    ToAtom,
    ToString,
    ToNumber,
    /// 1 if [`Everyday::ToNumber`] has a value, and else 0.
    IsNumber,
    Characters,
    /// From a position, counted from 0, with a length.
    Slice,
    /// `integer`, `float`, `atom`, `string` or `compound`.
    Kind,
    /// The number that a term denotes, or else the term.
    Evaluated,
    Length,
    /// Counted from 1.
    Element,
}

/// Prolog's notation checks no types, so nearly all of these may be given what they cannot take.
pub(super) fn entries() -> Vec<Entry> {
    use Faults::{Never, OnSomeValues};
    use Type::{Any, Integer, Number, Text};
    let of = Function::Everyday;
    vec![
        Entry::new(of(Everyday::Upper), "upper", &[Any], Text, OnSomeValues),
        Entry::new(of(Everyday::Lower), "lower", &[Any], Text, OnSomeValues),
        Entry::new(of(Everyday::Trim), "trim", &[Any], Text, OnSomeValues),
        Entry::new(of(Everyday::Squeeze), "squeeze", &[Any], Text, OnSomeValues),
        Entry::new(of(Everyday::ToAtom), "to_atom", &[Any], Text, OnSomeValues),
        Entry::new(of(Everyday::ToString), "to_string", &[Any], Text, OnSomeValues),
        Entry::new(of(Everyday::ToNumber), "to_number", &[Any], Number, OnSomeValues),
        Entry::new(of(Everyday::IsNumber), "is_number", &[Any], Integer, Never),
        Entry::new(of(Everyday::Characters), "characters", &[Any], Integer, OnSomeValues),
        Entry::new(of(Everyday::Slice), "slice", &[Any, Any, Any], Text, OnSomeValues),
        Entry::new(of(Everyday::Kind), "kind_of", &[Any], Text, Never),
        Entry::new(of(Everyday::Evaluated), "evaluated", &[Any], Any, Never),
        Entry::new(of(Everyday::Length), "list_length", &[Any], Integer, OnSomeValues),
        Entry::new(of(Everyday::Element), "list_element", &[Any, Any], Any, OnSomeValues),
    ]
}

/// The text of an atom, a string or a number.
pub(crate) fn text_of(term: &Term) -> Result<std::borrow::Cow<'_, str>, Fault> {
    match term {
        Term::Variable(_) => Err(Fault::Unbound),
        Term::Atom(text) | Term::String(text) => Ok((**text).into()),
        Term::Compound(_) => Err(Fault::Expected("an atom, a string or a number", term.clone())),
        _ => Ok(term.to_string().into()),
    }
}

fn number_in(text: &str) -> Option<Term> {
    let size = text.strip_prefix(['-', '+']).unwrap_or(text);
    let is_digit = |c: char| c.is_ascii_digit();
    match size {
        _ if !size.starts_with(is_digit) => None,
        _ if size.contains(['x', 'b']) || size.chars().all(is_digit) => Word::I64.parse(text),
        _ => text.parse().ok().filter(|float: &f64| float.is_finite() && size.ends_with(is_digit)).map(Term::Float),
    }
}

impl Everyday {
    pub fn apply(self, arguments: &[Term]) -> Result<Term, Fault> {
        let first = &arguments[0];
        let text = || text_of(first);
        let count = |at: usize| Word::integer(&arguments[at]).map(|count| usize::try_from(count).unwrap_or(usize::MAX));
        let elements = || first.elements().ok_or_else(|| Fault::Expected("a list", first.clone()));
        // A string stays one.
        let alike = |text: &str| if let Term::String(_) = first { Term::String(text.into()) } else { Term::atom(text) };
        Ok(match self {
            Everyday::Upper => alike(&text()?.to_uppercase()),
            Everyday::Lower => alike(&text()?.to_lowercase()),
            Everyday::Trim => alike(text()?.trim()),
            Everyday::Squeeze => alike(&text()?.split_whitespace().collect::<Vec<_>>().join(" ")),
            Everyday::ToAtom => Term::atom(text()?),
            Everyday::ToString => Term::String(text()?.into()),
            Everyday::ToNumber => {
                number_in(text()?.trim()).ok_or_else(|| Fault::Expected("the text of a number", first.clone()))?
            }
            Everyday::IsNumber => Term::Integer(text().is_ok_and(|text| number_in(text.trim()).is_some()).into()),
            Everyday::Characters => Term::Integer(text()?.chars().count() as i64),
            Everyday::Slice => alike(&text()?.chars().skip(count(1)?).take(count(2)?).collect::<String>()),
            Everyday::Kind => Term::atom(match first {
                Term::Integer(_) => "integer",
                Term::Float(_) => "float",
                Term::Atom(_) => "atom",
                Term::String(_) => "string",
                _ => "compound",
            }),
            Everyday::Evaluated => super::arithmetic::number(first).unwrap_or_else(|_| first.clone()),
            Everyday::Length => Term::Integer(elements()?.len() as i64),
            Everyday::Element => {
                let element = elements()?.get(count(1)?.wrapping_sub(1)).copied().cloned();
                element.ok_or_else(|| Fault::Expected("a position in the list", arguments[1].clone()))?
            }
        })
    }
}
