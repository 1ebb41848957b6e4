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

const COMMANDS: [(&str, &str, &str); 9] = [
    (":add", "CLAUSE", "add a fact, a rule or a directive"),
    (":why", "FACT", "prove a fact, or show where its rules fail"),
    (":run", "[NAME]", "print the outputs, or one relation"),
    (":list", "", "name the procedures, and print what was added"),
    (":load", "FILE", "start again with another program"),
    (":reload", "", "read the program's file again, and keep what was added"),
    (":forget", "", "drop what was added"),
    (":help", "", "print this"),
    (":quit", "", "leave, as Ctrl-D does"),
];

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
    let line = |(name, argument, effect): (&str, &str, &str)| format!("{:16}{effect}\n", format!("{name} {argument}"));
    let keys =
        "after an answer, ; or space gives the next, a gives all, and any other key stops\nCtrl-C stops a query\n";
    line(("GOAL", "", "answer a query, such as path(a, X)")) + &COMMANDS.map(line).concat() + keys
}

impl Session {
    fn evaluation(&self) -> Evaluation<'_> {
        let switch = Cancellation::new();
        self.switch.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&switch);
        self.options.evaluating.of(&self.program).cancelled_by(&switch)
    }

    /// Reads a program and adds clauses to it. After an error, the session is as it was.
    fn load(&mut self, file: Option<PathBuf>, added: Vec<String>) -> emden::Result<()> {
        let mut program = file.as_ref().map_or_else(|| Ok(Program::new()), |file| self.options.reading.read(file))?;
        added.iter().try_for_each(|text| program.add_clauses(text).map(drop))?;
        (self.options.program, self.program, self.added) = (file, program, added);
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
        let (is_closed, mut asks, mut ending) = (query.variables().next().is_none(), self.interactive, "false\n");
        let warnings = query.for_each(&mut std::io::stdout(), |answer, out| {
            let written = write!(out, "{answer}").and_then(|()| out.flush());
            let key = (asks && !is_closed).then(|| console::Term::stdout().read_key_raw().unwrap_or(Key::Escape));
            let more = !is_closed && matches!(key, None | Some(Key::Char(';' | ' ' | 'n' | 'a') | Key::Tab));
            asks &= key != Some(Key::Char('a'));
            ending = if more && asks { "no more\n" } else { "" };
            let written = written.and_then(|()| writeln!(out, "{}", if more && asks { " ;" } else { "" }));
            if more && written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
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

    fn obey(&mut self, line: &str) -> emden::Result<Status> {
        let (word, rest) = line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim()));
        match (word.trim_end_matches('.'), rest) {
            ("", "") => {}
            _ if line.starts_with('%') => {}
            (":add", text) if !text.is_empty() => self.add(text)?,
            (":why" | "why", fact) if !fact.is_empty() => _ = print(&self.evaluation().why(fact)?.to_string()),
            (":run", name) => self.run(name)?,
            (":list", "") => _ = print(&self.list()),
            (":load", file) if !file.is_empty() => self.load(Some(file.into()), Vec::new())?,
            (":reload", "") => self.load(self.options.program.clone(), self.added.clone())?,
            (":forget", "") => self.load(self.options.program.clone(), Vec::new())?,
            (":help" | "help", "") => _ = print(&help()),
            _ if line.starts_with('.') => self.add(line)?,
            _ if line.starts_with(":-") || word.ends_with(":-") || line.contains(" :-") || line.contains("):-") => {
                self.add(line)?
            }
            _ if line.starts_with(':') => {
                let known = COMMANDS.iter().find(|command| command.0 == word);
                tell(
                    "error",
                    known.map_or(format!("there is no command {word}; try :help"), |command| {
                        format!("write `{}`", [command.0, command.1].join(" ").trim())
                    }),
                );
                return Ok(Status::Fault);
            }
            _ => self.query(line)?,
        }
        Ok(Status::Done)
    }
}

impl Repl {
    pub(super) fn execute(self) -> emden::Result<Status> {
        let is_terminal = std::io::stdin().is_terminal() && std::io::stdout().is_terminal();
        let (mut editor, file) = (is_terminal.then(Editor::new).and_then(Result::ok), self.program.clone());
        let (program, added, switch) = Default::default();
        let mut session = Session { options: self, program, added, switch, interactive: editor.is_some() };
        session.load(file, Vec::new())?;
        if session.interactive {
            let switch = session.switch.clone();
            let _ = ctrlc::set_handler(move || switch.lock().unwrap_or_else(PoisonError::into_inner).cancel());
            print("Type a goal, or :help.\n");
        }
        let (mut status, mut piped) = (Status::Done, editor.is_none().then(super::input_lines).into_iter().flatten());
        loop {
            let names =
                || session.program.procedures().map(|procedure| procedure.0).chain(COMMANDS.map(|command| command.0));
            let line = match &mut editor {
                Some(editor) => editor.line(names().map(String::from).collect()),
                None => piped.next().map(|line| {
                    line.unwrap_or_else(|| {
                        tell("error", super::NOT_UTF8);
                        status = Status::Fault;
                        String::new()
                    })
                }),
            };
            let Some(line) = line
                .filter(|line| ![":quit", ":q", "halt", "quit", "exit"].contains(&line.trim().trim_end_matches('.')))
            else {
                return Ok(if session.interactive { Status::Done } else { status });
            };
            match session.obey(line.trim()) {
                Ok(Status::Done) => {}
                Ok(other) => status = other,
                Err(error) if error.kind() == ErrorKind::OutputClosed => return Ok(status),
                Err(error) => status = super::report(&error),
            }
        }
    }
}
