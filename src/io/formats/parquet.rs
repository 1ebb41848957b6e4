//! Parquet files, by way of Arrow's arrays.

use crate::io::arrow::{self, Columns};
use crate::io::convert::names::Place;
use crate::io::convert::{Converter, Misfit, SAMPLE};
use crate::io::source::{Loaded, Source, unfit_cell};
use crate::io::table::{Out, Table};
use crate::report::error::{Error, Result};
use crate::term::dictionary::Code;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use base64::Engine;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowWriter, ProjectionMask};
use parquet::basic::{Compression, LogicalType};
use parquet::file::properties::WriterProperties;
use rayon::prelude::*;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// How many rows a row group is written with.
const GROUP_ROWS: usize = 1 << 19;

fn damaged(source: &Source<'_>, cause: impl ToString) -> Error {
    source.unreadable(Misfit::new(cause.to_string()))
}

/// Does some decoding. The decoder panics on some damaged pages.
fn guarded<T>(source: &Source<'_>, decode: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(damaged(source, "it is damaged")))
}

/// The value of a key in the footer.
fn footer_value<'m>(metadata: &'m ArrowReaderMetadata, key: &str) -> Option<&'m str> {
    let entries = metadata.metadata().file_metadata().key_value_metadata()?;
    entries.iter().find(|entry| entry.key == key)?.value.as_deref()
}

/// The schema of the frame that the file was written from. Only it tells a duration or a period from an integer, and
/// has the zone of a timestamp.
fn original_schema(metadata: &ArrowReaderMetadata) -> Option<Schema> {
    let bytes = base64::prelude::BASE64_STANDARD.decode(footer_value(metadata, ARROW_SCHEMA_META_KEY)?).ok()?;
    let schema = arrow_ipc::convert::try_schema_from_ipc_buffer(&bytes).ok()?;
    (schema.fields().len() == metadata.schema().fields().len()).then_some(schema)
}

/// What each column means. Its values are decoded as Parquet's own types say.
fn meanings(metadata: &ArrowReaderMetadata) -> Vec<Field> {
    let original = original_schema(metadata);
    let stored = metadata.parquet_schema().root_schema().get_fields();
    let meaning = |(at, decoded): (usize, &Arc<Field>)| {
        let field = original.as_ref().map_or(&**decoded, |schema| schema.field(at)).clone();
        match (stored[at].get_basic_info().logical_type_ref(), decoded.data_type()) {
            (Some(LogicalType::Uuid), _) => arrow::as_uuid(field),
            // Some writers do not mark their text as such.
            (_, DataType::Binary) => field.with_data_type(DataType::Utf8),
            _ => field,
        }
    };
    metadata.schema().fields().iter().enumerate().map(meaning).collect()
}

/// The reading of one file, whose footer has been parsed.
struct Reading<'a> {
    source: &'a Source<'a>,
    metadata: ArrowReaderMetadata,
    fields: Vec<Field>,
    names: Vec<String>,
    /// The positions of the columns that are read, in ascending order.
    wanted: Vec<usize>,
    /// How many records come before the footer's.
    records: usize,
}

/// A row group.
#[derive(Clone, Copy)]
struct Group {
    number: usize,
    rows_before: usize,
}

impl Reading<'_> {
    fn batches(&self, group: usize) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send> {
        // Each thread needs a position in the file of its own.
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.source.file()?, self.metadata.clone());
        let projection = ProjectionMask::roots(self.metadata.parquet_schema(), self.wanted.iter().copied());
        let builder = builder.with_row_groups(vec![group]).with_projection(projection).with_batch_size(arrow::BATCH);
        let mut reader = guarded(self.source, || builder.build().map_err(|cause| damaged(self.source, cause)))?;
        let mut has_ended = false;
        Ok(std::iter::from_fn(move || {
            if has_ended {
                return None;
            }
            let next = || reader.next().transpose().map_err(|cause| damaged(self.source, cause));
            let batch = self.source.alarm.check().and_then(|()| guarded(self.source, next));
            has_ended = batch.is_err();
            batch.transpose()
        }))
    }

    /// Batches with the first [`SAMPLE`] rows.
    fn sample(&self, groups: &[Group]) -> Result<Vec<RecordBatch>> {
        let first_groups = groups.iter().take_while(|group| group.rows_before < SAMPLE);
        let first_batch = |group: &Group| self.batches(group.number).and_then(|mut batches| batches.next().transpose());
        first_groups.map(first_batch).filter_map(Result::transpose).collect()
    }

    fn columns<'b>(&'b self, batch: &'b RecordBatch) -> Columns<'b> {
        Columns::new(&self.fields, self.wanted.iter().copied().zip(batch.columns()))
    }

    fn convert(&self, converter: &Converter<'_>, batch: &RecordBatch, rows_before: usize) -> Result<Vec<Code>> {
        let rows = 0..batch.num_rows().min(self.records.saturating_sub(rows_before));
        let first = self.source.records_before + rows_before as i64 + 1;
        self.columns(batch).convert(converter, rows, first, self.source.interner).map_err(|(row, unfit)| {
            unfit_cell(&self.source.name(), rows_before + row + 1, converter, &self.names, unfit)
        })
    }

    /// One thread at a time decodes a group, and any may convert its batches.
    fn group(&self, converter: &Converter<'_>, group: Group) -> Result<Vec<Vec<Code>>> {
        let convert = |(number, batch): (usize, Result<RecordBatch>)| {
            let rows_before = group.rows_before + number * arrow::BATCH;
            (number, batch.and_then(|batch| self.convert(converter, &batch, rows_before)))
        };
        let mut blocks: Vec<_> = self.batches(group.number)?.enumerate().par_bridge().map(convert).collect();
        blocks.sort_unstable_by_key(|(number, _)| *number);
        blocks.into_iter().map(|(_, block)| block).collect()
    }
}

pub(super) fn read(source: &Source<'_>) -> Result<Loaded> {
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let file = source.file()?;
    let metadata =
        guarded(source, || ArrowReaderMetadata::load(&file, options).map_err(|cause| damaged(source, cause)))?;
    let fields = meanings(&metadata);
    let heading = arrow::heading(&fields, footer_value(&metadata, arrow::PANDAS_KEY));
    let places = source.places(&heading)?;
    let mut wanted: Vec<usize> = places.iter().filter_map(Place::position).collect();
    wanted.sort_unstable();
    wanted.dedup();

    let mut groups = Vec::new();
    let mut rows_before = 0usize;
    for (number, group) in metadata.metadata().row_groups().iter().enumerate().filter(|(_, group)| group.num_rows() > 0)
    {
        groups.push(Group { number, rows_before });
        rows_before = rows_before.saturating_add(usize::try_from(group.num_rows()).unwrap_or(0));
    }
    let records = rows_before.saturating_sub(source.layout.footer.unwrap_or(0));
    let reading = Reading { source, metadata, fields, names: heading.names, wanted, records };

    let mut converter = source.converter(places);
    if converter.columns().any(|(_, kind)| kind.needs_value()) {
        let sample = reading.sample(&groups)?;
        let columns: Vec<_> = sample.iter().map(|batch| (reading.columns(batch), batch.num_rows())).collect();
        arrow::learn(&mut converter, &columns);
    }
    let own: Vec<Group> = source.share.of(groups).collect();
    let outcomes: Vec<Result<_>> = own.into_par_iter().map(|group| reading.group(&converter, group)).collect();
    let blocks = outcomes.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    Ok(Loaded { blocks, records: records as i64, currencies: converter.currencies(), warnings: Vec::new() })
}

pub(super) fn write(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    let listing = table.listing();
    let columns = table.typed_columns(&listing);
    if columns.is_empty() {
        return Err(io::Error::other("a Parquet file needs at least one column"));
    }
    let fields = columns.iter().map(|column| Field::new(&column.name, arrow::data_type(column.kind), false));
    let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let options = ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true);
    let mut writer = ArrowWriter::try_new_with_options(out, schema.clone(), options)?;
    let values =
        Vec::from_iter(columns.iter().zip(&listing.values).map(|(column, all)| arrow::Values::new(all, column.kind)));
    for part in listing.parts(GROUP_ROWS) {
        let arrays: Vec<ArrayRef> =
            values.iter().zip(listing.columns(part)).map(|(values, ranks)| values.array(&ranks)).collect();
        writer.write(&RecordBatch::try_new(schema.clone(), arrays).map_err(io::Error::other)?)?;
        writer.flush()?;
    }
    writer.close()?;
    Ok(None)
}
