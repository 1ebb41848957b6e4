//! Finding how a file is laid out, from its start: what to skip, the separator, the columns' places.

use super::doubts::{self, Doubt};
use super::sample::{self, Record};
use crate::io::convert::names::{self, Place};
use crate::io::convert::{Cell, Converter, Misfit, SAMPLE};
use crate::io::source::Source;
use crate::io::text::blocks::Blocks;
use crate::io::text::marks::{Marks, PaddedQuotes, after_byte_order_marks, end_of_line};
use crate::program::files::{Comments, Ending};
use crate::report::error::{Error, Result};

/// A space stands for any run of spaces.
const SEPARATORS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];
/// How many records a separator is tried on.
const TRIED: usize = 50;

/// How the records of a file become rows.
pub(super) struct Shape<'a> {
    pub marks: Marks<'a>,
    /// How many cells a record has.
    pub width: usize,
    /// With as many cells as the records have.
    pub header: Option<Record>,
    /// Whether a record that starts with `#` stands out among the others, and so may be a comment.
    pub doubts_hashes: bool,
    pub converter: Converter<'a>,
}

/// What is known once the columns have been found.
struct Columns {
    separator: u8,
    width: usize,
    header: Option<Record>,
    places: Vec<Place>,
}

/// The marks that a source's options give, with this separator.
fn marks<'a>(source: &Source<'a>, separator: u8) -> Marks<'a> {
    let layout = source.layout;
    let padded_quotes = match separator {
        b' ' => PaddedQuotes::PlainText,
        _ if layout.trim => PaddedQuotes::Open,
        _ => PaddedQuotes::OpenIfClosed,
    };
    let comment = if let Comments::Marked(mark) = &layout.comments { Some(&**mark) } else { None };
    let escape = layout.escape.filter(|&escape| escape != separator);
    Marks { separator, quotes: layout.quotes.unwrap_or(true), padded_quotes, escape, comment }
}

struct Search<'a, 'b> {
    source: &'a Source<'a>,
    blocks: &'b Blocks<'a>,
    /// The separators to try, the likeliest first.
    separators: Vec<u8>,
    /// Where the records start.
    start: usize,
    warnings: &'b mut Vec<Error>,
}

impl Search<'_, '_> {
    fn records(&self, separator: u8, count: usize) -> Vec<Record> {
        sample::first(self.blocks, self.start, marks(self.source, separator), count)
    }

    /// How many cells the procedure takes. The row of one with no columns is written `()`.
    fn width(&self) -> usize {
        names::width(self.source.procedure).max(1)
    }

    fn is_named(&self) -> bool {
        names::are_used(self.source.procedure, self.source.layout)
    }

    /// Whether the next line, which starts with `#`, could be the header or a row, as `#fff,white` could.
    fn is_record(&self, line: &[u8]) -> bool {
        let procedure = self.source.procedure;
        let is_record = |record: &Record| {
            if self.is_named() {
                names::count_found(procedure, &record.cells) == names::width(procedure)
            } else {
                !line[1].is_ascii_whitespace() && line[1] != b'#' && record.fits(self.width())
            }
        };
        let mut separators = self.separators.iter().filter(|&&separator| separator != b' ');
        line.len() > 1 && separators.any(|&separator| self.records(separator, 1).iter().any(is_record))
    }

    /// Passes over a spreadsheet's `sep=` line, and blank lines and comments.
    fn skip_preamble(&mut self) {
        let pending = &self.blocks.pending;
        let first = after_byte_order_marks(pending, 0);
        self.start = first;
        while self.start < pending.len() {
            let end = end_of_line(pending, self.start);
            match pending[self.start..end].trim_ascii_end() {
                [b's', b'e', b'p', b'=', separator] if self.start == first && SEPARATORS.contains(separator) => {
                    self.separators = vec![*separator];
                }
                [] if !pending[self.start..end].contains(&b'\t') => {}
                line @ [b'#', ..] if self.source.layout.comments == Comments::AtTop && !self.is_record(line) => {}
                _ => return,
            }
            self.start = pending.len().min(end + 1);
        }
    }

    /// Finds the header below any titles: the first record that has the most of the procedure's names.
    fn by_name(&mut self) -> Result<Columns> {
        let Source { procedure, keys, .. } = self.source;
        let candidates = self.separators.iter().flat_map(|&separator| {
            self.records(separator, names::HIGHEST_HEADER).into_iter().map(move |record| (separator, record))
        });
        let best = candidates.min_by_key(|(_, record)| std::cmp::Reverse(names::count_found(procedure, &record.cells)));
        let Some((separator, mut header)) = best else {
            let misfit = Misfit::new(format!("it is empty, with no header, and {procedure} names its columns"));
            return Err(self.source.unreadable(misfit.help("if it is meant to have no header, say header(false)")));
        };
        let places = names::by_name(procedure, &header.cells, keys);
        let places = places.map_err(|misfit| self.blocks.error(header.start, misfit))?;
        self.start = header.end;
        let named = header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let width = places.iter().filter_map(Place::position).map(|position| position + 1).fold(named, usize::max);
        header.cells.truncate(width);
        Ok(Columns { separator, width, header: Some(header), places })
    }

    /// The percentage of the first records to which a separator gives as many cells as the procedure takes.
    fn fitting(&self, separator: u8) -> usize {
        let records = self.records(separator, TRIED);
        // In `a, b c`, the comma shows that the space after it separates nothing.
        let is_cut_short = |cell: &String| separator == b' ' && cell.ends_with([',', ';', '|']);
        let fits = |record: &&Record| record.fits(self.width()) && !record.cells.iter().any(is_cut_short);
        records.iter().filter(fits).count() * 100 / records.len().max(1)
    }

    /// Refuses a file that fits with commas, and with `other` too if its commas are decimal marks.
    fn refuse_decimal_commas(&self, other: u8) -> Result<()> {
        let has_no_other_comma = |cell: &String| !cell.contains(',') || cell.replace(',', ".").parse::<f64>().is_ok();
        if self.separators.contains(&other)
            && self.fitting(other) == 100
            && self.records(other, TRIED).iter().flat_map(|record| &record.cells).all(has_no_other_comma)
        {
            let help = format!("say which with the option separator(',') or separator({:?})", char::from(other));
            let misfit = Misfit::new("these commas may separate cells, or be decimal marks").help(help);
            return Err(self.blocks.error(self.start, misfit));
        }
        Ok(())
    }

    /// The separator that gives the most records as many cells as the procedure takes.
    fn separator_by_width(&self) -> Result<u8> {
        let usual = self.separators[0];
        if self.width() == 1 {
            return Ok(usual);
        }
        let best = self.separators.iter().copied().rev().max_by_key(|&separator| self.fitting(separator));
        let best = best.unwrap_or(usual);
        // Spaces occur in text, so they separate only where nothing else could.
        if self.fitting(best) < 50 || (best == b' ' && self.fitting(usual) > 0) {
            return Ok(usual);
        }
        if best == b',' {
            self.refuse_decimal_commas(b';')?;
            self.refuse_decimal_commas(b'\t')?;
        }
        Ok(best)
    }

    /// Passes over the header of a file whose columns are taken in order. A first line of nothing but separators is
    /// a header with no names, unless the record below it is plainly the header.
    fn skip_header(&mut self, separator: u8) -> Option<Record> {
        let first = sample::all(self.blocks, self.start, marks(self.source, separator)).next()?;
        let filled = self.records(separator, SAMPLE);
        let is_above_numbers =
            |position| doubts::words_above_numbers(&filled, position, false).is_some_and(|words| words.height == 1);
        let Some(next) = filled.first() else {
            self.start = first.end;
            return None;
        };
        if !first.is_blank() || (0..self.width()).any(is_above_numbers) {
            self.start = next.end;
            return Some(Record { cells: next.cells.iter().take(self.width()).cloned().collect(), ..next.clone() });
        }
        if !(0..self.width()).any(|position| next.has_number(position)) {
            let misfit =
                Misfit::new("this is read as a row, since the line with no names above it is taken for the header");
            self.warnings.push(self.blocks.error(next.start, misfit.help("if this is the header, name the columns")));
        }
        self.start = first.end;
        None
    }

    fn in_order(&mut self) -> Result<Columns> {
        let separator = self.separator_by_width()?;
        let header = if self.source.layout.header == Some(true) { self.skip_header(separator) } else { None };
        Ok(Columns { separator, width: self.width(), header, places: names::in_order(self.source.procedure, 0..) })
    }

    /// Speaks up about first records that may not be meant as they are read.
    fn doubt(&mut self, records: &[Record], places: &[Place]) -> Result<()> {
        let Some(first) = records.first() else { return Ok(()) };
        for doubt in [doubts::heading(self.source, records, places), doubts::padding(self.source, records)] {
            match doubt {
                Some(Doubt::Refusal(misfit)) => return Err(self.blocks.error(first.start, misfit)),
                Some(Doubt::Warning(misfit)) => self.warnings.push(self.blocks.error(first.start, misfit)),
                None => {}
            }
        }
        Ok(())
    }
}

fn separators_to_try(source: &Source<'_>) -> Vec<u8> {
    if let Some(separator) = &source.layout.separator {
        return separator.bytes().take(1).collect();
    }
    let usual = Ending::of(source.path).separator();
    std::iter::once(usual).chain(SEPARATORS.into_iter().filter(|&other| other != usual)).collect()
}

/// Finds the shape of the file that `blocks` has opened, and passes over what comes before its rows.
pub(super) fn discover<'a>(
    source: &'a Source<'a>,
    blocks: &mut Blocks<'a>,
    warnings: &mut Vec<Error>,
) -> Result<Shape<'a>> {
    let mut search = Search { source, blocks, separators: separators_to_try(source), start: 0, warnings };
    search.skip_preamble();
    let Columns { separator, width, header, places } =
        if search.is_named() { search.by_name() } else { search.in_order() }?;
    let mut records = search.records(separator, SAMPLE);
    records.retain(|record| header.as_ref().is_none_or(|header| record.cells != header.cells));
    search.doubt(&records, &places)?;
    let start = search.start;
    blocks.take(start);

    let mut converter = source.converter(places);
    converter.learn(|position| records.iter().map(|record| Cell::Written(record.cell(position).into())).collect());
    if separator == b';' {
        converter.doubt_points();
    }
    let looks_like_a_row = |record: &&Record| record.cell(0).starts_with('#') && !record.cell(0).starts_with("# ");
    let are_hashes_usual = 2 * records.iter().filter(looks_like_a_row).count() > records.len();
    let doubts_hashes = source.layout.comments == Comments::AtTop && !are_hashes_usual;
    Ok(Shape { marks: marks(source, separator), width, header, doubts_hashes, converter })
}
