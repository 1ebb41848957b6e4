//! What a bottom-up run shares among its threads, and what it can leave behind: its rows' ranks and its costs.

pub(crate) mod classes;
pub(crate) mod context;
pub(crate) mod history;
pub(crate) mod profile;
