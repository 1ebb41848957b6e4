//! The C preprocessor, which Soufflé runs on every program, and Soufflé's own `.include`.

mod condition;
mod macros;
mod pieces;

use super::lexer::{Gap, Kind, Token, quoted_length, unquoted};
use crate::program::Program;
use crate::report::error::{ErrorKind, Problem, Span};
use crate::syntax::Reader;
use crate::syntax::draft::{Findings, Text};
use crate::syntax::outline::{Category, Declared, Inclusion};
use crate::term::deeper;
use hashbrown::HashSet;
use macros::{Macros, Setting};
use pieces::{Piece, pieces, spelling};
use std::path::{Path, PathBuf};

/// How deep files may include each other, and how many times in all.
const MAX_DEPTH: usize = 200;
const MAX_INCLUDES: usize = 100_000;

const NO_NAME: &str = "an include needs a file's name in quotes";

type Step = Result<(), Problem>;

struct Preprocessor<'a> {
    program: &'a mut Program,
    reader: &'a Reader,
    findings: &'a mut Findings,
    macros: Macros,
    /// The files that are to be read only once, and have been.
    once: HashSet<PathBuf>,
    includes: usize,
    /// Whether the includes have passed a limit.
    has_run_away: bool,
    out: Vec<Token>,
}

/// A file that is being read.
#[derive(Clone, Copy)]
struct File<'a> {
    path: &'a Path,
    /// How many others it is included within.
    depth: usize,
}

/// An `#if` that has not ended.
struct Conditional {
    span: Span,
    /// Whether the lines of the present branch count.
    is_reading: bool,
    /// Whether a branch has been chosen, or none may be.
    is_settled: bool,
}

/// A macro's value without the shell's quoting, since Soufflé hands it to its preprocessor through a shell.
/// Double quotes that are not themselves quoted make a string.
fn without_shell_quotes(mut value: &str) -> String {
    let mut plain = String::new();
    while let Some(first) = value.chars().next() {
        let (alone, after) = value.split_at(first.len_utf8());
        let (kept, rest) = match first {
            '\\' => after.split_at(after.chars().next().map_or(0, char::len_utf8)),
            '\'' => after.split_once('\'').unwrap_or((alone, after)),
            '"' => quoted_length(value, first).map_or((alone, after), |length| value.split_at(length)),
            _ => (alone, after),
        };
        plain.push_str(kept);
        value = rest;
    }
    plain
}

/// The `#define`s that come before a program's text.
fn definitions(reader: &Reader) -> String {
    let bits = if reader.wide { u64::BITS } else { u32::BITS };
    let mut text = format!("#define __STDC__ 1\n#define __SOUFFLE__ 1\n#define RAM_DOMAIN_SIZE {bits}\n");
    for (name, value) in &reader.macros {
        text += &format!("#define {} {}\n", without_shell_quotes(name), without_shell_quotes(value));
    }
    text
}

/// The tokens of the program in `text`, which is that of the file `path`. The last is of the kind `End`.
pub(super) fn preprocess(
    reader: &Reader,
    program: &mut Program,
    text: Text<'_>,
    path: &Path,
    findings: &mut Findings,
) -> Result<Vec<Token>, Problem> {
    let definitions = definitions(reader);
    let definitions = Text::added_to(program, "<macros>", &definitions);
    let mut this = Preprocessor {
        program,
        reader,
        findings,
        macros: Macros::default(),
        once: HashSet::new(),
        includes: 0,
        has_run_away: false,
        out: Vec::new(),
    };
    this.file(definitions, File { path, depth: 0 })?;
    this.file(text, File { path, depth: 0 })?;
    if let Some(outline) = &mut this.findings.outline {
        outline.mentions.append(&mut this.macros.mentions);
    }
    let end = text.base + text.content.trim_end().len();
    let span = Span { start: end, end };
    this.out.push(Token { kind: Kind::End, text: "".into(), span, spelt: span, gap: Gap::Line });
    Ok(this.out)
}

fn has_include(line: &[Piece]) -> bool {
    line.windows(3).any(|three| three[0].is(".") && three[1].is("include") && three[2].spaced)
}

impl Preprocessor<'_> {
    /// Reports the error of a step, unless it is one after which there is no going on.
    fn tolerate(&mut self, step: Step) -> Step {
        match step {
            Err(problem) if problem.error.is_interruption() || self.has_run_away || self.macros.is_exhausted() => {
                return Err(problem);
            }
            Err(problem) => self.findings.problems.report(problem),
            Ok(()) => {}
        }
        for misuse in self.macros.misuses.drain(..) {
            self.findings.problems.report(misuse);
            self.findings.problems.check_room()?;
        }
        self.findings.problems.check_room()
    }

    fn expand(&mut self, pieces: Vec<Piece>, setting: Setting) -> Result<Vec<Piece>, Problem> {
        self.macros.expand(pieces, setting, &self.program.sources)
    }

    fn condition(&mut self, directive: &Piece, rest: &[Piece]) -> Result<bool, Problem> {
        if directive.text.ends_with("def") {
            let unnamed = || directive.span.syntax(format!("#{} needs a name", directive.text));
            let is_defined = self.macros.has(rest.first().ok_or_else(unnamed)?);
            return Ok(is_defined != directive.text.ends_with("ndef"));
        }
        let expression = self.expand(rest.to_vec(), Setting::Condition)?;
        condition::holds(directive, &expression, &mut self.macros)
    }

    /// Whether the lines after `#if`, `#elif` or their like count. They do not if it has an error.
    fn holds(&mut self, directive: &Piece, rest: &[Piece]) -> Result<bool, Problem> {
        let outcome = self.condition(directive, rest);
        let holds = matches!(outcome, Ok(true));
        self.tolerate(outcome.map(drop))?;
        Ok(holds)
    }

    /// Reads the file whose `name` is written at `span`.
    fn include(&mut self, name: &str, span: Span, from: File<'_>) -> Step {
        self.includes += 1;
        if from.depth == MAX_DEPTH || self.includes > MAX_INCLUDES {
            self.has_run_away = true;
            let cause = format!("files include each other more than {MAX_DEPTH} deep, or {MAX_INCLUDES} times");
            return Err(span.syntax(cause));
        }
        let given = self.reader.includes.iter().map(PathBuf::as_path);
        let mut paths = from.path.parent().into_iter().chain(given).chain([Path::new("")]).map(|it| it.join(name));
        let Some((identity, path)) = paths.find_map(|path| Some((self.reader.files.identity(&path)?, path))) else {
            let problem = span.problem(ErrorKind::File, format!("cannot find the included file {name}"));
            return Err(problem.help("-I names a folder to look in"));
        };
        if let Some(outline) = &mut self.findings.outline {
            outline.inclusions.push(Inclusion { at: span, file: identity.clone() });
        }
        if self.once.contains(&identity) {
            return Ok(());
        }
        let text = self.reader.files.text(&path).map_err(|error| Problem { span, error })?;
        let text = Text::added_to(self.program, &path.to_string_lossy(), &text);
        deeper(|| self.file(text, File { path: &path, depth: from.depth + 1 }))
    }

    /// Carries out `#include`.
    fn hash_include(&mut self, directive: &Piece, rest: &[Piece], file: File<'_>) -> Step {
        let written = match rest {
            [open, ..] if open.is("<") => rest.to_vec(),
            _ => self.expand(rest.to_vec(), Setting::Plain)?,
        };
        let name = match (&written[..], written.iter().position(|piece| piece.is(">"))) {
            ([text, ..], _) if text.kind == Kind::Text => text.text[1..text.text.len() - 1].into(),
            ([open, ..], Some(close)) if open.is("<") => spelling(&written[1..close]),
            _ => return Err(directive.span.syntax(NO_NAME)),
        };
        self.include(&name, written[0].span, file)
    }

    /// Carries out `.include`.
    fn dot_include(&mut self, directive: &Token, next: Option<Token>, file: File<'_>) -> Step {
        let written = next.filter(|name| name.kind == Kind::Text).ok_or_else(|| directive.span.syntax(NO_NAME))?;
        // A path of Windows may have backslashes that are no escapes.
        let name = unquoted(&written).unwrap_or_else(|_| written.text.trim_matches('"').into());
        self.include(&name, written.span, file)
    }

    /// Adds the lines that have been gathered, and follows the `.include`s in them.
    fn flush(&mut self, lines: &mut Vec<Piece>, file: File<'_>) -> Step {
        let expanded = match self.expand(std::mem::take(lines), Setting::Plain) {
            Ok(expanded) => expanded,
            Err(problem) => return self.tolerate(Err(problem)),
        };
        self.tolerate(Ok(()))?;
        let mut tokens = pieces::tokens(&expanded)?.into_iter();
        while let Some(token) = tokens.next() {
            match &*token.text {
                ".include" => {
                    let step = self.dot_include(&token, tokens.next(), file);
                    self.tolerate(step)?;
                }
                ".once" => self.once.extend(self.reader.files.identity(file.path)),
                _ => self.out.push(token),
            }
        }
        Ok(())
    }

    /// `whole` is the directive's line.
    fn define(&mut self, name: &Piece, rest: &[Piece], whole: Span) -> Step {
        let (text, at) = (&name.text, name.spelt);
        let declared = Declared { category: Category::Macro, name: text.clone(), written: text.clone(), at, whole };
        let declaration = self.findings.outline.as_mut().map(|outline| outline.declare(declared));
        self.macros.define(name, rest, declaration)
    }

    /// Carries out a directive that is no conditional. The `line` has at least a `#` and a word.
    fn directive(&mut self, line: &[Piece], file: File<'_>) -> Step {
        let (directive, rest) = (&line[1], &line[2..]);
        match (&*directive.text, rest) {
            ("define", [name, body @ ..]) if name.kind == Kind::Name => {
                self.define(name, body, line[0].span.to(line[line.len() - 1].span))?;
            }
            ("undef", [name, ..]) => self.macros.remove(name),
            ("include", _) => self.hash_include(directive, rest, file)?,
            ("pragma", [word]) if word.is("once") => self.once.extend(self.reader.files.identity(file.path)),
            ("pragma" | "line" | "ident", _) => {}
            // Another preprocessor's output says so which line comes next.
            _ if directive.kind == Kind::Number => {}
            ("warning", _) => self.program.warn(directive.span.invalid(spelling(rest)).named("warning-directive")),
            ("error", _) => return Err(directive.span.invalid(format!("#error {}", spelling(rest)))),
            _ => {
                let cause = format!("`#{}` is not a directive of the preprocessor", spelling(&line[1..]));
                return Err(directive.span.syntax(cause));
            }
        }
        Ok(())
    }

    /// Carries out `#elif`, `#else` or `#endif`.
    fn end_branch(&mut self, directive: &Piece, rest: &[Piece], open: &mut Vec<Conditional>) -> Step {
        let Some(mut last) = open.pop() else {
            return self.tolerate(Err(directive.span.syntax(format!("#{} has no #if", directive.text))));
        };
        if !directive.is("endif") {
            last.is_reading = !last.is_settled && (directive.is("else") || self.holds(directive, rest)?);
            last.is_settled |= last.is_reading;
            open.push(last);
        }
        Ok(())
    }

    fn file(&mut self, text: Text<'_>, file: File<'_>) -> Step {
        let all = pieces(text)?;
        let mut open = Vec::<Conditional>::new();
        // Lines are expanded together, since the arguments of a macro may go on from one to the next.
        let mut gathered = Vec::new();
        for line in all.chunk_by(|_, next| !next.starts_line) {
            let is_reading = open.last().is_none_or(|conditional| conditional.is_reading);
            if !line[0].is("#") {
                if is_reading {
                    gathered.extend_from_slice(line);
                }
                // An included file may define macros for the lines after it.
                if has_include(line) {
                    self.flush(&mut gathered, file)?;
                }
                continue;
            }
            let [_, directive, rest @ ..] = line else { continue };
            match &*directive.text {
                "if" | "ifdef" | "ifndef" => {
                    let holds = is_reading && self.holds(directive, rest)?;
                    open.push(Conditional {
                        span: directive.span,
                        is_reading: holds,
                        is_settled: holds || !is_reading,
                    });
                }
                "elif" | "elifdef" | "elifndef" | "else" | "endif" => self.end_branch(directive, rest, &mut open)?,
                _ if is_reading => {
                    self.flush(&mut gathered, file)?;
                    let step = self.directive(line, file);
                    self.tolerate(step)?;
                }
                _ => {}
            }
        }
        self.flush(&mut gathered, file)?;
        match open.pop() {
            Some(unended) => self.tolerate(Err(unended.span.syntax("this conditional has no #endif"))),
            None => Ok(()),
        }
    }
}
