//! The top-down engine: Gallego Arias and Lipton's machine for logic programs in tabular allegories.
//!
//! It is the witness to the bottom-up engines. It shares terms, scalar functions and the program with them, and no
//! planner, rewriting, index or join.
//!
//! A query goes through these steps:
//!
//! 1. [`strategy`] says of each procedure whether it is searched as in Prolog, tabled, or computed [`whole`] beforehand.
//! 2. When a procedure is first called it becomes one of the [`units`]. A tabled one has its goals put in an [`order`]
//!    that suits the call, and [`straighten`] makes each body a straight line of calls.
//! 3. [`translate`] makes each clause a composition of relations, which are spans of [`arrow`]s.
//! 4. The [`machine`] compiles and runs that. For a trace, [`rewrite`] runs the paper's rules on it instead.
//!
//! [`step`] stands apart. It makes single steps against stored rows, for `check`.

mod arrow;
#[cfg(test)]
mod laws;
mod machine;
mod monotone;
mod order;
mod rewrite;
pub(crate) mod step;
mod straighten;
mod strategy;
mod translate;
mod units;
mod whole;

pub use strategy::Strategy;

use crate::control::limits::Alarm;
use crate::control::room::Doubling;
use crate::io::load::{Database, Loader};
use crate::program::strata::CallGraph;
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, Result};
use crate::term::Term;
use crate::term::operators::Operators;
use machine::Machine;
use rewrite::Rewriting;
use std::io::Write;
use std::ops::ControlFlow;
use strategy::Treatments;
use translate::Translation;
use units::{Definition, FactRun, Straight, Treatment, UnitId, Units};

/// The machine, with a program loaded.
pub(crate) struct Solver<'a> {
    machine: Machine<'a>,
    /// The recursions that are to be computed whole and have not been yet. The next one is last.
    uncomputed: Vec<Vec<ProcedureId>>,
    warnings: Vec<Error>,
}

/// A copy of the loader's program in which each undefined procedure has its file as an input, if there is one. A file
/// thus comes before the library's procedure of the same name.
fn with_found_files(loader: &Loader<'_>) -> Program {
    let mut program = loader.program.clone();
    for procedure in program.procedures.iter_mut().filter(|procedure| !procedure.is_defined()) {
        procedure.inputs = loader.inputs(procedure).unwrap_or_default();
    }
    program
}

/// Refuses a tabled procedure that negates or aggregates what depends on it.
fn check_stratified(program: &Program, reachable: &CallGraph, treatments: &Treatments) -> Result<()> {
    let tabled: Vec<ProcedureId> = reachable.needed().filter(|&id| treatments.each[id].is_tabled()).collect();
    CallGraph::new(program, &tabled).check_stratified_by_keys(program).map_err(|problem| program.locate(problem))
}

impl<'a> Solver<'a> {
    /// Loads what the `roots` of the loader's program need. `write/1` writes to `output`.
    pub fn new(
        loader: &Loader<'a>,
        roots: &[ProcedureId],
        strategy: Strategy,
        output: &'a mut dyn Write,
    ) -> Result<Solver<'a>> {
        let program = with_found_files(loader);
        let everything: Vec<ProcedureId> = (0..program.procedures.len()).collect();
        let graph = CallGraph::new(&program, &everything);
        let treatments = Treatments::new(&program, &graph, roots, strategy);

        // An impure program can build any goal at run time.
        let reachable = CallGraph::new(&program, if treatments.is_pure { roots } else { &everything });
        let asks_for_least_model = treatments.is_pure && strategy != Strategy::DepthFirst;
        if asks_for_least_model {
            check_stratified(&program, &reachable, &treatments)?;
        }
        // Loading an unknown procedure is an error. Prolog minds one only when it is called.
        let is_loaded = |&id: &ProcedureId| asks_for_least_model || program.procedures[id].is_defined();
        let loaded: Vec<ProcedureId> = reachable.needed().filter(is_loaded).collect();
        let database = Loader { facts: false, ..*loader }.load(&loaded, &[])?;

        let callers_first = reachable.components.iter().rev();
        let uncomputed = callers_first.filter(|members| treatments.is_whole[members[0]]).cloned().collect();
        let machine = Machine::new(Units::new(program, treatments.each, graph), loader.alarm, output);
        let mut solver = Solver { machine, uncomputed, warnings: Vec::new() };
        for id in loaded {
            solver.store_written_facts(loader.program, id)?;
            solver.store_input(&database, id)?;
        }
        solver.warnings = database.warnings;
        Ok(solver)
    }

    /// Makes a table of each long run of facts among a procedure's clauses.
    fn store_written_facts(&mut self, program: &Program, id: ProcedureId) -> Result<()> {
        let procedure = &program.procedures[id];
        for run in units::long_runs(&procedure.clauses) {
            let table = self.machine.new_facts(procedure.arity);
            self.machine.set_facts(table, procedure.clauses[run.clone()].iter().map(|fact| &fact.parameters))?;
            self.machine.units.fact_runs.insert((id, run.start), FactRun { table, end: run.end });
        }
        Ok(())
    }

    /// Makes a table of the different rows in a procedure's files, if it has any.
    fn store_input(&mut self, database: &Database, id: ProcedureId) -> Result<()> {
        let procedure = &self.machine.units.program.procedures[id];
        if procedure.inputs.is_empty() {
            return Ok(());
        }
        let arity = procedure.arity;
        let mut seen = hashbrown::HashSet::new();
        let mut different = Vec::new();
        for row in database.rows[id].rows() {
            self.machine.alarm.check()?;
            self.machine.alarm.make_room(seen.growth())?;
            if seen.insert(row) {
                different.push(&row[..arity]);
            }
        }
        drop(seen);
        let decoded = different.iter().map(|row| Vec::from_iter(row.iter().map(|&it| database.dictionary.decode(it))));
        let table = self.machine.new_facts(arity);
        self.machine.set_facts(table, decoded)?;
        self.machine.units.input_tables.insert(id, table);
        Ok(())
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
    pub fn surroundings(&mut self) -> (&Operators, &mut dyn Write) {
        (&self.machine.units.program.operators, self.machine.output)
    }

    /// A recursion stays on the list until it is finished, so one that ran out of steps is begun again.
    fn compute_whole(&mut self) -> Result<()> {
        while let Some(members) = self.uncomputed.last() {
            whole::compute(&mut self.machine, members)?;
            self.uncomputed.pop();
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

    /// Answers a call by the transition rules. `show` gets each state as text, and `deliver` each answer, until it breaks.
    pub fn rewrite(
        &mut self,
        procedure: ProcedureId,
        arguments: &[Term],
        mut show: impl FnMut(&str) -> Result<()>,
        mut deliver: impl FnMut(&mut Self, Vec<Term>) -> ControlFlow<()>,
    ) -> Result<()> {
        self.compute_whole()?;
        let mut state = Rewriting::new(self.machine.units.of(None, procedure), arguments);
        while !state.is_finished() {
            self.machine.alarm.check()?;
            show(&state.describe(&self.machine.units))?;
            let Some(answer) = state.step(&mut self.machine)? else { continue };
            if deliver(self, answer).is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// The texts that `show` makes of each unit that has clauses, joined.
fn each_unit(
    program: &Program,
    mut show: impl FnMut(&mut Machine<'_>, UnitId, &[Straight]) -> Result<String>,
) -> Result<String> {
    let treatments = vec![Treatment::Search; program.procedures.len()];
    let mut units = Units::new(program.clone(), treatments, CallGraph::new(program, &[]));
    for procedure in 0..program.procedures.len() {
        units.of(None, procedure);
    }
    let alarm = Alarm::default();
    let mut output = std::io::sink();
    let mut machine = Machine::new(units, &alarm, &mut output);
    let mut text = String::new();
    // Working out one unit may add others.
    let mut unit = 0;
    while unit < machine.units.len() {
        if let Definition::Clauses(clauses) = machine.definition(unit)?
            && !clauses.is_empty()
        {
            text += &show(&mut machine, unit, &clauses)?;
        }
        unit += 1;
    }
    Ok(text)
}

/// Each procedure as a union of compositions of tabular relations.
pub(crate) fn to_allegory(program: &Program) -> Result<String> {
    each_unit(program, |machine, unit, clauses| {
        let units::Unit { name, arity, .. } = &machine.units[unit];
        let members: Vec<String> = clauses.iter().map(|it| Translation::new(it).describe(&machine.units)).collect();
        Ok(format!("{name} : {arity} → {arity}\n  = {}\n", members.join("\n  ∪ ")))
    })
}

/// Each procedure as the instructions of the compiled machine.
pub(crate) fn to_code(program: &Program) -> Result<String> {
    each_unit(program, |machine, unit, _| {
        let listing = machine.listing(unit)?;
        Ok(format!("{}\n{listing}", machine.units[unit]))
    })
}
