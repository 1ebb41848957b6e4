//! The built-in procedures.

use super::code::Primitive;
use super::heap::{Cell, EMPTY_LIST, ORDERS, PAIR, Tag};
use super::{Alternative, FAIL, Machine};
use crate::allegory::units::{Callee, UnitId};
use crate::builtins::{column_after, converted, define_operator, text_operation, written};
use crate::program::Computation;
use crate::program::builtin::Builtin;
use crate::program::meta::{is_control, qualified};
use crate::report::error::{Error, Result, Span};
use crate::term::fold::Accumulator;
use crate::term::function::{Comparison, Expression, Fault};
use crate::term::{Term, deeper};
use smallvec::SmallVec;

type Outcome = std::result::Result<bool, Fault>;

/// The solutions of a `findall/3` or an aggregate, so far.
pub(super) enum Collection {
    List { frozen: Vec<Cell>, ends: Vec<usize> },
    Fold { total: Accumulator, seen: hashbrown::HashSet<Vec<Cell>> },
}

impl Machine<'_> {
    fn gives(&mut self, cell: Cell, term: &Term) -> bool {
        let value = self.heap.build(term, &mut Vec::new());
        self.heap.unify(cell, value)
    }

    fn list(&mut self, elements: &[Cell]) -> Cell {
        elements.iter().rev().fold(EMPTY_LIST, |tail, &head| self.heap.structure(PAIR, &[head, tail]))
    }

    fn elements(&mut self, list: Cell) -> std::result::Result<Vec<Cell>, Fault> {
        let (mut elements, mut rest) = (Vec::new(), list);
        while let Some((_, &[head, tail])) = self.heap.parts(rest).filter(|parts| parts.0 == PAIR) {
            elements.push(head);
            rest = tail;
        }
        match self.heap.follow(rest) {
            EMPTY_LIST => Ok(elements),
            end if end.is(Tag::Pointer) => Err(Fault::Unbound),
            _ => Err(Fault::Expected("a list", self.heap.read(list))),
        }
    }

    fn value(&self, expression: &Expression, arguments: &[Cell]) -> std::result::Result<Term, Fault> {
        expression.evaluate(&|leaf| leaf.substitute(&mut |at| self.heap.read(arguments[at])), &self.counters)
    }

    fn compute(&mut self, computation: &Computation, defers: bool, arguments: &[Cell]) -> Outcome {
        match computation {
            Computation::Is(_, expression) => {
                self.value(expression, arguments).map(|value| self.gives(arguments[0], &value))
            }
            Computation::Compare(Comparison::Terms(order), Expression::Term(_), Expression::Term(_)) => {
                let known = !defers || arguments[..2].iter().all(|&side| self.heap.is_ground(side));
                if known {
                    Ok(order.accepts(self.heap.compare(arguments[0], arguments[1])))
                } else {
                    Err(Fault::Unbound)
                }
            }
            Computation::Compare(comparison, a, b) => {
                comparison.holds(&self.value(a, arguments)?, &self.value(b, arguments)?)
            }
            Computation::Range { kind, bounds, .. } => {
                let values = bounds
                    .iter()
                    .map(|bound| self.value(bound, arguments))
                    .collect::<std::result::Result<Vec<_>, _>>()?;
                let (range, member) = (kind.values(&values)?, self.heap.follow(arguments[bounds.len()]));
                if !member.is(Tag::Pointer) {
                    return Ok(range.contains(&self.heap.read(member)));
                }
                self.load(&[member]);
                self.push_choice(Alternative::Values(Box::new(range)), 1);
                Ok(false)
            }
        }
    }

    /// Runs a primitive that is written at `span` in a clause of `unit`.
    fn perform_primitive(&mut self, callee: &Callee, arguments: &[Cell], span: Span, unit: UnitId) -> Result<bool> {
        let outcome = match (callee, arguments) {
            (Callee::Compute { computation, defers }, _) => self.compute(computation, *defers, arguments),
            (Callee::Builtin(Builtin::Raise), &[fault]) => {
                let fault = self.heap.follow(fault);
                return self
                    .deferred
                    .get(fault.value())
                    .filter(|_| fault.is(Tag::Integer))
                    .cloned()
                    .map_or(Ok(true), Err);
            }
            (Callee::Builtin(builtin @ (Builtin::Write | Builtin::Writeq | Builtin::Nl)), _) => {
                let text = written(
                    *builtin,
                    arguments.first().map(|&cell| self.heap.read(cell)),
                    &self.units.program.operators,
                );
                self.column = column_after(self.column, &text);
                return self
                    .output
                    .write_all(text.as_bytes())
                    .map(|()| true)
                    .map_err(|cause| Error::file("write", "the output", &cause));
            }
            (Callee::Builtin(builtin @ (Builtin::Throw | Builtin::Halt)), &[ball]) if !ball.is(Tag::Pointer) => {
                let ball = self.heap.read(ball);
                let error = builtin.ending(&ball);
                self.ball.set(Some(ball));
                return Err(error);
            }
            (Callee::Held, &[value]) => Ok(self.held().is_some_and(|held| self.gives(value, &held))),
            (Callee::Builtin(builtin), _) => self.builtin(*builtin, arguments),
            (Callee::Differ, &[a, b]) => {
                let (boundary, trail) = (std::mem::replace(&mut self.heap.boundary, usize::MAX), self.heap.trail.len());
                let unifies = self.heap.unify(a, b);
                self.heap.undo(trail);
                self.heap.boundary = boundary;
                Ok(!unifies || crate::control::probe::planted("the machine ignores a difference"))
            }
            _ => self.collect(callee, arguments),
        };
        outcome.or_else(|fault| {
            let error = self.fault(&fault, span, unit);
            let (Callee::Compute { defers: true, .. }, Some(&slot)) = (callee, arguments.last()) else {
                return Err(error);
            };
            // Only the first fault of a row is kept, and each different fault once.
            let known = self
                .deferred
                .iter()
                .rposition(|other| other.message() == error.message() && other.place() == error.place());
            self.deferred.extend(known.is_none().then_some(error));
            self.heap.unify(slot, Cell::new(Tag::Integer, known.unwrap_or(self.deferred.len() - 1)));
            Ok(true)
        })
    }

    #[inline(never)]
    pub(super) fn run_primitive(&mut self, primitive: &Primitive) -> Result<bool> {
        if let Some(place) = primitive.fresh_result {
            let result = self.heap.variable();
            self.set(place, result);
        }
        let (mut few, many);
        let cells = primitive.arguments.iter().map(|&operand| self.operand(operand));
        let arguments = if cells.len() <= 4 {
            few = [Cell::default(); 4];
            few.iter_mut().zip(cells).for_each(|(place, cell)| *place = cell);
            &few[..primitive.arguments.len()]
        } else {
            many = Vec::from_iter(cells);
            &many
        };
        self.perform_primitive(&primitive.callee, arguments, primitive.span, primitive.unit)
    }

    /// Enters a primitive that may leave a choice, or call a goal.
    pub(super) fn call_primitive(
        &mut self,
        (callee, span, unit): &(Callee, Span, UnitId),
        arity: usize,
    ) -> Result<usize> {
        let arguments: SmallVec<[Cell; 8]> =
            self.registers[..arity].iter().map(|&cell| self.heap.follow(cell)).collect();
        if let Callee::Builtin(Builtin::Call) = callee {
            let target = self.goal(&arguments, *span, *unit)?;
            return deeper(|| self.enter(target));
        }
        Ok(if self.perform_primitive(callee, &arguments, *span, *unit)? { self.continuation } else { FAIL })
    }

    pub(super) fn retry_primitive(&mut self) -> usize {
        let holds = match self.choices.last_mut().map(|choice| &mut choice.alternative) {
            Some(Alternative::Values(range)) => range.next().map(|value| self.gives(self.registers[0], &value)),
            Some(Alternative::Arguments(next)) => {
                *next += 1;
                let (number, argument) =
                    (*next, self.heap.parts(self.registers[1]).and_then(|parts| parts.1.get(*next - 1).copied()));
                argument.map(|argument| {
                    self.heap.unify(self.registers[0], Cell::new(Tag::Integer, number))
                        && self.heap.unify(self.registers[2], argument)
                })
            }
            _ => None,
        };
        if holds.is_none() {
            self.pop_choice();
        }
        if holds == Some(true) { self.continuation } else { FAIL }
    }

    /// The shape of a goal: its control structure, with each argument of a call a variable for one of `leaves`.
    fn shape(&self, goal: Cell, extra: &[Cell], leaves: &mut Vec<Cell>) -> Term {
        let leaf = |cell: Cell, leaves: &mut Vec<Cell>| (leaves.push(cell), Term::Variable(leaves.len() - 1)).1;
        let (name, arguments) =
            self.heap.parts(goal).map_or((goal, &[][..]), |(header, arguments)| (header.name(), arguments));
        let name = match self.heap.read(name) {
            Term::Atom(name) => name,
            Term::Variable(_) => return leaf(goal, leaves),
            other => return other,
        };
        let arity = arguments.len() + extra.len();
        let parts = arguments.iter().chain(extra).enumerate();
        let parts: Vec<Term> = deeper(|| {
            parts
                .map(
                    |(at, &cell)| {
                        if is_control(&name, arity, at) { self.shape(cell, &[], leaves) } else { leaf(cell, leaves) }
                    },
                )
                .collect()
        });
        Term::compound(name, parts)
    }

    /// The unit that runs `call(Goal, Extra…)`, with its registers loaded.
    fn goal(&mut self, arguments: &[Cell], span: Span, unit: UnitId) -> Result<UnitId> {
        let (name, own) =
            self.heap.parts(arguments[0]).map_or((arguments[0], &[][..]), |(header, own)| (header.name(), own));
        let key = (name, own.len() + arguments.len() - 1);
        if let Some(&known) = self.callees.get(&key) {
            let all: SmallVec<[Cell; 8]> = own.iter().chain(&arguments[1..]).copied().collect();
            self.load(&all);
            return Ok(known);
        }
        let mut leaves = Vec::new();
        let shape = self.shape(arguments[0], &arguments[1..], &mut leaves);
        if let Term::Variable(_) = shape {
            return Err(self.fault(&Fault::Unbound, span, unit));
        }
        self.load(&leaves);
        if let Some(&known) = self.goals.get(&shape) {
            return Ok(known);
        }
        let made = self.units.of_goal(&shape, leaves.len(), span).map_err(|problem| {
            let culprit = Term::compound("type_error", [Term::atom("callable"), self.heap.read(arguments[0])]);
            self.ball.set(Some(super::exceptions::error_term(culprit)));
            self.units.program.locate(problem)
        })?;
        if shape.functor().is_some_and(|(name, own)| !(0..own.len()).any(|at| is_control(name, own.len(), at))) {
            self.callees.insert(key, made);
        }
        Ok(*self.goals.entry(shape).or_insert(made))
    }

    fn collect(&mut self, callee: &Callee, arguments: &[Cell]) -> Outcome {
        match (callee, self.collections.last_mut()) {
            (Callee::Open(None), _) => self.collections.push(Collection::List { frozen: Vec::new(), ends: Vec::new() }),
            (&Callee::Open(Some(fold)), _) => {
                self.collections.push(Collection::Fold { total: Accumulator::new(fold), seen: Default::default() })
            }
            (Callee::Collect, Some(Collection::List { frozen, ends })) => {
                self.heap.freeze(&arguments[..1], frozen, &mut Vec::new());
                ends.push(frozen.len());
            }
            (Callee::Collect, Some(Collection::Fold { total, seen })) => {
                let mut solution = Vec::new();
                self.heap.freeze(&arguments[1..], &mut solution, &mut Vec::new());
                if arguments.len() == 1 || seen.insert(solution) {
                    total.add(self.heap.read(arguments[0]))?;
                }
            }
            _ => {
                return Ok(match self.collections.pop() {
                    Some(Collection::Fold { total, .. }) => {
                        total.finish()?.is_some_and(|total| self.gives(arguments[0], &total))
                    }
                    Some(Collection::List { frozen, ends }) => {
                        let starts = std::iter::once(0).chain(ends.iter().copied());
                        let roots: Vec<Cell> = starts
                            .zip(&ends)
                            .map(|(start, &end)| frozen[start].moved(self.heap.thaw(&frozen[start..end])))
                            .collect();
                        let list = self.list(&roots);
                        self.heap.unify(arguments[0], list)
                    }
                    None => false,
                });
            }
        }
        Ok(true)
    }

    fn builtin(&mut self, builtin: Builtin, arguments: &[Cell]) -> Outcome {
        use Builtin::*;
        let first = arguments[0];
        if let Some(holds) = self.has_type(first, builtin) {
            return Ok(holds);
        }
        Ok(match builtin {
            Ground => self.heap.is_ground(first),
            IsList => self.elements(first).is_ok(),
            Functor | Arg | Univ | CopyTerm => self.inspect(builtin, arguments)?,
            Compare => {
                let order = self.heap.compare(arguments[1], arguments[2]);
                self.heap.unify(first, ORDERS[usize::from(order.is_ge()) + usize::from(order.is_gt())])
            }
            Sort | Msort | Keysort => {
                let mut elements = self.elements(first)?;
                let key = |cell: Cell| {
                    if builtin == Keysort {
                        self.heap.parts(cell).filter(|pair| pair.1.len() == 2).map(|pair| pair.1[0])
                    } else {
                        Some(cell)
                    }
                };
                if let Some(&odd) = elements.iter().find(|&&element| key(element).is_none()) {
                    return Err(Fault::Expected("a pair Key-Value", self.heap.read(odd)));
                }
                elements.sort_by(|&a, &b| self.heap.compare(key(a).unwrap_or(a), key(b).unwrap_or(b)));
                elements.dedup_by(|a, b| builtin == Sort && self.heap.compare(*a, *b).is_eq());
                let list = self.list(&elements);
                self.heap.unify(arguments[1], list)
            }
            Throw | Halt => return Err(Fault::Unbound),
            Guard => (self.guard(), true).1,
            Unguard => (self.unguard(first), true).1,
            Column => self.heap.unify(first, Cell::new(Tag::Integer, self.column)),
            Text => {
                let result = text_operation(&self.heap.read(first), &self.units.program.operators)?;
                self.gives(arguments[1], &result)
            }
            Op => {
                define_operator(&mut self.units.program.operators, [0, 1, 2].map(|at| self.heap.read(arguments[at])))?;
                true
            }
            Qualify => {
                let [entries, extra, goal] = [0, 1, 2].map(|at| self.heap.read(arguments[at]));
                let both = crate::term::canonical([qualified(&entries, &extra, &goal), goal]);
                let mut variables = Vec::new();
                let [new, old] = [0, 1].map(|at| self.heap.build(&both[at], &mut variables));
                self.heap.unify(old, arguments[2]) && self.heap.unify(new, arguments[3])
            }
            _ => converted(builtin, &self.heap.read(first), &self.heap.read(arguments[1]))?
                .is_some_and(|(at, value)| self.gives(arguments[at], &value)),
        })
    }

    /// Takes terms apart, and puts them together.
    fn inspect(&mut self, builtin: Builtin, arguments: &[Cell]) -> Outcome {
        let first = arguments[0];
        let expected = |this: &Self, kind, cell: Cell| {
            if cell.is(Tag::Pointer) { Fault::Unbound } else { Fault::Expected(kind, this.heap.read(cell)) }
        };
        if builtin == Builtin::Arg {
            let (_, parts) =
                self.heap.parts(arguments[1]).ok_or_else(|| expected(self, "a compound term", arguments[1]))?;
            if first.is(Tag::Pointer) {
                self.push_choice(Alternative::Arguments(0), 3);
                return Ok(false);
            }
            let position = first
                .is(Tag::Integer)
                .then(|| first.integer() - 1)
                .ok_or_else(|| expected(self, "an integer", first))?;
            let chosen = usize::try_from(position).ok().and_then(|at| parts.get(at).copied());
            return Ok(chosen.is_some_and(|chosen| self.heap.unify(arguments[2], chosen)));
        }
        if builtin == Builtin::CopyTerm {
            let mut frozen = Vec::new();
            self.heap.freeze(&[first], &mut frozen, &mut Vec::new());
            let copy = frozen[0].moved(self.heap.thaw(&frozen));
            return Ok(self.heap.unify(arguments[1], copy));
        }
        if !first.is(Tag::Pointer) {
            let (name, parts) =
                self.heap.parts(first).map_or((first, &[][..]), |(header, parts)| (header.name(), parts));
            if builtin == Builtin::Functor {
                let arity = Cell::new(Tag::Integer, parts.len());
                return Ok(self.heap.unify(arguments[1], name) && self.heap.unify(arguments[2], arity));
            }
            let list = self.list(&[&[name], parts].concat());
            return Ok(self.heap.unify(arguments[1], list));
        }
        let parts: Vec<Cell> = match builtin {
            Builtin::Functor if arguments[2].is(Tag::Integer) && (0..1 << 27).contains(&arguments[2].integer()) => {
                std::iter::once(arguments[1]).chain((0..arguments[2].value()).map(|_| self.heap.variable())).collect()
            }
            Builtin::Functor => return Err(expected(self, "an arity", arguments[2])),
            _ => self.elements(arguments[1])?,
        };
        let name = self.heap.follow(*parts.first().ok_or_else(|| expected(self, "a name", arguments[1]))?);
        let made = match self.heap.read(name) {
            Term::Atom(_) if parts.len() > 1 => {
                self.heap.structure(Cell::header(name.value(), parts.len() - 1), &parts[1..])
            }
            Term::Variable(_) | Term::Compound(_) => return Err(expected(self, "a name", name)),
            _ if parts.len() == 1 => name,
            _ => return Err(expected(self, "an atom", name)),
        };
        Ok(self.heap.unify(first, made))
    }
}
