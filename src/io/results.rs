//! The result of a bottom-up evaluation.

use super::source::Share;
use crate::control::callback::Callback;
use crate::control::limits::Limits;
use crate::program::files::Output;
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, Result};
use crate::store::{Listing, Relation};
use crate::term::Term;
use crate::term::convert::FromRow;
use crate::term::dictionary::Dictionary;
use std::fmt;

/// The outputs of a program's least model, as they are stored.
pub(crate) struct Results<'p> {
    pub(crate) program: &'p Program,
    pub(crate) outputs: Vec<Output>,
    pub(crate) dictionary: Dictionary,
    /// By procedure. Those of the outputs are there, and arranged.
    pub(crate) relations: Vec<Option<Relation>>,
    /// The number of rounds, if that limit ended the work.
    pub(crate) stopped_after: Option<usize>,
    pub(crate) warnings: Vec<Error>,
    pub(crate) pool: Workers,
    /// Their cancellation stops an export too, and so does their last resort.
    pub(crate) limits: Limits,
    pub(crate) part: Option<Part>,
}

/// The threads that list and write a model's rows.
pub(crate) struct Workers {
    /// There until this is dropped.
    pool: Option<rayon::ThreadPool>,
    /// The process that has them. A forked child has the pool, and none of its threads.
    process: u32,
}

impl From<rayon::ThreadPool> for Workers {
    fn from(pool: rayon::ThreadPool) -> Workers {
        Workers { pool: Some(pool), process: std::process::id() }
    }
}

impl Workers {
    /// Does some work on them or, in a forked child, on new ones.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) if self.process == std::process::id() => pool.install(work),
            Some(pool) if rayon::current_thread_index().is_none() => {
                match crate::control::pool::pool(pool.current_num_threads()) {
                    Ok(own) => own.install(work),
                    Err(_) => work(),
                }
            }
            _ => work(),
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // Telling the threads to end takes locks, which one of them may have held at the fork.
        if self.process != std::process::id() {
            std::mem::forget(self.pool.take());
        }
    }
}

/// What a model has of a whole that several processes hold.
pub(crate) struct Part {
    pub share: Share,
    /// Waits until all of them are ready to deliver their parts.
    pub meet: Callback<dyn Fn() -> Result<()> + Send + Sync>,
}

/// One relation of a [`Model`](crate::Model).
#[derive(Clone, Copy)]
pub struct Rows<'m> {
    pub(crate) model: &'m Results<'m>,
    pub(crate) procedure: ProcedureId,
}

impl<'p> Results<'p> {
    pub(crate) fn stored(&self, procedure: ProcedureId) -> &Relation {
        self.relations[procedure].as_ref().expect("every output is kept")
    }

    pub(crate) fn listing(&self, procedure: ProcedureId) -> Listing<'_> {
        self.pool.install(|| Listing::new(self.stored(procedure), &self.dictionary))
    }
}

impl<'m> Rows<'m> {
    /// The procedure's name.
    pub fn name(&self) -> &'m str {
        &self.model.program.procedures[self.procedure].name
    }

    /// The number of columns.
    pub fn arity(&self) -> usize {
        self.model.program.procedures[self.procedure].arity
    }

    /// The number of rows. One with variables counts once.
    pub fn len(&self) -> usize {
        self.model.stored(self.procedure).len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The rows as Rust values, such as `(String, i64)`. One that does not fit is an error.
    pub fn typed<T: FromRow>(&self) -> impl Iterator<Item = Result<T>> + use<'m, T> {
        self.iter().map(T::from_row)
    }

    /// The rows, in the standard order of terms.
    pub fn iter(&self) -> impl Iterator<Item = Vec<Term>> + use<'m> {
        let arity = self.arity();
        self.model.listing(self.procedure).into_rows().map(move |mut row| {
            row.truncate(arity);
            row
        })
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}: {} rows", self.name(), self.arity(), self.len())
    }
}
