//! What a source's cell holds, before the type of a column has had a say.

use crate::report::error::{Error, ErrorKind};
use crate::term::{Term, date};
use jiff::civil::{DateTime, Time};
use jiff::tz::Offset;
use std::borrow::Cow;

#[derive(Clone)]
pub(crate) enum Cell<'a> {
    Null,
    /// Text from a source that has no types, so that it may be meant as a number.
    Written(Cow<'a, str>),
    /// What the source says is text. Truth values, times of day and UUIDs come as their usual texts.
    Text(Cow<'a, str>),
    Integer(i64),
    #[cfg_attr(
        not(any(feature = "parquet", feature = "sqlite", feature = "xlsx")),
        expect(dead_code, reason = "text has none")
    )]
    Float(f64),
    /// A number given by its decimal digits, such as `12.50` or `1e30`, which may be more than 64 bits hold.
    Digits(Cow<'a, str>),
    /// A date, which is a moment at midnight, or a timestamp.
    #[cfg_attr(
        not(any(feature = "parquet", feature = "xlsx")),
        expect(dead_code, reason = "no other source has dates")
    )]
    Moment(Moment),
    /// A list, or any other term that the source has built itself.
    Term(Term),
    /// What no column can hold. It is a fault only if its column is read.
    Unfit(Box<Misfit>),
}

impl Cell<'_> {
    pub fn unfit(cause: impl Into<String>, help: &str) -> Cell<'static> {
        Cell::Unfit(Box::new(Misfit::new(cause).help(help)))
    }

    pub fn truth(truth: bool) -> Cell<'static> {
        Cell::Text(if truth { "true" } else { "false" }.into())
    }

    #[cfg(any(feature = "parquet", feature = "xlsx"))]
    pub fn duration() -> Cell<'static> {
        Cell::unfit("it is a duration, and there is no type for those", "store it as a number of seconds, or as text")
    }

    /// A copy that shares its text.
    pub fn borrowed(&self) -> Cell<'_> {
        match self {
            Cell::Text(text) => Cell::Text((&**text).into()),
            Cell::Written(text) => Cell::Written((&**text).into()),
            other => other.clone(),
        }
    }

    pub fn text(&self) -> Option<&str> {
        if let Cell::Written(text) | Cell::Text(text) = self { Some(text) } else { None }
    }
}

/// A date and a time as the clock showed them where the source says they belong.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub local: DateTime,
    /// How far that clock was from UTC, if the source knows.
    pub offset: Option<Offset>,
}

impl Moment {
    /// Reads ISO 8601 text, with or without a time and an offset.
    #[cfg(any(feature = "python", feature = "xlsx"))]
    pub fn parse(text: &str) -> Option<Moment> {
        let pieces = jiff::fmt::temporal::Pieces::parse(text).ok()?;
        let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
        Some(Moment { local, offset: pieces.to_numeric_offset() })
    }

    /// Whether it says no more than its day. Many tools keep dates as moments at midnight.
    pub fn is_date(self) -> bool {
        self.offset.is_none() && self.local.time() == Time::midnight()
    }

    /// Its day, as a column of dates holds it.
    pub fn day(self) -> Result<Term, Misfit> {
        let early = || Misfit::new(format!("{} is before the year 0", self.local)).help("store it as text");
        date::term(self.local.date()).ok_or_else(early)
    }

    /// Its ISO 8601 text.
    pub fn text(self) -> String {
        let local = self.local;
        match self.offset {
            None if self.is_date() => local.date().to_string(),
            None => local.to_string(),
            // An offset of whole hours is printed without its minutes.
            Some(offset) if offset.seconds() % 3600 == 0 => format!("{local}{offset}:00"),
            Some(offset) => format!("{local}{offset}"),
        }
    }
}

/// Why a cell or a header does not fit, and the mend. The source adds the place.
#[derive(Clone)]
pub(crate) struct Misfit {
    pub cause: String,
    pub help: Option<String>,
}

impl Misfit {
    pub fn new(cause: impl Into<String>) -> Misfit {
        Misfit { cause: cause.into(), help: None }
    }

    /// A misfit whose cause is "`text` …", with a long text cut short.
    pub fn of(text: &str, predicate: impl std::fmt::Display) -> Misfit {
        const SHOWN: usize = 60;
        let shown: String = text.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c }).collect();
        Misfit::new(format!("`{shown}` {predicate}"))
    }

    pub fn help(self, help: impl Into<String>) -> Misfit {
        Misfit { help: Some(help.into()), ..self }
    }

    /// Puts the words that say where it is before the cause.
    pub fn within(self, place: impl std::fmt::Display) -> Misfit {
        Misfit { cause: format!("{place}: {}", self.cause), ..self }
    }
}

impl From<Misfit> for Error {
    fn from(misfit: Misfit) -> Error {
        let error = Error::new(ErrorKind::Data, misfit.cause);
        match misfit.help {
            Some(help) => error.help(help),
            None => error,
        }
    }
}

/// Whether a cell's text says that it has no value, in the words of people, databases or spreadsheets.
#[inline]
pub(in crate::io) fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 19] = [
        "", "null", "n/a", "na", "n.a.", "<na>", "none", "nan", "nat", "\\n", "-", "–", "#n/a", "#div/0!", "#value!",
        "#ref!", "#name?", "#num!", "#null!",
    ];
    !text.ends_with(|c: char| c.is_ascii_digit()) && WORDS.iter().any(|word| word.eq_ignore_ascii_case(text.trim()))
}
