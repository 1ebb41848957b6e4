//! First records that may not be what they are taken for: titles, a header, padded cells.

use super::sample::Record;
use crate::io::convert::Misfit;
use crate::io::convert::names::{self, Place};
use crate::io::source::Source;
use crate::program::files::ColumnType;

/// How many records a header and its titles are taken to have, at most.
const HIGHEST_HEADING: usize = 4;

pub(super) enum Doubt {
    Refusal(Misfit),
    Warning(Misfit),
}

/// Some records with words, in a column that has numbers below them.
pub(super) struct Words {
    /// How many records stand above the numbers.
    pub height: usize,
    pub has_gaps_below: bool,
}

/// The words above the numbers at this position, if there are any. `is_below_header` says that a header has been found.
pub(super) fn words_above_numbers(records: &[Record], position: usize, is_below_header: bool) -> Option<Words> {
    let height = records.iter().take(HIGHEST_HEADING + 1).position(|record| record.has_number(position))?;
    let (top, rest) = records.split_at(height);
    // A header may well say `None` or `NA`, and have few rows below it.
    let may_be_header = height == 1 && !is_below_header;
    let is_word = |record: &Record| {
        record.cell(position).contains(char::is_alphabetic) && (may_be_header || !record.lacks_value(position))
    };
    let gaps: Vec<&Record> = rest.iter().filter(|record| !record.has_number(position)).collect();
    let has_only_numbers_below = gaps.iter().all(|record| record.lacks_value(position));
    let is_one_more_gap = records[0].lacks_value(position) && !gaps.is_empty();
    let stands_out = top.iter().any(is_word) && !is_one_more_gap && (may_be_header || rest.len() > height);
    (has_only_numbers_below && stands_out).then_some(Words { height, has_gaps_below: !gaps.is_empty() })
}

/// Whether the first record is a word with empty cells beside it, above columns of numbers.
fn starts_with_title(records: &[Record], positions: &[usize]) -> bool {
    let ([first, rest @ ..], [_, beside @ ..]) = (records, positions) else { return false };
    let is_empty_above_numbers =
        |&position: &usize| first.cell(position).is_empty() && rest.iter().all(|record| record.has_number(position));
    rest.len() > 1
        && !beside.is_empty()
        && first.cell(0).contains(char::is_alphabetic)
        && beside.iter().all(is_empty_above_numbers)
}

/// Whether the first of the records that are to be rows looks like a header or a title.
pub(super) fn heading(source: &Source<'_>, records: &[Record], places: &[Place]) -> Option<Doubt> {
    let Source { procedure, layout, .. } = source;
    if layout.header == Some(false) {
        return None;
    }
    let is_named = names::are_used(procedure, layout);
    // A column with a type refuses a word by itself.
    let is_untyped = |column: usize| procedure.columns.get(column).is_none_or(|column| column.kind == ColumnType::Any);
    let untyped = places.iter().enumerate().filter(|(column, _)| is_untyped(*column));
    let positions: Vec<usize> = untyped.filter_map(|(_, place)| place.position()).collect();
    let words: Vec<Words> = positions.iter().filter_map(|&at| words_above_numbers(records, at, is_named)).collect();
    if words.is_empty() && (is_named || !starts_with_title(records, &positions)) {
        return None;
    }
    let may_be_header = !is_named && layout.header.is_none() && words.iter().all(|words| words.height == 1);
    let help = if may_be_header {
        format!("say which with `:- input({procedure}, [header(true)]).` or header(false)")
    } else if is_named {
        "take the second line of the header out of the file, or give the column the type `atom`".into()
    } else {
        "name the columns in an input directive, which finds the header below any titles".into()
    };
    let is_above_all = words.len() == positions.len() && words.iter().all(|words| !words.has_gaps_below);
    Some(if may_be_header && is_above_all {
        Doubt::Refusal(Misfit::new("this may be a header or a row: it has text above numbers").help(help))
    } else {
        let cause = "this is read as a row, but may be a header or a title: it has text above numbers";
        Doubt::Warning(Misfit::new(cause).help(help))
    })
}

/// Whether a column has a space after the separator in every record.
pub(super) fn padding(source: &Source<'_>, records: &[Record]) -> Option<Doubt> {
    let is_padded = |position: usize| records.iter().all(|record| record.cell(position).starts_with(' '));
    if source.layout.trim || !(1..records.first()?.cells.len()).any(is_padded) {
        return None;
    }
    let misfit = Misfit::new("the space after each separator is read as part of the next cell");
    Some(Doubt::Warning(misfit.help("the option trim(true) drops it")))
}
