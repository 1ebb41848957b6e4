//! The table algebra on Differential Dataflow: a model that follows its facts, on one machine or several.
//!
//! The rules are lowered to operators at run time. Timely schedules them and moves the rows.

mod activity;
mod cluster;
mod conditions;
pub(crate) mod row;
mod strata;
mod tables;
mod values;
pub(crate) mod watched;
mod wire;
mod workers;

pub(crate) use cluster::Agreement;
pub use cluster::Cluster;
pub(crate) use strata::check;
pub(crate) use workers::{Update, Workers};
