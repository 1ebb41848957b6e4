//! Includes and conditionals, as the C preprocessor and Soufflé's own `.include` do them.

use super::lexer::{Kind, Token, tokens, unquoted};
use super::macros::{Macros, spelling};
use crate::error::{ErrorKind, Problem, Span};
use crate::program::Program;
use crate::term::deeper;
use crate::term::word::Word;
use std::path::{Path, PathBuf};

/// How deep files may include each other, and how many times in all.
const MAX_DEPTH: usize = 200;
const MAX_INCLUDES: usize = 100_000;

pub(super) struct Preprocessor<'a> {
    pub program: &'a mut Program,
    pub folders: &'a [PathBuf],
    pub macros: Macros,
    /// The files that are to be read only once, and have been.
    pub once: Vec<PathBuf>,
    pub includes: usize,
    pub out: Vec<Token>,
}

/// An `#if` that has not ended.
struct Conditional {
    span: Span,
    reading: bool,
    /// Whether a branch has been chosen, or none may be.
    settled: bool,
}

/// The value of the integer expression that `tokens` start with, as far as its operators bind at least as tightly as `level`.
fn value(tokens: &mut &[Token], level: usize, depth: usize) -> Option<i64> {
    const LEVELS: [&[&str]; 11] = [
        &["?"],
        &["||"],
        &["&&"],
        &["|"],
        &["^"],
        &["&"],
        &["==", "!="],
        &["<", ">", "<=", ">="],
        &["<<", ">>"],
        &["+", "-"],
        &["*", "/", "%"],
    ];
    let first = tokens.split_off_first().filter(|_| depth < MAX_DEPTH)?;
    let operand = |tokens: &mut &[Token], level| deeper(|| value(tokens, level, depth + 1));
    let mut left = match &*first.text {
        "(" => operand(tokens, 0).filter(|_| tokens.split_off_first().is_some_and(|close| close.is(")")))?,
        "!" => (operand(tokens, LEVELS.len())? == 0).into(),
        "-" => operand(tokens, LEVELS.len())?.wrapping_neg(),
        "+" => operand(tokens, LEVELS.len())?,
        "~" => !operand(tokens, LEVELS.len())?,
        _ if first.kind == Kind::Name => 0,
        text => match Word::I64.parse(text.trim_end_matches('u'))? {
            crate::term::Term::Integer(integer) => integer,
            _ => return None,
        },
    };
    loop {
        let (operator, length) = match tokens {
            [a, b, ..] if a.is(">") && b.is(">") => (">>", 2),
            [next, ..] => (&*next.text, 1),
            [] => ("", 0),
        };
        let Some(own) = LEVELS.iter().position(|operators| operators.contains(&operator)).filter(|&own| own >= level)
        else {
            return Some(left);
        };
        *tokens = &tokens[length..];
        let right = operand(tokens, if own == 0 { 0 } else { own + 1 })?;
        left = match operator {
            "?" => [right, tokens.split_off_first().filter(|colon| colon.is(":")).and_then(|_| operand(tokens, 0))?]
                [usize::from(left == 0)],
            "||" => (left != 0 || right != 0).into(),
            "&&" => (left != 0 && right != 0).into(),
            "==" => (left == right).into(),
            "!=" => (left != right).into(),
            "<" => (left < right).into(),
            ">" => (left > right).into(),
            "<=" => (left <= right).into(),
            ">=" => (left >= right).into(),
            _ => {
                let name = [("|", "\\/"), ("&", "/\\"), ("^", "xor"), ("/", "//"), ("%", "rem")]
                    .into_iter()
                    .find(|pair| pair.0 == operator);
                crate::term::arithmetic::Arithmetic::named(name.map_or(operator, |pair| pair.1), 2)?
                    .on_integers(left, right)?
            }
        };
    }
}

impl Preprocessor<'_> {
    fn holds(&self, directive: &Token, mut rest: &[Token]) -> Result<bool, Problem> {
        let malformed = || {
            directive.span.syntax(format!(
                "#{} needs {}",
                directive.text,
                if directive.text.ends_with("def") { "a name" } else { "an integer expression" }
            ))
        };
        if directive.text.ends_with("def") {
            return Ok(self.macros.has(&rest.first().ok_or_else(malformed)?.text) != directive.text.ends_with("ndef"));
        }
        let mut plain = Vec::new();
        while let Some(token) = rest.split_off_first() {
            let (name, after) = match rest {
                [open, name, _, after @ ..] if token.is("defined") && open.is("(") => (name, after),
                [name, after @ ..] if token.is("defined") => (name, after),
                _ => {
                    plain.push(token.clone());
                    continue;
                }
            };
            plain.push(Token {
                kind: Kind::Number,
                text: u8::from(self.macros.has(&name.text)).to_string().into(),
                ..token.clone()
            });
            rest = after;
        }
        let expanded = self.macros.expand(plain, &self.program.sources)?;
        let mut rest = &expanded[..];
        value(&mut rest, 0, 0).filter(|_| rest.is_empty()).map(|value| value != 0).ok_or_else(malformed)
    }

    fn include(&mut self, directive: &Token, name: &[Token], from: &Path, depth: usize) -> Result<(), Problem> {
        let file = match name {
            [text] if text.kind == Kind::Text => unquoted(text).unwrap_or_else(|_| text.text.trim_matches('"').into()),
            [open, inside @ .., close] if open.is("<") && close.is(">") => spelling(inside),
            _ => return Err(directive.span.syntax("an include needs a file's name in quotes")),
        };
        self.includes += 1;
        if depth == MAX_DEPTH || self.includes > MAX_INCLUDES {
            return Err(name[0]
                .span
                .syntax(format!("files include each other more than {MAX_DEPTH} deep, or {MAX_INCLUDES} times")));
        }
        let folders = from.parent().into_iter().chain(self.folders.iter().map(PathBuf::as_path)).chain([Path::new("")]);
        let missing = || {
            name[0]
                .span
                .problem(ErrorKind::File, format!("cannot find the included file {file}"))
                .help("-I names a folder to look in")
        };
        let path = folders.map(|folder| folder.join(&file)).find(|path| path.is_file()).ok_or_else(missing)?;
        if self.once.contains(&path.canonicalize().unwrap_or_default()) {
            return Ok(());
        }
        let text = crate::syntax::read_text(&path).map_err(|error| Problem { span: name[0].span, error })?;
        let base = self.program.sources.add(&path.to_string_lossy(), text.as_str().into());
        deeper(|| self.file(&text, base, &path, depth + 1))
    }

    /// Adds lines that have no directive of the preprocessor, and follows the `.include`s in them.
    fn lines(&mut self, lines: Vec<Token>, path: &Path, depth: usize) -> Result<(), Problem> {
        let mut tokens = self.macros.expand(lines, &self.program.sources)?.into_iter();
        while let Some(token) = tokens.next() {
            match &*token.text {
                ".include" => self.include(&token, tokens.next().as_slice(), path, depth)?,
                ".once" => self.once.extend(path.canonicalize()),
                _ => self.out.push(token),
            }
        }
        Ok(())
    }

    pub fn file(&mut self, text: &str, base: usize, path: &Path, depth: usize) -> Result<(), Problem> {
        let (all, mut open, mut plain) = (tokens(text, base)?, Vec::<Conditional>::new(), Vec::new());
        let mut lines = all.chunk_by(|_, next| !next.starts_line).peekable();
        while let Some(line) = lines.next() {
            let reading = open.iter().all(|conditional| conditional.reading);
            if !line[0].is("#") {
                plain.extend_from_slice(if reading { line } else { &[] });
                // An included file may define macros for the lines after it.
                if lines.peek().is_none_or(|next| next[0].is("#")) || line.iter().any(|token| token.is(".include")) {
                    self.lines(std::mem::take(&mut plain), path, depth)?;
                }
                continue;
            }
            let [_, directive, rest @ ..] = line else { continue };
            let unmatched = || directive.span.syntax(format!("#{} has no #if", directive.text));
            match (&*directive.text, rest) {
                ("if" | "ifdef" | "ifndef", _) => {
                    let holds = reading && self.holds(directive, rest)?;
                    open.push(Conditional { span: directive.span, reading: holds, settled: holds || !reading });
                }
                ("elif" | "elifdef" | "elifndef" | "else", _) => {
                    let last = open.last_mut().ok_or_else(unmatched)?;
                    last.reading = !last.settled && (directive.is("else") || self.holds(directive, rest)?);
                    last.settled |= last.reading;
                }
                ("endif", _) => {
                    open.pop().ok_or_else(unmatched)?;
                }
                _ if !reading || directive.kind == Kind::Number => {}
                ("define", [name, rest @ ..]) if name.kind == Kind::Name => self.macros.define(name, rest)?,
                ("undef", [name, ..]) => self.macros.remove(&name.text),
                ("include", _) => {
                    self.include(directive, &self.macros.expand(rest.to_vec(), &self.program.sources)?, path, depth)?
                }
                ("pragma", [word]) if word.is("once") => self.once.extend(path.canonicalize()),
                ("pragma" | "line", _) => {}
                ("warning", _) => self.program.warn(directive.span.invalid(spelling(rest))),
                ("error", _) => return Err(directive.span.invalid(format!("#error {}", spelling(rest)))),
                _ => {
                    return Err(directive
                        .span
                        .syntax(format!("`#{}` is not a directive of the preprocessor", spelling(&line[1..]))));
                }
            }
        }
        open.pop().map_or(Ok(()), |unended| Err(unended.span.syntax("this conditional has no #endif")))
    }
}
