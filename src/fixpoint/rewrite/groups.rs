//! Which columns are stored together, as one value.
//!
//! In `v(H, O, C, X) :- a(C, X, D, Y), v(H, O, D, Y)`, the pair `(H, O)` is carried through the recursion. As one value
//! with a dense number, all the pairs of a key are one set, which moves whole. The pairs `(C, X)` and `(D, Y)` that link
//! the keys are then worth grouping too, which makes the rule a composition of two relations of two columns.
//!
//! So a group starts from a recursive rule of that form, where the program keeps the columns together nearly
//! everywhere. It spreads to the columns that other relations pass it through, and all of those share its numbers.

use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule, Variables, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep, ProcedureId, Program};
use crate::store::{Layout, Stored, Tuples, WIDEST};
use crate::term::function::{Expression, Function, Order};
use crate::term::{Term, deeper};
use smallvec::SmallVec;
use std::sync::Arc;

/// The share of its uses in which two columns of a relation must go on together, to start a group and to join one.
const STARTS: f64 = 0.7;
const JOINS: f64 = 0.5;

type Columns = SmallVec<[usize; WIDEST]>;

/// A head or a call, which may be negated.
type Use<'r> = (ProcedureId, &'r [Term]);

fn uses<'r>(rule: &'r Rule<'_>) -> Vec<Use<'r>> {
    let negated = rule.body.conditions.iter().flat_map(|condition| match &condition.kind {
        ConditionKind::Not(inner) => &inner.calls[..],
        _ => &[],
    });
    let calls = rule.body.calls.iter().chain(negated).map(|call| (call.procedure, &call.arguments[..]));
    [(rule.procedure, &rule.parameters[..])].into_iter().chain(calls).collect()
}

/// Notes the columns of calls whose values go into arithmetic or an ordering, at any depth of a body.
fn note_computed(body: &Conjunction, computed: &mut [Vec<usize>]) {
    let is_arithmetic = |expression: &Expression| {
        matches!(expression, Expression::Apply(Function::Word(..) | Function::Arithmetic(_), _))
    };
    let computes = |condition: &&Condition| match &condition.kind {
        ConditionKind::Compute(Computation::Compare(how, ..)) => !matches!(how.order(), Order::Equal | Order::Unequal),
        ConditionKind::Compute(Computation::Is(_, expression)) => is_arithmetic(expression),
        _ => false,
    };
    let read: Variables =
        body.conditions.iter().filter(computes).flat_map(|condition| condition.needs.clone()).collect();
    for call in &body.calls {
        let is_read =
            |&column: &usize| matches!(&call.arguments[column], Term::Variable(variable) if read.contains(variable));
        computed[call.procedure].extend((0..call.arguments.len()).filter(is_read));
    }
    body.conditions.iter().flat_map(Condition::within).for_each(|inner| deeper(|| note_computed(inner, computed)));
}

struct Grouping<'r> {
    program: &'r Program,
    rules: Vec<Vec<Use<'r>>>,
    /// By procedure, the rules that use it and its positions among their uses.
    users: Vec<Vec<(usize, usize)>>,
    /// By procedure, the columns whose values a rule orders or computes with. In a group they could not be searched.
    computed: Vec<Vec<usize>>,
    groups: Vec<Vec<(Arc<Tuples>, Columns)>>,
}

impl Grouping<'_> {
    /// Of the uses of a procedure that pass on the value in one of two columns, the share that pass on both together.
    /// A use that ignores the other column counts for little, since it only has to take the group apart.
    fn cohesion(&self, procedure: ProcedureId, [a, b]: [usize; 2]) -> f64 {
        let (mut together, mut all) = (0.0, 0.0);
        for &(rule, at) in &self.users[procedure] {
            let own = self.rules[rule][at].1;
            let others = || self.rules[rule].iter().enumerate().filter(|other| other.0 != at).map(|(_, other)| other.1);
            let has = |arguments: &[Term], column: usize| !own[column].is_ground() && arguments.contains(&own[column]);
            let is_together = others().any(|other| has(other, a) && has(other, b));
            let passed = [a, b].into_iter().filter(|&column| others().any(|other| has(other, column))).count();
            (together, all) = (together + f64::from(is_together), all + [0.0, 0.25, 1.0][passed]);
        }
        together / f64::max(all, 0.25)
    }

    fn is_free(&self, id: ProcedureId, columns: &[usize]) -> bool {
        let procedure = &self.program.procedures[id];
        let is_taken = self.groups[id].iter().any(|group| group.1.iter().any(|column| columns.contains(column)));
        procedure.keep == Keep::All
            && procedure.subsumptions.is_empty()
            && !is_taken
            && !columns.iter().any(|column| self.computed[id].contains(column))
    }

    fn is_cohesive(&self, procedure: ProcedureId, columns: &[usize], least: f64) -> bool {
        (0..columns.len()).all(|b| (0..b).all(|a| self.cohesion(procedure, [columns[a], columns[b]]) >= least))
    }

    /// Groups some columns, and all that their values pass through together.
    fn start(&mut self, procedure: ProcedureId, columns: Columns) {
        if !(2..=WIDEST).contains(&columns.len()) || !self.is_free(procedure, &columns) {
            return;
        }
        let (tuples, mut waiting) = (Arc::new(Tuples::default()), vec![(procedure, columns.clone())]);
        self.groups[procedure].push((tuples.clone(), columns));
        while let Some((procedure, columns)) = waiting.pop() {
            for &(rule, at) in &self.users[procedure] {
                let terms = columns.iter().map(|&column| &self.rules[rule][at].1[column]);
                for &(other, arguments) in &self.rules[rule] {
                    let position =
                        |term: &Term| arguments.iter().position(|argument| argument == term && !term.is_ground());
                    let Some(found) = terms.clone().map(position).collect::<Option<Columns>>() else { continue };
                    let is_distinct = (0..found.len()).all(|at| !found[..at].contains(&found[at]));
                    if is_distinct && self.is_free(other, &found) && self.is_cohesive(other, &found, JOINS) {
                        self.groups[other].push((tuples.clone(), found.clone()));
                        waiting.push((other, found));
                    }
                }
            }
        }
    }

    /// Groups those of the `carried` columns that keep together.
    fn start_among(&mut self, procedure: ProcedureId, mut carried: Vec<usize>) {
        carried.retain(|&column| self.is_free(procedure, &[column]));
        while !carried.is_empty() {
            let mut group = Columns::new();
            carried.retain(|&column| {
                let fits = group.len() < WIDEST
                    && group.iter().all(|&other| self.cohesion(procedure, [other, column]) >= STARTS);
                group.extend(fits.then_some(column));
                !fits
            });
            self.start(procedure, group);
        }
    }
}

/// For each call of a rule's own procedure: the columns that it carries to the head, and the others if one more call
/// links their values there to those in the head.
fn recursions(rule: &Rule<'_>) -> Vec<(Vec<usize>, Option<Columns>)> {
    let (head, calls) = (&rule.parameters, &rule.body.calls);
    let recursion = |at: usize| {
        let (own, others) =
            (&calls[at].arguments, calls.iter().enumerate().filter(move |other| other.0 != at).map(|it| it.1));
        let is_carried = |&column: &usize| {
            matches!(head[column], Term::Variable(_))
                && head[column] == own[column]
                && !others.clone().any(|other| other.arguments.contains(&head[column]))
        };
        let (carried, keys): (Vec<usize>, Vec<usize>) = (0..head.len()).partition(is_carried);
        let tested = variables_of(carried.iter().map(|&column| &head[column]));
        let moves_whole = rule.body.conditions.iter().all(|condition| condition.needs.is_disjoint(&tested));
        let has_ends =
            |arguments: &[Term]| keys.iter().all(|&at| arguments.contains(&head[at]) && arguments.contains(&own[at]));
        let is_linked =
            keys.iter().all(|&at| head[at] != own[at]) && others.clone().any(|other| has_ends(&other.arguments));
        (moves_whole && !keys.is_empty() && !carried.is_empty()).then(|| (carried, is_linked.then(|| keys.into())))
    };
    (0..calls.len()).filter(|&at| calls[at].procedure == rule.procedure).filter_map(recursion).collect()
}

/// The layout of each procedure that has groups.
pub(super) fn layouts(program: &Program, strata: &[Stratum<'_>]) -> Vec<Option<Arc<Layout>>> {
    let (count, all_rules) = (program.procedures.len(), || strata.iter().flat_map(|stratum| &stratum.rules));
    let mut found: Vec<_> =
        all_rules().flat_map(|rule| recursions(rule).into_iter().map(|it| (rule.procedure, it))).collect();
    let (rules, mut computed): (Vec<Vec<Use<'_>>>, _) = (all_rules().map(uses).collect(), vec![Vec::new(); count]);
    all_rules().for_each(|rule| note_computed(&rule.body, &mut computed));
    let mut users = vec![Vec::new(); count];
    for (rule, uses) in rules.iter().enumerate() {
        uses.iter().enumerate().for_each(|(at, used)| users[used.0].push((rule, at)));
    }
    let mut grouping = Grouping { program, rules, users, computed, groups: vec![Vec::new(); count] };
    // A rule that carries few columns tells best which belong together.
    found.sort_by_key(|(_, (carried, _))| carried.len());
    found.iter().for_each(|(procedure, (carried, _))| grouping.start_among(*procedure, carried.clone()));
    found.into_iter().for_each(|(procedure, (_, keys))| grouping.start(procedure, keys.unwrap_or_default()));

    let layout = |(procedure, groups): (&crate::program::Procedure, Vec<(Arc<Tuples>, Columns)>)| {
        let stored = |column: usize| match groups.iter().find(|group| group.1.contains(&column)) {
            None => Some(Stored::Plain(column)),
            Some((tuples, columns)) => (columns[0] == column).then(|| Stored::Group(tuples.clone(), columns.clone())),
        };
        (!groups.is_empty()).then(|| {
            crate::control::probe::reached("grouped columns");
            Arc::new(Layout { arity: procedure.arity, stored: (0..procedure.arity).filter_map(stored).collect() })
        })
    };
    program.procedures.iter().zip(grouping.groups).map(layout).collect()
}
