//! Prolog's arithmetic on 64-bit integers and floats. A result that does not fit is a fault.

use super::function::{Entry, Fault, Faults, Function, Type};
use super::{Term, date, deeper};
use std::cmp::Ordering;

/// Declares each function by its variant, its name and its arity.
macro_rules! functions {
    ($($function:ident $name:literal $arity:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Hash)]
        pub(crate) enum Arithmetic { $($function),* }

        impl Arithmetic {
            /// As [`Function::named`], and fast enough for terms that are evaluated as a program runs.
            pub fn named(name: &str, arity: usize) -> Option<Arithmetic> {
                match (name, arity) {
                    $(($name, $arity) => Some(Arithmetic::$function),)*
                    _ => None,
                }
            }
        }

        /// Each takes numbers and gives one. Any may overflow, or be given a term that is no number.
        pub(super) fn entries() -> Vec<Entry> {
            let entry = |function, name, parameters: &[Type]| {
                Entry::new(Function::Arithmetic(function), name, parameters, Type::Number, Faults::OnSomeValues)
            };
            vec![$(entry(Arithmetic::$function, $name, &[Type::Number; $arity])),*]
        }
    };
}

functions! {
    Value "+" 1,
    Negate "-" 1,
    Add "+" 2,
    Subtract "-" 2,
    Multiply "*" 2,
    Divide "/" 2,
    Quotient "//" 2,
    FloorDivide "div" 2,
    Modulo "mod" 2,
    Remainder "rem" 2,
    Gcd "gcd" 2,
    Min "min" 2,
    Max "max" 2,
    Abs "abs" 1,
    Sign "sign" 1,
    Power "**" 2,
    IntegerPower "^" 2,
    ShiftLeft "<<" 2,
    ShiftRight ">>" 2,
    And "/\\" 2,
    Or "\\/" 2,
    Xor "xor" 2,
    Not "\\" 1,
    Msb "msb" 1,
    Float "float" 1,
    Integer "integer" 1,
    Round "round" 1,
    Truncate "truncate" 1,
    Floor "floor" 1,
    Ceiling "ceiling" 1,
    Sqrt "sqrt" 1,
    Exp "exp" 1,
    Log "log" 1,
    Log2 "log2" 1,
    Sin "sin" 1,
    Cos "cos" 1,
    Tan "tan" 1,
    Asin "asin" 1,
    Acos "acos" 1,
    Atan "atan" 1,
    Atan2 "atan2" 2,
    Pi "pi" 0,
    E "e" 0,
    Infinity "inf" 0,
    // From here on, a term of the same form stands for itself where a number is not needed. New functions go at the
    // end, so that programs which use their names for data keep their meaning.
    Year "year" 1,
    Month "month" 1,
    Day "day" 1,
    Lcm "lcm" 2,
    PopCount "popcount" 1,
    Trunc "trunc" 1,
    Pow "pow" 2,
    LogTo "log" 2,
    AtanOf "atan" 2,
    CopySign "copysign" 2,
    IntegerPart "float_integer_part" 1,
    FractionalPart "float_fractional_part" 1,
    Sinh "sinh" 1,
    Cosh "cosh" 1,
    Tanh "tanh" 1,
    Epsilon "epsilon" 0,
    MaxInteger "max_integer" 0,
    MinInteger "min_integer" 0,
}

/// The number that a term denotes. A variable may hold a whole expression, as in Prolog.
pub(crate) fn number(term: &Term) -> Result<Term, Fault> {
    match term {
        Term::Integer(_) | Term::Float(_) => Ok(term.clone()),
        Term::Variable(_) => Err(Fault::Unbound),
        _ => {
            let no_number = || Fault::Expected("a number", term.clone());
            let (name, arguments) = term.functor().ok_or_else(no_number)?;
            let function = Arithmetic::named(name, arguments.len()).ok_or_else(no_number)?;
            deeper(|| function.apply(arguments))
        }
    }
}

/// Compares exactly, where converting the integer to a float would round it.
#[expect(clippy::cast_possible_truncation, reason = "the cast saturates, and breaks ties only")]
pub(super) fn compare_mixed(integer: i64, float: f64) -> Option<Ordering> {
    Some((integer as f64).partial_cmp(&float)?.then_with(|| i128::from(integer).cmp(&(float as i128))))
}

/// The order of two terms' values, or `None` if one is not a number.
pub(crate) fn compare(left: &Term, right: &Term) -> Result<Option<Ordering>, Fault> {
    if matches!((left, right), (Term::Atom(_), Term::Atom(_))) && date::days(left).and(date::days(right)).is_some() {
        return Ok(Some(left.cmp(right)));
    }
    Ok(match (number(left)?, number(right)?) {
        (Term::Integer(a), Term::Integer(b)) => Some(a.cmp(&b)),
        (Term::Integer(a), Term::Float(b)) => compare_mixed(a, b),
        (Term::Float(a), Term::Integer(b)) => compare_mixed(b, a).map(Ordering::reverse),
        (a, b) => as_float(&a).partial_cmp(&as_float(&b)),
    })
}

pub(crate) fn as_float(number: &Term) -> f64 {
    match *number {
        Term::Integer(integer) => integer as f64,
        Term::Float(float) => float,
        _ => f64::NAN,
    }
}

#[expect(clippy::cast_possible_truncation, reason = "the float is whole and in range")]
fn whole(float: f64) -> Result<Term, Fault> {
    let limit = -(i64::MIN as f64);
    if (-limit..limit).contains(&float) { Ok(Term::Integer(float as i64)) } else { Err(Fault::Overflow) }
}

/// A negative distance shifts to the right.
fn shift_left(a: i64, distance: i64) -> Option<i64> {
    if distance < 0 {
        return Some(a >> distance.unsigned_abs().min((i64::BITS - 1).into()));
    }
    i64::try_from(i128::from(a) << distance.min(i64::BITS.into())).ok()
}

fn greatest_common_divisor(a: i64, b: i64) -> Option<i64> {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b != 0 {
        (a, b) = (b, a % b);
    }
    i64::try_from(a).ok()
}

fn least_common_multiple(a: i64, b: i64) -> Option<i64> {
    if a == 0 || b == 0 {
        return Some(0);
    }
    (a / greatest_common_divisor(a, b)?).checked_mul(b)?.checked_abs()
}

fn power(base: i64, exponent: i64) -> Option<i64> {
    match base {
        1 => Some(1),
        -1 => Some(if exponent % 2 == 0 { 1 } else { -1 }),
        0 if exponent > 0 => Some(0),
        _ => base.checked_pow(u32::try_from(exponent).ok()?),
    }
}

impl Arithmetic {
    pub(super) const FIRST_THAT_IS_ALSO_DATA: Arithmetic = Arithmetic::Year;

    /// As [`Function::on_integers`].
    #[inline(always)]
    pub fn on_integers(self, a: i64, b: i64) -> Option<i64> {
        match self {
            Arithmetic::Add => a.checked_add(b),
            Arithmetic::Subtract => a.checked_sub(b),
            _ => self.rarer_on_integers(a, b),
        }
    }

    fn rarer_on_integers(self, a: i64, b: i64) -> Option<i64> {
        use Arithmetic::*;
        let remainder = || (b != 0).then(|| a.wrapping_rem(b));
        let rounds_down = |remainder: i64| remainder != 0 && (remainder < 0) != (b < 0);
        match self {
            Value | Integer | Round | Truncate | Trunc | Floor | Ceiling => Some(a),
            Pow => Power.on_integers(a, b),
            PopCount => (a >= 0).then(|| a.count_ones().into()),
            Lcm => least_common_multiple(a, b),
            Multiply => a.checked_mul(b),
            Negate => a.checked_neg(),
            Quotient => a.checked_div(b),
            Divide => a.checked_div(b).filter(|_| a % b == 0),
            FloorDivide => Some(a.checked_div(b)? - i64::from(rounds_down(remainder()?))),
            Remainder => remainder(),
            Modulo => remainder().map(|r| if rounds_down(r) { r + b } else { r }),
            Gcd => greatest_common_divisor(a, b),
            Min => Some(a.min(b)),
            Max => Some(a.max(b)),
            Abs => a.checked_abs(),
            Sign => Some(a.signum()),
            Power | IntegerPower => power(a, b),
            ShiftLeft => shift_left(a, b),
            ShiftRight => shift_left(a, b.saturating_neg()),
            And => Some(a & b),
            Or => Some(a | b),
            Xor => Some(a ^ b),
            Not => Some(!a),
            Msb => a.checked_ilog2().map(i64::from),
            _ => None,
        }
    }

    /// Why two integers that give no integer give no float either.
    fn fault_on_integers(self, a: i64, b: i64) -> Option<Fault> {
        use Arithmetic::*;
        match self {
            Divide | Quotient | FloorDivide | Modulo | Remainder if b == 0 => Some(Fault::DivisionByZero),
            Power | IntegerPower if a == 0 => Some(Fault::DivisionByZero),
            IntegerPower if b < 0 => Some(Fault::Expected("a float", Term::Integer(a))),
            Msb => Some(Fault::Expected("a positive integer", Term::Integer(a))),
            Divide if b != -1 => None,
            Power if b < 0 => None,
            Add | Subtract | Multiply | Negate | Divide | Quotient | FloorDivide | Gcd | Abs | Power | IntegerPower
            | ShiftLeft | ShiftRight => Some(Fault::Overflow),
            _ => None,
        }
    }

    pub fn apply(self, arguments: &[Term]) -> Result<Term, Fault> {
        if let Some(result) = date::apply(self, arguments) {
            return result;
        }
        match self {
            Arithmetic::Pow => return Arithmetic::Power.apply(arguments),
            Arithmetic::MaxInteger => return Ok(Term::Integer(i64::MAX)),
            Arithmetic::MinInteger => return Ok(Term::Integer(i64::MIN)),
            _ => {}
        }
        let operand = |index: usize| arguments.get(index).map_or(Ok(Term::Integer(0)), number);
        let (left, right) = (operand(0)?, operand(1)?);
        if let (&Term::Integer(a), &Term::Integer(b)) = (&left, &right) {
            if let Some(result) = self.on_integers(a, b) {
                return Ok(Term::Integer(result));
            }
            if let Some(fault) = self.fault_on_integers(a, b) {
                return Err(fault);
            }
        }
        self.on_floats(left, right)
    }

    /// The result where an operand is a float, or the integers give one.
    fn on_floats(self, left: Term, right: Term) -> Result<Term, Fault> {
        use Arithmetic::*;
        let (a, b) = (as_float(&left), as_float(&right));
        let result = match self {
            Quotient | FloorDivide | Modulo | Remainder | Gcd | ShiftLeft | ShiftRight | And | Or | Xor | Not | Msb
            | Lcm | PopCount => {
                return Err(Fault::Expected("an integer", if matches!(left, Term::Float(_)) { left } else { right }));
            }
            Min => return Ok(left.min(right)),
            Max => return Ok(left.max(right)),
            Integer | Round => return whole(a.round()),
            Truncate | Trunc => return whole(a.trunc()),
            Floor => return whole(a.floor()),
            Ceiling => return whole(a.ceil()),
            Infinity => return Ok(Term::Float(f64::INFINITY)),
            Divide if b == 0.0 => return Err(Fault::DivisionByZero),
            Log | Log2 if a <= 0.0 => return Err(Fault::Undefined),
            Value | Float => a,
            Negate => -a,
            Add => a + b,
            Subtract => a - b,
            Multiply => a * b,
            Divide => a / b,
            Abs => a.abs(),
            Sign if a == 0.0 => a,
            Sign => a.signum(),
            Power | IntegerPower => a.powf(b),
            Sqrt => a.sqrt(),
            Exp => a.exp(),
            Log => a.ln(),
            Log2 => a.log2(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Asin => a.asin(),
            Acos => a.acos(),
            Atan => a.atan(),
            Atan2 | AtanOf => a.atan2(b),
            LogTo => b.ln() / a.ln(),
            CopySign => a.copysign(b),
            IntegerPart => a.trunc(),
            FractionalPart => a.fract(),
            Sinh => a.sinh(),
            Cosh => a.cosh(),
            Tanh => a.tanh(),
            Epsilon => f64::EPSILON,
            Year | Month | Day | Pow | MaxInteger | MinInteger => unreachable!("`apply` computes these"),
            Pi => std::f64::consts::PI,
            E => std::f64::consts::E,
        };
        if result.is_nan() {
            Err(Fault::Undefined)
        } else if result.is_infinite() && a.is_finite() && b.is_finite() {
            Err(Fault::Overflow)
        } else {
            Ok(Term::Float(result))
        }
    }
}
