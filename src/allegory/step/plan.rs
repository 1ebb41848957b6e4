//! What can run next in a body, given the goals that have run.
//!
//! A plan is a graph of *states*, each of which is worked out when a search first reaches it. A goal that is only a test
//! runs as soon as it has its values. Otherwise all the *moves* that could give new values are listed, and the search
//! picks one by the data.

use super::Claim;
use super::index::{Path, Shape, Sorting};
use super::rule::{BodyId, Call, Conjunction, Formula, Goal, Pattern, Rule, Test};
use super::table::Slot;
use crate::control::lock;
use crate::program::rules::Variables;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Function, Order};
use crate::term::word::{Operation, Word};
use crate::term::{Variable, deeper};
use hashbrown::HashMap;
use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock};

/// The search recurses once for each goal. Up to this many fit a thread's stack, so that it need not be watched.
const SHORT_RULE: usize = 200;

pub(super) type StateId = usize;

/// How far a body has come.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Progress {
    body: BodyId,
    /// By goal.
    done: Vec<bool>,
    bound: Variables,
    /// Whether the search is yet to be shown the head.
    awaits_head: bool,
    /// The call that must be the first.
    driver: Option<usize>,
}

/// One operation to undo, on the way from a result to the variable that it was computed from.
pub(super) struct Undo {
    /// It is applied to the result so far and the `other` operand, if there is one.
    pub inverse: Function,
    pub other: Option<Formula>,
    pub takes_other_first: bool,
}

/// A comparison of a call's column with a known value.
pub(super) struct Bound {
    pub order: Order,
    pub other: Formula,
}

/// How to find the rows of a call that may match.
pub(super) struct Lookup {
    pub shape: Shape,
    /// The parts of the arguments that have values, as in the shape's paths.
    pub key: Vec<Pattern>,
    /// On the column that the shape sorts by.
    pub bounds: Vec<Bound>,
    pub index: Slot,
}

/// How a move runs its goal.
pub(super) enum How {
    /// The goal has all that it needs.
    Run,
    Lookup(Lookup),
    /// A call of an equivalence gives one argument the members of the other's class. If neither is `known`, it gives
    /// one every member of any class, and the call runs again later.
    Class {
        known: Option<usize>,
        free: usize,
    },
    /// An integer operand of an `is` is worked out from its result. The goal itself runs later.
    Invert(Variable, Vec<Undo>),
}

/// A way from one state to the next.
pub(super) struct Transition {
    after: Progress,
    state: OnceLock<StateId>,
}

impl Transition {
    fn to(after: Progress) -> Transition {
        Transition { after, state: OnceLock::new() }
    }
}

pub(super) struct Move {
    /// Its position in the body.
    pub goal: usize,
    pub how: How,
    /// Whether nothing else reads what it binds, so that one row is as good as all.
    pub needs_one_row: bool,
    pub then: Transition,
}

pub(super) enum Action {
    /// Every goal has run.
    Done,
    /// The head has its values.
    Head(Box<Transition>),
    /// Any of these will do. If it `is_driven`, there is one, and only a window of its rows is searched.
    Choose { moves: Vec<Move>, is_driven: bool },
}

pub(super) struct State {
    pub body: BodyId,
    pub action: Action,
}

/// How dear a test is, from the cheapest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    Scalar,
    Lookup,
    Negation,
    Aggregate,
    Foreign,
}

impl Cost {
    fn of(goal: &Goal<'_>) -> Cost {
        match goal.test {
            _ if goal.is_foreign => Cost::Foreign,
            Test::Aggregate(_) => Cost::Aggregate,
            Test::Not(_) => Cost::Negation,
            Test::Call(_) => Cost::Lookup,
            _ => Cost::Scalar,
        }
    }
}

/// The states of one rule, which all threads share.
pub(crate) struct Plan<'r> {
    pub rule: &'r Rule<'r>,
    pub(super) claim: &'r Claim<'r>,
    /// Whether a search may need more than a thread's stack.
    pub(super) is_long: bool,
    states: boxcar::Vec<State>,
    by_progress: Mutex<HashMap<Progress, StateId>>,
    /// By body, what [`Plan::entry`] gives.
    entries: Vec<OnceLock<StateId>>,
}

impl<'r> Plan<'r> {
    pub fn new(rule: &'r Rule<'r>, claim: &'r Claim<'r>) -> Plan<'r> {
        let entries = rule.bodies.iter().map(|_| OnceLock::new()).collect();
        let is_long = rule.bodies.iter().map(|body| body.goals.len()).sum::<usize>() > SHORT_RULE;
        Plan { rule, claim, is_long, states: boxcar::Vec::new(), by_progress: Mutex::default(), entries }
    }

    /// The calls that a search for the rule's instances can start with, by their positions in its body.
    pub fn drivers(&self) -> Vec<usize> {
        let goals = &self.rule.bodies[self.rule.own_body()].goals;
        (0..goals.len()).filter(|&at| matches!(goals[at].test, Test::Call(_))).collect()
    }

    #[inline]
    pub(super) fn state(&self, id: StateId) -> &State {
        &self.states[id]
    }

    #[inline]
    pub(super) fn after(&self, transition: &Transition) -> StateId {
        *transition.state.get_or_init(|| self.reach(&transition.after))
    }

    fn beginning(&self, body: BodyId, bound: Variables) -> Progress {
        let done = vec![false; self.rule.bodies[body].goals.len()];
        Progress { body, done, bound, awaits_head: false, driver: None }
    }

    /// The first state of a search with no values, which shows each head that it finds.
    pub(super) fn start(&self, driver: Option<usize>) -> StateId {
        self.reach(&Progress { awaits_head: true, driver, ..self.beginning(self.rule.own_body(), Variables::new()) })
    }

    /// The first state of a body that has its given values. Those of the rule's own body are the head's.
    #[inline]
    pub(super) fn entry(&self, body: BodyId) -> StateId {
        *self.entries[body].get_or_init(|| {
            let Conjunction { given, wanted, .. } = &self.rule.bodies[body];
            let bound = if body == self.rule.own_body() { wanted } else { given };
            self.reach(&self.beginning(body, bound.clone()))
        })
    }

    fn reach(&self, progress: &Progress) -> StateId {
        let mut known = lock(&self.by_progress);
        if let Some(&state) = known.get(progress) {
            return state;
        }
        let point = Point { plan: self, body: &self.rule.bodies[progress.body], progress, bound: &progress.bound };
        let state = self.states.push(State { body: progress.body, action: point.action() });
        known.insert(progress.clone(), state);
        state
    }
}

/// The working out of one state.
struct Point<'a, 'r> {
    plan: &'a Plan<'r>,
    body: &'a Conjunction<'r>,
    progress: &'a Progress,
    bound: &'a Variables,
}

impl<'r> Point<'_, 'r> {
    /// The goals that have not run, with their positions.
    fn waiting(&self) -> impl Iterator<Item = (usize, &Goal<'r>)> {
        self.body.goals.iter().enumerate().filter(|&(at, _)| !self.progress.done[at])
    }

    fn first_waiting_call(&self) -> Option<usize> {
        self.waiting().find(|(_, goal)| matches!(goal.test, Test::Call(_))).map(|(at, _)| at)
    }

    fn action(&self) -> Action {
        let test = self.cheapest_test();
        // The head is shown early, since the rest of the body is often of no concern once its row is known.
        let has_head = self.progress.awaits_head && self.body.wanted.is_subset(self.bound);
        if has_head && test.is_none_or(|(_, cost)| cost > Cost::Scalar) {
            let after = Progress { awaits_head: false, driver: None, ..self.progress.clone() };
            return Action::Head(Box::new(Transition::to(after)));
        }
        if let Some((at, _)) = test {
            return self.only_run(at);
        }
        if let Some((at, driver)) = self.waiting().find(|&(at, _)| Some(at) == self.progress.driver)
            && let Some(how) = self.generator(driver)
        {
            return Action::Choose { moves: vec![self.step(at, how)], is_driven: true };
        }
        if self.waiting().next().is_none() {
            return Action::Done;
        }
        let moves: Vec<Move> =
            self.waiting().filter_map(|(at, goal)| Some(self.step(at, self.generator(goal)?))).collect();
        // A counter's value belongs to a whole instance, so it waits until nothing else can give a value.
        let counter = self.waiting().find(|(_, goal)| matches!(goal.test, Test::Count(..) | Test::Round(_)));
        let has_instance =
            self.first_waiting_call().is_none() && moves.iter().all(|it| matches!(it.how, How::Invert(..)));
        match counter {
            Some((at, _)) if has_instance => self.only_run(at),
            _ => Action::Choose { moves, is_driven: false },
        }
    }

    fn only_run(&self, at: usize) -> Action {
        Action::Choose { moves: vec![self.step(at, How::Run)], is_driven: false }
    }

    /// Whether a goal has one solution at most, with the values that there are.
    fn is_test(&self, goal: &Goal<'_>) -> bool {
        match &goal.test {
            Test::Call(_) | Test::Range { .. } => goal.variables.is_subset(self.bound),
            Test::Equal(a, b) => a.is_known(self.bound) || b.is_known(self.bound),
            Test::Count(..) | Test::Round(_) => false,
            _ => goal.needs.is_subset(self.bound),
        }
    }

    fn cheapest_test(&self) -> Option<(usize, Cost)> {
        let first_call = self.first_waiting_call().unwrap_or(usize::MAX);
        let tests = self.waiting().filter(|&(at, goal)| self.is_test(goal) && (!goal.is_foreign || at < first_call));
        tests.map(|(at, goal)| (at, Cost::of(goal))).min_by_key(|&(_, cost)| cost)
    }

    /// The move that runs the goal at a position in some way.
    fn step(&self, at: usize, how: How) -> Move {
        let goal = &self.body.goals[at];
        let mut after = self.progress.clone();
        match (&how, &goal.test) {
            (&How::Invert(variable, _), _) => {
                after.bound.insert(variable);
            }
            (&How::Class { known: None, free }, Test::Call(call)) => {
                after.bound.extend(goal.variables.iter().filter(|&&variable| call.arguments[free].has(variable)));
            }
            _ => {
                after.done[at] = true;
                after.bound.extend(&goal.variables);
            }
        }
        if after.driver == Some(at) {
            after.driver = None;
        }
        // Where rounds are counted, each row has its own rank, and so no two are alike.
        let is_read = after.bound.difference(self.bound).any(|&variable| self.is_read(variable, &after));
        Move { goal: at, how, needs_one_row: !is_read && !self.plan.rule.counts_rounds, then: Transition::to(after) }
    }

    /// Whether a variable's value matters from some point on. To `autoinc`, that of every variable does.
    fn is_read(&self, variable: Variable, progress: &Progress) -> bool {
        let reads = |goal: &Goal<'_>| goal.variables.contains(&variable) || matches!(goal.test, Test::Count(..));
        self.body.wanted.contains(&variable)
            || self.body.goals.iter().zip(&progress.done).any(|(goal, &is_done)| !is_done && reads(goal))
    }

    /// How a goal that is no test yet could give values.
    fn generator(&self, goal: &Goal<'_>) -> Option<How> {
        match &goal.test {
            Test::Call(call) if call.table.classes.is_some() => {
                let known = call.arguments.iter().position(|argument| argument.is_known(self.bound));
                Some(How::Class { known, free: if known == Some(0) { 1 } else { 0 } })
            }
            Test::Call(call) => Some(How::Lookup(self.lookup(call))),
            Test::Range { .. } if goal.needs.is_subset(self.bound) => Some(How::Run),
            Test::Is(result, formula) if result.is_known(self.bound) => self.inversion(formula),
            _ => None,
        }
    }

    fn lookup(&self, call: &Call<'_>) -> Lookup {
        let mut known_parts = Vec::new();
        for (column, argument) in call.arguments.iter().enumerate() {
            self.add_known_parts(argument, Path::from_slice(&[column]), &mut known_parts);
        }
        let (paths, key) = known_parts.into_iter().unzip();
        let (sorting, bounds) = self.narrowest_column(&call.arguments).unzip();
        let shape = Shape { paths, sorting };
        Lookup { index: call.table.slot(&shape), shape, key, bounds: bounds.unwrap_or_default() }
    }

    /// Adds the greatest parts of the pattern at a path that have values.
    fn add_known_parts(&self, pattern: &Pattern, path: Path, found: &mut Vec<(Path, Pattern)>) {
        if pattern.is_known(self.bound) {
            found.push((path, pattern.clone()));
        } else if let Pattern::Compound(_, arguments) = pattern {
            for (at, argument) in arguments.iter().enumerate() {
                deeper(|| self.add_known_parts(argument, path.iter().copied().chain([at]).collect(), found));
            }
        }
    }

    /// The column of a call that the most comparisons with known values narrow, and those comparisons.
    fn narrowest_column(&self, arguments: &[Pattern]) -> Option<(Sorting, Vec<Bound>)> {
        let mut by_column: BTreeMap<Sorting, Vec<Bound>> = BTreeMap::new();
        for goal in self.body.goals.iter().filter(|goal| !goal.is_foreign) {
            let Test::Compare(how, left, right) = &goal.test else { continue };
            for (own, order, other) in [(left, how.order(), right), (right, how.order().reversed(), left)] {
                let Some(variable) = own.as_variable() else { continue };
                let is_a_bound =
                    order != Order::Unequal && !self.bound.contains(&variable) && other.is_known(self.bound);
                if is_a_bound && let Some(sorting) = self.sorting_by(variable, arguments) {
                    by_column.entry(sorting).or_default().push(Bound { order, other: other.clone() });
                }
            }
        }
        by_column.into_iter().max_by_key(|(_, bounds)| bounds.len())
    }

    /// How to sort a call's rows by a variable: one of its arguments, or a copy of one with some bits flipped. Unsigned
    /// words are compared by way of such a copy.
    fn sorting_by(&self, variable: Variable, arguments: &[Pattern]) -> Option<Sorting> {
        let column_of = |wanted| arguments.iter().position(|it| matches!(*it, Pattern::Variable(own) if own == wanted));
        if let Some(column) = column_of(variable) {
            return Some(Sorting { column, flipped: 0 });
        }
        self.body.goals.iter().find_map(|goal| {
            let Test::Is(Pattern::Variable(copy), Formula::Apply(function, operands)) = &goal.test else { return None };
            let [original, Formula::Leaf(Pattern::Constant(bits))] = &operands[..] else { return None };
            if *copy != variable || *function != Function::Word(Operation::BitXor, Word::I64) {
                return None;
            }
            let column = column_of(original.as_variable()?)?;
            Some(Sorting { column, flipped: self.plan.claim.dictionary.as_integer(*bits)? })
        })
    }

    /// The way back from a formula's result to its one variable that has no value.
    fn inversion(&self, mut formula: &Formula) -> Option<How> {
        let mut undos = Vec::new();
        while let Formula::Apply(function, operands) = formula {
            let unknown = operands.iter().position(|operand| !operand.is_known(self.bound))?;
            let other = operands.get(if unknown == 0 { 1 } else { 0 });
            if other.is_some_and(|other| !other.is_known(self.bound)) {
                return None;
            }
            undos.push(self.undo(*function, unknown, other.cloned())?);
            formula = &operands[unknown];
        }
        Some(How::Invert(formula.as_variable()?, undos))
    }

    /// How to get a function's `unknown` operand from its result, if just one value can have given that.
    fn undo(&self, function: Function, unknown: usize, other: Option<Formula>) -> Option<Undo> {
        let (inverse, takes_other_first) = match function {
            Function::Word(operation, word) if self.plan.rule.is_typed && !word.is_float() => match operation {
                Operation::Add => (Function::Word(Operation::Subtract, word), false),
                Operation::Subtract if unknown == 0 => (Function::Word(Operation::Add, word), false),
                Operation::Subtract | Operation::BitXor => (function, true),
                Operation::Bits(from) if !from.is_float() => (Function::Word(Operation::Bits(word), from), false),
                _ => return None,
            },
            // With compound terms about, `1 + 1` would do for an operand as well as 2.
            Function::Arithmetic(operation) if !self.plan.claim.has_compounds => match operation {
                Arithmetic::Add => (Function::Arithmetic(Arithmetic::Subtract), false),
                Arithmetic::Subtract if unknown == 0 => (Function::Arithmetic(Arithmetic::Add), false),
                Arithmetic::Subtract => (function, true),
                _ => return None,
            },
            _ => return None,
        };
        Some(Undo { inverse, other, takes_other_first })
    }
}
