//! Which variables of a rule are grounded, and which belong to its aggregates.
//!
//! A variable that only a `min` or `max` grounds, but that is used outside it, is a witness: it takes
//! the values at which the extreme is reached. The aggregate's body is copied out to find them.

use super::ast::{Expr, Form, Literal, Reach, Rule, as_written, set_apart};
use crate::report::error::Problem;
use crate::term::{Symbol, deeper};
use hashbrown::{HashMap, HashSet};
use std::collections::BTreeSet;

/// How many ungrounded variables of one rule are reported. Each costs a pass over the rule.
const MAX_UNGROUNDED: usize = 50;

pub(super) type Names = BTreeSet<Symbol>;

fn names<'a>(parts: impl IntoIterator<Item = &'a Expr>) -> Names {
    parts.into_iter().filter_map(Expr::variable).cloned().collect()
}

fn names_in<'a>(literals: impl IntoIterator<Item = &'a Literal>, reach: Reach) -> Names {
    literals.into_iter().flat_map(|literal| literal.variables(reach)).cloned().collect()
}

/// Whether an expression has a value, as far as it goes itself, once the `known` variables have.
pub(super) fn has_value(part: &Expr, known: &Names) -> bool {
    part.form != Form::Wildcard && part.variable().is_none_or(|name| known.contains(name))
}

/// The search for the variables that a body gives values to.
struct Grounding<'a> {
    known: Names,
    /// An aggregate that is taken to have no value.
    unknown: Option<&'a Expr>,
}

impl Grounding<'_> {
    /// Grounds the variables of a pattern that a value is matched against.
    fn pattern(&mut self, pattern: &Expr) {
        match &pattern.form {
            Form::Variable(name) => {
                self.known.insert(name.clone());
            }
            Form::Record | Form::Branch(_) | Form::Cast(_) => {
                deeper(|| pattern.arguments.iter().for_each(|part| self.pattern(part)));
            }
            _ => {}
        }
    }

    fn equate(&mut self, a: &Expr, b: &Expr) {
        if matches!(a.form, Form::Record | Form::Branch(_)) && a.form == b.form {
            return deeper(|| a.arguments.iter().zip(&b.arguments).for_each(|(a, b)| self.equate(a, b)));
        }
        for (source, pattern) in [(a, b), (b, a)] {
            let is_unknown = |part: &Expr| self.unknown.is_some_and(|unknown| std::ptr::eq(part, unknown));
            if source.parts(Reach::Outer).into_iter().all(|part| has_value(part, &self.known) && !is_unknown(part)) {
                self.pattern(pattern);
            }
        }
    }

    fn body(mut self, body: &[Literal]) -> Names {
        for call in body.iter().filter(|literal| literal.is_call()) {
            call.arguments.iter().for_each(|argument| self.pattern(argument));
        }
        let mut equations: Vec<&Literal> = body.iter().filter(|literal| literal.is_equation()).collect();
        loop {
            let before = self.known.len();
            for equation in &equations {
                self.equate(&equation.arguments[0], &equation.arguments[1]);
            }
            if self.known.len() == before {
                return self.known;
            }
            // A chain of equations then takes two passes, whichever way round it is written.
            equations.reverse();
        }
    }
}

/// The variables that `body` gives values to, with those `given`.
pub(super) fn grounded(body: &[Literal], given: &Names) -> Names {
    Grounding { known: given.clone(), unknown: None }.body(body)
}

/// The variables around an aggregate or a body.
#[derive(Clone, Copy)]
struct Around<'a> {
    /// Those that occur outside it.
    visible: &'a Names,
    /// Those of them that are grounded there.
    known: &'a Names,
}

/// Visits each aggregate in an expression that is within no other.
fn each_outer_aggregate(
    part: &mut Expr,
    visit: &mut dyn FnMut(&mut Expr) -> Result<(), Problem>,
) -> Result<(), Problem> {
    if part.is_aggregate() {
        return visit(part);
    }
    deeper(|| part.arguments.iter_mut().try_for_each(|part| each_outer_aggregate(part, visit)))
}

/// For each aggregate of a body, the variables that have their values from its result.
fn results_of_aggregates(body: &[Literal], given: &Names) -> HashMap<*const Expr, Names> {
    let known = grounded(body, given);
    let aggregates = body.iter().flat_map(|literal| literal.parts(Reach::Outer)).filter(|part| part.is_aggregate());
    let results = |aggregate| &known - &Grounding { known: given.clone(), unknown: Some(aggregate) }.body(body);
    aggregates.map(|aggregate| (std::ptr::from_ref(aggregate), results(aggregate))).collect()
}

fn witness_problem(aggregate: &Expr, witness: &str) -> Problem {
    let cause = format!("witness problem: {witness} is grounded only within this aggregate, and is used outside it");
    aggregate.span.invalid(cause).help(format!("ground {witness} outside, to get a result for each of its values"))
}

#[derive(Default)]
struct Scopes {
    renamings: usize,
    /// What grounds a witness that reaches out through the aggregate that is being settled.
    reaching: Vec<Literal>,
}

impl Scopes {
    /// Gives the `chosen` variables within `aggregate` names that nothing else has.
    fn rename(&mut self, aggregate: &mut Expr, chosen: &Names) {
        self.renamings += 1;
        aggregate.walk(&mut |part| match &mut part.form {
            Form::Variable(name) if chosen.contains(name) => *name = set_apart(name, self.renamings),
            _ => {}
        });
    }

    /// Renames the variables that are an aggregate's own.
    fn rename_locals(&mut self, aggregate: &mut Expr, around: Around<'_>) {
        let Form::Aggregate(_, body) = &aggregate.form else { return };
        let in_body = names_in(body, Reach::Everywhere);
        // The target's variables are the aggregate's own, even where the rule has others of their names.
        let in_target = names(aggregate.arguments.iter().flat_map(|target| target.parts(Reach::Everywhere)));
        let is_plain = aggregate.arguments.iter().any(|target| target.variable().is_some());
        let shadowing = if is_plain { in_target } else { &in_target & around.known };
        self.rename(aggregate, &(&shadowing & &in_body));
        self.rename(aggregate, &(&names(aggregate.parts(Reach::Everywhere)) - around.visible));
    }

    /// Settles the aggregates within one, and gives the variables that are grounded in its body.
    fn inside(&mut self, aggregate: &mut Expr, around: Around<'_>) -> Result<Names, Problem> {
        let Form::Aggregate(_, body) = &mut aggregate.form else { return Ok(Names::new()) };
        deeper(|| self.body(&mut aggregate.arguments, body, around))
    }

    /// The literals that give the `witnesses` of a `min` or `max` their values. It then has variables of its own for them.
    fn copy_out(&mut self, aggregate: &mut Expr, witnesses: &Names, around: Around<'_>) -> Vec<Literal> {
        let mut copy = aggregate.clone();
        self.rename(&mut copy, &(&names(aggregate.parts(Reach::Everywhere)) - around.visible));
        self.rename(aggregate, witnesses);
        let Expr { form: Form::Aggregate(_, mut literals), arguments: mut sides, span, .. } = copy else {
            return Vec::new();
        };
        sides.push(aggregate.clone());
        literals.push(Literal::constraint("=", sides, span));
        literals
    }

    /// Settles one aggregate. The result is what must be added outside it to ground its witnesses.
    fn aggregate(&mut self, aggregate: &mut Expr, around: Around<'_>) -> Result<Vec<Literal>, Problem> {
        self.rename_locals(aggregate, around);
        let witnesses = &(&self.inside(aggregate, around)? & around.visible) - around.known;
        let reaching = std::mem::take(&mut self.reaching);
        let Some(first) = witnesses.first() else { return Ok(reaching) };
        if !matches!(aggregate.form, Form::Aggregate("min" | "max", _)) {
            return Err(witness_problem(aggregate, as_written(first)));
        }
        Ok([self.copy_out(aggregate, &witnesses, around), reaching].concat())
    }

    /// Settles the aggregates of a body and of its head or target, and gives the variables that are then grounded.
    fn body(&mut self, head: &mut [Expr], body: &mut Vec<Literal>, around: Around<'_>) -> Result<Names, Problem> {
        let own = &names_in(&*body, Reach::Outer) | &names(head.iter().flat_map(|part| part.parts(Reach::Outer)));
        let within = Around { visible: &(around.visible | &own), known: &grounded(body, around.known) };
        let results = results_of_aggregates(body, around.known);
        let (mut beside, mut reaching) = (Vec::new(), Vec::new());
        let mut settle = |aggregate: &mut Expr| {
            // A variable that has its value from an aggregate's result is not the one of that name within it.
            if let Some(results) = results.get(&std::ptr::from_ref(aggregate)) {
                self.rename(aggregate, results);
            }
            let added = self.aggregate(aggregate, within)?;
            if (&names_in(&added, Reach::Everywhere) & &own).is_subset(around.known) {
                reaching.extend(added);
            } else {
                beside.extend(added);
            }
            Ok(())
        };
        for argument in body.iter_mut().flat_map(|literal| &mut literal.arguments).chain(head) {
            each_outer_aggregate(argument, &mut settle)?;
        }
        body.append(&mut beside);
        self.reaching = reaching;
        Ok(grounded(body, around.known))
    }
}

/// A variable among some `parts` that is not `known`, and if possible one that no equation of `body` is to define.
fn root_cause<'r>(parts: &[&'r Expr], body: &[Literal], known: &Names) -> Option<(&'r Symbol, &'r Expr)> {
    let variables = parts.iter().filter_map(|&part| Some((part.variable()?, part)));
    let mut missing = variables.filter(|(name, _)| !known.contains(*name)).peekable();
    missing.peek()?;
    let defined = names(body.iter().filter(|literal| literal.is_equation()).flat_map(|equation| &equation.arguments));
    missing.min_by_key(|(name, _)| defined.contains(*name))
}

/// The variables that nothing grounds, each at its first occurrence.
#[derive(Default)]
struct Ungrounded<'r> {
    seen: HashSet<&'r str>,
    problems: Vec<Problem>,
}

impl<'r> Ungrounded<'r> {
    /// Looks through a body and its head or target, and gives the variables that are grounded there.
    fn look(&mut self, head: &'r [Expr], body: &'r [Literal], given: &Names) -> Names {
        let mut known = grounded(body, given);
        let arguments = head.iter().chain(body.iter().flat_map(|literal| &literal.arguments));
        let parts: Vec<&Expr> = arguments.flat_map(|argument| argument.parts(Reach::Outer)).collect();
        while let Some((name, part)) = root_cause(&parts, body, &known) {
            self.report(as_written(name), part);
            if self.problems.len() >= MAX_UNGROUNDED {
                return known;
            }
            // What would have its value from this one is no further error.
            known.insert(name.clone());
            known = grounded(body, &known);
        }
        for part in parts {
            if let Form::Aggregate(_, inner) = &part.form {
                deeper(|| self.look(&part.arguments, inner, &known));
            }
        }
        known
    }

    fn report(&mut self, name: &'r str, part: &Expr) {
        if self.seen.insert(name) {
            let problem = part.span.invalid(format!("ungrounded variable {name}"));
            self.problems.push(problem.help(format!("add an atom to the body that gives {name} its values")));
        }
    }
}

/// Who gives the variables of a rule's head their values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum HeadGrounding {
    Body,
    /// Its callers may, since the relation is `inline`.
    Callers,
}

fn given_by(grounding: HeadGrounding, head: &Literal) -> Names {
    let mut given = Grounding { known: Names::new(), unknown: None };
    if grounding == HeadGrounding::Callers {
        head.arguments.iter().for_each(|argument| given.pattern(argument));
    }
    given.known
}

/// Gives each aggregate variables of its own, and adds what grounds its witnesses.
pub(super) fn settle(rule: &mut Rule, grounding: HeadGrounding) -> Result<(), Problem> {
    if rule.parts(Reach::Outer).any(Expr::is_aggregate) {
        let around = Around { visible: &Names::new(), known: &given_by(grounding, &rule.head) };
        Scopes::default().body(&mut rule.head.arguments, &mut rule.body, around)?;
    }
    Ok(())
}

/// The errors of the variables that have no values, in a rule that is [settled](settle).
pub(super) fn ungrounded(rule: &Rule, grounding: HeadGrounding) -> Vec<Problem> {
    let mut search = Ungrounded::default();
    let wildcards = rule.head.parts(Reach::Outer).filter(|part| part.form == Form::Wildcard && !rule.is_subsumption);
    for wildcard in wildcards {
        search
            .problems
            .push(wildcard.span.invalid("an underscore in a head is not a constant, and nothing grounds it"));
    }
    let known = search.look(&rule.head.arguments, &rule.body, &given_by(grounding, &rule.head));
    for way in rule.tests.iter().flatten() {
        search.look(&[], way, &known);
    }
    search.problems
}
