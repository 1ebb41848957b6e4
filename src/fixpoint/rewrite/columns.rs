//! Which stored column of each derived relation forms its sets.
//!
//! In `path(X, Z) :- path(X, Y), edge(Y, Z)`, the values of `X` pass from the call to the head untouched. If they are
//! the sets of `path`, each set moves whole. So each column is given points by what the rules do with it, and the one with
//! the most is taken.

use super::Schema;
use crate::program::rules::{Condition, ConditionKind, Rule, Variables, output, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep, ProcedureId, Program};
use crate::store::{Columns, Relation, Stored};
use crate::term::Term;
use crate::term::function::{Comparison, Order};
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// How well a column suits being its relation's sets.
type Score = isize;

/// The points that one rule gives a column.
mod points {
    use super::Score;

    /// The rule hands the column's values to its head a set at a time.
    pub const MOVES_WHOLE: Score = 1;
    /// It does so in a recursion, where most of the work is.
    pub const IN_RECURSION: Score = 3;
    /// The sets come from a relation that is growing, so its delta moves whole.
    pub const FROM_GROWING: Score = 2;
    /// They come from the same column of the same relation, so they need no second arrangement.
    pub const FROM_ITSELF: Score = 2;
    /// A rule with several recursive calls joins on the column, which takes its sets apart.
    pub const JOINED: Score = -1;
    /// It joins two growing relations on the column, and this one is wide. That needs a second arrangement with
    /// nearly a key for each row, which costs more than any one rule gains.
    pub const JOINED_WHILE_WIDE: Score = -12;
}

/// A relation of more stored columns than this is wide.
const NARROW: usize = 3;
/// A relation of more rows than this is large enough for its statistics to overrule the rules.
const LARGE: usize = 20_000;
/// They do so for a column whose sets would be so many times larger.
const FAR_LARGER: f64 = 16.0;

/// Whether a column with this score suits the rules nearly as well as one with the `best`: by more than two thirds.
fn is_nearly_as_good(score: Score, best: Score) -> bool {
    3 * score > 2 * best
}

/// A call, with one term for each stored column.
struct StoredCall {
    procedure: ProcedureId,
    arguments: Vec<Term>,
}

/// A rule, with one term for each stored column of its head and its calls.
struct Sketch<'r> {
    rule: &'r Rule<'r>,
    head: Vec<Term>,
    calls: Vec<StoredCall>,
}

/// Whether a condition can be applied to a whole set of values of these variables, or does not concern them.
/// A negated call or an inequality takes cells out of the set. A test of these variables alone is a mask, the same for every key.
fn leaves_whole(condition: &Condition, variables: &Variables) -> bool {
    let subtracts = match &condition.kind {
        ConditionKind::Not(inner) => inner.calls.len() == 1 && inner.conditions.is_empty(),
        ConditionKind::Compute(Computation::Compare(how, ..)) => *how == Comparison::Terms(Order::Unequal),
        _ => false,
    };
    let masks = output(condition).is_none_or(Term::is_ground) && condition.needs.is_subset(variables);
    subtracts || masks || condition.needs.is_disjoint(variables)
}

/// How many of some calls have a term among their arguments.
fn calls_with<'c>(term: &Term, calls: impl IntoIterator<Item = &'c StoredCall>) -> usize {
    calls.into_iter().filter(|call| call.arguments.contains(term)).count()
}

impl Sketch<'_> {
    /// The term in `column` of the head, if the rule can hand on its values a set at a time: it comes from a call, and
    /// nothing computes with it.
    fn whole(&self, column: usize) -> Option<&Term> {
        let term = self.head.get(column)?;
        let own = variables_of([term]);
        let in_key = variables_of(self.head[..column].iter().chain(&self.head[column + 1..]));
        let moves_whole = !own.is_empty()
            && own.is_disjoint(&in_key)
            && calls_with(term, &self.calls) > 0
            && self.rule.body.conditions.iter().all(|condition| leaves_whole(condition, &own));
        moves_whole.then_some(term)
    }

    /// The points that a column of the head gains. The calls into the rule's own stratum are `recursive`.
    fn gain(&self, column: usize, recursive: &[&StoredCall]) -> Score {
        let Some(term) = self.whole(column) else { return 0 };
        let mut gain = points::MOVES_WHOLE;
        if !recursive.is_empty() {
            gain += points::IN_RECURSION;
        }
        if calls_with(term, recursive.iter().copied()) > 0 {
            gain += points::FROM_GROWING;
        }
        if recursive.iter().any(|call| call.procedure == self.rule.procedure && call.arguments[column] == *term) {
            gain += points::FROM_ITSELF;
        }
        gain
    }

    /// The points for a column of one of several `recursive` calls, which are none or a loss.
    fn loss(&self, call: &StoredCall, column: usize, recursive: &[&StoredCall]) -> Score {
        let term = &call.arguments[column];
        if call.arguments.len() > NARROW && calls_with(term, recursive.iter().copied()) > 1 {
            points::JOINED_WHILE_WIDE
        } else if calls_with(term, &self.calls) > 1 {
            points::JOINED
        } else {
            0
        }
    }

    /// How large the sets in a column of the head would be, for a rule whose one call reads `source`.
    fn set_size(&self, column: usize, source: &Relation) -> f64 {
        let arguments = &self.calls[0].arguments;
        let Some(from) = self.whole(column).and_then(|term| arguments.iter().position(|it| it == term)) else {
            return 1.0;
        };
        source.alike((0..arguments.len()).filter(|&other| other != from).map(|other| 1 << other).sum())
    }
}

fn member_of(stratum: &Stratum<'_>, procedure: ProcedureId) -> usize {
    stratum.position(procedure).expect("the procedure is one of the stratum's")
}

impl Schema {
    /// The set column of each procedure, going by the rules alone. Of equals it is the one that the fewest calls join
    /// on, and then the last.
    pub(super) fn set_columns(&self, program: &Program, strata: &[Stratum<'_>]) -> Vec<usize> {
        let joins = self.later_joins(program, strata);
        let mut columns: Vec<usize> = joins.iter().map(|own| own.len().saturating_sub(1)).collect();
        for stratum in strata {
            for (&id, scores) in stratum.procedures.iter().zip(self.scores(program, stratum)) {
                columns[id] = match program.procedures[id].keep {
                    Keep::Best { column, .. } => column,
                    Keep::Equivalence => 0,
                    Keep::Choice(_) => columns[id],
                    _ => (0..scores.len()).max_by_key(|&at| (scores[at], Reverse(joins[id][at]))).unwrap_or(0),
                };
            }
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
        let mut columns: Vec<usize> = stratum.procedures.iter().map(|&id| self.columns[id]).collect();
        let is_large = |callee: ProcedureId| {
            !stratum.has(callee)
                && finished(callee).len() > LARGE
                && self.width(program, callee) < Columns::BITS as usize
        };
        let copies_large_relation = |rule: &&Rule<'_>| {
            matches!(&rule.body.calls[..], [only] if is_large(only.procedure))
                && program.procedures[rule.procedure].keep == Keep::All
        };
        let mut copies = Vec::from_iter(stratum.rules.iter().filter(copies_large_relation).map(|it| self.sketch(it)));
        if copies.is_empty() {
            return columns;
        }
        let scores = self.scores(program, stratum);
        // The largest has the last word.
        copies.sort_by_key(|copy| finished(copy.calls[0].procedure).len());
        for copy in copies {
            let member = member_of(stratum, copy.rule.procedure);
            let current = columns[member];
            let scores = &scores[member];
            let size = |column: usize| copy.set_size(column, finished(copy.calls[0].procedure));
            let is_better = |&other: &usize| {
                is_nearly_as_good(scores[other], scores[current]) && size(other) > FAR_LARGER * size(current)
            };
            if let Some(best) = (0..scores.len()).filter(is_better).max_by(|&a, &b| size(a).total_cmp(&size(b))) {
                columns[member] = best;
            }
        }
        columns
    }

    /// The columns whose values end up in the sets of a derived relation, each with its procedure. If their values get
    /// neighbouring codes, those sets are dense.
    pub fn leading_columns(&self, strata: &[Stratum<'_>]) -> Vec<(ProcedureId, usize)> {
        let mut rules_of: Vec<Vec<&Rule<'_>>> = vec![Vec::new(); self.layouts.len()];
        for rule in strata.iter().flat_map(|stratum| &stratum.rules) {
            rules_of[rule.procedure].push(rule);
        }
        let derived = strata.iter().filter(|stratum| !stratum.rules.is_empty()).flat_map(|stratum| &stratum.procedures);
        let mut pending = Vec::from_iter(derived.filter_map(|&id| Some((id, self.plain_set_column(id)?))));
        let mut found = BTreeSet::new();
        while let Some((procedure, column)) = pending.pop() {
            if found.insert((procedure, column)) {
                pending.extend(rules_of[procedure].iter().flat_map(|rule| sources_of(rule, column)));
            }
        }
        found.into_iter().collect()
    }

    /// The column of a procedure that forms its sets, unless a group does.
    fn plain_set_column(&self, procedure: ProcedureId) -> Option<usize> {
        let Some(layout) = &self.layouts[procedure] else { return Some(self.columns[procedure]) };
        match layout.stored[self.columns[procedure]] {
            Stored::Plain(column) => Some(column),
            Stored::Group(..) => None,
        }
    }

    /// The score of each stored column of each of a stratum's procedures.
    fn scores(&self, program: &Program, stratum: &Stratum<'_>) -> Vec<Vec<Score>> {
        let mut scores = Vec::from_iter(stratum.procedures.iter().map(|&id| vec![0; self.width(program, id)]));
        for sketch in stratum.rules.iter().map(|rule| self.sketch(rule)) {
            let recursive = Vec::from_iter(sketch.calls.iter().filter(|call| stratum.has(call.procedure)));
            for (column, score) in scores[member_of(stratum, sketch.rule.procedure)].iter_mut().enumerate() {
                *score += sketch.gain(column, &recursive);
            }
            // A lone recursive call only ever reads the delta, so no rows are looked up in its relation.
            if recursive.len() > 1 {
                for call in &recursive {
                    for (column, score) in scores[member_of(stratum, call.procedure)].iter_mut().enumerate() {
                        *score += sketch.loss(call, column, &recursive);
                    }
                }
            }
        }
        scores
    }

    /// By procedure and stored column, how many calls in later strata join on it or give it a constant.
    fn later_joins(&self, program: &Program, strata: &[Stratum<'_>]) -> Vec<Vec<usize>> {
        let mut joins = Vec::from_iter((0..self.layouts.len()).map(|id| vec![0; self.width(program, id)]));
        for stratum in strata {
            for Sketch { calls, .. } in stratum.rules.iter().map(|rule| self.sketch(rule)) {
                for call in calls.iter().filter(|call| !stratum.has(call.procedure)) {
                    for (count, term) in joins[call.procedure].iter_mut().zip(&call.arguments) {
                        *count += usize::from(term.is_ground() || calls_with(term, &calls) > 1);
                    }
                }
            }
        }
        joins
    }

    fn sketch<'r>(&self, rule: &'r Rule<'r>) -> Sketch<'r> {
        let calls = rule.body.calls.iter().map(|call| StoredCall {
            procedure: call.procedure,
            arguments: self.stored(call.procedure, &call.arguments),
        });
        Sketch { rule, head: self.stored(rule.procedure, &rule.parameters), calls: calls.collect() }
    }

    /// How many columns a procedure's rows are stored in.
    fn width(&self, program: &Program, procedure: ProcedureId) -> usize {
        self.layouts[procedure].as_ref().map_or(program.procedures[procedure].arity, |layout| layout.stored.len())
    }
}

/// The columns of a rule's calls that give a column of its head its values, each with its procedure.
fn sources_of(rule: &Rule<'_>, column: usize) -> impl Iterator<Item = (ProcedureId, usize)> {
    let variable = rule.parameters.get(column).filter(|term| matches!(term, Term::Variable(_)));
    rule.body.calls.iter().filter_map(move |call| {
        let source = call.arguments.iter().position(|argument| Some(argument) == variable)?;
        Some((call.procedure, source))
    })
}
