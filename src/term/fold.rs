//! Aggregation. The result never depends on the order in which the values arrive.

use super::arithmetic::{as_float, number};
use super::everyday::Everyday;
use super::function::{Expression, Fault, Function, Functions, apply_foreign};
use super::word::Word;
use super::{Symbol, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fold {
    Count,
    /// Wraps in a word, and is exact or a fault without one.
    Sum(Option<Word>),
    Mean(Option<Word>),
    /// By the standard order of terms, which orders numbers by value.
    Min,
    Max,
    /// The list of the values, in the standard order.
    Bag,
}

impl Fold {
    /// The aggregate `name(Value)`.
    pub fn named(name: &str) -> Option<Fold> {
        let (word, name) = match name.split_once('_') {
            Some((word, name)) => (Some(Word::named(word)?), name),
            None => (None, name),
        };
        match (word, name) {
            (_, "sum") => Some(Fold::Sum(word)),
            (_, "mean") => Some(Fold::Mean(word)),
            (None, "min") => Some(Fold::Min),
            (None, "max") => Some(Fold::Max),
            _ => None,
        }
    }

    /// The value as Prolog's `aggregate_all/3` has it, which evaluates what it compares if that is arithmetic.
    pub fn as_prolog_has(self, value: &Expression) -> Expression {
        match self {
            Fold::Min | Fold::Max => Expression::Apply(Function::Everyday(Everyday::Evaluated), vec![value.clone()]),
            _ => value.clone(),
        }
    }

    pub fn name(self) -> String {
        let prefix = |word: Option<Word>| word.map(|word| format!("{}_", word.name())).unwrap_or_default();
        match self {
            Fold::Count => "count".into(),
            Fold::Sum(word) => prefix(word) + "sum",
            Fold::Mean(word) => prefix(word) + "mean",
            Fold::Min => "min".into(),
            Fold::Max => "max".into(),
            Fold::Bag => "bag".into(),
        }
    }
}

/// An aggregate under way.
pub(crate) struct Accumulator {
    fold: Fold,
    count: usize,
    integers: i128,
    /// Added up at the end, in ascending order, since rounding depends on the order.
    floats: Vec<f64>,
    best: Option<Term>,
    bag: Vec<Term>,
}

impl Accumulator {
    pub fn new(fold: Fold) -> Accumulator {
        Accumulator { fold, count: 0, integers: 0, floats: Vec::new(), best: None, bag: Vec::new() }
    }

    /// How many values it has had.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Counts solutions whose values do not matter.
    pub fn count(&mut self, solutions: usize) {
        self.count += solutions;
    }

    pub fn add(&mut self, value: Term) -> Result<(), Fault> {
        self.count += 1;
        match self.fold {
            Fold::Count => {}
            Fold::Sum(_) | Fold::Mean(_) => match number(&value)? {
                Term::Integer(integer) => self.integers += i128::from(integer),
                float => self.floats.push(as_float(&float)),
            },
            _ if !value.is_ground() => return Err(Fault::Unbound),
            Fold::Bag => self.bag.push(value),
            Fold::Min | Fold::Max => self.consider(Some(value)),
        }
        Ok(())
    }

    #[inline]
    pub fn add_integer(&mut self, value: i64) {
        self.count += 1;
        match (self.fold, &mut self.best) {
            (Fold::Min, Some(Term::Integer(best))) => *best = value.min(*best),
            (Fold::Max, Some(Term::Integer(best))) => *best = value.max(*best),
            (Fold::Min | Fold::Max, _) => self.consider(Some(Term::Integer(value))),
            (Fold::Bag, _) => self.bag.push(Term::Integer(value)),
            _ => self.integers += i128::from(value),
        }
    }

    fn consider(&mut self, value: Option<Term>) {
        let both = self.best.take().into_iter().chain(value);
        self.best = if self.fold == Fold::Min { both.min() } else { both.max() };
    }

    /// Takes in the values that another has had.
    pub fn join(&mut self, mut other: Accumulator) {
        self.count += other.count;
        self.integers += other.integers;
        self.floats.append(&mut other.floats);
        self.bag.append(&mut other.bag);
        self.consider(other.best);
    }

    /// The result, or `None` for the least, greatest or mean of nothing.
    pub fn finish(mut self) -> Result<Option<Term>, Fault> {
        Ok(match self.fold {
            Fold::Count => Some(Term::Integer(self.count as i64)),
            Fold::Min | Fold::Max => self.best,
            Fold::Bag => {
                self.bag.sort_unstable();
                Some(Term::list(self.bag))
            }
            Fold::Sum(word) => Some(self.sum(word)?),
            Fold::Mean(_) if self.count == 0 => None,
            Fold::Mean(word) => {
                let mean = self.float_sum(word)? / self.count as f64;
                Some(Term::Float(word.unwrap_or(Word::F64).round(mean)))
            }
        })
    }

    #[expect(clippy::cast_possible_truncation, reason = "a sum in a word wraps")]
    fn sum(&mut self, word: Option<Word>) -> Result<Term, Fault> {
        match word {
            Some(word) if !word.is_float() => Ok(Term::Integer(word.wrap(self.integers as i64))),
            None if self.floats.is_empty() => self.integers.try_into().map(Term::Integer).map_err(|_| Fault::Overflow),
            _ => Ok(Term::Float(word.unwrap_or(Word::F64).round(self.float_sum(word)?))),
        }
    }

    fn float_sum(&mut self, word: Option<Word>) -> Result<f64, Fault> {
        let precision = word.unwrap_or(Word::F64);
        self.floats.sort_unstable_by(f64::total_cmp);
        let sum = self.floats.iter().fold(self.integers as f64, |sum, float| precision.round(sum + float));
        if word.is_none() && !sum.is_finite() && self.floats.iter().all(|float| float.is_finite()) {
            return Err(Fault::Overflow);
        }
        Ok(sum)
    }
}

/// Folds the values in a bag into `first`, by the function `name`. Each is the last argument of a term whose other
/// arguments have put it in its place.
pub(super) fn reduce(name: &str, first: &Term, bag: &Term, functions: &Functions) -> Result<Term, Fault> {
    let mut total = first.clone();
    for keyed in bag.elements().ok_or_else(|| Fault::Expected("a list", bag.clone()))? {
        let value = keyed.functor().and_then(|(_, parts)| parts.last()).unwrap_or(keyed);
        total = apply_foreign(name, &[total, value.clone()], functions)?;
    }
    Ok(total)
}

/// The least upper bounds, column by column, of some `derived` rows and the row that is `held`. The derived rows
/// are joined first and in order, which settles the result even of a function that widens.
pub(crate) fn least_upper_bounds(
    lubs: &[Symbol],
    mut derived: Vec<Vec<Term>>,
    held: Option<Vec<Term>>,
    functions: &Functions,
) -> Result<Vec<Term>, Fault> {
    derived.sort_unstable();
    let mut rows = derived.into_iter().chain(held);
    let mut bounds = rows.next().unwrap_or_default();
    for row in rows {
        for ((bound, value), lub) in bounds.iter_mut().zip(row).zip(lubs) {
            if *bound != value {
                *bound = apply_foreign(lub, &[bound.clone(), value], functions)?;
            }
        }
    }
    Ok(bounds)
}
