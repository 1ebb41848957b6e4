//! `emden lsp`.

use super::Status;
use clap::Args;
use emden::Reader;
use std::io::BufReader;
use std::time::Duration;

/// How long one reading may take. A half-typed macro or component can expand without end.
const LONGEST_READING: Duration = Duration::from_secs(20);

/// Serve an editor with errors, definitions and completions, on standard input and output
#[derive(Args)]
#[command(after_help = r#"Examples:
  emden lsp                   as the editor's command for .dl and .pl files

A file emden.json in a program's folder, or above it, says how it is read:
  {"main": "main.dl", "include-dir": ["lib"], "macro": ["SIZE=10"], "word-size": 64}"#)]
pub struct Lsp {
    /// Some editors add this. There is no other way to talk.
    #[arg(long, hide = true)]
    stdio: bool,
}

impl Lsp {
    pub(super) fn execute() -> emden::Result<Status> {
        Reader::new().timeout(LONGEST_READING).serve_editor(BufReader::new(std::io::stdin()), std::io::stdout())?;
        Ok(Status::Done)
    }
}
