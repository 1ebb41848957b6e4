//! Finding a solution of a rule's body among the recorded rows.

use crate::allegory::step::{Contents, Table};
use crate::program::rules::{Condition, ConditionKind, Rule};
use crate::program::{Call, Computation, Keep, ProcedureId};
use crate::report::error::Result;
use crate::run::classes::Classes;
use crate::run::history::{Counted, Record};
use crate::table::meaning::{Meaning, Solution};
use crate::term::dictionary::Code;
use crate::term::function::{Function, Stateful};
use crate::term::unify::subsumes;
use crate::term::{Term, deeper};
use hashbrown::HashMap;
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;

const ALL_ROUNDS: Range<usize> = 0..usize::MAX;

/// A procedure's recorded rows. They are put in a table when a proof first needs them.
pub(super) struct Recorded {
    record: RefCell<Record>,
    table: OnceCell<Result<Table>>,
    /// The rows with variables, in the order of their rounds.
    open: Vec<Arrival>,
}

impl Recorded {
    pub fn new(mut record: Record) -> Recorded {
        let open = record.open.drain(..).map(|(row, round)| Arrival { round, row }).collect();
        Recorded { open, record: record.into(), table: OnceCell::new() }
    }

    fn open_rows_of(&self, rounds: &Range<usize>) -> &[Arrival] {
        let [start, end] = [rounds.start, rounds.end].map(|round| self.open.partition_point(|it| it.round < round));
        &self.open[start..end]
    }
}

/// A row, with the round that brought it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    round: usize,
    row: Vec<Term>,
}

/// Some rows, among which are all that fit a pattern.
struct Candidates<'r> {
    at_most: usize,
    rows: Box<dyn Iterator<Item = Arrival> + 'r>,
}

/// Which of a procedure's rows a call reads.
#[derive(Clone)]
pub(super) enum Reads {
    /// Those of the complete relation.
    Final,
    /// Those that some rounds brought, even if they were dropped later.
    Rounds(Range<usize>),
}

/// A part of a body.
#[derive(Clone)]
pub(super) enum Step<'a> {
    Call(&'a Call, Reads),
    Condition(&'a Condition),
}

/// Whether a condition is a range that would have to run through its values, which may be endless.
pub(super) fn enumerates(condition: &Condition, has_value: impl Fn(&Term) -> bool) -> bool {
    matches!(&condition.kind, ConditionKind::Compute(Computation::Range { value, .. }) if !has_value(value))
}

fn is_ready(step: &Step<'_>, solution: &Solution) -> bool {
    let Step::Condition(condition) = step else { return false };
    let has_its_values = condition.needs.iter().all(|&variable| solution.value(variable).is_ground());
    has_its_values && !enumerates(condition, |term| solution.equations.apply(term).is_ground())
}

pub(super) struct Replay<'a> {
    pub meaning: Meaning<'a>,
    /// By procedure, all the rows that it ever had.
    pub records: Vec<Option<Recorded>>,
    /// The rows that are left in the end, for the procedures that may drop some.
    pub finals: HashMap<ProcedureId, Recorded>,
    /// By procedure, the one that is recorded in its place.
    pub recorded: &'a [ProcedureId],
    /// The numbers that `autoinc` gave.
    pub counted: &'a [Counted],
}

/// Looking rows up.
impl Replay<'_> {
    fn rows_of(&self, procedure: ProcedureId, reads: &Reads) -> Result<(&Recorded, &Table)> {
        let (context, id) = (self.meaning.context, self.recorded[procedure]);
        let (recorded, contents) = match (reads, self.finals.get(&procedure)) {
            (Reads::Final, Some(last)) => (last, Contents::Rows),
            _ => {
                let all = self.records[id].as_ref().expect("every procedure in a proof is recorded");
                let has_links = context.program.procedures[id].keep == Keep::Equivalence;
                (all, if has_links { Contents::Links } else { Contents::Rows })
            }
        };
        let build = || Table::new(&recorded.record.take(), contents, context.dictionary, context.alarm);
        let table = recorded.table.get_or_init(build).as_ref().map_err(Clone::clone)?;
        Ok((recorded, table))
    }

    fn decoded(&self, row: &[Code]) -> Vec<Term> {
        row.iter().map(|&code| self.meaning.context.dictionary.decode(code)).collect()
    }

    fn candidates(&self, procedure: ProcedureId, pattern: &[Term], reads: &Reads) -> Result<Candidates<'_>> {
        let (recorded, table) = self.rows_of(procedure, reads)?;
        let rounds = if let Reads::Rounds(rounds) = reads { rounds } else { &ALL_ROUNDS };
        let within = table.rows.positions(rounds);
        let code = |term: &Term| term.is_ground().then(|| self.meaning.context.dictionary.encode(term));
        let known: Vec<Option<Code>> = pattern.iter().map(code).collect();
        if let Some(classes) = &table.classes {
            return Ok(self.pairs(table, classes, [known[0], known[1]], within));
        }
        let positions = self.positions(table, &known, within)?;
        let open = recorded.open_rows_of(rounds);
        let at_most = positions.len() + open.len();
        let ground = positions.map(|at| Arrival { round: table.rows.round(at), row: self.decoded(table.rows.row(at)) });
        Ok(Candidates { at_most, rows: Box::new(ground.chain(open.iter().cloned())) })
    }

    /// The positions `within` a range of the rows that have the `known` values.
    fn positions(
        &self,
        table: &Table,
        known: &[Option<Code>],
        within: Range<usize>,
    ) -> Result<Box<dyn ExactSizeIterator<Item = usize>>> {
        let columns: Vec<usize> = (0..known.len()).filter(|&column| known[column].is_some()).collect();
        let row: Vec<Code> = known.iter().map(|code| code.unwrap_or_default()).collect();
        if columns.len() == row.len() {
            return Ok(Box::new(table.position(&row).filter(|at| within.contains(at)).into_iter()));
        }
        if columns.is_empty() {
            return Ok(Box::new(within));
        }
        let index = table.by_columns(&columns, self.meaning.context.dictionary, self.meaning.context.alarm)?;
        let agreeing = index.with(&row);
        let [start, end] =
            [within.start, within.end].map(|bound| agreeing.partition_point(|&at| (at as usize) < bound));
        Ok(Box::new(Vec::from(&agreeing[start..end]).into_iter().map(|at| at as usize)))
    }

    /// The pairs of an equivalence that have the `known` values, and that the links `within` a range brought.
    fn pairs<'r>(
        &'r self,
        table: &'r Table,
        classes: &'r Classes,
        known: [Option<Code>; 2],
        within: Range<usize>,
    ) -> Candidates<'r> {
        let links = within.end;
        let starting_with = move |member: Code| classes.class(member, links).iter().map(move |&other| [member, other]);
        let (at_most, pairs): (usize, Box<dyn Iterator<Item = [Code; 2]>>) = match known {
            [Some(a), Some(b)] => (1, Box::new([[a, b]].into_iter())),
            [Some(a), None] => (starting_with(a).len(), Box::new(starting_with(a))),
            [None, Some(b)] => (starting_with(b).len(), Box::new(starting_with(b).map(|[b, a]| [a, b]))),
            [None, None] => (classes.pairs(), Box::new(classes.members(links).iter().copied().flat_map(starting_with))),
        };
        let arrival = move |pair: [Code; 2]| {
            let link = classes.link(pair[0], pair[1]).filter(|link| within.contains(link))?;
            Some(Arrival { round: table.rows.round(link), row: self.decoded(&pair) })
        };
        Candidates { at_most, rows: Box::new(pairs.filter_map(arrival)) }
    }

    /// The earliest round that brought a ground row, or one that stands for it.
    fn earliest(&self, procedure: ProcedureId, row: &[Term], reads: &Reads) -> Result<Option<usize>> {
        let candidates = self.candidates(procedure, row, reads)?.rows;
        Ok(candidates.filter(|found| subsumes(&found.row, row)).map(|found| found.round).min())
    }

    /// Whether the complete relation has a row.
    pub fn has(&self, procedure: ProcedureId, row: &[Term]) -> Result<bool> {
        Ok(self.earliest(procedure, row, &Reads::Final)?.is_some())
    }

    pub fn round_of(&self, procedure: ProcedureId, row: &[Term]) -> Result<Option<usize>> {
        self.earliest(procedure, row, &Reads::Rounds(ALL_ROUNDS))
    }

    /// The links by which a pair is in an equivalence, unless it is itself a link that nothing earlier implies.
    pub fn links(&self, procedure: ProcedureId, row: &[Term]) -> Result<Option<Vec<Vec<Term>>>> {
        let (_, table) = self.rows_of(procedure, &Reads::Rounds(ALL_ROUNDS))?;
        let Some(classes) = &table.classes else { return Ok(None) };
        let pair = [0, 1].map(|at| self.meaning.context.dictionary.encode(&row[at]));
        Ok(match classes.path(pair[0], pair[1], &table.rows)[..] {
            [] => None,
            [only] if table.rows.row(only) == pair => None,
            ref path => Some(path.iter().map(|&link| self.decoded(table.rows.row(link))).collect()),
        })
    }
}

/// Solving bodies.
impl Replay<'_> {
    /// One solution of all the steps. A condition goes as soon as it has its values, and otherwise the call that has
    /// the fewest rows.
    pub fn solve(&self, steps: &[Step<'_>], solution: &Solution) -> Result<Option<Solution>> {
        self.meaning.context.alarm.check()?;
        if steps.is_empty() {
            return Ok(Some(solution.clone()));
        }
        let ready = steps.iter().position(|step| is_ready(step, solution));
        if ready.is_none()
            && let Some((at, call, candidates)) = self.cheapest_call(steps, solution)?
        {
            let rows = self.in_order(candidates)?;
            return self.solve_rest(
                steps,
                at,
                rows.iter().filter_map(|it| solution.matching(&call.arguments, &it.row)),
            );
        }
        let at = ready.unwrap_or(0);
        let Step::Condition(condition) = steps[at] else { unreachable!("a call would have been taken") };
        // The run had no fault, so a row on which a condition faults is one that some other goal rejects.
        self.solve_rest(steps, at, self.meaning.condition(condition, solution).unwrap_or_default().into_iter())
    }

    /// The first solution of the other steps, under any of the `ways` in which the one at a position holds.
    fn solve_rest(
        &self,
        steps: &[Step<'_>],
        at: usize,
        ways: impl Iterator<Item = Solution>,
    ) -> Result<Option<Solution>> {
        let rest = [&steps[..at], &steps[at + 1..]].concat();
        for way in ways {
            if let Some(solution) = deeper(|| self.solve(&rest, &way))? {
                return Ok(Some(solution));
            }
        }
        Ok(None)
    }

    fn cheapest_call<'s>(
        &self,
        steps: &[Step<'s>],
        solution: &Solution,
    ) -> Result<Option<(usize, &'s Call, Candidates<'_>)>> {
        let mut calls = Vec::new();
        for (at, step) in steps.iter().enumerate() {
            if let Step::Call(call, reads) = step {
                calls.push((at, *call, self.candidates(call.procedure, &solution.instances(&call.arguments), reads)?));
            }
        }
        Ok(calls.into_iter().min_by_key(|(_, _, candidates)| candidates.at_most))
    }

    /// By their rounds and then in the standard order, so that the proof is the same on every run.
    fn in_order(&self, candidates: Candidates<'_>) -> Result<BTreeSet<Arrival>> {
        let mut rows = BTreeSet::new();
        for arrival in candidates.rows {
            self.meaning.context.alarm.check()?;
            rows.insert(arrival);
        }
        Ok(rows)
    }

    /// As [`Replay::solve`], for the steps of a whole rule. Its one `autoinc`, if it has that, gives the run's number.
    pub fn solve_rule(&self, rule: &Rule<'_>, steps: &[Step<'_>], start: &Solution) -> Result<Option<Solution>> {
        let is_autoinc = |function| function == Function::Stateful(Stateful::Counter);
        if !rule.clause.body.goals.iter().any(|goal| goal.applies(is_autoinc)) {
            return self.solve(steps, start);
        }
        let context = self.meaning.context;
        let clauses = &context.program.procedures[rule.procedure].clauses;
        let is_own = |it: &&Counted| it.procedure == rule.procedure && std::ptr::eq(&clauses[it.clause], rule.clause);
        for counted in self.counted.iter().filter(is_own) {
            let variables: Vec<Term> = counted.variables.iter().copied().map(Term::Variable).collect();
            for (values, number) in &counted.numbers {
                context.alarm.check()?;
                let Some(instance) = start.matching(&variables, &self.decoded(values)) else { continue };
                context.hold_counter(*number);
                if let Some(solution) = self.solve(steps, &instance)? {
                    return Ok(Some(solution));
                }
            }
        }
        Ok(None)
    }
}
