//! Running a join once for several rules.
//!
//! An analysis often draws several conclusions from one body: a call edge, and that its target is reachable. One of
//! those rules then *leads*, and each row that it finds is also sent to the heads of its *followers*. A follower must
//! need no variable that the leader's head lacks, nor take the leader's sets apart. So the leader's plan stays as cheap
//! as it was, and nothing more is stored.

use super::Schema;
use super::renaming::renamed;
use super::signature::Signature;
use crate::control::probe::reached;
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
        for argument in body.calls.iter().flat_map(|call| &call.arguments) {
            argument.each_variable(&mut meet);
        }
        (0..rule.variables).for_each(meet);
        let numbered = |variable: Variable| Term::Variable(numbers[variable].unwrap_or_default());
        let parameters = rule.parameters.iter().map(|term| term.substitute(&mut |it| numbered(it))).collect();
        Normal { rule: position, variables, parameters, body: renamed(&body, &numbered) }
    }
}

/// A head as it is stored: the term that forms its sets, if it has any column, and the others.
struct StoredHead {
    key: Vec<Term>,
    cell: Option<Term>,
}

/// The rules of one stratum, as they are compared.
struct Sharing<'a> {
    schema: &'a Schema,
    stratum: &'a Stratum<'a>,
    /// By position in the stratum, the stored column that forms each procedure's sets.
    columns: &'a [usize],
}

impl Sharing<'_> {
    fn head_of(&self, normal: &Normal) -> StoredHead {
        let procedure = self.stratum.rules[normal.rule].procedure;
        let mut key = self.schema.stored(procedure, &normal.parameters);
        if key.is_empty() {
            return StoredHead { key, cell: None };
        }
        let cell = key.remove(self.columns[self.stratum.position(procedure).unwrap_or_default()]);
        StoredHead { key, cell: Some(cell) }
    }

    /// Whether the rows that `leader` finds give those of `follower`.
    fn can_follow(&self, follower: &Normal, leader: &Normal) -> bool {
        let StoredHead { key, cell } = self.head_of(follower);
        let leader_cell = self.head_of(leader).cell;
        let in_sets = variables_of(&leader_cell);
        let leaves_sets_whole = variables_of(&key).is_disjoint(&in_sets)
            && (cell == leader_cell || variables_of(&cell).is_disjoint(&in_sets));
        leaves_sets_whole
            && variables_of(&follower.parameters).is_subset(&variables_of(&leader.parameters))
            && Signature::of_body(self.stratum, &follower.body) == Signature::of_body(self.stratum, &leader.body)
    }

    /// Finds leaders and followers among some rules. The one with the most variables in its head leads first.
    fn pair_up(&self, rules: impl Iterator<Item = usize>, followers: &mut [Vec<Follower>]) {
        let mut waiting = Vec::from_iter(rules.map(|at| Normal::new(at, &self.stratum.rules[at])));
        waiting.sort_by_cached_key(|normal| variables_of(&normal.parameters).len());
        while let Some(leader) = waiting.pop() {
            let as_in_leader = |term: &Term| term.substitute(&mut |number| Term::Variable(leader.variables[number]));
            for follower in waiting.extract_if(.., |other| self.can_follow(other, &leader)) {
                reached("shared join");
                followers[leader.rule].push(Follower {
                    rule: follower.rule,
                    procedure: self.stratum.rules[follower.rule].procedure,
                    parameters: follower.parameters.iter().map(as_in_leader).collect(),
                });
            }
        }
    }
}

/// A rule that may share its join. Those that call the same procedures sort together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    callees: Vec<ProcedureId>,
    rule: usize,
}

impl Schema {
    /// The followers of each of a stratum's rules. Only those that `may_share` lead or follow.
    pub(in crate::fixpoint) fn followers(
        &self,
        program: &Program,
        stratum: &Stratum<'_>,
        columns: &[usize],
        may_share: impl Fn(usize) -> bool,
    ) -> Vec<Vec<Follower>> {
        let mut candidates = Vec::new();
        for (at, rule) in stratum.rules.iter().enumerate() {
            let keeps_all = program.procedures[rule.procedure].keep == Keep::All;
            if rule.body.calls.len() >= LEAST_CALLS && keeps_all && may_share(at) {
                let mut callees = rule.body.callees();
                callees.sort_unstable();
                candidates.push(Candidate { callees, rule: at });
            }
        }
        candidates.sort_unstable();
        let sharing = Sharing { schema: self, stratum, columns };
        let mut followers: Vec<Vec<Follower>> = stratum.rules.iter().map(|_| Vec::new()).collect();
        for alike in candidates.chunk_by(|a, b| a.callees == b.callees).filter(|alike| alike.len() > 1) {
            for compared in alike.chunks(MOST_COMPARED) {
                sharing.pair_up(compared.iter().map(|candidate| candidate.rule), &mut followers);
            }
        }
        followers
    }
}
