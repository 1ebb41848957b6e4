//! Reading the REPL's lines on a terminal, with history and completion.

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context};
use std::path::PathBuf;

/// How many lines the history keeps.
const HISTORY: usize = 1000;

/// The file of the history, in the folder that XDG gives for such state. There is none if that cannot be made.
fn history_file() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("emden");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join("history"))
}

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
            Config::builder().completion_type(CompletionType::List).auto_add_history(true).max_history_size(HISTORY)?;
        let mut lines = rustyline::Editor::with_config(config.build())?;
        let history = history_file();
        if let Some(file) = &history {
            // The REPL works without a history.
            let _ = lines.load_history(file);
        }
        Ok(Editor { lines, history })
    }

    /// The next line, or `None` at the end of the input. Ctrl-C gives an empty one.
    pub fn line(&mut self, mut words: Vec<String>) -> Option<String> {
        words.sort();
        words.dedup();
        self.lines.set_helper(Some(Words(words)));
        let line = self.lines.readline("?- ");
        if let Some(file) = &self.history {
            let _ = self.lines.append_history(file);
        }
        if let Err(ReadlineError::Interrupted) = line { Some(String::new()) } else { line.ok() }
    }
}
