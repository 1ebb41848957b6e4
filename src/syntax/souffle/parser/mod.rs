//! Soufflé's grammar, by recursive descent. This file has the cursor that the others share.

mod declarations;
mod expressions;
mod recovery;
mod rules;

use super::ast::Name;
use super::lexer::{Kind, Token};
use crate::report::error::{Problem, Span};
use crate::report::problems::Problems;
use crate::syntax::prolog::lexer::stray_character;
use crate::term::deeper;
use hashbrown::HashSet;
use std::sync::LazyLock;

type Parsed<T> = Result<T, Problem>;

/// How deep components, parentheses and operators may nest.
const MAX_DEPTH: usize = 1500;

const QUALIFIERS: [&str; 12] = [
    "overridable",
    "inline",
    "no_inline",
    "magic",
    "no_magic",
    "brie",
    "btree",
    "btree_delete",
    "eqrel",
    "output",
    "input",
    "printsize",
];
const KEYWORDS: &str = "_ as autoinc band bnot bor bshl bshr bshru bxor cat choice-domain contains count false land \
    lnot lor lxor match max mean min nil ord range strlen substr sum to_float to_number to_string to_unsigned true";

/// The words that can name nothing.
pub(crate) fn reserved_words() -> &'static HashSet<&'static str> {
    static RESERVED: LazyLock<HashSet<&str>> = LazyLock::new(|| KEYWORDS.split(' ').chain(QUALIFIERS).collect());
    &RESERVED
}

pub(super) struct Parser<'p> {
    /// The last is of the kind `End`.
    tokens: Vec<Token>,
    at: usize,
    depth: usize,
    /// How many components the next token lies within.
    open_components: usize,
    /// The errors of the statements that have been passed over.
    problems: &'p mut Problems,
}

impl<'p> Parser<'p> {
    pub fn new(tokens: Vec<Token>, problems: &'p mut Problems) -> Parser<'p> {
        Parser { tokens, at: 0, depth: 0, open_components: 0, problems }
    }

    fn token(&self, at: usize) -> &Token {
        &self.tokens[at.min(self.tokens.len() - 1)]
    }

    fn peek(&self, ahead: usize) -> &Token {
        self.token(self.at + ahead)
    }

    fn take(&mut self) -> Token {
        let token = self.peek(0).clone();
        self.at += 1;
        token
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_next = self.peek(0).is(text);
        if is_next {
            self.at += 1;
        }
        is_next
    }

    /// The one of some words that is `ahead`.
    fn one_of(&self, words: &[&'static str], ahead: usize) -> Option<&'static str> {
        words.iter().copied().find(|word| self.peek(ahead).is(word))
    }

    /// From `start` to the last token taken, if that is on from it.
    fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.token(self.at - 1).span.end.max(start.end) }
    }

    fn expected(&self, wanted: &str) -> Problem {
        let token = self.peek(0);
        match token.text.chars().next() {
            None => token.span.syntax(format!("syntax error: expected {wanted}, found the end of the text")),
            Some('"') if token.kind == Kind::Mark => {
                token.span.syntax("syntax error: this quote is not closed on its line")
            }
            Some(c) if token.kind == Kind::Mark && !c.is_ascii() => stray_character(c, token.span),
            _ => token.span.syntax(format!("syntax error: expected {wanted}, found `{}`", token.text)),
        }
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(self.peek(0).span.syntax(format!("this is nested more than {MAX_DEPTH} deep")));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        let parsed = self.descend().and_then(|()| deeper(|| parse(self)));
        self.depth = depth;
        parsed
    }

    /// One or more of something, with `between` between them.
    fn several<T>(&mut self, between: &str, mut one: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut all = vec![one(self)?];
        while self.eat(between) {
            all.push(one(self)?);
        }
        Ok(all)
    }

    /// Any number of something between commas, within the two `brackets`.
    fn list<T>(&mut self, brackets: &str, one: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let (open, close) = brackets.split_at(1);
        self.expect(open)?;
        self.annotations()?;
        let all = if self.peek(0).is(close) { Vec::new() } else { self.several(",", one)? };
        if self.eat(close) { Ok(all) } else { Err(self.expected(&format!("`,` or `{close}`"))) }
    }

    /// As [`Parser::list`], and nothing if no bracket comes next.
    fn optional_list<T>(&mut self, brackets: &str, one: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if self.peek(0).is(&brackets[..1]) { self.list(brackets, one) } else { Ok(Vec::new()) }
    }

    fn is_name(&self, ahead: usize) -> bool {
        self.peek(ahead).kind == Kind::Name && !reserved_words().contains(&*self.peek(ahead).text)
    }

    fn name(&mut self) -> Parsed<Name> {
        if !self.is_name(0) {
            return Err(self.expected("a name"));
        }
        let Token { text, span, spelt, .. } = self.take();
        Ok(Name { text, span, spelt })
    }

    /// Names with dots between them.
    fn qualified(&mut self) -> Parsed<Name> {
        if !self.peek(1).is(".") {
            return self.name();
        }
        let parts = self.several(".", Self::name)?;
        let texts: Vec<&str> = parts.iter().map(|part| &*part.text).collect();
        Ok(Name { text: texts.join(".").into(), span: self.since(parts[0].span), spelt: parts[parts.len() - 1].spelt })
    }

    /// How many tokens there are from the next one to just after the partner of the bracket that is `ahead`. Any other
    /// token is its own partner.
    fn past_brackets(&self, mut ahead: usize) -> usize {
        let mut open = 0;
        loop {
            let token = self.peek(ahead);
            match &*token.text {
                "(" | "[" | "{" => open += 1,
                ")" | "]" | "}" => open -= 1,
                _ => {}
            }
            ahead += 1;
            if open == 0 || token.kind == Kind::End {
                return ahead;
            }
        }
    }

    /// Passes over annotations, which mean nothing here.
    fn annotations(&mut self) -> Parsed<()> {
        while (self.peek(0).is("@") || self.peek(0).is("@!")) && self.peek(1).is("[") {
            self.at += self.past_brackets(1) - 1;
            self.expect("]")?;
        }
        Ok(())
    }
}
