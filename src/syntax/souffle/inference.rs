//! The types of a rule's expressions.
//!
//! Expressions that must be of one primitive or record type are merged into a class, and what is known
//! narrows each class. Subtypes are left to [`super::subtypes`].

use super::ast::{Expr, Form, Literal, Name, Predicate, Rule};
use super::functors::Functors;
use super::types::{FLOAT, NUMBER, SYMBOL, TypeId, Types, UNSIGNED};
use crate::report::error::{Problem, Span};
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;

/// The types of a relation's columns, from its name and number of arguments.
type Signature<'a> = dyn Fn(&Name, usize) -> Result<Vec<TypeId>, Problem> + 'a;

/// A set of the primitive types, as bits, with one bit more for records and one for data types.
type Kinds = u8;
const INTEGRAL: Kinds = 1 << NUMBER | 1 << UNSIGNED;
const NUMERIC: Kinds = INTEGRAL | 1 << FLOAT;
const PRIMITIVE: Kinds = NUMERIC | 1 << SYMBOL;
const RECORD: Kinds = 1 << 4;
const ANY: Kinds = 63;

type Checked = Result<(), Problem>;

#[derive(Clone, Copy)]
struct Class {
    parent: usize,
    kinds: Kinds,
    sort: Option<TypeId>,
}

pub(super) struct Inference<'a> {
    pub types: &'a Types<'a>,
    pub signature: &'a Signature<'a>,
    pub functors: &'a Functors<'a>,
    classes: Vec<Class>,
    variables: HashMap<Symbol, usize>,
}

impl<'a> Inference<'a> {
    fn root(&self, mut node: usize) -> usize {
        while self.classes[node].parent != node {
            node = self.classes[node].parent;
        }
        node
    }

    /// The primitive, record or data type of an expression.
    pub fn sort(&self, part: &Expr) -> TypeId {
        self.classes[self.root(part.node)].sort.unwrap_or(NUMBER)
    }

    fn describe(&self, kinds: Kinds, sort: Option<TypeId>) -> String {
        let names = ["number", "unsigned", "float", "symbol", "record", "data type"].into_iter().enumerate();
        sort.map_or_else(
            || names.filter(|name| kinds >> name.0 & 1 == 1).map(|name| name.1).collect::<Vec<_>>().join(" or "),
            |sort| self.types.name(sort).into(),
        )
    }

    fn narrow(&mut self, part: &Expr, kinds: Kinds, sort: Option<TypeId>) -> Checked {
        let root = self.root(part.node);
        let class = self.classes[root];
        if class.kinds & kinds == 0 || class.sort.zip(sort).is_some_and(|(a, b)| a != b) {
            let what = part
                .variable()
                .map_or("this".into(), |name| format!("the variable {}", name.split('\'').next().unwrap_or(name)));
            return Err(part.span.invalid(format!(
                "type mismatch: {what} is {}, where {} is needed",
                self.describe(class.kinds, class.sort),
                self.describe(kinds, sort)
            )));
        }
        let only = (0..=SYMBOL).find(|primitive| class.kinds & kinds == 1 << primitive);
        self.classes[root] = Class { kinds: class.kinds & kinds, sort: class.sort.or(sort).or(only), ..class };
        Ok(())
    }

    fn fix(&mut self, part: &Expr, kind: TypeId) -> Checked {
        let sort = self.types.sort(kind);
        self.narrow(
            part,
            1 << if sort <= SYMBOL { sort } else { 5 - usize::from(self.types.fields(sort).is_some()) },
            Some(sort),
        )
    }

    fn merge(&mut self, a: &Expr, b: &Expr) -> Checked {
        let (first, second) = (self.root(a.node), self.root(b.node));
        self.narrow(b, self.classes[first].kinds, self.classes[first].sort)?;
        self.classes[first.min(second)] = Class { parent: first.min(second), ..self.classes[second] };
        self.classes[first.max(second)].parent = first.min(second);
        Ok(())
    }

    fn fix_all(&mut self, arguments: &[Expr], kinds: &[TypeId], what: &str, span: Span) -> Checked {
        if arguments.len() != kinds.len() {
            return Err(span.invalid(format!(
                "wrong arity: {what} has {} fields, not {}",
                kinds.len(),
                arguments.len()
            )));
        }
        arguments.iter().zip(kinds).try_for_each(|(argument, &kind)| self.fix(argument, kind))
    }

    fn functor(&mut self, name: &str, part: &Expr) -> Checked {
        let (result, arguments): (TypeId, &[TypeId]) = match name {
            "ord" | "to_number" | "autoinc" => (NUMBER, &[]),
            "to_unsigned" | "recursive_iteration_cnt" => (UNSIGNED, &[]),
            "to_float" => (FLOAT, &[]),
            "to_string" => (SYMBOL, &[]),
            "strlen" => (NUMBER, &[SYMBOL]),
            "substr" => (SYMBOL, &[SYMBOL, NUMBER, NUMBER]),
            _ => {
                let kinds = match name {
                    "cat" => 1 << SYMBOL,
                    "+" | "min" | "max" => PRIMITIVE,
                    "neg" => 1 << NUMBER | 1 << FLOAT,
                    "-" | "*" | "/" | "^" | "range" => NUMERIC,
                    _ => INTEGRAL,
                };
                return self
                    .narrow(part, kinds, None)
                    .and_then(|()| part.arguments.iter().try_for_each(|argument| self.merge(part, argument)));
            }
        };
        part.arguments
            .iter()
            .filter(|_| name.starts_with("to_"))
            .try_for_each(|argument| self.narrow(argument, PRIMITIVE, None))?;
        part.arguments
            .iter()
            .zip(arguments)
            .try_for_each(|(argument, &kind)| self.fix(argument, kind))
            .and_then(|()| self.fix(part, result))
    }

    fn expression(&mut self, part: &Expr) -> Checked {
        deeper(|| part.arguments.iter().try_for_each(|argument| self.expression(argument)))?;
        match &part.form {
            Form::Variable(_) | Form::Wildcard => Ok(()),
            Form::Text(_) => self.fix(part, SYMBOL),
            Form::Number(text) => {
                let fits = |sort: &TypeId| super::lower::number(text, self.types.words[*sort]).is_some();
                let kinds = (NUMBER..=FLOAT).filter(fits).fold(0, |kinds, sort| kinds | 1 << sort);
                if kinds == 0 {
                    Err(part.span.invalid("this constant is out of range"))
                } else {
                    self.narrow(part, kinds, None)
                }
            }
            Form::Nil | Form::Record => self.narrow(part, RECORD, None),
            Form::Branch(name) => {
                let (sort, fields) = self.types.branch(name)?;
                self.fix_all(&part.arguments, &self.types.of_attributes(fields)?, &name.text, part.span)
                    .and_then(|()| self.fix(part, sort))
            }
            Form::Cast(name) => self.fix(part, self.types.id(name)?),
            Form::Functor(name) => self.functor(name, part),
            Form::Foreign(name) => {
                let (arity, kinds) = (part.arguments.len(), self.functors.signature(name, part.arguments.len())?);
                self.fix_all(&part.arguments, &kinds[..arity], &name.text, part.span)
                    .and_then(|()| self.fix(part, kinds[arity]))
            }
            Form::Reduce(name) => {
                let kinds = self.functors.signature(name, 2)?;
                let (first, target) = (&part.arguments[0], &part.arguments[1].arguments[0]);
                [(first, kinds[0]), (first, kinds[2]), (target, kinds[1]), (part, kinds[2])]
                    .into_iter()
                    .try_for_each(|(part, kind)| self.fix(part, kind))
            }
            Form::Aggregate(name, body) => {
                deeper(|| body.iter().try_for_each(|literal| self.literal(literal)))?;
                match (*name, part.arguments.first()) {
                    ("bag", _) => Ok(()),
                    ("mean", Some(target)) => self.narrow(target, NUMERIC, None).and_then(|()| self.fix(part, FLOAT)),
                    (_, Some(target)) => self.narrow(part, NUMERIC, None).and_then(|()| self.merge(part, target)),
                    (_, None) => self.narrow(part, NUMERIC, None),
                }
            }
        }
    }

    fn literal(&mut self, literal: &Literal) -> Checked {
        literal.arguments.iter().try_for_each(|argument| self.expression(argument))?;
        match (&literal.predicate, &literal.arguments[..]) {
            (Predicate::Relation(name), arguments) => {
                self.fix_all(arguments, &(self.signature)(name, arguments.len())?, &name.text, literal.span)
            }
            (Predicate::Constraint("match" | "contains"), both) => self.fix_all(both, &[SYMBOL; 2], "", literal.span),
            (Predicate::Constraint(name), [a, b]) if *name != "head" => {
                if let Some(wildcard) =
                    [a, b].into_iter().find(|side| side.form == Form::Wildcard && !literal.is_equation())
                {
                    return Err(wildcard.span.invalid("an underscore cannot be compared"));
                }
                self.narrow(a, if name.ends_with('=') && !name.starts_with(['<', '>']) { ANY } else { PRIMITIVE }, None)
                    .and_then(|()| self.merge(a, b))
            }
            _ => Ok(()),
        }
    }

    /// Infers the types in `rule`. `signature` gives the types of a relation that is used with so many arguments.
    pub fn of(
        rule: &mut Rule,
        types: &'a Types<'a>,
        signature: &'a Signature<'a>,
        functors: &'a Functors<'a>,
    ) -> Result<Inference<'a>, Problem> {
        let mut this = Inference { types, signature, functors, classes: Vec::new(), variables: HashMap::new() };
        for literal in rule.literals_mut() {
            literal.walk(&mut |part| {
                let next = this.classes.len();
                part.node = part.variable().map_or(next, |name| *this.variables.entry(name.clone()).or_insert(next));
                this.classes.push(Class { parent: next, kinds: ANY, sort: None });
            });
        }
        // Calls come first, so that a mismatch is blamed on the use and not on the source of a value.
        let (calls, others): (Vec<&Literal>, Vec<&Literal>) = rule.body.iter().partition(|literal| literal.is_call());
        calls.into_iter().chain(others).chain([&rule.head]).try_for_each(|literal| this.literal(literal))?;

        let mut open: Vec<&Expr> = rule
            .literals()
            .flat_map(|literal| literal.parts(true))
            .filter(|part| matches!(part.form, Form::Record | Form::Nil | Form::Cast(_)))
            .collect();
        loop {
            let class = |part: &Expr| this.classes[this.root(part.node)];
            let typed = open.iter().position(|part| !matches!(part.form, Form::Cast(_)) && class(part).sort.is_some());
            let Some(part) = typed
                .or_else(|| open.iter().position(|part| matches!(part.form, Form::Cast(_))))
                .map(|at| open.remove(at))
            else {
                break;
            };
            let sort = this.sort(part);
            match (&part.form, types.fields(sort)) {
                (Form::Record, Some(fields)) => {
                    this.fix_all(&part.arguments, &types.of_attributes(fields)?, types.name(sort), part.span)?
                }
                // What is cast is of the type that it is cast to, unless something else says otherwise.
                (Form::Cast(_), _) if class(&part.arguments[0]).sort.is_none() => {
                    _ = this.fix(&part.arguments[0], sort)
                }
                _ => {}
            }
        }
        // A record that never reaches a relation has no type, and need only agree with those that it is compared to.
        open.retain(|part| part.form == Form::Record);
        let alike = |this: &Self, open: &[&Expr]| {
            (1..open.len()).find_map(|at| {
                Some((open[..at].iter().position(|other| this.root(other.node) == this.root(open[at].node))?, at))
            })
        };
        while let Some((first, second)) = alike(&this, &open) {
            let (a, b) = (open[first], open.remove(second));
            if a.arguments.len() != b.arguments.len() {
                return Err(b
                    .span
                    .invalid("wrong arity: this record is compared to one with another number of fields"));
            }
            a.arguments.iter().zip(&b.arguments).try_for_each(|(a, b)| this.merge(a, b))?;
        }
        this.classes.iter_mut().for_each(|class| {
            class.sort = class.sort.or((0..=SYMBOL).find(|primitive| class.kinds >> primitive & 1 == 1))
        });
        Ok(this)
    }
}
