//! Writing terms, and the operators that they are written with.

use crate::program::builtin::Builtin;
use crate::term::everyday::text_of;
use crate::term::function::Fault;
use crate::term::operators::{MAX_PRIORITY, Operators};
use crate::term::write::Style;
use crate::term::{Term, Variable};

fn variable_name(variable: Variable) -> String {
    format!("_G{variable}")
}

/// What `write/1` or `writeq/1` writes for a term, or `nl/0` for none.
pub(crate) fn written(builtin: Builtin, term: Option<Term>, operators: &Operators) -> String {
    let Some(term) = term else { return "\n".into() };
    let style = Style { operators, quoted: builtin == Builtin::Writeq, spaced: false, name: &variable_name };
    style.text(&term, MAX_PRIORITY)
}

/// `op/3`.
pub(crate) fn define_operator(operators: &mut Operators, [priority, shape, name]: [Term; 3]) -> Result<(), Fault> {
    let Some(priority) = text_of(&priority)?.parse().ok().filter(|&priority| priority <= MAX_PRIORITY) else {
        return Err(Fault::Expected("a priority", priority));
    };
    let is_defined = operators.define(priority, &text_of(&shape)?, &text_of(&name)?);
    if is_defined { Ok(()) } else { Err(Fault::Expected("an operator's type", shape)) }
}

/// The column that output comes to, from `column`, by writing a text.
pub(crate) fn column_after(column: usize, text: &str) -> usize {
    match text.rsplit_once('\n') {
        Some((_, last_line)) => last_line.chars().count(),
        None => column + text.chars().count(),
    }
}
