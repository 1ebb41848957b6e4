//! `emden repl`.

use super::editor::Editor;
use super::options::{Evaluating, Reading};
use super::{Status, print, progress, tell};
use clap::Args;
use console::Key;
use emden::{Cancellation, ErrorKind, Evaluation, Export, Program};
use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

/// One of the session's own commands, as its help describes it.
struct Command {
    word: &'static str,
    argument: &'static str,
    effect: &'static str,
}

impl Command {
    const fn new(word: &'static str, argument: &'static str, effect: &'static str) -> Command {
        Command { word, argument, effect }
    }

    fn usage(&self) -> String {
        format!("{} {}", self.word, self.argument).trim().into()
    }
}

const GOAL: Command = Command::new("GOAL", "", "answer a query, such as path(a, X)");
const COMMANDS: [Command; 9] = [
    Command::new(":add", "CLAUSE", "add a fact, a rule or a directive"),
    Command::new(":why", "FACT", "prove a fact, or show where its rules fail"),
    Command::new(":run", "[NAME]", "print the outputs, or one relation"),
    Command::new(":list", "", "name the procedures, and print what was added"),
    Command::new(":load", "FILE", "start again with another program"),
    Command::new(":reload", "", "read the program's file again, and keep what was added"),
    Command::new(":forget", "", "drop what was added"),
    Command::new(":help", "", "print this"),
    Command::new(":quit", "", "leave, as Ctrl-D does"),
];

/// The lines that end a session.
const FAREWELLS: [&str; 5] = [":quit", ":q", "halt", "quit", "exit"];

/// Ask queries, add clauses and get explanations, one line at a time
#[derive(Args)]
#[command(after_help = "Examples:
  emden repl graph.pl -F facts
  echo 'path(a, X).' | emden repl graph.pl")]
pub struct Repl {
    /// The program's file
    program: Option<PathBuf>,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

struct Session {
    options: Repl,
    program: Program,
    added: Vec<String>,
    /// The switch of the line under way, which Ctrl-C throws.
    switch: Arc<Mutex<Cancellation>>,
    interactive: bool,
}

fn help() -> String {
    let line = |command: &Command| format!("{:16}{}\n", command.usage(), command.effect);
    let keys =
        "after an answer, ; or space gives the next, a gives all, and any other key stops\nCtrl-C stops a query\n";
    line(&GOAL) + &COMMANDS.iter().map(line).collect::<String>() + keys
}

/// How a query goes on after an answer.
#[derive(Clone, Copy, PartialEq)]
enum Pace {
    /// It waits for a key.
    Asking,
    All,
    Stopped,
}

impl Pace {
    fn of_key() -> Pace {
        match console::Term::stdout().read_key_raw() {
            Ok(Key::Char(';' | ' ' | 'n') | Key::Tab) => Pace::Asking,
            Ok(Key::Char('a')) => Pace::All,
            _ => Pace::Stopped,
        }
    }
}

/// Whether a line is a rule or a directive, which needs no `:add`.
fn is_addition(line: &str) -> bool {
    let first_word = line.split_whitespace().next().unwrap_or_default();
    line.starts_with('.')
        || line.starts_with(":-")
        || first_word.ends_with(":-")
        || line.contains(" :-")
        || line.contains("):-")
}

/// What to say of a line that starts with `word` and is no command as it stands.
fn misuse(word: &str) -> String {
    match COMMANDS.iter().find(|command| command.word == word) {
        Some(command) => format!("write `{}`", command.usage()),
        None => format!("there is no command {word}; try :help"),
    }
}

impl Session {
    fn evaluation(&self) -> Evaluation<'_> {
        let switch = Cancellation::new();
        self.switch.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&switch);
        self.options.evaluating.each(&self.program).cancelled_by(&switch)
    }

    /// Reads a program and adds clauses to it. After an error, the session is as it was.
    fn load(&mut self, file: Option<PathBuf>, added: Vec<String>) -> emden::Result<()> {
        let mut program = match &file {
            Some(file) => self.options.reading.read(file, &self.options.evaluating)?,
            None => Program::new(),
        };
        for text in &added {
            program.add_clauses(text)?;
        }
        self.options.program = file;
        self.program = program;
        self.added = added;
        Ok(())
    }

    fn add(&mut self, text: &str) -> emden::Result<()> {
        // Soufflé's directives have no full stop.
        let text = if text.starts_with('.') { text.into() } else { format!("{}.", text.trim_end_matches('.')) };
        let known = self.program.warnings().len();
        self.options.reading.warn(&self.program.add_clauses(&text)?.warnings()[known..]);
        self.added.push(text);
        Ok(())
    }

    fn query(&self, goal: &str) -> emden::Result<()> {
        let query = self.evaluation().query(goal)?;
        progress::clear();
        let mut pace = match (query.variables().next(), self.interactive) {
            // A goal without variables has one answer.
            (None, _) => Pace::Stopped,
            (Some(_), true) => Pace::Asking,
            (Some(_), false) => Pace::All,
        };
        let mut ending = "false\n";
        let warnings = query.for_each(&mut std::io::stdout(), |answer, out| {
            let written = write!(out, "{answer}").and_then(|()| out.flush());
            if pace == Pace::Asking {
                pace = Pace::of_key();
            }
            ending = if pace == Pace::Asking { "no more\n" } else { "" };
            let written = written.and_then(|()| writeln!(out, "{}", if pace == Pace::Asking { " ;" } else { "" }));
            if pace == Pace::Stopped || written.is_err() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        print(ending);
        self.options.reading.warn(&warnings);
        Ok(())
    }

    fn run(&self, name: &str) -> emden::Result<()> {
        let model = name.split_whitespace().fold(self.evaluation(), Evaluation::output).model()?;
        progress::clear();
        self.options.reading.warn(model.warnings());
        model.export(&Export::new().printed().aligned(self.interactive), &mut std::io::stdout()).map(drop)
    }

    fn list(&self) -> String {
        let procedures: Vec<String> =
            self.program.procedures().map(|(name, arity)| format!("{name}/{arity}")).collect();
        [procedures.join(" ")].iter().chain(&self.added).map(|line| format!("{line}\n")).collect()
    }

    /// The words that a tab completes.
    fn words(&self) -> Vec<String> {
        let names = self.program.procedures().map(|(name, _)| name);
        names.chain(COMMANDS.iter().map(|command| command.word)).map(String::from).collect()
    }

    fn obey(&mut self, line: &str) -> emden::Result<Status> {
        let (word, rest) = line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim()));
        match (word.trim_end_matches('.'), rest) {
            ("", "") => {}
            _ if line.starts_with('%') => {}
            (":add", text) if !text.is_empty() => self.add(text)?,
            (":why" | "why", fact) if !fact.is_empty() => return Ok(print(&self.evaluation().why(fact)?.to_string())),
            (":run", name) => self.run(name)?,
            (":list", "") => return Ok(print(&self.list())),
            (":load", file) if !file.is_empty() => self.load(Some(file.into()), Vec::new())?,
            (":reload", "") => self.load(self.options.program.clone(), self.added.clone())?,
            (":forget", "") => self.load(self.options.program.clone(), Vec::new())?,
            (":help" | "help", "") => return Ok(print(&help())),
            _ if is_addition(line) => self.add(line)?,
            _ if line.starts_with(':') => {
                tell("error", misuse(word));
                return Ok(Status::Fault);
            }
            _ => self.query(line)?,
        }
        Ok(Status::Done)
    }

    /// Obeys lines until they end, and gives the status of the last that failed. A line that is `None` is not UTF-8.
    fn obey_all(&mut self, mut next_line: impl FnMut(&Session) -> Option<Option<String>>) -> Status {
        let mut status = Status::Done;
        while let Some(line) = next_line(self) {
            let Some(line) = line else {
                tell("error", super::NOT_UTF8);
                status = Status::Fault;
                continue;
            };
            if FAREWELLS.contains(&line.trim().trim_end_matches('.')) {
                break;
            }
            match self.obey(line.trim()) {
                Ok(Status::Done) => {}
                Ok(other) => status = other,
                Err(error) if error.kind() == ErrorKind::OutputClosed => break,
                Err(error) => status = super::report(&error),
            }
        }
        status
    }
}

impl Repl {
    pub(super) fn execute(self) -> emden::Result<Status> {
        let is_terminal = std::io::stdin().is_terminal() && std::io::stdout().is_terminal();
        let editor = if is_terminal { Editor::new().ok() } else { None };
        let file = self.program.clone();
        let mut session = Session {
            options: self,
            program: Program::new(),
            added: Vec::new(),
            switch: Arc::default(),
            interactive: editor.is_some(),
        };
        session.load(file, Vec::new())?;
        let Some(mut editor) = editor else {
            let mut lines = super::input_lines();
            return Ok(session.obey_all(|_| lines.next()));
        };
        let switch = session.switch.clone();
        // Without the handler, Ctrl-C ends the session.
        let _ = ctrlc::set_handler(move || switch.lock().unwrap_or_else(PoisonError::into_inner).cancel());
        print("Type a goal, or :help.\n");
        session.obey_all(|session| editor.line(session.words()).map(Some));
        Ok(Status::Done)
    }
}
