//! Tests that set whole engines against each other, and the programs that they run.

pub(crate) mod analyses;
mod bottom_up;
mod many_rows;
mod notation;
mod orders;
mod plain;
pub(crate) mod programs;
mod recursions;
mod rewritings;
mod top_down;

pub(crate) use programs::seeds;

use crate::{Evaluation, Export};

/// The model as it is printed, or the kind of the error.
pub(crate) fn printed(evaluation: &Evaluation<'_>) -> Result<String, crate::ErrorKind> {
    let mut text = Vec::new();
    evaluation
        .model()
        .and_then(|model| model.export(&Export::new().printed(), &mut text))
        .map_err(|error| error.kind())?;
    // A part of a Soufflé symbol may end within a character.
    Ok(crate::term::bytes::to_text(&text).into_owned())
}
