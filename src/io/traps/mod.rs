//! Warnings for inputs that have been read as the program says, and most likely not as its author means.
//!
//! Each kind of trap has a file. They follow the values of the input tables through the rules, with a [`Flow`], and
//! look at the loaded rows only where a rule gives cause.

mod constants;
mod inputs;
mod joins;
mod merging;
mod repeats;
mod sums;
mod totals;
mod uses;

pub(super) use inputs::{Inputs, Table};

use crate::program::ProcedureId;
use crate::program::flow::Flow;
use crate::program::strata::CallGraph;
use crate::report::error::Error;
use inputs::Traced;

/// The warnings for the `needed` procedures. Each is given once, at the first place that calls for it.
pub(super) fn find(inputs: &Inputs<'_>, needed: &[ProcedureId]) -> Vec<Error> {
    let program = inputs.program;
    let graph = CallGraph::new(program, needed);
    // With no tables there is nothing to follow.
    let followed = if inputs.tables.is_empty() { &CallGraph::new(program, &[]) } else { &graph };
    let flow = Flow::new(program, followed, |id| inputs.tables.contains_key(&id));
    let traced = Traced { inputs, needed, graph: &graph, flow: &flow };
    let mut problems = constants::find(&traced);
    if !inputs.tables.is_empty() {
        for find in [totals::find, uses::find, joins::find, merging::find] {
            problems.extend(find(&traced));
        }
    }
    let mut given = hashbrown::HashSet::new();
    problems.retain(|problem| given.insert(problem.error.message().to_string()));
    problems.into_iter().map(|problem| program.locate(problem)).collect()
}
