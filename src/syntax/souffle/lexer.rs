//! Soufflé's tokens, as they are found in the preprocessor's output.

use crate::report::error::{Problem, Span};
use crate::term::Symbol;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Name,
    /// A word such as `.decl`, with its dot.
    Directive,
    Number,
    /// With its quotes and escapes.
    Text,
    Mark,
    End,
}

/// What lies between a token and the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    None,
    Space,
    Line,
}

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub kind: Kind,
    pub text: Symbol,
    /// Where an error in it is shown. For a token of a macro's body, that is where the macro was used.
    pub span: Span,
    /// Where its characters are written, which is nowhere if a macro has made it.
    pub spelt: Span,
    pub gap: Gap,
}

impl Token {
    /// Whether it is this word or mark.
    pub fn is(&self, text: &str) -> bool {
        *self.text == *text
    }
}

pub(in crate::syntax) const DIRECTIVES: [&str; 17] = [
    ".decl",
    ".functor",
    ".input",
    ".output",
    ".printsize",
    ".limitsize",
    ".type",
    ".comp",
    ".init",
    ".number_type",
    ".symbol_type",
    ".override",
    ".pragma",
    ".plan",
    ".lattice",
    ".include",
    ".once",
];
const MARKS: [&str; 8] = ["<:", "<=", ">=", "!=", ":-", "->", "::", "@!"];

/// The one word that has a hyphen.
const CHOICE_DOMAIN: &str = "choice-domain";

/// Each letter that may follow a backslash in a string, and the character that the two stand for.
pub(super) const ESCAPES: [(char, char); 10] = [
    ('"', '"'),
    ('\'', '\''),
    ('\\', '\\'),
    ('a', '\x07'),
    ('b', '\x08'),
    ('f', '\x0c'),
    ('n', '\n'),
    ('r', '\r'),
    ('t', '\t'),
    ('v', '\x0b'),
];

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '?'
}

fn name_length(text: &str) -> usize {
    text.find(|c| !is_name_character(c)).unwrap_or(text.len())
}

fn digits_length(text: &str, radix: u32) -> usize {
    text.find(|c: char| !c.is_digit(radix)).unwrap_or(text.len())
}

/// The length of the hexadecimal or binary number that `text` starts with, if any.
fn prefixed_length(text: &str) -> Option<usize> {
    [("0x", 16), ("0b", 2)].into_iter().find_map(|(prefix, radix)| {
        let digits = digits_length(text.strip_prefix(prefix)?, radix);
        (digits > 0).then_some(prefix.len() + digits)
    })
}

/// The length of the number that `text` starts with: an integer, a float, or an IPv4 address.
fn number_length(text: &str) -> usize {
    let with_suffix = |end: usize| end + usize::from(text[end..].starts_with('u'));
    if let Some(end) = prefixed_length(text) {
        return with_suffix(end);
    }
    // The end of a dot and some digits, if those come at `end`.
    let dotted = |end: usize| {
        let digits = digits_length(text[end..].strip_prefix('.')?, 10);
        (digits > 0).then_some(end + 1 + digits)
    };
    let whole = digits_length(text, 10);
    match dotted(whole) {
        Some(fraction) => dotted(fraction).and_then(dotted).unwrap_or(fraction),
        None => with_suffix(whole),
    }
}

/// The length of what `text` starts with in these quotes, if they are closed on the same line.
pub(super) fn quoted_length(text: &str, quote: char) -> Option<usize> {
    let mut characters = text.char_indices().skip(1);
    while let Some((at, c)) = characters.next() {
        match c {
            '\\' => _ = characters.next(),
            '\n' => return None,
            _ if c == quote => return Some(at + 1),
            _ => {}
        }
    }
    None
}

/// The length of the directive that `text` starts with, if any.
fn directive_length(text: &str) -> Option<usize> {
    let (word, after) = text.split_at(1 + name_length(text.strip_prefix('.')?));
    (DIRECTIVES.contains(&word) && after.chars().next().is_none_or(char::is_whitespace)).then_some(word.len())
}

/// The kind and length of the token that `text` starts with. A quote that is not closed is a mark.
pub(super) fn classify(text: &str, first: char) -> (Kind, usize) {
    if first.is_ascii_digit() {
        (Kind::Number, number_length(text))
    } else if text.starts_with(CHOICE_DOMAIN) {
        (Kind::Name, CHOICE_DOMAIN.len())
    } else if is_name_character(first) {
        (Kind::Name, name_length(text))
    } else if let Some(length) = directive_length(text) {
        (Kind::Directive, length)
    } else if first == '"'
        && let Some(length) = quoted_length(text, first)
    {
        (Kind::Text, length)
    } else {
        (Kind::Mark, MARKS.iter().find(|mark| text.starts_with(**mark)).map_or(first.len_utf8(), |mark| mark.len()))
    }
}

/// The text between a string's quotes, with its escapes worked out.
pub(super) fn unquoted(token: &Token) -> Result<String, Problem> {
    let mut text = String::new();
    let mut characters = token.text[1..token.text.len() - 1].chars();
    while let Some(c) = characters.next() {
        if c != '\\' {
            text.push(c);
            continue;
        }
        let letter = characters.next().unwrap_or(c);
        let Some(&(_, meant)) = ESCAPES.iter().find(|&&(known, _)| known == letter) else {
            let problem = token.span.syntax(format!("unknown escape sequence \\{letter}"));
            return Err(problem.help("write \\\\ for a backslash itself"));
        };
        text.push(meant);
    }
    Ok(text)
}
