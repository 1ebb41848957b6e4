//! The operator M_I, iterated to its least fixpoint (definition 13).

pub(crate) use super::meaning::Interpretation;
use super::meaning::{Delta, Meaning};
use super::{Relation, keep};
use crate::control::lock;
use crate::program::Keep;
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::report::error::Result;
use crate::run::context::{Context, Ending};
use crate::term::Term;
use crate::term::function::Fault;
use rayon::prelude::*;
use std::time::Instant;

/// Which rows a round joins. The rounds give the same relations either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rounds {
    /// All of them, as the paper does.
    Naive,
    /// Only those combinations with a row that is new since the round before.
    SemiNaive,
}

/// Which subsumed rows are dropped.
#[derive(Clone, Copy, PartialEq)]
enum Dropping {
    NewRows,
    AllRows,
}

/// One evaluation of a rule.
struct Task<'a> {
    rule: &'a Rule<'a>,
    delta: Option<Delta<'a>>,
}

/// The iteration of one stratum. Its lists of relations have one for each of the stratum's procedures, its *members*.
struct Iteration<'a> {
    context: &'a Context<'a>,
    stratum: &'a Stratum<'a>,
    interpretation: &'a mut Interpretation,
}

impl Iteration<'_> {
    /// A task for each rule. With `deltas`, there is one for each call of a member that has new rows.
    fn tasks<'t>(&self, rules: &'t [Rule<'t>], deltas: Option<&'t [Relation]>) -> Vec<Task<'t>> {
        let Some(deltas) = deltas else { return rules.iter().map(|rule| Task { rule, delta: None }).collect() };
        let mut tasks = Vec::new();
        for rule in rules {
            for (at, call) in rule.body.calls.iter().enumerate() {
                if let Some(member) = self.stratum.position(call.procedure)
                    && deltas[member].len() > 0
                {
                    tasks.push(Task { rule, delta: Some(Delta { call: at, rows: &deltas[member] }) });
                }
            }
        }
        tasks
    }

    /// The value of each task. For a profile they take turns, so that each can be timed.
    fn values(&self, tasks: &[Task<'_>]) -> Vec<Result<Relation>> {
        let meaning = Meaning { context: self.context, interpretation: self.interpretation };
        let Some(tally) = &self.context.tally else {
            return tasks.par_iter().map(|task| meaning.of_rule(task.rule, task.delta)).collect();
        };
        let timed = |task: &Task<'_>| {
            let start = Instant::now();
            let value = meaning.of_rule(task.rule, task.delta);
            let rows = value.as_ref().map_or(0, Relation::len);
            lock(tally).charge(task.rule, start.elapsed(), rows, rows * task.rule.parameters.len() * size_of::<Term>());
            value
        };
        tasks.iter().map(timed).collect()
    }

    /// By member, the union of the values of its `rules`.
    fn derive(&self, rules: &[Rule<'_>], deltas: Option<&[Relation]>) -> Result<Vec<Relation>> {
        let program = self.context.program;
        let tasks = self.tasks(rules, deltas);
        let mut by_member: Vec<Vec<Relation>> = self.stratum.procedures.iter().map(|_| Vec::new()).collect();
        for (&Task { rule, .. }, value) in tasks.iter().zip(self.values(&tasks)) {
            let value = value?;
            // Rows that stand for many cannot be compared, chosen among or closed.
            let procedure = &program.procedures[rule.procedure];
            if (procedure.keep != Keep::All || procedure.is_selective()) && !value.is_ground() {
                return Err(rule.fault(program, &Fault::Unbound, rule.clause.span));
            }
            by_member[self.stratum.position(rule.procedure).unwrap_or_default()].push(value);
        }
        Ok(by_member.into_iter().map(Relation::union).collect())
    }

    /// Adds what each member keeps of its `derived` rows, and gives those that are new.
    fn admit(&mut self, derived: &[Relation]) -> Result<Vec<Relation>> {
        let program = self.context.program;
        let mut new = Vec::new();
        for (&id, derived) in self.stratum.procedures.iter().zip(derived) {
            let procedure = &program.procedures[id];
            let admitted = keep::admit(&procedure.keep, &mut self.interpretation[id], derived, &program.functions);
            new.push(admitted.map_err(|fault| procedure.join_fault(program, &fault))?);
        }
        Ok(new)
    }

    /// Drops the subsumed rows. The new ones go first, so that an old row yields only to one that has itself stayed.
    fn subsume(&mut self, new: &mut [Relation]) -> Result<()> {
        if self.stratum.subsumptions.is_empty() {
            return Ok(());
        }
        for dropping in [Dropping::NewRows, Dropping::AllRows] {
            let subsumed = self.derive(&self.stratum.subsumptions, None)?;
            for ((&id, subsumed), new) in self.stratum.procedures.iter().zip(subsumed).zip(new.iter_mut()) {
                let is_dropped =
                    |row: &[Term]| subsumed.covers(row) && (dropping == Dropping::AllRows || new.covers(row));
                self.interpretation[id] = self.interpretation[id].those(|row| !is_dropped(row));
                *new = new.those(|row| !subsumed.covers(row));
            }
        }
        Ok(())
    }

    /// Tells of a round's rows, and whether they have the one that a proof is waiting for.
    fn record(&self, round: usize, derived: &[Relation], new: &[Relation]) -> bool {
        let Iteration { context, stratum, .. } = *self;
        context.end_round(round, || stratum.procedures.iter().map(|&id| self.interpretation[id].len()).sum());
        context.record(stratum, round, |member, record| {
            // Of an equivalence, only the pairs that its rules gave are recorded.
            let is_equivalence = context.program.procedures[stratum.procedures[member]].keep == Keep::Equivalence;
            for row in if is_equivalence { derived[member].as_slice() } else { new[member].as_slice() } {
                record.add_terms(row, round, context.dictionary);
            }
        })
    }

    /// Fails if a limit has ended the work, and so may have cut this round's relations short.
    fn check_limits(&self) -> Result<()> {
        match self.stratum.rules.last() {
            Some(rule) => self.context.check(rule),
            None => self.context.alarm.check(),
        }
    }

    fn take_relations(&mut self) -> Vec<Relation> {
        self.stratum.procedures.iter().map(|&id| std::mem::take(&mut self.interpretation[id])).collect()
    }

    fn copy_relations(&self) -> Vec<Relation> {
        self.stratum.procedures.iter().map(|&id| self.interpretation[id].those(|_| true)).collect()
    }

    fn set_relations(&mut self, relations: impl IntoIterator<Item = Relation>) {
        for (&id, relation) in self.stratum.procedures.iter().zip(relations) {
            self.interpretation[id] = relation;
        }
    }

    fn run(&mut self, rounds: Rounds) -> Result<Ending> {
        let Iteration { context, stratum, .. } = *self;
        let mut facts = Some(self.take_relations());
        let mut deltas: Option<Vec<Relation>> = None;
        for round in 1.. {
            context.begin_round(round);
            let mut derived = self.derive(&stratum.rules, deltas.as_deref())?;
            if let Some(facts) = facts.take() {
                derived = facts.into_iter().zip(derived).map(|(facts, rows)| Relation::union([facts, rows])).collect();
            }
            // The round after the last one allowed is made only to learn whether it would add anything.
            let last_allowed = context.is_past_last_round(round).then(|| self.copy_relations());
            let mut new = self.admit(&derived)?;
            self.subsume(&mut new)?;
            self.check_limits()?;

            let has_goal = self.record(round, &derived, &new);
            if has_goal || new.iter().all(|new| new.len() == 0) {
                break;
            }
            if let Some(relations) = last_allowed {
                self.set_relations(relations);
                return Ok(Ending::Partial);
            }
            if !stratum.is_recursive() || stratum.is_at_size_limit(context.program, |id| self.interpretation[id].len())
            {
                break;
            }
            if rounds == Rounds::SemiNaive {
                deltas = Some(new);
            }
        }
        Ok(Ending::Complete)
    }
}

/// Computes a stratum's relations. They hold its facts at first, which count as the first round's rows.
pub(crate) fn iterate(
    context: &Context<'_>,
    stratum: &Stratum<'_>,
    interpretation: &mut Interpretation,
    rounds: Rounds,
) -> Result<Ending> {
    // A counter would give a rule's instance a new number in each round that made it again.
    let has_counters = stratum.procedures.iter().any(|&id| context.program.procedures[id].is_stateful());
    let mut iteration = Iteration { context, stratum, interpretation };
    let ending = iteration.run(if has_counters { Rounds::SemiNaive } else { rounds })?;
    let relations = iteration.take_relations();
    iteration.set_relations(relations.into_iter().map(Relation::reduced));
    iteration.check_limits()?;
    Ok(ending)
}
