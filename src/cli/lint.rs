//! `emden lint`.

use super::Status;
use super::options::Reading;
use clap::{Args, ValueEnum};
use emden::{Error, Note, Place};
use serde_json::{Value, json};
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// Each message with its line of the program, on standard error
    Human,
    /// `file:line:column: error: message`, on standard output
    Short,
    /// An object a line, on standard output
    Json,
}

/// List all of a program's errors and warnings, and do not run it
#[derive(Args)]
#[command(after_help = "Examples:
  emden lint graph.pl
  emden lint analysis.dl -I lib --wno=var-appears-once --deny-warnings
  emden lint analysis.dl --message-format json")]
pub struct Lint {
    /// The program's file
    program: PathBuf,
    /// How to print the messages
    #[arg(long, value_name = "NAME", default_value = "human")]
    message_format: Format,
    /// End with status 1 if there is a warning
    #[arg(long)]
    deny_warnings: bool,
    /// Prolog: where a procedure that is only called may have its file, which is not read [default: the program's folder]
    #[arg(short = 'F', long, value_name = "DIR")]
    fact_dir: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

/// An error or a warning, with the word for which it is.
struct Message<'a> {
    severity: &'static str,
    error: &'a Error,
}

/// An object with a message and the fields of its place, which are null if it has none.
fn placed(message: &str, place: Option<&Place>) -> Value {
    json!({
        "message": message,
        "file": place.map(|place| &place.file),
        "line": place.map(|place| place.line),
        "column": place.map(|place| place.column),
        "length": place.map(Place::length),
    })
}

impl Message<'_> {
    fn tell(&self) {
        match self.error.name() {
            Some(name) => super::tell(self.severity, format_args!("{}\nnote: --wno={name} turns this off", self.error)),
            None => super::tell(self.severity, self.error),
        }
    }

    /// A message with no place is put at the `program` as a whole.
    fn short(&self, program: &str) -> String {
        let place = self.error.place().map_or(program.into(), |it| format!("{}:{}:{}", it.file, it.line, it.column));
        let name = self.error.name().map(|name| format!(" [{name}]")).unwrap_or_default();
        format!("{place}: {}: {}{name}", self.severity, self.error.message()).replace(char::is_control, " ") + "\n"
    }

    fn json(&self) -> String {
        let note = |note: &Note| placed(&note.message, note.place.as_ref());
        let mut object = placed(self.error.message(), self.error.place());
        object["severity"] = self.severity.into();
        object["name"] = self.error.name().into();
        object["help"] = self.error.advice().into();
        object["notes"] = self.error.notes().iter().map(note).collect();
        format!("{object}\n")
    }
}

/// Two lists that are each in the order of the text, as one.
fn interleaved<'a>(errors: &'a [Error], warnings: &[&'a Error]) -> Vec<Message<'a>> {
    let comes_before = |warning: &Error, error: &Error| match (warning.place(), error.place()) {
        (Some(own), Some(other)) => own.file != other.file || (own.line, own.column) < (other.line, other.column),
        _ => true,
    };
    let warning = |error| Message { severity: "warning", error };
    let mut warnings = warnings.iter().copied().peekable();
    let mut messages = Vec::new();
    for error in errors {
        while let Some(earlier) = warnings.next_if(|warning| comes_before(warning, error)) {
            messages.push(warning(earlier));
        }
        messages.push(Message { severity: "error", error });
    }
    messages.extend(warnings.map(warning));
    messages
}

impl Lint {
    pub(super) fn execute(self) -> emden::Result<Status> {
        let lint = self.reading.reader().lint(&self.program, self.fact_dir.as_deref())?;
        let warnings: Vec<&Error> = lint.warnings().iter().filter(|warning| self.reading.wants(warning)).collect();
        let messages = interleaved(lint.errors(), &warnings);
        let program = self.program.to_string_lossy();
        let printed = match self.message_format {
            Format::Short => super::print(&String::from_iter(messages.iter().map(|message| message.short(&program)))),
            Format::Json => super::print(&String::from_iter(messages.iter().map(Message::json))),
            Format::Human => {
                messages.iter().for_each(Message::tell);
                Status::Done
            }
        };
        let fails = !lint.errors().is_empty() || (self.deny_warnings && !warnings.is_empty());
        Ok(if fails { Status::Fault } else { printed })
    }
}
