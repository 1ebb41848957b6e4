//! Dates. A date is the atom of its ISO 8601 text, such as `'2024-01-05'`, so dates sort as they should and every
//! format can hold them. Arithmetic knows them by that form.

use super::Term;
use super::arithmetic::Arithmetic;
use super::function::Fault;
use jiff::civil::Date;

const EPOCH: Date = jiff::civil::date(1970, 1, 1);

fn parsed(text: &str) -> Option<Date> {
    let is_iso =
        text.len() == 10 && text.bytes().enumerate().all(|(at, byte)| byte.is_ascii_digit() != (at == 4 || at == 7));
    is_iso.then(|| text.parse().ok())?
}

fn date(term: &Term) -> Option<Date> {
    if let Term::Atom(text) = term { parsed(text) } else { None }
}

fn term(date: Date) -> Option<Term> {
    (date.year() >= 0).then(|| Term::atom(date.to_string()))
}

/// The date with these parts, if the calendar has it.
pub(crate) fn from_parts(year: i64, month: i64, day: i64) -> Option<Term> {
    term(Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?)
}

/// The date this many days after the start of 1970.
pub(crate) fn from_days(days: i64) -> Option<Term> {
    term(EPOCH.checked_add(jiff::SignedDuration::from_secs(days.checked_mul(86_400)?)).ok()?)
}

/// How many days after the start of 1970 a date is.
pub(crate) fn days(term: &Term) -> Option<i64> {
    date(term).map(|date| date.duration_since(EPOCH).as_secs() / 86_400)
}

/// The result of a function that takes dates, or of one that has been given any.
pub(super) fn apply(function: Arithmetic, arguments: &[Term]) -> Option<Result<Term, Fault>> {
    use Arithmetic::*;
    let (first, last) = (arguments.first()?, arguments.last()?);
    let part = |part: fn(Date) -> i16| {
        date(first).map(|it| Term::Integer(part(it).into())).ok_or(Fault::Expected("a date", first.clone()))
    };
    match function {
        Year => return Some(part(Date::year)),
        Month => return Some(part(|date| date.month().into())),
        Day => return Some(part(|date| date.day().into())),
        _ => {}
    }
    let shifted = |days: i64, by: &Term, sign: i64| match super::arithmetic::number(by)? {
        Term::Integer(by) => {
            by.checked_mul(sign).and_then(|by| from_days(days.checked_add(by)?)).ok_or(Fault::Overflow)
        }
        other => Err(Fault::Expected("a whole number of days", other)),
    };
    Some(match (function, days(first), days(last)) {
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
