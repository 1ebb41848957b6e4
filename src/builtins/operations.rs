//! The operations on text that the library's procedures are made of. They ask for one by `'$text'(Operation, Result)`.

use super::characters::{Spelling, character, types};
use super::conversions::{any_text, elements};
use super::format::format;
use crate::syntax::prolog::reader::TermReader;
use crate::term::Term;
use crate::term::everyday::text_of;
use crate::term::function::Fault;
use crate::term::operators::Operators;

/// What `split_string/4` gives. The padding is taken off the whole first, so that it can swallow separators at the ends.
fn fields(text: &str, separators: &str, padding: &str) -> Vec<Term> {
    let is_padding = |c: char| padding.contains(c);
    let mut fields = Vec::new();
    let mut rest = text.trim_matches(is_padding);
    loop {
        // Padding that is also a separator makes a run of separators one.
        rest = rest.trim_start_matches(is_padding);
        let parts = rest.split_once(|c| separators.contains(c));
        let field = parts.map_or(rest, |(field, _)| field);
        fields.push(Term::String(field.trim_end_matches(is_padding).into()));
        match parts {
            Some((_, after)) => rest = after,
            None => return fields,
        }
    }
}

/// The positions, in characters, at which `part` occurs in `text`.
fn places(text: &str, part: &str) -> Term {
    let starts = text.char_indices().map(|(byte, _)| byte).chain([text.len()]);
    let found = starts.zip(0..).filter(|&(byte, _)| text[byte..].starts_with(part));
    Term::list(found.map(|(_, position)| Term::Integer(position)))
}

fn term_in(text: &Term, operators: &Operators) -> Result<Term, Fault> {
    match TermReader::new(&text_of(text)?, 0, operators).and_then(|mut reader| reader.whole()) {
        Ok(read) => Ok(read.term),
        Err(_) => Err(Fault::Expected("the text of a term", text.clone())),
    }
}

pub(crate) fn text_operation(operation: &Term, operators: &Operators) -> Result<Term, Fault> {
    Ok(match operation.functor().unwrap_or_default() {
        ("string", [text]) => Term::String(any_text(text)?.into()),
        ("format", [template, arguments, column]) => {
            let column = usize::try_from(column.clone()).unwrap_or(0);
            Term::String(format(&any_text(template)?, arguments, column, operators)?.into())
        }
        ("term", [text]) => term_in(text, operators)?,
        ("places", [text, part]) => places(&text_of(text)?, &text_of(part)?),
        ("join", [parts, between]) => {
            let parts: Vec<_> = elements(parts)?.into_iter().map(text_of).collect::<Result<_, _>>()?;
            Term::atom(parts.join(&text_of(between)?))
        }
        ("split", [text, between]) => match &*text_of(between)? {
            "" => return Err(Fault::Unbound),
            between => Term::list(text_of(text)?.split(between).map(Term::atom)),
        },
        ("fields", [text, separators, padding]) => {
            Term::list(fields(&any_text(text)?, &any_text(separators)?, &any_text(padding)?))
        }
        ("classes", [spelling, given]) => Term::list(types(character(given)?, Spelling::named(spelling))),
        ("character", [spelling, given]) => Spelling::named(spelling).of(character(given)?),
        _ => return Err(Fault::Expected("an operation on text", operation.clone())),
    })
}
