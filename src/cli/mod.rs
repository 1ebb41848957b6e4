//! The command line. It uses the library as any other program would.

mod check;
mod depfile;
mod editor;
mod errors;
mod executable;
mod interrupt;
mod lint;
#[cfg(feature = "lsp")]
mod lsp;
mod memory;
mod options;
mod profile;
mod progress;
mod query;
mod repl;
mod run;
mod show;
mod souffle;
mod streamed;
mod test;
mod watch;
mod why;

use clap::{CommandFactory, Parser, Subcommand};
use emden::{Error, ErrorKind};
use std::ffi::OsString;
use std::io::{BufRead, Write};
use std::sync::{LazyLock, OnceLock};
use std::time::Instant;
use streamed::Streamed;

const EXAMPLES: &str = "\
Examples:
  emden run family.pl                     print the least model
  emden run graph.pl -F facts -D out      read facts/*.csv and write out/*.csv
  emden query graph.pl 'path(a, X)'       print the answers to a goal
  emden check graph.pl -F facts           confirm the model with a second engine
  emden why graph.pl 'path(a, c)'         prove a fact, or see why it does not hold
  emden lint graph.pl                     list all errors and warnings
  emden test graph.pl cases/*             compare the model with expected files
  emden repl graph.pl                     explore a program
  emden show graph.pl plan                see how it will be computed

Exit status: 0 done, 1 a fault in the program or its files, 2 a wrong command line,
3 `check` or `test` found a disagreement, 4 a limit ended the work or `check` could not decide.";

/// Computes the least model of a logic program
#[derive(Parser)]
#[command(name = "emden", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(Box<run::Run>),
    Query(query::Query),
    Check(check::Check),
    Why(why::Why),
    Show(show::Show),
    Repl(repl::Repl),
    Watch(watch::Watch),
    Lint(lint::Lint),
    Test(test::Test),
    #[cfg(feature = "lsp")]
    Lsp(lsp::Lsp),
    /// Print the script that completes these commands in a shell
    #[command(after_help = "Examples:
  source <(emden completions bash)
  emden completions fish > ~/.config/fish/completions/emden.fish")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// How the command was started.
pub struct Process {
    pub arguments: Vec<OsString>,
    /// The file that may have a program at its end, if that is not the one that runs.
    pub file: Option<std::path::PathBuf>,
    /// A script that starts the command, if the file that runs is an interpreter.
    pub launcher: Option<String>,
}

static PROCESS: OnceLock<Process> = OnceLock::new();

/// When the command began. `--timeout` counts from then.
static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

fn process() -> &'static Process {
    PROCESS.get().expect("the command has been started")
}

/// How a command ended, as the exit status says it.
#[derive(Clone, Copy, PartialEq)]
enum Status {
    Done = 0,
    Fault = 1,
    Usage = 2,
    Disagreement = 3,
    Limit = 4,
    /// What a shell gives a process that Ctrl-C ends.
    Interrupted = 130,
}

/// Writes a line to standard error, if anyone is there to read it.
fn tell(label: &str, message: impl std::fmt::Display) {
    progress::clear();
    let bold = console::style(label).for_stderr().bold();
    let styled = match label {
        "error" => bold.red(),
        "warning" | "partial" => bold.yellow(),
        _ => bold,
    };
    // Standard error has no buffer, and a message has many parts.
    let _ = std::io::stderr().write_all(format!("{styled}: {message}\n").as_bytes());
}

const NOT_UTF8: &str = "a line of standard input is not UTF-8";

/// The lines of standard input, without their ends. One that is not UTF-8 is `None`.
fn input_lines() -> impl Iterator<Item = Option<String>> {
    std::io::stdin().lock().split(b'\n').map_while(Result::ok).flat_map(|bytes| match String::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => {
            let text = text.strip_suffix('\r').unwrap_or(&text).trim_start_matches('\u{feff}');
            text.split('\r').map(|line| Some(line.trim_end().into())).collect()
        }
        _ => vec![None],
    })
}

fn print(text: &str) -> Status {
    progress::clear();
    after_writing(std::io::stdout().write_all(text.as_bytes()).and_then(|()| std::io::stdout().flush()))
}

/// The status after a write to standard output. A reader that has gone is no fault.
fn after_writing(outcome: std::io::Result<()>) -> Status {
    match outcome {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            tell("error", format_args!("cannot write the output: {cause}"));
            Status::Fault
        }
        _ => Status::Done,
    }
}

fn report(error: &Error) -> Status {
    if error.kind() == ErrorKind::OutputClosed {
        return Status::Done;
    }
    if let Some(status) = error.status() {
        let _ = std::io::stdout().flush();
        std::process::exit(status.into());
    }
    for error in error.all() {
        tell("error", error);
    }
    match error.kind() {
        ErrorKind::Limit => Status::Limit,
        ErrorKind::Cancelled => Status::Interrupted,
        _ => Status::Fault,
    }
}

/// The arguments, with `run` put first where they start with an option of it or a program.
fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<OsString> = process().arguments.clone();
    let implies_run = |first: &OsString| {
        let word = first.to_string_lossy();
        let is_own =
            ["help", "-h", "--help", "-V"].contains(&&*word) || Cli::command().find_subcommand(first).is_some();
        !is_own && (word.starts_with('-') || word.contains(['.', '/']) || std::path::Path::new(first).is_file())
    };
    if arguments.get(1).is_some_and(implies_run) {
        arguments.insert(1, "run".into());
    }
    if arguments.get(1).is_some_and(|command| command == "run") {
        souffle::shorten_profile(&mut arguments);
    }
    arguments
}

impl Command {
    /// Where its program comes from, if it has one whose errors it does not all find itself.
    fn source(&self) -> Option<errors::Source> {
        match self {
            Command::Run(command) => command.source(),
            Command::Query(command) => Some(command.source()),
            Command::Check(command) => Some(command.source()),
            Command::Why(command) => Some(command.source()),
            Command::Show(command) => Some(command.source()),
            _ => None,
        }
    }

    fn execute(self) -> emden::Result<Status> {
        match self {
            Command::Run(command) => command.execute(),
            Command::Query(command) => command.execute(),
            Command::Check(command) => command.execute(),
            Command::Show(command) => command.execute(),
            Command::Why(command) => command.execute(),
            Command::Repl(command) => command.execute(),
            Command::Watch(command) => command.execute(),
            Command::Lint(command) => command.execute(),
            Command::Test(command) => command.execute(),
            #[cfg(feature = "lsp")]
            Command::Lsp(_) => lsp::Lsp::execute(),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "emden", &mut script);
                Ok(print(&String::from_utf8_lossy(&script)))
            }
        }
    }
}

/// Carries out the command line.
fn execute() -> emden::Result<Status> {
    let command = Cli::parse_from(arguments()).command;
    let source = command.source();
    command.execute().or_else(|first| {
        let all = source.and_then(|source| source.all_errors(&first)).ok_or(first)?;
        all.iter().for_each(|error| tell("error", error));
        Ok(Status::Fault)
    })
}

/// Runs the command, and gives its exit status.
pub fn main(process: Process) -> u8 {
    LazyLock::force(&STARTED);
    PROCESS.get_or_init(|| process);
    interrupt::survive_size_limit();
    let outcome = executable::payload().map_or_else(execute, executable::execute);
    let status = outcome.unwrap_or_else(|error| report(&error));
    interrupt::end_by_signal();
    status as u8
}
