//! Terms, and what every engine does with them: unify, compare, compute, print and encode.

pub(crate) mod arithmetic;
pub(crate) mod bytes;
pub(crate) mod cells;
mod codes_by_hash;
mod computed;
pub(crate) mod convert;
pub(crate) mod date;
pub(crate) mod dictionary;
pub(crate) mod everyday;
pub(crate) mod fold;
pub(crate) mod function;
mod heap;
pub(crate) mod interner;
pub(crate) mod operators;
pub(crate) mod ordinals;
pub(crate) mod pattern;
mod positions;
pub(crate) mod range;
pub(crate) mod ranking;
mod sorting;
pub(crate) mod text;
pub(crate) mod unify;
pub(crate) mod word;
pub(crate) mod write;

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::{Arc, LazyLock};

/// A name or a piece of text. Clones share their characters.
pub(crate) type Symbol = Arc<str>;

/// A variable's number within its clause or row.
pub(crate) type Variable = usize;

/// The name of the list constructor, which van Emden writes between its arguments.
pub(crate) const CONS: &str = ".";
/// The name of the empty list.
pub(crate) const NIL: &str = "[]";

/// A value in a program, a row or an answer.
///
/// Terms are cheap to clone, and ordered as Prolog orders them: variables, numbers, atoms,
/// strings, compound terms. `Display` writes Prolog's syntax, with quotes where they are needed.
#[derive(Clone)]
#[non_exhaustive]
pub enum Term {
    /// A variable, which stands for any term. Equal numbers in one row are one variable.
    Variable(usize),
    /// A 64-bit integer.
    Integer(i64),
    /// A floating-point number. Two are the same term only if their bits are the same.
    Float(f64),
    /// An atom, which Soufflé calls a symbol.
    Atom(Arc<str>),
    /// Text in double quotes.
    String(Arc<str>),
    /// A name applied to arguments. Lists and records are compound terms.
    Compound(Arc<Compound>),
}

/// A name applied to one or more arguments.
pub struct Compound {
    name: Symbol,
    arguments: Box<[Term]>,
    // Both are kept so that hashing and substitution need not walk a ground term.
    hash: u64,
    ground: bool,
}

impl Compound {
    /// The name before the parenthesis.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The arguments, in order.
    pub fn arguments(&self) -> &[Term] {
        &self.arguments
    }

    pub(crate) fn symbol(&self) -> &Symbol {
        &self.name
    }

    pub(crate) fn same_functor(&self, other: &Compound) -> bool {
        self.arguments.len() == other.arguments.len() && self.name == other.name
    }
}

/// Frees without recursion, so that a list may have millions of elements.
impl Drop for Compound {
    fn drop(&mut self) {
        fn detach(arguments: &mut [Term], orphans: &mut Vec<Compound>) {
            for argument in arguments {
                if let Term::Compound(inner) = std::mem::replace(argument, Term::Integer(0)) {
                    orphans.extend(Arc::into_inner(inner));
                }
            }
        }
        let mut orphans = Vec::new();
        detach(&mut self.arguments, &mut orphans);
        while let Some(mut orphan) = orphans.pop() {
            detach(&mut orphan.arguments, &mut orphans);
        }
    }
}

/// Runs one level of a recursion whose depth the input decides, on a new stack when this one is low.
#[inline]
pub(crate) fn deeper<T>(level: impl FnOnce() -> T) -> T {
    /// The bytes that must be left, which is more than any one level takes in an unoptimised build.
    const MARGIN: usize = 128 << 10;
    const NEW_STACK: usize = 4 << 20;
    stacker::maybe_grow(MARGIN, NEW_STACK, level)
}

/// A hash that is the same throughout the process.
#[inline]
pub(crate) fn hash_of(value: &(impl Hash + ?Sized)) -> u64 {
    static STATE: LazyLock<hashbrown::DefaultHashBuilder> = LazyLock::new(Default::default);
    STATE.hash_one(value)
}

impl Term {
    /// How many compound terms lie within each other in it, at most.
    pub(crate) fn depth(&self) -> i64 {
        let mut level = Vec::from_iter(self.as_compound());
        let mut depth = 0;
        while !level.is_empty() {
            depth += 1;
            level = level.into_iter().flat_map(|compound| compound.arguments()).filter_map(Term::as_compound).collect();
            // A part that many share is followed once.
            level.sort_unstable_by_key(|compound| Arc::as_ptr(compound));
            level.dedup_by_key(|compound| Arc::as_ptr(compound));
        }
        depth
    }

    fn as_compound(&self) -> Option<&Arc<Compound>> {
        if let Term::Compound(compound) = self { Some(compound) } else { None }
    }

    /// The atom with this name.
    pub fn atom(name: impl Into<Arc<str>>) -> Term {
        Term::Atom(name.into())
    }

    /// `name(arguments…)`, or the atom `name` if there are no arguments.
    pub fn compound(name: impl Into<Arc<str>>, arguments: impl IntoIterator<Item = Term>) -> Term {
        let name = name.into();
        let arguments: Box<[Term]> = arguments.into_iter().collect();
        if arguments.is_empty() {
            return Term::Atom(name);
        }
        let hash = hash_of(&(&name, &arguments));
        let ground = arguments.iter().all(Term::is_ground);
        Term::Compound(Arc::new(Compound { name, arguments, hash, ground }))
    }

    /// The list of these elements.
    pub fn list(elements: impl IntoIterator<Item = Term>) -> Term {
        Term::partial_list(elements.into_iter().collect(), Term::atom(NIL))
    }

    pub(crate) fn partial_list(elements: Vec<Term>, tail: Term) -> Term {
        let cons = Symbol::from(CONS);
        elements.into_iter().rev().fold(tail, |tail, head| Term::compound(cons.clone(), [head, tail]))
    }

    /// Whether the term has no variables.
    pub fn is_ground(&self) -> bool {
        match self {
            Term::Variable(_) => false,
            Term::Compound(compound) => compound.ground,
            _ => true,
        }
    }

    /// The name and arguments of an atom or a compound term.
    pub(crate) fn functor(&self) -> Option<(&str, &[Term])> {
        match self {
            Term::Atom(name) => Some((name, &[])),
            Term::Compound(compound) => Some((&compound.name, &compound.arguments)),
            _ => None,
        }
    }

    /// The elements, if this is a list that ends in `[]`.
    pub(crate) fn elements(&self) -> Option<Vec<&Term>> {
        let (mut elements, mut rest) = (Vec::new(), self);
        loop {
            match rest.functor()? {
                (NIL, []) => return Some(elements),
                (CONS, [head, tail]) => {
                    elements.push(head);
                    rest = tail;
                }
                _ => return None,
            }
        }
    }

    /// Visits each occurrence of a variable, from left to right.
    pub(crate) fn each_variable(&self, visit: &mut impl FnMut(Variable)) {
        match self {
            Term::Variable(variable) => visit(*variable),
            Term::Compound(compound) if !compound.ground => {
                deeper(|| compound.arguments.iter().for_each(|argument| argument.each_variable(visit)));
            }
            _ => {}
        }
    }

    /// The term with each variable replaced, from left to right.
    pub(crate) fn substitute(&self, value: &mut impl FnMut(Variable) -> Term) -> Term {
        match self {
            Term::Variable(variable) => value(*variable),
            Term::Compound(compound) if !compound.ground => deeper(|| {
                let arguments = compound.arguments.iter().map(|argument| argument.substitute(value));
                Term::compound(compound.name.clone(), arguments)
            }),
            _ => self.clone(),
        }
    }

    fn kind_rank(&self) -> u8 {
        match self {
            Term::Variable(_) => 0,
            Term::Integer(_) | Term::Float(_) => 1,
            Term::Atom(_) => 2,
            Term::String(_) => 3,
            Term::Compound(_) => 4,
        }
    }
}

/// Numbers the variables of `terms` from 0 in order of first occurrence, so that variants are equal.
pub(crate) fn canonical(terms: impl IntoIterator<Item = Term>) -> Vec<Term> {
    let mut numbers = hashbrown::HashMap::new();
    let mut renumber = |variable| {
        let next = numbers.len();
        Term::Variable(*numbers.entry(variable).or_insert(next))
    };
    terms.into_iter().map(|term| if term.is_ground() { term } else { term.substitute(&mut renumber) }).collect()
}

impl PartialEq for Term {
    fn eq(&self, other: &Term) -> bool {
        match (self, other) {
            (Term::Variable(a), Term::Variable(b)) => a == b,
            (Term::Integer(a), Term::Integer(b)) => a == b,
            (Term::Float(a), Term::Float(b)) => a.to_bits() == b.to_bits(),
            (Term::Atom(a), Term::Atom(b)) | (Term::String(a), Term::String(b)) => a == b,
            (Term::Compound(a), Term::Compound(b)) => {
                Arc::ptr_eq(a, b) || (a.hash == b.hash && a.name == b.name && deeper(|| a.arguments == b.arguments))
            }
            _ => false,
        }
    }
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Term::Variable(variable) => (!variable).hash(state),
            Term::Integer(integer) => integer.hash(state),
            Term::Float(float) => float.to_bits().hash(state),
            Term::Atom(text) | Term::String(text) => text.hash(state),
            Term::Compound(compound) => compound.hash.hash(state),
        }
    }
}

impl Ord for Term {
    fn cmp(&self, other: &Term) -> Ordering {
        match (self, other) {
            (Term::Variable(a), Term::Variable(b)) => a.cmp(b),
            (Term::Integer(a), Term::Integer(b)) => a.cmp(b),
            (Term::Float(a), Term::Float(b)) => a.total_cmp(b),
            (Term::Integer(a), Term::Float(b)) => match arithmetic::compare_mixed(*a, *b) {
                Some(order) => order.then(Ordering::Greater),
                None => 0f64.total_cmp(b),
            },
            (Term::Float(_), Term::Integer(_)) => other.cmp(self).reverse(),
            (Term::Atom(a), Term::Atom(b)) | (Term::String(a), Term::String(b)) => bytes::compare(a, b),
            (Term::Compound(a), Term::Compound(b)) if Arc::ptr_eq(a, b) => Ordering::Equal,
            (Term::Compound(a), Term::Compound(b)) => (a.arguments.len(), &a.name)
                .cmp(&(b.arguments.len(), &b.name))
                .then_with(|| deeper(|| a.arguments.cmp(&b.arguments))),
            _ => self.kind_rank().cmp(&other.kind_rank()),
        }
    }
}

impl PartialOrd for Term {
    fn partial_cmp(&self, other: &Term) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
