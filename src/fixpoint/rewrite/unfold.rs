//! Putting the rules of a relation in the place of its calls, so that it need not be stored.
//!
//! That is done for each `inline` relation, and for a join that turns out to be worth [avoiding](super::avoid).

use super::are_ground;
use super::renaming::renamed;
use crate::control::probe::reached;
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule, rules, variables_of};
use crate::program::strata::Stratum;
use crate::program::{ProcedureId, Program};
use crate::term::fold::Fold;
use crate::term::{Term, Variable, deeper};

/// How many conjunctions one may become. A call that would make more stays, and its relation is stored.
const MOST_WAYS: usize = 48;
/// How many calls may be unfolded in one rule. It also ends the unfolding of a recursion.
const MOST_CALLS: usize = 4 * MOST_WAYS;
/// How many facts an unfolded relation may have. Each makes a rule, where storing them would make one lookup.
const MOST_FACTS: usize = 4;

/// By procedure, the rules of those that are unfolded.
type RulesOf<'r, 'p> = &'r dyn Fn(ProcedureId) -> Option<&'r [Rule<'p>]>;

/// The body of a rule as it is called with some arguments. Its own variables are numbered from `first`.
/// There is none if the constants of its head and of the call clash.
fn called_body(rule: &Rule<'_>, arguments: &[Term], first: Variable) -> Option<Conjunction> {
    let own = |variable: Variable| Term::Variable(first + variable);
    let mut values: Vec<Term> = (0..rule.variables).map(own).collect();
    let mut to_match = Vec::new();
    for (parameter, argument) in rule.parameters.iter().zip(arguments) {
        match *parameter {
            Term::Variable(variable) if values[variable] == own(variable) => values[variable] = argument.clone(),
            _ => to_match.push((parameter, argument)),
        }
    }
    let mut body = renamed(&rule.body, &|variable| values[variable].clone());
    for (parameter, argument) in to_match {
        let known = parameter.substitute(&mut |variable| values[variable].clone());
        let needs = variables_of([&known]);
        let kind = ConditionKind::Match(known, argument.clone());
        body.conditions.push(Condition { kind, needs, span: rule.clause.span });
    }
    if body.conditions.iter().any(|condition| verdict_on_constants(condition) == Some(false)) {
        return None;
    }
    body.conditions.retain(|condition| verdict_on_constants(condition).is_none());
    Some(body)
}

/// Whether a condition holds, if it is an equation between constants.
fn verdict_on_constants(condition: &Condition) -> Option<bool> {
    match &condition.kind {
        ConditionKind::Match(known, pattern) if known.is_ground() && pattern.is_ground() => Some(known == pattern),
        _ => None,
    }
}

/// The unfolding of one rule.
struct Unfolding<'r, 'p> {
    rules_of: RulesOf<'r, 'p>,
    /// How many variables the rule has by now.
    variables: usize,
    calls_left: usize,
}

impl<'r, 'p> Unfolding<'r, 'p> {
    /// The conjunctions of which one holds just when `body` does.
    fn ways(&mut self, body: Conjunction) -> Vec<Conjunction> {
        let mut waiting = vec![body];
        let mut done = Vec::new();
        while let Some(body) = waiting.pop() {
            let room = MOST_WAYS.saturating_sub(waiting.len() + done.len()).max(1);
            let Some((at, rules)) = self.next_call(&body, room) else {
                done.push(self.within(body));
                continue;
            };
            reached("unfolding");
            self.calls_left -= 1;
            for rule in rules.iter().rev() {
                waiting.extend(self.spliced(&body, at, rule));
            }
        }
        done
    }

    /// The position of the first call to unfold that has at most `room` rules, and those rules.
    fn next_call(&self, body: &Conjunction, room: usize) -> Option<(usize, &'r [Rule<'p>])> {
        if self.calls_left == 0 {
            return None;
        }
        let mut calls = body.calls.iter().enumerate().filter_map(|(at, it)| Some((at, (self.rules_of)(it.procedure)?)));
        calls.find(|(_, rules)| rules.len() <= room)
    }

    /// `body` with a rule in the place of its call at `at`, unless their constants clash.
    fn spliced(&mut self, body: &Conjunction, at: usize, rule: &Rule<'_>) -> Option<Conjunction> {
        let first = self.variables;
        self.variables += rule.variables;
        let called = called_body(rule, &body.calls[at].arguments, first)?;
        let mut whole = body.clone();
        whole.calls.splice(at..=at, called.calls);
        whole.conditions.splice(..0, called.conditions);
        whole.binds.extend(called.binds.range(first..));
        Some(whole)
    }

    /// Unfolds the calls under the negations and aggregates of a conjunction.
    fn within(&mut self, mut body: Conjunction) -> Conjunction {
        for Condition { kind, needs, span } in std::mem::take(&mut body.conditions) {
            for kind in deeper(|| self.conditions_for(kind)) {
                body.conditions.push(Condition { kind, needs: needs.clone(), span });
            }
        }
        body
    }

    /// The conditions that together say what one does, with the calls within it unfolded.
    fn conditions_for(&mut self, kind: ConditionKind) -> Vec<ConditionKind> {
        match kind {
            ConditionKind::Not(inner) => self.ways(inner).into_iter().map(ConditionKind::Not).collect(),
            ConditionKind::Aggregate { fold, value, branches, result } => {
                // The variables of an unfolded rule would make more solutions, which only an extreme ignores.
                let ways = |branch| match fold {
                    Fold::Min | Fold::Max => self.ways(branch),
                    _ => vec![self.within(branch)],
                };
                let branches = branches.into_iter().flat_map(ways).collect();
                vec![ConditionKind::Aggregate { fold, value, branches, result }]
            }
            kind => vec![kind],
        }
    }
}

/// A stratum with the calls of the procedures that `rules_of` has rules for unfolded, as far as they can be.
pub(crate) fn unfolded<'r, 'p>(program: &Program, stratum: &Stratum<'p>, rules_of: RulesOf<'r, 'p>) -> Stratum<'p> {
    let mut rules = Vec::new();
    for own_rules in stratum.rules.chunk_by(|a, b| a.procedure == b.procedure) {
        // A number may be given for each solution of a body, so the body must keep its variables.
        if program.procedures[own_rules[0].procedure].numbers_values() {
            rules.extend_from_slice(own_rules);
            continue;
        }
        for rule in own_rules {
            let mut unfolding = Unfolding { rules_of, variables: rule.variables, calls_left: MOST_CALLS };
            for body in unfolding.ways(rule.body.clone()) {
                rules.push(Rule { body, parameters: rule.parameters.clone(), variables: unfolding.variables, ..*rule });
            }
        }
    }
    Stratum { procedures: stratum.procedures.clone(), rules, subsumptions: stratum.subsumptions.clone() }
}

/// The rules and facts of an `inline` relation, if they can take the place of its calls.
fn inline_rules(program: &Program, id: ProcedureId) -> Option<Vec<Rule<'_>>> {
    let procedure = &program.procedures[id];
    let suits = procedure.inline && procedure.is_plain() && procedure.inputs.is_empty() && !procedure.numbers_values();
    if !suits || procedure.clauses.iter().filter(|clause| clause.is_fact()).count() > MOST_FACTS {
        return None;
    }
    let mut all = Vec::new();
    for clause in &procedure.clauses {
        all.extend(rules(id, clause).ok()?);
    }
    let calls_itself = all.iter().any(|rule| rule.body.callees().contains(&id));
    (!calls_itself).then_some(all)
}

/// Drops the rules that the `wanted` procedures do not need, and tells for each procedure whether they need it.
fn drop_unneeded(program: &Program, strata: &mut [Stratum<'_>], wanted: &[ProcedureId]) -> Vec<bool> {
    let mut callees = vec![Vec::new(); program.procedures.len()];
    for rule in strata.iter().flat_map(|stratum| stratum.rules.iter().chain(&stratum.subsumptions)) {
        callees[rule.procedure].extend(rule.body.callees());
    }
    let mut needed = vec![false; callees.len()];
    let mut waiting = wanted.to_vec();
    while let Some(procedure) = waiting.pop() {
        needed[procedure] = true;
        waiting.append(&mut callees[procedure]);
    }
    for stratum in strata {
        stratum.rules.retain(|rule| needed[rule.procedure]);
        stratum.subsumptions.retain(|rule| needed[rule.procedure]);
    }
    needed
}

/// Unfolds the calls of `inline` relations, and drops the rules that the `wanted` procedures then no longer need.
/// Tells for each procedure whether its rows are still computed. If the rows are to be `ranked`, each keeps its round.
pub(crate) fn unfold<'p>(
    program: &'p Program,
    strata: &mut [Stratum<'p>],
    wanted: &[ProcedureId],
    ranked: bool,
) -> Vec<bool> {
    let definitions = Vec::from_iter((0..program.procedures.len()).map(|id| inline_rules(program, id)));
    if definitions.iter().all(Option::is_none) || !are_ground(program, strata) {
        return vec![true; definitions.len()];
    }
    for stratum in strata.iter_mut() {
        // Unfolding a recursive call saves a round.
        let keeps_rounds = ranked
            || stratum.procedures.iter().any(|&id| program.procedures[id].depends_on_rounds())
            || stratum.numbers_values(program);
        let original: &Stratum<'p> = stratum;
        let rules_of =
            |callee: ProcedureId| definitions[callee].as_deref().filter(|_| !(keeps_rounds && original.has(callee)));
        *stratum = unfolded(program, original, &rules_of);
    }
    drop_unneeded(program, strata, wanted)
}
