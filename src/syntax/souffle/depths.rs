//! `choice-domain` among lists and trees, where the shallower wins.
//!
//! Soufflé meets records in the order in which they were made, and a record is made after its parts. Programs that
//! choose one calling context for each call rely on getting an early, short one. The least in the order of terms is
//! often the longest. So the depth of such values is added to the rank by which rivals are ordered.

use crate::program::files::{ColumnType, Structure};
use crate::program::graph::components;
use crate::program::{Clause, Computation, Goal, GoalKind, Procedure};
use crate::term::Term;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Expression, Function};

/// The low bits of a rank, which hold the depths. The number of the rule is above them.
const DEPTH_BITS: u32 = 32;

/// The records and data types that the fields of one have.
fn field_types(structure: &Structure) -> Vec<usize> {
    let fields: Vec<_> = match structure {
        Structure::Record(fields) => fields.iter().collect(),
        Structure::Branches(branches) => branches.iter().flat_map(|branch| &branch.fields).collect(),
    };
    let number = |kind| if let ColumnType::Structure(number) = kind { Some(number) } else { None };
    fields.into_iter().filter_map(|field| number(field.kind)).collect()
}

/// By type, whether its values may be of any depth.
pub(super) struct Depths(Vec<bool>);

impl Depths {
    /// A type is unbounded if it leads to one that lies within itself.
    pub fn new(structures: &[Structure]) -> Depths {
        let fields: Vec<Vec<usize>> = structures.iter().map(field_types).collect();
        let mut is_unbounded = vec![false; fields.len()];
        let successor = |kind: usize, at: usize| fields[kind].get(at).copied();
        components(fields.len(), 0..fields.len(), successor, |members| {
            let first = members[0];
            let is_endless = members.len() > 1 || fields[first].iter().any(|&it| it == first || is_unbounded[it]);
            members.iter().for_each(|&member| is_unbounded[member] = is_endless);
        });
        Depths(is_unbounded)
    }

    /// The columns in which rivals under these keys may have values of any depth.
    pub fn deep_columns(&self, procedure: &Procedure, keys: &[Vec<usize>]) -> Vec<usize> {
        let may_differ = |column: &usize| !keys.iter().all(|key| key.contains(column));
        let is_deep =
            |&column: &usize| matches!(procedure.columns[column].kind, ColumnType::Structure(it) if self.0[it]);
        (0..procedure.columns.len()).filter(may_differ).filter(is_deep).collect()
    }
}

/// The rank of a clause's rows: its `number`, and after that the depths of their values in the `deep` columns.
pub(super) fn rank(clause: &mut Clause, number: i64, deep: &[usize]) -> Term {
    if deep.is_empty() {
        return Term::Integer(number);
    }
    let first = number << DEPTH_BITS;
    let values = deep.iter().map(|&column| clause.parameters[column].clone());
    if clause.is_fact() {
        return Term::Integer(first + values.map(|value| value.depth()).sum::<i64>());
    }
    let depths = values.map(|value| Expression::applying(Function::Depth, [value]));
    let add = |sum, depth| Expression::Apply(Function::Arithmetic(Arithmetic::Add), vec![sum, depth]);
    let sum = depths.fold(Expression::Term(Term::Integer(first)), add);
    let rank = Term::Variable(clause.variables.len());
    clause.variables.push("_rank".into());
    clause.body.goals.push(Goal { kind: GoalKind::Compute(Computation::Is(rank.clone(), sum)), span: clause.span });
    rank
}
