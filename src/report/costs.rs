//! What the rules and relations of an evaluation cost.

use std::time::Duration;

/// What one clause or one relation cost.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Cost {
    /// The procedure, as `name/arity`, and for a clause its file and line.
    pub name: String,
    /// The time from the clock. A relation's is that of its clauses, and of merging their rows.
    pub time: Duration,
    /// A relation's rows, or those that a clause derived, counting repeats.
    pub rows: usize,
    /// The most bytes that a relation and its indexes took, or those of the most rows that a clause derived
    /// at once. Symbols and compound terms count as four bytes.
    pub memory: usize,
    /// For a clause, the plans that did most of its work, with the rows that were estimated to reach each step and
    /// those that did. The text is for people to read.
    pub plans: Vec<String>,
}

/// The costs of an evaluation that was [profiled](crate::Evaluation::profiled), the slowest first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// The time that it took to read the inputs.
    pub loading: Duration,
    /// Each clause that ran.
    pub rules: Vec<Cost>,
    /// Each relation that the outputs need.
    pub relations: Vec<Cost>,
}
