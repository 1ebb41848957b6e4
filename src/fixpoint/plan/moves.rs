//! The choices that a plan has at each point.
//!
//! A plan gives registers their values one call or one variable at a time. Where several calls lack
//! just one register, their sets are intersected, which makes cyclic joins worst-case optimal.

use super::costs::{self, STEP, guess};
use super::estimate::KEY_COLUMNS;
use super::partial::{Arrangements, Effect, Knowledge, Partial, Reading};
use super::planner::{Planner, Task};
use super::policy::{policy, search};
use crate::fixpoint::query::{Guard, Register, Test};
use crate::fixpoint::step::{Action, Registers};
use crate::store::{Part, SHARING_FOR_SETS};
use smallvec::SmallVec;

/// Atoms and guards are given by their positions among those that are still to run.
pub(super) enum Move {
    /// Intersects the calls that lack only one register, and then runs through its set unless nothing needs that.
    Bind(Binding),
    /// Runs through the groups of an atom's arrangement on a column.
    Scan { atom: usize, column: usize },
    /// Runs through the rows of a flat relation.
    Rows(usize),
    /// Runs through the rows of an atom that lie within bounds.
    Seek(usize),
    /// Holds the values of a shape that have the known fields.
    Fields { guard: usize, part: Part },
    /// Runs the calls and guards on these registers apart. Only `gathered`, if given, is needed outside.
    Project { inside: Registers, gathered: Option<Register> },
    /// Runs a guard that gives values, and that could have waited.
    Generate(usize),
}

/// One way to find the values of a register by intersecting sets.
#[derive(Clone, Copy)]
pub(super) struct Binding {
    register: Register,
    arrangements: Arrangements,
    /// Whether the set is narrowed whole by the other tests on its members.
    masks: bool,
}

impl Move {
    /// The atom that it reads, if it is about one.
    pub fn atom(&self) -> Option<usize> {
        match *self {
            Move::Scan { atom, .. } | Move::Seek(atom) | Move::Rows(atom) => Some(atom),
            _ => None,
        }
    }
}

/// An atom that could be read next.
struct Candidate {
    /// Whether reading it would make a product with the rows so far.
    is_unconnected: bool,
    /// Whether it makes a product, although a guard could compute one of its values from another call's.
    could_be_looked_up: bool,
    /// How many rows it has for each of those, where that decides whether it is tried.
    size: f64,
    atom: usize,
}

impl Candidate {
    fn remoteness(&self) -> [bool; 2] {
        [self.is_unconnected, self.could_be_looked_up]
    }
}

type Positions = SmallVec<[usize; search::CANDIDATES]>;

impl<'s> Planner<'s> {
    /// The ways to take a plan further.
    pub fn moves(&self, partial: &Partial<'_, 's>, task: &Task) -> Vec<Move> {
        // A test for existence only narrows the rows, so it is made as soon as it can be.
        if !self.is_cautious()
            && let Some(inside) = partial.separable_parts(task, None).into_iter().next()
        {
            return vec![Move::Project { inside, gathered: None }];
        }
        let mut moves = Vec::new();
        let bounded: Registers =
            partial.guards.iter().filter_map(|guard| Some(partial.bound_by(self, guard)?.register)).collect();
        let candidates = self.candidates(partial, &bounded);
        let open = open_registers(partial, task, &candidates);
        for &register in &open {
            self.add_bindings(partial, task, register, &mut moves);
        }
        for atom in candidates {
            self.add_loops(partial, task, atom, &bounded, &mut moves);
        }
        self.add_guard_moves(partial, task, &mut moves);
        self.add_gatherings(partial, task, &open, &mut moves);
        moves
    }

    /// The atoms that are worth trying next: the delta, those that share a variable with the plan so far, and the
    /// smallest of the others. If there is none of the first two kinds, those with a `bounded` register take their place.
    fn candidates(&self, partial: &Partial<'_, '_>, bounded: &[Register]) -> Positions {
        let is_reached = |register: Register| partial.registers[register].is_reached();
        let is_long = partial.atoms.len() > search::UNCONNECTED;
        let has_key =
            |reading: &Reading<'_>| reading.version.delta || reading.atom.cells.iter().copied().any(is_reached);
        let must_search = is_long && !partial.atoms.iter().any(has_key);
        let is_searched = |cell: &Register| must_search && bounded.contains(cell) && partial.is_compared_to_rows(*cell);
        let computing = partial.guards.iter().filter(|guard| is_long && matches!(guard.test, Test::Is(_)));
        let computed: Registers = computing.filter(|it| partial.lacks_output(it)).filter_map(|it| it.output).collect();
        let candidate = |(atom, reading): (usize, &Reading<'_>)| {
            let is_unconnected = !has_key(reading) && !reading.atom.cells.iter().any(is_searched);
            let could_be_looked_up = must_search && is_unconnected && reading.atom.mentions_any(&computed);
            let size = if is_unconnected || partial.atoms.len() > search::CANDIDATES {
                self.estimates.alike(reading.version, partial.given_columns(reading.atom))
            } else {
                0.0
            };
            Candidate { is_unconnected, could_be_looked_up, size, atom }
        };
        let mut ranked: SmallVec<[Candidate; search::CANDIDATES]> =
            partial.atoms.iter().enumerate().map(candidate).collect();
        ranked.sort_by(|a, b| a.remoteness().cmp(&b.remoteness()).then(a.size.total_cmp(&b.size)));
        let connected = ranked.iter().take_while(|candidate| !candidate.is_unconnected).count();
        let has_begun = partial.registers.iter().any(Knowledge::is_reached);
        let unconnected = if has_begun || self.budget.is_used_up() { search::UNCONNECTED } else { search::CANDIDATES };
        let count = (connected + unconnected).min(search::CANDIDATES);
        ranked.iter().take(count).map(|candidate| candidate.atom).collect()
    }

    /// Adds the moves that intersect the sets that a register can have.
    fn add_bindings(&self, partial: &Partial<'_, 's>, task: &Task, register: Register, moves: &mut Vec<Move>) {
        let mut has_set = partial.registers[register].is_held();
        let mut could_build = false;
        for reading in &partial.atoms {
            let Some(column) = partial.lacks_only(reading.atom, register) else { continue };
            if partial.has(self, reading.source(column)) {
                has_set = true;
            } else if self.estimates.may_arrange(reading.source(column)) {
                could_build = true;
            }
        }
        if !has_set && !could_build {
            return;
        }
        let is_negated =
            partial.guards.iter().any(|guard| matches!(guard.test, Test::Not(_)) && guard.inputs.contains(&register));
        let may_mask = self.may_mask(partial, task, register);
        let mut add = |arrangements| {
            moves.push(Move::Bind(Binding { register, arrangements, masks: false }));
            if may_mask {
                moves.push(Move::Bind(Binding { register, arrangements, masks: true }));
            }
        };
        if has_set {
            add(Arrangements::Present);
        }
        if could_build || is_negated {
            add(Arrangements::NewToo);
        }
    }

    fn may_mask(&self, partial: &Partial<'_, 's>, task: &Task, register: Register) -> bool {
        !self.is_cautious()
            && task.depth < search::DEEPEST_MASK
            && policy().tries_plans_within(self.budget.left())
            && !partial.tests_of(task, register).is_empty()
    }

    /// Adds the moves that run through the rows of one atom. Comparisons could be searches for the `bounded` registers.
    fn add_loops(
        &self,
        partial: &Partial<'_, 's>,
        task: &Task,
        atom: usize,
        bounded: &[Register],
        moves: &mut Vec<Move>,
    ) {
        let reading = partial.atoms[atom];
        let cells = &reading.atom.cells;
        let lacking: Positions = (0..cells.len()).filter(|&column| !partial.is_bound(cells[column])).collect();
        for (column, cell) in cells.iter().enumerate() {
            let suits_sets =
                cells.len() <= search::NARROW_RELATION || lacking.last() == Some(&column) || task.cell == Some(*cell);
            let arrangements =
                if suits_sets && lacking.contains(&column) { Arrangements::NewToo } else { Arrangements::Present };
            // With the whole key given, it is a binding and no scan.
            if lacking[..] != [column] && partial.may_probe(self, reading.source(column), arrangements) {
                moves.push(Move::Scan { atom, column });
            }
        }
        if cells.iter().any(|cell| bounded.contains(cell))
            && cells.len() <= KEY_COLUMNS
            && !partial.awaits_bounds(reading)
        {
            moves.push(Move::Seek(atom));
        }
        let is_intersected = matches!(lacking[..], [column] if self.must_intersect(partial, reading, column));
        if self.estimates.is_flat(reading.version) && !is_intersected {
            moves.push(Move::Rows(atom));
        }
    }

    /// Whether the one register that an atom lacks has large sets there, and other sets to meet them. Running through
    /// its rows would then lose the bound on a cyclic join.
    fn must_intersect(&self, partial: &Partial<'_, 's>, reading: Reading<'_>, column: usize) -> bool {
        let register = reading.atom.cells[column];
        let has_large_sets = |reading: &Reading<'_>| {
            let column = partial.lacks_only(reading.atom, register);
            column.is_some_and(|column| self.estimates.has_large_sets(reading.source(column)))
        };
        let holds_large_set = partial.registers[register].held >= SHARING_FOR_SETS;
        self.estimates.may_arrange(reading.source(column))
            && has_large_sets(&reading)
            && (holds_large_set || partial.atoms.iter().filter(|other| has_large_sets(other)).count() > 1)
    }

    /// Adds the moves that take a register's values from a guard.
    fn add_guard_moves(&self, partial: &Partial<'_, 's>, task: &Task, moves: &mut Vec<Move>) {
        for (at, guard) in partial.guards.iter().enumerate() {
            if partial.has_inputs(guard) {
                if self.may_generate(partial, task, guard) {
                    moves.push(Move::Generate(at));
                }
            } else if let Some(part) = partial.known_fields(guard) {
                moves.push(Move::Fields { guard: at, part });
            }
        }
    }

    /// Whether a guard that has its inputs, and that has been left to wait, could help if it ran now.
    fn may_generate(&self, partial: &Partial<'_, 's>, task: &Task, guard: &Guard) -> bool {
        let could_help = match guard.test {
            Test::Range(..) => true,
            // A value for the head is made once for a whole set, if it is made before the set is found.
            Test::Shape { .. } | Test::Is(_) => task.cell.is_some() || partial.reads_output_of(guard),
            _ => false,
        };
        could_help && !self.is_delayed(guard) && !guard.is_native()
    }

    /// Adds the moves that gather the values of one of the `open` registers, or of the head's set.
    fn add_gatherings(&self, partial: &Partial<'_, 's>, task: &Task, open: &[Register], moves: &mut Vec<Move>) {
        let is_affordable = task.depth < search::DEEPEST_GATHERING && policy().tries_plans_within(self.budget.left());
        if self.is_cautious() || !is_affordable {
            return;
        }
        let far_cell = task.cell.filter(|cell| !partial.is_bound(*cell) && !open.contains(cell));
        for &register in far_cell.iter().chain(open).take(search::GATHERED) {
            for inside in partial.separable_parts(task, Some(register)) {
                moves.push(Move::Project { inside, gathered: Some(register) });
            }
        }
    }

    /// Adds the steps of a move to a plan.
    pub fn make<'q>(&self, partial: &mut Partial<'q, 's>, task: &Task, choice: &Move) {
        match *choice {
            Move::Bind(binding) => self.bind(partial, task, binding),
            Move::Scan { atom, column } => {
                let reading = partial.atoms.remove(atom);
                partial.scan(self, reading, column);
            }
            Move::Rows(atom) => {
                let reading = partial.atoms.remove(atom);
                partial.read_rows(self, reading);
            }
            Move::Seek(atom) => partial.seek(self, task, atom),
            Move::Fields { guard, part } => partial.find_by_fields(self, partial.guards[guard], part),
            Move::Generate(at) => {
                let guard = partial.guards.remove(at);
                partial.apply(self, guard);
            }
            Move::Project { ref inside, gathered: None } => partial.exists(self, inside),
            Move::Project { ref inside, gathered: Some(register) } => partial.gather(self, task, inside, register),
        }
    }

    fn bind(&self, partial: &mut Partial<'_, 's>, task: &Task, Binding { register, arrangements, masks }: Binding) {
        let pending_before = partial.pending_count();
        self.intersect_calls(partial, register, arrangements);
        if !self.is_cautious() {
            partial.subtract(self, register, arrangements);
        }
        if masks {
            partial.mask(self, task, register);
        }
        let has_progressed = partial.pending_count() < pending_before;
        let is_head_set = task.cell == Some(register);
        let may_stay_whole = task.counts || is_head_set || !task.live.contains(&register);
        // The head's set waits for the other calls that will narrow it.
        let may_wait = (masks && is_head_set) || !partial.is_wanted(register);
        if !(has_progressed && may_stay_whole && may_wait) {
            self.run_through(partial, task, register);
        }
    }

    /// Holds the intersection of the sets of all the calls that lack only `register`.
    fn intersect_calls(&self, partial: &mut Partial<'_, 's>, register: Register, arrangements: Arrangements) {
        let mut probed = SmallVec::<[(Reading<'_>, usize); 4]>::new();
        for reading in std::mem::take(&mut partial.atoms) {
            match partial.lacks_only(reading.atom, register) {
                Some(column) if partial.may_probe(self, reading.source(column), arrangements) => {
                    probed.push((reading, column));
                }
                _ => partial.atoms.push(reading),
            }
        }
        // The delta first, since most keys have nothing in it, and then the small sets.
        probed.sort_by(|&(a, a_column), &(b, b_column)| {
            let size = |reading: Reading<'_>, column| self.estimates.set_size(reading.source(column));
            b.version.delta.cmp(&a.version.delta).then_with(|| size(a, a_column).total_cmp(&size(b, b_column)))
        });
        for (reading, column) in probed {
            partial.probe(self, reading, column);
        }
    }

    /// Gives a register each value of the set that is held for it.
    fn run_through(&self, partial: &mut Partial<'_, 's>, task: &Task, register: Register) {
        let Knowledge { held, repeats, .. } = partial.registers[register];
        let share_run =
            if skips_equal_sets(partial, task, register) { (1.0 - repeats).max(guess::LEAST_VARIETY) } else { 1.0 };
        let effect = Effect { coming: STEP, passing: costs::READ_MEMBER * share_run, fanout: held };
        partial.push(self, Action::Each(register), effect);
        partial.rows *= share_run;
    }
}

/// The registers that a move could give values to: those that the candidates lack, and those with a set that is needed.
fn open_registers(partial: &Partial<'_, '_>, task: &Task, candidates: &[usize]) -> Registers {
    let called = candidates.iter().flat_map(|&atom| partial.atoms[atom].atom.cells.iter().copied());
    let mut open: Registers = called.filter(|&cell| !partial.is_bound(cell)).collect();
    open.extend(partial.held_registers().filter(|held| partial.is_wanted(*held) || task.live.contains(held)));
    open.sort_unstable();
    open.dedup();
    open
}

/// Whether a loop over a register's set is the last of a plan or of a gathering, which is run once for equal sets.
fn skips_equal_sets(partial: &Partial<'_, '_>, task: &Task, register: Register) -> bool {
    let leads_to_other_set = partial.guards.is_empty() && task.cell.is_some_and(|cell| cell != register);
    leads_to_other_set
        && match &partial.atoms[..] {
            [] => task.is_outermost() && task.live.len() == 2,
            [only] => !task.is_outermost() && only.atom.cells.len() == 2,
            _ => false,
        }
}
