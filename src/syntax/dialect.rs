//! The notations, and telling which one a text is in.

use super::souffle::lexer::DIRECTIVES;

/// The directives of the C preprocessor that no Prolog program has.
const PREPROCESSOR_DIRECTIVES: [&str; 5] = ["#include", "#define", "#ifdef", "#ifndef", "#pragma"];

/// A notation for programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// Standard Prolog, and textbook Datalog.
    Prolog,
    /// Van Emden's procedures, clauses, bodies and calls, in braces.
    Procedural,
    /// The dialect of the Soufflé engine.
    Souffle,
}

/// Whether a text that starts with `.` or `#` starts with a directive.
fn starts_with_directive(text: &str) -> bool {
    let length = text[1..].find(|c: char| !c.is_ascii_lowercase() && c != '_').map_or(text.len(), |end| 1 + end);
    let (word, after) = text.split_at(length);
    PREPROCESSOR_DIRECTIVES.contains(&word) || (DIRECTIVES.contains(&word) && after.starts_with(char::is_whitespace))
}

/// The text after the first `end` in it.
fn after<'a>(text: &'a str, end: &str) -> &'a str {
    text.split_once(end).map_or("", |(_, rest)| rest)
}

/// Whether the text has a directive of Soufflé's or of its preprocessor, outside comments and quotes.
fn has_souffle_directive(mut text: &str) -> bool {
    while let Some(at) = text.find(['.', '#', '%', '/', '"', '\'']) {
        let rest = &text[at..];
        text = match *rest.as_bytes() {
            [b'.' | b'#', ..] if starts_with_directive(rest) => return true,
            [b'%', ..] | [b'/', b'/', ..] => after(rest, "\n"),
            [b'/', b'*', ..] => after(&rest[2..], "*/"),
            [quote @ (b'"' | b'\''), ..] => {
                rest[1..].split_once([char::from(quote), '\n']).map_or(&rest[1..], |(_, rest)| rest)
            }
            _ => &rest[1..],
        };
    }
    false
}

/// The text from its first character that is no blank and in no comment of Prolog's.
fn past_comments(text: &str) -> &str {
    let mut rest = text.trim_start();
    while let Some((_, after)) = match rest.as_bytes() {
        [b'%', ..] => rest.split_once('\n'),
        [b'/', b'*', ..] => rest[2..].split_once("*/"),
        _ => None,
    } {
        rest = after.trim_start();
    }
    rest
}

impl Dialect {
    pub(super) fn of(text: &str) -> Dialect {
        let rest = past_comments(text);
        let is_comment = |line: &str| line.trim().is_empty() || line.starts_with("//");
        if rest.starts_with('{') {
            Dialect::Procedural
        } else if (rest.starts_with("//") && rest.lines().all(is_comment)) || has_souffle_directive(text) {
            Dialect::Souffle
        } else {
            Dialect::Prolog
        }
    }
}
