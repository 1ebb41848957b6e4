//! Closures that an embedding program hands to the library.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// A shared closure, with the traits that the settings and programs which hold one have.
pub(crate) struct Callback<F: ?Sized>(AssertUnwindSafe<Arc<F>>);

impl<F: ?Sized> Callback<F> {
    pub fn new(closure: Arc<F>) -> Self {
        Callback(AssertUnwindSafe(closure))
    }
}

impl<F: ?Sized> std::ops::Deref for Callback<F> {
    type Target = F;

    fn deref(&self) -> &F {
        &self.0
    }
}

impl<F: ?Sized> Clone for Callback<F> {
    fn clone(&self) -> Self {
        Callback::new(Arc::clone(&self.0))
    }
}

impl<F: ?Sized> PartialEq for Callback<F> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<F: ?Sized> fmt::Debug for Callback<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<closure>")
    }
}
