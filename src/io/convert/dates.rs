//! Dates as people type them: `2024-01-05`, `5.1.2024`, `1/5/24`, `Jan 5, 2024`, `Friday, 5th January 2024`.

use super::cell::Misfit;
use crate::program::files::DateOrder;
use crate::term::{Term, date};

const MONTHS: &str = "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// A year of two digits is in this century if it is below this, and otherwise in the last, as in a spreadsheet.
const PIVOT_YEAR: i64 = 30;

/// The position, from 1, of the name that a word of at least three letters starts.
fn position(names: &str, word: &str) -> Option<i64> {
    if word.len() < 3 || !word.starts_with(|c: char| c.is_ascii_alphabetic()) {
        return None;
    }
    let word = word.to_ascii_lowercase();
    names.split(' ').zip(1..).find(|(name, _)| name.starts_with(&word)).map(|(_, position)| position)
}

/// The text before any time of day.
fn without_time(text: &str) -> &str {
    let Some(colon) = text.find(':') else { return text };
    text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix([' ', 'T']).unwrap_or(text)
}

/// The number in `5` or `5th`.
fn number(word: &str) -> Option<i64> {
    let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
    digits.parse::<u16>().ok().filter(|_| !digits.starts_with('+')).map(i64::from)
}

fn year(word: &str) -> Option<i64> {
    match (word.len(), number(word)?) {
        (2, year) if year < PIVOT_YEAR => Some(2000 + year),
        (2, year) => Some(1900 + year),
        (4, year) => Some(year),
        _ => None,
    }
}

fn date_of(year_word: &str, month: &str, day: &str) -> Option<Term> {
    date::from_parts(year(year_word)?, position(MONTHS, month).or_else(|| number(month))?, number(day)?)
}

/// The dates that a text may be. They are the same where it settles which of the day and the month comes first.
struct Readings {
    day_first: Option<Term>,
    month_first: Option<Term>,
}

impl Readings {
    fn of(text: &str) -> Readings {
        let words = without_time(text.trim()).split(['-', '/', '.', ',', ' ']);
        let words = words.filter(|word| !word.is_empty() && *word != "of");
        let words: Vec<&str> = words.skip_while(|word| position(WEEKDAYS, word).is_some()).collect();
        let settled = match words[..] {
            [all] if all.len() == 8 && all.is_ascii() => date_of(&all[..4], &all[4..6], &all[6..]),
            [month, day, year] if position(MONTHS, month).is_some() => date_of(year, month, day),
            [year, month, day] if year.len() == 4 && year.bytes().all(|byte| byte.is_ascii_digit()) => {
                date_of(year, month, day)
            }
            [day, month, year] if position(MONTHS, month).is_some() => date_of(year, month, day),
            [first, second, year] => {
                return Readings { day_first: date_of(year, second, first), month_first: date_of(year, first, second) };
            }
            _ => None,
        };
        Readings { day_first: settled.clone(), month_first: settled }
    }
}

/// Whether a text is a date in either order.
pub(in crate::io) fn is_date(text: &str) -> bool {
    let Readings { day_first, month_first } = Readings::of(text);
    day_first.is_some() || month_first.is_some()
}

/// The order that a date's text shows: it reads in that and not in the other.
pub(super) fn order(text: &str) -> Option<DateOrder> {
    match Readings::of(text) {
        Readings { day_first: Some(_), month_first: None } => Some(DateOrder::DayFirst),
        Readings { day_first: None, month_first: Some(_) } => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

pub(super) fn read(text: &str, order: Option<DateOrder>) -> Result<Term, Misfit> {
    let as_it_stands = Term::atom(text);
    if date::days(&as_it_stands).is_some() {
        return Ok(as_it_stands);
    }
    let doubt = |cause: &str| {
        Err(Misfit::of(text, cause).help("say which comes first with the option dates(dmy) or dates(mdy)"))
    };
    let Readings { day_first, month_first } = Readings::of(text);
    match (day_first, month_first, order) {
        (None, None, _) => {
            Err(Misfit::of(text, "is not a date").help("dates are like 2024-01-31, 31/1/2024 and Jan 31, 2024"))
        }
        (Some(date), _, Some(DateOrder::DayFirst)) | (_, Some(date), Some(DateOrder::MonthFirst)) => Ok(date),
        (.., Some(DateOrder::DayFirst)) => doubt("has its month first, and this column has the day first"),
        (.., Some(DateOrder::MonthFirst)) => doubt("has its day first, and this column has the month first"),
        (Some(one), Some(other), None) if one != other => doubt("may have its day first or its month"),
        (Some(date), _, None) | (_, Some(date), None) => Ok(date),
    }
}
