//! A job on the dataflow engine.

use super::Job;
use crate::control::callback::Callback;
use crate::control::limits::Alarm;
use crate::control::lock;
use crate::dataflow::row::Row;
use crate::dataflow::{self, Agreement, Cluster, Update, Workers};
use crate::io::load::{Database, Loader, Share};
use crate::io::results::{Part, Results};
use crate::program::ProcedureId;
use crate::program::files::Output;
use crate::report::error::{Error, ErrorKind, Result};
use crate::store::Relation;
use crate::term::interner::{Blocks, Interner};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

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

impl<'p> Job<'p> {
    /// The procedures that the outputs need, if the dataflow can compute them all.
    pub(crate) fn admitted(&self, outputs: &[ProcedureId], loader: &Loader<'_>) -> Result<Vec<ProcedureId>> {
        if self.max_rounds.is_some() || self.profiled {
            return Err(Error::new(ErrorKind::Program, "the dataflow engine has no limit on rounds and no profile")
                .help("the fixpoint engine has both"));
        }
        let (strata, needed) = self.strata(outputs, loader)?;
        strata
            .iter()
            .try_for_each(|stratum| dataflow::check(self.program, stratum))
            .map_err(|problem| self.program.locate(problem))?;
        Ok(needed)
    }

    /// The rows of some procedures' facts and files, and the warnings about those.
    pub(crate) fn rows(&self, procedures: &[ProcedureId], loader: &Loader<'_>) -> Result<(Vec<Update>, Vec<Error>)> {
        let Database { dictionary, rows, warnings } = self.pool()?.install(|| loader.load(procedures, &[]))?;
        let of = |&id: &ProcedureId| {
            Row::loaded(&rows[id], self.program.procedures[id].arity, &dictionary).map(move |row| ((id, row), 1))
        };
        Ok((procedures.iter().flat_map(of).collect(), warnings))
    }

    pub(crate) fn workers(&self) -> usize {
        if self.threads > 0 { self.threads } else { std::thread::available_parallelism().map_or(1, usize::from) }
    }

    /// The model in which the `filled` outputs have these rows.
    pub(crate) fn model_with<R: std::borrow::Borrow<Row>>(
        &self,
        outputs: Vec<Output>,
        filled: &[ProcedureId],
        rows: impl Iterator<Item = (ProcedureId, R)>,
    ) -> Result<Results<'p>> {
        let (procedures, dictionary, pool) =
            (&self.program.procedures, Interner::new().finish(&mut [], &[]), self.pool()?);
        let mut cells = vec![Vec::new(); procedures.len()];
        for (id, row) in rows {
            cells[id].extend(row.borrow().cells().map(|cell| dictionary.encode(&dataflow::row::term(cell))));
            cells[id].extend((procedures[id].arity == 0).then_some(0));
        }
        let relation = |(id, cells): (ProcedureId, Vec<_>)| {
            let mut rows = Blocks::of_arity(procedures[id].arity);
            rows.blocks.extend((!cells.is_empty()).then_some(cells));
            filled.contains(&id).then(|| Relation::new(rows).finished())
        };
        let relations = pool.install(|| cells.into_iter().enumerate().map(relation).collect());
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
            loader
                .files(&program.procedures[id])?
                .iter()
                .try_for_each(|path| digest(path).map(|digest| digests += &digest))?;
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

    pub(crate) fn dataflow_model(&self, outputs: Vec<Output>, alarm: &Alarm) -> Result<Results<'p>> {
        let share = self
            .cluster
            .as_ref()
            .map_or(Share::WHOLE, |cluster| Share { index: cluster.process, count: cluster.addresses.len() });
        let (wanted, loader) = (procedures_of(&outputs), Loader { share, ..self.loader(alarm) });
        let needed = self.admitted(&wanted, &loader)?;
        let connect = |cluster: &Cluster| {
            cluster.connect(&self.agreement(cluster, &wanted, &needed, &loader)?, alarm).map(Arc::new)
        };
        let peers = self.cluster.as_ref().map(connect).transpose()?;
        let (facts, warnings) = self.rows(&needed, &loader)?;
        let workers = Workers::start(self.program, &wanted, self.workers(), peers)?;
        let rows = workers.commit(facts, true, alarm)?;
        workers.fault(Default::default()).map_or(Ok(()), Err)?;
        let (workers, limits) = (Mutex::new(self.cluster.as_ref().map(|_| workers)), self.limits.clone());
        let meet = move || lock(&workers).take().map_or(Ok(()), |workers| limits.watch(|alarm| workers.meet(alarm)));
        let part = self.cluster.as_ref().map(|_| Part { share, meet: Callback::new(Arc::new(meet)) });
        Ok(Results { warnings, part, ..self.model_with(outputs, &wanted, rows.into_iter().map(|(row, _)| row))? })
    }
}
