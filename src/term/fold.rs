//! Aggregation. The result never depends on the order in which the values arrive.

use super::Term;
use super::arithmetic::{as_float, number};
use super::function::Fault;
use super::word::Word;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fold {
    Count,
    /// Wraps in a word, and is exact or a fault without one.
    Sum(Option<Word>),
    Mean(Option<Word>),
    /// By the standard order of terms, which orders numbers by value.
    Min,
    Max,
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

    pub fn name(self) -> String {
        let prefix = |word: Option<Word>| word.map(|word| format!("{}_", word.name())).unwrap_or_default();
        match self {
            Fold::Count => "count".into(),
            Fold::Sum(word) => prefix(word) + "sum",
            Fold::Mean(word) => prefix(word) + "mean",
            Fold::Min => "min".into(),
            Fold::Max => "max".into(),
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
}

impl Accumulator {
    pub fn new(fold: Fold) -> Accumulator {
        Accumulator { fold, count: 0, integers: 0, floats: Vec::new(), best: None }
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
            Fold::Min | Fold::Max if !value.is_ground() => return Err(Fault::Unbound),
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
        self.consider(other.best);
    }

    /// The result, or `None` for the least, greatest or mean of nothing.
    #[expect(clippy::cast_possible_truncation, reason = "a sum in a word wraps")]
    pub fn finish(mut self) -> Result<Option<Term>, Fault> {
        let word = match self.fold {
            Fold::Count => return Ok(Some(Term::Integer(self.count as i64))),
            Fold::Min | Fold::Max => return Ok(self.best),
            Fold::Mean(_) if self.count == 0 => return Ok(None),
            Fold::Sum(Some(word)) if !word.is_float() => {
                return Ok(Some(Term::Integer(word.wrap(self.integers as i64))));
            }
            Fold::Sum(None) if self.floats.is_empty() => {
                return i64::try_from(self.integers).map(|sum| Some(Term::Integer(sum))).map_err(|_| Fault::Overflow);
            }
            Fold::Sum(word) | Fold::Mean(word) => word,
        };
        let precision = word.unwrap_or(Word::F64);
        self.floats.sort_unstable_by(f64::total_cmp);
        let sum = self.floats.iter().fold(self.integers as f64, |sum, float| precision.round(sum + float));
        if word.is_none() && !sum.is_finite() && self.floats.iter().all(|float| float.is_finite()) {
            return Err(Fault::Overflow);
        }
        let divisor = if matches!(self.fold, Fold::Mean(_)) { self.count as f64 } else { 1.0 };
        Ok(Some(Term::Float(precision.round(sum / divisor))))
    }
}
