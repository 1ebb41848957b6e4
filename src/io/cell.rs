//! From a cell's text to its value.

pub(super) use super::numbers::plain_number;
use super::numbers::{self, Decimal};
use super::souffle::Forms;
use crate::program::admission::admitted;
use crate::program::files::{ColumnType, DateOrder, Layout, Missing};
use crate::syntax::prolog::reader::TermReader;
use crate::term::Term;
use crate::term::cells::Cells;
use crate::term::operators::Operators;
use std::sync::OnceLock;

/// Why a cell has no value, and the mend.
pub(super) struct Misfit {
    pub cause: String,
    pub help: Option<&'static str>,
}

pub(super) const MISSING_HELP: &str =
    "the option empty(skip) leaves out such rows, and empty(0) gives such cells the value 0";

/// How the numbers or dates of one column are written.
#[derive(Default)]
pub(super) struct Style {
    pub decimal: Decimal,
    pub dates: Option<DateOrder>,
    pub missing: Missing,
    /// The first that it is seen to have.
    pub currency: OnceLock<String>,
}

impl Style {
    /// What the options say.
    pub fn of(layout: &Layout) -> Style {
        let decimal = layout.decimal.map_or(Decimal::Unknown, Decimal::Mark);
        Style { decimal, dates: layout.dates, missing: layout.missing.clone(), currency: OnceLock::new() }
    }
}

/// Whether a cell says that it has no value.
#[inline]
pub(super) fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 11] = ["", "null", "n/a", "na", "#n/a", "n.a.", "none", "nan", "\\n", "-", "–"];
    !text.ends_with(|c: char| c.is_ascii_digit()) && WORDS.iter().any(|word| word.eq_ignore_ascii_case(text.trim()))
}

pub(super) fn abridged(text: &str) -> String {
    text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// Adds the value of a cell to `cells`.
#[inline(always)]
pub(super) fn read<'a>(
    text: &'a str,
    kind: ColumnType,
    style: &Style,
    forms: Forms<'_>,
    cells: &mut Cells<'a>,
) -> Result<(), Misfit> {
    match kind {
        ColumnType::Any => match plain_number(text) {
            Some(number) => cells.term(number),
            None => cells.atom(text),
        },
        ColumnType::Atom => cells.atom(text),
        _ => cells.term(typed(text, kind, style, forms)?),
    }
    Ok(())
}

/// The value of a cell that is not taken as it stands.
pub(super) fn typed(text: &str, kind: ColumnType, style: &Style, forms: Forms<'_>) -> Result<Term, Misfit> {
    let misfit = |wanted: String| Misfit { cause: format!("`{}` is not {wanted}", abridged(text)), help: None };
    match kind {
        ColumnType::String => Ok(Term::String(text.into())),
        ColumnType::Word(word) => {
            word.parse(text.trim()).ok_or_else(|| misfit(format!("a number that fits {}", word.name())))
        }
        ColumnType::Structure(_) => {
            forms.read(text, kind).ok_or_else(|| misfit("a value of the column's record or data type".into()))
        }
        ColumnType::Term => match TermReader::new(text, 0, Operators::stored()).and_then(|mut reader| reader.whole()) {
            Ok(read) if read.term.is_ground() => Ok(read.term),
            Ok(_) => Err(misfit("a ground term: it has a variable".into())),
            Err(problem) => Err(misfit(format!("a ground term: {}", problem.error.message()))),
        },
        _ if is_missing(text) => match &style.missing {
            Missing::Filled(value) => Ok(admitted(value, kind, &[]).unwrap_or(value.clone())),
            _ => {
                let cell = if text.trim().is_empty() { "an empty cell".into() } else { format!("`{}`", text.trim()) };
                Err(Misfit {
                    cause: format!("{cell} where the column's type is {}", kind.name()),
                    help: Some(MISSING_HELP),
                })
            }
        },
        ColumnType::Date => super::dates::read(text, style.dates),
        _ => match numbers::read(text, kind, style.decimal)? {
            (_, Some(own)) if style.currency.get_or_init(|| own.into()) != own => Err(Misfit {
                cause: format!(
                    "`{}` is in {own}, and this column has amounts in {}",
                    abridged(text),
                    style.currency.wait()
                ),
                help: Some("convert them to one currency, or read the column as `atom`"),
            }),
            (number, _) => Ok(number),
        },
    }
}
