//! Goals, facts and rules that are typed after a Soufflé program has been read.
//!
//! They may be in Prolog's notation too, where a name in lower case is a symbol and not a variable. [`Typed::style`]
//! says what the text itself shows.

use super::ast::{
    Attribute, Declaration, Expr, Form, Functor, Items, Lattice, Literal, Name, Predicate, Reach, Rule, TypeDeclaration,
};
use super::functors::Functors;
use super::inference::Inference;
use super::lattices::Lattices;
use super::parser::Parser;
use super::relations::{self, Relations};
use super::scopes::HeadGrounding;
use super::types::{Types, Width};
use super::{Vocabulary, clauses, directives, disjunctions, lower, preprocessor};
use crate::control::callback::Callback;
use crate::program::declarations::Question;
use crate::program::{Clause, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::report::problems::Problems;
use crate::syntax::Reader;
use crate::syntax::draft::{Findings, Text};
use crate::term::{Symbol, Term};
use hashbrown::HashSet;
use std::path::Path;
use std::sync::Arc;

/// What is kept of a program's text.
#[derive(Clone)]
pub(in crate::syntax) struct Declared {
    types: Vec<TypeDeclaration>,
    lattices: Vec<Lattice>,
    relations: Vec<Declaration>,
    functors: Vec<Functor>,
    width: Width,
    /// The names of its variables and attributes, less those that are symbols in its rules.
    variables: HashSet<Symbol>,
}

/// What a later text is to hold.
#[derive(Clone, Copy)]
pub(in crate::syntax) enum Expected {
    Goal,
    /// Declarations, directives and rules.
    Items,
}

/// A later rule, lowered.
struct Lowered {
    clauses: Vec<Clause>,
    /// Attributes that would suit its head.
    attributes: Vec<Attribute>,
}

fn head_attributes(rule: &Rule, inference: &Inference<'_>) -> Vec<Attribute> {
    let attribute = |(at, argument): (usize, &Expr)| Attribute {
        name: Name::implied(&format!("x{at}"), argument.span),
        kind: Name::implied(inference.vocabulary.types.name(inference.sort(argument)), argument.span),
        is_lattice: false,
    };
    rule.head.arguments.iter().enumerate().map(attribute).collect()
}

fn has_relation(program: &Program, name: &Name) -> bool {
    program.procedures().any(|(known, _)| *known == *name.text)
}

impl Declared {
    pub(super) fn of(items: &Items, rules: &[Rule], width: Width) -> Declared {
        let attributes = items.relations.iter().flat_map(|relation| &relation.attributes);
        let mut variables: HashSet<&Symbol> = attributes.map(|attribute| &attribute.name.text).collect();
        let mut symbols = HashSet::new();
        for part in rules.iter().filter(|rule| !rule.is_fact()).flat_map(|rule| rule.parts(Reach::Everywhere)) {
            variables.extend(part.variable());
            if let Form::Text(text) = &part.form {
                symbols.insert(text);
            }
        }
        Declared {
            types: items.types.clone(),
            lattices: items.lattices.clone(),
            relations: items.relations.clone(),
            functors: items.functors.clone(),
            width,
            variables: variables.difference(&symbols).map(|&name| name.clone()).collect(),
        }
    }

    pub fn parse(&self, program: &mut Program, text: Text<'_>, expected: Expected) -> Result<Typed, Problem> {
        let reader = Reader::new().wide_words(self.width == Width::Wide);
        let mut findings = Findings::default();
        let tokens = preprocessor::preprocess(&reader, program, text, Path::new(""), &mut findings)?;
        let mut parser = Parser::new(tokens, &mut findings.problems);
        let items = match expected {
            Expected::Items => parser.items()?,
            Expected::Goal => {
                let span = Span { start: text.base, end: text.base + text.content.len() };
                let head = Literal { predicate: Predicate::Undeclared, arguments: Vec::new(), negated: false, span };
                let rules = parser.goal()?.into_iter().map(|body| Rule::new(head.clone(), body)).collect();
                Items { rules, ..Items::default() }
            }
        };
        findings.problems.finish(&program.sources)?;
        Ok(Typed { declared: self.clone(), items })
    }

    /// Its declarations were checked when they were read, so there is nothing to report.
    fn types(&self) -> Types<'_> {
        Types::new(&self.types, self.width, &mut Problems::default())
    }

    fn lower(&self, rule: &Rule, program: &mut Program) -> Result<Lowered, Problem> {
        let types = self.types();
        let vocabulary = Vocabulary {
            types: &types,
            relations: Relations::new(&self.relations, &mut Problems::default()),
            functors: Functors::known(&self.functors, &types, program),
        };
        let mut lattices = Lattices::new(&self.lattices, &self.relations);
        let mut lowered = Lowered { clauses: Vec::new(), attributes: Vec::new() };
        for way in disjunctions::multiplied(rule)? {
            for mut rule in lattices.rewrite(way)? {
                let inference = clauses::typed(&mut rule, HeadGrounding::Body, &vocabulary);
                let inference = inference.map_err(|mut errors| errors.remove(0))?;
                let clause = lower::clause(&rule, &inference, program)?;
                program.check_calls(&clause.body)?;
                lowered.attributes = head_attributes(&rule, &inference);
                lowered.clauses.push(clause);
            }
        }
        Ok(lowered)
    }

    fn add_relation(&mut self, relation: Declaration, program: &mut Program) -> Result<(), Problem> {
        if has_relation(program, &relation.name) {
            return Err(relation.name.span.invalid(format!("redefinition of the relation {}", relation.name.text)));
        }
        let mut problems = Problems::default();
        relations::declare(&relation, &self.types(), program, &mut problems);
        problems.finish(&program.sources)?;
        self.relations.push(relation);
        Ok(())
    }

    /// A rule for a relation that is not declared declares it.
    fn add_rule(&mut self, mut rule: Rule, program: &mut Program) -> Result<(), Problem> {
        let Some(name) = rule.head.relation().cloned() else { return Ok(()) };
        let is_new = !has_relation(program, &name);
        if is_new {
            rule.head.predicate = Predicate::Undeclared;
        }
        let Lowered { clauses, attributes } = self.lower(&rule, program)?;
        if is_new {
            let (qualifiers, keys) = Default::default();
            let relation =
                Declaration { name: name.clone(), attributes, qualifiers, keys, follows: None, span: name.span };
            self.add_relation(relation, program)?;
        }
        let id = program.mention(&name.text, rule.head.arguments.len(), name.span);
        if rule.is_subsumption {
            program.procedures[id].subsumptions.extend(clauses);
        } else {
            let id = program.procedures[id].intake.unwrap_or(id);
            program.procedures[id].clauses.extend(clauses);
        }
        Ok(())
    }
}

/// Which notation a text is in, if it parses in both.
pub(in crate::syntax) enum Style {
    Prolog,
    Souffle,
    /// It has nothing but these names, which the program uses for variables. They may be symbols of its inputs.
    Names(Vec<Symbol>),
}

/// A text that parses as Soufflé.
pub(in crate::syntax) struct Typed {
    declared: Declared,
    items: Items,
}

impl Typed {
    fn parts(&self) -> impl Iterator<Item = &Expr> {
        self.items.rules.iter().flat_map(|rule| rule.parts(Reach::Everywhere))
    }

    /// Whether it has a rule whose variables Prolog would all take for symbols.
    pub fn is_rule_with_variables(&self) -> bool {
        let mut names = self.parts().filter_map(Expr::variable).peekable();
        self.has_rules() && names.peek().is_some() && names.all(|name| !name.starts_with(char::is_uppercase))
    }

    fn has_rules(&self) -> bool {
        self.items.rules.iter().any(|rule| rule.head.predicate != Predicate::Undeclared && !rule.is_fact())
    }

    pub fn style(&self) -> Style {
        let is_bare = |name: &&Symbol| !name.starts_with(|c: char| c.is_uppercase() || c == '_');
        let (bare, capital): (Vec<&Symbol>, Vec<_>) = self.parts().filter_map(Expr::variable).partition(is_bare);
        let is_in_both = |part: &Expr| {
            matches!(part.form, Form::Variable(_) | Form::Wildcard | Form::Text(_) | Form::Number(_) | Form::Nil)
        };
        if !self.parts().all(is_in_both) {
            Style::Souffle
        } else if bare.is_empty() || !capital.is_empty() {
            Style::Prolog
        } else if self.has_rules() || self.parts().any(|part| matches!(part.form, Form::Text(_))) {
            Style::Souffle
        } else if bare.iter().all(|&name| self.declared.variables.contains(name)) {
            Style::Names(bare.into_iter().cloned().collect())
        } else {
            Style::Prolog
        }
    }

    /// The variables of a goal that an answer shows: those that every way through it has, in the order of the text.
    fn shown_variables(&self) -> Vec<Expr> {
        let ways = &self.items.rules;
        let is_in = |way: &Rule, name| way.parts(Reach::Outer).any(|part| part.variable() == Some(name));
        let mut parts: Vec<&Expr> = ways[0].parts(Reach::Outer).collect();
        parts.sort_by_key(|part| part.span.start);
        let mut shown: Vec<Expr> = Vec::new();
        for part in parts {
            let Some(name) = part.variable().filter(|name| !name.starts_with('_')) else { continue };
            if ways.iter().all(|way| is_in(way, name)) && shown.iter().all(|earlier| earlier.form != part.form) {
                shown.push(part.clone());
            }
        }
        shown
    }

    /// Adds the goal to the program.
    pub fn pose(self, program: &mut Program) -> Result<Question, Problem> {
        let (shown, span) = (self.shown_variables(), self.items.rules[0].head.span);
        let mut clauses = Vec::new();
        for mut way in self.items.rules {
            way.head.arguments.clone_from(&shown);
            clauses.extend(self.declared.lower(&way, program)?.clauses);
        }
        let procedure = program.mention(crate::syntax::prolog::GOAL, shown.len(), span);
        program.procedures[procedure].clauses = clauses;
        Ok(Question { procedure, names: shown.iter().filter_map(Expr::variable).cloned().collect() })
    }

    /// The procedure and the row of a goal that is one call with constants.
    pub fn fact(self, program: &mut Program) -> Option<(ProcedureId, Vec<Term>)> {
        let [Rule { body, .. }] = &self.items.rules[..] else { return None };
        let head = body.first().filter(|call| body.len() == 1 && call.is_call())?;
        let id = program.find(&head.relation()?.text, head.arguments.len())?;
        let mut lowered = self.declared.lower(&Rule::new(head.clone(), Vec::new()), program).ok()?;
        Some((id, lowered.clauses.pop().filter(Clause::is_fact)?.parameters))
    }

    /// The name of something in it that cannot be added to a program, if there is any.
    fn unsupported(&self) -> Option<&Name> {
        let Items { types, functors, components, instances, lattices, .. } = &self.items;
        (types.first().map(|it| &it.name))
            .or(functors.first().map(|it| &it.name))
            .or(components.first().map(|it| &it.heading.name))
            .or(instances.first().map(|it| &it.name))
            .or(lattices.first().map(|it| &it.name))
    }

    /// Adds what it holds to the program.
    pub fn add(self, program: &mut Program) -> Result<(), Problem> {
        if let Some(name) = self.unsupported() {
            return Err(name
                .span
                .invalid("only relations, their directives and their rules can be added to a program"));
        }
        let Typed { mut declared, items } = self;
        for relation in items.relations {
            declared.add_relation(relation, program)?;
        }
        for rule in items.rules {
            declared.add_rule(rule, program)?;
        }
        for directive in &items.directives {
            let Name { text, span, .. } = &directive.relation;
            let id = program.procedures.iter().position(|procedure| procedure.name == *text);
            directives::apply(directive, id.ok_or_else(|| program.unknown(text, None, *span))?, program)?;
        }
        program.declarations = Some(Callback::new(Arc::new(declared)));
        Ok(())
    }
}
