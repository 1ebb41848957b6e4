//! Finding the values of an ordered index that lie within bounds.
//!
//! A bound's formula is monotone between two values if they are of one kind and each of its functions wraps around
//! equally often for both. The values that pass are then one stretch, which a binary search finds. Otherwise the list
//! is halved, down to single values, on which the guard itself runs. So wrapping, NaN and faults need no rules of
//! their own.

use super::batch::{Batch, Parent, Row};
use super::fan::{Fan, Items};
use super::list::List;
use super::{At, Flow, Frame, Run, Worker};
use crate::fixpoint::query::{Formula, Register};
use crate::fixpoint::step::DEEPEST;
use crate::fixpoint::step::{Bound, Seek, Wanted};
use crate::store::{Key, Kind, Lane, Value, lane_at};
use crate::term::Term;
use crate::term::arithmetic::{self, Arithmetic};
use crate::term::function::{Comparison, Function, Order};
use crate::term::word::{Operation, Word};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::ops::ControlFlow::{self, Continue};

pub(crate) type Stretches<'a> = SmallVec<[&'a [Value]; 4]>;

/// How a value's formula compares to the other side of the bound, and how often each function wrapped around.
type Place = (Ordering, [i64; DEEPEST]);

/// One function of a formula, with its other argument and whether that comes first.
struct Link<T> {
    function: Function,
    other: T,
    other_first: bool,
}

/// A bound with all but the sought register worked out: the functions from the innermost on, and the other side.
struct Chain<T> {
    links: SmallVec<[Link<T>; DEEPEST]>,
    fixed: T,
}

impl<T: Clone> Chain<T> {
    fn new(bound: &Bound<'_>, register: Register, value: &impl Fn(&Formula) -> Option<T>) -> Option<Chain<T>> {
        let output = Formula::Register(bound.guard.output.unwrap_or_default());
        let (fixed, mut links, mut formula) = (value(bound.fixed.unwrap_or(&output))?, SmallVec::new(), bound.varying);
        while let Formula::Apply(function, arguments) = formula {
            let mut reads = false;
            arguments[0].walk(&mut |part| reads |= matches!(part, Formula::Register(own) if *own == register));
            let other = arguments.get(usize::from(reads)).map_or(Some(fixed.clone()), value)?;
            links.insert(0, Link { function: *function, other, other_first: !reads });
            formula = &arguments[usize::from(!reads)];
        }
        Some(Chain { links, fixed })
    }
}

impl Chain<i64> {
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "the low bits are the wrapped result, and the rest its count")]
    fn place(&self, mut value: i64) -> Option<Place> {
        let mut wraps = [0; DEEPEST];
        for (&Link { function, other, other_first }, wraps) in self.links.iter().zip(&mut wraps) {
            let (a, b) = if other_first { (other, value) } else { (value, other) };
            let (result, [a, b]) = (function.on_integers(a, b)?, [a, b].map(i128::from));
            let Function::Word(operation, word) = function else {
                value = result;
                continue;
            };
            let exact = match operation {
                Operation::Add => a + b,
                Operation::BitXor if other == i64::MIN => a + b,
                Operation::BitXor => return None,
                Operation::Subtract => a - b,
                Operation::Multiply => a * b,
                Operation::Negate => -a,
                Operation::Divide if word == Word::U64 => i128::from(result) + (i128::from(a < 0) << 64),
                Operation::Divide => a / b,
                _ => a,
            };
            (*wraps, value) = (((exact - i128::from(result)) >> if word.is_narrow() { 32 } else { 64 }) as i64, result);
        }
        Some((value.cmp(&self.fixed), wraps))
    }
}

impl Chain<Term> {
    fn place(&self, value: &Value, comparison: Comparison, run: &Run<'_>) -> Option<Place> {
        let mut term = run.dictionary.term(value.code);
        if value.kind == Kind::Other && (!self.links.is_empty() || matches!(comparison, Comparison::Numbers(_))) {
            return None;
        }
        for Link { function, other, other_first } in &self.links {
            let arity = match function {
                Function::Word(_, word) if !word.is_float() => return None,
                Function::Word(Operation::Negate, _) | Function::Arithmetic(Arithmetic::Negate) => 1,
                _ => 2,
            };
            let mut arguments = [term.into_owned(), other.clone()];
            arguments.rotate_left(usize::from(*other_first));
            let result = function.apply(&arguments[..arity], run.environment).ok();
            term = std::borrow::Cow::Owned(
                result.filter(|result| !matches!(result, Term::Float(float) if !float.is_finite()))?,
            );
        }
        // In the standard order a product with zero is not monotone, since -0.0 comes before 0.0.
        let is_zero = matches!(*term, Term::Float(0.0)) && !self.links.is_empty();
        let order = match comparison {
            Comparison::Terms(_) => Some((*term).cmp(&self.fixed)).filter(|_| !is_zero),
            Comparison::Numbers(_) => arithmetic::compare(&term, &self.fixed).ok()?,
        };
        Some((order?, [0; DEEPEST]))
    }
}

/// The values that pass, of some whose places run one way from `first` to `last`.
#[inline]
fn passing(
    values: &[Value],
    order: Order,
    [first, last]: [Ordering; 2],
    place: impl Fn(&Value) -> Ordering,
) -> &[Value] {
    let starts_inside = order.accepts(first);
    if first == last || (starts_inside && order.accepts(last)) {
        return if starts_inside { values } else { &[] };
    }
    let start = match order {
        _ if starts_inside => 0,
        Order::Equal => values.partition_point(|value| place(value) == first),
        _ => values.partition_point(|value| !order.accepts(place(value))),
    };
    let rest = &values[start..];
    if order.accepts(last) { rest } else { &rest[..rest.partition_point(|value| order.accepts(place(value)))] }
}

/// One bound, for one row.
struct Search<'r, 'a> {
    run: &'r Run<'a>,
    bound: &'r Bound<'r>,
    register: Register,
    lane: usize,
    integers: Option<Chain<i64>>,
    terms: std::cell::OnceCell<Option<Chain<Term>>>,
}

impl<'a> Search<'_, 'a> {
    #[inline]
    fn place(&self, value: &Value, row: Row<'_>) -> Option<Place> {
        match &self.integers {
            Some(chain) if value.kind <= Kind::Natural => chain.place(value.number),
            _ => {
                let chain = || Chain::new(self.bound, self.register, &|formula| self.run.value(formula, row).ok());
                self.terms.get_or_init(chain).as_ref()?.place(value, self.bound.comparison, self.run)
            }
        }
    }

    /// Adds the stretches of `values` that pass. They are of one kind.
    fn narrow(&self, values: &'a [Value], batch: &mut Batch, frame: &mut Frame, found: &mut Stretches<'a>) -> Flow {
        let (Some(first), Some(last)) = (values.first(), values.last()) else { return Continue(()) };
        let order = self.bound.comparison.order();
        let row = batch.row(self.lane);
        frame.ticks += 10;
        let stretch = match (self.place(first, row), self.place(last, row)) {
            (Some(first), Some(last)) if first.1 == last.1 => {
                // Between two values that have places, only a zero may lack one.
                let lacks = std::cell::Cell::new(false);
                let stretch = match &self.integers {
                    Some(Chain { links, fixed }) if links.is_empty() && values[0].kind <= Kind::Natural => {
                        passing(values, order, [first.0, last.0], |value| value.number.cmp(fixed))
                    }
                    _ => passing(values, order, [first.0, last.0], |value| {
                        let place = self.place(value, row);
                        lacks.set(lacks.get() || place.is_none());
                        place.map_or(Ordering::Equal, |place| place.0)
                    }),
                };
                (!lacks.get()).then_some(stretch)
            }
            _ => None,
        };
        match (stretch, values) {
            (Some(stretch), _) => found.extend((!stretch.is_empty()).then_some(stretch)),
            (None, [only]) => {
                batch.values_mut(self.register)[self.lane] = only.code;
                match self.run.holds(self.bound.guard, batch.row(self.lane)) {
                    Ok(holds) => found.extend(holds.then_some(values)),
                    Err(_) => self.run.suspect(self.bound.guard)?,
                }
                self.run.go_on(frame)?;
            }
            (None, _) => {
                crate::control::probe::reached("halved search");
                let halves: [&'a [Value]; 2] = values.split_at(values.len() / 2).into();
                halves.into_iter().try_for_each(|half| self.narrow(half, batch, frame, found))?;
            }
        }
        Continue(())
    }
}

impl<'a> Run<'a> {
    /// The values that pass all the bounds, for one row. Each stretch is in order.
    pub(super) fn stretches(
        &self,
        seek: &Seek<'_>,
        batch: &mut Batch,
        lane: usize,
        frame: &mut Frame,
    ) -> ControlFlow<(), Stretches<'a>> {
        let ordered = self.store[seek.version].ensure_ordered(seek.order, self.dictionary);
        let key: Key = seek.key.iter().map(|&register| batch.column(register)[lane]).collect();
        let mut found = Stretches::new();
        ordered.each_list(&key, |mut values| {
            while let Some((first, last)) = values.first().zip(values.last()) {
                let is_of_one_kind = first.kind == last.kind;
                let alike =
                    if is_of_one_kind { values.len() } else { values.partition_point(|it| it.kind == first.kind) };
                found.push(&values[..alike]);
                values = &values[alike..];
            }
        });
        for bound in &seek.bounds {
            if found.is_empty() {
                break;
            }
            let integers = Chain::new(bound, seek.register, &|formula| self.integer(formula, batch.row(lane)));
            let search =
                Search { run: self, bound, register: seek.register, lane, integers, terms: Default::default() };
            for values in std::mem::take(&mut found) {
                search.narrow(values, batch, frame, &mut found)?;
            }
        }
        Continue(found)
    }
}

impl Worker<'_, '_> {
    /// Gives a register the values that lie within each row's bounds.
    #[inline(never)]
    pub(super) fn seek(&mut self, at: At<'_, '_>, seek: &Seek<'_>, batch: &mut Batch) -> Flow {
        let mut found = Vec::new();
        for lane in 0..batch.len() {
            let stretches = self.run.stretches(seek, batch, lane, self.frame)?;
            found.extend(stretches.into_iter().map(|values| (lane_at(lane), values)));
        }
        let mut fan = Fan::new(self, at, Parent::Own(batch), Items::Values(seek.register));
        for (lane, values) in found {
            match seek.wanted {
                Wanted::Each | Wanted::Number => fan.spread(self, lane, List::Values(values))?,
                Wanted::Least => self.until_solved(at, &mut fan, lane, values.iter())?,
                Wanted::Greatest => self.until_solved(at, &mut fan, lane, values.iter().rev())?,
            }
        }
        fan.finish(self)
    }

    /// Tries values in turn, up to the first that leads to a solution.
    fn until_solved<'v>(
        &mut self,
        at: At<'_, '_>,
        fan: &mut Fan<'_, '_>,
        lane: Lane,
        values: impl Iterator<Item = &'v Value>,
    ) -> Flow {
        let before = fan.solutions(self, lane);
        for value in values {
            fan.push(self, lane, value.code)?;
            if at.is_last() {
                break;
            }
            fan.flush(self)?;
            if fan.solutions(self, lane) != before {
                break;
            }
        }
        Continue(())
    }
}
