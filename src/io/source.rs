//! What the reader of a format is given, and what it gives back.

use super::convert::names::{self, Heading, Key, Place};
use super::convert::{Cell, Converter, Misfit, SAMPLE, UnfitCell};
use crate::control::limits::Alarm;
use crate::program::files::Layout;
use crate::program::{Procedure, Program};
use crate::report::error::{Error, Result, Span};
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// How many records are converted between two looks at the limits. It is a few milliseconds' work.
pub(super) const BATCH: usize = 1 << 13;

/// Which of several processes this is. Each takes every `count`th block of a file.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const WHOLE: Share = Share { index: 0, count: 1 };

    pub fn of<T>(self, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        items.into_iter().skip(self.index).step_by(self.count)
    }

    pub(super) fn has(self, block: usize) -> bool {
        block % self.count == self.index
    }
}

/// One file, or standard input, that is to be read as rows of a procedure.
pub(super) struct Source<'a> {
    pub path: &'a Path,
    /// The columns that stand in its path.
    pub keys: &'a [Key],
    pub program: &'a Program,
    pub procedure: &'a Procedure,
    pub layout: &'a Layout,
    /// Where the program asks for it.
    pub span: Span,
    /// How many records the procedure's earlier files had. A column of the type `row` counts on from there.
    pub records_before: i64,
    pub interner: &'a Interner,
    pub alarm: &'a Alarm,
    pub share: Share,
}

/// What has been read from a source.
#[derive(Default)]
pub(super) struct Loaded {
    /// The rows, in provisional codes.
    pub blocks: Vec<Vec<Code>>,
    /// How many records it had. It need be right only if the procedure has a column of the type `row`.
    pub records: i64,
    /// By column, the currency of its amounts.
    pub currencies: Vec<Option<String>>,
    pub warnings: Vec<Error>,
}

/// A record whose cells have all been read.
pub(super) struct Record {
    /// The number that the user sees beside it.
    pub row: usize,
    pub cells: Vec<Cell<'static>>,
}

impl<'a> Source<'a> {
    pub fn name(&self) -> String {
        self.path.to_string_lossy().into()
    }

    pub fn file(&self) -> Result<File> {
        let place = || self.program.sources.place(self.span);
        File::open(self.path).map_err(|cause| Error::file("read", self.path.display(), &cause).at(place()))
    }

    pub fn stream(&self) -> Result<Box<dyn Read + Send>> {
        Ok(if self.layout.standard { Box::new(std::io::stdin()) } else { Box::new(self.file()?) })
    }

    pub fn converter(&self, places: Vec<Place>) -> Converter<'a> {
        Converter::new(self.program, self.procedure, self.layout, places)
    }

    /// The error for a fault of the source as a whole.
    pub fn unreadable(&self, misfit: Misfit) -> Error {
        misfit.within(format!("cannot read {}", self.path.display())).into()
    }

    /// The places of the procedure's columns among these: by name if it names them, and otherwise in order.
    pub fn places(&self, heading: &Heading) -> Result<Vec<Place>> {
        let places = if names::are_used(self.procedure, self.layout) {
            names::by_name(self.procedure, &heading.names, self.keys)
        } else {
            heading.in_order(self.procedure)
        };
        places.map_err(|misfit| self.unreadable(misfit))
    }

    /// Converts records that can only be read in turn. They are from `table`, whose columns have these `names`.
    #[cfg_attr(
        not(any(feature = "sqlite", feature = "xlsx")),
        expect(dead_code, reason = "only those formats need it")
    )]
    pub fn convert_all(
        &self,
        table: &str,
        names: &[String],
        places: Vec<Place>,
        mut next_record: impl FnMut() -> Result<Option<Record>>,
    ) -> Result<Loaded> {
        let footer = self.layout.footer.unwrap_or(0);
        let mut converter = self.converter(places);
        let mut loaded = Loaded::default();
        // The records that may be the footer wait here for the next batch.
        let mut waiting = VecDeque::new();
        let mut is_finished = false;
        while !is_finished {
            self.alarm.check()?;
            while !is_finished && waiting.len() < BATCH.saturating_add(footer) {
                match next_record()? {
                    Some(record) => waiting.push_back(record),
                    None => is_finished = true,
                }
            }
            let batch: Vec<Record> = waiting.drain(..waiting.len().saturating_sub(footer)).collect();
            if loaded.records == 0 {
                converter.learn(|position| batch.iter().take(SAMPLE).map(|record| record.cell(position)).collect());
            }
            let mut cells = Cells::with_capacity(batch.len() * self.procedure.arity);
            for record in &batch {
                loaded.records += 1;
                let number = self.records_before + loaded.records;
                let added = converter.add(|position| record.cell(position), number, &mut cells);
                added.map_err(|unfit| unfit_cell(table, record.row, &converter, names, unfit))?;
            }
            loaded.blocks.push(cells.finish(self.interner));
        }
        Ok(Loaded { blocks: self.share.of(loaded.blocks).collect(), currencies: converter.currencies(), ..loaded })
    }
}

impl Record {
    /// The cell at a position. Those after its last are empty.
    fn cell(&self, position: usize) -> Cell<'_> {
        self.cells.get(position).map_or(Cell::Written("".into()), Cell::borrowed)
    }
}

/// The error for a cell of a `table` that has rows and no lines.
pub(super) fn unfit_cell(
    table: &str,
    row: usize,
    converter: &Converter<'_>,
    names: &[String],
    unfit: UnfitCell,
) -> Error {
    let column = converter.column_name(&unfit, names, 1);
    unfit.misfit.within(format!("row {row} of {table}, column `{column}`")).into()
}
