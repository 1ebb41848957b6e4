//! Goals, facts and rules that are typed after a Soufflé program has been read.
//!
//! They may be in Prolog's notation too, where a name in lower case is a symbol and not a variable. [`Typed::style`]
//! says what the text itself shows.

use super::ast::{
    Attribute, Declaration, Definition, Expr, Form, Functor, Items, Lattice, Literal, Name, Predicate, Rule,
};
use super::functors::Functors;
use super::inference::Inference;
use super::lattices::Lattices;
use super::types::Types;
use super::{Checked, declare, directives, lower, parser_of, scopes};
use crate::control::callback::Callback;
use crate::program::{Clause, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::syntax::Reader;
use crate::term::word::Word;
use crate::term::{Symbol, Term};
use hashbrown::HashSet;
use std::path::Path;
use std::sync::Arc;

/// What is kept of a program's text.
#[derive(Clone)]
pub(super) struct Declarations {
    types: Vec<(Name, Definition)>,
    lattices: Vec<Lattice>,
    relations: Vec<Declaration>,
    functors: Vec<Functor>,
    words: [Word; 3],
    /// The names of its variables and attributes, less those that are symbols in its rules.
    variables: HashSet<Symbol>,
}

impl Declarations {
    pub fn kept(self) -> Callback<dyn std::any::Any + Send + Sync> {
        Callback::new(Arc::new(self))
    }

    pub fn of(items: &Items, words: [Word; 3]) -> Declarations {
        let parts = || {
            items.rules.iter().filter(|it| !it.body.is_empty()).flat_map(Rule::literals).flat_map(|it| it.parts(true))
        };
        let attributes = items.relations.iter().flat_map(|it| &it.attributes).map(|attribute| &attribute.name.text);
        let mut variables: HashSet<Symbol> = parts().filter_map(Expr::variable).chain(attributes).cloned().collect();
        parts().for_each(|part| {
            if let Form::Text(text) = &part.form {
                _ = variables.remove(text)
            }
        });
        let (types, lattices) = (items.types.clone(), items.lattices.clone());
        Declarations {
            types,
            lattices,
            relations: items.relations.clone(),
            functors: items.functors.clone(),
            words,
            variables,
        }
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
    declarations: Declarations,
    items: Items,
}

/// Stands for the relation of a head that has none.
const UNDECLARED: Predicate = Predicate::Constraint("head");

impl Typed {
    /// Parses a goal, or else declarations, directives and rules. There is nothing if the program is not Soufflé's.
    pub fn parse(program: &mut Program, text: &str, base: usize, is_goal: bool) -> Option<Result<Typed, Problem>> {
        let declarations: Declarations = program.declarations.as_ref()?.downcast_ref::<Declarations>()?.clone();
        let reader = Reader::new().wide_words(!declarations.words[0].is_narrow());
        let parse = || {
            let mut parser = parser_of(&reader, program, text, base, Path::new(""))?;
            let span = Span { start: base, end: base + text.len() };
            let head = Literal { predicate: UNDECLARED, arguments: Vec::new(), negated: false, span };
            let rule = |body| Rule { head: head.clone(), body, subsumption: false, plan: Vec::new() };
            let items = match is_goal {
                true => Items { rules: parser.goal()?.into_iter().map(rule).collect(), ..Items::default() },
                false => parser.items()?,
            };
            parser.finish().map(|()| Typed { declarations, items })
        };
        Some({ parse }())
    }

    fn parts(&self) -> impl Iterator<Item = &Expr> {
        self.items.rules.iter().flat_map(Rule::literals).flat_map(|literal| literal.parts(true))
    }

    /// Whether it has a rule whose variables Prolog would all take for symbols.
    pub fn is_rule_with_variables(&self) -> bool {
        let mut names = self.parts().filter_map(Expr::variable).peekable();
        self.has_rules() && names.peek().is_some() && names.all(|name| !name.starts_with(char::is_uppercase))
    }

    fn has_rules(&self) -> bool {
        self.items.rules.iter().any(|rule| rule.head.predicate != UNDECLARED && !rule.body.is_empty())
    }

    pub fn style(&self) -> Style {
        let is_bare = |name: &&Symbol| !name.starts_with(|c: char| c.is_uppercase() || c == '_');
        let (bare, capital): (Vec<&Symbol>, Vec<_>) = self.parts().filter_map(Expr::variable).partition(is_bare);
        let has = |wanted: fn(&Form) -> bool| self.parts().any(|part| wanted(&part.form));
        if has(|form| !matches!(form, Form::Variable(_) | Form::Wildcard | Form::Text(_) | Form::Number(_) | Form::Nil))
        {
            Style::Souffle
        } else if bare.is_empty() || !capital.is_empty() {
            Style::Prolog
        } else if self.has_rules() || has(|form| matches!(form, Form::Text(_))) {
            Style::Souffle
        } else if bare.iter().all(|&name| self.declarations.variables.contains(name)) {
            Style::Names(bare.into_iter().cloned().collect())
        } else {
            Style::Prolog
        }
    }

    /// The clauses of a rule, and a declaration that would suit its head.
    fn lower(
        declarations: &Declarations,
        rule: Rule,
        program: &mut Program,
    ) -> Result<(Vec<Clause>, Vec<Attribute>), Problem> {
        let Declarations { types, lattices, relations, functors, words, .. } = declarations;
        let types = Types::new(types, *words)?;
        let functors = Functors::known(functors, &types, program);
        let signature = |name: &Name, arity: usize| {
            let declared = relations.iter().find(|it| it.name.text == name.text && it.attributes.len() == arity);
            let unknown = || name.span.invalid(format!("there is no relation {} with {arity} attributes", name.text));
            types.of_attributes(&declared.ok_or_else(unknown)?.attributes)
        };
        let (mut clauses, mut attributes) = (Vec::new(), Vec::new());
        for mut rule in Lattices::declare(lattices, relations, &types, &functors, &mut Program::new())?.rewrite(rule)? {
            scopes::settle(&mut rule, false)?;
            let inference = Inference::of(&mut rule, &types, &signature, &functors)?;
            let attribute = |(at, argument): (usize, &Expr)| {
                let name = |text: String| Name { text: text.into(), span: argument.span };
                Attribute {
                    name: name(format!("x{at}")),
                    kind: name(types.name(inference.sort(argument)).into()),
                    is_lattice: false,
                }
            };
            attributes = rule.head.arguments.iter().enumerate().map(attribute).collect();
            let clause = lower::clause(&rule, &inference, &types, program)?;
            program.check_calls(&clause.body)?;
            clauses.push(clause);
        }
        Ok((clauses, attributes))
    }

    /// Adds the goal as a procedure, and gives that and the names of its parameters.
    pub fn pose(self, program: &mut Program) -> Result<(ProcedureId, Vec<Symbol>), Problem> {
        let outer = |rule: &Rule| Vec::from_iter(rule.body.iter().flat_map(|literal| literal.parts(false)).cloned());
        let (mut shown, mut seen, span) = (outer(&self.items.rules[0]), HashSet::new(), self.items.rules[0].head.span);
        shown.sort_by_key(|part| part.span.start);
        shown.retain(|part| part.variable().is_some_and(|name| !name.starts_with('_') && seen.insert(name.clone())));
        shown
            .retain(|part| self.items.rules.iter().all(|rule| outer(rule).iter().any(|other| other.form == part.form)));
        let mut clauses = Vec::new();
        for mut rule in self.items.rules {
            rule.head.arguments.clone_from(&shown);
            clauses.extend(Self::lower(&self.declarations, rule, program)?.0);
        }
        let procedure = program.mention("$goal", shown.len(), span);
        program.procedures[procedure].clauses = clauses;
        Ok((procedure, shown.iter().filter_map(Expr::variable).cloned().collect()))
    }

    /// The procedure and the row of a goal that is one call with constants.
    pub fn fact(self, program: &mut Program) -> Option<(ProcedureId, Vec<Term>)> {
        let [Rule { body, .. }] = &self.items.rules[..] else { return None };
        let head = body.first().filter(|call| body.len() == 1 && call.is_call())?.clone();
        let id = program.find(&head.relation()?.text, head.arguments.len())?;
        let rule = Rule { head, body: Vec::new(), subsumption: false, plan: Vec::new() };
        let clause = Self::lower(&self.declarations, rule, program).ok()?.0.pop().filter(Clause::is_fact)?;
        Some((id, clause.parameters))
    }

    /// Adds what it holds to the program. A rule for a relation that is not declared declares it.
    pub fn add(self, program: &mut Program) -> Checked {
        let Typed { mut declarations, items } = self;
        let others = items.types.iter().map(|it| &it.0).chain(items.functors.iter().map(|it| &it.name));
        let others = others
            .chain(items.components.iter().map(|it| &it.heading.name))
            .chain(items.instances.iter().map(|it| &it.0));
        if let Some(name) = others.chain(items.lattices.iter().map(|it| &it.name)).next() {
            return Err(name
                .span
                .invalid("only relations, their directives and their rules can be added to a program"));
        }
        let introduce = |declarations: &mut Declarations, relation: Declaration, program: &mut Program| {
            if program.procedures().any(|known| *known.0 == *relation.name.text) {
                return Err(relation.name.span.invalid(format!("redefinition of the relation {}", relation.name.text)));
            }
            declare(&relation, &Types::new(&declarations.types, declarations.words)?, program)?;
            declarations.relations.push(relation);
            Ok(())
        };
        items.relations.into_iter().try_for_each(|relation| introduce(&mut declarations, relation, program))?;
        for mut rule in items.rules {
            let (Some(name), arity, subsumption) =
                (rule.head.relation().cloned(), rule.head.arguments.len(), rule.subsumption)
            else {
                continue;
            };
            let is_new = !program.procedures().any(|known| *known.0 == *name.text);
            is_new.then(|| rule.head.predicate = UNDECLARED);
            let (clauses, attributes) = Self::lower(&declarations, rule, program)?;
            if is_new {
                let relation = Declaration {
                    name: name.clone(),
                    attributes,
                    qualifiers: Vec::new(),
                    keys: Vec::new(),
                    follows: None,
                };
                introduce(&mut declarations, relation, program)?;
            }
            let id = program.mention(&name.text, arity, name.span);
            let id = program.procedures[id].intake.filter(|_| !subsumption).unwrap_or(id);
            let procedure = &mut program.procedures[id];
            (if subsumption { &mut procedure.subsumptions } else { &mut procedure.clauses }).extend(clauses);
        }
        for directive in &items.directives {
            let Name { text, span } = &directive.relation;
            let id = program.procedures.iter().position(|procedure| procedure.name == *text);
            directives::apply(directive, id.ok_or_else(|| program.unknown(text, None, *span))?, program)?;
        }
        program.declarations = Some(declarations.kept());
        Ok(())
    }
}
