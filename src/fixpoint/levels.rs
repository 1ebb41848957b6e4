//! The levels of a [roll-up](crate::program::rollup), from which keys need which.

use crate::program::Procedure;
use crate::report::error::{ErrorKind, Result};
use crate::run::context::Context;
use crate::store::Relation;
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use hashbrown::HashMap;

/// The relation of each key and its level, from that of each key and what it needs: another key, or 0.
pub(super) fn levels(needs: &Relation, procedure: &Procedure, context: &Context<'_>) -> Result<Relation> {
    let (dictionary, mut pairs) = (context.dictionary, Vec::with_capacity(needs.len()));
    needs.each_row(|row| pairs.push((row[0], row[1])));
    pairs.sort_unstable();
    let groups: Vec<&[(Code, Code)]> = pairs.chunk_by(|a, b| a.0 == b.0).collect();
    let numbers: HashMap<Code, usize> = groups.iter().map(|group| group[0].0).zip(0..).collect();
    // A key that no recursive rule gives has its rows from the first round, and is not waited for.
    let needed: Vec<Vec<usize>> =
        groups.iter().map(|it| it.iter().filter_map(|it| numbers.get(&it.1).copied()).collect()).collect();
    let (mut levels, mut circular) = (vec![0; groups.len()], Vec::new());
    crate::program::graph::components(
        groups.len(),
        0..groups.len(),
        |key, at| needed[key].get(at).copied(),
        |members| {
            let key = members[0];
            levels[key] = needed[key].iter().map(|&other| levels[other] + 1).max().unwrap_or(0);
            circular.extend((members.len() > 1 || needed[key].contains(&key)).then(|| members.to_vec()));
        },
    );
    // Codes depend on the threads, so the cycle that is told is found by the order of the values.
    let least = |keys: &mut dyn Iterator<Item = usize>| {
        keys.min_by(|&a, &b| dictionary.compare(groups[a][0].0, groups[b][0].0))
    };
    if let Some(first) = least(&mut circular.iter().flatten().copied()) {
        let within: hashbrown::HashSet<usize> =
            circular.into_iter().find(|it| it.contains(&first)).into_iter().flatten().collect();
        let (mut walk, mut places) = (vec![first], HashMap::new());
        while let Some(&key) = walk.last().filter(|&&key| *places.entry(key).or_insert(walk.len()) == walk.len()) {
            walk.extend(least(&mut needed[key].iter().copied().filter(|other| within.contains(other))));
        }
        let cycle = &walk[places[&walk[walk.len() - 1]] - 1..];
        let cycle = cycle.iter().map(|&key| dictionary.decode(groups[key][0].0));
        let problem = procedure.clauses[0]
            .span
            .problem(ErrorKind::Data, crate::program::rollup::cycle_text(cycle.collect::<Vec<Term>>()));
        return Err(context.program.locate(problem.help(crate::program::rollup::CYCLE_HELP)));
    }
    let mut rows = Blocks::of_arity(2);
    rows.blocks
        .push(groups.iter().zip(levels).flat_map(|(group, level)| [group[0].0, dictionary.integer(level)]).collect());
    let mut relation = Relation::new(if let Some(layout) = &needs.layout { layout.packed(rows) } else { rows });
    relation.layout.clone_from(&needs.layout);
    Ok(relation)
}
