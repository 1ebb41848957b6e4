//! The result of a bottom-up evaluation.

use crate::callback::Callback;
use crate::error::{Error, ErrorKind, Result};
use crate::evaluation::Evaluation;
use crate::fixpoint::store::Relation;
use crate::io::load::Share;
use crate::limits::Cancellation;
use crate::listing::Listing;
use crate::profile::Profile;
use crate::program::files::Output;
use crate::program::{ProcedureId, Program};
use crate::term::Term;
use crate::term::convert::FromRow;
use crate::term::dictionary::Dictionary;
use std::fmt;

/// The outputs of a program's least model.
pub struct Model<'p> {
    pub(crate) program: &'p Program,
    pub(crate) outputs: Vec<Output>,
    pub(crate) dictionary: Dictionary,
    /// By procedure. Those of the outputs are there, and arranged.
    pub(crate) relations: Vec<Option<Relation>>,
    /// The number of rounds, if that limit ended the work.
    pub(crate) stopped_after: Option<usize>,
    pub(crate) warnings: Vec<Error>,
    pub(crate) pool: rayon::ThreadPool,
    pub(crate) profile: Option<Profile>,
    /// It stops an export too.
    pub(crate) cancellation: Cancellation,
    pub(crate) part: Option<Part>,
}

/// What a model has of a whole that several processes hold.
pub(crate) struct Part {
    pub share: Share,
    /// Waits until all of them are ready to deliver their parts.
    pub meet: Callback<dyn Fn() -> Result<()> + Send + Sync>,
}

/// One relation of a [`Model`].
#[derive(Clone, Copy)]
pub struct Rows<'m> {
    pub(crate) model: &'m Model<'m>,
    pub(crate) procedure: ProcedureId,
}

impl<'p> Model<'p> {
    pub(crate) fn new(
        evaluation: &Evaluation<'p>,
        outputs: Vec<Output>,
        dictionary: Dictionary,
        relations: Vec<Option<Relation>>,
        pool: rayon::ThreadPool,
    ) -> Model<'p> {
        let (program, cancellation) = (evaluation.program, evaluation.limits.cancellation.clone());
        let (stopped_after, warnings, profile, part) = Default::default();
        Model { program, outputs, dictionary, relations, stopped_after, warnings, pool, profile, cancellation, part }
    }

    /// Whether [`Evaluation::max_rounds`](crate::Evaluation::max_rounds) stopped the work, so that rows may be missing.
    pub fn is_partial(&self) -> bool {
        self.stopped_after.is_some()
    }

    /// What was doubtful in the input files.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// What the rules and relations cost, if the evaluation was [profiled](crate::Evaluation::profiled).
    pub fn profile(&self) -> Option<&Profile> {
        self.profile.as_ref()
    }

    /// The outputs, in the order in which the program names them.
    pub fn relations(&self) -> impl Iterator<Item = Rows<'_>> {
        let mut seen = hashbrown::HashSet::new();
        let procedures =
            self.outputs.iter().map(|output| output.procedure).filter(move |&procedure| seen.insert(procedure));
        procedures.map(|procedure| Rows { model: self, procedure })
    }

    /// The output called `name`, or `name/arity`.
    pub fn relation(&self, name: &str) -> Option<Rows<'_>> {
        self.relations().find(|rows| self.program.procedures[rows.procedure].is_called(name))
    }

    /// The rows of the output called `name`, or `name/arity`, as Rust values in the standard order of terms.
    pub fn rows<T: FromRow>(&self, name: &str) -> Result<Vec<T>> {
        let missing = || {
            let outputs: Vec<&str> = self.relations().map(|rows| rows.name()).collect();
            let error = Error::new(ErrorKind::Program, format!("{name} is not an output of this model"));
            error.help(format!("its outputs are [{}], and `Evaluation::output` chooses others", outputs.join(", ")))
        };
        self.relation(name).ok_or_else(missing)?.typed().collect()
    }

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

impl fmt::Debug for Model<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.relations()).finish()
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}: {} rows", self.name(), self.arity(), self.len())
    }
}
