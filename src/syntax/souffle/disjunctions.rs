//! From a body with disjunctions to rules.
//!
//! Soufflé makes a rule for each way through the disjunctions, and checks each on its own. So does this, unless the ways
//! are many: fifteen tests of two ways each would be 32,768 rules. Then each disjunction that only *tests* what the
//! rest of the body has bound is kept whole. Where that could change what the rule means, it is [`multiplied`] later.

use super::ast::{Form, Literal, Reach, Rule, Ways, set_apart};
use super::scopes::{Names, grounded};
use crate::control::heed::heed;
use crate::program::FEW_WAYS;
use crate::report::error::{Problem, Span};
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;

/// How many rules one rule's disjunctions may multiply out to.
pub(super) const MAX_WAYS: usize = 1 << 16;

/// A body in which only literals are negated.
pub(super) enum Formula {
    Literal(Literal),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    pub fn all(mut parts: Vec<Formula>) -> Formula {
        if parts.len() == 1 { parts.remove(0) } else { Formula::All(parts) }
    }

    pub fn any(mut parts: Vec<Formula>) -> Formula {
        if parts.len() == 1 { parts.remove(0) } else { Formula::Any(parts) }
    }

    /// By De Morgan's laws.
    pub fn negated(self) -> Formula {
        let each = |parts: Vec<Formula>| deeper(|| parts.into_iter().map(Formula::negated).collect());
        match self {
            Formula::Literal(literal) => Formula::Literal(Literal { negated: !literal.negated, ..literal }),
            Formula::All(parts) => Formula::Any(each(parts)),
            Formula::Any(parts) => Formula::All(each(parts)),
        }
    }

    /// Each way through it. An error is put at `span`.
    pub fn ways(&self, span: Span) -> Result<Ways, Problem> {
        match self {
            Formula::Literal(literal) => Ok(vec![vec![literal.clone()]]),
            Formula::All(_) => product(&self.factors(span)?, span),
            Formula::Any(parts) => {
                let mut ways = Ways::new();
                for part in parts {
                    ways.append(&mut deeper(|| part.ways(span))?);
                }
                Ok(ways)
            }
        }
    }

    /// The ways through each of the parts that must all hold.
    fn factors(&self, span: Span) -> Result<Vec<Ways>, Problem> {
        let Formula::All(parts) = self else { return Ok(vec![self.ways(span)?]) };
        let mut factors = Vec::new();
        for part in parts {
            factors.append(&mut deeper(|| part.factors(span))?);
        }
        Ok(factors)
    }
}

fn count_ways(factors: &[Ways]) -> usize {
    factors.iter().map(Vec::len).fold(1, usize::saturating_mul)
}

/// Each choice of one way through every factor.
pub(super) fn product(factors: &[Ways], span: Span) -> Result<Ways, Problem> {
    if count_ways(factors) > MAX_WAYS {
        return Err(span.invalid(format!("the disjunctions of this rule multiply out to more than {MAX_WAYS} cases")));
    }
    let mut ways = vec![Vec::new()];
    for factor in factors {
        if let [only] = &factor[..] {
            ways.iter_mut().for_each(|way| way.extend_from_slice(only));
            continue;
        }
        for way in std::mem::take(&mut ways) {
            for ending in factor {
                heed()?;
                ways.push([&way[..], ending].concat());
            }
        }
    }
    Ok(ways)
}

/// Whether a literal gives a value that depends on how often it is evaluated, or on the variables around it.
fn has_effect_or_scope(literal: &Literal) -> bool {
    let is_numbering = |form: &Form| matches!(form, Form::Functor("autoinc" | "ord") | Form::Cast(_));
    literal.parts(Reach::Outer).any(|part| part.is_aggregate() || is_numbering(&part.form))
}

fn variables_of(factor: &Ways) -> Names {
    factor.iter().flatten().flat_map(|literal| literal.variables(Reach::Everywhere)).cloned().collect()
}

/// Gives each way its own copy of the variables that are not `shared`, since each may give them other types.
fn set_locals_apart(test: &mut Ways, shared: &Names) {
    for (number, way) in test.iter_mut().enumerate() {
        for literal in way {
            literal.walk(&mut |part| match &mut part.form {
                Form::Variable(name) if !shared.contains(name) => *name = set_apart(name, number),
                _ => {}
            });
        }
    }
}

/// Takes the disjunctions that are tests out of some factors, if multiplying them out would give many rules.
fn take_tests(head: &Literal, factors: &mut Vec<Ways>) -> Vec<Ways> {
    let disjunctions = factors.iter().filter(|factor| factor.len() > 1).count();
    if disjunctions < 2 || count_ways(factors) <= FEW_WAYS {
        return Vec::new();
    }
    let certain: Vec<Literal> =
        factors.iter().filter(|factor| factor.len() == 1).flat_map(|it| it[0].clone()).collect();
    let shared = grounded(&certain, &Names::new());
    // In how many factors each variable occurs. The head counts as one.
    let mut spread = HashMap::<Symbol, usize>::new();
    for variable in factors.iter().flat_map(variables_of).chain(head.variables(Reach::Everywhere).cloned()) {
        *spread.entry(variable).or_default() += 1;
    }
    let is_test = |factor: &mut Ways| {
        factor.len() > 1
            && !factor.iter().flatten().any(has_effect_or_scope)
            && variables_of(factor).iter().all(|variable| shared.contains(variable) || spread[variable] == 1)
    };
    let mut tests: Vec<Ways> = factors.extract_if(.., is_test).collect();
    tests.iter_mut().for_each(|test| set_locals_apart(test, &shared));
    tests
}

/// Adds the rules that have the `beginning` of one, and then a way through `formula`.
pub(super) fn add_rules(beginning: &Rule, formula: &Formula, rules: &mut Vec<Rule>) -> Result<(), Problem> {
    if let Formula::Any(alternatives) = formula {
        return alternatives.iter().try_for_each(|alternative| deeper(|| add_rules(beginning, alternative, rules)));
    }
    let span = beginning.head.span;
    let mut factors = formula.factors(span)?;
    // A plan counts the atoms of a way, and a subsumption's calls must come first.
    let may_keep = beginning.plans.is_empty() && !beginning.is_subsumption;
    let tests = if may_keep { take_tests(&beginning.head, &mut factors) } else { Vec::new() };
    for way in product(&factors, span)? {
        heed()?;
        let mut rule = Rule { tests: tests.clone(), ..beginning.clone() };
        rule.body.extend(way);
        rules.push(rule);
    }
    Ok(())
}

/// A rule for each way through the tests of one.
pub(super) fn multiplied(rule: &Rule) -> Result<Vec<Rule>, Problem> {
    let plain = Rule { tests: Vec::new(), ..rule.clone() };
    let with = |way: Vec<Literal>| {
        heed()?;
        Ok(Rule { body: [&plain.body[..], &way].concat(), ..plain.clone() })
    };
    product(&rule.tests, rule.head.span)?.into_iter().map(with).collect()
}
