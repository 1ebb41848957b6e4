//! A last record that is labelled as a total, or is the sum of the rest.

use super::inputs::{Inputs, Traced, warning};
use crate::program::ProcedureId;
use crate::program::files::ColumnType;
use crate::program::flow::Origin;
use crate::report::error::Problem;
use crate::term::Term;
use crate::term::dictionary::Code;

const LABELS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "totale",
    "totaal",
    "totalt",
    "suma",
    "合计",
];

/// With fewer records than this, the last is the sum of the rest too often by chance.
const FEWEST_FOR_A_BARE_SUM: usize = 5;
/// How far a total with a fraction may be off: it has most likely been rounded to cents.
const ROUNDING: f64 = 0.011;
/// How far adding floats may take any total off, as a share of it.
const FLOAT_ERROR: f64 = 1e-9;
/// A sum that grows to so many times the total will not come back to it, so the adding can stop.
const HOPELESS: f64 = 1000.0;

struct LastRecord<'a> {
    inputs: &'a Inputs<'a>,
    procedure: ProcedureId,
    row: &'a [Code],
}

impl LastRecord<'_> {
    fn others(&self) -> impl Iterator<Item = &[Code]> {
        let rows = &self.inputs.rows[self.procedure];
        rows.rows().take(rows.len() - 1)
    }

    /// The positions of the columns that come from cells.
    fn columns(&self) -> impl Iterator<Item = usize> {
        let origin = |column| Origin { procedure: self.procedure, column };
        (0..self.row.len()).filter(move |&column| self.inputs.declared(origin(column)) != ColumnType::Row)
    }

    fn number(&self, code: Code) -> Option<f64> {
        match &*self.inputs.dictionary.term(code) {
            Term::Integer(integer) => Some(*integer as f64),
            Term::Float(float) => Some(*float),
            Term::Atom(text) => text.parse().ok().filter(|float: &f64| float.is_finite()),
            _ => None,
        }
    }

    /// Whether it has a text that is `wanted`, and that no other record has in that column.
    fn has_label(&self, wanted: impl Fn(&str) -> bool) -> bool {
        self.columns().any(|column| match &*self.inputs.dictionary.term(self.row[column]) {
            Term::Atom(text) | Term::String(text) => {
                wanted(&text.trim().trim_end_matches(':').to_lowercase())
                    && self.others().all(|row| row[column] != self.row[column])
            }
            _ => false,
        })
    }

    fn is_sum_in(&self, column: usize) -> bool {
        let Some(total) = self.number(self.row[column]).filter(|&total| total != 0.0) else { return false };
        let add = |sum: f64, row: &[Code]| {
            Some(sum + self.number(row[column]).unwrap_or(0.0)).filter(|sum| sum.abs() < HOPELESS * total.abs())
        };
        let tolerance = total.abs() * FLOAT_ERROR + if total.fract() == 0.0 { 0.0 } else { ROUNDING };
        self.others().try_fold(0.0, add).is_some_and(|sum| (sum - total).abs() <= tolerance)
    }

    fn is_totals(&self) -> bool {
        if !self.columns().any(|column| self.number(self.row[column]).is_some()) {
            return false;
        }
        if self.has_label(|label| LABELS.contains(&label) || label.starts_with("total ")) {
            return true;
        }
        let has_header = !self.inputs.program.procedures[self.procedure].columns.is_empty();
        let is_long = self.inputs.rows[self.procedure].len() >= FEWEST_FOR_A_BARE_SUM;
        ((has_header && is_long) || self.has_label(str::is_empty))
            && self.columns().any(|column| self.is_sum_in(column))
    }
}

fn of_procedure(inputs: &Inputs<'_>, id: ProcedureId) -> Option<Problem> {
    let table = inputs.tables.get(&id).filter(|table| table.may_have_totals)?;
    let rows = Some(&inputs.rows[id]).filter(|rows| rows.len() > 2)?;
    let row = rows.blocks.last()?.rchunks_exact(rows.width).next()?;
    if !(LastRecord { inputs, procedure: id, row }).is_totals() {
        return None;
    }
    let procedure = &inputs.program.procedures[id];
    let span = procedure.inputs.first().map_or(procedure.span, |input| input.span);
    let (name, fact) = (&table.name, inputs.fact(id, row));
    let message = format!("the last record of {name} looks like a line of totals, and is read as a row: {fact}");
    let help = "the option footer(1) leaves out the last record, and footer(0) says that it is a row";
    Some(warning("line-of-totals", span, message, help))
}

pub(super) fn find(traced: &Traced<'_>) -> Vec<Problem> {
    traced.needed.iter().filter_map(|&id| of_procedure(traced.inputs, id)).collect()
}
