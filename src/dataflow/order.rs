//! The order of a body's joins: the tree that is estimated to make and keep the fewest rows.

use super::statistics::{Spread, Statistics};
use crate::program::rules::Variables;
use crate::term::Variable;
use hashbrown::HashMap;
use std::rc::Rc;

/// Every tree is tried for so many calls. For more, the cheapest next call is taken.
const EXHAUSTIVE: usize = 10;
/// What it costs to keep a row, beside making one.
const KEEPING: f64 = 4.0;
/// How much dearer a product with no key is taken to be. Its sides may be far larger than they seem.
const UNTIED: f64 = 100.0;

/// Variables as bits. Beyond 128 they share bits, which costs only speed.
type Mask = u128;

/// A call, or the rows that a nested body is run for.
pub(super) struct Part {
    pub statistics: Rc<Statistics>,
    pub rows: f64,
    /// Its variables, each with a column of the statistics that has it or a term around it.
    pub columns: Vec<(Variable, usize)>,
}

pub(super) struct Plan {
    /// None for a single part.
    pub sides: Option<[Rc<Plan>; 2]>,
    pub parts: Vec<usize>,
    /// The variables that it keeps.
    bound: Mask,
    pub rows: f64,
    pub cost: f64,
}

pub(super) struct Planner<'a> {
    parts: &'a [Part],
    masks: Vec<Mask>,
    bits: HashMap<Variable, Mask>,
    needed: Mask,
    /// What conditions need, and what they compute from it.
    links: Vec<(Mask, Mask)>,
    spreads: HashMap<(usize, Mask), Spread>,
}

impl<'a> Planner<'a> {
    pub fn new(parts: &'a [Part], needed: &Variables, links: &[(Variables, Variables)]) -> Planner<'a> {
        let mut bits = HashMap::new();
        let mut mask = |variables: &mut dyn Iterator<Item = Variable>| {
            variables.fold(0, |mask: Mask, variable| {
                let next: Mask = 1 << (bits.len() % 128);
                mask | *bits.entry(variable).or_insert(next)
            })
        };
        let masks = parts.iter().map(|part| mask(&mut part.columns.iter().map(|column| column.0))).collect();
        let needed = mask(&mut needed.iter().copied());
        let links =
            links.iter().map(|link| (mask(&mut link.0.iter().copied()), mask(&mut link.1.iter().copied()))).collect();
        Planner { parts, masks, bits, needed, links, spreads: HashMap::new() }
    }

    /// The spread of those of some variables that a part has, if it has any.
    fn spread(&mut self, part: usize, variables: Mask) -> Option<Spread> {
        let variables = Some(variables & self.masks[part]).filter(|&own| own != 0)?;
        Some(*self.spreads.entry((part, variables)).or_insert_with(|| {
            let chosen = self.parts[part].columns.iter().filter(|column| self.bits[&column.0] & variables != 0);
            self.parts[part].statistics.spread(chosen.map(|column| column.1).collect())
        }))
    }

    /// What is kept of the join of some parts: its variables, and a bound on its different rows.
    fn kept(&mut self, parts: &[usize]) -> (Mask, f64) {
        let others = (0..self.parts.len()).filter(|part| !parts.contains(part));
        let wanted = others.fold(self.needed, |mask, part| mask | self.masks[part]);
        let kept: Mask = parts.iter().fold(0, |mask, &part| mask | self.masks[part]) & wanted;
        let (mut left, mut most): (Mask, f64) = (kept, 1.0);
        while left != 0 {
            // The part that has the fewest values for the most variables.
            let spreads =
                parts.iter().filter_map(|&part| Some((self.masks[part] & left, self.spread(part, left)?.distinct)));
            let best =
                spreads.min_by(|a: &(Mask, f64), b| b.0.count_ones().cmp(&a.0.count_ones()).then(a.1.total_cmp(&b.1)));
            let (covered, values) = best.unwrap_or((left, 1.0));
            (left, most) = (left & !covered, most * values);
        }
        (kept, most)
    }

    fn leaf(&mut self, part: usize) -> Rc<Plan> {
        let (bound, most) = self.kept(&[part]);
        Rc::new(Plan { sides: None, parts: vec![part], bound, rows: self.parts[part].rows.min(most), cost: 0.0 })
    }

    /// The rows and the cost of a join that has at `most` so many different rows.
    fn estimate(&mut self, [a, b]: [&Plan; 2], most: f64) -> (f64, f64) {
        let known = |bound: Mask| {
            self.links.iter().fold(bound, |known, link| if link.0 & !known == 0 { known | link.1 } else { known })
        };
        let key = [known(a.bound) & b.bound, known(b.bound) & a.bound].into_iter().max_by_key(|key| key.count_ones());
        let key = key.unwrap_or(0);
        // The columns of a key often go together, so only one part's are trusted to tell rows apart.
        let spreads = a.parts.iter().chain(&b.parts).filter_map(|&part| self.spread(part, key));
        let mut values = spreads.fold(1.0, |most, spread| spread.effective.max(most));
        for side in [a, b].into_iter().filter(|side| side.bound & !key == 0) {
            values = values.max(side.rows);
        }
        let made = (a.rows * b.rows / values).clamp(1.0, 1e100);
        let (rows, weight) = (made.min(most), if key == 0 && a.bound != 0 && b.bound != 0 { UNTIED } else { 1.0 });
        (rows, a.cost + b.cost + weight * (made + KEEPING * rows))
    }

    /// The cheapest of some ways to join the same parts.
    fn cheapest<'p>(&mut self, ways: impl Iterator<Item = [&'p Rc<Plan>; 2]> + Clone) -> Rc<Plan> {
        let parts = Vec::from_iter(ways.clone().take(1).flatten().flat_map(|side| &side.parts).copied());
        let (bound, most) = self.kept(&parts);
        let estimates = ways.map(|sides| (sides, self.estimate(sides.map(|side| &**side), most)));
        let (sides, (rows, cost)) = estimates.min_by(|a, b| a.1.1.total_cmp(&b.1.1)).expect("there is a way");
        Rc::new(Plan { sides: Some(sides.map(Rc::clone)), parts, bound, rows, cost })
    }

    /// An earlier plan of the same body, by today's estimates.
    pub fn revised(&mut self, plan: &Plan) -> Rc<Plan> {
        let Some(sides) = &plan.sides else { return self.leaf(plan.parts[0]) };
        let sides = sides.each_ref().map(|side| self.revised(side));
        self.cheapest([sides.each_ref()].into_iter())
    }

    /// There is at least one part.
    pub fn best(&mut self) -> Rc<Plan> {
        let mut leaves = Vec::from_iter((0..self.parts.len()).map(|part| self.leaf(part)));
        if leaves.len() > EXHAUSTIVE {
            leaves.sort_by(|a, b| a.rows.total_cmp(&b.rows));
            let mut plan = leaves.remove(0);
            while !leaves.is_empty() {
                let costs = leaves.iter().map(|leaf| self.estimate([&plan, leaf], f64::MAX).1).enumerate();
                let next = leaves.remove(costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |least| least.0));
                plan = self.cheapest([[&plan, &next]].into_iter());
            }
            return plan;
        }
        // By the set of its parts, less one.
        let mut plans: Vec<Rc<Plan>> = Vec::new();
        for set in 1..1usize << leaves.len() {
            let subsets = std::iter::successors(Some(set), |&subset| Some(subset.checked_sub(1)? & set));
            let halves = subsets.filter(|&subset| subset != 0 && subset < set ^ subset);
            let plan = match set.is_power_of_two() {
                true => leaves[set.ilog2() as usize].clone(),
                false => self.cheapest(halves.map(|half| [&plans[half - 1], &plans[(set ^ half) - 1]])),
            };
            plans.push(plan);
        }
        plans.pop().expect("there is a part")
    }
}
