//! Reading a proof, or the reasons that there is none, from the recorded rounds.

use super::explanation::{Basis, Node};
use super::replay::{Replay, Step, enumerates};
use crate::io::load::Loader;
use crate::program::rules::{Rule, output, variables_of};
use crate::program::strata::Stratum;
use crate::program::{GoalKind, ProcedureId, Program};
use crate::report::error::{Result, Span};
use crate::run::history::Counted;
use crate::syntax::Printer;
use crate::table::meaning::Solution;
use crate::term::Term;
use crate::term::function::{Function, Stateful};
use hashbrown::HashMap;

/// Stands for a variable of a premise that may have any value.
const ANYTHING: &str = "anything";

pub(super) struct Prover<'a> {
    replay: &'a Replay<'a>,
    program: &'a Program,
    strata: &'a [Stratum<'a>],
    loader: &'a Loader<'a>,
    /// The procedures whose calls are not shown, and the numbers that `autoinc` gave.
    hidden: &'a [ProcedureId],
    counted: &'a [Counted],
    nodes: Vec<Node>,
    /// The node of each row that is a premise, and those that are still to be proved.
    known: HashMap<(ProcedureId, Vec<Term>), usize>,
    waiting: Vec<(usize, ProcedureId, Vec<Term>)>,
    /// Where the facts of a procedure are written.
    facts: HashMap<ProcedureId, HashMap<&'a [Term], Span>>,
}

/// A rule's goals as they are written. A condition waits for its values, and goes before a call that it gives one.
fn in_order<'r>(rule: &'r Rule<'_>) -> Vec<Step<'r>> {
    let (mut bound, mut steps, mut written) = (variables_of(&rule.parameters), Vec::new(), Vec::new());
    rule.clause.body.walk(&mut |goal, closed| match &goal.kind {
        GoalKind::Call(call) if !closed => written.push((call.procedure, goal.span.start)),
        _ => {}
    });
    let (mut waiting, mut written) = (Vec::from_iter(&rule.body.conditions), written.into_iter());
    for call in &rule.body.calls {
        let (start, called) =
            (written.find(|goal| goal.0 == call.procedure).map_or(0, |goal| goal.1), variables_of(&call.arguments));
        while let Some(ready) = waiting.iter().position(|condition| {
            (condition.span.start < start || !(&variables_of(output(condition)) - &bound).is_disjoint(&called))
                && condition.needs.is_subset(&bound)
                && !enumerates(condition, |term| variables_of([term]).is_subset(&bound))
        }) {
            bound.extend(variables_of(output(waiting[ready])));
            steps.push(Step::Condition(waiting.remove(ready)));
        }
        bound.extend(called);
        steps.push(Step::Call(call, None));
    }
    steps.into_iter().chain(waiting.into_iter().map(Step::Condition)).collect()
}

impl<'a> Prover<'a> {
    pub fn new(
        replay: &'a Replay<'a>,
        strata: &'a [Stratum<'a>],
        loader: &'a Loader<'a>,
        hidden: &'a [ProcedureId],
        counted: &'a [Counted],
    ) -> Prover<'a> {
        let (nodes, known, waiting, facts) = Default::default();
        Prover {
            replay,
            program: replay.meaning.context.program,
            strata,
            loader,
            hidden,
            counted,
            nodes,
            known,
            waiting,
            facts,
        }
    }

    /// The rules of a procedure, each with its stratum.
    fn rules(&self, procedure: ProcedureId) -> impl Iterator<Item = (&'a Stratum<'a>, &'a Rule<'a>)> + use<'a> {
        let own = self.strata.iter().filter(move |stratum| stratum.has(procedure));
        own.flat_map(|stratum| stratum.rules.iter().map(move |rule| (stratum, rule)))
            .filter(move |(_, rule)| rule.procedure == procedure)
    }

    fn add(&mut self, goal: &Term, rule: Option<&Rule<'_>>, basis: Basis) -> usize {
        let goal = Printer::new(self.program, rule.map_or(&[], |rule| &rule.clause.variables)).goal(goal);
        self.nodes.push(Node { goal, basis, file: None, line: None, premises: Vec::new() });
        self.nodes.len() - 1
    }

    fn settle(&mut self, node: usize, basis: Basis, span: Span, premises: Vec<usize>) {
        let (node, place) = (&mut self.nodes[node], self.program.sources.place(span));
        (node.file, node.line) = place.map(|place| (place.file, place.line)).unzip();
        (node.basis, node.premises) = (basis, premises);
    }

    fn fact_term(&self, procedure: ProcedureId, row: &[Term]) -> Term {
        Term::compound(self.program.procedures[procedure].name.clone(), row.iter().cloned())
    }

    /// The node of a row that holds, whose proof is left for later.
    fn premise(&mut self, procedure: ProcedureId, row: Vec<Term>) -> usize {
        let key = (self.replay.recorded[procedure], row);
        self.known.get(&key).copied().unwrap_or_else(|| {
            let node = self.add(&self.fact_term(key.0, &key.1), None, Basis::Rule);
            self.waiting.push((node, key.0, key.1.clone()));
            self.known.insert(key, node);
            node
        })
    }

    /// Each of a rule's steps under a solution, unless it is not to be shown.
    fn step_terms(&self, steps: &[Step<'_>], solution: &Solution) -> Vec<Option<Term>> {
        let term = |step: &Step<'_>| match step {
            Step::Call(call, _) => self.program.call_term(call),
            Step::Condition(condition) => self.program.condition_term(condition),
        };
        let terms = Printer::new(self.program, &[]).as_written(steps.iter().map(term).collect());
        let is_shown = |step: &Step<'_>| !matches!(step, Step::Call(call, _) if self.hidden.contains(&self.replay.recorded[call.procedure]));
        terms
            .into_iter()
            .zip(steps)
            .map(|(term, step)| term.filter(|_| is_shown(step)).map(|it| solution.equations.apply(&it)))
            .collect()
    }

    /// A solution in which the steps hold and a rule's one `autoinc` has the number that the run gave it.
    fn counted(&self, rule: &Rule<'_>, steps: &[Step<'_>], start: &Solution) -> Result<Option<Solution>> {
        let (context, clauses) = (self.replay.meaning.context, &self.program.procedures[rule.procedure].clauses);
        let is_own = |it: &&Counted| it.procedure == rule.procedure && std::ptr::eq(&clauses[it.clause], rule.clause);
        for counted in self.counted.iter().filter(is_own) {
            let variables: Vec<Term> = counted.variables.iter().copied().map(Term::Variable).collect();
            for (values, number) in &counted.numbers {
                let values: Vec<Term> = values.iter().map(|&code| context.dictionary.decode(code)).collect();
                context.hold_counter(*number);
                if let Some(solution) =
                    start.matching(&variables, &values).map(|it| self.replay.solve(steps, it)).transpose()?.flatten()
                {
                    return Ok(Some(solution));
                }
            }
        }
        Ok(None)
    }

    /// The rule and the solution by which a row came in its `round`.
    fn derivation(
        &self,
        procedure: ProcedureId,
        row: &[Term],
        round: usize,
    ) -> Result<Option<(&'a Rule<'a>, Solution)>> {
        self.replay.meaning.context.begin_round(round);
        for (stratum, rule) in self.rules(procedure) {
            let Some(start) = Solution::new(rule.clause.variables.len()).matching(&rule.parameters, row) else {
                continue;
            };
            let calls = || rule.body.calls.iter().enumerate();
            let own: Vec<usize> = calls().filter(|call| stratum.has(call.1.procedure)).map(|call| call.0).collect();
            // One of the premises came in the round before, or the row would have come sooner, unless it waited for its level.
            let waits = own.is_empty() || self.program.procedures[procedure].roll_up.is_some();
            for newest in own.iter().map(Some).filter(|_| !waits).chain(waits.then_some(None)) {
                let rounds =
                    |at| own.contains(&at).then(|| if newest == Some(&at) { round - 1..round } else { 0..round });
                let conditions = rule.body.conditions.iter().map(Step::Condition);
                let steps: Vec<_> = calls().map(|(at, call)| Step::Call(call, rounds(at))).chain(conditions).collect();
                let counts = rule
                    .clause
                    .body
                    .goals
                    .iter()
                    .any(|it| it.applies(|it| it == Function::Stateful(Stateful::Counter)));
                let solution =
                    if counts { self.counted(rule, &steps, &start) } else { self.replay.solve(&steps, start.clone()) };
                if let Some(solution) = solution? {
                    return Ok(Some((rule, solution)));
                }
            }
        }
        Ok(None)
    }

    fn prove(&mut self, node: usize, id: ProcedureId, row: &[Term]) -> Result<()> {
        let procedure = &self.program.procedures[id];
        let written = || {
            procedure
                .clauses
                .iter()
                .rev()
                .filter(|clause| clause.is_fact())
                .map(|fact| (&fact.parameters[..], fact.span))
                .collect()
        };
        if let Some(&span) = self.facts.entry(id).or_insert_with(written).get(row) {
            self.settle(node, Basis::Fact, span, Vec::new());
            return Ok(());
        }
        if let Some(links) = self.replay.links(id, row) {
            let premises = links.into_iter().map(|link| self.premise(id, link)).collect();
            self.settle(node, Basis::Equivalence, procedure.span, premises);
            return Ok(());
        }
        let round = self.replay.round_of(id, row, false).unwrap_or(1);
        let Some((rule, mut solution)) = self.derivation(id, row, round)? else {
            let sources = self.loader.sources(procedure)?;
            match round == 1 && !sources.is_empty() {
                true => (self.nodes[node].basis, self.nodes[node].file) = (Basis::Input, Some(sources.join(" or "))),
                false => self.settle(node, Basis::Unreplayed, procedure.span, Vec::new()),
            }
            return Ok(());
        };
        for argument in rule.body.calls.iter().flat_map(|call| &call.arguments) {
            let value = solution.equations.apply(argument);
            solution.equations.unify(&value, &value.substitute(&mut |_| Term::atom(ANYTHING)));
        }
        let calls = rule.body.calls.iter().filter(|call| !self.hidden.contains(&self.replay.recorded[call.procedure]));
        let rows = calls
            .map(|call| (call.procedure, Vec::from_iter(call.arguments.iter().map(|it| solution.equations.apply(it)))));
        let rows: Vec<(ProcedureId, Vec<Term>)> = rows.collect();
        let conditions = self.step_terms(&Vec::from_iter(rule.body.conditions.iter().map(Step::Condition)), &solution);
        // A step to a procedure that only a rewriting has set apart from this one says nothing.
        if let ([(other, same)], []) = (&rows[..], &conditions[..])
            && Printer::new(self.program, &[]).row(*other, same) == self.nodes[node].goal
        {
            self.waiting.push((node, self.replay.recorded[*other], same.clone()));
            return Ok(());
        }
        let mut premises: Vec<usize> = rows.into_iter().map(|(procedure, row)| self.premise(procedure, row)).collect();
        premises.extend(conditions.iter().flatten().map(|condition| self.add(condition, Some(rule), Basis::Holds)));
        let basis = if rule.clause.body.goals.is_empty() { Basis::Fact } else { Basis::Rule };
        self.settle(node, basis, rule.clause.span, premises);
        Ok(())
    }

    /// The node that shows how far a rule gets towards a row.
    fn attempt(&mut self, rule: &Rule<'_>, row: &[Term]) -> Result<usize> {
        let node = self.add(&self.fact_term(rule.procedure, &rule.parameters), Some(rule), Basis::Clause);
        let Some(start) = Solution::new(rule.clause.variables.len()).matching(&rule.parameters, row) else {
            self.settle(node, Basis::Mismatch, rule.clause.span, Vec::new());
            return Ok(node);
        };
        let (steps, mut furthest, mut held) = (in_order(rule), start.clone(), 0);
        while held < steps.len()
            && let Some(solution) = self.replay.solve(&steps[..=held], start.clone())?
        {
            (furthest, held) = (solution, held + 1);
        }
        let shown = self.step_terms(&steps, &furthest).into_iter().take(held + 1).enumerate();
        let premises = Vec::from_iter(shown.filter_map(|(at, term)| {
            Some(self.add(&term?, Some(rule), if at < held { Basis::Holds } else { Basis::Fails }))
        }));
        self.settle(node, if held == steps.len() { Basis::Dropped } else { Basis::Clause }, rule.clause.span, premises);
        Ok(node)
    }

    /// The nodes of the explanation. The first is the row's.
    pub fn explain(mut self, id: ProcedureId, row: Vec<Term>) -> Result<Vec<Node>> {
        if self.replay.round_of(id, &row, true).is_some() {
            self.premise(id, row);
            while let Some((node, id, row)) = self.waiting.pop() {
                self.prove(node, id, &row)?;
            }
            return Ok(self.nodes);
        }
        self.add(&self.fact_term(id, &row), None, Basis::Absent);
        self.nodes[0].premises = self.reasons(id, &row)?;
        Ok(self.nodes)
    }

    /// The nodes that show why a procedure lacks a row.
    fn reasons(&mut self, id: ProcedureId, row: &[Term]) -> Result<Vec<usize>> {
        let (fact, procedure, mut reasons) = (self.fact_term(id, row), &self.program.procedures[id], Vec::new());
        for source in self.loader.sources(procedure)?.into_iter().filter(|_| !procedure.is_selective()) {
            reasons.push(self.add(&fact, None, Basis::Missing));
            self.nodes.last_mut().into_iter().for_each(|node| node.file = Some(source.clone()));
        }
        if let Some(first) =
            procedure.clauses.iter().find(|clause| clause.is_fact()).filter(|_| !procedure.is_selective())
        {
            reasons.push(self.add(&fact, None, Basis::Unwritten));
            self.settle(self.nodes.len() - 1, Basis::Unwritten, first.span, Vec::new());
        }
        let is_store = |this: &Self, other: ProcedureId| {
            this.program.procedures[other].name == procedure.name && this.rules(other).next().is_none()
        };
        for (_, rule) in self.rules(id) {
            match &rule.body.calls[..] {
                // The facts and files of a procedure that is rewritten for a demand are in one of their own.
                [asked, store] if self.hidden.contains(&asked.procedure) && is_store(self, store.procedure) => {
                    reasons.extend(self.reasons(store.procedure, row)?)
                }
                _ => reasons.push(self.attempt(rule, row)?),
            }
        }
        Ok(reasons)
    }
}
