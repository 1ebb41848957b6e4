//! The procedures and strata as a graph.

use super::Program;
use super::strata::CallGraph;
use crate::report::drawing::{Dot, Look};
use std::collections::BTreeSet;

impl Program {
    /// The procedures in Graphviz's language, with a box around each stratum and an arrow from each
    /// procedure to those that use it. Inputs are dashed, outputs are green, and an arrow is red if it passes
    /// through a negation or an aggregate.
    pub fn to_graph(&self) -> String {
        let outputs: Vec<_> = self.outputs().iter().map(|output| output.procedure).collect();
        let defined = (0..self.procedures.len()).filter(|&id| self.procedures[id].is_defined());
        let graph = CallGraph::new(self, &outputs.iter().copied().chain(defined).collect::<Vec<_>>());
        let outputs = BTreeSet::from_iter(outputs);
        let mut dot = Dot::new("program");
        for (number, members) in graph.components.iter().enumerate() {
            dot.cluster(number, &format!("stratum {}", number + 1), |dot| {
                for (id, procedure) in members.iter().map(|&id| (id, &self.procedures[id])) {
                    let is_input = !procedure.inputs.is_empty() || !procedure.is_defined();
                    let look = if outputs.contains(&id) {
                        Look::Found
                    } else if is_input {
                        Look::Open
                    } else {
                        Look::Plain
                    };
                    dot.node(id, &procedure.to_string(), look);
                }
            });
        }
        for caller in graph.needed() {
            let distinct = BTreeSet::from_iter(graph.calls[caller].iter().map(|call| (call.callee, call.closed)));
            for (callee, closed) in distinct {
                dot.edge(callee, caller, if closed { Look::Failed } else { Look::Plain });
            }
        }
        dot.finish()
    }
}
