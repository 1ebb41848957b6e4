//! An explanation, as text, as a graph and as JSON.

use crate::report::drawing::{Dot, Look, outline};
use crate::report::error::Error;
use serde_json::json;
use std::fmt;

/// What a node says of its goal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Basis {
    // Of a row that holds.
    Rule,
    /// It is a pair of an equivalence, by the links that lead from one of its values to the other.
    Equivalence,
    Fact,
    Input,
    /// It is a join in a lattice, or was derived with several counters.
    Unreplayed,

    // Of a row that does not.
    Absent,
    /// It is not in one of its procedure's files.
    Missing,
    /// It is not among its procedure's facts.
    Unwritten,
    /// The head of a clause does not unify with it.
    Mismatch,
    /// The body of a clause fails for it.
    Clause,
    /// A clause gives it, and its procedure does not keep it.
    Dropped,

    // Of a goal in a body.
    Holds,
    Fails,
}

/// How a basis is shown.
struct Forms {
    in_json: &'static str,
    /// A place may follow them.
    words: &'static str,
    look: Look,
}

impl Basis {
    fn forms(self) -> Forms {
        let (in_json, words, look) = match self {
            Basis::Rule => ("rule", "by the rule at", Look::Plain),
            Basis::Equivalence => ("rule", "by the equivalence at", Look::Plain),
            Basis::Fact => ("fact", "a fact at", Look::Found),
            Basis::Input => ("input", "a row of", Look::Found),
            Basis::Unreplayed => ("unreplayed", "by a step that cannot be replayed, of the procedure at", Look::Open),
            Basis::Absent => ("absent", "does not hold", Look::Failed),
            Basis::Missing => ("missing", "is not a row of", Look::Failed),
            Basis::Unwritten => ("unwritten", "is not among the facts that start at", Look::Failed),
            Basis::Mismatch => ("mismatch", "does not match, in the clause at", Look::Failed),
            Basis::Clause => ("clause", "fails in the rule at", Look::Plain),
            Basis::Dropped => ("dropped", "is not kept, though it follows by the rule at", Look::Plain),
            Basis::Holds => ("holds", "holds", Look::Open),
            Basis::Fails => ("fails", "fails", Look::Failed),
        };
        Forms { in_json, words, look }
    }
}

/// The position of a node in its explanation.
pub(super) type NodeId = usize;

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub goal: String,
    pub basis: Basis,
    pub file: Option<String>,
    pub line: Option<usize>,
    pub premises: Vec<NodeId>,
}

impl Node {
    fn remark(&self) -> String {
        let words = self.basis.forms().words;
        match (&self.file, self.line) {
            (Some(file), Some(line)) => format!("{words} {file}:{line}"),
            (Some(file), None) => format!("{words} {file}"),
            (None, _) => words.trim_end_matches(" at").into(),
        }
    }
}

/// A proof of a fact, or the reasons that it has none. [`Evaluation::why`](crate::Evaluation::why) makes one,
/// and `Display` draws it as a tree.
#[derive(Clone, Debug)]
pub struct Explanation {
    /// The fact's is the first. A row that several steps use has one node.
    pub(super) nodes: Vec<Node>,
    pub(super) warnings: Vec<Error>,
}

impl Explanation {
    /// Whether the fact is in the least model.
    pub fn holds(&self) -> bool {
        self.nodes[0].basis != Basis::Absent
    }

    /// What was doubtful in the input files.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// The explanation in Graphviz's language.
    pub fn to_dot(&self) -> String {
        let mut dot = Dot::new("why");
        for (number, node) in self.nodes.iter().enumerate() {
            dot.node(number, &format!("{}\n{}", node.goal, node.remark()), node.basis.forms().look);
            for &premise in &node.premises {
                dot.edge(number, premise, Look::Plain);
            }
        }
        dot.finish()
    }

    /// An object with `holds`, and a list of `nodes` whose first is the fact's. Each has a `goal`, a `basis`,
    /// a `file` and a `line` or null, and the positions of its `premises` in the list.
    pub fn to_json(&self) -> String {
        let node = |Node { goal, basis, file, line, premises }: &Node| {
            json!({ "goal": goal, "basis": basis.forms().in_json, "file": file, "line": line, "premises": premises })
                .to_string()
        };
        let nodes: Vec<String> = self.nodes.iter().map(node).collect();
        format!("{{\"holds\":{},\"nodes\":[\n{}\n]}}\n", self.holds(), nodes.join(",\n"))
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        let mut is_shown = vec![false; self.nodes.len()];
        // Each with its depth. A proof can be far deeper than the native stack.
        let mut waiting = vec![(0, 0)];
        while let Some((depth, number)) = waiting.pop() {
            let node = &self.nodes[number];
            if is_shown[number] && !node.premises.is_empty() {
                lines.push((depth, format!("{}  % as above", node.goal)));
                continue;
            }
            is_shown[number] = true;
            lines.push((depth, format!("{}  % {}", node.goal, node.remark())));
            waiting.extend(node.premises.iter().rev().map(|&premise| (depth + 1, premise)));
        }
        outline(&Vec::from_iter(lines.iter().map(|(depth, text)| (*depth, text.as_str()))), f)
    }
}
