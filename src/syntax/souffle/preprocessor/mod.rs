//! The C preprocessor, which Soufflé runs on every program, and Soufflé's own `.include`.

mod condition;
mod macros;
mod pieces;

use super::lexer::{Kind, Token, quoted_length, unquoted};
use crate::program::Program;
use crate::report::error::{ErrorKind, Problem, Span};
use crate::syntax::Reader;
use crate::term::deeper;
use macros::Macros;
use pieces::{Piece, pieces, spelling};
use std::path::{Path, PathBuf};

/// How deep files may include each other, and how many times in all.
const MAX_DEPTH: usize = 200;
const MAX_INCLUDES: usize = 100_000;

const NO_NAME: &str = "an include needs a file's name in quotes";

struct Preprocessor<'a> {
    program: &'a mut Program,
    reader: &'a Reader,
    macros: Macros,
    /// The files that are to be read only once, and have been.
    once: Vec<PathBuf>,
    includes: usize,
    out: Vec<Token>,
}

/// An `#if` that has not ended.
struct Conditional {
    span: Span,
    reading: bool,
    /// Whether a branch has been chosen, or none may be.
    settled: bool,
}

/// A macro's value without the shell's quoting, since Soufflé hands it to its preprocessor through a shell.
/// Double quotes that are not themselves quoted make a string.
fn without_shell_quotes(mut value: &str) -> String {
    let mut plain = String::new();
    while let Some(first) = value.chars().next() {
        let (kept, length) = match first {
            '\\' => value[1..].chars().next().map_or((0..0, 1), |next| (1..1 + next.len_utf8(), 1 + next.len_utf8())),
            '\'' => value[1..].find('\'').map_or((0..1, 1), |end| (1..end + 1, end + 2)),
            '"' => quoted_length(value, first).map_or((0..1, 1), |length| (0..length, length)),
            _ => (0..first.len_utf8(), first.len_utf8()),
        };
        plain.push_str(&value[kept]);
        value = &value[length..];
    }
    plain
}

/// The tokens of the program in `text`, which is the file `path` and starts at offset `base` of the sources.
pub(super) fn preprocess(
    reader: &Reader,
    program: &mut Program,
    text: &str,
    base: usize,
    path: &Path,
) -> Result<Vec<Token>, Problem> {
    let bits = if reader.wide { 64 } else { 32 };
    let mut definitions = format!("#define __STDC__ 1\n#define __SOUFFLE__ 1\n#define RAM_DOMAIN_SIZE {bits}\n");
    for (name, value) in &reader.macros {
        definitions += &format!("#define {} {}\n", without_shell_quotes(name), without_shell_quotes(value));
    }
    let start = program.sources.add("<macros>", definitions.as_str().into());
    let (macros, once, out) = Default::default();
    let mut preprocessor = Preprocessor { program, reader, macros, once, includes: 0, out };
    preprocessor.file(&definitions, start, path, 0)?;
    preprocessor.file(text, base, path, 0)?;
    Ok(preprocessor.out)
}

impl Preprocessor<'_> {
    fn holds(&self, directive: &Piece, rest: &[Piece]) -> Result<bool, Problem> {
        if directive.text.ends_with("def") {
            let name =
                rest.first().ok_or_else(|| directive.span.syntax(format!("#{} needs a name", directive.text)))?;
            return Ok(self.macros.has(&name.text) != directive.text.ends_with("ndef"));
        }
        condition::holds(directive, &self.macros.expand(rest.to_vec(), true, &self.program.sources)?, &self.macros)
    }

    fn include(&mut self, file: &str, span: Span, from: &Path, depth: usize) -> Result<(), Problem> {
        self.includes += 1;
        if depth == MAX_DEPTH || self.includes > MAX_INCLUDES {
            return Err(
                span.syntax(format!("files include each other more than {MAX_DEPTH} deep, or {MAX_INCLUDES} times"))
            );
        }
        let folders =
            from.parent().into_iter().chain(self.reader.includes.iter().map(PathBuf::as_path)).chain([Path::new("")]);
        let missing = || {
            span.problem(ErrorKind::File, format!("cannot find the included file {file}"))
                .help("-I names a folder to look in")
        };
        let found = |path: PathBuf| Some((self.reader.files.identity(&path)?, path));
        let (identity, path) = folders.map(|folder| folder.join(file)).find_map(found).ok_or_else(missing)?;
        if self.once.contains(&identity) {
            return Ok(());
        }
        let text = self.reader.files.text(&path).map_err(|error| Problem { span, error })?;
        let base = self.program.sources.add(&path.to_string_lossy(), text.as_str().into());
        deeper(|| self.file(&text, base, &path, depth + 1))
    }

    /// Adds lines that have no directive of the preprocessor, and follows the `.include`s in them.
    fn lines(&mut self, lines: Vec<Piece>, path: &Path, depth: usize) -> Result<(), Problem> {
        let mut tokens = pieces::tokens(&self.macros.expand(lines, false, &self.program.sources)?).into_iter();
        while let Some(token) = tokens.next() {
            match &*token.text {
                ".include" => {
                    let name = tokens
                        .next()
                        .filter(|name| name.kind == Kind::Text)
                        .ok_or_else(|| token.span.syntax(NO_NAME))?;
                    let file = unquoted(&name).unwrap_or_else(|_| name.text.trim_matches('"').into());
                    self.include(&file, name.span, path, depth)?
                }
                ".once" => self.once.extend(self.reader.files.identity(path)),
                _ => self.out.push(token),
            }
        }
        Ok(())
    }

    /// Carries out a directive that is no conditional.
    fn directive(&mut self, line: &[Piece], path: &Path, depth: usize) -> Result<(), Problem> {
        let (directive, rest) = (&line[0], &line[1..]);
        match (&*directive.text, rest) {
            ("define", [name, rest @ ..]) if name.kind == Kind::Name => self.macros.define(name, rest)?,
            ("undef", [name, ..]) => self.macros.remove(&name.text),
            ("include", _) => {
                let name = match rest {
                    [open, ..] if open.is("<") => rest.to_vec(),
                    _ => self.macros.expand(rest.to_vec(), false, &self.program.sources)?,
                };
                let file = match (&name[..], name.iter().position(|piece| piece.is(">"))) {
                    ([text, ..], _) if text.kind == Kind::Text => text.text[1..text.text.len() - 1].into(),
                    ([open, ..], Some(close)) if open.is("<") => spelling(&name[1..close]),
                    _ => return Err(directive.span.syntax(NO_NAME)),
                };
                self.include(&file, name[0].span, path, depth)?
            }
            ("pragma", [word]) if word.is("once") => self.once.extend(self.reader.files.identity(path)),
            ("pragma" | "line" | "ident", _) => {}
            _ if directive.kind == Kind::Number => {}
            ("warning", _) => self.program.warn(directive.span.invalid(spelling(rest))),
            ("error", _) => return Err(directive.span.invalid(format!("#error {}", spelling(rest)))),
            _ => {
                return Err(directive
                    .span
                    .syntax(format!("`#{}` is not a directive of the preprocessor", spelling(line))));
            }
        }
        Ok(())
    }

    fn file(&mut self, text: &str, base: usize, path: &Path, depth: usize) -> Result<(), Problem> {
        let (all, mut open, mut plain) = (pieces(text, base)?, Vec::<Conditional>::new(), Vec::new());
        for line in all.chunk_by(|_, next| !next.starts_line) {
            let reading = open.last().is_none_or(|conditional| conditional.reading);
            if !line[0].is("#") {
                plain.extend_from_slice(if reading { line } else { &[] });
                // An included file may define macros for the lines after it.
                if line.windows(3).any(|three| three[0].is(".") && three[1].is("include") && three[2].spaced) {
                    self.lines(std::mem::take(&mut plain), path, depth)?;
                }
                continue;
            }
            let [_, directive, rest @ ..] = line else { continue };
            let unmatched = || directive.span.syntax(format!("#{} has no #if", directive.text));
            match &*directive.text {
                "if" | "ifdef" | "ifndef" => {
                    let holds = reading && self.holds(directive, rest)?;
                    open.push(Conditional { span: directive.span, reading: holds, settled: holds || !reading });
                }
                "elif" | "elifdef" | "elifndef" | "else" => {
                    let last = open.last_mut().ok_or_else(unmatched)?;
                    last.reading = !last.settled && (directive.is("else") || self.holds(directive, rest)?);
                    last.settled |= last.reading;
                }
                "endif" => _ = open.pop().ok_or_else(unmatched)?,
                _ if reading => {
                    self.lines(std::mem::take(&mut plain), path, depth)?;
                    self.directive(&line[1..], path, depth)?;
                }
                _ => {}
            }
        }
        self.lines(plain, path, depth)?;
        open.pop().map_or(Ok(()), |unended| Err(unended.span.syntax("this conditional has no #endif")))
    }
}
