//! Arrow's arrays as cells, and values as arrays. Parquet files and Python's frames both go through here.

use super::convert::names::Heading;
use super::convert::{Cell, Converter, Misfit, Moment, SAMPLE, UnfitCell};
use super::table::cell_text;
use crate::program::files::ColumnType;
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use crate::term::{Term, date};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, Date32Array, Float64Array, Int64Array, LargeStringArray};
use arrow_schema::{DataType, Field, TimeUnit};
use jiff::civil::Time;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// How many rows one thread converts at a time.
pub(crate) const BATCH: usize = 1 << 15;

/// The key under which pandas describes a frame.
pub(crate) const PANDAS_KEY: &str = "pandas";
const EXTENSION_KEY: &str = "ARROW:extension:name";
const UUID: &str = "arrow.uuid";

/// The columns of a frame. `pandas` is that library's description of it.
pub(crate) fn heading(fields: &[Field], pandas: Option<&str>) -> Heading {
    let names: Vec<String> = fields.iter().map(|field| field.name().clone()).collect();
    let description: serde_json::Value = pandas.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    let levels = description["index_columns"].as_array().map_or(&[][..], Vec::as_slice);
    let index = (0..names.len()).filter(|&at| levels.iter().any(|level| *level == names[at])).collect();
    Heading { names, index }
}

pub(super) fn as_uuid(field: Field) -> Field {
    field.with_metadata(std::collections::HashMap::from([(EXTENSION_KEY.to_string(), UUID.to_string())]))
}

/// Gives the cell in a row of one array.
type Reader<'a> = Box<dyn Fn(usize) -> Cell<'a> + Sync + 'a>;

fn each<'a, T: ArrowPrimitiveType>(
    array: &'a dyn Array,
    cell: impl Fn(T::Native) -> Cell<'a> + Sync + 'a,
) -> Reader<'a> {
    let values = array.as_primitive::<T>().values();
    Box::new(move |row| cell(values[row]))
}

fn always(cell: Cell<'_>) -> Reader<'_> {
    Box::new(move |_| cell.clone())
}

fn unsupported<'a>(kind: impl std::fmt::Display) -> Reader<'a> {
    always(Cell::unfit(format!("the type {kind} is not supported"), "store it as a number, a date or text"))
}

fn integer<'a>(value: impl Into<i64>) -> Cell<'a> {
    Cell::Integer(value.into())
}

/// A float of 32 bits stands for the number that it prints as: 0.1, and not 0.10000000149011612.
fn single(float: f32) -> f64 {
    float.to_string().parse().unwrap_or(f64::NAN)
}

/// The same for one of 16 bits, which prints as a wider one.
fn half(float: <Float16Type as ArrowPrimitiveType>::Native) -> f64 {
    const MOST_PLACES: usize = 4;
    let wide = float.to_f64();
    let mut shorter = (0..=MOST_PLACES).filter_map(|places| format!("{wide:.places$e}").parse().ok());
    shorter.find(|&short| <Float16Type as ArrowPrimitiveType>::Native::from_f64(short) == float).unwrap_or(wide)
}

fn decimals<T: DecimalType>(array: &dyn Array, precision: u8, scale: i8) -> Reader<'_> {
    each::<T>(array, move |digits| Cell::Digits(T::format_decimal(digits, precision, scale).into()))
}

fn duration(count: i64, unit: TimeUnit) -> SignedDuration {
    match unit {
        TimeUnit::Second => SignedDuration::from_secs(count),
        TimeUnit::Millisecond => SignedDuration::from_millis(count),
        TimeUnit::Microsecond => SignedDuration::from_micros(count),
        TimeUnit::Nanosecond => SignedDuration::from_nanos(count),
    }
}

/// The moment that is so long after the start of 1970, on the clock of its zone.
fn moment(since: SignedDuration, zone: Option<&TimeZone>) -> Cell<'static> {
    let moment = match zone {
        None => {
            jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since).map(|local| Moment { local, offset: None })
        }
        Some(zone) => Timestamp::from_duration(since)
            .map(|instant| Moment { local: zone.to_datetime(instant), offset: Some(zone.to_offset(instant)) }),
    };
    moment.map_or_else(|_| Cell::unfit("it is not within the years 0 to 9999", "store it as text"), Cell::Moment)
}

fn timestamps<'a>(array: &'a dyn Array, unit: TimeUnit, zone: Option<&str>) -> Reader<'a> {
    let parser = jiff::fmt::temporal::DateTimeParser::new();
    let Ok(known) = zone.map(|name| parser.parse_time_zone(name)).transpose() else {
        let cause = format!("its zone, {}, is unknown", zone.unwrap_or_default());
        return always(Cell::unfit(cause, "convert it to a zone such as UTC or Europe/Oslo"));
    };
    let cell = move |count: i64| moment(duration(count, unit), known.as_ref());
    match unit {
        TimeUnit::Second => each::<TimestampSecondType>(array, cell),
        TimeUnit::Millisecond => each::<TimestampMillisecondType>(array, cell),
        TimeUnit::Microsecond => each::<TimestampMicrosecondType>(array, cell),
        TimeUnit::Nanosecond => each::<TimestampNanosecondType>(array, cell),
    }
}

fn time_of_day(count: impl Into<i64>, unit: TimeUnit) -> Cell<'static> {
    match Time::midnight().checked_add(duration(count.into(), unit)) {
        Ok(time) => Cell::Text(time.to_string().into()),
        Err(_) => Cell::unfit("it is no time of day", "store it as text"),
    }
}

fn uuid(bytes: &[u8]) -> Cell<'static> {
    let mut text = String::new();
    for (at, byte) in bytes.iter().enumerate() {
        if matches!(at, 4 | 6 | 8 | 10) {
            text.push('-');
        }
        text.push_str(&format!("{byte:02x}"));
    }
    Cell::Text(text.into())
}

fn text_of_bytes(bytes: &[u8]) -> Cell<'_> {
    let unfit = |_| Cell::Unfit(Box::new(Misfit::new("it is bytes that are not UTF-8").help("store it as text")));
    str::from_utf8(bytes).map_or_else(unfit, |text| Cell::Text(text.into()))
}

/// The reader of lists, where `bounds` gives the range of a row's `elements`.
fn lists<'a>(elements: &'a dyn Array, meaning: &Field, bounds: impl Fn(usize) -> [i64; 2] + Sync + 'a) -> Reader<'a> {
    let element = match plain_type(meaning) {
        DataType::List(inner) | DataType::LargeList(inner) | DataType::FixedSizeList(inner, _) => {
            reader(elements, inner)
        }
        other => return unsupported(other),
    };
    Box::new(move |row| {
        let [start, end] = bounds(row).map(|at| usize::try_from(at).unwrap_or(0));
        Cell::list((start..end).map(&element))
    })
}

/// The type of a field's values, whether or not they are kept in a dictionary.
pub(crate) fn plain_type(field: &Field) -> &DataType {
    let mut kind = field.data_type();
    while let DataType::Dictionary(_, values) = kind {
        kind = values;
    }
    kind
}

/// The reader of an array whose cells are all there. `meaning` is the field that it was made from, which may say more
/// than its own type does.
fn reader_of_values<'a>(array: &'a dyn Array, meaning: &Field) -> Reader<'a> {
    use TimeUnit::*;
    match (array.data_type(), plain_type(meaning), meaning.extension_type_name()) {
        (DataType::Null, ..) => always(Cell::Null),
        (DataType::Dictionary(..), ..) => {
            let coded = array.as_any_dictionary();
            let value = reader(coded.values(), meaning);
            // An array with no values has only nulls, and no keys to be asked for.
            let keys = if coded.values().is_empty() { Vec::new() } else { coded.normalized_keys() };
            Box::new(move |row| value(keys[row]))
        }
        (DataType::FixedSizeBinary(16), _, Some(UUID)) => Box::new(|row| uuid(array.as_fixed_size_binary().value(row))),
        (.., Some(extension)) if extension != "arrow.json" => unsupported(extension),
        (_, DataType::Duration(_) | DataType::Interval(_), _) => always(Cell::duration()),
        (DataType::Boolean, ..) => Box::new(|row| Cell::truth(array.as_boolean().value(row))),
        (DataType::Int8, ..) => each::<Int8Type>(array, integer),
        (DataType::Int16, ..) => each::<Int16Type>(array, integer),
        (DataType::UInt8, ..) => each::<UInt8Type>(array, integer),
        (DataType::UInt16, ..) => each::<UInt16Type>(array, integer),
        (DataType::UInt32, ..) => each::<UInt32Type>(array, integer),
        (DataType::Int32 | DataType::Int64, meant, _) if meant.is_temporal() => {
            unsupported(format!("{meant}, as a bare integer,"))
        }
        (DataType::Int32, ..) => each::<Int32Type>(array, integer),
        (DataType::Int64, ..) => each::<Int64Type>(array, integer),
        (DataType::UInt64, ..) => each::<UInt64Type>(array, |value| {
            value.try_into().map_or_else(|_| Cell::Digits(value.to_string().into()), Cell::Integer)
        }),
        (DataType::Float16, ..) => each::<Float16Type>(array, |float| Cell::Float(half(float))),
        (DataType::Float32, ..) => each::<Float32Type>(array, |float| Cell::Float(single(float))),
        (DataType::Float64, ..) => each::<Float64Type>(array, Cell::Float),
        (&DataType::Decimal32(precision, scale), ..) => decimals::<Decimal32Type>(array, precision, scale),
        (&DataType::Decimal64(precision, scale), ..) => decimals::<Decimal64Type>(array, precision, scale),
        (&DataType::Decimal128(precision, scale), ..) => decimals::<Decimal128Type>(array, precision, scale),
        (&DataType::Decimal256(precision, scale), ..) => decimals::<Decimal256Type>(array, precision, scale),
        (DataType::Date32, ..) => {
            each::<Date32Type>(array, |days| moment(SignedDuration::from_hours(24 * i64::from(days)), None))
        }
        (DataType::Date64, ..) => each::<Date64Type>(array, |count| moment(duration(count, Millisecond), None)),
        (DataType::Timestamp(unit, _), DataType::Timestamp(_, zone), _) | (DataType::Timestamp(unit, zone), ..) => {
            timestamps(array, *unit, zone.as_deref())
        }
        (DataType::Time32(Second), ..) => each::<Time32SecondType>(array, |count| time_of_day(count, Second)),
        (DataType::Time32(_), ..) => each::<Time32MillisecondType>(array, |count| time_of_day(count, Millisecond)),
        (DataType::Time64(Microsecond), ..) => {
            each::<Time64MicrosecondType>(array, |count| time_of_day(count, Microsecond))
        }
        (DataType::Time64(_), ..) => each::<Time64NanosecondType>(array, |count| time_of_day(count, Nanosecond)),
        (DataType::Utf8, ..) => {
            let texts = array.as_string::<i32>();
            Box::new(|row| Cell::Text(texts.value(row).into()))
        }
        (DataType::LargeUtf8, ..) => {
            let texts = array.as_string::<i64>();
            Box::new(|row| Cell::Text(texts.value(row).into()))
        }
        (DataType::Utf8View, ..) => {
            let texts = array.as_string_view();
            Box::new(|row| Cell::Text(texts.value(row).into()))
        }
        (DataType::Binary, DataType::Utf8, _) => {
            let texts = array.as_binary::<i32>();
            Box::new(|row| text_of_bytes(texts.value(row)))
        }
        (DataType::List(_), ..) => {
            let all = array.as_list::<i32>();
            lists(all.values(), meaning, |row| [row, row + 1].map(|at| all.value_offsets()[at].into()))
        }
        (DataType::LargeList(_), ..) => {
            let all = array.as_list::<i64>();
            lists(all.values(), meaning, |row| [row, row + 1].map(|at| all.value_offsets()[at]))
        }
        (&DataType::FixedSizeList(_, size), ..) => lists(array.as_fixed_size_list().values(), meaning, move |row| {
            [row, row + 1].map(|at| at as i64 * i64::from(size))
        }),
        (other, ..) => unsupported(other),
    }
}

fn reader<'a>(array: &'a dyn Array, meaning: &Field) -> Reader<'a> {
    let value = reader_of_values(array, meaning);
    match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => Box::new(move |row| if nulls.is_null(row) { Cell::Null } else { value(row) }),
        None => value,
    }
}

/// The cells of some rows, by their columns' positions.
pub(crate) struct Columns<'a>(Vec<Reader<'a>>);

impl<'a> Columns<'a> {
    /// `arrays` are those of the `fields` that are read, each with its position.
    pub fn new(fields: &[Field], arrays: impl Iterator<Item = (usize, &'a ArrayRef)>) -> Columns<'a> {
        let mut readers: Vec<Reader<'a>> = fields.iter().map(|_| -> Reader<'a> { Box::new(|_| Cell::Null) }).collect();
        for (position, array) in arrays {
            readers[position] = reader(array, &fields[position]);
        }
        Columns(readers)
    }

    /// The provisional codes of some rows, of which row 0 is the record number `first`. A fault comes with its row.
    pub fn convert(
        &self,
        converter: &Converter<'_>,
        rows: Range<usize>,
        first: i64,
        interner: &Interner,
    ) -> Result<Vec<Code>, (usize, UnfitCell)> {
        let mut cells = Cells::with_capacity(rows.len() * converter.columns().count());
        for row in rows {
            let added = converter.add(|position| self.0[position](row), first + row as i64, &mut cells);
            added.map_err(|unfit| (row, unfit))?;
        }
        Ok(cells.finish(interner))
    }
}

/// Shows a converter the first rows of a source. Each of its first `batches` comes with its number of rows.
pub(crate) fn learn(converter: &mut Converter<'_>, batches: &[(Columns<'_>, usize)]) {
    converter.learn(|position| {
        batches.iter().flat_map(|(columns, length)| (0..*length).map(&columns.0[position])).take(SAMPLE).collect()
    });
}

/// The type of the array that a column is written as.
pub(crate) fn data_type(kind: ColumnType) -> DataType {
    Values::new(&[], kind).array(&[]).data_type().clone()
}

/// The different values of a column, as an array holds them. Any but a number or a date is text.
pub(crate) enum Values<'a> {
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Days(Vec<i32>),
    Texts(Vec<Cow<'a, str>>),
}

impl<'a> Values<'a> {
    /// `kind` is [one that holds them all](super::table::TypedColumn).
    pub fn new(values: &'a [Term], kind: ColumnType) -> Values<'a> {
        let days = |value: &Term| date::days(value).and_then(|days| days.try_into().ok()).unwrap_or(0);
        match kind {
            ColumnType::Integer => {
                Values::Integers(values.iter().map(|value| value.clone().try_into().unwrap_or(0)).collect())
            }
            ColumnType::Float => Values::Floats(values.iter().map(crate::term::arithmetic::as_float).collect()),
            ColumnType::Date => Values::Days(values.iter().map(days).collect()),
            _ => Values::Texts(values.iter().map(|value| cell_text(value, kind)).collect()),
        }
    }

    /// The array in which each row has the value of its rank.
    pub fn array(&self, ranks: &[u32]) -> ArrayRef {
        let positions = ranks.iter().map(|&rank| rank as usize);
        match self {
            Values::Integers(values) => Arc::new(Int64Array::from_iter_values(positions.map(|at| values[at]))),
            Values::Floats(values) => Arc::new(Float64Array::from_iter_values(positions.map(|at| values[at]))),
            Values::Days(values) => Arc::new(Date32Array::from_iter_values(positions.map(|at| values[at]))),
            Values::Texts(values) => Arc::new(LargeStringArray::from_iter_values(positions.map(|at| &values[at]))),
        }
    }
}
