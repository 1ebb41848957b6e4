//! A cell is one word of the heap, of a frame or of a register.
#![expect(clippy::cast_possible_truncation, reason = "fields are packed into words, and unpacked")]

/// A [`Tag`] in the low three bits, and above it a value. A header has three fields there: from the low end, a bit
/// that marks its structure as ground, its arity, and the number of its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Cell(u64);

/// What a cell's value is. The two kinds that are addresses come first, so that one test finds both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tag {
    /// The address of another cell. An unbound variable is a cell that points to itself.
    Pointer,
    /// The address of a header, which the arguments follow.
    Structure,
    /// An integer of 61 bits.
    Integer,
    /// The number of an atom or a string.
    Constant,
    /// The name and arity of a structure.
    Header,
    /// A number of open choices, for a cut.
    Level,
    /// Only while a term is being copied: where this variable is in the copy.
    Copied,
}

const TAG_BITS: u32 = 3;
const TAG_MASK: u64 = (1 << TAG_BITS) - 1;
const GROUND_MARK: u64 = 1 << TAG_BITS;
const ARITY_SHIFT: u32 = TAG_BITS + 1;
const NAME_SHIFT: u32 = 32;

/// `functor/3` builds structures of fewer arguments than this, which fit a header.
pub(super) const ARITY_LIMIT: i64 = 1 << 27;

impl Cell {
    #[inline]
    pub const fn new(tag: Tag, value: usize) -> Cell {
        Cell((value as u64) << TAG_BITS | tag as u64)
    }

    pub const fn header(name: usize, arity: usize) -> Cell {
        Cell((name as u64) << NAME_SHIFT | (arity as u64) << ARITY_SHIFT | Tag::Header as u64)
    }

    /// The cell of an integer, if it fits one.
    #[inline]
    pub fn small(integer: i64) -> Option<Cell> {
        let fits = integer << TAG_BITS >> TAG_BITS == integer;
        fits.then_some(Cell((integer << TAG_BITS) as u64 | Tag::Integer as u64))
    }

    /// A number with no tag, for the fields that start a frame. Nothing takes those for terms.
    #[inline]
    pub fn untagged(number: usize) -> Cell {
        Cell(number as u64)
    }

    #[inline]
    pub fn as_untagged(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn is(self, tag: Tag) -> bool {
        self.0 & TAG_MASK == tag as u64
    }

    #[inline]
    pub fn has_address(self) -> bool {
        self.0 & TAG_MASK <= Tag::Structure as u64
    }

    #[inline]
    pub fn value(self) -> usize {
        (self.0 >> TAG_BITS) as usize
    }

    /// The value, with its sign.
    #[inline]
    pub fn integer(self) -> i64 {
        self.0 as i64 >> TAG_BITS
    }

    /// The same tag with another value.
    #[inline]
    pub fn with_value(self, value: usize) -> Cell {
        Cell((value as u64) << TAG_BITS | self.0 & TAG_MASK)
    }

    /// The cell as it must be when what it points to has moved up by so many addresses.
    #[inline]
    pub fn moved(self, by: usize) -> Cell {
        if self.has_address() { Cell(self.0 + ((by as u64) << TAG_BITS)) } else { self }
    }
}

/// The fields of a header.
impl Cell {
    #[inline]
    pub fn arity(self) -> usize {
        (self.0 as u32 >> ARITY_SHIFT) as usize
    }

    pub fn name(self) -> Cell {
        Cell::new(Tag::Constant, (self.0 >> NAME_SHIFT) as usize)
    }

    /// The header without its mark, so that it can be compared.
    #[inline]
    pub fn functor(self) -> Cell {
        Cell(self.0 & !GROUND_MARK)
    }

    /// The header of a structure that is known to have no variable, so that the occurs check passes over it.
    #[inline]
    pub fn marked_ground(self) -> Cell {
        Cell(self.0 | GROUND_MARK)
    }

    #[inline]
    pub fn is_marked_ground(self) -> bool {
        self.0 & GROUND_MARK != 0
    }
}
