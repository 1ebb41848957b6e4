//! The steps of a plan. Each runs the steps after it once for every row that it lets through.
//!
//! A register that has no value yet may have a *held* set: the values that the calls seen so far allow
//! it. Further calls intersect that set, negations subtract from it, and at the end it is either run
//! through or handed on whole.

use super::query::{Guard, Register, Test};
use crate::fixpoint::store::{Part, Version};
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

/// Runs through the groups whose keys agree with the registers that have values.
#[derive(Clone)]
pub(crate) struct Scan {
    pub source: Source,
    /// The cells of the key that are looked up, and their registers. With none, every group is read.
    pub part: Part,
    pub lookup: Registers,
    /// The other cells of the key, by position: those that give a register its value, and those that must equal one.
    pub binds: SmallVec<[(usize, Register); 4]>,
    pub checks: SmallVec<[(usize, Register); 1]>,
    pub hold: Hold,
    /// How many of the steps after it take its groups a batch at a time.
    pub batched: usize,
}

impl Scan {
    /// Whether a group's key agrees with the registers. If so, it gives the others their values.
    #[inline(always)]
    pub fn bind(&self, key: &[Code], registers: &mut [Code]) -> bool {
        let agrees = self.checks.iter().all(|&(cell, register)| key[cell] == registers[register]);
        if agrees {
            self.binds.iter().for_each(|&(cell, register)| registers[register] = key[cell]);
        }
        agrees
    }
}

#[derive(Clone)]
pub(crate) enum Action<'q> {
    Scan(Scan),
    /// Holds the set of one key.
    Probe {
        source: Source,
        key: Registers,
        hold: Hold,
    },
    /// Holds the values that a plan within gives a register, each once.
    Gather {
        steps: Vec<Step<'q>>,
        hold: Hold,
    },
    /// Takes the set of one key out of a held set.
    Exclude {
        source: Source,
        key: Registers,
        register: Register,
    },
    /// Takes one register's value out of another's held set.
    Without {
        value: Register,
        register: Register,
    },
    /// Gives a register each value of its held set.
    Each(Register),
    /// Tests that a register's value is in the set held for it.
    Within(Register),
    /// Tests whether a row is in a relation.
    Member {
        source: Source,
        key: Registers,
        cell: Register,
        wanted: bool,
    },
    /// Tests whether a plan within has a solution. For a negation, `guard` is given. A `thorough` test
    /// goes on after the first solution, since a later row may fault.
    Exists {
        steps: Vec<Step<'q>>,
        guard: Option<&'q Guard>,
        thorough: bool,
    },
    /// Runs a guard from its inputs. It `binds` its output, or tests it. `plans` are an aggregate's branches.
    Apply {
        guard: &'q Guard,
        binds: bool,
        plans: Vec<Vec<Step<'q>>>,
        remembers: bool,
    },
    /// Runs an equation or a shape from its output. Each input is bound if it says so, and else tested.
    Invert {
        guard: &'q Guard,
        binds: SmallVec<[bool; 8]>,
    },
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
    /// For [`Action::Each`], how many levels into the register's values the later steps on terms read, up to 2.
    pub term_depth: u8,
}

/// An index that a plan reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Need {
    pub source: Source,
    pub part: Part,
    pub searched: bool,
}

impl<'q> Action<'q> {
    pub fn plans_within(&self) -> &[Vec<Step<'q>>] {
        match self {
            Action::Gather { steps, .. } | Action::Exists { steps, .. } => std::slice::from_ref(steps),
            Action::Apply { plans, .. } => plans,
            _ => &[],
        }
    }

    /// Whether it builds a compound term or takes one apart, which is a lookup in the dictionary.
    #[inline]
    pub fn is_on_terms(&self) -> bool {
        matches!(self, Action::Apply { guard, .. } | Action::Invert { guard, .. } if matches!(guard.test, Test::Shape { .. }))
    }

    /// The registers that it gives values to.
    pub fn writes(&self) -> Registers {
        match self {
            Action::Scan(scan) => scan.binds.iter().map(|bind| bind.1).collect(),
            Action::Each(register) => [*register].into_iter().collect(),
            Action::Apply { guard, binds: true, .. } => guard.output.into_iter().collect(),
            Action::Invert { guard, binds } => {
                guard.inputs.iter().zip(binds).filter(|input| *input.1).map(|input| *input.0).collect()
            }
            _ => Registers::new(),
        }
    }

    #[cfg(test)]
    pub fn name(&self) -> &'static str {
        match self {
            Action::Scan(_) => "scan",
            Action::Probe { .. } => "probe",
            Action::Gather { .. } => "gather",
            Action::Exclude { .. } => "exclude",
            Action::Without { .. } => "without",
            Action::Each(_) => "each",
            Action::Within(_) => "within",
            Action::Member { .. } => "member",
            Action::Exists { .. } => "exists",
            Action::Apply { .. } => "apply",
            Action::Invert { .. } => "invert",
            Action::Row => "row",
            Action::Whole(_) => "whole",
        }
    }

    pub fn hold_mut(&mut self) -> Option<&mut Hold> {
        match self {
            Action::Scan(Scan { hold, .. }) | Action::Probe { hold, .. } | Action::Gather { hold, .. } => Some(hold),
            _ => None,
        }
    }
}

/// Adds the indexes that `steps` read to `needs`.
pub(super) fn collect_needs(steps: &[Step<'_>], needs: &mut Vec<Need>) {
    for step in steps {
        let need = match &step.action {
            Action::Scan(scan) => Some(Need { source: scan.source, part: scan.part, searched: false }),
            Action::Probe { source, .. } | Action::Exclude { source, .. } | Action::Member { source, .. } => {
                Some(Need { source: *source, part: 0, searched: true })
            }
            _ => None,
        };
        if let Some(need) = need.filter(|need| !needs.contains(need)) {
            needs.push(need);
        }
        step.action.plans_within().iter().for_each(|inner| collect_needs(inner, needs));
    }
}
