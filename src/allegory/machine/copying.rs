//! Copying terms onto the heap and off it: as [`Term`]s, or *frozen*.
//!
//! A frozen copy is a run of cells whose addresses count from its own start, so it outlives backtracking. It has a cell
//! for each of its *roots*, and then what those point to. Terms that differ only in their variables have equal copies.

use super::cell::{Cell, Tag};
use super::heap::{EMPTY_LIST, FLOAT, Heap, LARGE_INTEGER};
use crate::term::{Term, deeper};

impl Heap<'_> {
    /// Builds a term. `variables` has the cell of each of its variables, and grows as need be.
    pub fn build(&mut self, term: &Term, variables: &mut Vec<Cell>) -> Cell {
        if let Some(cell) = self.immediate(term) {
            return cell;
        }
        match term {
            &Term::Variable(variable) => {
                while variables.len() <= variable {
                    variables.push(self.variable());
                }
                variables[variable]
            }
            Term::Float(float) => self.in_halves(FLOAT, float.to_bits()),
            Term::Integer(integer) => self.in_halves(LARGE_INTEGER, integer.cast_unsigned()),
            Term::Compound(_) if self.alarm.is_raised() => EMPTY_LIST,
            Term::Compound(compound) => deeper(|| {
                let arguments: Vec<Cell> = compound.arguments().iter().map(|it| self.build(it, variables)).collect();
                let header = self.header(compound.symbol(), arguments.len());
                self.structure(if term.is_ground() { header.marked_ground() } else { header }, &arguments)
            }),
            Term::Atom(_) | Term::String(_) => unreachable!("atoms and strings are immediate"),
        }
    }

    #[expect(clippy::cast_possible_truncation, reason = "each half has 32 bits")]
    fn in_halves(&mut self, functor: Cell, bits: u64) -> Cell {
        let halves = [(bits >> 32) as u32, bits as u32].map(|half| Cell::new(Tag::Integer, half as usize));
        self.structure(functor.marked_ground(), &halves)
    }

    /// The number in a structure of two halves.
    fn read_halves(&self, header: usize) -> Term {
        let [high, low] = [1, 2].map(|at| self.cells[header + at].value() as u64);
        let bits = high << 32 | low;
        if self.cells[header].functor() == FLOAT {
            Term::Float(f64::from_bits(bits))
        } else {
            Term::Integer(bits.cast_signed())
        }
    }

    /// The term in a cell. A variable's number is its address.
    pub fn read(&self, cell: Cell) -> Term {
        let cell = self.follow(cell);
        match self.parts(cell) {
            Some(_) if self.alarm.is_raised() => Term::Variable(cell.value()),
            Some((functor, arguments)) => {
                let Term::Atom(name) = self.constant(functor.name()) else { unreachable!("a name is an atom") };
                deeper(|| Term::compound(name.clone(), arguments.iter().map(|&argument| self.read(argument))))
            }
            None if cell.is(Tag::Pointer) => Term::Variable(cell.value()),
            None if cell.is(Tag::Constant) => self.constant(cell).clone(),
            None if cell.is(Tag::Structure) => self.read_halves(cell.value()),
            None => Term::Integer(cell.integer()),
        }
    }

    /// Appends a frozen copy of some terms to `out`. `variables` is set to their variables, in the order of the copy.
    ///
    /// The copy is its own queue: the cells before `next` are finished, and the later ones still point into the heap.
    #[inline]
    pub fn freeze_into(&mut self, roots: &[Cell], out: &mut Vec<Cell>, variables: &mut Vec<Cell>) {
        let start = out.len();
        variables.clear();
        out.extend(roots.iter().map(|&root| self.follow(root)));
        // Most answers of tables are all constants, which are finished already.
        let constants = out[start..].iter().take_while(|cell| cell.is(Tag::Integer) || cell.is(Tag::Constant));
        let mut next = start + constants.count();
        while next < out.len() {
            let cell = self.follow(out[next]);
            out[next] = if cell.is(Tag::Pointer) {
                // The variable is bound for the moment, so that its other occurrences find this one.
                self.cells[cell.value()] = Cell::new(Tag::Copied, next - start);
                variables.push(cell);
                Cell::new(Tag::Pointer, next - start)
            } else if cell.is(Tag::Structure) {
                self.queue_structure(cell.value(), out, start)
            } else if cell.is(Tag::Copied) {
                Cell::new(Tag::Pointer, cell.value())
            } else {
                cell
            };
            next += 1;
        }
        for &variable in variables.iter() {
            self.cells[variable.value()] = variable;
        }
    }

    /// Appends a structure to the copy that begins at `start`, with its arguments unfinished. Gives its cell there.
    #[inline]
    fn queue_structure(&self, header: usize, out: &mut Vec<Cell>, start: usize) -> Cell {
        if self.alarm.is_raised() {
            return EMPTY_LIST;
        }
        let copy = Cell::new(Tag::Structure, out.len() - start);
        let functor = self.cells[header].functor();
        out.push(functor);
        out.extend((header + 1..header + 1 + functor.arity()).map(|address| Cell::new(Tag::Pointer, address)));
        copy
    }

    /// A frozen copy of some terms.
    pub fn freeze(&mut self, roots: &[Cell]) -> Vec<Cell> {
        let mut frozen = Vec::new();
        self.freeze_into(roots, &mut frozen, &mut Vec::new());
        frozen
    }

    /// A frozen copy of a term that is not on the heap.
    pub fn freeze_term(&mut self, term: &Term) -> Vec<Cell> {
        let size = self.cells.len();
        let root = self.build(term, &mut Vec::new());
        let frozen = self.freeze(&[root]);
        self.cells.truncate(size);
        frozen
    }

    /// Puts a frozen copy on the heap, and gives the address of its first root.
    #[inline]
    pub fn thaw(&mut self, frozen: &[Cell]) -> usize {
        let start = self.cells.len();
        self.cells.extend(frozen.iter().map(|cell| cell.moved(start)));
        start
    }

    /// Puts a frozen copy of one term on the heap, and gives that term.
    #[inline]
    pub fn thaw_one(&mut self, frozen: &[Cell]) -> Cell {
        let root = self.thaw(frozen);
        self.cells[root]
    }

    /// The first `count` roots of a frozen copy, as terms.
    pub fn read_frozen(&mut self, frozen: &[Cell], count: usize) -> Vec<Term> {
        let start = self.thaw(frozen);
        let terms = self.cells[start..][..count].iter().map(|&root| self.read(root)).collect();
        self.cells.truncate(start);
        terms
    }

    /// Whether so many more cells fit within the limit on memory. If not, the alarm is raised.
    pub fn has_room_for(&self, cells: usize) -> bool {
        self.alarm.make_room(cells * size_of::<Cell>()).is_ok()
    }
}
