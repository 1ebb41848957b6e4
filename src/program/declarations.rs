//! What a program keeps of its text's declarations, for a notation that has some.

use super::{ProcedureId, Program};
use crate::report::error::Result;
use crate::term::{Symbol, Term};

/// A goal that has been added to a program, as a procedure whose parameters are the goal's named variables.
pub(crate) struct Question {
    pub procedure: ProcedureId,
    pub names: Vec<Symbol>,
}

/// Tells whether a program's inputs have any of some names as a symbol.
pub(crate) type SymbolTest<'a> = &'a dyn Fn(&[Symbol]) -> bool;

/// Reads the goals, facts and rules that come after a program, by the types that it has declared. Each method is given
/// the program that these declarations belong to.
pub(crate) trait Declarations: Send + Sync {
    /// The program with a goal added.
    fn with_goal(&self, program: &Program, text: &str, are_symbols: SymbolTest<'_>) -> Result<(Program, Question)>;

    /// The program with the clauses and directives of a text added.
    fn with_clauses(&self, program: &Program, text: &str) -> Result<Program>;

    /// The procedure and the row of a text that is one call with constants.
    fn fact(&self, program: &Program, text: &str) -> Option<(ProcedureId, Vec<Term>)>;
}
