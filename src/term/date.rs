//! Dates. A date is the atom of its ISO 8601 text, such as `'2024-01-05'`, so dates sort as they should and every
//! format can hold them. Arithmetic knows them by that form.

use super::Term;
use super::arithmetic::Arithmetic;
use super::function::Fault;
use jiff::civil::Date;

const EPOCH: Date = jiff::civil::date(1970, 1, 1);
const SECONDS_A_DAY: i64 = 86_400;

fn parsed(text: &str) -> Option<Date> {
    // The parser also takes other forms, such as `20240105`, which would be second spellings of one date.
    let is_iso = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _]);
    if is_iso { text.parse().ok() } else { None }
}

fn date(term: &Term) -> Option<Date> {
    if let Term::Atom(text) = term { parsed(text) } else { None }
}

/// The term of a date, unless its year is negative and so would not sort as text.
pub(crate) fn term(date: Date) -> Option<Term> {
    (date.year() >= 0).then(|| Term::atom(date.to_string()))
}

/// The date with these parts, if the calendar has it.
pub(crate) fn from_parts(year: i64, month: i64, day: i64) -> Option<Term> {
    term(Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?)
}

/// The date this many days after the start of 1970.
pub(crate) fn from_days(days: i64) -> Option<Term> {
    term(EPOCH.checked_add(jiff::SignedDuration::from_secs(days.checked_mul(SECONDS_A_DAY)?)).ok()?)
}

/// How many days after the start of 1970 a date is.
pub(crate) fn days(term: &Term) -> Option<i64> {
    date(term).map(|date| date.duration_since(EPOCH).as_secs() / SECONDS_A_DAY)
}

/// The date that is `by` days after the day of this number, or before it if `sign` is -1.
fn shifted(day: i64, by: &Term, sign: i64) -> Result<Term, Fault> {
    match super::arithmetic::number(by)? {
        Term::Integer(by) => {
            let shifted = by.checked_mul(sign).and_then(|by| day.checked_add(by));
            shifted.and_then(from_days).ok_or(Fault::Overflow)
        }
        other => Err(Fault::Expected("a whole number of days", other)),
    }
}

fn part(term: &Term, of: fn(Date) -> i16) -> Result<Term, Fault> {
    let date = date(term).ok_or_else(|| Fault::Expected("a date", term.clone()))?;
    Ok(Term::Integer(of(date).into()))
}

/// The result of a function that takes dates, or of one that has been given any.
pub(super) fn apply(function: Arithmetic, arguments: &[Term]) -> Option<Result<Term, Fault>> {
    use Arithmetic::*;
    let (first, last) = (arguments.first()?, arguments.last()?);
    Some(match (function, days(first), days(last)) {
        (Year, ..) => part(first, Date::year),
        (Month, ..) => part(first, |date| date.month().into()),
        (Day, ..) => part(first, |date| date.day().into()),
        (Value, Some(_), _) => Ok(first.clone()),
        (Subtract, Some(a), Some(b)) => Ok(Term::Integer(a - b)),
        (Subtract, Some(a), None) => shifted(a, last, -1),
        (Add, Some(a), None) => shifted(a, last, 1),
        (Add, None, Some(b)) => shifted(b, first, 1),
        (Min, Some(_), Some(_)) => Ok(first.min(last).clone()),
        (Max, Some(_), Some(_)) => Ok(first.max(last).clone()),
        _ => return None,
    })
}
