//! From the bounds of a search to regions of its index. Where a bound's formula is [monotone](super::monotone), the
//! values that pass are one stretch, which a binary search finds.

use super::monotone::{Chain, Wraps, cut, in_days};
use crate::fixpoint::execute::batch::Batch;
use crate::fixpoint::execute::{Flow, Frame, Run};
use crate::fixpoint::liveness::{ColumnIds, value_of};
use crate::fixpoint::query::Formula;
use crate::fixpoint::step::{Bound, Seek};
use crate::store::{Key, Kind, Ordered, Region, Stretch, Stretches, Value, lane_at};
use crate::term::dictionary::{Code, narrow};
use crate::term::function::{Comparison, Order};
use crate::term::{Term, arithmetic};
use std::cell::{Cell, OnceCell};
use std::cmp::Ordering;
use std::ops::ControlFlow::Continue;
use std::ops::Range;

/// About what one binary search costs.
const SEARCH_TICKS: usize = 10;

/// How a bound's formula stands for one value.
#[derive(Clone, Copy)]
struct Standing {
    /// How it compares to the other side.
    ordering: Ordering,
    wraps: Wraps,
}

/// The positions of the values that `order` accepts, of some whose orderings run one way from `first` to `last`.
#[inline]
fn accepted(
    values: &[Value],
    order: Order,
    [first, last]: [Ordering; 2],
    ordering: impl Fn(&Value) -> Ordering,
) -> Range<usize> {
    let start = match order {
        _ if order.accepts(first) => 0,
        _ if first == last => return 0..0,
        Order::Equal => values.partition_point(|value| ordering(value) == first),
        _ => values.partition_point(|value| !order.accepts(ordering(value))),
    };
    if order.accepts(last) {
        return start..values.len();
    }
    start..start + values[start..].partition_point(|value| order.accepts(ordering(value)))
}

/// One bound, for one row of a batch.
struct Search<'r> {
    run: &'r Run<'r>,
    bound: &'r Bound<'r>,
    batch: &'r Batch,
    lane: usize,
    varying: Chain<'r>,
    /// The other side, if it is an integer, and whatever it is unless it faults.
    fixed_integer: Option<i64>,
    fixed_term: OnceCell<Option<Term>>,
}

impl<'r> Search<'r> {
    #[inline]
    fn new(run: &'r Run<'r>, bound: &'r Bound<'r>, batch: &'r Batch, lane: usize) -> Search<'r> {
        let row = batch.row(lane);
        let varying = Chain::new(run, bound.varying, bound.register, row);
        let fixed_integer = Search::with_fixed_side(bound, |fixed| run.integer(fixed, row));
        Search { run, bound, batch, lane, varying, fixed_integer, fixed_term: OnceCell::new() }
    }

    #[inline]
    fn with_fixed_side<T>(bound: &Bound<'_>, work: impl FnOnce(&Formula) -> T) -> T {
        match bound.fixed {
            Some(formula) => work(formula),
            None => work(&Formula::Register(bound.guard.output.unwrap_or_default())),
        }
    }

    #[inline]
    fn standing(&self, value: &Value) -> Option<Standing> {
        match (self.fixed_integer, self.varying.integer(value)) {
            (Some(fixed), Some((result, wraps))) => Some(Standing { ordering: result.cmp(&fixed), wraps }),
            _ => self.compare_terms(value).map(|ordering| Standing { ordering, wraps: Wraps::default() }),
        }
    }

    fn fixed_term(&self) -> Option<&Term> {
        let row = self.batch.row(self.lane);
        let fixed = || Search::with_fixed_side(self.bound, |fixed| self.run.value(fixed, row).ok());
        self.fixed_term.get_or_init(fixed).as_ref()
    }

    fn compare_terms(&self, value: &Value) -> Option<Ordering> {
        let fixed = self.fixed_term()?;
        let result = self.varying.term(value)?;
        match self.bound.comparison {
            Comparison::Numbers(_) if value.kind == Kind::Other => None,
            Comparison::Numbers(_) => arithmetic::compare(&result, fixed).ok()?,
            // In the standard order a product with zero is not monotone, since -0.0 comes before 0.0.
            Comparison::Terms(_) if matches!(*result, Term::Float(0.0)) && !self.varying.is_bare() => None,
            Comparison::Terms(_) => Some((*result).cmp(fixed)),
        }
    }

    /// The positions of those among some values that pass, if a binary search can find them.
    #[inline]
    fn passing(&self, values: &[Value]) -> Option<Range<usize>> {
        let order = self.bound.comparison.order();
        let (first, last) = (values.first()?, values.last()?);
        if first.kind != last.kind {
            return None;
        }
        if let (Kind::Integer, Some(fixed), true) = (first.kind, self.fixed_integer, self.varying.is_bare()) {
            let ordering = |value: &Value| value.number.cmp(&fixed);
            return Some(accepted(values, order, [first, last].map(ordering), ordering));
        }
        let (first, last) = (self.standing(first)?, self.standing(last)?);
        if first.wraps != last.wraps {
            return None;
        }
        let ends = [first.ordering, last.ordering];
        self.passing_numbers(values, ends).or_else(|| self.passing_between(values, ends))
    }

    /// As [`Self::passing`], for values whose first and last have these orderings and are alike in their wraps.
    #[inline]
    fn passing_between(&self, values: &[Value], ends: [Ordering; 2]) -> Option<Range<usize>> {
        // Between two values that have a standing, only a zero may lack one.
        let met_zero = Cell::new(false);
        let passing = accepted(values, self.bound.comparison.order(), ends, |value| {
            let standing = self.standing(value);
            met_zero.set(met_zero.get() || standing.is_none());
            standing.map_or(Ordering::Equal, |standing| standing.ordering)
        });
        (!met_zero.get()).then_some(passing)
    }

    /// The same, if the numbers that stand beside the values tell it: they are integers, or dates compared as numbers.
    #[inline]
    fn passing_numbers(&self, values: &[Value], ends: [Ordering; 2]) -> Option<Range<usize>> {
        match (values[0].kind, self.bound.comparison) {
            (Kind::Integer, comparison) => {
                let (varying, fixed) = (self.varying.on_integers()?, Some(self.fixed_integer?));
                Some(accepted(values, comparison.order(), ends, |value| varying(value.number).cmp(&fixed)))
            }
            (Kind::Date, Comparison::Numbers(order)) => {
                let (varying, fixed) = (self.varying.on_days()?, Some(in_days(self.fixed_term()?)?));
                Some(accepted(values, order, ends, |value| varying(value.number).cmp(&fixed)))
            }
            _ => None,
        }
    }

    /// Adds to `passed` those of some places on an axis whose values pass.
    fn narrow(&self, axis: &[Value], places: Stretch, frame: &mut Frame, passed: &mut Stretches) -> Flow {
        frame.ticks += SEARCH_TICKS;
        let values = &axis[places.start as usize..places.end as usize];
        if let Some(passing) = self.passing(values) {
            passed.push(places.start + narrow(passing.start)..places.start + narrow(passing.end));
            return Continue(());
        }
        if let Some(halves) = cut(values, places.start) {
            return halves.into_iter().try_for_each(|half| self.narrow(axis, half, frame, passed));
        }
        match self.holds_for(values[0].code) {
            Some(true) => passed.push(places),
            Some(false) => {}
            None => self.run.suspect(self.bound.guard)?,
        }
        self.run.go_on(frame)
    }

    /// Runs the guard itself on one value. Gives `None` if it faults.
    #[cold]
    fn holds_for(&self, code: Code) -> Option<bool> {
        let columns: ColumnIds = self.bound.guard.registers().map(value_of).collect();
        let mut alone = self.batch.gathered(&[lane_at(self.lane)], &columns);
        alone.values_mut(self.bound.register)[0] = code;
        self.run.holds(self.bound.guard, alone.row(0)).ok()
    }
}

impl Run<'_> {
    /// Adds to `regions` those that have the rows within a search's bounds, for one row of a batch.
    pub(super) fn add_regions<'i>(
        &self,
        seek: &Seek<'_>,
        index: &'i Ordered,
        batch: &Batch,
        lane: usize,
        frame: &mut Frame,
        regions: &mut Vec<Region<'i>>,
    ) -> Flow {
        let key: Key = seek.key.iter().map(|&register| batch.column(register)[lane]).collect();
        let start = regions.len();
        regions.extend(index.regions(&key));
        for bound in &seek.bounds {
            if regions.len() == start {
                break;
            }
            let search = Search::new(self, bound, batch, lane);
            let axis = seek.axis_of(bound.register);
            let mut at = start;
            while let Some(region) = regions.get_mut(at) {
                let mut passed = Stretches::default();
                for places in region.places(axis).iter() {
                    search.narrow(region.values(axis), places, frame, &mut passed)?;
                }
                if passed.is_empty() {
                    regions.swap_remove(at);
                } else {
                    region.narrow(axis, passed);
                    at += 1;
                }
            }
        }
        self.go_on(frame)
    }
}
