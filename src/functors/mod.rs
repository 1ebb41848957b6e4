//! Functors from shared libraries, by Soufflé's conventions.
//!
//! A plain functor is a C function of words, floats and C strings. A stateful one is a C++ function that gets a
//! symbol table, a record table and a word for each argument. `library` finds the function, `call` passes it
//! its arguments, `values` turns terms into words and back, and `symbols` and `records` are the two tables.
#![expect(unsafe_code, reason = "a library's functions are known only by the declarations of a program")]
#![expect(clippy::cast_possible_truncation, reason = "a 32-bit word is the low half of a register")]

mod call;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod exception;
mod library;
mod pool;
mod records;
mod symbols;
mod values;

pub(crate) use library::Libraries;

use crate::program::files::{ColumnType, Structure};
use crate::term::function::Native;
use crate::term::{Symbol, Term};
use call::{Address, Frame};
use std::borrow::Cow;
use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::sync::{Arc, OnceLock};
use values::Values;

/// What stands for the module of this name on other platforms, where an exception ends the process.
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
mod exception {
    pub(super) fn catch(call: impl Fn() -> i64) -> Result<i64, String> {
        Ok(call())
    }
}

thread_local! {
    /// What the running functor asked of a table that the table could not do. C++ cannot be handed a Rust error.
    static MISUSE: Cell<Option<String>> = const { Cell::new(None) };
}

fn note_misuse(cause: String) {
    MISUSE.set(MISUSE.take().or(Some(cause)));
}

/// What a program declares of a functor.
pub(crate) struct Signature {
    pub name: Symbol,
    pub arguments: Vec<ColumnType>,
    pub result: ColumnType,
    pub stateful: bool,
    /// Whether a word has 64 bits, and not 32.
    pub wide: bool,
    pub structures: Arc<[Structure]>,
}

/// A declared functor. Its libraries are loaded when it is first found or called.
pub(crate) struct Functor {
    signature: Signature,
    libraries: Arc<Libraries>,
    address: OnceLock<Result<Address, String>>,
    /// Whether it is a plain functor from one or two integers to an integer.
    on_integers: bool,
}

fn is_float(kind: ColumnType) -> bool {
    matches!(kind, ColumnType::Word(word) if word.is_float())
}

impl Functor {
    pub fn new(signature: Signature, libraries: Arc<Libraries>) -> Functor {
        let is_integer = |&kind: &ColumnType| matches!(kind, ColumnType::Word(word) if !word.is_float());
        let on_integers = !signature.stateful
            && matches!(signature.arguments.len(), 1 | 2)
            && signature.arguments.iter().chain([&signature.result]).all(is_integer);
        Functor { signature, libraries, address: OnceLock::new(), on_integers }
    }

    #[inline]
    fn address(&self) -> Result<Address, &str> {
        let Signature { name, arguments, stateful, .. } = &self.signature;
        let found = self.address.get_or_init(|| {
            let floats = arguments.iter().filter(|&&kind| is_float(kind) && !stateful).count();
            call::check(arguments.len() - floats, floats, *stateful)?;
            self.libraries.find(name)
        });
        found.as_ref().copied().map_err(String::as_str)
    }

    fn apply_plain(
        &self,
        address: Address,
        arguments: &[Cow<'_, Term>],
        values: &mut Values<'_>,
    ) -> Result<Term, String> {
        let mut frame = Frame::default();
        for (argument, &kind) in arguments.iter().zip(&self.signature.arguments) {
            match &**argument {
                Term::Atom(text) if kind == ColumnType::Atom => frame.push(symbols::c_string(text) as i64),
                _ if is_float(kind) => frame.push_float(values.word(argument, kind)?),
                _ => frame.push(values.word(argument, kind)?),
            }
        }
        let kind = self.signature.result;
        // SAFETY: the program's declaration is taken to be true of the function, as Soufflé takes it.
        let result = unsafe { frame.call(address, is_float(kind)) }?;
        match kind {
            ColumnType::Atom if result == 0 => Err("it returned a null pointer for a symbol".into()),
            ColumnType::Atom => {
                // SAFETY: by the declaration this is a C string, and it is copied before the thread's next call.
                Ok(Term::Atom(symbols::text(unsafe { CStr::from_ptr(result as *const c_char) }.to_bytes())))
            }
            _ => values.term(result, kind),
        }
    }

    fn apply_stateful(
        &self,
        address: Address,
        arguments: &[Cow<'_, Term>],
        values: &mut Values<'_>,
    ) -> Result<Term, String> {
        let mut frame = Frame::default();
        frame.push(symbols::table(self.signature.wide) as i64);
        frame.push(records::table(self.signature.wide) as i64);
        for (argument, &kind) in arguments.iter().zip(&self.signature.arguments) {
            frame.push(values.word(argument, kind)?);
        }
        // SAFETY: as for a plain functor. The tables are laid out as Soufflé's headers declare them.
        let result = unsafe { frame.call(address, false) };
        MISUSE.take().map_or(result, Err).and_then(|result| values.term(result, self.signature.result))
    }
}

impl Native for Functor {
    fn signature(&self) -> (&str, usize) {
        (&self.signature.name, self.signature.arguments.len())
    }

    fn find(&self) -> Result<(), String> {
        self.address().map(drop).map_err(String::from)
    }

    fn on_integers(&self, a: i64, b: i64) -> Option<i64> {
        let (true, ColumnType::Word(word)) = (self.on_integers, self.signature.result) else { return None };
        // SAFETY: the function is declared to take one or two integers, and to return one.
        unsafe { call::on_integers(self.address().ok()?, a, b) }.map(|result| word.wrap(result))
    }

    fn call(&self, arguments: &[Cow<'_, Term>]) -> Result<Term, String> {
        let (address, values) = (self.address()?, &mut Values::new(&self.signature.structures, self.signature.wide));
        match self.signature.stateful {
            true => self.apply_stateful(address, arguments, values),
            false => self.apply_plain(address, arguments, values),
        }
    }
}
