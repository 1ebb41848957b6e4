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

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub kind: Kind,
    pub text: Symbol,
    pub span: Span,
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

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '?'
}

fn name_length(text: &str) -> usize {
    text.find(|c| !is_name_character(c)).unwrap_or(text.len())
}

/// The length of the number that `text` starts with: an integer, a float, or an IPv4 address.
fn number_length(text: &str) -> usize {
    let digits = |text: &str, radix| text.find(|c: char| !c.is_digit(radix)).unwrap_or(text.len());
    let prefixed = [("0x", 16), ("0b", 2)]
        .into_iter()
        .find_map(|(prefix, radix)| Some(2 + digits(text.strip_prefix(prefix)?, radix)).filter(|&end| end > 2));
    let dotted =
        |&end: &usize| Some(end + 1 + digits(text[end..].strip_prefix('.')?, 10)).filter(|&next| next > end + 1);
    let ends: Vec<usize> = std::iter::successors(Some(digits(text, 10)), dotted).take(4).collect();
    match (prefixed, &ends[..]) {
        (None, &[_, _, _, end] | &[_, end, ..]) => end,
        _ => {
            let end = prefixed.unwrap_or(ends[0]);
            end + usize::from(text[end..].starts_with('u'))
        }
    }
}

/// The length of what `text` starts with in these quotes, if they are closed on the same line.
pub(super) fn quoted_length(text: &str, quote: char) -> Option<usize> {
    let mut escaped = false;
    let closes = |c: char| {
        !std::mem::replace(&mut escaped, false) && {
            escaped = c == '\\';
            c == quote || c == '\n'
        }
    };
    text[1..].find(closes).filter(|&end| text[1 + end..].starts_with(quote)).map(|end| end + 2)
}

/// The kind and length of the token that `text` starts with. A quote that is not closed is a mark.
pub(super) fn classify(text: &str, first: char) -> (Kind, usize) {
    if first.is_ascii_digit() {
        return (Kind::Number, number_length(text));
    } else if is_name_character(first) {
        return (Kind::Name, if text.starts_with("choice-domain") { "choice-domain".len() } else { name_length(text) });
    } else if first == '.' {
        let (word, after) = text.split_at(1 + name_length(&text[1..]));
        if DIRECTIVES.contains(&word) && after.chars().next().is_none_or(char::is_whitespace) {
            return (Kind::Directive, word.len());
        }
    } else if let Some(length) = (first == '"').then(|| quoted_length(text, first)).flatten() {
        return (Kind::Text, length);
    }
    (Kind::Mark, MARKS.iter().find(|mark| text.starts_with(**mark)).map_or(first.len_utf8(), |mark| mark.len()))
}

/// The text between a string's quotes, with its escapes worked out.
pub(super) fn unquoted(token: &Token) -> Result<String, Problem> {
    let (mut text, mut characters) = (String::new(), token.text[1..token.text.len() - 1].chars());
    while let Some(c) = characters.next() {
        let letter = if c == '\\' { characters.next() } else { None };
        let known =
            "\"'\\abfnrtv".chars().zip("\"'\\\x07\x08\x0c\n\r\t\x0b".chars()).find(|pair| Some(pair.0) == letter);
        match (letter, known) {
            (None, _) => text.push(c),
            (_, Some((_, meant))) => text.push(meant),
            (Some(letter), None) => {
                return Err(token
                    .span
                    .syntax(format!("unknown escape sequence \\{letter}"))
                    .help("write \\\\ for a backslash itself"));
            }
        }
    }
    Ok(text)
}
