//! Soufflé's text forms of values: words, floats, records and the branches of data types.

use crate::program::files::{Alternative, Column, ColumnType, NIL_RECORD, RECORD, Structure, branch_name};
use crate::term::word::Word;
use crate::term::{Term, deeper};

/// How many digits tell any float of 32 bits, and any of 64, from its neighbours.
const NARROW_DIGITS: usize = 9;
const WIDE_DIGITS: usize = 17;

fn without_last_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}

/// A float with this many significant digits, as C's `%g` writes it.
pub(in crate::io) fn general(float: f64, digits: usize) -> String {
    let scientific = format!("{float:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific.to_lowercase() };
    let exponent: isize = exponent.parse().unwrap_or(0);
    match (digits - 1).checked_add_signed(-exponent).filter(|_| exponent >= -4) {
        Some(decimals) => without_last_zeros(&format!("{float:.decimals$}")).into(),
        None => format!("{}e{exponent:+03}", without_last_zeros(mantissa)),
    }
}

/// How a symbol is written.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) enum Symbols {
    /// As it is, which is Soufflé's way. Within a record, it may not read back.
    Bare,
    /// In quotes if it would not read back from a record without them.
    Guarded,
    /// For a record within a quoted cell of CSV: in quotes, which the cell doubles.
    DoublyQuoted,
}

impl Symbols {
    fn write(self, symbol: &str, out: &mut String) {
        let misleads =
            || symbol.starts_with(|c: char| c == '"' || c.is_whitespace()) || symbol.contains([',', ']', ')']);
        match self {
            Symbols::Guarded if misleads() => {
                out.extend(["\"", &symbol.replace('\\', r"\\").replace('"', "\\\""), "\""])
            }
            Symbols::DoublyQuoted => out.extend(["\"\"", &symbol.replace('"', "\\\"\""), "\"\""]),
            _ => out.push_str(symbol),
        }
    }
}

/// The declared types, by which values are read and written.
#[derive(Clone, Copy)]
pub(in crate::io) struct Forms<'a>(pub &'a [Structure]);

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

    /// The text of a value. `symbols` applies to those within a record or a branch.
    pub fn text(self, value: &Term, kind: ColumnType, symbols: Symbols) -> String {
        let mut text = String::new();
        self.write(value, kind, if kind == ColumnType::Atom { Symbols::Bare } else { symbols }, &mut text);
        text
    }

    fn write(self, value: &Term, kind: ColumnType, symbols: Symbols, out: &mut String) {
        match (value, kind, value.functor()) {
            (Term::Integer(integer), ColumnType::Word(word), _) => {
                out.push_str(itoa::Buffer::new().format(word.widen(*integer)));
            }
            (Term::Float(float), ColumnType::Word(Word::F32), _) => out.push_str(&general(*float, NARROW_DIGITS)),
            (Term::Float(float), ..) => out.push_str(&general(*float, WIDE_DIGITS)),
            (_, ColumnType::Structure(structure), Some((RECORD, arguments))) => {
                out.push('[');
                self.write_fields(arguments, self.fields(structure, RECORD), symbols, out);
                out.push(']');
            }
            (_, ColumnType::Structure(_), Some((name, []))) => out.push_str(name),
            (_, ColumnType::Structure(structure), Some((name, arguments))) => {
                out.extend([name, "("]);
                self.write_fields(arguments, self.fields(structure, name), symbols, out);
                out.push(')');
            }
            (Term::Atom(symbol), ..) => symbols.write(symbol, out),
            _ => out.push_str(&value.to_string()),
        }
    }

    fn write_fields(self, values: &[Term], fields: &[Column], symbols: Symbols, out: &mut String) {
        for (at, (value, field)) in values.iter().zip(fields).enumerate() {
            if at > 0 {
                out.push_str(", ");
            }
            deeper(|| self.write(value, field.kind, symbols, out));
        }
    }

    /// The value of a whole cell.
    pub fn read(self, text: &str, kind: ColumnType) -> Option<Term> {
        let mut parser = Parser { structures: self.0, rest: text };
        let value = parser.value(kind, &[])?;
        parser.rest.is_empty().then_some(value)
    }
}

/// The branch whose name starts a text, and the text after the name.
pub(in crate::io) fn split_branch<'b, 't>(
    branches: &'b [Alternative],
    text: &'t str,
) -> Option<(&'b Alternative, &'t str)> {
    let length = text.find(|c: char| !(c.is_alphanumeric() || "_?.".contains(c))).unwrap_or(text.len());
    let (name, rest) = text.split_at(length);
    Some((branches.iter().find(|branch| *branch.name == *name)?, rest))
}

/// Takes values off the start of a text.
struct Parser<'a> {
    structures: &'a [Structure],
    rest: &'a str,
}

impl Parser<'_> {
    /// Passes over a mark and any spaces before it, if it comes next.
    fn eat(&mut self, mark: &str) -> Option<()> {
        self.rest = self.rest.trim_start().strip_prefix(mark)?;
        Some(())
    }

    /// A value that has no brackets or quotes of its own runs to one of the `stops`.
    fn value(&mut self, kind: ColumnType, stops: &[char]) -> Option<Term> {
        match kind {
            ColumnType::Structure(structure) => match &self.structures[structure] {
                Structure::Record(fields) => self.record(fields),
                Structure::Branches(branches) => self.branch(branches),
            },
            ColumnType::Atom if !stops.is_empty() && self.rest.starts_with('"') => self.quoted_symbol(),
            _ => {
                let (own, rest) = self.rest.split_at(self.rest.find(stops).unwrap_or(self.rest.len()));
                self.rest = rest;
                if let ColumnType::Word(word) = kind { word.parse(own.trim()) } else { Some(Term::atom(own)) }
            }
        }
    }

    fn quoted_symbol(&mut self) -> Option<Term> {
        let mut symbol = String::new();
        let mut characters = self.rest[1..].chars();
        loop {
            match characters.next()? {
                '"' => break,
                '\\' => symbol.push(characters.next()?),
                other => symbol.push(other),
            }
        }
        self.rest = characters.as_str();
        Some(Term::atom(symbol))
    }

    fn record(&mut self, fields: &[Column]) -> Option<Term> {
        if self.eat(NIL_RECORD).is_some() {
            return Some(Term::atom(NIL_RECORD));
        }
        self.eat("[")?;
        Some(Term::compound(RECORD, self.fields(fields, ']')?))
    }

    fn branch(&mut self, branches: &[Alternative]) -> Option<Term> {
        self.eat("$")?;
        let (branch, rest) = split_branch(branches, self.rest)?;
        self.rest = rest;
        let has_parenthesis = self.eat("(").is_some();
        let is_bare = !has_parenthesis && branch.fields.is_empty();
        let values = if is_bare { Vec::new() } else { self.fields(&branch.fields, ')')? };
        Some(Term::compound(branch_name(&branch.name), values))
    }

    /// The values of some fields, and the bracket that closes them.
    fn fields(&mut self, fields: &[Column], close: char) -> Option<Vec<Term>> {
        let mut values = Vec::with_capacity(fields.len());
        for field in fields {
            if !values.is_empty() {
                self.eat(",")?;
            }
            self.rest = self.rest.trim_start();
            values.push(deeper(|| self.value(field.kind, &[',', close]))?);
        }
        self.eat(close.encode_utf8(&mut [0; 4]))?;
        Some(values)
    }
}
