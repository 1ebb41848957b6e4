//! The numbers that `ord` gives to values.

use super::Term;
use super::dictionary::{Code, Dictionary, FIRST_ENTRY};

/// An integer is its own number, and a loaded value has its place in the dictionary. The codes of other values depend
/// on the threads, so those are numbered here, after the loaded ones.
#[derive(Default)]
pub(crate) struct Ordinals {
    positions: hashbrown::HashMap<Code, usize>,
    numbered: Vec<Code>,
}

impl Ordinals {
    #[inline]
    pub fn get(&self, code: Code, dictionary: &Dictionary) -> Option<i64> {
        dictionary.as_integer(code).or_else(|| match dictionary.is_computed(code) {
            false => Some((code - FIRST_ENTRY).into()),
            true => self.positions.get(&code).map(|position| (dictionary.loaded() + position) as i64),
        })
    }

    /// The number of a value, which is given the next one if it has none.
    pub fn number(&mut self, code: Code, dictionary: &Dictionary) -> i64 {
        if let Some(number) = self.get(code, dictionary) {
            return number;
        }
        let position = self.numbered.len();
        self.positions.insert(code, position);
        self.numbered.push(code);
        (dictionary.loaded() + position) as i64
    }

    /// The value that is no integer and has this number.
    pub fn term(&self, ordinal: i64, dictionary: &Dictionary) -> Option<Term> {
        let position = usize::try_from(ordinal).ok()?;
        let code = match position.checked_sub(dictionary.loaded()) {
            None => FIRST_ENTRY + Code::try_from(position).ok()?,
            Some(position) => *self.numbered.get(position)?,
        };
        Some(dictionary.decode(code))
    }
}
