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
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind<'a>,
    pub span: Span,
    /// Whether it touches the token before it.
    pub attached: bool,
}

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
        self.rest().chars().next().inspect(|c| self.at += c.len_utf8())
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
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
                let end = self.rest().find("*/").ok_or_else(|| self.since(start).syntax("this comment never ends"))?;
                self.at += end + 2;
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
            return Ok(Token { kind: Kind::End, span, attached: false });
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
            '.' if self.ends_clause(start) => Kind::FullStop,
            _ if starts_atom(first) => Kind::Name(word(self, is_name_character).into()),
            _ if first == '_' || first.is_uppercase() => Kind::Variable(word(self, is_name_character)),
            _ if is_symbol_character(first) => Kind::Name(word(self, is_symbol_character).into()),
            _ => return Err(stray_character(first, self.since(start))),
        };
        Ok(Token { kind, span: self.since(start), attached: start == before })
    }

    /// Whether the dot at `start` is a full stop, and not the list constructor as in `U.X`.
    fn ends_clause(&self, start: usize) -> bool {
        self.rest().chars().next().is_none_or(|c| c.is_whitespace() || c == '%')
            || self.rest().starts_with("/*")
            || (self.open_brackets == 0 && self.text[..start].ends_with(')'))
    }

    fn number(&mut self, start: usize) -> Result<Kind<'a>, Problem> {
        self.at = start;
        if self.eat("0'") {
            let character = match self.bump() {
                Some('\\') => self.escape()?,
                Some('\'') => Some('\'').filter(|_| self.eat("'")),
                other => other,
            };
            let character = character.ok_or_else(|| self.since(start).syntax("a character must follow 0'"))?;
            return Ok(Kind::Integer(u32::from(character).into()));
        }
        let starts_with_digit = |text: &str, radix| text.starts_with(|c: char| c.is_digit(radix));
        let prefixed = [("0x", 16), ("0o", 8), ("0b", 2)].into_iter().find(|(prefix, radix)| {
            self.rest().strip_prefix(prefix).is_some_and(|rest| starts_with_digit(rest, *radix))
        });
        let radix = prefixed.map_or(10, |(_, radix)| radix);
        self.at += prefixed.map_or(0, |(prefix, _)| prefix.len());
        let mut digits = Cow::from(self.take_while(|c| c.is_digit(radix)));
        while self.rest().strip_prefix('_').is_some_and(|rest| starts_with_digit(rest, radix)) {
            self.at += 1;
            digits += self.take_while(|c| c.is_digit(radix));
        }
        let whole_end = self.at;
        if radix == 10 {
            for lead in [&["."][..], &["e", "E", "e+", "E+", "e-", "E-"]] {
                let leads = |lead: &&&str| self.rest().strip_prefix(**lead).is_some_and(|r| starts_with_digit(r, 10));
                if let Some(lead) = lead.iter().find(leads) {
                    self.at += lead.len();
                    self.take_while(|c| c.is_ascii_digit());
                }
            }
        }
        if self.at == whole_end {
            return u64::from_str_radix(&digits, radix).map(Kind::Integer).map_err(|_| too_large(self.since(start)));
        }
        let float = format!("{digits}{}", &self.text[whole_end..self.at]).parse().unwrap_or(f64::INFINITY);
        match float {
            _ if self.eat("Inf") => Ok(Kind::Float(f64::INFINITY)),
            _ if self.eat("NaN") => Ok(Kind::Float(f64::NAN)),
            f64::INFINITY => Err(self.since(start).syntax("this number is too large for a float")),
            _ => Ok(Kind::Float(float)),
        }
    }

    /// The character that the escape after a backslash stands for. One before a line break is none.
    fn escape(&mut self) -> Result<Option<char>, Problem> {
        let start = self.at - 1;
        let unknown = |lexer: &Self| {
            lexer.since(start).syntax("unknown escape sequence").help("write \\\\ for a backslash itself")
        };
        let (radix, digits) = match self.bump() {
            Some('\n') => return Ok(None),
            Some('x') => (16, self.take_while(|c| c.is_ascii_hexdigit())),
            Some('0'..='7') => {
                self.at -= 1;
                (8, self.take_while(|c| c.is_digit(8)))
            }
            Some(letter @ ('u' | 'U')) => {
                let digits = self.rest().get(..if letter == 'u' { 4 } else { 8 }).unwrap_or("");
                self.at += digits.len();
                return u32::from_str_radix(digits, 16)
                    .ok()
                    .and_then(char::from_u32)
                    .map(Some)
                    .ok_or_else(|| unknown(self));
            }
            letter => {
                let known = "abfnrtves\\'\"`".chars().zip("\x07\x08\x0c\n\r\t\x0b\x1b \\'\"`".chars());
                return known
                    .into_iter()
                    .find(|pair| Some(pair.0) == letter)
                    .map(|pair| Some(pair.1))
                    .ok_or_else(|| unknown(self));
            }
        };
        self.eat("\\");
        u32::from_str_radix(digits, radix).ok().and_then(char::from_u32).map(Some).ok_or_else(|| unknown(self))
    }

    fn quoted(&mut self, quote: char, start: usize) -> Result<Cow<'a, str>, Problem> {
        let mut text = Cow::from("");
        loop {
            text += self.take_while(|c| c != quote && c != '\\' && c != '\n');
            match self.bump() {
                Some('\\') => text.to_mut().extend(self.escape()?),
                Some(c) if c == quote && self.rest().starts_with(quote) => text.to_mut().extend(self.bump()),
                Some(c) if c == quote => return Ok(text),
                _ => {
                    let span = Span { start: self.base + start, end: self.base + start + 1 };
                    return Err(span.syntax("this quote is not closed on its line"));
                }
            }
        }
    }
}

pub(super) fn too_large(span: Span) -> Problem {
    span.syntax("this integer does not fit in 64 bits")
}
