//! Rules over registers: each term is taken apart until a call's arguments are plain registers.
//!
//! `p(f(X), Z) :- q(X, Y), r(Y, Z), Y < 9` becomes the atoms `q(X, Y)` and `r(Y, Z)`, the guards `Y < 9` and
//! `T = f(X)`, and the head `(T, Z)`.

mod feeders;
mod lower;

pub(super) use feeders::{Feeder, runnable};
pub(super) use lower::Lowering;

use crate::program::ProcedureId;
use crate::program::rules::Rule;
use crate::report::error::Span;
use crate::store::{Shape, Slot};
use crate::term::deeper;
use crate::term::dictionary::Code;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Function, Stateful};
use crate::term::range::RangeKind;

/// A place for one code. The clause's variables come first, then constants and intermediate values.
pub(crate) type Register = usize;

/// A call whose arguments are registers, one for each stored column. Only constants repeat among them.
#[derive(Clone)]
pub(crate) struct Atom {
    pub procedure: ProcedureId,
    pub slot: Slot,
    pub cells: Vec<Register>,
}

#[derive(Clone)]
pub(crate) enum Formula {
    Register(Register),
    Apply(Function, Vec<Formula>),
}

impl Formula {
    /// Visits this formula and each one within it.
    pub fn walk(&self, visit: &mut impl FnMut(&Formula)) {
        visit(self);
        if let Formula::Apply(_, arguments) = self {
            deeper(|| arguments.iter().for_each(|argument| argument.walk(visit)));
        }
    }

    /// The registers that it reads, once for each time.
    pub fn registers(&self) -> Vec<Register> {
        let mut registers = Vec::new();
        self.walk(&mut |part| {
            if let Formula::Register(register) = part {
                registers.push(*register);
            }
        });
        registers
    }

    pub fn applies(&self, wanted: impl Fn(Function, &[Formula]) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |part| found |= matches!(part, Formula::Apply(function, with) if wanted(*function, with)));
        found
    }
}

/// One way through the body of an aggregate.
#[derive(Clone)]
pub(crate) struct Branch {
    pub query: Query,
    /// The variables whose values make up one of its solutions.
    pub solution: Vec<Register>,
    pub value: Formula,
}

#[derive(Clone)]
pub(crate) struct Aggregate {
    pub fold: Fold,
    pub branches: Vec<Branch>,
}

/// Which of the [numberings](super::numbering) a guard reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Numbered {
    /// `ord` of the one input.
    Ordinal,
    /// `autoinc`, which has a number for each value of the inputs. Its uses in a stratum are counted from 0.
    Counter(usize),
}

#[derive(Clone)]
pub(crate) enum Test {
    /// The two registers are equal. Either can give the other its value.
    Equal,
    Differ,
    /// The output is the value whose fields are the inputs. Either side can give the other.
    /// A value that is only looked up is not `stored`.
    Shape {
        shape: Shape,
        stored: bool,
    },
    Is(Formula),
    Compare(Comparison, Formula, Formula),
    Range(RangeKind, Vec<Formula>),
    Number(Numbered),
    Not(Query),
    Aggregate(Aggregate),
}

/// A condition on registers. Given its inputs, it gives its output a value or tests the one it has.
#[derive(Clone)]
pub(crate) struct Guard {
    pub test: Test,
    pub inputs: Vec<Register>,
    pub output: Option<Register>,
    pub may_fault: bool,
    pub span: Span,
}

impl Guard {
    pub fn registers(&self) -> impl Iterator<Item = Register> + Clone {
        self.inputs.iter().copied().chain(self.output)
    }

    /// Whether its output can give its inputs their values.
    pub fn is_reversible(&self) -> bool {
        matches!(self.test, Test::Equal | Test::Shape { .. })
    }

    pub fn is_range(&self) -> bool {
        matches!(self.test, Test::Range(..))
    }

    pub fn queries(&self) -> impl Iterator<Item = &Query> {
        let (negated, branches) = match &self.test {
            Test::Not(query) => (Some(query), &[][..]),
            Test::Aggregate(aggregate) => (None, &aggregate.branches[..]),
            _ => (None, &[][..]),
        };
        negated.into_iter().chain(branches.iter().map(|branch| &branch.query))
    }

    pub fn formulas(&self) -> Vec<&Formula> {
        match &self.test {
            Test::Is(formula) => vec![formula],
            Test::Compare(_, left, right) => vec![left, right],
            Test::Range(_, bounds) => bounds.iter().collect(),
            Test::Aggregate(aggregate) => aggregate.branches.iter().map(|branch| &branch.value).collect(),
            _ => Vec::new(),
        }
    }

    /// Whether it calls a library, which may crash on values that the rule would have rejected.
    pub fn is_native(&self) -> bool {
        self.formulas().iter().any(|formula| formula.applies(|function, _| matches!(function, Function::Native(_))))
    }

    /// Whether the same inputs may have another outcome in a later round.
    pub fn is_volatile(&self) -> bool {
        let counts_rounds = |function, _: &[Formula]| function == Function::Stateful(Stateful::Round);
        matches!(self.test, Test::Number(_))
            || self.is_native()
            || self.formulas().iter().any(|formula| formula.applies(counts_rounds))
            || self.queries().any(|query| deeper(|| query.guards.iter().any(Guard::is_volatile)))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Query {
    pub atoms: Vec<Atom>,
    pub guards: Vec<Guard>,
}

impl Query {
    /// Visits each register that an atom or a guard works on, at any depth and once for each time.
    fn each_use(&self, visit: &mut impl FnMut(Register)) {
        self.atoms.iter().flat_map(|atom| &atom.cells).for_each(|&cell| visit(cell));
        for guard in &self.guards {
            match &guard.test {
                Test::Not(query) => deeper(|| query.each_use(visit)),
                Test::Aggregate(aggregate) => {
                    for Branch { query, solution, value } in &aggregate.branches {
                        deeper(|| query.each_use(visit));
                        solution.iter().copied().chain(value.registers()).for_each(&mut *visit);
                    }
                    guard.output.into_iter().for_each(&mut *visit);
                }
                _ => guard.registers().for_each(&mut *visit),
            }
        }
    }
}

/// The registers of a row that a rule gives.
#[derive(Clone)]
pub(crate) struct Head {
    /// All but the one in the column that forms the sets.
    pub key: Vec<Register>,
    pub cell: Register,
}

impl Head {
    /// The head with these registers, whose sets are `column`.
    pub fn new(mut registers: Vec<Register>, column: usize) -> Head {
        let cell = registers.remove(column);
        Head { key: registers, cell }
    }

    pub fn registers(&self) -> impl Iterator<Item = Register> {
        self.key.iter().copied().chain([self.cell])
    }
}

#[derive(Clone)]
pub(crate) struct Lowered<'p> {
    pub rule: &'p Rule<'p>,
    pub query: Query,
    pub head: Head,
    /// The heads of the rules that take their rows from this one, each with the slot of its relation.
    pub followers: Vec<(Slot, Head)>,
    /// The value of each register at the start. Only the constants' matter.
    pub initial: Vec<Code>,
    pub constants: Vec<Register>,
}

impl Lowered<'_> {
    /// The registers of all its heads.
    pub fn delivered(&self) -> impl Iterator<Item = Register> {
        self.head.registers().chain(self.followers.iter().flat_map(|follower| follower.1.registers()))
    }

    /// Whether the members of the head's sets can go to all its heads whole.
    pub fn can_deliver_sets(&self) -> bool {
        let mut keys = self.head.key.iter().chain(self.followers.iter().flat_map(|follower| &follower.1.key));
        keys.all(|&register| register != self.head.cell)
    }
}
