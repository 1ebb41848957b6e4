//! From the tabulation of a clause to instructions.
//!
//! The head tests the argument registers, and each step of the body either runs in place or is a call. The calls cut a
//! clause into *stretches*. A variable that occurs in only one stretch gets a register, and any other gets a slot.

use super::code::{Address, Argument, Code, GroundTerm, Instruction, Operand, Place, Primitive};
use super::heap::Heap;
use super::shortcuts::Shortcut;
use super::{guards, peephole};
use crate::allegory::units::{Callee, PrimitiveCall, Step, Straight, UnitId, Units};
use crate::program::Computation;
use crate::program::builtin::Builtin;
use crate::program::rules::variables_of;
use crate::term::dictionary::narrow;
use crate::term::{Compound, Term, Variable, deeper};
use std::collections::VecDeque;
use std::num::NonZeroUsize;

/// A ground term of this many parts is copied whole, which is faster than an instruction for each.
const BULKY_PARTS: usize = 12;

/// Whether a clause starts with [guards]. It needs none if its first argument tells it from all the others.
#[derive(Clone, Copy)]
pub(super) enum Guarding {
    Guarded,
    Unguarded,
}

/// How a clause uses one of its variables.
#[derive(Clone, Copy, Default)]
struct Use {
    occurrences: usize,
    first_stretch: usize,
    last_stretch: usize,
    /// Where it is kept, once the instructions so far have given it a value.
    place: Option<Place>,
}

impl Use {
    fn outlives_a_call(&self) -> bool {
        self.first_stretch != self.last_stretch
    }
}

/// By variable, how a clause uses it.
fn uses_in(clause: &Straight) -> Vec<Use> {
    let mut uses: Vec<Use> = Vec::new();
    let mut note = |terms: &[Term], stretch: usize| {
        for term in terms {
            term.each_variable(&mut |variable| {
                uses.resize(uses.len().max(variable + 1), Use::default());
                let known = &mut uses[variable];
                if known.occurrences == 0 {
                    known.first_stretch = stretch;
                }
                known.last_stretch = stretch;
                known.occurrences += 1;
            });
        }
    };
    let mut stretch = 0;
    note(&clause.parameters, stretch);
    for step in &clause.steps {
        note(&step.arguments, stretch);
        if is_call(step) {
            stretch += 1;
        }
    }
    uses
}

/// Whether a step leaves the clause, so that the registers do not survive it. A built-in must if it opens a choice.
fn is_call(step: &Step) -> bool {
    match &step.callee {
        Callee::Compute { computation, .. } => matches!(**computation, Computation::Range { .. }),
        callee => matches!(callee, Callee::Unit(_) | Callee::Builtin(Builtin::Call | Builtin::Arg | Builtin::Guard)),
    }
}

/// A clause needs a frame if it goes on after a call.
fn needs_frame(clause: &Straight) -> bool {
    clause.steps.split_last().is_some_and(|(_, earlier)| earlier.iter().any(is_call))
}

/// Whether a compound term is ground, and better copied whole than taken apart by instructions.
fn is_bulky(term: &Term) -> bool {
    if !term.is_ground() {
        return false;
    }
    let mut uncounted = vec![term];
    for _ in 0..BULKY_PARTS {
        match uncounted.pop() {
            Some(Term::Compound(compound)) => uncounted.extend(compound.arguments().iter().take(BULKY_PARTS)),
            Some(_) => {}
            None => return false,
        }
    }
    true
}

/// A value on its way to an argument register.
struct Move {
    from: Place,
    to: Place,
}

/// The compilation of one clause.
struct Compiler<'a, 'h> {
    units: &'a mut Units,
    code: &'a mut Code,
    heap: &'a mut Heap<'h>,
    unit: UnitId,
    uses: Vec<Use>,
    out: Vec<Instruction>,
    /// How many registers and slots have been given out, and how many calls have been made.
    registers: usize,
    slots: usize,
    stretch: usize,
}

impl Compiler<'_, '_> {
    fn new_register(&mut self) -> Place {
        self.registers += 1;
        Place::X(narrow(self.registers - 1))
    }

    fn new_slot(&mut self) -> Place {
        self.slots += 1;
        Place::Y(narrow(self.slots - 1))
    }

    /// Gives a variable its place, at its first occurrence.
    fn settle(&mut self, variable: Variable) -> Place {
        let place = if self.uses[variable].outlives_a_call() { self.new_slot() } else { self.new_register() };
        self.uses[variable].place = Some(place);
        place
    }

    fn has_value(&self, term: &Term) -> bool {
        matches!(term, &Term::Variable(variable) if self.uses[variable].place.is_some())
    }

    /// The instruction for an argument of a structure, if that is a constant or a variable.
    fn simple_argument(&mut self, argument: &Term) -> Option<Instruction> {
        let &Term::Variable(variable) = argument else {
            return self.heap.immediate(argument).map(Instruction::ConstantArgument);
        };
        Some(Instruction::Part(match self.uses[variable] {
            Use { place: Some(place), .. } => Argument::Old(place),
            Use { occurrences: 1, .. } => Argument::Unused,
            _ => Argument::New(self.settle(variable)),
        }))
    }

    /// Unifies the value in `place` with `term`. A structure's arguments must follow it at once, so the structures
    /// within it wait in a queue.
    fn test(&mut self, term: &Term, place: Place) {
        let mut waiting = VecDeque::from([(term, place)]);
        while let Some((term, place)) = waiting.pop_front() {
            match (term, self.heap.immediate(term)) {
                (_, Some(cell)) => self.out.push(Instruction::TestConstant(cell, place)),
                (&Term::Variable(variable), _) => self.test_variable(variable, place),
                (Term::Compound(compound), _) if !is_bulky(term) => self.test_structure(compound, place, &mut waiting),
                _ => {
                    let copy = self.put(term);
                    self.out.push(Instruction::TestValue(copy, place));
                }
            }
        }
    }

    fn test_variable(&mut self, variable: Variable, place: Place) {
        let known = self.uses[variable];
        if let Some(own) = known.place {
            self.out.push(Instruction::TestValue(own, place));
        } else if known.outlives_a_call() {
            let slot = self.settle(variable);
            self.out.push(Instruction::Move { from: place, to: slot });
        } else {
            // The value can stay where it is.
            self.uses[variable].place = Some(place);
        }
    }

    fn test_structure<'t>(&mut self, compound: &'t Compound, place: Place, waiting: &mut VecDeque<(&'t Term, Place)>) {
        let functor = self.heap.header(compound.symbol(), compound.arguments().len());
        self.out.push(Instruction::TestStructure(functor, place));
        for argument in compound.arguments() {
            if let Some(instruction) = self.simple_argument(argument) {
                self.out.push(instruction);
            } else {
                let inner = self.new_register();
                self.out.push(Instruction::Part(Argument::New(inner)));
                waiting.push_back((argument, inner));
            }
        }
    }

    /// A place that holds `term`.
    fn put(&mut self, term: &Term) -> Place {
        if let &Term::Variable(variable) = term {
            return self.put_variable(variable);
        }
        let place = self.new_register();
        match (term, self.heap.immediate(term)) {
            (_, Some(cell)) => self.out.push(Instruction::PutConstant(cell, place)),
            (Term::Compound(compound), _) if !is_bulky(term) => deeper(|| self.put_structure(compound, place)),
            _ => {
                self.out.push(Instruction::PutGround(self.code.ground.len(), place));
                self.code.ground.push(GroundTerm { term: term.clone(), frozen: self.heap.freeze_term(term) });
            }
        }
        place
    }

    fn put_variable(&mut self, variable: Variable) -> Place {
        if let Some(place) = self.uses[variable].place {
            return place;
        }
        let place = self.settle(variable);
        self.out.push(Instruction::PutVariable(place));
        place
    }

    /// A structure's cells lie side by side, so the structures within it are built first.
    fn put_structure(&mut self, compound: &Compound, place: Place) {
        let mut inner_places = Vec::new();
        for argument in compound.arguments() {
            let is_simple = matches!(argument, Term::Variable(_)) || self.heap.immediate(argument).is_some();
            inner_places.push(if is_simple { None } else { Some(self.put(argument)) });
        }
        let functor = self.heap.header(compound.symbol(), inner_places.len());
        self.out.push(Instruction::PutStructure(functor, place));
        for (argument, inner) in compound.arguments().iter().zip(inner_places) {
            let instruction = match inner {
                Some(inner) => Instruction::Part(Argument::Old(inner)),
                None => self.simple_argument(argument).expect("what is not simple has been built"),
            };
            self.out.push(instruction);
        }
    }

    /// Loads the argument registers, in an order that overwrites nothing that is still to be read.
    fn load(&mut self, arguments: &[Term]) {
        let mut moves = Vec::new();
        for (argument, to) in arguments.iter().zip((0..).map(Place::X)) {
            let from = self.put(argument);
            if from != to {
                moves.push(Move { from, to });
            }
        }
        while !moves.is_empty() {
            let is_read = |place: Place| moves.iter().any(|other| other.from == place);
            let Move { from, to } = match moves.iter().position(|it| !is_read(it.to)) {
                Some(harmless) => moves.remove(harmless),
                None => self.break_cycle(&mut moves),
            };
            self.out.push(Instruction::Move { from, to });
        }
    }

    /// Each of the moves would overwrite the source of another. This gives a move that sets one source aside.
    fn break_cycle(&mut self, moves: &mut [Move]) -> Move {
        let aside = Move { from: moves[0].from, to: self.new_register() };
        for reader in moves.iter_mut().filter(|other| other.from == aside.from) {
            reader.from = aside.to;
        }
        aside
    }

    /// The result of an `is`, if that is a variable which first occurs there.
    fn new_result(&self, step: &Step) -> Option<Variable> {
        let Callee::Compute { computation, .. } = &step.callee else { return None };
        let (Computation::Is(..), [Term::Variable(result), operands @ ..]) = (&**computation, &step.arguments[..])
        else {
            return None;
        };
        let is_new = self.uses[*result].place.is_none() && !variables_of(operands).contains(result);
        is_new.then_some(*result)
    }

    fn operand(&mut self, argument: &Term) -> Operand {
        match self.heap.immediate(argument) {
            Some(cell) => Operand::Constant(cell),
            None => Operand::Place(self.put(argument)),
        }
    }

    fn primitive_call(&self, step: &Step) -> PrimitiveCall {
        PrimitiveCall { callee: step.callee.clone(), span: step.span, owner: self.unit }
    }

    fn primitive(&mut self, step: &Step) {
        let fresh_result = self.new_result(step).map(|result| self.settle(result));
        let arguments: Vec<Operand> = step.arguments.iter().map(|argument| self.operand(argument)).collect();
        let shortcut = Shortcut::of(&step.callee, &arguments);
        let call = self.primitive_call(step);
        self.out.push(Instruction::Primitive(self.code.primitives.len()));
        self.code.primitives.push(Primitive { call, arguments, fresh_result, shortcut }.into());
    }

    /// One side is put in a place, and the other is tested against it. A side that has a place already is the cheapest
    /// to put, and then a variable.
    fn equation(&mut self, a: &Term, b: &Term) {
        let puts_a = self.has_value(a) || (!self.has_value(b) && matches!(b, Term::Variable(_)));
        let (source, pattern) = if puts_a { (a, b) } else { (b, a) };
        let place = self.put(source);
        self.test(pattern, place);
    }

    /// Compiles a step that is no call.
    fn in_place(&mut self, step: &Step) {
        match (&step.callee, &step.arguments[..]) {
            (Callee::Fail, _) => self.out.push(Instruction::Fail),
            (Callee::Mark, &[Term::Variable(level)]) => {
                let place = self.settle(level);
                self.out.push(Instruction::Mark(place));
            }
            (Callee::Cut, [level]) => {
                let place = self.put(level);
                self.out.push(Instruction::Cut(place));
            }
            (Callee::Unify, [a, b]) => self.equation(a, b),
            _ => self.primitive(step),
        }
    }

    /// Loads the arguments of a call, and gives the unit that it enters.
    fn prepare_call(&mut self, step: &Step) -> UnitId {
        self.load(&step.arguments);
        match step.callee {
            Callee::Unit(unit) => unit,
            _ => self.units.of_primitive(self.primitive_call(step), step.arguments.len()),
        }
    }

    /// Compiles a call that the clause goes on after.
    fn call(&mut self, step: &Step) {
        let unit = self.prepare_call(step);
        self.stretch += 1;
        let read_later = self.uses.iter().filter(|known| known.last_stretch >= self.stretch);
        let live = read_later.filter_map(|known| match known.place {
            Some(Place::Y(slot)) => Some(slot as usize),
            _ => None,
        });
        self.out.push(Instruction::Call { unit, live: self.code.live.len() });
        self.code.live.push(live.collect());
    }

    /// Compiles the head and the body, and gives the instruction that leaves the clause.
    fn clause(&mut self, clause: &Straight) -> Instruction {
        for (parameter, register) in clause.parameters.iter().zip((0..).map(Place::X)) {
            self.test(parameter, register);
        }
        for (at, step) in clause.steps.iter().enumerate() {
            if !is_call(step) {
                self.in_place(step);
            } else if at + 1 < clause.steps.len() {
                self.call(step);
            } else {
                return Instruction::Execute(self.prepare_call(step));
            }
        }
        Instruction::Proceed
    }
}

/// Appends the instructions of a clause of `unit`, and gives the address of the first.
pub(super) fn compile(
    clause: &Straight,
    unit: UnitId,
    guarding: Guarding,
    units: &mut Units,
    code: &mut Code,
    heap: &mut Heap<'_>,
) -> Address {
    let guards = match guarding {
        Guarding::Guarded => guards::of(clause, heap),
        Guarding::Unguarded => guards::Guards::default(),
    };
    // A call that is seen to pass all the guards runs a second copy of the clause, without them and without the cut.
    let mut after_cut = None;
    if let Some(steps) = guards.steps_after_cut {
        let rest = Straight { parameters: clause.parameters.clone(), steps: steps.to_vec() };
        after_cut = NonZeroUsize::new(code.instructions.len());
        append(&rest, unit, units, code, heap);
    }
    let start = code.instructions.len();
    let count = guards.tests.len();
    for (at, test) in guards.tests.into_iter().enumerate() {
        let committed = if at + 1 == count { after_cut } else { None };
        code.instructions.push(Instruction::Guard { test: code.guards.len(), committed });
        code.guards.push(test);
    }
    append(clause, unit, units, code, heap);
    start
}

/// Appends the instructions of a clause's head and body.
fn append(clause: &Straight, unit: UnitId, units: &mut Units, code: &mut Code, heap: &mut Heap<'_>) {
    let arities = clause.steps.iter().map(|step| step.arguments.len());
    let argument_registers = arities.fold(clause.parameters.len(), usize::max);
    let uses = uses_in(clause);
    let mut compiler = Compiler {
        units,
        code,
        heap,
        unit,
        uses,
        out: Vec::new(),
        registers: argument_registers,
        slots: 0,
        stretch: 0,
    };
    let ending = compiler.clause(clause);
    let Compiler { out, registers, slots, .. } = compiler;

    let body = peephole::optimise(&out, argument_registers, &code.primitives);
    if needs_frame(clause) {
        code.instructions.push(Instruction::Allocate(narrow(slots)));
        code.instructions.extend(body);
        code.instructions.push(Instruction::Deallocate);
    } else {
        code.instructions.extend(body);
    }
    code.instructions.push(ending);
    code.registers = code.registers.max(registers);
}
