//! Parquet files. Columns are found by name, and an untyped one has the type that the file gives it.

use super::cell::{self, Style};
use super::load::Share;
use super::shape::normalised;
use super::souffle::Forms;
use crate::program::Procedure;
use crate::program::admission::admitted;
use crate::program::files::{ColumnType, Layout, Missing};
use crate::report::error::{Error, ErrorKind, Result};
use crate::store::Listing;
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use crate::term::{Term, date};
use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int32Type, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::record::Field;
use parquet::schema::types::Type;
use rayon::prelude::*;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

const GROUP_ROWS: usize = 1 << 19;

/// A decimal is an integer if it has no places, and otherwise the nearest float.
fn decimal(bytes: &[u8], scale: i32) -> Option<Term> {
    let sign = -i128::from(bytes.first()? >> 7);
    let digits = bytes.iter().try_fold(sign, |sum, &byte| sum.checked_mul(256)?.checked_add(byte.into()))?;
    if scale == 0 {
        digits.try_into().ok().map(Term::Integer)
    } else {
        format!("{digits}e{}", -scale).parse().ok().map(Term::Float)
    }
}

/// The value of a field that is not null. A moment has one only as the `date` that it falls on, in UTC.
fn value(field: &Field, kind: ColumnType) -> Option<Term> {
    let integer = |value: i64| Some(Term::Integer(value));
    match *field {
        Field::Bool(truth) => Some(Term::atom(truth.to_string())),
        Field::Byte(value) => integer(value.into()),
        Field::Short(value) => integer(value.into()),
        Field::Int(value) => integer(value.into()),
        Field::Long(value) => integer(value),
        Field::UByte(value) => integer(value.into()),
        Field::UShort(value) => integer(value.into()),
        Field::UInt(value) => integer(value.into()),
        Field::ULong(value) => integer(value.try_into().ok()?),
        Field::Float(value) => value.to_string().parse().ok().map(Term::Float),
        Field::Double(value) => Some(Term::Float(value)),
        Field::Decimal(ref value) => decimal(value.data(), value.scale()),
        Field::Str(ref text) => Some(Term::atom(&**text)),
        Field::Bytes(ref bytes) => str::from_utf8(bytes.data()).ok().map(Term::atom),
        Field::Date(days) => date::from_days(days.into()),
        Field::TimestampMillis(time) if kind == ColumnType::Date => date::from_days(time.div_euclid(86_400_000)),
        Field::TimestampMicros(time) if kind == ColumnType::Date => date::from_days(time.div_euclid(86_400_000_000)),
        _ => None,
    }
}

/// The value in a column of a declared type. Text is read as a cell of a CSV file would be.
fn typed(value: Term, kind: ColumnType, layout: &Layout) -> std::result::Result<Term, String> {
    match (&value, kind) {
        (_, ColumnType::Any) => Ok(value),
        (Term::Integer(_) | Term::Float(_), ColumnType::Atom | ColumnType::String) => {
            typed(Term::atom(value.to_string()), kind, layout)
        }
        (Term::Atom(text), _) if kind != ColumnType::Atom => {
            cell::typed(text, kind, &Style::of(layout), Forms(&[])).map_err(|misfit| misfit.cause)
        }
        _ => {
            admitted(&value, kind, &[]).ok_or_else(|| format!("`{value}` is not of the column's type, {}", kind.name()))
        }
    }
}

/// For each of a procedure's columns, the file's field. One of the type `row` has none.
fn places(
    fields: &[Arc<Type>],
    procedure: &Procedure,
    layout: &Layout,
) -> std::result::Result<Vec<Option<usize>>, String> {
    let is_read = |at: &usize| procedure.columns.get(*at).is_none_or(|column| column.kind != ColumnType::Row);
    let (width, names) =
        ((0..procedure.arity).filter(is_read).count(), || Vec::from_iter(fields.iter().map(|it| it.name())).join(", "));
    let place = |at: usize| match procedure.columns.get(at).filter(|_| layout.header != Some(false)) {
        None if fields.len() == width => Ok((0..at).filter(is_read).count()),
        None => Err(format!("it has {} columns, where {procedure} has {width}: {}", fields.len(), names())),
        Some(column) => {
            let matching =
                |same: &dyn Fn(&str) -> bool| Vec::from_iter((0..fields.len()).filter(|&at| same(fields[at].name())));
            let exact = Some(matching(&|name| *name == *column.name)).filter(|exact| !exact.is_empty());
            match exact.unwrap_or_else(|| matching(&|name| normalised(name) == normalised(&column.name)))[..] {
                [place] => Ok(place),
                _ => Err(format!(
                    "it has no one column `{}`, which {procedure} needs: its columns are {}",
                    column.name,
                    names()
                )),
            }
        }
    };
    (0..procedure.arity).map(|at| is_read(&at).then(|| place(at)).transpose()).collect()
}

/// The rows, in provisional codes. A column of the type `row` counts on from `number`.
pub(super) fn read(
    path: &Path,
    procedure: &Procedure,
    layout: &Layout,
    (interner, share): (&Interner, Share),
    number: &mut i64,
) -> Result<Vec<Vec<Code>>> {
    let fault = |cause: String| Error::new(ErrorKind::Data, format!("cannot read {}: {cause}", path.display()));
    let damaged = |cause: ParquetError| fault(cause.to_string());
    let open = || {
        let file = std::fs::File::open(path).map_err(|cause| Error::file("read", path.display(), &cause))?;
        SerializedFileReader::new(file).map_err(damaged)
    };
    let reader = open()?;
    let (schema, groups) = (reader.metadata().file_metadata().schema(), reader.metadata().row_groups());
    let (fields, places) = (schema.get_fields(), places(schema.get_fields(), procedure, layout).map_err(fault)?);
    let wanted: Vec<usize> = (0..fields.len()).filter(|&at| places.contains(&Some(at))).collect();
    let is_nested = |field: &Type| field.is_group() || field.get_basic_info().repetition() == Repetition::REPEATED;
    if let Some(&at) = wanted.iter().find(|&&at| is_nested(&fields[at])) {
        return Err(fault(format!("the column `{}` holds lists or structures", fields[at].name())));
    }
    let chosen = wanted.iter().map(|&at| fields[at].clone()).collect();
    let projection = Type::group_type_builder(schema.name()).with_fields(chosen).build().map_err(damaged)?;
    let first = std::mem::replace(number, *number + reader.metadata().file_metadata().num_rows()) + 1;
    let group = |number: usize| {
        let (reader, mut cells, mut row) = (open()?, Cells::with_capacity(0), Vec::new());
        let (group, before) = (
            reader.get_row_group(number).map_err(damaged)?,
            groups[..number].iter().map(|it| it.num_rows()).sum::<i64>(),
        );
        for (record, count) in group.get_row_iter(Some(projection.clone())).map_err(damaged)?.zip(before..) {
            let record = record.map_err(damaged)?.into_columns();
            for (at, place) in places.iter().enumerate() {
                let kind = procedure.columns.get(at).map_or(ColumnType::Any, |column| column.kind);
                let Some((name, field)) = place.map(|place| &record[wanted.partition_point(|&it| it < place)]) else {
                    row.push(Term::Integer(first + count));
                    continue;
                };
                let here = |cause: String| fault(format!("in row {} of the column `{name}`, {cause}", count + 1));
                // The reader passes a moment in nanoseconds on as a bare number.
                let is_moment = matches!(
                    fields[place.unwrap_or(0)].get_basic_info().logical_type_ref(),
                    Some(LogicalType::Timestamp { .. })
                );
                let value = match (field, &layout.missing) {
                    (Field::Null, Missing::Refused) => {
                        return Err(here("there is a null".into()).help(cell::MISSING_HELP));
                    }
                    (Field::Null, Missing::Skipped) => break,
                    (Field::Null, Missing::Filled(value)) => Some(admitted(value, kind, &[]).unwrap_or(value.clone())),
                    (&Field::Long(time), _) if is_moment => {
                        date::from_days(time.div_euclid(86_400_000_000_000)).filter(|_| kind == ColumnType::Date)
                    }
                    _ => value(field, kind).map(|value| typed(value, kind, layout)).transpose().map_err(here)?,
                };
                let help = if is_moment {
                    "the type `date` takes the day of a timestamp"
                } else {
                    "store it as a number, a date or text"
                };
                row.push(
                    value.ok_or_else(|| here("the value is of a type or a size that emden lacks".into()).help(help))?,
                );
            }
            let is_whole = row.len() == places.len();
            row.drain(..)
                .filter(|_| is_whole)
                .chain(places.is_empty().then_some(Term::Integer(0)))
                .for_each(|value| cells.term(value));
        }
        Ok(cells.finish(interner))
    };
    // The reader panics on some damaged pages.
    let guarded = |number| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| group(number)))
            .unwrap_or_else(|_| Err(fault("it is damaged".into())))
    };
    Vec::from_iter(share.of(0..groups.len())).into_par_iter().map(guarded).collect::<Vec<_>>().into_iter().collect()
}

fn put<T: DataType>(
    column: &mut SerializedColumnWriter<'_>,
    values: impl Iterator<Item = T::T>,
) -> parquet::errors::Result<()> {
    column.typed::<T>().write_batch(&Vec::from_iter(values), None, None).map(drop)
}

/// Writes rows under the names and the types of their columns. Any but a number or a date is written as text.
pub(super) fn write(
    listing: &Listing<'_>,
    columns: &[(String, ColumnType)],
    out: &mut (dyn Write + Send),
) -> std::io::Result<()> {
    let field = |(name, kind): &(String, ColumnType)| {
        let (physical, logical) = match kind {
            ColumnType::Integer => (Physical::INT64, None),
            ColumnType::Float => (Physical::DOUBLE, None),
            ColumnType::Date => (Physical::INT32, Some(LogicalType::Date)),
            _ => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        };
        Type::primitive_type_builder(name, physical)
            .with_repetition(Repetition::REQUIRED)
            .with_logical_type(logical)
            .build()
            .map(Arc::new)
    };
    if columns.is_empty() {
        return Err(std::io::Error::other("a Parquet file needs at least one column"));
    }
    let schema = Type::group_type_builder("schema")
        .with_fields(columns.iter().map(field).collect::<std::result::Result<_, _>>()?)
        .build()?;
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut writer = SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?;
    for part in listing.parts(GROUP_ROWS) {
        let mut group = writer.next_row_group()?;
        for ((ranks, values), &(_, kind)) in listing.columns(part).iter().zip(&listing.values).zip(columns) {
            let Some(mut column) = group.next_column()? else { break };
            let values = ranks.iter().map(|&rank| &values[rank as usize]);
            match kind {
                ColumnType::Integer => {
                    put::<Int64Type>(&mut column, values.filter_map(|it| it.clone().try_into().ok()))
                }
                ColumnType::Float => put::<DoubleType>(&mut column, values.map(crate::term::arithmetic::as_float)),
                ColumnType::Date => {
                    put::<Int32Type>(&mut column, values.filter_map(|it| date::days(it)?.try_into().ok()))
                }
                _ => put::<ByteArrayType>(
                    &mut column,
                    values.map(|it| ByteArray::from(&*super::export::cell_text(it, kind))),
                ),
            }?;
            column.close()?;
        }
        group.close()?;
    }
    Ok(writer.close().map(drop)?)
}
