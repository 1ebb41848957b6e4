//! Lattices. A relation holds one row for each key, with the least upper bounds of the values derived for it.
//!
//! So in a body, an atom's lattice argument stands for anything below the value held. Rules are rewritten to say
//! that with the lattice's `Glb` and `Bottom`, as Soufflé rewrites them.

use super::ast::{Declaration, Expr, Form, Lattice, Literal, Name, Predicate, Rule};
use super::functors::Functors;
use super::rules::MAX_WAYS;
use super::scopes::{Names, grounded};
use super::types::Types;
use crate::program::{Keep, Program};
use crate::report::error::{Problem, Span};
use crate::term::Symbol;
use hashbrown::HashMap;

/// What a rule needs of a lattice.
#[derive(Clone, Copy)]
struct Meet<'a> {
    glb: &'a Name,
    bottom: &'a Expr,
}

impl Meet<'_> {
    fn of(self, a: Expr, b: Expr) -> Expr {
        let span = b.span;
        Expr::new(Form::Foreign(self.glb.clone()), vec![a, b], span)
    }
}

fn constraint(name: &'static str, a: Expr, b: Expr, span: Span) -> Literal {
    Literal { predicate: Predicate::Constraint(name), arguments: vec![a, b], negated: false, span }
}

#[derive(Default)]
pub(super) struct Lattices<'a> {
    /// By relation, the lattice columns whose lattices have a `Glb` and a `Bottom`.
    columns: HashMap<&'a Symbol, Vec<(usize, Meet<'a>)>>,
    variables: usize,
}

fn check_operators(lattice: &Lattice, types: &Types<'_>, functors: &Functors<'_>) -> Result<(), Problem> {
    let sort = types.sort(types.id(&lattice.name)?);
    for name in std::iter::once(&lattice.lub).chain(&lattice.glb) {
        if functors.signature(name, 2)?.into_iter().any(|kind| types.sort(kind) != sort) {
            let cause =
                format!("type mismatch: {} must take two values of {} and give one", name.text, lattice.name.text);
            return Err(name.span.invalid(cause));
        }
    }
    Ok(())
}

impl<'a> Lattices<'a> {
    /// Has each relation with lattice attributes join its rows. The relations have been declared.
    pub fn declare(
        lattices: &'a [Lattice],
        relations: &'a [Declaration],
        types: &Types<'_>,
        functors: &Functors<'_>,
        program: &mut Program,
    ) -> Result<Lattices<'a>, Problem> {
        let (mut this, mut by_name) = (Lattices::default(), HashMap::new());
        for lattice @ Lattice { name, .. } in lattices {
            check_operators(lattice, types, functors)?;
            if by_name.insert(&name.text, lattice).is_some() {
                return Err(name.span.invalid(format!("redefinition of the lattice {}", name.text)));
            } else if lattice.glb.is_none() || lattice.bottom.is_none() {
                let problem = name.span.invalid(format!("the lattice {} lacks Glb or Bottom", name.text));
                program.warn(problem.help("without both, an atom matches only the very value that is held"));
            }
        }
        for Declaration { name, attributes, .. } in relations {
            let Some(first) = attributes.iter().position(|attribute| attribute.is_lattice) else { continue };
            let mut lubs = Vec::new();
            for (column, attribute) in attributes.iter().enumerate().skip(first) {
                if !attribute.is_lattice {
                    return Err(attribute.name.span.invalid("lattice attributes must come after all the others"));
                }
                let kind = &attribute.kind;
                let missing = || kind.span.invalid(format!("there is no .lattice for the type {}", kind.text));
                let lattice = by_name.get(&kind.text).ok_or_else(missing)?;
                lubs.push(lattice.lub.text.clone());
                if let Some((glb, bottom)) = lattice.glb.as_ref().zip(lattice.bottom.as_ref()) {
                    this.columns.entry(&name.text).or_default().push((column, Meet { glb, bottom }));
                }
            }
            let id = program.mention(&name.text, attributes.len(), name.span);
            if std::mem::replace(&mut program.procedures[id].keep, Keep::Join(lubs)) != Keep::All {
                return Err(name
                    .span
                    .invalid(format!("{} has a lattice, so it can have no eqrel or choice", name.text)));
            }
        }
        Ok(this)
    }

    /// The lattice columns of an atom that has more than an underscore in them.
    fn named_columns(&self, atom: &Literal) -> Vec<(usize, Meet<'a>)> {
        let columns = atom.relation().and_then(|name| self.columns.get(&name.text)).into_iter().flatten().copied();
        columns.filter(|column| atom.arguments.get(column.0).is_some_and(|own| own.form != Form::Wildcard)).collect()
    }

    /// Puts a new variable in the place of an argument. Gives the variable and the argument.
    fn hold(&mut self, argument: &mut Expr) -> (Expr, Expr) {
        self.variables += 1;
        let held = Expr::new(Form::Variable(format!("held'{}", self.variables).into()), Vec::new(), argument.span);
        (held.clone(), std::mem::replace(argument, held))
    }

    /// The atom with underscores for its lattice arguments.
    fn masked(&self, atom: &Literal) -> Literal {
        let mut masked = atom.clone();
        for (column, _) in self.named_columns(atom) {
            masked.arguments[column] = Expr::new(Form::Wildcard, Vec::new(), atom.arguments[column].span);
        }
        masked
    }

    /// An argument that has a value must be below the value held. A variable that several atoms share is the
    /// greatest lower bound of their values, and must be above the bottom.
    fn rewrite_calls(&mut self, body: &mut Vec<Literal>) -> Result<(), Problem> {
        let known = grounded(&Vec::from_iter(body.iter().map(|literal| self.masked(literal))), &Names::new(), None);
        let has_value =
            |part: &&Expr| part.form != Form::Wildcard && part.variable().is_none_or(|name| known.contains(name));
        let mut open = std::collections::BTreeMap::<Symbol, Vec<(usize, usize, Meet<'a>)>>::new();
        for at in 0..body.len() {
            for (column, meet) in if body[at].is_call() { self.named_columns(&body[at]) } else { Vec::new() } {
                let argument = &mut body[at].arguments[column];
                if argument.parts(false).iter().all(has_value) {
                    let (held, value) = self.hold(argument);
                    body.push(constraint("=", meet.of(held.clone(), value.clone()), value, held.span));
                } else {
                    let cause = || argument.span.invalid("a lattice argument must be grounded, or be a variable");
                    open.entry(argument.variable().ok_or_else(cause)?.clone()).or_default().push((at, column, meet));
                }
            }
        }
        for places in open.into_values().filter(|places| places.len() > 1) {
            let (at, column, meet) = places[0];
            let (mut bound, variable) = self.hold(&mut body[at].arguments[column]);
            for &(at, column, _) in &places[1..] {
                bound = meet.of(self.hold(&mut body[at].arguments[column]).0, bound);
            }
            let span = variable.span;
            body.extend([
                constraint("=", variable.clone(), bound, span),
                constraint("!=", variable, meet.bottom.clone(), span),
            ]);
        }
        Ok(())
    }

    /// The ways for a literal to hold. A negated atom holds if its key has no row, or if the value held has only the
    /// bottom in common with its argument.
    fn ways(&mut self, literal: &Literal) -> Vec<Vec<Literal>> {
        if !literal.negated {
            return vec![vec![literal.clone()]];
        }
        let mut ways = vec![vec![self.masked(literal)]];
        for (column, meet) in self.named_columns(literal) {
            let mut call = Literal { negated: false, ..self.masked(literal) };
            let (held, value) = (self.hold(&mut call.arguments[column]).0, literal.arguments[column].clone());
            ways.push(vec![call, constraint("=", meet.of(held, value), meet.bottom.clone(), literal.span)]);
        }
        ways
    }

    /// The rules that say what `rule` does, if atoms match just the values that are held.
    pub fn rewrite(&mut self, mut rule: Rule) -> Result<Vec<Rule>, Problem> {
        if rule.body.iter().all(|literal| self.named_columns(literal).is_empty()) {
            return Ok(vec![rule]);
        }
        self.rewrite_calls(&mut rule.body)?;
        let mut bodies = vec![Vec::new()];
        for literal in std::mem::take(&mut rule.body) {
            let ways = self.ways(&literal);
            if bodies.len() * ways.len() > MAX_WAYS {
                return Err(literal
                    .span
                    .invalid(format!("the negations of this rule multiply out to more than {MAX_WAYS} cases")));
            }
            bodies = bodies.iter().flat_map(|body| ways.iter().map(move |way| [&body[..], way].concat())).collect();
        }
        rule.plan.retain(|_| bodies.len() == 1);
        Ok(bodies.into_iter().map(|body| Rule { body, ..rule.clone() }).collect())
    }
}
