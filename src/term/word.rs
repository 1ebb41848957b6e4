//! Arithmetic on machine words, which wraps around as Soufflé's does.
//!
//! A word is an ordinary number term: an integer within the word's range, or a float rounded to the
//! word's precision. An unsigned 64-bit word is the signed integer with the same bits.
#![expect(clippy::cast_possible_truncation, reason = "dropping high bits is what this module is for")]

use super::Term;
use super::function::{Entry, Fault, Faults, Function, Type};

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

    /// Soufflé's functor that converts a value to this word.
    pub(super) fn converting_functor(self) -> &'static [&'static str] {
        match self {
            Word::I32 | Word::I64 => &["to_number"],
            Word::U32 | Word::U64 => &["to_unsigned"],
            Word::F32 | Word::F64 => &["to_float"],
        }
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

/// The entries of the operations on one word. Each is named for it, as `i32_add` is.
fn entries_of(word: Word) -> Vec<Entry> {
    use Faults::{Never, OnSomeValues, OnZeroDivisor};
    use Operation::*;
    let own = Type::Word(word);
    let (one, two) = (&[own][..], &[own, own][..]);
    let entry = |operation, name: &str, parameters: &[Type], faults| {
        Entry::new(Function::Word(operation, word), &format!("{}_{name}", word.name()), parameters, own, faults)
    };
    let mut entries = vec![
        entry(Add, "add", two, Never).in_souffle(&["+"]),
        entry(Subtract, "sub", two, Never).in_souffle(&["-"]),
        entry(Multiply, "mul", two, Never).in_souffle(&["*"]),
        entry(Divide, "div", two, OnZeroDivisor).in_souffle(&["/"]),
        entry(Power, "pow", two, Never).in_souffle(&["^"]),
        entry(Negate, "neg", one, Never).in_souffle(if word.is_unsigned() { &[] } else { &["neg"] }),
        entry(Min, "min", two, Never).in_souffle(&["min"]),
        entry(Max, "max", two, Never).in_souffle(&["max"]),
    ];
    let for_integers = [
        entry(Remainder, "rem", two, OnZeroDivisor).in_souffle(&["%"]),
        entry(BitAnd, "band", two, Never).in_souffle(&["band"]),
        entry(BitOr, "bor", two, Never).in_souffle(&["bor"]),
        entry(BitXor, "bxor", two, Never).in_souffle(&["bxor"]),
        entry(BitNot, "bnot", one, Never).in_souffle(&["bnot"]),
        entry(ShiftLeft, "bshl", two, Never).in_souffle(&["bshl"]),
        entry(ShiftRight, "bshr", two, Never).in_souffle(&["bshr"]),
        entry(ShiftRightUnsigned, "bshru", two, Never).in_souffle(&["bshru"]),
        entry(And, "land", two, Never).in_souffle(&["land"]),
        entry(Or, "lor", two, Never).in_souffle(&["lor"]),
        entry(Xor, "lxor", two, Never).in_souffle(&["lxor"]),
        entry(Not, "lnot", one, Never).in_souffle(&["lnot"]),
    ];
    for entry in for_integers {
        entries.push(if word.is_float() { Entry { functors: &[], faults: OnSomeValues, ..entry } } else { entry });
    }
    for source in Word::ALL {
        let (name, given) = (source.name(), [Type::Word(source)]);
        entries.push(entry(From(source), &format!("from_{name}"), &given, Never).in_souffle(word.converting_functor()));
        entries.push(entry(Bits(source), &format!("bits_{name}"), &given, Never));
    }
    entries
}

pub(super) fn entries() -> Vec<Entry> {
    Word::ALL.into_iter().flat_map(entries_of).collect()
}

impl Operation {
    /// As [`Function::on_integers`].
    #[inline]
    pub fn on_integers(self, word: Word, a: i64, b: i64) -> Option<i64> {
        use Operation::*;
        if word.is_float() {
            return None;
        }
        // As on x86-64, only the low bits of a distance count.
        let shift = b & i64::from(if word.is_narrow() { i32::BITS - 1 } else { i64::BITS - 1 });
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
        let (left, right) = (&arguments[0], &arguments[arguments.len() - 1]);
        if word.is_float() {
            Ok(Term::Float(word.round(self.giving_float(word, left, right)?)))
        } else {
            self.giving_integer(word, left, right).map(Term::Integer)
        }
    }

    fn giving_integer(self, word: Word, left: &Term, right: &Term) -> Result<i64, Fault> {
        match self {
            Operation::From(source) if source.is_float() => Ok(word.truncate(Word::float(left)?)),
            Operation::Bits(source) if source.is_float() => {
                let float = Word::float(left)?;
                let bits = if source.is_narrow() { (float as f32).to_bits().into() } else { float.to_bits() };
                Ok(word.wrap(bits as i64))
            }
            _ => self.on_integers(word, Word::integer(left)?, Word::integer(right)?).ok_or(Fault::DivisionByZero),
        }
    }

    /// The result before it is rounded to the word.
    fn giving_float(self, word: Word, left: &Term, right: &Term) -> Result<f64, Fault> {
        use Operation::*;
        match self {
            From(source) | Bits(source) if source.is_float() => return Word::float(left),
            From(source) => return Ok(source.widen(Word::integer(left)?) as f64),
            Bits(_) if word.is_narrow() => return Ok(f32::from_bits(Word::integer(left)? as u32).into()),
            Bits(_) => return Ok(f64::from_bits(Word::integer(left)? as u64)),
            _ => {}
        }
        let (a, b) = (Word::float(left)?, Word::float(right)?);
        Ok(match self {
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
        })
    }
}
