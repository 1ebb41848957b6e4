//! Parsing declarations, directives and components.

use super::{Parsed, Parser, QUALIFIERS};
use crate::control::heed::heed;
use crate::report::error::{Span, nearest};
use crate::syntax::souffle::ast::{
    Applied, Attribute, Branch, Component, Declaration, Definition, Directive, Expr, Form, Functor, Instance, Items,
    Lattice, Name, Pragma, TypeDeclaration,
};
use crate::syntax::souffle::lexer::{DIRECTIVES, Gap, Kind, Token, unquoted};
use crate::term::Symbol;

/// The qualifiers that say how a relation is stored. It may have one.
const STORAGES: [&str; 4] = ["brie", "btree", "btree_delete", "eqrel"];

/// The qualifiers that old programs write in place of the directives of the same names.
const DIRECTIONS: [&str; 3] = ["input", "output", "printsize"];

/// The functor that a lattice's `Lub` or `Glb` applies.
fn lattice_functor(value: Expr) -> Parsed<Name> {
    match value.form {
        Form::Foreign(functor) => Ok(functor),
        _ => Err(value.span.invalid("this must be a user-defined functor, such as @f(_, _)")),
    }
}

impl Parser<'_> {
    fn text(&mut self) -> Parsed<String> {
        if self.peek(0).kind == Kind::Text { unquoted(&self.take()) } else { Err(self.expected("a string")) }
    }

    fn attribute(&mut self) -> Parsed<Attribute> {
        self.annotations()?;
        let name = self.name()?;
        self.expect(":")?;
        let kind = self.qualified()?;
        let is_lattice = self.eat("<");
        if is_lattice {
            self.expect(">")?;
        }
        Ok(Attribute { name, kind, is_lattice })
    }

    /// An attribute, or a type alone.
    fn functor_argument(&mut self) -> Parsed<Attribute> {
        self.annotations()?;
        if self.peek(1).is(":") {
            return self.attribute();
        }
        let kind = self.qualified()?;
        Ok(Attribute { name: kind.clone(), kind, is_lattice: false })
    }

    /// What follows a `.functor` at `start`.
    fn functor(&mut self, start: Span) -> Parsed<Functor> {
        let name = self.name()?;
        let mut signature = self.list("()", Self::functor_argument)?;
        self.expect(":")?;
        signature.push(Attribute { name: name.clone(), kind: self.qualified()?, is_lattice: false });
        let stateful = self.eat("stateful");
        Ok(Functor { name, signature, stateful, span: self.since(start) })
    }

    /// `Lub -> @f(_, _)` or its like.
    fn lattice_operator(&mut self) -> Parsed<(Name, Expr)> {
        let operator = self.name()?;
        self.expect("->")?;
        Ok((operator, self.expression()?))
    }

    fn lattice(&mut self) -> Parsed<Lattice> {
        let name = self.name()?;
        self.expect("<")?;
        self.expect(">")?;
        let (mut lub, mut glb, mut bottom) = (None, None, None);
        for (operator, value) in self.list("{}", Self::lattice_operator)? {
            match &*operator.text {
                "Lub" => lub = Some(lattice_functor(value)?),
                "Glb" => glb = Some(lattice_functor(value)?),
                "Bottom" => bottom = Some(value),
                "Top" => {}
                _ => return Err(operator.span.invalid("the operators of a lattice are Lub, Glb, Bottom and Top")),
            }
        }
        let lub = lub.ok_or_else(|| name.span.invalid(format!("the lattice {} does not define Lub", name.text)))?;
        Ok(Lattice { name, lub, glb, bottom })
    }

    fn branch(&mut self) -> Parsed<Branch> {
        self.annotations()?;
        let name = self.name()?;
        let fields = self.list("{}", Self::attribute)?;
        Ok(Branch { span: self.since(name.span), name, fields })
    }

    /// What follows `.type`, or one of the older directives for types.
    fn type_declaration(&mut self, directive: &Token) -> Parsed<TypeDeclaration> {
        let name = self.name()?;
        let definition = if self.eat("<:") {
            Definition::Subtype(self.qualified()?)
        } else if !self.eat("=") {
            let base = if directive.is(".number_type") { "number" } else { "symbol" };
            Definition::Subtype(Name::implied(base, name.span))
        } else if self.peek(0).is("[") {
            Definition::Record(self.list("[]", Self::attribute)?)
        } else if self.peek(0).is("@") || self.peek(1).is("{") {
            Definition::Branches(self.several("|", Self::branch)?)
        } else {
            Definition::Union(self.several("|", Self::qualified)?)
        };
        Ok(TypeDeclaration { name, definition, span: self.since(directive.span) })
    }

    fn qualifiers(&mut self) -> Parsed<Vec<Symbol>> {
        let mut qualifiers: Vec<Symbol> = Vec::new();
        while let Some(word) = self.one_of(&QUALIFIERS, 0) {
            let token = self.take();
            let excludes = |earlier: &str| earlier == word || (STORAGES.contains(&earlier) && STORAGES.contains(&word));
            if let Some(earlier) = qualifiers.iter().find(|earlier| excludes(earlier)) {
                return Err(token.span.invalid(format!("the qualifier `{earlier}` is already set")));
            }
            qualifiers.push(token.text);
        }
        Ok(qualifiers)
    }

    /// One key of a `choice-domain`.
    fn key(&mut self) -> Parsed<Vec<Name>> {
        if self.peek(0).is("(") { self.list("()", Self::name) } else { Ok(vec![self.name()?]) }
    }

    /// The relation in `= debug_delta(relation)`, if that comes next.
    fn followed_relation(&mut self) -> Parsed<Option<Name>> {
        if !self.eat("=") {
            return Ok(None);
        }
        self.expect("debug_delta")?;
        Ok(self.list("()", Self::name)?.pop())
    }

    /// What follows a `.decl` at `start`.
    fn relations(&mut self, start: Span, items: &mut Items) -> Parsed<()> {
        let names = self.several(",", Self::name)?;
        let follows = self.followed_relation()?;
        let attributes = if follows.is_some() { Vec::new() } else { self.list("()", Self::attribute)? };
        let qualifiers = self.qualifiers()?;
        let keys = if self.eat("choice-domain") { self.several(",", Self::key)? } else { Vec::new() };
        for name in names {
            for kind in qualifiers.iter().filter(|word| DIRECTIONS.contains(&&***word)) {
                items.directives.push(Directive { kind: kind.clone(), relation: name.clone(), parameters: Vec::new() });
            }
            items.relations.push(Declaration {
                name,
                attributes: attributes.clone(),
                qualifiers: qualifiers.clone(),
                keys: keys.clone(),
                follows: follows.clone(),
                span: self.since(start),
            });
        }
        Ok(())
    }

    fn parameter(&mut self) -> Parsed<(Symbol, String)> {
        if self.peek(0).kind != Kind::Name {
            return Err(self.expected("a parameter's name"));
        }
        let key = self.take().text;
        self.expect("=")?;
        let is_bare = matches!(self.peek(0).kind, Kind::Name | Kind::Number);
        let value = if is_bare { self.take().text.to_string() } else { self.text()? };
        Ok((key, value))
    }

    /// What follows `.input` or its like, whose word is `kind`.
    fn directives(&mut self, kind: &str, items: &mut Items) -> Parsed<()> {
        let relations = self.several(",", Self::qualified)?;
        let parameters = self.optional_list("()", Self::parameter)?;
        for relation in relations {
            items.directives.push(Directive { kind: kind.into(), relation, parameters: parameters.clone() });
        }
        Ok(())
    }

    fn pragma(&mut self) -> Parsed<Pragma> {
        let key = self.text()?;
        let value = if self.peek(0).kind == Kind::Text { self.text()? } else { String::new() };
        Ok(Pragma { key, value })
    }

    fn applied(&mut self) -> Parsed<Applied> {
        let name = self.name()?;
        Ok(Applied { name, parameters: self.optional_list("<>", Self::name)? })
    }

    /// What follows an `.init` at `start`.
    fn instance(&mut self, start: Span) -> Parsed<Instance> {
        let name = self.name()?;
        self.expect("=")?;
        let component = self.applied()?;
        Ok(Instance { name, component, span: self.since(start) })
    }

    /// What follows a `.comp` at `start`.
    fn component(&mut self, start: Span) -> Parsed<Component> {
        let heading = self.applied()?;
        let mut bases = Vec::new();
        while self.eat(":") || self.eat(",") {
            bases.push(self.applied()?);
        }
        let span = self.since(start);
        self.expect("{")?;
        self.open_components += 1;
        let items = self.nested(Self::items);
        self.open_components -= 1;
        let items = items?;
        if let Err(problem) = self.expect("}") {
            self.problems.report(problem.note(span, "this component is not closed"));
        }
        Ok(Component { heading, bases, items, span })
    }

    /// Fails if a dot and a word come next, since that is no directive that Soufflé has.
    fn refuse_unknown_directive(&self) -> Parsed<()> {
        let word = self.peek(1);
        if !self.peek(0).is(".") || word.kind != Kind::Name || word.gap != Gap::None {
            return Ok(());
        }
        let written = format!(".{}", word.text);
        let cause = format!("syntax error: expected a rule or a directive, found `{written}`");
        let problem = self.peek(0).span.to(word.span).syntax(cause);
        Err(match nearest(&written, DIRECTIVES) {
            Some(meant) if meant == written => problem.help("a space must follow it"),
            Some(meant) => problem.help(format!("did you mean {meant}?")),
            None => problem,
        })
    }

    fn statement(&mut self, items: &mut Items) -> Parsed<()> {
        if self.peek(0).kind != Kind::Directive || self.peek(0).is(".plan") {
            self.refuse_unknown_directive()?;
            return self.rule(&mut items.rules);
        }
        let directive = self.take();
        match &directive.text[1..] {
            "decl" => self.relations(directive.span, items)?,
            "type" | "number_type" | "symbol_type" => items.types.push(self.type_declaration(&directive)?),
            "comp" => items.components.push(self.component(directive.span)?),
            "init" => items.instances.push(self.instance(directive.span)?),
            "override" => items.overrides.push(self.name()?),
            "pragma" => items.pragmas.push(self.pragma()?),
            "lattice" => items.lattices.push(self.lattice()?),
            "functor" => items.functors.push(self.functor(directive.span)?),
            kind => self.directives(kind, items)?,
        }
        Ok(())
    }

    /// Reads up to the end of the text or of the open component. A statement that has an error is reported and left out.
    pub fn items(&mut self) -> Parsed<Items> {
        let mut items = Items::default();
        loop {
            heed()?;
            let start = self.at;
            if let Err(problem) = self.annotations() {
                self.recover(start, problem)?;
            }
            if self.peek(0).kind == Kind::End || (self.open_components > 0 && self.peek(0).is("}")) {
                return Ok(items);
            }
            let start = self.at;
            if let Err(problem) = self.statement(&mut items) {
                self.recover(start, problem)?;
            }
        }
    }
}
