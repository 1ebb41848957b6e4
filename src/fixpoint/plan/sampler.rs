//! Taking a [sample](super::sample) through one step.
//!
//! Lookups and loops are imitated here, since only a few of the rows that they would give are wanted. The other steps are
//! run for real, on one row at a time. Each method gives `None` where the budget does not allow an answer.

use super::budget::Budget;
use super::costs::planning;
use super::estimate::Estimates;
use super::excerpt::{Given, excerpt};
use super::lookups::column_of;
use super::policy::{policy, sampling};
use super::sample::{HeldSet, Row, Sample};
use crate::control::probe::reached;
use crate::fixpoint::execute::{Frame, Run, Trial};
use crate::fixpoint::liveness::{mark_live, value_of};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Hold, Lookup, Need, Scan, Seek, Source, Step};
use crate::store::{Arrangement, Flat, Relation, RowId, Set, cells_of, pick};
use crate::term::dictionary::{Code, narrow};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};

/// A relation as far as a sample needs it.
enum Reach<'s> {
    Stored(&'s Relation),
    /// The rows that the sample looks up.
    Excerpt(Box<Relation>),
}

impl<'s> Reach<'s> {
    fn relation(&self) -> &Relation {
        match self {
            Reach::Stored(relation) => relation,
            Reach::Excerpt(relation) => relation,
        }
    }

    /// The set of one key in the arrangement on `column`. It is copied out of an excerpt, which does not last.
    fn set_of(&self, column: usize, key: &[Code]) -> Option<HeldSet<'s>> {
        match self {
            Reach::Stored(relation) => relation.ensure(column).index.get(key).map(HeldSet::Stored),
            Reach::Excerpt(relation) => relation.ensure(column).index.get(key).cloned().map(HeldSet::made),
        }
    }
}

/// What a loop would run through for one row of a sample.
struct List<'r, 's, Items> {
    row: &'r Row<'s>,
    items: Items,
    length: usize,
}

/// Ascending positions in a list.
type Positions<'p> = &'p mut dyn Iterator<Item = usize>;

pub(super) struct Sampler<'s> {
    /// What runs the guards.
    run: &'s Run<'s>,
    frame: RefCell<&'s mut Frame>,
    estimates: Estimates<'s>,
    /// How many rows a sample may have.
    size: usize,
    /// The state of a linear congruential generator. It always starts the same, so that plans are repeatable.
    random: Cell<u64>,
    work_per_row: Cell<f64>,
}

/// The register whose set a step makes or changes, of the steps that are run for real.
fn set_made_by(action: &Action<'_>) -> Option<Register> {
    match action {
        Action::Gather { hold, .. } | Action::Fields { hold, .. } => Some(hold.register),
        Action::Mask { register, .. } | Action::Without { register, .. } => Some(*register),
        _ => None,
    }
}

impl<'s> Sampler<'s> {
    pub fn new(run: &'s Run<'s>, frame: &'s mut Frame, estimates: Estimates<'s>, size: usize) -> Sampler<'s> {
        let random = Cell::new(0x243f_6a88_85a3_08d3);
        Sampler { run, frame: RefCell::new(frame), estimates, size, random, work_per_row: Cell::new(0.0) }
    }

    /// What the last step took for each row, at least, if it was run for real. It is 0 when it is asked again.
    pub fn take_work_per_row(&self) -> f64 {
        self.work_per_row.take()
    }

    /// The sample after a step.
    pub fn advance(&self, budget: &Budget<'s>, sample: &Sample<'s>, action: &Action<'_>) -> Option<Sample<'s>> {
        if budget.for_sampling() <= 0.0 {
            return None;
        }
        reached("sampling");
        let rows = if action.is_loop() { self.size } else { sample.len() };
        budget.spend(planning::SAMPLE_ROW * rows as f64);
        match action {
            Action::Scan(scan) => self.scan(budget, sample, scan),
            Action::Rows(lookup) => self.read_rows(budget, sample, lookup),
            Action::HasRow { lookup, wanted } => self.test_rows(budget, sample, lookup, *wanted),
            Action::Probe { source, key, hold } => {
                self.probe(budget, sample, *source, key, |row, set| row.clone().holding(*hold, set?))
            }
            Action::Exclude { source, key, register } => self.probe(budget, sample, *source, key, |row, set| {
                let Some(set) = set else { return Some(row.clone()) };
                row.clone().holding(Hold::new(*register), HeldSet::made(row.set(*register)?.difference(&set)))
            }),
            Action::Member { source, key, cell, wanted } => self.probe(budget, sample, *source, key, |row, set| {
                let is_member = set.is_some_and(|set| set.contains(row.registers[*cell]));
                (is_member == *wanted).then(|| row.clone())
            }),
            &Action::Within(register) => Some(sample.filter_map(|row| {
                row.set(register)?.contains(row.registers[register]).then(|| row.clone().without(register))
            })),
            &Action::Each(register) => Some(self.each(sample, register)),
            Action::Seek(seek) => self.seek(budget, sample, seek, action.need().as_slice()),
            Action::Apply { guard, binds: true, .. } if guard.is_range() => None,
            Action::Distinct(_) | Action::Row | Action::Whole(_) => None,
            _ => self.run_for_real(budget, sample, action),
        }
    }

    fn random_below(&self, bound: usize) -> usize {
        let state = self.random.get().wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        self.random.set(state);
        (state >> 33) as usize % bound
    }

    /// Ascending positions below `total`, one from each of at most `count` equal stretches.
    fn positions(&self, total: usize, count: usize) -> Vec<usize> {
        let count = count.min(total);
        let mut positions = Vec::with_capacity(count);
        for stretch in 0..count {
            let start = stretch * total / count;
            let end = (stretch + 1) * total / count;
            positions.push(start + self.random_below(end - start));
        }
        positions
    }

    /// The sample after a loop. Up to `wanted` positions are drawn from all the `lists` together, and `take` adds the rows
    /// for those that fall in one list.
    fn spread<Items>(
        &self,
        sample: &Sample<'s>,
        lists: Vec<List<'_, 's, Items>>,
        wanted: usize,
        mut take: impl FnMut(&Row<'s>, &Items, Positions<'_>, &mut Vec<Row<'s>>),
    ) -> Sample<'s> {
        let total: usize = lists.iter().map(|list| list.length).sum();
        let positions = self.positions(total, sampling::draws(wanted, lists.len(), total));
        let mut rows = Vec::new();
        pick(lists.iter().map(|list| (list, list.length)), &positions, |list, drawn, start| {
            take(list.row, &list.items, &mut drawn.iter().map(|at| at - start), &mut rows)
        });
        let items_per_draw = total.max(1) as f64 / positions.len().max(1) as f64;
        let mut next = Sample::weighing(rows, items_per_draw / sample.len() as f64);
        if next.len() > self.size {
            next.rows = self.positions(next.len(), self.size).into_iter().map(|at| next.rows[at].clone()).collect();
        }
        next
    }

    /// The sample after a loop in which each row runs through the same `length` items, and perhaps `checks` them.
    fn spread_over_all(
        &self,
        sample: &Sample<'s>,
        length: usize,
        checks: &[Given],
        mut take: impl FnMut(&Row<'s>, Positions<'_>, &mut Vec<Row<'s>>),
    ) -> Sample<'s> {
        let lists = sample.rows.iter().map(|row| List { row, items: (), length }).collect();
        let wanted = if checks.is_empty() { self.size } else { self.size * sampling::OVERDRAW };
        self.spread(sample, lists, wanted, |row, (), drawn, rows| take(row, drawn, rows))
    }

    /// Pays for building the indexes that are missing, if that takes at most this `share` of the budget.
    fn pay_for(&self, budget: &Budget<'s>, needs: &[Need], share: f64) -> Option<()> {
        let with_arrangement = |need: &Need| match *need {
            Need::Arrangement(source, 1..) => self.estimates.building(&Need::Arrangement(source, 0)),
            _ => 0.0,
        };
        let work: f64 = needs.iter().map(|need| self.estimates.building(need) + with_arrangement(need)).sum();
        if work > budget.for_sampling() * share {
            return None;
        }
        budget.spend(work);
        Some(())
    }

    /// Where a sample can do its lookups by the `given` columns, which the plan would do in the index `need`.
    fn reach(&self, budget: &Budget<'s>, need: Need, given: &[Given], sample: &Sample<'s>) -> Option<Reach<'s>> {
        let store = self.run.store;
        let version = need.version()?;
        let relation = &store[version];
        let needs = [need];
        if policy().samples_by_index() && self.pay_for(budget, &needs, sampling::FOR_INDEX).is_some() {
            return Some(Reach::Stored(relation));
        }
        let sifting = items_sifted(relation, given, sample) as f64 * planning::SIFT;
        if !given.is_empty() && sifting < budget.for_sampling() * sampling::FOR_SIFTING {
            reached("excerpt");
            let available = budget.for_sampling();
            #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
            let most_rows = (available * sampling::FOR_EXCERPT / planning::EXCERPT_ROW) as usize;
            let found = excerpt(relation, given, sample, most_rows);
            let copying = match &found {
                Some(found) => found.len() as f64 * planning::EXCERPT_ROW,
                None => available * sampling::FOR_FAILED_EXCERPT,
            };
            budget.spend(sifting + copying);
            return found.map(|found| Reach::Excerpt(Box::new(found)));
        }
        if store.grows(version.slot) {
            return None;
        }
        self.pay_for(budget, &needs, sampling::FOR_LASTING_INDEX)?;
        Some(Reach::Stored(relation))
    }

    /// The sample after a step that looks up the set of one key in each row. `next` makes the row that goes on.
    fn probe(
        &self,
        budget: &Budget<'s>,
        sample: &Sample<'s>,
        source: Source,
        key: &[Register],
        next: impl Fn(&Row<'s>, Option<HeldSet<'s>>) -> Option<Row<'s>>,
    ) -> Option<Sample<'s>> {
        let given = Vec::from_iter(key.iter().enumerate().map(|(cell, &register)| (column_of(source, cell), register)));
        let reach = self.reach(budget, Need::Arrangement(source, 0), &given, sample)?;
        Some(sample.filter_map(|row| next(row, reach.set_of(source.column, &row.key(key)))))
    }

    fn scan(&self, budget: &Budget<'s>, sample: &Sample<'s>, scan: &Scan) -> Option<Sample<'s>> {
        let known = cells_of(scan.part).zip(scan.lookup.iter().copied()).chain(scan.pattern.checks.iter().copied());
        let given = Vec::from_iter(known.map(|(cell, register)| (column_of(scan.source, cell), register)));
        let column = scan.source.column;
        Some(match self.reach(budget, Need::Arrangement(scan.source, scan.part), &given, sample)? {
            Reach::Stored(rows) => self.scan_in(sample, scan, rows.ensure(column), HeldSet::Stored),
            Reach::Excerpt(rows) => self.scan_in(sample, scan, rows.ensure(column), |set| HeldSet::made(set.clone())),
        })
    }

    /// The sample after a scan of this arrangement. `held` gives one of its sets the life of the sample.
    fn scan_in<'i>(
        &self,
        sample: &Sample<'s>,
        scan: &Scan,
        arrangement: &'i Arrangement,
        held: impl Fn(&'i Set) -> HeldSet<'s>,
    ) -> Sample<'s> {
        let entered = |row: &Row<'s>, (key, set): (&[Code], &'i Set)| {
            if !scan.pattern.checks.iter().all(|&(cell, register)| key[cell] == row.registers[register]) {
                return None;
            }
            let mut row = row.clone();
            scan.pattern.bind(key, &mut row.registers);
            row.holding(scan.hold, held(set))
        };
        let index = &arrangement.index;
        if scan.part == 0 {
            return self.spread_over_all(sample, index.groups, &scan.pattern.checks, |row, drawn, rows| {
                let shards = index.parts().map(|groups| (groups, groups.sets.len()));
                pick(shards, &Vec::from_iter(drawn), |groups, drawn, start| {
                    for at in drawn.iter().map(|at| at - start) {
                        rows.extend(entered(row, (groups.key(at, index.width), &groups.sets[at])));
                    }
                });
            });
        }
        let directory = arrangement.ensure_directory(scan.part);
        let lists = sample.rows.iter().filter_map(|row| {
            let ids = directory.get(&row.key(&scan.lookup))?;
            Some(List { row, items: ids, length: ids.len() })
        });
        self.spread(sample, lists.collect(), self.size, |row, ids, drawn, rows| {
            ids.each_at(drawn, |id| rows.extend(entered(row, index.group(id))));
        })
    }

    /// Finds, for each row of a sample, the rows that an index of a flat relation has for it. `next` makes the sample
    /// that goes on from those.
    fn look_up_rows(
        &self,
        budget: &Budget<'s>,
        sample: &Sample<'s>,
        lookup: &Lookup,
        next: impl FnOnce(&Flat, Vec<List<'_, 's, &[RowId]>>) -> Sample<'s>,
    ) -> Option<Sample<'s>> {
        let given = Vec::from_iter(lookup.given());
        let part = if lookup.part == 0 { lookup.indexable() } else { lookup.part };
        let reach = self.reach(budget, Need::Rows(lookup.version, part), &given, sample)?;
        let flat = reach.relation().flat()?;
        let index = flat.ensure_index(part);
        let register_in = |column| given.iter().find(|&&(own, _)| own == column).map(|&(_, register)| register);
        let key = Vec::from_iter(cells_of(part).filter_map(register_in));
        let hits = Vec::from_iter(sample.rows.iter().map(|row| index.get(flat.table(), &row.key(&key))));
        let lists = sample.rows.iter().zip(&hits).map(|(row, hit)| {
            let ids = hit.as_ref().map_or(&[][..], |hit| hit.rows());
            List { row, items: ids, length: ids.len() }
        });
        Some(next(flat, lists.collect()))
    }

    fn read_rows(&self, budget: &Budget<'s>, sample: &Sample<'s>, lookup: &Lookup) -> Option<Sample<'s>> {
        let entered = |row: &Row<'s>, cells: &[Code]| {
            let mut row = row.clone();
            let agrees = lookup.pattern.bind(cells, &mut row.registers);
            agrees.then_some(row)
        };
        // Even if the plan reads every row, an index shows better how many of them agree.
        if lookup.indexable() != 0 {
            let by_index = self.look_up_rows(budget, sample, lookup, |flat, lists| {
                self.spread(sample, lists, self.size, |row, ids, drawn, rows| {
                    rows.extend(drawn.filter_map(|at| entered(row, flat.table().row(ids[at]))));
                })
            });
            if by_index.is_some() || lookup.part != 0 {
                return by_index;
            }
        }
        let flat = self.run.store[lookup.version].flat()?;
        Some(self.spread_over_all(sample, flat.len(), &lookup.pattern.checks, |row, drawn, rows| {
            rows.extend(drawn.filter_map(|at| entered(row, flat.table().row(flat.ids().start + narrow(at)))));
        }))
    }

    /// The rows that a flat relation has, or those that it lacks if that is not `wanted`.
    fn test_rows(&self, budget: &Budget<'s>, sample: &Sample<'s>, lookup: &Lookup, wanted: bool) -> Option<Sample<'s>> {
        self.look_up_rows(budget, sample, lookup, |flat, lists| {
            let agrees = |row: &Row<'s>, id: RowId| {
                lookup.given().all(|(column, register)| flat.table().row(id)[column] == row.registers[register])
            };
            let passing = lists.iter().filter(|list| list.items.iter().any(|&id| agrees(list.row, id)) == wanted);
            Sample::left_of(passing.map(|list| list.row.clone()).collect(), sample.len())
        })
    }

    fn each(&self, sample: &Sample<'s>, register: Register) -> Sample<'s> {
        let lists = sample.rows.iter().filter_map(|row| {
            let set = row.set(register)?;
            Some(List { row, items: set, length: set.len() })
        });
        self.spread(sample, lists.collect(), self.size, |row, set, drawn, rows| {
            let row = row.clone().without(register);
            set.each_at(drawn, |member| rows.push(row.with_value(register, member)));
        })
    }

    fn seek(&self, budget: &Budget<'s>, sample: &Sample<'s>, seek: &Seek<'_>, needs: &[Need]) -> Option<Sample<'s>> {
        self.pay_for(budget, needs, sampling::FOR_ORDERED_INDEX)?;
        let mut frame = self.frame.borrow_mut();
        let mut lists = Vec::new();
        for row in &sample.rows {
            let (found, work) = self.run.try_seek(seek, &row.registers, &mut frame);
            budget.spend(planning::SAMPLE_ROW + work);
            let found = found?;
            lists.push(List { row, length: found.len(), items: found });
        }
        Some(self.spread(sample, lists, self.size, |row, found, drawn, rows| {
            for position in drawn {
                let mut row = row.clone();
                seek.pattern.bind(found.row(position), &mut row.registers);
                rows.push(row);
            }
        }))
    }

    /// Runs a step that is no loop on as many rows as its share of the budget allows.
    fn run_for_real(&self, budget: &Budget<'s>, sample: &Sample<'s>, action: &Action<'_>) -> Option<Sample<'s>> {
        let mut needs = Vec::new();
        action.walk(&mut |action| needs.extend(action.need()));
        self.pay_for(budget, &needs, sampling::FOR_TRIAL)?;
        let made = set_made_by(action);
        let mut steps = [action.clone(), made.map_or(Action::Row, Action::Whole)].map(Step::new);
        mark_live(&mut steps, action.writes().into_iter().map(value_of));

        let allowance = (budget.for_sampling() * sampling::FOR_TRIAL).min(self.size as f64 * sampling::TRIAL_PER_ROW);
        let mut frame = self.frame.borrow_mut();
        let mut passed = Vec::new();
        let mut tried = 0;
        let mut spent = 0.0;
        let stride = sampling::TRIAL_STRIDE;
        for row in (0..stride).flat_map(|first| sample.rows.iter().skip(first).step_by(stride)) {
            let sets: SmallVec<[_; 2]> = row.held.iter().map(|(register, set)| (*register, &**set)).collect();
            let mut next = row.clone();
            let (outcome, work) = self.run.try_on(&steps, &mut next.registers, &sets, allowance - spent, &mut frame);
            spent += work;
            match (outcome, made) {
                (Trial::Halted, _) => break,
                (Trial::Rejected, _) => {}
                (Trial::Passed(Some(set)), Some(register)) => {
                    passed.extend(next.holding(Hold::new(register), HeldSet::made(set)));
                }
                (Trial::Passed(_), _) => passed.push(next),
            }
            tried += 1;
        }
        budget.spend(spent);
        self.work_per_row.set(spent / sample.len().min(tried + 1) as f64);
        (tried >= sample.len().min(sampling::LEAST_TRIED)).then(|| Sample::left_of(passed, tried))
    }
}

/// How many rows or groups would be read to make an excerpt of a relation.
fn items_sifted(relation: &Relation, given: &[Given], sample: &Sample<'_>) -> usize {
    let Some((set_column, index)) = relation.primary() else { return relation.len() };
    let looks_into_sets = given.iter().any(|&(column, _)| column == set_column);
    if looks_into_sets { index.rows.min(index.groups * sample.len()) } else { index.groups }
}
