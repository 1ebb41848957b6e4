//! The options that several commands share.

use clap::{Args, ValueEnum};
use emden::{Dialect, Error, Evaluation, Program, Reader};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Copy, ValueEnum)]
enum Notation {
    Prolog,
    Procedural,
    Souffle,
}

/// How to read the program.
#[derive(Args)]
#[command(next_help_heading = "Reading the program")]
pub struct Reading {
    /// The notation, if it is not to be told from the text
    #[arg(long, value_name = "NAME")]
    dialect: Option<Notation>,
    /// Print no warnings. Soufflé: read a missing facts file as empty, and say only that
    #[arg(short = 'w', long)]
    no_warn: bool,
    /// Soufflé: look for included files in this folder too; may be repeated
    #[arg(short = 'I', long, value_name = "DIR")]
    include_dir: Vec<PathBuf>,
    /// Soufflé: define macros, such as "SIZE=10 DEBUG"; may be repeated
    #[arg(short = 'M', long = "macro", value_name = "MACROS")]
    macros: Vec<String>,
    /// Soufflé: look for functor libraries in this folder; may be repeated [default: the current one]
    #[arg(short = 'L', long, value_name = "DIR")]
    library_dir: Vec<PathBuf>,
    /// Soufflé: take functors from libNAME.so, which runs with your rights; may be repeated [default: functors]
    #[arg(short = 'l', long, value_name = "NAME")]
    libraries: Vec<String>,
    /// Soufflé: let a value of one subtype be used as another
    #[arg(long)]
    legacy: bool,
    /// Soufflé: how many bits a number has
    #[arg(long, value_name = "BITS", default_value = "32", value_parser = ["32", "64"])]
    pub word_size: String,
    /// Soufflé: set a pragma, in place of the program's; may be repeated
    #[arg(short = 'P', long = "pragma", value_name = "KEY:VALUE")]
    pragmas: Vec<String>,
    #[arg(long, hide = true)]
    inline_exclude: Option<String>,
    #[arg(long, hide = true)]
    no_preprocessor: bool,
    #[arg(long, hide = true)]
    wno: Vec<String>,
}

impl Reading {
    pub fn reader(&self) -> Reader {
        let dialect = self.dialect.map(|notation| match notation {
            Notation::Prolog => Dialect::Prolog,
            Notation::Souffle => Dialect::Souffle,
            Notation::Procedural => Dialect::Procedural,
        });
        let reader = self
            .include_dir
            .iter()
            .fold(
                Reader::new()
                    .legacy(self.legacy)
                    .missing_inputs_are_empty(self.no_warn)
                    .wide_words(self.word_size == "64"),
                Reader::include_from,
            )
            .functor_libraries(&self.library_dir, &self.libraries);
        let pragmas = self.pragmas.iter().map(|pragma| pragma.split_once(':').unwrap_or((pragma, "")));
        let pragmas = pragmas.chain(self.inline_exclude.as_deref().map(|names| ("inline-exclude", names)));
        // These two act before the text is read, so only the command line can set them.
        let given = |wanted| pragmas.clone().filter(move |pragma| pragma.0 == wanted).map(|pragma| pragma.1);
        let reader = given("include-dir").fold(reader, Reader::include_from);
        let reader = pragmas.clone().fold(reader, |reader, (key, value)| reader.pragma(key, value));
        let macros = given("macro")
            .chain(self.macros.iter().map(String::as_str))
            .filter(|_| !self.no_preprocessor)
            .flat_map(|list| list.split_whitespace())
            .map(|one| one.split_once('=').unwrap_or((one, "1")));
        dialect
            .into_iter()
            .fold(macros.fold(reader, |reader, (name, value)| reader.define(name, value)), Reader::dialect)
    }

    pub fn read(&self, path: &std::path::Path) -> emden::Result<Program> {
        self.reader().read(path).inspect(|program| self.warn(program.warnings()))
    }

    pub fn warn(&self, warnings: &[Error]) {
        let is_quiet = self.no_warn || self.wno.iter().any(|kind| kind == "all");
        let is_told = |warning: &&Error| !is_quiet || warning.kind() == emden::ErrorKind::File;
        warnings.iter().filter(is_told).for_each(|warning| super::tell("warning", warning));
    }
}

/// How to evaluate it.
#[derive(Args)]
#[command(next_help_heading = "Evaluating it")]
pub struct Evaluating {
    /// The folder of the input files [default: the program's; for Soufflé, the current one]
    #[arg(short = 'F', long, value_name = "DIR")]
    pub fact_dir: Option<PathBuf>,
    /// How many threads to use [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = jobs)]
    pub jobs: Option<usize>,
    /// Give up after this long, with status 4
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Give up at this much memory, such as 512M or 4G, with status 4 [default: 80% of what there is]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<u64>,
}

impl Evaluating {
    pub fn of<'p>(&self, program: &'p Program) -> Evaluation<'p> {
        let evaluation = super::progress::shown(program.evaluation().threads(self.jobs.unwrap_or(0)));
        let evaluation = self.fact_dir.iter().fold(evaluation, Evaluation::facts_in);
        let evaluation = self.timeout.into_iter().fold(evaluation, Evaluation::timeout);
        self.max_memory.into_iter().fold(evaluation, Evaluation::max_memory)
    }
}

pub fn jobs(text: &str) -> Result<usize, &'static str> {
    let count = if text == "auto" { Some(0) } else { text.parse().ok() };
    count.filter(|&count| count <= 1024).ok_or("expected `auto` or a number up to 1024")
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds")
}

#[expect(clippy::cast_possible_truncation, reason = "a fraction of a byte is of no account")]
fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_uppercase();
    let text = text.strip_suffix("IB").or(text.strip_suffix('B')).unwrap_or(&text);
    let unit =
        ['K', 'M', 'G', 'T'].into_iter().zip(1..).find_map(|(letter, power)| Some((text.strip_suffix(letter)?, power)));
    let (number, power) = unit.unwrap_or((text, 0));
    let number =
        number.trim().parse().ok().filter(|&number: &f64| number > 0.0).ok_or("expected a size such as 512M or 4G")?;
    Ok((number * 1024f64.powi(power)) as u64)
}
