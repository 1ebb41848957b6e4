//! Finding a solution of a rule's body among the recorded rows.

use crate::allegory::step::Table;
use crate::program::rules::{Condition, ConditionKind};
use crate::program::{Call, Computation, Keep, ProcedureId};
use crate::report::error::Result;
use crate::run::history::Record;
use crate::table::meaning::{Meaning, Solution};
use crate::term::dictionary::Code;
use crate::term::unify::subsumes;
use crate::term::{Term, deeper};
use std::cell::{OnceCell, RefCell};
use std::ops::Range;

pub(super) const ALL_ROUNDS: Range<usize> = 0..usize::MAX;

/// A procedure's recorded rows. They are put in a table when a proof first needs them.
#[derive(Default)]
pub(super) struct Recorded {
    record: RefCell<Record>,
    table: OnceCell<Table>,
    open: Vec<(Vec<Term>, usize)>,
}

impl Recorded {
    pub fn new(mut record: Record) -> Recorded {
        Recorded { open: std::mem::take(&mut record.open), record: record.into(), table: OnceCell::new() }
    }
}

pub(super) struct Replay<'a> {
    pub meaning: Meaning<'a>,
    /// By procedure.
    pub records: Vec<Option<Recorded>>,
    /// The rows that are left in the end, for the procedures that may drop some.
    pub finals: hashbrown::HashMap<ProcedureId, Recorded>,
    /// By procedure, the one that is recorded in its place.
    pub recorded: &'a [ProcedureId],
}

/// A part of a body.
#[derive(Clone)]
pub(super) enum Step<'a> {
    /// A call of the rows that some rounds brought, or else of the complete relation.
    Call(&'a Call, Option<Range<usize>>),
    Condition(&'a Condition),
}

/// Some rows with their rounds, among which are all that fit a pattern, and how many they are at most.
type Candidates<'r> = (usize, Box<dyn Iterator<Item = (Vec<Term>, usize)> + 'r>);

/// Whether a condition is a range that would have to run through its values, which may be endless.
pub(super) fn enumerates(condition: &Condition, has_value: impl Fn(&Term) -> bool) -> bool {
    matches!(&condition.kind, ConditionKind::Compute(Computation::Range { value, .. }) if !has_value(value))
}

impl Replay<'_> {
    fn of(&self, procedure: ProcedureId, is_final: bool) -> (&Recorded, &Table) {
        let (context, id) = (self.meaning.context, self.recorded[procedure]);
        let last = self.finals.get(&procedure).filter(|_| is_final);
        let rows = last.or(self.records[id].as_ref()).expect("every procedure in a proof is recorded");
        let has_links = last.is_none() && context.program.procedures[id].keep == Keep::Equivalence;
        (rows, rows.table.get_or_init(|| Table::new(&rows.record.take(), has_links, context.dictionary)))
    }

    fn candidates(&self, procedure: ProcedureId, pattern: &[Term], rounds: Option<&Range<usize>>) -> Candidates<'_> {
        let ((recorded, table), dictionary) = (self.of(procedure, rounds.is_none()), self.meaning.context.dictionary);
        let rounds = rounds.unwrap_or(&ALL_ROUNDS);
        let (within, codes) =
            (table.rows.positions(rounds), pattern.iter().map(|it| it.is_ground().then(|| dictionary.encode(it))));
        let codes: Vec<Option<Code>> = codes.collect();
        let decoded = move |row: &[Code], at: usize| {
            (row.iter().map(|&code| dictionary.decode(code)).collect(), table.rows.round(at))
        };
        if let Some(classes) = &table.classes {
            let end = within.end;
            let class = move |member: Code| classes.class(member, end).iter().map(move |&other| [member, other]);
            let (count, pairs): (usize, Box<dyn Iterator<Item = [Code; 2]>>) = match codes[..] {
                [Some(a), Some(b)] => (1, Box::new([[a, b]].into_iter())),
                [Some(a), None] => (class(a).len(), Box::new(class(a))),
                [None, Some(b)] => (class(b).len(), Box::new(class(b).map(|[b, a]| [a, b]))),
                _ => (classes.pairs(), Box::new(classes.members(end).iter().copied().flat_map(class))),
            };
            let row = move |pair: [Code; 2]| {
                Some(decoded(&pair, classes.link(pair[0], pair[1]).filter(|at| within.contains(at))?))
            };
            return (count, Box::new(pairs.filter_map(row)));
        }
        let (columns, row) = (
            Vec::from_iter((0..codes.len()).filter(|&at| codes[at].is_some())),
            codes.iter().map(|it| it.unwrap_or(0)),
        );
        let row: Vec<Code> = row.collect();
        let positions: Box<dyn ExactSizeIterator<Item = usize>> = if columns.len() == row.len() {
            Box::new(table.position(&row).filter(|at| within.contains(at)).into_iter())
        } else if columns.is_empty() {
            Box::new(within)
        } else {
            let rows = table.by_columns(&columns);
            let all = rows.with(&row, dictionary);
            let [start, end] = [within.start, within.end].map(|bound| all.partition_point(|&at| (at as usize) < bound));
            Box::new(Vec::from(&all[start..end]).into_iter().map(|at| at as usize))
        };
        let [start, end] = [rounds.start, rounds.end].map(|round| recorded.open.partition_point(|open| open.1 < round));
        let count = positions.len() + end - start;
        (
            count,
            Box::new(
                positions
                    .map(move |at| decoded(table.rows.row(at), at))
                    .chain(recorded.open[start..end].iter().cloned()),
            ),
        )
    }

    /// The earliest round that brought a row, or one that stands for it. If it must be `kept`, it is any round.
    pub fn round_of(&self, procedure: ProcedureId, row: &[Term], kept: bool) -> Option<usize> {
        let found = self.candidates(procedure, row, (!kept).then_some(&ALL_ROUNDS)).1;
        found.filter(|found| subsumes(&found.0, row)).map(|found| found.1).min()
    }

    /// The links by which a pair is in an equivalence, unless it is a link that nothing earlier implies.
    pub fn links(&self, procedure: ProcedureId, row: &[Term]) -> Option<Vec<Vec<Term>>> {
        let (table, dictionary) = (self.of(procedure, false).1, self.meaning.context.dictionary);
        let (classes, pair) = (table.classes.as_ref()?, [0, 1].map(|at| dictionary.encode(&row[at])));
        let path = classes.path(pair[0], pair[1], &table.rows);
        let link = |&at: &usize| table.rows.row(at).iter().map(|&code| dictionary.decode(code)).collect();
        (path.len() > 1 || table.rows.row(*path.first()?) != pair).then(|| path.iter().map(link).collect())
    }

    /// One solution of all the steps. A condition goes as soon as it has its values, and otherwise the call
    /// that has the fewest rows. The rows are tried in the standard order, so the proof is the same on every run.
    pub fn solve(&self, steps: &[Step<'_>], solution: Solution) -> Result<Option<Solution>> {
        self.meaning.context.alarm.check()?;
        let has_value = |term: &Term| solution.equations.apply(term).is_ground();
        let is_ready = |step: &Step<'_>| {
            matches!(step, Step::Condition(condition) if !enumerates(condition, has_value)
                && condition.needs.iter().all(|&variable| solution.value(variable).is_ground()))
        };
        let ready = steps.iter().position(is_ready);
        let calls = steps.iter().enumerate().filter(|_| ready.is_none()).filter_map(|(at, step)| match step {
            Step::Call(call, rounds) => {
                let pattern: Vec<Term> = call.arguments.iter().map(|term| solution.equations.apply(term)).collect();
                Some((at, *call, self.candidates(call.procedure, &pattern, rounds.as_ref())))
            }
            Step::Condition(_) => None,
        });
        let (at, next): (_, Box<dyn Iterator<Item = Solution>>) =
            match (calls.min_by_key(|call| call.2.0), steps.get(ready.unwrap_or(0))) {
                (Some((at, call, candidates)), _) => {
                    let mut rows: Vec<_> = candidates.1.collect();
                    rows.sort_unstable_by(|a, b| (a.1, &a.0).cmp(&(b.1, &b.0)));
                    (at, Box::new(rows.into_iter().filter_map(|(row, _)| solution.matching(&call.arguments, &row))))
                }
                (None, Some(Step::Condition(condition))) => (
                    ready.unwrap_or(0),
                    Box::new(self.meaning.condition(condition, &solution).unwrap_or_default().into_iter()),
                ),
                (None, _) => return Ok(Some(solution.clone())),
            };
        let rest = [&steps[..at], &steps[at + 1..]].concat();
        next.map(|solution| deeper(|| self.solve(&rest, solution))).find_map(Result::transpose).transpose()
    }
}
