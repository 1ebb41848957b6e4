//! Functions on text and lists for Prolog programs. Lengths and positions count characters.

use super::Term;
use super::function::Fault;
use super::word::Word;

macro_rules! functions {
    ($($(#[$doc:meta])* $function:ident $name:literal $arity:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Everyday { $($(#[$doc])* $function),* }

        impl Everyday {
            pub const ALL: &[Everyday] = &[$(Everyday::$function),*];

            pub fn signature(self) -> (&'static str, usize) {
                match self { $(Everyday::$function => ($name, $arity)),* }
            }
        }
    };
}

functions! {
    Upper "upper" 1, Lower "lower" 1, Trim "trim" 1,
    /// Trimmed, with one space for each run of blanks.
    Squeeze "squeeze" 1,
    ToAtom "to_atom" 1, ToString "to_string" 1, ToNumber "to_number" 1,
    /// 1 if [`Everyday::ToNumber`] has a value, and else 0.
    IsNumber "is_number" 1,
    Characters "characters" 1,
    /// From a position, counted from 0, with a length.
    Slice "slice" 3,
    /// `integer`, `float`, `atom`, `string` or `compound`.
    Kind "kind_of" 1,
    /// The number that a term denotes, or else the term.
    Evaluated "evaluated" 1,
    Length "list_length" 1,
    /// Counted from 1.
    Element "list_element" 2,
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
        let (first, text) = (&arguments[0], || text_of(&arguments[0]));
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
