//! Soufflé's declarations and directives, by recursive descent. Rules are read in [`super::rules`].

use super::ast::{Applied, Attribute, Component, Declaration, Definition, Directive, Form, Items, Lattice, Name};
use super::lexer::{Kind, Token, unquoted};
use crate::report::error::{Problem, Span};
use crate::syntax::prolog::lexer::stray_character;
use crate::term::{Symbol, deeper};

pub(super) type Parsed<T> = Result<T, Problem>;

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
const KEYWORDS: &str = "_ as autoinc band bnot bor bshl bshr bshru bxor cat choice-domain contains count false land lnot lor lxor match max \
    mean min nil ord range strlen substr sum to_float to_number to_string to_unsigned true";

pub(super) struct Parser {
    /// The last is of the kind `End`.
    pub tokens: Vec<Token>,
    pub at: usize,
    pub depth: usize,
}

impl Parser {
    pub fn peek(&self, ahead: usize) -> &Token {
        &self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    pub fn take(&mut self) -> Token {
        let token = self.peek(0).clone();
        self.at += 1;
        token
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.peek(0).is(text);
        self.at += usize::from(found);
        found
    }

    /// From `start` to the last token taken, if that is on from it.
    pub fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.tokens[(self.at - 1).min(self.tokens.len() - 1)].span.end.max(start.end) }
    }

    pub fn expected(&self, wanted: &str) -> Problem {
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

    pub fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn finish(self) -> Parsed<()> {
        if self.peek(0).kind == Kind::End { Ok(()) } else { Err(self.expected("a rule or a directive")) }
    }

    pub fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            Err(self.peek(0).span.syntax(format!("this is nested more than {MAX_DEPTH} deep")))
        } else {
            Ok(())
        }
    }

    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        self.descend()?;
        deeper(|| parse(self)).inspect(|_| self.depth = depth)
    }

    /// One or more of something, with `between` between them.
    pub fn several<T>(&mut self, between: &str, mut one: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut all = vec![one(self)?];
        while self.eat(between) {
            all.push(one(self)?);
        }
        Ok(all)
    }

    /// Any number of something between commas, within the two `brackets`.
    pub fn list<T>(&mut self, brackets: &str, one: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let (open, close) = brackets.split_at(1);
        self.expect(open)?;
        self.annotations()?;
        let all = if self.peek(0).is(close) { Vec::new() } else { self.several(",", one)? };
        if self.eat(close) { Ok(all) } else { Err(self.expected(&format!("`,` or `{close}`"))) }
    }

    pub fn is_name(&self, ahead: usize) -> bool {
        static RESERVED: std::sync::LazyLock<hashbrown::HashSet<&str>> =
            std::sync::LazyLock::new(|| KEYWORDS.split(' ').chain(QUALIFIERS).collect());
        self.peek(ahead).kind == Kind::Name && !RESERVED.contains(&*self.peek(ahead).text)
    }

    pub fn name(&mut self) -> Parsed<Name> {
        if !self.is_name(0) {
            return Err(self.expected("a name"));
        }
        let Token { text, span, .. } = self.take();
        Ok(Name { text, span })
    }

    pub fn qualified(&mut self) -> Parsed<Name> {
        let first = self.name()?;
        if !self.eat(".") {
            return Ok(first);
        }
        let rest = self.several(".", Self::name)?;
        let text = rest.iter().fold(first.text.to_string(), |text, part| text + "." + &part.text);
        Ok(Name { text: text.into(), span: self.since(first.span) })
    }

    /// How many tokens there are from the bracket that is `ahead` to just after its partner.
    pub fn past_brackets(&self, ahead: usize) -> usize {
        let mut depth = 0;
        let closes = |token: &Token| {
            depth +=
                i32::from(matches!(&*token.text, "(" | "[" | "{")) - i32::from(matches!(&*token.text, ")" | "]" | "}"));
            depth == 0 || token.kind == Kind::End
        };
        ahead + self.tokens[(self.at + ahead).min(self.tokens.len() - 1)..].iter().position(closes).unwrap_or(0) + 1
    }

    /// Passes over annotations, which mean nothing here.
    pub fn annotations(&mut self) -> Parsed<()> {
        while (self.peek(0).is("@") || self.peek(0).is("@!")) && self.peek(1).is("[") {
            let length = self.past_brackets(1);
            self.at += length - 1;
            self.expect("]")?;
        }
        Ok(())
    }

    /// An attribute, or a type alone.
    fn functor_argument(&mut self) -> Parsed<Attribute> {
        self.annotations()?;
        if self.peek(1).is(":") {
            self.attribute()
        } else {
            self.qualified().map(|kind| Attribute { name: kind.clone(), kind, is_lattice: false })
        }
    }

    fn attribute(&mut self) -> Parsed<Attribute> {
        self.annotations()?;
        let (name, (), kind) = (self.name()?, self.expect(":")?, self.qualified()?);
        let is_lattice = self.eat("<").then(|| self.expect(">")).transpose()?.is_some();
        Ok(Attribute { name, kind, is_lattice })
    }

    fn lattice(&mut self) -> Parsed<Lattice> {
        let (name, (), ()) = (self.name()?, self.expect("<")?, self.expect(">")?);
        let (mut lub, mut glb, mut bottom) = (None, None, None);
        for (operator, (), value) in
            self.list("{}", |this| Ok((this.name()?, this.expect("->")?, this.expression()?)))?
        {
            match (&*operator.text, &value.form) {
                ("Lub", Form::Foreign(functor)) => lub = Some(functor.clone()),
                ("Glb", Form::Foreign(functor)) => glb = Some(functor.clone()),
                ("Lub" | "Glb", _) => {
                    return Err(value.span.invalid("this must be a user-defined functor, such as @f(_, _)"));
                }
                ("Bottom", _) => bottom = Some(value),
                ("Top", _) => {}
                _ => return Err(operator.span.invalid("the operators of a lattice are Lub, Glb, Bottom and Top")),
            }
        }
        let lub = lub.ok_or_else(|| name.span.invalid(format!("the lattice {} does not define Lub", name.text)))?;
        Ok(Lattice { name, lub, glb, bottom })
    }

    fn type_definition(&mut self, directive: &Token) -> Parsed<(Name, Definition)> {
        let name = self.name()?;
        let definition = if self.eat("<:") {
            Definition::Subtype(self.qualified()?)
        } else if !self.eat("=") {
            Definition::Subtype(Name {
                text: if directive.is(".number_type") { "number" } else { "symbol" }.into(),
                span: name.span,
            })
        } else if self.peek(0).is("[") {
            Definition::Record(self.list("[]", Self::attribute)?)
        } else if self.peek(0).is("@") || self.peek(1).is("{") {
            Definition::Branches(self.several("|", |this| {
                Ok((this.annotations().and_then(|()| this.name())?, this.list("{}", Self::attribute)?))
            })?)
        } else {
            Definition::Union(self.several("|", Self::qualified)?)
        };
        Ok((name, definition))
    }

    fn declarations(&mut self, items: &mut Items) -> Parsed<()> {
        let names = self.several(",", Self::name)?;
        let follows = self
            .eat("=")
            .then(|| self.expect("debug_delta").and_then(|()| self.list("()", Self::name)))
            .transpose()?
            .and_then(|mut names| names.pop());
        let attributes = if follows.is_some() { Vec::new() } else { self.list("()", Self::attribute)? };
        let mut qualifiers: Vec<Symbol> = Vec::new();
        while QUALIFIERS.contains(&&*self.peek(0).text) {
            let Token { text, span, .. } = self.take();
            let is_storage = |word: &str| matches!(word, "brie" | "btree" | "btree_delete" | "eqrel");
            if let Some(earlier) =
                qualifiers.iter().find(|earlier| **earlier == text || (is_storage(earlier) && is_storage(&text)))
            {
                return Err(span.invalid(format!("the qualifier `{earlier}` is already set")));
            }
            qualifiers.push(text);
        }
        let key =
            |this: &mut Self| if this.peek(0).is("(") { this.list("()", Self::name) } else { Ok(vec![this.name()?]) };
        let keys = if self.eat("choice-domain") { self.several(",", key)? } else { Vec::new() };
        for name in names {
            let directions = qualifiers.iter().filter(|word| matches!(&***word, "input" | "output" | "printsize"));
            items.directives.extend(directions.map(|kind| Directive {
                kind: kind.clone(),
                relation: name.clone(),
                parameters: Vec::new(),
            }));
            items.relations.push(Declaration {
                name,
                attributes: attributes.clone(),
                qualifiers: qualifiers.clone(),
                keys: keys.clone(),
                follows: follows.clone(),
            });
        }
        Ok(())
    }

    fn text(&mut self) -> Parsed<String> {
        if self.peek(0).kind == Kind::Text { unquoted(&self.take()) } else { Err(self.expected("a string")) }
    }

    fn parameter(&mut self) -> Parsed<(Symbol, String)> {
        if self.peek(0).kind != Kind::Name {
            return Err(self.expected("a parameter's name"));
        }
        let (key, ()) = (self.take().text, self.expect("=")?);
        Ok((
            key,
            if matches!(self.peek(0).kind, Kind::Name | Kind::Number) {
                self.take().text.to_string()
            } else {
                self.text()?
            },
        ))
    }

    fn applied(&mut self) -> Parsed<Applied> {
        Ok(Applied {
            name: self.name()?,
            parameters: if self.peek(0).is("<") { self.list("<>", Self::name)? } else { Vec::new() },
        })
    }

    fn component(&mut self) -> Parsed<Component> {
        let (heading, mut bases) = (self.applied()?, Vec::new());
        while self.eat(":") || self.eat(",") {
            bases.push(self.applied()?);
        }
        self.expect("{")?;
        let items = self.nested(Self::items)?;
        self.expect("}").map(|()| Component { heading, bases, items })
    }

    /// Reads up to a closing brace or the end.
    pub fn items(&mut self) -> Parsed<Items> {
        let mut items = Items::default();
        loop {
            self.annotations()?;
            if self.peek(0).kind == Kind::End || self.peek(0).is("}") {
                return Ok(items);
            } else if self.peek(0).kind != Kind::Directive || self.peek(0).is(".plan") {
                self.rule(&mut items.rules)?;
                continue;
            }
            let directive = self.take();
            match &directive.text[1..] {
                "decl" => self.declarations(&mut items)?,
                "type" | "number_type" | "symbol_type" => items.types.push(self.type_definition(&directive)?),
                "comp" => items.components.push(self.component()?),
                "init" => items.instances.push((self.name()?, self.expect("=").and_then(|()| self.applied())?)),
                "override" => items.overrides.push(self.name()?),
                "pragma" => items
                    .pragmas
                    .push((self.text()?, if self.peek(0).kind == Kind::Text { self.text()? } else { String::new() })),
                "lattice" => items.lattices.push(self.lattice()?),
                "functor" => {
                    let (name, mut signature) = (self.name()?, self.list("()", Self::functor_argument)?);
                    let kind = self.expect(":").and_then(|()| self.qualified())?;
                    signature.push(Attribute { name: name.clone(), kind, is_lattice: false });
                    items.functors.push(super::ast::Functor { name, signature, stateful: self.eat("stateful") });
                }
                kind => {
                    let relations = self.several(",", Self::qualified)?;
                    let parameters = if self.peek(0).is("(") { self.list("()", Self::parameter)? } else { Vec::new() };
                    items.directives.extend(relations.into_iter().map(|relation| Directive {
                        kind: kind.into(),
                        relation,
                        parameters: parameters.clone(),
                    }));
                }
            }
        }
    }
}
