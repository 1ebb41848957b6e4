//! Finding how a file is laid out, from its start: what to skip, the separator, the columns' places.

use super::blocks::Blocks;
use super::cell::{Style, is_missing};
use super::numbers::{Amount, Decimal};
use crate::program::Procedure;
use crate::program::files::{Column, ColumnType, Format, Layout};
use crate::report::error::{Error, Result};

/// How many records are looked at.
const SAMPLE: usize = 1000;
/// How many lines of titles may stand above a header.
const TITLES: usize = 30;
const SEPARATORS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];

/// How the records of a file become rows.
pub(super) struct Shape {
    /// A space stands for any run of spaces.
    pub separator: u8,
    /// For a file that is read as Soufflé reads it: the whole separator.
    pub exact: Option<String>,
    pub quotes: bool,
    /// How many cells a record has.
    pub width: usize,
    /// For each column of the relation, its place in a record and its type.
    pub columns: Vec<(usize, ColumnType)>,
    pub styles: Vec<Style>,
    pub trims: bool,
}

struct Record {
    cells: Vec<String>,
    start: usize,
    end: usize,
}

pub(super) fn csv_reader(bytes: &[u8], separator: u8, quotes: bool) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).quoting(quotes).from_reader(bytes)
}

/// The first records of the pending text after `start`, less those with nothing in them.
fn sample(blocks: &Blocks<'_>, start: usize, separator: u8, quotes: bool, count: usize) -> Vec<Record> {
    let bytes = &blocks.pending[start..];
    let (mut reader, mut record, mut records) =
        (csv_reader(bytes, separator, quotes), csv::ByteRecord::new(), Vec::new());
    while records.len() < count && reader.read_byte_record(&mut record).unwrap_or(false) {
        let offset = |position: &csv::Position| usize::try_from(position.byte()).unwrap_or(0);
        let (from, end) = (record.position().map_or(0, offset), offset(reader.position()));
        let from = from + bytes[from..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        let decode = |cell: &[u8]| {
            str::from_utf8(cell).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(cell).0.into(), String::from)
        };
        let cells: Vec<String> =
            record.iter().filter(|cell| separator != b' ' || !cell.is_empty()).map(decode).collect();
        let cut_short = end == bytes.len() && !blocks.finished && !records.is_empty();
        if !cut_short && cells.iter().any(|cell| !cell.trim().is_empty()) {
            records.push(Record { cells, start: start + from, end: start + end });
        }
    }
    records
}

impl Record {
    /// Whether it has this many cells, and perhaps separators after the last.
    fn fits(&self, width: usize) -> bool {
        self.cells.len() >= width && self.cells[width..].iter().all(String::is_empty)
    }
}

/// A name without what people vary: letter case, padding, and spaces against underscores.
pub(crate) fn normalised(name: &str) -> String {
    name.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The places in a header of the cells called `name`. An exact match is preferred to a loose one.
fn places(header: &Record, name: &str) -> Vec<usize> {
    let matching = |is_it: &dyn Fn(&str) -> bool| {
        (0..header.cells.len()).filter(|&at| is_it(&header.cells[at])).collect::<Vec<_>>()
    };
    let exact = matching(&|cell| cell == name);
    if exact.is_empty() { matching(&|cell| normalised(cell) == normalised(name)) } else { exact }
}

struct Search<'a, 'b> {
    blocks: &'a Blocks<'b>,
    procedure: &'a Procedure,
    /// The procedure's columns that have cells, and how many cells a row has.
    columns: Vec<&'a Column>,
    arity: usize,
    quotes: bool,
    /// The separators to try, the likeliest first.
    separators: Vec<u8>,
    /// Where the records start.
    start: usize,
}

impl Search<'_, '_> {
    /// Passes over blank lines, comments and a spreadsheet's `sep=` line. A line such as `#fff,white`,
    /// which could be a row, is one.
    fn skip_preamble(&mut self, named: bool) {
        for line in self.blocks.pending.split_inclusive(|&byte| byte == self.blocks.line_end) {
            let is_row = |&separator: &u8| {
                let first = sample(self.blocks, self.start, separator, self.quotes, 1).pop();
                let is_header =
                    |record: &Record| self.columns.iter().all(|column| !places(record, &column.name).is_empty());
                first.is_some_and(|record| {
                    if named {
                        is_header(&record)
                    } else {
                        !line[1].is_ascii_whitespace() && line[1] != b'#' && record.fits(self.arity)
                    }
                })
            };
            match line.trim_ascii_end() {
                [b's', b'e', b'p', b'=', separator] if self.start == 0 && SEPARATORS.contains(separator) => {
                    self.separators = vec![*separator]
                }
                [] | [b'#'] => {}
                [b'#', ..] if !self.separators.iter().filter(|&&separator| separator != b' ').any(is_row) => {}
                _ => return,
            }
            self.start += line.len();
        }
    }

    /// Finds the header, and gives the separator, the width and the columns' places.
    fn by_name(&mut self) -> Result<(u8, usize, Vec<usize>)> {
        let (columns, mut best) = (&self.columns, None::<(usize, u8, Record)>);
        for &separator in &self.separators {
            for record in sample(self.blocks, self.start, separator, self.quotes, TITLES) {
                let found = columns.iter().filter(|column| !places(&record, &column.name).is_empty()).count();
                if best.as_ref().is_none_or(|best| found > best.0) {
                    best = Some((found, separator, record));
                }
            }
        }
        let Some((_, separator, header)) = best else {
            return Ok((self.separators[0], columns.len(), (0..columns.len()).collect()));
        };
        let place = |column: &&Column| match places(&header, &column.name)[..] {
            [place] => Ok(place),
            [] => {
                let error = self.blocks.fault(
                    header.start,
                    format!("the header has no column `{}`, which {} needs", column.name, self.procedure),
                );
                Err(error.help(
                    match crate::report::error::nearest(&column.name, header.cells.iter().map(|cell| cell.trim())) {
                        Some(nearest) => format!("it has `{nearest}`"),
                        None => "if the file has no header, say header(false)".into(),
                    },
                ))
            }
            _ => Err(self.blocks.fault(header.start, format!("the header has more than one column `{}`", column.name))),
        };
        let places = columns.iter().map(place).collect::<Result<_>>()?;
        self.start = header.end;
        let named = header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        Ok((separator, named, places))
    }

    /// The separator that gives the records as many cells as the procedure has columns.
    fn by_width(&self) -> Result<u8> {
        let fitting = |separator: u8| {
            let records = sample(self.blocks, self.start, separator, self.quotes, 50);
            records.iter().filter(|record| record.fits(self.arity.max(1))).count() * 100 / records.len().max(1)
        };
        let usual = self.separators[0];
        let best = self.separators.iter().copied().rev().max_by_key(|&separator| fitting(separator)).unwrap_or(usual);
        // Spaces occur in text, so they separate only where nothing else could.
        if self.arity < 2 || fitting(best) < 50 || (best == b' ' && fitting(usual) > 0) {
            return Ok(usual);
        }
        for other in [b';', b'\t']
            .into_iter()
            .filter(|other| best == b',' && self.separators.contains(other) && fitting(*other) == 100)
        {
            let records = sample(self.blocks, self.start, other, self.quotes, 50);
            if records
                .iter()
                .flat_map(|record| &record.cells)
                .all(|cell| !cell.contains(',') || cell.replace(',', ".").parse::<f64>().is_ok())
            {
                let error = self.blocks.fault(self.start, "these commas may separate cells, or be decimal marks");
                return Err(error
                    .help(format!("say which with the option separator(',') or separator({:?})", char::from(other))));
            }
        }
        Ok(best)
    }

    /// Speaks up about first rows that look like titles or a header, or whose cells are padded.
    fn doubt(
        &self,
        records: &[Record],
        places: &[usize],
        layout: &Layout,
        named: bool,
        warnings: &mut Vec<Error>,
    ) -> Result<()> {
        let [first, ..] = records else { return Ok(()) };
        let cell = |record: &'_ Record, at: usize| record.cells.get(at).cloned().unwrap_or_default();
        let is_number = |record: &Record, at: usize| Amount::new(&cell(record, at)).is_number();
        // How many records stand above a column's numbers, if one of them has a word there.
        let above = |&at: &usize| {
            let (top, rest) = records.split_at(records.iter().take(5).position(|record| is_number(record, at))?);
            let is_word = |record: &Record| {
                cell(record, at).contains(char::is_alphabetic)
                    && (top.len() == 1 && !named || !is_missing(&cell(record, at)))
            };
            let gaps = rest.iter().filter(|record| !is_number(record, at));
            let is_plain = gaps.clone().all(|record| is_missing(&cell(record, at)))
                && (top.len() == 1 && !named || rest.len() > top.len());
            (is_plain && top.iter().any(is_word) && !(is_missing(&cell(first, at)) && gaps.count() > 0))
                .then(|| (top.len(), rest.iter().all(|it| is_number(it, at))))
        };
        let is_untyped =
            |at: &usize| self.columns.get(*at).is_none_or(|column| column.kind == ColumnType::Any) || !named;
        let titles: Vec<(usize, bool)> =
            (0..places.len()).filter(is_untyped).filter_map(|at| above(&places[at])).collect();
        // A title leaves the cells beside it empty.
        let is_title = |at: &usize| {
            cell(first, *at).is_empty() && records.len() > 2 && records[1..].iter().all(|it| is_number(it, *at))
        };
        let has_title = !named
            && places.len() > 1
            && places[1..].iter().all(is_title)
            && cell(first, 0).contains(char::is_alphabetic);
        if (!titles.is_empty() || has_title) && layout.header != Some(false) {
            let help = match (named, layout.header, titles.iter().all(|title| title.0 == 1)) {
                (false, None, true) => {
                    format!("say which with `:- input({}, [header(true)]).` or header(false)", self.procedure)
                }
                (false, ..) => "name the columns in an input directive, which finds the header below any titles".into(),
                (true, ..) => {
                    "take the second line of the header out of the file, or give the column the type `atom`".into()
                }
            };
            if !named
                && layout.header.is_none()
                && titles.len() == self.arity
                && titles.iter().all(|&title| title == (1, true))
            {
                return Err(self
                    .blocks
                    .fault(first.start, "this may be a header or a row: it has text above numbers")
                    .help(help));
            }
            let warning = self
                .blocks
                .fault(first.start, "this is read as a row, but may be a header or a title: it has text above numbers");
            warnings.push(warning.help(help));
        }
        let is_padded =
            |at: usize| records.iter().all(|record| record.cells.get(at).is_some_and(|cell| cell.starts_with(' ')));
        if (1..first.cells.len()).any(is_padded) && !layout.trim {
            let warning =
                self.blocks.fault(first.start, "the space after each separator is read as part of the next cell");
            warnings.push(warning.help("the option trim(true) drops it"));
        }
        Ok(())
    }
}

/// How each column is written, by the options or else by the first records. The decimal mark is the whole file's.
fn styles(columns: &[(usize, ColumnType)], records: &[Record], layout: &Layout, separator: u8) -> Vec<Style> {
    let cells = |&(place, _): &(usize, ColumnType)| records.iter().filter_map(move |record| record.cells.get(place));
    let is_numeric = |column: &&(usize, ColumnType)| column.1.needs_value() && column.1 != ColumnType::Date;
    let shown = || columns.iter().filter(is_numeric).flat_map(cells).find_map(|cell| Amount::new(cell).decimal_mark());
    let unknown = if separator == b';' { Decimal::Doubtful } else { Decimal::Unknown };
    let decimal = layout.decimal.or_else(shown).map_or(unknown, Decimal::Mark);
    let order = |column: &(usize, ColumnType)| {
        cells(column).filter(|_| column.1 == ColumnType::Date).find_map(|it| super::dates::order(it))
    };
    let style = |column: &(usize, ColumnType)| {
        let currency = cells(column).filter(|_| is_numeric(&column)).find_map(|cell| Amount::new(cell).currency);
        let dates = layout.dates.or_else(|| order(column)).or_else(|| columns.iter().find_map(order));
        Style {
            decimal,
            dates,
            currency: currency.map(|it| String::from(it).into()).unwrap_or_default(),
            ..Style::of(layout)
        }
    };
    columns.iter().map(style).collect()
}

/// The shape of a file in which nothing is guessed.
fn exact(blocks: &mut Blocks<'_>, procedure: &Procedure, layout: &Layout, places: &[usize]) -> Shape {
    let (whole, quotes) = (layout.separator.clone().unwrap_or("\t".into()), layout.quotes == Some(true));
    let ends = [whole.as_bytes()[0], whole.as_bytes()[whole.len() - 1]];
    if layout.header == Some(true) {
        blocks.take(memchr::memchr(blocks.line_end, &blocks.pending).map_or(blocks.pending.len(), |end| end + 1));
    }
    blocks.quoted_after = quotes.then_some(ends);
    let columns: Vec<_> = procedure
        .columns
        .iter()
        .enumerate()
        .map(|(at, column)| (places.get(at).copied().unwrap_or(at), column.kind))
        .collect();
    let width = columns.iter().map(|column| column.0 + 1).max().unwrap_or(1);
    Shape {
        separator: ends[0],
        exact: Some(whole),
        quotes,
        width,
        styles: columns.iter().map(|_| Style::default()).collect(),
        columns,
        trims: false,
    }
}

/// Finds the shape of the file that `blocks` has opened, and passes over what comes before its rows.
pub(super) fn discover(
    blocks: &mut Blocks<'_>,
    name: &str,
    procedure: &Procedure,
    layout: &Layout,
    warnings: &mut Vec<Error>,
) -> Result<Shape> {
    if let Format::Souffle { columns } = &layout.format {
        return Ok(exact(blocks, procedure, layout, columns));
    }
    let stem = name.strip_suffix(".gz").unwrap_or(name);
    let usual = if stem.ends_with(".tsv") || stem.ends_with(".facts") { b'\t' } else { b',' };
    let separators = match &layout.separator {
        Some(separator) => separator.bytes().take(1).collect(),
        None => std::iter::once(usual).chain(SEPARATORS.into_iter().filter(|&other| other != usual)).collect(),
    };
    let (quotes, named) =
        (layout.quotes.unwrap_or(true), !procedure.columns.is_empty() && layout.header != Some(false));
    let columns: Vec<&Column> = procedure.columns.iter().filter(|column| column.kind != ColumnType::Row).collect();
    let arity = procedure.arity - (procedure.columns.len() - columns.len());
    let mut search = Search { blocks, procedure, columns, arity, quotes, separators, start: 0 };
    search.skip_preamble(named);
    let (separator, width, places) = match named {
        true => search.by_name()?,
        false => (search.by_width()?, arity.max(1), (0..arity).collect()),
    };
    if !named && layout.header == Some(true) {
        search.start =
            sample(blocks, search.start, separator, quotes, 1).first().map_or(search.start, |header| header.end);
    }
    let records = sample(blocks, search.start, separator, quotes, SAMPLE);
    search.doubt(&records, &places, layout, named, warnings)?;
    let kind = |column: usize| procedure.columns.get(column).map_or(ColumnType::Any, |column| column.kind);
    let mut places = places.into_iter();
    let place = |kind| (if kind == ColumnType::Row { 0 } else { places.next().unwrap_or(0) }, kind);
    let columns: Vec<(usize, ColumnType)> = (0..procedure.arity).map(kind).map(place).collect();
    let styles = styles(&columns, &records, layout, separator);
    let start = search.start;
    blocks.take(start);
    blocks.quoted_after = quotes.then_some([separator; 2]);
    Ok(Shape { separator, exact: None, quotes, width, styles, columns, trims: layout.trim })
}
