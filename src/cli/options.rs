//! The options that several commands share.

use clap::{Args, ValueEnum};
use emden::{Dialect, Error, Evaluation, Program, Reader};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// More threads than any machine has cores are a slip, and would take long to start.
const MAX_THREADS: usize = 1024;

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
    /// Turn off the warnings of this name, such as var-appears-once, or `all`; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    wno: Vec<String>,
}

impl Notation {
    fn dialect(self) -> Dialect {
        match self {
            Notation::Prolog => Dialect::Prolog,
            Notation::Souffle => Dialect::Souffle,
            Notation::Procedural => Dialect::Procedural,
        }
    }
}

impl Reading {
    /// The key and the value of each pragma that the command line sets.
    fn pragmas(&self) -> impl Iterator<Item = (&str, &str)> {
        let given = self.pragmas.iter().map(|pragma| pragma.split_once(':').unwrap_or((pragma, "")));
        given.chain(self.inline_exclude.as_deref().map(|names| ("inline-exclude", names)))
    }

    /// The values of a pragma that acts before the text is read, so that only the command line can set it.
    fn early_pragma(&self, wanted: &str) -> impl Iterator<Item = &str> {
        self.pragmas().filter(move |&(key, _)| key == wanted).map(|(_, value)| value)
    }

    /// The name and the value of each macro.
    fn macros(&self) -> impl Iterator<Item = (&str, &str)> {
        let lists = self.early_pragma("macro").chain(self.macros.iter().map(String::as_str));
        let definitions = lists.filter(|_| !self.no_preprocessor).flat_map(str::split_whitespace);
        definitions.map(|definition| definition.split_once('=').unwrap_or((definition, "1")))
    }

    pub fn reader(&self) -> Reader {
        let mut reader = Reader::new()
            .legacy(self.legacy)
            .missing_inputs_are_empty(self.no_warn)
            .wide_words(self.word_size == "64")
            .functor_libraries(&self.library_dir, &self.libraries);
        for folder in
            self.include_dir.iter().map(PathBuf::as_path).chain(self.early_pragma("include-dir").map(Path::new))
        {
            reader = reader.include_from(folder);
        }
        for (key, value) in self.pragmas() {
            reader = reader.pragma(key, value);
        }
        for (name, value) in self.macros() {
            reader = reader.define(name, value);
        }
        match self.dialect {
            Some(notation) => reader.dialect(notation.dialect()),
            None => reader,
        }
    }

    /// Reads a program within the limits of its evaluation, and prints its warnings.
    pub fn read(&self, path: &Path, evaluating: &Evaluating) -> emden::Result<Program> {
        self.read_with(&evaluating.limiting(self.reader()), path)
    }

    pub fn read_with(&self, reader: &Reader, path: &Path) -> emden::Result<Program> {
        let program = reader.read(path)?;
        self.warn(program.warnings());
        Ok(program)
    }

    /// Whether a warning is to be printed. That a missing file is read as empty always is.
    pub fn wants(&self, warning: &Error) -> bool {
        let is_turned_off = self.wno.iter().any(|name| name == "all" || warning.name() == Some(name));
        !(self.no_warn || is_turned_off) || (warning.kind() == emden::ErrorKind::File && warning.name().is_none())
    }

    pub fn warn(&self, warnings: &[Error]) {
        for warning in warnings.iter().filter(|warning| self.wants(warning)) {
            super::tell("warning", warning);
        }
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
    /// A reader that heeds the same limits.
    pub fn limiting(&self, mut reader: Reader) -> Reader {
        if let Some(time) = self.timeout {
            reader = reader.timeout(time);
        }
        if let Some(bytes) = self.max_memory {
            reader = reader.max_memory(bytes);
        }
        reader
    }

    /// A command's one evaluation. The time that reading the program took counts against its limit.
    pub fn of<'p>(&self, program: &'p Program) -> Evaluation<'p> {
        self.each(program).timed_from(*super::STARTED)
    }

    /// One of a command's many evaluations, each of which has the whole time.
    pub fn each<'p>(&self, program: &'p Program) -> Evaluation<'p> {
        let mut evaluation = super::progress::shown(program.evaluation().threads(self.jobs.unwrap_or(0)));
        if let Some(folder) = &self.fact_dir {
            evaluation = evaluation.facts_in(folder);
        }
        if let Some(time) = self.timeout {
            evaluation = evaluation.timeout(time);
        }
        if let Some(bytes) = self.max_memory {
            evaluation = evaluation.max_memory(bytes);
        }
        evaluation
    }
}

pub fn jobs(text: &str) -> Result<usize, String> {
    let count = if text == "auto" { Some(0) } else { text.parse().ok() };
    count
        .filter(|&count| count <= MAX_THREADS)
        .ok_or_else(|| format!("expected `auto` or a number up to {MAX_THREADS}"))
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds")
}

#[expect(clippy::cast_possible_truncation, reason = "a fraction of a byte is of no account")]
fn size(text: &str) -> Result<u64, &'static str> {
    const UNITS: [(char, u64); 4] = [('K', 1 << 10), ('M', 1 << 20), ('G', 1 << 30), ('T', 1 << 40)];
    let text = text.to_uppercase();
    let text = text.strip_suffix("IB").or(text.strip_suffix('B')).unwrap_or(&text);
    let with_unit = UNITS.into_iter().find_map(|(letter, bytes)| Some((text.strip_suffix(letter)?, bytes)));
    let (number, unit) = with_unit.unwrap_or((text, 1));
    match number.trim().parse::<f64>() {
        Ok(number) if number > 0.0 => Ok((number * unit as f64) as u64),
        _ => Err("expected a size such as 512M or 4G"),
    }
}
