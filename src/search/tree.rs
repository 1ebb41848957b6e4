//! The top of a search forest, drawn.

use super::forest::Tree;
use super::run::Run;
use super::{Method, Searcher, entered, values};
use crate::control::limits::Alarm;
use crate::io::answer::Answer;
use crate::report::drawing::{Dot, Look, outline};
use crate::report::error::Result;
use crate::syntax::Posed;
use crate::term::Variable;
use crate::term::write::Style;
use hashbrown::HashMap;
use std::cell::RefCell;
use std::fmt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// The priority of an argument, so that a goal with a comma in it is written in brackets.
const ARGUMENT_PRIORITY: u16 = 999;

#[derive(Clone, Debug)]
struct Node {
    depth: usize,
    label: String,
    look: Look,
}

/// A goal's search forest, down to some depth: a fork for each call, and a leaf for each answer.
/// `Display` draws it as text. [`Query::tree`](crate::Query::tree) makes one.
#[derive(Clone, Debug)]
pub struct SearchTree {
    /// Each before those below it.
    nodes: Vec<Node>,
}

/// Names for variables: the goal's own, and `_1`, `_2`, … for the others as they appear.
struct Names<'a> {
    posed: &'a Posed,
    others: RefCell<HashMap<Variable, usize>>,
}

impl Names<'_> {
    fn of(&self, variable: Variable) -> String {
        if let Some(name) = self.posed.names.get(variable) {
            return name.to_string();
        }
        let mut others = self.others.borrow_mut();
        let next = others.len() + 1;
        format!("_{}", others.entry(variable).or_insert(next))
    }
}

impl SearchTree {
    pub(crate) fn new(
        posed: &Posed,
        folder: &Path,
        alarm: &Arc<Alarm>,
        method: Method,
        deepest: usize,
    ) -> Result<SearchTree> {
        let mut run = Run::new(&posed.program, folder, alarm, method);
        run.is_drawing = true;
        let searcher = Searcher { run: Rc::new(run), method };
        let names = Names { posed, others: RefCell::default() };
        let name = |variable| names.of(variable);
        let style = Style { operators: &posed.program.operators, ..Style::naming(&name) };
        let arity = posed.names.len();

        let mut nodes = vec![Node { depth: 0, label: format!("?- {}", posed.text), look: Look::Plain }];
        // At each depth from 1 to the one under way, the trees that are still to be drawn.
        let mut path = vec![searcher.forest(&entered(posed.procedure), arity)];
        while let Some(mut forest) = path.pop() {
            let depth = path.len() + 1;
            let tree = forest.next().transpose();
            alarm.check()?;
            let Some(tree) = tree? else {
                let is_childless = nodes.last().is_some_and(|last| last.depth < depth);
                if is_childless {
                    nodes.push(Node { depth, label: "fails".into(), look: Look::Failed });
                }
                continue;
            };
            path.push(forest);
            match tree {
                Tree::Leaf(state) => {
                    let label = format!("answer: {}", Answer::new(posed, values(&state, arity)));
                    nodes.push(Node { depth, label, look: Look::Found });
                }
                Tree::Fork(call, below) => {
                    let label = call.map_or("(a long search goes on)".into(), |it| style.text(&it, ARGUMENT_PRIORITY));
                    if depth <= deepest {
                        nodes.push(Node { depth, label, look: Look::Plain });
                        path.push(below);
                    } else {
                        nodes.push(Node { depth, label: label + " …", look: Look::Open });
                    }
                }
            }
        }
        Ok(SearchTree { nodes })
    }

    /// The forest in Graphviz's language.
    pub fn to_dot(&self) -> String {
        let mut dot = Dot::new("search");
        let mut ancestors = Vec::new();
        for (number, node) in self.nodes.iter().enumerate() {
            dot.node(number, &node.label, node.look);
            ancestors.truncate(node.depth);
            if let Some(&parent) = ancestors.last() {
                dot.edge(parent, number, Look::Plain);
            }
            ancestors.push(number);
        }
        dot.finish()
    }
}

impl fmt::Display for SearchTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        outline(&self.nodes.iter().map(|node| (node.depth, &*node.label)).collect::<Vec<_>>(), f)
    }
}
