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
    pattern.checks.iter().map(|&(_, register)| value_of(register))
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

/// The columns that one step reads and writes.
struct Access {
    reads: ColumnIds,
    writes: ColumnIds,
    /// The handle of a held set that it narrows. It must still be there when the step has chosen its rows.
    narrows: Option<ColumnId>,
}

/// Marks the plans within an action, and tells what it does with the columns of its own batch.
fn access_of(action: &mut Action<'_>) -> Access {
    let mut writes: ColumnIds = values(&action.writes()).collect();
    let mut reads = crate::term::deeper(|| mark_within(action));
    reads.extend(mentioned(action).into_iter().filter(|column| !writes.contains(column)));
    if let Action::Whole(register) = *action {
        writes.push(value_of(register));
    }
    let mut narrows = None;
    match action.hold_mut() {
        Some(&mut Hold { register, meets: true }) => narrows = Some(handle_of(register)),
        Some(hold) => writes.push(handle_of(hold.register)),
        None => {}
    }
    Access { reads, writes, narrows }
}

/// The columns of both lists, in order and each once.
fn union(some: &[ColumnId], others: &[ColumnId]) -> ColumnIds {
    let mut all: ColumnIds = some.iter().chain(others).copied().collect();
    all.sort_unstable();
    all.dedup();
    all
}

/// Notes on each step which columns matter, given those that the end of the plan reads.
pub(crate) fn mark_live(steps: &mut [Step<'_>], delivered: impl Iterator<Item = ColumnId>) {
    let mut read_later: ColumnIds = delivered.collect();
    for step in steps.iter_mut().rev() {
        let Access { reads, writes, narrows } = access_of(&mut step.action);
        let after = union(&read_later, narrows.as_slice());
        let carried: ColumnIds = after.iter().copied().filter(|column| !writes.contains(column)).collect();
        let all_binds = step.action.pattern().into_iter().flat_map(|pattern| &pattern.binds);
        let binds = all_binds.copied().filter(|&(_, register)| after.contains(&value_of(register))).collect();
        read_later = union(&carried, &reads);
        step.live = Live { before: read_later.clone(), after, carried, binds };
    }
}
