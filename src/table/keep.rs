//! Which of a round's rows a procedure keeps.

use super::Relation;
use super::rows::Row;
use crate::program::Keep;
use crate::term::Term;
use hashbrown::{HashMap, HashSet};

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

/// Adds what `keep` admits of the rows `derived` to `relation`, and gives the rows that are new.
pub(super) fn admit(keep: &Keep, relation: &mut Relation, derived: &Relation) -> Relation {
    let mut derived = derived.as_slice().to_vec();
    if *keep == Keep::All {
        return derived.into_iter().filter(|row| relation.insert(row.clone())).collect();
    }
    derived.sort();
    let rows = relation.as_slice().iter().cloned().chain(derived);
    let kept = match keep {
        Keep::All => rows.collect(),
        &Keep::Best { column, greatest } => best(rows, column, greatest),
        Keep::Choice(keys) => choose(rows, keys),
        Keep::Equivalence => equivalence(rows),
    };
    let new = kept.iter().filter(|row| !relation.covers(row)).cloned().collect();
    *relation = kept.into_iter().collect();
    new
}
