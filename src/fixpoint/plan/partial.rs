//! A plan under construction, and what is estimated of the rows at its end.

use super::costs::{self, guess};
use super::planner::Planner;
use super::policy::sampling;
use super::sample::Sample;
use crate::fixpoint::query::{Atom, Guard, Lowered, Query, Register};
use crate::fixpoint::step::{Action, Hold, Lookup, Need, Registers, Scan, Source};
use crate::store::Version;
use smallvec::SmallVec;
use std::rc::Rc;

/// What is known of a register at some point of a plan.
#[derive(Clone, Copy, Default)]
pub(super) struct Knowledge {
    /// Whether it has a value in each row.
    pub bound: bool,
    /// Whether that is the same in all of them.
    pub constant: bool,
    /// Whether the set held for it has been narrowed by its fields.
    pub narrowed: bool,
    /// Whether the rows that differ only in its value, which nothing reads any more, have been merged.
    pub merged: bool,
    /// The same, for the rows of earlier rounds.
    pub merged_with_earlier: bool,
    /// The size of the set held for it, or 0 if there is none.
    pub held: f64,
    /// How many different values it may have, or 0 if nothing is known.
    pub domain: f64,
    /// The share of the sets held for it that equal an earlier one.
    pub repeats: f64,
}

impl Knowledge {
    pub fn is_held(&self) -> bool {
        self.held > 0.0
    }

    /// Whether it has values that differ from row to row.
    pub fn varies(&self) -> bool {
        self.bound && !self.constant
    }

    /// Whether some step has given it values or a set.
    pub fn is_reached(&self) -> bool {
        self.varies() || self.is_held()
    }
}

/// An atom, and the version of its relation that it reads.
#[derive(Clone, Copy)]
pub(super) struct Reading<'q> {
    pub atom: &'q Atom,
    pub version: Version,
}

impl<'q> Reading<'q> {
    pub fn all(atom: &'q Atom) -> Reading<'q> {
        Reading { atom, version: Version::all(atom.slot) }
    }

    /// The arrangement whose sets are `column`.
    pub fn source(self, column: usize) -> Source {
        Source { version: self.version, column }
    }

    /// The registers of that arrangement's key.
    pub fn key(self, column: usize) -> Registers {
        self.atom.cells.iter().enumerate().filter(|&(at, _)| at != column).map(|(_, &cell)| cell).collect()
    }
}

/// Which arrangements a move may read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arrangements {
    /// Those that are there, or that the plan has paid for.
    Present,
    /// Also those that are worth building.
    NewToo,
}

/// What a step is estimated to do.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    /// The work for each row that comes.
    pub coming: f64,
    /// The work for each row that it passes on.
    pub passing: f64,
    /// How many it passes on for each that comes.
    pub fanout: f64,
}

impl Effect {
    pub fn new(coming: f64, fanout: f64) -> Effect {
        Effect { coming, passing: 0.0, fanout }
    }
}

/// Where a set goes that comes for a register, and the work to intersect it with the one that is held, if one is.
pub(super) struct Arrival {
    pub hold: Hold,
    pub work: f64,
}

/// A step with those before it. Plans that the search compares share their beginnings.
pub(super) struct Link<'q> {
    pub action: Action<'q>,
    pub rows_before: f64,
    pub rows_after: f64,
    /// The work of the plan up to its end.
    pub cost: f64,
    pub before: Option<Rc<Link<'q>>>,
}

#[derive(Clone)]
pub(super) struct Partial<'q, 's> {
    pub last: Option<Rc<Link<'q>>>,
    /// The atoms and guards that are still to run, which are *pending*.
    pub atoms: SmallVec<[Reading<'q>; 6]>,
    pub guards: SmallVec<[&'q Guard; 6]>,
    pub registers: Vec<Knowledge>,
    /// How many rows reach this point.
    pub rows: f64,
    /// Some of those rows, while they can be had.
    pub sample: Option<Rc<Sample<'s>>>,
    /// The work to get them here.
    pub cost: f64,
    /// The part of that which is for the plans within the next step.
    pub cost_within: f64,
    /// The work on indexes, and which indexes that has paid for.
    pub upkeep: f64,
    pub paid: SmallVec<[Need; 4]>,
}

impl<'q, 's> Partial<'q, 's> {
    fn start(registers: Vec<Knowledge>, sample: Option<Rc<Sample<'s>>>) -> Self {
        Partial {
            last: None,
            atoms: SmallVec::new(),
            guards: SmallVec::new(),
            registers,
            rows: 1.0,
            sample,
            cost: 0.0,
            cost_within: 0.0,
            upkeep: 0.0,
            paid: SmallVec::new(),
        }
    }

    /// The start of a rule's plan: one row, in which only the constants have values.
    pub fn first(rule: &'q Lowered<'q>, planner: &Planner<'s>) -> Self {
        let mut registers = vec![Knowledge::default(); rule.initial.len()];
        for &constant in &rule.constants {
            registers[constant] = Knowledge { bound: true, constant: true, domain: 1.0, ..Knowledge::default() };
        }
        let sample = planner.sampler.is_some().then(|| Rc::new(Sample::start(&rule.initial)));
        let mut partial = Partial::start(registers, sample).with_query(&rule.query);
        if let Some(delta) = planner.request.delta {
            partial.atoms[delta].version.delta = true;
        }
        partial
    }

    /// The start of a plan that runs once for each row of this one.
    pub fn within(&self) -> Self {
        let start = Partial::start(self.registers.clone(), self.sample.clone());
        Partial { rows: self.rows, paid: self.paid.clone(), ..start }
    }

    /// The same start, with all of a query still to run.
    pub fn with_query(mut self, query: &'q Query) -> Self {
        self.atoms = query.atoms.iter().map(Reading::all).collect();
        self.guards = query.guards.iter().collect();
        self
    }

    /// Takes over the indexes of a finished plan within this one, and this share of its cost.
    pub fn adopt(&mut self, inner: &Self, share: f64) {
        self.cost += inner.cost * share;
        self.cost_within += inner.cost * share;
        self.upkeep += inner.upkeep;
        self.paid.clone_from(&inner.paid);
    }

    pub fn total(&self) -> f64 {
        self.cost + self.upkeep
    }

    pub fn is_bound(&self, register: Register) -> bool {
        self.registers[register].bound
    }

    pub fn held_registers(&self) -> impl Iterator<Item = Register> {
        (0..self.registers.len()).filter(|&register| self.registers[register].is_held())
    }

    /// The columns of an atom whose registers have values.
    pub fn given_columns(&self, atom: &Atom) -> impl Iterator<Item = usize> {
        (0..atom.cells.len()).filter(|&column| self.is_bound(atom.cells[column]))
    }

    pub fn has_cells(&self, atom: &Atom) -> bool {
        atom.cells.iter().all(|&cell| self.is_bound(cell))
    }

    /// The column of the one register of an atom that has no value, if it is `register`.
    pub fn lacks_only(&self, atom: &Atom, register: Register) -> Option<usize> {
        let mut lacking = (0..atom.cells.len()).filter(|&column| !self.is_bound(atom.cells[column]));
        let column = lacking.next()?;
        (atom.cells[column] == register && lacking.next().is_none()).then_some(column)
    }

    pub fn has_inputs(&self, guard: &Guard) -> bool {
        guard.inputs.iter().all(|&input| self.is_bound(input))
    }

    /// Whether a guard would give its output a value, and not test the one that it has.
    pub fn lacks_output(&self, guard: &Guard) -> bool {
        guard.output.is_some_and(|output| !self.is_bound(output))
    }

    /// The registers of the pending atoms and guards, once for each time.
    pub fn pending(&self) -> impl Iterator<Item = Register> {
        let cells = self.atoms.iter().flat_map(|reading| reading.atom.cells.iter().copied());
        cells.chain(self.guards.iter().flat_map(|guard| guard.registers()))
    }

    pub fn pending_count(&self) -> usize {
        self.atoms.len() + self.guards.len()
    }

    /// What tells the pending atoms and guards from all others.
    pub fn pending_addresses(&self) -> impl Iterator<Item = usize> {
        let atoms = self.atoms.iter().map(|reading| std::ptr::from_ref(reading.atom).addr());
        atoms.chain(self.guards.iter().map(|guard| guard.address()))
    }

    /// Whether a pending atom or guard mentions the register.
    pub fn is_wanted(&self, register: Register) -> bool {
        self.pending().any(|other| other == register)
    }

    /// Whether a pending guard has both a register and one whose values differ from row to row.
    pub fn is_compared_to_rows(&self, register: Register) -> bool {
        let reads_rows = |guard: &Guard| guard.registers().any(|other| self.registers[other].varies());
        self.guards.iter().any(|guard| guard.mentions_any(&[register]) && reads_rows(guard))
    }

    /// Whether anything that is pending, besides a guard itself, mentions that guard's output.
    pub fn reads_output_of(&self, guard: &Guard) -> bool {
        self.pending().filter(|&register| Some(register) == guard.output).nth(1).is_some()
    }

    /// Those of `registers` that have values which differ from row to row, each once.
    pub fn varying(&self, registers: impl Iterator<Item = Register>) -> Registers {
        let mut varying: Registers = registers.filter(|&register| self.registers[register].varies()).collect();
        varying.sort_unstable();
        varying.dedup();
        varying
    }

    /// At most how many different values these registers have together.
    pub fn combinations(&self, registers: &[Register]) -> f64 {
        registers.iter().map(|&register| self.registers[register].domain.max(1.0)).product()
    }

    /// Notes that a register may have at least so many different values.
    pub fn widen_domain(&mut self, register: Register, values: f64) {
        let known = &mut self.registers[register];
        known.domain = known.domain.max(values);
    }

    /// Adds a step. What it does to the sample, if that can be found, takes the place of the estimate.
    pub fn push(&mut self, planner: &Planner<'s>, mut action: Action<'q>, mut effect: Effect) {
        if let Some(need) = action.need() {
            self.pay(planner, need);
        }
        let held = action.hold_mut().map(|hold| hold.register);
        if let Some(hold) = action.hold_mut() {
            hold.meets &= !self.is_bound(hold.register);
        }
        effect.fanout = self.advance_sample(planner, &action, held, effect.fanout);
        effect.coming = self.observed_work(planner, &action, effect.coming);
        self.cost_within = 0.0;
        if action.version().is_some_and(|version| version.delta) {
            effect = for_usual_delta(effect, &action, planner.delta_scale());
        }
        let written = action.writes();
        let is_from_held_set = matches!(action, Action::Each(_));
        self.link(action, effect);
        let unchecked = self.note_written(&written, effect.fanout);
        if !is_from_held_set {
            for (register, share) in unchecked {
                let passing = guess::within(guess::PASS_WITHIN, share);
                self.push(planner, Action::Within(register), Effect::new(costs::WITHIN, passing));
            }
        }
    }

    /// Takes the sample through a step that brings a set for the register `held`, if any. Gives the step's fanout,
    /// which is the `guess` if the sample says nothing.
    fn advance_sample(
        &mut self,
        planner: &Planner<'s>,
        action: &Action<'q>,
        held: Option<Register>,
        guess: f64,
    ) -> f64 {
        let (Some(sampler), Some(sample)) = (&planner.sampler, self.sample.take()) else { return guess };
        let Some(next) = sampler.advance(&planner.budget, &sample, action) else {
            // The rows before a test still stand for those after it.
            if action.writes().is_empty() && held.is_none() {
                self.sample = Some(sample);
            }
            return guess;
        };
        if next.is_empty() {
            return guess.min(next.fanout);
        }
        let fanout = sampling::blend(next.fanout, guess, sample.len(), self.rows);
        for (register, size) in next.held() {
            let known = &mut self.registers[register];
            known.held = if known.bound {
                0.0
            } else if held == Some(register) {
                sampling::blend(size, known.held, next.len(), self.rows * fanout)
            } else {
                size
            };
        }
        self.sample = Some(Rc::new(next));
        fanout
    }

    /// A step's work for each row that comes: the `guess`, or more if running its plans within took more than their
    /// estimates. Rows that are rare in the sample of a plan within may be most of its work.
    fn observed_work(&self, planner: &Planner<'s>, action: &Action<'q>, guess: f64) -> f64 {
        let observed = planner.sampler.as_ref().map_or(0.0, |sampler| sampler.take_work_per_row());
        let always_runs_within = action.memo().is_none() && !action.plans_within().is_empty();
        if always_runs_within { guess.max(observed - self.cost_within / self.rows) } else { guess }
    }

    /// Appends a step, and counts its rows and its work.
    pub fn link(&mut self, action: Action<'q>, effect: Effect) {
        let rows_before = self.rows;
        self.rows = guess::within(guess::ROWS, rows_before * effect.fanout);
        self.cost += rows_before * effect.coming + self.rows * effect.passing;
        let before = self.last.take();
        self.last = Some(Rc::new(Link { action, rows_before, rows_after: self.rows, cost: self.cost, before }));
    }

    /// Notes that a step with this fanout has given some registers their values. Gives those for which a set was
    /// held, each with the share of its values that the set has.
    fn note_written(&mut self, written: &[Register], fanout: f64) -> SmallVec<[(Register, f64); 2]> {
        // A loop that gives one register its values gives different ones.
        let least_values = if written.len() == 1 { fanout } else { 0.0 };
        let mut were_held = SmallVec::new();
        for &register in written {
            let known = &mut self.registers[register];
            known.bound = true;
            known.domain = if known.domain == 0.0 { self.rows } else { known.domain.max(least_values) };
            if known.is_held() {
                were_held.push((register, known.held / known.domain));
                known.held = 0.0;
            }
        }
        were_held
    }

    /// Adds an index to the plan's upkeep, unless it is there. A directory comes with its arrangement.
    fn pay(&mut self, planner: &Planner<'s>, need: Need) {
        if self.paid.contains(&need) {
            return;
        }
        if let Need::Arrangement(source, 1..) = need {
            self.pay(planner, Need::Arrangement(source, 0));
        }
        self.upkeep += planner.estimates.upkeep(&need);
        self.paid.push(need);
    }

    /// What an index would add to the plan's upkeep.
    pub fn price(&self, planner: &Planner<'s>, need: &Need) -> f64 {
        if self.paid.contains(need) { 0.0 } else { planner.estimates.upkeep(need) }
    }

    /// Whether an arrangement is there, or the plan has paid for it.
    pub fn has(&self, planner: &Planner<'s>, source: Source) -> bool {
        planner.estimates.exists(source) || self.paid.contains(&Need::Arrangement(source, 0))
    }

    pub fn may_probe(&self, planner: &Planner<'s>, source: Source, arrangements: Arrangements) -> bool {
        self.has(planner, source) || (arrangements == Arrangements::NewToo && planner.estimates.may_arrange(source))
    }

    /// Notes that a set of `size` out of `domain` comes for a register.
    pub fn hold(&mut self, register: Register, size: f64, domain: f64) -> Arrival {
        let known = &mut self.registers[register];
        if !known.is_held() {
            known.held = size.max(1.0);
            known.domain = domain;
            return Arrival { hold: Hold::new(register), work: 0.0 };
        }
        let smaller = known.held.min(size);
        let larger = known.held.max(size);
        let wider = known.domain.max(domain);
        known.held = (smaller * guess::within(guess::OVERLAP, larger / wider)).max(1.0);
        known.domain = known.domain.min(domain);
        Arrival { hold: Hold { register, meets: true }, work: costs::intersect(smaller, wider) }
    }
}

/// The effect of a step that reads a delta, if the delta had `scale` times its present size.
fn for_usual_delta(mut effect: Effect, action: &Action<'_>, scale: f64) -> Effect {
    effect.fanout *= scale;
    let reads_all = matches!(action, Action::Scan(Scan { part: 0, .. }) | Action::Rows(Lookup { part: 0, .. }));
    if reads_all {
        effect.coming *= scale;
    }
    effect
}
