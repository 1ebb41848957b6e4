//! What is decided from the rules alone, before any runs: which calls are unfolded, which relations are equal, which
//! part of a recursion is asked for, which columns are stored as one value, and which column of each relation forms its sets.

mod avoid;
mod columns;
mod demand;
mod equals;
mod groups;
mod renaming;
mod restrict;
mod reversal;
mod shared;
mod signature;
mod unfold;

pub(super) use avoid::avoidable;
pub(crate) use demand::push_constants;
pub(crate) use equals::share_equals;
pub(super) use shared::Follower;
pub(crate) use unfold::unfold;
pub(super) use unfold::unfolded;

use crate::program::strata::Stratum;
use crate::program::{ProcedureId, Program};
use crate::store::{Layout, Relation, Stored};
use crate::term::Term;
use crate::term::interner::Blocks;
use rayon::prelude::*;
use std::sync::Arc;

/// Whether no relation can have a row with variables. The rewritings are only sound then.
fn are_ground(program: &Program, strata: &[Stratum<'_>]) -> bool {
    strata.iter().all(|stratum| stratum.is_ground(program))
}

/// By procedure, whether it is one of some `procedures`.
fn marked(program: &Program, procedures: &[ProcedureId]) -> Vec<bool> {
    let mut marks = vec![false; program.procedures.len()];
    for &procedure in procedures {
        marks[procedure] = true;
    }
    marks
}

/// How the relations of one evaluation are stored, by procedure.
pub(crate) struct Schema {
    /// `None` where the columns are stored as they are.
    pub layouts: Vec<Option<Arc<Layout>>>,
    /// The stored column that forms the sets.
    pub columns: Vec<usize>,
}

impl Schema {
    /// `grouped` says whether columns may be grouped, which the table algebra knows nothing of.
    pub fn new(program: &Program, strata: &[Stratum<'_>], grouped: bool) -> Schema {
        let layouts = if grouped && are_ground(program, strata) {
            groups::layouts(program, strata)
        } else {
            vec![None; program.procedures.len()]
        };
        let mut schema = Schema { layouts, columns: Vec::new() };
        schema.columns = schema.set_columns(program, strata);
        schema
    }

    /// The loaded rows of each procedure, as it stores them.
    pub fn relations(&self, rows: Vec<Blocks>) -> Vec<Relation> {
        let relation = |(rows, layout): (Blocks, &Option<Arc<Layout>>)| {
            let mut relation = Relation::new(if let Some(layout) = layout { layout.packed(rows) } else { rows });
            relation.layout.clone_from(layout);
            relation
        };
        /// Most relations of a large program have no rows to load.
        const RELATIONS_PER_TASK: usize = 64;
        rows.into_par_iter().zip(&self.layouts).with_min_len(RELATIONS_PER_TASK).map(relation).collect()
    }

    /// The arguments of a call or a head, with one term for each stored column.
    fn stored(&self, procedure: ProcedureId, arguments: &[Term]) -> Vec<Term> {
        let term = |stored: &Stored| match stored {
            Stored::Plain(at) => arguments[*at].clone(),
            Stored::Group(_, columns) => Term::compound("", columns.iter().map(|&at| arguments[at].clone())),
        };
        match &self.layouts[procedure] {
            Some(layout) => layout.stored.iter().map(term).collect(),
            None => arguments.to_vec(),
        }
    }
}
