//! Estimates from running a plan's steps on a few rows.
//!
//! Statistics describe each relation alone, and go wrong where a join's columns are correlated. So a dear plan is
//! searched for with a sample of the rows that reach each point: a step is run on them, what it lets through is
//! counted, and a sample of that goes on. This is the index-based join sampling of Leis and others (2017).

use super::budget::Budget;
use super::estimate::Estimates;
use crate::fixpoint::execute::{Frame, Run, Trial};
use crate::fixpoint::liveness::{mark_live, value_of};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Hold, Lookup, Need, Scan, Source, Step};
use crate::store::{Arrangement, Flat, Index, Key, Relation, RowId, Rows, Set, cells_of, pick};
use crate::term::dictionary::{Code, narrow};
use crate::term::interner::Blocks;
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// About what it costs to take one row through one step.
const ROW: f64 = 70.0;

#[derive(Clone)]
enum HeldSet<'s> {
    Stored(&'s Set),
    Made(Rc<Set>),
}

impl std::ops::Deref for HeldSet<'_> {
    type Target = Set;

    fn deref(&self) -> &Set {
        match self {
            HeldSet::Stored(set) => set,
            HeldSet::Made(set) => set,
        }
    }
}

#[derive(Clone)]
struct Row<'s> {
    registers: SmallVec<[Code; 20]>,
    held: SmallVec<[(Register, HeldSet<'s>); 2]>,
}

impl<'s> Row<'s> {
    fn key(&self, registers: &[Register]) -> Key {
        registers.iter().map(|&register| self.registers[register]).collect()
    }

    fn set(&self, register: Register) -> Option<&Set> {
        self.held.iter().find(|held| held.0 == register).map(|held| &*held.1)
    }

    fn without(mut self, register: Register) -> Row<'s> {
        self.held.retain(|held| held.0 != register);
        self
    }

    /// The row with one more set held, unless that is empty.
    fn holding(self, Hold { register, meets }: Hold, set: HeldSet<'s>) -> Option<Row<'s>> {
        let set = self
            .set(register)
            .filter(|_| meets)
            .map_or_else(|| set.clone(), |held| HeldSet::Made(held.intersection(&set).into()));
        let mut row = self.without(register);
        (!set.is_empty()).then(|| (row.held.push((register, set)), row).1)
    }
}

/// Rows that stand, each for as many as any other, for all that reach a point of a plan.
pub(super) struct Sample<'s> {
    rows: Vec<Row<'s>>,
    /// How many rows the last step passed on for each that came. If it passed on none, this is an upper bound.
    pub fanout: f64,
}

impl<'s> Sample<'s> {
    pub fn start(registers: &[Code]) -> Sample<'s> {
        Sample { rows: vec![Row { registers: registers.into(), held: SmallVec::new() }], fanout: 1.0 }
    }

    /// The `rows` that are left of `tried`, each of which stood for `share` of a row that came.
    fn left(rows: Vec<Row<'s>>, share: f64) -> Sample<'s> {
        Sample { fanout: (rows.len() as f64).max(0.5) * share, rows }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The mean size of the set held for each register that has one.
    pub fn held(&self) -> impl Iterator<Item = (Register, f64)> {
        let mean = |register| self.rows.iter().filter_map(|row| row.set(register)).map(Set::len).sum::<usize>() as f64;
        self.rows[0].held.iter().map(move |held| (held.0, mean(held.0) / self.rows.len() as f64))
    }

    pub fn without(&self, registers: &[Register]) -> Sample<'s> {
        let rows = self.rows.iter().map(|row| registers.iter().copied().fold(row.clone(), Row::without)).collect();
        Sample { rows, fanout: self.fanout }
    }

    /// How many different values some registers have in all the `rows` that this is a sample of, by Chao's estimate.
    pub fn different(&self, registers: &[Register], rows: f64) -> f64 {
        let mut keys: Vec<u64> = self.rows.iter().map(|row| crate::term::hash_of(&row.key(registers)[..])).collect();
        keys.sort_unstable();
        let runs = || keys.chunk_by(|a, b| a == b).map(<[u64]>::len);
        let [once, twice] = [1, 2].map(|times| runs().filter(|&run| run == times).count() as f64);
        // Rows that come from one earlier row are sampled together, and repeat more than others do.
        let at_least = rows * once / keys.len() as f64 / 4.0;
        let seen = runs().count() as f64;
        if seen + 2.0 > keys.len() as f64 {
            rows
        } else {
            (seen + once * once / (2.0 * twice + 1.0)).max(at_least).min(rows)
        }
    }
}

/// A relation as far as a sample needs it.
enum Reach<'s> {
    Stored(&'s Relation),
    /// The rows that the sample looks up.
    Excerpt(Box<Relation>),
}

impl std::ops::Deref for Reach<'_> {
    type Target = Relation;

    fn deref(&self) -> &Relation {
        match self {
            Reach::Stored(relation) => relation,
            Reach::Excerpt(relation) => relation,
        }
    }
}

pub(super) struct Sampler<'s> {
    /// What runs the guards.
    run: &'s Run<'s>,
    frame: RefCell<&'s mut Frame>,
    estimates: Estimates<'s>,
    /// How many rows a sample may have.
    size: usize,
    random: Cell<u64>,
    /// What the last step that was run for real took for each row, at least.
    pub work_per_row: Cell<f64>,
}

/// Whether two hashes may be equal: a filter with a few false positives.
struct Sieve(Box<[u64; 1024]>);

impl Sieve {
    fn place(cells: impl Iterator<Item = Code>) -> (usize, u64) {
        let hash = cells
            .fold(1, |hash: u64, cell| (hash.rotate_left(29) ^ u64::from(cell)).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        ((hash >> 54) as usize, 1 << (hash >> 48 & 63))
    }

    fn of<K: Iterator<Item = Code>>(keys: impl Iterator<Item = K>) -> Sieve {
        let mut sieve = Sieve(Box::new([0; 1024]));
        keys.map(Sieve::place).for_each(|(word, bit)| sieve.0[word] |= bit);
        sieve
    }

    fn passes(&self, cells: impl Iterator<Item = Code>) -> bool {
        let (word, bit) = Sieve::place(cells);
        self.0[word] & bit != 0
    }
}

/// The rows of a relation that agree with some row of the sample in the `given` columns, and perhaps a few more.
/// Reading them all is several times cheaper than indexing them.
fn excerpt(relation: &Relation, given: &[(usize, Register)], sample: &Sample<'_>, most: usize) -> Option<Relation> {
    let sieve = |given: &[(usize, Register)]| {
        Sieve::of(sample.rows.iter().map(|row| given.iter().map(|it| row.registers[it.1])))
    };
    let (whole, mut found) = (sieve(given), Vec::new());
    let mut consider = |row: &[Code]| {
        if whole.passes(given.iter().map(|it| row[it.0])) {
            found.extend_from_slice(row);
        }
        found.len() <= most * row.len()
    };
    let complete = match relation.rows() {
        Rows::Flat(flat) => flat.iter().all(consider),
        Rows::Arranged(column, index) => {
            let in_key: Vec<_> = given.iter().copied().filter(|it| it.0 != column).collect();
            let (keys, mut row) = (sieve(&in_key), Key::new());
            let cells = given.iter().find(|it| it.0 == column).map(|it| {
                let mut cells: Vec<Code> = sample.rows.iter().map(|row| row.registers[it.1]).collect();
                cells.sort_unstable();
                cells.dedup();
                (Set::from_sorted(&cells), Sieve::of(cells.iter().map(|&cell| [cell].into_iter())))
            });
            let is_wanted = |(key, set): &(&[Code], &Set)| {
                keys.passes(in_key.iter().map(|it| key[it.0 - usize::from(it.0 > column)]))
                    && cells.as_ref().zip(set.only()).is_none_or(|(cells, only)| cells.1.passes([only].into_iter()))
            };
            index.iter().filter(is_wanted).all(|(key, set)| {
                let (met, mut fits) = (cells.as_ref().map(|cells| set.intersection(&cells.0)), true);
                row.clear();
                row.extend(key[..column].iter().chain([&0]).chain(&key[column..]).copied());
                met.as_ref().unwrap_or(set).each(|cell| {
                    row[column] = cell;
                    fits = fits && consider(&row);
                });
                fits
            })
        }
    };
    let mut rows = Blocks::of_arity(relation.width());
    rows.blocks.push(found);
    complete.then(|| Relation::new(rows))
}

impl<'s> Sampler<'s> {
    pub fn new(run: &'s Run<'s>, frame: &'s mut Frame, estimates: Estimates<'s>, size: usize) -> Sampler<'s> {
        Sampler {
            run,
            frame: frame.into(),
            estimates,
            size,
            random: Cell::new(0x243f_6a88_85a3_08d3),
            work_per_row: Cell::new(0.0),
        }
    }

    /// Ascending positions below `total`, one from each of at most `count` equal stretches.
    fn positions(&self, total: usize, count: usize) -> Vec<usize> {
        let count = count.min(total);
        let within = |stretch: usize| {
            let [start, end] = [stretch, stretch + 1].map(|at| at * total / count);
            self.random.set(self.random.get().wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407));
            start + (self.random.get() >> 33) as usize % (end - start)
        };
        (0..count).map(within).collect()
    }

    /// The sample after a loop. `lists` are what each row would run through, with their lengths, and `take` makes the
    /// rows for some positions in one of them.
    fn spread<L>(
        &self,
        sample: &Sample<'s>,
        lists: Vec<((&Row<'s>, L), usize)>,
        count: usize,
        mut take: impl FnMut(&Row<'s>, &L, &mut dyn Iterator<Item = usize>, &mut Vec<Row<'s>>),
    ) -> Sample<'s> {
        let (total, mut rows) = (lists.iter().map(|list| list.1).sum::<usize>(), Vec::new());
        // Each list that gives a row may have to be walked, so fewer rows are taken from many long ones.
        let most = if lists.len() > 32 { (2048 * count * lists.len() / total.max(1)).max(32) } else { count };
        let positions = self.positions(total, count.min(most));
        pick(lists.into_iter(), &positions, |(row, list), at, start| {
            take(row, list, &mut at.iter().map(|at| at - start), &mut rows)
        });
        let share = total.max(1) as f64 / positions.len().max(1) as f64 / sample.rows.len() as f64;
        let mut next = Sample::left(rows, share);
        if next.rows.len() > self.size {
            next.rows =
                self.positions(next.rows.len(), self.size).into_iter().map(|at| next.rows[at].clone()).collect();
        }
        next
    }

    /// Whether the indexes that these steps need are there, or may be built for a small part of the budget.
    fn affords(&self, budget: &Budget<'s>, needs: &[Need], share: f64) -> bool {
        let with_arrangement = |need: &Need| match *need {
            Need::Arrangement(source, 1..) => self.estimates.building(&Need::Arrangement(source, 0)),
            _ => 0.0,
        };
        let work: f64 = needs.iter().map(|need| self.estimates.building(need) + with_arrangement(need)).sum();
        (work <= budget.for_sampling() * share).then(|| budget.spend(work)).is_some()
    }

    fn reach(
        &self,
        budget: &Budget<'s>,
        need: Need,
        given: &[(usize, Register)],
        sample: &Sample<'s>,
    ) -> Option<Reach<'s>> {
        let (store, version, needs) = (self.run.store, need.version()?, [need]);
        let stored = || Reach::Stored(&store[version]);
        if crate::control::probe::random_estimate().is_none_or(|random| random < 0.5)
            && self.affords(budget, &needs, 1.0 / 32.0)
        {
            return Some(stored());
        }
        let read = |(column, index): (usize, &Index)| match given.iter().any(|it| it.0 == column) {
            true => index.rows.min(index.groups * sample.len()),
            false => index.groups,
        };
        let reading = store[version].primary().map_or(store[version].len(), read) as f64 * 4.0;
        if !given.is_empty() && reading < budget.for_sampling() / 6.0 {
            #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
            let found = excerpt(&store[version], given, sample, (budget.for_sampling() / 8.0 / 40.0) as usize);
            budget.spend(
                reading + found.as_ref().map_or(budget.for_sampling() / 32.0, |found| found.len() as f64 * 40.0),
            );
            crate::control::probe::reached("excerpt");
            return found.map(|found| Reach::Excerpt(found.into()));
        }
        (!store.grows(version.slot) && self.affords(budget, &needs, 0.125)).then(stored)
    }

    /// The sample after a step that looks up the set of one key in each row.
    fn looking_up(
        &self,
        budget: &Budget<'s>,
        sample: &Sample<'s>,
        (source, key): (Source, &[Register]),
        next: impl Fn(&Row<'s>, Option<HeldSet<'s>>) -> Option<Row<'s>>,
    ) -> Option<Sample<'s>> {
        let columns = (0..).filter(|&column| column != source.column);
        let given: Vec<(usize, Register)> = columns.zip(key.iter().copied()).collect();
        let reach = self.reach(budget, Need::Arrangement(source, 0), &given, sample)?;
        let find = |row: &Row<'s>| match &reach {
            Reach::Stored(rows) => rows.ensure(source.column).index.get(&row.key(key)).map(HeldSet::Stored),
            Reach::Excerpt(rows) => {
                let index = &rows.ensure(source.column).index;
                index.get(&row.key(key)).map(|set| HeldSet::Made(set.clone().into()))
            }
        };
        let rows = sample.rows.iter().filter_map(|row| next(row, find(row))).collect();
        Some(Sample::left(rows, (sample.rows.len() as f64).recip()))
    }

    fn scanning<'i>(
        &self,
        sample: &Sample<'s>,
        scan: &Scan,
        arrangement: &'i Arrangement,
        held: impl Fn(&'i Set) -> HeldSet<'s>,
    ) -> Sample<'s> {
        let enter = |row: &Row<'s>, (key, set): (&[Code], &'i Set), rows: &mut Vec<Row<'s>>| {
            if scan.pattern.checks.iter().all(|&(cell, register)| key[cell] == row.registers[register]) {
                let mut row = row.clone();
                scan.pattern.bind(key, &mut row.registers);
                rows.extend(row.holding(scan.hold, held(set)));
            }
        };
        let index: &'i Index = &arrangement.index;
        if scan.part != 0 {
            let directory = arrangement.ensure_directory(scan.part);
            let ids = sample.rows.iter().filter_map(|row| Some((row, directory.get(&row.key(&scan.lookup))?)));
            return self.spread(
                sample,
                ids.map(|list| (list, list.1.len())).collect(),
                self.size,
                |row, ids, at, rows| {
                    ids.each_at(at, |id| enter(row, index.group(id), rows));
                },
            );
        }
        let lists = sample.rows.iter().map(|row| ((row, ()), index.groups)).collect();
        let count = if scan.pattern.checks.is_empty() { self.size } else { self.size * 16 };
        self.spread(sample, lists, count, |row, (), at, rows| {
            pick(index.parts().map(|groups| (groups, groups.sets.len())), &Vec::from_iter(at), |groups, at, start| {
                at.iter()
                    .for_each(|at| enter(row, (groups.key(at - start, index.width), &groups.sets[at - start]), rows));
            });
        })
    }

    fn scan(&self, budget: &Budget<'s>, sample: &Sample<'s>, scan: &Scan) -> Option<Sample<'s>> {
        let known = cells_of(scan.part).zip(scan.lookup.iter().copied()).chain(scan.pattern.checks.iter().copied());
        let given: Vec<_> =
            known.map(|(cell, register)| (cell + usize::from(cell >= scan.source.column), register)).collect();
        Some(match self.reach(budget, Need::Arrangement(scan.source, scan.part), &given, sample)? {
            Reach::Stored(rows) => self.scanning(sample, scan, rows.ensure(scan.source.column), HeldSet::Stored),
            Reach::Excerpt(rows) => {
                let arrangement = rows.ensure(scan.source.column);
                self.scanning(sample, scan, arrangement, |set| HeldSet::Made(set.clone().into()))
            }
        })
    }

    /// Gives `use_rows` the rows of a flat relation that an index has for each row of a sample, if they can be had.
    fn looking_up_rows(
        &self,
        budget: &Budget<'s>,
        sample: &Sample<'s>,
        lookup: &Lookup,
        use_rows: impl FnOnce(&Flat, Vec<&[RowId]>) -> Sample<'s>,
    ) -> Option<Sample<'s>> {
        let given = Vec::from_iter(lookup.given());
        let part = if lookup.part == 0 { lookup.indexable() } else { lookup.part };
        let reach = self.reach(budget, Need::Rows(lookup.version, part), &given, sample)?;
        let flat = reach.flat()?;
        let index = flat.ensure_index(part);
        let key = |column| given.iter().find(|given| given.0 == column).map(|given| given.1);
        let key = Vec::from_iter(cells_of(part).filter_map(key));
        let hits = Vec::from_iter(sample.rows.iter().map(|row| index.get(flat.table(), &row.key(&key))));
        Some(use_rows(flat, hits.iter().map(|hit| hit.as_ref().map_or(&[][..], |hit| hit.rows())).collect()))
    }

    fn read_rows(&self, budget: &Budget<'s>, sample: &Sample<'s>, lookup: &Lookup) -> Option<Sample<'s>> {
        let enter = |row: &Row<'s>, cells: &[Code], rows: &mut Vec<Row<'s>>| {
            let mut row = row.clone();
            if lookup.pattern.bind(cells, &mut row.registers) {
                rows.push(row);
            }
        };
        let looked_up = (lookup.indexable() != 0).then(|| {
            self.looking_up_rows(budget, sample, lookup, |flat, lists| {
                let lists = sample.rows.iter().zip(lists).map(|list| (list, list.1.len())).collect();
                self.spread(sample, lists, self.size, |row, ids, at, rows| {
                    at.for_each(|at| enter(row, flat.table().row(ids[at]), rows));
                })
            })
        });
        if let Some(next) = looked_up.filter(|next| next.is_some() || lookup.part != 0) {
            return next;
        }
        let flat = self.run.store[lookup.version].flat()?;
        let lists = sample.rows.iter().map(|row| ((row, ()), flat.len())).collect();
        let count = if lookup.pattern.checks.is_empty() { self.size } else { self.size * 16 };
        Some(self.spread(sample, lists, count, |row, (), at, rows| {
            at.for_each(|at| enter(row, flat.table().row(flat.ids().start + narrow(at)), rows));
        }))
    }

    fn test_rows(&self, budget: &Budget<'s>, sample: &Sample<'s>, lookup: &Lookup, wanted: bool) -> Option<Sample<'s>> {
        self.looking_up_rows(budget, sample, lookup, |flat, lists| {
            let agrees = |row: &Row<'s>, &id: &RowId| {
                lookup.given().all(|(at, it)| flat.table().row(id)[at] == row.registers[it])
            };
            let passing =
                sample.rows.iter().zip(lists).filter(|(row, ids)| ids.iter().any(|id| agrees(row, id)) == wanted);
            Sample::left(passing.map(|(row, _)| row.clone()).collect(), (sample.rows.len() as f64).recip())
        })
    }

    /// Runs a step that is no loop on as many rows as its share of the budget allows.
    fn trying(&self, budget: &Budget<'s>, sample: &Sample<'s>, action: &Action<'_>) -> Option<Sample<'s>> {
        let mut needs = Vec::new();
        action.walk(&mut |action| needs.extend(action.need()));
        if !self.affords(budget, &needs, 1.0 / 16.0) {
            return None;
        }
        let held = match action {
            Action::Gather { hold, .. } | Action::Fields { hold, .. } => Some(hold.register),
            Action::Mask { register, .. } | Action::Without { register, .. } => Some(*register),
            _ => None,
        };
        let mut steps = [action.clone(), held.map_or(Action::Row, Action::Whole)].map(Step::new);
        mark_live(&mut steps, action.writes().into_iter().map(value_of));
        let (mut frame, mut rows, mut tried) = (self.frame.borrow_mut(), Vec::new(), 0);
        let whole = (budget.for_sampling() / 16.0).min(self.size as f64 * 1500.0);
        let mut allowance = whole;
        // The rows are in the order of their origins, so they are taken in strides.
        for row in (0..7).flat_map(|first| sample.rows.iter().skip(first).step_by(7)) {
            let sets: SmallVec<[_; 2]> = row.held.iter().map(|held| (held.0, &*held.1)).collect();
            let mut registers = row.registers.clone();
            let (outcome, work) = self.run.try_on(&steps, &mut registers, &sets, allowance, &mut frame);
            budget.spend(work);
            allowance -= work;
            let passed = || Row { registers, held: row.held.clone() };
            match (outcome, held) {
                (Trial::Halted, _) => break,
                (Trial::Rejected, _) => {}
                (Trial::Passed(Some(set)), Some(register)) => {
                    rows.extend(passed().holding(Hold::new(register), HeldSet::Made(set.into())))
                }
                (Trial::Passed(_), _) => rows.push(passed()),
            }
            tried += 1;
        }
        self.work_per_row.set((whole - allowance) / sample.rows.len().min(tried + 1) as f64);
        (tried >= sample.rows.len().min(4)).then(|| Sample::left(rows, (tried as f64).recip()))
    }

    /// The sample after a step, if it can be had within the budget.
    pub fn advance(&self, budget: &Budget<'s>, sample: &Sample<'s>, action: &Action<'_>) -> Option<Sample<'s>> {
        if budget.for_sampling() <= 0.0 {
            return None;
        }
        crate::control::probe::reached("sampling");
        budget.spend(ROW * if action.is_loop() { self.size } else { sample.rows.len() } as f64);
        match action {
            Action::Scan(scan) => self.scan(budget, sample, scan),
            Action::Rows(lookup) => self.read_rows(budget, sample, lookup),
            Action::HasRow { lookup, wanted } => self.test_rows(budget, sample, lookup, *wanted),
            Action::Probe { source, key, hold } => {
                self.looking_up(budget, sample, (*source, key), |row, set| row.clone().holding(*hold, set?))
            }
            Action::Exclude { source, key, register } => self.looking_up(budget, sample, (*source, key), |row, set| {
                let Some(set) = set else { return Some(row.clone()) };
                row.clone().holding(Hold::new(*register), HeldSet::Made(row.set(*register)?.difference(&set).into()))
            }),
            Action::Member { source, key, cell, wanted } => {
                self.looking_up(budget, sample, (*source, key), |row, set| {
                    (set.is_some_and(|set| set.contains(row.registers[*cell])) == *wanted).then(|| row.clone())
                })
            }
            &Action::Within(register) => {
                let within =
                    |row: &&Row<'s>| row.set(register).is_some_and(|set| set.contains(row.registers[register]));
                let rows = sample.rows.iter().filter(within).map(|row| row.clone().without(register)).collect();
                Some(Sample::left(rows, (sample.rows.len() as f64).recip()))
            }
            &Action::Each(register) => {
                let sets = sample.rows.iter().filter_map(|row| row.set(register).map(|set| ((row, set), set.len())));
                Some(self.spread(sample, sets.collect(), self.size, |row, set, at, rows| {
                    let mut row = row.clone().without(register);
                    set.each_at(at, |code| (row.registers[register] = code, rows.push(row.clone())).1);
                }))
            }
            Action::Seek(seek) => {
                let mut frame =
                    self.affords(budget, action.need().as_slice(), 0.25).then(|| self.frame.borrow_mut())?;
                budget.spend(ROW * 2.0 * sample.rows.len() as f64);
                let mut lists = Vec::new();
                for row in &sample.rows {
                    let stretches = self.run.try_seek(seek, &row.registers, &mut frame);
                    lists.extend(stretches.into_iter().map(|values| ((row, values), values.len())));
                }
                Some(self.spread(sample, lists, self.size, |row, values, at, rows| {
                    let mut row = row.clone();
                    at.for_each(|at| (row.registers[seek.register] = values[at].code, rows.push(row.clone())).1);
                }))
            }
            Action::Apply { guard, binds: true, .. } if guard.is_range() => None,
            Action::Distinct(_) | Action::Row | Action::Whole(_) => None,
            _ => self.trying(budget, sample, action),
        }
    }
}
