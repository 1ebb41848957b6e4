//! The integer expressions of `#if`, as C evaluates them.

use super::macros::Macros;
use super::pieces::Piece;
use crate::report::error::Problem;
use crate::syntax::souffle::lexer::{ESCAPES, Kind};
use crate::term::deeper;

/// How deep parentheses and operators may nest.
const MAX_DEPTH: usize = 200;

/// The binary operators, from the loosest.
const LEVELS: [&[&str]; 11] = [
    &["?"],
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

/// An `intmax_t`, or a `uintmax_t` with the same bits.
#[derive(Clone, Copy)]
struct Value {
    bits: i64,
    unsigned: bool,
}

impl From<bool> for Value {
    fn from(holds: bool) -> Value {
        Value { bits: holds.into(), unsigned: false }
    }
}

fn integer(text: &str) -> Option<Value> {
    let text = text.to_ascii_lowercase();
    let digits = text.trim_end_matches(['u', 'l']);
    let prefixed =
        [("0x", 16), ("0b", 2)].into_iter().find_map(|(mark, radix)| Some((digits.strip_prefix(mark)?, radix)));
    let (digits, radix) = prefixed.unwrap_or((digits, if digits.starts_with('0') { 8 } else { 10 }));
    let bits = u64::from_str_radix(digits, radix).ok()?.cast_signed();
    Some(Value { bits, unsigned: bits < 0 || text.contains('u') })
}

fn character(text: &str) -> Option<Value> {
    let inside = text.strip_prefix('\'')?.strip_suffix('\'')?;
    let byte = match inside.as_bytes() {
        &[only] => only,
        [b'\\', b'x', ..] => u8::from_str_radix(&inside[2..], 16).ok()?,
        [b'\\', b'0'..=b'7', ..] => u8::from_str_radix(&inside[1..], 8).ok()?,
        b"\\?" => b'?',
        &[b'\\', letter] => ESCAPES.iter().find(|(known, _)| *known == char::from(letter))?.1.try_into().ok()?,
        _ => return None,
    };
    Some(Value { bits: byte.cast_signed().into(), unsigned: false })
}

/// `None` for a division by zero.
fn apply(operator: &str, left: Value, right: Value) -> Option<Value> {
    let unsigned = left.unsigned || (right.unsigned && !matches!(operator, "<<" | ">>"));
    let widened = |value: Value| if unsigned { i128::from(value.bits.cast_unsigned()) } else { value.bits.into() };
    let (a, b) = (widened(left), widened(right));
    let distance = right.bits.unsigned_abs().min(i64::BITS.into());
    let result = match operator {
        "||" => return Some((a != 0 || b != 0).into()),
        "&&" => return Some((a != 0 && b != 0).into()),
        "==" => return Some((a == b).into()),
        "!=" => return Some((a != b).into()),
        "<" => return Some((a < b).into()),
        ">" => return Some((a > b).into()),
        "<=" => return Some((a <= b).into()),
        ">=" => return Some((a >= b).into()),
        "<<" | ">>" if (operator == "<<") == (right.bits >= 0) => a << distance,
        "<<" | ">>" => a >> distance,
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "+" => a + b,
        "-" => a - b,
        "*" => a.wrapping_mul(b),
        "/" => a.checked_div(b)?,
        _ => a.checked_rem(b)?,
    };
    #[expect(clippy::cast_possible_truncation, reason = "the arithmetic wraps")]
    Some(Value { bits: result as i64, unsigned })
}

/// How a part of the expression is read.
#[derive(Clone, Copy)]
struct Context {
    /// An operand that `&&`, `||` or `?` passes over does not count, and may divide by zero.
    counts: bool,
    depth: usize,
}

impl Context {
    /// The context of an operand, which is passed over unless it `is_needed`.
    fn within(self, is_needed: bool) -> Context {
        Context { counts: self.counts && is_needed, depth: self.depth + 1 }
    }
}

struct Condition<'a> {
    directive: &'a Piece,
    rest: &'a [Piece],
    macros: &'a mut Macros,
}

impl Condition<'_> {
    fn malformed(&self) -> Problem {
        self.directive.span.syntax(format!("#{} needs an integer expression", self.directive.text))
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_next = self.rest.first().is_some_and(|next| next.is(text));
        if is_next {
            self.rest = &self.rest[1..];
        }
        is_next
    }

    fn expect(&mut self, text: &str) -> Result<(), Problem> {
        if self.eat(text) { Ok(()) } else { Err(self.malformed()) }
    }

    /// What follows `defined`.
    fn defined(&mut self) -> Result<Value, Problem> {
        let is_bracketed = self.eat("(");
        let name = self.rest.split_off_first().filter(|name| name.kind == Kind::Name);
        let name = name.ok_or_else(|| self.malformed())?;
        if is_bracketed {
            self.expect(")")?;
        }
        Ok(self.macros.has(name).into())
    }

    fn operand(&mut self, context: Context) -> Result<Value, Problem> {
        let first = self.rest.split_off_first().filter(|_| context.depth < MAX_DEPTH);
        let first = first.ok_or_else(|| self.malformed())?;
        let mut inner = |level| deeper(|| self.value(level, context.within(true)));
        match (&*first.text, first.kind) {
            ("(", _) => {
                let value = inner(0)?;
                self.expect(")")?;
                Ok(value)
            }
            ("!", _) => inner(LEVELS.len()).map(|value| (value.bits == 0).into()),
            ("-", _) => inner(LEVELS.len()).map(|value| Value { bits: value.bits.wrapping_neg(), ..value }),
            ("~", _) => inner(LEVELS.len()).map(|value| Value { bits: !value.bits, ..value }),
            ("+", _) => inner(LEVELS.len()),
            ("defined", _) => self.defined(),
            (_, Kind::Name) => Ok(false.into()),
            (text, _) => integer(text).or_else(|| character(text)).ok_or_else(|| self.malformed()),
        }
    }

    /// What follows the `?` after a condition that `holds` or does not.
    fn choice(&mut self, holds: bool, context: Context) -> Result<Value, Problem> {
        let then = self.value(0, context.within(holds))?;
        self.expect(":")?;
        let otherwise = self.value(0, context.within(!holds))?;
        Ok(Value {
            bits: if holds { then.bits } else { otherwise.bits },
            unsigned: then.unsigned || otherwise.unsigned,
        })
    }

    /// The value of what comes next, as far as its operators bind at least as tightly as `level`.
    fn value(&mut self, level: usize, context: Context) -> Result<Value, Problem> {
        let mut left = self.operand(context)?;
        while let Some(operator) = self.rest.first()
            && let Some(own) = (level..LEVELS.len()).find(|&own| LEVELS[own].contains(&&*operator.text))
        {
            self.rest = &self.rest[1..];
            let holds = left.bits != 0;
            if operator.is("?") {
                left = self.choice(holds, context)?;
                continue;
            }
            let is_settled = operator.is(if holds { "||" } else { "&&" });
            let right = self.value(own + 1, context.within(!is_settled))?;
            left = match apply(&operator.text, left, right) {
                Some(result) => result,
                None if !context.counts => left,
                None => return Err(operator.span.invalid(format!("division by zero in #{}", self.directive.text))),
            };
        }
        Ok(left)
    }
}

/// Whether the expression after an `#if` or an `#elif`, with its macros expanded, is other than zero.
pub(super) fn holds(directive: &Piece, expression: &[Piece], macros: &mut Macros) -> Result<bool, Problem> {
    let mut condition = Condition { directive, rest: expression, macros };
    let value = condition.value(0, Context { counts: true, depth: 0 })?;
    if condition.rest.is_empty() { Ok(value.bits != 0) } else { Err(condition.malformed()) }
}
