//! One fact on its own, as a person types it.

use super::prolog::reader::TermReader;
use super::souffle::later::Typed;
use crate::program::{ProcedureId, Program};
use crate::report::error::{ErrorKind, Problem, Span};
use crate::term::Term;

/// The procedure and the row of a ground fact, whose `text` starts at offset `base` of some sources.
pub(crate) fn read(program: &Program, text: &str, base: usize) -> Result<(ProcedureId, Vec<Term>), Problem> {
    as_prolog(program, text, base).or_else(|problem| {
        let mut scratch = if program.declarations.is_some() { program.clone() } else { Program::new() };
        let base = scratch.sources.add("<fact>", text.into());
        let typed = Typed::parse(&mut scratch, text, base, true).and_then(Result::ok);
        typed
            .and_then(|typed| typed.fact(&mut scratch))
            .filter(|it| !program.procedures[it.0].is_unfolded)
            .ok_or(problem)
    })
}

/// Reads it in Prolog's notation, but a procedure's name needs no quotes, as Soufflé's `Graph.Edge` would.
fn as_prolog(program: &Program, text: &str, base: usize) -> Result<(ProcedureId, Vec<Term>), Problem> {
    let (base, text) = (base + text.len() - text.trim_start().len(), text.trim());
    let span = Span { start: base, end: base + text.len() };
    let written = text.split_once('(').map_or(text.trim_end_matches('.'), |parts| parts.0);
    let bare = program.procedures().any(|known| known.0 == written).then_some(written).filter(|name| !name.is_empty());
    let text = match bare {
        Some(name) => {
            "f".repeat(name.len())
                + &text[name.len()..].replacen("()", "", usize::from(text[name.len()..].starts_with("()")))
        }
        None => text.into(),
    };
    let term = TermReader::about(program, &text, base, &program.operators)?.whole()?.term;
    let (name, row) = term.functor().ok_or_else(|| span.invalid("a fact must start with a name"))?;
    let name = bare.unwrap_or(name);
    let id = program.find(name, row.len()).ok_or_else(|| program.unknown(name, Some(row.len()), span))?;
    program.procedures[id].refusal(span).map_or(Ok(()), Err)?;
    if !term.is_ground() {
        return Err(span
            .problem(ErrorKind::Data, "a fact cannot have variables here")
            .help("a name that starts with a capital needs quotes"));
    }
    Ok((id, program.admit_row(id, row.to_vec()).map_err(|error| Problem { span, error })?))
}
