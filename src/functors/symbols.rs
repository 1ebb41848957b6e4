//! The symbols that functors see: C strings for the plain kind, and `souffle::SymbolTable` for the stateful.
//!
//! Libraries keep the pointers and numbers that they are given, and compare symbols by their addresses. So there
//! is one table for the process, in which a symbol stays from the first time that a functor meets it.

use super::call::{This, do_nothing};
use super::note_misuse;
use super::pool::{Added, Entry, Pool};
use super::records::Domain;
use crate::term::Symbol;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

/// `std::string` as libstdc++ lays it out. The characters are elsewhere or in `buffer`, and end with a zero.
#[repr(C)]
struct CxxString {
    characters: *const u8,
    length: usize,
    buffer: [usize; 2],
}

// SAFETY: the strings that are shared are those of the pool, which nothing changes or frees.
unsafe impl Send for CxxString {}
// SAFETY: as above.
unsafe impl Sync for CxxString {}

impl CxxString {
    fn leaked(bytes: &[u8]) -> CxxString {
        CxxString { characters: [bytes, &[0]].concat().leak().as_ptr(), length: bytes.len(), buffer: [bytes.len(), 0] }
    }

    fn bytes(&self) -> &[u8] {
        // SAFETY: a string owns that many characters.
        unsafe { std::slice::from_raw_parts(self.characters, self.length) }
    }
}

/// It starts as the `std::pair<const std::string, const std::size_t>` that an iterator gives.
#[repr(C)]
struct Stored {
    string: CxxString,
    number: usize,
}

impl Entry for Stored {
    type Item = u8;

    fn key(&self) -> &[u8] {
        self.string.bytes()
    }
}

static SYMBOLS: LazyLock<Pool<Stored>> = LazyLock::new(Pool::new);

/// The symbol with these bytes.
pub(super) fn text(bytes: &[u8]) -> Symbol {
    crate::term::bytes::to_text(bytes).into()
}

fn add(bytes: &[u8]) -> Added {
    SYMBOLS.add(bytes, |number| Stored { string: CxxString::leaked(bytes), number })
}

pub(super) fn number(symbol: &Symbol) -> usize {
    add(&crate::term::bytes::of_text(symbol)).number
}

/// It is a new copy, since threads that shared one would all write its count of references.
pub(super) fn symbol(number: i64) -> Option<Symbol> {
    Some(text(SYMBOLS.get(number.try_into().ok()?)?.key()))
}

pub(super) fn c_string(symbol: &Symbol) -> *const u8 {
    stored(number(symbol)).string.characters
}

/// A number that is no symbol's is a misuse, and stands for the empty symbol until the functor returns.
fn stored(number: usize) -> &'static Stored {
    SYMBOLS.get(number).unwrap_or_else(|| {
        note_misuse(format!("it asked for the symbol {number}, which does not exist"));
        stored(self::number(&"".into()))
    })
}

/// `std::pair<RamDomain, bool>`.
#[repr(C)]
struct Insertion<W>(W, bool);

/// The virtual functions of `souffle::SymbolTable`, in the order of their declarations, for words of type `W`.
#[repr(C)]
struct TableMethods<W> {
    destructors: [extern "C" fn(This); 2],
    begin: extern "C" fn(&mut Owner, This) -> &mut Owner,
    end: extern "C" fn(&mut Owner, This) -> &mut Owner,
    weak_contains: extern "C" fn(This, &CxxString) -> bool,
    /// `encode` and `decode`, and then their `unsafe` twins.
    codings: [Coding<W>; 2],
    find_or_insert: extern "C" fn(This, &CxxString) -> Insertion<W>,
}

#[repr(C)]
struct Coding<W> {
    encode: extern "C" fn(This, &CxxString) -> W,
    decode: extern "C" fn(This, W) -> &'static CxxString,
}

impl<W: Domain> TableMethods<W> {
    const CODING: Coding<W> = Coding { encode, decode };
    const ALL: TableMethods<W> = TableMethods {
        destructors: [do_nothing; 2],
        begin,
        end,
        weak_contains,
        codings: [Self::CODING; 2],
        find_or_insert,
    };
}

/// The object to pass as a `souffle::SymbolTable*`.
pub(super) fn table(wide: bool) -> *const c_void {
    static NARROW: &TableMethods<i32> = &TableMethods::ALL;
    static WIDE: &TableMethods<i64> = &TableMethods::ALL;
    if wide { (&raw const WIDE).cast() } else { (&raw const NARROW).cast() }
}

extern "C" fn weak_contains(_: This, string: &CxxString) -> bool {
    SYMBOLS.contains(string.bytes())
}

extern "C" fn find_or_insert<W: Domain>(_: This, string: &CxxString) -> Insertion<W> {
    let Added { number, is_new } = add(string.bytes());
    Insertion(W::wrap(number as i64), is_new)
}

extern "C" fn encode<W: Domain>(this: This, string: &CxxString) -> W {
    find_or_insert(this, string).0
}

extern "C" fn decode<W: Domain>(_: This, number: W) -> &'static CxxString {
    &stored(number.into() as usize).string
}

/// A `souffle::SymbolTableIteratorInterface`.
#[repr(C)]
struct Cursor {
    methods: &'static CursorMethods,
    /// `None` at the end.
    at: Option<&'static Stored>,
}

/// A `std::unique_ptr` to a cursor. C++ returns one through a pointer that comes before `this`.
type Owner = MaybeUninit<Box<Cursor>>;

#[repr(C)]
struct CursorMethods {
    destroy: extern "C" fn(This),
    delete: extern "C" fn(Box<Cursor>),
    get: extern "C" fn(&Cursor) -> &'static Stored,
    equals: extern "C" fn(&Cursor, &Cursor) -> bool,
    advance: extern "C" fn(&mut Cursor) -> &mut Cursor,
    copy: for<'a> extern "C" fn(&'a mut Owner, &Cursor) -> &'a mut Owner,
}

fn first_from(number: usize) -> Option<&'static Stored> {
    SYMBOLS.from(number).next().map(|(_, stored)| stored)
}

fn cursor<'a>(owner: &'a mut Owner, at: Option<&'static Stored>) -> &'a mut Owner {
    static METHODS: CursorMethods = CursorMethods { destroy: do_nothing, delete, get, equals, advance, copy };
    owner.write(Box::new(Cursor { methods: &METHODS, at }));
    owner
}

extern "C" fn begin(owner: &mut Owner, _: This) -> &mut Owner {
    cursor(owner, first_from(0))
}

extern "C" fn end(owner: &mut Owner, _: This) -> &mut Owner {
    cursor(owner, None)
}

extern "C" fn delete(_: Box<Cursor>) {}

extern "C" fn get(this: &Cursor) -> &'static Stored {
    this.at.unwrap_or_else(|| stored(usize::MAX))
}

extern "C" fn equals(this: &Cursor, other: &Cursor) -> bool {
    this.at.map(|at| at.number) == other.at.map(|at| at.number)
}

extern "C" fn advance(this: &mut Cursor) -> &mut Cursor {
    this.at = this.at.and_then(|at| first_from(at.number + 1));
    this
}

extern "C" fn copy<'a>(owner: &'a mut Owner, this: &Cursor) -> &'a mut Owner {
    cursor(owner, this.at)
}
