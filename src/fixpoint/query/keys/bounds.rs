//! Restating conditions as bounds that an ordered index can be searched by.
//!
//! | condition | bounds |
//! | --- | --- |
//! | `max(A, B) < C` | `A < C`, `B < C` |
//! | `C < min(A, B)` | `C < A`, `C < B` |
//! | `abs(A) < C` | `A < C`, `-A < C` |
//! | `max(A, B) = C` | the same, and `A =< C`, `B =< C` |
//! | `substr(Y, 0, N) = X` | the same, and `X =< Y`, `Y <` the first text that is past all that start with `X` |
//!
//! One bound may reject a row on which another would have faulted. So a condition is only cut up where its parts fault
//! together or not at all.

use super::Keying;
use crate::control::probe::reached;
use crate::fixpoint::query::{Atom, Formula, Guard, Lowered, Query, Register, Test};
use crate::term::arithmetic::Arithmetic;
use crate::term::everyday::Everyday;
use crate::term::function::{Comparison, Function, Order};
use crate::term::text::TextFunction;
use crate::term::word::{Operation, Word};
use crate::term::{Term, deeper};

/// How many bounds one comparison may become.
const MOST_BOUNDS: usize = 8;
/// No sum of a few numbers of at most this size overflows.
const MODEST: f64 = (1_u64 << 53) as f64;
/// How many parts such a sum may have.
const LONGEST_SUM: usize = 64;

/// A side of an ordering.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Lesser,
    Greater,
}

/// Whether a function gives the argument of its that decides an ordering on this side: the greater on the lesser side.
fn picks_extreme(function: Function, side: Side) -> bool {
    match function {
        Function::Arithmetic(Arithmetic::Max) | Function::Word(Operation::Max, _) => side == Side::Lesser,
        Function::Arithmetic(Arithmetic::Min) | Function::Word(Operation::Min, _) => side == Side::Greater,
        _ => false,
    }
}

/// Whether two formulas are `A - B` and `B - A`. They fault together, and are NaN together.
fn are_opposite(one: &Formula, other: &Formula) -> bool {
    let (Formula::Apply(function, own), Formula::Apply(same, others)) = (one, other) else { return false };
    let subtracts =
        matches!(function, Function::Arithmetic(Arithmetic::Subtract) | Function::Word(Operation::Subtract, _));
    subtracts && function == same && own.iter().eq(others.iter().rev())
}

fn is_modest_number(term: &Term) -> bool {
    match *term {
        Term::Integer(integer) => (integer as f64).abs() <= MODEST,
        Term::Float(float) => float.abs() <= MODEST,
        _ => false,
    }
}

/// The text and the length in a formula that gives the start of a text as an atom.
fn start_of_text(formula: &Formula, is_zero: impl Fn(Register) -> bool) -> Option<(Register, &Formula)> {
    let Formula::Apply(function, arguments) = formula else { return None };
    match (function, &arguments[..]) {
        (Function::Everyday(Everyday::ToAtom), [inner]) => start_of_text(inner, is_zero),
        (
            Function::Text(TextFunction::Substring) | Function::Everyday(Everyday::Slice),
            &[Formula::Register(text), Formula::Register(from), ref length],
        ) if is_zero(from) => Some((text, length)),
        _ => None,
    }
}

/// A query whose conditions are being restated.
struct Restating<'r> {
    keying: &'r Keying<'r>,
    rule: &'r Lowered<'r>,
    query: &'r Query,
    around: &'r [Atom],
}

impl Restating<'_> {
    fn constant(&self, register: Register) -> Option<Term> {
        self.rule.is_constant(register).then(|| self.keying.context.dictionary.decode(self.rule.initial[register]))
    }

    /// Whether a register is a constant or a column of a finished relation, all of whose values are `fit`.
    fn has_only(&self, register: Register, fit: impl Fn(&Term) -> bool) -> bool {
        if let Some(constant) = self.constant(register) {
            return fit(&constant);
        }
        self.query.atoms.iter().chain(self.around).any(|atom| {
            let column = atom.cells.iter().position(|&cell| cell == register);
            let (Some(column), Some(relation)) = (column, self.keying.relation(atom.slot)) else { return false };
            let mut all_fit = true;
            relation.each_stored_row(|row| all_fit = all_fit && fit(&self.keying.context.dictionary.term(row[column])));
            all_fit
        })
    }

    /// Whether a formula is sure to have a value that is a number.
    fn is_safe_number(&self, formula: &Formula) -> bool {
        let may_fault = |function, _: &[Formula]| match function {
            Function::Arithmetic(it) => {
                use Arithmetic::{Abs, Add, Max, Min, Negate, Subtract};
                !matches!(it, Abs | Add | Max | Min | Negate | Subtract)
            }
            Function::Word(it, word) => {
                use Operation::{Add, Max, Min, Negate, Subtract};
                !(word.is_float() && matches!(it, Add | Max | Min | Negate | Subtract))
            }
            _ => true,
        };
        formula.size() <= LONGEST_SUM
            && !formula.applies(may_fault)
            && formula.registers().into_iter().all(|register| self.has_only(register, is_modest_number))
    }

    /// The formulas that are all on their side of some value just when this one is, in the ordering `how` of a guard.
    fn parts(&self, formula: &Formula, side: Side, how: Comparison, guard: &Guard) -> Vec<Formula> {
        let Formula::Apply(function, arguments) = formula else { return vec![formula.clone()] };
        let by_value = matches!(how, Comparison::Numbers(_));
        let both = |[a, b]: [&Formula; 2]| [a, b].map(|it| deeper(|| self.parts(it, side, how, guard))).concat();
        match (*function, &arguments[..]) {
            (Function::Arithmetic(Arithmetic::Abs), [inner]) if side == Side::Lesser && by_value => {
                vec![inner.clone(), Formula::Apply(Function::Arithmetic(Arithmetic::Negate), vec![inner.clone()])]
            }
            // An unsigned 64-bit word is ordered with its top bit flipped.
            (Function::Word(Operation::BitXor, Word::I64), [Formula::Apply(inner, own), Formula::Register(bit)])
                if matches!(inner, Function::Word(_, Word::U64))
                    && picks_extreme(*inner, side)
                    && !guard.may_fault
                    && self.constant(*bit) == Some(Term::Integer(i64::MIN)) =>
            {
                own.iter().map(|it| Formula::Apply(*function, vec![it.clone(), Formula::Register(*bit)])).collect()
            }
            (Function::Word(_, word), [a, b]) if picks_extreme(*function, side) && !word.is_float() => {
                let is_exact = word != Word::U64 && (!guard.may_fault || are_opposite(a, b));
                if is_exact { both([a, b]) } else { vec![formula.clone()] }
            }
            (_, [a, b]) if picks_extreme(*function, side) && by_value && are_opposite(a, b) => {
                vec![a.clone(), b.clone()]
            }
            (_, [a, b]) if picks_extreme(*function, side) && by_value && self.is_safe_number(formula) => both([a, b]),
            _ => vec![formula.clone()],
        }
    }

    /// The plain bounds that together say that one formula is before another in the ordering `how`, if it has such.
    fn bounds(&self, lesser: &Formula, how: Comparison, greater: &Formula, guard: &Guard) -> Option<Vec<Guard>> {
        let lessers = self.parts(lesser, Side::Lesser, how, guard);
        let greaters = self.parts(greater, Side::Greater, how, guard);
        if !(2..=MOST_BOUNDS).contains(&(lessers.len() * greaters.len())) {
            return None;
        }
        reached("split comparison");
        let pairs = lessers.iter().flat_map(|lesser| greaters.iter().map(move |greater| (lesser, greater)));
        Some(pairs.map(|(a, b)| Guard::on_formulas(Test::Compare(how, a.clone(), b.clone()), None, guard)).collect())
    }

    /// The bounds that can take the place of an ordering.
    fn equivalent(&self, guard: &Guard) -> Option<Vec<Guard>> {
        let Test::Compare(how, left, right) = &guard.test else { return None };
        match how.order() {
            Order::Less | Order::LessOrEqual => self.bounds(left, *how, right, guard),
            Order::Greater | Order::GreaterOrEqual => {
                self.bounds(right, ordered(*how, how.order().reversed()), left, guard)
            }
            Order::Equal | Order::Unequal => None,
        }
    }

    /// The bounds that follow from an equation with an extreme on one side.
    fn around_extreme(&self, guard: &Guard) -> Option<Vec<Guard>> {
        let output = guard.output.filter(|&it| self.rule.is_constant(it)).map(Formula::Register);
        let (how, left, right) = match &guard.test {
            Test::Compare(how, left, right) if how.order() == Order::Equal => (*how, left, right),
            Test::Is(formula) if !guard.may_fault => (Comparison::Terms(Order::Equal), formula, output.as_ref()?),
            _ => return None,
        };
        let at_most = ordered(how, Order::LessOrEqual);
        self.bounds(left, at_most, right, guard).or_else(|| self.bounds(right, at_most, left, guard))
    }

    /// The bounds that follow from an equation with the start of a text, whose length is not the same for all rows.
    /// One of a fixed length makes a better key as a derived column.
    fn around_prefix(&self, guard: &Guard) -> Option<Vec<Guard>> {
        let (Test::Is(formula), Some(prefix)) = (&guard.test, guard.output) else { return None };
        let (text, length) = start_of_text(formula, |it| self.constant(it) == Some(Term::Integer(0)))?;
        let is_fixed = length.registers().into_iter().all(|it| it == text || self.rule.is_constant(it));
        let is_given = |other: &Guard| other.output == Some(prefix) && !std::ptr::eq(other, guard);
        let is_joined = self.query.atoms.iter().chain(self.around).any(|atom| atom.mentions_any(&[prefix]))
            || self.query.guards.iter().any(is_given);
        let is_atom = |term: &Term| matches!(term, Term::Atom(_));
        let cannot_fault = || !guard.may_fault || (self.is_length(length) && self.has_only(text, is_atom));
        if is_fixed || !is_joined || !cannot_fault() {
            return None;
        }
        reached("prefix as a range");
        let past = Formula::Apply(Function::Text(TextFunction::Past), vec![Formula::Register(prefix)]);
        let tests = [
            Test::Compare(Comparison::Terms(Order::LessOrEqual), Formula::Register(prefix), Formula::Register(text)),
            Test::Compare(Comparison::Terms(Order::Less), Formula::Register(text), past),
        ];
        Some(tests.map(|test| Guard { may_fault: false, ..Guard::on_formulas(test, None, guard) }).into())
    }

    /// Whether a formula is the length of an atom, or of a value that an equation has made an atom of.
    fn is_length(&self, formula: &Formula) -> bool {
        let applies = |guard: &Guard, wanted: Function, to: Register| matches!(&guard.test, Test::Is(Formula::Apply(own, with)) if *own == wanted && *with == [Formula::Register(to)]);
        match formula {
            Formula::Register(length) => self.query.guards.iter().any(|guard| match &guard.test {
                Test::Is(inner @ Formula::Apply(..)) if guard.output == Some(*length) => self.is_length(inner),
                _ => false,
            }),
            Formula::Apply(Function::Text(TextFunction::Length) | Function::Everyday(Everyday::Characters), with) => {
                let Formula::Register(text) = with[0] else { return false };
                self.query.guards.iter().any(|guard| applies(guard, Function::Everyday(Everyday::ToAtom), text))
                    || self.has_only(text, |term| matches!(term, Term::Atom(_)))
            }
            Formula::Apply(..) => false,
        }
    }

    /// The guards that take the place of one, unless it stays as it is.
    fn restated(&self, guard: &Guard) -> Option<Vec<Guard>> {
        let varying = guard.registers().filter(|&register| !self.rule.is_constant(register));
        if varying.count() < 2 || guard.is_volatile() {
            return None;
        }
        self.equivalent(guard).or_else(|| {
            let implied = self.around_extreme(guard).or_else(|| self.around_prefix(guard))?;
            let implied = implied.into_iter().map(|bound| Guard { is_implied: true, ..bound });
            Some([guard.clone()].into_iter().chain(implied).collect())
        })
    }
}

/// The comparison of the same kind for another order.
fn ordered(how: Comparison, order: Order) -> Comparison {
    match how {
        Comparison::Numbers(_) => Comparison::Numbers(order),
        Comparison::Terms(_) => Comparison::Terms(order),
    }
}

impl Keying<'_> {
    /// Restates the conditions of a query, which lies within the atoms `around`.
    pub(super) fn add_bounds(&self, query: &mut Query, rule: &Lowered<'_>, around: &[Atom]) {
        let restating = Restating { keying: self, rule, query, around };
        let restated = Vec::from_iter(query.guards.iter().map(|guard| restating.restated(guard)));
        for (guard, restated) in std::mem::take(&mut query.guards).into_iter().zip(restated) {
            match restated {
                Some(guards) => query.guards.extend(guards),
                None => query.guards.push(guard),
            }
        }
    }
}
