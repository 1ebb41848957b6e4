//! The work that the search for one plan may spend.

use super::policy::sampling;
use crate::control::limits::Alarm;
use std::cell::Cell;

pub(super) struct Budget<'s> {
    limit: Cell<f64>,
    spent: Cell<f64>,
    alarm: &'s Alarm,
}

impl<'s> Budget<'s> {
    pub fn new(limit: f64, alarm: &'s Alarm) -> Budget<'s> {
        Budget { limit: Cell::new(limit), spent: Cell::new(0.0), alarm }
    }

    /// Makes the limit at least this.
    pub fn extend_to(&self, limit: f64) {
        self.limit.set(self.limit.get().max(limit));
    }

    pub fn spend(&self, work: f64) {
        self.spent.set(self.spent.get() + work);
    }

    pub fn spent(&self) -> f64 {
        self.spent.get()
    }

    /// Nothing is left once the alarm is raised, so a search then takes the shortest way to some plan.
    pub fn left(&self) -> f64 {
        if self.alarm.is_raised() { 0.0 } else { self.limit.get() - self.spent.get() }
    }

    pub fn is_used_up(&self) -> bool {
        self.left() <= 0.0
    }

    /// What may be spent on taking a sample through one more step. A dive that is under way may pass the budget.
    pub fn for_sampling(&self) -> f64 {
        let limit = self.limit.get();
        if self.spent() > sampling::OVERDRAFT * limit { 0.0 } else { self.left().max(limit * sampling::RESERVE) }
    }
}
