//! Which columns of a batch the later steps of a plan read. Only those are copied when rows are dropped or repeated.

use super::query::{Register, Test};
use super::step::{Action, Hold, Lookup, Pattern, Scan, Step};
use smallvec::SmallVec;

/// A column's position in a batch.
pub(crate) type ColumnId = usize;

pub(crate) type ColumnIds = SmallVec<[ColumnId; 6]>;

/// In a plan within another, the column that tells which of the outer rows each row is for.
pub(crate) const OWNER: ColumnId = 0;

/// The column of a register's values.
#[inline(always)]
pub(crate) fn value_of(register: Register) -> ColumnId {
    1 + 2 * register
}

/// The column that tells which of the sets that are held for a register is each row's.
#[inline(always)]
pub(crate) fn handle_of(register: Register) -> ColumnId {
    2 + 2 * register
}

/// The columns that matter around one step.
#[derive(Clone, Default)]
pub(crate) struct Live {
    /// Those that it or a later step reads, and that it does not write first.
    pub before: ColumnIds,
    /// Those that a later step reads.
    pub after: ColumnIds,
    /// Those of them that come from earlier steps.
    pub carried: ColumnIds,
    /// The cells of its pattern whose values a later step reads.
    pub binds: SmallVec<[(usize, Register); 4]>,
}

fn values(registers: &[Register]) -> impl Iterator<Item = ColumnId> {
    registers.iter().copied().map(value_of)
}

fn checked(pattern: &Pattern) -> impl Iterator<Item = ColumnId> {
    pattern.checks.iter().map(|check| value_of(check.1))
}

/// The columns that an action reads itself, and perhaps some that it writes.
fn mentioned(action: &Action<'_>) -> ColumnIds {
    let mut read = ColumnIds::new();
    match action {
        Action::Scan(Scan { lookup: key, pattern, .. })
        | Action::Rows(Lookup { key, pattern, .. })
        | Action::HasRow { lookup: Lookup { key, pattern, .. }, .. } => {
            read.extend(values(key).chain(checked(pattern)))
        }
        Action::Probe { key, .. } | Action::Fields { key, .. } => read.extend(values(key)),
        Action::Seek(seek) => {
            read.extend(values(&seek.key));
            read.extend(seek.bounds.iter().flat_map(|bound| bound.guard.registers()).map(value_of));
        }
        Action::Exclude { key, register, .. } => read.extend(values(key).chain([handle_of(*register)])),
        Action::Without { value, register } => read.extend([value_of(*value), handle_of(*register)]),
        Action::Each(register) | Action::Whole(register) | Action::Mask { register, .. } => {
            read.push(handle_of(*register))
        }
        Action::Within(register) => read.extend([value_of(*register), handle_of(*register)]),
        Action::Member { key, cell, .. } => read.extend(values(key).chain([value_of(*cell)])),
        Action::Exists { guard: Some(guard), .. } | Action::Apply { guard, .. } | Action::Invert { guard, .. } => {
            read.extend(guard.registers().map(value_of))
        }
        Action::Gather { .. } | Action::Exists { .. } | Action::Distinct(_) | Action::Row => {}
    }
    read.extend(action.memo().into_iter().flat_map(|memo| values(&memo.inputs)));
    read
}

/// Marks the plans within an action, and gives the columns that they read from outside.
fn mark_within(action: &mut Action<'_>) -> ColumnIds {
    let mut outer = ColumnIds::new();
    let mut mark = |steps: &mut [Step<'_>], delivered: &[Register]| {
        mark_live(steps, values(delivered).chain([OWNER]));
        outer.extend(steps[0].live.before.iter().copied().filter(|&column| column != OWNER));
    };
    match action {
        Action::Gather { steps, hold, .. } => mark(steps, &[hold.register]),
        Action::Exists { steps, .. } => mark(steps, &[]),
        Action::Mask { steps, register, .. } => {
            mark(steps, &[]);
            outer.retain(|column| *column != value_of(*register));
        }
        Action::Apply { guard, plans, .. } => {
            let Test::Aggregate(aggregate) = &guard.test else { return outer };
            for (steps, branch) in plans.iter_mut().zip(&aggregate.branches) {
                // The solutions of one branch all differ, so they need not be told apart.
                let solution = if aggregate.branches.len() > 1 { &branch.solution[..] } else { &[] };
                mark(steps, &[solution, &branch.value.registers()].concat());
            }
        }
        _ => {}
    }
    outer
}

/// Notes on each step which columns matter, given those that the end of the plan reads.
pub(crate) fn mark_live(steps: &mut [Step<'_>], delivered: impl Iterator<Item = ColumnId>) {
    let mut live: ColumnIds = delivered.collect();
    for Step { action, live: own, .. } in steps.iter_mut().rev() {
        let mut written: ColumnIds = values(&action.writes()).collect();
        let mut read = crate::term::deeper(|| mark_within(action));
        read.extend(mentioned(action).into_iter().filter(|column| !written.contains(column)));
        match *action {
            Action::Whole(register) => written.push(value_of(register)),
            _ => match action.hold_mut() {
                Some(&mut Hold { register, meets: true }) => live.push(handle_of(register)),
                Some(hold) => written.push(handle_of(hold.register)),
                None => {}
            },
        }
        live.sort_unstable();
        live.dedup();
        let binds = action.pattern().into_iter().flat_map(|pattern| &pattern.binds);
        own.binds = binds.copied().filter(|bind| live.contains(&value_of(bind.1))).collect();
        own.after = live.clone();
        live.retain(|column| !written.contains(column));
        own.carried = live.clone();
        live.extend(read);
        live.sort_unstable();
        live.dedup();
        own.before = live.clone();
    }
}
