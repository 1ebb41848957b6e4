//! Writing outputs to their paths, so that a failure leaves the earlier files as they were.

use crate::io::formats::{self, Writer};
use crate::io::paths::{self, file_stem};
use crate::io::results::Results;
use crate::io::staged::{Staged, Stoppable};
use crate::io::table::{Out, Table};
use crate::io::target::Target;
use crate::program::files::{Compression, Output};
use crate::report::error::{Error, Result};
use rayon::prelude::*;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

/// `name.csv`, or `name.arity.csv` if another output has the same name.
fn usual_name(model: &Results<'_>, output: &Output) -> String {
    let procedures = &model.program.procedures;
    let procedure = &procedures[output.procedure];
    let is_namesake =
        |other: &Output| other.procedure != output.procedure && procedures[other.procedure].name == procedure.name;
    let arity = if model.outputs.iter().any(is_namesake) { format!(".{}", procedure.arity) } else { String::new() };
    format!("{}{arity}.{}", file_stem(&procedure.name), output.layout.format.usual_ending().unwrap_or("csv"))
}

/// The file that an output goes to. Neither a part nor a partial result ever takes the place of a whole one.
pub(super) fn path(model: &Results<'_>, output: &Output, folder: &Path) -> PathBuf {
    let path = paths::named(&output.layout, folder).unwrap_or_else(|| folder.join(usual_name(model, output)));
    let mark = match (&model.part, model.stopped_after) {
        (Some(part), _) => format!("part-{}-of-{}", part.share.index, part.share.count),
        (None, Some(_)) => "partial".into(),
        (None, None) => return path,
    };
    if !matches!(Target::of(&path), Target::File(_)) {
        return path;
    }
    // The mark must not hide the ending that says the format: `a.json.gz` becomes `a.partial.json.gz`.
    let ending =
        |path: &Path| path.extension().map(|ending| format!(".{}", ending.to_string_lossy())).unwrap_or_default();
    let unpacked = path.with_extension("");
    if output.layout.compression_of(&path).is_some() && !output.layout.format.is_souffles() {
        return unpacked.with_extension(format!("{mark}{}{}", ending(&unpacked), ending(&path)));
    }
    path.with_extension(format!("{mark}{}", ending(&path)))
}

/// Has `write` write bytes that are compressed on their way out.
fn compressed<T>(
    compression: Option<Compression>,
    out: Out<'_>,
    write: impl FnOnce(Out<'_>) -> io::Result<T>,
) -> io::Result<T> {
    match compression {
        None => write(out),
        Some(Compression::Gzip) => {
            let mut packer = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
            let outcome = write(&mut packer)?;
            packer.try_finish().map(|()| outcome)
        }
        #[cfg(feature = "zstd")]
        Some(Compression::Zstd) => {
            let mut packer = zstd::Encoder::new(out, zstd::DEFAULT_COMPRESSION_LEVEL)?;
            packer.include_checksum(true)?;
            let outcome = write(&mut packer)?;
            packer.finish().map(|_| outcome)
        }
        #[cfg(not(feature = "zstd"))]
        Some(Compression::Zstd) => Err(io::Error::other("this build has no zstd: install it with `--features zstd`")),
    }
}

fn failed(table: &Table<'_>, cause: &io::Error) -> Error {
    Error::file("write", table.path.display(), cause)
}

/// The outputs that go to one place. Only a stream, a workbook or a database may have several.
struct Delivery<'a> {
    target: Target,
    /// That of the first.
    writer: Writer,
    tables: Vec<Table<'a>>,
}

impl Delivery<'_> {
    fn failed(&self, cause: &io::Error) -> Error {
        failed(&self.tables[0], cause)
    }

    fn can_take(&self, table: &Table<'_>, writer: &Writer) -> bool {
        let format = |table: &Table<'_>| table.output.layout.format_of(table.path);
        match (&self.writer, writer) {
            (Writer::Bytes(_), Writer::Bytes(_)) => !matches!(self.target, Target::File(_)),
            _ => format(&self.tables[0]) == format(table),
        }
    }

    /// Writes the bytes to an open file or stream, and gives the first warning.
    fn fill(&self, handle: &File) -> io::Result<Option<Error>> {
        let mut out = Stoppable { inner: handle, cancellation: &self.tables[0].model.limits.cancellation };
        if let Writer::Book(write) = self.writer {
            return write(&self.tables, &mut out).map(|()| None);
        }
        let mut first_warning = None;
        for table in &self.tables {
            if let Writer::Bytes(write) = formats::writer(table)? {
                let warning =
                    compressed(table.output.layout.compression_of(table.path), &mut out, |out| write(table, out))?;
                first_warning = first_warning.or(warning);
            }
        }
        Ok(first_warning)
    }

    /// Writes the file that is to take the place of the one at `path`.
    fn stage(&self, path: &Path) -> Result<(Staged, Option<Error>)> {
        Staged::write(path, |handle| self.fill(handle)).map_err(|cause| self.failed(&cause))
    }

    /// Writes to a stream. It is opened once for all its outputs, since the reader of a pipe takes a close for the end.
    fn stream(&self) -> Result<Option<Error>> {
        match self.target.open().and_then(|handle| self.fill(&handle)) {
            // A reader that has gone wants no more, but the other outputs are still wanted.
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(None),
            outcome => outcome.map_err(|cause| self.failed(&cause)),
        }
    }

    fn rows(&self) -> usize {
        self.tables.iter().map(Table::len).sum()
    }
}

/// The deliveries, in the order of the first output of each.
fn by_target<'a>(tables: impl Iterator<Item = Table<'a>>) -> Result<Vec<Delivery<'a>>> {
    let mut deliveries: Vec<Delivery<'a>> = Vec::new();
    let mut numbers = hashbrown::HashMap::new();
    for table in tables {
        let writer = formats::writer(&table).map_err(|cause| failed(&table, &cause))?;
        let target = Target::of(table.path);
        let number = *numbers.entry(target.clone()).or_insert(deliveries.len());
        match deliveries.get_mut(number) {
            None => deliveries.push(Delivery { target, writer, tables: vec![table] }),
            Some(delivery) if delivery.can_take(&table, &writer) => delivery.tables.push(table),
            Some(_) => {
                let message = format!("another output goes to {} too", table.path.display());
                return Err(table.model.program.locate(table.output.span.invalid(message)));
            }
        }
    }
    Ok(deliveries)
}

/// Stages some files. A file takes one writer at a time, so several are written at once, the largest first.
fn stage_all(files: &[(&Delivery<'_>, &Path)]) -> Result<Vec<(Staged, Option<Error>)>> {
    let mut order: Vec<usize> = (0..files.len()).collect();
    order.sort_by_key(|&at| std::cmp::Reverse(files[at].0.rows()));
    let stage = |at: usize| {
        let (delivery, path) = files[at];
        (at, delivery.stage(path))
    };
    let mut outcomes: Vec<_> = order.into_iter().par_bridge().map(stage).collect();
    outcomes.sort_unstable_by_key(|(at, _)| *at);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}

/// Writes some outputs of a model, and gives the first warning. What cannot be taken back comes as late as it can:
/// files are written beside their places, then streams and databases as they stand, and then the files are renamed.
pub(super) fn write<'a>(model: &Results<'_>, tables: impl Iterator<Item = Table<'a>>) -> Result<Option<Error>> {
    let deliveries = by_target(tables)?;
    let (mut files, mut streams, mut databases) = (Vec::new(), Vec::new(), Vec::new());
    for delivery in &deliveries {
        match (&delivery.writer, &delivery.target) {
            (Writer::Database(write), _) => databases.push((delivery, write)),
            (_, Target::File(path)) => files.push((delivery, path.as_path())),
            _ => streams.push(delivery),
        }
    }
    let (staged, mut warnings): (Vec<Staged>, Vec<Option<Error>>) = stage_all(&files)?.into_iter().unzip();
    for delivery in streams {
        warnings.push(delivery.stream()?);
    }
    model.limits.cancellation.check()?;
    if let Some(part) = &model.part {
        (part.meet)()?;
    }
    for (delivery, write) in databases {
        write(&delivery.tables).map_err(|cause| delivery.failed(&cause))?;
    }
    crate::control::unfinished::undisturbed(|| staged.into_iter().try_for_each(Staged::commit))?;
    Ok(warnings.into_iter().flatten().next())
}
