//! Numbers as people type them (`1,234.50`, `1.234,50 €`, `($40)`, `60%`), and which of them a column holds exactly.

use super::cell::Misfit;
use crate::program::files::{ColumnType, quantity};
use crate::term::Term;
use crate::term::write::float_text;

const CURRENCY_SIGNS: &str = "$€£¥₹₩₽₺₪₫₴฿¢";
const CURRENCY_CODES: &str =
    "USD EUR GBP JPY CHF CAD AUD NZD CNY INR SEK NOK DKK PLN CZK HUF BRL MXN ZAR SGD HKD KRW TRY kr zł Kč";
const MINUS_SIGNS: [char; 2] = ['-', '\u{2212}'];
const THOUSANDS_MARKS: [char; 7] = [',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’'];

pub(in crate::io) const CURRENCY_HELP: &str = "convert them to one currency, or read the column as `atom`";
const MARK_HELP: &str = "say which mark is the decimal one with the option decimal('.') or decimal(',')";
const TEXT_HELP: &str = "the type `atom` keeps it as text";

/// Up to this size, every integer is a float too.
pub(in crate::io) const LARGEST_EXACT: u64 = 1 << 53;
/// A decimal number of so many digits comes back the same from a float.
const EXACT_DIGITS: usize = 15;

/// What a source shows or its options say of the decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Known(char),
    Unknown,
    /// Unknown, in a file with semicolons between its cells, where a point often separates thousands.
    Doubtful,
}

pub(super) fn not_of_type(text: &str, kind: ColumnType) -> Misfit {
    Misfit::of(text, format!("is not of the column's type, {}", kind.name()))
}

/// The number that prints as exactly this text.
#[inline]
pub(in crate::io) fn plain_number(text: &str) -> Option<Term> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    if !digits.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    if let Ok(integer) = text.parse() {
        return (!digits.starts_with('0') || text == "0").then_some(Term::Integer(integer));
    }
    match text.parse() {
        Ok(float) => (float_text(float) == text).then_some(Term::Float(float)),
        Err(_) if text.ends_with(['f', 'N']) => {
            let mut special = [f64::INFINITY, f64::NEG_INFINITY, f64::NAN].into_iter();
            special.find(|&float| float_text(float) == text).map(Term::Float)
        }
        Err(_) => None,
    }
}

/// The exact size of a decimal number: its digits, with no zero at either end, times a power of ten.
#[derive(PartialEq)]
struct Exact {
    digits: String,
    exponent: i64,
}

impl Exact {
    /// `text` is like `-12.50e3`.
    fn of(text: &str) -> Exact {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = [whole.trim_start_matches(['-', '+']), fraction].concat();
        let zeros_at_end = all.len() - all.trim_end_matches('0').len();
        let exponent = i64::from(exponent.parse().unwrap_or(i32::MIN)) - fraction.len() as i64 + zeros_at_end as i64;
        match all.trim_matches('0') {
            "" => Exact { digits: "0".into(), exponent: 0 },
            digits => Exact { digits: digits.into(), exponent },
        }
    }

    /// The integer of this size, with the sign of `like`, if 64 bits hold one.
    fn integer(&self, like: f64) -> Option<i64> {
        let power = 10i128.checked_pow(self.exponent.try_into().ok()?)?;
        let size = self.digits.parse::<i128>().ok()?.checked_mul(power)?;
        i64::try_from(if like < 0.0 { -size } else { size }).ok()
    }

    /// Whether a float has all of these digits: they are its shortest spelling, or what printing so many of it gives.
    fn is_held_by(&self, float: f64) -> bool {
        /// No float has more digits than this.
        const LONGEST: usize = 767;
        let places = self.digits.len().min(LONGEST) - 1;
        *self == Exact::of(&format!("{float:e}")) || *self == Exact::of(&format!("{float:.places$e}"))
    }
}

fn has_fraction(text: &str) -> Misfit {
    not_of_type(text, ColumnType::Integer).help("the types `float` and `number` take fractions")
}

fn too_large(text: &str) -> Misfit {
    Misfit::of(text, "is an integer that does not fit in 64 bits").help(TEXT_HELP)
}

/// The integer that a float stands for. Tools that keep every number as a float have 12 as 12.0.
pub(super) fn integer_of_float(float: f64) -> Result<Term, Misfit> {
    let is_spelled_exactly = |integer: i64| Exact::of(&format!("{float:e}")).integer(float) == Some(integer);
    match quantity(float) {
        Term::Integer(integer) if integer.unsigned_abs() <= LARGEST_EXACT || is_spelled_exactly(integer) => {
            Ok(Term::Integer(integer))
        }
        Term::Integer(_) => {
            let misfit = Misfit::of(&float_text(float), "is a float too large to tell which integer it was");
            Err(misfit.help("save the column as integers or as text; the types `float` and `number` take it as it is"))
        }
        _ if float.fract() == 0.0 => Err(too_large(&float_text(float))),
        _ => Err(has_fraction(&float_text(float))),
    }
}

/// The value of a number like `-12.50e3` in a column of numbers, or an untyped one. No digit is lost in silence, but
/// for those of a fraction in a `float` column.
pub(super) fn of_digits(text: &str, kind: ColumnType) -> Result<Term, Misfit> {
    let is_integer = !text.contains(['.', 'e', 'E']);
    if is_integer && kind != ColumnType::Float {
        return text.parse().map(Term::Integer).map_err(|_| too_large(text));
    }
    let float = text.parse().ok().filter(|float: &f64| float.is_finite());
    let float = float.ok_or_else(|| Misfit::of(text, "is too large for a float").help(TEXT_HELP))?;
    let has_exponent = text.contains(['e', 'E']);
    let is_short = !has_exponent && text.len() <= EXACT_DIGITS;
    let is_rounded = kind == ColumnType::Float && (has_exponent || float.abs() < LARGEST_EXACT as f64);
    if !is_short && !is_rounded {
        let exact = Exact::of(text);
        let is_held = exact.is_held_by(float);
        // Where a tool has written a float, it stands for the same as it does in a file with types.
        let is_a_floats_text = has_exponent && is_held;
        match (kind, exact.integer(float)) {
            (ColumnType::Integer | ColumnType::Number, Some(integer)) if !is_a_floats_text => {
                return Ok(Term::Integer(integer));
            }
            (ColumnType::Integer, None) if exact.exponent < 0 => return Err(has_fraction(text)),
            (ColumnType::Integer, None) => return Err(too_large(text)),
            _ if !is_held => return Err(too_many_digits(text, &exact, float)),
            _ => {}
        }
    }
    match kind {
        ColumnType::Integer => integer_of_float(float),
        ColumnType::Number => Ok(quantity(float)),
        _ => Ok(Term::Float(float)),
    }
}

fn too_many_digits(text: &str, exact: &Exact, float: f64) -> Misfit {
    let misfit = Misfit::of(text, "has more digits than a float holds");
    if exact.integer(float).is_some() {
        misfit.help("the types `integer` and `number` hold it exactly, and `atom` keeps it as text")
    } else if float.abs() < LARGEST_EXACT as f64 {
        misfit.help("the type `float` rounds it, and `atom` keeps it as text")
    } else {
        misfit.help(TEXT_HELP)
    }
}

/// Whether a word is a currency's code, or its sign with at most two capitals before it, as in `US$`.
fn is_currency(word: &str) -> bool {
    let sign = word.trim_start_matches(|c: char| c.is_ascii_uppercase());
    let is_sign = sign.chars().count() == 1 && CURRENCY_SIGNS.contains(sign) && word.len() <= sign.len() + 2;
    is_sign || CURRENCY_CODES.split(' ').any(|code| code == word)
}

/// The currency at either end of a text, and the rest.
fn split_currency(text: &str) -> Option<(&str, &str)> {
    let is_part = |c: char| c.is_alphabetic() || CURRENCY_SIGNS.contains(c);
    let after = text.trim_start_matches(is_part);
    let before = text.trim_end_matches(is_part);
    let ends = [(&text[..text.len() - after.len()], after), (&text[before.len()..], before)];
    ends.into_iter().find(|(word, _)| is_currency(word))
}

/// The text within an accountant's parentheses, or without a minus at either end.
fn without_minus(text: &str) -> Option<&str> {
    let within = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    within.or(text.strip_prefix(MINUS_SIGNS)).or(text.strip_suffix(MINUS_SIGNS))
}

/// Whether a text is digits, with perhaps a minus before them and one point among them.
fn is_plain(text: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let size = text.strip_prefix('-').unwrap_or(text);
    match size.split_once('.') {
        Some((whole, fraction)) => is_digits(whole) && is_digits(fraction),
        None => is_digits(size),
    }
}

/// A number's digits, and what was written around them.
#[derive(Default)]
pub(in crate::io) struct Amount<'t> {
    /// All of it, less any padding.
    text: &'t str,
    digits: &'t str,
    pub currency: Option<&'t str>,
    negative: bool,
    percent: bool,
}

impl<'t> Amount<'t> {
    pub fn new(text: &'t str) -> Amount<'t> {
        let text = text.trim();
        let mut amount = Amount { text, digits: text, ..Amount::default() };
        let is_digit = |c: char| c.is_ascii_digit();
        while !(amount.digits.starts_with(is_digit) && amount.digits.ends_with(is_digit)) {
            let Some(rest) = amount.peel() else { break };
            amount.digits = rest.trim();
        }
        amount
    }

    /// Notes one thing around the digits that it does not have yet, and gives the rest.
    fn peel(&mut self) -> Option<&'t str> {
        if let Some(rest) = without_minus(self.digits).filter(|_| !self.negative) {
            self.negative = true;
            return Some(rest);
        }
        if self.currency.is_some() || self.percent {
            return None;
        }
        if let Some((currency, rest)) = split_currency(self.digits) {
            self.currency = Some(currency);
            return Some(rest);
        }
        let rest = self.digits.strip_suffix('%')?;
        self.percent = true;
        Some(rest)
    }

    /// Its plain spelling, like `-1234.5`, if it is a number with this decimal mark.
    fn spelled_with(&self, mark: char) -> Option<String> {
        let size = if self.negative { self.digits } else { self.digits.trim_start_matches('+') };
        if !size.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
            return None;
        }
        let (whole, fraction) = size.split_at(size.find(mark).unwrap_or(size.len()));
        let groups: Vec<&str> = whole.split(THOUSANDS_MARKS).collect();
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        if groups.len() > 1 && !is_grouped {
            return None;
        }
        let sign = if self.negative { "-" } else { "" };
        // Moving the point in the text rounds once, where a division would round twice.
        let scale = if self.percent { "e-2" } else { "" };
        let plain = [sign, &groups.concat(), &fraction.replacen(mark, ".", 1), scale].concat();
        plain.parse::<f64>().is_ok_and(f64::is_finite).then_some(plain)
    }

    /// The decimal mark that it shows: it reads with that mark and not with the other.
    pub fn decimal_mark(&self) -> Option<char> {
        match (self.spelled_with('.'), self.spelled_with(',')) {
            (Some(_), None) => Some('.'),
            (None, Some(_)) => Some(','),
            _ => None,
        }
    }

    pub fn is_number(&self) -> bool {
        self.spelled_with('.').is_some() || self.spelled_with(',').is_some()
    }

    /// Whether it has this mark, which could be the decimal one or separate thousands.
    fn is_ambiguous(&self, mark: char) -> bool {
        self.digits.contains(mark) && self.spelled_with('.').is_some() && self.spelled_with(',').is_some()
    }

    /// The decimal mark to read it with.
    fn mark(&self, kind: ColumnType, decimal: DecimalMark) -> Result<char, Misfit> {
        let doubt = |name: &str| {
            Err(Misfit::new(format!("the {name} in `{}` may be a decimal mark or not", self.text)).help(MARK_HELP))
        };
        if kind == ColumnType::Integer {
            // One or two zeros after either mark can only be a fraction.
            let zeros = [".0", ".00", ",0", ",00"].into_iter().find(|zeros| self.digits.ends_with(zeros));
            if let Some(mark) = zeros.and_then(|zeros| zeros.chars().next()) {
                return Ok(mark);
            }
        }
        match decimal {
            DecimalMark::Known(mark) => Ok(mark),
            _ if kind == ColumnType::Integer && self.is_ambiguous('.') => doubt("point"),
            // An integer has no fraction, so a comma before three digits separates thousands. So does one after $ or £.
            _ if kind == ColumnType::Integer => Ok('.'),
            _ if self.is_ambiguous(',') && matches!(self.currency, Some("$" | "£")) => Ok('.'),
            _ if self.digits.contains(',') && self.spelled_with(',').is_some() => doubt("comma"),
            DecimalMark::Doubtful if self.is_ambiguous('.') => doubt("point"),
            _ => Ok('.'),
        }
    }

    /// An infinity as other tools or Prolog write it, or Prolog's NaN.
    fn special(&self) -> Option<Term> {
        let is_infinity = ["inf", "+inf", "infinity"].iter().any(|word| word.eq_ignore_ascii_case(self.digits));
        if is_infinity {
            return Some(Term::Float(if self.negative { f64::NEG_INFINITY } else { f64::INFINITY }));
        }
        plain_number(self.text).filter(|number| matches!(number, Term::Float(float) if !float.is_finite()))
    }

    /// Its value in a column of numbers.
    pub(super) fn value(&self, kind: ColumnType, decimal: DecimalMark) -> Result<Term, Misfit> {
        let mark = self.mark(kind, decimal)?;
        if mark == '.' && is_plain(self.text) {
            return of_digits(self.text, kind);
        }
        if let Some(plain) = self.spelled_with(mark) {
            return of_digits(&plain, kind);
        }
        match self.special() {
            Some(special) if kind != ColumnType::Integer => Ok(special),
            _ if self.is_number() => Err(not_of_type(self.text, kind).help(MARK_HELP)),
            _ => Err(not_of_type(self.text, kind).help(TEXT_HELP)),
        }
    }
}
