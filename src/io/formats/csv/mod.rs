//! CSV and its like, as people and tools save them.
//!
//! [`shape`] finds from a file's start how it is laid out, [`records`] splits its text into cells, and [`read`] makes
//! rows of those, a block to a thread. [`doubts`] has what may be read otherwise than its author means.

mod doubts;
mod read;
mod records;
mod sample;
mod shape;
mod write;

pub(super) use read::read;
pub(in crate::io) use write::{Quoting, append_cell, inert, write};
