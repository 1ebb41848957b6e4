//! A plan under construction, and the steps that it can take without a choice.

use super::estimate::{Estimates, STEP, set_work};
use super::query::{Atom, Guard, Query, Register, Test};
use super::search::{Planner, Task};
use super::step::{Action, Hold, Registers, Scan, Source, Step};
use crate::fixpoint::store::{Part, Version};
use crate::term::fold::Fold;
use smallvec::SmallVec;
use std::rc::Rc;

/// What is known of a register at some point of a plan.
#[derive(Clone, Copy, Default)]
pub(super) struct Knowledge {
    pub bound: bool,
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

impl Reading<'_> {
    pub fn source(self, column: usize) -> Source {
        Source { version: self.version, column }
    }

    fn key(self, column: usize) -> Registers {
        self.atom.cells.iter().enumerate().filter(|cell| cell.0 != column).map(|cell| *cell.1).collect()
    }
}

/// The steps so far, last first, each with the estimated rows and cost after it. Plans that the
/// search compares share their beginnings.
struct Link<'q> {
    action: Action<'q>,
    rows: f64,
    cost: f64,
    before: Option<Rc<Link<'q>>>,
}

#[derive(Clone)]
pub(super) struct Partial<'q> {
    last: Option<Rc<Link<'q>>>,
    pub atoms: SmallVec<[Reading<'q>; 6]>,
    pub guards: SmallVec<[&'q Guard; 6]>,
    pub registers: Vec<Knowledge>,
    /// How many rows reach this point, and the work to get them here.
    pub rows: f64,
    pub cost: f64,
    /// The work on indexes, and which indexes that has paid for.
    pub upkeep: f64,
    paid: SmallVec<[(Source, Part); 6]>,
}

/// The atom of a negation that is one call with all its arguments given.
fn simple_negation(guard: &Guard) -> Option<Reading<'_>> {
    let Test::Not(Query { atoms, guards }) = &guard.test else { return None };
    let [atom] = &atoms[..] else { return None };
    guards.is_empty().then_some(Reading { atom, version: Version::all(atom.procedure) })
}

impl<'q> Partial<'q> {
    pub fn start(registers: Vec<Knowledge>) -> Partial<'q> {
        let (atoms, guards, paid) = Default::default();
        Partial { last: None, atoms, guards, registers, rows: 1.0, cost: 0.0, upkeep: 0.0, paid }
    }

    /// The start of a plan that runs once for each row of this one.
    pub fn within(&self) -> Partial<'q> {
        Partial { rows: self.rows, paid: self.paid.clone(), ..Partial::start(self.registers.clone()) }
    }

    pub fn with_query(mut self, query: &'q Query, news: Option<usize>) -> Partial<'q> {
        let reading = |(at, atom): (usize, &'q Atom)| Reading {
            atom,
            version: Version { procedure: atom.procedure, news: Some(at) == news },
        };
        self.atoms = query.atoms.iter().enumerate().map(reading).collect();
        self.guards = query.guards.iter().collect();
        self
    }

    /// Takes over the costs of a finished plan within this one, and gives its steps.
    pub fn adopt(&mut self, inner: &Partial<'q>) -> Vec<Step<'q>> {
        self.cost += inner.cost;
        self.upkeep += inner.upkeep;
        self.paid.clone_from(&inner.paid);
        inner.steps(&self.registers)
    }

    pub fn total(&self) -> f64 {
        self.cost + self.upkeep
    }

    pub fn is_bound(&self, register: Register) -> bool {
        self.registers[register].bound
    }

    /// Adds a step that costs `work` for each row that comes, and passes on `fanout` rows for each.
    pub fn push(&mut self, action: Action<'q>, work: f64, fanout: f64) {
        self.cost += self.rows * work;
        self.rows *= fanout;
        let written = action.writes();
        self.last = Some(Rc::new(Link { action, rows: self.rows, cost: self.cost, before: self.last.take() }));
        for register in written {
            let known = &mut self.registers[register];
            known.bound = true;
            known.domain = if known.domain == 0.0 { self.rows } else { known.domain };
            if let (held @ 1.0.., domain) = (std::mem::take(&mut known.held), known.domain) {
                self.push(Action::Within(register), STEP * 2.0, (held / domain).clamp(0.05, 1.0));
            }
        }
    }

    fn pay(&mut self, estimates: &Estimates<'_>, source: Source, part: Part) {
        for index in [(source, 0), (source, part)] {
            if !self.paid.contains(&index) {
                self.paid.push(index);
                self.upkeep += estimates.upkeep(index.0, index.1);
            }
        }
    }

    pub fn has(&self, estimates: &Estimates<'_>, source: Source) -> bool {
        estimates.exists(source) || self.paid.contains(&(source, 0))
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

    fn note_repeats(&mut self, estimates: &Estimates<'_>, source: Source, register: Register, meeting: f64) {
        self.registers[register].repeats =
            if meeting > 0.0 { 0.0 } else { 1.0 - estimates.relation(source.version).variety(source.column) };
    }

    /// The chance that the bound registers among `columns` are one of the `combinations` that the relation has there.
    fn chance(
        &self,
        estimates: &Estimates<'_>,
        reading: Reading<'_>,
        columns: impl Iterator<Item = usize>,
        combinations: f64,
    ) -> f64 {
        let (mut possible, mut least) = (1.0, 1.0);
        for column in columns.filter(|&column| self.is_bound(reading.atom.cells[column])) {
            let (has, asked) =
                (estimates.distinct(reading.version, column), self.registers[reading.atom.cells[column]].domain);
            possible *= has.max(asked);
            least = (has / asked).min(least);
        }
        (combinations / possible).max(least * 0.3).min(least).max(0.01)
    }

    /// Holds the set of an atom whose one register without a value is in `column`.
    pub fn probe(&mut self, estimates: &Estimates<'_>, reading: Reading<'_>, column: usize) {
        let (source, register) = (reading.source(column), reading.atom.cells[column]);
        self.pay(estimates, source, 0);
        let groups = estimates.groups(source);
        let chance = self.chance(estimates, reading, 0..reading.atom.cells.len(), groups);
        let meeting = self.hold(
            register,
            (estimates.rows(reading.version) / groups * estimates.set_size(source)).sqrt(),
            estimates.domain(source),
        );
        self.note_repeats(estimates, source, register, meeting);
        let action = Action::Probe { source, key: reading.key(column), hold: Hold { register, meets: false } };
        self.push(action, Estimates::lookup(groups) + chance * meeting, chance);
    }

    /// Runs through the groups of an atom in its arrangement on `column`.
    pub fn scan(&mut self, estimates: &Estimates<'_>, reading: Reading<'_>, column: usize) {
        let (source, register) = (reading.source(column), reading.atom.cells[column]);
        let (lookup, binds, checks) = Default::default();
        let mut scan =
            Scan { source, part: 0, lookup, binds, checks, batched: 0, hold: Hold { register, meets: false } };
        // Constants alone are tested on the way through new rows, which are read once.
        let looks_up = !source.version.news || self.rows > 4.0;
        for (cell, &key) in reading.key(column).iter().enumerate() {
            if !self.is_bound(key) {
                scan.binds.push((cell, key));
            } else if cell < 64 && looks_up {
                scan.part |= 1 << cell;
                scan.lookup.push(key);
            } else {
                scan.checks.push((cell, key));
            }
        }
        self.pay(estimates, source, scan.part);
        let (groups, parts) = (estimates.groups(source), estimates.parts(source, scan.part));
        let keys = (0..reading.atom.cells.len()).filter(|&other| other != column);
        let read = groups / parts * if scan.part == 0 { 1.0 } else { self.chance(estimates, reading, keys, parts) };
        let mut work = if scan.part == 0 {
            STEP + read * STEP * 2.0
        } else {
            Estimates::lookup(parts) + read * Estimates::lookup(groups)
        };
        for &(cell, key) in &scan.binds {
            let distinct = estimates.distinct(reading.version, cell + usize::from(cell >= column));
            self.registers[key].domain =
                if self.registers[key].held > 0.0 { distinct.max(self.registers[key].domain) } else { distinct };
        }
        let (size, domain) = (estimates.rows(reading.version) / groups, estimates.domain(source));
        let fanout = if scan.checks.is_empty() { read } else { read / 2.0 };
        if self.is_bound(register) {
            self.push(Action::Scan(scan), work, fanout);
            self.push(Action::Within(register), STEP, (size / domain.max(self.registers[register].domain)).min(1.0));
        } else {
            let meeting = self.hold(register, size, domain);
            self.note_repeats(estimates, source, register, meeting);
            work += fanout * meeting;
            self.push(Action::Scan(scan), work, fanout);
        }
    }

    /// Tests an atom all of whose registers have values, in an arrangement that is there.
    fn member(&mut self, estimates: &Estimates<'_>, reading: Reading<'_>, wanted: bool) {
        let width = reading.atom.cells.len();
        let primary = estimates.relation(reading.version).primary().map(|(column, _)| column);
        let column = primary
            .or_else(|| (0..width).find(|&column| self.has(estimates, reading.source(column))))
            .unwrap_or(width - 1);
        let source = reading.source(column);
        self.pay(estimates, source, 0);
        let chance =
            if wanted { self.chance(estimates, reading, 0..width, estimates.rows(reading.version)) } else { 0.7 };
        let action = Action::Member { source, key: reading.key(column), cell: reading.atom.cells[column], wanted };
        self.push(action, Estimates::lookup(estimates.groups(source)) + STEP, chance);
    }

    /// The column of the one register of an atom that has no value, if it is `register`.
    pub fn lacks_only(&self, atom: &Atom, register: Register) -> Option<usize> {
        let mut lacking = atom.cells.iter().enumerate().filter(|cell| !self.is_bound(*cell.1));
        lacking.next().filter(|cell| *cell.1 == register && lacking.next().is_none()).map(|cell| cell.0)
    }

    /// Applies, to the whole set held for `register`, the negations and inequalities that wait only for it.
    pub fn subtract(&mut self, estimates: &Estimates<'_>, register: Register, builds: bool) {
        for guard in std::mem::take(&mut self.guards) {
            let Knowledge { held, domain, .. } = self.registers[register];
            let negated =
                simple_negation(guard).and_then(|reading| Some((reading, self.lacks_only(reading.atom, register)?)));
            match (&guard.test, &guard.inputs[..], negated) {
                (Test::Differ, &[a, b], _)
                    if (a == register && self.is_bound(b)) || (b == register && self.is_bound(a)) =>
                {
                    self.push(
                        Action::Without { value: a + b - register, register },
                        STEP + set_work(held, domain) / 4.0,
                        1.0,
                    );
                }
                (_, inputs, Some((reading, column)))
                    if inputs.contains(&register) && (builds || self.has(estimates, reading.source(column))) =>
                {
                    let source = reading.source(column);
                    self.pay(estimates, source, 0);
                    let work = Estimates::lookup(estimates.groups(source)) + set_work(held, domain);
                    self.push(Action::Exclude { source, key: reading.key(column), register }, work, 1.0);
                }
                _ => self.guards.push(guard),
            }
        }
    }

    /// Runs a guard whose inputs have values.
    pub fn apply(&mut self, planner: &Planner<'_>, guard: &'q Guard) {
        let binds = guard.output.is_some_and(|output| !self.is_bound(output));
        let (mut plans, mut remembers) = (Vec::new(), false);
        let (work, fanout) = match &guard.test {
            Test::Not(query) => {
                if let Some(reading) =
                    simple_negation(guard).filter(|found| found.atom.cells.iter().all(|&cell| self.is_bound(cell)))
                {
                    return self.member(&planner.estimates, reading, false);
                }
                let inner = planner.complete(self.within().with_query(query, None), &Task::exists());
                let steps = self.adopt(&inner);
                return self.push(Action::Exists { steps, guard: Some(guard), thorough: false }, STEP, 0.7);
            }
            Test::Aggregate(aggregate) => {
                // The same inputs give the same result, so it is worked out once for each.
                let different =
                    guard.inputs.iter().map(|&input| self.registers[input].domain).product::<f64>().min(self.rows);
                let before = self.cost;
                for (query, solution) in &aggregate.branches {
                    let counts = aggregate.fold == Fold::Count && aggregate.branches.len() == 1;
                    let task = Task::fold(solution.iter().copied().chain(aggregate.reads()).collect(), counts);
                    let inner =
                        planner.complete(Partial { rows: different, ..self.within() }.with_query(query, None), &task);
                    plans.push(self.adopt(&inner));
                }
                remembers = (self.cost - before) / different > 60.0 || guard.inputs.is_empty();
                (STEP * 4.0, if binds { 1.0 } else { 0.5 })
            }
            Test::Range(..) if binds => (STEP * 50.0, 50.0),
            Test::Shape { stored } => (40.0, if *stored && binds { 1.0 } else { 0.5 }),
            Test::Differ => (1.0, 0.95),
            Test::Equal => (1.0, if binds { 1.0 } else { 0.1 }),
            _ => (STEP * 2.0, if binds { 1.0 } else { 0.5 }),
        };
        self.push(Action::Apply { guard, binds, plans, remembers }, work, fanout);
    }

    fn invert(&mut self, guard: &'q Guard) {
        let is_new = |(at, &input): (usize, &Register)| !self.is_bound(input) && !guard.inputs[..at].contains(&input);
        let binds = guard.inputs.iter().enumerate().map(is_new).collect();
        self.push(Action::Invert { guard, binds }, if matches!(guard.test, Test::Equal) { 1.0 } else { 15.0 }, 1.0);
    }

    /// How soon a guard should run, if it can now: tests before what computes, and cheap before dear.
    fn urgency(&self, planner: &Planner<'_>, task: &Task, guard: &Guard) -> Option<u8> {
        let reversible = matches!(guard.test, Test::Equal | Test::Shape { .. });
        let binds = guard.output.is_some_and(|output| !self.is_bound(output));
        if reversible && !binds {
            return Some(0);
        }
        if !guard.inputs.iter().all(|&input| self.is_bound(input)) {
            return None;
        }
        match guard.test {
            Test::Equal | Test::Differ => Some(0),
            _ if planner.cautious && !reversible => {
                let is_open = |register: Register| self.registers[register].held > 0.0;
                (self.atoms.is_empty() && !self.guards.iter().any(|guard| guard.registers().any(is_open))).then_some(1)
            }
            // A term is not stored for a row that a call may yet reject.
            Test::Shape { stored: true } => {
                let open = |reading: &Reading<'_>| {
                    reading.atom.cells.iter().any(|&cell| !self.is_bound(cell) && Some(cell) != task.cell)
                };
                (!self.atoms.iter().any(open)).then_some(if planner.cautious { 0 } else { 4 })
            }
            Test::Range(..) if binds => None,
            Test::Not(_) | Test::Aggregate(_) => Some(2 + u8::from(binds)),
            _ => Some(1 + u8::from(binds)),
        }
    }

    /// Takes every step that can only narrow the rows or add a value to them.
    pub fn settle(&mut self, planner: &Planner<'_>, task: &Task) {
        loop {
            let ready = self
                .guards
                .iter()
                .enumerate()
                .filter_map(|(at, guard)| Some((self.urgency(planner, task, guard)?, at)))
                .min();
            let given =
                self.atoms.iter().position(|reading| reading.atom.cells.iter().all(|&cell| self.is_bound(cell)));
            match (ready, given) {
                (None | Some((2.., _)), Some(at)) => {
                    let reading = self.atoms.remove(at);
                    self.member(&planner.estimates, reading, true);
                }
                (Some((_, at)), _) => {
                    let guard = self.guards.remove(at);
                    let inverts = matches!(guard.test, Test::Equal | Test::Shape { .. })
                        && guard.output.is_some_and(|output| self.is_bound(output));
                    if inverts { self.invert(guard) } else { self.apply(planner, guard) }
                }
                (None, None) => return,
            }
        }
    }

    /// The finished steps. `outer` is what was known of the registers before the first.
    pub fn steps(&self, outer: &[Knowledge]) -> Vec<Step<'q>> {
        let links = std::iter::successors(self.last.as_deref(), |link| link.before.as_deref());
        let mut steps: Vec<Step<'q>> = links
            .map(|link| Step {
                action: link.action.clone(),
                weight: (self.cost - link.cost) / link.rows.max(1e-9) + STEP,
                term_depth: 0,
            })
            .collect();
        steps.reverse();
        // A lookup moves out of every loop that does not give it its key.
        for mut at in 0..steps.len() {
            let Action::Probe { key, .. } = steps[at].action.clone() else { continue };
            let earliest =
                steps[..at].iter().rposition(|step| step.action.writes().iter().any(|register| key.contains(register)));
            let first_loop = (earliest.map_or(0, |at| at + 1)..at)
                .find(|&at| matches!(steps[at].action, Action::Scan(_) | Action::Each(_)));
            while first_loop.is_some_and(|first| at > first) {
                steps.swap(at - 1, at);
                at -= 1;
            }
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
