//! From each rule, through its checks, to a clause of the program.

use super::Vocabulary;
use super::ast::{Expr, Name, Reach, Rule};
use super::disjunctions::multiplied;
use super::inference::Inference;
use super::lattices::Lattices;
use super::lower;
use super::scopes::{self, HeadGrounding};
use super::subtypes::Subtypes;
use super::types::FLOAT;
use crate::control::heed::heed;
use crate::program::{Clause, Keep, ProcedureId, Program};
use crate::report::error::Problem;
use crate::syntax::draft::Findings;
use crate::syntax::outline::TypedVariable;
use hashbrown::HashSet;

/// All the errors of one rule.
type Checked<T> = Result<T, Vec<Problem>>;

fn alone(problem: Problem) -> Vec<Problem> {
    vec![problem]
}

/// Settles a rule's aggregates and infers its types.
pub(super) fn typed<'v>(
    rule: &mut Rule,
    grounding: HeadGrounding,
    words: &'v Vocabulary<'v>,
) -> Checked<Inference<'v>> {
    scopes::settle(rule, grounding).map_err(alone)?;
    let ungrounded = scopes::ungrounded(rule, grounding);
    match Inference::of(rule, words) {
        Ok(inference) if ungrounded.is_empty() => Ok(inference),
        Ok(_) => Err(ungrounded),
        Err(mismatches) => Err([ungrounded, mismatches].concat()),
    }
}

/// Refuses a subsumption or a fact that can have no meaning.
fn check_shape(rule: &Rule, keep: &Keep) -> Result<(), Problem> {
    if rule.is_subsumption {
        if rule.head.arguments.is_empty() || rule.body[1].relation() != rule.head.relation() {
            let cause = "a subsumption must compare two rows of one relation, which must have attributes";
            return Err(rule.head.span.invalid(cause));
        }
        if let (Keep::Join(_), Some(name)) = (keep, rule.head.relation()) {
            return Err(rule.head.span.invalid(format!("{} has a lattice, so it can have no subsumption", name.text)));
        }
    }
    match rule.head.parts(Reach::Outer).find(|part| rule.is_fact() && part.is_counter()) {
        Some(counter) => Err(counter.span.invalid("autoinc in a fact is not a constant")),
        None => Ok(()),
    }
}

/// Whether the tests of a rule have floats, whose zeros an equation tells apart only in some bodies.
fn tests_floats(rule: &Rule, inference: &Inference<'_>) -> bool {
    let equations = rule.tests.iter().flatten().flatten().filter(|literal| literal.is_equation());
    equations.flat_map(|equation| &equation.arguments).any(|side| inference.sort(side) == FLOAT)
}

/// Adds a program's rules to it.
pub(super) struct Clauses<'a> {
    pub vocabulary: &'a Vocabulary<'a>,
    pub lattices: Lattices<'a>,
    pub inline: &'a HashSet<ProcedureId>,
    /// Whether a value of one subtype may be used as another.
    pub is_legacy: bool,
    pub program: &'a mut Program,
    pub findings: &'a mut Findings,
    /// The rules that have become clauses.
    pub accepted: Vec<Rule>,
    /// The place and the message of each error in a component, which its other instances need not repeat.
    pub told: HashSet<(usize, String)>,
}

impl Clauses<'_> {
    /// Adds each rule, or reports its errors, and gives those that it has added. It fails only if the reading must end.
    pub fn add_all(mut self, rules: Vec<Rule>) -> Result<Vec<Rule>, Problem> {
        for rule in rules {
            self.add(rule)?;
        }
        Ok(self.accepted)
    }

    fn add(&mut self, rule: Rule) -> Result<(), Problem> {
        heed()?;
        if rule.tests.is_empty() {
            return self.add_way(rule);
        }
        let mut errors = Vec::new();
        if self.may_keep_tests(&rule) {
            match self.accept(rule.clone()) {
                Ok(()) => return Ok(()),
                // Each way on its own may still have types that suit it.
                Err(found) => errors = found,
            }
        }
        match multiplied(&rule) {
            Ok(ways) => ways.into_iter().try_for_each(|way| self.add(way)),
            Err(problem) if problem.error.is_interruption() => Err(problem),
            Err(too_many) if errors.is_empty() => self.report(rule.instance.as_ref(), alone(too_many)),
            Err(_) => self.report(rule.instance.as_ref(), errors),
        }
    }

    /// Adds a rule that has no tests.
    fn add_way(&mut self, rule: Rule) -> Result<(), Problem> {
        let instance = rule.instance.clone();
        let rewritten = match self.lattices.rewrite(rule) {
            Ok(rewritten) => rewritten,
            Err(problem) => return self.report(instance.as_ref(), alone(problem)),
        };
        for rule in rewritten {
            if let Err(errors) = self.accept(rule) {
                self.report(instance.as_ref(), errors)?;
            }
        }
        Ok(())
    }

    fn head_procedure(&self, rule: &Rule) -> Option<ProcedureId> {
        self.program.find(&rule.head.relation()?.text, rule.head.arguments.len())
    }

    /// Whether a rule means the same with its tests kept whole. Of a choice, the earlier way wins.
    fn may_keep_tests(&self, rule: &Rule) -> bool {
        let is_choice = |id: ProcedureId| matches!(self.program.procedures[id].keep, Keep::Choice(_));
        !self.head_procedure(rule).is_some_and(is_choice)
            && !rule.parts(Reach::Everywhere).any(Expr::is_counter)
            && !rule.literals().any(|literal| self.lattices.affects(literal))
    }

    fn accept(&mut self, mut rule: Rule) -> Checked<()> {
        let head = self.head_procedure(&rule);
        let clause = self.clause(&mut rule, head)?;
        if let Some(id) = head {
            let procedure = &mut self.program.procedures[id];
            if rule.is_subsumption {
                procedure.subsumptions.push(clause);
            } else {
                procedure.clauses.push(clause);
            }
        }
        self.accepted.push(rule);
        Ok(())
    }

    fn clause(&mut self, rule: &mut Rule, head: Option<ProcedureId>) -> Checked<Clause> {
        check_shape(rule, head.map_or(&Keep::All, |id| &self.program.procedures[id].keep)).map_err(alone)?;
        // A head that is not known may be inline, and has an error either way.
        let is_inline = head.is_none_or(|id| self.inline.contains(&id));
        let inference =
            typed(rule, if is_inline { HeadGrounding::Callers } else { HeadGrounding::Body }, self.vocabulary)?;
        if tests_floats(rule, &inference) {
            // With no error of its own, it is multiplied out.
            return Err(Vec::new());
        }
        let subtypes = Subtypes::of(rule, &inference).map_err(alone)?;
        self.outline_variables(rule, &subtypes);
        if !self.is_legacy {
            subtypes.check(rule)?;
        }
        lower::clause(rule, &inference, self.program).map_err(alone)
    }

    fn outline_variables(&mut self, rule: &Rule, subtypes: &Subtypes<'_>) {
        let Some(outline) = &mut self.findings.outline else { return };
        for part in rule.parts(Reach::Everywhere).filter(|part| part.variable().is_some()) {
            let type_name = self.vocabulary.types.name(subtypes.type_of(part)).into();
            outline.variables.push(TypedVariable { at: part.span, type_name });
        }
    }

    /// Reports the errors of a rule, with the instance that it is in.
    fn report(&mut self, instance: Option<&Name>, errors: Vec<Problem>) -> Result<(), Problem> {
        for mut problem in errors {
            if let Some(instance) = instance.filter(|_| !self.findings.problems.is_covered(&problem)) {
                let in_any_instance = problem.error.message().replace(&format!("{}.", instance.text), "");
                if !self.told.insert((problem.span.start, in_any_instance)) {
                    continue;
                }
                problem = problem.extended(&format!(", in the instance {}", instance.text));
                problem = problem.note(instance.span, "the instance is made here");
            }
            self.findings.problems.report(problem);
        }
        self.findings.problems.check_room()
    }
}
