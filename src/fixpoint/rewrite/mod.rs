//! What is decided from the rules alone, before any runs: which calls are unfolded, which relations are equal, which columns are stored as one
//! value, and which column of each relation forms its sets.

mod columns;
mod equals;
mod groups;
mod shared;
mod signature;
mod unfold;

pub(crate) use equals::share_equals;
pub(super) use shared::Follower;
pub(crate) use unfold::unfold;
pub(super) use unfold::{avoidable, unfolded};

use crate::program::strata::Stratum;
use crate::program::{ProcedureId, Program};
use crate::store::{Layout, Relation, Stored};
use crate::term::Term;
use crate::term::interner::Blocks;
use rayon::prelude::*;
use std::sync::Arc;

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
        let layouts = match grouped && strata.iter().all(|stratum| stratum.is_ground(program)) {
            true => groups::layouts(program, strata),
            false => vec![None; program.procedures.len()],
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
        rows.into_par_iter().zip(&self.layouts).with_min_len(64).map(relation).collect()
    }

    /// The arguments of a call or a head, with one term for each stored column.
    fn stored(&self, procedure: ProcedureId, arguments: &[Term]) -> Vec<Term> {
        let term = |stored: &Stored| match stored {
            Stored::Plain(at) => arguments[*at].clone(),
            Stored::Group(_, columns) => Term::compound("", columns.iter().map(|&at| arguments[at].clone())),
        };
        self.layouts[procedure]
            .as_ref()
            .map_or_else(|| arguments.to_vec(), |layout| layout.stored.iter().map(term).collect())
    }
}
