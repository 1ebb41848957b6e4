//! The search for a cheap order of steps.
//!
//! A plan gives registers their values one call or one variable at a time. Where several calls lack
//! just one register, their sets are intersected, which makes cyclic joins worst-case optimal. Calls
//! whose variables are needed nowhere else are projected away on the spot, by gathering.
//!
//! The search is greedy first. If that plan is dear, each choice is made again by finishing every
//! alternative greedily, for as long as the planning stays small beside the work that it may save.

use super::estimate::{EMIT, Estimates, STEP, set_work};
use super::partial::{Knowledge, Partial, Reading};
use super::query::{Guard, Register, Test};
use super::step::{Action, Hold, Registers};
use crate::probe::whim;
use std::cell::Cell;

/// About what it costs to try one move.
const MOVE: f64 = 1500.0;

/// What a plan is to deliver.
pub(super) struct Task {
    /// The registers that must have values at the end.
    live: Registers,
    /// The one among them that may end as a held set.
    pub cell: Option<Register>,
    /// Whether any register may, since only the number of solutions matters.
    counts: bool,
    /// The work to take one solution.
    delivery: f64,
    /// How many gatherings it lies within.
    depth: usize,
}

impl Task {
    pub fn rows(key: &[Register], cell: Register, whole: bool) -> Task {
        let whole = (whole && !key.contains(&cell)).then_some(cell);
        Task { live: key.iter().copied().chain([cell]).collect(), cell: whole, counts: false, delivery: EMIT, depth: 0 }
    }

    pub fn exists() -> Task {
        Task { live: Registers::new(), cell: None, counts: false, delivery: 0.0, depth: 1 }
    }

    pub fn fold(live: Registers, counts: bool) -> Task {
        Task { live, cell: None, counts, delivery: STEP, depth: 1 }
    }

    fn gather(register: Register, depth: usize) -> Task {
        Task { live: [register].into_iter().collect(), cell: Some(register), counts: false, delivery: 2.0, depth }
    }
}

enum Move {
    /// Intersects the calls that lack only this register. Arrangements are made for them if it `builds`.
    Bind {
        register: Register,
        builds: bool,
    },
    Scan {
        atom: usize,
        column: usize,
    },
    /// Runs the calls and guards on these registers apart. Only `gathered`, if given, is needed outside.
    Project {
        inside: Registers,
        gathered: Option<Register>,
    },
    Generate(usize),
}

pub(super) struct Planner<'a> {
    pub estimates: Estimates<'a>,
    /// Whether what may fault must wait until every call has matched, and run in the rule's order.
    pub cautious: bool,
    /// How many more moves may be tried in looking ahead.
    budget: Cell<f64>,
    gathers: Cell<bool>,
}

impl<'a> Planner<'a> {
    pub fn new(estimates: Estimates<'a>, cautious: bool) -> Planner<'a> {
        Planner { estimates, cautious, budget: Cell::new(0.0), gathers: Cell::new(false) }
    }

    pub fn plan<'q>(&self, start: Partial<'q>, task: &Task) -> Partial<'q> {
        if whim().is_some() {
            self.gathers.set(!self.cautious);
            return self.complete(start, task);
        }
        let first = self.complete(start.clone(), task);
        if first.total() < 20.0 * MOVE {
            return first;
        }
        self.gathers.set(!self.cautious);
        self.budget.set((first.total() * self.estimates.reuse.min(4.0) / MOVE / 16.0).min(20_000.0));
        let second = self.complete(start, task);
        if second.total() < first.total() { second } else { first }
    }

    /// Finishes a plan, looking ahead while the budget lasts.
    pub fn complete<'q>(&self, mut partial: Partial<'q>, task: &Task) -> Partial<'q> {
        partial.settle(self, task);
        let mut best = self.greedy(partial.clone(), task);
        while self.budget.get() > 0.0 && !self.is_finished(&partial, task) {
            let mut options = self.options(&partial, task);
            let mut chosen = None;
            for (at, option) in options.iter().enumerate() {
                if at > 0 && (self.budget.get() <= 0.0 || option.total() >= best.total()) {
                    continue;
                }
                let finished = self.greedy(option.clone(), task);
                if chosen.is_none_or(|(_, total)| finished.total() < total) {
                    chosen = Some((at, finished.total()));
                }
                if finished.total() < best.total() {
                    best = finished;
                }
            }
            partial = options.swap_remove(chosen.map_or(0, |(at, _)| at));
        }
        best
    }

    fn greedy<'q>(&self, mut partial: Partial<'q>, task: &Task) -> Partial<'q> {
        while !self.is_finished(&partial, task) {
            partial = self.options(&partial, task).swap_remove(0);
        }
        match task.live.iter().find(|&&register| !partial.is_bound(register)) {
            Some(&register) => {
                let known = partial.registers[register];
                // A set that is sent may be copied, and merged with others.
                let handling = if task.depth == 0 { 3.0 } else { 1.0 };
                let work = task.delivery * known.held.min(3.0) + handling * set_work(known.held, known.domain);
                partial.push(Action::Whole(register), if task.counts { 1.0 } else { work }, 1.0);
            }
            None => partial.push(Action::Row, task.delivery, 1.0),
        }
        partial
    }

    /// Whether nothing is left but to deliver a row, or one held set whole.
    fn is_finished(&self, partial: &Partial<'_>, task: &Task) -> bool {
        let mut lacking = task.live.iter().filter(|&&register| !partial.is_bound(register));
        let done = partial.atoms.is_empty() && partial.guards.is_empty();
        done && lacking.next().is_none_or(|&first| {
            !self.cautious && (task.counts || task.cell == Some(first)) && lacking.all(|&other| other == first)
        })
    }

    /// The plans that are one move further, the most promising first.
    fn options<'q>(&self, partial: &Partial<'q>, task: &Task) -> Vec<Partial<'q>> {
        let mut options: Vec<(f64, Partial<'q>)> = Vec::new();
        for choice in self.moves(partial, task) {
            self.budget.set(self.budget.get() - 1.0);
            let mut next = partial.clone();
            self.make(&mut next, task, choice);
            next.settle(self, task);
            let is_open = |register: Register| {
                is_wanted(&next, register) || (task.live.contains(&register) && task.cell != Some(register))
            };
            let held =
                next.registers.iter().enumerate().filter(|(register, known)| known.held > 0.0 && is_open(*register));
            let size = |(register, known): (usize, &Knowledge)| {
                if task.cell == Some(register) { 1.0 + known.held / 32.0 } else { known.held }
            };
            let ahead = held.map(size).product::<f64>() * (task.delivery + 10.0 * next.atoms.len() as f64);
            options.push((whim().unwrap_or(next.total() + next.rows * ahead), next));
        }
        options.sort_by(|a, b| a.0.total_cmp(&b.0));
        options.into_iter().map(|option| option.1).collect()
    }

    fn moves(&self, partial: &Partial<'_>, task: &Task) -> Vec<Move> {
        let mut moves = Vec::new();
        let estimates = &self.estimates;
        let open: Registers = (0..partial.registers.len())
            .filter(|&register| {
                !partial.is_bound(register) && (is_wanted(partial, register) || task.live.contains(&register))
            })
            .collect();
        if !self.cautious {
            self.projections(partial, task, &open, &mut moves);
        }
        // A test for existence only narrows the rows, so it is made as soon as it can be.
        if let Some(Move::Project { gathered: None, .. }) = moves.first() {
            moves.truncate(1);
            return moves;
        }
        for &register in &open {
            let sources = partial
                .atoms
                .iter()
                .filter_map(|reading| Some(reading.source(partial.lacks_only(reading.atom, register)?)));
            let (there, missing) =
                sources.fold((0, 0), |(there, missing), source| match partial.has(estimates, source) {
                    true => (there + 1, missing),
                    false => (there, missing + 1),
                });
            let negated = partial
                .guards
                .iter()
                .any(|guard| matches!(guard.test, Test::Not(_)) && guard.inputs.contains(&register));
            let available = there > 0 || partial.registers[register].held > 0.0;
            moves.extend(available.then_some(Move::Bind { register, builds: false }));
            moves.extend((missing > 0 || (available && negated)).then_some(Move::Bind { register, builds: true }));
        }
        for (atom, reading) in partial.atoms.iter().enumerate() {
            let cells = &reading.atom.cells;
            let lacking: Registers = (0..cells.len()).filter(|&column| !partial.is_bound(cells[column])).collect();
            for column in (0..cells.len()).filter(|&column| lacking[..] != [column]) {
                let worth_building =
                    cells.len() <= 3 || lacking.last() == Some(&column) || task.cell == Some(cells[column]);
                if partial.has(estimates, reading.source(column)) || (lacking.contains(&column) && worth_building) {
                    moves.push(Move::Scan { atom, column });
                }
            }
        }
        for (at, guard) in partial.guards.iter().enumerate() {
            let waits = self.cautious && matches!(guard.test, Test::Range(..));
            if matches!(guard.test, Test::Range(..) | Test::Shape { .. })
                && !waits
                && guard.inputs.iter().all(|&input| partial.is_bound(input))
            {
                moves.push(Move::Generate(at));
            }
        }
        moves
    }

    /// Adds the moves that run apart a connected set of registers that the end does not need.
    fn projections(&self, partial: &Partial<'_>, task: &Task, open: &[Register], moves: &mut Vec<Move>) {
        let gathering = if self.gathers.get() && task.depth < 2 { open } else { &[] };
        for gathered in std::iter::once(None).chain(gathering.iter().copied().map(Some)) {
            let mut seen = Registers::new();
            for &seed in open.iter().filter(|&&seed| Some(seed) != gathered && !task.live.contains(&seed)) {
                if seen.contains(&seed) {
                    continue;
                }
                let (mut inside, mut next, mut reaches) = (Registers::from_elem(seed, 1), 0, false);
                while let Some(&register) = inside.get(next) {
                    let atoms = partial.atoms.iter().filter(|reading| reading.atom.cells.contains(&register));
                    let guards = partial.guards.iter().filter(|guard| guard.registers().any(|other| other == register));
                    let neighbours = atoms
                        .flat_map(|reading| reading.atom.cells.iter().copied())
                        .chain(guards.flat_map(|guard| guard.registers()));
                    for neighbour in neighbours.filter(|&neighbour| !partial.is_bound(neighbour)) {
                        reaches |= Some(neighbour) == gathered;
                        if Some(neighbour) != gathered && !inside.contains(&neighbour) {
                            inside.push(neighbour);
                        }
                    }
                    next += 1;
                }
                seen.extend_from_slice(&inside);
                // Running all that is left apart, for the same end, would be the same task again.
                let same_task = inside.len() + task.live.len() == open.len()
                    && task.depth > 0
                    && task.live.first().copied() == gathered;
                let closed = !inside.iter().any(|register| task.live.contains(register));
                if closed
                    && reaches == gathered.is_some()
                    && !same_task
                    && is_self_sufficient(partial, &inside, gathered)
                {
                    moves.push(Move::Project { inside, gathered });
                }
            }
        }
    }

    fn make<'q>(&self, partial: &mut Partial<'q>, task: &Task, choice: Move) {
        let estimates = &self.estimates;
        match choice {
            Move::Bind { register, builds } => {
                let mut probed: Vec<(Reading<'q>, usize)> = Vec::new();
                for reading in std::mem::take(&mut partial.atoms) {
                    match partial.lacks_only(reading.atom, register) {
                        Some(column) if builds || partial.has(estimates, reading.source(column)) => {
                            probed.push((reading, column))
                        }
                        _ => partial.atoms.push(reading),
                    }
                }
                // New rows first: most keys have none.
                probed.sort_by_key(|(reading, _)| !reading.version.news);
                probed.iter().for_each(|&(reading, column)| partial.probe(estimates, reading, column));
                let guards = partial.guards.len();
                if !self.cautious {
                    partial.subtract(estimates, register, builds);
                }
                let progressed = !probed.is_empty() || partial.guards.len() < guards;
                let may_stay_whole = task.counts || task.cell == Some(register) || !task.live.contains(&register);
                if !(progressed && may_stay_whole && !is_wanted(partial, register)) {
                    let size = std::mem::take(&mut partial.registers[register].held);
                    // The last loop of a plan, or of a gathering, is run once for equal sets.
                    let is_last = partial.guards.is_empty()
                        && task.cell.is_some_and(|cell| cell != register)
                        && match &partial.atoms[..] {
                            [] => task.depth == 0 && task.live.len() == 2,
                            [only] => task.depth > 0 && only.atom.cells.len() == 2,
                            _ => false,
                        };
                    let size = size * if is_last { (1.0 - partial.registers[register].repeats).max(0.05) } else { 1.0 };
                    partial.push(Action::Each(register), STEP + size * 2.0, size);
                }
            }
            Move::Scan { atom, column } => {
                let reading = partial.atoms.remove(atom);
                partial.scan(estimates, reading, column);
            }
            Move::Generate(at) => {
                let guard = partial.guards.remove(at);
                partial.apply(self, guard);
            }
            Move::Project { inside, gathered } => {
                let mut inner = partial.within();
                let touches = |register: Register| inside.contains(&register);
                (inner.atoms, partial.atoms) =
                    partial.atoms.iter().copied().partition(|reading| reading.atom.cells.iter().copied().any(touches));
                (inner.guards, partial.guards) =
                    partial.guards.iter().copied().partition(|guard| guard.registers().any(touches));
                let Some(register) = gathered else {
                    let thorough = inner.guards.iter().any(|guard| guard.may_fault());
                    let mut inner = self.complete(inner, &Task::exists());
                    // The first solution ends it.
                    let solutions = inner.rows / partial.rows;
                    inner.cost /= if thorough { 1.0 } else { solutions.max(1.0).sqrt() };
                    let steps = partial.adopt(&inner);
                    inside.iter().for_each(|&register| partial.registers[register].held = 0.0);
                    return partial.push(Action::Exists { steps, guard: None, thorough }, STEP, solutions.min(1.0));
                };
                let outer = std::mem::take(&mut partial.registers[register]);
                inner.registers[register] = Default::default();
                let inner = self.complete(inner, &Task::gather(register, task.depth + 1));
                let steps = partial.adopt(&inner);
                inside.iter().for_each(|&register| partial.registers[register].held = 0.0);
                let found = inner.registers[register];
                let solutions = inner.rows / partial.rows;
                let size = (solutions.max(1.0) * found.held.max(1.0)).min(found.domain.max(1.0));
                partial.registers[register] = outer;
                let work = 25.0 + set_work(size, found.domain) * 2.0 + partial.hold(register, size, found.domain);
                let action = Action::Gather { steps, hold: Hold { register, meets: false } };
                partial.push(action, STEP + work * solutions.min(1.0), solutions.min(1.0));
            }
        }
    }
}

/// Whether a call or a guard that is still to run mentions the register.
fn is_wanted(partial: &Partial<'_>, register: Register) -> bool {
    partial.atoms.iter().any(|reading| reading.atom.cells.contains(&register))
        || partial.guards.iter().any(|guard| guard.registers().any(|other| other == register))
}

/// Whether the calls and guards on the registers `inside` can give them all values, and `gathered` too.
fn is_self_sufficient(partial: &Partial<'_>, inside: &[Register], gathered: Option<Register>) -> bool {
    let mut known: Vec<bool> = partial.registers.iter().map(|known| known.bound).collect();
    inside.iter().for_each(|&register| known[register] = partial.registers[register].held > 0.0);
    let atoms = partial.atoms.iter().filter(|reading| reading.atom.cells.iter().any(|cell| inside.contains(cell)));
    atoms.flat_map(|reading| &reading.atom.cells).for_each(|&cell| known[cell] = true);
    let mut guards: Vec<&&Guard> =
        partial.guards.iter().filter(|guard| guard.registers().any(|register| inside.contains(&register))).collect();
    let runs = |guard: &Guard, known: &[bool]| {
        guard.inputs.iter().all(|&input| known[input])
            || (matches!(guard.test, Test::Equal | Test::Shape { .. })
                && guard.output.is_some_and(|output| known[output]))
    };
    while let Some(at) = guards.iter().position(|guard| runs(guard, &known)) {
        guards.swap_remove(at).registers().for_each(|register| known[register] = true);
    }
    guards.is_empty() && gathered.is_none_or(|register| known[register])
}
