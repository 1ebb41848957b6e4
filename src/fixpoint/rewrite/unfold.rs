//! Putting the rules of a relation in the place of its calls, so that it need not be stored.
//!
//! That is done for each `inline` relation. It is also done for a plain join that few rules call, if it turns out to
//! be far larger than the relations that it joins: its callers most likely read a small part of it.

use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule, Variables, rules, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, Clause, ProcedureId, Program};
use crate::term::fold::Fold;
use crate::term::{Term, Variable, deeper};

/// How many conjunctions one may become. A call that would make more stays, and its relation is stored.
const MOST: usize = 48;
/// How many facts an unfolded relation may have.
const FACTS: usize = 4;

pub(super) fn renamed(body: &Conjunction, value: &impl Fn(Variable) -> Term) -> Conjunction {
    let term = |term: &Term| term.substitute(&mut |variable| value(variable));
    let variables = |old: &Variables| variables_of(&Vec::from_iter(old.iter().map(|&variable| value(variable))));
    let condition = |condition: &Condition| {
        let kind = match &condition.kind {
            ConditionKind::Match(known, pattern) => ConditionKind::Match(term(known), term(pattern)),
            ConditionKind::Compute(computation) => ConditionKind::Compute(computation.map_terms(&term)),
            ConditionKind::Not(inner) => ConditionKind::Not(deeper(|| renamed(inner, value))),
            ConditionKind::Aggregate { fold, value: folded, branches, result } => ConditionKind::Aggregate {
                fold: *fold,
                value: folded.map_terms(&term),
                branches: branches.iter().map(|branch| deeper(|| renamed(branch, value))).collect(),
                result: term(result),
            },
        };
        Condition { kind, needs: variables(&condition.needs), span: condition.span }
    };
    let call = |call: &Call| Call { procedure: call.procedure, arguments: call.arguments.iter().map(term).collect() };
    Conjunction {
        calls: body.calls.iter().map(call).collect(),
        conditions: body.conditions.iter().map(condition).collect(),
        binds: variables(&body.binds),
    }
}

/// `body` with a rule in the place of its call at `at`. The rule's variables are numbered from `first`.
/// There is none if their constants clash.
fn spliced(body: &Conjunction, at: usize, rule: &Rule<'_>, first: Variable) -> Option<Conjunction> {
    let (mut values, mut unmatched): (Vec<Term>, _) =
        ((first..first + rule.variables).map(Term::Variable).collect(), Vec::new());
    for (parameter, argument) in rule.parameters.iter().zip(&body.calls[at].arguments) {
        match parameter {
            &Term::Variable(variable) if values[variable] == Term::Variable(first + variable) => {
                values[variable] = argument.clone()
            }
            _ => unmatched.push((parameter, argument)),
        }
    }
    let mut own = renamed(&rule.body, &|variable| values[variable].clone());
    for (parameter, argument) in unmatched {
        let known = parameter.substitute(&mut |variable| values[variable].clone());
        let (needs, span) = (variables_of([&known]), rule.clause.span);
        own.conditions.push(Condition { kind: ConditionKind::Match(known, argument.clone()), needs, span });
    }
    let verdict = |condition: &Condition| match &condition.kind {
        ConditionKind::Match(known, pattern) if known.is_ground() && pattern.is_ground() => Some(known == pattern),
        _ => None,
    };
    own.conditions.retain(|condition| verdict(condition) != Some(true));
    if own.conditions.iter().any(|condition| verdict(condition).is_some()) {
        return None;
    }
    let mut whole = body.clone();
    whole.calls.splice(at..=at, own.calls);
    whole.conditions.splice(..0, own.conditions);
    whole.binds.extend(own.binds.range(first..));
    Some(whole)
}

struct Unfolding<'r, 'p> {
    /// By procedure, the rules of those that are unfolded.
    rules_of: &'r dyn Fn(ProcedureId) -> Option<&'r [Rule<'p>]>,
    /// How many variables the rule has by now.
    variables: usize,
    /// How many more calls may be unfolded in it, which also ends a recursion.
    fuel: usize,
}

impl Unfolding<'_, '_> {
    /// Unfolds the calls under the negations and aggregates of a conjunction.
    fn within(&mut self, mut body: Conjunction) -> Conjunction {
        for Condition { kind, needs, span } in std::mem::take(&mut body.conditions) {
            let kinds = match kind {
                ConditionKind::Not(inner) => deeper(|| self.ways(inner)).into_iter().map(ConditionKind::Not).collect(),
                ConditionKind::Aggregate { fold, value, branches, result } => {
                    // The variables of an unfolded rule would make more solutions, which only an extreme ignores.
                    let ways = |branch| match fold {
                        Fold::Min | Fold::Max => deeper(|| self.ways(branch)),
                        _ => vec![deeper(|| self.within(branch))],
                    };
                    vec![ConditionKind::Aggregate {
                        fold,
                        value,
                        branches: branches.into_iter().flat_map(ways).collect(),
                        result,
                    }]
                }
                kind => vec![kind],
            };
            body.conditions.extend(kinds.into_iter().map(|kind| Condition { kind, needs: needs.clone(), span }));
        }
        body
    }

    /// The conjunctions of which one holds just when `body` does.
    fn ways(&mut self, body: Conjunction) -> Vec<Conjunction> {
        let (mut waiting, mut done) = (vec![body], Vec::new());
        while let Some(body) = waiting.pop() {
            let room = MOST.saturating_sub(waiting.len() + done.len());
            let mut calls =
                body.calls.iter().enumerate().filter_map(|(at, call)| Some((at, (self.rules_of)(call.procedure)?)));
            let Some((at, rules)) = calls.find(|(_, rules)| rules.len() <= room.max(1) && self.fuel > 0) else {
                done.push(self.within(body));
                continue;
            };
            crate::control::probe::reached("unfolding");
            self.fuel -= 1;
            for rule in rules.iter().rev() {
                waiting.extend(spliced(&body, at, rule, self.variables));
                self.variables += rule.variables;
            }
        }
        done
    }
}

fn definition(program: &Program, id: ProcedureId) -> Option<Vec<Rule<'_>>> {
    let procedure = &program.procedures[id];
    let is_plain = procedure.is_plain() && procedure.inputs.is_empty();
    let suits = procedure.inline && is_plain && !procedure.numbers_values();
    if !suits || procedure.clauses.iter().filter(|clause| Clause::is_fact(clause)).count() > FACTS {
        return None;
    }
    let each: Option<Vec<_>> = procedure.clauses.iter().map(|clause| rules(id, clause).ok()).collect();
    let rules: Vec<Rule<'_>> = each?.into_iter().flatten().collect();
    let calls_itself = rules.iter().any(|rule| rule.body.callees().contains(&id));
    (!calls_itself).then_some(rules)
}

/// A stratum with the calls of the procedures that `rules_of` has rules for unfolded, as far as they can be.
pub(crate) fn unfolded<'r, 'p>(
    program: &Program,
    stratum: &Stratum<'p>,
    rules_of: &'r dyn Fn(ProcedureId) -> Option<&'r [Rule<'p>]>,
) -> Stratum<'p> {
    let mut rules = Vec::new();
    for rule in &stratum.rules {
        // A number may be given for each solution of a body, so the body must keep its variables.
        let fuel = if program.procedures[rule.procedure].numbers_values() { 0 } else { 4 * MOST };
        let mut unfolding = Unfolding { rules_of, variables: rule.variables, fuel };
        for body in unfolding.ways(rule.body.clone()) {
            rules.push(Rule { body, parameters: rule.parameters.clone(), variables: unfolding.variables, ..*rule });
        }
    }
    Stratum { procedures: stratum.procedures.clone(), rules, subsumptions: stratum.subsumptions.clone() }
}

/// By stratum, whether it is one plain join whose calls [`unfolded`] would all replace, at little cost.
pub(crate) fn avoidable(program: &Program, strata: &[Stratum<'_>], wanted: &[ProcedureId]) -> Vec<bool> {
    const CALLS: usize = 16;
    let mut calls = vec![0; program.procedures.len()];
    wanted.iter().for_each(|&procedure| calls[procedure] += CALLS + 1);
    for stratum in strata {
        stratum.subsumptions.iter().flat_map(|rule| rule.body.callees()).for_each(|callee| calls[callee] += CALLS + 1);
        for rule in &stratum.rules {
            let weight = if program.procedures[rule.procedure].numbers_values() { CALLS + 1 } else { 1 };
            rule.body.calls.iter().for_each(|call| calls[call.procedure] += weight);
            let within = rule
                .body
                .conditions
                .iter()
                .flat_map(|condition| condition.within().iter().map(move |it| (condition, it)));
            for (condition, inner) in within {
                let is_negation = matches!(condition.kind, ConditionKind::Not(_)) && inner.conditions.is_empty();
                inner
                    .callees()
                    .into_iter()
                    .for_each(|callee| calls[callee] += if is_negation { weight } else { CALLS + 1 });
            }
        }
    }
    let is_avoidable = |stratum: &Stratum<'_>| {
        let (&[id], rules) = (&stratum.procedures[..], &stratum.rules) else { return false };
        let procedure = &program.procedures[id];
        let has_only_rules = procedure.inputs.is_empty() && !procedure.clauses.iter().any(Clause::is_fact);
        let joins =
            rules.iter().all(|rule| rule.body.conditions.is_empty()) && rules.iter().any(|it| it.body.calls.len() > 1);
        let is_plain = procedure.is_plain() && !stratum.is_recursive();
        has_only_rules && joins && is_plain && rules.len() <= 2 && calls[id] <= CALLS
    };
    let mut avoidable: Vec<bool> = strata.iter().map(is_avoidable).collect();
    // No rule calls more than one, and none is made from another, so that the rules do not multiply.
    let mut home = vec![None; program.procedures.len()];
    for (number, stratum) in strata.iter().enumerate() {
        for rule in &stratum.rules {
            let called: Vec<usize> =
                rule.body.callees().into_iter().filter_map(|id| home[id]).filter(|&at| avoidable[at]).collect();
            called.iter().skip(usize::from(!avoidable[number])).for_each(|&earlier| avoidable[earlier] = false);
        }
        stratum.procedures.iter().for_each(|&id| home[id] = Some(number));
    }
    avoidable
}

/// Unfolds the calls of `inline` relations, and drops the rules that the `wanted` procedures then no longer need.
/// Tells for each procedure whether its rows are still computed. If the rows are to be `ranked`, each keeps its round.
pub(crate) fn unfold<'p>(
    program: &'p Program,
    strata: &mut [Stratum<'p>],
    wanted: &[ProcedureId],
    ranked: bool,
) -> Vec<bool> {
    let definitions: Vec<_> = (0..program.procedures.len()).map(|id| definition(program, id)).collect();
    if definitions.iter().all(Option::is_none) || !strata.iter().all(|stratum| stratum.is_ground(program)) {
        return vec![true; definitions.len()];
    }
    for stratum in strata.iter_mut() {
        // Unfolding a recursive call saves a round.
        let counts_rounds = stratum.procedures.iter().any(|&id| program.procedures[id].depends_on_rounds());
        let (keeps_rounds, own) =
            (ranked || counts_rounds || stratum.numbers_values(program), stratum.procedures.clone());
        let rules_of =
            |callee: ProcedureId| definitions[callee].as_deref().filter(|_| !(keeps_rounds && own.contains(&callee)));
        *stratum = unfolded(program, stratum, &rules_of);
    }
    let mut callees = vec![Vec::new(); program.procedures.len()];
    for rule in strata.iter().flat_map(|stratum| stratum.rules.iter().chain(&stratum.subsumptions)) {
        callees[rule.procedure].extend(rule.body.callees());
    }
    let (mut needed, mut waiting) = (vec![false; callees.len()], wanted.to_vec());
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
