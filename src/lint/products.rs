//! The warning of a rule that pairs every row of one large relation with every row of another.
//!
//! No facts are read, so an input counts as large, and so does what may grow from one.

use crate::control::heed::heed;
use crate::program::graph::components;
use crate::program::rules::{ConditionKind, Rule, Variables, output, rules, variables_of};
use crate::program::strata::CallGraph;
use crate::program::{Call, Computation, ProcedureId, Program};
use crate::report::error::Problem;
use crate::term::Term;
use crate::term::function::Expression;

/// Two relations of this many rows make a million pairs.
const LARGE: f64 = 1000.0;

/// By procedure, a bound on its number of rows.
struct Sizes(Vec<f64>);

/// How many values a condition can give for one row.
fn fan_out(condition: &ConditionKind) -> f64 {
    let ConditionKind::Compute(Computation::Range { kind, bounds, .. }) = condition else { return 1.0 };
    let constant = |bound: &Expression| if let Expression::Term(term) = bound { Some(term.clone()) } else { None };
    let bounds: Option<Vec<Term>> = bounds.iter().map(constant).collect();
    bounds.and_then(|bounds| kind.values(&bounds).ok()).map_or(f64::INFINITY, |range| range.size() as f64)
}

/// Whether a rule can put a value in its head that no call has given it.
fn makes_values(rule: &Rule<'_>) -> bool {
    let called = variables_of(rule.body.calls.iter().flat_map(|call| &call.arguments));
    let is_copied = |term: &Term| term.is_ground() || matches!(term, Term::Variable(it) if called.contains(it));
    !rule.parameters.iter().all(is_copied)
}

impl Sizes {
    /// A bound on the rows of a rule. A procedure whose size is not known yet counts as one row.
    fn of_rule(&self, rule: &Rule<'_>) -> f64 {
        if rule.parameters.iter().all(Term::is_ground) {
            return 1.0;
        }
        let calls = rule.body.calls.iter().map(|call| self.0[call.procedure]);
        calls
            .chain(rule.body.conditions.iter().map(|condition| fan_out(&condition.kind)))
            .map(|it| it.max(1.0))
            .product()
    }

    /// Finds the sizes of some procedures that are computed together by these rules.
    fn add(&mut self, members: &[ProcedureId], own_rules: &[Rule<'_>], program: &Program, graph: &CallGraph) {
        let given = |&id: &ProcedureId| match &program.procedures[id] {
            procedure if !procedure.inputs.is_empty() || !procedure.is_defined() => f64::INFINITY,
            procedure => procedure.clauses.iter().filter(|clause| clause.is_fact()).count() as f64,
        };
        let first_rows = members.iter().map(given).chain(own_rules.iter().map(|rule| self.of_rule(rule))).sum::<f64>();
        let is_recursive = members.len() > 1 || graph.is_recursive(members[0]);
        let is_unbounded = is_recursive && own_rules.iter().any(makes_values);
        for &id in members {
            let arity = program.procedures[id].arity as f64;
            self.0[id] = match (is_recursive, is_unbounded) {
                (false, _) => first_rows,
                // It may have every combination of the values that it starts from.
                (true, false) => (first_rows * arity.max(1.0)).powf(arity),
                (true, true) => f64::INFINITY,
            };
        }
    }
}

/// By variable, the number of its group. A call or a condition puts all its variables in one.
fn groups(rule: &Rule<'_>) -> Vec<usize> {
    let calls = rule.body.calls.iter().map(|call| variables_of(&call.arguments));
    let conditions = rule.body.conditions.iter().map(|condition| &condition.needs | &variables_of(output(condition)));
    let mut neighbours = vec![Vec::new(); rule.variables];
    for together in calls.chain(conditions) {
        let Some(&first) = together.first() else { continue };
        for other in together {
            neighbours[first].push(other);
            neighbours[other].push(first);
        }
    }
    let mut group = vec![0; rule.variables];
    let successor = |variable: usize, at: usize| neighbours[variable].get(at).copied();
    components(rule.variables, 0..rule.variables, successor, |members| {
        members.iter().for_each(|&member| group[member] = members[0]);
    });
    group
}

/// Two large calls that nothing links, each of which leads to a variable of the head.
fn unlinked_calls<'r>(rule: &'r Rule<'_>, sizes: &Sizes) -> Option<[&'r Call; 2]> {
    let large: Vec<&Call> = rule.body.calls.iter().filter(|call| sizes.0[call.procedure] >= LARGE).collect();
    if large.len() < 2 {
        return None;
    }
    let group = groups(rule);
    let in_head: Variables = variables_of(&rule.parameters).into_iter().map(|variable| group[variable]).collect();
    let group_of = |call: &Call| variables_of(&call.arguments).first().map(|&variable| group[variable]);
    let mut needed = large.into_iter().filter(|call| group_of(call).is_some_and(|own| in_head.contains(&own)));
    let first = needed.next()?;
    Some([first, needed.find(|other| group_of(other) != group_of(first))?])
}

fn warning(rule: &Rule<'_>, calls: [&Call; 2], program: &Program) -> Problem {
    let [first, second] = calls.map(|call| &program.procedures[call.procedure]);
    let cause = format!(
        "the calls of {first} and {second} share no variable, so each row of one is paired with all of the other"
    );
    rule.clause
        .span
        .invalid(cause)
        .help("look for a misspelt variable, unless one of them is small")
        .named("large-product")
}

pub(super) fn large_products(program: &Program, graph: &CallGraph) -> Result<Vec<Problem>, Problem> {
    let mut sizes = Sizes(vec![0.0; program.procedures.len()]);
    let mut warnings = Vec::new();
    for members in &graph.components {
        let mut own_rules = Vec::new();
        for &id in members {
            for clause in program.procedures[id].clauses.iter().filter(|clause| !clause.is_fact()) {
                heed()?;
                if clause.without_many_disjunctions().is_some() {
                    continue;
                }
                // A clause that has no least model is for `query`, which makes no products.
                own_rules.extend(rules(id, clause).unwrap_or_default());
            }
        }
        sizes.add(members, &own_rules, program, graph);
        let products = own_rules.iter().filter_map(|rule| Some(warning(rule, unlinked_calls(rule, &sizes)?, program)));
        warnings.extend(products);
    }
    Ok(warnings)
}
