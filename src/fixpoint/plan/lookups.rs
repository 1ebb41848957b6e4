//! The steps that read a relation, and their estimates.

use super::estimate::{Estimates, STEP, set_work};
use super::partial::{Effect, Partial, Reading};
use super::planner::Planner;
use crate::control::probe::random_estimate;
use crate::fixpoint::query::{Guard, Query, Register, Test};
use crate::fixpoint::step::{Action, Hold, Lookup, Need, Pattern, Scan, Source};
use crate::store::{Columns, INDEXABLE, Part};

/// The atom of a negation that is one call.
pub(super) fn simple_negation(guard: &Guard) -> Option<Reading<'_>> {
    let Test::Not(Query { atoms, guards }) = &guard.test else { return None };
    let [atom] = &atoms[..] else { return None };
    guards.is_empty().then(|| Reading::all(atom))
}

impl<'q, 's> Partial<'q, 's> {
    /// Notes that a set of the arrangement comes for a register. Gives its hold, and the work to meet the one held.
    fn hold_from(&mut self, estimates: &Estimates<'_>, source: Source, register: Register, size: f64) -> (Hold, f64) {
        let meeting = self.hold(register, size, estimates.domain(source));
        self.registers[register].repeats =
            if meeting > 0.0 { 0.0 } else { 1.0 - estimates.relation(source.version).variety(source.column) };
        (Hold { register, meets: meeting > 0.0 }, meeting)
    }

    /// The chance that the bound registers among `columns` are one of the `combinations` that the relation has there.
    pub fn chance(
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
    pub fn probe(&mut self, planner: &Planner<'s>, reading: Reading<'_>, column: usize) {
        let (estimates, source) = (&planner.estimates, reading.source(column));
        let groups = estimates.groups(source);
        let chance = self.chance(estimates, reading, 0..reading.atom.cells.len(), groups);
        let size = (estimates.rows(reading.version) / groups * estimates.set_size(source)).sqrt();
        let (hold, meeting) = self.hold_from(estimates, source, reading.atom.cells[column], size);
        let effect = Effect::new(Estimates::lookup(groups) + chance * meeting, chance);
        self.push(planner, Action::Probe { source, key: reading.key(column), hold }, effect);
    }

    /// Notes how many values the registers have that a pattern binds. `column` gives a cell's column.
    fn note_domains(&mut self, estimates: &Estimates<'_>, reading: Reading<'_>, binds: impl Iterator<Item = usize>) {
        for column in binds {
            let (distinct, known) =
                (estimates.distinct(reading.version, column), &mut self.registers[reading.atom.cells[column]]);
            known.domain = if known.held > 0.0 { distinct.max(known.domain) } else { distinct };
        }
    }

    /// Runs through the groups of an atom in its arrangement on `column`.
    pub fn scan(&mut self, planner: &Planner<'s>, reading: Reading<'_>, column: usize) {
        let (estimates, source, register) = (&planner.estimates, reading.source(column), reading.atom.cells[column]);
        let (key, groups) = (reading.key(column), estimates.groups(source));
        let given: Part = (0..key.len().min(64)).filter(|&cell| self.is_bound(key[cell])).map(|cell| 1 << cell).sum();
        // A directory is not worth building for a few lookups.
        let reading_all = self.rows * groups * 2.0;
        let looks_up = || {
            random_estimate()
                .map_or(reading_all > self.price(planner, &Need::Arrangement(source, given)), |random| random < 0.7)
        };
        let part = if given != 0 && looks_up() { given } else { 0 };
        let (lookup, pattern) = Default::default();
        let mut scan = Scan { source, part, lookup, pattern, hold: Hold::new(register) };
        for (cell, &key) in key.iter().enumerate() {
            match self.is_bound(key) {
                false => scan.pattern.binds.push((cell, key)),
                true if cell < 64 && part != 0 => scan.lookup.push(key),
                true => scan.pattern.checks.push((cell, key)),
            }
        }
        let (parts, keys) = (estimates.parts(source, given), (0..=key.len()).filter(|&other| other != column));
        let fanout = groups / parts * if given == 0 { 1.0 } else { self.chance(estimates, reading, keys, parts) };
        let mut effect = match part {
            0 => Effect { coming: STEP + groups * 2.0, passing: STEP * 1.7, fanout },
            _ => Effect { coming: Estimates::lookup(parts), passing: Estimates::lookup(groups), fanout },
        };
        let binds = scan.pattern.binds.iter().map(|bind| bind.0 + usize::from(bind.0 >= column));
        self.note_domains(estimates, reading, binds);
        let (size, domain) = (estimates.rows(reading.version) / groups, estimates.domain(source));
        if self.is_bound(register) {
            self.push(planner, Action::Scan(scan), effect);
            let chance = (size / domain.max(self.registers[register].domain)).min(1.0);
            self.push(planner, Action::Within(register), Effect::new(STEP, chance));
        } else {
            let meeting;
            (scan.hold, meeting) = self.hold_from(estimates, source, register, size);
            effect.coming += fanout * meeting;
            self.push(planner, Action::Scan(scan), effect);
        }
    }

    /// The columns of the index in which a flat relation is best looked up by those that are `given`. It is one that is
    /// there already if that narrows the rows nearly as well, and none if reading all the rows is cheaper.
    fn index_for(&self, planner: &Planner<'s>, reading: Reading<'_>, given: Columns) -> Columns {
        /// How many rows a lookup may have to pass over at worst, and on average, for the sake of one index less.
        const MOST_PASSED_OVER: usize = 32;
        const MEAN_PASSED_OVER: f64 = 1.0;
        let (estimates, version) = (&planner.estimates, reading.version);
        let Some(flat) = estimates.relation(version).flat().filter(|_| given != 0) else { return 0 };
        let need = Need::Rows(version, given);
        let reading_all = self.rows * estimates.rows(version) * 1.5;
        if random_estimate().map_or(reading_all < self.price(planner, &need), |random| random < 0.2) {
            return 0;
        }
        if flat.index(given).is_some() || self.paid.contains(&need) {
            return given;
        }
        let narrowing = flat.indexes().filter(|&(columns, index)| {
            let passed_over = || index.len() as f64 / index.keys().max(1) as f64 - 1.0;
            let is_near = || index.longest() <= MOST_PASSED_OVER && passed_over() <= MEAN_PASSED_OVER;
            columns & !given == 0 && (is_near() || random_estimate().is_some())
        });
        narrowing.map(|index| index.0).max_by_key(|columns| columns.count_ones()).unwrap_or(given)
    }

    /// How to find the rows of a flat relation that agree with the registers, and the work of that for each row.
    fn lookup_of(&self, planner: &Planner<'s>, reading: Reading<'_>) -> (Lookup, f64) {
        let (estimates, cells) = (&planner.estimates, &reading.atom.cells);
        let given = (0..cells.len().min(INDEXABLE)).filter(|&column| self.is_bound(cells[column]));
        let part = self.index_for(planner, reading, given.map(|column| 1 << column).sum());
        let mut lookup =
            Lookup { version: reading.version, part, key: Default::default(), pattern: Pattern::default() };
        for (column, &cell) in cells.iter().enumerate() {
            match self.is_bound(cell) {
                false => lookup.pattern.binds.push((column, cell)),
                true if column < INDEXABLE && part >> column & 1 == 1 => lookup.key.push(cell),
                true => lookup.pattern.checks.push((column, cell)),
            }
        }
        let rows = estimates.rows(reading.version);
        (lookup, if part == 0 { STEP + rows * 1.5 } else { Estimates::lookup(rows) })
    }

    /// Runs through the rows of an atom whose relation is flat.
    pub fn read_rows(&mut self, planner: &Planner<'s>, reading: Reading<'_>) {
        let (estimates, version) = (&planner.estimates, reading.version);
        let (lookup, coming) = self.lookup_of(planner, reading);
        let given = || lookup.given().map(|(column, _)| column);
        let keys = estimates.combinations(version, given());
        let fanout = estimates.rows(version) / keys * self.chance(estimates, reading, given(), keys);
        self.note_domains(estimates, reading, lookup.pattern.binds.iter().map(|bind| bind.0));
        self.push(planner, Action::Rows(lookup), Effect { coming, passing: STEP, fanout });
    }

    /// Tests an atom all of whose registers have values.
    pub fn member(&mut self, planner: &Planner<'s>, reading: Reading<'_>, wanted: bool) {
        let (estimates, width) = (&planner.estimates, reading.atom.cells.len());
        let chance =
            if wanted { self.chance(estimates, reading, 0..width, estimates.rows(reading.version)) } else { 0.7 };
        // One set is the best index of one column.
        let arranged = (width == 1 && self.has(planner, reading.source(0))).then_some(0);
        let Some(column) = estimates.relation(reading.version).primary().map(|(column, _)| column).or(arranged) else {
            let (lookup, work) = self.lookup_of(planner, reading);
            return self.push(planner, Action::HasRow { lookup, wanted }, Effect::new(work, chance));
        };
        let source = reading.source(column);
        let action = Action::Member { source, key: reading.key(column), cell: reading.atom.cells[column], wanted };
        self.push(planner, action, Effect::new(Estimates::lookup(estimates.groups(source)) + STEP, chance));
    }

    /// Applies, to the whole set held for `register`, the negations and inequalities that wait only for it.
    pub fn subtract(&mut self, planner: &Planner<'s>, register: Register, builds: bool) {
        for guard in std::mem::take(&mut self.guards) {
            let work = set_work(self.registers[register].held, self.registers[register].domain);
            let negated =
                simple_negation(guard).and_then(|reading| Some((reading, self.lacks_only(reading.atom, register)?)));
            match (&guard.test, &guard.inputs[..], negated) {
                (Test::Differ, &[a, b], _)
                    if (a == register && self.is_bound(b)) || (b == register && self.is_bound(a)) =>
                {
                    let action = Action::Without { value: a + b - register, register };
                    self.push(planner, action, Effect::new(STEP + work / 4.0, 1.0));
                }
                (_, inputs, Some((reading, column)))
                    if inputs.contains(&register) && self.may_probe(planner, reading.source(column), builds) =>
                {
                    let source = reading.source(column);
                    let effect = Effect::new(Estimates::lookup(planner.estimates.groups(source)) + work, 1.0);
                    self.push(planner, Action::Exclude { source, key: reading.key(column), register }, effect);
                }
                _ => self.guards.push(guard),
            }
        }
    }

    /// The fields of a value in a call that have values, if some do and it may be found by them.
    pub fn known_fields(&self, guard: &Guard) -> Option<Part> {
        let (Test::Shape { shape, stored: false }, whole) = (&guard.test, self.registers[guard.output?]) else {
            return None;
        };
        let first = usize::from(matches!(shape, crate::store::Shape::Term(..)));
        let known = (first..guard.inputs.len().min(64)).filter(|&at| self.is_bound(guard.inputs[at]));
        Some(known.map(|at| 1 << at).sum()).filter(|&part| part != 0 && !whole.bound && !whole.narrowed)
    }

    /// Holds the values that a shape may have, given its known fields.
    pub fn find_by_fields(&mut self, planner: &Planner<'s>, guard: &'q Guard, part: Part) {
        let (Test::Shape { shape, .. }, Some(register)) = (&guard.test, guard.output) else { return };
        let key: crate::fixpoint::step::Registers = crate::store::cells_of(part).map(|at| guard.inputs[at]).collect();
        let all = shape.candidates(planner.estimates.store.dictionary).max(1) as f64;
        let keys = planner.estimates.field_values(&(shape.clone(), part));
        let meeting = self.hold(register, all / keys, all);
        self.registers[register].narrowed = true;
        let action =
            Action::Fields { guard, of: (shape.clone(), part), key, hold: Hold { register, meets: meeting > 0.0 } };
        self.push(planner, action, Effect::new(Estimates::lookup(keys) + meeting, 1.0));
    }
}
