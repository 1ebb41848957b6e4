//! Formulas that rise or fall with one register, such as `3 * X - Y` when `Y` has a value.
//!
//! Such a formula is monotone between two values if they are of one kind, it faults for neither, and each of its
//! functions wraps around equally often for both. Where that cannot be shown, the values are [`cut`] in two, down to
//! single ones on which the rule's own guard runs. So wrapping, NaN and faults need no rules of their own.

use crate::control::probe::reached;
use crate::fixpoint::execute::Run;
use crate::fixpoint::execute::batch::Row;
use crate::fixpoint::query::{Formula, Register};
use crate::fixpoint::step::DEEPEST;
use crate::store::{Kind, Stretch, Value};
use crate::term::dictionary::narrow;
use crate::term::everyday::Everyday;
use crate::term::function::Function;
use crate::term::word::{Operation, Word};
use crate::term::{Term, date, deeper};
use arrayvec::ArrayVec;
use std::borrow::Cow;
use std::cell::OnceCell;

/// How often each function of a formula has wrapped around.
pub(super) type Wraps = [i64; DEEPEST];

/// The arguments of a function, of which the one that varies is left out.
enum Arguments<T> {
    Alone,
    /// The one that varies comes first.
    Before(T),
    After(T),
}

struct Link<T> {
    function: Function,
    arguments: Arguments<T>,
}

/// The functions of a formula, from the outermost to the one that takes the register.
type Links<T> = ArrayVec<Link<T>, DEEPEST>;

/// The links of a formula, if `value` has one for each of its other arguments.
#[inline]
fn links<T>(mut formula: &Formula, register: Register, value: impl Fn(&Formula) -> Option<T>) -> Option<Links<T>> {
    let mut links = Links::new();
    while let Formula::Apply(function, arguments) = formula {
        let (varying, arguments) = match &arguments[..] {
            [only] => (only, Arguments::Alone),
            [first, second] if reads(first, register) => (first, Arguments::Before(value(second)?)),
            [first, second] => (second, Arguments::After(value(first)?)),
            _ => return None,
        };
        links.push(Link { function: *function, arguments });
        formula = varying;
    }
    Some(links)
}

fn reads(formula: &Formula, register: Register) -> bool {
    match formula {
        Formula::Register(own) => *own == register,
        Formula::Apply(_, arguments) => deeper(|| arguments.iter().any(|argument| reads(argument, register))),
    }
}

/// An integer, or a date as its number of days.
pub(super) fn in_days(term: &Term) -> Option<i64> {
    if let Term::Integer(integer) = term { Some(*integer) } else { date::days(term) }
}

/// What an operation would give if words were of any length. `wrapped` is what it does give.
#[inline(always)]
fn unwrapped(operation: Operation, word: Word, [a, b]: [i64; 2], wrapped: i64) -> Option<i128> {
    let (a, b) = (i128::from(a), i128::from(b));
    Some(match operation {
        Operation::Add => a + b,
        Operation::Subtract => a - b,
        Operation::Multiply => a * b,
        Operation::Negate => -a,
        // Flipping the top bit is adding it. No other exclusive or is monotone.
        Operation::BitXor if b == i128::from(i64::MIN) => a + b,
        Operation::BitXor => return None,
        // The negative integers stand for the upper half of the unsigned words.
        Operation::Divide if word == Word::U64 => i128::from(wrapped) + (i128::from(a < 0) << 64),
        Operation::Divide => a / b,
        _ => a,
    })
}

impl Link<i64> {
    #[inline(always)]
    fn arguments(&self, value: i64) -> [i64; 2] {
        match (self.function, &self.arguments) {
            (_, Arguments::Alone) => [value, 0],
            // An exclusive or is the same either way round, and its mask is looked for second.
            (Function::Word(Operation::BitXor, _), &Arguments::After(other)) | (_, &Arguments::Before(other)) => {
                [value, other]
            }
            (_, &Arguments::After(other)) => [other, value],
        }
    }

    #[inline(always)]
    fn apply(&self, value: i64) -> Option<i64> {
        let [a, b] = self.arguments(value);
        if matches!(self.function, Function::Everyday(Everyday::Evaluated)) {
            Some(a)
        } else {
            self.function.on_integers(a, b)
        }
    }

    /// How often it has wrapped around to give a result.
    #[inline(always)]
    #[expect(clippy::cast_possible_truncation, reason = "the low bits are the wrapped result, and the rest its count")]
    fn wraps(&self, value: i64, result: i64) -> Option<i64> {
        let Function::Word(operation, word) = self.function else { return Some(0) };
        let excess = unwrapped(operation, word, self.arguments(value), result)? - i128::from(result);
        Some((excess >> if word.is_narrow() { 32 } else { 64 }) as i64)
    }
}

/// The result of some links for an integer.
#[inline(always)]
fn through(links: &[Link<i64>], mut number: i64) -> Option<i64> {
    for link in links.iter().rev() {
        number = link.apply(number)?;
    }
    Some(number)
}

impl Link<Term> {
    /// Its result, unless that is a fault, is not finite, or may have wrapped around.
    fn apply(&self, value: Term, run: &Run<'_>) -> Option<Term> {
        if matches!(self.function, Function::Word(_, word) if !word.is_float()) {
            return None;
        }
        let result = match &self.arguments {
            Arguments::Alone => self.function.apply(&[value], run.environment),
            Arguments::Before(other) => self.function.apply(&[value, other.clone()], run.environment),
            Arguments::After(other) => self.function.apply(&[other.clone(), value], run.environment),
        };
        result.ok().filter(|result| !matches!(result, Term::Float(float) if !float.is_finite()))
    }
}

/// A formula with all but one register worked out, for one row.
pub(super) struct Chain<'r> {
    run: &'r Run<'r>,
    formula: &'r Formula,
    register: Register,
    row: Row<'r>,
    /// Its links, if their other arguments are all integers.
    integers: Option<Links<i64>>,
    terms: OnceCell<Option<Links<Term>>>,
}

impl<'r> Chain<'r> {
    #[inline]
    pub fn new(run: &'r Run<'r>, formula: &'r Formula, register: Register, row: Row<'r>) -> Chain<'r> {
        let integers = links(formula, register, |other| run.integer(other, row));
        Chain { run, formula, register, row, integers, terms: OnceCell::new() }
    }

    /// Whether the formula is just the register.
    #[inline]
    pub fn is_bare(&self) -> bool {
        matches!(self.formula, Formula::Register(_))
    }

    /// The formula's result for a value, if all that goes into it is an integer.
    #[inline]
    pub fn integer(&self, value: &Value) -> Option<(i64, Wraps)> {
        let links = self.integers.as_ref().filter(|_| value.kind == Kind::Integer)?;
        let mut number = value.number;
        let mut wraps = Wraps::default();
        for (at, link) in links.iter().enumerate().rev() {
            let result = link.apply(number)?;
            wraps[at] = link.wraps(number, result)?;
            number = result;
        }
        Some((number, wraps))
    }

    /// The formula as a function of an integer, if its other arguments are integers too. It counts no wraps.
    #[inline]
    pub fn on_integers(&self) -> Option<impl Fn(i64) -> Option<i64>> {
        let links = self.integers.as_deref()?;
        Some(move |number| through(links, number))
    }

    /// The formula as a function of a date's number of days, which spares reading its text. It gives a date as days too.
    /// It tells nothing of faults, so it serves only between two dates that the formula has results for.
    pub fn on_days(&self) -> Option<impl Fn(i64) -> Option<i64>> {
        let links = links(self.formula, self.register, |other| in_days(&self.run.value(other, self.row).ok()?))?;
        Some(move |days| through(&links, days))
    }

    /// The formula's result for a value, if nothing in it can wrap around.
    pub fn term(&self, value: &Value) -> Option<Cow<'r, Term>> {
        let term = self.run.dictionary.term(value.code);
        if self.is_bare() {
            return Some(term);
        }
        // Arithmetic would take a compound term for an expression, whose value has nothing to do with its order.
        if value.kind == Kind::Other {
            return None;
        }
        let links = || links(self.formula, self.register, |other| self.run.value(other, self.row).ok());
        let links = self.terms.get_or_init(links).as_ref()?;
        links.iter().rev().try_fold(term.into_owned(), |term, link| link.apply(term, self.run)).map(Cow::Owned)
    }

    /// The formula's results for two values, if it is monotone between them.
    pub fn ends(&self, first: &Value, last: &Value) -> Option<[Cow<'r, Term>; 2]> {
        if first.kind != last.kind {
            return None;
        }
        match (self.integer(first), self.integer(last)) {
            (Some(first), Some(last)) if first.1 != last.1 => None,
            (Some(first), Some(last)) => Some([first.0, last.0].map(|end| Cow::Owned(Term::Integer(end)))),
            _ => Some([self.term(first)?, self.term(last)?]),
        }
    }

    /// Whether the formula rises or falls over some values of an axis, if it is known to do either.
    #[inline]
    pub fn rises(&self, values: &[Value]) -> Option<bool> {
        let (first, last) = (values.first()?, values.last()?);
        if self.is_bare() {
            return (first.kind == last.kind).then_some(true);
        }
        self.ends(first, last).map(|[first, last]| first <= last)
    }
}

/// The two parts to try in place of some values of an axis, unless those are all one value. The first is at `start`.
pub(super) fn cut(values: &[Value], start: u32) -> Option<[Stretch; 2]> {
    let (first, last) = (values.first()?, values.last()?);
    let at = if first.code == last.code {
        return None;
    } else if first.kind != last.kind {
        values.partition_point(|value| value.kind == first.kind)
    } else if first.number < 0 && last.number >= 0 {
        // That is where unsigned words change their order.
        values.partition_point(|value| value.number < 0)
    } else {
        reached("halved search");
        values.len() / 2
    };
    let middle = start + narrow(at);
    Some([start..middle, middle..start + narrow(values.len())])
}
