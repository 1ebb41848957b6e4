//! Ground rows as one goal, with an index on whichever argument has a value.

use super::goal::{Goal, Kind};
use super::state::State;
use super::stream::{Paced, Stream};
use crate::control::limits::Alarm;
use crate::control::room::Doubling;
use crate::report::error::Result;
use crate::term::Term;
use hashbrown::HashMap;
use std::cell::OnceCell;
use std::rc::Rc;

/// The positions of the rows, by their value in one column.
type Index = HashMap<Term, Vec<usize>>;

struct Table {
    rows: Vec<Vec<Term>>,
    /// By column. Each is made when a call first has a value there.
    indexes: Vec<OnceCell<Index>>,
}

impl Table {
    fn index(&self, column: usize, alarm: &Alarm) -> Result<&Index> {
        if let Some(known) = self.indexes[column].get() {
            return Ok(known);
        }
        let mut index = Index::new();
        for (position, row) in self.rows.iter().enumerate() {
            alarm.check()?;
            alarm.make_room(index.growth())?;
            index.entry(row[column].clone()).or_default().push(position);
        }
        Ok(self.indexes[column].get_or_init(|| index))
    }

    /// The positions of some rows, among which are all that match: the fewest that one ground argument allows.
    fn candidates(&self, arguments: &[Term], alarm: &Alarm) -> Result<Box<dyn Iterator<Item = usize>>> {
        let mut fewest: Option<&[usize]> = None;
        for (column, value) in arguments.iter().enumerate().filter(|(_, argument)| argument.is_ground()) {
            let alike = self.index(column, alarm)?.get(value).map_or(&[][..], Vec::as_slice);
            if fewest.is_none_or(|fewest| alike.len() < fewest.len()) {
                fewest = Some(alike);
            }
        }
        Ok(match fewest {
            Some(positions) => Box::new(Vec::from(positions).into_iter()),
            None => Box::new(0..self.rows.len()),
        })
    }

    /// An answer for each row that matches. Each counts as a step, as a clause would.
    fn matches(self: Rc<Self>, arguments: &[Term], state: State) -> Result<Paced<State>> {
        let arguments: Vec<Term> = arguments.iter().map(|argument| state.resolved(argument)).collect();
        let candidates = self.candidates(&arguments, &state.run.alarm)?;
        let answers = candidates.filter_map(move |position| {
            let mut answer = state.clone();
            answer.unify_all(&arguments, &self.rows[position]).then_some(answer)
        });
        Ok(Stream::of(answers.map(|answer| {
            answer.run.step()?;
            Ok(Some(answer))
        })))
    }
}

/// The clauses that these rows are, in order.
pub(super) fn table(arity: usize, rows: Vec<Vec<Term>>) -> Goal {
    let table = Rc::new(Table { rows, indexes: vec![OnceCell::new(); arity] });
    let parameters: Vec<Term> = (0..arity).map(Term::Variable).collect();
    let lookup = Goal::primitive(parameters.clone(), move |arguments, state| table.clone().matches(&arguments, state));
    Goal::new(Kind::Matching(parameters, lookup))
}
