//! The functions that an embedding program or a shared library supplies.

use super::Fault;
use crate::control::callback::Callback;
use crate::term::{Symbol, Term};
use smallvec::SmallVec;
use std::borrow::Cow;
use std::sync::Arc;

/// A function in a shared library, which is loaded when the function is first found or applied.
pub(crate) trait Native: Send + Sync {
    /// Its name and arity.
    fn signature(&self) -> (&str, usize);
    /// Fails if it cannot be called at all.
    fn find(&self) -> Result<(), String>;
    /// As [`Function::on_integers`](super::Function::on_integers).
    fn on_integers(&self, a: i64, b: i64) -> Option<i64>;
    /// Takes its arguments where they lie, since cloning a symbol writes to a count that all threads share.
    fn call(&self, arguments: &[Cow<'_, Term>]) -> Result<Term, String>;

    fn apply(&self, arguments: &[Term]) -> Result<Term, String> {
        self.call(&arguments.iter().map(Cow::Borrowed).collect::<SmallVec<[_; 3]>>())
    }
}

/// Libraries stay loaded until the process ends, and so do these. A number keeps [`Function`](super::Function) small and `Copy`.
static NATIVES: boxcar::Vec<Box<dyn Native>> = boxcar::Vec::new();

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NativeId(u32);

impl NativeId {
    pub fn get(self) -> &'static dyn Native {
        &*NATIVES[self.0 as usize]
    }

    pub fn call(self, arguments: &[Cow<'_, Term>]) -> Result<Term, Fault> {
        let function = self.get();
        function.call(arguments).map_err(|cause| failure(function.signature().0, &cause))
    }

    /// Out of line, so that the arithmetic around it stays small.
    #[inline(never)]
    pub(super) fn on_integers(self, a: i64, b: i64) -> Option<i64> {
        self.get().on_integers(a, b)
    }
}

/// A function that the embedding program supplies.
#[derive(Clone, Debug)]
pub(crate) struct Foreign {
    /// `None` if it takes any number of arguments.
    pub arity: Option<usize>,
    pub body: Callback<ForeignBody>,
    /// The same function, if it is a library's. Applying that spares the search by name.
    pub native: Option<NativeId>,
}

impl Foreign {
    pub fn native(function: impl Native + 'static) -> Foreign {
        let id = NativeId(crate::term::dictionary::narrow(NATIVES.push(Box::new(function))));
        let body = move |arguments: &[Term]| id.get().apply(arguments);
        Foreign { arity: Some(id.get().signature().1), body: Callback::new(Arc::new(body)), native: Some(id) }
    }
}

pub(crate) type ForeignBody = dyn Fn(&[Term]) -> Result<Term, String> + Send + Sync;
pub(crate) type Functions = hashbrown::HashMap<Symbol, Foreign>;

pub(crate) fn apply_foreign(name: &str, arguments: &[Term], functions: &Functions) -> Result<Term, Fault> {
    let function = functions.get(name).ok_or(Fault::Undefined)?;
    match (function.body)(arguments) {
        Ok(value) if value.is_ground() => Ok(value),
        Ok(_) => Err(failure(name, "its result has a variable")),
        Err(cause) => Err(failure(name, &cause)),
    }
}

pub(super) fn failure(name: &str, cause: &str) -> Fault {
    Fault::Foreign(format!("the function {name} failed: {cause}"))
}
