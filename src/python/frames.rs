//! Frames in and out, by Arrow's C stream interface.

use crate::control::heed::heed;
use crate::io::arrow::{self, Columns};
use crate::io::convert::names::{Heading, Place};
use crate::io::convert::{Converter, SAMPLE, UnfitCell};
use crate::program::files::ColumnType;
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::{ArrowError, DataType, Field};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use rayon::prelude::*;

const CAPSULE: &std::ffi::CStr = c"arrow_array_stream";

/// A frame, whose cells stay where its owner has them.
pub(super) struct Frame {
    fields: Vec<Field>,
    pub heading: Heading,
    /// Each has at most [`arrow::BATCH`] rows, and comes with the number of rows before it.
    batches: Vec<(usize, RecordBatch)>,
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
        let schema = reader.schema();
        let fields: Vec<Field> = schema.fields().iter().map(|field| (**field).clone()).collect();
        let heading = arrow::heading(&fields, schema.metadata().get(arrow::PANDAS_KEY).map(String::as_str));
        let (mut batches, mut rows_before) = (Vec::new(), 0);
        for batch in reader {
            let batch = batch.map_err(unread)?;
            for start in (0..batch.num_rows()).step_by(arrow::BATCH) {
                batches.push((rows_before + start, batch.slice(start, arrow::BATCH.min(batch.num_rows() - start))));
            }
            rows_before += batch.num_rows();
        }
        Ok(Frame { fields, heading, batches })
    }

    /// The type of a column, as far as it bears on how its values come back.
    pub fn kind(&self, position: usize) -> ColumnType {
        let is_date = |kind: &DataType| matches!(kind, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..));
        match arrow::plain_type(&self.fields[position]) {
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => ColumnType::Atom,
            DataType::List(element) | DataType::LargeList(element) if is_date(element.data_type()) => ColumnType::Date,
            kind if is_date(kind) => ColumnType::Date,
            _ => ColumnType::Any,
        }
    }

    /// The rows in provisional codes. `fault` makes the error for a cell in the row of some number, from 0.
    pub fn convert(
        &self,
        mut converter: Converter<'_>,
        interner: &Interner,
        fault: impl Fn(&Converter<'_>, usize, UnfitCell) -> Error + Sync,
    ) -> Result<Vec<Vec<Code>>> {
        let wanted: Vec<usize> = converter.columns().map(|(place, _)| place).filter_map(Place::position).collect();
        let columns = |number: usize| {
            let (_, batch) = &self.batches[number];
            (Columns::new(&self.fields, wanted.iter().map(|&at| (at, batch.column(at)))), batch.num_rows())
        };
        let sampled = self.batches.partition_point(|(rows_before, _)| *rows_before < SAMPLE);
        arrow::learn(&mut converter, &Vec::from_iter((0..sampled).map(columns)));
        let block = |(number, &(rows_before, _)): (usize, &(usize, RecordBatch))| {
            heed()?;
            let (columns, length) = columns(number);
            let codes = columns.convert(&converter, 0..length, rows_before as i64 + 1, interner);
            codes.map_err(|(row, unfit)| fault(&converter, rows_before + row, unfit))
        };
        self.batches.par_iter().enumerate().map(block).collect::<Vec<_>>().into_iter().collect()
    }
}

pub(super) fn capsule(py: Python<'_>, batch: RecordBatch) -> PyResult<Bound<'_, PyCapsule>> {
    let schema = batch.schema();
    let stream = FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new([Ok(batch)], schema)));
    PyCapsule::new_with_value(py, stream, CAPSULE)
}
