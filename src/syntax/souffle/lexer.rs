//! Soufflé's tokens, which are the preprocessor's too.

use crate::error::{Problem, Span};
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
    pub starts_line: bool,
    pub spaced: bool,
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
const MARKS: [&str; 14] = ["...", "<:", "<=", ">=", "!=", ":-", "->", "::", "##", "==", "&&", "||", "<<", "@!"];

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

/// The kind and length of the token that `text` starts with. A quote that is not closed is a mark.
fn classify(text: &str, first: char) -> (Kind, usize) {
    if first.is_ascii_digit() {
        return (Kind::Number, number_length(text));
    } else if is_name_character(first) {
        return (Kind::Name, if text.starts_with("choice-domain") { "choice-domain".len() } else { name_length(text) });
    } else if first == '.' {
        let (word, after) = text.split_at(1 + name_length(&text[1..]));
        if DIRECTIVES.contains(&word) && after.chars().next().is_none_or(char::is_whitespace) {
            return (Kind::Directive, word.len());
        }
    } else if first == '"' {
        let mut escaped = false;
        let closes = |c: char| {
            !std::mem::replace(&mut escaped, false) && {
                escaped = c == '\\';
                c == '"' || c == '\n'
            }
        };
        if let Some(end) = text[1..].find(closes).filter(|&end| text[1 + end..].starts_with('"')) {
            return (Kind::Text, end + 2);
        }
    }
    (Kind::Mark, MARKS.iter().find(|mark| text.starts_with(**mark)).map_or(first.len_utf8(), |mark| mark.len()))
}

/// The tokens of `text`, which starts at offset `base` of the sources.
pub(super) fn tokens(text: &str, base: usize) -> Result<Vec<Token>, Problem> {
    let (mut tokens, mut symbols) = (Vec::new(), hashbrown::HashSet::<Symbol>::new());
    let (mut at, mut starts_line, mut spaced) = (0, true, false);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let span = |length: usize| Span { start: base + at, end: base + at + length };
        let skipped = match first {
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            '/' if rest.starts_with("/*") => {
                rest[2..].find("*/").ok_or_else(|| span(2).syntax("this comment never ends"))? + 4
            }
            '\\' if rest[1..].trim_start_matches([' ', '\t']).starts_with('\n') => rest.find('\n').unwrap_or(0) + 1,
            _ if first.is_whitespace() => first.len_utf8(),
            _ => 0,
        };
        if skipped > 0 {
            (at, starts_line, spaced) = (at + skipped, starts_line || first == '\n', true);
            continue;
        }
        let (kind, length) = classify(rest, first);
        let text = symbols.get_or_insert_with(&rest[..length], |text| text.into()).clone();
        tokens.push(Token { kind, text, span: span(length), starts_line, spaced });
        (at, starts_line, spaced) = (at + length, false, false);
    }
    Ok(tokens)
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
