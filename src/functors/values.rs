//! Terms as the words that Soufflé would hold for them.
//!
//! A symbol or a record is its number in a table, and `nil` is 0. The branches of a data type are numbered in the
//! order of their names. If none has a field, a value is that number. Otherwise it is a record of that number and
//! of the branch's only field, or of the record of its fields.

use super::records::{self, Fields};
use super::symbols;
use crate::program::files::{Alternative, Column, ColumnType, NIL_RECORD, RECORD, Structure, branch_name};
use crate::term::word::Word;
use crate::term::{Term, deeper};
use hashbrown::HashMap;

/// The conversions of one call. Each compound term is converted once, however many others it is part of.
pub(super) struct Values<'a> {
    structures: &'a [Structure],
    wide: bool,
    /// These two go by the number of the structure too. They are made at the first need, since most calls have none.
    words: Option<HashMap<(Term, usize), i64>>,
    /// A word has no term while its own fields are being read.
    terms: Option<HashMap<(i64, usize), Option<Term>>>,
}

/// A branch's number: its place among the branches in the order of their names.
fn rank(branch: &Alternative, branches: &[Alternative]) -> i64 {
    branches.iter().filter(|other| other.name.split('.').lt(branch.name.split('.'))).count() as i64
}

impl<'a> Values<'a> {
    pub fn new(structures: &'a [Structure], wide: bool) -> Values<'a> {
        Values { structures, wide, words: None, terms: None }
    }

    #[inline]
    pub fn word(&mut self, term: &Term, kind: ColumnType) -> Result<i64, String> {
        self.encode(term, kind).ok_or_else(|| format!("its argument `{}` is not of the declared type", term.abridged()))
    }

    /// The value in a register, whose high half means nothing if words are narrow.
    #[inline]
    pub fn term(&mut self, register: i64, kind: ColumnType) -> Result<Term, String> {
        let word = if self.wide { register } else { Word::I32.wrap(register) };
        self.decode(word, kind).ok_or_else(|| format!("its result, the word {word}, is no value of the declared type"))
    }

    #[inline]
    fn encode(&mut self, term: &Term, kind: ColumnType) -> Option<i64> {
        match (kind, term) {
            (ColumnType::Word(Word::F32), &Term::Float(float)) => Some((float as f32).to_bits().into()),
            (ColumnType::Word(Word::F64), &Term::Float(float)) => Some(float.to_bits() as i64),
            (ColumnType::Word(word), &Term::Integer(integer)) if !word.is_float() => Some(integer),
            (ColumnType::Atom, Term::Atom(text)) => Some(symbols::number(text) as i64),
            (ColumnType::Structure(structure), _) => {
                let key = (term.clone(), structure);
                if let Some(&word) = self.words.as_ref().and_then(|words| words.get(&key)) {
                    return Some(word);
                }
                let word = deeper(|| self.encode_structure(term, structure))?;
                self.words.get_or_insert_default().insert(key, word);
                self.terms.get_or_insert_default().insert((word, structure), Some(term.clone()));
                Some(word)
            }
            _ => None,
        }
    }

    fn encode_all(&mut self, terms: &[Term], columns: &[Column]) -> Option<Fields> {
        if terms.len() != columns.len() {
            return None;
        }
        terms.iter().zip(columns).map(|(term, column)| self.encode(term, column.kind)).collect()
    }

    fn encode_structure(&mut self, term: &Term, structure: usize) -> Option<i64> {
        let (structure, wide) = (&self.structures[structure], self.wide);
        let (name, arguments) = term.functor()?;
        match structure {
            Structure::Record(_) if name == NIL_RECORD => Some(0),
            Structure::Record(columns) => Some(records::pack(&self.encode_all(arguments, columns)?, wide)),
            Structure::Branches(branches) => {
                let branch = branches.iter().find(|branch| name.get(1..) == Some(&branch.name))?;
                if !structure.has_fields() {
                    return Some(rank(branch, branches));
                }
                let content = match &self.encode_all(arguments, &branch.fields)?[..] {
                    &[only] => only,
                    fields => records::pack(fields, wide),
                };
                Some(records::pack(&[rank(branch, branches), content], wide))
            }
        }
    }

    #[inline]
    fn decode(&mut self, word: i64, kind: ColumnType) -> Option<Term> {
        match kind {
            ColumnType::Word(Word::F32) => Some(Term::Float(Word::F32.round(f32::from_bits(word as u32).into()))),
            ColumnType::Word(Word::F64) => Some(Term::Float(Word::F64.round(f64::from_bits(word as u64)))),
            ColumnType::Word(kind) => Some(Term::Integer(kind.wrap(word))),
            ColumnType::Structure(structure) => {
                // A functor can pack a record that contains itself. That one is met again here, and has no term.
                if let Some(known) = self.terms.as_ref().and_then(|terms| terms.get(&(word, structure))) {
                    return known.clone();
                }
                self.terms.get_or_insert_default().insert((word, structure), None);
                let term = deeper(|| self.decode_structure(word, structure));
                self.terms.get_or_insert_default().insert((word, structure), term.clone());
                term
            }
            _ => symbols::symbol(word).map(Term::Atom),
        }
    }

    fn decode_record(&mut self, record: i64, columns: &[Column]) -> Option<Vec<Term>> {
        let words = records::unpack(record, columns.len(), self.wide)?;
        words.into_iter().zip(columns).map(|(word, column)| self.decode(word, column.kind)).collect()
    }

    fn decode_structure(&mut self, word: i64, structure: usize) -> Option<Term> {
        let structure = &self.structures[structure];
        match structure {
            Structure::Record(_) if word == 0 => Some(Term::atom(NIL_RECORD)),
            Structure::Record(columns) => Some(Term::compound(RECORD, self.decode_record(word, columns)?)),
            Structure::Branches(branches) if structure.has_fields() => {
                let pair = records::unpack(word, 2, self.wide)?;
                self.decode_branch(pair[0], pair[1], branches)
            }
            Structure::Branches(branches) => self.decode_branch(word, 0, branches),
        }
    }

    /// The branch with a `number`, whose `content` is its only field or the record of its fields.
    fn decode_branch(&mut self, number: i64, content: i64, branches: &[Alternative]) -> Option<Term> {
        let branch = branches.iter().find(|branch| rank(branch, branches) == number)?;
        let fields = match &branch.fields[..] {
            [] => Vec::new(),
            [only] => vec![self.decode(content, only.kind)?],
            columns => self.decode_record(content, columns)?,
        };
        Some(Term::compound(branch_name(&branch.name), fields))
    }
}
