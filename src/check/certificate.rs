//! A run of the fixpoint that keeps every row with its rank, for the machine to test.

use crate::allegory::step::{Claim, Table};
use crate::control::limits::Alarm;
use crate::fixpoint::{self, Schema};
use crate::io::results::Results;
use crate::program::strata::{CallGraph, strata};
use crate::program::{Call, Clause, Goal, GoalKind, Keep, Procedure, ProcedureId, Program};
use crate::report::error::Result;
use crate::run::context::Context;
use crate::run::history::{History, Record};
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::interner::Blocks;
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;
use std::borrow::Cow;

/// How a test plants a fault in the recorded rows.
pub(super) type Tamper = fn(&mut [Option<Record>], &Dictionary);

/// Visits the rows of a model's relation, in the codes of any dictionary.
pub(super) fn each_row(
    model: &Results<'_>,
    procedure: ProcedureId,
    dictionary: &Dictionary,
    mut visit: impl FnMut(&[Code]),
) {
    let (arity, mut codes, mut own) = (model.program.procedures[procedure].arity, HashMap::new(), Vec::new());
    model.stored(procedure).each_row(|row| {
        if std::ptr::eq(&model.dictionary, dictionary) {
            return visit(&row[..arity]);
        }
        let translated = |&code| *codes.entry(code).or_insert_with(|| dictionary.encode(&model.dictionary.term(code)));
        own.clear();
        own.extend(row[..arity].iter().map(translated));
        visit(&own);
    });
}

/// Whether a procedure's rows are just those that are loaded.
pub(super) fn is_input(procedure: &Procedure) -> bool {
    procedure.keep == Keep::All && !procedure.is_selective() && procedure.clauses.iter().all(Clause::is_fact)
}

pub(super) struct Certificate<'a> {
    program: Cow<'a, Program>,
    dictionary: &'a Dictionary,
    /// By procedure, the loaded rows, and those that the run starts from if they are others.
    inputs: Vec<Blocks>,
    changed: HashMap<ProcedureId, Blocks>,
    alarm: &'a Alarm,
}

impl<'a> Certificate<'a> {
    pub fn new(program: &'a Program, dictionary: &'a Dictionary, inputs: Vec<Blocks>, alarm: &'a Alarm) -> Self {
        Certificate { program: Cow::Borrowed(program), dictionary, inputs, changed: HashMap::new(), alarm }
    }

    /// The procedure that chooses an output's rows, and its columns that the output has.
    fn chooser(&self, output: ProcedureId) -> Option<(ProcedureId, usize)> {
        let procedure = &self.program.procedures[output];
        let chooser = match procedure.clauses.first().map(|clause| &clause.body.goals[..]) {
            Some([Goal { kind: GoalKind::Call(call), .. }])
                if procedure.intake.is_some() && procedure.keep == Keep::All =>
            {
                call.procedure
            }
            _ => output,
        };
        let Procedure { keep, arity, size_limit, subsumptions, .. } = &self.program.procedures[chooser];
        let only_chooses = matches!(keep, Keep::Choice(_)) && size_limit.is_none() && subsumptions.is_empty();
        only_chooses.then(|| (chooser, arity - procedure.arity))
    }

    /// Has the run make the choices that some exported files show, unless those rest on something else that is
    /// `arbitrary`. Gives the procedures that now choose so.
    pub fn follow(&mut self, files: &Results<'_>, arbitrary: impl Fn(&Procedure) -> bool) -> Vec<ProcedureId> {
        let outputs = files.outputs.iter().map(|output| output.procedure);
        let choosers: HashMap<_, _> = outputs.filter_map(|id| self.chooser(id).map(|it| (it.0, (id, it.1)))).collect();
        let is_unknown = |id: ProcedureId| {
            let procedure = &self.program.procedures[id];
            procedure.numbers_values()
                || procedure.counts_rounds()
                || (arbitrary(procedure) && !choosers.contains_key(&id))
        };
        let mut followed: Vec<ProcedureId> = choosers.keys().copied().collect();
        let unknown = CallGraph::new(&self.program, &followed).resting_on(is_unknown);
        followed.retain(|&id| !unknown[id]);
        for &id in &followed {
            let (program, (output, first)) = (self.program.to_mut(), choosers[&id]);
            let (span, arity, mut chosen) =
                (program.procedures[id].span, program.procedures[output].arity, HashSet::new());
            each_row(files, output, self.dictionary, |row| _ = chosen.insert(row.to_vec()));
            let list = program.mention(&format!("{} as exported", program.procedures[output].name), arity, span);
            for clause in program.procedures[id].clauses.iter_mut().filter(|clause| !clause.is_fact()) {
                let call = Call { procedure: list, arguments: clause.parameters[first..].to_vec() };
                clause.body.goals.push(Goal { kind: GoalKind::Call(call), span });
            }
            let (mut listed, mut given) = (Blocks::of_arity(arity), Blocks::of_arity(first + arity));
            listed.blocks.push(chosen.iter().flatten().copied().collect());
            given
                .blocks
                .push(self.inputs[id].rows().filter(|row| chosen.contains(&row[first..])).flatten().copied().collect());
            self.changed.extend([(list, listed), (id, given)]);
        }
        followed
    }

    /// Makes the run. Gives what it claims of `program`, and by procedure the rows that were loaded for one with rules.
    pub fn claim(mut self, program: &'a Program, outputs: &[ProcedureId]) -> Result<(Claim<'a>, Vec<Option<Table>>)> {
        let (own, dictionary, graph) = (&*self.program, self.dictionary, CallGraph::new(&self.program, outputs));
        let mut strata = strata(own, &graph, false).map_err(|problem| own.locate(problem))?;
        let plain: Vec<_> = graph.needed().filter(|id| !own.procedures[*id].inline || outputs.contains(id)).collect();
        let stored = fixpoint::unfold(own, &mut strata, &plain, true);
        let is_recorded =
            |id: ProcedureId| id < program.procedures.len() && stored[id] && !is_input(&program.procedures[id]);
        let records =
            (0..stored.len()).map(|id| is_recorded(id).then(|| Record::new(own.procedures[id].arity))).collect();
        let mut context = Context::new(own, dictionary, self.alarm, None);
        context.history = Some(History { records, with_subsumed: true, ..History::default() }.into());
        let rows =
            (0..stored.len()).map(|id| self.changed.remove(&id).unwrap_or_else(|| self.inputs[id].clone())).collect();
        let selective: Vec<ProcedureId> = graph.needed().filter(|&id| own.procedures[id].is_selective()).collect();
        let (finals, _) =
            fixpoint::evaluate(&context, &strata, &Schema::new(own, &strata, true), rows, &selective, false)?;
        let History { mut records, counted, .. } =
            context.history.and_then(|it| it.into_inner().ok()).unwrap_or_default();
        crate::control::probe::tampering::<Tamper>().inspect(|tamper| tamper(&mut records, dictionary));

        let each = records.into_par_iter().zip(self.inputs).zip(finals).zip(&program.procedures).with_max_len(1);
        let (tables, inputs) = each
            .enumerate()
            .map(|(id, (((record, loaded), last), procedure))| {
                let mut given = Record::new(procedure.arity);
                loaded.rows().for_each(|row| given.add_codes(row, 1));
                drop(loaded);
                let given = Table::new(&given, false, dictionary);
                let Some(record) = record else { return ((stored[id] || !procedure.inline).then_some(given), None) };
                let mut table = Table::new(&record, procedure.keep == Keep::Equivalence, dictionary);
                if let Some(last) = last {
                    let mut dropped = vec![true; table.rows.len()];
                    last.each_row(|row| {
                        table.position(&row[..procedure.arity]).into_iter().for_each(|at| dropped[at] = false)
                    });
                    table.dropped = dropped;
                }
                (Some(table), Some(given))
            })
            .unzip();
        let (ordinals, mut has_compounds) = (context.ordinals.into_inner().unwrap_or_default(), false);
        dictionary.compounds_since(&mut Default::default(), |_, _| has_compounds = true);
        Ok((Claim { program, dictionary, tables, ordinals, counted, has_compounds, alarm: self.alarm }, inputs))
    }
}

pub(super) fn terms(row: &[Code], dictionary: &Dictionary) -> Vec<Term> {
    row.iter().map(|&code| dictionary.decode(code)).collect()
}
