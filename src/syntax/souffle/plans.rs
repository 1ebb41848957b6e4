//! Checking `.plan`.
//!
//! Soufflé checks a plan last of all, against the rule as its optimiser has left it, so a plan may be right there
//! and not fit the text. No plan changes a result. So one is refused only where Soufflé is sure to keep its rule
//! as it is written.

use super::ast::{Expr, Form, Literal, Plan, Reach, Rule};
use super::whole::procedure_of;
use crate::program::strata::CallGraph;
use crate::program::{ProcedureId, Program};
use crate::report::error::Problem;
use crate::report::problems::Problems;
use hashbrown::HashSet;

/// Whether variables lead from the head to every literal. Soufflé moves the others to rules of their own.
fn is_connected(rule: &Rule) -> bool {
    let mut reached: HashSet<_> = rule.head.variables(Reach::Outer).collect();
    let mut apart: Vec<HashSet<_>> =
        rule.body.iter().map(|literal| literal.variables(Reach::Outer).collect()).collect();
    while let Some(at) = apart.iter().position(|own| !own.is_disjoint(&reached)) {
        reached.extend(apart.swap_remove(at));
    }
    apart.is_empty()
}

fn are_alike(a: &Literal, b: &Literal) -> bool {
    a.predicate == b.predicate && a.parts(Reach::Outer).map(|it| &it.form).eq(b.parts(Reach::Outer).map(|it| &it.form))
}

/// Whether Soufflé has no reason within the rule itself to add or remove an atom.
fn is_plain(rule: &Rule) -> bool {
    let is_repeated = |(at, call)| rule.calls().take(at).any(|earlier| are_alike(earlier, call));
    is_connected(rule)
        && !rule.calls().enumerate().any(is_repeated)
        && !rule.parts(Reach::Outer).any(Expr::is_aggregate)
}

/// By procedure, whether Soufflé drops it. It drops one that has no rule and no file, then the rules that call it, and so on.
fn dropped(program: &Program, rules: &[Rule]) -> Vec<bool> {
    // By procedure: how many of its rules and files are left, and the rules that call it.
    let mut sources: Vec<usize> = program.procedures.iter().map(|procedure| procedure.inputs.len()).collect();
    let mut callers = vec![Vec::new(); sources.len()];
    // By rule: its head, until it is dropped.
    let mut heads: Vec<Option<ProcedureId>> = rules.iter().map(|rule| procedure_of(&rule.head, program)).collect();
    for (number, rule) in rules.iter().enumerate() {
        if let Some(head) = heads[number] {
            sources[head] += 1;
        }
        for callee in rule.calls().filter_map(|call| procedure_of(call, program)) {
            callers[callee].push(number);
        }
    }
    let mut pending: Vec<ProcedureId> = (0..sources.len()).filter(|&id| sources[id] == 0).collect();
    while let Some(id) = pending.pop() {
        for &number in &callers[id] {
            let Some(head) = heads[number].take() else { continue };
            sources[head] -= 1;
            if sources[head] == 0 {
                pending.push(head);
            }
        }
    }
    sources.into_iter().map(|left| left == 0).collect()
}

/// The procedures whose rows are read from outside their recursions. Of one that is only asked whether it has a row,
/// Soufflé drops the recursive rules.
fn read_in_full(program: &Program, rules: &[Rule], graph: &CallGraph) -> HashSet<ProcedureId> {
    let names_a_column = |atom: &&Literal| atom.arguments.iter().any(|argument| argument.form != Form::Wildcard);
    let mut read: HashSet<ProcedureId> = program.outputs.iter().map(|output| output.procedure).collect();
    for rule in rules {
        let Some(own) = procedure_of(&rule.head, program).and_then(|head| graph.component_of[head]) else { continue };
        let callees = rule.body.iter().filter(names_a_column).filter_map(|atom| procedure_of(atom, program));
        read.extend(callees.filter(|&callee| graph.component_of[callee] != Some(own)));
    }
    read
}

/// Fails unless a plan suits a rule that has so many `recursive` atoms.
fn check_plan(plan: &Plan, rule: &Rule, recursive: usize) -> Result<(), Problem> {
    let Plan { version, order, span } = plan;
    let atoms = rule.calls().count();
    if order.len() != atoms || !(1..=atoms).all(|atom| order.contains(&atom)) {
        return Err(span.invalid(format!("this plan must order the rule's {atoms} atoms")));
    }
    if *version >= recursive && !rule.is_subsumption {
        return Err(
            span.invalid(format!("this plan is for version {version}, and the rule has {recursive} recursive atoms"))
        );
    }
    Ok(())
}

pub(super) fn check(program: &mut Program, rules: &[Rule], problems: &mut Problems) {
    if rules.iter().all(|rule| rule.plans.is_empty()) {
        return;
    }
    let graph = CallGraph::new(program, &Vec::from_iter(program.outputs.iter().map(|output| output.procedure)));
    let (dropped, read) = (dropped(program, rules), read_in_full(program, rules, &graph));
    for rule in rules.iter().filter(|rule| !rule.plans.is_empty() && is_plain(rule)) {
        let procedure = |literal: &Literal| procedure_of(literal, program);
        let Some(head) = procedure(&rule.head).filter(|head| read.contains(head)) else { continue };
        if rule.literals().filter_map(procedure).any(|id| program.procedures[id].inline || dropped[id]) {
            continue;
        }
        let is_recursive = |&callee: &ProcedureId| graph.component_of[callee] == graph.component_of[head];
        let recursive = rule.calls().filter_map(procedure).filter(is_recursive).count();
        if recursive == 0 && !rule.is_subsumption {
            // Programs that were written for Soufflé 2.3 have such plans.
            let problem = rule.plans[0].span.invalid("this plan is ignored, since its rule is not recursive");
            program.warn(problem.named("ignored-plan"));
            continue;
        }
        for plan in &rule.plans {
            problems.ok(check_plan(plan, rule, recursive));
        }
    }
}
