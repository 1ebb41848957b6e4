//! Characters as terms, and their types.

use crate::term::Term;
use crate::term::function::Fault;

/// How a character is given as a term.
#[derive(Clone, Copy)]
pub(super) enum Spelling {
    Atom,
    Code,
}

impl Spelling {
    /// The library says `code` for codes.
    pub fn named(name: &Term) -> Spelling {
        if name.functor() == Some(("code", &[])) { Spelling::Code } else { Spelling::Atom }
    }

    pub fn of(self, c: char) -> Term {
        match self {
            Spelling::Atom => Term::atom(c.to_string()),
            Spelling::Code => Term::Integer(u32::from(c).into()),
        }
    }

    pub fn list(self, text: &str) -> Term {
        Term::list(text.chars().map(|c| self.of(c)))
    }
}

/// The character that a term stands for, in either spelling.
pub(super) fn character(term: &Term) -> Result<char, Fault> {
    let found = match term {
        Term::Variable(_) => return Err(Fault::Unbound),
        Term::Integer(code) => u32::try_from(*code).ok().and_then(char::from_u32),
        Term::Atom(text) | Term::String(text) => text.parse().ok(),
        _ => None,
    };
    found.ok_or_else(|| Fault::Expected("a character", term.clone()))
}

/// The types of `char_type/2` with no argument that a character has.
fn plain_types(c: char) -> impl Iterator<Item = Term> {
    let is_graph = !c.is_whitespace() && !c.is_control();
    let types = [
        ("alnum", c.is_alphanumeric()),
        ("alpha", c.is_alphabetic()),
        ("csym", c.is_alphanumeric() || c == '_'),
        ("csymf", c.is_alphabetic() || c == '_'),
        ("ascii", c.is_ascii()),
        ("white", c == ' ' || c == '\t'),
        ("space", c.is_whitespace()),
        ("cntrl", c.is_control()),
        ("digit", c.is_ascii_digit()),
        ("graph", is_graph),
        ("print", is_graph || c == ' '),
        ("punct", is_graph && !c.is_alphanumeric()),
        ("upper", c.is_uppercase()),
        ("lower", c.is_lowercase()),
        ("end_of_line", c == '\n' || c == '\r'),
        ("newline", c == '\n'),
        ("period", ".!?".contains(c)),
        ("quote", "'\"`".contains(c)),
        ("paren", "()[]{}".contains(c)),
    ];
    types.into_iter().filter(|&(_, holds)| holds).map(|(name, _)| Term::atom(name))
}

/// A character in the other case, if it is one character there.
fn single(mut converted: impl ExactSizeIterator<Item = char>) -> Option<char> {
    if converted.len() == 1 { converted.next() } else { None }
}

/// The types of `char_type/2` that a character has. Those with a character in them spell it as they are told.
pub(super) fn types(c: char, spelling: Spelling) -> Vec<Term> {
    let lower = spelling.of(single(c.to_lowercase()).unwrap_or(c));
    let upper = spelling.of(single(c.to_uppercase()).unwrap_or(c));
    let weight = |radix| c.to_digit(radix).map(|weight| Term::Integer(weight.into()));
    let valued = [
        ("digit", weight(10)),
        ("xdigit", weight(16)),
        ("upper", c.is_uppercase().then_some(lower.clone())),
        ("lower", c.is_lowercase().then_some(upper.clone())),
        ("to_lower", Some(lower)),
        ("to_upper", Some(upper)),
    ];
    let valued = valued.into_iter().filter_map(|(name, value)| Some(Term::compound(name, [value?])));
    plain_types(c).chain(valued).collect()
}
