//! C's preprocessing tokens, here called pieces.
//!
//! They are not Soufflé's tokens: `?x` is two pieces, so a macro may replace its `x`, and `2obj` is one.

use crate::control::heed::heed;
use crate::report::error::{Problem, Span};
use crate::syntax::draft::Text;
use crate::syntax::souffle::lexer::{Gap, Kind, Token, classify, quoted_length};
use crate::term::Symbol;

#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub kind: Kind,
    pub text: Symbol,
    pub span: Span,
    /// As [`Token::spelt`].
    pub spelt: Span,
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
        Piece { kind, text: text.into(), spelt: Span::default(), ..*self }
    }

    fn gap(&self) -> Gap {
        match (self.starts_line, self.spaced) {
            (true, _) => Gap::Line,
            (false, true) => Gap::Space,
            (false, false) => Gap::None,
        }
    }
}

const MARKS: [&str; 10] = ["...", "##", "<=", ">=", "==", "!=", "&&", "||", "<<", ">>"];

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn number_length(text: &str) -> usize {
    let mut last = ' ';
    for (at, c) in text.char_indices() {
        let is_exponent_sign = matches!(last, 'e' | 'E' | 'p' | 'P') && matches!(c, '+' | '-');
        if !(is_name_character(c) || c == '.' || is_exponent_sign) {
            return at;
        }
        last = c;
    }
    text.len()
}

/// The kind and length of the piece that `text` starts with. A quote that is not closed is a mark.
fn measure(text: &str, first: char) -> (Kind, usize) {
    if first.is_ascii_digit() {
        (Kind::Number, number_length(text))
    } else if is_name_character(first) {
        (Kind::Name, text.find(|c| !is_name_character(c)).unwrap_or(text.len()))
    } else if matches!(first, '"' | '\'')
        && let Some(length) = quoted_length(text, first)
    {
        (Kind::Text, length)
    } else {
        (Kind::Mark, MARKS.iter().find(|mark| text.starts_with(**mark)).map_or(first.len_utf8(), |mark| mark.len()))
    }
}

/// A place where a line that ended in a backslash has been joined to the next.
struct Joint {
    /// Its offset in the joined text.
    at: usize,
    /// How many bytes have been taken out up to there.
    removed: usize,
}

/// A text with its continued lines joined.
struct Spliced {
    text: String,
    joints: Vec<Joint>,
    base: usize,
}

impl Spliced {
    fn new(original: Text<'_>) -> Spliced {
        let mut text = String::with_capacity(original.content.len());
        let mut joints = Vec::new();
        let mut removed = 0;
        for line in original.content.split_inclusive('\n') {
            let kept = line.strip_suffix('\n').and_then(|line| line.trim_end_matches([' ', '\t']).strip_suffix('\\'));
            text.push_str(kept.unwrap_or(line));
            if let Some(kept) = kept {
                removed += line.len() - kept.len();
                joints.push(Joint { at: text.len(), removed });
            }
        }
        Spliced { text, joints, base: original.base }
    }

    /// Where some of its bytes are in the sources.
    fn span(&self, start: usize, length: usize) -> Span {
        let original = |at: usize| {
            let passed = &self.joints[..self.joints.partition_point(|joint| joint.at <= at)];
            self.base + at + passed.last().map_or(0, |joint| joint.removed)
        };
        Span { start: original(start), end: original(start + length - 1) + 1 }
    }

    /// The length of the blank or the comment that starts with the character `first`, if any does.
    fn blank_length(&self, at: usize, first: char) -> Result<Option<usize>, Problem> {
        let rest = &self.text[at..];
        Ok(if rest.starts_with("//") {
            Some(rest.find('\n').unwrap_or(rest.len()))
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let end = comment.find("*/").ok_or_else(|| self.span(at, "/*".len()).syntax("this comment never ends"))?;
            Some("/*".len() + end + "*/".len())
        } else {
            first.is_whitespace().then_some(first.len_utf8())
        })
    }
}

pub(super) fn pieces(text: Text<'_>) -> Result<Vec<Piece>, Problem> {
    let spliced = Spliced::new(text);
    let mut pieces = Vec::new();
    let mut symbols = hashbrown::HashSet::<Symbol>::new();
    let mut at = 0;
    let (mut starts_line, mut spaced) = (true, true);
    while let Some(first) = spliced.text[at..].chars().next() {
        if let Some(length) = spliced.blank_length(at, first)? {
            at += length;
            starts_line |= first == '\n';
            spaced = true;
            continue;
        }
        heed()?;
        let rest = &spliced.text[at..];
        let (kind, length) = measure(rest, first);
        let text = symbols.get_or_insert_with(&rest[..length], |text| text.into()).clone();
        let span = spliced.span(at, length);
        pieces.push(Piece { kind, text, span, spelt: span, starts_line, spaced, painted: false });
        at += length;
        (starts_line, spaced) = (false, false);
    }
    Ok(pieces)
}

/// The pieces as text, with a space where they had any.
pub(super) fn spelling(pieces: &[Piece]) -> String {
    let mut text = String::new();
    for piece in pieces {
        if piece.spaced && !text.is_empty() {
            text.push(' ');
        }
        text.push_str(&piece.text);
    }
    text
}

/// Whether the preprocessor would print no space between two pieces. It keeps apart those that would read as one.
fn touch(left: &Piece, right: &Piece) -> bool {
    let is_word = |piece: &Piece| matches!(piece.kind, Kind::Name | Kind::Number);
    !(right.spaced || (is_word(left) && is_word(right)) || (left.kind == Kind::Number && right.is(".")))
}

/// The place of some `bytes` of a piece that lies at `span`, as far as that can be told.
fn part_of(piece: &Piece, span: Span, bytes: std::ops::Range<usize>) -> Span {
    if span.end - span.start != piece.text.len() {
        return span;
    }
    Span { start: span.start + bytes.start, end: span.end.min(span.start + bytes.end) }
}

/// Adds the tokens of some pieces that touch each other.
fn add_tokens(mut run: &[Piece], tokens: &mut Vec<Token>) {
    let text = spelling(run);
    // The next token starts at `at`, in the piece `run[0]`, which starts at `offset`.
    let (mut at, mut offset) = (0, 0);
    while let Some(first) = text[at..].chars().next() {
        let (kind, length) = classify(&text[at..], first);
        let (opening, own) = (&run[0], &text[at..at + length]);
        let bytes = at - offset..at - offset + length;
        let mut token = Token {
            kind,
            text: if opening.is(own) { opening.text.clone() } else { own.into() },
            span: part_of(opening, opening.span, bytes.clone()),
            spelt: part_of(opening, opening.spelt, bytes),
            gap: if at == 0 { opening.gap() } else { Gap::None },
        };
        at += length;
        while let Some(passed) = run.first().filter(|piece| offset + piece.text.len() <= at) {
            token.span.end = token.span.end.max(passed.span.end);
            if passed.spelt.start == token.spelt.end {
                token.spelt.end = passed.spelt.end;
            }
            offset += passed.text.len();
            run = &run[1..];
        }
        tokens.push(token);
    }
}

/// The tokens that Soufflé would find in the preprocessor's output.
pub(super) fn tokens(pieces: &[Piece]) -> Result<Vec<Token>, Problem> {
    let mut tokens = Vec::with_capacity(pieces.len());
    for run in pieces.chunk_by(touch) {
        heed()?;
        add_tokens(run, &mut tokens);
    }
    Ok(tokens)
}
