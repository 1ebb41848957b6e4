//! The domain of the machine's tabulation: cells, in which a projection is a pointer (§8 of the paper).
#![expect(clippy::cast_possible_truncation, reason = "fields are packed into words, and unpacked")]

use crate::term::{CONS, NIL, Symbol, Term, deeper};
use hashbrown::HashMap;
use std::cmp::Ordering;

/// A tag in the low three bits, and above it an address, a small integer, a constant's number or a functor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Cell(pub u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tag {
    /// To another cell, or to itself while it is unbound.
    Pointer,
    /// To a header, which the arguments follow.
    Structure,
    Integer,
    /// An atom or a string.
    Constant,
    Header,
    /// A number of open choices, for a cut.
    Level,
}

/// In a header: the structure is known to be ground, so the occurs check passes over it.
const GROUND: u64 = 8;
/// A float or an integer too large for a cell is a structure of two halves, under a name of its own.
const FLOAT: Cell = Cell::header(0, 2);
const LARGE: Cell = Cell::header(1, 2);
/// The atoms that follow those two names, and their cells.
const KNOWN: [&str; 5] = [CONS, NIL, "<", "=", ">"];
pub(super) const PAIR: Cell = Cell::header(2, 2);
pub(super) const EMPTY_LIST: Cell = Cell::new(Tag::Constant, 3);
pub(super) const ORDERS: [Cell; 3] =
    [Cell::new(Tag::Constant, 4), Cell::new(Tag::Constant, 5), Cell::new(Tag::Constant, 6)];

impl Cell {
    #[inline]
    pub const fn new(tag: Tag, value: usize) -> Cell {
        Cell((value as u64) << 3 | tag as u64)
    }

    pub const fn header(name: usize, arity: usize) -> Cell {
        Cell((name as u64) << 32 | (arity as u64) << 4 | Tag::Header as u64)
    }

    #[inline]
    pub fn small(integer: i64) -> Option<Cell> {
        (integer << 3 >> 3 == integer).then_some(Cell((integer << 3) as u64 | Tag::Integer as u64))
    }

    #[inline]
    pub fn is(self, tag: Tag) -> bool {
        self.0 & 7 == tag as u64
    }

    #[inline]
    pub fn has_address(self) -> bool {
        self.0 & 6 == 0
    }

    #[inline]
    pub fn value(self) -> usize {
        (self.0 >> 3) as usize
    }

    #[inline]
    pub fn integer(self) -> i64 {
        self.0 as i64 >> 3
    }

    #[inline]
    pub fn arity(self) -> usize {
        (self.0 as u32 >> 4) as usize
    }

    pub fn name(self) -> Cell {
        Cell::new(Tag::Constant, (self.0 >> 32) as usize)
    }

    /// The header without its mark.
    #[inline]
    pub fn functor(self) -> Cell {
        Cell(self.0 & !GROUND)
    }

    #[inline]
    pub fn moved(self, by: usize) -> Cell {
        if self.has_address() { Cell(self.0 + ((by as u64) << 3)) } else { self }
    }
}

pub(super) struct Heap {
    pub cells: Vec<Cell>,
    /// The addresses to reset on backtracking, doubled, and plus one for a header's mark.
    pub trail: Vec<usize>,
    /// The size at the latest choice. A cell above it needs no trail.
    pub boundary: usize,
    constants: Vec<Term>,
    numbers: HashMap<Term, usize>,
    pending: Vec<(Cell, Cell)>,
    path: Vec<(usize, usize, bool)>,
}

impl Heap {
    pub fn new() -> Heap {
        let (cells, trail, numbers, pending, path) = Default::default();
        let mut heap = Heap { cells, trail, boundary: 0, constants: vec![Term::Integer(0); 2], numbers, pending, path };
        KNOWN.into_iter().for_each(|name| _ = heap.number_of(&Term::atom(name)));
        heap
    }

    /// The cell for a term that needs no room of its own.
    pub fn immediate(&mut self, term: &Term) -> Option<Cell> {
        match term {
            Term::Integer(integer) => Cell::small(*integer),
            Term::Atom(_) | Term::String(_) => Some(Cell::new(Tag::Constant, self.number_of(term))),
            _ => None,
        }
    }

    fn number_of(&mut self, constant: &Term) -> usize {
        self.numbers.get(constant).copied().unwrap_or_else(|| {
            self.constants.push(constant.clone());
            *self.numbers.entry(constant.clone()).or_insert(self.constants.len() - 1)
        })
    }

    pub fn header(&mut self, name: &Symbol, arity: usize) -> Cell {
        Cell::header(self.number_of(&Term::Atom(name.clone())), arity)
    }

    pub fn constant(&self, cell: Cell) -> &Term {
        &self.constants[cell.value()]
    }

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

    /// The functor and arguments of a compound term.
    #[inline]
    pub fn parts(&self, cell: Cell) -> Option<(Cell, &[Cell])> {
        let cell = self.follow(cell);
        let header = cell
            .is(Tag::Structure)
            .then(|| self.cells[cell.value()].functor())
            .filter(|&header| header != FLOAT && header != LARGE)?;
        Some((header, &self.cells[cell.value() + 1..][..header.arity()]))
    }

    #[inline]
    pub fn bind(&mut self, variable: Cell, value: Cell) {
        self.cells[variable.value()] = value;
        if variable.value() < self.boundary {
            self.trail.push(variable.value() * 2);
        }
    }

    #[inline]
    pub fn undo(&mut self, trail: usize) {
        while self.trail.len() > trail {
            let entry = self.trail.pop().unwrap_or_default();
            let cell = &mut self.cells[entry / 2];
            *cell = if entry & 1 == 0 { Cell::new(Tag::Pointer, entry / 2) } else { cell.functor() };
        }
    }

    /// Whether `target`, an unbound variable or a structure being built, lies within `cell`. The
    /// structures found to be ground on the way are marked, so ground data is walked only once.
    #[inline(always)]
    pub fn reaches(&mut self, cell: Cell, target: Cell) -> bool {
        cell == target
            || (cell.is(Tag::Structure) && self.cells[cell.value()].0 & GROUND == 0 && self.search(cell, target))
    }

    #[inline(never)]
    fn search(&mut self, start: Cell, target: Cell) -> bool {
        self.path.clear();
        let (mut header, mut next, mut ground) = (start.value(), 1, true);
        loop {
            if next > self.cells[header].arity() {
                if ground {
                    self.cells[header].0 |= GROUND;
                    self.trail.extend((header < self.boundary).then_some(header * 2 + 1));
                }
                let Some(outer) = self.path.pop() else { return false };
                (header, next, ground) = (outer.0, outer.1, outer.2 && ground);
                continue;
            }
            let argument = self.follow(self.cells[header + next]);
            next += 1;
            if argument == target {
                return true;
            } else if argument.is(Tag::Structure) && self.cells[argument.value()].0 & GROUND == 0 {
                self.path.push((header, next, ground));
                (header, next, ground) = (argument.value(), 1, true);
            } else {
                ground &= !argument.is(Tag::Pointer);
            }
        }
    }

    pub fn is_ground(&mut self, cell: Cell) -> bool {
        let cell = self.follow(cell);
        self.reaches(cell, Cell::new(Tag::Level, usize::MAX >> 3));
        !cell.has_address() || (cell.is(Tag::Structure) && self.cells[cell.value()].0 & GROUND != 0)
    }

    /// The pullback of two registers, made in place, with the occurs check.
    #[inline(always)]
    pub fn unify(&mut self, a: Cell, b: Cell) -> bool {
        let (a, b) = (self.follow(a), self.follow(b));
        if a.is(Tag::Structure) && b.is(Tag::Structure) {
            a == b || self.unify_structures(a, b)
        } else {
            self.unify_leaf(a, b)
        }
    }

    #[inline(always)]
    fn unify_leaf(&mut self, a: Cell, b: Cell) -> bool {
        let (variable, value) = match (a.is(Tag::Pointer), b.is(Tag::Pointer)) {
            _ if a == b => return true,
            (true, true) if a.0 < b.0 => (b, a),
            (true, _) => (a, b),
            (false, true) => (b, a),
            (false, false) => return false,
        };
        let acyclic = !self.reaches(value, variable);
        if acyclic {
            self.bind(variable, value);
        }
        acyclic
    }

    fn unify_structures(&mut self, mut a: Cell, mut b: Cell) -> bool {
        self.pending.clear();
        loop {
            let header = self.cells[a.value()].functor();
            if header != self.cells[b.value()].functor() {
                return false;
            }
            for at in (1..=header.arity()).rev() {
                let (left, right) = (self.follow(self.cells[a.value() + at]), self.follow(self.cells[b.value() + at]));
                if left.is(Tag::Structure) && right.is(Tag::Structure) && left != right {
                    self.pending.push((left, right));
                } else if !self.unify_leaf(left, right) {
                    return false;
                }
            }
            let Some(next) = self.pending.pop() else { return true };
            (a, b) = next;
        }
    }

    /// Builds a term. `variables` has the cell of each of its variables, and grows as need be.
    pub fn build(&mut self, term: &Term, variables: &mut Vec<Cell>) -> Cell {
        let halves = |bits: u64| [bits >> 32, bits & 0xffff_ffff].map(|half| Cell::new(Tag::Integer, half as usize));
        match (self.immediate(term), term) {
            (Some(cell), _) => cell,
            (_, Term::Variable(variable)) => {
                variables.extend((variables.len()..=*variable).map(|_| self.variable()));
                variables[*variable]
            }
            (_, Term::Float(float)) => self.structure(Cell(FLOAT.0 | GROUND), &halves(float.to_bits())),
            (_, Term::Integer(integer)) => self.structure(Cell(LARGE.0 | GROUND), &halves(*integer as u64)),
            (_, Term::Compound(compound)) => deeper(|| {
                let arguments: Vec<Cell> =
                    compound.arguments().iter().map(|argument| self.build(argument, variables)).collect();
                let header = self.header(compound.symbol(), arguments.len());
                self.structure(Cell(header.0 | if term.is_ground() { GROUND } else { 0 }), &arguments)
            }),
            _ => unreachable!("atoms and strings are immediate"),
        }
    }

    /// The term in a cell. A variable's number is its address.
    pub fn read(&self, cell: Cell) -> Term {
        let cell = self.follow(cell);
        if let Some((header, arguments)) = self.parts(cell) {
            let Term::Atom(name) = self.constant(header.name()) else { unreachable!("a functor's name is an atom") };
            return deeper(|| Term::compound(name.clone(), arguments.iter().map(|&argument| self.read(argument))));
        }
        let bits = || (self.cells[cell.value() + 1].0 >> 3) << 32 | self.cells[cell.value() + 2].0 >> 3;
        match () {
            () if cell.is(Tag::Pointer) => Term::Variable(cell.value()),
            () if cell.is(Tag::Constant) => self.constant(cell).clone(),
            () if !cell.is(Tag::Structure) => Term::Integer(cell.integer()),
            () if self.cells[cell.value()].functor() == FLOAT => Term::Float(f64::from_bits(bits())),
            () => Term::Integer(bits() as i64),
        }
    }

    /// The standard order of terms.
    pub fn compare(&self, a: Cell, b: Cell) -> Ordering {
        let (a, b) = (self.follow(a), self.follow(b));
        match (self.parts(a), self.parts(b)) {
            _ if a == b => Ordering::Equal,
            _ if a.is(Tag::Integer) && b.is(Tag::Integer) => a.integer().cmp(&b.integer()),
            _ if a.is(Tag::Constant) && b.is(Tag::Constant) => self.constant(a).cmp(self.constant(b)),
            (Some((f, left)), Some((g, right))) => {
                (f.arity(), self.constant(f.name())).cmp(&(g.arity(), self.constant(g.name()))).then_with(|| {
                    deeper(|| {
                        left.iter()
                            .zip(right)
                            .map(|(&a, &b)| self.compare(a, b))
                            .find(|order| order.is_ne())
                            .unwrap_or(Ordering::Equal)
                    })
                })
            }
            (None, None) => self.read(a).cmp(&self.read(b)),
            (left, right) => left.is_some().cmp(&right.is_some()),
        }
    }

    /// Appends a copy of `roots` to `out`: a cell for each, then what those point to, with addresses
    /// that count from the first. Variants have equal copies. `variables` gets the variables met.
    #[inline]
    pub fn freeze(&mut self, roots: &[Cell], out: &mut Vec<Cell>, variables: &mut Vec<Cell>) {
        let base = out.len();
        out.extend(roots.iter().map(|&root| self.follow(root)));
        variables.clear();
        let mut at =
            base + out[base..].iter().take_while(|cell| cell.is(Tag::Integer) || cell.is(Tag::Constant)).count();
        while at < out.len() {
            let cell = self.follow(out[at]);
            out[at] = if cell.is(Tag::Pointer) {
                // A variable is bound for the moment to a note of its place in the copy.
                self.cells[cell.value()] = Cell((at - base) as u64 * 8 + 7);
                variables.push(cell);
                Cell::new(Tag::Pointer, at - base)
            } else if cell.is(Tag::Structure) {
                let (header, place) = (self.cells[cell.value()], out.len() - base);
                out.push(header.functor());
                out.extend(
                    (cell.value() + 1..=cell.value() + header.arity()).map(|address| Cell::new(Tag::Pointer, address)),
                );
                Cell::new(Tag::Structure, place)
            } else if cell.0 & 7 == 7 {
                Cell::new(Tag::Pointer, cell.value())
            } else {
                cell
            };
            at += 1;
        }
        variables.iter().for_each(|&variable| self.cells[variable.value()] = variable);
    }

    /// Puts a frozen copy on the heap, and gives the address of its first root.
    #[inline]
    pub fn thaw(&mut self, frozen: &[Cell]) -> usize {
        let base = self.cells.len();
        self.cells.extend(frozen.iter().map(|cell| cell.moved(base)));
        base
    }
}
