//! The choices that a plan has at each point.
//!
//! A plan gives registers their values one call or one variable at a time. Where several calls lack
//! just one register, their sets are intersected, which makes cyclic joins worst-case optimal.

use super::estimate::STEP;
use super::partial::{Effect, Knowledge, Partial, Reading};
use super::planner::{Planner, Task};
use crate::control::probe::random_estimate;
use crate::fixpoint::query::{Guard, Register, Test};
use crate::fixpoint::step::{Action, Registers};
use crate::store::{Part, SHARING_FOR_SETS};
use smallvec::SmallVec;

/// How many calls are tried as the next one, and how many of them may share no variable with the plan so far.
const CANDIDATES: usize = 10;
const UNCONNECTED: usize = 2;

pub(super) enum Move {
    /// Intersects the calls that lack only this register, and then runs through its set unless nothing needs that.
    /// Arrangements are made for the calls if it `builds`. If it `masks`, the set is narrowed whole by the other tests.
    Bind {
        register: Register,
        builds: bool,
        masks: bool,
    },
    Scan {
        atom: usize,
        column: usize,
    },
    /// Runs through the rows of a flat relation.
    Rows(usize),
    Seek {
        atom: usize,
        column: usize,
    },
    Fields {
        guard: usize,
        part: Part,
    },
    /// Runs the calls and guards on these registers apart. Only `gathered`, if given, is needed outside.
    Project {
        inside: Registers,
        gathered: Option<Register>,
    },
    Generate(usize),
}

impl Move {
    /// The atom that it reads, if it is about one.
    pub fn atom(&self) -> Option<usize> {
        match *self {
            Move::Scan { atom, .. } | Move::Seek { atom, .. } | Move::Rows(atom) => Some(atom),
            _ => None,
        }
    }
}

impl<'s> Planner<'s> {
    /// The atoms that are worth trying next: those that share a variable with the plan so far, the delta, and the
    /// smallest of the others.
    fn candidates(&self, partial: &Partial<'_, '_>) -> SmallVec<[usize; CANDIDATES]> {
        let is_reached = |&cell: &Register| {
            let known = partial.registers[cell];
            (known.bound && !known.constant) || known.held > 0.0
        };
        let rank = |(at, reading): (usize, &Reading<'_>)| {
            let is_far = !reading.version.delta && !reading.atom.cells.iter().any(is_reached);
            let given = (0..reading.atom.cells.len()).filter(|&at| partial.is_bound(reading.atom.cells[at]));
            let size = if is_far || partial.atoms.len() > CANDIDATES {
                self.estimates.alike(reading.version, given)
            } else {
                0.0
            };
            (is_far, size, at)
        };
        let mut ranked: SmallVec<[_; CANDIDATES]> = partial.atoms.iter().enumerate().map(rank).collect();
        ranked.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then(a.2.cmp(&b.2)));
        let near = ranked.iter().take_while(|entry| !entry.0).count();
        let has_begun = (0..partial.registers.len()).any(|register| is_reached(&register));
        let far = if !has_begun && self.budget.left() > 0.0 { CANDIDATES } else { UNCONNECTED };
        ranked.iter().take((near + far).min(CANDIDATES)).map(|entry| entry.2).collect()
    }

    /// The ways to take a plan further.
    pub fn moves(&self, partial: &Partial<'_, 's>, task: &Task) -> Vec<Move> {
        let mut moves = Vec::new();
        if !self.is_cautious() {
            // A test for existence only narrows the rows, so it is made as soon as it can be.
            if let Some(inside) = self.projections(partial, task, None).next() {
                return vec![Move::Project { inside, gathered: None }];
            }
        }
        let candidates = self.candidates(partial);
        let held = (0..partial.registers.len()).filter(|&register| partial.registers[register].held > 0.0);
        let called = candidates.iter().flat_map(|&atom| partial.atoms[atom].atom.cells.iter().copied());
        let mut open: Registers = called.filter(|&cell| !partial.is_bound(cell)).collect();
        open.extend(held.filter(|register| partial.is_wanted(*register) || task.live.contains(register)));
        open.sort_unstable();
        open.dedup();
        open.iter().for_each(|&register| self.bindings(partial, task, register, &mut moves));
        let bounded: Registers =
            partial.guards.iter().filter_map(|guard| Some(partial.bound_by(self, guard)?.0)).collect();
        for atom in candidates {
            let (reading, cells) = (partial.atoms[atom], &partial.atoms[atom].atom.cells);
            let lacking: Registers = (0..cells.len()).filter(|&column| !partial.is_bound(cells[column])).collect();
            for column in 0..cells.len() {
                let worth_building =
                    cells.len() <= 3 || lacking.last() == Some(&column) || task.cell == Some(cells[column]);
                let builds = lacking.contains(&column) && worth_building;
                if lacking[..] != [column] && partial.may_probe(self, reading.source(column), builds) {
                    moves.push(Move::Scan { atom, column });
                }
                moves.extend(
                    (bounded.contains(&cells[column]) && cells.len() <= 64).then_some(Move::Seek { atom, column }),
                );
            }
            let is_intersected = matches!(lacking[..], [column] if self.must_intersect(partial, reading, column));
            if self.estimates.is_flat(reading.version) && !is_intersected {
                moves.push(Move::Rows(atom));
            }
        }
        for (at, guard) in partial.guards.iter().enumerate() {
            let is_deferred = matches!(guard.test, Test::Range(..) | Test::Shape { .. } | Test::Is(_));
            if guard.inputs.iter().all(|&input| partial.is_bound(input)) {
                let is_read =
                    || guard.output.is_some_and(|output| partial.pending().filter(|&it| it == output).count() > 1);
                let helps = matches!(guard.test, Test::Range(..)) || is_read() || task.cell.is_some();
                moves.extend(
                    (is_deferred && helps && !self.is_delayed(guard) && !guard.is_native())
                        .then_some(Move::Generate(at)),
                );
            } else if let Some(part) = partial.known_fields(guard) {
                moves.push(Move::Fields { guard: at, part });
            }
        }
        if !self.is_cautious() && task.depth < 2 && (self.budget.left() > 0.0 || random_estimate().is_some()) {
            let far = task.cell.filter(|cell| !partial.is_bound(*cell) && !open.contains(cell));
            for register in far.into_iter().chain(open).take(2 * CANDIDATES) {
                let parts = self.projections(partial, task, Some(register));
                moves.extend(parts.map(|inside| Move::Project { inside, gathered: Some(register) }));
            }
        }
        moves
    }

    /// Whether the one register that an atom lacks has large sets there, and other sets to meet them. Running through
    /// its rows would then lose the bound on a cyclic join.
    fn must_intersect(&self, partial: &Partial<'_, 's>, reading: Reading<'_>, column: usize) -> bool {
        let register = reading.atom.cells[column];
        let has_large_sets = |reading: &Reading<'_>| {
            let column = partial.lacks_only(reading.atom, register);
            column.is_some_and(|column| self.estimates.has_large_sets(reading.source(column)))
        };
        let is_held = partial.registers[register].held >= SHARING_FOR_SETS;
        self.estimates.may_arrange(reading.source(column))
            && has_large_sets(&reading)
            && (is_held || partial.atoms.iter().filter(|other| has_large_sets(other)).count() > 1)
    }

    /// Adds the moves that intersect the sets that a register can have.
    fn bindings(&self, partial: &Partial<'_, 's>, task: &Task, register: Register, moves: &mut Vec<Move>) {
        let sources = partial
            .atoms
            .iter()
            .filter_map(|reading| Some(reading.source(partial.lacks_only(reading.atom, register)?)))
            .filter(|&source| partial.may_probe(self, source, true));
        let (there, missing) =
            sources.fold((false, false), |(there, missing), source| match partial.has(self, source) {
                true => (true, missing),
                false => (there, true),
            });
        let negated =
            partial.guards.iter().any(|guard| matches!(guard.test, Test::Not(_)) && guard.inputs.contains(&register));
        let available = there || partial.registers[register].held > 0.0;
        let ways = [(false, available), (true, missing || (available && negated))];
        let may_mask = (available || missing) && !self.is_cautious() && self.may_mask(partial, task, register);
        for (builds, _) in ways.into_iter().filter(|way| way.1) {
            moves.push(Move::Bind { register, builds, masks: false });
            moves.extend(may_mask.then_some(Move::Bind { register, builds, masks: true }));
        }
    }

    fn may_mask(&self, partial: &Partial<'_, 's>, task: &Task, register: Register) -> bool {
        let is_worth = (self.budget.left() > 0.0 && task.depth < 3) || random_estimate().is_some();
        is_worth
            && matches!(partial.tests_of(task, register), (inside, alone) if !inside.is_empty() || !alone.is_empty())
    }

    /// The connected sets of registers that the end does not need, and that can run apart.
    fn projections<'p>(
        &self,
        partial: &'p Partial<'_, 's>,
        task: &'p Task,
        gathered: Option<Register>,
    ) -> impl Iterator<Item = Registers> + 'p {
        let (atoms, guards): (Vec<&[Register]>, Vec<&Guard>) =
            (partial.atoms.iter().map(|reading| &reading.atom.cells[..]).collect(), partial.guards.to_vec());
        // Running all that is left apart, for the same end, would be the same task again.
        let is_same_task = move |inside: &Registers| {
            task.depth > 0
                && task.live[..] == *gathered.as_slice()
                && atoms.iter().all(|cells| cells.iter().any(|cell| inside.contains(cell)))
                && guards.iter().all(|guard| guard.registers().any(|register| inside.contains(&register)))
        };
        let components = partial.components(task, gathered).into_iter();
        let suitable = components.filter(|part| part.reaches == gathered.is_some()).map(|part| part.inside);
        let apart: Vec<Registers> = suitable
            .filter(|inside| !is_same_task(inside) && partial.is_self_sufficient(inside, gathered, false))
            .collect();
        apart.into_iter()
    }

    fn bind<'q>(&self, partial: &mut Partial<'q, 's>, task: &Task, register: Register, builds: bool, masks: bool) {
        let (mut probed, pending) = (SmallVec::<[_; 4]>::new(), partial.atoms.len() + partial.guards.len());
        for reading in std::mem::take(&mut partial.atoms) {
            match partial.lacks_only(reading.atom, register) {
                Some(column) if partial.may_probe(self, reading.source(column), builds) => {
                    probed.push((reading, column))
                }
                _ => partial.atoms.push(reading),
            }
        }
        // The delta first, since most keys have nothing in it, and then the small sets.
        let size = |&(reading, column): &(Reading<'_>, usize)| self.estimates.set_size(reading.source(column));
        probed.sort_by(|a, b| b.0.version.delta.cmp(&a.0.version.delta).then_with(|| size(a).total_cmp(&size(b))));
        probed.iter().for_each(|&(reading, column)| partial.probe(self, reading, column));
        if !self.is_cautious() {
            partial.subtract(self, register, builds);
        }
        if masks {
            partial.mask(self, task, register);
        }
        let progressed = partial.atoms.len() + partial.guards.len() < pending;
        let may_stay_whole = task.counts || task.cell == Some(register) || !task.live.contains(&register);
        // The head's set waits for the other calls that will narrow it.
        let waits = masks && task.cell == Some(register);
        if progressed && may_stay_whole && (waits || !partial.is_wanted(register)) {
            return;
        }
        let Knowledge { held, repeats, .. } = partial.registers[register];
        // The last loop of a plan, or of a gathering, is run once for equal sets.
        let is_last = partial.guards.is_empty()
            && task.cell.is_some_and(|cell| cell != register)
            && match &partial.atoms[..] {
                [] => task.depth == 0 && task.live.len() == 2,
                [only] => task.depth > 0 && only.atom.cells.len() == 2,
                _ => false,
            };
        let share = if is_last { (1.0 - repeats).max(0.05) } else { 1.0 };
        partial.push(self, Action::Each(register), Effect { coming: STEP, passing: 2.0 * share, fanout: held });
        partial.rows *= share;
    }

    pub fn make<'q>(&self, partial: &mut Partial<'q, 's>, task: &Task, choice: &Move) {
        match *choice {
            Move::Bind { register, builds, masks } => self.bind(partial, task, register, builds, masks),
            Move::Scan { atom, column } => {
                let reading = partial.atoms.remove(atom);
                partial.scan(self, reading, column);
            }
            Move::Rows(atom) => {
                let reading = partial.atoms.remove(atom);
                partial.read_rows(self, reading);
            }
            Move::Seek { atom, column } => partial.seek(self, task, atom, column),
            Move::Fields { guard, part } => partial.find_by_fields(self, partial.guards[guard], part),
            Move::Generate(at) => {
                let guard = partial.guards.remove(at);
                partial.apply(self, guard);
            }
            Move::Project { ref inside, gathered: None } => partial.exists(self, inside),
            Move::Project { ref inside, gathered: Some(register) } => partial.gather(self, task, inside, register),
        }
    }
}
