//! Checking `.plan`.
//!
//! Soufflé checks a plan last of all, against the rule as its optimiser has left it, so a plan may be right there
//! and not fit the text. No plan changes a result. So one is refused only where Soufflé is sure to keep its rule
//! as it is written.

use super::ast::{Expr, Form, Literal, Rule};
use crate::program::strata::CallGraph;
use crate::program::{ProcedureId, Program};
use crate::report::error::Problem;
use hashbrown::HashSet;

/// Whether variables lead from the head to every literal. Soufflé moves the others to rules of their own.
fn is_connected(rule: &Rule) -> bool {
    let variables =
        |literal: &Literal| literal.parts(false).filter_map(Expr::variable).cloned().collect::<HashSet<_>>();
    let (mut reached, mut apart) = (variables(&rule.head), rule.body.iter().map(variables).collect::<Vec<_>>());
    while let Some(at) = apart.iter().position(|own| !own.is_disjoint(&reached)) {
        reached.extend(apart.swap_remove(at));
    }
    apart.is_empty()
}

/// Whether Soufflé has no reason within the rule itself to add or remove an atom.
fn is_plain(rule: &Rule) -> bool {
    let calls: Vec<_> = rule.body.iter().filter(|literal| literal.is_call()).collect();
    let forms = |at: usize| calls[at].parts(false).map(|part| &part.form);
    let is_repeated = |at: usize| {
        (0..at).any(|earlier| calls[earlier].predicate == calls[at].predicate && forms(earlier).eq(forms(at)))
    };
    is_connected(rule)
        && !(1..calls.len()).any(is_repeated)
        && !rule
            .literals()
            .flat_map(|literal| literal.parts(false))
            .any(|part| matches!(part.form, Form::Aggregate(..)))
}

pub(super) fn check(program: &mut Program, rules: &[Rule], inline: &[ProcedureId]) -> Result<(), Problem> {
    let id = |literal: &Literal| program.find(&literal.relation()?.text, literal.arguments.len());
    let outputs: Vec<ProcedureId> = program.outputs.iter().map(|output| output.procedure).collect();
    let graph = CallGraph::new(program, &outputs);
    // Soufflé drops a relation that has no rule and no file, then the rules that call it, and so on.
    let mut dropped = HashSet::new();
    loop {
        let mut alive: HashSet<ProcedureId> = (rules.iter())
            .filter(|rule| {
                !rule.body.iter().filter(|call| call.is_call()).filter_map(id).any(|id| dropped.contains(&id))
            })
            .filter_map(|rule| id(&rule.head))
            .collect();
        alive.extend(graph.needed().filter(|&id| !program.procedures[id].inputs.is_empty()));
        let before = dropped.len();
        dropped.extend(graph.needed().filter(|id| !alive.contains(id)));
        if dropped.len() == before {
            break;
        }
    }
    // Of a relation that is only asked whether it has a row, it drops the recursive rules.
    let names_a_column = |call: &&Literal| call.arguments.iter().any(|argument| argument.form != Form::Wildcard);
    let mut read: HashSet<ProcedureId> = outputs.into_iter().collect();
    for rule in rules {
        let head = id(&rule.head).and_then(|head| graph.component_of[head]);
        let callees = rule.body.iter().filter(names_a_column).filter_map(id);
        read.extend(callees.filter(|&callee| head.is_some() && graph.component_of[callee] != head));
    }

    let mut ignored = Vec::new();
    for rule in rules.iter().filter(|rule| !rule.plan.is_empty() && is_plain(rule)) {
        let Some(head) = id(&rule.head).filter(|head| read.contains(head)) else { continue };
        if rule.literals().filter_map(id).any(|id| inline.contains(&id) || dropped.contains(&id)) {
            continue;
        }
        let calls: Vec<ProcedureId> = rule.body.iter().filter(|literal| literal.is_call()).filter_map(id).collect();
        let recursive = calls.iter().filter(|&&call| graph.component_of[call] == graph.component_of[head]).count();
        if recursive == 0 && !rule.subsumption {
            // Programs that were written for Soufflé 2.3 have such plans.
            ignored.push(rule.plan[0].2.invalid("this plan is ignored, since its rule is not recursive"));
            continue;
        }
        for (version, order, span) in &rule.plan {
            if order.len() != calls.len() || !(1..=calls.len()).all(|atom| order.contains(&atom)) {
                return Err(span.invalid(format!("this plan must order the rule's {} atoms", calls.len())));
            } else if *version >= recursive && !rule.subsumption {
                return Err(span.invalid(format!(
                    "this plan is for version {version}, and the rule has {recursive} recursive atoms"
                )));
            }
        }
    }
    ignored.into_iter().for_each(|problem| program.warn(problem));
    Ok(())
}
