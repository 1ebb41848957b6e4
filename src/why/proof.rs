//! Reading a proof, or the reasons that there is none, from the recorded rounds.

use super::explanation::{Basis, Node, NodeId};
use super::replay::{Reads, Replay, Step, enumerates};
use crate::control::room::Doubling;
use crate::io::load::Loader;
use crate::program::rules::{Condition, Rule, Variables, output, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, GoalKind, ProcedureId, Program};
use crate::report::error::{Result, Span};
use crate::syntax::Printer;
use crate::table::meaning::Solution;
use crate::term::Term;
use hashbrown::HashMap;

/// Stands for a variable of a premise that may have any value.
const ANYTHING: &str = "anything";

/// The round of the facts and the input rows.
const FIRST_ROUND: usize = 1;

/// A row of a procedure.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Claim {
    procedure: ProcedureId,
    row: Vec<Term>,
}

/// An instance of a rule.
struct Derivation<'a> {
    rule: &'a Rule<'a>,
    solution: Solution,
}

pub(super) struct Prover<'a> {
    replay: &'a Replay<'a>,
    program: &'a Program,
    strata: &'a [Stratum<'a>],
    loader: &'a Loader<'a>,
    /// The procedures whose calls are not shown.
    hidden: &'a [ProcedureId],
    nodes: Vec<Node>,
    /// The node of each row that is a premise.
    known: HashMap<Claim, NodeId>,
    /// The premises that are still to be proved. They wait here, since a proof can be deeper than the native stack.
    unproved: Vec<(NodeId, Claim)>,
    /// Where the facts of a procedure are written, once that has been asked.
    facts: HashMap<ProcedureId, HashMap<&'a [Term], Span>>,
}

/// The solution in which a rule's head is a row, if there is one.
fn with_head(rule: &Rule<'_>, row: &[Term]) -> Option<Solution> {
    Solution::new(rule.clause.variables.len()).matching(&rule.parameters, row)
}

/// Where each of a rule's calls is written. The clause may have others, in other branches of its disjunctions.
fn offsets_of_calls(rule: &Rule<'_>) -> Vec<usize> {
    let mut written = Vec::new();
    rule.clause.body.walk(&mut |goal, is_closed| {
        if !is_closed && let GoalKind::Call(call) = &goal.kind {
            written.push((call.procedure, goal.span.start));
        }
    });
    let mut written = written.into_iter();
    let mut next_offset = |call: &Call| written.find(|&(procedure, _)| procedure == call.procedure).map(|(_, at)| at);
    rule.body.calls.iter().map(|call| next_offset(call).unwrap_or(0)).collect()
}

/// Whether a condition can run before a call, and should: it is written before it, or gives it a value.
fn goes_before(condition: &Condition, call: &Call, offset: usize, bound: &Variables) -> bool {
    let can_run =
        condition.needs.is_subset(bound) && !enumerates(condition, |term| variables_of([term]).is_subset(bound));
    let new_values = &variables_of(output(condition)) - bound;
    can_run && (condition.span.start < offset || !new_values.is_disjoint(&variables_of(&call.arguments)))
}

/// A rule's goals, as nearly in the written order as their values allow. The head has its own.
fn in_written_order<'r>(rule: &'r Rule<'_>) -> Vec<Step<'r>> {
    let mut bound = variables_of(&rule.parameters);
    let mut waiting: Vec<&Condition> = rule.body.conditions.iter().collect();
    let mut steps = Vec::new();
    for (call, offset) in rule.body.calls.iter().zip(offsets_of_calls(rule)) {
        while let Some(next) = waiting.iter().position(|condition| goes_before(condition, call, offset, &bound)) {
            let condition = waiting.remove(next);
            bound.extend(variables_of(output(condition)));
            steps.push(Step::Condition(condition));
        }
        bound.extend(variables_of(&call.arguments));
        steps.push(Step::Call(call, Reads::Final));
    }
    steps.extend(waiting.into_iter().map(Step::Condition));
    steps
}

/// The steps by which a rule could give a row in a `round`. Its calls into its own stratum read earlier rounds, and the
/// `newest` of them, if one is named, reads just the round before.
fn steps_in_round<'r>(rule: &'r Rule<'_>, stratum: &Stratum<'_>, round: usize, newest: Option<usize>) -> Vec<Step<'r>> {
    let step = |(at, call): (usize, &'r Call)| {
        let first = if newest == Some(at) { round - 1 } else { 0 };
        Step::Call(call, if stratum.has(call.procedure) { Reads::Rounds(first..round) } else { Reads::Final })
    };
    rule.body.calls.iter().enumerate().map(step).chain(rule.body.conditions.iter().map(Step::Condition)).collect()
}

/// Making nodes.
impl<'a> Prover<'a> {
    pub fn new(
        replay: &'a Replay<'a>,
        strata: &'a [Stratum<'a>],
        loader: &'a Loader<'a>,
        hidden: &'a [ProcedureId],
    ) -> Self {
        Prover {
            replay,
            program: replay.meaning.context.program,
            strata,
            loader,
            hidden,
            nodes: Vec::new(),
            known: HashMap::new(),
            unproved: Vec::new(),
            facts: HashMap::new(),
        }
    }

    /// The nodes of the explanation. The first is the row's.
    pub fn explain(mut self, procedure: ProcedureId, row: &[Term]) -> Result<Vec<Node>> {
        let alarm = self.loader.alarm;
        if self.replay.has(procedure, row)? {
            self.premise(procedure, row.to_vec());
            while let Some((node, claim)) = self.unproved.pop() {
                alarm.check()?;
                alarm.make_room(self.known.growth())?;
                self.prove(node, &claim)?;
            }
        } else {
            let root = self.add_row(procedure, row, Basis::Absent);
            self.nodes[root].premises = self.reasons(procedure, row)?;
        }
        // A condition that a limit has cut short may have seemed to hold or to fail.
        alarm.check()?;
        Ok(self.nodes)
    }

    /// The rules of a procedure, each with its stratum.
    fn rules(&self, procedure: ProcedureId) -> impl Iterator<Item = (&'a Stratum<'a>, &'a Rule<'a>)> + use<'a> {
        let own = self.strata.iter().filter(move |stratum| stratum.has(procedure));
        let all = own.flat_map(|stratum| stratum.rules.iter().map(move |rule| (stratum, rule)));
        all.filter(move |(_, rule)| rule.procedure == procedure)
    }

    fn is_hidden(&self, call: &Call) -> bool {
        self.hidden.contains(&self.replay.recorded[call.procedure])
    }

    /// Adds a node for a goal. Any variables in it are named as in the `rule`.
    fn add(&mut self, goal: &Term, rule: Option<&Rule<'_>>, basis: Basis) -> NodeId {
        let goal = Printer::new(self.program, rule.map_or(&[], |rule| &rule.clause.variables)).goal(goal);
        self.nodes.push(Node { goal, basis, file: None, line: None, premises: Vec::new() });
        self.nodes.len() - 1
    }

    fn as_goal(&self, procedure: ProcedureId, row: &[Term]) -> Term {
        Term::compound(self.program.procedures[procedure].name.clone(), row.iter().cloned())
    }

    fn add_row(&mut self, procedure: ProcedureId, row: &[Term], basis: Basis) -> NodeId {
        self.add(&self.as_goal(procedure, row), None, basis)
    }

    /// Gives a node its basis, the place of that in the program, and its premises.
    fn settle(&mut self, node: NodeId, basis: Basis, span: Span, premises: Vec<NodeId>) {
        let node = &mut self.nodes[node];
        node.basis = basis;
        node.premises = premises;
        if let Some(place) = self.program.sources.place(span) {
            node.file = Some(place.file);
            node.line = Some(place.line);
        }
    }

    /// Each of a rule's steps under a solution, unless it is not to be shown.
    fn shown(&self, steps: &[Step<'_>], solution: &Solution) -> Vec<Option<Term>> {
        let term = |step: &Step<'_>| match step {
            Step::Call(call, _) => self.program.call_term(call),
            Step::Condition(condition) => self.program.condition_term(condition),
        };
        let written = Printer::new(self.program, &[]).as_written(steps.iter().map(term).collect());
        let instance = |(term, step): (Option<Term>, &Step<'_>)| match step {
            Step::Call(call, _) if self.is_hidden(call) => None,
            _ => Some(solution.equations.apply(&term?)),
        };
        written.into_iter().zip(steps).map(instance).collect()
    }
}

/// Why a row holds.
impl<'a> Prover<'a> {
    /// The node of a row that holds, whose proof is left for later.
    fn premise(&mut self, procedure: ProcedureId, row: Vec<Term>) -> NodeId {
        let claim = Claim { procedure: self.replay.recorded[procedure], row };
        if let Some(&node) = self.known.get(&claim) {
            return node;
        }
        let node = self.add_row(claim.procedure, &claim.row, Basis::Rule);
        self.unproved.push((node, claim.clone()));
        self.known.insert(claim, node);
        node
    }

    /// Where a row is first written as a fact, if it is.
    fn place_of_fact(&mut self, claim: &Claim) -> Option<Span> {
        let clauses = &self.program.procedures[claim.procedure].clauses;
        let last_first = clauses.iter().rev().filter(|clause| clause.is_fact());
        let places = || last_first.map(|fact| (&fact.parameters[..], fact.span)).collect();
        self.facts.entry(claim.procedure).or_insert_with(places).get(&claim.row[..]).copied()
    }

    fn prove(&mut self, node: NodeId, claim: &Claim) -> Result<()> {
        let procedure = &self.program.procedures[claim.procedure];
        if let Some(span) = self.place_of_fact(claim) {
            self.settle(node, Basis::Fact, span, Vec::new());
            return Ok(());
        }
        if let Some(links) = self.replay.links(claim.procedure, &claim.row)? {
            let premises = links.into_iter().map(|link| self.premise(claim.procedure, link)).collect();
            self.settle(node, Basis::Equivalence, procedure.span, premises);
            return Ok(());
        }
        let round = self.replay.round_of(claim.procedure, &claim.row)?.unwrap_or(FIRST_ROUND);
        if let Some(derivation) = self.derivation(claim, round)? {
            self.prove_by(node, derivation);
            return Ok(());
        }
        let files = self.loader.sources(procedure)?;
        if round == FIRST_ROUND && !files.is_empty() {
            self.nodes[node].basis = Basis::Input;
            self.nodes[node].file = Some(files.join(" or "));
        } else {
            self.settle(node, Basis::Unreplayed, procedure.span, Vec::new());
        }
        Ok(())
    }

    /// The instance by which a row came in its `round`.
    fn derivation(&self, claim: &Claim, round: usize) -> Result<Option<Derivation<'a>>> {
        self.replay.meaning.context.begin_round(round);
        let waits_for_its_level = self.program.procedures[claim.procedure].roll_up.is_some();
        for (stratum, rule) in self.rules(claim.procedure) {
            let Some(start) = with_head(rule, &claim.row) else { continue };
            // One of the premises came in the round before, or the row would have come sooner. Each is tried as that one.
            let recursive = (0..rule.body.calls.len()).filter(|&at| stratum.has(rule.body.calls[at].procedure));
            let mut choices: Vec<Option<usize>> = recursive.map(Some).collect();
            if choices.is_empty() || waits_for_its_level {
                choices = vec![None];
            }
            for newest in choices {
                let steps = steps_in_round(rule, stratum, round, newest);
                if let Some(solution) = self.replay.solve_rule(rule, &steps, &start)? {
                    return Ok(Some(Derivation { rule, solution }));
                }
            }
        }
        Ok(None)
    }

    fn prove_by(&mut self, node: NodeId, Derivation { rule, mut solution }: Derivation<'a>) {
        // A premise must be a ground row, to be looked up in its turn.
        for argument in rule.body.calls.iter().flat_map(|call| &call.arguments) {
            let value = solution.equations.apply(argument);
            solution.equations.unify(&value, &value.substitute(&mut |_| Term::atom(ANYTHING)));
        }
        let calls: Vec<&Call> = rule.body.calls.iter().filter(|call| !self.is_hidden(call)).collect();
        let conditions = self.shown(&Vec::from_iter(rule.body.conditions.iter().map(Step::Condition)), &solution);

        // A step to the same row of a procedure that only a rewriting has set apart from this one says nothing.
        if let ([only], []) = (&calls[..], &conditions[..]) {
            let row = solution.instances(&only.arguments);
            if Printer::new(self.program, &[]).row(only.procedure, &row) == self.nodes[node].goal {
                self.unproved.push((node, Claim { procedure: self.replay.recorded[only.procedure], row }));
                return;
            }
        }
        let mut premises = Vec::new();
        for call in calls {
            premises.push(self.premise(call.procedure, solution.instances(&call.arguments)));
        }
        for condition in conditions.iter().flatten() {
            premises.push(self.add(condition, Some(rule), Basis::Holds));
        }
        let basis = if rule.clause.body.goals.is_empty() { Basis::Fact } else { Basis::Rule };
        self.settle(node, basis, rule.clause.span, premises);
    }
}

/// Why a row does not hold.
impl Prover<'_> {
    /// A node for each way in which a procedure might have had a row.
    fn reasons(&mut self, id: ProcedureId, row: &[Term]) -> Result<Vec<NodeId>> {
        let procedure = &self.program.procedures[id];
        let files = self.loader.sources(procedure)?;
        let mut reasons = Vec::new();
        // One that drops rows may have had this one in a file or among its facts.
        if !procedure.is_selective() {
            for file in files {
                let node = self.add_row(id, row, Basis::Missing);
                self.nodes[node].file = Some(file);
                reasons.push(node);
            }
            if let Some(first_fact) = procedure.clauses.iter().find(|clause| clause.is_fact()) {
                let node = self.add_row(id, row, Basis::Unwritten);
                self.settle(node, Basis::Unwritten, first_fact.span, Vec::new());
                reasons.push(node);
            }
        }
        for (_, rule) in self.rules(id) {
            match self.store_read_by(rule) {
                Some(store) => reasons.extend(self.reasons(store, row)?),
                None => reasons.push(self.attempt(rule, row)?),
            }
        }
        Ok(reasons)
    }

    /// The rewriting for a demand moves a procedure's facts and files to one of the same name, and adds a rule that reads
    /// that. If this is such a rule, this gives that procedure.
    fn store_read_by(&self, rule: &Rule<'_>) -> Option<ProcedureId> {
        let [asked, store] = &rule.body.calls[..] else { return None };
        let name = |id: ProcedureId| &self.program.procedures[id].name;
        let is_store = name(store.procedure) == name(rule.procedure) && self.rules(store.procedure).next().is_none();
        (self.hidden.contains(&asked.procedure) && is_store).then_some(store.procedure)
    }

    /// The node that shows how far a rule gets towards a row.
    fn attempt(&mut self, rule: &Rule<'_>, row: &[Term]) -> Result<NodeId> {
        let node = self.add(&self.as_goal(rule.procedure, &rule.parameters), Some(rule), Basis::Clause);
        let Some(start) = with_head(rule, row) else {
            self.settle(node, Basis::Mismatch, rule.clause.span, Vec::new());
            return Ok(node);
        };
        // How many of the first steps can hold together, and one way in which they do.
        let steps = in_written_order(rule);
        let mut held = 0;
        let mut furthest = start.clone();
        while held < steps.len()
            && let Some(solution) = self.replay.solve(&steps[..=held], &start)?
        {
            held += 1;
            furthest = solution;
        }
        let mut premises = Vec::new();
        for (at, goal) in self.shown(&steps, &furthest).iter().enumerate().take(held + 1) {
            if let Some(goal) = goal {
                premises.push(self.add(goal, Some(rule), if at < held { Basis::Holds } else { Basis::Fails }));
            }
        }
        let basis = if held == steps.len() { Basis::Dropped } else { Basis::Clause };
        self.settle(node, basis, rule.clause.span, premises);
        Ok(node)
    }
}
