//! Arithmetic on machine words, which wraps around as Soufflé's does.
//!
//! A word is an ordinary number term: an integer within the word's range, or a float rounded to the
//! word's precision. An unsigned 64-bit word is the signed integer with the same bits.
#![expect(clippy::cast_possible_truncation, reason = "dropping high bits is what this module is for")]

use super::Term;
use super::function::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Word {
    I32,
    U32,
    F32,
    I64,
    U64,
    F64,
}

/// A float as C writes it in hexadecimal, such as `0x1f` or `-0x1.8p3`.
fn hexadecimal_float(text: &str) -> Option<f64> {
    let size = text.strip_prefix(['-', '+']).unwrap_or(text).to_ascii_lowercase();
    let size = size.strip_prefix("0x")?;
    let (digits, exponent) = size.split_once('p').unwrap_or((size, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mut digits = whole.chars().chain(fraction.chars()).map(|digit| digit.to_digit(16).map(f64::from));
    let first = digits.next()??;
    let value = digits.try_fold(first, |value, digit| Some(value * 16.0 + digit?))?;
    let value = value * (f64::from(exponent.parse::<i32>().ok()?) - 4.0 * fraction.len() as f64).exp2();
    Some(if text.starts_with('-') { -value } else { value })
}

impl Word {
    pub const ALL: [Word; 6] = [Word::I32, Word::U32, Word::F32, Word::I64, Word::U64, Word::F64];

    pub fn name(self) -> &'static str {
        ["i32", "u32", "f32", "i64", "u64", "f64"][self as usize]
    }

    pub fn named(name: &str) -> Option<Word> {
        Word::ALL.into_iter().find(|word| word.name() == name)
    }

    pub fn is_float(self) -> bool {
        matches!(self, Word::F32 | Word::F64)
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self, Word::U32 | Word::U64)
    }

    pub fn is_narrow(self) -> bool {
        matches!(self, Word::I32 | Word::U32 | Word::F32)
    }

    /// The integer word with the low bits of `value`.
    #[inline]
    pub fn wrap(self, value: i64) -> i64 {
        match self {
            Word::I32 => i64::from(value as i32),
            Word::U32 => i64::from(value as u32),
            _ => value,
        }
    }

    /// The float word nearest to `value`. There is one NaN, so that rows which print alike are alike.
    pub fn round(self, value: f64) -> f64 {
        match self {
            _ if value.is_nan() => f64::NAN,
            Word::F32 => f64::from(value as f32),
            _ => value,
        }
    }

    /// The number that an integer word stands for.
    #[inline]
    pub fn widen(self, value: i64) -> i128 {
        if self == Word::U64 { i128::from(value as u64) } else { i128::from(value) }
    }

    /// The integer word that stands for `value`, if there is one.
    #[inline]
    pub fn narrow(self, value: i128) -> Option<i64> {
        let word = self.wrap(value as i64);
        (self.widen(word) == value).then_some(word)
    }

    /// Reads a number. It may be decimal, or have `0x` before it, or `0b` if it is an integer.
    pub fn parse(self, text: &str) -> Option<Term> {
        if self.is_float() {
            let decimal = if self == Word::F32 { text.parse::<f32>().map(f64::from) } else { text.parse() };
            let value = decimal.ok().or_else(|| Some(self.round(hexadecimal_float(text)?)))?;
            let overflowed = value.is_infinite() && text.contains(|c: char| c.is_ascii_digit());
            return (!overflowed).then(|| Term::Float(self.round(value)));
        }
        let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (radix, digits) = match digits.split_at_checked(2) {
            Some(("0x", rest)) => (16, rest),
            Some(("0b", rest)) => (2, rest),
            _ => (10, digits),
        };
        let magnitude = i128::from(u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))?);
        self.narrow(if text.starts_with('-') { -magnitude } else { magnitude }).map(Term::Integer)
    }

    pub(super) fn integer(term: &Term) -> Result<i64, Fault> {
        match term {
            Term::Integer(value) => Ok(*value),
            _ => Err(Fault::Expected("an integer", term.clone())),
        }
    }

    pub(super) fn float(term: &Term) -> Result<f64, Fault> {
        match term {
            Term::Float(value) => Ok(*value),
            _ => Err(Fault::Expected("a float", term.clone())),
        }
    }

    /// Converts as C does on x86-64, where a NaN or a float out of range becomes the least signed integer.
    fn truncate(self, value: f64) -> i64 {
        let whole = if value.is_nan() { i128::MIN } else { value as i128 };
        match self {
            Word::I32 => i64::from(i32::try_from(whole).unwrap_or(i32::MIN)),
            Word::U64 if whole >= 0 => whole.min(u64::MAX.into()) as i64,
            _ => self.wrap(i64::try_from(whole).unwrap_or(i64::MIN)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Negate,
    Min,
    Max,
    BitAnd,
    BitOr,
    BitXor,
    BitNot,
    ShiftLeft,
    ShiftRight,
    ShiftRightUnsigned,
    And,
    Or,
    Xor,
    Not,
    /// The nearest value to one of another word.
    From(Word),
    /// The value with the same bits as one of another word.
    Bits(Word),
}

const OPERATIONS: [(Operation, &str, usize); 20] = [
    (Operation::Add, "add", 2),
    (Operation::Subtract, "sub", 2),
    (Operation::Multiply, "mul", 2),
    (Operation::Divide, "div", 2),
    (Operation::Remainder, "rem", 2),
    (Operation::Power, "pow", 2),
    (Operation::Negate, "neg", 1),
    (Operation::Min, "min", 2),
    (Operation::Max, "max", 2),
    (Operation::BitAnd, "band", 2),
    (Operation::BitOr, "bor", 2),
    (Operation::BitXor, "bxor", 2),
    (Operation::BitNot, "bnot", 1),
    (Operation::ShiftLeft, "bshl", 2),
    (Operation::ShiftRight, "bshr", 2),
    (Operation::ShiftRightUnsigned, "bshru", 2),
    (Operation::And, "land", 2),
    (Operation::Or, "lor", 2),
    (Operation::Xor, "lxor", 2),
    (Operation::Not, "lnot", 1),
];

impl Operation {
    pub fn all() -> impl Iterator<Item = Operation> {
        let conversions = Word::ALL.into_iter().flat_map(|word| [Operation::From(word), Operation::Bits(word)]);
        OPERATIONS.iter().map(|entry| entry.0).chain(conversions)
    }

    pub fn signature(self, word: Word) -> (String, usize) {
        match self {
            Operation::From(source) => (format!("{}_from_{}", word.name(), source.name()), 1),
            Operation::Bits(source) => (format!("{}_bits_{}", word.name(), source.name()), 1),
            _ => {
                let (_, name, arity) = OPERATIONS.iter().find(|entry| entry.0 == self).unwrap_or(&OPERATIONS[0]);
                (format!("{}_{name}", word.name()), *arity)
            }
        }
    }

    #[inline]
    pub fn on_integers(self, word: Word, a: i64, b: i64) -> Option<i64> {
        use Operation::*;
        if word.is_float() {
            return None;
        }
        let shift = b & if word.is_narrow() { 31 } else { 63 };
        let unsigned = if word.is_narrow() { u64::from(a as u32) } else { a as u64 };
        Some(word.wrap(match self {
            Add => a.wrapping_add(b),
            Subtract => a.wrapping_sub(b),
            Multiply => a.wrapping_mul(b),
            Divide | Remainder if b == 0 => return None,
            Divide if word == Word::U64 => (unsigned / b as u64) as i64,
            Divide => a.wrapping_div(b),
            Remainder if word == Word::U64 => (unsigned % b as u64) as i64,
            Remainder => a.wrapping_rem(b),
            Power => word.truncate((word.widen(a) as f64).powf(word.widen(b) as f64)),
            Negate => a.wrapping_neg(),
            Min => word.widen(a).min(word.widen(b)) as i64,
            Max => word.widen(a).max(word.widen(b)) as i64,
            BitAnd => a & b,
            BitOr => a | b,
            BitXor => a ^ b,
            BitNot => !a,
            ShiftLeft => a << shift,
            ShiftRight if !word.is_unsigned() => a >> shift,
            ShiftRight | ShiftRightUnsigned => (unsigned >> shift) as i64,
            And => i64::from(a != 0 && b != 0),
            Or => i64::from(a != 0 || b != 0),
            Xor => i64::from((a != 0) != (b != 0)),
            Not => i64::from(a == 0),
            From(source) | Bits(source) if source.is_float() => return None,
            From(_) | Bits(_) => a,
        }))
    }

    pub fn apply(self, word: Word, arguments: &[Term]) -> Result<Term, Fault> {
        use Operation::*;
        let (left, right) = (&arguments[0], &arguments[arguments.len() - 1]);
        let value = match self {
            From(source) if source.is_float() && !word.is_float() => {
                return Ok(Term::Integer(word.truncate(Word::float(left)?)));
            }
            Bits(source) if source.is_float() && !word.is_float() => {
                let float = Word::float(left)?;
                let bits = if source.is_narrow() { (float as f32).to_bits().into() } else { float.to_bits() };
                return Ok(Term::Integer(word.wrap(bits as i64)));
            }
            _ if !word.is_float() => {
                let result = self.on_integers(word, Word::integer(left)?, Word::integer(right)?);
                return result.map(Term::Integer).ok_or(Fault::DivisionByZero);
            }
            From(source) | Bits(source) if source.is_float() => Word::float(left)?,
            From(source) => source.widen(Word::integer(left)?) as f64,
            Bits(_) if word.is_narrow() => f32::from_bits(Word::integer(left)? as u32).into(),
            Bits(_) => f64::from_bits(Word::integer(left)? as u64),
            _ => {
                let (a, b) = (Word::float(left)?, Word::float(right)?);
                match self {
                    Add => a + b,
                    Subtract => a - b,
                    Multiply => a * b,
                    Divide => a / b,
                    Power => a.powf(b),
                    Negate => -a,
                    // As in C++, it is the first unless the second beats it.
                    Min if b < a => b,
                    Max if b > a => b,
                    Min | Max => a,
                    _ => return Err(Fault::Expected("an integer", left.clone())),
                }
            }
        };
        Ok(Term::Float(word.round(value)))
    }
}
