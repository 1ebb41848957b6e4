//! The search for a cheap order of steps.
//!
//! A *dive* finishes a plan greedily, and notes the moves that it passed over. While the budget lasts, further dives
//! start from those: first from the other ways to begin, and then from the other turns along the best plan so far. A dive
//! ends early once it costs more than that plan, or reaches a state that an earlier one reached for less. So the work
//! grows with the square of a body's length, and stops at the budget.

use super::estimate::{STEP, set_work};
use super::moves::Move;
use super::partial::{Effect, Knowledge, Partial};
use super::planner::{Planner, Task};
use super::{PLANNING, opening};
use crate::control::probe::random_estimate;
use crate::fixpoint::query::Register;
use crate::fixpoint::step::Action;
use smallvec::SmallVec;
use std::rc::Rc;

/// About what it costs to try one move.
pub(super) const MOVE: f64 = 1500.0;

/// A move that a dive passed over.
struct Turn<'q, 's> {
    from: Rc<Partial<'q, 's>>,
    choice: Move,
    /// The plan after it, if that has been worked out with all the care that the search takes.
    next: Option<Partial<'q, 's>>,
    promise: f64,
    /// How many moves come before it, and the dive that it was noted in.
    depth: usize,
    dive: usize,
}

/// One search, for one task.
struct Search<'p, 'q, 's> {
    planner: &'p Planner<'s>,
    task: &'p Task,
    turns: Vec<Turn<'q, 's>>,
    /// The least cost at which each state has been reached.
    reached: hashbrown::HashMap<u64, f64>,
    best: Option<Partial<'q, 's>>,
    /// By dive, the dive that it turned off from, and how deep.
    origins: Vec<(usize, usize)>,
    /// The dives that the best plan runs along, each up to some depth.
    path: Vec<(usize, usize)>,
    /// The atoms that a dive has begun with.
    begun: SmallVec<[usize; 8]>,
}

impl<'q, 's> Search<'_, 'q, 's> {
    fn bound(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, Partial::total)
    }

    /// Takes the most promising move, and notes the others. They are compared by statistics, and a sample is only
    /// taken through those that then look best.
    fn step(&mut self, partial: Partial<'q, 's>, depth: usize, dive: usize) -> Partial<'q, 's> {
        let (planner, task, mut moves) = (self.planner, self.task, self.planner.moves(&partial, self.task));
        if moves.len() == 1 || random_estimate().is_some() {
            #[expect(clippy::cast_possible_truncation, reason = "a random position")]
            let chosen =
                moves.swap_remove(random_estimate().map_or(0, |random| (random * moves.len() as f64) as usize));
            return planner.after(partial, task, &chosen).1;
        }
        let from = Rc::new(partial);
        let guess = |choice: Move| {
            // A gathering only pays later, so it cannot be judged until its plan is finished.
            let (promise, next) = match choice {
                Move::Project { .. } => (f64::MAX, None),
                _ => {
                    let (promise, next) = planner.after(Partial { sample: None, ..(*from).clone() }, task, &choice);
                    (promise, from.sample.is_none().then_some(next))
                }
            };
            Turn { from: from.clone(), choice, next, promise, depth, dive }
        };
        let mut turns: Vec<Turn<'q, 's>> = moves.into_iter().map(guess).collect();
        loop {
            let first = (0..turns.len()).min_by(|&a, &b| turns[a].promise.total_cmp(&turns[b].promise));
            let first = first.expect("a safe rule has a next step");
            if let Some(next) = turns[first].next.take() {
                self.begun.extend(turns.swap_remove(first).choice.atom().filter(|_| depth == 0));
                self.turns.extend(turns.into_iter().filter(|_| planner.budget.left() > 0.0));
                return next;
            }
            let (promise, next) = planner.after((*from).clone(), task, &turns[first].choice);
            (turns[first].promise, turns[first].next) = (promise, Some(next));
        }
    }

    fn dive(&mut self, mut partial: Partial<'q, 's>, mut depth: usize) {
        let (planner, dive) = (self.planner, self.origins.len() - 1);
        while !planner.is_finished(&partial, self.task) {
            if self.best.is_some() || planner.budget.left() > 0.0 {
                let least = self.reached.entry(state_of(&partial)).or_insert(f64::INFINITY);
                let is_beaten = partial.total() >= std::mem::replace(least, least.min(partial.total())) * 0.95;
                // A plan that is finished by statistics alone would seem better than it is.
                let is_blind = planner.sampler.is_some() && planner.budget.left() <= 0.0;
                if self.best.is_some() && (is_beaten || is_blind || partial.total() >= self.bound()) {
                    return;
                }
            }
            (partial, depth) = (self.step(partial, depth, dive), depth + 1);
        }
        let mut finished = planner.deliver(partial, self.task);
        if let Some((failed, work)) = planner.request.discredited.as_ref().filter(|_| self.task.depth == 0)
            && opening(&finished.steps(&vec![Knowledge::default(); finished.registers.len()])) == *failed
        {
            finished.cost = finished.cost.max(2.0 * work);
        }
        // Among many estimates some are low by chance, so a later plan must be clearly better.
        if self.best.is_none() || finished.total() < 0.85 * self.bound() {
            self.best = Some(finished);
            let earlier = |&(dive, _): &(usize, usize)| (dive > 0).then(|| self.origins[dive]);
            self.path = std::iter::successors(Some((dive, usize::MAX)), earlier).collect();
        }
    }

    /// The turn to try next: a way to begin, with a new atom if there is one, or else one off the best plan, or else any that is early.
    fn next_turn(&mut self) -> Option<Turn<'q, 's>> {
        let bound = self.bound();
        self.turns.retain(|turn| turn.next.as_ref().unwrap_or(&turn.from).total() < bound * 0.9);
        let rank = |turn: &Turn<'_, '_>| {
            let is_near = self.path.iter().any(|&(dive, depth)| turn.dive == dive && turn.depth <= depth);
            let is_start = turn.depth == 0 && turn.promise < bound;
            (
                !is_start,
                is_start && turn.choice.atom().is_some_and(|atom| self.begun.contains(&atom)),
                !is_near,
                turn.promise < f64::MAX && turn.promise > 4.0 * bound,
                turn.depth,
                turn.promise.to_bits(),
            )
        };
        let first = (0..self.turns.len()).min_by_key(|&at| rank(&self.turns[at]))?;
        self.planner.budget.spend(self.turns.len() as f64 * 10.0);
        let turn = self.turns.swap_remove(first);
        self.begun.extend(turn.choice.atom().filter(|_| turn.depth == 0));
        Some(turn)
    }
}

impl<'s> Planner<'s> {
    /// Finishes a plan.
    pub fn complete<'q>(&self, mut partial: Partial<'q, 's>, task: &Task) -> Partial<'q, 's> {
        partial.settle(self, task);
        let (turns, reached, best, path, begun) = Default::default();
        let mut search = Search { planner: self, task, turns, reached, best, origins: vec![(0, 0)], path, begun };
        crate::term::deeper(|| search.dive(partial, 0));
        if task.depth == 0 && random_estimate().is_none() {
            // A first dive that was dear to make must not be the only one, if its plan is far dearer still.
            let worth = (search.bound() * PLANNING).min(4.0 * self.budget.spent()).min(self.request.budget.end);
            self.budget.limit.set(self.budget.limit.get().max(if self.sampler.is_some() { worth } else { 0.0 }));
        }
        // A plan within another is one of many that are tried, so it gets a part of the budget.
        let (start, share) = (self.budget.spent(), if task.depth == 0 { 1.0 } else { 1.0 / 16.0 });
        let budget = self.budget.left() * share;
        while self.budget.spent() - start
            < budget
                .min(self.budget.left() + self.budget.spent() - start)
                .min(search.bound() * self.estimates.reuse * share)
            && let Some(Turn { from, choice, next, depth, dive, .. }) = search.next_turn()
        {
            search.origins.push((dive, depth));
            let next = next.unwrap_or_else(|| self.after((*from).clone(), task, &choice).1);
            crate::term::deeper(|| search.dive(next, depth + 1));
        }
        search.best.expect("the first dive is finished")
    }

    fn deliver<'q>(&self, mut partial: Partial<'q, 's>, task: &Task) -> Partial<'q, 's> {
        partial.sample = None;
        match task.live.iter().find(|&&register| !partial.is_bound(register)) {
            Some(&register) => {
                let known = partial.registers[register];
                // A set that is sent may be copied, and merged with others.
                let handling = if task.depth == 0 { 3.0 } else { 1.0 };
                let work = task.delivery * known.held.min(3.0) + handling * set_work(known.held, known.domain);
                partial.push(self, Action::Whole(register), Effect::new(if task.counts { 1.0 } else { work }, 1.0));
            }
            None => partial.push(self, Action::Row, Effect::new(task.delivery, 1.0)),
        }
        partial
    }

    /// Whether nothing is left but to deliver a row, or one held set whole.
    fn is_finished(&self, partial: &Partial<'_, '_>, task: &Task) -> bool {
        let mut lacking = task.live.iter().filter(|&&register| !partial.is_bound(register));
        let done = partial.atoms.is_empty() && partial.guards.is_empty();
        done && lacking.next().is_none_or(|&first| {
            !self.is_cautious() && (task.counts || task.cell == Some(first)) && lacking.all(|&other| other == first)
        })
    }

    /// The plan after a move, and a guess at what it will cost in the end.
    fn after<'q>(&self, mut next: Partial<'q, 's>, task: &Task, choice: &Move) -> (f64, Partial<'q, 's>) {
        self.budget.spend(MOVE * (1.0 + next.registers.len() as f64 / 64.0));
        self.make(&mut next, task, choice);
        next.settle(self, task);
        if task.depth == 0 && !self.is_cautious() {
            next.merge_repeats(self, task);
        }
        let is_open = |register: Register| {
            next.is_wanted(register) || (task.live.contains(&register) && task.cell != Some(register))
        };
        let held = next.registers.iter().enumerate().filter(|(register, known)| known.held > 0.0 && is_open(*register));
        let size = |(register, known): (usize, &Knowledge)| {
            if task.cell == Some(register) { 1.0 + known.held / 32.0 } else { known.held }
        };
        let ahead = held.map(size).product::<f64>() * (task.delivery + 10.0 * next.atoms.len() as f64);
        // A plan that has not read the delta must still do so, however few rows it has.
        let delta = next.atoms.iter().find(|reading| reading.version.delta);
        let unread = delta.map_or(0.0, |delta| self.estimates.length(delta.version) * self.usual_delta() * STEP);
        (next.total() + next.rows * ahead + unread, next)
    }
}

/// A hash of what a plan has done. Plans with the same one differ only in their cost.
fn state_of(partial: &Partial<'_, '_>) -> u64 {
    let atoms = partial.atoms.iter().map(|reading| std::ptr::from_ref(reading.atom).addr());
    let guards = partial.guards.iter().map(|&guard| std::ptr::from_ref(guard).addr());
    let registers = partial.registers.iter().map(|known| usize::from(known.bound) + 2 * usize::from(known.held > 0.0));
    crate::term::hash_of(&Vec::from_iter(atoms.chain(guards).chain(registers)))
}
