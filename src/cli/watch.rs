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
    use super::super::{NOT_UTF8, after_writing, input_lines, interrupt, progress, report, tell};
    use super::{Status, Watch};
    use emden::{Cancellation, Evaluation, Export, Live};
    use std::io::{IsTerminal, Write};
    use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
    use std::time::{Duration, Instant};

    /// How often the files are looked at.
    const INTERVAL: Duration = Duration::from_millis(100);

    /// How soon a write that failed is tried again.
    const RETRY: Duration = Duration::from_secs(2);

    /// The lines of a batch, unless one is not UTF-8.
    type Batch = Option<String>;

    /// The batches on standard input. On a terminal, each line is one.
    fn batches() -> Receiver<Batch> {
        let (sender, batches) = sync_channel(1);
        std::thread::spawn(move || {
            let is_by_line = std::io::stdin().is_terminal();
            let mut lines = Vec::new();
            for line in input_lines().chain([Some(String::new())]) {
                let is_blank = line.as_deref() == Some("");
                if !is_blank {
                    lines.push(line.map(|line| line + "\n"));
                }
                if (is_by_line || is_blank) && !lines.is_empty() {
                    let Ok(()) = sender.send(lines.drain(..).collect()) else { return };
                }
            }
        });
        batches
    }

    /// What has come of waiting for a moment.
    enum News {
        /// Changes that are ready to be committed.
        Staged,
        Nothing,
        EndOfInput,
    }

    struct Following<'a> {
        options: &'a Watch,
        live: Live<'a>,
        batches: Receiver<Batch>,
        /// When the input files were last looked at.
        looked: Instant,
        /// When writing the outputs last failed, if they are still out of date.
        write_failed: Option<Instant>,
        status: Status,
    }

    impl Following<'_> {
        fn look_at_files(&mut self) -> emden::Result<News> {
            let has_changed = self.live.refresh();
            self.looked = Instant::now();
            Ok(if has_changed? { News::Staged } else { News::Nothing })
        }

        fn stage(&mut self, batch: Batch) -> emden::Result<News> {
            let Some(lines) = batch else {
                tell("error", format_args!("{NOT_UTF8}, so its batch is dropped"));
                self.status = Status::Fault;
                return Ok(News::Nothing);
            };
            self.live.edit(&lines)?;
            Ok(News::Staged)
        }

        fn wait(&mut self) -> emden::Result<News> {
            if self.looked.elapsed() >= INTERVAL {
                return self.look_at_files();
            }
            match self.batches.recv_timeout(INTERVAL) {
                Ok(batch) => self.stage(batch),
                Err(RecvTimeoutError::Timeout) => self.look_at_files(),
                Err(RecvTimeoutError::Disconnected) if self.options.exit_on_eof => Ok(News::EndOfInput),
                Err(RecvTimeoutError::Disconnected) => {
                    std::thread::sleep(INTERVAL);
                    Ok(News::Nothing)
                }
            }
        }

        /// Waits for a moment, and commits what it has brought.
        fn advance(&mut self) -> emden::Result<News> {
            let news = self.wait()?;
            if let News::Staged = news {
                self.live.commit()?;
                self.options.reading.warn(self.live.warnings());
                self.write_failed = None;
                if let Err(error) = self.options.write(&mut self.live) {
                    self.status = report(&error);
                    self.write_failed = Some(Instant::now());
                }
            }
            Ok(news)
        }

        fn retry_writing(&mut self) {
            if self.write_failed.is_none_or(|since| since.elapsed() <= RETRY) {
                return;
            }
            self.write_failed = None;
            match self.options.write(&mut self.live) {
                Ok(()) => tell("watching", "the outputs are up to date"),
                Err(_) => self.write_failed = Some(Instant::now()),
            }
        }

        fn follow(mut self, stop: &Cancellation) -> Status {
            while !stop.is_cancelled() {
                match self.advance() {
                    Ok(News::Staged) => {
                        if let failure @ Err(_) = Watch::print(&self.live) {
                            return after_writing(failure);
                        }
                    }
                    Ok(News::Nothing) => self.retry_writing(),
                    Ok(News::EndOfInput) => return self.status,
                    Err(_) if stop.is_cancelled() => {}
                    Err(error) => {
                        self.status = report(&error);
                        tell("watching", "the outputs are as they were");
                    }
                }
            }
            Status::Interrupted
        }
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
            self.reading.warn(&live.export(&export, &mut std::io::stderr())?);
            Ok(())
        }

        /// Prints the last commit's changes, with a blank line after them.
        fn print(live: &Live<'_>) -> std::io::Result<()> {
            let mut out = std::io::BufWriter::new(std::io::stdout());
            live.changes().iter().try_for_each(|change| writeln!(out, "{change}"))?;
            writeln!(out).and_then(|()| out.flush())
        }

        pub(in super::super) fn execute(self) -> emden::Result<Status> {
            let program = self.reading.read(&self.program, &self.evaluating)?;
            let stop = Cancellation::new();
            let evaluation = self.evaluating.each(&program).cancelled_by(&stop);
            let mut live = self.output.iter().fold(evaluation, Evaluation::output).live()?;
            interrupt::cancels(&stop);
            self.reading.warn(live.warnings());
            self.write(&mut live)?;
            let printed = if self.folder().is_none() { Watch::print(&live) } else { Ok(()) };
            tell("watching", "the outputs are up to date");
            if printed.is_err() {
                return Ok(after_writing(printed));
            }
            let looked = Instant::now();
            let following = Following {
                options: &self,
                live,
                batches: batches(),
                looked,
                write_failed: None,
                status: Status::Done,
            };
            Ok(following.follow(&stop))
        }
    }
}
