//! An output as it is printed: as facts, as Soufflé prints it, or as a table for people to read.

use super::formats::{csv, souffle};
use super::render::{Punctuation, write_lines};
use super::table::{Out, Table, is_number};
use crate::program::files::{Format, Layout, Output};
use crate::report::error::Error;
use crate::term::Term;
use std::io;
use unicode_width::UnicodeWidthStr;

/// A longer value does not widen its column.
const WIDEST: usize = 48;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Manner {
    /// Its name and its number of rows.
    Count,
    /// As the program's directive for standard output says.
    AsAsked,
    /// In its notation's usual way, whatever file it would have gone to.
    InPlaceOfFile,
    Aligned,
}

fn count(table: &Table<'_>, out: Out<'_>) -> io::Result<()> {
    let name = &table.procedure().name;
    let shown = if name.contains(char::is_control) { Term::Atom(name.clone()).to_string() } else { name.to_string() };
    writeln!(out, "{shown}\t{}", table.len())
}

fn facts(table: &Table<'_>, out: Out<'_>) -> io::Result<()> {
    let name = Term::Atom(table.procedure().name.clone());
    if table.procedure().arity == 0 {
        return out.write_all(format!("{name}.\n").repeat(table.len()).as_bytes());
    }
    let punctuation = Punctuation { start: &format!("{name}("), between: ", ", end: ").\n" };
    write_lines(&table.listing(), &punctuation, |_, value, bytes| bytes.extend(value.to_string().bytes()), out)
}

/// Soufflé's lines, between its rules.
fn framed(table: &Table<'_>, manner: Manner, out: Out<'_>) -> io::Result<()> {
    writeln!(out, "---------------\n{}", table.procedure().name)?;
    if manner != Manner::AsAsked || table.output.layout.header == Some(true) {
        writeln!(out, "{}", souffle::lines::header(table.output))?;
    }
    writeln!(out, "===============")?;
    souffle::lines::write_rows(table, out)?;
    writeln!(out, "===============")
}

fn aligned(table: &Table<'_>, out: Out<'_>) -> io::Result<()> {
    let listing = table.listing();
    let names = Vec::from_iter(table.output.columns.iter().map(|column| column.name.replace(char::is_control, " ")));
    let width = |(at, values): (usize, &Vec<Term>)| {
        let texts = values.iter().map(Term::to_string).chain(names.get(at).cloned());
        texts.map(|text| text.width()).filter(|&width| width <= WIDEST).max().unwrap_or(0)
    };
    let widths: Vec<usize> = listing.values.iter().enumerate().map(width).collect();
    let padded = |column: usize, text: &str| {
        let padding = " ".repeat(widths[column].saturating_sub(text.width()));
        // Numbers come first in the standard order, so if the last value is one, all are.
        match listing.values[column].last() {
            Some(last) if is_number(last) => padding + text,
            _ if column + 1 == widths.len() => text.into(),
            _ => format!("{text}{padding}"),
        }
    };
    let (name, count) = (Term::Atom(table.procedure().name.clone()), listing.len());
    writeln!(out, "{name}/{}: {count} row{}", table.procedure().arity, if count == 1 { "" } else { "s" })?;
    if !names.is_empty() {
        let header: Vec<String> = names.iter().enumerate().map(|(column, name)| padded(column, name)).collect();
        let rule: Vec<String> = widths.iter().map(|&width| "─".repeat(width)).collect();
        writeln!(out, "  {}\n  {}", header.join("  "), rule.join("  "))?;
    }
    let text = |column, value: &Term, bytes: &mut Vec<u8>| bytes.extend(padded(column, &value.to_string()).bytes());
    write_lines(&listing, &Punctuation { start: "  ", between: "  ", end: "\n" }, text, out)
}

pub(super) fn print(table: &Table<'_>, manner: Manner, out: Out<'_>) -> io::Result<()> {
    match (manner, &table.output.layout.format) {
        (Manner::Count, _) => count(table, out),
        (Manner::Aligned, _) if table.procedure().arity > 0 => aligned(table, out),
        (Manner::AsAsked, Format::SouffleJson { .. }) => souffle::json::write(table, out).map(drop),
        (_, format) if format.is_souffles() => framed(table, manner, out),
        _ => facts(table, out),
    }
}

/// Prints an output as CSV, whatever its notation. It may give a warning.
pub(super) fn as_csv(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    if !table.output.layout.format.is_souffles() {
        return csv::write(table, out);
    }
    let layout = Layout { separator: Some(",".into()), quotes: Some(true), header: Some(true), ..Layout::default() };
    souffle::lines::write(&Table { output: &Output { layout, ..table.output.clone() }, ..*table }, out)
}
