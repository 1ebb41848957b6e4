//! The steps of a plan. Each runs the steps after it once for every row that it lets through.
//!
//! A register that has no value yet may have a *held* set: the values that the calls seen so far allow
//! it. Further calls intersect that set, negations subtract from it, and at the end it is either run
//! through or handed on whole.

mod need;
mod seek;

pub(crate) use need::Need;
pub(crate) use seek::{Bound, DEEPEST, Difference, Extreme, PASSES_BEFORE_TOTALS, Seek, Totalling, Wanted};

use crate::fixpoint::liveness::Live;
use crate::fixpoint::query::{Guard, Register};
use crate::store::{Columns, INDEXABLE, Part, Shape, Slot, Version, cells_of};
use crate::term::dictionary::Code;
use smallvec::SmallVec;

pub(crate) type Registers = SmallVec<[Register; 4]>;

/// The arrangement of a relation whose sets are `column`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Source {
    pub version: Version,
    pub column: usize,
}

/// Where a set goes: it is held for `register`, after it `meets` the one held already.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    pub register: Register,
    pub meets: bool,
}

impl Hold {
    pub fn new(register: Register) -> Hold {
        Hold { register, meets: false }
    }
}

/// Some cells of a key or a row, by position: those that give a register its value, and those that must equal one.
#[derive(Clone, Default)]
pub(crate) struct Pattern {
    pub binds: SmallVec<[(usize, Register); 4]>,
    pub checks: SmallVec<[(usize, Register); 1]>,
}

impl Pattern {
    /// Whether the cells agree with the registers. If so, they give the others their values.
    #[inline(always)]
    pub fn bind(&self, cells: &[Code], registers: &mut [Code]) -> bool {
        let agrees = self.checks.iter().all(|&(cell, register)| cells[cell] == registers[register]);
        if agrees {
            for &(cell, register) in &self.binds {
                registers[register] = cells[cell];
            }
        }
        agrees
    }
}

/// Runs through the groups whose keys agree with the registers that have values.
#[derive(Clone)]
pub(crate) struct Scan {
    pub source: Source,
    /// The cells of the key that are looked up, and their registers. With none, every group is read.
    pub part: Part,
    pub lookup: Registers,
    /// The other cells of the key.
    pub pattern: Pattern,
    pub hold: Hold,
}

/// The rows of a flat relation that agree with the registers that have values.
#[derive(Clone)]
pub(crate) struct Lookup {
    pub version: Version,
    /// The columns of the index that finds them, and their registers. With none, every row is read.
    pub part: Columns,
    pub key: Registers,
    /// The other columns.
    pub pattern: Pattern,
}

impl Lookup {
    /// The columns whose registers have values, each with its register.
    pub fn given(&self) -> impl Iterator<Item = (usize, Register)> {
        cells_of(self.part).zip(self.key.iter().copied()).chain(self.pattern.checks.iter().copied())
    }

    /// Those of them that an index can be by.
    pub fn indexable(&self) -> Columns {
        self.given().filter(|&(column, _)| column < INDEXABLE).map(|(column, _)| 1 << column).sum()
    }
}

/// Where a thread keeps the outcomes of a step, by the values of the registers that they depend on.
#[derive(Clone)]
pub(crate) struct Memo {
    /// Steps that do the same have the same number, whichever plan they are in.
    pub number: usize,
    pub inputs: Registers,
    /// The growing relations that the outcomes depend on. They hold until one of those changes, or with `None`, for
    /// one run.
    pub lasts: Option<SmallVec<[Slot; 2]>>,
    /// Whether an outcome that has a solution holds for good, since those relations only gain rows.
    pub solutions_last: bool,
    /// Whether rows may pass it by while it has few hits. They may not if one repeat could cost more than all the lookups.
    pub may_rest: bool,
}

#[derive(Clone)]
pub(crate) enum Action<'q> {
    /// Runs through some groups of an arrangement.
    Scan(Scan),
    /// Runs through some rows of a flat relation.
    Rows(Lookup),
    /// Tests whether a flat relation has a row.
    HasRow { lookup: Lookup, wanted: bool },
    /// Holds the set of one key.
    Probe { source: Source, key: Registers, hold: Hold },
    /// Holds the values of a shape that have `key` as a part of their fields.
    Fields { guard: &'q Guard, of: (Shape, Part), key: Registers, hold: Hold },
    /// Runs through the rows that lie within bounds.
    Seek(Box<Seek<'q>>),
    /// Holds the values that a plan within gives a register, each once.
    Gather { steps: Vec<Step<'q>>, hold: Hold, memo: Option<Memo> },
    /// Keeps those members of a held set for which a plan within has a solution. Each is tested once, and from then
    /// on the step is an intersection with those that passed.
    Mask { steps: Vec<Step<'q>>, register: Register, memo: Memo },
    /// Takes the set of one key out of a held set.
    Exclude { source: Source, key: Registers, register: Register },
    /// Takes one register's value out of another's held set.
    Without { value: Register, register: Register },
    /// Gives a register each value of its held set.
    Each(Register),
    /// Tests that a register's value is in the set held for it.
    Within(Register),
    /// Tests whether a row is in an arrangement.
    Member { source: Source, key: Registers, cell: Register, wanted: bool },
    /// Drops a row that agrees with an earlier one in all that the later steps read. It may let some through.
    Distinct(Memo),
    /// Tests whether a plan within has a solution. For a negation, `guard` is given.
    Exists { steps: Vec<Step<'q>>, guard: Option<&'q Guard>, memo: Option<Memo> },
    /// Runs a guard from its inputs. It `binds` its output, or tests it. `plans` are an aggregate's branches.
    Apply { guard: &'q Guard, binds: bool, plans: Vec<Vec<Step<'q>>>, memo: Option<Memo> },
    /// Runs an equation or a shape from its output. Each input is bound if it says so, and else tested.
    Invert { guard: &'q Guard, binds: SmallVec<[bool; 8]> },
    /// The end: a solution is in the registers.
    Row,
    /// The end: there is a solution for each value of this register's held set.
    Whole(Register),
}

#[derive(Clone)]
pub(crate) struct Step<'q> {
    pub action: Action<'q>,
    /// The estimated work, in about nanoseconds, for each row that this step passes on.
    pub weight: f64,
    /// How many rows are estimated to reach it.
    pub rows: f64,
    /// Its position among all the steps of its plan.
    pub number: usize,
    /// Whether it or a step after it may fault. A test for existence then goes on after its first solution.
    pub may_fault: bool,
    pub live: Live,
}

impl<'q> Step<'q> {
    /// A step about which nothing is estimated.
    pub fn new(action: Action<'q>) -> Step<'q> {
        Step { action, weight: 1.0, rows: 1.0, number: 0, may_fault: false, live: Live::default() }
    }
}

impl<'q> Action<'q> {
    /// The plans that it runs for each row.
    pub fn plans_within(&self) -> &[Vec<Step<'q>>] {
        match self {
            Action::Gather { steps, .. } | Action::Exists { steps, .. } | Action::Mask { steps, .. } => {
                std::slice::from_ref(steps)
            }
            Action::Apply { plans, .. } => plans,
            _ => &[],
        }
    }

    pub fn plans_within_mut(&mut self) -> &mut [Vec<Step<'q>>] {
        match self {
            Action::Gather { steps, .. } | Action::Exists { steps, .. } | Action::Mask { steps, .. } => {
                std::slice::from_mut(steps)
            }
            Action::Apply { plans, .. } => plans,
            _ => &mut [],
        }
    }

    /// The relation that it reads itself.
    pub fn version(&self) -> Option<Version> {
        match self {
            Action::Rows(lookup) | Action::HasRow { lookup, .. } => Some(lookup.version),
            _ => self.need()?.version(),
        }
    }

    /// The cells of a key or a row that it binds and checks.
    pub fn pattern(&self) -> Option<&Pattern> {
        match self {
            Action::Scan(Scan { pattern, .. }) | Action::Rows(Lookup { pattern, .. }) => Some(pattern),
            Action::Seek(seek) => Some(&seek.pattern),
            _ => None,
        }
    }

    /// Where its outcomes are remembered, if they are.
    pub fn memo(&self) -> Option<&Memo> {
        match self {
            Action::Gather { memo, .. } | Action::Exists { memo, .. } | Action::Apply { memo, .. } => memo.as_ref(),
            Action::Mask { memo, .. } | Action::Distinct(memo) => Some(memo),
            _ => None,
        }
    }

    /// Visits it and each action within it.
    pub fn walk(&self, visit: &mut impl FnMut(&Action<'q>)) {
        visit(self);
        for step in self.plans_within().iter().flatten() {
            step.action.walk(visit);
        }
    }

    /// The index that it reads itself.
    pub fn need(&self) -> Option<Need> {
        match self {
            Action::Scan(scan) => Some(Need::Arrangement(scan.source, scan.part)),
            Action::Probe { source, .. } | Action::Exclude { source, .. } | Action::Member { source, .. } => {
                Some(Need::Arrangement(*source, 0))
            }
            Action::Rows(lookup) | Action::HasRow { lookup, .. } => {
                (lookup.part != 0).then_some(Need::Rows(lookup.version, lookup.part))
            }
            Action::Fields { of, .. } => Some(Need::Fields(of.clone())),
            Action::Seek(seek) => Some(Need::Ordered(seek.version, seek.order)),
            _ => None,
        }
    }

    /// Whether it or a plan within it may fault.
    pub fn may_fault(&self) -> bool {
        match self {
            Action::Apply { guard, .. } => guard.may_fault,
            Action::Seek(seek) => seek.bounds.iter().any(|bound| bound.guard.may_fault),
            _ => self.plans_within().iter().any(|steps| steps.first().is_some_and(|first| first.may_fault)),
        }
    }

    /// Whether it reads stored values, and may pass on several rows for one.
    pub fn is_loop(&self) -> bool {
        matches!(self, Action::Scan(_) | Action::Rows(_) | Action::Each(_) | Action::Seek(_))
    }

    /// The registers that it gives values to.
    pub fn writes(&self) -> Registers {
        if let Some(pattern) = self.pattern() {
            return pattern.binds.iter().map(|&(_, register)| register).collect();
        }
        match self {
            &Action::Each(register) => smallvec::smallvec![register],
            Action::Apply { guard, binds: true, .. } => guard.output.into_iter().collect(),
            Action::Invert { guard, binds } => {
                guard.inputs.iter().zip(binds).filter(|&(_, &binds)| binds).map(|(&input, _)| input).collect()
            }
            _ => Registers::new(),
        }
    }

    #[cfg(test)]
    pub fn name(&self) -> &'static str {
        match self {
            Action::Scan(_) => "scan",
            Action::Rows(_) => "rows",
            Action::HasRow { .. } => "has row",
            Action::Probe { .. } => "probe",
            Action::Fields { .. } => "fields",
            Action::Seek(_) => "seek",
            Action::Gather { .. } => "gather",
            Action::Mask { .. } => "mask",
            Action::Exclude { .. } => "exclude",
            Action::Without { .. } => "without",
            Action::Each(_) => "each",
            Action::Within(_) => "within",
            Action::Member { .. } => "member",
            Action::Distinct(_) => "distinct",
            Action::Exists { .. } => "exists",
            Action::Apply { .. } => "apply",
            Action::Invert { .. } => "invert",
            Action::Row => "row",
            Action::Whole(_) => "whole",
        }
    }

    /// Where it puts a set, if it brings one.
    pub fn hold_mut(&mut self) -> Option<&mut Hold> {
        match self {
            Action::Scan(Scan { hold, .. })
            | Action::Probe { hold, .. }
            | Action::Fields { hold, .. }
            | Action::Gather { hold, .. } => Some(hold),
            _ => None,
        }
    }
}
