//! Soufflé's text forms of values: words, floats, records and the branches of data types.

use super::scan::split_line;
use crate::program::files::{Column, ColumnType, NIL_RECORD, RECORD, Structure, branch_name};
use crate::term::bytes::of_text;
use crate::term::word::Word;
use crate::term::{Term, deeper};
use std::borrow::Cow;

/// A float with this many significant digits, as C's `%g` writes it.
pub(super) fn general(float: f64, digits: usize) -> String {
    let scientific = format!("{float:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific.to_lowercase() };
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_string() } else { text.to_string() }
    };
    let exponent: isize = exponent.parse().unwrap_or(0);
    match (digits - 1).checked_add_signed(-exponent).filter(|_| exponent >= -4) {
        Some(decimals) => trimmed(&format!("{float:.decimals$}")),
        None => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}

/// The declared types, by which values are read and written.
#[derive(Clone, Copy)]
pub(super) struct Forms<'a>(pub &'a [Structure]);

impl<'a> Forms<'a> {
    /// The fields that a value of a record or data type has.
    pub fn fields(self, structure: usize, name: &str) -> &'a [Column] {
        match &self.0[structure] {
            Structure::Record(fields) => fields,
            Structure::Branches(branches) => {
                branches.iter().find(|branch| name.get(1..) == Some(&branch.name)).map_or(&[], |branch| &branch.fields)
            }
        }
    }

    /// Appends a value. `symbol` appends a symbol that lies within a record or a branch.
    pub fn write(self, value: &Term, kind: ColumnType, symbol: &dyn Fn(&str, &mut String), out: &mut String) {
        match (value, kind, value.functor()) {
            (Term::Integer(integer), ColumnType::Word(word), _) => {
                out.push_str(itoa::Buffer::new().format(word.widen(*integer)))
            }
            (Term::Float(float), ..) => {
                out.push_str(&general(*float, if kind == ColumnType::Word(Word::F32) { 9 } else { 17 }))
            }
            (_, ColumnType::Structure(structure), Some((name, arguments))) => {
                let (start, end) = if name == RECORD {
                    ("[", "]")
                } else if arguments.is_empty() {
                    ("", "")
                } else {
                    ("(", ")")
                };
                out.extend([if name == RECORD { "" } else { name }, start]);
                for (at, (argument, field)) in arguments.iter().zip(self.fields(structure, name)).enumerate() {
                    out.push_str(if at > 0 { ", " } else { "" });
                    deeper(|| self.write(argument, field.kind, symbol, out));
                }
                out.push_str(end);
            }
            (Term::Atom(text), ..) => symbol(text, out),
            _ => out.push_str(&value.to_string()),
        }
    }

    /// The value of a whole cell.
    pub fn read(self, mut text: &str, kind: ColumnType) -> Option<Term> {
        self.value(&mut text, kind, &[]).filter(|_| text.is_empty())
    }

    /// Takes a value off the start of `text`. One that has no brackets or quotes of its own runs to one of the `stops`.
    fn value(self, text: &mut &str, kind: ColumnType, stops: &[char]) -> Option<Term> {
        let eat = |text: &mut &str, mark: &str| text.trim_start().strip_prefix(mark).map(|rest| *text = rest);
        let fields = |text: &mut &str, fields: &[Column], close: char| {
            let field = |(at, field): (usize, &Column)| {
                eat(text, if at == 0 { "" } else { "," }).and_then(|()| eat(text, ""))?;
                deeper(|| self.value(text, field.kind, &[',', close]))
            };
            let values = fields.iter().enumerate().map(field).collect::<Option<Vec<Term>>>()?;
            eat(text, close.encode_utf8(&mut [0; 4])).map(|()| values)
        };
        let ColumnType::Structure(structure) = kind else {
            if kind == ColumnType::Atom && !stops.is_empty() && text.starts_with('"') {
                let (mut symbol, mut characters) = (String::new(), text[1..].chars());
                while let Some(c) = Some(characters.next()?).filter(|&c| c != '"') {
                    symbol.push(if c == '\\' { characters.next()? } else { c });
                }
                *text = characters.as_str();
                return Some(Term::atom(symbol));
            }
            let (own, rest) = text.split_at(text.find(stops).unwrap_or(text.len()));
            *text = rest;
            return if let ColumnType::Word(word) = kind { word.parse(own.trim()) } else { Some(Term::atom(own)) };
        };
        match &self.0[structure] {
            Structure::Record(_) if eat(text, NIL_RECORD).is_some() => Some(Term::atom(NIL_RECORD)),
            Structure::Record(own) => {
                eat(text, "[").and_then(|()| fields(text, own, ']')).map(|values| Term::compound(RECORD, values))
            }
            Structure::Branches(branches) => {
                eat(text, "$")?;
                let (name, rest) = text
                    .split_at(text.find(|c: char| !(c.is_alphanumeric() || "_?.".contains(c))).unwrap_or(text.len()));
                let branch = branches.iter().find(|branch| *branch.name == *name)?;
                *text = rest;
                let values = if eat(text, "(").is_none() && branch.fields.is_empty() {
                    Vec::new()
                } else {
                    fields(text, &branch.fields, ')')?
                };
                Some(Term::compound(branch_name(name), values))
            }
        }
    }

    /// Appends a cell as Soufflé writes it.
    pub fn cell(self, value: &Term, kind: ColumnType, quoted: bool, bytes: &mut Vec<u8>) {
        if let (Term::Atom(text), ColumnType::Atom, false) = (value, kind, quoted) {
            return bytes.extend_from_slice(&of_text(text));
        }
        let (structured, mut text) = (matches!(kind, ColumnType::Structure(_)), String::new());
        let symbol = |symbol: &str, out: &mut String| match quoted {
            false => out.push_str(symbol),
            true if structured => out.extend(["\"\"", &symbol.replace('"', "\\\"\""), "\"\""]),
            true => out.push_str(&symbol.replace('"', "\"\"")),
        };
        self.write(value, kind, &symbol, &mut text);
        let quote = if quoted && !matches!(kind, ColumnType::Word(_)) { "\"" } else { "" };
        [quote.as_bytes(), &of_text(&text), quote.as_bytes()].iter().for_each(|part| bytes.extend_from_slice(part));
    }
}

/// Takes one record off the start of `text`, and gives its cells. Where the separator has a comma, one
/// within square brackets does not count.
#[inline]
pub(super) fn split_record<'t>(
    text: &mut &'t str,
    separator: &str,
    quotes: bool,
    line_end: u8,
    cells: &mut Vec<Cow<'t, str>>,
) {
    if let ([separator], false) = (separator.as_bytes(), quotes || separator == ",") {
        let last = split_line(text, *separator, line_end, |cell| cells.push(cell.into()));
        return cells.push(last.strip_suffix('\r').unwrap_or(last).into());
    }
    let end_of_line = |text: &str| memchr::memchr(line_end, text.as_bytes()).unwrap_or(text.len());
    let (mut end, brackets) = (end_of_line(text), !quotes && separator.contains(','));
    loop {
        let line = text[..end].strip_suffix('\r').unwrap_or(&text[..end]);
        let length = if let Some(inside) = text.strip_prefix('"').filter(|_| quotes) {
            let mut closes = inside.match_indices('"').map(|found| found.0);
            let close = loop {
                match closes.next() {
                    Some(at) if inside[at + 1..].starts_with('"') => drop(closes.next()),
                    close => break close.unwrap_or(inside.len()),
                }
            };
            cells.push(if inside[..close].contains('"') {
                inside[..close].replace("\"\"", "\"").into()
            } else {
                inside[..close].into()
            });
            let length = (close + 2).min(text.len());
            end = length + end_of_line(&text[length..]);
            length
        } else {
            let is_outside = |&at: &usize| line[..at].matches('[').count() <= line[..at].matches(']').count();
            let found = match *separator.as_bytes() {
                [byte] if !brackets => line.bytes().position(|other| other == byte),
                _ => line.match_indices(separator).map(|found| found.0).find(|at| !brackets || is_outside(at)),
            };
            cells.push(line[..found.unwrap_or(line.len())].into());
            found.unwrap_or(line.len())
        };
        if length == end || !text[length..end].starts_with(separator) {
            return *text = text.get(end + 1..).unwrap_or("");
        }
        (*text, end) = (&text[length + separator.len()..], end - length - separator.len());
    }
}
