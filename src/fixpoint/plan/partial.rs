//! A plan under construction, and what is estimated of the rows at its end.

use super::estimate::{STEP, set_work};
use super::planner::Planner;
use super::sample::Sample;
use crate::fixpoint::query::{Atom, Guard, Query, Register};
use crate::fixpoint::step::{Action, Lookup, Need, Registers, Scan, Source, Step};
use crate::store::Version;
use smallvec::SmallVec;
use std::rc::Rc;

/// What is known of a register at some point of a plan.
#[derive(Clone, Copy, Default)]
pub(super) struct Knowledge {
    pub bound: bool,
    pub constant: bool,
    /// Whether the set held for it has been narrowed by its fields.
    pub narrowed: bool,
    /// Whether the rows that differ only in its value, which nothing reads any more, have been merged.
    pub merged: bool,
    /// The size of the set held for it, or 0 if there is none.
    pub held: f64,
    /// How many different values it may have.
    pub domain: f64,
    /// The share of the sets held for it that equal an earlier one.
    pub repeats: f64,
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

    pub fn source(self, column: usize) -> Source {
        Source { version: self.version, column }
    }

    pub fn key(self, column: usize) -> Registers {
        self.atom.cells.iter().enumerate().filter(|cell| cell.0 != column).map(|cell| *cell.1).collect()
    }
}

/// What a step is estimated to cost for each row that comes and for each that it passes on, and how many it
/// passes on for each that comes.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub coming: f64,
    pub passing: f64,
    pub fanout: f64,
}

impl Effect {
    pub fn new(coming: f64, fanout: f64) -> Effect {
        Effect { coming, passing: 0.0, fanout }
    }
}

/// The steps so far, last first, each with the estimated rows before and after it and the cost so far. Plans that
/// the search compares share their beginnings.
pub(super) struct Link<'q> {
    action: Action<'q>,
    rows: [f64; 2],
    cost: f64,
    before: Option<Rc<Link<'q>>>,
}

#[derive(Clone)]
pub(super) struct Partial<'q, 's> {
    pub(super) last: Option<Rc<Link<'q>>>,
    /// Those that are still to run.
    pub atoms: SmallVec<[Reading<'q>; 6]>,
    pub guards: SmallVec<[&'q Guard; 6]>,
    pub registers: Vec<Knowledge>,
    /// How many rows reach this point, and the work to get them here.
    pub rows: f64,
    pub cost: f64,
    /// The part of that which is for the plans within the next step.
    pub(super) adopted: f64,
    /// Some of those rows, while they can be had.
    pub sample: Option<Rc<Sample<'s>>>,
    /// The work on indexes, and which indexes that has paid for.
    pub upkeep: f64,
    pub(super) paid: SmallVec<[Need; 4]>,
}

impl<'q, 's> Partial<'q, 's> {
    pub fn start(registers: Vec<Knowledge>, sample: Option<Rc<Sample<'s>>>) -> Self {
        let (atoms, guards, paid) = Default::default();
        Partial { last: None, atoms, guards, registers, rows: 1.0, cost: 0.0, adopted: 0.0, sample, upkeep: 0.0, paid }
    }

    /// The start of a plan that runs once for each row of this one.
    pub fn within(&self) -> Self {
        let start = Partial::start(self.registers.clone(), self.sample.clone());
        Partial { rows: self.rows, paid: self.paid.clone(), ..start }
    }

    pub fn with_query(mut self, query: &'q Query, delta: Option<usize>) -> Self {
        let reading = |(at, atom): (usize, &'q Atom)| Reading {
            atom,
            version: Version { slot: atom.slot, delta: Some(at) == delta },
        };
        self.atoms = query.atoms.iter().enumerate().map(reading).collect();
        self.guards = query.guards.iter().collect();
        self
    }

    /// Takes over the indexes of a finished plan within this one, and this share of its cost.
    pub fn adopt(&mut self, inner: &Self, share: f64) {
        (self.cost, self.adopted) = (self.cost + inner.cost * share, self.adopted + inner.cost * share);
        self.upkeep += inner.upkeep;
        self.paid.clone_from(&inner.paid);
    }

    pub fn total(&self) -> f64 {
        self.cost + self.upkeep
    }

    pub fn is_bound(&self, register: Register) -> bool {
        self.registers[register].bound
    }

    /// The registers of the atoms and guards that are still to run, once for each time.
    pub fn pending(&self) -> impl Iterator<Item = Register> {
        let cells = self.atoms.iter().flat_map(|reading| reading.atom.cells.iter().copied());
        cells.chain(self.guards.iter().flat_map(|guard| guard.registers()))
    }

    /// Whether an atom or a guard that is still to run mentions the register.
    pub fn is_wanted(&self, register: Register) -> bool {
        self.pending().any(|other| other == register)
    }

    /// Those of `registers` that have values which differ from row to row, each once.
    pub fn varying(&self, registers: impl Iterator<Item = Register>) -> Registers {
        let is_varying = |&register: &Register| self.is_bound(register) && !self.registers[register].constant;
        let mut varying: Registers = registers.filter(is_varying).collect();
        varying.sort_unstable();
        varying.dedup();
        varying
    }

    /// At most how many different values these registers have together.
    pub fn combinations(&self, registers: &[Register]) -> f64 {
        registers.iter().map(|&register| self.registers[register].domain.max(1.0)).product()
    }

    /// Adds a step. What it does to the sample, if that can be found, takes the place of the estimate.
    pub fn push(&mut self, planner: &Planner<'s>, mut action: Action<'q>, mut effect: Effect) {
        if let Some(need) = action.need() {
            self.pay(planner, need);
        }
        if let Some(hold) = action.hold_mut() {
            hold.meets &= !self.is_bound(hold.register);
        }
        if let Some((sampler, sample)) = planner.sampler.as_ref().zip(self.sample.take()) {
            match sampler.advance(&planner.budget, &sample, &action) {
                Some(next) if next.is_empty() => effect.fanout = effect.fanout.min(next.fanout),
                Some(next) => {
                    // A few rows are likely to lack the rare ones that give most, so they only go part of the way to
                    // lower an estimate.
                    let doubt =
                        |count: usize, of: f64| if count as f64 > of / 2.0 { 0.0 } else { 4.0 / (4.0 + count as f64) };
                    let blend = |found: f64, guess: f64, doubt: f64| found * (guess / found).max(1.0).powf(doubt);
                    effect.fanout = blend(next.fanout, effect.fanout, doubt(sample.len(), self.rows));
                    let doubt = doubt(next.len(), self.rows * effect.fanout);
                    let hold = action.hold_mut().map(|hold| hold.register);
                    for (register, size) in next.held() {
                        let known = &mut self.registers[register];
                        known.held = match known.bound {
                            true => 0.0,
                            false if hold == Some(register) => blend(size, known.held, doubt),
                            false => size,
                        };
                    }
                    self.sample = Some(Rc::new(next));
                }
                None if action.writes().is_empty() && action.hold_mut().is_none() => self.sample = Some(sample),
                None => {}
            }
        }
        // Rows that are rare in the sample of a plan within may be most of its work.
        let tried = planner.sampler.as_ref().map_or(0.0, |sampler| sampler.work_per_row.take());
        if action.memo().is_none() && !action.plans_within().is_empty() {
            effect.coming = effect.coming.max(tried - self.adopted / self.rows);
        }
        self.adopted = 0.0;
        if action.version().is_some_and(|version| version.delta) {
            effect.fanout *= planner.usual_delta();
            if matches!(action, Action::Scan(Scan { part: 0, .. }) | Action::Rows(Lookup { part: 0, .. })) {
                effect.coming *= planner.usual_delta();
            }
        }
        let (before, written) = (self.rows, action.writes());
        self.rows = (before * effect.fanout).clamp(1e-6, 1e100);
        self.cost += before * effect.coming + self.rows * effect.passing;
        let is_each = matches!(action, Action::Each(_));
        self.last =
            Some(Rc::new(Link { action, rows: [before, self.rows], cost: self.cost, before: self.last.take() }));
        // A loop that gives one register its values gives different ones.
        let least = if written.len() == 1 { effect.fanout } else { 0.0 };
        let mut held = SmallVec::<[_; 2]>::new();
        for register in written {
            let known = &mut self.registers[register];
            known.bound = true;
            known.domain = if known.domain == 0.0 { self.rows } else { known.domain.max(least) };
            let size = std::mem::take(&mut known.held);
            held.extend((size > 0.0 && !is_each).then_some((register, size / known.domain)));
        }
        for (register, share) in held {
            self.push(planner, Action::Within(register), Effect::new(STEP * 2.0, share.clamp(0.05, 1.0)));
        }
    }

    fn pay(&mut self, planner: &Planner<'s>, need: Need) {
        if !self.paid.contains(&need) {
            if let Need::Arrangement(source, 1..) = need {
                self.pay(planner, Need::Arrangement(source, 0));
            }
            self.upkeep += planner.estimates.upkeep(&need);
            self.paid.push(need);
        }
    }

    /// What an index would add to the plan's upkeep.
    pub fn price(&self, planner: &Planner<'s>, need: &Need) -> f64 {
        if self.paid.contains(need) { 0.0 } else { planner.estimates.upkeep(need) }
    }

    pub fn has(&self, planner: &Planner<'s>, source: Source) -> bool {
        planner.estimates.exists(source) || self.paid.contains(&Need::Arrangement(source, 0))
    }

    /// Whether an arrangement is there, or may be made by a move that `builds`.
    pub fn may_probe(&self, planner: &Planner<'s>, source: Source, builds: bool) -> bool {
        self.has(planner, source) || (builds && planner.estimates.may_arrange(source))
    }

    /// Notes that a set of `size` out of `domain` comes for a register. Gives the work to meet the one held.
    pub fn hold(&mut self, register: Register, size: f64, domain: f64) -> f64 {
        let known = &mut self.registers[register];
        if known.held == 0.0 {
            (known.held, known.domain) = (size.max(1.0), domain);
            return 0.0;
        }
        let (small, large, wider) = (known.held.min(size), known.held.max(size), known.domain.max(domain));
        // Columns that a program joins overlap more than chance would have them.
        (known.held, known.domain) = ((small * (large / wider).clamp(0.5, 1.0)).max(1.0), known.domain.min(domain));
        12.0 + set_work(small, wider) * 2.0
    }

    /// The column of the one register of an atom that has no value, if it is `register`.
    pub fn lacks_only(&self, atom: &Atom, register: Register) -> Option<usize> {
        let mut lacking = atom.cells.iter().enumerate().filter(|cell| !self.is_bound(*cell.1));
        lacking.next().filter(|cell| *cell.1 == register && lacking.next().is_none()).map(|cell| cell.0)
    }

    /// The finished steps. `outer` is what was known of the registers before the first.
    pub fn steps(&self, outer: &[Knowledge]) -> Vec<Step<'q>> {
        let (mut steps, mut may_fault) = (Vec::new(), false);
        for link in std::iter::successors(self.last.as_deref(), |link| link.before.as_deref()) {
            let weight = (self.cost - link.cost) / link.rows[1] + STEP;
            // Repeats that are only suspected are worth looking for where each would cost much.
            if !matches!(link.action, Action::Distinct(_)) || link.rows[1] < link.rows[0] || weight > 250.0 {
                steps.push(Step { weight, rows: link.rows[0], ..Step::new(link.action.clone()) });
            }
        }
        steps.reverse();
        hoist_lookups(&mut steps);
        for step in steps.iter_mut().rev() {
            may_fault |= step.action.may_fault();
            step.may_fault = may_fault;
        }
        let mut held: Vec<bool> = outer.iter().map(|known| known.held > 0.0).collect();
        let mut bound: Vec<bool> = outer.iter().map(|known| known.bound).collect();
        for step in &mut steps {
            step.action.writes().iter().for_each(|&register| bound[register] = true);
            if let Some(hold) = step.action.hold_mut() {
                hold.meets = std::mem::replace(&mut held[hold.register], true) && !bound[hold.register];
            }
        }
        steps
    }
}

/// Moves each lookup out of the loops that do not give it its key.
fn hoist_lookups(steps: &mut [Step<'_>]) {
    for at in 0..steps.len() {
        let Action::Probe { key, .. } = &steps[at].action else { continue };
        let earliest =
            steps[..at].iter().rposition(|step| step.action.writes().iter().any(|register| key.contains(register)));
        if let Some(first_loop) = (earliest.map_or(0, |at| at + 1)..at).find(|&at| steps[at].action.is_loop()) {
            steps[at].rows = steps[first_loop].rows;
            steps[first_loop..=at].rotate_right(1);
        }
    }
}
