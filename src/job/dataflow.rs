//! A job on the dataflow engine.

use super::Job;
use crate::control::callback::Callback;
use crate::control::limits::Alarm;
use crate::control::lock;
use crate::dataflow::codes::{Codebook, small};
use crate::dataflow::{self, Agreement, Cluster, Directory, Peers, Workers};
use crate::fixpoint::Schema;
use crate::io::load::{Database, Loader, Share};
use crate::io::results::{Part, Results};
use crate::program::files::Output;
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::store::Relation;
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary, FIRST_ENTRY};
use crate::term::interner::{Blocks, Interner};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

/// How many cells are recoded with one request. Another process may have to answer it.
const RECODED_AT_ONCE: usize = 1 << 16;

pub(crate) fn procedures_of(outputs: &[Output]) -> Vec<ProcedureId> {
    outputs.iter().map(|output| output.procedure).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The length and the checksum of a file.
fn digest(path: &std::path::Path) -> Result<String> {
    let read = || {
        let mut reader = flate2::CrcReader::new(std::fs::File::open(path)?);
        std::io::copy(&mut reader, &mut std::io::sink()).map(|length| format!("{length} {}\n", reader.crc().sum()))
    };
    read().map_err(|cause| Error::file("read", path.display(), &cause))
}

/// Replaces the codes in some rows by what `translate` makes of them. It is given each different code from `first` on
/// once, in order of first occurrence, and some at a time.
pub(crate) fn recode(
    rows: &mut [Blocks],
    program: &Program,
    first: Code,
    mut translate: impl FnMut(&[Code]) -> Vec<Code>,
) {
    let mut known = hashbrown::HashMap::<Code, Code>::new();
    let relations = rows.iter_mut().zip(&program.procedures).filter(|(_, procedure)| procedure.arity > 0);
    for cells in relations.flat_map(|(rows, _)| &mut rows.blocks).flat_map(|block| block.chunks_mut(RECODED_AT_ONCE)) {
        let mut new = Vec::new();
        for &code in cells.iter().filter(|&&code| code >= first) {
            // Its entry is only a place holder, until `translate` has answered.
            if known.try_insert(code, 0).is_ok() {
                new.push(code);
            }
        }
        known.extend(new.iter().copied().zip(translate(&new)));
        for code in cells.iter_mut().filter(|code| **code >= first) {
            *code = known[code];
        }
    }
}

pub(crate) fn empty_dictionary() -> Dictionary {
    Interner::new().finish(&mut [], &[])
}

/// What the outputs need.
pub(crate) struct Admitted {
    pub needed: Vec<ProcedureId>,
    /// If a rule uses `ord`, the constants of the rules.
    pub numbered: Option<Vec<Term>>,
    /// The columns whose values get the first codes, so that `ord` gives what it does on the other engines.
    leading: Vec<(ProcedureId, usize)>,
}

impl<'p> Job<'p> {
    /// Fails unless the dataflow can compute all that the outputs need.
    pub(crate) fn admitted(&self, outputs: &[ProcedureId], loader: &Loader<'_>) -> Result<Admitted> {
        if self.max_rounds.is_some() || self.profiled {
            return Err(Error::new(ErrorKind::Program, "the dataflow engine has no limit on rounds and no profile")
                .help("the fixpoint engine has both"));
        }
        let (mut strata, needed) = self.strata(outputs, loader)?;
        for stratum in &strata {
            dataflow::check(self.program, stratum).map_err(|problem| self.program.locate(problem))?;
        }
        let numbered = dataflow::numbered_constants(self.program, &strata);
        let mut leading = Vec::new();
        if numbered.is_some() && self.cluster.is_none() {
            crate::fixpoint::unfold(self.program, &mut strata, outputs, false);
            leading = Schema::new(self.program, &strata, true).leading_columns(&strata);
        }
        Ok(Admitted { needed, numbered, leading })
    }

    /// The codes of a single process, the facts in those, and the warnings about the files.
    pub(crate) fn coded(
        &self,
        admitted: &Admitted,
        loader: &Loader<'_>,
    ) -> Result<(Codebook, Vec<Blocks>, Vec<Error>)> {
        let Database { dictionary, rows, warnings } =
            self.pool()?.install(|| loader.load(&admitted.needed, &admitted.leading))?;
        let book = Codebook::whole(dictionary);
        for constant in admitted.numbered.iter().flatten() {
            book.number(book.code(constant));
        }
        Ok((book, rows, warnings))
    }

    pub(crate) fn start_workers(
        &self,
        outputs: &[ProcedureId],
        book: Arc<Codebook>,
        peers: Option<Arc<Peers>>,
    ) -> Result<Workers> {
        Workers::start(self.program, outputs, book, self.workers(), self.limits.memory, peers)
    }

    fn workers(&self) -> usize {
        if self.threads > 0 { self.threads } else { std::thread::available_parallelism().map_or(1, usize::from) }
    }

    /// The model in which the `filled` outputs have these rows.
    pub(crate) fn model_with(
        &self,
        outputs: Vec<Output>,
        filled: &[ProcedureId],
        (dictionary, rows): (Dictionary, Vec<Blocks>),
    ) -> Result<Results<'p>> {
        let relation = |(id, rows): (ProcedureId, Blocks)| filled.contains(&id).then(|| Relation::new(rows));
        let pool = self.pool()?;
        let relations = pool.install(|| rows.into_iter().enumerate().map(relation).collect());
        Ok(self.results(outputs, dictionary, relations, pool))
    }

    fn agreement(
        &self,
        cluster: &Cluster,
        outputs: &[ProcedureId],
        needed: &[ProcedureId],
        loader: &Loader<'_>,
    ) -> Result<Agreement> {
        let (program, mut digests) = (self.program, String::new());
        for &id in needed {
            for path in loader.files(&program.procedures[id])? {
                digests += &digest(&path)?;
            }
        }
        Ok(vec![
            ("is another version of emden", env!("CARGO_PKG_VERSION").into()),
            ("was given another number of addresses", cluster.addresses.len().to_string()),
            ("was given a different program", program.sources.texts().collect::<String>() + &program.to_procedural()),
            ("was given other outputs", format!("{outputs:?}")),
            ("has another number of threads (-j)", self.workers().to_string()),
            ("has different input files", digests),
        ])
    }

    /// Gives the loaded rows and the rules' constants the codes that all processes share.
    fn enter_values(
        &self,
        workers: &Workers,
        directory: &Directory,
        (loaded, mut rows): (Dictionary, Vec<Blocks>),
        numbered: Option<Vec<Term>>,
        share: Share,
        alarm: &Alarm,
    ) -> Result<Vec<Blocks>> {
        // The codes are the numbers of `ord`. They are the same in each run if the processes enter their values in turn.
        let (own_turn, turns) = if numbered.is_some() { (share.index, share.count) } else { (0, 1) };
        for _ in 0..own_turn {
            workers.meet(alarm)?;
        }
        workers.asking(alarm, || {
            directory.codes(&Vec::from_iter(numbered.into_iter().flatten().filter(|term| small(term).is_none())));
            let terms = |codes: &[Code]| Vec::from_iter(codes.iter().map(|&code| loaded.decode(code)));
            recode(&mut rows, self.program, FIRST_ENTRY, |codes| directory.codes(&terms(codes)));
        })?;
        drop(loaded);
        for _ in own_turn..turns {
            workers.meet(alarm)?;
        }
        workers.asking(alarm, || directory.seal())?;
        workers.meet(alarm)?;
        Ok(rows)
    }

    /// This process's part of the model.
    fn part(&self, cluster: &Cluster, outputs: Vec<Output>, alarm: &Alarm) -> Result<Results<'p>> {
        let share = Share { index: cluster.process, count: cluster.addresses.len() };
        let (wanted, loader) = (procedures_of(&outputs), Loader { share, ..self.loader(alarm) });
        let Admitted { needed, numbered, .. } = self.admitted(&wanted, &loader)?;
        let peers = Arc::new(cluster.connect(&self.agreement(cluster, &wanted, &needed, &loader)?, alarm)?);
        let directory = Arc::new(Directory::new(peers.clone()));
        let Database { dictionary, rows, warnings } = self.pool()?.install(|| loader.load(&needed, &[]))?;
        let workers = self.start_workers(&wanted, Arc::new(Codebook::Spread(directory.clone())), Some(peers))?;
        let facts = self.enter_values(&workers, &directory, (dictionary, rows), numbered, share, alarm)?;
        let mut rows = workers.compute(facts, alarm)?;

        // The part gets a dictionary of its own. No process may leave while another still asks it for terms.
        let dictionary = empty_dictionary();
        let own_codes = |codes: &[Code]| directory.terms(codes).iter().map(|term| dictionary.encode(term)).collect();
        workers.asking(alarm, || recode(&mut rows, self.program, FIRST_ENTRY, own_codes))?;
        workers.meet(alarm)?;
        let model = self.model_with(outputs, &wanted, (dictionary, rows))?;

        // They meet once more, when all have written their parts.
        let (workers, limits) = (Mutex::new(Some(workers)), self.limits.clone());
        let meet = move || lock(&workers).take().map_or(Ok(()), |workers| limits.watch(|alarm| workers.meet(alarm)));
        Ok(Results { warnings, part: Some(Part { share, meet: Callback::new(Arc::new(meet)) }), ..model })
    }

    pub(crate) fn dataflow_model(&self, outputs: Vec<Output>, alarm: &Alarm) -> Result<Results<'p>> {
        if let Some(cluster) = &self.cluster {
            return self.part(cluster, outputs, alarm);
        }
        let (wanted, loader) = (procedures_of(&outputs), self.loader(alarm));
        let (book, facts, warnings) = self.coded(&self.admitted(&wanted, &loader)?, &loader)?;
        let book = Arc::new(book);
        let rows = self.start_workers(&wanted, book.clone(), None)?.compute(facts, alarm)?;
        let Some(Codebook::Whole(dictionary, _)) = Arc::into_inner(book) else {
            unreachable!("the workers have ended")
        };
        Ok(Results { warnings, ..self.model_with(outputs, &wanted, (*dictionary, rows))? })
    }
}
