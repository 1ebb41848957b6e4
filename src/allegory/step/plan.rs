//! What can run next in a body, given the goals that have run. Each such state is worked out when it is first reached.
//!
//! A test runs as soon as it has its values. Of the calls, all are listed, and the search picks one by the data.

use super::Claim;
use super::rule::{Conjunction, Formula, Goal, Pattern, Rule, Test};
use super::table::{Index, Path, Shape, Sorting};
use crate::control::lock;
use crate::program::rules::Variables;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Function, Order};
use crate::term::word::{Operation, Word};
use crate::term::{Variable, deeper};
use hashbrown::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

pub(super) type StateId = usize;

/// How far a body has come.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Progress {
    body: usize,
    done: Vec<bool>,
    bound: Variables,
    /// Whether the search is yet to be shown the head.
    awaits_head: bool,
    /// The call that must be the first.
    driver: Option<usize>,
}

/// One operation to undo, on the way from a result to the variable that it was computed from.
pub(super) struct Undo {
    /// It is applied to the result so far and the other operand, or to them in the other order if `swapped`.
    pub inverse: Function,
    pub other: Option<Formula>,
    pub swapped: bool,
}

pub(super) enum How {
    /// The goal has all that it needs.
    Run,
    /// A call, with the parts of its arguments that have values, and how the column that it sorts by must compare.
    Lookup { shape: Shape, key: Vec<Pattern>, bounds: Vec<(Order, Formula)>, index: Arc<OnceLock<Index>> },
    /// A call of an equivalence, with the argument whose value is known, and the one that is to get values.
    Class(Option<usize>, usize),
    /// An integer operand is worked out from the result. The goal itself runs later.
    Invert(Variable, Vec<Undo>),
}

pub(super) struct Move {
    pub goal: usize,
    pub how: How,
    /// Whether nothing else reads what it binds, so that one row is as good as all.
    pub once: bool,
    after: Progress,
    next: OnceLock<StateId>,
}

pub(super) enum Action {
    Done,
    /// The head has its values.
    Head(Box<Move>),
    /// Any of these will do. If it is `driven`, only a window of the one move's rows is searched.
    Choose {
        moves: Vec<Move>,
        driven: bool,
    },
}

pub(super) struct State {
    pub body: usize,
    pub action: Action,
}

/// The states of one rule, which all threads share.
pub(crate) struct Plan<'r> {
    pub rule: &'r Rule<'r>,
    pub(super) claim: &'r Claim<'r>,
    states: boxcar::Vec<State>,
    known: Mutex<HashMap<Progress, StateId>>,
    /// By body, its first state. The rule's own starts with values for the head.
    entries: Vec<OnceLock<StateId>>,
    is_long: bool,
}

/// Adds the greatest parts of a pattern that have values.
fn keys(pattern: &Pattern, path: Path, bound: &Variables, into: &mut (Vec<Path>, Vec<Pattern>)) {
    if pattern.all(&|variable| bound.contains(&variable)) {
        into.0.push(path);
        into.1.push(pattern.clone());
    } else if let Pattern::Compound(_, arguments) = pattern {
        for (at, argument) in arguments.iter().enumerate() {
            deeper(|| keys(argument, path.iter().copied().chain([at]).collect(), bound, into));
        }
    }
}

impl<'r> Plan<'r> {
    pub fn new(rule: &'r Rule<'r>, claim: &'r Claim<'r>) -> Plan<'r> {
        let entries = rule.bodies.iter().map(|_| OnceLock::new()).collect();
        let is_long = rule.bodies.iter().map(|body| body.goals.len()).sum::<usize>() > 200;
        Plan { rule, claim, states: boxcar::Vec::new(), known: Mutex::default(), entries, is_long }
    }

    /// The calls that a search for the rule's instances can start with.
    pub fn drivers(&self) -> Vec<usize> {
        let goals = &self.rule.body().goals;
        (0..goals.len()).filter(|&at| matches!(goals[at].test, Test::Call { .. })).collect()
    }

    /// Whether a search may need more than a thread's stack.
    #[inline]
    pub(super) fn is_long(&self) -> bool {
        self.is_long
    }

    #[inline]
    pub(super) fn state(&self, id: StateId) -> &State {
        &self.states[id]
    }

    #[inline]
    pub(super) fn after(&self, step: &Move) -> StateId {
        *step.next.get_or_init(|| self.reach(&step.after))
    }

    /// The first state of a search with no values.
    pub(super) fn start(&self, driver: Option<usize>) -> StateId {
        let (body, done) = (self.rule.bodies.len() - 1, vec![false; self.rule.body().goals.len()]);
        self.reach(&Progress { body, done, bound: Variables::new(), awaits_head: true, driver })
    }

    #[inline]
    pub(super) fn entry(&self, body: usize) -> StateId {
        *self.entries[body].get_or_init(|| {
            let Conjunction { goals, given, wanted } = &self.rule.bodies[body];
            let bound = if body + 1 == self.rule.bodies.len() { wanted } else { given }.clone();
            self.reach(&Progress { body, done: vec![false; goals.len()], bound, awaits_head: false, driver: None })
        })
    }

    fn reach(&self, progress: &Progress) -> StateId {
        let new = || self.states.push(State { body: progress.body, action: self.action(progress) });
        *lock(&self.known).entry(progress.clone()).or_insert_with(new)
    }

    /// The way back from a formula's result to its one variable that has no value.
    fn undoing(&self, mut formula: &'r Formula, bound: &Variables) -> Option<How> {
        let (is_known, mut undos) = (|it: &Formula| it.all(&|variable| bound.contains(&variable)), Vec::new());
        loop {
            let (function, operands) = match formula {
                Formula::Leaf(Pattern::Variable(variable)) => return Some(How::Invert(*variable, undos)),
                Formula::Leaf(_) => return None,
                Formula::Apply(function, operands) => (*function, operands),
            };
            let unknown = operands.iter().position(|operand| !is_known(operand))?;
            let other = operands.get(1 - unknown.min(1));
            let (inverse, swapped) = match function {
                Function::Word(operation, word) if self.rule.typed && !word.is_float() => match operation {
                    Operation::Add => (Function::Word(Operation::Subtract, word), false),
                    Operation::Subtract if unknown == 0 => (Function::Word(Operation::Add, word), false),
                    Operation::Subtract | Operation::BitXor => (function, true),
                    Operation::Bits(from) if !from.is_float() => (Function::Word(Operation::Bits(word), from), false),
                    _ => return None,
                },
                Function::Arithmetic(operation) if !self.claim.has_compounds => match operation {
                    Arithmetic::Add => (Function::Arithmetic(Arithmetic::Subtract), false),
                    Arithmetic::Subtract if unknown == 0 => (Function::Arithmetic(Arithmetic::Add), false),
                    Arithmetic::Subtract => (function, true),
                    _ => return None,
                },
                _ => return None,
            };
            other.is_none_or(is_known).then(|| undos.push(Undo { inverse, other: other.cloned(), swapped }))?;
            formula = &operands[unknown];
        }
    }

    fn step(&self, progress: &Progress, at: usize, how: How) -> Move {
        let (body, mut after) = (&self.rule.bodies[progress.body], progress.clone());
        let goal = &body.goals[at];
        match (&how, &goal.test) {
            (How::Invert(variable, _), _) => _ = after.bound.insert(*variable),
            (How::Class(None, side), Test::Call { arguments, .. }) => {
                after.bound.extend(goal.variables.iter().filter(|&&it| !arguments[*side].all(&|own| own != it)));
            }
            _ => (after.done[at], after.bound) = (true, &progress.bound | &goal.variables),
        }
        after.driver = after.driver.filter(|&driver| driver != at);
        let is_read = |variable: &Variable| {
            let mut waiting = body.goals.iter().zip(&after.done).filter(|goal| !goal.1);
            let reads = |goal: &Goal<'_>| goal.variables.contains(variable) || matches!(goal.test, Test::Count(..));
            body.wanted.contains(variable) || waiting.any(|goal| reads(goal.0))
        };
        let once = !self.rule.counts_rounds && !after.bound.difference(&progress.bound).any(is_read);
        Move { goal: at, how, once, after, next: OnceLock::new() }
    }

    /// The column of a call that most comparisons with known values narrow, and those comparisons.
    fn bounds(
        &self,
        body: &Conjunction<'_>,
        arguments: &[Pattern],
        bound: &Variables,
    ) -> Option<(Sorting, Vec<(Order, Formula)>)> {
        let variable =
            |formula: &Formula| if let Formula::Leaf(Pattern::Variable(it)) = formula { Some(*it) } else { None };
        let column =
            |it: Variable| arguments.iter().position(|own| matches!(own, Pattern::Variable(own) if *own == it));
        // An unsigned word is compared by way of a copy whose top bit is flipped.
        let flipped = |copy: Variable, goal: &Goal<'_>| match &goal.test {
            Test::Is(Pattern::Variable(it), Formula::Apply(Function::Word(Operation::BitXor, Word::I64), operands))
                if *it == copy =>
            {
                let Formula::Leaf(Pattern::Constant(bits)) = operands[1] else { return None };
                Some((column(variable(&operands[0])?)?, self.claim.dictionary.as_integer(bits)?))
            }
            _ => None,
        };
        let mut found = std::collections::BTreeMap::<Sorting, Vec<(Order, Formula)>>::new();
        for goal in &body.goals {
            let Test::Compare(how, left, right) = &goal.test else { continue };
            for (own, order, other) in [(left, how.order(), right), (right, how.order().reversed(), left)] {
                let own = variable(own).filter(|it| !bound.contains(it) && other.all(&|it| bound.contains(&it)));
                let sorting = own.and_then(|it| {
                    column(it).map(|at| (at, 0)).or_else(|| body.goals.iter().find_map(|goal| flipped(it, goal)))
                });
                if let Some(sorting) = sorting.filter(|_| order != Order::Unequal && !goal.is_foreign) {
                    found.entry(sorting).or_default().push((order, other.clone()));
                }
            }
        }
        found.into_iter().max_by_key(|entry| entry.1.len())
    }

    /// How a goal that cannot be a test yet could give values.
    fn generator(&self, body: &Conjunction<'_>, goal: &'r Goal<'r>, bound: &Variables) -> Option<How> {
        let is_known = |pattern: &Pattern| pattern.all(&|variable| bound.contains(&variable));
        match &goal.test {
            Test::Call { table, arguments, .. } if table.classes.is_some() => {
                let known = arguments.iter().position(is_known);
                Some(How::Class(known, known.map_or(0, |known| 1 - known)))
            }
            Test::Call { table, arguments, .. } => {
                let mut found = (Vec::new(), Vec::new());
                arguments.iter().enumerate().for_each(|(at, it)| keys(it, Path::from_slice(&[at]), bound, &mut found));
                let (sorting, bounds) = self.bounds(body, arguments, bound).unzip();
                let shape = Shape { paths: found.0, sorting };
                Some(How::Lookup { index: table.slot(&shape), shape, key: found.1, bounds: bounds.unwrap_or_default() })
            }
            Test::Range(..) if goal.needs.is_subset(bound) => Some(How::Run),
            Test::Is(result, formula) if is_known(result) => self.undoing(formula, bound),
            _ => None,
        }
    }

    fn action(&self, progress: &Progress) -> Action {
        let (body, bound) = (&self.rule.bodies[progress.body], &progress.bound);
        let waiting = || body.goals.iter().enumerate().filter(|goal| !progress.done[goal.0]);
        let is_known = |pattern: &Pattern| pattern.all(&|variable| bound.contains(&variable));
        let is_ready = |goal: &Goal<'_>| match &goal.test {
            Test::Call { .. } | Test::Range(..) => goal.variables.is_subset(bound),
            Test::Equal(a, b) => is_known(a) || is_known(b),
            Test::Count(..) | Test::Round(_) => false,
            _ => goal.needs.is_subset(bound),
        };
        let first_call = waiting().find(|goal| matches!(goal.1.test, Test::Call { .. })).map(|goal| goal.0);
        let cost = |goal: &Goal<'_>| match goal.test {
            _ if goal.is_foreign => 5,
            Test::Aggregate { .. } => 4,
            Test::Not(_) => 3,
            Test::Call { .. } => 1,
            _ => 0,
        };
        let tests = waiting()
            .filter(|&(at, goal)| is_ready(goal) && (!goal.is_foreign || first_call.is_none_or(|call| at < call)));
        let test = tests.min_by_key(|goal| cost(goal.1));
        if progress.awaits_head && body.wanted.is_subset(bound) && test.is_none_or(|goal| cost(goal.1) > 0) {
            let after = Progress { awaits_head: false, driver: None, ..progress.clone() };
            return Action::Head(Box::new(Move { goal: 0, how: How::Run, once: true, after, next: OnceLock::new() }));
        }
        let only = |at: usize, how, driven| Action::Choose { moves: vec![self.step(progress, at, how)], driven };
        if let Some((at, _)) = test {
            return only(at, How::Run, false);
        }
        let generators = waiting().filter_map(|(at, goal)| Some((at, self.generator(body, goal, bound)?)));
        if let Some((at, how)) = generators.clone().find(|goal| Some(goal.0) == progress.driver) {
            return only(at, how, true);
        }
        let moves: Vec<Move> = generators.map(|(at, how)| self.step(progress, at, how)).collect();
        let is_counter = |goal: &Goal<'_>| matches!(goal.test, Test::Count(..) | Test::Round(_));
        match waiting().find(|goal| is_counter(goal.1)) {
            Some((at, _)) if first_call.is_none() && moves.iter().all(|it| matches!(it.how, How::Invert(..))) => {
                only(at, How::Run, false)
            }
            None if waiting().next().is_none() => Action::Done,
            _ => Action::Choose { moves, driven: false },
        }
    }
}
