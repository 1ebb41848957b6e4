//! Which of a round's rows a procedure keeps.

use super::Relation;
use super::rows::Row;
use crate::program::Keep;
use crate::term::fold::least_upper_bounds;
use crate::term::function::{Fault, Functions};
use crate::term::{Symbol, Term};
use hashbrown::{HashMap, HashSet};
use std::collections::BTreeMap;

fn cells(row: &Row, columns: impl Iterator<Item = usize>) -> Row {
    columns.map(|column| row[column].clone()).collect()
}

fn best(rows: impl Iterator<Item = Row>, column: usize, greatest: bool) -> Vec<Row> {
    let mut rows: Vec<Row> = rows.collect();
    rows.sort_by(|a, b| if greatest { b[column].cmp(&a[column]) } else { a[column].cmp(&b[column]) });
    let mut taken = HashSet::new();
    rows.retain(|row| taken.insert(cells(row, (0..row.len()).filter(|&other| other != column))));
    rows
}

fn choose(rows: impl Iterator<Item = Row>, keys: &[Vec<usize>]) -> Vec<Row> {
    let mut taken = HashSet::new();
    let is_chosen = |row: &Row| {
        let claims: Vec<_> = keys.iter().map(|key| cells(row, key.iter().copied())).enumerate().collect();
        let free = !claims.iter().any(|claim| taken.contains(claim));
        taken.extend(claims.into_iter().filter(|_| free));
        free
    };
    rows.filter(is_chosen).collect()
}

fn equivalence(pairs: impl Iterator<Item = Row>) -> Vec<Row> {
    let (mut classes, mut class_of) = (Vec::<Vec<Term>>::new(), HashMap::new());
    for pair in pairs {
        let [a, b] = [&pair[0], &pair[1]].map(|member| {
            *class_of.entry(member.clone()).or_insert_with(|| {
                classes.push(vec![member.clone()]);
                classes.len() - 1
            })
        });
        for member in if a == b { Vec::new() } else { std::mem::take(&mut classes[b]) } {
            class_of.insert(member.clone(), a);
            classes[a].push(member);
        }
    }
    classes
        .iter()
        .flat_map(|class| class.iter().flat_map(move |a| class.iter().map(move |b| vec![a.clone(), b.clone()])))
        .collect()
}

fn join(held: &[Row], derived: &[Row], lubs: &[Symbol], functions: &Functions) -> Result<Vec<Row>, Fault> {
    let mut by_key = BTreeMap::<&[Term], (Option<Row>, Vec<Row>)>::new();
    for (at, row) in held.iter().chain(derived).enumerate() {
        let (key, values) = row.split_at(row.len() - lubs.len());
        let (old, new) = by_key.entry(key).or_default();
        if at < held.len() { *old = Some(values.into()) } else { new.push(values.into()) }
    }
    let joined = |(key, (old, new))| Ok([key, &least_upper_bounds(lubs, new, old, functions)?[..]].concat());
    by_key.into_iter().map(joined).collect()
}

/// Adds what `keep` admits of the rows `derived` to `relation`, and gives the rows that are new.
pub(super) fn admit(
    keep: &Keep,
    relation: &mut Relation,
    derived: &Relation,
    functions: &Functions,
) -> Result<Relation, Fault> {
    let mut derived = derived.as_slice().to_vec();
    if *keep == Keep::All {
        return Ok(derived.into_iter().filter(|row| relation.insert(row.clone())).collect());
    }
    derived.sort();
    let rows = relation.as_slice().iter().chain(&derived).cloned();
    let kept = match keep {
        Keep::All => rows.collect(),
        &Keep::Best { column, greatest } => best(rows, column, greatest),
        Keep::Choice(keys) => choose(rows, keys),
        Keep::Equivalence => equivalence(rows),
        Keep::Join(lubs) => join(relation.as_slice(), &derived, lubs, functions)?,
    };
    let new = kept.iter().filter(|row| !relation.covers(row)).cloned().collect();
    *relation = kept.into_iter().collect();
    Ok(new)
}
