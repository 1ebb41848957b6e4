//! Giving a task its facts: frames, and rows of Python's values.

use super::frames::Frame;
use super::task::Task;
use super::values::Seen;
use super::work::{exception, guarded};
use crate::control::heed::heed;
use crate::io::convert::names::{self, Heading, Place};
use crate::io::convert::{Cell, Converter, Misfit, SAMPLE, UnfitCell};
use crate::program::files::{Column, ColumnType};
use crate::program::{Procedure, ProcedureId, Program};
use crate::report::error::{Error, Result};
use crate::term::Term;
use crate::term::cells::coded;
use crate::term::interner::Interner;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList, PyTuple};
use std::sync::Arc;

/// How many rows are coded between two looks at the limits.
const BLOCK: usize = 1 << 15;

/// The error for a cell. Rows and columns count from 0, as they do in Python.
fn unfit_cell(
    procedure: &Procedure,
    names: &[String],
    converter: &Converter<'_>,
    row: usize,
    unfit: UnfitCell,
) -> Error {
    let column = converter.column_name(&unfit, names, 0);
    unfit.misfit.within(format!("{}, column {column}, row {row}", procedure.name)).into()
}

/// The fault of giving a procedure so many columns, which may have these `names`.
fn mismatch(procedure: &Procedure, count: usize, names: &[String]) -> Misfit {
    let list = |names: Vec<&str>| if names.is_empty() { String::new() } else { format!(" ({})", names.join(", ")) };
    let given = list(names.iter().map(String::as_str).collect());
    let wanted = list(procedure.columns.iter().map(|column| &*column.name).collect());
    let misfit = Misfit::new(format!("{count} columns{given} do not fit {procedure}{wanted}"));
    misfit.help("give each declared column by its name, or just as many in their order")
}

/// The places of a procedure's columns in a frame: by name if it has them all, and otherwise in order, unless a name
/// that it does have is then in the wrong place.
fn places(procedure: &Procedure, heading: &Heading) -> Result<Vec<Place>> {
    let names = &heading.names;
    if !procedure.columns.is_empty() && names::count_found(procedure, names) == names::width(procedure) {
        let within = format!("in the frame for {}", procedure.name);
        return names::by_name(procedure, names, &[]).map_err(|misfit| misfit.within(within).into());
    }
    let is_in_place = |(column, place): (&Column, &Place)| {
        let found = names::matching(names, &column.name);
        place.position().is_none_or(|position| found.is_empty() || found.contains(&position))
    };
    let in_order =
        heading.in_order(procedure).ok().filter(|places| procedure.columns.iter().zip(places).all(is_in_place));
    in_order.ok_or_else(|| mismatch(procedure, names.len(), names).into())
}

fn give_frame(task: &mut Task, name: &str, frame: Frame) -> Result<()> {
    let id = task.procedure(name, Some(frame.heading.names.len() - frame.heading.index.len()))?;
    let places = places(&task.program.procedures[id], &frame.heading)?;
    let kinds = places.iter().map(|place| place.position().map_or(ColumnType::Any, |at| frame.kind(at))).collect();
    let layout = task.layout(id);
    let supplier = move |program: &Program, id: ProcedureId, interner: &Interner| {
        let procedure = &program.procedures[id];
        let converter = Converter::new(program, procedure, &layout, places.clone()).with_literal_text();
        frame.convert(converter, interner, |converter, row, unfit| {
            unfit_cell(procedure, &frame.heading.names, converter, row, unfit)
        })
    };
    task.supply(id, kinds, Arc::new(supplier))
}

/// The values of a row, which may be a single one.
fn values<'py>(row: &Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let is_array = || PyResult::Ok(row.get_type().name()? == "ndarray");
    if row.is_instance_of::<PyTuple>() || row.is_instance_of::<PyList>() || is_array()? {
        return row.try_iter()?.collect();
    }
    Ok(vec![row.clone()])
}

/// Rows of Python's values on their way to a procedure.
struct Rows<'a> {
    task: &'a Task,
    id: ProcedureId,
    /// Those of the values in a row, if they have any.
    names: Vec<String>,
    places: Vec<Place>,
    /// By position in a row.
    seen: Vec<Seen>,
}

impl<'a> Rows<'a> {
    fn new(task: &'a Task, id: ProcedureId, names: Vec<String>) -> Result<Rows<'a>> {
        let procedure = &task.program.procedures[id];
        let (width, places) = match names.len() {
            0 => (names::width(procedure), names::in_order(procedure, 0..)),
            count => (count, places(procedure, &Heading::new(names.clone()))?),
        };
        Ok(Rows { task, id, names, places, seen: vec![Seen::default(); width] })
    }

    fn procedure(&self) -> &'a Procedure {
        &self.task.program.procedures[self.id]
    }

    fn record(&mut self, number: usize, values: &[Bound<'_, PyAny>]) -> Result<Vec<Cell<'static>>> {
        if values.len() != self.seen.len() {
            let misfit = mismatch(self.procedure(), values.len(), &self.names);
            return Err(misfit.within(format!("{}, row {number}", self.procedure().name)).into());
        }
        Ok(values.iter().zip(&mut self.seen).map(|(value, seen)| self.task.context.cell(value, seen)).collect())
    }

    /// The rows of some records, of which the first has this number.
    fn convert(&self, first: usize, records: Vec<Vec<Cell<'static>>>) -> Result<Vec<Vec<Term>>> {
        let layout = self.task.layout(self.id);
        let mut converter =
            Converter::new(&self.task.program, self.procedure(), &layout, self.places.clone()).with_literal_text();
        converter.learn(|position| records.iter().take(SAMPLE).map(|cells| cells[position].borrowed()).collect());
        let mut rows = Vec::with_capacity(records.len());
        for (cells, number) in records.into_iter().zip(first..) {
            let row = converter.row(|position| cells[position].borrowed(), number as i64 + 1);
            rows.extend(row.map_err(|unfit| unfit_cell(self.procedure(), &self.names, &converter, number, unfit))?);
        }
        Ok(rows)
    }

    /// What each of the procedure's columns has been seen to hold.
    fn kinds(&self) -> Vec<ColumnType> {
        self.places.iter().map(|place| place.position().map_or(ColumnType::Any, |at| self.seen[at].kind())).collect()
    }
}

fn give_rows(task: &mut Task, name: &str, names: Vec<String>, given: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = given.py();
    let fault = |error: Error| exception(py, &error);
    let mut given = given.try_iter()?.map(|row| values(&row?)).peekable();
    let width = given.peek().and_then(|first| first.as_ref().ok()).map(Vec::len);
    let id = task.procedure(name, width).map_err(fault)?;
    let mut rows = Rows::new(task, id, names).map_err(fault)?;
    let mut records = Vec::new();
    for (number, values) in given.enumerate() {
        py.check_signals()?;
        records.push(rows.record(number, &values?).map_err(fault)?);
    }
    let (terms, kinds) = (rows.convert(0, records).map_err(fault)?, rows.kinds());
    let supplier = move |_: &Program, _: ProcedureId, interner: &Interner| {
        terms.chunks(BLOCK).map(|block| heed().map(|()| coded(block, interner))).collect()
    };
    task.supply(id, kinds, Arc::new(supplier)).map_err(fault)
}

/// Gives the relation of this name its `content`: a capsule, or some rows whose values may have `names`.
pub(super) fn give(task: &mut Task, name: &str, names: Vec<String>, content: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = content.py();
    let Ok(capsule) = content.cast::<PyCapsule>() else { return give_rows(task, name, names, content) };
    let stream = Frame::stream(capsule)?;
    let frame = py.detach(|| guarded(|| Frame::read(name, stream)));
    frame.and_then(|frame| give_frame(task, name, frame)).map_err(|error| exception(py, &error))
}

/// The terms of the row of this number for the relation of this name, with its procedure, unless the row is left out.
pub(super) fn one_row(
    task: &Task,
    name: &str,
    number: usize,
    row: &Bound<'_, PyAny>,
) -> PyResult<Option<(ProcedureId, Vec<Term>)>> {
    let values = values(row)?;
    let convert = || {
        let id = task.procedure(name, Some(values.len()))?;
        let mut rows = Rows::new(task, id, Vec::new())?;
        let record = rows.record(number, &values)?;
        Ok(rows.convert(number, vec![record])?.pop().map(|terms| (id, terms)))
    };
    convert().map_err(|error| exception(row.py(), &error))
}
