//! The values that a search has given to a rule's variables, and what patterns and formulas come to under them.
//!
//! A formula that faults has no value here, so its goal fails. The run ended without a fault, so some other goal rejects
//! that instance too.

use super::Claim;
use super::index::Key;
use super::rule::{Formula, Pattern};
use crate::term::dictionary::{Code, Dictionary};
use crate::term::function::{Comparison, Function};
use crate::term::range::{Range, RangeKind};
use crate::term::{Term, Variable, deeper};
use smallvec::SmallVec;
use std::borrow::Cow;

/// How deep a formula is evaluated on plain integers, where nothing watches the native stack.
const QUICK_DEPTH: u8 = 32;

#[derive(Clone, Copy)]
pub(super) enum Value {
    Unbound,
    Code(Code),
    /// An integer that arithmetic has made gets no code until it needs one, since most are only compared.
    Integer(i64),
}

/// What to do about a compound term that has no code.
#[derive(Clone, Copy)]
enum IfNew {
    /// No row can have it, so it is not worth one.
    GiveUp,
    Add,
}

pub(super) struct Bindings<'r> {
    claim: &'r Claim<'r>,
    dictionary: &'r Dictionary,
    /// By variable.
    values: Vec<Value>,
    /// The bound variables, the latest last.
    trail: Vec<Variable>,
}

impl<'r> Bindings<'r> {
    pub fn new(claim: &'r Claim<'r>, variables: usize) -> Bindings<'r> {
        Bindings { claim, dictionary: claim.dictionary, values: vec![Value::Unbound; variables], trail: Vec::new() }
    }

    /// How many variables are bound.
    #[inline]
    pub fn len(&self) -> usize {
        self.trail.len()
    }

    /// Unbinds all but the earliest so many.
    #[inline]
    pub fn truncate(&mut self, length: usize) {
        while self.trail.len() > length
            && let Some(variable) = self.trail.pop()
        {
            self.values[variable] = Value::Unbound;
        }
    }

    pub fn is_known(&self, pattern: &Pattern) -> bool {
        pattern.all(&|variable| !matches!(self.values[variable], Value::Unbound))
    }

    /// By variable, its value if it has one.
    pub fn instance(&self) -> Vec<Option<Term>> {
        let term = |&value: &Value| (!matches!(value, Value::Unbound)).then(|| self.term(value).into_owned());
        self.values.iter().map(term).collect()
    }

    #[inline]
    pub fn integer(&self, value: Value) -> Option<i64> {
        match value {
            Value::Code(code) => self.dictionary.as_integer(code),
            Value::Integer(integer) => Some(integer),
            Value::Unbound => None,
        }
    }

    pub fn term(&self, value: Value) -> Cow<'r, Term> {
        match value {
            Value::Code(code) => self.dictionary.term(code),
            Value::Integer(integer) => Cow::Owned(Term::Integer(integer)),
            Value::Unbound => Cow::Owned(Term::Variable(0)),
        }
    }

    fn value_of(&self, term: &Term) -> Value {
        match term {
            Term::Integer(integer) => Value::Integer(*integer),
            _ => Value::Code(self.dictionary.encode(term)),
        }
    }

    #[inline]
    pub fn code_of(&self, variable: Variable) -> Option<Code> {
        match self.values[variable] {
            Value::Code(code) => Some(code),
            Value::Integer(integer) => Some(self.dictionary.integer(integer)),
            Value::Unbound => None,
        }
    }

    #[inline]
    fn code(&self, pattern: &Pattern, if_new: IfNew) -> Option<Code> {
        match pattern {
            Pattern::Constant(code) => Some(*code),
            Pattern::Variable(variable) => self.code_of(*variable),
            Pattern::Compound(name, arguments) => deeper(|| self.compound(*name, arguments, if_new)),
        }
    }

    fn compound(&self, name: Code, arguments: &[Pattern], if_new: IfNew) -> Option<Code> {
        let mut parts = Key::from_slice(&[name]);
        for argument in arguments {
            parts.push(self.code(argument, if_new)?);
        }
        match if_new {
            IfNew::GiveUp => self.dictionary.known_compound(&parts),
            IfNew::Add => Some(self.dictionary.compound(&parts)),
        }
    }

    /// The code of a pattern, unless it is unbound or is a compound term that no row has.
    #[inline]
    pub fn known_code(&self, pattern: &Pattern) -> Option<Code> {
        self.code(pattern, IfNew::GiveUp)
    }

    #[inline]
    pub fn known_codes(&self, patterns: &[Pattern]) -> Option<Key> {
        patterns.iter().map(|pattern| self.known_code(pattern)).collect()
    }

    /// The codes of bound patterns, with a new one for each term that has none.
    pub fn codes(&self, patterns: &[Pattern]) -> Key {
        patterns.iter().filter_map(|pattern| self.code(pattern, IfNew::Add)).collect()
    }

    #[inline]
    pub fn value(&self, pattern: &Pattern) -> Value {
        match pattern {
            Pattern::Variable(variable) => self.values[*variable],
            _ => self.code(pattern, IfNew::Add).map_or(Value::Unbound, Value::Code),
        }
    }

    /// Whether two bound values are the same term.
    #[inline]
    pub fn are_same(&self, a: Value, b: Value) -> bool {
        match (a, b) {
            (Value::Code(a), Value::Code(b)) => a == b,
            _ => self.integer(a) == self.integer(b),
        }
    }

    #[inline]
    pub fn unify_variable(&mut self, variable: Variable, value: Value) -> bool {
        match self.values[variable] {
            Value::Unbound => {
                self.values[variable] = value;
                self.trail.push(variable);
                true
            }
            own => self.are_same(own, value),
        }
    }

    #[inline]
    pub fn unify(&mut self, pattern: &Pattern, value: Value) -> bool {
        match pattern {
            Pattern::Constant(code) => self.are_same(Value::Code(*code), value),
            Pattern::Variable(variable) => self.unify_variable(*variable, value),
            Pattern::Compound(name, arguments) => self.take_apart(*name, arguments, value),
        }
    }

    fn take_apart(&mut self, name: Code, arguments: &[Pattern], value: Value) -> bool {
        let Value::Code(code) = value else { return false };
        let Some(parts) = self.dictionary.parts(code) else { return false };
        let has_functor = parts.len() == arguments.len() + 1 && parts.get(0) == name;
        let mut pairs = arguments.iter().zip(parts.iter().skip(1));
        has_functor && deeper(|| pairs.all(|(argument, part)| self.unify(argument, Value::Code(part))))
    }

    /// Unifies patterns with the codes of a row, as far as both go.
    #[inline]
    pub fn unify_row(&mut self, patterns: &[Pattern], row: &[Code]) -> bool {
        patterns.iter().zip(row).all(|(pattern, &code)| self.unify(pattern, Value::Code(code)))
    }

    /// Unifies two patterns, one of which is known.
    pub fn equate(&mut self, a: &Pattern, b: &Pattern) -> bool {
        let (known, other) = if self.is_known(a) { (a, b) } else { (b, a) };
        self.unify(other, self.value(known))
    }

    /// Unifies a pattern with a term, which gets a code only if it must.
    pub fn unify_with_term(&mut self, pattern: &Pattern, term: &Term) -> bool {
        let own = if let Pattern::Compound(..) = pattern { Value::Unbound } else { self.value(pattern) };
        match own {
            Value::Unbound => self.unify(pattern, self.value_of(term)),
            _ => *self.term(own) == *term,
        }
    }

    /// The value of a formula, if it and its parts are integers. This builds no term.
    #[inline]
    pub fn quick(&self, formula: &Formula) -> Option<i64> {
        self.quick_within(formula, QUICK_DEPTH)
    }

    fn quick_within(&self, formula: &Formula, depth: u8) -> Option<i64> {
        match formula {
            Formula::Leaf(Pattern::Compound(..)) => None,
            Formula::Leaf(pattern) => self.integer(self.value(pattern)),
            Formula::Apply(function @ (Function::Word(..) | Function::Arithmetic(_)), operands) if depth > 0 => {
                let second = operands.get(1).map_or(Some(0), |second| self.quick_within(second, depth - 1))?;
                function.on_integers(self.quick_within(operands.first()?, depth - 1)?, second)
            }
            Formula::Apply(..) => None,
        }
    }

    pub fn evaluate(&self, formula: &Formula) -> Option<Cow<'r, Term>> {
        if let Some(integer) = self.quick(formula) {
            return Some(Cow::Owned(Term::Integer(integer)));
        }
        let (function, operands) = match formula {
            Formula::Leaf(pattern) => return Some(self.term(self.value(pattern))),
            Formula::Apply(function, operands) => (function, operands),
        };
        let operands: SmallVec<[_; 3]> = deeper(|| operands.iter().map(|it| self.evaluate(it)).collect::<Option<_>>())?;
        let result = match function {
            // These can borrow their texts from the dictionary.
            Function::Text(function) => function.apply(&operands),
            _ => function.apply(&Vec::from_iter(operands.into_iter().map(Cow::into_owned)), self.claim),
        };
        result.ok().map(Cow::Owned)
    }

    /// `result is formula`.
    pub fn assign(&mut self, result: &Pattern, formula: &Formula) -> bool {
        match self.quick(formula) {
            Some(integer) => self.unify(result, Value::Integer(integer)),
            None => self.evaluate(formula).is_some_and(|value| self.unify_with_term(result, &value)),
        }
    }

    pub fn compare(&self, how: Comparison, left: &Formula, right: &Formula) -> bool {
        if let (Some(a), Some(b)) = (self.quick(left), self.quick(right)) {
            return how.order().accepts(a.cmp(&b));
        }
        let Some(left) = self.evaluate(left) else { return false };
        self.evaluate(right).is_some_and(|right| how.holds(&left, &right).unwrap_or(false))
    }

    pub fn range(&self, kind: RangeKind, bounds: &[Formula]) -> Option<Range> {
        let bounds: Option<Vec<Term>> = bounds.iter().map(|bound| self.evaluate(bound).map(Cow::into_owned)).collect();
        kind.values(&bounds?).ok()
    }
}
