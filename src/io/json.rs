//! Relations as JSON: an array of rows, each an array or an object.

use super::souffle::{Forms, general};
use crate::io::results::Rows;
use crate::program::files::{Column, ColumnType, NIL_RECORD, RECORD, Structure};
use crate::report::error::{Error, ErrorKind, Place, Result};
use crate::term::{Term, deeper};
use serde_json::Value;
use std::io::{self, Write};

fn values(forms: Forms<'_>, row: &Value, columns: &[Column]) -> Option<Vec<Term>> {
    let cell = |(at, column): (usize, &Column)| match (row.get(at).or_else(|| row.get(&*column.name))?, column.kind) {
        (Value::Number(number), ColumnType::Word(word)) => match number.as_i64().map(i32::try_from) {
            // Soufflé writes an unsigned value as the `int` with its low bits.
            Some(Ok(bits)) if word.is_unsigned() => Some(Term::Integer(word.wrap(bits.into()))),
            _ => word.parse(&number.to_string()),
        },
        (Value::String(text), kind) => forms.read(text, kind),
        (inner, ColumnType::Structure(structure)) => match &forms.0[structure] {
            Structure::Record(_) if inner.is_null() => Some(Term::atom(NIL_RECORD)),
            Structure::Record(fields) => values(forms, inner, fields).map(|fields| Term::compound(RECORD, fields)),
            Structure::Branches(_) => None,
        },
        _ => None,
    };
    row.as_array()
        .is_none_or(|cells| cells.len() == columns.len())
        .then(|| columns.iter().enumerate().map(cell).collect())?
}

pub(super) fn read(
    name: &str,
    mut source: impl io::Read,
    forms: Forms<'_>,
    columns: &[Column],
) -> Result<Vec<Vec<Term>>> {
    let mut bytes = Vec::new();
    source.read_to_end(&mut bytes).map_err(|cause| Error::file("read", name, &cause))?;
    let text = crate::syntax::decoded(&bytes, name)?;
    let rows: Vec<Value> = serde_json::from_str(&text).map_err(|error| {
        let (line, at) =
            (text.lines().nth(error.line().saturating_sub(1)).unwrap_or(""), error.column().saturating_sub(1));
        Error::new(ErrorKind::Data, format!("this is not a JSON array of rows: {error}")).at(Place::in_line(
            name,
            error.line(),
            line,
            at,
            at,
        ))
    })?;
    let misfit = |at: usize, row: &Value| {
        Error::new(
            ErrorKind::Data,
            format!("row {} of {name} does not fit the relation's attributes: {:.200}", at + 1, row.to_string()),
        )
    };
    rows.iter().enumerate().map(|(at, row)| values(forms, row, columns).ok_or_else(|| misfit(at, row))).collect()
}

fn append(forms: Forms<'_>, values: &[Term], columns: &[Column], objects: bool, out: &mut String) {
    out.push(if objects { '{' } else { '[' });
    for (at, (value, column)) in values.iter().zip(columns).enumerate() {
        out.push_str(if at > 0 { ", " } else { "" });
        out.extend(objects.then(|| format!("{}: ", Value::from(&*column.name))));
        let mut text = String::new();
        match (value, column.kind, value.functor()) {
            (_, ColumnType::Structure(_), Some((NIL_RECORD, []))) => out.push_str("null"),
            (_, ColumnType::Structure(structure), Some((RECORD, fields))) => {
                deeper(|| append(forms, fields, forms.fields(structure, RECORD), objects, out))
            }
            // Soufflé's six digits, unless they would lose some of the value.
            (&Term::Float(float), ColumnType::Word(word), _)
                if word.parse(&general(float, 6)).as_ref() == Some(value) && float.is_finite() =>
            {
                out.push_str(&general(float, 6))
            }
            _ => {
                forms.write(value, column.kind, &|symbol, out| out.push_str(symbol), &mut text);
                let is_number =
                    matches!(value, Term::Integer(_)) || matches!(value, Term::Float(float) if float.is_finite());
                out.push_str(&if is_number { text } else { Value::from(text).to_string() });
            }
        }
    }
    out.push(if objects { '}' } else { ']' });
}

pub(super) fn write(
    rows: Rows<'_>,
    forms: Forms<'_>,
    columns: &[Column],
    objects: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (mut out, mut text) = (io::BufWriter::new(out), String::new());
    out.write_all(b"[")?;
    for (at, row) in rows.iter().enumerate() {
        text.replace_range(.., if at > 0 { ",\n" } else { "" });
        if row.is_empty() {
            text.push_str("null\n")
        } else {
            append(forms, &row, columns, objects, &mut text)
        }
        out.write_all(text.as_bytes())?;
    }
    out.write_all(b"]\n").and_then(|()| out.flush())
}
