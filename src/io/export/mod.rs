//! Delivering a model's outputs: to files and databases, or printed.

mod files;
mod reading_back;

pub(crate) use reading_back::reading_back;

use super::printed::{self, Manner};
use super::results::Results;
use super::staged::Stoppable;
use super::table::{Out, Table};
use crate::program::files::{Format, Output};
use crate::report::error::{Error, ErrorKind, Result};
use std::io::{self, Write};
use std::path::PathBuf;

/// Where and how [`Model::export`](crate::Model::export) delivers the outputs.
#[derive(Clone, Debug, Default)]
pub struct Export {
    destination: Option<Destination>,
    spreadsheet: bool,
    aligned: bool,
}

#[derive(Clone, Debug)]
enum Destination {
    Folder(PathBuf),
    Printed,
    Counted,
    Csv,
}

impl Export {
    /// What the program's notation does when nothing is said.
    pub fn new() -> Export {
        Export::default()
    }

    /// Writes a file for each output in this folder, which is made if need be.
    #[must_use]
    pub fn to_folder(self, folder: impl Into<PathBuf>) -> Export {
        Export { destination: Some(Destination::Folder(folder.into())), ..self }
    }

    /// Prints the outputs, and writes no file.
    #[must_use]
    pub fn printed(self) -> Export {
        Export { destination: Some(Destination::Printed), ..self }
    }

    /// Prints the one output as CSV, and writes no file. It is an error if there are several.
    #[must_use]
    pub fn printed_as_csv(self) -> Export {
        Export { destination: Some(Destination::Csv), ..self }
    }

    /// Prints each output's name and number of rows, and writes no file.
    #[must_use]
    pub fn counted(self) -> Export {
        Export { destination: Some(Destination::Counted), ..self }
    }

    /// Writes files that a spreadsheet opens with every text as text. They do not read back exactly.
    #[must_use]
    pub fn for_spreadsheets(self, wanted: bool) -> Export {
        Export { spreadsheet: wanted, ..self }
    }

    /// Prints relations as aligned tables, for people to read.
    #[must_use]
    pub fn aligned(self, wanted: bool) -> Export {
        Export { aligned: wanted, ..self }
    }
}

fn unprinted(cause: io::Error) -> Error {
    Error::file("write", "the output", &cause)
}

impl Results<'_> {
    fn destination(&self, export: &Export) -> Destination {
        let usual = || self.program.conventions.outputs.clone().map_or(Destination::Printed, Destination::Folder);
        export.destination.clone().unwrap_or_else(usual)
    }

    /// The files that an export writes.
    pub(crate) fn targets(&self, export: &Export) -> Vec<PathBuf> {
        let Destination::Folder(folder) = self.destination(export) else { return Vec::new() };
        let outputs = self.outputs.iter().filter(|output| !output.layout.standard);
        outputs.map(|output| files::path(self, output, &folder)).collect()
    }

    /// The outputs that it has rows for, each once.
    fn delivered(&self) -> Vec<&Output> {
        let mut by_procedure = hashbrown::HashMap::<_, Vec<&Output>>::new();
        let mut delivered = Vec::new();
        for output in self.outputs.iter().filter(|output| self.relations[output.procedure].is_some()) {
            let earlier = by_procedure.entry(output.procedure).or_default();
            if !earlier.contains(&output) {
                earlier.push(output);
                delivered.push(output);
            }
        }
        delivered
    }

    fn print_csv(&self, export: &Export, out: Out<'_>) -> Result<Option<Error>> {
        let is_only = |first: &&Output| self.outputs.iter().all(|output| output.procedure == first.procedure);
        let Some(output) = self.outputs.first().filter(is_only) else {
            let names =
                Vec::from_iter(self.outputs.iter().map(|output| self.program.procedures[output.procedure].to_string()));
            let message = format!("CSV holds one relation, and the outputs are [{}]", names.join(", "));
            return Err(Error::new(ErrorKind::Program, message).help("choose one with --output"));
        };
        printed::as_csv(&Table { for_spreadsheets: export.spreadsheet, ..Table::new(self, output) }, out)
            .map_err(unprinted)
    }

    fn print(&self, export: &Export, outputs: Vec<&Output>, out: Out<'_>) -> io::Result<()> {
        if let Some(rounds) = self.stopped_after.filter(|_| !outputs.is_empty()) {
            writeln!(out, "% partial: this is the iterate after {rounds} rounds, and not the least model")?;
        }
        let destination = self.destination(export);
        let mut shown = hashbrown::HashSet::new();
        for output in outputs {
            let format = &output.layout.format;
            let manner = match destination {
                Destination::Counted => Manner::Count,
                _ if *format == Format::Size => Manner::Count,
                Destination::Printed if export.aligned => Manner::Aligned,
                Destination::Printed => Manner::InPlaceOfFile,
                _ => Manner::AsAsked,
            };
            // As in Soufflé, each of its directives prints, even for a relation that another has printed.
            let may_repeat = format.is_souffles() && !matches!(destination, Destination::Counted);
            if shown.insert(output.procedure) || may_repeat {
                printed::print(
                    &Table { for_spreadsheets: export.spreadsheet, ..Table::new(self, output) },
                    manner,
                    out,
                )?;
            }
        }
        Ok(())
    }

    /// Gives the first warning of any writer.
    fn deliver(&self, export: &Export, out: Out<'_>) -> Result<Option<Error>> {
        let (folder, (to_files, to_print)) = match self.destination(export) {
            Destination::Csv => return self.print_csv(export, out),
            Destination::Folder(folder) => {
                (folder, self.delivered().into_iter().partition(|output| !output.layout.standard))
            }
            Destination::Printed | Destination::Counted => (PathBuf::new(), (Vec::new(), self.delivered())),
        };
        let paths: Vec<PathBuf> = to_files.iter().map(|output| files::path(self, output, &folder)).collect();
        let table = |(output, path)| Table { model: self, output, path, for_spreadsheets: export.spreadsheet };
        let warning = files::write(self, to_files.into_iter().zip(paths.iter().map(PathBuf::as_path)).map(table))?;
        self.print(export, to_print, out).map_err(unprinted)?;
        Ok(warning)
    }

    pub fn export(&self, export: &Export, out: &mut (dyn Write + Send)) -> Result<Vec<Error>> {
        let _watch = self.limits.start_for_last_resort();
        let mut out = Stoppable { inner: out, cancellation: &self.limits.cancellation };
        let outcome = self.pool.install(|| {
            let warning = self.deliver(export, &mut out)?;
            out.flush().map_err(unprinted)?;
            Ok(Vec::from_iter(warning))
        });
        // A write that a cancellation has stopped fails, and is no fault of the file.
        outcome.or_else(|error| self.limits.cancellation.check().and(Err(error)))
    }
}
