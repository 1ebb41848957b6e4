//! Recognising a subsumption that keeps the least or the greatest value of a column, which the engines do faster.

use crate::program::{Clause, Computation, GoalKind, Keep, Program};
use crate::term::Term;
use crate::term::function::{Comparison, Expression, Order};
use hashbrown::HashSet;

/// The one column in which two rows differ, if they have nothing but variables, and no other is repeated.
fn differing_column(a: &[Term], b: &[Term]) -> Option<usize> {
    let differing: Vec<usize> = (0..a.len()).filter(|&at| a[at] != b[at]).collect();
    let &[column] = &differing[..] else { return None };
    let all: HashSet<&Term> = a.iter().chain([&b[column]]).collect();
    let are_variables = all.iter().all(|term| matches!(term, Term::Variable(_)));
    (are_variables && all.len() == a.len() + 1).then_some(column)
}

/// The lesser and the greater side of a comparison of two terms.
fn ascending(test: &Computation) -> Option<[&Term; 2]> {
    let Computation::Compare(Comparison::Terms(order), Expression::Term(left), Expression::Term(right)) = test else {
        return None;
    };
    match order {
        Order::Less | Order::LessOrEqual => Some([left, right]),
        Order::Greater | Order::GreaterOrEqual => Some([right, left]),
        Order::Equal | Order::Unequal => None,
    }
}

/// What a subsumption says, if it says just that a row yields to one that is less, or greater, in one column.
fn best_of(clause: &Clause) -> Option<Keep> {
    // The last goal is the one that keeps a row from subsuming itself.
    let [dropped, kept, test, _] = &clause.body.goals[..] else { return None };
    let (dropped, kept) = (&dropped.call()?.arguments, &kept.call()?.arguments);
    let GoalKind::Compute(test) = &test.kind else { return None };
    let column = differing_column(dropped, kept)?;
    let (dropped, kept, sides) = (&dropped[column], &kept[column], ascending(test)?);
    let greatest = sides == [dropped, kept];
    (greatest || sides == [kept, dropped]).then_some(Keep::Best { column, greatest })
}

pub(super) fn recognise_best(program: &mut Program) {
    for procedure in &mut program.procedures {
        if let (Keep::All, [only]) = (&procedure.keep, &procedure.subsumptions[..])
            && let Some(best) = best_of(only)
        {
            procedure.keep = best;
            procedure.subsumptions.clear();
        }
    }
}
