//! Reading and writing relations.
//!
//! Each module uses only those on the lines above it.
//!
//! | module | job |
//! | --- | --- |
//! | `convert` | from the cells of any source to values, and from the names of its columns to their places |
//! | `source`, `paths` | what a format's reader is given; the files that a name stands for |
//! | `results`, `render` | a model as it is stored; its rows as lines |
//! | `table` | what a format's writer is given |
//! | `text`, `arrow` | what the formats of text share, and what Parquet shares with Python's frames |
//! | `formats`, `traps` | a reader and a writer for each format; warnings about inputs that are read as asked |
//! | `load`, `answer`, `printed`, `target`, `staged` | all the inputs of a program; printing; where an output goes |
//! | `export` | all the outputs of a model |

pub(crate) mod answer;
#[cfg(feature = "parquet")]
pub(crate) mod arrow;
pub(crate) mod convert;
pub(crate) mod export;
mod formats;
pub(crate) mod load;
mod paths;
mod printed;
mod render;
pub(crate) mod results;
mod source;
mod staged;
pub(crate) mod table;
mod target;
mod text;
mod traps;
