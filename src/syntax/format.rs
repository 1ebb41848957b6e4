//! The text of `format/2`.

use super::conversions::{any_text, character, written};
use crate::program::builtin::Builtin;
use crate::term::Term;
use crate::term::arithmetic::{as_float, number};
use crate::term::function::Fault;
use crate::term::operators::Operators;
use crate::term::write::Style;

/// No count in a directive may ask for more characters.
const MOST: usize = 1 << 24;

fn misused(cause: &str) -> Fault {
    Fault::Foreign(format!("format: {cause}"))
}

fn grouped(digits: &str) -> String {
    let each = digits
        .char_indices()
        .flat_map(|(at, c)| (at > 0 && (digits.len() - at).is_multiple_of(3)).then_some(',').into_iter().chain([c]));
    each.collect()
}

/// An integer, with a point before its last few `places`.
fn decimal(value: i64, places: usize, is_grouped: bool) -> String {
    let digits = value.unsigned_abs().to_string();
    let digits = "0".repeat((places + 1).saturating_sub(digits.len())) + &digits;
    let (whole, fraction) = digits.split_at(digits.len() - places);
    let whole = if is_grouped { grouped(whole) } else { whole.into() };
    format!("{}{whole}{}{fraction}", if value < 0 { "-" } else { "" }, if places > 0 { "." } else { "" })
}

fn in_radix(value: i64, radix: u32) -> String {
    let rests =
        std::iter::successors(Some(value.unsigned_abs()), |rest| Some(rest / u64::from(radix)).filter(|&it| it > 0));
    let digits: Vec<char> =
        rests.filter_map(|rest| char::from_digit(u32::try_from(rest % u64::from(radix)).ok()?, radix)).collect();
    (value < 0).then_some('-').into_iter().chain(digits.into_iter().rev()).collect()
}

/// As C's `%e`.
fn scientific(value: f64, places: usize) -> String {
    let text = format!("{value:.places$e}");
    let parts = text.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?)));
    parts.map_or(text.clone(), |(digits, exponent)| format!("{digits}e{exponent:+03}"))
}

/// The text so far, and the column that is being filled.
struct Page {
    text: String,
    /// The column at which the text starts, and the byte at which the last stop was.
    indent: usize,
    stop: usize,
    /// Where padding may go, and of what.
    fills: Vec<(usize, char)>,
}

impl Page {
    fn column(&self, end: usize) -> usize {
        self.text[..end]
            .rsplit_once('\n')
            .map_or_else(|| self.indent + self.text[..end].chars().count(), |line| line.1.chars().count())
    }

    /// Pads the text since the last stop so that it ends at a column.
    fn stop_at(&mut self, column: usize) {
        let (room, mut fills) = (column.saturating_sub(self.column(self.text.len())), std::mem::take(&mut self.fills));
        fills.extend(fills.is_empty().then_some((self.text.len(), ' ')));
        for (number, &(at, fill)) in fills.iter().rev().enumerate() {
            let share = room / fills.len() + usize::from(number < room % fills.len());
            self.text.insert_str(at, &String::from(fill).repeat(share));
        }
        self.stop = self.text.len();
    }
}

/// The text of a format with some arguments, where the output is at a `column`.
pub(super) fn format(template: &str, arguments: &Term, column: usize, operators: &Operators) -> Result<String, Fault> {
    let mut arguments = arguments.elements().unwrap_or(vec![arguments]).into_iter();
    let (mut page, mut letters) =
        (Page { text: String::new(), indent: column, stop: 0, fills: Vec::new() }, template.chars().peekable());
    let integer = |term: &Term| {
        if let Term::Integer(it) = term { Ok(*it) } else { Err(Fault::Expected("an integer", term.clone())) }
    };
    while let Some(letter) = letters.next() {
        let mut next = || arguments.next().ok_or_else(|| misused("too few arguments"));
        if letter != '~' {
            page.text.push(letter);
            continue;
        }
        let count = match letters.next_if(|&it| it == '*' || it == '`') {
            Some('*') => Some(usize::try_from(integer(next()?)?).map_err(|_| misused("a count is negative"))?),
            Some(_) => letters.next().map(|fill| fill as usize),
            None => std::iter::from_fn(|| letters.next_if(char::is_ascii_digit)).collect::<String>().parse().ok(),
        };
        let directive = letters.next().ok_or_else(|| misused("the text ends in a directive"))?;
        if count.is_some_and(|count| count > if "efg".contains(directive) { 1000 } else { MOST }) {
            return Err(misused("a count is too large"));
        }
        let text = match directive {
            'w' => written(Builtin::Write, Some(next()?.clone()), operators),
            'p' | 'q' => written(Builtin::Writeq, Some(next()?.clone()), operators),
            'k' => Style { operators: &Operators::default(), spaced: false, ..Style::naming(&|at| format!("_G{at}")) }
                .text(next()?, 1200),
            'a' | 's' => any_text(next()?)?,
            'd' | 'D' => decimal(integer(next()?)?, count.unwrap_or(0), directive == 'D'),
            'f' => match (number(next()?)?, count.unwrap_or(6)) {
                (Term::Integer(whole), places) => {
                    format!("{whole}{}{}", if places > 0 { "." } else { "" }, "0".repeat(places))
                }
                (float, places) => format!("{:.places$}", as_float(&float)),
            },
            'e' => scientific(as_float(&number(next()?)?), count.unwrap_or(6)),
            'g' => format!("{:.4}", as_float(&number(next()?)?)),
            'r' | 'R' => {
                let radix = count.and_then(|it| u32::try_from(it).ok()).filter(|it| (2..=36).contains(it));
                let text = in_radix(integer(next()?)?, radix.ok_or_else(|| misused("~r needs a radix from 2 to 36"))?);
                if directive == 'R' { text.to_uppercase() } else { text }
            }
            'c' => String::from(character(next()?)?).repeat(count.unwrap_or(1)),
            'n' => "\n".repeat(count.unwrap_or(1)),
            'N' => "\n".repeat((page.column(page.text.len()) > 0).into()),
            '~' => "~".into(),
            'i' => next().map(|_| String::new())?,
            't' => {
                let fill = count.and_then(|code| char::from_u32(u32::try_from(code).ok()?));
                page.fills.push((page.text.len(), fill.unwrap_or(' ')));
                continue;
            }
            '|' | '+' => {
                let last = if page.text[page.stop..].contains('\n') { 0 } else { page.column(page.stop) };
                page.stop_at(if directive == '+' { last + count.unwrap_or(8) } else { count.unwrap_or(0) });
                continue;
            }
            _ => return Err(misused(&format!("there is no directive ~{directive}"))),
        };
        page.text += &text;
    }
    if arguments.next().is_some() { Err(misused("too many arguments")) } else { Ok(page.text) }
}
