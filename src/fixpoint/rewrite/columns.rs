//! Which stored column of each derived relation forms its sets.

use super::Schema;
use crate::program::rules::{ConditionKind, Rule, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep, ProcedureId, Program};
use crate::store::{Relation, Stored};
use crate::term::Term;
use crate::term::function::{Comparison, Order};

/// A rule, with one term for each stored column of its head and its calls.
struct Sketch<'r> {
    rule: &'r Rule<'r>,
    head: Vec<Term>,
    calls: Vec<(ProcedureId, Vec<Term>)>,
}

impl Sketch<'_> {
    /// The term in `column` of the head, if the rule can hand on its values a set at a time: it comes from a call, and
    /// nothing computes with it.
    fn whole(&self, column: usize) -> Option<&Term> {
        let (term, own) = (self.head.get(column)?, variables_of(self.head.get(column)));
        let mut others = self.head.iter().enumerate().filter(|other| other.0 != column);
        let narrows = |kind: &ConditionKind| match kind {
            ConditionKind::Not(inner) => inner.calls.len() == 1 && inner.conditions.is_empty(),
            ConditionKind::Compute(Computation::Compare(comparison, ..)) => {
                *comparison == Comparison::Terms(Order::Unequal)
            }
            _ => false,
        };
        let is_alone = !own.is_empty() && others.all(|(_, other)| variables_of([other]).is_disjoint(&own));
        let is_called = self.calls.iter().any(|call| call.1.contains(term));
        let is_only_tested = self.rule.body.conditions.iter().all(|condition| {
            let is_test = crate::program::rules::output(condition).is_none_or(Term::is_ground);
            condition.needs.is_disjoint(&own)
                || narrows(&condition.kind)
                || (is_test && condition.needs.is_subset(&own))
        });
        (is_alone && is_called && is_only_tested).then_some(term)
    }
}

impl Schema {
    fn sketch<'r>(&self, rule: &'r Rule<'r>) -> Sketch<'r> {
        let calls = rule.body.calls.iter().map(|call| (call.procedure, self.stored(call.procedure, &call.arguments)));
        Sketch { rule, head: self.stored(rule.procedure, &rule.parameters), calls: calls.collect() }
    }

    fn width(&self, program: &Program, procedure: ProcedureId) -> usize {
        self.layouts[procedure].as_ref().map_or(program.procedures[procedure].arity, |layout| layout.stored.len())
    }

    /// How well each column of a stratum's procedures suits being their sets. A column gains where a rule hands
    /// it on whole, above all through a recursion, and loses where a recursion looks rows up by it.
    fn scores(&self, program: &Program, stratum: &Stratum<'_>) -> Vec<Vec<isize>> {
        let mut scores: Vec<Vec<isize>> =
            stratum.procedures.iter().map(|&id| vec![0; self.width(program, id)]).collect();
        for sketch in stratum.rules.iter().map(|rule| self.sketch(rule)) {
            let (procedure, recursive) =
                (sketch.rule.procedure, || sketch.calls.iter().filter(|call| stratum.has(call.0)));
            for (column, score) in scores[stratum.position(procedure).unwrap_or_default()].iter_mut().enumerate() {
                let Some(term) = sketch.whole(column) else { continue };
                let stays = recursive().any(|call| call.0 == procedure && call.1[column] == *term);
                let passes = recursive().any(|call| call.1.contains(term));
                *score += 1
                    + 3 * isize::from(recursive().next().is_some())
                    + 2 * isize::from(passes)
                    + 2 * isize::from(stays);
            }
            for (callee, arguments) in recursive().filter(|_| recursive().count() > 1) {
                for (score, term) in scores[stratum.position(*callee).unwrap_or_default()].iter_mut().zip(arguments) {
                    let is_in = |call: &&(ProcedureId, Vec<Term>)| call.1.contains(term);
                    let (is_joined, by_growing) =
                        (sketch.calls.iter().filter(is_in).count() > 1, recursive().filter(is_in).count() > 1);
                    *score -= if by_growing && arguments.len() > 3 { 12 } else { isize::from(is_joined) };
                }
            }
        }
        scores
    }

    /// The set column of each procedure, going by the rules alone. Of equals it is the one that the fewest calls join
    /// on, and then the last.
    pub(super) fn set_columns(&self, program: &Program, strata: &[Stratum<'_>]) -> Vec<usize> {
        let mut joins: Vec<Vec<usize>> = (0..self.layouts.len()).map(|id| vec![0; self.width(program, id)]).collect();
        for (stratum, rule) in strata.iter().flat_map(|stratum| stratum.rules.iter().map(move |rule| (stratum, rule))) {
            let calls = self.sketch(rule).calls;
            for (callee, arguments) in calls.iter().filter(|call| !stratum.has(call.0)) {
                for (count, term) in joins[*callee].iter_mut().zip(arguments) {
                    *count +=
                        usize::from(term.is_ground() || calls.iter().filter(|call| call.1.contains(term)).count() > 1);
                }
            }
        }
        let mut columns: Vec<usize> = joins.iter().map(|joins| joins.len().saturating_sub(1)).collect();
        for (&id, scores) in
            strata.iter().flat_map(|stratum| stratum.procedures.iter().zip(self.scores(program, stratum)))
        {
            columns[id] = match program.procedures[id].keep {
                Keep::Best { column, .. } => column,
                Keep::Equivalence => 0,
                Keep::Choice(_) => columns[id],
                _ => (0..scores.len()).max_by_key(|&at| (scores[at], std::cmp::Reverse(joins[id][at]))).unwrap_or(0),
            };
        }
        columns
    }

    /// The set columns of a stratum's procedures. A procedure's is changed if its first rows, going by the large
    /// relations that they come from, would make far larger sets in another column that suits the rules nearly as well.
    pub fn columns_for<'r>(
        &self,
        program: &Program,
        stratum: &Stratum<'_>,
        finished: impl Fn(ProcedureId) -> &'r Relation,
    ) -> Vec<usize> {
        const MANY: usize = 20_000;
        let mut columns: Vec<usize> = stratum.procedures.iter().map(|&id| self.columns[id]).collect();
        let copies = |rule: &&Rule<'_>| {
            matches!(&rule.body.calls[..], [only] if !stratum.has(only.procedure) && finished(only.procedure).len() > MANY)
                && program.procedures[rule.procedure].keep == Keep::All
        };
        let mut sources: Vec<Sketch<'_>> = stratum.rules.iter().filter(copies).map(|rule| self.sketch(rule)).collect();
        sources.retain(|sketch| sketch.calls[0].1.len() < 64);
        sources.sort_by_key(|sketch| finished(sketch.calls[0].0).len());
        let scores = if sources.is_empty() { Vec::new() } else { self.scores(program, stratum) };
        for sketch in sources {
            let ((source, arguments), member) =
                (&sketch.calls[0], stratum.position(sketch.rule.procedure).unwrap_or_default());
            let (own, scores) = (columns[member], &scores[member]);
            let size = |column: usize| {
                let at = sketch.whole(column).and_then(|term| arguments.iter().position(|argument| argument == term));
                at.map_or(1.0, |at| finished(*source).alike(((1 << arguments.len()) - 1) ^ (1 << at)))
            };
            let suitable = (0..scores.len())
                .filter(|&column| scores[column] * 3 > scores[own] * 2 && size(column) > 16.0 * size(own));
            columns[member] = suitable.max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(own);
        }
        columns
    }

    /// The columns whose values end up in the sets of a derived relation.
    pub fn leading_columns(&self, strata: &[Stratum<'_>]) -> Vec<(ProcedureId, usize)> {
        let mut rules: Vec<Vec<&Rule<'_>>> = self.layouts.iter().map(|_| Vec::new()).collect();
        strata.iter().flat_map(|stratum| &stratum.rules).for_each(|rule| rules[rule.procedure].push(rule));
        let derived = strata.iter().filter(|stratum| !stratum.rules.is_empty()).flat_map(|stratum| &stratum.procedures);
        let plain = |&id: &ProcedureId| match self.layouts[id].as_ref().map(|layout| &layout.stored[self.columns[id]]) {
            None => Some((id, self.columns[id])),
            Some(Stored::Plain(column)) => Some((id, *column)),
            Some(Stored::Group(..)) => None,
        };
        let (mut pending, mut found): (Vec<_>, _) =
            (derived.filter_map(plain).collect(), std::collections::BTreeSet::new());
        while let Some((procedure, column)) = pending.pop() {
            for rule in rules[procedure].iter().take(if found.insert((procedure, column)) { usize::MAX } else { 0 }) {
                let Some(variable @ Term::Variable(_)) = rule.parameters.get(column) else { continue };
                for call in &rule.body.calls {
                    pending.extend(
                        call.arguments.iter().position(|argument| argument == variable).map(|at| (call.procedure, at)),
                    );
                }
            }
        }
        found.into_iter().collect()
    }
}
