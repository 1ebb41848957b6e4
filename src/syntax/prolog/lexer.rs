//! Prolog's tokens.

use crate::report::error::{Problem, Span};
use crate::term::write::{is_name_character, is_symbol_character, starts_atom};
use std::borrow::Cow;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind<'a> {
    Name(Cow<'a, str>),
    /// A name in single quotes, which is never an operator.
    Quoted(Cow<'a, str>),
    Variable(&'a str),
    /// The digits of an integer, without a sign.
    Integer(u64),
    Float(f64),
    String(Cow<'a, str>),
    Codes(Cow<'a, str>),
    /// One of `( ) [ ] { } , |`.
    Mark(char),
    FullStop,
    End,
    /// Text that is no token. The reader has the reason.
    Flaw,
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind<'a>,
    pub span: Span,
    /// Whether it touches the token before it.
    pub attached: bool,
    /// Whether it is in the first column of its line.
    pub starts_line: bool,
}

/// Each letter that may follow a backslash, and the character that the two stand for.
const ESCAPES: [(char, char); 13] = [
    ('a', '\x07'),
    ('b', '\x08'),
    ('f', '\x0c'),
    ('n', '\n'),
    ('r', '\r'),
    ('t', '\t'),
    ('v', '\x0b'),
    ('e', '\x1b'),
    ('s', ' '),
    ('\\', '\\'),
    ('\'', '\''),
    ('"', '"'),
    ('`', '`'),
];

fn starts_with_digit(text: &str, radix: u32) -> bool {
    text.starts_with(|c: char| c.is_digit(radix))
}

/// After an error it is past what was wrong, so that the tokens go on.
pub(super) struct Lexer<'a> {
    text: &'a str,
    at: usize,
    base: usize,
    open_brackets: usize,
}

/// The fault of a character that has no place in a program.
pub(crate) fn stray_character(c: char, span: Span) -> Problem {
    match c {
        '‘' | '’' | '“' | '”' | '„' | '‚' | '«' | '»' => span
            .syntax(format!("the typographic quote {c} is not part of the notation"))
            .help("a word processor may have put it there; use a straight quote"),
        _ => span.syntax(format!("unexpected character {c:?}")),
    }
}

impl<'a> Lexer<'a> {
    /// `base` is the offset of the text in the program's sources.
    pub fn new(text: &'a str, base: usize) -> Lexer<'a> {
        let at = if text.starts_with("#!/") { text.find('\n').unwrap_or(text.len()) } else { 0 };
        Lexer { text, at, base, open_brackets: 0 }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Whether an opening parenthesis touches the last token.
    pub fn parenthesis_follows(&self) -> bool {
        self.rest().starts_with('(')
    }

    fn since(&self, start: usize) -> Span {
        Span { start: self.base + start, end: self.base + self.at }
    }

    fn bump(&mut self) -> Option<char> {
        let next = self.rest().chars().next()?;
        self.at += next.len_utf8();
        Some(next)
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let is_next = self.rest().starts_with(prefix);
        if is_next {
            self.at += prefix.len();
        }
        is_next
    }

    /// Takes `prefix` only if a digit comes after it.
    fn eat_before_digit(&mut self, prefix: &str, radix: u32) -> bool {
        self.rest().strip_prefix(prefix).is_some_and(|rest| starts_with_digit(rest, radix)) && self.eat(prefix)
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !wanted(c)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn skip_layout(&mut self) -> Result<(), Problem> {
        loop {
            self.take_while(char::is_whitespace);
            let start = self.at;
            if self.eat("%") {
                self.take_while(|c| c != '\n');
            } else if self.eat("/*") {
                let Some(end) = self.rest().find("*/") else {
                    let opening = self.since(start);
                    self.at = self.text.len();
                    return Err(opening.syntax("this comment never ends"));
                };
                self.at += end + "*/".len();
            } else {
                return Ok(());
            }
        }
    }

    pub fn next(&mut self) -> Result<Token<'a>, Problem> {
        let before = self.at;
        self.skip_layout()?;
        let start = self.at;
        let Some(first) = self.bump() else {
            let span = Span { start: self.base + before, end: self.base + before };
            return Ok(Token { kind: Kind::End, span, attached: false, starts_line: false });
        };
        let word = |lexer: &mut Self, class: fn(char) -> bool| {
            lexer.take_while(class);
            &lexer.text[start..lexer.at]
        };
        let kind = match first {
            '(' | '[' | '{' => {
                self.open_brackets += 1;
                Kind::Mark(first)
            }
            ')' | ']' | '}' => {
                self.open_brackets = self.open_brackets.saturating_sub(1);
                Kind::Mark(first)
            }
            ',' | '|' => Kind::Mark(first),
            '!' | ';' => Kind::Name(self.text[start..self.at].into()),
            '\'' => Kind::Quoted(self.quoted(first, start)?),
            '"' => Kind::String(self.quoted(first, start)?),
            '`' => Kind::Codes(self.quoted(first, start)?),
            '0'..='9' => self.number(start)?,
            '.' if self.ends_clause(start) => {
                self.open_brackets = 0;
                Kind::FullStop
            }
            _ if starts_atom(first) => Kind::Name(word(self, is_name_character).into()),
            _ if first == '_' || first.is_uppercase() => Kind::Variable(word(self, is_name_character)),
            _ if is_symbol_character(first) => Kind::Name(word(self, is_symbol_character).into()),
            _ => return Err(stray_character(first, self.since(start))),
        };
        Ok(Token {
            kind,
            span: self.since(start),
            attached: start == before,
            starts_line: self.text[..start].ends_with('\n'),
        })
    }

    /// Whether the dot at `start` is a full stop, and not the list constructor as in `U.X`.
    fn ends_clause(&self, start: usize) -> bool {
        self.rest().chars().next().is_none_or(|c| c.is_whitespace() || c == '%')
            || self.rest().starts_with("/*")
            || (self.open_brackets == 0 && self.text[..start].ends_with(')'))
    }

    /// The code of the character after a `0'` at `start`.
    fn character_code(&mut self, start: usize) -> Result<Kind<'a>, Problem> {
        let character = match self.bump() {
            Some('\\') => self.escape()?,
            // A quote is written twice.
            Some('\'') => self.eat("'").then_some('\''),
            other => other,
        };
        let character = character.ok_or_else(|| self.since(start).syntax("a character must follow 0'"))?;
        Ok(Kind::Integer(u32::from(character).into()))
    }

    /// Takes `0x`, `0o` or `0b`, if one comes next, and gives the radix.
    fn radix(&mut self) -> u32 {
        for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
            if self.eat_before_digit(prefix, radix) {
                return radix;
            }
        }
        10
    }

    /// Digits, without the underscores that may group them.
    fn digits(&mut self, radix: u32) -> Cow<'a, str> {
        let mut digits = Cow::from(self.take_while(|c| c.is_digit(radix)));
        while self.eat_before_digit("_", radix) {
            digits += self.take_while(|c| c.is_digit(radix));
        }
        digits
    }

    /// The fraction and the exponent of a float, either of which may be missing.
    fn float_ending(&mut self) -> &'a str {
        let start = self.at;
        if self.eat_before_digit(".", 10) {
            self.take_while(|c| c.is_ascii_digit());
        }
        for mark in ["e", "E", "e+", "E+", "e-", "E-"] {
            if self.eat_before_digit(mark, 10) {
                self.take_while(|c| c.is_ascii_digit());
                break;
            }
        }
        &self.text[start..self.at]
    }

    fn number(&mut self, start: usize) -> Result<Kind<'a>, Problem> {
        self.at = start;
        if self.eat("0'") {
            return self.character_code(start);
        }
        let radix = self.radix();
        let digits = self.digits(radix);
        let ending = if radix == 10 { self.float_ending() } else { "" };
        if ending.is_empty() {
            return u64::from_str_radix(&digits, radix).map(Kind::Integer).map_err(|_| too_large(self.since(start)));
        }
        if self.eat("Inf") {
            return Ok(Kind::Float(f64::INFINITY));
        }
        if self.eat("NaN") {
            return Ok(Kind::Float(f64::NAN));
        }
        let float = format!("{digits}{ending}").parse().ok().filter(|float: &f64| float.is_finite());
        float.map(Kind::Float).ok_or_else(|| self.since(start).syntax("this number is too large for a float"))
    }

    /// The character whose code has any number of digits, and may end with a backslash.
    fn coded(&mut self, radix: u32) -> Option<char> {
        let digits = self.take_while(|c| c.is_digit(radix));
        self.eat("\\");
        char::from_u32(u32::from_str_radix(digits, radix).ok()?)
    }

    /// The character whose code has so many hexadecimal digits.
    fn unicode(&mut self, length: usize) -> Option<char> {
        let code = u32::from_str_radix(self.rest().get(..length)?, 16).ok()?;
        self.at += length;
        char::from_u32(code)
    }

    /// The character that the escape after a backslash stands for. One before a line break is none.
    fn escape(&mut self) -> Result<Option<char>, Problem> {
        let start = self.at - 1;
        let meant = match self.bump() {
            Some('\n') => return Ok(None),
            Some('x') => self.coded(16),
            Some('0'..='7') => {
                self.at -= 1;
                self.coded(8)
            }
            Some('u') => self.unicode(4),
            Some('U') => self.unicode(8),
            letter => ESCAPES.iter().find(|&&(known, _)| Some(known) == letter).map(|&(_, meant)| meant),
        };
        let unknown = || self.since(start).syntax("unknown escape sequence").help("write \\\\ for a backslash itself");
        meant.map(Some).ok_or_else(unknown)
    }

    /// The text after the `quote` at `start`.
    fn quoted(&mut self, quote: char, start: usize) -> Result<Cow<'a, str>, Problem> {
        let mut text = Cow::from("");
        let mut first_flaw = None;
        loop {
            text += self.take_while(|c| c != quote && c != '\\' && c != '\n');
            match self.bump() {
                Some('\\') => match self.escape() {
                    Ok(meant) => text.to_mut().extend(meant),
                    Err(flaw) => first_flaw = first_flaw.or(Some(flaw)),
                },
                Some(c) if c == quote && self.rest().starts_with(quote) => text.to_mut().extend(self.bump()),
                Some(c) if c == quote => return first_flaw.map_or(Ok(text), Err),
                _ => {
                    // The rest of the line is likely to have the end of the clause.
                    self.at = start + 1;
                    return Err(first_flaw.unwrap_or(self.since(start).syntax("this quote is not closed on its line")));
                }
            }
        }
    }
}

pub(super) fn too_large(span: Span) -> Problem {
    span.syntax("this integer does not fit in 64 bits")
}
