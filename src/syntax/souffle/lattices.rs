//! Lattices. A relation holds one row for each key, with the least upper bounds of the values derived for it.
//!
//! So in a body, an atom's lattice argument stands for anything below the value held. Rules are rewritten to say
//! that with the lattice's `Glb` and `Bottom`, as Soufflé rewrites them.

use super::Vocabulary;
use super::ast::{Attribute, Declaration, Expr, Form, Lattice, Literal, Name, Reach, Rule, Ways, set_apart};
use super::disjunctions::product;
use super::scopes::{Names, grounded, has_value};
use super::types::redefinition;
use crate::program::{Keep, Program};
use crate::report::error::{Problem, Span};
use crate::report::problems::Problems;
use crate::term::Symbol;
use hashbrown::HashMap;
use std::collections::BTreeMap;

/// A column of a relation whose lattice has a `Glb` and a `Bottom`.
#[derive(Clone, Copy)]
struct Meet<'a> {
    column: usize,
    glb: &'a Name,
    bottom: &'a Expr,
}

impl Meet<'_> {
    fn of(self, a: Expr, b: Expr) -> Expr {
        let span = b.span;
        Expr::new(Form::Foreign(self.glb.clone()), vec![a, b], span)
    }
}

/// A lattice argument of a call, by the call's position in its body.
#[derive(Clone, Copy)]
struct Argument<'a> {
    call: usize,
    meet: Meet<'a>,
}

fn constraint(name: &'static str, a: Expr, b: Expr, span: Span) -> Literal {
    Literal::constraint(name, vec![a, b], span)
}

#[derive(Default)]
pub(super) struct Lattices<'a> {
    by_name: HashMap<&'a Symbol, &'a Lattice>,
    /// By relation.
    meets: HashMap<&'a Symbol, Vec<Meet<'a>>>,
    /// How many variables have been made for the values held.
    variables: usize,
}

fn check_operators(lattice: &Lattice, vocabulary: &Vocabulary<'_>) -> Result<(), Problem> {
    let types = vocabulary.types;
    let sort = types.sort(types.id(&lattice.name)?);
    for name in std::iter::once(&lattice.lub).chain(&lattice.glb) {
        if vocabulary.functors.signature(name, 2)?.into_iter().any(|slot| types.sort(slot.kind) != sort) {
            let cause =
                format!("type mismatch: {} must take two values of {} and give one", name.text, lattice.name.text);
            return Err(name.span.invalid(cause));
        }
    }
    Ok(())
}

impl<'a> Lattices<'a> {
    pub fn new(lattices: &'a [Lattice], relations: &'a [Declaration]) -> Lattices<'a> {
        // Of two with one name, the first counts.
        let by_name = lattices.iter().rev().map(|lattice| (&lattice.name.text, lattice)).collect();
        let mut this = Lattices { by_name, ..Lattices::default() };
        for Declaration { name, attributes, .. } in relations {
            for (column, attribute) in attributes.iter().enumerate().filter(|(_, attribute)| attribute.is_lattice) {
                if let Ok(Lattice { glb: Some(glb), bottom: Some(bottom), .. }) = this.lattice_of(attribute) {
                    this.meets.entry(&name.text).or_default().push(Meet { column, glb, bottom });
                }
            }
        }
        this
    }

    /// The lattice of an attribute that is the first with one, or comes after that.
    fn lattice_of(&self, attribute: &Attribute) -> Result<&'a Lattice, Problem> {
        let Attribute { name, kind, is_lattice } = attribute;
        if !is_lattice {
            return Err(name.span.invalid("lattice attributes must come after all the others"));
        }
        let missing = || kind.span.invalid(format!("there is no .lattice for the type {}", kind.text));
        self.by_name.get(&kind.text).copied().ok_or_else(|| missing().for_lack_of(&kind.text))
    }

    /// Reports what is wrong with one of the lattices.
    pub fn check(
        &self,
        lattice: &Lattice,
        vocabulary: &Vocabulary<'_>,
        program: &mut Program,
        problems: &mut Problems,
    ) {
        let (name, first) = (&lattice.name, self.by_name[&lattice.name.text]);
        problems.ok(check_operators(lattice, vocabulary));
        if !std::ptr::eq(first, lattice) {
            problems.report(redefinition("lattice", name, &first.name));
        } else if lattice.glb.is_none() || lattice.bottom.is_none() {
            let problem = name.span.invalid(format!("the lattice {} lacks Glb or Bottom", name.text));
            let problem = problem.help("without both, an atom matches only the very value that is held");
            program.warn(problem.named("lattice-missing-operator"));
        }
    }

    /// Has a relation that has been declared join its rows, if it has lattice attributes.
    pub fn join_rows(&self, relation: &Declaration, program: &mut Program) -> Result<(), Problem> {
        let Declaration { name, attributes, .. } = relation;
        let Some(first) = attributes.iter().position(|attribute| attribute.is_lattice) else { return Ok(()) };
        let lub = |attribute| self.lattice_of(attribute).map(|lattice| lattice.lub.text.clone());
        let lubs = attributes[first..].iter().map(lub).collect::<Result<_, _>>()?;
        let id = program.mention(&name.text, attributes.len(), name.span);
        if program.procedures[id].keep != Keep::All {
            return Err(name.span.invalid(format!("{} has a lattice, so it can have no eqrel or choice", name.text)));
        }
        program.procedures[id].keep = Keep::Join(lubs);
        Ok(())
    }

    /// The lattice columns in which an atom has more than an underscore.
    fn named_columns(&self, atom: &Literal) -> Vec<Meet<'a>> {
        let meets = atom.relation().and_then(|name| self.meets.get(&name.text)).into_iter().flatten().copied();
        meets.filter(|meet| atom.arguments.get(meet.column).is_some_and(|own| own.form != Form::Wildcard)).collect()
    }

    /// Whether a literal of a body has to be rewritten.
    pub fn affects(&self, literal: &Literal) -> bool {
        !self.named_columns(literal).is_empty()
    }

    /// Puts a new variable, for the value held, in the place of an argument. Gives that variable.
    fn hold(&mut self, atom: &mut Literal, meet: Meet<'_>) -> Expr {
        self.variables += 1;
        let argument = &mut atom.arguments[meet.column];
        *argument = Expr::new(Form::Variable(set_apart("held", self.variables)), Vec::new(), argument.span);
        argument.clone()
    }

    /// The atom with underscores for its lattice arguments.
    fn masked(&self, atom: &Literal) -> Literal {
        let mut masked = atom.clone();
        for Meet { column, .. } in self.named_columns(atom) {
            masked.arguments[column] = Expr::new(Form::Wildcard, Vec::new(), atom.arguments[column].span);
        }
        masked
    }

    /// An argument that has a value must be below the value held.
    fn require_below(&mut self, body: &mut Vec<Literal>, Argument { call, meet }: Argument<'_>) {
        let value = body[call].arguments[meet.column].clone();
        let held = self.hold(&mut body[call], meet);
        let span = held.span;
        body.push(constraint("=", meet.of(held, value.clone()), value, span));
    }

    /// A variable that several atoms share is the greatest lower bound of their values, and must be above the bottom.
    fn meet_values(&mut self, body: &mut Vec<Literal>, first: Argument<'_>, others: &[Argument<'_>]) {
        let variable = body[first.call].arguments[first.meet.column].clone();
        let mut bound = self.hold(&mut body[first.call], first.meet);
        for other in others {
            bound = first.meet.of(self.hold(&mut body[other.call], other.meet), bound);
        }
        let span = variable.span;
        body.push(constraint("=", variable.clone(), bound, span));
        body.push(constraint("!=", variable, first.meet.bottom.clone(), span));
    }

    fn rewrite_calls(&mut self, body: &mut Vec<Literal>) -> Result<(), Problem> {
        let known = grounded(&Vec::from_iter(body.iter().map(|literal| self.masked(literal))), &Names::new());
        let mut arguments = Vec::new();
        for (call, literal) in body.iter().enumerate().filter(|(_, literal)| literal.is_call()) {
            arguments.extend(self.named_columns(literal).into_iter().map(|meet| Argument { call, meet }));
        }
        let mut open = BTreeMap::<Symbol, Vec<Argument<'a>>>::new();
        for argument in arguments {
            let written = &body[argument.call].arguments[argument.meet.column];
            if written.parts(Reach::Outer).into_iter().all(|part| has_value(part, &known)) {
                self.require_below(body, argument);
            } else {
                let cause = || written.span.invalid("a lattice argument must be grounded, or be a variable");
                open.entry(written.variable().ok_or_else(cause)?.clone()).or_default().push(argument);
            }
        }
        for shared in open.into_values().filter(|places| places.len() > 1) {
            self.meet_values(body, shared[0], &shared[1..]);
        }
        Ok(())
    }

    /// The ways for a literal to hold. A negated atom holds if its key has no row, or if the value held has only the
    /// bottom in common with its argument.
    fn ways(&mut self, literal: &Literal) -> Ways {
        if !literal.negated {
            return vec![vec![literal.clone()]];
        }
        let mut ways = vec![vec![self.masked(literal)]];
        for meet in self.named_columns(literal) {
            let mut call = Literal { negated: false, ..self.masked(literal) };
            let common = meet.of(self.hold(&mut call, meet), literal.arguments[meet.column].clone());
            ways.push(vec![call, constraint("=", common, meet.bottom.clone(), literal.span)]);
        }
        ways
    }

    /// The rules that say what `rule` does, if atoms match just the values that are held.
    pub fn rewrite(&mut self, mut rule: Rule) -> Result<Vec<Rule>, Problem> {
        if !rule.body.iter().any(|literal| self.affects(literal)) {
            return Ok(vec![rule]);
        }
        let mut body = std::mem::take(&mut rule.body);
        self.rewrite_calls(&mut body)?;
        let factors: Vec<Ways> = body.iter().map(|literal| self.ways(literal)).collect();
        let bodies = product(&factors, rule.head.span)?;
        if bodies.len() > 1 {
            rule.plans.clear();
        }
        Ok(bodies.into_iter().map(|body| Rule { body, ..rule.clone() }).collect())
    }
}
