//! The names of the procedures that the reading makes from a relation. No program can write one, since each has a space.

const INTAKE: &str = " as given";
const RANKED: &str = " by rule";
const PROJECTION: &str = " on columns ";

pub(super) enum Helper {
    /// The rows that a [choice](super::choices) gets from outside the program's rules.
    Intake,
    /// A choice's rows, each after its rank.
    Ranked,
    /// Some of the relation's columns, for an aggregate.
    Projection(Vec<usize>),
}

impl Helper {
    pub fn name_for(&self, relation: &str) -> String {
        match self {
            Helper::Intake => format!("{relation}{INTAKE}"),
            Helper::Ranked => format!("{relation}{RANKED}"),
            Helper::Projection(columns) => format!("{relation}{PROJECTION}{columns:?}"),
        }
    }

    /// The relation that a procedure was made from, and how.
    pub fn of(procedure: &str) -> Option<(&str, Helper)> {
        if let Some((relation, list)) = procedure.split_once(PROJECTION) {
            let columns = list.split(|c: char| !c.is_ascii_digit()).filter_map(|column| column.parse().ok());
            Some((relation, Helper::Projection(columns.collect())))
        } else if let Some(relation) = procedure.strip_suffix(RANKED) {
            Some((relation, Helper::Ranked))
        } else {
            Some((procedure.strip_suffix(INTAKE)?, Helper::Intake))
        }
    }
}
