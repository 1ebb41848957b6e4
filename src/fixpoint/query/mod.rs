//! Rules over registers: each term is taken apart until a call's arguments are plain registers.
//!
//! `p(f(X), Z) :- q(X, Y), r(Y, Z), Y < 9` becomes the atoms `q(X, Y)` and `r(Y, Z)`, the guards `Y < 9` and
//! `T = f(X)`, and the head `(T, Z)`.

mod feeders;
mod keys;
mod lower;
mod prune;

pub(super) use feeders::{Feeder, runnable};
pub(super) use keys::{Contents, Keying};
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
    /// Whether its slot has a copy of the procedure's relation, with other [columns](keys).
    pub is_derived: bool,
}

impl Atom {
    pub fn new(procedure: ProcedureId, slot: Slot, cells: Vec<Register>) -> Atom {
        Atom { procedure, slot, cells, is_derived: false }
    }

    pub fn mentions_any(&self, registers: &[Register]) -> bool {
        self.cells.iter().any(|cell| registers.contains(cell))
    }
}

#[derive(Clone, PartialEq)]
pub(crate) enum Formula {
    Register(Register),
    Apply(Function, Vec<Formula>),
}

impl Formula {
    /// Visits this formula and each one within it.
    pub fn walk(&self, visit: &mut impl FnMut(&Formula)) {
        visit(self);
        if let Formula::Apply(_, arguments) = self {
            for argument in arguments {
                deeper(|| argument.walk(visit));
            }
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

    /// Whether each register that it reads is one of those that are `marked`.
    pub fn reads_only(&self, marked: &[bool]) -> bool {
        let mut all_are = true;
        self.walk(&mut |part| all_are &= !matches!(*part, Formula::Register(register) if !marked[register]));
        all_are
    }

    /// Puts a register in the place of each part that is like this one.
    pub fn replace(&mut self, part: &Formula, register: Register) {
        if self == part {
            *self = Formula::Register(register);
        } else if let Formula::Apply(_, arguments) = self {
            for argument in arguments {
                deeper(|| argument.replace(part, register));
            }
        }
    }

    /// How many functions and registers it has.
    pub fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }

    /// Whether all its functions are on numbers.
    pub fn is_arithmetic(&self) -> bool {
        !self.applies(|function, _| !matches!(function, Function::Word(..) | Function::Arithmetic(_)))
    }

    /// Whether it applies a function that is `wanted`, going by that and by its arguments.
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

impl Test {
    /// The queries directly within it.
    pub fn queries(&self) -> impl Iterator<Item = &Query> {
        let (negated, branches) = match self {
            Test::Not(query) => (Some(query), &[][..]),
            Test::Aggregate(aggregate) => (None, &aggregate.branches[..]),
            _ => (None, &[][..]),
        };
        negated.into_iter().chain(branches.iter().map(|branch| &branch.query))
    }

    pub fn queries_mut(&mut self) -> impl Iterator<Item = &mut Query> {
        let (negated, branches) = match self {
            Test::Not(query) => (Some(query), &mut [][..]),
            Test::Aggregate(aggregate) => (None, &mut aggregate.branches[..]),
            _ => (None, &mut [][..]),
        };
        negated.into_iter().chain(branches.iter_mut().map(|branch| &mut branch.query))
    }

    pub fn formulas(&self) -> Vec<&Formula> {
        match self {
            Test::Is(formula) => vec![formula],
            Test::Compare(_, left, right) => vec![left, right],
            Test::Range(_, bounds) => bounds.iter().collect(),
            Test::Aggregate(aggregate) => aggregate.branches.iter().map(|branch| &branch.value).collect(),
            _ => Vec::new(),
        }
    }
}

/// A condition on registers. Given its inputs, it gives its output a value or tests the one it has.
#[derive(Clone)]
pub(crate) struct Guard {
    pub test: Test,
    pub inputs: Vec<Register>,
    pub output: Option<Register>,
    pub may_fault: bool,
    /// Whether it follows from another guard. It is there to be searched by, and need never be tested.
    pub is_implied: bool,
    pub span: Span,
}

impl Guard {
    /// A guard that reads nothing but its formulas, and that does a part of what its `origin` does.
    pub fn on_formulas(test: Test, output: Option<Register>, origin: &Guard) -> Guard {
        let mut inputs = Vec::from_iter(test.formulas().into_iter().flat_map(Formula::registers));
        inputs.sort_unstable();
        inputs.dedup();
        Guard { test, inputs, output, may_fault: origin.may_fault, is_implied: false, span: origin.span }
    }

    pub fn registers(&self) -> impl Iterator<Item = Register> + Clone {
        self.inputs.iter().copied().chain(self.output)
    }

    pub fn mentions_any(&self, registers: &[Register]) -> bool {
        self.registers().any(|register| registers.contains(&register))
    }

    /// What tells it from every other guard, for as long as its rule lasts.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Whether its output can give its inputs their values.
    pub fn is_reversible(&self) -> bool {
        matches!(self.test, Test::Equal | Test::Shape { .. })
    }

    /// Whether it can run from its output. By register, `known` says which have values.
    pub fn can_invert(&self, known: &[bool]) -> bool {
        self.is_reversible() && self.output.is_some_and(|output| known[output])
    }

    /// Whether it can run, one way or the other.
    pub fn can_run(&self, known: &[bool]) -> bool {
        self.inputs.iter().all(|&input| known[input]) || self.can_invert(known)
    }

    pub fn is_range(&self) -> bool {
        matches!(self.test, Test::Range(..))
    }

    /// Whether it is the shape of a value in a call, which fails if that value has no code.
    pub fn only_looks_up(&self) -> bool {
        matches!(self.test, Test::Shape { stored: false, .. })
    }

    /// The position of its first input that is not the name of a compound term.
    pub fn first_field(&self) -> usize {
        usize::from(matches!(self.test, Test::Shape { shape: Shape::Term(..), .. }))
    }

    pub fn queries(&self) -> impl Iterator<Item = &Query> {
        self.test.queries()
    }

    pub fn formulas(&self) -> Vec<&Formula> {
        self.test.formulas()
    }

    /// The slots of the relations that are read within it, at any depth.
    pub fn slots_within(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        for query in self.queries() {
            slots.extend(query.atoms.iter().map(|atom| atom.slot));
            slots.extend(query.guards.iter().flat_map(|guard| deeper(|| guard.slots_within())));
        }
        slots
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
    /// Whether there is more than one order to run it in.
    #[inline]
    pub fn has_choice(&self) -> bool {
        self.atoms.len() + self.guards.len() > 1
    }

    /// Visits each atom, at any depth.
    pub fn each_atom_mut(&mut self, visit: &mut impl FnMut(&mut Atom)) {
        for atom in &mut self.atoms {
            visit(atom);
        }
        for inner in self.guards.iter_mut().flat_map(|guard| guard.test.queries_mut()) {
            deeper(|| inner.each_atom_mut(visit));
        }
    }

    /// Visits each register that an atom or a guard works on, at any depth and once for each time.
    pub fn each_use(&self, visit: &mut impl FnMut(Register)) {
        for &cell in self.atoms.iter().flat_map(|atom| &atom.cells) {
            visit(cell);
        }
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
    /// In ascending order.
    pub constants: Vec<Register>,
}

impl<'p> Lowered<'p> {
    pub fn is_constant(&self, register: Register) -> bool {
        self.constants.binary_search(&register).is_ok()
    }

    pub fn new_register(&mut self) -> Register {
        self.initial.push(0);
        self.initial.len() - 1
    }

    /// Another rule over the same registers.
    pub fn with_query(&self, query: Query, head: Head) -> Lowered<'p> {
        let Lowered { rule, initial, constants, .. } = self;
        Lowered { rule, query, head, followers: Vec::new(), initial: initial.clone(), constants: constants.clone() }
    }

    /// The registers of all its heads.
    pub fn delivered(&self) -> impl Iterator<Item = Register> {
        self.head.registers().chain(self.followers.iter().flat_map(|(_, head)| head.registers()))
    }

    /// Whether the members of the head's sets can go to all its heads whole.
    pub fn can_deliver_sets(&self) -> bool {
        let mut keys = self.head.key.iter().chain(self.followers.iter().flat_map(|(_, head)| &head.key));
        keys.all(|&register| register != self.head.cell)
    }
}
