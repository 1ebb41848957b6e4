//! Values that nest as deep as a search goes.

use crate::term::deeper;

/// Frees its content on a new stack when this one is low.
#[derive(Clone)]
pub(super) struct Deep<T>(Option<T>);

impl<T> Deep<T> {
    pub fn new(content: T) -> Self {
        Deep(Some(content))
    }
}

impl<T> std::ops::Deref for Deep<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("the content stays until the drop")
    }
}

impl<T> Drop for Deep<T> {
    fn drop(&mut self) {
        deeper(|| self.0 = None);
    }
}
