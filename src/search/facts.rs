//! Ground rows as one goal, with an index on whichever argument has a value.

use super::goal::{Goal, Kind};
use super::state::State;
use super::stream::Stream;
use crate::term::Term;
use hashbrown::HashMap;
use std::cell::OnceCell;
use std::rc::Rc;

/// The positions of the rows, by their value in one column.
type Index = HashMap<Term, Vec<usize>>;

struct Table {
    rows: Vec<Vec<Term>>,
    indexes: Vec<OnceCell<Index>>,
}

impl Table {
    fn alike(&self, column: usize, value: &Term) -> &[usize] {
        let index = self.indexes[column].get_or_init(|| {
            let mut index = Index::new();
            self.rows.iter().enumerate().for_each(|(at, row)| index.entry(row[column].clone()).or_default().push(at));
            index
        });
        index.get(value).map_or(&[], Vec::as_slice)
    }
}

/// The clauses that these rows are, in order.
pub(super) fn table(arity: usize, rows: Vec<Vec<Term>>) -> Goal {
    let table = Rc::new(Table { rows, indexes: vec![OnceCell::new(); arity] });
    let parameters: Vec<Term> = (0..arity).map(Term::Variable).collect();
    let lookup = Goal::primitive(parameters.clone(), move |arguments, state| {
        let (table, arguments): (_, Vec<Term>) =
            (table.clone(), arguments.iter().map(|term| state.resolved(term)).collect());
        let known = (0..arity).filter(|&column| arguments[column].is_ground());
        let positions: Box<dyn Iterator<Item = usize>> =
            match known.map(|column| table.alike(column, &arguments[column])).min_by_key(|alike| alike.len()) {
                Some(alike) => Box::new(Vec::from(alike).into_iter()),
                None => Box::new(0..table.rows.len()),
            };
        Ok(Stream::of(positions.filter_map(move |at| {
            let mut state: State = state.clone();
            let matches = arguments.iter().zip(&table.rows[at]).all(|(argument, value)| state.unify(argument, value));
            matches.then(|| state.run.step().map(|()| Some(state)))
        })))
    });
    Goal::new(Kind::Matching(parameters, lookup))
}
