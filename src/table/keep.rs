//! Which of a round's rows a procedure keeps.

use super::Relation;
use super::rows::{Row, until_stopped};
use crate::program::Keep;
use crate::term::fold::least_upper_bounds;
use crate::term::function::{Fault, Functions};
use crate::term::{Symbol, Term};
use hashbrown::HashMap;
use std::collections::{BTreeMap, BTreeSet};

fn cells(row: &Row, columns: impl Iterator<Item = usize>) -> Row {
    columns.map(|column| row[column].clone()).collect()
}

/// Of the rows that differ only in one column, the one that is least there, or greatest. The best come first.
fn best<'r>(rows: impl Iterator<Item = &'r Row>, column: usize, greatest: bool) -> Relation {
    let mut by_value: BTreeMap<&Term, Vec<&Row>> = BTreeMap::new();
    for row in rows {
        by_value.entry(&row[column]).or_default().push(row);
    }
    let mut best_first: Vec<Vec<&Row>> = by_value.into_values().collect();
    if greatest {
        best_first.reverse();
    }
    let mut taken = BTreeSet::new();
    let mut kept = Relation::default();
    for row in until_stopped(best_first.into_iter().flatten()) {
        if taken.insert(cells(row, (0..row.len()).filter(|&other| other != column))) {
            kept.insert(row.clone());
        }
    }
    kept
}

/// Each row whose value for every key is one that no earlier chosen row has.
fn choose<'r>(rows: impl Iterator<Item = &'r Row>, keys: &[Vec<usize>]) -> Relation {
    let mut taken = BTreeSet::new();
    let mut chosen = Relation::default();
    for row in rows {
        let claims: Vec<(usize, Row)> = keys.iter().map(|key| cells(row, key.iter().copied())).enumerate().collect();
        if claims.iter().all(|claim| !taken.contains(claim)) {
            taken.extend(claims);
            chosen.insert(row.clone());
        }
    }
    chosen
}

/// The classes of an equivalence. One that has been merged into another is left empty.
#[derive(Default)]
struct Classes<'r> {
    members: Vec<Vec<&'r Term>>,
    class_of: HashMap<&'r Term, usize>,
}

impl<'r> Classes<'r> {
    /// A value that is new gets a class of its own.
    fn class_of(&mut self, value: &'r Term) -> usize {
        if let Some(&class) = self.class_of.get(value) {
            return class;
        }
        self.class_of.insert(value, self.members.len());
        self.members.push(vec![value]);
        self.members.len() - 1
    }

    fn merge(&mut self, a: &'r Term, b: &'r Term) {
        let (kept, emptied) = (self.class_of(a), self.class_of(b));
        if kept == emptied {
            return;
        }
        for member in std::mem::take(&mut self.members[emptied]) {
            self.class_of.insert(member, kept);
            self.members[kept].push(member);
        }
    }
}

/// The least equivalence that has some pairs.
fn equivalence<'r>(pairs: impl Iterator<Item = &'r Row>) -> Relation {
    let mut classes = Classes::default();
    for pair in pairs {
        classes.merge(&pair[0], &pair[1]);
    }
    let mut closure = Relation::default();
    for class in &classes.members {
        for &a in until_stopped(class) {
            closure.extend(class.iter().map(|&b| vec![a.clone(), b.clone()]));
        }
    }
    closure
}

/// The lattice values for one key.
#[derive(Default)]
struct Values {
    held: Option<Row>,
    derived: Vec<Row>,
}

/// For each key, one row whose last columns have the least upper bounds of all its values.
fn join(held: &[Row], derived: &BTreeSet<&Row>, lubs: &[Symbol], functions: &Functions) -> Result<Relation, Fault> {
    let mut by_key: BTreeMap<&[Term], Values> = BTreeMap::new();
    for row in until_stopped(held) {
        let (key, values) = row.split_at(row.len() - lubs.len());
        by_key.entry(key).or_default().held = Some(values.into());
    }
    for row in until_stopped(derived) {
        let (key, values) = row.split_at(row.len() - lubs.len());
        by_key.entry(key).or_default().derived.push(values.into());
    }
    let mut joined = Relation::default();
    for (key, Values { held, derived }) in until_stopped(by_key) {
        joined.insert([key, &least_upper_bounds(lubs, derived, held, functions)?].concat());
    }
    Ok(joined)
}

fn add_all(relation: &mut Relation, derived: &Relation) -> Relation {
    let mut new = Relation::default();
    for row in until_stopped(derived.as_slice()) {
        if relation.insert(row.clone()) {
            new.insert(row.clone());
        }
    }
    new
}

/// Adds what `keep` admits of the rows `derived` to `relation`, and gives the rows that are new.
pub(super) fn admit(
    keep: &Keep,
    relation: &mut Relation,
    derived: &Relation,
    functions: &Functions,
) -> Result<Relation, Fault> {
    if *keep == Keep::All {
        return Ok(add_all(relation, derived));
    }
    // The old rows have the first claim. Among the others, the standard order decides.
    let held = std::mem::take(relation);
    let mut in_order = BTreeSet::new();
    in_order.extend(until_stopped(derived.as_slice()));
    let candidates = until_stopped(held.as_slice().iter().chain(in_order.iter().copied()));
    let kept = match keep {
        Keep::All => candidates.cloned().collect(),
        &Keep::Best { column, greatest } => best(candidates, column, greatest),
        Keep::Choice(keys) => choose(candidates, keys),
        Keep::Equivalence => equivalence(candidates),
        Keep::Join(lubs) => join(held.as_slice(), &in_order, lubs, functions)?,
    };
    let new = kept.those(|row| !held.covers(row));
    *relation = kept;
    Ok(new)
}
