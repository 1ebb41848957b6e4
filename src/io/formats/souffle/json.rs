//! Soufflé's JSON: an array of rows, each an array or an object, with records nested in the same way.

use crate::io::convert::forms::{Forms, Symbols, general};
use crate::io::convert::{Cell, Misfit, names};
use crate::io::formats::json::{Document, Rows};
use crate::io::source::{Loaded, Source, unfit_cell};
use crate::io::table::{Out, Table};
use crate::program::files::{Column, ColumnType, Format, NIL_RECORD, RECORD, Structure};
use crate::report::error::{Error, Result};
use crate::term::cells::Cells;
use crate::term::{Term, deeper};
use serde_json::Value;
use std::io::{self, Write};

/// How many digits Soufflé gives a float in JSON.
const DIGITS: usize = 6;

/// The values that a row or a record has for these columns, if it has them all.
fn members<'v>(row: &'v Value, columns: &[Column]) -> Option<Vec<&'v Value>> {
    match row {
        Value::Array(values) => (values.len() == columns.len()).then(|| values.iter().collect()),
        _ => columns.iter().map(|column| row.get(&*column.name)).collect(),
    }
}

fn term(forms: Forms<'_>, value: &Value, kind: ColumnType) -> Option<Term> {
    match (value, kind) {
        (Value::Number(number), ColumnType::Word(word)) => match number.as_i64().map(i32::try_from) {
            // Soufflé writes an unsigned value as the `int` with its low bits.
            Some(Ok(bits)) if word.is_unsigned() => Some(Term::Integer(word.wrap(bits.into()))),
            _ => word.parse(&number.to_string()),
        },
        (Value::String(text), _) => forms.read(text, kind),
        (_, ColumnType::Structure(structure)) => match &forms.0[structure] {
            Structure::Record(_) if value.is_null() => Some(Term::atom(NIL_RECORD)),
            Structure::Record(fields) => {
                let values = members(value, fields)?.into_iter().zip(fields);
                let values: Option<Vec<Term>> = values.map(|(value, field)| term(forms, value, field.kind)).collect();
                Some(Term::compound(RECORD, values?))
            }
            Structure::Branches(_) => None,
        },
        _ => None,
    }
}

fn cell(forms: Forms<'_>, value: &Value, kind: ColumnType) -> Cell<'static> {
    if let Value::String(text) = value {
        return Cell::Text(text.clone().into());
    }
    let unfit = || Cell::Unfit(Box::new(Misfit::of(&value.to_string(), "does not fit the attribute's type")));
    term(forms, value, kind).map_or_else(unfit, Cell::Term)
}

pub(in crate::io) fn read(source: &Source<'_>) -> Result<Loaded> {
    let (name, columns) = (source.name(), &source.procedure.columns);
    let forms = Forms(&source.program.conventions.structures);
    let converter = source.converter(names::in_order(source.procedure, 0..));
    let document = Document::read(source)?;
    let rows = Rows::of_array(&document)?;
    let blocks = rows.convert(source, |row, text, cells: &mut Cells<'_>| {
        let value: Value = serde_json::from_str(text).map_err(|cause| document.malformed(text, &cause))?;
        let Some(values) = members(&value, columns) else {
            let misfit = Misfit::of(text, "does not fit the relation's attributes");
            return Err(misfit.within(format!("row {row} of {name}")).into());
        };
        let added = converter.add(|position| cell(forms, values[position], columns[position].kind), 0, cells);
        added.map_err(|unfit| unfit_cell(&name, row, &converter, &[], unfit))
    })?;
    Ok(Loaded { blocks, ..Loaded::default() })
}

struct Writer<'a> {
    forms: Forms<'a>,
    /// Whether rows and records are objects, and not arrays.
    objects: bool,
    text: String,
}

impl Writer<'_> {
    fn row(&mut self, values: &[Term], columns: &[Column]) {
        self.text.push(if self.objects { '{' } else { '[' });
        for (at, (value, column)) in values.iter().zip(columns).enumerate() {
            if at > 0 {
                self.text.push_str(", ");
            }
            if self.objects {
                self.text.push_str(&format!("{}: ", Value::from(&*column.name)));
            }
            self.value(value, column.kind);
        }
        self.text.push(if self.objects { '}' } else { ']' });
    }

    fn value(&mut self, value: &Term, kind: ColumnType) {
        let whole = || self.forms.text(value, kind, Symbols::Guarded);
        let text = match (value, kind, value.functor()) {
            (_, ColumnType::Structure(_), Some((NIL_RECORD, []))) => "null".into(),
            (_, ColumnType::Structure(structure), Some((RECORD, fields))) => {
                return deeper(|| self.row(fields, self.forms.fields(structure, RECORD)));
            }
            (&Term::Float(float), ColumnType::Word(word), _) if float.is_finite() => {
                let short = general(float, DIGITS);
                if word.parse(&short).as_ref() == Some(value) { short } else { whole() }
            }
            (Term::Integer(_), ..) => whole(),
            _ => Value::from(whole()).to_string(),
        };
        self.text.push_str(&text);
    }
}

pub(in crate::io) fn write(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    let objects = table.output.layout.format == Format::SouffleJson { objects: true };
    let mut writer = Writer { forms: table.forms(), objects, text: String::new() };
    let mut out = io::BufWriter::new(out);
    out.write_all(b"[")?;
    for (at, row) in table.listing().into_rows().enumerate() {
        writer.text.clear();
        if at > 0 {
            writer.text.push_str(",\n");
        }
        if table.output.columns.is_empty() {
            writer.text.push_str("null\n");
        } else {
            writer.row(&row, &table.output.columns);
        }
        out.write_all(writer.text.as_bytes())?;
    }
    out.write_all(b"]\n")?;
    out.flush().map(|()| None)
}
