//! The search for a cheap order of steps.
//!
//! A *dive* finishes a plan greedily, and notes the moves that it passed over, which are *turns*. While the budget lasts,
//! further dives start from those: first from the other ways to begin, and then from the other turns along the best plan
//! so far. A dive ends early once it costs more than that plan, or reaches a state that an earlier one reached for less.
//! So the work grows with the square of a body's length, and stops at the budget.

use super::costs::{self, STEP};
use super::moves::Move;
use super::opening;
use super::partial::{Effect, Knowledge, Partial};
use super::planner::{Planner, Task};
use super::policy::{PLANNING_SHARE, policy, search};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::Action;
use crate::term::deeper;
use smallvec::SmallVec;
use std::rc::Rc;

/// The promise of a move that cannot be judged until its plan is finished.
const UNKNOWN: f64 = f64::MAX;

/// A point in the search: in which dive, and after how many moves.
#[derive(Clone, Copy, Default)]
struct Place {
    dive: usize,
    depth: usize,
}

/// A move that could be taken at some place.
struct Turn<'q, 's> {
    place: Place,
    from: Rc<Partial<'q, 's>>,
    choice: Move,
    /// The plan after it, if that has been worked out with all the care that the search takes.
    next: Option<Partial<'q, 's>>,
    /// A guess at what a plan that takes it will cost in the end.
    promise: f64,
}

/// How late a turn is tried. The fields are in the order of their weight, and each that is true is a reason to wait.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Lateness {
    is_no_promising_start: bool,
    starts_with_tried_atom: bool,
    is_off_best_plan: bool,
    is_unpromising: bool,
    depth: usize,
    /// The bits of a positive float, which sort as it does.
    promise: u64,
}

/// One search, for one task.
struct Search<'p, 'q, 's> {
    planner: &'p Planner<'s>,
    task: &'p Task,
    /// Those that no dive has taken.
    turns: Vec<Turn<'q, 's>>,
    /// The least cost at which each state has been reached.
    reached: hashbrown::HashMap<u64, f64>,
    best: Option<Partial<'q, 's>>,
    /// By dive, where it turned off from an earlier one.
    origins: Vec<Place>,
    /// The dives that the best plan runs along, each with the place where it leaves that.
    path: Vec<Place>,
    /// The atoms that a dive has begun with.
    begun: SmallVec<[usize; 8]>,
}

impl<'p, 'q, 's> Search<'p, 'q, 's> {
    fn new(planner: &'p Planner<'s>, task: &'p Task) -> Self {
        Search {
            planner,
            task,
            turns: Vec::new(),
            reached: hashbrown::HashMap::new(),
            best: None,
            origins: Vec::new(),
            path: Vec::new(),
            begun: SmallVec::new(),
        }
    }

    /// The cost of the best plan so far.
    fn bound(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, Partial::total)
    }

    /// A move with its promise by statistics alone.
    fn guess(&self, from: &Rc<Partial<'q, 's>>, choice: Move, place: Place) -> Turn<'q, 's> {
        let mut turn = Turn { place, from: from.clone(), choice, next: None, promise: UNKNOWN };
        // A gathering only pays later.
        if !matches!(turn.choice, Move::Project { .. }) {
            let unsampled = Partial { sample: None, ..(**from).clone() };
            let next = self.planner.after(unsampled, self.task, &turn.choice);
            turn.promise = self.planner.promise(&next, self.task);
            turn.next = from.sample.is_none().then_some(next);
        }
        turn
    }

    /// Takes the most promising move, and notes the others. They are compared by statistics, and a sample is only
    /// taken through those that then look best.
    fn step(&mut self, partial: Partial<'q, 's>, place: Place) -> Partial<'q, 's> {
        let Search { planner, task, .. } = *self;
        let moves = planner.moves(&partial, task);
        if let Some(forced) = policy().forced_move(moves.len()) {
            return planner.after(partial, task, &moves[forced]);
        }
        let from = Rc::new(partial);
        let mut turns = Vec::from_iter(moves.into_iter().map(|choice| self.guess(&from, choice, place)));
        loop {
            let best = (0..turns.len()).min_by(|&a, &b| turns[a].promise.total_cmp(&turns[b].promise));
            let best = best.expect("a safe rule has a next step");
            if let Some(next) = turns[best].next.take() {
                self.note_taken(&turns.swap_remove(best));
                if !planner.budget.is_used_up() {
                    self.turns.extend(turns);
                }
                return next;
            }
            let next = planner.after((*from).clone(), task, &turns[best].choice);
            turns[best].promise = planner.promise(&next, task);
            turns[best].next = Some(next);
        }
    }

    fn note_taken(&mut self, turn: &Turn<'q, 's>) {
        if turn.place.depth == 0 {
            self.begun.extend(turn.choice.atom());
        }
    }

    /// Notes that a state has been reached, and gives the least cost at which it had been before.
    fn note_reached(&mut self, partial: &Partial<'q, 's>) -> f64 {
        let least = self.reached.entry(state_of(partial)).or_insert(f64::INFINITY);
        let before = *least;
        *least = before.min(partial.total());
        before
    }

    /// Whether a later dive should end here, given the least cost at which an earlier one reached this state.
    fn is_in_vain(&self, partial: &Partial<'q, 's>, earlier_cost: f64) -> bool {
        let is_beaten = partial.total() >= (earlier_cost * search::SAME_STATE).min(self.bound());
        // A plan that is finished by statistics alone would seem better than it is.
        let is_blind = self.planner.sampler.is_some() && self.planner.budget.is_used_up();
        is_beaten || is_blind
    }

    /// Finishes a plan that has turned off at `origin`, and that has `depth` moves.
    fn dive(&mut self, mut partial: Partial<'q, 's>, origin: Place, depth: usize) {
        let mut place = Place { dive: self.origins.len(), depth };
        self.origins.push(origin);
        while !self.planner.is_finished(&partial, self.task) {
            let is_only_dive = self.best.is_none() && self.planner.budget.is_used_up();
            if !is_only_dive {
                let earlier_cost = self.note_reached(&partial);
                if self.best.is_some() && self.is_in_vain(&partial, earlier_cost) {
                    return;
                }
            }
            partial = self.step(partial, place);
            place.depth += 1;
        }
        self.planner.deliver(&mut partial, self.task);
        if self.task.is_outermost() {
            self.planner.heed_discredit(&mut partial);
        }
        self.offer(partial, place.dive);
    }

    /// Keeps a dive's finished plan, if it is the first or is clearly the best.
    fn offer(&mut self, finished: Partial<'q, 's>, dive: usize) {
        if self.best.is_none() || finished.total() < search::CLEARLY_BETTER * self.bound() {
            self.best = Some(finished);
            let end = Place { dive, depth: usize::MAX };
            let origin = |place: &Place| (place.dive > 0).then(|| self.origins[place.dive]);
            self.path = std::iter::successors(Some(end), origin).collect();
        }
    }

    fn lateness(&self, turn: &Turn<'q, 's>) -> Lateness {
        let Place { dive, depth } = turn.place;
        let is_start = depth == 0 && turn.promise < self.bound();
        Lateness {
            is_no_promising_start: !is_start,
            starts_with_tried_atom: is_start && turn.choice.atom().is_some_and(|atom| self.begun.contains(&atom)),
            is_off_best_plan: !self.path.iter().any(|exit| dive == exit.dive && depth <= exit.depth),
            is_unpromising: turn.promise < UNKNOWN && turn.promise > search::UNPROMISING_TURN * self.bound(),
            depth,
            promise: turn.promise.to_bits(),
        }
    }

    /// Takes out the turn to try next.
    fn next_turn(&mut self) -> Option<Turn<'q, 's>> {
        let hopeless = self.bound() * search::HOPELESS_TURN;
        self.turns.retain(|turn| turn.next.as_ref().unwrap_or(&turn.from).total() < hopeless);
        let first = (0..self.turns.len()).min_by_key(|&at| self.lateness(&self.turns[at]))?;
        self.planner.budget.spend(self.turns.len() as f64 * costs::planning::RANK_TURN);
        let turn = self.turns.swap_remove(first);
        self.note_taken(&turn);
        Some(turn)
    }

    /// Dives from the turns, while this search's share of the budget lasts and the best plan costs more than that.
    fn try_turns(&mut self) {
        let Search { planner, task, .. } = *self;
        let budget = &planner.budget;
        let share = if task.is_outermost() { 1.0 } else { search::SHARE_WITHIN };
        let spent_before = budget.spent();
        let allowed = budget.left() * share;
        // No search is worth more than all the runs of the best plan so far would cost.
        while !budget.is_used_up()
            && budget.spent() - spent_before < allowed.min(self.bound() * planner.estimates.reuse * share)
            && let Some(Turn { place, from, choice, next, .. }) = self.next_turn()
        {
            let next = next.unwrap_or_else(|| planner.after((*from).clone(), task, &choice));
            deeper(|| self.dive(next, place, place.depth + 1));
        }
    }
}

impl<'s> Planner<'s> {
    /// Finishes a plan.
    pub fn complete<'q>(&self, mut partial: Partial<'q, 's>, task: &Task) -> Partial<'q, 's> {
        partial.settle(self, task);
        let mut search = Search::new(self, task);
        deeper(|| search.dive(partial, Place::default(), 0));
        if task.is_outermost() && self.sampler.is_some() && policy().extends_budgets() {
            // A first dive that was dear to make must not be the only one, if its plan is far dearer still.
            let worth = (search.bound() * PLANNING_SHARE).min(search::AFTER_FIRST_DIVE * self.budget.spent());
            self.budget.extend_to(worth.min(self.request.budget.end));
        }
        search.try_turns();
        search.best.expect("the first dive is finished")
    }

    /// Whether nothing is left but to deliver a row, or one held set whole.
    fn is_finished(&self, partial: &Partial<'_, '_>, task: &Task) -> bool {
        if !partial.atoms.is_empty() || !partial.guards.is_empty() {
            return false;
        }
        let mut lacking = task.live.iter().copied().filter(|&register| !partial.is_bound(register));
        let Some(held) = lacking.next() else { return true };
        let may_stay_whole = !self.is_cautious() && (task.counts || task.cell == Some(held));
        may_stay_whole && lacking.all(|other| other == held)
    }

    /// Adds the last step.
    fn deliver(&self, partial: &mut Partial<'_, 's>, task: &Task) {
        partial.sample = None;
        let Some(&register) = task.live.iter().find(|&&register| !partial.is_bound(register)) else {
            return partial.push(self, Action::Row, Effect::new(task.delivery, 1.0));
        };
        let Knowledge { held, domain, .. } = partial.registers[register];
        let as_rows = task.delivery * held.min(costs::DELIVERED_AS_ROWS);
        let work = if task.counts {
            costs::COUNT_SET
        } else if task.is_outermost() {
            as_rows + costs::send_set(held, domain)
        } else {
            as_rows + costs::pass_over_set(held, domain)
        };
        partial.push(self, Action::Whole(register), Effect::new(work, 1.0));
    }

    /// Raises the cost of a finished plan if it begins as one does that has far outlasted its estimate.
    fn heed_discredit(&self, finished: &mut Partial<'_, 's>) {
        let Some(discredited) = &self.request.discredited else { return };
        let nothing_known = vec![Knowledge::default(); finished.registers.len()];
        if opening(&finished.steps(&nothing_known)) == discredited.opening {
            finished.cost = finished.cost.max(search::DISCREDIT * discredited.work);
        }
    }

    /// The plan after a move, and after the steps that then need no choice.
    fn after<'q>(&self, mut partial: Partial<'q, 's>, task: &Task, choice: &Move) -> Partial<'q, 's> {
        self.budget.spend(costs::planning::try_move(partial.registers.len()));
        self.make(&mut partial, task, choice);
        partial.settle(self, task);
        if task.is_outermost() && !self.is_cautious() {
            partial.merge_repeats(self, task);
            partial.merge_with_earlier_rounds(self, task);
        }
        partial
    }

    /// A guess at what an unfinished plan will cost in the end.
    fn promise(&self, partial: &Partial<'_, 's>, task: &Task) -> f64 {
        let mut fanout = 1.0;
        for register in partial.held_registers() {
            fanout *= rows_from_held(partial, task, register);
        }
        let work_per_row = fanout * (task.delivery + costs::PENDING_CALL * partial.atoms.len() as f64);
        // A plan that has not read the delta must still do so, however few rows it has.
        let unread_delta = partial.atoms.iter().find(|reading| reading.version.delta);
        let reading = unread_delta.map_or(0.0, |it| self.estimates.length(it.version) * self.delta_scale() * STEP);
        partial.total() + partial.rows * work_per_row + reading
    }
}

/// How many rows' worth of work the set that is held for a register will make. The one that is delivered whole makes no
/// rows. Any other that is still needed makes one for each member.
fn rows_from_held(partial: &Partial<'_, '_>, task: &Task, register: Register) -> f64 {
    let size = partial.registers[register].held;
    match (task.cell == Some(register), partial.is_wanted(register)) {
        (true, true) => 1.0 + size / costs::MEMBERS_PER_ROW,
        (true, false) => 1.0,
        (false, is_wanted) if is_wanted || task.live.contains(&register) => size,
        (false, _) => 1.0,
    }
}

/// A hash of what a plan has done. Plans with the same one differ only in their cost.
fn state_of(partial: &Partial<'_, '_>) -> u64 {
    let registers = partial.registers.iter().map(|known| usize::from(known.bound) + 2 * usize::from(known.is_held()));
    crate::term::hash_of(&Vec::from_iter(partial.pending_addresses().chain(registers)))
}
