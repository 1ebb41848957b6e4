//! From the records of a source to the rows of a relation.

use super::cell::{Cell, Misfit};
use super::column::{self, ColumnReader};
use super::dates;
use super::forms::Forms;
use super::names::Place;
use super::numbers::{Amount, DecimalMark};
use crate::program::files::{ColumnType, Layout, Missing};
use crate::program::{Procedure, Program};
use crate::term::Term;
use crate::term::cells::Cells;

/// How many of a source's first records are looked at, to see how its numbers and dates are written.
pub(crate) const SAMPLE: usize = 1000;

/// A cell that has no value in its column.
pub(crate) struct UnfitCell {
    /// The column's position in the relation.
    pub column: usize,
    /// The cell's position in the record, if it is in one.
    pub place: Option<usize>,
    pub misfit: Misfit,
}

/// Makes rows of the records of one source. Many threads may use it at once.
///
/// A record is given as a function from a position to the cell there, so a source builds only the cells that are read.
pub(crate) struct Converter<'a> {
    procedure: &'a Procedure,
    columns: Vec<(Place, ColumnReader<'a>)>,
    /// Whether a record with a missing value is left out.
    skips: bool,
}

impl<'a> Converter<'a> {
    /// `places` says where each column of the procedure is.
    pub fn new(
        program: &'a Program,
        procedure: &'a Procedure,
        layout: &'a Layout,
        places: Vec<Place>,
    ) -> Converter<'a> {
        let forms = Forms(&program.conventions.structures);
        let column = |(number, place): (usize, Place)| {
            let kind = procedure.columns.get(number).map_or(ColumnType::Any, |column| column.kind);
            (place, ColumnReader::new(number, kind, layout, forms))
        };
        let columns = places.into_iter().enumerate().map(column).collect();
        Converter { procedure, columns, skips: layout.missing == Missing::Skipped }
    }

    /// For a source that has terms and records of its own, so that its text is never their notation.
    #[cfg(feature = "python")]
    pub fn with_literal_text(mut self) -> Converter<'a> {
        for (_, reader) in &mut self.columns {
            reader.is_text_literal = true;
        }
        self
    }

    /// Settles what the options leave open, by the cells that the first [`SAMPLE`] records have at each position.
    /// The decimal mark is the whole source's. A column of dates that shows no order takes another's.
    pub fn learn<'t>(&mut self, sample: impl Fn(usize) -> Vec<Cell<'t>>) {
        let (mut shown_mark, mut shown_order) = (None, None);
        for (place, reader) in self.columns.iter_mut().filter(|(_, reader)| reader.kind.needs_value()) {
            let cells = place.position().map(&sample).unwrap_or_default();
            let mut texts = cells.iter().filter_map(Cell::text);
            if reader.kind == ColumnType::Date {
                reader.dates = reader.dates.or_else(|| texts.find_map(dates::order));
                shown_order = shown_order.or(reader.dates);
                continue;
            }
            let amounts: Vec<Amount<'_>> = texts.map(Amount::new).collect();
            shown_mark = shown_mark.or_else(|| amounts.iter().find_map(Amount::decimal_mark));
            if let Some(currency) = amounts.iter().find_map(|amount| amount.currency) {
                reader.currency = String::from(currency).into();
            }
        }
        for (_, reader) in &mut self.columns {
            reader.dates = reader.dates.or(shown_order);
            if let (DecimalMark::Unknown, Some(mark)) = (reader.decimal, shown_mark) {
                reader.decimal = DecimalMark::Known(mark);
            }
        }
    }

    /// Unless the decimal mark is known, has a point before three digits refused: it may separate thousands.
    pub fn doubt_points(&mut self) {
        for (_, reader) in self.columns.iter_mut().filter(|(_, reader)| reader.decimal == DecimalMark::Unknown) {
            reader.decimal = DecimalMark::Doubtful;
        }
    }

    /// The place and the type of each column.
    pub fn columns(&self) -> impl Iterator<Item = (&Place, ColumnType)> {
        self.columns.iter().map(|(place, reader)| (place, reader.kind))
    }

    /// Whether its rows hold their records' numbers.
    pub fn numbers_records(&self) -> bool {
        self.columns().any(|(place, _)| *place == Place::RecordNumber)
    }

    /// The currency that each column has been seen to have.
    pub fn currencies(&self) -> Vec<Option<String>> {
        self.columns.iter().map(|(_, reader)| reader.currency.get().cloned()).collect()
    }

    /// What a message calls a cell's column: its name among the source's `names`, or else in the program, or else its
    /// position, counted from `first`.
    pub fn column_name(&self, unfit: &UnfitCell, names: &[String], first: usize) -> String {
        let in_source = unfit.place.and_then(|place| names.get(place)).cloned();
        let declared = || self.procedure.columns.get(unfit.column).map(|column| column.name.to_string());
        in_source.or_else(declared).unwrap_or_else(|| (first + unfit.place.unwrap_or(unfit.column)).to_string())
    }

    fn is_left_out<'t>(&self, record: &impl Fn(usize) -> Cell<'t>) -> bool {
        self.columns.iter().any(|(place, reader)| reader.is_missing(&place.cell(record, 0)))
    }

    /// Adds the row of a record to `cells`, unless it is left out. `number` counts the records from 1.
    #[inline(always)]
    pub fn add<'t>(
        &self,
        record: impl Fn(usize) -> Cell<'t>,
        number: i64,
        cells: &mut Cells<'t>,
    ) -> Result<(), UnfitCell> {
        if self.skips && self.is_left_out(&record) {
            return Ok(());
        }
        for (place, reader) in &self.columns {
            let added = match *place {
                Place::Cell(position) => reader.add(record(position), cells),
                _ => reader.value(place.cell(&record, number)).map(|value| cells.term(value)),
            };
            added.map_err(|misfit| UnfitCell { column: reader.number, place: place.position(), misfit })?;
        }
        if self.columns.is_empty() {
            // A row of no columns is stored as this one cell.
            cells.integer(0);
        }
        Ok(())
    }

    /// As [`Converter::add`], for a source that needs the row as terms.
    #[cfg(feature = "python")]
    pub fn row<'t>(&self, record: impl Fn(usize) -> Cell<'t>, number: i64) -> Result<Option<Vec<Term>>, UnfitCell> {
        if self.skips && self.is_left_out(&record) {
            return Ok(None);
        }
        let value = |(place, reader): &(Place, ColumnReader<'_>)| {
            let unfit = |misfit| UnfitCell { column: reader.number, place: place.position(), misfit };
            reader.value(place.cell(&record, number)).map_err(unfit)
        };
        self.columns.iter().map(value).collect::<Result<_, _>>().map(Some)
    }
}

impl<'t> Cell<'t> {
    /// Its value where no column gives it a type.
    pub fn untyped(self) -> Result<Term, Misfit> {
        column::untyped(self)
    }

    /// The cell that holds the list of these.
    pub fn list(elements: impl IntoIterator<Item = Cell<'t>>) -> Cell<'static> {
        match elements.into_iter().map(Cell::untyped).collect::<Result<Vec<Term>, Misfit>>() {
            Ok(terms) => Cell::Term(Term::list(terms)),
            Err(misfit) => Cell::Unfit(Box::new(misfit)),
        }
    }
}
