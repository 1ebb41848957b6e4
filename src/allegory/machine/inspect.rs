//! The built-ins that take terms apart and put them together. Their arguments are followed cells.

use super::Machine;
use super::cell::{ARITY_LIMIT, Cell, Tag};
use super::code::{Address, FAIL};
use super::collections::CELLS_PER_ELEMENT;
use super::heap::{EMPTY_LIST, PAIR};
use super::primitives::Outcome;
use super::stacks::Alternative;
use crate::term::Term;
use crate::term::function::Fault;

impl Machine<'_> {
    /// The fault of finding this term where one of a `kind` must be.
    fn expected(&self, kind: &'static str, found: Cell) -> Fault {
        if found.is(Tag::Pointer) { Fault::Unbound } else { Fault::Expected(kind, self.heap.read(found)) }
    }

    pub(super) fn elements(&self, list: Cell) -> Result<Vec<Cell>, Fault> {
        let mut elements = Vec::new();
        let mut rest = list;
        while let Some((PAIR, &[head, tail])) = self.heap.parts(rest) {
            elements.push(head);
            rest = tail;
        }
        match self.heap.follow(rest) {
            EMPTY_LIST => Ok(elements),
            end if end.is(Tag::Pointer) => Err(Fault::Unbound),
            _ => Err(Fault::Expected("a list", self.heap.read(list))),
        }
    }

    /// Unifies `result` with the list of some elements.
    pub(super) fn unify_with_list(&mut self, result: Cell, elements: &[Cell]) -> bool {
        if !self.heap.has_room_for(CELLS_PER_ELEMENT * elements.len()) {
            return false;
        }
        let list = self.heap.list(elements);
        self.heap.unify(result, list)
    }

    /// `arg(Number, Term, Argument)`, which has these in the registers too.
    pub(super) fn arg(&mut self, number: Cell, term: Cell, argument: Cell) -> Outcome {
        let Some((_, arguments)) = self.heap.parts(term) else { return Err(self.expected("a compound term", term)) };
        if number.is(Tag::Pointer) {
            // Failing into this choice gives the first argument, as it does each later one.
            self.push_choice(Alternative::Arguments(0), 3);
            return Ok(false);
        }
        if !number.is(Tag::Integer) {
            return Err(self.expected("an integer", number));
        }
        let chosen = usize::try_from(number.integer() - 1).ok().and_then(|at| arguments.get(at).copied());
        Ok(chosen.is_some_and(|chosen| self.heap.unify(argument, chosen)))
    }

    /// The next solution of an `arg/3` that has `given` so many.
    pub(super) fn retry_arg(&mut self, given: usize) -> Address {
        let [number, term, argument] = [0, 1, 2].map(|at| self.registers[at]);
        let (_, arguments) = self.heap.name_and_arguments(term);
        let Some(&next) = arguments.get(given) else {
            self.pop_choice();
            return FAIL;
        };
        self.renew_choice(Alternative::Arguments(given + 1));
        let holds = self.heap.unify(number, Cell::new(Tag::Integer, given + 1)) && self.heap.unify(argument, next);
        self.proceed_if(holds)
    }

    pub(super) fn copy_term(&mut self, original: Cell, result: Cell) -> bool {
        let frozen = self.heap.freeze(&[original]);
        if !self.heap.has_room_for(frozen.len()) {
            return false;
        }
        let copy = self.heap.thaw_one(&frozen);
        self.heap.unify(result, copy)
    }

    /// `functor(Term, Name, Arity)`.
    pub(super) fn functor(&mut self, term: Cell, name: Cell, arity: Cell) -> Outcome {
        if !term.is(Tag::Pointer) {
            let (own_name, arguments) = self.heap.name_and_arguments(term);
            let own_arity = Cell::new(Tag::Integer, arguments.len());
            return Ok(self.heap.unify(name, own_name) && self.heap.unify(arity, own_arity));
        }
        if !arity.is(Tag::Integer) || !(0..ARITY_LIMIT).contains(&arity.integer()) {
            return Err(self.expected("an arity", arity));
        }
        let Some(header) = self.header_for(name, arity.value())? else { return Ok(self.heap.unify(term, name)) };
        if !self.heap.has_room_for(arity.value()) {
            return Ok(false);
        }
        let made = self.heap.open(header);
        for _ in 0..arity.value() {
            self.heap.variable();
        }
        Ok(self.heap.unify(term, made))
    }

    /// `Term =.. List`.
    pub(super) fn univ(&mut self, term: Cell, list: Cell) -> Outcome {
        if !term.is(Tag::Pointer) {
            let (name, arguments) = self.heap.name_and_arguments(term);
            let elements = [&[name], arguments].concat();
            return Ok(self.unify_with_list(list, &elements));
        }
        let elements = self.elements(list)?;
        let Some((&name, arguments)) = elements.split_first() else { return Err(self.expected("a name", list)) };
        let name = self.heap.follow(name);
        let made = match self.header_for(name, arguments.len())? {
            Some(header) => self.heap.structure(header, arguments),
            None => name,
        };
        Ok(self.heap.unify(term, made))
    }

    /// The header of a new term. With no arguments there is none, since the term is its name.
    fn header_for(&self, name: Cell, arity: usize) -> Result<Option<Cell>, Fault> {
        match self.heap.read(name) {
            Term::Variable(_) | Term::Compound(_) => Err(self.expected("a name", name)),
            _ if arity == 0 => Ok(None),
            Term::Atom(_) => Ok(Some(Cell::header(name.value(), arity))),
            _ => Err(self.expected("an atom", name)),
        }
    }
}
