//! Where an evaluation's time and memory went.

use crate::program::rules::Rule;
use crate::program::{ProcedureId, Program};
pub(crate) use crate::report::costs::{Cost, Profile};
use std::collections::BTreeMap;
use std::time::Duration;

/// The costs so far.
#[derive(Default)]
pub(crate) struct Tally {
    /// By procedure, and where the clause starts.
    rules: BTreeMap<(ProcedureId, usize), Cost>,
    /// The plans of each, with their work.
    plans: BTreeMap<(ProcedureId, usize), Vec<(f64, String)>>,
    relations: BTreeMap<ProcedureId, Cost>,
}

impl Tally {
    pub fn charge(&mut self, rule: &Rule<'_>, time: Duration, rows: usize, memory: usize) {
        let cost = self.rules.entry((rule.procedure, rule.clause.span.start)).or_default();
        (cost.time, cost.rows, cost.memory) = (cost.time + time, cost.rows + rows, cost.memory.max(memory));
        self.relation(rule.procedure).time += time;
    }

    pub fn add_plan(&mut self, rule: &Rule<'_>, work: f64, text: String) {
        self.plans.entry((rule.procedure, rule.clause.span.start)).or_default().push((work, text));
    }

    pub fn relation(&mut self, procedure: ProcedureId) -> &mut Cost {
        self.relations.entry(procedure).or_default()
    }

    pub fn finish(mut self, program: &Program, loading: Duration) -> Profile {
        let ranked = |mut costs: Vec<Cost>| (costs.sort_by_key(|cost| std::cmp::Reverse(cost.time)), costs).1;
        let rule = |((procedure, start), cost): ((ProcedureId, usize), Cost)| {
            let place = program.sources.place(crate::report::error::Span { start, end: start });
            let place = place.map(|place| format!(" at {}:{}", place.file, place.line)).unwrap_or_default();
            let mut plans = self.plans.remove(&(procedure, start)).unwrap_or_default();
            plans.sort_by(|a, b| b.0.total_cmp(&a.0));
            let least = plans.first().map_or(0.0, |first| first.0 / 4.0);
            let plans = plans.into_iter().take(3).filter(|plan| plan.0 >= least).map(|plan| plan.1).collect();
            Cost { name: format!("{}{place}", program.procedures[procedure]), plans, ..cost }
        };
        let relation = |(id, cost): (ProcedureId, Cost)| Cost { name: program.procedures[id].to_string(), ..cost };
        Profile {
            loading,
            rules: ranked(self.rules.into_iter().map(rule).collect()),
            relations: ranked(self.relations.into_iter().map(relation).collect()),
        }
    }
}
