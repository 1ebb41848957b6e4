//! A run of the fixpoint that keeps every row with its rank, for the machine to test.

use super::sample;
use crate::allegory::step::{Claim, Contents, Table};
use crate::control::limits::Alarm;
use crate::control::probe::tampering;
use crate::fixpoint::{self, Schema};
use crate::io::results::{Results, Rows};
use crate::program::strata::{CallGraph, strata};
use crate::program::{Call, Clause, Goal, GoalKind, Keep, Procedure, ProcedureId, Program};
use crate::report::error::Result;
use crate::run::context::Context;
use crate::run::history::{Counted, History, Record};
use crate::store::Relation;
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary, Watermark};
use crate::term::interner::Blocks;
use crate::term::ordinals::Ordinals;
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;
use std::borrow::Cow;

/// The rank of the rows that are loaded.
const FIRST_RANK: usize = 1;

/// How a test plants a fault in the recorded rows.
pub(super) type Tamper = fn(&mut [Option<Record>], &Dictionary);

pub(super) fn terms(row: &[Code], dictionary: &Dictionary) -> Vec<Term> {
    row.iter().map(|&code| dictionary.decode(code)).collect()
}

/// Visits the rows of a model's relation, in the codes of any dictionary.
pub(super) fn try_each_row(
    relation: Rows<'_>,
    dictionary: &Dictionary,
    alarm: &Alarm,
    mut visit: impl FnMut(&[Code]) -> Result<()>,
) -> Result<()> {
    let (arity, own) = (relation.arity(), &relation.model.dictionary);
    if std::ptr::eq(own, dictionary) {
        return sample::try_each_row(relation, alarm, |row| visit(&row[..arity]));
    }
    let mut translations = HashMap::new();
    let mut translated = Vec::new();
    sample::try_each_row(relation, alarm, |row| {
        translated.clear();
        for &code in &row[..arity] {
            translated.push(*translations.entry(code).or_insert_with(|| dictionary.encode(&own.term(code))));
        }
        visit(&translated)
    })
}

/// Whether a procedure's rows are just those that are loaded.
fn is_input(procedure: &Procedure) -> bool {
    procedure.keep == Keep::All && !procedure.is_selective() && procedure.clauses.iter().all(Clause::is_fact)
}

fn blocks_of<'r>(arity: usize, rows: impl Iterator<Item = &'r [Code]>) -> Blocks {
    let mut blocks = Blocks::of_arity(arity);
    blocks.blocks.push(rows.flatten().copied().collect());
    blocks
}

/// A procedure with a choice, whose chosen rows an exported file shows.
#[derive(Clone, Copy)]
struct Chooser {
    procedure: ProcedureId,
    output: ProcedureId,
    /// How many of the chooser's first columns the output lacks.
    hidden_columns: usize,
}

/// What the run has left of one procedure.
struct Remains {
    /// Whether it had rows of its own. If not, its rules took the place of its calls.
    is_stored: bool,
    /// Every row that it ever had, unless it is only an input.
    record: Option<Record>,
    /// The rows that it had in the end, if it may drop some.
    last: Option<Relation>,
}

/// What the run has left.
struct Run {
    /// By procedure.
    remains: Vec<Remains>,
    ordinals: Ordinals,
    counted: Vec<Counted>,
}

pub(super) struct Certificate<'a> {
    /// The program that is run.
    program: Cow<'a, Program>,
    dictionary: &'a Dictionary,
    /// By procedure, the loaded rows.
    inputs: Vec<Blocks>,
    /// What the run starts from in their place, so that it makes the files' choices.
    replaced: HashMap<ProcedureId, Blocks>,
    alarm: &'a Alarm,
}

/// Following the choices that exported files show. Another engine may choose other rows, and be as right.
impl<'a> Certificate<'a> {
    pub fn new(program: &'a Program, dictionary: &'a Dictionary, inputs: Vec<Blocks>, alarm: &'a Alarm) -> Self {
        Certificate { program: Cow::Borrowed(program), dictionary, inputs, replaced: HashMap::new(), alarm }
    }

    /// The procedure that chooses an output's rows: the output itself, or one that a rewriting has put behind it.
    fn chooser_of(&self, output: ProcedureId) -> Option<Chooser> {
        let shown = &self.program.procedures[output];
        let is_front = shown.intake.is_some() && shown.keep == Keep::All;
        let procedure = match shown.clauses.first().map(|clause| &clause.body.goals[..]) {
            Some([Goal { kind: GoalKind::Call(call), .. }]) if is_front => call.procedure,
            _ => output,
        };
        let Procedure { keep, arity, size_limit, subsumptions, .. } = &self.program.procedures[procedure];
        let only_chooses = matches!(keep, Keep::Choice(_)) && size_limit.is_none() && subsumptions.is_empty();
        only_chooses.then(|| Chooser { procedure, output, hidden_columns: arity - shown.arity })
    }

    /// Has the run make the choices that some files show, unless those rest on something else that `is_arbitrary`. Gives
    /// the procedures that now choose so.
    pub fn follow(
        &mut self,
        files: &Results<'_>,
        is_arbitrary: impl Fn(&Procedure) -> bool,
    ) -> Result<Vec<ProcedureId>> {
        let shown = files.outputs.iter().filter_map(|output| self.chooser_of(output.procedure));
        let choosers: HashMap<ProcedureId, Chooser> = shown.map(|chooser| (chooser.procedure, chooser)).collect();
        let is_unknown = |id: ProcedureId| {
            let procedure = &self.program.procedures[id];
            let is_hidden_choice = is_arbitrary(procedure) && !choosers.contains_key(&id);
            procedure.numbers_values() || procedure.counts_rounds() || is_hidden_choice
        };
        let mut followed: Vec<ProcedureId> = choosers.keys().copied().collect();
        let rests_on_unknown = CallGraph::new(&self.program, &followed).resting_on(is_unknown);
        followed.retain(|&id| !rests_on_unknown[id]);
        for id in &followed {
            self.restrict_to_file(choosers[id], files)?;
        }
        Ok(followed)
    }

    /// Lets a chooser have only the rows of its file. Those become a new procedure, which each of its rules calls.
    fn restrict_to_file(&mut self, chooser: Chooser, files: &Results<'_>) -> Result<()> {
        let Chooser { procedure, output, hidden_columns } = chooser;
        let mut chosen = HashSet::new();
        try_each_row(Rows { model: files, procedure: output }, self.dictionary, self.alarm, |row| {
            chosen.insert(row.to_vec());
            Ok(())
        })?;

        let program = self.program.to_mut();
        let (span, arity) = (program.procedures[procedure].span, program.procedures[output].arity);
        let list = program.mention(&format!("{} as exported", program.procedures[output].name), arity, span);
        for rule in program.procedures[procedure].clauses.iter_mut().filter(|clause| !clause.is_fact()) {
            let call = Call { procedure: list, arguments: rule.parameters[hidden_columns..].to_vec() };
            rule.body.goals.push(Goal { kind: GoalKind::Call(call), span });
        }
        let chosen_facts = self.inputs[procedure].rows().filter(|row| chosen.contains(&row[hidden_columns..]));
        self.replaced.insert(procedure, blocks_of(hidden_columns + arity, chosen_facts));
        self.replaced.insert(list, blocks_of(arity, chosen.iter().map(Vec::as_slice)));
        Ok(())
    }
}

/// The run.
impl<'a> Certificate<'a> {
    /// Makes the run. Gives what it claims of the `tested` program, and by procedure, the rows that were loaded for one
    /// with rules.
    pub fn claim<'t>(mut self, tested: &'t Program, outputs: &[ProcedureId]) -> Result<(Claim<'t>, Vec<Option<Table>>)>
    where
        'a: 't,
    {
        let Run { remains, ordinals, counted } = self.run(tested, outputs)?;
        let Certificate { dictionary, inputs, alarm, .. } = self;
        let each = remains.into_par_iter().zip(inputs).zip(&tested.procedures).with_max_len(1);
        let tables =
            each.map(|((remains, loaded), procedure)| remains.into_tables(loaded, procedure, dictionary, alarm));
        let (tables, given) = tables.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let mut has_compounds = false;
        dictionary.compounds_since(&mut Watermark::default(), |_, _| has_compounds = true);
        Ok((Claim { program: tested, dictionary, tables, ordinals, counted, has_compounds, alarm }, given))
    }

    fn run(&mut self, tested: &Program, outputs: &[ProcedureId]) -> Result<Run> {
        let program = &*self.program;
        let graph = CallGraph::new(program, outputs);
        let mut strata = strata(program, &graph, false).map_err(|problem| program.locate(problem))?;
        // An inline relation may be far too large to store. Every other is kept, so that it can be tested.
        let kept: Vec<_> =
            graph.needed().filter(|id| !program.procedures[*id].inline || outputs.contains(id)).collect();
        let is_stored = fixpoint::unfold(program, &mut strata, &kept, true);

        let new_record = |(id, &is_stored): (ProcedureId, &bool)| {
            let procedure = tested.procedures.get(id)?;
            (is_stored && !is_input(procedure)).then(|| Record::new(program.procedures[id].arity))
        };
        let records = is_stored.iter().enumerate().map(new_record).collect();
        let mut context = Context::new(program, self.dictionary, self.alarm, None);
        context.history = Some(History { records, with_subsumed: true, ..History::default() }.into());
        let mut rows = Vec::new();
        for id in 0..is_stored.len() {
            self.alarm.check()?;
            rows.push(self.replaced.remove(&id).unwrap_or_else(|| self.inputs[id].clone()));
        }
        let selective: Vec<ProcedureId> = graph.needed().filter(|&id| program.procedures[id].is_selective()).collect();
        let schema = Schema::new(program, &strata, true);
        let (finals, _) = fixpoint::evaluate(&context, &strata, &schema, rows, &selective, false)?;

        let History { mut records, counted, .. } =
            context.history.and_then(|it| it.into_inner().ok()).unwrap_or_default();
        if let Some(tamper) = tampering::<Tamper>() {
            tamper(&mut records, self.dictionary);
        }
        let each = is_stored.into_iter().zip(records).zip(finals);
        let remains = each.map(|((is_stored, record), last)| Remains { is_stored, record, last }).collect();
        Ok(Run { remains, ordinals: context.ordinals.into_inner().unwrap_or_default(), counted })
    }
}

impl Remains {
    /// The table that calls of the procedure see, if it has one. If it has rules, the table of its `loaded` rows follows.
    fn into_tables(
        self,
        loaded: Blocks,
        procedure: &Procedure,
        dictionary: &Dictionary,
        alarm: &Alarm,
    ) -> Result<(Option<Table>, Option<Table>)> {
        let mut given = Record::new(procedure.arity);
        for row in loaded.rows() {
            alarm.check()?;
            given.add_codes(row, FIRST_RANK);
        }
        drop(loaded);
        let given = Table::new(&given, Contents::Rows, dictionary, alarm)?;
        let Some(record) = self.record else {
            let is_unfolded = procedure.inline && !self.is_stored;
            return Ok((if is_unfolded { None } else { Some(given) }, None));
        };
        let contents = if procedure.keep == Keep::Equivalence { Contents::Links } else { Contents::Rows };
        let mut table = Table::new(&record, contents, dictionary, alarm)?;
        if let Some(last) = self.last {
            table.dropped = vec![true; table.rows.len()];
            last.each_row(|row| {
                if let Some(position) = table.position(&row[..procedure.arity]) {
                    table.dropped[position] = false;
                }
            });
        }
        Ok((Some(table), Some(given)))
    }
}
