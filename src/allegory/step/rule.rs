//! The machine's own reading of a clause, as goals over codes. It uses nothing of [`crate::program::rules::rules`].

use super::{Claim, Table};
use crate::allegory::order::{alternatives, variables_in};
use crate::program::rules::{Variables, variables_of};
use crate::program::{self, Body, Clause, Computation, GoalKind, ProcedureId};
use crate::report::error::{Error, Span};
use crate::run::history::Counted;
use crate::term::dictionary::Code;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Stateful};
use crate::term::range::RangeKind;
use crate::term::unify::{Substitution, shifted};
use crate::term::{Term, Variable, deeper};
use hashbrown::HashMap;

/// A term, with codes for its ground parts.
#[derive(Clone)]
pub(super) enum Pattern {
    Constant(Code),
    Variable(Variable),
    /// The code of the name, and the arguments.
    Compound(Code, Vec<Pattern>),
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

    pub fn is_known(&self, bound: &Variables) -> bool {
        self.all(&|variable| bound.contains(&variable))
    }

    pub fn has(&self, variable: Variable) -> bool {
        !self.all(&|other| other != variable)
    }
}

/// An expression over patterns.
#[derive(Clone)]
pub(super) enum Formula {
    Leaf(Pattern),
    Apply(Function, Vec<Formula>),
}

impl Formula {
    pub fn is_known(&self, bound: &Variables) -> bool {
        match self {
            Formula::Leaf(pattern) => pattern.is_known(bound),
            Formula::Apply(_, operands) => deeper(|| operands.iter().all(|operand| operand.is_known(bound))),
        }
    }

    pub fn as_variable(&self) -> Option<Variable> {
        match self {
            Formula::Leaf(Pattern::Variable(variable)) => Some(*variable),
            _ => None,
        }
    }
}

/// The numbers that the run gave for one `autoinc`, by the values of some variables.
pub(super) struct Numbers<'c> {
    pub variables: &'c [Variable],
    pub by_values: HashMap<&'c [Code], i64>,
}

impl<'c> Numbers<'c> {
    fn new(counted: &'c Counted) -> Numbers<'c> {
        let by_values = counted.numbers.iter().map(|(values, number)| (&values[..], *number)).collect();
        Numbers { variables: &counted.variables, by_values }
    }
}

/// The position of a conjunction among a rule's bodies.
pub(super) type BodyId = usize;

pub(super) struct Call<'c> {
    pub procedure: ProcedureId,
    pub table: &'c Table,
    pub arguments: Vec<Pattern>,
    /// Whether it is of the rule's own stratum, where ranks count.
    pub is_recursive: bool,
}

pub(super) struct Aggregate {
    pub fold: Fold,
    pub value: Formula,
    pub branches: Vec<BodyId>,
    pub result: Pattern,
}

/// What a goal asks.
pub(super) enum Test<'c> {
    Call(Call<'c>),
    Equal(Pattern, Pattern),
    Differ(Pattern, Pattern),
    Is(Pattern, Formula),
    Compare(Comparison, Formula, Formula),
    Range {
        kind: RangeKind,
        bounds: Vec<Formula>,
        member: Pattern,
    },
    /// None of these bodies has a solution.
    Not(Vec<BodyId>),
    Aggregate(Aggregate),
    /// The variable is the number that `autoinc` gave this instance.
    Count(Variable, Vec<Numbers<'c>>),
    /// The variable is the greatest rank of a recursive call's row, as `recursive_iteration_cnt` would give it.
    Round(Variable),
}

pub(super) struct Goal<'c> {
    pub test: Test<'c>,
    /// Its variables, less those that are local to it.
    pub variables: Variables,
    /// Those of them that must have values first.
    pub needs: Variables,
    /// Whether it runs the user's code, which may rely on the goals that are written before it.
    pub is_foreign: bool,
}

impl<'c> Goal<'c> {
    fn needing_nothing(test: Test<'c>, variables: Variables) -> Goal<'c> {
        Goal { test, variables, needs: Variables::new(), is_foreign: false }
    }
}

pub(super) struct Conjunction<'c> {
    pub goals: Vec<Goal<'c>>,
    /// The variables that come with values.
    pub given: Variables,
    /// Those whose values are wanted of each solution.
    pub wanted: Variables,
}

/// Where a clause is.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub procedure: ProcedureId,
    /// Its position among the procedure's clauses.
    pub clause: usize,
}

/// Why a clause cannot be tested.
pub(crate) struct Unread(pub String);

impl From<Error> for Unread {
    fn from(limit: Error) -> Unread {
        Unread(limit.message().into())
    }
}

type Result<T> = std::result::Result<T, Unread>;

/// One way through a clause's disjunctions.
pub(crate) struct Rule<'c> {
    pub clause: &'c Clause,
    /// As it was read: with the equations solved, and the procedures that are not stored replaced by their clauses.
    pub parameters: Vec<Term>,
    pub goals: Vec<program::Goal>,
    pub(super) head: Vec<Pattern>,
    /// Those within its negations and aggregates, and last its own.
    pub(super) bodies: Vec<Conjunction<'c>>,
    /// How many variables it has.
    pub(super) variables: usize,
    /// Whether its values have declared types.
    pub(super) is_typed: bool,
    pub(super) counts_rounds: bool,
}

/// Adds the equations between a variable and a term that say what `left = right` says, and tells whether it can hold.
fn decompose(left: &Term, right: &Term, equations: &mut Vec<(Term, Term)>) -> bool {
    match (left, right) {
        _ if left == right => true,
        (Term::Variable(_), _) | (_, Term::Variable(_)) => {
            equations.push((left.clone(), right.clone()));
            true
        }
        (Term::Compound(a), Term::Compound(b)) if a.same_functor(b) => {
            deeper(|| a.arguments().iter().zip(b.arguments()).all(|(a, b)| decompose(a, b, equations)))
        }
        _ => false,
    }
}

/// Replaces each call of a procedure that is not stored by the disjunction of its clauses. Those get new variables, from
/// the `next` on.
fn resolve(body: &mut Body, next: &mut Variable, claim: &Claim<'_>) -> Result<()> {
    for goal in &mut body.goals {
        if let GoalKind::Call(call) = &goal.kind
            && claim.tables[call.procedure].is_none()
        {
            claim.alarm.check()?;
            let mut branches = Vec::new();
            for clause in &claim.program.procedures[call.procedure].clauses {
                let first = *next;
                *next += clause.variables.len();
                branches.push(clause.called_with(&call.arguments, &|term| shifted(term, first), goal.span));
            }
            goal.kind = GoalKind::Or(branches);
        }
        for inner in goal.bodies_mut() {
            deeper(|| resolve(inner, next, claim))?;
        }
    }
    Ok(())
}

/// The solution of the equations among some goals, if they have one, and the other goals.
fn solve_equations(goals: Vec<program::Goal>) -> Option<(Substitution, Body)> {
    let mut solved = Substitution::default();
    let mut others = Body::default();
    for goal in goals {
        let GoalKind::Unify(a, b) = &goal.kind else {
            others.goals.push(goal);
            continue;
        };
        if !solved.unify(a, b) {
            return None;
        }
    }
    Some((solved, others))
}

/// The variables that a goal shows to the rest of its conjunction.
fn shown_by(goal: &program::Goal) -> Variables {
    match &goal.kind {
        GoalKind::Not(_) | GoalKind::Differ(..) => Variables::new(),
        GoalKind::Aggregate { result, .. } => variables_of([result]),
        _ => variables_in(goal),
    }
}

/// What the reading of one written goal has found beside its test.
#[derive(Default)]
struct Requirements<'c> {
    needs: Variables,
    /// A goal for each counter in its expressions.
    counters: Vec<Goal<'c>>,
}

/// The reading of one rule.
struct Reading<'c, 's> {
    claim: &'c Claim<'c>,
    /// The procedures whose calls are recursive.
    stratum: &'s [ProcedureId],
    origin: Origin,
    next_variable: Variable,
    bodies: Vec<Conjunction<'c>>,
    /// The places of the goals that use `autoinc`, once for each use.
    autoincs: Vec<Span>,
    counts_rounds: bool,
}

impl<'c> Reading<'c, '_> {
    fn pattern(&self, term: &Term) -> Pattern {
        match term {
            Term::Variable(variable) => Pattern::Variable(*variable),
            Term::Compound(compound) if !term.is_ground() => {
                let name = self.claim.dictionary.encode(&Term::Atom(compound.symbol().clone()));
                Pattern::Compound(name, deeper(|| self.patterns(compound.arguments())))
            }
            _ => Pattern::Constant(self.claim.dictionary.encode(term)),
        }
    }

    fn patterns(&self, terms: &[Term]) -> Vec<Pattern> {
        terms.iter().map(|term| self.pattern(term)).collect()
    }

    /// The numbers of the `autoinc` in the goal at this place. The run has a list for each of the clause's rules.
    fn numbers_at(&self, span: Span) -> Vec<Numbers<'c>> {
        let Origin { procedure, clause } = self.origin;
        let is_own = |it: &&Counted| it.procedure == procedure && it.clause == clause && it.span == span;
        self.claim.counted.iter().filter(is_own).map(Numbers::new).collect()
    }

    /// A counter becomes a goal of its own, which gives a new variable its value. That variable stands in its place.
    fn counter(&mut self, test: impl FnOnce(Variable) -> Test<'c>, found: &mut Requirements<'c>) -> Formula {
        let variable = self.next_variable;
        self.next_variable += 1;
        found.needs.insert(variable);
        found.counters.push(Goal::needing_nothing(test(variable), [variable].into()));
        Formula::Leaf(Pattern::Variable(variable))
    }

    fn formula(&mut self, expression: &Expression, span: Span, found: &mut Requirements<'c>) -> Formula {
        match expression {
            Expression::Term(term) => {
                found.needs.extend(variables_of([term]));
                Formula::Leaf(self.pattern(term))
            }
            Expression::Apply(Function::Stateful(Stateful::Counter), _) => {
                self.autoincs.push(span);
                let numbers = self.numbers_at(span);
                self.counter(|variable| Test::Count(variable, numbers), found)
            }
            Expression::Apply(Function::Stateful(Stateful::Round), _) => {
                self.counts_rounds = true;
                self.counter(Test::Round, found)
            }
            Expression::Apply(function, operands) => {
                let operands = deeper(|| operands.iter().map(|operand| self.formula(operand, span, found)).collect());
                Formula::Apply(*function, operands)
            }
        }
    }

    fn computation(&mut self, computation: &Computation, span: Span, found: &mut Requirements<'c>) -> Test<'c> {
        match computation {
            Computation::Is(result, expression) => {
                let formula = self.formula(expression, span, found);
                Test::Is(self.pattern(result), formula)
            }
            Computation::Compare(how, left, right) => {
                Test::Compare(*how, self.formula(left, span, found), self.formula(right, span, found))
            }
            Computation::Range { kind, bounds, value } => {
                let bounds = bounds.iter().map(|bound| self.formula(bound, span, found)).collect();
                Test::Range { kind: *kind, bounds, member: self.pattern(value) }
            }
        }
    }

    /// `left \= right`. If a side has a variable of its own or a structure, it is the negation of an equation.
    fn difference(&mut self, left: &Term, right: &Term, span: Span, needs: &Variables) -> Result<Test<'c>> {
        let is_plain = |side: &Term| side.is_ground() || matches!(side, Term::Variable(it) if needs.contains(it));
        if is_plain(left) && is_plain(right) {
            return Ok(Test::Differ(self.pattern(left), self.pattern(right)));
        }
        let equation = program::Goal { kind: GoalKind::Unify(left.clone(), right.clone()), span };
        Ok(Test::Not(self.within(&Body { goals: vec![equation] }, needs, &Variables::new())?))
    }

    /// The test of an aggregate, and the variables that it needs.
    fn aggregate(&mut self, goal: &program::Goal, visible: &Variables) -> Result<(Test<'c>, Variables)> {
        let GoalKind::Aggregate { fold, value, body, result } = &goal.kind else { unreachable!("it is an aggregate") };
        let mut in_value = Requirements::default();
        let value = self.formula(value, goal.span, &mut in_value);
        // A counter in the value itself has no goal whose numbers it could take.
        if !in_value.counters.is_empty() {
            return Err(indistinct_counters());
        }
        let within: Variables =
            body.goals.iter().flat_map(variables_in).chain(in_value.needs.iter().copied()).collect();
        let needs = &within & visible;
        // A sum or a count tells solutions apart by all their variables. To the least or the greatest, only the value matters.
        let wanted =
            if matches!(fold, Fold::Min | Fold::Max) { in_value.needs } else { (0..self.next_variable).collect() };
        let branches = self.within(body, &needs, &wanted)?;
        Ok((Test::Aggregate(Aggregate { fold: *fold, value, branches, result: self.pattern(result) }), needs))
    }

    /// Reads the body of a negation or an aggregate, as a conjunction for each way through it.
    fn within(&mut self, body: &Body, given: &Variables, wanted: &Variables) -> Result<Vec<BodyId>> {
        // A roll-up negates or aggregates its own stratum, and must find that whole. So no call in here is recursive.
        let stratum = std::mem::take(&mut self.stratum);
        let mut branches = Vec::new();
        for way in alternatives(&body.goals, self.claim.alarm)? {
            branches.extend(deeper(|| self.conjunction(&way, given, given, wanted))?);
        }
        self.stratum = stratum;
        Ok(branches)
    }

    /// The goals that say what `left = right` says, unless it cannot hold.
    fn equations(&self, left: &Term, right: &Term) -> Option<Vec<Goal<'c>>> {
        let mut equations = Vec::new();
        if !decompose(left, right, &mut equations) {
            return None;
        }
        let goal = |(a, b): &(Term, Term)| {
            Goal::needing_nothing(Test::Equal(self.pattern(a), self.pattern(b)), variables_of([a, b]))
        };
        Some(equations.iter().map(goal).collect())
    }

    /// The goals that say what a written one says, unless it cannot hold.
    fn goal(&mut self, goal: &program::Goal, visible: &Variables) -> Result<Option<Vec<Goal<'c>>>> {
        let shared = &variables_in(goal) & visible;
        let mut found = Requirements::default();
        let test = match &goal.kind {
            GoalKind::Unify(left, right) => return Ok(self.equations(left, right)),
            GoalKind::Call(call) => Test::Call(Call {
                procedure: call.procedure,
                table: self.claim.table(call.procedure),
                arguments: self.patterns(&call.arguments),
                is_recursive: self.stratum.contains(&call.procedure),
            }),
            GoalKind::Compute(computation) => self.computation(computation, goal.span, &mut found),
            GoalKind::Differ(left, right) => {
                found.needs.clone_from(&shared);
                self.difference(left, right, goal.span, &shared)?
            }
            GoalKind::Not(body) => {
                found.needs.clone_from(&shared);
                Test::Not(self.within(body, &shared, &Variables::new())?)
            }
            GoalKind::Aggregate { .. } => {
                let (test, needs) = self.aggregate(goal, visible)?;
                found.needs = needs;
                test
            }
            GoalKind::Or(_) | GoalKind::If { .. } | GoalKind::Cut | GoalKind::Builtin(..) => {
                unreachable!("disjunctions are multiplied out, and the rest have no least model")
            }
        };
        let Requirements { needs, counters: mut goals } = found;
        let is_foreign = goal.applies(|function| matches!(function, Function::Foreign | Function::Native(_)));
        goals.push(Goal { test, variables: &shared | &needs, needs, is_foreign });
        Ok(Some(goals))
    }

    /// Adds the conjunction of some goals to the bodies, unless it plainly fails. `outer` are the variables outside it.
    fn conjunction(
        &mut self,
        way: &[program::Goal],
        given: &Variables,
        outer: &Variables,
        wanted: &Variables,
    ) -> Result<Option<BodyId>> {
        self.claim.alarm.check()?;
        let mut visible = outer.clone();
        visible.extend(way.iter().flat_map(shown_by));
        let mut goals = Vec::new();
        for written in way {
            let Some(read) = self.goal(written, &visible)? else { return Ok(None) };
            goals.extend(read);
        }
        self.bodies.push(Conjunction { goals, given: given.clone(), wanted: &(wanted & &visible) - given });
        Ok(Some(self.bodies.len() - 1))
    }

    /// The rule for one way through a clause, unless it plainly fails.
    fn rule(mut self, clause: &'c Clause, way: Vec<program::Goal>) -> Result<Option<Rule<'c>>> {
        let Some((solved, others)) = solve_equations(way) else { return Ok(None) };
        let Body { goals } = others.map_terms(&|term| solved.apply(term));
        let parameters: Vec<Term> = clause.parameters.iter().map(|term| solved.apply(term)).collect();
        let in_head = variables_of(&parameters);
        if self.conjunction(&goals, &Variables::new(), &in_head, &in_head)?.is_none() {
            return Ok(None);
        }
        // The run records its numbers by the place of the goal.
        if self.autoincs.iter().enumerate().any(|(at, span)| self.autoincs[..at].contains(span)) {
            return Err(indistinct_counters());
        }
        Ok(Some(Rule {
            clause,
            head: self.patterns(&parameters),
            parameters,
            goals,
            bodies: self.bodies,
            variables: self.next_variable,
            is_typed: !self.claim.program.procedures[self.origin.procedure].columns.is_empty(),
            counts_rounds: self.counts_rounds,
        }))
    }
}

fn indistinct_counters() -> Unread {
    Unread("the uses of autoinc in one expression cannot be told apart".into())
}

impl<'c> Rule<'c> {
    /// The rules of a clause of one of the procedures of a `stratum`.
    pub fn read(
        claim: &'c Claim<'c>,
        stratum: &[ProcedureId],
        origin: Origin,
        clause: &'c Clause,
    ) -> Result<Vec<Rule<'c>>> {
        let mut body = clause.body.clone();
        let mut next_variable = clause.variables.len();
        resolve(&mut body, &mut next_variable, claim)?;
        let mut rules = Vec::new();
        for way in alternatives(&body.goals, claim.alarm)? {
            let reading = Reading {
                claim,
                stratum,
                origin,
                next_variable,
                bodies: Vec::new(),
                autoincs: Vec::new(),
                counts_rounds: false,
            };
            rules.extend(reading.rule(clause, way)?);
        }
        Ok(rules)
    }

    /// The rule's own body.
    pub(super) fn own_body(&self) -> BodyId {
        self.bodies.len() - 1
    }
}
