//! What the readers of text share: a file as blocks of whole records, and the marks that end cells and records.

pub(super) mod blocks;
pub(super) mod marks;
pub(super) mod scan;
