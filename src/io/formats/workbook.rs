//! Excel's workbooks. An input or an output is one sheet.

use crate::io::convert::names::{self, Place};
use crate::io::convert::numbers::LARGEST_EXACT;
use crate::io::convert::{Cell, Misfit, Moment};
use crate::io::source::{Loaded, Record, Source};
use crate::io::table::{Out, Table, cell_text};
use crate::program::files::{ColumnType, quantity};
use crate::report::error::{Error, Result};
use crate::term::Term;
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use jiff::civil::DateTime;
use rust_xlsxwriter::{DocProperties, ExcelDateTime, Format, Workbook, Worksheet, XlsxError};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

/// The most characters that the name of a sheet may have, and the most columns and rows.
const LONGEST_NAME: usize = 31;
const MOST_COLUMNS: u32 = 1 << 14;
const MOST_ROWS: usize = 1 << 20;
/// A spreadsheet shows 15 digits of a number, and keeps no more once the cell is edited.
const FIRST_INEXACT: u64 = 10u64.pow(15);
/// Spreadsheets count a 29 February 1900, and disagree on the days before.
const FIRST_DATE: &str = "1900-03-01";
/// Wide enough for a date, in characters.
const DATE_WIDTH: u16 = 11;

type Book = Xlsx<BufReader<File>>;

pub(super) fn is_misnamed(source: &Source<'_>) -> bool {
    let mut start = [0; 2];
    source.file().is_ok_and(|mut file| file.read_exact(&mut start).is_ok() && start != *b"PK")
}

fn date_cell(date: &calamine::ExcelDateTime) -> Cell<'static> {
    if date.is_duration() {
        return Cell::duration();
    }
    let (year, month, day, hour, minute, second, millisecond) = date.to_ymd_hms_milli();
    let [month, day, hour, minute, second] = [month, day, hour, minute, second].map(u8::cast_signed);
    let nanosecond = i32::from(millisecond) * 1_000_000;
    let is_time_alone = (0.0..1.0).contains(&date.as_f64());
    let (month, day) = if is_time_alone { (1, 1) } else { (month, day) };
    match DateTime::new(year.cast_signed(), month, day, hour, minute, second, nanosecond) {
        Ok(local) if is_time_alone => Cell::Text(local.time().to_string().into()),
        Ok(local) if date.as_f64() > 0.0 => Cell::Moment(Moment { local, offset: None }),
        _ => Cell::unfit(format!("{} is formatted as a date, and is none", date.as_f64()), "change its format"),
    }
}

fn cell(value: DataRef<'_>) -> Cell<'static> {
    match value {
        DataRef::Empty => Cell::Written("".into()),
        DataRef::Int(integer) => Cell::Integer(integer),
        // A workbook has only one kind of number.
        DataRef::Float(float) => match quantity(float) {
            Term::Integer(integer) if integer.unsigned_abs() <= LARGEST_EXACT => Cell::Integer(integer),
            _ => Cell::Float(float),
        },
        DataRef::String(text) => Cell::Text(text.into()),
        DataRef::SharedString(text) => Cell::Text(text.to_string().into()),
        DataRef::Bool(truth) => Cell::truth(truth),
        DataRef::DateTime(date) => date_cell(&date),
        DataRef::DateTimeIso(text) => Moment::parse(&text).map_or_else(|| Cell::Text(text.into()), Cell::Moment),
        DataRef::DurationIso(_) => Cell::duration(),
        DataRef::Error(error) => Cell::Text(error.to_string().into()),
    }
}

fn is_blank(cell: &Cell<'_>) -> bool {
    cell.text().is_some_and(|text| text.trim().is_empty())
}

/// The cells of a record, as the names of columns.
fn as_names(record: &Record) -> Vec<String> {
    let name = |cell: &Cell<'_>| match cell.clone().untyped() {
        Ok(value) => cell_text(&value, ColumnType::Any).into_owned(),
        Err(_) => String::new(),
    };
    record.cells.iter().map(name).collect()
}

/// The sheet that the options name, or the one that is named after the procedure, or else the first.
fn sheet(source: &Source<'_>, book: &Book, warnings: &mut Vec<Error>) -> Result<String> {
    let all = book.sheet_names();
    let help = "say which with an option such as sheet('Sheet1')";
    let wanted = source.layout.table.as_deref().unwrap_or(&source.procedure.name);
    if let [position] = names::matching(&all, wanted)[..] {
        return Ok(all[position].clone());
    }
    let is_shown =
        |sheet: &&calamine::Sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible;
    let mut shown = book.sheets_metadata().iter().filter(is_shown);
    let Some(first) = shown.next().filter(|_| source.layout.table.is_none()) else {
        let misfit = Misfit::new(format!("there is no sheet `{wanted}`: the sheets are [{}]", all.join(", ")));
        return Err(source.unreadable(misfit.help(help)));
    };
    if shown.next().is_some() {
        let cause =
            format!("{} has the sheets [{}], and only the first is read", source.path.display(), all.join(", "));
        warnings.push(Misfit::new(cause).help(help).into());
    }
    Ok(first.name.clone())
}

/// A cell, and its row and column from 0.
struct Placed {
    row: u32,
    column: u32,
    cell: Cell<'static>,
}

/// Gathers the cells of a sheet, which come row by row, into records.
struct Records<F> {
    next_cell: F,
    /// The first cell of the next record.
    ahead: Option<Placed>,
    has_ended: bool,
}

impl<F: FnMut() -> Result<Option<Placed>>> Records<F> {
    /// The next row that has anything in it.
    fn next(&mut self) -> Result<Option<Record>> {
        let mut record: Option<Record> = None;
        while !self.has_ended {
            let Some(placed) = self.ahead.take().map_or_else(&mut self.next_cell, |placed| Ok(Some(placed)))? else {
                self.has_ended = true;
                break;
            };
            let row = placed.row as usize + 1;
            if record.as_ref().is_some_and(|record| record.row != row) {
                self.ahead = Some(placed);
                break;
            }
            if !is_blank(&placed.cell) || (record.is_some() && placed.cell.text() != Some("")) {
                let cells = &mut record.get_or_insert(Record { row, cells: Vec::new() }).cells;
                cells.resize(cells.len().max(placed.column as usize + 1), Cell::Written("".into()));
                cells[placed.column as usize] = placed.cell;
            }
        }
        Ok(record)
    }
}

/// Where a procedure's columns are in a sheet.
struct Columns {
    names: Vec<String>,
    places: Vec<Place>,
    /// If they are taken in order, the positions outside which a record may have nothing.
    bounds: Option<std::ops::Range<usize>>,
}

/// Finds the header among the `top` records, and takes it and any titles off them.
fn by_name(source: &Source<'_>, table: &str, top: &mut VecDeque<Record>) -> Result<Columns> {
    let candidates = top.iter().map(as_names).enumerate();
    let best = candidates.min_by_key(|(_, names)| std::cmp::Reverse(names::count_found(source.procedure, names)));
    let (position, names) = best.unwrap_or_default();
    let places =
        names::by_name(source.procedure, &names, source.keys).map_err(|misfit| misfit.within(format!("in {table}")))?;
    top.drain(..top.len().min(position + 1));
    Ok(Columns { names, places, bounds: None })
}

/// Takes the columns from the leftmost one that the `top` records use.
fn in_order(source: &Source<'_>, table: &str, top: &mut VecDeque<Record>, warnings: &mut Vec<Error>) -> Columns {
    let first = top.iter().filter_map(|record| record.cells.iter().position(|cell| !is_blank(cell))).min().unwrap_or(0);
    let has_only_text = |record: &Record| record.cells.iter().all(|cell| cell.text().is_some());
    if source.layout.header == Some(true) {
        top.pop_front();
    } else if source.layout.header.is_none() && top.front().is_some_and(has_only_text) && !top.iter().all(has_only_text)
    {
        let misfit = Misfit::new(format!("the first row of {table} is read as a row, but may be a header or a title"));
        warnings
            .push(misfit.help("name the columns in an input directive, or say header(true) or header(false)").into());
    }
    let bounds = first..first + names::width(source.procedure);
    Columns { names: Vec::new(), places: names::in_order(source.procedure, bounds.clone()), bounds: Some(bounds) }
}

pub(super) fn read(source: &Source<'_>) -> Result<Loaded> {
    let damaged = |cause: calamine::XlsxError| source.unreadable(Misfit::new(cause.to_string()));
    let mut book: Book = Xlsx::new(BufReader::new(source.file()?)).map_err(damaged)?;
    let mut warnings = Vec::new();
    let sheet = sheet(source, &book, &mut warnings)?;
    let table = format!("the sheet {sheet} of {}", source.path.display());
    let mut reader = book.worksheet_cells_reader(&sheet).map_err(damaged)?;
    let next_cell = || {
        source.alarm.check()?;
        let Some(found) = reader.next_cell_with_formula().map_err(damaged)? else { return Ok(None) };
        let (row, column) = found.pos;
        if column >= MOST_COLUMNS {
            return Err(source.unreadable(Misfit::new("it is damaged")));
        }
        let cell = match (found.value, found.formula) {
            (DataRef::Empty, Some(_)) => {
                Cell::unfit("its formula has no stored result", "open it in a spreadsheet and save it")
            }
            (value, _) => cell(value),
        };
        Ok(Some(Placed { row, column, cell }))
    };
    let mut records = Records { next_cell, ahead: None, has_ended: false };
    let mut top = VecDeque::new();
    while top.len() < names::HIGHEST_HEADER
        && let Some(record) = records.next()?
    {
        top.push_back(record);
    }
    let Columns { names, places, bounds } = if names::are_used(source.procedure, source.layout) {
        by_name(source, &table, &mut top)?
    } else {
        in_order(source, &table, &mut top, &mut warnings)
    };
    let loaded = source.convert_all(&table, &names, places, || {
        let record = top.pop_front().map_or_else(|| records.next(), |record| Ok(Some(record)))?;
        if let (Some(Record { row, cells }), Some(bounds)) = (&record, &bounds)
            && cells.iter().enumerate().any(|(position, cell)| !bounds.contains(&position) && !is_blank(cell))
        {
            let misfit = Misfit::new(format!("row {row} of {table} has more cells than {} takes", source.procedure));
            return Err(misfit.help("an input directive can name the columns that are wanted").into());
        }
        Ok(record)
    })?;
    Ok(Loaded { warnings, ..loaded })
}

/// The writing of one sheet.
struct Sheet<'a> {
    sheet: &'a mut Worksheet,
    date_format: Format,
}

impl Sheet<'_> {
    /// Text is never written as a formula, and a number that a spreadsheet would round is written as text.
    fn write(&mut self, row: u32, column: u16, value: &Term, kind: ColumnType) -> std::result::Result<(), XlsxError> {
        match value {
            Term::Integer(integer) if integer.unsigned_abs() < FIRST_INEXACT => {
                self.sheet.write_number(row, column, *integer as f64)
            }
            Term::Float(float) if float.is_finite() => self.sheet.write_number(row, column, *float),
            Term::Atom(date) if kind == ColumnType::Date && **date >= *FIRST_DATE => self
                .sheet
                .write_datetime_with_format(row, column, ExcelDateTime::parse_from_str(date)?, &self.date_format),
            _ => self.sheet.write_string(row, column, cell_text(value, kind)),
        }?;
        Ok(())
    }
}

fn sheet_name(table: &Table<'_>) -> String {
    table.output.layout.table.clone().unwrap_or_else(|| table.name().chars().take(LONGEST_NAME).collect())
}

fn add_sheet(book: &mut Workbook, table: &Table<'_>) -> io::Result<()> {
    let failed = |cause: XlsxError| io::Error::other(format!("{}: {cause}", table.procedure()));
    let listing = table.listing();
    if listing.len() + usize::from(table.has_header()) > MOST_ROWS {
        let cause =
            format!("{} has {} rows, and a sheet holds {MOST_ROWS} with its header", table.procedure(), listing.len());
        return Err(io::Error::other(cause));
    }
    let sheet = book.add_worksheet().set_name(sheet_name(table)).map_err(failed)?;
    let mut sheet = Sheet { sheet, date_format: Format::new().set_num_format("yyyy-mm-dd") };
    let mut kinds = Vec::new();
    for (typed, column) in table.typed_columns(&listing).into_iter().zip(0u16..) {
        if typed.kind == ColumnType::Date {
            sheet.sheet.set_column_width(column, DATE_WIDTH).map_err(failed)?;
            kinds.push(ColumnType::Date);
        } else {
            kinds.push(table.type_as_cells(column.into(), &listing.values[usize::from(column)]));
        }
        if table.has_header() {
            sheet.sheet.write_string(0, column, typed.name).map_err(failed)?;
        }
    }
    for (values, row) in listing.into_rows().zip(u32::from(table.has_header())..) {
        table.model.limits.cancellation.check().map_err(io::Error::other)?;
        if values.iter().zip(&kinds).all(|(value, &kind)| {
            matches!(value, Term::Atom(_) | Term::String(_)) && cell_text(value, kind).trim().is_empty()
        }) {
            return Err(io::Error::other(format!(
                "a row of {} has nothing in it, and a sheet cannot show one",
                table.procedure()
            )));
        }
        for ((value, &kind), column) in values.iter().zip(&kinds).zip(0..) {
            sheet.write(row, column, value, kind).map_err(failed)?;
        }
    }
    Ok(())
}

/// Refuses to replace a workbook that has sheets besides the ones that are written.
fn refuse_to_lose_sheets(path: &Path, tables: &[Table<'_>]) -> io::Result<()> {
    let earlier = path.is_file().then(|| calamine::open_workbook::<Book, _>(path).ok()).flatten();
    let written: Vec<String> = tables.iter().map(sheet_name).collect();
    match earlier.iter().flat_map(|book| book.sheet_names()).find(|name| !written.contains(name)) {
        Some(lost) => Err(io::Error::other(format!(
            "its sheet `{lost}` would be lost; write to another file, or delete this one"
        ))),
        None => Ok(()),
    }
}

pub(super) fn write(tables: &[Table<'_>], out: Out<'_>) -> io::Result<()> {
    refuse_to_lose_sheets(tables[0].path, tables)?;
    let mut book = Workbook::new();
    // With the time of writing, the same rows would not give the same bytes.
    let created = ExcelDateTime::from_ymd(2000, 1, 1).map_err(io::Error::other)?;
    book.set_properties(&DocProperties::new().set_creation_datetime(&created));
    tables.iter().try_for_each(|table| add_sheet(&mut book, table))?;
    out.write_all(&book.save_to_buffer().map_err(io::Error::other)?)
}
