//! One fact on its own, as a person types it.

use super::draft::Text;
use super::prolog::reader::TermReader;
use crate::program::{ProcedureId, Program};
use crate::report::error::{ErrorKind, Problem, Span};
use crate::term::Term;

/// The procedure and the row of a ground fact, whose `text` starts at offset `base` of some sources.
pub(crate) fn read(program: &Program, text: &str, base: usize) -> Result<(ProcedureId, Vec<Term>), Problem> {
    let blanks = text.len() - text.trim_start().len();
    as_prolog(program, text.trim(), base + blanks).or_else(|problem| {
        let as_declared = program.declarations.as_ref().and_then(|declarations| declarations.fact(program, text));
        as_declared.filter(|&(id, _)| !program.procedures[id].is_unfolded).ok_or(problem)
    })
}

/// The name that a text starts with, if a procedure has it just as it is written.
fn bare_name<'t>(program: &Program, text: &'t str) -> Option<&'t str> {
    let written = text.split_once('(').map_or(text.trim_end_matches('.'), |(name, _)| name);
    (!written.is_empty() && program.procedures().any(|(name, _)| name == written)).then_some(written)
}

/// The text with a plain atom in place of the `name` that it starts with. It is as long, so that places stay right.
fn with_plain_name(text: &str, name: &str) -> String {
    let arguments = &text[name.len()..];
    "f".repeat(name.len()) + arguments.strip_prefix("()").unwrap_or(arguments)
}

/// Reads it in Prolog's notation, but a procedure's name needs no quotes, as Soufflé's `Graph.Edge` would.
fn as_prolog(program: &Program, text: &str, base: usize) -> Result<(ProcedureId, Vec<Term>), Problem> {
    let span = Span { start: base, end: base + text.len() };
    let bare = bare_name(program, text);
    let content = &bare.map_or_else(|| text.into(), |name| with_plain_name(text, name));
    let term = TermReader::about(program, Text { content, base }, &program.operators).whole()?.term;
    let (name, row) = term.functor().ok_or_else(|| span.invalid("a fact must start with a name"))?;
    let name = bare.unwrap_or(name);
    let id = program.find(name, row.len()).ok_or_else(|| program.unknown(name, Some(row.len()), span))?;
    if let Some(refusal) = program.procedures[id].refusal(span) {
        return Err(refusal);
    }
    if !term.is_ground() {
        let problem = span.problem(ErrorKind::Data, "a fact cannot have variables here");
        return Err(problem.help("a name that starts with a capital needs quotes"));
    }
    Ok((id, program.admit_row(id, row.to_vec()).map_err(|error| Problem { span, error })?))
}
