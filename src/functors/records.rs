//! `souffle::RecordTable`: tuples of words, by their numbers.
//!
//! A functor packs words without saying what they are, so a record is a term only once it is returned as a value
//! of a declared type. Like the symbols, the records of one word size are kept for the whole process.

use super::call::{This, do_nothing};
use super::note_misuse;
use super::pool::{Entry, Pool};
use smallvec::SmallVec;
use std::ffi::c_void;
use std::hash::Hash;
use std::sync::LazyLock;

/// `souffle::RamDomain`.
pub(super) trait Domain: Copy + Hash + Eq + Into<i64> + 'static {
    /// The word with the low bits of `value`.
    fn wrap(value: i64) -> Self;
    fn records() -> &'static Pool<Box<[Self]>>;
}

macro_rules! domain {
    ($word:ty) => {
        impl Domain for $word {
            fn wrap(value: i64) -> Self {
                value as $word
            }

            fn records() -> &'static Pool<Box<[Self]>> {
                static RECORDS: LazyLock<Pool<Box<[$word]>>> = LazyLock::new(|| {
                    let records = Pool::new();
                    records.add(&[], |_| Box::default());
                    records
                });
                &RECORDS
            }
        }
    };
}
domain!(i32);
domain!(i64);

impl<W: Domain> Entry for Box<[W]> {
    type Item = W;

    fn key(&self) -> &[W] {
        self
    }
}

pub(super) type Fields = SmallVec<[i64; 8]>;

/// Libraries count on two numbers: 0 is `nil`, and 1 is the record with no fields.
fn number<W: Domain>(fields: &[W]) -> i64 {
    W::records().add(fields, |_| fields.into()).number as i64 + 1
}

fn stored<W: Domain>(number: i64, arity: usize) -> Option<&'static [W]> {
    let fields = W::records().get(usize::try_from(number).ok()?.checked_sub(1)?)?;
    (fields.len() == arity).then_some(fields)
}

pub(super) fn pack(fields: &[i64], wide: bool) -> i64 {
    if wide { number(fields) } else { number(&fields.iter().map(|&field| field as i32).collect::<SmallVec<[_; 8]>>()) }
}

pub(super) fn unpack(number: i64, arity: usize, wide: bool) -> Option<Fields> {
    match wide {
        true => stored(number, arity).map(Fields::from_slice),
        false => stored::<i32>(number, arity).map(|fields| fields.iter().map(|&field| field.into()).collect()),
    }
}

/// `std::initializer_list`.
#[repr(C)]
struct List<W>(*const W, usize);

/// The `std::function` that `enumerate` is given, as libstdc++ lays it out.
#[repr(C)]
struct Visitor<W> {
    closure: [usize; 2],
    manager: This,
    invoke: extern "C" fn(*const Visitor<W>, &*const W, &usize, &W),
}

/// The virtual functions, in the order of their declarations.
#[repr(C)]
struct Methods<W> {
    destructors: [extern "C" fn(This); 2],
    set_lanes: extern "C" fn(This),
    pack_array: unsafe extern "C" fn(This, *const W, usize) -> W,
    pack_list: unsafe extern "C" fn(This, &List<W>) -> W,
    unpack_array: extern "C" fn(This, W, usize) -> *const W,
    enumerate: unsafe extern "C" fn(This, *const Visitor<W>),
}

impl<W: Domain> Methods<W> {
    const ALL: Methods<W> =
        Methods { destructors: [do_nothing; 2], set_lanes: do_nothing, pack_array, pack_list, unpack_array, enumerate };
}

/// The object to pass as a `souffle::RecordTable*`.
pub(super) fn table(wide: bool) -> *const c_void {
    static NARROW: &Methods<i32> = &Methods::ALL;
    static WIDE: &Methods<i64> = &Methods::ALL;
    if wide { (&raw const WIDE).cast() } else { (&raw const NARROW).cast() }
}

unsafe extern "C" fn pack_array<W: Domain>(_: This, fields: *const W, arity: usize) -> W {
    // SAFETY: the caller gives that many words, and may give a null pointer for none.
    W::wrap(number(if arity == 0 { &[] } else { unsafe { std::slice::from_raw_parts(fields, arity) } }))
}

unsafe extern "C" fn pack_list<W: Domain>(this: This, list: &List<W>) -> W {
    // SAFETY: a list is a pointer to so many words.
    unsafe { pack_array(this, list.0, list.1) }
}

/// A record that does not exist is a misuse, and has zeros for fields until the functor returns.
extern "C" fn unpack_array<W: Domain>(_: This, record: W, arity: usize) -> *const W {
    stored(record.into(), arity).map(<[W]>::as_ptr).unwrap_or_else(|| {
        note_misuse(match record.into() {
            0 => "it unpacked nil".into(),
            record => format!("it unpacked {record}, which is no record of {arity} fields"),
        });
        vec![W::wrap(0); arity].leak().as_ptr()
    })
}

unsafe extern "C" fn enumerate<W: Domain>(_: This, visitor: *const Visitor<W>) {
    for (at, fields) in W::records().from(1) {
        // SAFETY: the caller gives a function, whose closure may change itself as it is called.
        let invoke = unsafe { (*visitor).invoke };
        invoke(visitor, &fields.as_ptr(), &fields.len(), &W::wrap(at as i64 + 1));
    }
}
