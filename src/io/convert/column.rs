//! From a cell to the value that it has in a column of some type.

use super::cell::{Cell, Misfit, Moment, is_missing};
use super::forms::Forms;
use super::numbers::{self, Amount, DecimalMark, plain_number};
use crate::program::admission::admitted;
use crate::program::files::{ColumnType, DateOrder, Layout, Missing};
use crate::syntax::prolog::reader::TermReader;
use crate::term::Term;
use crate::term::cells::Cells;
use crate::term::operators::Operators;
use crate::term::write::float_text;
use std::borrow::Cow;
use std::sync::OnceLock;

const MISSING_HELP: &str = "the option empty(skip) leaves out such rows, and empty(0) gives such cells the value 0";

/// The reading of one column.
pub(super) struct ColumnReader<'a> {
    /// The column's position in its relation.
    pub number: usize,
    pub kind: ColumnType,
    pub layout: &'a Layout,
    pub forms: Forms<'a>,
    pub decimal: DecimalMark,
    pub dates: Option<DateOrder>,
    /// The first that the column is seen to have. It may have no other.
    pub currency: OnceLock<String>,
    /// Whether text in a column of terms or records is an atom, and not their notation.
    pub is_text_literal: bool,
}

impl<'a> ColumnReader<'a> {
    pub fn new(number: usize, kind: ColumnType, layout: &'a Layout, forms: Forms<'a>) -> ColumnReader<'a> {
        ColumnReader {
            number,
            kind,
            layout,
            forms,
            decimal: layout.decimal.map_or(DecimalMark::Unknown, DecimalMark::Known),
            dates: layout.dates,
            currency: OnceLock::new(),
            is_text_literal: false,
        }
    }

    /// Adds the value of a cell to `cells`. The commonest cells go there without becoming terms.
    #[inline(always)]
    pub fn add<'t>(&self, cell: Cell<'t>, cells: &mut Cells<'t>) -> Result<(), Misfit> {
        use ColumnType::{Any, Atom, Integer, Number};
        match (cell, self.kind) {
            (Cell::Integer(integer), Any | Integer | Number) => cells.integer(integer),
            (Cell::Written(Cow::Borrowed(text)), Atom) | (Cell::Text(Cow::Borrowed(text)), Any | Atom) => {
                cells.atom(self.trimmed(text));
            }
            (Cell::Written(Cow::Borrowed(text)), Any) => {
                let text = self.trimmed(text);
                match plain_number(text) {
                    Some(number) => cells.term(number),
                    None => cells.atom(text),
                }
            }
            (Cell::Written(Cow::Borrowed(text)), _) => cells.term(self.of_text(self.trimmed(text))?),
            (cell, _) => cells.term(self.value(cell)?),
        }
        Ok(())
    }

    #[inline(always)]
    fn trimmed<'t>(&self, text: &'t str) -> &'t str {
        if self.layout.trim { text.trim() } else { text }
    }

    /// Whether a cell has no value, so that the option `empty` decides what becomes of it.
    pub fn is_missing(&self, cell: &Cell<'_>) -> bool {
        match cell {
            Cell::Null => true,
            Cell::Written(text) | Cell::Text(text) => self.kind.needs_value() && is_missing(text),
            // NaN is a float like any other, until the program says what to do with missing ones.
            Cell::Float(float) if self.kind == ColumnType::Float => {
                float.is_nan() && self.layout.missing != Missing::Refused
            }
            Cell::Float(float) => float.is_nan() && self.kind.needs_value(),
            _ => false,
        }
    }

    pub fn value(&self, cell: Cell<'_>) -> Result<Term, Misfit> {
        match cell {
            Cell::Null => self.in_place_of_missing("it is null"),
            Cell::Float(_) if self.is_missing(&cell) => self.in_place_of_missing("it is NaN"),
            Cell::Written(text) if self.kind == ColumnType::Any => {
                let text = self.trimmed(&text);
                Ok(plain_number(text).unwrap_or_else(|| Term::atom(text)))
            }
            Cell::Written(text) | Cell::Text(text) => self.of_text(self.trimmed(&text)),
            Cell::Integer(integer) => self.of_integer(integer),
            Cell::Float(float) => self.of_float(float),
            Cell::Digits(digits) => self.of_digits(&digits),
            Cell::Moment(moment) => self.of_moment(moment),
            Cell::Term(term) => self.of_term(&term),
            Cell::Unfit(misfit) => Err(*misfit),
        }
    }

    fn in_place_of_missing(&self, cause: &str) -> Result<Term, Misfit> {
        match &self.layout.missing {
            Missing::Filled(value) => Ok(self.kind.admit(value).unwrap_or_else(|| value.clone())),
            _ => Err(Misfit::new(cause).help(MISSING_HELP)),
        }
    }

    fn of_term(&self, term: &Term) -> Result<Term, Misfit> {
        let misfit = || numbers::not_of_type(&term.abridged(), self.kind);
        admitted(term, self.kind, self.forms.0).ok_or_else(misfit)
    }

    fn of_text(&self, text: &str) -> Result<Term, Misfit> {
        match self.kind {
            ColumnType::Any | ColumnType::Atom => Ok(Term::atom(text)),
            ColumnType::String => Ok(Term::String(text.into())),
            ColumnType::Word(word) => {
                let misfit = || Misfit::of(text, format!("is not a number that fits {}", word.name()));
                word.parse(text.trim()).ok_or_else(misfit)
            }
            ColumnType::Term | ColumnType::Structure(_) if self.is_text_literal => self.of_term(&Term::atom(text)),
            ColumnType::Term => ground_term(text),
            ColumnType::Structure(_) => self.structure(text),
            _ if is_missing(text) => {
                let cell = if text.trim().is_empty() { "an empty cell".into() } else { format!("`{}`", text.trim()) };
                self.in_place_of_missing(&format!("{cell} where the column's type is {}", self.kind.name()))
            }
            ColumnType::Date => super::dates::read(text, self.dates),
            ColumnType::Integer | ColumnType::Float | ColumnType::Number | ColumnType::Row => self.amount(text),
        }
    }

    fn structure(&self, text: &str) -> Result<Term, Misfit> {
        let expected = self.layout.spellings.as_ref().and_then(|spellings| spellings(self.number, text));
        let misfit = || Misfit::of(text, "is not a value of the column's record or data type");
        expected.or_else(|| self.forms.read(text, self.kind)).ok_or_else(misfit)
    }

    /// A number as a person has typed it.
    fn amount(&self, text: &str) -> Result<Term, Misfit> {
        let amount = Amount::new(text);
        let number = amount.value(self.kind, self.decimal)?;
        if let Some(own) = amount.currency {
            let usual = self.currency.get_or_init(|| own.into());
            if usual != own {
                let misfit = Misfit::of(text, format!("is in {own}, and this column has amounts in {usual}"));
                return Err(misfit.help(numbers::CURRENCY_HELP));
            }
        }
        Ok(number)
    }

    fn of_integer(&self, integer: i64) -> Result<Term, Misfit> {
        match self.kind {
            ColumnType::Atom | ColumnType::String | ColumnType::Date => self.of_text(&integer.to_string()),
            ColumnType::Float if integer.unsigned_abs() > numbers::LARGEST_EXACT => {
                numbers::of_digits(&integer.to_string(), self.kind)
            }
            _ => self.of_term(&Term::Integer(integer)),
        }
    }

    fn of_float(&self, float: f64) -> Result<Term, Misfit> {
        match self.kind {
            ColumnType::Atom | ColumnType::String => self.of_text(&float_text(float)),
            ColumnType::Integer => numbers::integer_of_float(float),
            ColumnType::Word(word) if !word.is_float() => self.of_term(&numbers::integer_of_float(float)?),
            _ => self.of_term(&Term::Float(float)),
        }
    }

    fn of_digits(&self, digits: &str) -> Result<Term, Misfit> {
        match self.kind {
            ColumnType::Atom | ColumnType::String | ColumnType::Date | ColumnType::Structure(_) => self.of_text(digits),
            ColumnType::Word(word) => match word.parse(digits) {
                Some(number) => Ok(number),
                None => self.of_term(&numbers::of_digits(digits, ColumnType::Integer)?),
            },
            kind => numbers::of_digits(digits, kind),
        }
    }

    fn of_moment(&self, moment: Moment) -> Result<Term, Misfit> {
        match self.kind {
            ColumnType::Date => moment.day(),
            ColumnType::Atom | ColumnType::String => self.of_text(&moment.text()),
            _ if moment.is_date() => self.of_term(&moment.day()?),
            _ => {
                let misfit = Misfit::of(&moment.text(), "is not a date alone, and there is no type for moments");
                Err(misfit.help("the type `date` takes its day, and `atom` its ISO 8601 text"))
            }
        }
    }
}

fn ground_term(text: &str) -> Result<Term, Misfit> {
    match TermReader::new(text, 0, Operators::stored()).and_then(|mut reader| reader.whole()) {
        Ok(read) if read.term.is_ground() => Ok(read.term),
        Ok(_) => Err(Misfit::of(text, "is not a ground term: it has a variable")),
        Err(problem) => Err(Misfit::of(text, format!("is not a ground term: {}", problem.error.message()))),
    }
}

/// The value of a cell in an untyped column, which is also what it has as an element of a list.
pub(super) fn untyped(cell: Cell<'_>) -> Result<Term, Misfit> {
    match cell {
        Cell::Null => Err(Misfit::new("it is null within a list or a term").help("take the null out")),
        _ => ColumnReader::new(0, ColumnType::Any, &Layout::default(), Forms(&[])).value(cell),
    }
}
