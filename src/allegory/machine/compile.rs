//! From the tabulation of a clause to instructions.

use super::Code;
use super::code::{Argument, Instruction, Operand, Place, Primitive};
use super::heap::Heap;
use super::shortcuts::Shortcut;
use crate::allegory::units::{Callee, Definition, Step, Straight, UnitId, Units};
use crate::program::Computation;
use crate::program::builtin::Builtin;
use crate::term::dictionary::narrow;
use crate::term::unify::variable_bound;
use crate::term::{Term, Variable, deeper};
use std::collections::VecDeque;

#[derive(Clone, Copy, Default)]
struct Use {
    occurrences: usize,
    /// The first and last stretch between calls that it occurs in.
    first: usize,
    last: usize,
    place: Option<Place>,
}

struct Compiler<'a> {
    code: &'a mut Code,
    heap: &'a mut Heap,
    unit: UnitId,
    uses: Vec<Use>,
    out: Vec<Instruction>,
    registers: usize,
    slots: usize,
}

/// Whether a ground term is better copied whole than taken apart by instructions.
fn is_bulky(term: &Term) -> bool {
    fn exceeds(term: &Term, budget: &mut usize) -> bool {
        *budget = budget.saturating_sub(1);
        *budget == 0
            || term.functor().is_some_and(|(_, arguments)| arguments.iter().any(|argument| exceeds(argument, budget)))
    }
    term.is_ground() && (term.functor().is_none() || exceeds(term, &mut 12))
}

/// Whether a step leaves the clause, so that the registers do not survive it.
fn leaves(step: &Step) -> bool {
    match &step.callee {
        Callee::Compute { computation, .. } => matches!(**computation, Computation::Range { .. }),
        callee => matches!(callee, Callee::Unit(_) | Callee::Builtin(Builtin::Call | Builtin::Arg | Builtin::Guard)),
    }
}

impl Compiler<'_> {
    fn temporary(&mut self) -> Place {
        self.registers += 1;
        Place::X(narrow(self.registers - 1))
    }

    /// Gives a variable its place, at its first occurrence.
    fn settle(&mut self, variable: Variable) -> Place {
        let Use { first, last, .. } = self.uses[variable];
        self.slots += usize::from(first != last);
        let place = if first == last { self.temporary() } else { Place::Y(narrow(self.slots - 1)) };
        *self.uses[variable].place.insert(place)
    }

    fn variable_argument(&mut self, variable: Variable) -> Argument {
        match self.uses[variable] {
            Use { place: Some(place), .. } => Argument::Old(place),
            Use { occurrences: 1, .. } => Argument::Unused,
            _ => Argument::New(self.settle(variable)),
        }
    }

    /// Unifies the value in `place` with `term`.
    fn test(&mut self, term: &Term, place: Place) {
        let mut pending = VecDeque::from([(term, place)]);
        while let Some((term, place)) = pending.pop_front() {
            let instruction = match (term, self.heap.immediate(term)) {
                (_, Some(cell)) => Instruction::TestConstant(cell, place),
                (&Term::Variable(variable), _) => match self.uses[variable] {
                    Use { place: Some(known), .. } => Instruction::TestValue(known, place),
                    Use { first, last, .. } if first == last => {
                        self.uses[variable].place = Some(place);
                        continue;
                    }
                    _ => Instruction::Move { from: place, to: self.settle(variable) },
                },
                (Term::Compound(compound), _) if !is_bulky(term) => {
                    self.out.push(Instruction::TestStructure(
                        self.heap.header(compound.symbol(), compound.arguments().len()),
                        place,
                    ));
                    for argument in compound.arguments() {
                        let instruction = match (argument, self.heap.immediate(argument)) {
                            (_, Some(cell)) => Instruction::ConstantArgument(cell),
                            (&Term::Variable(variable), _) => Instruction::Part(self.variable_argument(variable)),
                            _ => {
                                let inner = self.temporary();
                                pending.push_back((argument, inner));
                                Instruction::Part(Argument::New(inner))
                            }
                        };
                        self.out.push(instruction);
                    }
                    continue;
                }
                _ => Instruction::TestValue(self.put(term), place),
            };
            self.out.push(instruction);
        }
    }

    /// A place that holds `term`.
    fn put(&mut self, term: &Term) -> Place {
        if let &Term::Variable(variable) = term {
            return self.uses[variable].place.unwrap_or_else(|| {
                let place = self.settle(variable);
                self.out.push(Instruction::PutVariable(place));
                place
            });
        }
        let place = self.temporary();
        match (term, self.heap.immediate(term)) {
            (_, Some(cell)) => self.out.push(Instruction::PutConstant(cell, place)),
            (Term::Compound(compound), _) if !is_bulky(term) => {
                let is_built = |this: &mut Self, argument: &Term| {
                    !matches!(argument, Term::Variable(_)) && this.heap.immediate(argument).is_none()
                };
                let built: Vec<Option<Place>> = compound
                    .arguments()
                    .iter()
                    .map(|argument| is_built(self, argument).then(|| deeper(|| self.put(argument))))
                    .collect();
                self.out.push(Instruction::PutStructure(self.heap.header(compound.symbol(), built.len()), place));
                for (argument, built) in compound.arguments().iter().zip(built) {
                    let instruction = match (argument, built) {
                        (_, Some(inner)) => Instruction::Part(Argument::Old(inner)),
                        (&Term::Variable(variable), _) => Instruction::Part(self.variable_argument(variable)),
                        _ => Instruction::ConstantArgument(self.heap.immediate(argument).unwrap_or_default()),
                    };
                    self.out.push(instruction);
                }
            }
            _ => {
                let (size, mut frozen) = (self.heap.cells.len(), Vec::new());
                let cell = self.heap.build(term, &mut Vec::new());
                self.heap.freeze(&[cell], &mut frozen, &mut Vec::new());
                self.heap.cells.truncate(size);
                self.out.push(Instruction::PutGround(self.code.ground.len(), place));
                self.code.ground.push((term.clone(), frozen));
            }
        }
        place
    }

    /// Loads the argument registers, in an order that overwrites nothing that is still to be read.
    fn load(&mut self, arguments: &[Term]) {
        let sources: Vec<Place> = arguments.iter().map(|argument| self.put(argument)).collect();
        let mut moves: Vec<(Place, Place)> =
            sources.into_iter().zip((0..).map(Place::X)).filter(|(from, to)| from != to).collect();
        while !moves.is_empty() {
            let (from, to) = match moves.iter().position(|(_, to)| moves.iter().all(|(from, _)| from != to)) {
                Some(free) => moves.remove(free),
                None => {
                    let (from, aside) = (moves[0].0, self.temporary());
                    moves.iter_mut().filter(|other| other.0 == from).for_each(|other| other.0 = aside);
                    (from, aside)
                }
            };
            self.out.push(Instruction::Move { from, to });
        }
    }

    fn primitive(&mut self, step: &Step) {
        let computation =
            if let Callee::Compute { computation, .. } = &step.callee { Some(&**computation) } else { None };
        let is_new = |this: &Self, variable: Variable| {
            let mut elsewhere = false;
            step.arguments[1..].iter().for_each(|term| term.each_variable(&mut |other| elsewhere |= other == variable));
            this.uses[variable].place.is_none() && !elsewhere
        };
        let fresh = match (computation, &step.arguments[..]) {
            (Some(Computation::Is(..)), &[Term::Variable(result), ..]) if is_new(self, result) => {
                Some(self.settle(result))
            }
            _ => None,
        };
        let operand = |argument: &Term| {
            self.heap.immediate(argument).map_or_else(|| Operand::Place(self.put(argument)), Operand::Constant)
        };
        let arguments: Vec<Operand> = step.arguments.iter().map(operand).collect();
        let shortcut = Shortcut::of(&step.callee, &arguments);
        self.out.push(Instruction::Primitive(self.code.primitives.len()));
        self.code.primitives.push(
            Primitive {
                callee: step.callee.clone(),
                arguments,
                fresh_result: fresh,
                shortcut,
                span: step.span,
                unit: self.unit,
            }
            .into(),
        );
    }

    fn inline(&mut self, step: &Step) {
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
            (Callee::Unify, [a, b]) => {
                let is_known =
                    |term: &Term| matches!(term, &Term::Variable(variable) if self.uses[variable].place.is_some());
                let (source, pattern) =
                    if is_known(a) || (!is_known(b) && matches!(b, Term::Variable(_))) { (a, b) } else { (b, a) };
                let place = self.put(source);
                self.test(pattern, place);
            }
            _ => self.primitive(step),
        }
    }
}

/// Appends the instructions of a clause of `unit`, and gives the address of the first. It has no guards if
/// it `is_indexed`, so that its first argument tells it from all others.
pub(super) fn compile(
    clause: &Straight,
    unit: UnitId,
    is_indexed: bool,
    units: &mut Units,
    code: &mut Code,
    heap: &mut Heap,
) -> usize {
    let (tests, rest) = if is_indexed { Default::default() } else { super::guards::of(clause, heap) };
    let rest = rest.map(|steps| Straight { parameters: clause.parameters.clone(), steps: steps.to_vec() });
    let (committed, count) =
        (rest.and_then(|rest| unguarded(&rest, unit, units, code, heap).try_into().ok()), tests.len());
    for (at, test) in tests.into_iter().enumerate() {
        code.instructions
            .push(Instruction::Guard { test: code.guards.len(), committed: committed.filter(|_| at + 1 == count) });
        code.guards.push(test);
    }
    unguarded(clause, unit, units, code, heap) - count
}

fn unguarded(clause: &Straight, unit: UnitId, units: &mut Units, code: &mut Code, heap: &mut Heap) -> usize {
    let all: Vec<Term> =
        clause.parameters.iter().chain(clause.steps.iter().flat_map(|step| &step.arguments)).cloned().collect();
    let mut uses = vec![Use::default(); variable_bound(&all)];
    let mut note = |terms: &[Term], stretch: usize| {
        terms.iter().for_each(|term| {
            term.each_variable(&mut |variable| {
                let known = &mut uses[variable];
                *known = Use {
                    occurrences: known.occurrences + 1,
                    first: if known.occurrences == 0 { stretch } else { known.first },
                    last: stretch,
                    place: None,
                };
            });
        });
    };
    note(&clause.parameters, 0);
    let calls = clause
        .steps
        .iter()
        .fold(0, |stretch, step| (note(&step.arguments, stretch), stretch + usize::from(leaves(step))).1);
    let reserved = clause.steps.iter().map(|step| step.arguments.len()).fold(clause.parameters.len(), usize::max);
    let framed = calls > usize::from(clause.steps.last().is_some_and(leaves));

    let mut compiler = Compiler { code, heap, unit, uses, out: Vec::new(), registers: reserved, slots: 0 };
    clause.parameters.iter().zip((0..).map(Place::X)).for_each(|(parameter, place)| compiler.test(parameter, place));
    let (mut stretch, mut ending) = (0, Instruction::Proceed);
    for (at, step) in clause.steps.iter().enumerate() {
        if !leaves(step) {
            compiler.inline(step);
            continue;
        }
        let callee = match step.callee {
            Callee::Unit(callee) => callee,
            _ => units.add(
                units.name_of(&step.callee),
                step.arguments.len(),
                Definition::Primitive(step.callee.clone(), step.span, unit),
            ),
        };
        compiler.load(&step.arguments);
        stretch += 1;
        if at + 1 == clause.steps.len() {
            ending = Instruction::Execute(callee);
            break;
        }
        let live = compiler.uses.iter().filter(|known| known.last >= stretch).filter_map(|known| match known.place {
            Some(Place::Y(slot)) => Some(slot as usize),
            _ => None,
        });
        compiler.out.push(Instruction::Call { unit: callee, live: compiler.code.live.len() });
        compiler.code.live.push(live.collect());
    }
    let Compiler { out, registers, slots, .. } = compiler;
    let (address, framed) = (code.instructions.len(), |instruction| framed.then_some(instruction));
    let body = super::peephole::optimise(out, reserved, &code.primitives);
    code.instructions.extend(
        framed(Instruction::Allocate(narrow(slots)))
            .into_iter()
            .chain(body)
            .chain(framed(Instruction::Deallocate))
            .chain([ending]),
    );
    code.registers = code.registers.max(registers);
    address
}
