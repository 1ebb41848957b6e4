//! From a finished search to the steps that are run.

use super::costs::STEP;
use super::partial::{Knowledge, Partial};
use super::policy::{policy, steps};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Step};

impl<'q> Partial<'q, '_> {
    /// The steps of a finished plan. `outer` is what was known of the registers before the first.
    pub fn steps(&self, outer: &[Knowledge]) -> Vec<Step<'q>> {
        let mut steps = self.weighed_steps();
        hoist_lookups(&mut steps);
        mark_faults(&mut steps);
        mark_meetings(&mut steps, outer);
        steps
    }

    /// The steps in order, each with the work that follows it, less those that would cost more than they save.
    fn weighed_steps(&self) -> Vec<Step<'q>> {
        let mut steps = Vec::new();
        for link in std::iter::successors(self.last.as_deref(), |link| link.before.as_deref()) {
            let weight = (self.cost - link.cost) / link.rows_after + STEP;
            let is_worth_its_cost = match &link.action {
                Action::Distinct(memo) if memo.lasts.is_some() => policy().remembers_rows(weight),
                Action::Distinct(memo) if memo.may_rest => {
                    link.rows_after < link.rows_before || weight > steps::DEAR_REPEAT
                }
                _ => true,
            };
            if is_worth_its_cost {
                steps.push(Step { weight, rows: link.rows_before, ..Step::new(link.action.clone()) });
            }
        }
        steps.reverse();
        steps
    }
}

/// Moves each lookup out of the loops that do not give it its key.
fn hoist_lookups(steps: &mut [Step<'_>]) {
    for at in 0..steps.len() {
        let Action::Probe { key, .. } = &steps[at].action else { continue };
        let gives_key = |step: &Step<'_>| step.action.writes().iter().any(|register| key.contains(register));
        let earliest = steps[..at].iter().rposition(gives_key).map_or(0, |giver| giver + 1);
        if let Some(first_loop) = (earliest..at).find(|&other| steps[other].action.is_loop()) {
            steps[at].rows = steps[first_loop].rows;
            steps[first_loop..=at].rotate_right(1);
        }
    }
}

/// Notes on each step whether it or a later one may fault.
fn mark_faults(steps: &mut [Step<'_>]) {
    let mut may_fault = false;
    for step in steps.iter_mut().rev() {
        may_fault |= step.action.may_fault();
        step.may_fault = may_fault;
    }
}

/// Notes on each step that brings a set whether that meets one which is held. Moving lookups has changed which do.
fn mark_meetings(steps: &mut [Step<'_>], outer: &[Knowledge]) {
    let mut is_held: Vec<bool> = outer.iter().map(Knowledge::is_held).collect();
    let mut is_bound: Vec<bool> = outer.iter().map(|known| known.bound).collect();
    for step in steps {
        for register in step.action.writes() {
            is_bound[register] = true;
        }
        if let Some(hold) = step.action.hold_mut() {
            let register: Register = hold.register;
            hold.meets = is_held[register] && !is_bound[register];
            is_held[register] = true;
        }
    }
}
