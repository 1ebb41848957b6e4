//! What is told to people: errors with their places, costs, and trees and graphs.

pub(crate) mod costs;
pub(crate) mod drawing;
pub(crate) mod error;
mod place;
pub(crate) mod problems;
mod spelling;
