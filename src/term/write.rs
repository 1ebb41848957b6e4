//! Terms as text that reads back as the same term.

use super::operators::{MAX_PRIORITY, Operator, Operators, Position};
use super::{CONS, Compound, NIL, Term, Variable, deeper};
use std::fmt;

/// The highest priority that an argument may have without parentheses.
pub(crate) const ARGUMENT: u16 = 999;

/// In the spaced style, the operators from the comparisons' priority up have spaces beside them.
const LEAST_SPACED: u16 = 700;

/// How many characters of a term a message shows.
const ABRIDGED: usize = 200;

/// How many letters there are to name variables by.
const LETTERS: usize = 26;

/// The accents that combine with the letter before them.
const COMBINING_MARKS: std::ops::RangeInclusive<char> = '\u{300}'..='\u{36f}';

pub(crate) fn is_symbol_character(c: char) -> bool {
    "+-*/\\^<>=~:.?@#&$".contains(c)
}

pub(crate) fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || COMBINING_MARKS.contains(&c)
}

pub(crate) fn starts_atom(c: char) -> bool {
    c.is_alphabetic() && !c.is_uppercase()
}

/// `A` to `Z`, then `A1` and so on.
pub(crate) fn letter_name(variable: Variable) -> String {
    let letter = ('A'..='Z').nth(variable % LETTERS).unwrap_or('A');
    if variable < LETTERS { letter.into() } else { format!("{letter}{}", variable / LETTERS) }
}

/// The shortest text that reads back as `float`, and never as an integer.
pub(crate) fn float_text(float: f64) -> String {
    if float.is_nan() {
        return "1.5NaN".into();
    }
    if float.is_infinite() {
        return if float < 0.0 { "-1.0Inf" } else { "1.0Inf" }.into();
    }
    let text = format!("{float:?}");
    if text.contains('.') { text } else { text.replacen('e', ".0e", 1) }
}

/// How terms are written.
#[derive(Clone, Copy)]
pub(crate) struct Style<'a> {
    pub operators: &'a Operators,
    pub quoted: bool,
    /// Whether commas and loose operators have spaces beside them.
    pub spaced: bool,
    pub name: &'a dyn Fn(Variable) -> String,
}

impl<'a> Style<'a> {
    /// The style for people: quoted and spaced, with the standard operators.
    pub fn naming(name: &'a dyn Fn(Variable) -> String) -> Style<'a> {
        Style { operators: Operators::standard(), quoted: true, spaced: true, name }
    }

    pub fn text(&self, term: &Term, priority: u16) -> String {
        let mut writer = Writer { style: self, text: String::new() };
        writer.term(term, priority);
        writer.text
    }

    /// `(a, b)`.
    pub fn tuple(&self, terms: &[Term]) -> String {
        format!("({})", terms.iter().map(|term| self.text(term, ARGUMENT)).collect::<Vec<_>>().join(", "))
    }
}

struct Writer<'a> {
    style: &'a Style<'a>,
    text: String,
}

impl Writer<'_> {
    /// Appends a token, after a space if it would otherwise run into the one before.
    fn token(&mut self, token: &str) {
        if let (Some(last), Some(first)) = (self.text.chars().next_back(), token.chars().next()) {
            let both = |class: fn(char) -> bool| class(last) && class(first);
            if both(is_name_character) || both(is_symbol_character) || (first == '\'' && matches!(last, '\'' | '0')) {
                self.text.push(' ');
            }
        }
        self.text.push_str(token);
    }

    fn quote(&mut self, text: &str, quote: char) {
        self.token(quote.encode_utf8(&mut [0; 4]));
        for c in text.chars() {
            match c {
                '\n' => self.text.push_str("\\n"),
                '\t' => self.text.push_str("\\t"),
                '\r' => self.text.push_str("\\r"),
                _ if c == quote || c == '\\' => self.text.extend(['\\', c]),
                _ if c.is_control() => self.text.push_str(&format!("\\x{:x}\\", u32::from(c))),
                _ => self.text.push(c),
            }
        }
        self.text.push(quote);
    }

    fn atom(&mut self, name: &str) {
        let word = name.starts_with(starts_atom) && name.chars().all(is_name_character);
        let symbolic = !name.is_empty()
            && name.chars().all(is_symbol_character)
            && !name.starts_with('.')
            && !name.starts_with("/*");
        if !self.style.quoted || word || symbolic || matches!(name, NIL | "{}" | "!" | ";") {
            self.token(name);
        } else {
            self.quote(name, '\'');
        }
    }

    fn comma(&mut self) {
        self.text.push_str(if self.style.spaced { ", " } else { "," });
    }

    fn term(&mut self, term: &Term, priority: u16) {
        match term {
            Term::Variable(variable) => self.token(&(self.style.name)(*variable)),
            Term::Integer(integer) => self.token(itoa::Buffer::new().format(*integer)),
            Term::Float(float) => self.token(&float_text(*float)),
            Term::Atom(name) => {
                let operand = priority < ARGUMENT && self.style.operators.is_operator(name);
                self.enclosed(operand, |writer| writer.atom(name));
            }
            Term::String(text) if self.style.quoted => self.quote(text, '"'),
            Term::String(text) => self.token(text),
            Term::Compound(compound) => deeper(|| self.compound(compound, priority)),
        }
    }

    fn enclosed(&mut self, parentheses: bool, inside: impl FnOnce(&mut Self)) {
        if parentheses {
            self.text.push('(');
        }
        inside(self);
        if parentheses {
            self.text.push(')');
        }
    }

    fn compound(&mut self, compound: &Compound, priority: u16) {
        let name = compound.name();
        let operator = |position| self.style.operators.get(name, position);
        match (name, compound.arguments()) {
            (CONS, [head, tail]) => self.list(head, tail),
            ("{}", [inner]) => {
                self.text.push('{');
                self.term(inner, MAX_PRIORITY);
                self.text.push('}');
            }
            (_, both @ [left, right]) => match operator(Position::Infix) {
                Some(infix) => self.enclosed(infix.priority > priority, |this| this.infix(left, name, infix, right)),
                None => self.application(name, both),
            },
            (_, one @ [operand]) => match operator(Position::Prefix) {
                // `-(1)` is not the number -1, and `-(a, b)` has two arguments.
                Some(prefix) if !self.opens_like_an_argument(operand, prefix.right) => {
                    self.enclosed(prefix.priority > priority, |this| {
                        this.atom(name);
                        this.operand(operand, prefix.right);
                    });
                }
                _ => self.application(name, one),
            },
            (_, arguments) => self.application(name, arguments),
        }
    }

    fn infix(&mut self, left: &Term, name: &str, operator: Operator, right: &Term) {
        self.operand(left, operator.left);
        if name == "," {
            self.comma();
        } else if name.starts_with(starts_atom) || (self.style.spaced && operator.priority >= LEAST_SPACED) {
            self.text.push(' ');
            self.atom(name);
            self.text.push(' ');
        } else {
            self.atom(name);
        }
        self.operand(right, operator.right);
    }

    /// `name(arguments)`.
    fn application(&mut self, name: &str, arguments: &[Term]) {
        if self.style.quoted && matches!(name, NIL | "{}") {
            self.quote(name, '\'');
        } else {
            self.atom(name);
        }
        self.text.push('(');
        for (at, argument) in arguments.iter().enumerate() {
            if at > 0 {
                self.comma();
            }
            self.term(argument, ARGUMENT);
        }
        self.text.push(')');
    }

    /// Whether an operand's text may start with a parenthesis or a digit.
    fn opens_like_an_argument(&self, mut term: &Term, mut priority: u16) -> bool {
        let operators = self.style.operators;
        loop {
            let operator = match (term, term.functor()) {
                (Term::Integer(integer), _) => return *integer >= 0,
                (Term::Float(float), _) => return float_text(*float).starts_with(|c: char| c.is_ascii_digit()),
                (_, Some((name, []))) => return operators.is_operator(name),
                (_, Some((name, [_]))) => {
                    return operators.get(name, Position::Prefix).is_some_and(|operator| operator.priority > priority);
                }
                (_, Some((name, [left, _]))) if name != CONS => operators.get(name, Position::Infix).zip(Some(left)),
                _ => None,
            };
            match operator {
                Some((operator, left)) if operator.priority <= priority => (term, priority) = (left, operator.left),
                other => return other.is_some(),
            }
        }
    }

    /// An operator that is itself an operand needs parentheses at any priority.
    fn operand(&mut self, term: &Term, priority: u16) {
        self.term(term, if matches!(term, Term::Atom(_)) { 0 } else { priority });
    }

    fn list(&mut self, head: &Term, mut tail: &Term) {
        self.text.push('[');
        self.term(head, ARGUMENT);
        while let Some((CONS, [head, rest])) = tail.functor() {
            self.comma();
            self.term(head, ARGUMENT);
            tail = rest;
        }
        if tail.functor() != Some((NIL, &[])) {
            self.text.push('|');
            self.term(tail, ARGUMENT);
        }
        self.text.push(']');
    }
}

impl Term {
    /// The text of the term, cut to a length that suits a message.
    pub(crate) fn abridged(&self) -> String {
        let text = self.to_string();
        match text.char_indices().nth(ABRIDGED) {
            Some((end, _)) => format!("{}…", &text[..end]),
            None => text,
        }
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&Style::naming(&letter_name).text(self, ARGUMENT))
    }
}

impl fmt::Debug for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
