//! The codes that rows are made of, and the way from those to terms and back.

use super::directory::Directory;
use crate::control::lock;
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary, FIRST_ENTRY, FIRST_LARGE, narrow};
use crate::term::function::{Expression, Fault, Functions, State, Stateful};
use crate::term::ordinals::Ordinals;
use hashbrown::{HashMap, HashSet};
use std::cell::RefCell;
use std::sync::{Arc, Mutex};

/// From here on, a code stands for a term whose owner has not been asked yet.
pub(super) const FIRST_UNSETTLED: Code = 0xf000_0000;
/// The cell of a variable that has no value.
pub(super) const ABSENT: Code = Code::MAX - 1;
/// A cell that marks a row as no solution.
pub(super) const MARK: Code = Code::MAX - 2;
/// How many terms of other processes a worker remembers, or leaves unsettled.
const REMEMBERED: usize = 1 << 16;

/// What `ord` has numbered beside the loaded values. What it has refused it refuses for good, since a row must be taken
/// back just as it came.
#[derive(Default)]
pub(crate) struct Numbers {
    ordinals: Ordinals,
    refused: HashSet<Code>,
}

/// The codes of one evaluation.
pub(crate) enum Codebook {
    Whole(Box<Dictionary>, Mutex<Numbers>),
    Spread(Arc<Directory>),
}

pub(crate) fn small(term: &Term) -> Option<Code> {
    let Term::Integer(value) = term else { return None };
    Code::try_from(*value).ok().filter(|&code| code < FIRST_LARGE)
}

impl Codebook {
    pub fn whole(dictionary: Dictionary) -> Codebook {
        Codebook::Whole(Box::new(dictionary), Mutex::default())
    }

    pub fn code(&self, term: &Term) -> Code {
        match self {
            Codebook::Whole(dictionary, _) => dictionary.encode(term),
            Codebook::Spread(directory) => {
                small(term).unwrap_or_else(|| directory.codes(std::slice::from_ref(term))[0])
            }
        }
    }

    pub fn term(&self, code: Code) -> Term {
        match self {
            Codebook::Whole(dictionary, _) => dictionary.decode(code),
            Codebook::Spread(_) if code < FIRST_ENTRY => Term::Integer(code.into()),
            Codebook::Spread(directory) => directory.terms(&[code]).remove(0),
        }
    }

    /// Gives `ord` a number for a value of the program or of a later fact. A directory numbers all that it has when sealed.
    pub fn number(&self, code: Code) {
        if let Codebook::Whole(dictionary, numbers) = self {
            let mut numbers = lock(numbers);
            if !numbers.refused.contains(&code) {
                numbers.ordinals.number(code, dictionary);
            }
        }
    }

    fn ordinal(&self, code: Code) -> Option<i64> {
        match self {
            Codebook::Whole(dictionary, _) if !dictionary.is_computed(code) => Some((code - FIRST_ENTRY).into()),
            Codebook::Whole(dictionary, numbers) => {
                let mut numbers = lock(numbers);
                let ordinal = numbers.ordinals.get(code, dictionary);
                if ordinal.is_none() {
                    numbers.refused.insert(code);
                }
                ordinal
            }
            Codebook::Spread(directory) => {
                code.checked_sub(FIRST_ENTRY).filter(|_| directory.is_loaded(code)).map(i64::from)
            }
        }
    }
}

/// A worker's view of the codebook, which spares it most requests to other processes.
pub(super) struct Codes {
    book: Arc<Codebook>,
    functions: Functions,
    terms: RefCell<HashMap<Code, Term>>,
    codes: RefCell<HashMap<Term, Code>>,
    /// During [`Codes::in_bulk`], the terms that have unsettled codes.
    unsettled: RefCell<Option<Vec<Term>>>,
    /// A value that `ord` has just been asked for in vain.
    unnumbered: RefCell<Option<Term>>,
}

impl Codes {
    pub fn new(book: Arc<Codebook>, functions: &Functions) -> Codes {
        let (terms, codes, unsettled, unnumbered) = Default::default();
        Codes { book, functions: functions.clone(), terms, codes, unsettled, unnumbered }
    }

    fn remember(&self, codes: Vec<Code>, terms: Vec<Term>) {
        self.codes.borrow_mut().extend(terms.iter().cloned().zip(codes.iter().copied()));
        self.terms.borrow_mut().extend(codes.into_iter().zip(terms));
    }

    #[inline]
    pub fn term(&self, code: Code) -> Term {
        let remembered = || self.terms.borrow().get(&code).cloned();
        matches!(*self.book, Codebook::Spread(_)).then(remembered).flatten().unwrap_or_else(|| self.book.term(code))
    }

    /// The code of a term, which may be compared with others.
    pub fn settled(&self, term: &Term) -> Code {
        self.remembered(term).unwrap_or_else(|| self.book.code(term))
    }

    fn remembered(&self, term: &Term) -> Option<Code> {
        match *self.book {
            Codebook::Whole(ref dictionary, _) => Some(dictionary.encode(term)),
            Codebook::Spread(_) => small(term).or_else(|| self.codes.borrow().get(term).copied()),
        }
    }

    /// The code of a term, for a row that is being written and for nothing else.
    pub fn written(&self, term: &Term) -> Code {
        self.remembered(term).unwrap_or_else(|| match &mut *self.unsettled.borrow_mut() {
            Some(terms) if terms.len() < REMEMBERED => {
                terms.push(term.clone());
                FIRST_UNSETTLED + narrow(terms.len() - 1)
            }
            _ => self.book.code(term),
        })
    }

    /// The rows that `write` gives. The terms of the `read` codes are asked for in one go before it, and the codes of
    /// new terms after it.
    pub fn in_bulk(&self, read: impl Iterator<Item = Code>, write: impl FnOnce(&mut Vec<Code>)) -> Vec<Code> {
        let mut rows = Vec::new();
        let Codebook::Spread(directory) = &*self.book else {
            write(&mut rows);
            return rows;
        };
        if self.terms.borrow().len() > REMEMBERED {
            self.terms.take();
            self.codes.take();
        }
        let is_unknown =
            |code: &Code| (FIRST_ENTRY..FIRST_UNSETTLED).contains(code) && !self.terms.borrow().contains_key(code);
        let unknown = Vec::from_iter(read.filter(is_unknown).collect::<HashSet<Code>>());
        self.remember(unknown.clone(), directory.terms(&unknown));
        self.unsettled.replace(Some(Vec::new()));
        write(&mut rows);
        let terms = self.unsettled.take().unwrap_or_default();
        let codes = directory.codes(&terms);
        for cell in rows.iter_mut().filter(|cell| (FIRST_UNSETTLED..MARK).contains(cell)) {
            *cell = codes[(*cell - FIRST_UNSETTLED) as usize];
        }
        self.remember(codes, terms);
        rows
    }

    pub fn evaluate(&self, expression: &Expression, leaf: &impl Fn(&Term) -> Term) -> Result<Term, Fault> {
        let value = expression.evaluate(leaf, self);
        self.unnumbered.take().map_or(value, |term| {
            let what = "the dataflow engine has `ord` only for values of the inputs and the program";
            Err(Fault::Foreign(format!("{what}, and a rule has computed {}", term.abridged())))
        })
    }
}

impl State for Codes {
    fn functions(&self) -> &Functions {
        &self.functions
    }

    /// Only `ord` has been admitted.
    fn value(&self, _: Stateful, arguments: &[Term]) -> i64 {
        let ordinal = match &arguments[0] {
            Term::Integer(integer) => Some(*integer),
            term => self.book.ordinal(self.settled(term)),
        };
        // There is no way to fail from here, so `evaluate` does that.
        if ordinal.is_none() {
            self.unnumbered.replace(Some(arguments[0].clone()));
        }
        ordinal.unwrap_or(0)
    }

    fn with_ordinal(&self, ordinal: i64) -> Option<Term> {
        match &*self.book {
            Codebook::Whole(dictionary, numbers) => lock(numbers).ordinals.term(ordinal, dictionary),
            Codebook::Spread(directory) => {
                let code = Code::try_from(ordinal).ok()?.checked_add(FIRST_ENTRY)?;
                directory.is_loaded(code).then(|| self.term(code))
            }
        }
    }
}
