//! The top of a search forest, drawn.

use super::forest::Tree;
use super::{Method, Searcher, entered, values};
use crate::control::limits::Alarm;
use crate::io::answer::Answer;
use crate::report::drawing::{Dot, Look, outline};
use crate::report::error::Result;
use crate::syntax::Posed;
use crate::term::write::Style;
use hashbrown::HashMap;
use std::cell::RefCell;
use std::fmt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// A goal's search forest, down to some depth: a fork for each call, and a leaf for each answer.
/// `Display` draws it as text. [`Query::tree`](crate::Query::tree) makes one.
#[derive(Clone, Debug)]
pub struct SearchTree {
    /// Each node before those below it, with its depth.
    nodes: Vec<(usize, String, Look)>,
}

impl SearchTree {
    pub(crate) fn new(
        posed: &Posed,
        folder: &Path,
        alarm: &Arc<Alarm>,
        method: Method,
        deepest: usize,
    ) -> Result<SearchTree> {
        let mut run = Searcher::run(&posed.program, folder, alarm, method);
        run.draws = true;
        let (searcher, arity, others) =
            (Searcher { run: Rc::new(run), method }, posed.names.len(), RefCell::new(HashMap::new()));
        let name = |variable: usize| {
            let next = others.borrow().len() + 1;
            posed.names.get(variable).map_or_else(
                || format!("_{}", others.borrow_mut().entry(variable).or_insert(next)),
                |name| name.to_string(),
            )
        };
        let style = Style { operators: &posed.program.operators, ..Style::naming(&name) };
        let mut nodes = vec![(0, format!("?- {}", posed.text), Look::Plain)];
        let mut path = vec![searcher.forest(&entered(posed.procedure), arity)];
        while let (depth, Some(forest)) = (path.len(), path.last_mut()) {
            let (label, look) = match forest.next().transpose()? {
                Some(Tree::Leaf(state)) => {
                    (format!("answer: {}", Answer::new(posed, values(&state, arity))), Look::Found)
                }
                Some(Tree::Fork(call, below)) => {
                    let call = call.map_or("(a long search goes on)".into(), |call| style.text(&call, 999));
                    path.extend((depth <= deepest).then_some(below));
                    if depth <= deepest { (call, Look::Plain) } else { (call + " …", Look::Open) }
                }
                None => {
                    path.pop();
                    if nodes.last().is_some_and(|last| last.0 >= depth) {
                        continue;
                    }
                    ("fails".into(), Look::Failed)
                }
            };
            nodes.push((depth, label, look));
        }
        Ok(SearchTree { nodes })
    }

    /// The forest in Graphviz's language.
    pub fn to_dot(&self) -> String {
        let (mut dot, mut path) = (Dot::new("search"), Vec::new());
        for (number, (depth, label, look)) in self.nodes.iter().enumerate() {
            path.truncate(*depth);
            dot.node(number, label, *look);
            path.last().inspect(|&&parent| dot.edge(parent, number, Look::Plain));
            path.push(number);
        }
        dot.finish()
    }
}

impl fmt::Display for SearchTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        outline(&self.nodes.iter().map(|node| (node.0, &*node.1)).collect::<Vec<_>>(), f)
    }
}
