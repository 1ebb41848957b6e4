//! The search for a body's solutions among the stored rows.
//!
//! It is depth-first. In each state it counts the rows that each move would run through with the values at hand, and
//! takes the move that has the fewest. So it needs no statistics, and has no join order that could be wrong.

use super::bindings::{Bindings, Value};
use super::index::Key;
use super::plan::{Action, Bound, How, Lookup, Move, Plan, StateId, Undo};
use super::rule::{Aggregate, BodyId, Call, Numbers, Pattern, Test};
use super::table::Table;
use crate::program::ProcedureId;
use crate::term::dictionary::Code;
use crate::term::fold::Accumulator;
use crate::term::{Term, deeper};
use hashbrown::{HashMap, HashSet};
use std::cmp::Ordering;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;

/// How many results of aggregates a search remembers, which takes some tens of megabytes. It then starts afresh.
const REMEMBERED_TOTALS: usize = 1 << 18;

/// What `autoinc` is taken to give an instance that the run did not count. It never gives this itself.
const UNCOUNTED: i64 = -1;

/// Why a search ended before its last solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// The visitor has what it was looking for.
    Found,
    /// Its steps ran out, or the alarm was raised.
    Spent,
}

type Flow<T = ()> = ControlFlow<Halt, T>;
/// It is shown each head, with the rest of the search, or else each solution.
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

/// A part of a rule's instances: those that come from some of the rows that one call runs through.
pub(crate) struct Window {
    /// That call, which runs first. It is one of [`Plan::drivers`].
    pub driver: usize,
    pub rows: Range<usize>,
}

/// A row, by its position in its procedure's table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RowId {
    pub procedure: ProcedureId,
    pub position: usize,
}

/// What a recursive call has matched.
struct Premise<'r> {
    procedure: ProcedureId,
    table: &'r Table,
    /// For an equivalence, this is the link that first put the `pair` in one class.
    position: usize,
    pair: Option<[Code; 2]>,
}

/// The rows of a table that one call sees.
#[derive(Clone, Copy)]
struct Seen {
    end: usize,
    with_dropped: bool,
}

impl Seen {
    #[inline]
    fn has(self, table: &Table, position: usize) -> bool {
        position < self.end && (self.with_dropped || !table.is_dropped(position))
    }
}

/// What a move would run through.
enum Source<'r> {
    /// Nothing: the goal holds or fails.
    Test,
    /// The positions of some rows.
    Rows(&'r [u32]),
    /// So many of the first rows.
    Scan(usize),
    /// Some members of an equivalence.
    Members(&'r [Code]),
    Numbers(crate::term::range::Range),
    /// The operand that an inversion has found.
    Operand(i64),
}

impl Source<'_> {
    const EMPTY: Source<'static> = Source::Scan(0);

    #[inline]
    fn len(&self) -> usize {
        match self {
            Source::Test | Source::Operand(_) => 1,
            Source::Rows(rows) => rows.len(),
            Source::Scan(count) => *count,
            Source::Members(members) => members.len(),
            Source::Numbers(range) => range.size(),
        }
    }
}

/// A goal of a rule.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct GoalId {
    body: BodyId,
    position: usize,
}

pub(crate) struct Search<'r> {
    plan: &'r Plan<'r>,
    bindings: Bindings<'r>,
    premises: Vec<Premise<'r>>,
    pub view: View,
    /// How many more steps it may take. A step is to weigh one move, or to try one row.
    pub steps: u64,
    /// The steps for its aggregates. One is all or nothing, so it could not be sampled with a few.
    pub reserve: u64,
    is_in_aggregate: bool,
    /// Where in its rows each call starts, so that a search that is cut short is not always of the first ones.
    pub offset: usize,
    /// The rows of the driver that are searched.
    window: Range<usize>,
    /// How many rows the driver had in the last search. It has none if the window played no part.
    pub driver_rows: Option<usize>,
    /// By an aggregate and the values that it needs, its result.
    totals: HashMap<(GoalId, Key), Option<Term>>,
}

/// What callers ask of a search.
impl<'r> Search<'r> {
    pub fn new(plan: &'r Plan<'r>, reserve: u64) -> Search<'r> {
        Search {
            plan,
            bindings: Bindings::new(plan.claim, plan.rule.variables),
            premises: Vec::new(),
            view: View::FINAL,
            steps: u64::MAX,
            reserve,
            is_in_aggregate: false,
            offset: 0,
            window: 0..0,
            driver_rows: None,
            totals: HashMap::new(),
        }
    }

    /// Visits the values that the body may give the head: all of them, or those of a window.
    pub fn heads(&mut self, window: Option<Window>, visit: &mut Visit<'_, 'r>) -> Flow {
        let driver = window.as_ref().map(|window| window.driver);
        self.window = window.map_or(0..0, |window| window.rows);
        self.driver_rows = None;
        self.run(self.plan.start(driver), visit)
    }

    /// Visits the ways to complete the body.
    pub fn complete(&mut self, rest: Rest, visit: &mut dyn FnMut(&Self) -> Flow) -> Flow {
        self.run(rest.0, &mut |search, _| visit(search))
    }

    /// Visits the solutions in which the head's first columns have these values.
    pub fn solve(&mut self, row: &[Code], visit: &mut dyn FnMut(&Self) -> Flow) -> Flow {
        let plan = self.plan;
        let bound = self.bindings.len();
        let mut flow = Continue(());
        if self.bindings.unify_row(&plan.rule.head, row) {
            flow = self.complete(Rest(plan.entry(plan.rule.own_body())), visit);
        }
        self.bindings.truncate(bound);
        flow
    }

    /// The head's row, unless it has a compound term that no row has.
    pub fn head(&self) -> Option<Key> {
        self.bindings.known_codes(&self.plan.rule.head)
    }

    /// The head's row, with a new code for what has none.
    pub fn new_head(&self) -> Key {
        self.bindings.codes(&self.plan.rule.head)
    }

    /// By variable, its value if it has one.
    pub fn instance(&self) -> Vec<Option<Term>> {
        self.bindings.instance()
    }

    /// The greatest rank of a recursive call's row so far.
    pub fn rank(&self) -> usize {
        self.premises.iter().map(|premise| premise.table.rows.round(premise.position)).max().unwrap_or(0)
    }

    /// The rows of the recursive calls. A pair of an equivalence stands for the links that lead from one value to the other.
    pub fn premises(&self) -> Vec<RowId> {
        let mut rows = Vec::new();
        for &Premise { procedure, table, position, pair } in &self.premises {
            let positions = match (&table.classes, pair) {
                (Some(classes), Some([from, to])) => classes.path(from, to, &table.rows),
                _ => vec![position],
            };
            rows.extend(positions.into_iter().map(|position| RowId { procedure, position }));
        }
        rows
    }
}

/// The search itself.
impl<'r> Search<'r> {
    #[inline]
    fn spend_step(&mut self) -> Flow {
        if self.steps == 0 || self.plan.claim.alarm.is_raised() {
            return Break(Halt::Spent);
        }
        self.steps -= 1;
        Continue(())
    }

    fn run(&mut self, state: StateId, visit: &mut Visit<'_, 'r>) -> Flow {
        let plan = self.plan;
        let body = plan.state(state).body;
        match &plan.state(state).action {
            Action::Done => visit(self, Rest(state)),
            Action::Head(transition) => visit(self, Rest(plan.after(transition))),
            Action::Choose { moves, is_driven } => {
                let (step, source) = self.cheapest(body, moves)?;
                self.run_through(body, step, source, *is_driven, visit)
            }
        }
    }

    /// The move with the fewest rows, and those rows.
    #[inline]
    fn cheapest(&mut self, body: BodyId, moves: &'r [Move]) -> Flow<(&'r Move, Source<'r>)> {
        let goals = &self.plan.rule.bodies[body].goals;
        let mut best = None;
        let mut least_cost = 0;
        for step in moves {
            self.spend_step()?;
            let Some(source) = self.source(&goals[step.goal].test, &step.how)? else { continue };
            let cost = if step.needs_one_row { source.len().min(1) } else { source.len() };
            if best.is_none() || cost < least_cost {
                best = Some((step, source));
                least_cost = cost;
            }
            if cost <= 1 {
                break;
            }
        }
        // Only a clause that bottom-up evaluation refuses has no goal that can run.
        best.map_or(Break(Halt::Spent), Continue)
    }

    /// Takes each of a move's rows in turn, and searches on from each that fits.
    #[inline]
    fn run_through(
        &mut self,
        body: BodyId,
        step: &'r Move,
        mut source: Source<'r>,
        is_driven: bool,
        visit: &mut Visit<'_, 'r>,
    ) -> Flow {
        let plan = self.plan;
        let count = source.len();
        let turns = if step.needs_one_row {
            (0..count).chain(0..0)
        } else if is_driven {
            self.driver_rows = Some(count);
            (self.window.start..self.window.end.min(count)).chain(0..0)
        } else {
            let first = self.offset.checked_rem(count).unwrap_or(0);
            (first..count).chain(0..first)
        };
        let (bound, premises) = (self.bindings.len(), self.premises.len());
        for nth in turns {
            self.spend_step()?;
            let fits = self.take(GoalId { body, position: step.goal }, &step.how, &mut source, nth);
            let flow = match fits {
                Continue(true) if plan.is_long => deeper(|| self.run(plan.after(&step.then), visit)),
                Continue(true) => self.run(plan.after(&step.then), visit),
                Continue(false) => Continue(()),
                Break(halt) => Break(halt),
            };
            self.bindings.truncate(bound);
            self.premises.truncate(premises);
            flow?;
            if step.needs_one_row && fits == Continue(true) {
                break;
            }
        }
        Continue(())
    }

    /// A call of an earlier stratum sees its finished relation.
    #[inline]
    fn seen_by(&self, call: &Call<'_>) -> Seen {
        if call.is_recursive {
            Seen { end: call.table.rows.start_of(self.view.below), with_dropped: self.view.with_dropped }
        } else {
            Seen { end: call.table.rows.len(), with_dropped: false }
        }
    }

    /// What a move would run through. There is nothing for an inversion of what is no integer.
    #[inline]
    fn source(&self, test: &'r Test<'r>, how: &'r How) -> Flow<Option<Source<'r>>> {
        Continue(Some(match (test, how) {
            (Test::Call(call), How::Lookup(lookup)) => self.look_up(call, lookup)?,
            (Test::Call(call), &How::Class { known, .. }) => Source::Members(self.members(call, known)),
            (Test::Is(result, _), How::Invert(_, undos)) => {
                return Continue(self.inverse(result, undos).map(Source::Operand));
            }
            (Test::Range { kind, bounds, member }, _) if !self.bindings.is_known(member) => {
                self.bindings.range(*kind, bounds).map_or(Source::EMPTY, Source::Numbers)
            }
            _ => Source::Test,
        }))
    }

    #[inline]
    fn look_up(&self, call: &'r Call<'r>, lookup: &'r Lookup) -> Flow<Source<'r>> {
        let (table, claim) = (call.table, self.plan.claim);
        let end = self.seen_by(call).end;
        if lookup.key.is_empty() && lookup.bounds.is_empty() {
            return Continue(Source::Scan(end));
        }
        let Some(key) = self.bindings.known_codes(&lookup.key) else { return Continue(Source::EMPTY) };
        let Ok(index) = table.index(&lookup.index, &lookup.shape, claim.dictionary, claim.alarm) else {
            return Break(Halt::Spent);
        };
        let mut rows = index.find(&key, self.interval(&lookup.bounds), &table.rows, claim.dictionary);
        // Rows that are not sorted by a value are in the order of their ranks, so the unseen ones are at the end.
        if end < table.rows.len() && lookup.bounds.is_empty() {
            rows = &rows[..rows.partition_point(|&position| (position as usize) < end)];
        }
        Continue(Source::Rows(rows))
    }

    /// The integers that pass those of some bounds that are integers.
    fn interval(&self, bounds: &[Bound]) -> Range<i128> {
        let mut interval = i128::MIN..i128::MAX;
        for Bound { order, other } in bounds {
            let Some(other) = self.bindings.quick(other).map(i128::from) else { continue };
            let accepts_equal = order.accepts(Ordering::Equal);
            if !order.accepts(Ordering::Less) {
                interval.start = interval.start.max(if accepts_equal { other } else { other + 1 });
            }
            if !order.accepts(Ordering::Greater) {
                interval.end = interval.end.min(if accepts_equal { other + 1 } else { other });
            }
        }
        interval
    }

    /// The class of an equivalence's `known` argument, or else the members of all its classes.
    fn members(&self, call: &'r Call<'r>, known: Option<usize>) -> &'r [Code] {
        let Some(classes) = &call.table.classes else { return &[] };
        let links = self.seen_by(call).end;
        let Some(known) = known else { return classes.members(links) };
        self.bindings.known_code(&call.arguments[known]).map_or(&[], |member| classes.class(member, links))
    }

    /// The operand that some operations make this result of.
    fn inverse(&self, result: &Pattern, undos: &[Undo]) -> Option<i64> {
        let mut value = self.bindings.integer(self.bindings.value(result))?;
        for undo in undos {
            let other = undo.other.as_ref().map_or(Some(0), |other| self.bindings.quick(other))?;
            let (first, second) = if undo.takes_other_first { (other, value) } else { (value, other) };
            value = undo.inverse.on_integers(first, second)?;
        }
        Some(value)
    }

    /// Takes the `nth` of a source's rows or values, and tells whether it fits.
    #[inline]
    fn take(&mut self, goal: GoalId, how: &How, source: &mut Source<'r>, nth: usize) -> Flow<bool> {
        let test = &self.plan.rule.bodies[goal.body].goals[goal.position].test;
        Continue(match (source, how, test) {
            (Source::Rows(rows), _, Test::Call(call)) => self.take_row(call, rows[nth] as usize),
            (Source::Scan(_), _, Test::Call(call)) => self.take_row(call, nth),
            (Source::Members(members), &How::Class { known, free }, Test::Call(call)) => {
                let fits = self.bindings.unify(&call.arguments[free], Value::Code(members[nth]));
                // Once it has both values, the call is a test, which also notes its premise.
                fits && (known.is_none() || self.has_row(call))
            }
            (Source::Numbers(range), _, Test::Range { member, .. }) => {
                range.next().is_some_and(|number| self.bindings.unify_with_term(member, &number))
            }
            (&mut Source::Operand(value), &How::Invert(variable, _), _) => {
                self.bindings.unify_variable(variable, Value::Integer(value))
            }
            _ => self.holds(goal)?,
        })
    }

    #[inline]
    fn take_row(&mut self, call: &'r Call<'r>, position: usize) -> bool {
        let fits = self.seen_by(call).has(call.table, position)
            && self.bindings.unify_row(&call.arguments, call.table.rows.row(position));
        if fits {
            self.note_premise(call, position, None);
        }
        fits
    }

    #[inline]
    fn note_premise(&mut self, call: &'r Call<'r>, position: usize, pair: Option<[Code; 2]>) {
        if call.is_recursive {
            self.premises.push(Premise { procedure: call.procedure, table: call.table, position, pair });
        }
    }
}

/// The goals that have one solution or none.
impl<'r> Search<'r> {
    fn holds(&mut self, goal: GoalId) -> Flow<bool> {
        let bindings = &mut self.bindings;
        Continue(match &self.plan.rule.bodies[goal.body].goals[goal.position].test {
            Test::Call(call) => self.has_row(call),
            Test::Equal(a, b) => bindings.equate(a, b),
            Test::Differ(a, b) => !bindings.are_same(bindings.value(a), bindings.value(b)),
            Test::Is(result, formula) => bindings.assign(result, formula),
            Test::Compare(how, left, right) => bindings.compare(*how, left, right),
            Test::Range { kind, bounds, member } => bindings
                .range(*kind, bounds)
                .is_some_and(|range| range.contains(&bindings.term(bindings.value(member)))),
            Test::Not(branches) => !self.has_solution(branches)?,
            Test::Aggregate(aggregate) => {
                let total = self.remembered_total(goal, aggregate)?;
                total.is_some_and(|total| self.bindings.unify_with_term(&aggregate.result, &total))
            }
            Test::Count(variable, given) => {
                let number = given.iter().find_map(|numbers| self.number_in(numbers)).unwrap_or(UNCOUNTED);
                self.bindings.unify_variable(*variable, Value::Integer(number))
            }
            Test::Round(variable) => {
                let round = Value::Integer(self.rank() as i64);
                self.bindings.unify_variable(*variable, round)
            }
        })
    }

    /// Whether a call whose arguments all have values holds.
    fn has_row(&mut self, call: &'r Call<'r>) -> bool {
        let Some(row) = self.bindings.known_codes(&call.arguments) else { return false };
        let (position, pair) = match &call.table.classes {
            Some(classes) => (classes.link(row[0], row[1]), Some([row[0], row[1]])),
            None => (call.table.position(&row), None),
        };
        let Some(position) = position.filter(|&it| self.seen_by(call).has(call.table, it)) else { return false };
        self.note_premise(call, position, pair);
        true
    }

    fn has_solution(&mut self, branches: &[BodyId]) -> Flow<bool> {
        for &branch in branches {
            match self.run(self.plan.entry(branch), &mut |_, _| Break(Halt::Found)) {
                Break(Halt::Found) => return Continue(true),
                flow => flow?,
            }
        }
        Continue(false)
    }

    /// The number that the run's `autoinc` gave this instance.
    fn number_in(&self, numbers: &Numbers<'_>) -> Option<i64> {
        let values: Key = numbers.variables.iter().map(|&it| self.bindings.code_of(it)).collect::<Option<_>>()?;
        numbers.by_values.get(&values[..]).copied()
    }

    fn remembered_total(&mut self, goal: GoalId, aggregate: &Aggregate) -> Flow<Option<Term>> {
        let needs = &self.plan.rule.bodies[goal.body].goals[goal.position].needs;
        let key = (goal, needs.iter().filter_map(|&variable| self.bindings.code_of(variable)).collect());
        if let Some(known) = self.totals.get(&key) {
            return Continue(known.clone());
        }
        let total = if self.is_in_aggregate { self.total(aggregate) } else { self.total_from_reserve(aggregate) }?;
        if self.totals.len() > REMEMBERED_TOTALS {
            self.totals.clear();
        }
        self.totals.insert(key, total.clone());
        Continue(total)
    }

    fn total_from_reserve(&mut self, aggregate: &Aggregate) -> Flow<Option<Term>> {
        let own_steps = std::mem::replace(&mut self.steps, self.reserve);
        self.is_in_aggregate = true;
        let total = self.total(aggregate);
        self.is_in_aggregate = false;
        self.reserve = std::mem::replace(&mut self.steps, own_steps);
        total
    }

    /// The fold of an aggregate's distinct solutions. It has none after a fault, or as the least of nothing.
    fn total(&mut self, aggregate: &Aggregate) -> Flow<Option<Term>> {
        let plan = self.plan;
        let mut total = Accumulator::new(aggregate.fold);
        let mut has_faulted = false;
        // One branch gives each solution once, but two may give the same.
        let may_repeat = aggregate.branches.len() > 1;
        let mut seen = HashSet::new();
        for &branch in &aggregate.branches {
            self.run(plan.entry(branch), &mut |search, _| {
                let bindings = &search.bindings;
                let solution = plan.rule.bodies[branch].wanted.iter().map(|&it| (it, bindings.code_of(it)));
                if may_repeat && !seen.insert(Vec::from_iter(solution)) {
                    return Continue(());
                }
                has_faulted |= match bindings.evaluate(&aggregate.value) {
                    Some(value) => total.add(value.into_owned()).is_err(),
                    None => true,
                };
                Continue(())
            })?;
        }
        Continue(if has_faulted { None } else { total.finish().ok().flatten() })
    }
}
