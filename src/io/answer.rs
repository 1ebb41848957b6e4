//! An answer to a goal, as text.

use super::formats::csv::{Quoting, append_cell};
use crate::syntax::Posed;
use crate::term::operators::Operators;
use crate::term::write::{ARGUMENT, Style};
use crate::term::{Symbol, Term, Variable};
use std::fmt;

/// The highest priority that a term may have after `X =` with no parentheses.
const RIGHT_OF_EQUALS: u16 = 699;

/// The values that one solution gives a goal's variables. `Display` writes `X = o, Z = s(Y)`, or `true`.
pub struct Answer<'a> {
    pub(crate) names: &'a [Symbol],
    pub(crate) values: Vec<Term>,
    pub(crate) operators: &'a Operators,
}

impl<'a> Answer<'a> {
    pub(crate) fn new(posed: &'a Posed, values: Vec<Term>) -> Answer<'a> {
        Answer { names: &posed.names, values, operators: &posed.program.operators }
    }

    /// The value of the goal's variable of this name.
    pub fn get(&self, name: &str) -> Option<&Term> {
        self.iter().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    /// Each variable's name and value, in the goal's order. Those whose names start with `_` are left out.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Term)> {
        self.names.iter().map(|name| &**name).zip(&self.values)
    }

    /// An unbound variable goes by the name of the last of the goal's that it is.
    fn name(&self, variable: Variable) -> String {
        let own = self.values.iter().rposition(|value| *value == Term::Variable(variable));
        own.map_or_else(|| format!("_{}", crate::term::write::letter_name(variable)), |at| self.names[at].to_string())
    }

    fn text(&self, value: &Term, priority: u16) -> String {
        Style { operators: self.operators, ..Style::naming(&|variable| self.name(variable)) }.text(value, priority)
    }

    /// The values as a line of CSV, with its line end.
    pub fn to_csv(&self) -> String {
        let cell = |value: &Term| match value {
            Term::Atom(text) | Term::String(text) => text.to_string(),
            _ => self.text(value, ARGUMENT),
        };
        csv_line(self.values.iter().map(cell))
    }
}

fn csv_line(cells: impl ExactSizeIterator<Item = String>) -> String {
    let is_alone = cells.len() == 1;
    let mut line = Vec::new();
    for cell in cells {
        // One empty cell would make a blank line.
        let quoting = if is_alone && cell.is_empty() { Quoting::Always } else { Quoting::IfNeeded };
        append_cell(&cell, b',', quoting, &mut line);
        line.push(b',');
    }
    line.pop();
    String::from_utf8_lossy(&line).into_owned() + "\n"
}

impl fmt::Display for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bindings = self
            .iter()
            .map(|(name, value)| (name, self.text(value, RIGHT_OF_EQUALS)))
            .filter(|(name, value)| name != value);
        let bindings: Vec<String> = bindings.map(|(name, value)| format!("{name} = {value}")).collect();
        f.write_str(&if bindings.is_empty() { "true".into() } else { bindings.join(", ") })
    }
}

impl fmt::Debug for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
