//! Where an evaluation's time and memory went.

use crate::program::rules::Rule;
use crate::program::{ProcedureId, Program};
use std::collections::BTreeMap;
use std::time::Duration;

/// What one clause or one relation cost.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Cost {
    /// The procedure, as `name/arity`, and for a clause its file and line.
    pub name: String,
    /// The time from the clock. A relation's is that of its clauses, and of merging their rows.
    pub time: Duration,
    /// A relation's rows, or those that a clause offered to it, which may repeat.
    pub rows: usize,
    /// The most bytes that a relation and its indexes took, or those of the most rows that a clause offered
    /// at once. Symbols and compound terms count as four bytes.
    pub memory: usize,
}

/// The costs of an evaluation that was [profiled](crate::Evaluation::profiled), the slowest first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// The time that it took to read the inputs.
    pub loading: Duration,
    /// Each clause that ran.
    pub rules: Vec<Cost>,
    /// Each relation that the outputs need.
    pub relations: Vec<Cost>,
}

/// The costs so far.
#[derive(Default)]
pub(crate) struct Tally {
    /// By procedure, and where the clause starts.
    rules: BTreeMap<(ProcedureId, usize), Cost>,
    relations: BTreeMap<ProcedureId, Cost>,
}

impl Tally {
    pub fn charge(&mut self, rule: &Rule<'_>, time: Duration, rows: usize, memory: usize) {
        let cost = self.rules.entry((rule.procedure, rule.clause.span.start)).or_default();
        (cost.time, cost.rows, cost.memory) = (cost.time + time, cost.rows + rows, cost.memory.max(memory));
        self.relation(rule.procedure).time += time;
    }

    pub fn relation(&mut self, procedure: ProcedureId) -> &mut Cost {
        self.relations.entry(procedure).or_default()
    }

    pub fn finish(self, program: &Program, loading: Duration) -> Profile {
        let ranked = |mut costs: Vec<Cost>| (costs.sort_by_key(|cost| std::cmp::Reverse(cost.time)), costs).1;
        let rule = |((procedure, start), cost): ((ProcedureId, usize), Cost)| {
            let place = program.sources.place(crate::error::Span { start, end: start });
            let place = place.map(|place| format!(" at {}:{}", place.file, place.line)).unwrap_or_default();
            Cost { name: format!("{}{place}", program.procedures[procedure]), ..cost }
        };
        let relation = |(id, cost): (ProcedureId, Cost)| Cost { name: program.procedures[id].to_string(), ..cost };
        Profile {
            loading,
            rules: ranked(self.rules.into_iter().map(rule).collect()),
            relations: ranked(self.relations.into_iter().map(relation).collect()),
        }
    }
}
