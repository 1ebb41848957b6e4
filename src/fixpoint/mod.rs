//! The table algebra at speed: each stratum by semi-naive rounds over sets of codes.
//!
//! A stratum whose rows are all ground takes the tuned path. Any other runs on [`crate::table`].

mod carry;
mod environment;
mod execute;
mod keep;
mod levels;
mod liveness;
mod numbering;
mod plan;
mod query;
mod relations;
mod rewrite;
mod rounds;
mod schedule;
mod step;
mod strata;
mod variant;

pub(crate) use plan::show::show_plan;
pub(crate) use rewrite::{Schema, push_constants, share_equals, unfold};
pub(crate) use strata::evaluate;
