//! Which columns are stored together, as one value.
//!
//! In `v(H, O, C, X) :- a(C, X, D, Y), v(H, O, D, Y)`, the pair `(H, O)` is carried through the recursion. As one value
//! with a dense number, all the pairs of a key are one set, which moves whole. The pairs `(C, X)` and `(D, Y)` that link
//! the keys are then worth grouping too, which makes the rule a composition of two relations of two columns.
//!
//! So a group starts from a recursive rule of that form, where the program keeps the columns together nearly
//! everywhere. It spreads to the columns that other relations pass it through, and all of those share its numbers.

use crate::control::probe::reached;
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, Computation, Keep, ProcedureId, Program};
use crate::store::{Layout, Stored, Tuples, WIDEST};
use crate::term::function::{Expression, Function, Order};
use crate::term::{Term, deeper};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::sync::Arc;

/// The share of its uses in which two columns of a relation must go on together, to start a group and to join one.
const STARTS: f64 = 0.7;
const JOINS: f64 = 0.5;
/// How much a use counts that passes on one of two columns and ignores the other. It only has to take the group apart.
const LONE_USE: f64 = 0.25;

type Columns = SmallVec<[usize; WIDEST]>;

/// A head or a call, which may be negated.
#[derive(Clone, Copy)]
struct Use<'r> {
    procedure: ProcedureId,
    arguments: &'r [Term],
}

impl Use<'_> {
    /// The column that has a term, unless that is a constant.
    fn column_of(&self, term: &Term) -> Option<usize> {
        self.arguments.iter().position(|argument| argument == term).filter(|_| !term.is_ground())
    }

    /// The columns that have the terms which another use has in some of its own, if there is one for each.
    fn columns_like(&self, other: Use<'_>, columns: &[usize]) -> Option<Columns> {
        let found: Columns = columns.iter().map(|&at| self.column_of(&other.arguments[at])).collect::<Option<_>>()?;
        let all_differ = (0..found.len()).all(|at| !found[..at].contains(&found[at]));
        all_differ.then_some(found)
    }
}

fn uses<'r>(rule: &'r Rule<'_>) -> Vec<Use<'r>> {
    let negated = rule.body.conditions.iter().flat_map(|condition| match &condition.kind {
        ConditionKind::Not(inner) => &inner.calls[..],
        _ => &[],
    });
    let calls = rule.body.calls.iter().chain(negated);
    let head = Use { procedure: rule.procedure, arguments: &rule.parameters };
    [head].into_iter().chain(calls.map(|call| Use { procedure: call.procedure, arguments: &call.arguments })).collect()
}

/// Where a use is: in which rule, and where among the uses of that.
#[derive(Clone, Copy)]
struct Site {
    rule: usize,
    at: usize,
}

/// Some columns of one procedure that are stored as one value.
#[derive(Clone)]
struct Group {
    tuples: Arc<Tuples>,
    columns: Columns,
}

/// A rule's call of its own procedure that hands some columns to the head unchanged.
struct Recursion {
    procedure: ProcedureId,
    carried: Vec<usize>,
    /// The other columns, if one more call links their values there to those in the head.
    linked: Option<Columns>,
}

impl Recursion {
    /// The recursion through a rule's call at `at`, if it has that form.
    fn through(rule: &Rule<'_>, at: usize) -> Option<Recursion> {
        let head = &rule.parameters;
        let Call { procedure, arguments } = &rule.body.calls[at];
        if *procedure != rule.procedure {
            return None;
        }
        let other_calls = || rule.body.calls[..at].iter().chain(&rule.body.calls[at + 1..]);
        let is_carried = |&column: &usize| {
            matches!(head[column], Term::Variable(_))
                && head[column] == arguments[column]
                && !other_calls().any(|other| other.arguments.contains(&head[column]))
        };
        let (carried, keys): (Vec<usize>, Vec<usize>) = (0..head.len()).partition(is_carried);
        let in_carried = variables_of(carried.iter().map(|&column| &head[column]));
        let is_tested = rule.body.conditions.iter().any(|condition| !condition.needs.is_disjoint(&in_carried));
        if is_tested || keys.is_empty() || carried.is_empty() {
            return None;
        }
        let has_both_ends = |call: &Call| {
            keys.iter().all(|&key| call.arguments.contains(&head[key]) && call.arguments.contains(&arguments[key]))
        };
        let is_linked = keys.iter().all(|&key| head[key] != arguments[key]) && other_calls().any(has_both_ends);
        Some(Recursion { procedure: *procedure, carried, linked: is_linked.then(|| keys.into()) })
    }
}

/// Whether a condition does arithmetic on its variables, or orders them.
fn computes(condition: &Condition) -> bool {
    match &condition.kind {
        ConditionKind::Compute(Computation::Compare(how, ..)) => !matches!(how.order(), Order::Equal | Order::Unequal),
        ConditionKind::Compute(Computation::Is(_, Expression::Apply(function, _))) => {
            matches!(function, Function::Word(..) | Function::Arithmetic(_))
        }
        _ => false,
    }
}

struct Grouping<'r> {
    /// By rule, its uses.
    uses: Vec<Vec<Use<'r>>>,
    /// By procedure, where it is used.
    sites: Vec<Vec<Site>>,
    /// By procedure and column, whether it may still go into a group.
    is_free: Vec<Vec<bool>>,
    groups: Vec<Vec<Group>>,
    /// The cohesions that have been worked out. Each takes a pass over all the uses of its procedure.
    cohesions: RefCell<HashMap<(ProcedureId, [usize; 2]), f64>>,
}

impl<'r> Grouping<'r> {
    fn new(program: &Program, rules: &[&'r Rule<'_>]) -> Grouping<'r> {
        let count = program.procedures.len();
        let is_free =
            program.procedures.iter().map(|it| vec![it.keep == Keep::All && it.subsumptions.is_empty(); it.arity]);
        let mut grouping = Grouping {
            uses: rules.iter().map(|rule| uses(rule)).collect(),
            sites: vec![Vec::new(); count],
            is_free: is_free.collect(),
            groups: vec![Vec::new(); count],
            cohesions: RefCell::default(),
        };
        for (rule, uses) in grouping.uses.iter().enumerate() {
            for (at, used) in uses.iter().enumerate() {
                grouping.sites[used.procedure].push(Site { rule, at });
            }
        }
        for rule in rules {
            grouping.rule_out_computed(&rule.body);
        }
        grouping
    }

    /// Keeps out of groups the columns whose values a body orders or computes with. In a group they could not be searched.
    fn rule_out_computed(&mut self, body: &Conjunction) {
        let computing = Vec::from_iter(body.conditions.iter().filter(|condition| computes(condition)));
        let is_computed = |term: &Term| match term {
            Term::Variable(variable) => computing.iter().any(|condition| condition.needs.contains(variable)),
            _ => false,
        };
        for call in &body.calls {
            for (is_free, argument) in self.is_free[call.procedure].iter_mut().zip(&call.arguments) {
                *is_free &= !is_computed(argument);
            }
        }
        for inner in body.conditions.iter().flat_map(Condition::within) {
            deeper(|| self.rule_out_computed(inner));
        }
    }

    /// Of the uses of a procedure that pass on the value in one of two columns, the share that pass on both together.
    fn cohesion(&self, procedure: ProcedureId, columns: [usize; 2]) -> f64 {
        let mut known = self.cohesions.borrow_mut();
        *known.entry((procedure, columns)).or_insert_with(|| self.measure_cohesion(procedure, columns))
    }

    fn measure_cohesion(&self, procedure: ProcedureId, columns: [usize; 2]) -> f64 {
        let mut together = 0.0;
        let mut passing = 0.0;
        for &Site { rule, at } in &self.sites[procedure] {
            let uses = &self.uses[rule];
            let others = || uses[..at].iter().chain(&uses[at + 1..]);
            let terms = columns.map(|column| &uses[at].arguments[column]);
            if others().any(|other| terms.iter().all(|term| other.column_of(term).is_some())) {
                together += 1.0;
            }
            passing += match terms.map(|term| others().any(|other| other.column_of(term).is_some())) {
                [true, true] => 1.0,
                [false, false] => 0.0,
                _ => LONE_USE,
            };
        }
        together / f64::max(passing, LONE_USE)
    }

    fn are_free(&self, procedure: ProcedureId, columns: &[usize]) -> bool {
        columns.iter().all(|&column| self.is_free[procedure][column])
    }

    /// Whether one more column keeps together with each of some others, in at least this share of the uses.
    fn fits(&self, procedure: ProcedureId, column: usize, others: &[usize], least: f64) -> bool {
        others.iter().all(|&other| self.cohesion(procedure, [other, column]) >= least)
    }

    /// Whether some columns may join a group that another procedure has.
    fn may_join(&self, procedure: ProcedureId, columns: &[usize]) -> bool {
        self.are_free(procedure, columns)
            && (0..columns.len()).all(|at| self.fits(procedure, columns[at], &columns[..at], JOINS))
    }

    fn add(&mut self, procedure: ProcedureId, tuples: &Arc<Tuples>, columns: &Columns) {
        for &column in columns {
            self.is_free[procedure][column] = false;
        }
        self.groups[procedure].push(Group { tuples: tuples.clone(), columns: columns.clone() });
    }

    /// Groups some columns, and all that their values pass through together.
    fn start(&mut self, procedure: ProcedureId, columns: Columns) {
        if !(2..=WIDEST).contains(&columns.len()) || !self.are_free(procedure, &columns) {
            return;
        }
        let tuples = Arc::new(Tuples::default());
        self.add(procedure, &tuples, &columns);
        let mut waiting = vec![(procedure, columns)];
        while let Some((procedure, columns)) = waiting.pop() {
            for (other, found) in self.neighbours(procedure, &columns) {
                if self.may_join(other, &found) {
                    self.add(other, &tuples, &found);
                    waiting.push((other, found));
                }
            }
        }
    }

    /// The columns of other uses that have, in some rule, the values of these columns of a procedure.
    fn neighbours(&self, procedure: ProcedureId, columns: &[usize]) -> Vec<(ProcedureId, Columns)> {
        let mut neighbours = Vec::new();
        for &Site { rule, at } in &self.sites[procedure] {
            for other in &self.uses[rule] {
                if let Some(found) = other.columns_like(self.uses[rule][at], columns) {
                    neighbours.push((other.procedure, found));
                }
            }
        }
        neighbours
    }

    /// Groups those of the `carried` columns that keep together.
    fn start_among(&mut self, procedure: ProcedureId, carried: &[usize]) {
        let mut waiting = Vec::from_iter(carried.iter().copied().filter(|&column| self.is_free[procedure][column]));
        while !waiting.is_empty() {
            let mut group = Columns::new();
            for column in std::mem::take(&mut waiting) {
                if group.len() < WIDEST && self.fits(procedure, column, &group, STARTS) {
                    group.push(column);
                } else {
                    waiting.push(column);
                }
            }
            self.start(procedure, group);
        }
    }
}

/// The layout of a procedure with these groups, if it has any. A group stands where its first column did.
fn layout(arity: usize, groups: &[Group]) -> Option<Arc<Layout>> {
    if groups.is_empty() {
        return None;
    }
    reached("grouped columns");
    let stored = |column: usize| match groups.iter().find(|group| group.columns.contains(&column)) {
        None => Some(Stored::Plain(column)),
        Some(Group { tuples, columns }) => {
            (columns[0] == column).then(|| Stored::Group(tuples.clone(), columns.clone()))
        }
    };
    Some(Arc::new(Layout { arity, stored: (0..arity).filter_map(stored).collect() }))
}

/// The layout of each procedure that has groups.
pub(super) fn layouts(program: &Program, strata: &[Stratum<'_>]) -> Vec<Option<Arc<Layout>>> {
    let rules = Vec::from_iter(strata.iter().flat_map(|stratum| &stratum.rules));
    let mut recursions = Vec::new();
    for rule in &rules {
        recursions.extend((0..rule.body.calls.len()).filter_map(|at| Recursion::through(rule, at)));
    }
    // A rule that carries few columns tells best which belong together.
    recursions.sort_by_key(|recursion| recursion.carried.len());
    let mut grouping = Grouping::new(program, &rules);
    for recursion in &recursions {
        grouping.start_among(recursion.procedure, &recursion.carried);
    }
    for recursion in recursions {
        if let Some(keys) = recursion.linked {
            grouping.start(recursion.procedure, keys);
        }
    }
    program.procedures.iter().zip(&grouping.groups).map(|(procedure, groups)| layout(procedure.arity, groups)).collect()
}
