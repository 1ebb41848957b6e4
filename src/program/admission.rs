//! Fitting values that come from outside a program's text and files to its declared types.

use super::files::{Column, ColumnType, NIL_RECORD, RECORD, Structure, branch_name};
use super::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::{Term, deeper};

fn fields(values: Vec<&Term>, columns: &[Column], structures: &[Structure]) -> Option<Vec<Term>> {
    let pairs = (values.len() == columns.len()).then(|| values.into_iter().zip(columns))?;
    deeper(|| pairs.map(|(value, column)| admitted(value, column.kind, structures)).collect())
}

/// The value of type `kind` that `value` stands for. Beyond what [`ColumnType::admit`] takes, a list will do for
/// a record, and a branch's name may lack its `$`.
pub(crate) fn admitted(value: &Term, kind: ColumnType, structures: &[Structure]) -> Option<Term> {
    match (kind, value) {
        (_, Term::Variable(_)) => Some(value.clone()),
        (ColumnType::Structure(number), _) => match (&structures[number], value.functor()?) {
            (Structure::Record(_), (NIL_RECORD, [])) => Some(value.clone()),
            (Structure::Record(columns), (name, arguments)) => {
                let values = if name == RECORD { arguments.iter().collect() } else { value.elements()? };
                Some(Term::compound(RECORD, fields(values, columns, structures)?))
            }
            (Structure::Branches(branches), (name, arguments)) => {
                let branch = branches.iter().find(|branch| *branch.name == *name.strip_prefix('$').unwrap_or(name))?;
                Some(Term::compound(
                    branch_name(&branch.name),
                    fields(arguments.iter().collect(), &branch.fields, structures)?,
                ))
            }
        },
        _ => kind.admit(value),
    }
}

impl Program {
    /// The row of a procedure that `row` stands for.
    pub(crate) fn admit_row(&self, id: ProcedureId, mut row: Vec<Term>) -> Result<Vec<Term>> {
        let (procedure, misfit) = (&self.procedures[id], |message: String| Error::new(ErrorKind::Data, message));
        if row.len() != procedure.arity {
            return Err(misfit(format!("a row of {} columns does not fit {procedure}", row.len())));
        }
        for (value, column) in row.iter_mut().zip(&procedure.columns) {
            *value = admitted(value, column.kind, &self.conventions.structures).ok_or_else(|| {
                misfit(format!(
                    "`{}` does not fit the type of the column {} of {procedure}",
                    value.abridged(),
                    column.name
                ))
            })?;
        }
        Ok(row)
    }

    /// As [`Program::admit_row`], for a row that may have no variables.
    pub(crate) fn admit_ground_row(&self, id: ProcedureId, row: Vec<Term>) -> Result<Vec<Term>> {
        if !row.iter().all(Term::is_ground) {
            return Err(Error::new(ErrorKind::Data, format!("a row given to {} has a variable", self.procedures[id])));
        }
        self.admit_row(id, row)
    }
}
