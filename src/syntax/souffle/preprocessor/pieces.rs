//! C's preprocessing tokens, here called pieces.
//!
//! They are not Soufflé's tokens: `?x` is two pieces, so a macro may replace its `x`, and `2obj` is one.

use crate::report::error::{Problem, Span};
use crate::syntax::souffle::lexer::{Kind, Token, classify, quoted_length};
use crate::term::Symbol;

#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub kind: Kind,
    pub text: Symbol,
    pub span: Span,
    pub starts_line: bool,
    pub spaced: bool,
    /// Whether it named a macro within that macro's own expansion, and so is never replaced.
    pub painted: bool,
}

impl Piece {
    /// Whether it is this word or mark.
    pub fn is(&self, text: &str) -> bool {
        *self.text == *text
    }

    /// Another piece in this one's place.
    pub fn replaced(&self, kind: Kind, text: impl Into<Symbol>) -> Piece {
        Piece { kind, text: text.into(), ..*self }
    }
}

const MARKS: [&str; 10] = ["...", "##", "<=", ">=", "==", "!=", "&&", "||", "<<", ">>"];

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn number_length(text: &str) -> usize {
    let mut last = ' ';
    let ends = |c: char| {
        let after_exponent = matches!(std::mem::replace(&mut last, c), 'e' | 'E' | 'p' | 'P');
        !(is_name_character(c) || c == '.' || (after_exponent && matches!(c, '+' | '-')))
    };
    text.find(ends).unwrap_or(text.len())
}

/// The kind and length of the piece that `text` starts with. A quote that is not closed is a mark.
fn measure(text: &str, first: char) -> (Kind, usize) {
    if first.is_ascii_digit() {
        (Kind::Number, number_length(text))
    } else if is_name_character(first) {
        (Kind::Name, text.find(|c| !is_name_character(c)).unwrap_or(text.len()))
    } else if let Some(length) = matches!(first, '"' | '\'').then(|| quoted_length(text, first)).flatten() {
        (Kind::Text, length)
    } else {
        (Kind::Mark, MARKS.iter().find(|mark| text.starts_with(**mark)).map_or(first.len_utf8(), |mark| mark.len()))
    }
}

/// The text with each line that ends in a backslash joined to the next. For each joint, there is its offset
/// in the result, and how many bytes have been taken out up to there.
fn spliced(text: &str) -> (String, Vec<(usize, usize)>) {
    let (mut joined, mut joints, mut removed) = (String::with_capacity(text.len()), Vec::new(), 0);
    for line in text.split_inclusive('\n') {
        let kept = line.strip_suffix('\n').and_then(|line| line.trim_end_matches([' ', '\t']).strip_suffix('\\'));
        joined.push_str(kept.unwrap_or(line));
        if let Some(kept) = kept {
            removed += line.len() - kept.len();
            joints.push((joined.len(), removed));
        }
    }
    (joined, joints)
}

/// The pieces of `text`, which starts at offset `base` of the sources.
pub(super) fn pieces(text: &str, base: usize) -> Result<Vec<Piece>, Problem> {
    let (text, joints) = spliced(text);
    let original =
        |at: usize| base + at + joints[..joints.partition_point(|joint| joint.0 <= at)].last().map_or(0, |last| last.1);
    let (mut pieces, mut symbols) = (Vec::new(), hashbrown::HashSet::<Symbol>::new());
    let (mut at, mut starts_line, mut spaced) = (0, true, true);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let span = |length: usize| Span { start: original(at), end: original(at + length - 1) + 1 };
        let skipped = match first {
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            '/' if rest.starts_with("/*") => {
                rest[2..].find("*/").ok_or_else(|| span(2).syntax("this comment never ends"))? + 4
            }
            _ if first.is_whitespace() => first.len_utf8(),
            _ => 0,
        };
        if skipped > 0 {
            (at, starts_line, spaced) = (at + skipped, starts_line || first == '\n', true);
            continue;
        }
        let (kind, length) = measure(rest, first);
        let text = symbols.get_or_insert_with(&rest[..length], |text| text.into()).clone();
        pieces.push(Piece { kind, text, span: span(length), starts_line, spaced, painted: false });
        (at, starts_line, spaced) = (at + length, false, false);
    }
    Ok(pieces)
}

/// The pieces as text, with a space where they had any.
pub(super) fn spelling(pieces: &[Piece]) -> String {
    let spelt = pieces.iter().enumerate();
    spelt.flat_map(|(at, piece)| [if at > 0 && piece.spaced { " " } else { "" }, &piece.text]).collect()
}

/// Whether the preprocessor would print no space between two pieces. It keeps apart those that would read as one.
fn touch(left: &Piece, right: &Piece) -> bool {
    let is_word = |piece: &Piece| matches!(piece.kind, Kind::Name | Kind::Number);
    !(right.spaced || (is_word(left) && is_word(right)) || (left.kind == Kind::Number && right.is(".")))
}

/// The tokens that Soufflé would find in the preprocessor's output.
pub(super) fn tokens(pieces: &[Piece]) -> Vec<Token> {
    let mut tokens = Vec::with_capacity(pieces.len());
    for mut run in pieces.chunk_by(touch) {
        // `run[0]` is the piece that the next token starts in, and starts at `offset` of the text.
        let (text, mut at, mut offset) = (spelling(run), 0, 0);
        while let Some(first) = text[at..].chars().next() {
            let (kind, length) = classify(&text[at..], first);
            let (opening, own, skipped) = (&run[0], &text[at..at + length], at - offset);
            let mut span = opening.span;
            if span.end - span.start == opening.text.len() {
                span = Span { start: span.start + skipped, end: span.end.min(span.start + skipped + length) };
            }
            at += length;
            while let Some(passed) = run.first().filter(|piece| offset + piece.text.len() <= at) {
                (span.end, offset, run) = (span.end.max(passed.span.end), offset + passed.text.len(), &run[1..]);
            }
            tokens.push(Token { kind, text: if opening.is(own) { opening.text.clone() } else { own.into() }, span });
        }
    }
    tokens
}
