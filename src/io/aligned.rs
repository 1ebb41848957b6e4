//! A relation as a table for people to read.

use super::render::{Punctuation, write_lines};
use crate::io::results::Rows;
use crate::program::files::Column;
use crate::term::Term;
use std::io::{self, Write};
use unicode_width::UnicodeWidthStr;

/// A longer value does not widen its column.
const WIDEST: usize = 48;

pub(super) fn write(relation: Rows<'_>, columns: &[Column], out: &mut (dyn Write + Send)) -> io::Result<()> {
    let listing = relation.model.listing(relation.procedure);
    let names: Vec<String> = columns.iter().map(|column| column.name.replace(char::is_control, " ")).collect();
    let width = |(at, values): (usize, &Vec<Term>)| {
        let texts = values.iter().map(Term::to_string).chain(names.get(at).cloned());
        texts.map(|text| text.width()).filter(|&width| width <= WIDEST).max().unwrap_or(0)
    };
    let widths: Vec<usize> = listing.values.iter().enumerate().map(width).collect();
    let padded = |column: usize, text: &str| {
        let padding = " ".repeat(widths[column].saturating_sub(text.width()));
        match listing.values[column][..] {
            [.., Term::Integer(_) | Term::Float(_)] => padding + text,
            _ if column + 1 == widths.len() => text.into(),
            _ => format!("{text}{padding}"),
        }
    };
    let (name, count) = (Term::atom(relation.name()), relation.len());
    writeln!(out, "{name}/{}: {count} row{}", relation.arity(), if count == 1 { "" } else { "s" })?;
    if !names.is_empty() {
        let header: Vec<String> = names.iter().enumerate().map(|(column, name)| padded(column, name)).collect();
        let rule: Vec<String> = widths.iter().map(|&width| "─".repeat(width)).collect();
        writeln!(out, "  {}\n  {}", header.join("  "), rule.join("  "))?;
    }
    let text = |column, value: &Term, bytes: &mut Vec<u8>| bytes.extend(padded(column, &value.to_string()).bytes());
    write_lines(&listing, &Punctuation { start: "  ", between: "  ", end: "\n" }, text, out)
}
