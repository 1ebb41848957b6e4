//! `emden watch`.

use super::Status;
use super::options::{Evaluating, Reading};
use clap::Args;
use std::path::PathBuf;

/// Keep the outputs up to date as the facts change, and print each change
#[derive(Args)]
#[command(
    after_help = r"Standard input takes batches of lines, each `+fact.` or `-fact.`, with a blank line after each batch.

Examples:
  emden watch graph.pl -F facts -D out
  printf '+edge(c, d).\n-edge(a, b).\n' | emden watch graph.pl --exit-on-eof"
)]
pub struct Watch {
    /// The program's file
    program: PathBuf,
    /// Keep a file for each output in this folder; without it, the first model is printed as changes too
    #[arg(short = 'D', long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
    /// Output this relation in place of the program's outputs; may be repeated
    #[arg(long, value_name = "NAME")]
    output: Vec<String>,
    /// Write files that a spreadsheet opens with every text as text
    #[arg(long)]
    spreadsheet: bool,
    /// Stop at the end of standard input, with status 1 if a change was refused
    #[arg(long)]
    exit_on_eof: bool,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

#[cfg(not(feature = "dataflow"))]
impl Watch {
    /// The library says how to get the engine.
    pub(super) fn execute(self) -> emden::Result<Status> {
        emden::Program::new().evaluation().engine(emden::Engine::Dataflow).model().map(|_| Status::Fault)
    }
}

#[cfg(feature = "dataflow")]
mod following {
    use super::super::{NOT_UTF8, input_lines, interrupt, progress, report, tell};
    use super::{Status, Watch};
    use emden::{Cancellation, Evaluation, Export, Live};
    use std::io::{IsTerminal, Write};
    use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
    use std::time::{Duration, Instant};

    /// How often the files are looked at.
    const INTERVAL: Duration = Duration::from_millis(100);

    /// How soon a write that failed is tried again.
    const RETRY: Duration = Duration::from_secs(2);

    /// The batches on standard input. On a terminal, each line is one. One that is not UTF-8 is `None`.
    fn batches() -> Receiver<Option<String>> {
        let (sender, batches) = sync_channel(1);
        std::thread::spawn(move || {
            let (mut batch, by_line) = (Vec::new(), std::io::stdin().is_terminal());
            for line in input_lines().chain([Some(String::new())]) {
                let is_blank = line.as_deref() == Some("");
                batch.extend((!is_blank).then(|| line.map(|line| line + "\n")));
                if (by_line || is_blank) && !batch.is_empty() && sender.send(batch.drain(..).collect()).is_err() {
                    return;
                }
            }
        });
        batches
    }

    impl Watch {
        fn folder(&self) -> Option<&std::path::PathBuf> {
            self.output_dir.as_ref().filter(|folder| folder.as_os_str() != "-")
        }

        /// Brings the files up to date.
        fn write(&self, live: &mut Live<'_>) -> emden::Result<()> {
            progress::clear();
            let Some(folder) = self.folder() else { return Ok(()) };
            let export = Export::new().to_folder(folder).for_spreadsheets(self.spreadsheet);
            live.export(&export, &mut std::io::stderr()).map(|warnings| self.reading.warn(&warnings))
        }

        /// Prints the last commit's changes, with a blank line after them.
        fn print(live: &Live<'_>) -> std::io::Result<()> {
            let mut out = std::io::BufWriter::new(std::io::stdout());
            live.changes().iter().try_for_each(|change| writeln!(out, "{change}"))?;
            writeln!(out).and_then(|()| out.flush())
        }

        pub(in super::super) fn execute(self) -> emden::Result<Status> {
            let (program, stop, mut status) = (self.reading.read(&self.program)?, Cancellation::new(), Status::Done);
            let mut live =
                self.output.iter().fold(self.evaluating.of(&program).cancelled_by(&stop), Evaluation::output).live()?;
            interrupt::cancels(&stop);
            self.reading.warn(live.warnings());
            self.write(&mut live)?;
            let (mut printed, mut failed) =
                (if self.folder().is_none() { Watch::print(&live) } else { Ok(()) }, None::<Instant>);
            tell("watching", "the outputs are up to date");
            let (batches, mut looked) = (batches(), Instant::now());
            while printed.is_ok() && !stop.is_cancelled() {
                let staged = match (looked.elapsed() < INTERVAL).then(|| batches.recv_timeout(INTERVAL)) {
                    Some(Ok(Some(batch))) => live.edit(&batch).map(|_| true),
                    Some(Ok(None)) => {
                        tell("error", format_args!("{NOT_UTF8}, so its batch is dropped"));
                        status = Status::Fault;
                        Ok(false)
                    }
                    Some(Err(RecvTimeoutError::Disconnected)) if self.exit_on_eof => return Ok(status),
                    Some(Err(RecvTimeoutError::Disconnected)) => (std::thread::sleep(INTERVAL), Ok(false)).1,
                    Some(Err(RecvTimeoutError::Timeout)) | None => (live.refresh(), looked = Instant::now()).0,
                };
                match staged.and_then(|staged| staged.then(|| live.commit()).transpose()) {
                    Ok(Some(())) => {
                        self.reading.warn(live.warnings());
                        failed = self.write(&mut live).err().map(|error| (status = report(&error), Instant::now()).1);
                        printed = Watch::print(&live);
                    }
                    Ok(None) if failed.is_some_and(|since| since.elapsed() > RETRY) => {
                        failed = self
                            .write(&mut live)
                            .map(|()| tell("watching", "the outputs are up to date"))
                            .err()
                            .map(|_| Instant::now());
                    }
                    Err(error) if !stop.is_cancelled() => {
                        status = report(&error);
                        tell("watching", "the outputs are as they were");
                    }
                    _ => {}
                }
            }
            Ok(if stop.is_cancelled() { Status::Interrupted } else { super::super::after_writing(printed) })
        }
    }
}
