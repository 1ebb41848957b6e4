//! The warning of a variable that occurs only once.

use super::ast::{Reach, Rule, as_written};
use crate::program::Program;
use crate::report::error::Span;
use crate::syntax::draft::LONE_VARIABLE;
use std::collections::BTreeMap;

/// The place of each variable that occurs once. One that occurs more often has none.
type Occurrences<'r> = BTreeMap<&'r str, Option<Span>>;

fn occurrences(rule: &Rule) -> Occurrences<'_> {
    let mut found = Occurrences::new();
    // A subsumption's body begins with a copy of its head.
    let literals = rule.literals().skip(usize::from(rule.is_subsumption));
    for part in literals.flat_map(|literal| literal.parts(Reach::Everywhere)) {
        if let Some(name) = part.variable() {
            found.entry(name).and_modify(|place| *place = None).or_insert(Some(part.span));
        }
    }
    found
}

/// Warns of each variable that occurs once in every way through its rule that has it.
pub(super) fn warn_of_lone_variables(rules: &[Rule], program: &mut Program) {
    // The rules that came from one disjunction are next to each other, and have heads in one place.
    for ways in rules.chunk_by(|a, b| a.head.span.start == b.head.span.start).filter(|ways| !ways[0].is_fact()) {
        let mut lone = Occurrences::new();
        for (name, place) in ways.iter().flat_map(occurrences) {
            let first = lone.entry(as_written(name)).or_insert(place);
            *first = place.and(*first);
        }
        for (name, place) in lone {
            if let Some(span) = place.filter(|_| !name.starts_with('_')) {
                let problem = span.invalid(format!("the variable {name} occurs only once"));
                program.warn(problem.help(format!("write _{name} if that is meant")).named(LONE_VARIABLE));
            }
        }
    }
}
