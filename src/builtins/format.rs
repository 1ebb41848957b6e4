//! The text of `format/2`.

use super::characters::character;
use super::conversions::any_text;
use super::output::{column_after, written};
use crate::program::builtin::Builtin;
use crate::term::Term;
use crate::term::arithmetic::{as_float, number};
use crate::term::function::Fault;
use crate::term::operators::Operators;
use std::iter::Peekable;
use std::str::Chars;

/// No count in a directive may ask for more characters.
const MAX_COUNT: usize = 1 << 24;

/// Nor for more places of a float, which Rust's formatting could not give.
const MAX_PLACES: usize = 1000;

/// What `~f` and `~e` give if they have no count.
const USUAL_PLACES: usize = 6;

/// What `~+` gives if it has no count.
const USUAL_COLUMN_WIDTH: usize = 8;

/// How many digits stand between the commas of `~D`.
const GROUP: usize = 3;

fn misused(cause: &str) -> Fault {
    Fault::Foreign(format!("format: {cause}"))
}

fn grouped(digits: &str) -> String {
    let mut text = String::new();
    for (at, digit) in digits.char_indices() {
        if at > 0 && (digits.len() - at).is_multiple_of(GROUP) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

fn sign(value: i64) -> &'static str {
    if value < 0 { "-" } else { "" }
}

fn with_fraction(whole: &str, fraction: &str) -> String {
    if fraction.is_empty() { whole.into() } else { format!("{whole}.{fraction}") }
}

/// An integer, with a point before its last few `places`. `whole_text` writes the digits before that.
fn decimal(value: i64, places: usize, whole_text: fn(&str) -> String) -> String {
    let digits = value.unsigned_abs().to_string();
    let digits = "0".repeat((places + 1).saturating_sub(digits.len())) + &digits;
    let (whole, fraction) = digits.split_at(digits.len() - places);
    format!("{}{}", sign(value), with_fraction(&whole_text(whole), fraction))
}

fn in_radix(value: i64, radix: Option<usize>) -> Result<String, Fault> {
    const DIGITS: &[u8] = b"0123456789abcdefghijklmnopqrstuvwxyz";
    let radix = radix.filter(|radix| (2..=DIGITS.len()).contains(radix));
    let radix = radix.ok_or_else(|| misused("~r needs a radix from 2 to 36"))? as u64;
    let mut digits = String::new();
    let mut rest = value.unsigned_abs();
    while rest > 0 || digits.is_empty() {
        digits.insert(0, DIGITS[usize::try_from(rest % radix).unwrap_or_default()].into());
        rest /= radix;
    }
    Ok(format!("{}{digits}", sign(value)))
}

/// As C's `%f`, and exact for any integer.
fn fixed(number: &Term, places: usize) -> String {
    match number {
        Term::Integer(whole) => with_fraction(&whole.to_string(), &"0".repeat(places)),
        float => format!("{:.places$}", as_float(float)),
    }
}

/// As C's `%e`.
fn scientific(value: f64, places: usize) -> String {
    let text = format!("{value:.places$e}");
    match text.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>())) {
        Some((digits, Ok(exponent))) => format!("{digits}e{exponent:+03}"),
        _ => text,
    }
}

/// A place where padding may go.
struct Fill {
    at: usize,
    character: char,
}

/// The text so far, and the column that is being filled.
struct Page {
    text: String,
    /// The column at which the text starts.
    indent: usize,
    /// The byte at which the last stop was.
    stop: usize,
    fills: Vec<Fill>,
}

impl Page {
    fn column(&self) -> usize {
        column_after(self.indent, &self.text)
    }

    /// The column of the last stop on this line.
    fn last_stop(&self) -> usize {
        let (before, after) = self.text.split_at(self.stop);
        if after.contains('\n') { 0 } else { column_after(self.indent, before) }
    }

    fn allow_fill(&mut self, character: char) {
        self.fills.push(Fill { at: self.text.len(), character });
    }

    /// Pads the text since the last stop so that it ends at a column.
    fn stop_at(&mut self, column: usize) {
        if self.fills.is_empty() {
            self.allow_fill(' ');
        }
        let room = column.saturating_sub(self.column());
        let fills = std::mem::take(&mut self.fills);
        for (number, fill) in fills.iter().rev().enumerate() {
            let share = room / fills.len() + usize::from(number < room % fills.len());
            self.text.insert_str(fill.at, &String::from(fill.character).repeat(share));
        }
        self.stop = self.text.len();
    }
}

struct Formatting<'a> {
    template: Peekable<Chars<'a>>,
    arguments: std::vec::IntoIter<&'a Term>,
    operators: &'a Operators,
    page: Page,
}

impl<'a> Formatting<'a> {
    fn argument(&mut self) -> Result<&'a Term, Fault> {
        self.arguments.next().ok_or_else(|| misused("too few arguments"))
    }

    fn integer(&mut self) -> Result<i64, Fault> {
        match self.argument()? {
            Term::Integer(integer) => Ok(*integer),
            other => Err(Fault::Expected("an integer", other.clone())),
        }
    }

    fn float(&mut self) -> Result<f64, Fault> {
        Ok(as_float(&number(self.argument()?)?))
    }

    /// What stands between a `~` and its letter: digits, `*` for an argument, or a backquote and a character.
    fn count(&mut self) -> Result<Option<usize>, Fault> {
        Ok(match self.template.next_if(|&c| c == '*' || c == '`') {
            Some('*') => Some(usize::try_from(self.integer()?).map_err(|_| misused("a count is negative"))?),
            Some(_) => self.template.next().map(|fill| fill as usize),
            None => {
                let digits: String = std::iter::from_fn(|| self.template.next_if(char::is_ascii_digit)).collect();
                digits.parse().ok()
            }
        })
    }

    /// What a directive that is not about columns writes.
    fn text(&mut self, letter: char, count: Option<usize>) -> Result<String, Fault> {
        Ok(match letter {
            'w' => written(Builtin::Write, Some(self.argument()?.clone()), self.operators),
            'p' | 'q' => written(Builtin::Writeq, Some(self.argument()?.clone()), self.operators),
            'k' => written(Builtin::Writeq, Some(self.argument()?.clone()), &Operators::default()),
            'a' | 's' => any_text(self.argument()?)?,
            'd' => decimal(self.integer()?, count.unwrap_or(0), str::to_string),
            'D' => decimal(self.integer()?, count.unwrap_or(0), grouped),
            'f' => fixed(&number(self.argument()?)?, count.unwrap_or(USUAL_PLACES)),
            'e' => scientific(self.float()?, count.unwrap_or(USUAL_PLACES)),
            'g' => format!("{:.4}", self.float()?),
            'r' => in_radix(self.integer()?, count)?,
            'R' => in_radix(self.integer()?, count)?.to_uppercase(),
            'c' => String::from(character(self.argument()?)?).repeat(count.unwrap_or(1)),
            'n' => "\n".repeat(count.unwrap_or(1)),
            'N' if self.page.column() > 0 => "\n".into(),
            'N' => String::new(),
            '~' => "~".into(),
            'i' => {
                self.argument()?;
                String::new()
            }
            _ => return Err(misused(&format!("there is no directive ~{letter}"))),
        })
    }

    /// Carries out the directive that follows a `~`.
    fn directive(&mut self) -> Result<(), Fault> {
        let count = self.count()?;
        let letter = self.template.next().ok_or_else(|| misused("the text ends in a directive"))?;
        let most = if matches!(letter, 'e' | 'f' | 'g') { MAX_PLACES } else { MAX_COUNT };
        if count.is_some_and(|count| count > most) {
            return Err(misused("a count is too large"));
        }
        match letter {
            't' => {
                let fill = count.and_then(|code| char::from_u32(u32::try_from(code).ok()?));
                self.page.allow_fill(fill.unwrap_or(' '));
            }
            '|' => self.page.stop_at(count.unwrap_or(0)),
            '+' => self.page.stop_at(self.page.last_stop() + count.unwrap_or(USUAL_COLUMN_WIDTH)),
            _ => {
                let text = self.text(letter, count)?;
                self.page.text += &text;
            }
        }
        Ok(())
    }
}

/// The text of a format with some arguments, where the output is at a `column`.
pub(super) fn format(template: &str, arguments: &Term, column: usize, operators: &Operators) -> Result<String, Fault> {
    let mut formatting = Formatting {
        template: template.chars().peekable(),
        arguments: arguments.elements().unwrap_or(vec![arguments]).into_iter(),
        operators,
        page: Page { text: String::new(), indent: column, stop: 0, fills: Vec::new() },
    };
    while let Some(c) = formatting.template.next() {
        if c == '~' {
            formatting.directive()?;
        } else {
            formatting.page.text.push(c);
        }
    }
    if formatting.arguments.next().is_some() {
        return Err(misused("too many arguments"));
    }
    Ok(formatting.page.text)
}
