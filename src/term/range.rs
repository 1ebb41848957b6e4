//! The numbers that `between/3` and Soufflé's `range` run through.

use super::Term;
use super::function::Fault;
use super::word::Word;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum RangeKind {
    /// From the first bound up to and with the second.
    Between,
    /// From the first bound towards the second and without it, by the third or else by 1 or -1.
    Word(Word),
}

impl RangeKind {
    pub fn name(self) -> String {
        match self {
            RangeKind::Between => "between".into(),
            RangeKind::Word(word) => format!("{}_range", word.name()),
        }
    }

    /// The range that some bounds give.
    pub fn values(self, bounds: &[Term]) -> Result<Range, Fault> {
        match self {
            _ if !bounds.iter().all(Term::is_ground) => Err(Fault::Unbound),
            RangeKind::Between => between(&bounds[0], &bounds[1]),
            RangeKind::Word(word) if word.is_float() => floats(word, bounds),
            RangeKind::Word(word) => integers(word, bounds),
        }
    }
}

fn between(first: &Term, last: &Term) -> Result<Range, Fault> {
    let last = match last.functor() {
        Some(("inf" | "infinite", [])) => i64::MAX,
        _ => Word::integer(last)?,
    };
    let next = Word::integer(first)?.into();
    Ok(Range::Integers { word: Word::I64, next, end: i128::from(last) + 1, step: 1 })
}

fn floats(word: Word, bounds: &[Term]) -> Result<Range, Fault> {
    let next = Word::float(&bounds[0])?;
    let end = Word::float(&bounds[1])?;
    let step = match bounds.get(2) {
        Some(step) => Word::float(step)?,
        None if next <= end => 1.0,
        None => -1.0,
    };
    Ok(Range::Floats { word, next, end, step })
}

fn integers(word: Word, bounds: &[Term]) -> Result<Range, Fault> {
    let wide = |term| Word::integer(term).map(|value| word.widen(value));
    let next = wide(&bounds[0])?;
    let end = wide(&bounds[1])?;
    let step = match bounds.get(2).map(wide).transpose()? {
        // A step of zero gives the first number once.
        Some(0) if next != end => end - next,
        Some(0) | None if next <= end => 1,
        Some(0) | None => -1,
        Some(step) => step,
    };
    Ok(Range::Integers { word, next, end, step })
}

/// The numbers from `next` by `step`, which stop short of `end`. Integers are wider than any word, so that none overflows.
#[derive(Clone)]
pub(crate) enum Range {
    Integers { word: Word, next: i128, end: i128, step: i128 },
    Floats { word: Word, next: f64, end: f64, step: f64 },
}

impl Range {
    /// How many numbers it has, or more.
    #[expect(clippy::cast_possible_truncation, reason = "the cast saturates")]
    pub fn size(&self) -> usize {
        match *self {
            Range::Integers { next, end, step, .. } => {
                let steps_rounded_up = (end - next + step - step.signum()) / step;
                usize::try_from(steps_rounded_up.max(0)).unwrap_or(usize::MAX)
            }
            // Rounding can halve a step.
            Range::Floats { next, end, step, .. } if step != 0.0 => (2.0 * (end - next) / step + 2.0) as usize,
            Range::Floats { .. } => 1,
        }
    }

    /// The same numbers, in ranges of `size`. Floats stay together, since each is rounded from the one before.
    pub fn split(self, size: usize) -> Vec<Range> {
        let Range::Integers { word, next, end, step } = self else { return vec![self] };
        let stride = step * size as i128;
        let part = |number: usize| {
            let start = next + stride * number as i128;
            let end = if step > 0 { end.min(start + stride) } else { end.max(start + stride) };
            Range::Integers { word, next: start, end, step }
        };
        (0..self.size().div_ceil(size)).map(part).collect()
    }

    pub fn contains(mut self, value: &Term) -> bool {
        match (&self, value) {
            (&Range::Integers { word, next, end, step }, &Term::Integer(value)) => {
                let value = word.widen(value);
                let within = if step > 0 { next <= value && value < end } else { end < value && value <= next };
                within && (value - next) % step == 0
            }
            (Range::Floats { .. }, Term::Float(_)) => self.any(|member| member == *value),
            _ => false,
        }
    }
}

impl Iterator for Range {
    type Item = Term;

    fn next(&mut self) -> Option<Term> {
        match self {
            Range::Integers { word, next, end, step } => {
                let value = *next;
                *next += *step;
                let within = (*end - value).signum() == step.signum();
                word.narrow(value).filter(|_| within).map(Term::Integer)
            }
            Range::Floats { word, next, end, step } => {
                let value = *next;
                let within = if *step == 0.0 { value != *end } else { (*end - value) * step.signum() > 0.0 };
                let after = word.round(value + *step);
                // A step too small to move the number would repeat it for ever.
                *next = if after == value { *end } else { after };
                within.then_some(Term::Float(value))
            }
        }
    }
}
