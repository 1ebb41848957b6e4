//! The top-down engine: Gallego Arias and Lipton's machine for logic programs in tabular allegories.
//!
//! It is the witness to the bottom-up engines. It shares terms, scalar functions and the program with
//! them, and no planner, rewriting, index or join.

mod arrow;
#[cfg(test)]
mod laws;
mod machine;
mod monotone;
mod order;
mod rewrite;
pub(crate) mod step;
mod strategy;
mod translate;
mod units;
mod whole;

pub use strategy::Strategy;

use crate::io::load::Loader;
use crate::program::strata::CallGraph;
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, Result};
use crate::term::Term;
use machine::Machine;
use rewrite::Rewriting;
use std::io::Write;
use units::{Definition, Treatment, Units};

/// The machine, with a program loaded.
pub(crate) struct Solver<'a> {
    machine: Machine<'a>,
    alarm: &'a crate::control::limits::Alarm,
    /// The recursions that are computed whole, and have not been yet, the last first.
    whole: Vec<Vec<ProcedureId>>,
    warnings: Vec<Error>,
}

impl<'a> Solver<'a> {
    /// Loads what the `roots` of the loader's program need. `write/1` writes to `output`.
    pub fn new(
        loader: &Loader<'a>,
        roots: &[ProcedureId],
        strategy: Strategy,
        output: &'a mut dyn Write,
    ) -> Result<Solver<'a>> {
        let mut program = loader.program.clone();
        // A file comes before the library's procedure of the same name.
        program
            .procedures
            .iter_mut()
            .filter(|procedure| !procedure.is_defined())
            .for_each(|p| p.inputs = loader.inputs(p).unwrap_or_default());
        let everything: Vec<ProcedureId> = (0..program.procedures.len()).collect();
        let all = CallGraph::new(&program, &everything);
        let strategy::Treatments { each: treatments, pure, whole, as_written } =
            strategy::treatments(&program, &all, roots, strategy);
        // An impure program can build any goal at run time, and Prolog minds an unknown one only when it is called.
        let graph = CallGraph::new(&program, if pure { roots } else { &everything });
        if pure && strategy != Strategy::DepthFirst {
            let tabled: Vec<ProcedureId> = graph.needed().filter(|&id| treatments[id] != Treatment::Search).collect();
            CallGraph::new(&program, &tabled)
                .check_stratified_by_keys(&program)
                .map_err(|problem| program.locate(problem))?;
        }
        let wanted =
            |&id: &ProcedureId| (pure && strategy != Strategy::DepthFirst) || program.procedures[id].is_defined();
        let needed: Vec<ProcedureId> = graph.needed().filter(wanted).collect();
        let database = Loader { facts: false, ..*loader }.load(&needed, &[])?;

        let whole = graph.components.iter().rev().filter(|members| whole[members[0]]).cloned().collect();
        let mut machine = Machine::new(Units::new(program, treatments, all), loader.alarm, output);
        machine.units.as_written = as_written;
        for id in needed {
            let source = &loader.program.procedures[id];
            for run in units::long_runs(&source.clauses) {
                let table = machine
                    .add_facts(source.arity, source.clauses[run.clone()].iter().map(|clause| &clause.parameters));
                machine.units.fact_runs.insert((id, run.start), table);
            }
            if !machine.units.program.procedures[id].inputs.is_empty() {
                let mut seen = hashbrown::HashSet::new();
                let rows = database.rows[id].rows().filter(|row| seen.insert(*row));
                let table = machine.add_facts(
                    source.arity,
                    rows.map(|row| {
                        row[..source.arity].iter().map(|&code| database.dictionary.decode(code)).collect::<Vec<_>>()
                    }),
                );
                machine.units.input_tables.insert(id, table);
            }
        }
        Ok(Solver { machine, alarm: loader.alarm, whole, warnings: database.warnings })
    }

    /// Lets the work from now on take this many steps, after which it ends with a limit's error.
    pub fn allow(&mut self, steps: u64) {
        self.machine.budget = steps;
    }

    /// What was doubtful in the inputs, and in the clauses that have run.
    pub fn warnings(mut self) -> Vec<Error> {
        self.warnings.append(&mut self.machine.units.warnings);
        self.warnings
    }

    pub fn forget_tables(&mut self) {
        self.machine.forget_tables();
    }

    /// The operators as `op/3` has left them, and where `write/1` writes.
    pub fn surroundings(&mut self) -> (&crate::term::operators::Operators, &mut dyn Write) {
        (&self.machine.units.program.operators, self.machine.output)
    }

    fn compute_whole(&mut self) -> Result<()> {
        while let Some(members) = self.whole.last() {
            whole::compute(&mut self.machine, members)?;
            self.whole.pop();
        }
        Ok(())
    }

    /// Starts a call. [`Solver::next`] gives the instances of `arguments` that solve it.
    pub fn start(&mut self, procedure: ProcedureId, arguments: &[Term]) -> Result<()> {
        self.compute_whole()?;
        let unit = self.machine.units.of(None, procedure);
        self.machine.start(unit, arguments);
        Ok(())
    }

    pub fn next(&mut self) -> Result<Option<Vec<Term>>> {
        self.machine.next()
    }

    /// Answers a call by the transition rules. `show` gets each state, and `answer` each answer, until it says to stop.
    pub fn rewrite(
        &mut self,
        procedure: ProcedureId,
        arguments: &[Term],
        mut show: impl FnMut(&dyn Fn() -> String) -> Result<()>,
        mut answer: impl FnMut(&mut Self, Vec<Term>) -> Result<bool>,
    ) -> Result<()> {
        self.compute_whole()?;
        let mut state = Rewriting::new(self.machine.units.of(None, procedure), arguments);
        while !state.is_finished() {
            self.alarm.check()?;
            show(&|| state.describe(&self.machine.units))?;
            if !state.step(&mut self.machine)?.map_or(Ok(true), |row| answer(self, row))? {
                break;
            }
        }
        Ok(())
    }
}

/// Gives `show` each unit that has clauses, with the machine that holds it.
fn each_unit(
    program: &Program,
    mut show: impl FnMut(&mut Machine<'_>, usize, &[units::Straight]) -> Result<String>,
) -> Result<String> {
    let (alarm, mut output, mut text) = (Default::default(), std::io::sink(), String::new());
    let units =
        Units::new(program.clone(), vec![Treatment::Search; program.procedures.len()], CallGraph::new(program, &[]));
    let mut machine = Machine::new(units, &alarm, &mut output);
    (0..program.procedures.len()).for_each(|id| _ = machine.units.of(None, id));
    for unit in 0.. {
        if unit == machine.units.units.len() {
            break;
        }
        match machine.units.definition(unit).map_err(|problem| program.locate(problem))? {
            Definition::Clauses(clauses) if !clauses.is_empty() => text += &show(&mut machine, unit, &clauses)?,
            _ => {}
        }
    }
    Ok(text)
}

/// Each procedure as a union of compositions of tabular relations.
pub(crate) fn to_allegory(program: &Program) -> Result<String> {
    each_unit(program, |machine, unit, clauses| {
        let (units, unit) = (&machine.units, &machine.units.units[unit]);
        let members: Vec<String> =
            clauses.iter().map(|clause| translate::Translation::new(clause).describe(units)).collect();
        Ok(format!("{} : {1} → {1}\n  = {2}\n", unit.name, unit.arity, members.join("\n  ∪ ")))
    })
}

/// Each procedure as the instructions of the compiled machine.
pub(crate) fn to_code(program: &Program) -> Result<String> {
    each_unit(program, |machine, unit, _| {
        let heading = format!("{}/{}\n", machine.units.units[unit].name, machine.units.units[unit].arity);
        Ok(heading + &machine.listing(unit)?)
    })
}
