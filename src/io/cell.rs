//! From a cell's text to its value.

use super::souffle::Forms;
use crate::program::files::ColumnType;
use crate::syntax::prolog::reader::TermReader;
use crate::term::Term;
use crate::term::cells::Cells;
use crate::term::operators::Operators;
use crate::term::write::float_text;

/// Why a cell has no value, and the mend.
pub(super) struct Misfit {
    pub cause: String,
    pub help: Option<&'static str>,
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

/// The text without thousands separators and with a point for its `decimal` mark, if it is so written.
fn ungrouped(text: &str, decimal: char) -> Option<String> {
    let (sign, size) =
        text.strip_prefix(['-', '\u{2212}']).map_or(("", text.trim_start_matches('+')), |size| ("-", size));
    let (whole, fraction) = size.split_once(decimal).map_or((size, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<&str> = whole.split([',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let fraction = fraction.map(|fraction| format!(".{fraction}")).unwrap_or_default();
    (groups.len() == 1 || grouped).then(|| format!("{sign}{}{fraction}", groups.concat()))
}

fn marked_number(text: &str, decimal: char) -> Option<Term> {
    let plain = ungrouped(text, decimal).filter(|plain| plain.contains(|c: char| c.is_ascii_digit()))?;
    let float = || plain.parse().ok().filter(|float: &f64| float.is_finite()).map(Term::Float);
    if plain.contains(['.', 'e', 'E']) { float() } else { plain.parse().ok().map(Term::Integer) }
}

/// The decimal mark that a number's text shows: it reads with that mark and not with the other.
pub(super) fn decimal_mark(text: &str) -> Option<char> {
    match (marked_number(text.trim(), '.'), marked_number(text.trim(), ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}

fn typed_number(text: &str, kind: ColumnType, decimal: Option<char>) -> Result<Term, Misfit> {
    let misfit = |cause: String, help| Err(Misfit { cause, help });
    let text = text.trim();
    if text.is_empty() {
        let help = "the option empty(skip) leaves out such rows, and the type `any` reads the cell as ''";
        return misfit(format!("an empty cell where the column's type is {}", kind.name()), Some(help));
    }
    // Tools that keep every number as a float write 12 as 12.0.
    let whole = [".0", ".00", ",0", ",00"].iter().find_map(|zeros| text.strip_suffix(zeros));
    if let Some(integer @ Term::Integer(_)) = whole.filter(|_| kind == ColumnType::Integer).and_then(plain_number) {
        return Ok(integer);
    }
    let marks = Some("say which mark is the decimal one with the option decimal('.') or decimal(',')");
    let number = match decimal {
        Some(',') => marked_number(text, ','),
        // An integer has no fraction, so a mark before three digits separates thousands.
        None if kind == ColumnType::Integer && !text.ends_with(".000") => {
            plain_number(text).filter(|n| matches!(n, Term::Integer(_))).or_else(|| marked_number(text, '.'))
        }
        None if text.contains(',') && decimal_mark(text) != Some('.') && marked_number(text, ',').is_some() => {
            return misfit(format!("the comma in `{text}` may be a decimal mark or not"), marks);
        }
        _ => plain_number(text).or_else(|| marked_number(text, '.')),
    };
    match (kind, number) {
        (ColumnType::Float, Some(Term::Integer(integer))) => Ok(Term::Float(integer as f64)),
        (ColumnType::Float, None) if text.bytes().all(|byte| byte.is_ascii_digit()) => {
            Ok(Term::Float(text.parse().unwrap_or(f64::INFINITY)))
        }
        (ColumnType::Integer, Some(number @ Term::Integer(_)))
        | (ColumnType::Float | ColumnType::Number, Some(number)) => Ok(number),
        _ if text.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()) && text.len() > 18 => {
            misfit(format!("`{text}` does not fit in a 64-bit integer"), Some("the type `atom` keeps it as text"))
        }
        _ => misfit(
            format!("`{}` is not of the column's type, {}", abridged(text), kind.name()),
            match kind {
                ColumnType::Integer if decimal_mark(text).is_some() || plain_number(text).is_some() => {
                    Some("the types `float` and `number` take fractions")
                }
                _ => marks.filter(|_| text.contains([',', '.'])),
            },
        ),
    }
}

fn abridged(text: &str) -> String {
    text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// Adds the value of a cell to `cells`. `decimal` is the file's decimal mark, if that is known.
#[inline(always)]
pub(super) fn read<'a>(
    text: &'a str,
    kind: ColumnType,
    decimal: Option<char>,
    forms: Forms<'_>,
    cells: &mut Cells<'a>,
) -> Result<(), Misfit> {
    match kind {
        ColumnType::Any => match plain_number(text) {
            Some(number) => cells.term(number),
            None => cells.atom(text),
        },
        ColumnType::Atom => cells.atom(text),
        _ => cells.term(typed(text, kind, decimal, forms)?),
    }
    Ok(())
}

/// The value of a cell that is not taken as it stands.
fn typed(text: &str, kind: ColumnType, decimal: Option<char>, forms: Forms<'_>) -> Result<Term, Misfit> {
    let misfit = |wanted: String| Misfit { cause: format!("`{}` is not {wanted}", abridged(text)), help: None };
    match kind {
        ColumnType::String => Ok(Term::String(text.into())),
        ColumnType::Word(word) => {
            word.parse(text.trim()).ok_or_else(|| misfit(format!("a number that fits {}", word.name())))
        }
        ColumnType::Structure(_) => {
            forms.read(text, kind).ok_or_else(|| misfit("a value of the column's record or data type".into()))
        }
        ColumnType::Term => match TermReader::new(text, 0, Operators::standard()).and_then(|mut reader| reader.whole())
        {
            Ok(read) if read.term.is_ground() => Ok(read.term),
            Ok(_) => Err(misfit("a ground term: it has a variable".into())),
            Err(problem) => Err(misfit(format!("a ground term: {}", problem.error.message()))),
        },
        _ => typed_number(text, kind, decimal),
    }
}
