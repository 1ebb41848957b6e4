//! What is told to people: errors with their places, and trees and graphs.

pub(crate) mod drawing;
pub(crate) mod error;
