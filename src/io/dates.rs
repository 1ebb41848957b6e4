//! Dates as people type them: `2024-01-05`, `5.1.2024`, `1/5/24`, `Jan 5, 2024`, `Friday, 5th January 2024`.

use super::cell::{Misfit, abridged};
use crate::program::files::DateOrder;
use crate::term::{Term, date};

const MONTHS: &str = "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

fn position(names: &str, word: &str) -> Option<i64> {
    let word = word.to_ascii_lowercase();
    names.split(' ').zip(1..).find(|name| word.len() >= 3 && name.0.starts_with(&word)).map(|name| name.1)
}

/// The text before any time of day.
fn without_time(text: &str) -> &str {
    let Some(colon) = text.find(':') else { return text };
    text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix([' ', 'T']).unwrap_or(text)
}

/// The date if the day comes before the month, and if it comes after. They are the same where the text settles that.
fn readings(text: &str) -> [Option<Term>; 2] {
    let text = without_time(text.trim());
    let words = text.split(['-', '/', '.', ',', ' ']).filter(|word| !word.is_empty() && *word != "of");
    let words: Vec<&str> = words.skip_while(|word| position(WEEKDAYS, word).is_some()).collect();
    let number = |word: &str| {
        let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
        digits.parse::<u16>().ok().filter(|_| !digits.starts_with('+')).map(i64::from)
    };
    // Two digits are a year from 1930 to 2029, as in a spreadsheet.
    let year = |word: &str| match word.len() {
        2 => number(word).map(|year| year + if year < 30 { 2000 } else { 1900 }),
        _ => number(word).filter(|_| word.len() == 4),
    };
    let of =
        |y: &str, m: &str, d: &str| date::from_parts(year(y)?, position(MONTHS, m).or_else(|| number(m))?, number(d)?);
    let only = |date: Option<Term>| [date.clone(), date];
    match words[..] {
        [all] if all.len() == 8 && all.is_ascii() => only(of(&all[..4], &all[4..6], &all[6..])),
        [m, d, y] if position(MONTHS, m).is_some() => only(of(y, m, d)),
        [y, m, d] if y.len() == 4 && y.bytes().all(|byte| byte.is_ascii_digit()) => only(of(y, m, d)),
        [d, m, y] if position(MONTHS, m).is_some() => only(of(y, m, d)),
        [a, b, y] => [of(y, b, a), of(y, a, b)],
        _ => [None, None],
    }
}

/// The order that a date's text shows: it reads in that and not in the other.
pub(super) fn order(text: &str) -> Option<DateOrder> {
    match readings(text) {
        [Some(_), None] => Some(DateOrder::DayFirst),
        [None, Some(_)] => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

pub(super) fn read(text: &str, order: Option<DateOrder>) -> Result<Term, Misfit> {
    let help = Some("say which comes first with the option dates(dmy) or dates(mdy)");
    let misfit = |cause: &str, help| Err(Misfit { cause: format!("`{}` {cause}", abridged(text)), help });
    match (readings(text), order) {
        ([None, None], _) => misfit("is not a date", Some("dates are like 2024-01-31, 31/1/2024 and Jan 31, 2024")),
        ([Some(date), _], Some(DateOrder::DayFirst)) | ([_, Some(date)], Some(DateOrder::MonthFirst)) => Ok(date),
        (_, Some(DateOrder::DayFirst)) => misfit("has its month first, and this column has the day first", help),
        (_, Some(DateOrder::MonthFirst)) => misfit("has its day first, and this column has the month first", help),
        ([Some(a), Some(b)], None) if a != b => misfit("may have its day first or its month", help),
        ([Some(date), _] | [_, Some(date)], None) => Ok(date),
    }
}
