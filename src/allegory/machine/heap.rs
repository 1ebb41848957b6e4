//! The heap, where terms are built, bound and unified. It is the domain of the machine's tabulation, and a projection
//! is a pointer into it (§8 of the paper).
//!
//! A term that shares its parts can be exponentially larger than its cells. So every walk over a term gives up once the
//! alarm is raised. Its result then means nothing, and the machine reports the alarm before it shows any result.

use super::cell::{Cell, Tag};
use crate::control::limits::Alarm;
use crate::term::dictionary::narrow;
use crate::term::{CONS, NIL, Symbol, Term, deeper, hash_of};
use hashbrown::HashTable;
use std::cmp::Ordering;

/// A float, or an integer too large for a cell, is a structure of two halves. Their names are the first two constants,
/// which no term has.
pub(super) const FLOAT: Cell = Cell::header(0, 2);
pub(super) const LARGE_INTEGER: Cell = Cell::header(1, 2);

/// The atoms that get the next numbers, so that their cells are known beforehand.
const KNOWN_ATOMS: [&str; 5] = [CONS, NIL, "<", "=", ">"];
pub(super) const PAIR: Cell = Cell::header(2, 2);
pub(super) const EMPTY_LIST: Cell = Cell::new(Tag::Constant, 3);

/// The atom that `compare/3` gives for an order.
pub(super) fn order_atom(order: Ordering) -> Cell {
    let number = match order {
        Ordering::Less => 4,
        Ordering::Equal => 5,
        Ordering::Greater => 6,
    };
    Cell::new(Tag::Constant, number)
}

/// A change to the cell at an address, which backtracking must undo. Its lowest bit says which kind it is.
#[derive(Clone, Copy)]
pub(super) struct Change(usize);

impl Change {
    /// A variable has been bound.
    #[inline]
    fn binding(address: usize) -> Change {
        Change(address << 1)
    }

    /// A header has been marked as ground.
    #[inline]
    fn marking(address: usize) -> Change {
        Change(address << 1 | 1)
    }

    #[inline]
    fn is_binding(self) -> bool {
        self.0 & 1 == 0
    }

    #[inline]
    pub fn address(self) -> usize {
        self.0 >> 1
    }

    /// The same change to a cell that has moved.
    pub fn at(self, address: usize) -> Change {
        Change(address << 1 | self.0 & 1)
    }
}

/// How far the occurs check has come in one structure.
#[derive(Clone, Copy)]
struct Visit {
    header: usize,
    /// From 1.
    next_argument: usize,
    is_ground_so_far: bool,
}

impl Visit {
    #[inline]
    fn of(structure: Cell) -> Visit {
        Visit { header: structure.value(), next_argument: 1, is_ground_so_far: true }
    }
}

pub(super) struct Heap<'a> {
    pub cells: Vec<Cell>,
    pub trail: Vec<Change>,
    /// The size at the latest choice. Backtracking drops the cells above it, so a change to those needs no trail.
    pub boundary: usize,
    pub alarm: &'a Alarm,
    /// The atoms and strings by their numbers, and the numbers by the hashes of those.
    constants: Vec<Term>,
    numbers: HashTable<u32>,
    /// The stacks of unification and of the occurs check. They are kept here to spare an allocation for each use.
    unsolved: Vec<(Cell, Cell)>,
    path: Vec<Visit>,
}

impl<'a> Heap<'a> {
    pub fn new(alarm: &'a Alarm) -> Heap<'a> {
        let names_of_numbers = vec![Term::Integer(0); 2];
        let mut heap = Heap {
            cells: Vec::new(),
            trail: Vec::new(),
            boundary: 0,
            alarm,
            constants: names_of_numbers,
            numbers: HashTable::new(),
            unsolved: Vec::new(),
            path: Vec::new(),
        };
        for name in KNOWN_ATOMS {
            heap.number_of(&Term::atom(name));
        }
        heap
    }

    fn number_of(&mut self, constant: &Term) -> usize {
        let Heap { constants, numbers, .. } = self;
        let hash = hash_of(constant);
        if let Some(&known) = numbers.find(hash, |&number| constants[number as usize] == *constant) {
            return known as usize;
        }
        let new = constants.len();
        constants.push(constant.clone());
        numbers.insert_unique(hash, narrow(new), |&number| hash_of(&constants[number as usize]));
        new
    }

    /// The cell for a term that needs no room of its own.
    pub fn immediate(&mut self, term: &Term) -> Option<Cell> {
        match term {
            Term::Integer(integer) => Cell::small(*integer),
            Term::Atom(_) | Term::String(_) => Some(Cell::new(Tag::Constant, self.number_of(term))),
            _ => None,
        }
    }

    pub fn header(&mut self, name: &Symbol, arity: usize) -> Cell {
        Cell::header(self.number_of(&Term::Atom(name.clone())), arity)
    }

    pub fn constant(&self, cell: Cell) -> &Term {
        &self.constants[cell.value()]
    }

    /// A new, unbound variable.
    #[inline]
    pub fn variable(&mut self) -> Cell {
        let cell = Cell::new(Tag::Pointer, self.cells.len());
        self.cells.push(cell);
        cell
    }

    /// Starts a structure, whose arguments are to be pushed.
    #[inline(always)]
    pub fn open(&mut self, header: Cell) -> Cell {
        self.cells.push(header);
        Cell::new(Tag::Structure, self.cells.len() - 1)
    }

    pub fn structure(&mut self, header: Cell, arguments: &[Cell]) -> Cell {
        let structure = self.open(header);
        self.cells.extend_from_slice(arguments);
        structure
    }

    pub fn list(&mut self, elements: &[Cell]) -> Cell {
        let mut list = EMPTY_LIST;
        for &element in elements.iter().rev() {
            list = self.structure(PAIR, &[element, list]);
        }
        list
    }

    /// The end of a chain of pointers. It is a pointer only if it is an unbound variable.
    #[inline(always)]
    pub fn follow(&self, mut cell: Cell) -> Cell {
        while cell.is(Tag::Pointer) {
            let next = self.cells[cell.value()];
            if next == cell {
                break;
            }
            cell = next;
        }
        cell
    }

    /// What a followed term has at its top: the functor of a structure, or else the cell itself.
    #[inline(always)]
    pub fn top(&self, cell: Cell) -> Cell {
        if cell.is(Tag::Structure) { self.cells[cell.value()].functor() } else { cell }
    }

    /// The functor and arguments of a compound term. A number in two halves is none.
    #[inline]
    pub fn parts(&self, cell: Cell) -> Option<(Cell, &[Cell])> {
        let cell = self.follow(cell);
        if !cell.is(Tag::Structure) {
            return None;
        }
        let functor = self.cells[cell.value()].functor();
        let is_number = functor == FLOAT || functor == LARGE_INTEGER;
        (!is_number).then(|| (functor, &self.cells[cell.value() + 1..][..functor.arity()]))
    }

    /// The name and arguments of a compound term. Any other is its own name, and has no arguments.
    pub fn name_and_arguments(&self, cell: Cell) -> (Cell, &[Cell]) {
        match self.parts(cell) {
            Some((functor, arguments)) => (functor.name(), arguments),
            None => (cell, &[]),
        }
    }

    #[inline]
    pub fn bind(&mut self, variable: Cell, value: Cell) {
        self.cells[variable.value()] = value;
        if variable.value() < self.boundary {
            self.trail.push(Change::binding(variable.value()));
        }
    }

    /// Undoes the latest changes, until the trail has this length.
    #[inline]
    pub fn undo(&mut self, length: usize) {
        while self.trail.len() > length
            && let Some(change) = self.trail.pop()
        {
            let cell = &mut self.cells[change.address()];
            *cell = if change.is_binding() { Cell::new(Tag::Pointer, change.address()) } else { cell.functor() };
        }
    }

    #[inline(always)]
    fn is_unmarked_structure(&self, cell: Cell) -> bool {
        cell.is(Tag::Structure) && !self.cells[cell.value()].is_marked_ground()
    }

    #[inline]
    fn mark_ground(&mut self, header: usize) {
        self.cells[header] = self.cells[header].marked_ground();
        if header < self.boundary {
            self.trail.push(Change::marking(header));
        }
    }

    /// The occurs check: whether `target`, an unbound variable or a structure being built, lies within a followed cell.
    #[inline(always)]
    pub fn reaches(&mut self, cell: Cell, target: Cell) -> bool {
        cell == target || (self.is_unmarked_structure(cell) && self.search(cell, target))
    }

    /// Looks for `target` within a structure, depth first. The structures that turn out to be ground are marked on the
    /// way, so that ground data is walked only once.
    #[inline(never)]
    fn search(&mut self, structure: Cell, target: Cell) -> bool {
        self.path.clear();
        let mut visit = Visit::of(structure);
        loop {
            if visit.next_argument > self.cells[visit.header].arity() {
                if visit.is_ground_so_far {
                    self.mark_ground(visit.header);
                }
                let Some(outer) = self.path.pop() else { return false };
                visit = Visit { is_ground_so_far: outer.is_ground_so_far && visit.is_ground_so_far, ..outer };
                continue;
            }
            let argument = self.follow(self.cells[visit.header + visit.next_argument]);
            visit.next_argument += 1;
            if argument == target {
                return true;
            }
            if !self.is_unmarked_structure(argument) {
                visit.is_ground_so_far &= !argument.is(Tag::Pointer);
            } else if self.alarm.is_raised() {
                return true;
            } else {
                self.path.push(visit);
                visit = Visit::of(argument);
            }
        }
    }

    pub fn is_ground(&mut self, cell: Cell) -> bool {
        /// It is in no term, so a search for it visits and marks all of one.
        const ABSENT: Cell = Cell::new(Tag::Copied, 0);
        let cell = self.follow(cell);
        self.reaches(cell, ABSENT);
        !cell.is(Tag::Pointer) && !self.is_unmarked_structure(cell)
    }

    /// Unifies two terms, with the occurs check. This is their pullback, made in place. After a failure some variables
    /// may be bound, until backtracking undoes that.
    #[inline(always)]
    pub fn unify(&mut self, a: Cell, b: Cell) -> bool {
        let (a, b) = (self.follow(a), self.follow(b));
        if a.is(Tag::Structure) && b.is(Tag::Structure) {
            a == b || self.unify_structures(a, b)
        } else {
            self.unify_leaf(a, b)
        }
    }

    /// Unifies two followed cells that are not two different structures.
    #[inline(always)]
    fn unify_leaf(&mut self, a: Cell, b: Cell) -> bool {
        let (variable, value) = match (a.is(Tag::Pointer), b.is(Tag::Pointer)) {
            _ if a == b => return true,
            // The younger variable is bound, since that is less likely to need the trail.
            (true, true) if a < b => (b, a),
            (true, _) => (a, b),
            (false, true) => (b, a),
            (false, false) => return false,
        };
        let is_acyclic = !self.reaches(value, variable);
        if is_acyclic {
            self.bind(variable, value);
        }
        is_acyclic
    }

    fn unify_structures(&mut self, mut a: Cell, mut b: Cell) -> bool {
        self.unsolved.clear();
        loop {
            let functor = self.cells[a.value()].functor();
            if functor != self.cells[b.value()].functor() {
                return false;
            }
            for at in (1..=functor.arity()).rev() {
                let left = self.follow(self.cells[a.value() + at]);
                let right = self.follow(self.cells[b.value() + at]);
                if left.is(Tag::Structure) && right.is(Tag::Structure) && left != right {
                    self.unsolved.push((left, right));
                } else if !self.unify_leaf(left, right) {
                    return false;
                }
            }
            match self.unsolved.pop() {
                None => return true,
                Some(_) if self.alarm.is_raised() => return false,
                Some(next) => (a, b) = next,
            }
        }
    }

    /// Whether two terms could be unified. Nothing stays bound.
    pub fn are_unifiable(&mut self, a: Cell, b: Cell) -> bool {
        let trail = self.trail.len();
        // With the boundary at the top, every change goes on the trail.
        let boundary = std::mem::replace(&mut self.boundary, usize::MAX);
        let unifies = self.unify(a, b);
        self.undo(trail);
        self.boundary = boundary;
        unifies
    }

    /// The standard order of terms.
    pub fn compare(&self, a: Cell, b: Cell) -> Ordering {
        let (a, b) = (self.follow(a), self.follow(b));
        if a.is(Tag::Integer) && b.is(Tag::Integer) {
            return a.integer().cmp(&b.integer());
        }
        if a == b || self.alarm.is_raised() {
            return Ordering::Equal;
        }
        if a.is(Tag::Constant) && b.is(Tag::Constant) {
            return self.constant(a).cmp(self.constant(b));
        }
        match (self.parts(a), self.parts(b)) {
            (Some((f, left)), Some((g, right))) => {
                let arity_and_name = |functor: Cell| (functor.arity(), self.constant(functor.name()));
                arity_and_name(f).cmp(&arity_and_name(g)).then_with(|| deeper(|| self.compare_all(left, right)))
            }
            (Some(_), None) => Ordering::Greater,
            (None, Some(_)) => Ordering::Less,
            (None, None) => self.read(a).cmp(&self.read(b)),
        }
    }

    fn compare_all(&self, left: &[Cell], right: &[Cell]) -> Ordering {
        let mut orders = left.iter().zip(right).map(|(&a, &b)| self.compare(a, b));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }
}
