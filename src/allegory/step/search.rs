//! The search for a body's solutions among the stored rows.
//!
//! A goal that faults fails here. The run ended without a fault, so some other goal rejects that instance too.

use super::plan::{Action, How, Move, Plan, StateId, Undo};
use super::rule::{Formula, Pattern, Test};
use super::table::{Key, Table};
use crate::program::ProcedureId;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::fold::{Accumulator, Fold};
use crate::term::function::{Comparison, Function, Order};
use crate::term::{Term, Variable, deeper};
use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;
use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;

/// Why a search ended before its last solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    Found,
    /// Its steps ran out, or the alarm was raised.
    Spent,
}

type Flow = ControlFlow<Halt>;
/// What is told of the head, with the rest of the search, or else of a solution.
type Visit<'v, 'r> = dyn FnMut(&mut Search<'r>, Rest) -> Flow + 'v;

/// The goals that are left when the head has its values.
#[derive(Clone, Copy)]
pub(crate) struct Rest(StateId);

/// Which rows the recursive calls see.
#[derive(Clone, Copy)]
pub(crate) struct View {
    /// Those of a lower rank than this.
    pub below: usize,
    pub with_dropped: bool,
}

impl View {
    pub const FINAL: View = View { below: usize::MAX, with_dropped: false };
}

/// An integer that arithmetic has made gets no code until it needs one, since most are only compared.
#[derive(Clone, Copy)]
enum Value {
    Unbound,
    Code(Code),
    Integer(i64),
}

/// What a move would run through.
enum Source<'r> {
    Test,
    Rows(&'r [u32]),
    /// All the rows.
    Scan,
    Members(&'r [Code]),
    Numbers(crate::term::range::Range),
    Value(i64),
}

pub(crate) struct Search<'r> {
    plan: &'r Plan<'r>,
    dictionary: &'r Dictionary,
    values: Vec<Value>,
    trail: Vec<Variable>,
    /// The rows that the recursive calls have matched so far.
    premises: Vec<(ProcedureId, &'r Table, usize, [Code; 2])>,
    pub view: View,
    /// How many more steps it may take. An aggregate is all or nothing, so its steps come from the reserve.
    pub steps: u64,
    pub reserve: u64,
    in_aggregate: bool,
    /// Where in its rows each call starts, so that a search that is cut short is not always of the first ones.
    pub offset: usize,
    /// The rows of the driving call that are searched, and how many it turned out to have.
    window: Range<usize>,
    pub width: Option<usize>,
    /// By an aggregate's place and the values that it needs, its result.
    totals: HashMap<(usize, usize, Key), Option<Term>>,
}

impl<'r> Search<'r> {
    pub fn new(plan: &'r Plan<'r>) -> Search<'r> {
        Search {
            plan,
            dictionary: plan.claim.dictionary,
            values: vec![Value::Unbound; plan.rule.variables],
            trail: Vec::new(),
            premises: Vec::new(),
            view: View::FINAL,
            steps: u64::MAX,
            reserve: u64::MAX,
            in_aggregate: false,
            offset: 0,
            window: 0..0,
            width: None,
            totals: HashMap::new(),
        }
    }

    /// Visits the values that the body may give the head. With a `driver`, they are those that come from a window of
    /// that call's rows, unless [`Search::width`] stays `None`.
    pub fn heads(&mut self, driver: Option<(usize, Range<usize>)>, visit: &mut Visit<'_, 'r>) -> Flow {
        let (driver, window) = driver.unzip();
        (self.window, self.width) = (window.unwrap_or(0..0), None);
        self.run(self.plan.start(driver), visit)
    }

    /// The head's row, unless it has a compound term that no row has.
    pub fn head(&self) -> Option<Key> {
        self.plan.rule.head.iter().map(|pattern| self.code(pattern, false)).collect()
    }

    /// The head's row, with a new code for what has none.
    pub fn new_head(&self) -> Key {
        self.plan.rule.head.iter().filter_map(|pattern| self.code(pattern, true)).collect()
    }

    /// The greatest rank of a recursive call's row so far.
    pub fn rank(&self) -> usize {
        self.premises.iter().map(|premise| premise.1.rows.round(premise.2)).max().unwrap_or(0)
    }

    /// Visits the ways to complete the body.
    pub fn complete(&mut self, rest: Rest, visit: &mut dyn FnMut(&Self) -> Flow) -> Flow {
        self.run(rest.0, &mut |search, _| visit(search))
    }

    /// Visits the solutions in which the head's columns have these values.
    pub fn solve(&mut self, row: &[Code], visit: &mut dyn FnMut(&Self) -> Flow) -> Flow {
        let (plan, mark) = (self.plan, self.trail.len());
        let flow = match plan.rule.head.iter().zip(row).all(|(pattern, &code)| self.unify(pattern, Value::Code(code))) {
            true => self.complete(Rest(plan.entry(plan.rule.bodies.len() - 1)), visit),
            false => Continue(()),
        };
        self.undo(mark);
        flow
    }

    /// By variable, its value if it has one.
    pub fn instance(&self) -> Vec<Option<Term>> {
        let value = |&value: &Value| (!matches!(value, Value::Unbound)).then(|| self.term(value).into_owned());
        self.values.iter().map(value).collect()
    }

    /// The rows of the recursive calls, as positions in their tables.
    pub fn premises(&self) -> Vec<(ProcedureId, usize)> {
        let links = |&(procedure, table, position, [a, b]): &(ProcedureId, &Table, usize, [Code; 2])| {
            let path = table.classes.as_ref().map_or_else(|| vec![position], |it| it.path(a, b, &table.rows));
            path.into_iter().map(move |position| (procedure, position))
        };
        self.premises.iter().flat_map(links).collect()
    }

    #[inline]
    fn undo(&mut self, mark: usize) {
        while self.trail.len() > mark {
            self.values[self.trail.pop().unwrap_or_default()] = Value::Unbound;
        }
    }

    #[inline]
    fn integer(&self, value: Value) -> Option<i64> {
        match value {
            Value::Code(code) => self.dictionary.as_integer(code),
            Value::Integer(integer) => Some(integer),
            Value::Unbound => None,
        }
    }

    fn term(&self, value: Value) -> Cow<'r, Term> {
        match value {
            Value::Code(code) => self.dictionary.term(code),
            Value::Integer(integer) => Cow::Owned(Term::Integer(integer)),
            Value::Unbound => Cow::Owned(Term::Variable(0)),
        }
    }

    fn value_of(&self, term: &Term) -> Value {
        if let Term::Integer(integer) = term {
            Value::Integer(*integer)
        } else {
            Value::Code(self.dictionary.encode(term))
        }
    }

    #[inline]
    fn code(&self, pattern: &Pattern, adds: bool) -> Option<Code> {
        match pattern {
            Pattern::Constant(code) => Some(*code),
            Pattern::Variable(variable) => match self.values[*variable] {
                Value::Code(code) => Some(code),
                Value::Integer(integer) => Some(self.dictionary.integer(integer)),
                Value::Unbound => None,
            },
            Pattern::Compound(name, arguments) => self.compound(*name, arguments, adds),
        }
    }

    fn compound(&self, name: Code, arguments: &[Pattern], adds: bool) -> Option<Code> {
        let parts = std::iter::once(Some(name)).chain(arguments.iter().map(|argument| self.code(argument, adds)));
        let parts: Key = deeper(|| parts.collect::<Option<_>>())?;
        if adds { Some(self.dictionary.compound(&parts)) } else { self.dictionary.known_compound(&parts) }
    }

    #[inline]
    fn value(&self, pattern: &Pattern) -> Value {
        match pattern {
            Pattern::Variable(variable) => self.values[*variable],
            _ => self.code(pattern, true).map_or(Value::Unbound, Value::Code),
        }
    }

    #[inline]
    fn same(&self, a: Value, b: Value) -> bool {
        match (a, b) {
            (Value::Code(a), Value::Code(b)) => a == b,
            _ => self.integer(a) == self.integer(b),
        }
    }

    #[inline]
    fn unify(&mut self, pattern: &Pattern, value: Value) -> bool {
        match pattern {
            Pattern::Constant(code) => self.same(Value::Code(*code), value),
            &Pattern::Variable(variable) => match self.values[variable] {
                Value::Unbound => {
                    self.values[variable] = value;
                    self.trail.push(variable);
                    true
                }
                own => self.same(own, value),
            },
            Pattern::Compound(name, arguments) => self.take_apart(*name, arguments, value),
        }
    }

    fn take_apart(&mut self, name: Code, arguments: &[Pattern], value: Value) -> bool {
        let parts = if let Value::Code(code) = value { self.dictionary.parts(code) } else { None };
        parts.filter(|parts| parts.len() == arguments.len() + 1 && parts.get(0) == name).is_some_and(|parts| {
            deeper(|| arguments.iter().zip(parts.iter().skip(1)).all(|(it, part)| self.unify(it, Value::Code(part))))
        })
    }

    /// The value of a formula, if it is quickly seen to be an integer.
    fn quick(&self, formula: &Formula, depth: u8) -> Option<i64> {
        match formula {
            Formula::Leaf(Pattern::Compound(..)) => None,
            Formula::Leaf(pattern) => self.integer(self.value(pattern)),
            Formula::Apply(function @ (Function::Word(..) | Function::Arithmetic(_)), operands) if depth < 32 => {
                let second = operands.get(1).map_or(Some(0), |second| self.quick(second, depth + 1))?;
                function.on_integers(self.quick(operands.first()?, depth + 1)?, second)
            }
            Formula::Apply(..) => None,
        }
    }

    fn evaluate(&self, formula: &Formula) -> Option<Cow<'r, Term>> {
        match (formula, self.quick(formula, 0)) {
            (_, Some(integer)) => Some(Cow::Owned(Term::Integer(integer))),
            (Formula::Leaf(pattern), _) => Some(self.term(self.value(pattern))),
            (Formula::Apply(function, operands), _) => {
                let each = operands.iter().map(|operand| self.evaluate(operand));
                let operands: SmallVec<[_; 3]> = deeper(|| each.collect::<Option<_>>())?;
                let result = match function {
                    Function::Text(function) => function.apply(&operands),
                    _ => function.apply(&Vec::from_iter(operands.into_iter().map(Cow::into_owned)), self.plan.claim),
                };
                result.ok().map(Cow::Owned)
            }
        }
    }

    /// Unifies a pattern with a term, which gets a code only if it must.
    fn give(&mut self, pattern: &Pattern, term: &Term) -> bool {
        match pattern {
            Pattern::Compound(..) => self.unify(pattern, self.value_of(term)),
            _ => match self.value(pattern) {
                Value::Unbound => self.unify(pattern, self.value_of(term)),
                own => *self.term(own) == *term,
            },
        }
    }

    fn compare(&self, how: Comparison, left: &Formula, right: &Formula) -> Option<bool> {
        match (self.quick(left, 0), self.quick(right, 0)) {
            (Some(a), Some(b)) => Some(how.order().accepts(a.cmp(&b))),
            _ => how.holds(&*self.evaluate(left)?, &*self.evaluate(right)?).ok(),
        }
    }

    #[inline]
    fn spend(&mut self) -> Flow {
        if self.steps == 0 || (self.steps.is_multiple_of(1024) && self.plan.claim.alarm.is_raised()) {
            return Break(Halt::Spent);
        }
        self.steps -= 1;
        Continue(())
    }

    /// How many of a table's rows a call sees, and whether the dropped ones too.
    #[inline]
    fn seen(&self, table: &Table, recursive: bool) -> (usize, bool) {
        if recursive { (table.rows.start_of(self.view.below), self.view.with_dropped) } else { (usize::MAX, false) }
    }

    /// The fold of an aggregate's distinct solutions.
    fn total(&mut self, fold: Fold, value: &Formula, branches: &[usize]) -> ControlFlow<Halt, Option<Term>> {
        let (plan, mut total, mut seen, mut faulted) = (self.plan, Accumulator::new(fold), HashSet::new(), false);
        let is_outermost = !std::mem::replace(&mut self.in_aggregate, true);
        is_outermost.then(|| std::mem::swap(&mut self.steps, &mut self.reserve));
        let flow = branches.iter().try_for_each(|&branch| {
            self.run(plan.entry(branch), &mut |search, _| {
                let own =
                    plan.rule.bodies[branch].wanted.iter().map(|&it| (it, search.code(&Pattern::Variable(it), true)));
                if branches.len() == 1 || seen.insert(Vec::from_iter(own)) {
                    faulted |= search.evaluate(value).is_none_or(|value| total.add(value.into_owned()).is_err());
                }
                Continue(())
            })
        });
        is_outermost.then(|| std::mem::swap(&mut self.steps, &mut self.reserve));
        self.in_aggregate = !is_outermost;
        flow?;
        Continue(total.finish().ok().flatten().filter(|_| !faulted))
    }

    /// Runs a goal that has one solution or none.
    fn holds(&mut self, body: usize, at: usize) -> ControlFlow<Halt, bool> {
        const REMEMBERED: usize = 1 << 18;
        let plan = self.plan;
        let goal = &plan.rule.bodies[body].goals[at];
        Continue(match &goal.test {
            Test::Call { procedure, table, arguments, recursive } => {
                let Some(row) = arguments.iter().map(|it| self.code(it, false)).collect::<Option<Key>>() else {
                    return Continue(false);
                };
                let (end, with_dropped) = self.seen(table, *recursive);
                let (position, pair) = match &table.classes {
                    Some(classes) => (classes.link(row[0], row[1]), [row[0], row[1]]),
                    None => (table.position(&row), [0; 2]),
                };
                let position = position.filter(|&at| at < end && (with_dropped || !table.is_dropped(at)));
                self.premises.extend(position.filter(|_| *recursive).map(|at| (*procedure, *table, at, pair)));
                position.is_some()
            }
            Test::Equal(a, b) => {
                let is_known = a.all(&|variable| !matches!(self.values[variable], Value::Unbound));
                if is_known { self.unify(b, self.value(a)) } else { self.unify(a, self.value(b)) }
            }
            Test::Differ(a, b) => !self.same(self.value(a), self.value(b)),
            Test::Is(result, formula) => match self.quick(formula, 0) {
                Some(integer) => self.unify(result, Value::Integer(integer)),
                None => self.evaluate(formula).is_some_and(|value| self.give(result, &value)),
            },
            Test::Compare(how, left, right) => self.compare(*how, left, right) == Some(true),
            Test::Range(.., value) => {
                self.range(&goal.test).is_some_and(|it| it.contains(&self.term(self.value(value))))
            }
            Test::Not(branches) => {
                match branches.iter().try_for_each(|&it| self.run(plan.entry(it), &mut |_, _| Break(Halt::Found))) {
                    Break(Halt::Spent) => return Break(Halt::Spent),
                    flow => flow.is_continue(),
                }
            }
            Test::Aggregate { fold, value, branches, result } => {
                let key =
                    (body, at, goal.needs.iter().filter_map(|&it| self.code(&Pattern::Variable(it), true)).collect());
                let total = match self.totals.get(&key) {
                    Some(total) => total.clone(),
                    None => {
                        let total = self.total(*fold, value, branches)?;
                        (self.totals.len() > REMEMBERED).then(|| self.totals.clear());
                        self.totals.entry(key).or_insert(total).clone()
                    }
                };
                total.is_some_and(|total| self.give(result, &total))
            }
            Test::Count(variable, given) => {
                let number = given.iter().find_map(|(variables, numbers)| {
                    let key: Option<Key> =
                        variables.iter().map(|&it| self.code(&Pattern::Variable(it), true)).collect();
                    numbers.get(&key?[..])
                });
                // An instance that the run did not count gets a number that it never gives.
                self.unify(&Pattern::Variable(*variable), Value::Integer(number.copied().unwrap_or(-1)))
            }
            Test::Round(variable) => self.unify(&Pattern::Variable(*variable), Value::Integer(self.rank() as i64)),
        })
    }

    fn range(&self, test: &Test<'_>) -> Option<crate::term::range::Range> {
        let Test::Range(kind, bounds, _) = test else { return None };
        let bounds: Option<Vec<Term>> = bounds.iter().map(|bound| self.evaluate(bound).map(Cow::into_owned)).collect();
        kind.values(&bounds?).ok()
    }

    fn inverse(&self, test: &Test<'_>, undos: &[Undo]) -> Option<i64> {
        let Test::Is(result, _) = test else { return None };
        undos.iter().try_fold(self.integer(self.value(result))?, |result, undo| {
            let other = undo.other.as_ref().map_or(Some(0), |other| self.quick(other, 0))?;
            if undo.swapped { undo.inverse.on_integers(other, result) } else { undo.inverse.on_integers(result, other) }
        })
    }

    /// The integers that pass those of some comparisons that are with integers.
    fn interval(&self, bounds: &[(Order, Formula)]) -> Range<i128> {
        let known = bounds.iter().filter_map(|(order, other)| Some((order, i128::from(self.quick(other, 0)?))));
        known.fold(i128::MIN..i128::MAX, |Range { start, end }, (order, other)| {
            let beyond = i128::from(order.accepts(Ordering::Equal));
            let start = if order.accepts(Ordering::Less) { start } else { start.max(other + 1 - beyond) };
            start..if order.accepts(Ordering::Greater) { end } else { end.min(other + beyond) }
        })
    }

    /// What a move would run through, and how much that is. There is nothing for an inversion of what is no integer.
    #[inline]
    fn source(&self, test: &'r Test<'r>, step: &'r Move) -> Option<(Source<'r>, usize)> {
        let Test::Call { table, arguments, recursive, .. } = test else {
            return match (&step.how, test) {
                (How::Invert(_, undos), _) => self.inverse(test, undos).map(|value| (Source::Value(value), 1)),
                (_, Test::Range(.., value)) if !value.all(&|it| !matches!(self.values[it], Value::Unbound)) => {
                    Some(self.range(test).map_or((Source::Scan, 0), |it| (Source::Numbers(it.clone()), it.size())))
                }
                _ => Some((Source::Test, 1)),
            };
        };
        let end = self.seen(table, *recursive).0.min(table.rows.len());
        Some(match (&step.how, &table.classes) {
            (How::Lookup { key, bounds, .. }, _) if key.is_empty() && bounds.is_empty() => (Source::Scan, end),
            (How::Lookup { shape, key, bounds, index }, _) => {
                let key: Option<Key> = key.iter().map(|part| self.code(part, false)).collect();
                let index = table.index(index, shape, self.dictionary);
                let mut rows =
                    key.map_or(&[][..], |key| index.find(&key, self.interval(bounds), &table.rows, self.dictionary));
                if end < table.rows.len() && bounds.is_empty() {
                    rows = &rows[..rows.partition_point(|&at| (at as usize) < end)];
                }
                (Source::Rows(rows), rows.len())
            }
            (&How::Class(known, _), Some(classes)) => {
                let class = |known: usize| self.code(&arguments[known], false).map(|code| classes.class(code, end));
                let members = known.map_or_else(|| classes.members(end), |known| class(known).unwrap_or_default());
                (Source::Members(members), members.len())
            }
            _ => (Source::Test, 1),
        })
    }

    /// Takes the `nth` of a source's rows or values.
    #[inline]
    fn take(&mut self, body: usize, step: &Move, source: &mut Source<'r>, nth: usize) -> ControlFlow<Halt, bool> {
        let plan = self.plan;
        let test = &plan.rule.bodies[body].goals[step.goal].test;
        let position = match (source, &step.how, test) {
            (Source::Rows(rows), ..) => rows[nth] as usize,
            (Source::Scan, ..) => nth,
            (Source::Members(members), &How::Class(known, side), Test::Call { arguments, .. }) => {
                let fits = self.unify(&arguments[side], Value::Code(members[nth]));
                return if fits && known.is_some() { self.holds(body, step.goal) } else { Continue(fits) };
            }
            (Source::Numbers(range), _, Test::Range(.., value)) => {
                return Continue(range.next().is_some_and(|number| self.give(value, &number)));
            }
            (&mut Source::Value(value), &How::Invert(variable, _), _) => {
                return Continue(self.unify(&Pattern::Variable(variable), Value::Integer(value)));
            }
            _ => return self.holds(body, step.goal),
        };
        let Test::Call { procedure, table, arguments, recursive } = test else { return Continue(false) };
        let (end, with_dropped) = self.seen(table, *recursive);
        let is_seen = position < end && (with_dropped || !table.is_dropped(position));
        let mut cells = arguments.iter().zip(table.rows.row(position));
        let fits = is_seen && cells.all(|(argument, &code)| self.unify(argument, Value::Code(code)));
        if fits && *recursive {
            self.premises.push((*procedure, table, position, [0; 2]));
        }
        Continue(fits)
    }

    fn run(&mut self, state: StateId, visit: &mut Visit<'_, 'r>) -> Flow {
        let plan = self.plan;
        let (body, action) = (plan.state(state).body, &plan.state(state).action);
        let (moves, driven) = match action {
            Action::Done => return visit(self, Rest(state)),
            Action::Head(step) => return visit(self, Rest(plan.after(step))),
            Action::Choose { moves, driven } => (moves, *driven),
        };
        let mut best: Option<(&Move, Source<'r>, usize, usize)> = None;
        for step in moves {
            self.spend()?;
            let Some((source, count)) = self.source(&plan.rule.bodies[body].goals[step.goal].test, step) else {
                continue;
            };
            let cost = if step.once { count.min(1) } else { count };
            if best.as_ref().is_none_or(|best| cost < best.3) {
                best = Some((step, source, count, cost));
            }
            if cost <= 1 {
                break;
            }
        }
        // Only a clause that bottom-up evaluation refuses has no goal that can run.
        let Some((step, mut source, count, _)) = best else { return Break(Halt::Spent) };
        let (mut range, mut offset) = (0..count, if step.once || count == 0 { 0 } else { self.offset % count });
        if driven && !step.once {
            (self.width, range, offset) = (Some(count), self.window.start..self.window.end.min(count), 0);
        }
        let (marks, mut next) = ((self.trail.len(), self.premises.len()), None);
        for nth in range.map(|nth| if nth < count - offset { nth + offset } else { nth - (count - offset) }) {
            self.spend()?;
            let fits = self.take(body, step, &mut source, nth);
            let flow = match fits {
                Continue(true) => {
                    let next = *next.get_or_insert_with(|| plan.after(step));
                    if plan.is_long() { deeper(|| self.run(next, visit)) } else { self.run(next, visit) }
                }
                _ => fits.map_continue(drop),
            };
            self.undo(marks.0);
            self.premises.truncate(marks.1);
            flow?;
            if step.once && fits == Continue(true) {
                break;
            }
        }
        Continue(())
    }
}
