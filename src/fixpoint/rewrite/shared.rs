//! Running a join once for several rules.
//!
//! An analysis often draws several conclusions from one body: a call edge, and that its target is reachable. One of
//! those rules then *leads*, and each row that it finds is also sent to the heads of its *followers*. A follower must
//! need no variable that the leader's head lacks, nor take the leader's sets apart. So the leader's plan stays as cheap
//! as it was, and nothing more is stored.

use super::Schema;
use super::signature::Signature;
use super::unfold::renamed;
use crate::program::rules::{Conjunction, Rule, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId, Program};
use crate::term::{Term, Variable};

/// With fewer calls, a body costs about as much as sending its rows does.
const LEAST_CALLS: usize = 2;

/// How many rules with one body are tried against each other. It keeps the work in proportion to the program.
const MOST_COMPARED: usize = 16;

/// A rule that takes its rows from another.
pub(crate) struct Follower {
    /// Its position among the rules of the stratum.
    pub rule: usize,
    pub procedure: ProcedureId,
    /// Its head, in the leader's variables.
    pub parameters: Vec<Term>,
}

/// A rule whose variables are numbered, and whose calls are ordered, in a way that does not depend on its head.
struct Normal {
    rule: usize,
    /// By new number, the rule's own variable.
    variables: Vec<Variable>,
    parameters: Vec<Term>,
    body: Conjunction,
}

impl Normal {
    fn new(position: usize, rule: &Rule<'_>) -> Normal {
        let mut body = rule.body.clone();
        body.calls.sort_by_key(|call| call.procedure);
        let mut numbers = vec![None; rule.variables];
        let mut variables = Vec::new();
        let mut meet = |variable: Variable| {
            if numbers[variable].is_none() {
                numbers[variable] = Some(variables.len());
                variables.push(variable);
            }
        };
        body.calls.iter().flat_map(|call| &call.arguments).for_each(|argument| argument.each_variable(&mut meet));
        (0..rule.variables).for_each(meet);
        let numbered = |variable: Variable| Term::Variable(numbers[variable].unwrap_or_default());
        let parameters = rule.parameters.iter().map(|term| term.substitute(&mut |it| numbered(it))).collect();
        Normal { rule: position, variables, parameters, body: renamed(&body, &numbered) }
    }
}

impl Schema {
    /// Whether the rows that `leader` finds give those of `follower`. `column` tells which forms a procedure's sets.
    fn can_follow(
        &self,
        stratum: &Stratum<'_>,
        column: impl Fn(ProcedureId) -> usize,
        follower: &Normal,
        leader: &Normal,
    ) -> bool {
        let split = |normal: &Normal| {
            let procedure = stratum.rules[normal.rule].procedure;
            let mut key = self.stored(procedure, &normal.parameters);
            if key.is_empty() {
                return (key, None);
            }
            let cell = key.remove(column(procedure));
            (key, Some(cell))
        };
        let (key, cell) = split(follower);
        let leader_cell = split(leader).1;
        let in_sets = variables_of(&leader_cell);
        let leaves_sets_whole = variables_of(&key).is_disjoint(&in_sets)
            && (cell == leader_cell || variables_of(&cell).is_disjoint(&in_sets));
        leaves_sets_whole
            && variables_of(&follower.parameters).is_subset(&variables_of(&leader.parameters))
            && Signature::of_body(stratum, &follower.body) == Signature::of_body(stratum, &leader.body)
    }

    /// The followers of each of a stratum's rules. Only those that `may_share` lead or follow.
    pub(in crate::fixpoint) fn followers(
        &self,
        program: &Program,
        stratum: &Stratum<'_>,
        columns: &[usize],
        may_share: impl Fn(usize) -> bool,
    ) -> Vec<Vec<Follower>> {
        let mut followers: Vec<Vec<Follower>> = stratum.rules.iter().map(|_| Vec::new()).collect();
        let suits = |&at: &usize| {
            let rule = &stratum.rules[at];
            rule.body.calls.len() >= LEAST_CALLS
                && program.procedures[rule.procedure].keep == Keep::All
                && may_share(at)
        };
        let callees = |at: usize| {
            let mut callees = stratum.rules[at].body.callees();
            callees.sort_unstable();
            (callees, at)
        };
        let mut candidates = Vec::from_iter((0..stratum.rules.len()).filter(suits).map(callees));
        candidates.sort_unstable();
        let column = |procedure| columns[stratum.position(procedure).unwrap_or_default()];
        for alike in candidates.chunk_by(|a, b| a.0 == b.0).flat_map(|alike| alike.chunks(MOST_COMPARED)) {
            if alike.len() < 2 {
                continue;
            }
            let mut waiting = Vec::from_iter(alike.iter().map(|&(_, at)| Normal::new(at, &stratum.rules[at])));
            waiting.sort_by_cached_key(|normal| variables_of(&normal.parameters).len());
            while let Some(leader) = waiting.pop() {
                let own = |number: Variable| Term::Variable(leader.variables[number]);
                for follower in waiting.extract_if(.., |other| self.can_follow(stratum, column, other, &leader)) {
                    crate::control::probe::reached("shared join");
                    followers[leader.rule].push(Follower {
                        rule: follower.rule,
                        procedure: stratum.rules[follower.rule].procedure,
                        parameters: follower.parameters.iter().map(|term| term.substitute(&mut |it| own(it))).collect(),
                    });
                }
            }
        }
        followers
    }
}
