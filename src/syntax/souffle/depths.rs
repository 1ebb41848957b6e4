//! `choice-domain` among lists and trees, where the shallower wins.
//!
//! Soufflé meets records in the order in which they were made, and a record is made after its parts. Programs that
//! choose one calling context for each call rely on getting an early, short one. The least in the order of terms is
//! often the longest. So the depth of such values is added to the rank by which rivals are ordered.

use crate::program::files::{ColumnType, Structure};
use crate::program::{Clause, Computation, Goal, GoalKind, Procedure};
use crate::term::Term;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Expression, Function};

/// Whether the values of a type may be of any depth. `outer` has the types that it lies within.
fn is_unbounded(kind: ColumnType, structures: &[Structure], outer: &mut Vec<usize>, bounded: &mut [bool]) -> bool {
    let ColumnType::Structure(number) = kind else { return false };
    if bounded[number] || outer.contains(&number) {
        return !bounded[number];
    }
    let fields: Vec<_> = match &structures[number] {
        Structure::Record(fields) => fields.iter().collect(),
        Structure::Branches(branches) => branches.iter().flat_map(|branch| &branch.fields).collect(),
    };
    outer.push(number);
    bounded[number] =
        !crate::term::deeper(|| fields.iter().any(|field| is_unbounded(field.kind, structures, outer, bounded)));
    outer.pop();
    !bounded[number]
}

/// The columns in which rivals under these keys may have values of any depth.
pub(super) fn deep_columns(procedure: &Procedure, keys: &[Vec<usize>], structures: &[Structure]) -> Vec<usize> {
    let bounded = &mut vec![false; structures.len()];
    let differing = (0..procedure.columns.len()).filter(|column| !keys.iter().all(|key| key.contains(column)));
    differing
        .filter(|&column| is_unbounded(procedure.columns[column].kind, structures, &mut Vec::new(), bounded))
        .collect()
}

/// The rank of a clause's rows: its `number`, and after that the depths of their values in the `deep` columns.
pub(super) fn rank(clause: &mut Clause, number: i64, deep: &[usize]) -> Term {
    if deep.is_empty() {
        return Term::Integer(number);
    }
    let (first, values) = (number << 32, deep.iter().map(|&column| clause.parameters[column].clone()));
    if clause.is_fact() {
        return Term::Integer(first + values.map(|value| value.depth()).sum::<i64>());
    }
    let depths = values.map(|value| Expression::Apply(Function::Depth, vec![Expression::Term(value)]));
    let add = |sum, depth| Expression::Apply(Function::Arithmetic(Arithmetic::Add), vec![sum, depth]);
    let (rank, sum) =
        (Term::Variable(clause.variables.len()), depths.fold(Expression::Term(Term::Integer(first)), add));
    clause.variables.push("_rank".into());
    clause.body.goals.push(Goal { kind: GoalKind::Compute(Computation::Is(rank.clone(), sum)), span: clause.span });
    rank
}
