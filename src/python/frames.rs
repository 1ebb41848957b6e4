//! Frames in and out, by Arrow's C stream interface.

use crate::io::export::cell_text;
use crate::program::admission::admitted;
use crate::program::files::ColumnType;
use crate::program::{Procedure, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use crate::term::{Term, date};
use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, Date32Array, Float64Array, Int64Array, LargeStringArray};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::{ArrowError, DataType, SchemaRef, TimeUnit};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use rayon::prelude::*;
use std::sync::Arc;

const CAPSULE: &std::ffi::CStr = c"arrow_array_stream";
/// How many rows one thread codes at a time.
const BLOCK: usize = 1 << 15;

/// The fault of a cell. Rows count from 0, as they do in Python.
pub(super) fn unfit(procedure: &Procedure, column: &str, row: usize, cause: &str) -> Error {
    Error::new(ErrorKind::Data, format!("{}, column {column}, row {row}: {cause}", procedure.name))
}

/// A value as one of a column's declared type.
pub(super) fn typed(program: &Program, term: Term, kind: ColumnType) -> std::result::Result<Term, String> {
    let misfit = || format!("`{}` is not of the column's type, {}", term.abridged(), kind.name());
    if kind == ColumnType::Any {
        Ok(term)
    } else {
        admitted(&term, kind, &program.conventions.structures).ok_or_else(misfit)
    }
}

enum Value<'a> {
    Integer(i64),
    Text(&'a str),
    Term(Term),
    Unfit(&'static str),
}

impl Value<'_> {
    fn term(self) -> std::result::Result<Term, &'static str> {
        match self {
            Value::Integer(value) => Ok(Term::Integer(value)),
            Value::Text(text) => Ok(Term::atom(text)),
            Value::Term(term) => Ok(term),
            Value::Unfit(cause) => Err(cause),
        }
    }
}

type Reader<'a> = Box<dyn Fn(usize) -> Value<'a> + Sync + 'a>;

fn each<'a, T: ArrowPrimitiveType>(
    array: &'a dyn Array,
    value: impl Fn(T::Native) -> Value<'a> + Sync + 'a,
) -> Reader<'a> {
    let values = array.as_primitive::<T>().values();
    Box::new(move |row| value(values[row]))
}

fn integer<'a>(value: impl TryInto<i64>) -> Value<'a> {
    value.try_into().map_or(Value::Unfit("an integer does not fit in 64 bits"), Value::Integer)
}

/// The date of a moment, which must be the start of a day that has so many `units`.
fn day<'a>(time: i64, units: i64) -> Value<'a> {
    let day = (time % units == 0).then(|| date::from_days(time / units)).flatten();
    day.map_or(Value::Unfit("it is not a date alone, and there is no type for moments"), Value::Term)
}

fn lists<'a>(elements: &'a dyn Array, bounds: impl Fn(usize) -> [i64; 2] + Sync + 'a) -> Option<Reader<'a>> {
    let element = reader(elements)?;
    Some(Box::new(move |row| {
        let [start, end] = bounds(row).map(|at| usize::try_from(at).unwrap_or(0));
        let terms: std::result::Result<Vec<Term>, _> = (start..end).map(|at| element(at).term()).collect();
        terms.map_or_else(Value::Unfit, |terms| Value::Term(Term::list(terms)))
    }))
}

/// What reads the cells of an array, unless its type is not supported.
fn reader(array: &dyn Array) -> Option<Reader<'_>> {
    const SECONDS: i64 = 86_400;
    let value: Reader<'_> = match *array.data_type() {
        DataType::Null => Box::new(|_| Value::Unfit("it is null")),
        DataType::Boolean => Box::new(|row| Value::Text(if array.as_boolean().value(row) { "true" } else { "false" })),
        DataType::Int8 => each::<Int8Type>(array, integer),
        DataType::Int16 => each::<Int16Type>(array, integer),
        DataType::Int32 => each::<Int32Type>(array, integer),
        DataType::Int64 => each::<Int64Type>(array, integer),
        DataType::UInt8 => each::<UInt8Type>(array, integer),
        DataType::UInt16 => each::<UInt16Type>(array, integer),
        DataType::UInt32 => each::<UInt32Type>(array, integer),
        DataType::UInt64 => each::<UInt64Type>(array, integer),
        DataType::Float32 => each::<Float32Type>(array, |value| Value::Term(value.into())),
        DataType::Float64 => each::<Float64Type>(array, |value| Value::Term(value.into())),
        DataType::Decimal128(_, 0) => each::<Decimal128Type>(array, integer),
        DataType::Decimal128(_, scale) => each::<Decimal128Type>(array, move |digits| {
            Value::Term(Term::Float(format!("{digits}e{}", -i32::from(scale)).parse().unwrap_or(f64::NAN)))
        }),
        DataType::Date32 => each::<Date32Type>(array, |days| day(days.into(), 1)),
        DataType::Date64 => each::<Date64Type>(array, |time| day(time, SECONDS * 1000)),
        DataType::Timestamp(TimeUnit::Second, None) => each::<TimestampSecondType>(array, |time| day(time, SECONDS)),
        DataType::Timestamp(TimeUnit::Millisecond, None) => {
            each::<TimestampMillisecondType>(array, |time| day(time, SECONDS * 1000))
        }
        DataType::Timestamp(TimeUnit::Microsecond, None) => {
            each::<TimestampMicrosecondType>(array, |time| day(time, SECONDS * 1_000_000))
        }
        DataType::Timestamp(TimeUnit::Nanosecond, None) => {
            each::<TimestampNanosecondType>(array, |time| day(time, SECONDS * 1_000_000_000))
        }
        DataType::Utf8 => {
            let texts = array.as_string::<i32>();
            Box::new(|row| Value::Text(texts.value(row)))
        }
        DataType::LargeUtf8 => {
            let texts = array.as_string::<i64>();
            Box::new(|row| Value::Text(texts.value(row)))
        }
        DataType::Utf8View => {
            let texts = array.as_string_view();
            Box::new(|row| Value::Text(texts.value(row)))
        }
        DataType::Dictionary(..) => {
            let coded = array.as_any_dictionary();
            let (value, keys) = (reader(coded.values())?, reader(coded.keys())?);
            Box::new(move |row| match keys(row) {
                Value::Integer(key) => value(usize::try_from(key).unwrap_or(0)),
                unfit => unfit,
            })
        }
        DataType::List(_) => {
            let all = array.as_list::<i32>();
            lists(all.values(), |row| [row, row + 1].map(|at| all.value_offsets()[at].into()))?
        }
        DataType::LargeList(_) => {
            let all = array.as_list::<i64>();
            lists(all.values(), |row| [row, row + 1].map(|at| all.value_offsets()[at]))?
        }
        _ => return None,
    };
    Some(match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => Box::new(move |row| if nulls.is_null(row) { Value::Unfit("it is null") } else { value(row) }),
        None => value,
    })
}

/// A frame, whose cells stay where its owner has them.
pub(super) struct Frame {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
}

impl Frame {
    /// Takes the stream out of a capsule.
    #[expect(unsafe_code, reason = "a capsule is a pointer")]
    pub fn stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<FFI_ArrowArrayStream> {
        let pointer = capsule.pointer_checked(Some(CAPSULE))?;
        // SAFETY: by the protocol, a capsule of this name points to a stream, which its consumer may move out.
        Ok(unsafe { FFI_ArrowArrayStream::from_raw(pointer.cast().as_ptr()) })
    }

    pub fn read(name: &str, stream: FFI_ArrowArrayStream) -> Result<Frame> {
        let unread =
            |cause: ArrowError| Error::new(ErrorKind::Data, format!("cannot read the frame for {name}: {cause}"));
        let reader = RecordBatchStreamReader::try_new(stream).map_err(unread)?;
        Ok(Frame { schema: reader.schema(), batches: reader.collect::<std::result::Result<_, _>>().map_err(unread)? })
    }

    pub fn names(&self) -> Vec<String> {
        self.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    /// The type of a column, as far as it bears on how its values come back.
    pub fn kind(&self, column: usize) -> ColumnType {
        let mut kind = self.schema.field(column).data_type();
        while let DataType::Dictionary(_, values) = kind {
            kind = values;
        }
        match kind {
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => ColumnType::Atom,
            DataType::List(field) | DataType::LargeList(field) if field.data_type().is_temporal() => ColumnType::Date,
            _ if kind.is_temporal() => ColumnType::Date,
            _ => ColumnType::Any,
        }
    }

    /// The rows of a procedure whose columns are at these `places`. One with no place is the row's number.
    pub fn coded(
        &self,
        program: &Program,
        id: ProcedureId,
        places: &[Option<usize>],
        interner: &Interner,
    ) -> Result<Vec<Vec<Code>>> {
        let (procedure, mut blocks, mut first) = (&program.procedures[id], Vec::new(), 0);
        for batch in &self.batches {
            let starts = (0..batch.num_rows()).step_by(BLOCK);
            blocks.extend(starts.map(|start| (batch, first, start..batch.num_rows().min(start + BLOCK))));
            first += batch.num_rows();
        }
        let block = |(batch, first, rows): (&RecordBatch, usize, std::ops::Range<usize>)| {
            let fault = |at: usize, row: usize, cause: &str| {
                unfit(procedure, places[at].map_or("row", |place| self.schema.field(place).name()), first + row, cause)
            };
            let column = |(at, place): (usize, &Option<usize>)| {
                let numbers = || -> Reader<'_> { Box::new(move |row| integer(first + row + 1)) };
                let read = place.map(|place| batch.column(place)).map_or(Ok(numbers()), |array| {
                    reader(array).ok_or_else(|| {
                        fault(at, rows.start, &format!("the type {} is not supported", array.data_type()))
                    })
                });
                Ok((read?, procedure.columns.get(at).map_or(ColumnType::Any, |column| column.kind)))
            };
            let columns = places.iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
            let mut cells = Cells::with_capacity(rows.len() * places.len());
            for row in rows.clone() {
                for (at, (read, kind)) in columns.iter().enumerate() {
                    match (read(row), kind) {
                        (Value::Integer(value), ColumnType::Any | ColumnType::Integer) => cells.integer(value),
                        (Value::Text(text), ColumnType::Any | ColumnType::Atom) => cells.atom(text),
                        (value, &kind) => {
                            let term = value.term().map_err(String::from).and_then(|term| typed(program, term, kind));
                            cells.term(term.map_err(|cause| fault(at, row, &cause))?);
                        }
                    }
                }
                places.is_empty().then(|| cells.integer(0));
            }
            Ok(cells.finish(interner))
        };
        blocks.into_par_iter().map(block).collect::<Vec<_>>().into_iter().collect()
    }
}

/// The column of one of the [types of a listing](crate::io::results::Results::typed_columns), in which each row has the
/// value of its rank.
pub(super) fn column(values: &[Term], ranks: &[u32], kind: ColumnType) -> ArrayRef {
    fn of<T: Copy>(values: &[Term], ranks: &[u32], value: impl Fn(&Term) -> T) -> Vec<T> {
        let values = Vec::from_iter(values.iter().map(value));
        ranks.iter().map(|&rank| values[rank as usize]).collect()
    }
    match kind {
        ColumnType::Integer => {
            Arc::new(Int64Array::from(of(values, ranks, |it| it.clone().try_into().unwrap_or(0i64))))
        }
        ColumnType::Float => Arc::new(Float64Array::from(of(values, ranks, crate::term::arithmetic::as_float))),
        ColumnType::Date => Arc::new(Date32Array::from(of(values, ranks, |it| {
            date::days(it).and_then(|days| days.try_into().ok()).unwrap_or(0i32)
        }))),
        _ => {
            let texts = Vec::from_iter(values.iter().map(|value| cell_text(value, kind)));
            Arc::new(LargeStringArray::from_iter_values(ranks.iter().map(|&rank| &texts[rank as usize])))
        }
    }
}

pub(super) fn capsule(py: Python<'_>, batch: RecordBatch) -> PyResult<Bound<'_, PyCapsule>> {
    let schema = batch.schema();
    PyCapsule::new_with_value(
        py,
        FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new([Ok(batch)], schema))),
        CAPSULE,
    )
}
