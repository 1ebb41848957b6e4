//! The work that the search for one plan may spend, in about nanoseconds.

use crate::control::limits::Alarm;
use std::cell::Cell;

pub(super) struct Budget<'s> {
    pub limit: Cell<f64>,
    spent: Cell<f64>,
    alarm: &'s Alarm,
}

impl<'s> Budget<'s> {
    pub fn new(limit: f64, alarm: &'s Alarm) -> Budget<'s> {
        Budget { limit: limit.into(), spent: Cell::new(0.0), alarm }
    }

    pub fn spend(&self, work: f64) {
        self.spent.set(self.spent.get() + work);
    }

    pub fn spent(&self) -> f64 {
        self.spent.get()
    }

    pub fn left(&self) -> f64 {
        if self.alarm.is_raised() { 0.0 } else { self.limit.get() - self.spent.get() }
    }

    /// What may be spent on taking a sample through one more step. A dive that is under way may pass the budget.
    pub fn for_sampling(&self) -> f64 {
        if self.spent() > 2.0 * self.limit.get() { 0.0 } else { self.left().max(self.limit.get() / 4.0) }
    }
}
