//! From a program to what the rounds start with: rewritten strata, their layout and the loaded rows.

use super::{Engine, Job};
use crate::fixpoint::{self, Schema};
use crate::io::load::{Database, Loader};
use crate::program::strata::{CallGraph, Stratum, compact_strata};
use crate::program::{ProcedureId, Program};
use crate::report::error::Result;
use crate::term::interner::Blocks;
use std::borrow::Cow;

pub(crate) struct Prepared<'p> {
    /// The job's program, and after its own procedures any that the rewritten rules need.
    pub program: Cow<'p, Program>,
    pub strata: Vec<Stratum<'p>>,
    pub schema: Schema,
    /// It has rows for the job's own procedures only.
    pub database: Database,
}

/// The loaded rows, with none for each procedure that has been added to a program.
pub(super) fn for_all_procedures(mut rows: Vec<Blocks>, program: &Program) -> Vec<Blocks> {
    let added = &program.procedures[rows.len()..];
    rows.extend(added.iter().map(|procedure| Blocks::of_arity(procedure.arity)));
    rows
}

impl<'p> Job<'p> {
    /// All that the rounds need to compute the `wanted` procedures. The table algebra takes the rules as they are
    /// written, and so does a run whose rounds are counted.
    pub fn prepare(&self, wanted: &[ProcedureId], loader: &Loader<'_>) -> Result<Prepared<'p>> {
        let is_fast = self.engine != Engine::Tables;
        let mut program = Cow::Borrowed(self.program);
        let (strata, needed) = if is_fast && self.max_rounds.is_none() {
            let graph = CallGraph::new(self.program, wanted);
            let mut strata = compact_strata(self.program, &graph).map_err(|problem| self.program.locate(problem))?;
            self.check_bottom_up(&graph, loader)?;
            fixpoint::unfold(self.program, &mut strata, wanted, false);
            loader.alarm.check()?;
            fixpoint::share_equals(self.program, &mut strata, wanted);
            for procedure in fixpoint::push_constants(self.program, &mut strata, wanted)? {
                program.to_mut().procedures.push(procedure);
            }
            (strata, graph.needed().collect())
        } else {
            self.strata(wanted, loader)?
        };
        loader.alarm.check()?;
        let schema = Schema::new(&program, &strata, is_fast);
        let mut leading = schema.leading_columns(&strata);
        leading.retain(|&(procedure, _)| procedure < self.program.procedures.len());
        let database = loader.load(&needed, &leading)?;
        Ok(Prepared { program, strata, schema, database })
    }
}
