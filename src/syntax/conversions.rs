//! The built-ins that concern text: they convert between atoms, numbers and characters, write terms and define operators.

use super::prolog::reader::TermReader;
use crate::program::builtin::Builtin;
use crate::term::Term;
use crate::term::everyday::text_of;
use crate::term::function::Fault;
use crate::term::operators::Operators;
use crate::term::write::Style;

pub(super) fn character(term: &Term) -> Result<char, Fault> {
    let found = match term {
        Term::Variable(_) => return Err(Fault::Unbound),
        Term::Integer(code) => u32::try_from(*code).ok().and_then(char::from_u32),
        Term::Atom(text) | Term::String(text) => text.parse().ok(),
        _ => None,
    };
    found.ok_or_else(|| Fault::Expected("a character", term.clone()))
}

fn number_in(text: &str) -> Option<Term> {
    let text = text.trim_start();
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
        let text = if first.functor().is_some_and(|it| it.0 == crate::term::CONS) {
            any_text(first)?.into()
        } else {
            text_of(first)?
        };
        let value = match builtin {
            AtomCodes | NumberCodes => Some(Term::list(text.chars().map(code))),
            AtomChars | NumberChars => Some(Term::list(text.chars().map(|c| Term::atom(c.to_string())))),
            CharCode => Some(code(character(first)?)),
            AtomNumber => number_in(&text).filter(|_| text.trim() == text && !text.ends_with('.')),
            AtomString => Some(Term::String(text.into())),
            _ => Some(Term::Integer(text.chars().count() as i64)),
        };
        return Ok(value.map(|value| (1, value)));
    }
    let text = match (builtin, second) {
        (CharCode, _) => character(second)?.to_string(),
        (AtomNumber, _) | (_, Term::String(_)) => text_of(second)?.into(),
        (AtomString, _) => any_text(second)?,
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

/// The text of an atom, a string, a number, or a list of characters or codes.
pub(super) fn any_text(term: &Term) -> Result<String, Fault> {
    match term.elements() {
        Some(elements) => elements.into_iter().map(character).collect(),
        None => text_of(term).map(Into::into),
    }
}

/// What `split_string/4` gives. The padding is taken off the whole first, so that it can swallow separators at the ends.
fn fields(text: &str, separators: &str, padding: &str) -> Vec<Term> {
    let (is_padding, mut fields) = (|c: char| padding.contains(c), Vec::new());
    let mut rest = text.trim_matches(is_padding);
    loop {
        let end = rest.find(|c| separators.contains(c));
        // Padding that is also a separator makes a run of separators one.
        let start = rest.len() - rest.trim_start_matches(is_padding).len();
        let end = if end.is_some_and(|end| end < start) {
            rest[start..].find(|c| separators.contains(c)).map(|it| it + start)
        } else {
            end
        };
        fields.push(Term::String(rest[..end.unwrap_or(rest.len())].trim_matches(is_padding).into()));
        let Some(end) = end else { return fields };
        rest = &rest[end + rest[end..].chars().next().map_or(0, char::len_utf8)..];
    }
}

/// The types of `char_type/2` that a character has. `show` writes one as that or `code_type/2` does.
fn classes(c: char, show: impl Fn(char) -> Term) -> Vec<Term> {
    let only = |mut all: Box<dyn Iterator<Item = char>>| all.next().filter(|_| all.next().is_none()).unwrap_or(c);
    let (lower, upper, is_graph) =
        (only(Box::new(c.to_lowercase())), only(Box::new(c.to_uppercase())), !c.is_whitespace() && !c.is_control());
    let plain = [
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
    let weight = |radix| c.to_digit(radix).map(|weight| Term::Integer(weight.into()));
    let valued = [
        ("digit", weight(10)),
        ("xdigit", weight(16)),
        ("upper", c.is_uppercase().then(|| show(lower))),
        ("lower", c.is_lowercase().then(|| show(upper))),
        ("to_lower", Some(show(lower))),
        ("to_upper", Some(show(upper))),
    ];
    let valued = valued.into_iter().filter_map(|(name, value)| Some(Term::compound(name, [value?])));
    plain.into_iter().filter(|it| it.1).map(|it| Term::atom(it.0)).chain(valued).collect()
}

/// The result of one of the operations on text that the library's procedures are made of.
pub(crate) fn text_operation(operation: &Term, operators: &Operators) -> Result<Term, Fault> {
    let shown = |kind: &Term, c: char| {
        if *kind == Term::atom("code") { Term::Integer(u32::from(c).into()) } else { Term::atom(c.to_string()) }
    };
    Ok(match operation.functor().unwrap_or_default() {
        ("string", [text]) => Term::String(any_text(text)?.into()),
        ("format", [template, arguments, column]) => {
            let column = usize::try_from(column.clone()).unwrap_or(0);
            Term::String(super::format::format(&any_text(template)?, arguments, column, operators)?.into())
        }
        ("term", [text]) => {
            let read = TermReader::new(&text_of(text)?, 0, operators)
                .and_then(|mut reader| reader.whole())
                .map(|read| read.term);
            read.map_err(|_| Fault::Expected("the text of a term", text.clone()))?
        }
        ("places", [text, part]) => {
            let (text, part) = (text_of(text)?, text_of(part)?);
            let starts = text.char_indices().map(|it| it.0).chain([text.len()]).zip(0..);
            Term::list(starts.filter(|start| text[start.0..].starts_with(&*part)).map(|start| Term::Integer(start.1)))
        }
        ("join", [parts, between]) => Term::atom(
            elements(parts)?.into_iter().map(text_of).collect::<Result<Vec<_>, _>>()?.join(&text_of(between)?),
        ),
        ("split", [text, between]) => {
            let between = Some(text_of(between)?).filter(|between| !between.is_empty()).ok_or(Fault::Unbound)?;
            Term::list(text_of(text)?.split(&*between).map(Term::atom))
        }
        ("fields", [text, separators, padding]) => {
            Term::list(fields(&any_text(text)?, &any_text(separators)?, &any_text(padding)?))
        }
        ("classes", [kind, given]) => Term::list(classes(character(given)?, |c| shown(kind, c))),
        ("character", [kind, given]) => shown(kind, character(given)?),
        _ => return Err(Fault::Expected("an operation on text", operation.clone())),
    })
}

/// The column that output comes to, from `column`, by writing a text.
pub(crate) fn column_after(column: usize, text: &str) -> usize {
    text.rsplit_once('\n').map_or_else(|| column + text.chars().count(), |line| line.1.chars().count())
}
