//! Numbers as people type them: `1,234.50`, `1.234,50 €`, `($40)`, `60%`.

use super::cell::{Misfit, abridged};
use crate::program::files::ColumnType;
use crate::term::Term;
use crate::term::write::float_text;

const SIGNS: &str = "$€£¥₹₩₽₺₪₫₴฿¢";
const CODES: &str =
    "USD EUR GBP JPY CHF CAD AUD NZD CNY INR SEK NOK DKK PLN CZK HUF BRL MXN ZAR SGD HKD KRW TRY kr zł Kč";

/// What a file shows or its options say of the decimal mark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Decimal {
    Mark(char),
    #[default]
    Unknown,
    /// Unknown, in a file with semicolons between its cells, where a point often separates thousands.
    Doubtful,
}

/// A number's digits, and what was written around them.
#[derive(Default)]
pub(super) struct Amount<'t> {
    digits: &'t str,
    pub currency: Option<&'t str>,
    negative: bool,
    percent: bool,
}

impl<'t> Amount<'t> {
    pub fn new(text: &'t str) -> Amount<'t> {
        let mut amount = Amount { digits: text.trim(), ..Amount::default() };
        let is_plain =
            |text: &str| text.starts_with(|c: char| c.is_ascii_digit()) && text.ends_with(|c: char| c.is_ascii_digit());
        while !is_plain(amount.digits) && amount.peel() {
            amount.digits = amount.digits.trim();
        }
        amount
    }

    /// Takes off one thing that it does not have yet.
    fn peel(&mut self) -> bool {
        let text = self.digits;
        let is_currency = |word: &&str| {
            let sign = word.trim_start_matches(|c: char| c.is_ascii_uppercase());
            (sign.chars().count() == 1 && SIGNS.contains(sign) && word.len() <= sign.len() + 2)
                || CODES.split(' ').any(|it| it == *word)
        };
        let is_part = |c: char| c.is_alphabetic() || SIGNS.contains(c);
        let (after, before) = (text.trim_start_matches(is_part), text.trim_end_matches(is_part));
        let currencies = [(&text[..text.len() - after.len()], after), (&text[before.len()..], before)];
        let minus = ['-', '\u{2212}'];
        let signless = text
            .strip_prefix('(')
            .and_then(|it| it.strip_suffix(')'))
            .or(text.strip_prefix(minus))
            .or(text.strip_suffix(minus));
        if let Some(rest) = signless.filter(|_| !self.negative) {
            (self.digits, self.negative) = (rest, true);
        } else if let Some((word, rest)) =
            currencies.into_iter().find(|it| is_currency(&it.0) && self.currency.is_none() && !self.percent)
        {
            (self.digits, self.currency) = (rest, Some(word));
        } else if let Some(rest) = text.strip_suffix('%').filter(|_| !self.percent && self.currency.is_none()) {
            (self.digits, self.percent) = (rest, true);
        }
        self.digits.len() < text.len()
    }

    /// Its value, if it is written with this decimal mark.
    fn value(&self, decimal: char) -> Option<Term> {
        let size = if self.negative { self.digits } else { self.digits.trim_start_matches('+') };
        let (whole, fraction) =
            size.split_once(decimal).map_or((size, None), |(whole, fraction)| (whole, Some(fraction)));
        let groups: Vec<&str> = whole.split([',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
        let grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|it| it.len() == 3);
        let fraction = fraction.map(|fraction| format!(".{fraction}")).unwrap_or_default();
        // Moving the point in the text rounds once, where a division would round twice.
        let plain = format!(
            "{}{}{fraction}{}",
            if self.negative { "-" } else { "" },
            groups.concat(),
            if self.percent { "e-2" } else { "" }
        );
        let is_number =
            (groups.len() == 1 || grouped) && size.starts_with(|c: char| c.is_ascii_digit() || c == decimal);
        let float = || plain.parse().ok().filter(|float: &f64| float.is_finite()).map(Term::Float);
        is_number
            .then(|| if plain.contains(['.', 'e', 'E']) { float() } else { plain.parse().ok().map(Term::Integer) })?
    }

    /// The decimal mark that it shows: it reads with that mark and not with the other.
    pub fn decimal_mark(&self) -> Option<char> {
        match (self.value('.'), self.value(',')) {
            (Some(_), None) => Some('.'),
            (None, Some(_)) => Some(','),
            _ => None,
        }
    }

    pub fn is_number(&self) -> bool {
        self.value('.').or_else(|| self.value(',')).is_some()
    }
}

/// The number that prints as exactly this text.
#[inline]
pub(super) fn plain_number(text: &str) -> Option<Term> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    if !digits.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    if let Ok(integer) = text.parse() {
        return (!digits.starts_with('0') || text == "0").then_some(Term::Integer(integer));
    }
    let special = || [f64::INFINITY, f64::NEG_INFINITY, f64::NAN].into_iter().find(|&float| float_text(float) == text);
    match text.parse() {
        Ok(float) => (float_text(float) == text).then_some(Term::Float(float)),
        Err(_) if text.ends_with(['f', 'N']) => special().map(Term::Float),
        Err(_) => None,
    }
}

/// The value of a cell in a column of numbers, and its currency.
pub(super) fn read(text: &str, kind: ColumnType, decimal: Decimal) -> Result<(Term, Option<&str>), Misfit> {
    let (amount, text, misfit) = (Amount::new(text), text.trim(), |cause: String, help| Err(Misfit { cause, help }));
    let marks = Some("say which mark is the decimal one with the option decimal('.') or decimal(',')");
    let is_either = |mark: char| amount.digits.contains(mark) && amount.value('.').and(amount.value(',')).is_some();
    // Tools that keep every number as a float write 12 as 12.0.
    let whole =
        [".0", ".00", ",0", ",00"].iter().find_map(|zeros| amount.digits.strip_suffix(zeros).zip(zeros.chars().next()));
    let whole = whole
        .filter(|_| kind == ColumnType::Integer)
        .and_then(|(digits, mark)| Amount { digits, ..amount }.value(mark));
    let number = match decimal {
        _ if matches!(whole, Some(Term::Integer(_))) => whole,
        Decimal::Mark(',') => amount.value(','),
        Decimal::Mark(_) => plain_number(text).or_else(|| amount.value('.')),
        // An integer has no fraction, so a comma before three digits separates thousands. So does one after $ or £.
        _ if kind == ColumnType::Integer || (is_either(',') && matches!(amount.currency, Some("$" | "£"))) => {
            amount.value('.')
        }
        _ if is_either(',') || amount.decimal_mark() == Some(',') => {
            return misfit(format!("the comma in `{text}` may be a decimal mark or not"), marks);
        }
        Decimal::Doubtful if is_either('.') => {
            return misfit(format!("the point in `{text}` may be a decimal mark or not"), marks);
        }
        _ => plain_number(text).or_else(|| amount.value('.')),
    };
    let is_digits = amount.digits.bytes().all(|byte| byte.is_ascii_digit()) && !amount.digits.is_empty();
    let number = match (kind, number) {
        (ColumnType::Float, Some(Term::Integer(integer))) => Term::Float(integer as f64),
        (ColumnType::Float, None) if is_digits && amount.digits == text => {
            Term::Float(text.parse().unwrap_or(f64::INFINITY))
        }
        (ColumnType::Integer, Some(number @ Term::Integer(_)))
        | (ColumnType::Float | ColumnType::Number, Some(number)) => number,
        (_, None) if is_digits => {
            return misfit(
                format!("`{text}` does not fit in a 64-bit integer"),
                Some("the type `atom` keeps it as text"),
            );
        }
        (_, number) => {
            let help = match number {
                Some(_) => Some("the types `float` and `number` take fractions"),
                None => marks.filter(|_| amount.is_number()),
            };
            return misfit(format!("`{}` is not of the column's type, {}", abridged(text), kind.name()), help);
        }
    };
    Ok((number, amount.currency))
}
