//! The steps that read a relation, and their estimates.

use super::costs::{self, STEP, guess};
use super::estimate::{Estimates, KEY_COLUMNS, bits};
use super::partial::{Arrangements, Arrival, Effect, Knowledge, Partial, Reading};
use super::planner::Planner;
use super::policy::policy;
use crate::fixpoint::query::{Guard, Query, Register, Test};
use crate::fixpoint::step::{Action, Hold, Lookup, Need, Pattern, Registers, Scan, Source};
use crate::store::{Columns, INDEXABLE, Part, cells_of};

/// Whether a test wants a row to be in its relation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Membership {
    Required,
    Forbidden,
}

/// The atom of a negation that is one call.
pub(super) fn simple_negation(guard: &Guard) -> Option<Reading<'_>> {
    let Test::Not(Query { atoms, guards }) = &guard.test else { return None };
    let [atom] = &atoms[..] else { return None };
    guards.is_empty().then(|| Reading::all(atom))
}

/// The column of a relation that a cell of an arrangement's key is.
pub(super) fn column_of(source: Source, cell: usize) -> usize {
    cell + usize::from(cell >= source.column)
}

/// The work to find the rows of a flat relation that agree with one row.
fn work_of(lookup: &Lookup, estimates: &Estimates<'_>) -> f64 {
    let rows = estimates.rows(lookup.version);
    if lookup.part == 0 { STEP + rows * costs::READ_ROW } else { costs::lookup(rows) }
}

impl<'q, 's> Partial<'q, 's> {
    /// The chance that the bound registers among `columns` are one of the `combinations` that the relation has there.
    pub fn chance(
        &self,
        estimates: &Estimates<'_>,
        reading: Reading<'_>,
        columns: impl Iterator<Item = usize>,
        combinations: f64,
    ) -> f64 {
        let mut possible = 1.0;
        let mut rarest_found = 1.0;
        for column in columns.filter(|&column| self.is_bound(reading.atom.cells[column])) {
            let present = estimates.distinct(reading.version, column);
            let asked = self.registers[reading.atom.cells[column]].domain;
            possible *= present.max(asked);
            rarest_found = (present / asked).min(rarest_found);
        }
        let if_independent = combinations / possible;
        if_independent.max(rarest_found * guess::FOUND_TOGETHER).min(rarest_found).max(guess::LEAST_FOUND)
    }

    /// Notes that a set of this size comes from an arrangement for a register.
    fn hold_from(&mut self, estimates: &Estimates<'_>, source: Source, register: Register, size: f64) -> Arrival {
        let arrival = self.hold(register, size, estimates.domain(source));
        self.registers[register].repeats =
            if arrival.hold.meets { 0.0 } else { 1.0 - estimates.relation(source.version).variety(source.column) };
        arrival
    }

    /// Notes how many values the registers have that some columns of an atom give them.
    fn note_domains(&mut self, estimates: &Estimates<'_>, reading: Reading<'_>, columns: impl Iterator<Item = usize>) {
        for column in columns {
            let distinct = estimates.distinct(reading.version, column);
            let known = &mut self.registers[reading.atom.cells[column]];
            known.domain = if known.is_held() { distinct.max(known.domain) } else { distinct };
        }
    }

    /// Sorts the cells of a key or a row. Gives the registers of the `part` that is looked up, and what is done with the rest.
    fn split_cells(&self, cells: &[Register], part: Part) -> (Registers, Pattern) {
        let mut looked_up = Registers::new();
        let mut pattern = Pattern::default();
        for (at, &cell) in cells.iter().enumerate() {
            if !self.is_bound(cell) {
                pattern.binds.push((at, cell));
            } else if bits([at]) & part != 0 {
                looked_up.push(cell);
            } else {
                pattern.checks.push((at, cell));
            }
        }
        (looked_up, pattern)
    }

    /// Holds the set of an atom whose one register without a value is in `column`.
    pub fn probe(&mut self, planner: &Planner<'s>, reading: Reading<'_>, column: usize) {
        let estimates = &planner.estimates;
        let source = reading.source(column);
        let groups = estimates.groups(source);
        let chance = self.chance(estimates, reading, 0..reading.atom.cells.len(), groups);
        // It lies between the mean set, and the mean that favours the large ones.
        let size = (estimates.rows(reading.version) / groups * estimates.set_size(source)).sqrt();
        let Arrival { hold, work } = self.hold_from(estimates, source, reading.atom.cells[column], size);
        let effect = Effect::new(costs::lookup(groups) + chance * work, chance);
        self.push(planner, Action::Probe { source, key: reading.key(column), hold }, effect);
    }

    /// Runs through the groups of an atom in its arrangement on `column`.
    pub fn scan(&mut self, planner: &Planner<'s>, reading: Reading<'_>, column: usize) {
        let estimates = &planner.estimates;
        let source = reading.source(column);
        let register = reading.atom.cells[column];
        let key = reading.key(column);
        let given = bits((0..key.len()).filter(|&cell| self.is_bound(key[cell])));
        let part = self.directory_for(planner, source, given);
        let mut effect = self.effect_of_scan(estimates, reading, column, given, part);
        let (lookup, pattern) = self.split_cells(&key, part);
        self.note_domains(estimates, reading, pattern.binds.iter().map(|&(cell, _)| column_of(source, cell)));

        let mut scan = Scan { source, part, lookup, pattern, hold: Hold::new(register) };
        let size = estimates.rows(reading.version) / estimates.groups(source);
        if self.is_bound(register) {
            self.push(planner, Action::Scan(scan), effect);
            let chance = (size / estimates.domain(source).max(self.registers[register].domain)).min(1.0);
            self.push(planner, Action::Within(register), Effect::new(STEP, chance));
        } else {
            let arrival = self.hold_from(estimates, source, register, size);
            scan.hold = arrival.hold;
            effect.coming += effect.fanout * arrival.work;
            self.push(planner, Action::Scan(scan), effect);
        }
    }

    /// The part of an arrangement's key by which a scan finds its groups: the cells that are `given`, or none if a
    /// directory is not worth building for so few lookups.
    fn directory_for(&self, planner: &Planner<'s>, source: Source, given: Part) -> Part {
        let reading_all = self.rows * planner.estimates.groups(source) * costs::READ_GROUP;
        let price = || self.price(planner, &Need::Arrangement(source, given));
        if given != 0 && policy().uses_directory(reading_all, price()) { given } else { 0 }
    }

    fn effect_of_scan(
        &self,
        estimates: &Estimates<'_>,
        reading: Reading<'_>,
        column: usize,
        given: Part,
        looked_up: Part,
    ) -> Effect {
        let source = reading.source(column);
        let groups = estimates.groups(source);
        let parts = estimates.parts(source, given);
        let key_columns = (0..reading.atom.cells.len()).filter(|&other| other != column);
        let chance = if given == 0 { 1.0 } else { self.chance(estimates, reading, key_columns, parts) };
        let fanout = groups / parts * chance;
        if looked_up == 0 {
            Effect { coming: STEP + groups * costs::READ_GROUP, passing: costs::ENTER_GROUP, fanout }
        } else {
            Effect { coming: costs::lookup(parts), passing: costs::lookup(groups), fanout }
        }
    }

    /// The columns of the index in which a flat relation is best looked up by those that are `given`. It is one that is
    /// there already if that narrows the rows nearly as well, and none if reading all the rows is cheaper.
    fn index_for(&self, planner: &Planner<'s>, reading: Reading<'_>, given: Columns) -> Columns {
        let Some(flat) = planner.estimates.relation(reading.version).flat().filter(|_| given != 0) else { return 0 };
        let need = Need::Rows(reading.version, given);
        let reading_all = self.rows * planner.estimates.rows(reading.version) * costs::READ_ROW;
        if !policy().uses_row_index(reading_all, self.price(planner, &need)) {
            return 0;
        }
        if flat.index(given).is_some() || self.paid.contains(&need) {
            return given;
        }
        let near = flat.indexes().filter(|&(columns, index)| columns & !given == 0 && policy().makes_do_with(index));
        near.map(|(columns, _)| columns).max_by_key(|columns| columns.count_ones()).unwrap_or(given)
    }

    /// How to find the rows of a flat relation that agree with the registers.
    fn lookup_of(&self, planner: &Planner<'s>, reading: Reading<'_>) -> Lookup {
        let given = bits(self.given_columns(reading.atom).filter(|&column| column < INDEXABLE));
        let part = self.index_for(planner, reading, given);
        let (key, pattern) = self.split_cells(&reading.atom.cells, part);
        Lookup { version: reading.version, part, key, pattern }
    }

    /// Runs through the rows of an atom whose relation is flat.
    pub fn read_rows(&mut self, planner: &Planner<'s>, reading: Reading<'_>) {
        let estimates = &planner.estimates;
        let lookup = self.lookup_of(planner, reading);
        let keys = estimates.combinations(reading.version, self.given_columns(reading.atom));
        let chance = self.chance(estimates, reading, self.given_columns(reading.atom), keys);
        let fanout = estimates.rows(reading.version) / keys * chance;
        let effect = Effect { coming: work_of(&lookup, estimates), passing: STEP, fanout };
        self.note_domains(estimates, reading, lookup.pattern.binds.iter().map(|&(column, _)| column));
        self.push(planner, Action::Rows(lookup), effect);
    }

    /// Tests an atom all of whose registers have values.
    pub fn member(&mut self, planner: &Planner<'s>, reading: Reading<'_>, membership: Membership) {
        let estimates = &planner.estimates;
        let width = reading.atom.cells.len();
        let wanted = membership == Membership::Required;
        let passing = match membership {
            Membership::Required => self.chance(estimates, reading, 0..width, estimates.rows(reading.version)),
            Membership::Forbidden => guess::PASS_NEGATION,
        };
        let column = match estimates.relation(reading.version).primary() {
            Some((column, _)) => column,
            // One set is the best index of one column.
            None if width == 1 && self.has(planner, reading.source(0)) => 0,
            None => {
                let lookup = self.lookup_of(planner, reading);
                let effect = Effect::new(work_of(&lookup, estimates), passing);
                return self.push(planner, Action::HasRow { lookup, wanted }, effect);
            }
        };
        let source = reading.source(column);
        let action = Action::Member { source, key: reading.key(column), cell: reading.atom.cells[column], wanted };
        self.push(planner, action, Effect::new(costs::lookup(estimates.groups(source)) + STEP, passing));
    }

    /// Applies, to the whole set held for `register`, the negations and inequalities that wait only for it.
    pub fn subtract(&mut self, planner: &Planner<'s>, register: Register, arrangements: Arrangements) {
        for guard in std::mem::take(&mut self.guards) {
            let Knowledge { held, domain, .. } = self.registers[register];
            if let Some(value) = self.differs_from(guard, register) {
                let effect = Effect::new(costs::remove_member(held, domain), 1.0);
                self.push(planner, Action::Without { value, register }, effect);
            } else if let Some((reading, column)) = self.negated_set(guard, register)
                && self.may_probe(planner, reading.source(column), arrangements)
            {
                let source = reading.source(column);
                let work = costs::lookup(planner.estimates.groups(source)) + costs::pass_over_set(held, domain);
                let action = Action::Exclude { source, key: reading.key(column), register };
                self.push(planner, action, Effect::new(work, 1.0));
            } else {
                self.guards.push(guard);
            }
        }
    }

    /// The bound register that a guard says `register` differs from.
    fn differs_from(&self, guard: &Guard, register: Register) -> Option<Register> {
        let other = match (&guard.test, &guard.inputs[..]) {
            (Test::Differ, &[own, other]) | (Test::Differ, &[other, own]) if own == register => other,
            _ => return None,
        };
        self.is_bound(other).then_some(other)
    }

    /// The negated call that lacks only `register`, and the column that has it.
    fn negated_set(&self, guard: &'q Guard, register: Register) -> Option<(Reading<'q>, usize)> {
        let reading = simple_negation(guard).filter(|_| guard.inputs.contains(&register))?;
        Some((reading, self.lacks_only(reading.atom, register)?))
    }

    /// The fields of a value in a call that have values, if some do and it may be found by them.
    pub fn known_fields(&self, guard: &Guard) -> Option<Part> {
        let whole = self.registers[guard.output?];
        if !guard.only_looks_up() || whole.bound || whole.narrowed {
            return None;
        }
        let fields = guard.first_field()..guard.inputs.len().min(KEY_COLUMNS);
        let known = bits(fields.filter(|&at| self.is_bound(guard.inputs[at])));
        (known != 0).then_some(known)
    }

    /// Holds the values that a shape may have, given its known fields.
    pub fn find_by_fields(&mut self, planner: &Planner<'s>, guard: &'q Guard, part: Part) {
        let (Test::Shape { shape, .. }, Some(register)) = (&guard.test, guard.output) else { return };
        let of = (shape.clone(), part);
        let key = cells_of(part).map(|at| guard.inputs[at]).collect();
        let candidates = shape.candidates(planner.estimates.store.dictionary).max(1) as f64;
        let keys = planner.estimates.field_values(&of);
        let Arrival { hold, work } = self.hold(register, candidates / keys, candidates);
        self.registers[register].narrowed = true;
        self.push(planner, Action::Fields { guard, of, key, hold }, Effect::new(costs::lookup(keys) + work, 1.0));
    }
}
