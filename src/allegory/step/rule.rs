//! The machine's own reading of a clause, as goals over codes. It uses nothing of [`crate::program::rules::rules`].

use super::{Claim, Table};
use crate::allegory::order::{alternatives, variables_in};
use crate::program::rules::{Variables, variables_of};
use crate::program::{self, Body, Clause, Computation, GoalKind, ProcedureId};
use crate::report::error::Span;
use crate::term::dictionary::Code;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Stateful};
use crate::term::range::RangeKind;
use crate::term::unify::{Substitution, shifted};
use crate::term::{Term, Variable, deeper};
use hashbrown::HashMap;

#[derive(Clone)]
pub(super) enum Pattern {
    Constant(Code),
    Variable(Variable),
    /// The code of the name, and the arguments.
    Compound(Code, Vec<Pattern>),
}

#[derive(Clone)]
pub(super) enum Formula {
    Leaf(Pattern),
    Apply(Function, Vec<Formula>),
}

/// The numbers of one `autoinc`: some variables, and a number for each of their values.
pub(super) type Numbers<'c> = (&'c [Variable], HashMap<&'c [Code], i64>);

pub(super) enum Test<'c> {
    /// A call is `recursive` if it is of the rule's own stratum, where ranks count.
    Call {
        procedure: ProcedureId,
        table: &'c Table,
        arguments: Vec<Pattern>,
        recursive: bool,
    },
    Equal(Pattern, Pattern),
    Differ(Pattern, Pattern),
    Is(Pattern, Formula),
    Compare(Comparison, Formula, Formula),
    Range(RangeKind, Vec<Formula>, Pattern),
    /// The bodies within are given by their numbers.
    Not(Vec<usize>),
    Aggregate {
        fold: Fold,
        value: Formula,
        branches: Vec<usize>,
        result: Pattern,
    },
    Count(Variable, Vec<Numbers<'c>>),
    /// The greatest rank of a recursive call's row.
    Round(Variable),
}

pub(super) struct Goal<'c> {
    pub test: Test<'c>,
    /// Its variables, less those that are local to it, and those of them that must have values first.
    pub variables: Variables,
    pub needs: Variables,
    /// Whether it runs the user's code, which may rely on the goals that are written before it.
    pub is_foreign: bool,
}

pub(super) struct Conjunction<'c> {
    pub goals: Vec<Goal<'c>>,
    /// The variables that come with values, and those whose values are wanted of each solution.
    pub given: Variables,
    pub wanted: Variables,
}

/// One way through a clause's disjunctions.
pub(crate) struct Rule<'c> {
    pub clause: &'c Clause,
    /// As it was read: with the equations solved, and the procedures that are not stored replaced by their clauses.
    pub parameters: Vec<Term>,
    pub goals: Vec<program::Goal>,
    pub(super) head: Vec<Pattern>,
    /// The last is the rule's own.
    pub(super) bodies: Vec<Conjunction<'c>>,
    pub(super) variables: usize,
    /// Whether its values have declared types.
    pub(super) typed: bool,
    pub(super) counts_rounds: bool,
}

/// The equations between a variable and a term that say what `left = right` says, if it can hold.
fn decompose(left: &Term, right: &Term, into: &mut Vec<(Term, Term)>) -> bool {
    match (left, right) {
        _ if left == right => true,
        (Term::Variable(_), _) | (_, Term::Variable(_)) => (into.push((left.clone(), right.clone())), true).1,
        (Term::Compound(a), Term::Compound(b)) if a.same_functor(b) => {
            deeper(|| a.arguments().iter().zip(b.arguments()).all(|(a, b)| decompose(a, b, into)))
        }
        _ => false,
    }
}

/// Replaces each call of a procedure that is not stored by the disjunction of its clauses.
fn resolve(body: &mut Body, variables: &mut usize, claim: &Claim<'_>) {
    for goal in &mut body.goals {
        if let GoalKind::Call(call) = &goal.kind
            && claim.tables[call.procedure].is_none()
        {
            let each = claim.program.procedures[call.procedure].clauses.iter().map(|clause| {
                let offset = std::mem::replace(variables, *variables + clause.variables.len());
                clause.called_with(&call.arguments, &|term| shifted(term, offset), goal.span)
            });
            goal.kind = GoalKind::Or(each.collect());
        }
        goal.bodies_mut().into_iter().for_each(|inner| deeper(|| resolve(inner, variables, claim)));
    }
}

struct Reading<'c, 's> {
    claim: &'c Claim<'c>,
    stratum: &'s [ProcedureId],
    /// The procedure, and the position of the clause in it.
    source: (ProcedureId, usize),
    variables: usize,
    bodies: Vec<Conjunction<'c>>,
    counters: Vec<Span>,
    counts_rounds: bool,
}

impl<'c> Reading<'c, '_> {
    fn pattern(&self, term: &Term) -> Pattern {
        match term {
            Term::Variable(variable) => Pattern::Variable(*variable),
            Term::Compound(compound) if !term.is_ground() => Pattern::Compound(
                self.claim.dictionary.encode(&Term::Atom(compound.symbol().clone())),
                deeper(|| compound.arguments().iter().map(|argument| self.pattern(argument)).collect()),
            ),
            _ => Pattern::Constant(self.claim.dictionary.encode(term)),
        }
    }

    /// Adds the formula's variables to `needs`. A counter becomes a goal of its own, and a variable in its place.
    fn formula(
        &mut self,
        expression: &Expression,
        span: Span,
        needs: &mut Variables,
        goals: &mut Vec<Goal<'c>>,
    ) -> Formula {
        let variable = self.variables;
        let test = match expression {
            Expression::Term(term) => {
                needs.extend(variables_of([term]));
                return Formula::Leaf(self.pattern(term));
            }
            Expression::Apply(Function::Stateful(Stateful::Counter), _) => {
                self.counters.push(span);
                let own =
                    self.claim.counted.iter().filter(|it| (it.procedure, it.clause) == self.source && it.span == span);
                let each =
                    own.map(|it| (&it.variables[..], it.numbers.iter().map(|row| (&row.0[..], row.1)).collect()));
                Test::Count(variable, each.collect())
            }
            Expression::Apply(Function::Stateful(Stateful::Round), _) => {
                self.counts_rounds = true;
                Test::Round(variable)
            }
            Expression::Apply(function, arguments) => {
                let each = arguments.iter().map(|argument| self.formula(argument, span, needs, goals));
                return Formula::Apply(*function, deeper(|| each.collect()));
            }
        };
        self.variables += 1;
        needs.insert(variable);
        goals.push(Goal { test, variables: [variable].into(), needs: Variables::new(), is_foreign: false });
        Formula::Leaf(Pattern::Variable(variable))
    }

    fn within(&mut self, body: &Body, given: &Variables, wanted: Option<&Variables>) -> Vec<usize> {
        // A roll-up negates or aggregates its own stratum, and must find that whole.
        let (stratum, ways) = (std::mem::take(&mut self.stratum), alternatives(&body.goals).into_iter());
        let bodies = ways.filter_map(|way| deeper(|| self.conjunction(&way, given, given, wanted))).collect();
        self.stratum = stratum;
        bodies
    }

    /// Adds the goals that say what `goal` says, or tells that it cannot hold.
    fn goal(&mut self, goal: &program::Goal, visible: &Variables, goals: &mut Vec<Goal<'c>>) -> bool {
        let (mut variables, mut needs, span) = (&variables_in(goal) & visible, Variables::new(), goal.span);
        let is_plain = |side: &Term| side.is_ground() || matches!(side, Term::Variable(at) if visible.contains(at));
        let test = match &goal.kind {
            GoalKind::Call(call) => Test::Call {
                procedure: call.procedure,
                table: self.claim.table(call.procedure),
                arguments: call.arguments.iter().map(|argument| self.pattern(argument)).collect(),
                recursive: self.stratum.contains(&call.procedure),
            },
            GoalKind::Unify(left, right) => {
                let mut equations = Vec::new();
                let may_hold = decompose(left, right, &mut equations);
                goals.extend(equations.iter().map(|(a, b)| {
                    let test = Test::Equal(self.pattern(a), self.pattern(b));
                    Goal { test, variables: variables_of([a, b]), needs: Variables::new(), is_foreign: false }
                }));
                return may_hold;
            }
            GoalKind::Differ(left, right) => {
                needs.clone_from(&variables);
                let equation = program::Goal { kind: GoalKind::Unify(left.clone(), right.clone()), span };
                match is_plain(left) && is_plain(right) {
                    true => Test::Differ(self.pattern(left), self.pattern(right)),
                    false => Test::Not(self.within(&Body { goals: vec![equation] }, &needs, None)),
                }
            }
            GoalKind::Compute(computation) => {
                let inputs = computation.inputs().into_iter();
                let mut inputs: Vec<_> = inputs.map(|input| self.formula(input, span, &mut needs, goals)).collect();
                match computation {
                    Computation::Is(result, _) => Test::Is(self.pattern(result), inputs.remove(0)),
                    Computation::Compare(how, ..) => Test::Compare(*how, inputs.remove(0), inputs.remove(0)),
                    Computation::Range { kind, value, .. } => Test::Range(*kind, inputs, self.pattern(value)),
                }
            }
            GoalKind::Not(body) => {
                needs.clone_from(&variables);
                Test::Not(self.within(body, &needs, None))
            }
            GoalKind::Aggregate { fold, value, body, result } => {
                let (mut folded, mut counters) = (Variables::new(), Vec::new());
                let value = self.formula(value, span, &mut folded, &mut counters);
                // A counter in the value itself has no goal whose numbers it could take.
                self.counters.extend(counters.iter().flat_map(|_| [span; 2]));
                needs = body.goals.iter().flat_map(variables_in).chain(folded.iter().copied()).collect();
                needs = &needs & visible;
                let wanted =
                    if matches!(fold, Fold::Min | Fold::Max) { &folded } else { &(0..self.variables).collect() };
                let branches = self.within(body, &needs, Some(wanted));
                Test::Aggregate { fold: *fold, value, branches, result: self.pattern(result) }
            }
            GoalKind::Or(_) | GoalKind::If { .. } | GoalKind::Cut | GoalKind::Builtin(..) => {
                unreachable!("disjunctions are multiplied out, and the rest have no least model")
            }
        };
        variables.extend(&needs);
        let is_foreign = goal.applies(|function| matches!(function, Function::Foreign | Function::Native(_)));
        goals.push(Goal { test, variables, needs, is_foreign });
        true
    }

    /// The number of the conjunction of some goals, unless it plainly fails. `outer` are the variables outside it.
    fn conjunction(
        &mut self,
        way: &[program::Goal],
        given: &Variables,
        outer: &Variables,
        wanted: Option<&Variables>,
    ) -> Option<usize> {
        let (mut visible, mut goals) = (outer.clone(), Vec::new());
        for goal in way {
            match &goal.kind {
                GoalKind::Not(_) | GoalKind::Differ(..) => {}
                GoalKind::Aggregate { result, .. } => visible.extend(variables_of([result])),
                _ => visible.extend(variables_in(goal)),
            }
        }
        way.iter().all(|goal| self.goal(goal, &visible, &mut goals)).then(|| {
            let wanted = wanted.map(|wanted| &(wanted & &visible) - given).unwrap_or_default();
            self.bodies.push(Conjunction { goals, given: given.clone(), wanted });
            self.bodies.len() - 1
        })
    }
}

impl<'c> Rule<'c> {
    /// The rules of a clause, which is at `source` in a procedure of `stratum`, or why they cannot be tested.
    pub fn read(
        claim: &'c Claim<'c>,
        stratum: &[ProcedureId],
        source: (ProcedureId, usize),
        clause: &'c Clause,
    ) -> Result<Vec<Rule<'c>>, &'static str> {
        let (mut body, mut variables, mut rules) = (clause.body.clone(), clause.variables.len(), Vec::new());
        resolve(&mut body, &mut variables, claim);
        for mut goals in alternatives(&body.goals) {
            let (mut solved, mut is_solvable) = (Substitution::default(), true);
            goals.retain(|goal| match &goal.kind {
                GoalKind::Unify(a, b) => (is_solvable = is_solvable && solved.unify(a, b), false).1,
                _ => true,
            });
            if !is_solvable {
                continue;
            }
            let Body { goals } = Body { goals }.map_terms(&|term| solved.apply(term));
            let parameters: Vec<Term> = clause.parameters.iter().map(|term| solved.apply(term)).collect();
            let (bodies, counters, counts_rounds) = Default::default();
            let mut reading = Reading { claim, stratum, source, variables, bodies, counters, counts_rounds };
            let in_head = variables_of(&parameters);
            if reading.conjunction(&goals, &Variables::new(), &in_head, Some(&in_head)).is_none() {
                continue;
            }
            if (1..reading.counters.len()).any(|at| reading.counters[..at].contains(&reading.counters[at])) {
                return Err("the uses of autoinc in one expression cannot be told apart");
            }
            rules.push(Rule {
                clause,
                head: parameters.iter().map(|term| reading.pattern(term)).collect(),
                parameters,
                goals,
                bodies: reading.bodies,
                variables: reading.variables,
                typed: !claim.program.procedures[source.0].columns.is_empty(),
                counts_rounds: reading.counts_rounds,
            });
        }
        Ok(rules)
    }

    pub(super) fn body(&self) -> &Conjunction<'c> {
        &self.bodies[self.bodies.len() - 1]
    }
}

impl Pattern {
    /// Whether each of its variables passes a test.
    pub fn all(&self, test: &impl Fn(Variable) -> bool) -> bool {
        match self {
            Pattern::Constant(_) => true,
            Pattern::Variable(variable) => test(*variable),
            Pattern::Compound(_, arguments) => deeper(|| arguments.iter().all(|argument| argument.all(test))),
        }
    }
}

impl Formula {
    pub fn all(&self, test: &impl Fn(Variable) -> bool) -> bool {
        match self {
            Formula::Leaf(pattern) => pattern.all(test),
            Formula::Apply(_, arguments) => deeper(|| arguments.iter().all(|argument| argument.all(test))),
        }
    }
}
