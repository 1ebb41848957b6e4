//! The levels of a [roll-up](crate::program::rollup), from which keys need which.

use crate::program::graph::components;
use crate::program::{Procedure, rollup};
use crate::report::error::{ErrorKind, Result};
use crate::run::context::Context;
use crate::store::Relation;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::interner::Blocks;
use hashbrown::{HashMap, HashSet};

/// Which keys need which. They are known by their positions in `keys`.
struct Needs {
    keys: Vec<Code>,
    /// By key, those that it needs.
    needed: Vec<Vec<usize>>,
}

impl Needs {
    fn new(relation: &Relation) -> Needs {
        let mut pairs = Vec::with_capacity(relation.len());
        relation.each_row(|row| pairs.push([row[0], row[1]]));
        pairs.sort_unstable();
        let groups = || pairs.chunk_by(|[a, _], [b, _]| a == b);
        let keys: Vec<Code> = groups().map(|group| group[0][0]).collect();
        let positions: HashMap<Code, usize> = keys.iter().copied().zip(0..).collect();
        // A key that no recursive rule gives has its rows from the first round, and is not waited for.
        let needed =
            groups().map(|group| group.iter().filter_map(|[_, other]| positions.get(other).copied()).collect());
        Needs { keys, needed: needed.collect() }
    }

    /// The level of each key, which is above those of all that it needs. If there are none, the sets of keys that need
    /// each other.
    fn levels(&self) -> std::result::Result<Vec<i64>, Vec<Vec<usize>>> {
        let mut levels = vec![0; self.keys.len()];
        let mut circular = Vec::new();
        let successor = |key: usize, at: usize| self.needed[key].get(at).copied();
        components(self.keys.len(), 0..self.keys.len(), successor, |members| match *members {
            [key] if !self.needed[key].contains(&key) => {
                levels[key] = self.needed[key].iter().map(|&other| levels[other] + 1).max().unwrap_or(0);
            }
            _ => circular.push(members.to_vec()),
        });
        if circular.is_empty() { Ok(levels) } else { Err(circular) }
    }

    fn least(&self, keys: impl Iterator<Item = usize>, dictionary: &Dictionary) -> usize {
        let least = keys.min_by(|&a, &b| dictionary.compare(self.keys[a], self.keys[b]));
        least.expect("each key of a cycle needs another")
    }

    /// One cycle among the `circular` keys, with its first key again at its end. Codes depend on the threads, so it is
    /// found by the order of the values.
    fn cycle(&self, circular: &[Vec<usize>], dictionary: &Dictionary) -> Vec<Code> {
        let mut key = self.least(circular.iter().flatten().copied(), dictionary);
        let within: HashSet<usize> = circular.iter().filter(|keys| keys.contains(&key)).flatten().copied().collect();
        let mut walk = Vec::new();
        let mut steps_taken = HashMap::new();
        loop {
            walk.push(self.keys[key]);
            if let Some(start) = steps_taken.insert(key, walk.len() - 1) {
                return walk.split_off(start);
            }
            key = self.least(self.needed[key].iter().copied().filter(|other| within.contains(other)), dictionary);
        }
    }
}

/// The relation of each key and its level, from that of each key and what it needs: another key, or 0.
pub(super) fn levels(relation: &Relation, procedure: &Procedure, context: &Context<'_>) -> Result<Relation> {
    let dictionary = context.dictionary;
    let needs = Needs::new(relation);
    let levels = needs.levels().map_err(|circular| {
        let cycle = needs.cycle(&circular, dictionary).into_iter().map(|key| dictionary.decode(key));
        let problem = procedure.clauses[0].span.problem(ErrorKind::Data, rollup::cycle_text(cycle.collect()));
        context.program.locate(problem.help(rollup::CYCLE_HELP))
    })?;
    let mut rows = Blocks::of_arity(2);
    rows.blocks
        .push(needs.keys.iter().zip(levels).flat_map(|(&key, level)| [key, dictionary.integer(level)]).collect());
    let mut levelled = Relation::new(if let Some(layout) = &relation.layout { layout.packed(rows) } else { rows });
    levelled.layout.clone_from(&relation.layout);
    Ok(levelled)
}
