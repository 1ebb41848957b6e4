//! Which variables of a rule are grounded, and which belong to its aggregates.
//!
//! A variable that only a `min` or `max` grounds, but that is used outside it, is a witness: it takes
//! the values at which the extreme is reached. The aggregate's body is copied out to find them.

use super::ast::{Expr, Form, Literal, Predicate, Rule};
use crate::report::error::Problem;
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;
use std::collections::BTreeSet;

pub(super) type Names = BTreeSet<Symbol>;

fn names<'a>(parts: impl IntoIterator<Item = &'a Expr>) -> Names {
    parts.into_iter().filter_map(Expr::variable).cloned().collect()
}

/// Grounds the variables of a pattern that a value is matched against.
fn ground_pattern(pattern: &Expr, grounded: &mut Names) {
    match &pattern.form {
        Form::Variable(name) => _ = grounded.insert(name.clone()),
        Form::Record | Form::Branch(_) | Form::Cast(_) => {
            deeper(|| pattern.arguments.iter().for_each(|part| ground_pattern(part, grounded)))
        }
        _ => {}
    }
}

/// The variables that `body` gives values to, with those `given`, if the aggregate `unknown` has no value.
pub(super) fn grounded(body: &[Literal], given: &Names, unknown: Option<&Expr>) -> Names {
    fn equate(a: &Expr, b: &Expr, unknown: Option<&Expr>, grounded: &mut Names) {
        if matches!(a.form, Form::Record | Form::Branch(_)) && a.form == b.form {
            return deeper(|| a.arguments.iter().zip(&b.arguments).for_each(|(a, b)| equate(a, b, unknown, grounded)));
        }
        for (known, pattern) in [(a, b), (b, a)] {
            let has_value = |part: &Expr| {
                part.form != Form::Wildcard
                    && unknown.is_none_or(|unknown| !std::ptr::eq(part, unknown))
                    && part.variable().is_none_or(|name| grounded.contains(name))
            };
            if known.parts(false).into_iter().all(has_value) {
                ground_pattern(pattern, grounded);
            }
        }
    }
    let mut grounded = given.clone();
    body.iter()
        .filter(|literal| literal.is_call())
        .flat_map(|literal| &literal.arguments)
        .for_each(|argument| ground_pattern(argument, &mut grounded));
    loop {
        let before = grounded.len();
        body.iter()
            .filter(|literal| literal.is_equation())
            .for_each(|literal| equate(&literal.arguments[0], &literal.arguments[1], unknown, &mut grounded));
        if grounded.len() == before {
            return grounded;
        }
    }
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
            Form::Variable(name) if chosen.contains(name) => *name = format!("{name}'{}", self.renamings).into(),
            _ => {}
        });
    }

    /// Settles one aggregate. `visible` are the variables outside it, of which `known` are grounded.
    /// The result is what must be added beside it to ground its witnesses.
    fn aggregate(&mut self, aggregate: &mut Expr, visible: &Names, known: &Names) -> Result<Vec<Literal>, Problem> {
        let Form::Aggregate(name, body) = &aggregate.form else { return Ok(Vec::new()) };
        let (name, in_body) = (*name, names(body.iter().flat_map(|literal| literal.parts(true))));
        // The target's variables are the aggregate's own, even where the rule has others of their names.
        let target = names(aggregate.arguments.iter().flat_map(|target| target.parts(true)));
        let shadowed =
            if aggregate.arguments.iter().any(|target| target.variable().is_some()) { target } else { &target & known };
        self.rename(aggregate, &(&shadowed & &in_body));
        self.rename(aggregate, &(&names(aggregate.parts(true)) - visible));

        let Form::Aggregate(_, body) = &mut aggregate.form else { return Ok(Vec::new()) };
        let mut target = Literal {
            predicate: Predicate::Constraint("true"),
            arguments: std::mem::take(&mut aggregate.arguments),
            negated: false,
            span: aggregate.span,
        };
        let inside = deeper(|| self.body(&mut target, body, visible, known));
        aggregate.arguments = target.arguments;
        let witnesses = &(&inside? & visible) - known;
        let reaching = std::mem::take(&mut self.reaching);
        if witnesses.is_empty() {
            return Ok(reaching);
        } else if !matches!(name, "min" | "max") {
            let witness = witnesses.first().map_or("", |name| name.split('\'').next().unwrap_or(name));
            let problem = aggregate.span.invalid(format!(
                "witness problem: {witness} is grounded only within this aggregate, and is used outside it"
            ));
            return Err(problem.help(format!("ground {witness} outside, to get a result for each of its values")));
        }
        let mut copy = aggregate.clone();
        self.rename(&mut copy, &(&names(aggregate.parts(true)) - visible));
        self.rename(aggregate, &witnesses);
        let Expr { form: Form::Aggregate(_, mut beside), arguments: mut sides, span, .. } = copy else {
            return Ok(Vec::new());
        };
        sides.push(aggregate.clone());
        beside.push(Literal { predicate: Predicate::Constraint("="), arguments: sides, negated: false, span });
        Ok([beside, reaching].concat())
    }

    /// Settles the aggregates of a body and its head, and gives the variables that are then grounded.
    fn body(
        &mut self,
        head: &mut Literal,
        body: &mut Vec<Literal>,
        outer: &Names,
        given: &Names,
    ) -> Result<Names, Problem> {
        fn outermost(part: &mut Expr, visit: &mut dyn FnMut(&mut Expr) -> Result<(), Problem>) -> Result<(), Problem> {
            if matches!(part.form, Form::Aggregate(..)) {
                visit(part)
            } else {
                deeper(|| part.arguments.iter_mut().try_for_each(|part| outermost(part, visit)))
            }
        }
        let own = names(body.iter().chain([&*head]).flat_map(|literal| literal.parts(false)));
        let (visible, known) = (outer | &own, grounded(body, given, None));
        let (mut beside, mut reaching) = (Vec::new(), Vec::new());
        // A variable that has its value from an aggregate's result is not the one of that name within it.
        let parts = body.iter().flat_map(|literal| literal.parts(false));
        let results: HashMap<*const Expr, Names> = (parts.filter(|part| matches!(part.form, Form::Aggregate(..))))
            .map(|aggregate| (std::ptr::from_ref(aggregate), &known - &grounded(body, given, Some(aggregate))))
            .collect();
        for argument in body.iter_mut().chain([head]).flat_map(|literal| &mut literal.arguments) {
            outermost(argument, &mut |aggregate| {
                if let Some(results) = results.get(&std::ptr::from_ref(aggregate)) {
                    self.rename(aggregate, results);
                }
                self.aggregate(aggregate, &visible, &known).map(|more| {
                    let is_bound_here =
                        !(&names(more.iter().flat_map(|literal| literal.parts(true))) & &own).is_subset(given);
                    (if is_bound_here { &mut beside } else { &mut reaching }).extend(more)
                })
            })?;
        }
        body.append(&mut beside);
        self.reaching = reaching;
        Ok(grounded(body, given, None))
    }
}

fn check_grounded(head: &[Expr], body: &[Literal], given: &Names) -> Result<(), Problem> {
    let grounded = grounded(body, given, None);
    for part in
        head.iter().chain(body.iter().flat_map(|literal| &literal.arguments)).flat_map(|argument| argument.parts(false))
    {
        match &part.form {
            Form::Variable(name) if !grounded.contains(name) => {
                let name = name.split('\'').next().unwrap_or(name);
                return Err(part
                    .span
                    .invalid(format!("ungrounded variable {name}"))
                    .help(format!("add an atom to the body that gives {name} its values")));
            }
            Form::Aggregate(_, inner) => deeper(|| check_grounded(&part.arguments, inner, &grounded))?,
            _ => {}
        }
    }
    Ok(())
}

/// Gives each aggregate variables of its own, and checks that every variable is grounded. In a rule
/// that is `inline`, the callers ground the head.
pub(super) fn settle(rule: &mut Rule, inline: bool) -> Result<(), Problem> {
    let mut given = Names::new();
    rule.head.arguments.iter().filter(|_| inline).for_each(|argument| ground_pattern(argument, &mut given));
    if rule.literals().flat_map(|literal| literal.parts(false)).any(|part| matches!(part.form, Form::Aggregate(..))) {
        Scopes::default().body(&mut rule.head, &mut rule.body, &Names::new(), &given)?;
    }
    if let Some(wildcard) = rule.head.parts(false).find(|part| part.form == Form::Wildcard && !rule.subsumption) {
        return Err(wildcard.span.invalid("an underscore in a head is not a constant, and nothing grounds it"));
    }
    check_grounded(&rule.head.arguments, &rule.body, &given)
}
