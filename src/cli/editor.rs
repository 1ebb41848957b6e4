//! Reading the REPL's lines on a terminal, with history and completion.

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context};
use std::path::PathBuf;

/// The words that a tab completes.
struct Words(Vec<String>);

impl Completer for Words {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..at].trim_end_matches(|c: char| c.is_alphanumeric() || c == '_').len();
        let start = if &line[..start] == ":" { 0 } else { start };
        Ok((start, self.0.iter().filter(|word| word.starts_with(&line[start..at])).cloned().collect()))
    }
}

impl Validator for Words {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        let goes_on = [",", ":-", ";"].iter().any(|ending| context.input().trim_end_matches(' ').ends_with(ending));
        Ok(if goes_on { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl rustyline::hint::Hinter for Words {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Words {}
impl rustyline::Helper for Words {}

pub struct Editor {
    lines: rustyline::Editor<Words, FileHistory>,
    history: Option<PathBuf>,
}

impl Editor {
    pub fn new() -> rustyline::Result<Editor> {
        let config =
            Config::builder().completion_type(CompletionType::List).auto_add_history(true).max_history_size(1000)?;
        let mut lines = rustyline::Editor::with_config(config.build())?;
        let state = std::env::var_os("XDG_STATE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
        let folder =
            state.or_else(|| Some(std::env::home_dir()?.join(".local/state"))).map(|state| state.join("emden"));
        let history =
            folder.filter(|folder| std::fs::create_dir_all(folder).is_ok()).map(|folder| folder.join("history"));
        // The REPL works without a history.
        history.iter().for_each(|file| _ = lines.load_history(file));
        Ok(Editor { lines, history })
    }

    /// The next line, or `None` at the end of the input. Ctrl-C gives an empty one.
    pub fn line(&mut self, mut words: Vec<String>) -> Option<String> {
        words.sort();
        words.dedup();
        self.lines.set_helper(Some(Words(words)));
        let line = self.lines.readline("?- ");
        self.history.iter().for_each(|file| _ = self.lines.append_history(file));
        if let Err(ReadlineError::Interrupted) = line { Some(String::new()) } else { line.ok() }
    }
}
