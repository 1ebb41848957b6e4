//! The flags of the `souffle` command that `run` has no use for of its own.

use super::Cli;
use super::profile::Ranking;
use clap::error::ErrorKind::UnknownArgument;
use clap::{Args, Parser, ValueEnum};
use emden::Program;
use std::ffi::OsString;
use std::path::PathBuf;

/// The release of Soufflé whose language and flags are followed.
const SOUFFLE_VERSION: &str = "2.5";

/// The words of a command that is the C preprocessor and nothing more.
const PLAIN_PREPROCESSOR: [&str; 13] =
    ["cc", "clang", "cpp", "gcc", "mcpp", "-E", "-P", "-x", "c", "-xc", "-e", "utf8", "-W0"];

#[derive(Args)]
#[command(next_help_heading = "Soufflé's other flags")]
pub struct Flags {
    /// Write an executable that runs the program, and do not run it
    #[arg(short = 'o', long = "dl-program", value_name = "FILE")]
    pub executable: Option<PathBuf>,
    /// With -o, run the program too; otherwise it changes nothing
    #[arg(short, long, short_alias = 'C', alias = "compile-many")]
    pub compile: bool,
    /// Write the cost of each rule and relation to this file
    #[arg(short = 'p', value_name = "FILE")]
    pub profile_file: Option<PathBuf>,
    /// Write the program's rules and strata to this file, as HTML
    #[arg(short = 'r', long, value_name = "FILE")]
    pub debug_report: Option<PathBuf>,
    /// Do not run: `parse-errors` checks the program, and `precedence-graph` or `scc-graph` prints its graph
    #[arg(long, value_name = "WHAT")]
    show: Vec<String>,
    /// Print the version and the word size
    #[arg(long)]
    pub version: bool,
    #[arg(long, hide = true)]
    parse_errors: bool,
    #[arg(long, hide = true)]
    pub live_profile: bool,
    #[arg(long, hide = true)]
    preprocessor: Option<String>,
    #[arg(short = 't', long, hide = true)]
    provenance: Option<String>,
    #[arg(short, long, short_alias = 'G', alias = "generate-many", hide = true)]
    generate: Option<OsString>,
    #[arg(short, long, hide = true)]
    swig: Option<String>,
    /// Choices of how to evaluate, and of what to say meanwhile. None can change a result.
    #[arg(
        short = 'm',
        short_aliases = ['a', 'z', 'N', 'W'],
        long = "magic-transform",
        aliases = ["auto-schedule", "disable-transformers", "generate-namespace", "magic-transform-exclude", "warn"],
        hide = true
    )]
    ignored_options: Vec<OsString>,
    #[arg(short = 'v', long = "verbose", aliases = ["emit-statistics", "profile-frequency"], hide = true)]
    ignored_switch: bool,
}

/// What `--version` prints, with the lines that build scripts look for.
pub fn version(word_size: &str) -> String {
    let own = env!("CARGO_PKG_VERSION");
    format!(
        "emden {own}\nVersion: {SOUFFLE_VERSION} (the release of Souffle that it stands in for)\nWord size: {word_size} bits\n"
    )
}

/// Turns Soufflé's `--profile=FILE` and `--profile FILE` into its `-p`. Emden's own `--profile` takes a ranking after
/// `=` or nothing, so a word after it is a file only if there is a word too many.
pub fn shorten_profile(arguments: &mut [OsString]) {
    for at in 0..arguments.len() {
        let Some(argument) = arguments[at].to_str() else { continue };
        let has_extra_word = || Cli::try_parse_from(&*arguments).is_err_and(|error| error.kind() == UnknownArgument);
        let shortened = match argument.split_once('=').unwrap_or((argument, "")) {
            ("--profile", "") if has_extra_word() => "-p".into(),
            ("--profile", file) if !file.is_empty() && Ranking::from_str(file, false).is_err() => format!("-p{file}"),
            _ => continue,
        };
        arguments[at] = shortened.into();
    }
}

fn is_graph(view: &str) -> bool {
    ["precedence-graph", "scc-graph"].contains(&view.trim_end_matches("-text"))
}

/// The page that `-r` writes.
pub fn debug_report(program: &Program) -> String {
    let section = |title: &str, text: String| {
        format!("<h1>{title}</h1>\n<pre>{}</pre>\n", text.replace('&', "&amp;").replace('<', "&lt;"))
    };
    let (rules, strata) =
        (section("Rules", program.to_procedural()), section("Strata, for Graphviz", program.to_graph()));
    format!("<!DOCTYPE html>\n<meta charset=\"utf-8\">\n<title>emden</title>\n{rules}{strata}")
}

impl Flags {
    /// Why the command line cannot be followed, and what to do instead.
    pub fn refusal(&self) -> Option<String> {
        let is_plain = |word: &str| PLAIN_PREPROCESSOR.contains(&word.rsplit('/').next().unwrap_or(word));
        let unknown_view = self.show.iter().find(|view| !is_graph(view) && *view != "parse-errors");
        Some(if self.provenance.as_ref().is_some_and(|mode| mode != "none") {
            "-t is not supported: `emden why PROGRAM FACT` explains a fact, and `emden repl PROGRAM` explores".into()
        } else if self.generate.is_some() {
            "-g and -G are not supported, since emden generates no C++: embed its Rust library, or write an \
             executable with -o"
                .into()
        } else if self.swig.is_some() {
            "-s is not supported, since emden generates no C++: embed its Rust library, or write an executable with -o"
                .into()
        } else if let Some(view) = unknown_view {
            format!(
                "--show={view} is not supported: `emden show PROGRAM procedural` prints the rules, and `plan` their plans"
            )
        } else {
            let command = self.preprocessor.as_ref().filter(|command| !command.split_whitespace().all(is_plain))?;
            format!(
                "--preprocessor is not run, since emden has its own: use -M and -I, or give it the output of `{command}`"
            )
        })
    }

    /// Whether the program is only to be checked or shown, and not run.
    pub fn only_shows(&self) -> bool {
        self.parse_errors || !self.show.is_empty()
    }

    /// What to print then.
    pub fn shown(&self, program: &Program) -> String {
        if self.show.iter().any(|view| is_graph(view)) { program.to_graph() } else { String::new() }
    }
}
