//! The table algebra as a dataflow: a model that follows its facts, or that is spread over several machines.
//!
//! The rules of a stratum are lowered to a [graph](graph::Graph) of operators on rows of [codes](codes::Codes), with its
//! joins in an [order] that suits the relations' [statistics]. Two executors run such graphs on timely's workers. In
//! a [batch], rows only come, so that no history is kept. Where rows also go, [differential] keeps the history.

mod activity;
mod batch;
mod cluster;
pub(crate) mod codes;
mod conditions;
mod differential;
mod directory;
mod exchange;
mod graph;
mod hashed;
mod order;
mod row;
mod scalars;
mod spelling;
mod statistics;
mod strata;
mod tables;
pub(crate) mod watched;
mod wire;
mod worker;
mod workers;

pub(crate) use cluster::Agreement;
pub use cluster::Cluster;
pub(crate) use directory::Directory;
pub(crate) use row::{Row, Update};
pub(crate) use strata::{check, numbered_constants};
pub(crate) use wire::Peers;
pub(crate) use workers::Workers;
