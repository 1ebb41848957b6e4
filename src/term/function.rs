//! Scalar functions and comparisons, as every engine computes them.

use super::arithmetic::{self, Arithmetic};
use super::everyday::Everyday;
use super::text::{TextFunction, check_pattern};
use super::word::{Operation, Word};
use super::{Symbol, Term, Variable, deeper, fold};
use crate::control::callback::Callback;
use std::cmp::Ordering;
use std::fmt;
use std::sync::{Arc, LazyLock};

/// Why a function or a condition has no value for its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Overflow,
    DivisionByZero,
    Undefined,
    Unbound,
    Expected(&'static str, Term),
    /// What a function of the embedding program said.
    Foreign(String),
    /// Which text is no pattern, and why.
    NoPattern(String),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fault::Overflow => write!(f, "arithmetic overflow"),
            Fault::DivisionByZero => write!(f, "division by zero"),
            Fault::Undefined => write!(f, "an undefined arithmetic result"),
            Fault::Unbound => write!(f, "a variable where a value is needed"),
            Fault::Foreign(message) | Fault::NoPattern(message) => f.write_str(message),
            Fault::Expected(kind, found) => write!(f, "`{}` where {kind} is needed", found.abridged()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    /// Prolog's arithmetic, which never wraps.
    Arithmetic(Arithmetic),
    /// Arithmetic on machine words, which wraps.
    Word(Operation, Word),
    Text(TextFunction),
    Everyday(Everyday),
    Stateful(Stateful),
    /// The atom that has this [ordinal](Stateful::Ordinal).
    AtomOfOrdinal,
    /// Its argument, which is reported if it is no pattern.
    Pattern,
    /// [`Term::depth`].
    Depth,
    /// One of the embedding program's. Its name is the first argument.
    Foreign,
    /// [`fold::reduce`], by the function of the embedding program whose name is the first argument.
    Reduce,
    /// One of a shared library's.
    Native(NativeId),
}

/// A function in a shared library, which is loaded when the function is first found or applied.
pub(crate) trait Native: Send + Sync {
    /// Its name and arity.
    fn signature(&self) -> (&str, usize);
    /// Fails if it cannot be called at all.
    fn find(&self) -> Result<(), String>;
    /// As [`Function::on_integers`].
    fn on_integers(&self, a: i64, b: i64) -> Option<i64>;
    fn apply(&self, arguments: &[Term]) -> Result<Term, String>;
}

/// Libraries stay loaded until the process ends, and so do these. A number keeps [`Function`] small and `Copy`.
static NATIVES: boxcar::Vec<Box<dyn Native>> = boxcar::Vec::new();

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NativeId(u32);

impl NativeId {
    pub fn get(self) -> &'static dyn Native {
        &*NATIVES[self.0 as usize]
    }

    /// Out of line, so that the arithmetic around it stays small.
    #[inline(never)]
    fn on_integers(self, a: i64, b: i64) -> Option<i64> {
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
        let id = NativeId(super::dictionary::narrow(NATIVES.push(Box::new(function))));
        let body = move |arguments: &[Term]| id.get().apply(arguments);
        Foreign { arity: Some(id.get().signature().1), body: Callback::new(Arc::new(body)), native: Some(id) }
    }
}

pub(crate) type ForeignBody = dyn Fn(&[Term]) -> Result<Term, String> + Send + Sync;
pub(crate) type Functions = hashbrown::HashMap<Symbol, Foreign>;

pub(super) fn apply_foreign(name: &str, arguments: &[Term], functions: &Functions) -> Result<Term, Fault> {
    let result = (functions.get(name).ok_or(Fault::Undefined)?.body)(arguments);
    let result = result.and_then(|value| value.is_ground().then_some(value).ok_or("its result has a variable".into()));
    result.map_err(|cause| failure(name, &cause))
}

fn failure(name: &str, cause: &str) -> Fault {
    Fault::Foreign(format!("the function {name} failed: {cause}"))
}

/// A function whose value belongs to one evaluation, so that two engines may both be right and differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Stateful {
    /// A number that identifies the argument.
    Ordinal,
    /// A new number at each use.
    Counter,
    /// The number of the round in a recursion.
    Round,
}

impl Function {
    /// The function that `name/arity` denotes inside `is`.
    pub fn named(name: &str, arity: usize) -> Option<Function> {
        static BY_NAME: LazyLock<hashbrown::HashMap<String, Vec<Function>>> = LazyLock::new(|| {
            let mut by_name = hashbrown::HashMap::<_, Vec<_>>::new();
            let words = Word::ALL.iter().flat_map(|&word| Operation::all().map(move |op| Function::Word(op, word)));
            let stateful = [Stateful::Ordinal, Stateful::Counter, Stateful::Round].map(Function::Stateful);
            let everyday = Everyday::ALL.iter().copied().map(Function::Everyday);
            let others = [Function::AtomOfOrdinal, Function::Pattern, Function::Depth];
            for function in
                words.chain(TextFunction::all().map(Function::Text)).chain(everyday).chain(stateful).chain(others)
            {
                by_name.entry(function.signature().0).or_default().push(function);
            }
            by_name
        });
        Arithmetic::named(name, arity)
            .map(Function::Arithmetic)
            .or_else(|| BY_NAME.get(name)?.iter().copied().find(|function| function.signature().1 == arity))
    }

    /// The name and arity in Prolog's notation.
    pub fn signature(self) -> (String, usize) {
        match self {
            Function::Arithmetic(function) => (function.signature().0.into(), function.signature().1),
            Function::Word(operation, word) => operation.signature(word),
            Function::Text(function) => function.signature(),
            Function::Everyday(function) => (function.signature().0.into(), function.signature().1),
            Function::AtomOfOrdinal => ("atom_of_ord".into(), 1),
            Function::Pattern => ("checked_pattern".into(), 1),
            Function::Depth => ("term_depth".into(), 1),
            Function::Reduce => ("reduce".into(), 3),
            Function::Foreign => ("call".into(), 1),
            Function::Native(id) => (id.get().signature().0.into(), id.get().signature().1),
            Function::Stateful(Stateful::Ordinal) => ("ord".into(), 1),
            Function::Stateful(Stateful::Counter) => ("autoinc".into(), 0),
            Function::Stateful(Stateful::Round) => ("recursive_iteration_cnt".into(), 0),
        }
    }

    /// The result for integer arguments, where it is an integer. `None` says to ask [`Self::apply`].
    /// A function of one argument ignores `b`.
    #[inline(always)]
    pub fn on_integers(self, a: i64, b: i64) -> Option<i64> {
        match self {
            Function::Arithmetic(function) => function.on_integers(a, b),
            Function::Word(operation, word) => operation.on_integers(word, a, b),
            Function::Native(id) => id.on_integers(a, b),
            _ => None,
        }
    }

    pub fn apply(self, arguments: &[Term], state: &impl State) -> Result<Term, Fault> {
        if !arguments.iter().all(Term::is_ground) {
            return Err(Fault::Unbound);
        }
        let name = || arguments[0].functor().unwrap_or_default().0;
        match self {
            Function::Arithmetic(function) => function.apply(arguments),
            Function::Word(operation, word) => operation.apply(word, arguments),
            Function::Text(function) => function.apply(arguments),
            Function::Everyday(function) => function.apply(arguments),
            Function::AtomOfOrdinal => {
                let atom =
                    state.with_ordinal(Word::integer(&arguments[0])?).filter(|term| matches!(term, Term::Atom(_)));
                atom.ok_or_else(|| Fault::Expected("the `ord` of a symbol", arguments[0].clone()))
            }
            Function::Pattern => match check_pattern(&arguments[0]) {
                Err(fault) if !state.tolerates(&fault) => Err(fault),
                _ => Ok(arguments[0].clone()),
            },
            Function::Depth => Ok(Term::Integer(arguments[0].depth())),
            Function::Foreign => apply_foreign(name(), &arguments[1..], state.functions()),
            Function::Reduce => fold::reduce(name(), &arguments[1], &arguments[2], state.functions()),
            Function::Native(id) => id.get().apply(arguments).map_err(|cause| failure(id.get().signature().0, &cause)),
            Function::Stateful(function) => Ok(Term::Integer(state.value(function, arguments))),
        }
    }
}

/// An engine's values for the functions that are not the same everywhere.
pub(crate) trait State {
    fn functions(&self) -> &Functions;
    fn value(&self, function: Stateful, arguments: &[Term]) -> i64;
    /// The term that has been given this ordinal.
    fn with_ordinal(&self, ordinal: i64) -> Option<Term>;
    /// Makes a warning of a fault, if this engine can.
    fn tolerates(&self, _: &Fault) -> bool {
        false
    }
}

/// The state of an evaluation on one thread, whose values have no codes.
#[derive(Default)]
pub(crate) struct Counters {
    ordinals: std::cell::RefCell<hashbrown::HashMap<Term, i64>>,
    /// The keys of `ordinals`, in their order.
    numbered: std::cell::RefCell<Vec<Term>>,
    counter: std::cell::Cell<i64>,
    pub round: i64,
    functions: Functions,
}

impl Counters {
    pub fn new(functions: &Functions) -> Counters {
        Counters { functions: functions.clone(), ..Counters::default() }
    }
}

impl State for Counters {
    fn functions(&self) -> &Functions {
        &self.functions
    }

    fn value(&self, function: Stateful, arguments: &[Term]) -> i64 {
        let mut ordinals = self.ordinals.borrow_mut();
        let next = ordinals.len() as i64;
        match (function, arguments) {
            (Stateful::Ordinal, [Term::Integer(integer)]) => *integer,
            (Stateful::Ordinal, _) => *ordinals.entry(arguments[0].clone()).or_insert_with(|| {
                self.numbered.borrow_mut().push(arguments[0].clone());
                next
            }),
            (Stateful::Counter, _) => self.counter.replace(self.counter.get() + 1),
            (Stateful::Round, _) => self.round,
        }
    }

    fn with_ordinal(&self, ordinal: i64) -> Option<Term> {
        self.numbered.borrow().get(usize::try_from(ordinal).ok()?).cloned()
    }
}

/// A term to be computed. A leaf is a value as it stands.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expression {
    Term(Term),
    Apply(Function, Vec<Expression>),
}

impl Expression {
    pub fn foreign(name: &str, arguments: Vec<Expression>) -> Expression {
        Expression::Apply(
            Function::Foreign,
            [Expression::Term(Term::atom(name))].into_iter().chain(arguments).collect(),
        )
    }

    pub fn evaluate(&self, leaf: &impl Fn(&Term) -> Term, state: &impl State) -> Result<Term, Fault> {
        match self {
            Expression::Term(term) => Ok(leaf(term)),
            Expression::Apply(function, arguments) => deeper(|| {
                let values: Result<Vec<_>, _> = arguments.iter().map(|e| e.evaluate(leaf, state)).collect();
                function.apply(&values?, state)
            }),
        }
    }

    /// Visits this expression and each one within it.
    pub fn walk(&self, visit: &mut impl FnMut(&Expression)) {
        visit(self);
        if let Expression::Apply(_, arguments) = self {
            deeper(|| arguments.iter().for_each(|argument| argument.walk(visit)));
        }
    }

    pub fn each_variable(&self, visit: &mut impl FnMut(Variable)) {
        self.walk(&mut |part| {
            if let Expression::Term(term) = part {
                term.each_variable(visit);
            }
        });
    }

    pub fn map_terms(&self, change: &impl Fn(&Term) -> Term) -> Expression {
        match self {
            Expression::Term(term) => Expression::Term(change(term)),
            Expression::Apply(function, arguments) => {
                deeper(|| Expression::Apply(*function, arguments.iter().map(|e| e.map_terms(change)).collect()))
            }
        }
    }

    /// The term that reads as this expression.
    pub fn to_term(&self) -> Term {
        match self {
            Expression::Term(term) => term.clone(),
            Expression::Apply(Function::Foreign, parts) if matches!(parts[0], Expression::Term(Term::Atom(_))) => {
                let name = parts[0].to_term();
                deeper(|| {
                    Term::compound(name.functor().unwrap_or_default().0, parts[1..].iter().map(Expression::to_term))
                })
            }
            Expression::Apply(function, arguments) => {
                deeper(|| Term::compound(function.signature().0, arguments.iter().map(Expression::to_term)))
            }
        }
    }
}

/// Which outcomes of an ordering a comparison accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Order {
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    Unequal,
}

impl Order {
    /// The same comparison, with its sides swapped.
    pub fn reversed(self) -> Order {
        match self {
            Order::Less => Order::Greater,
            Order::LessOrEqual => Order::GreaterOrEqual,
            Order::Greater => Order::Less,
            Order::GreaterOrEqual => Order::LessOrEqual,
            Order::Equal | Order::Unequal => self,
        }
    }

    #[inline]
    pub fn accepts(self, ordering: Ordering) -> bool {
        match self {
            Order::Less => ordering.is_lt(),
            Order::LessOrEqual => ordering.is_le(),
            Order::Greater => ordering.is_gt(),
            Order::GreaterOrEqual => ordering.is_ge(),
            Order::Equal => ordering.is_eq(),
            Order::Unequal => ordering.is_ne(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    /// Of the values of two arithmetic expressions.
    Numbers(Order),
    /// Of two terms, in the standard order.
    Terms(Order),
}

const COMPARISONS: [(&str, Comparison); 12] = [
    ("<", Comparison::Numbers(Order::Less)),
    ("=<", Comparison::Numbers(Order::LessOrEqual)),
    (">", Comparison::Numbers(Order::Greater)),
    (">=", Comparison::Numbers(Order::GreaterOrEqual)),
    ("=:=", Comparison::Numbers(Order::Equal)),
    ("=\\=", Comparison::Numbers(Order::Unequal)),
    ("@<", Comparison::Terms(Order::Less)),
    ("@=<", Comparison::Terms(Order::LessOrEqual)),
    ("@>", Comparison::Terms(Order::Greater)),
    ("@>=", Comparison::Terms(Order::GreaterOrEqual)),
    ("==", Comparison::Terms(Order::Equal)),
    ("\\==", Comparison::Terms(Order::Unequal)),
];

impl Comparison {
    pub fn named(name: &str) -> Option<Comparison> {
        COMPARISONS.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    pub fn name(self) -> &'static str {
        COMPARISONS.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    pub fn order(self) -> Order {
        let (Comparison::Numbers(order) | Comparison::Terms(order)) = self;
        order
    }

    pub fn holds(self, left: &Term, right: &Term) -> Result<bool, Fault> {
        Ok(match self {
            Comparison::Terms(order) => order.accepts(left.cmp(right)),
            Comparison::Numbers(order) => match arithmetic::compare(left, right)? {
                Some(ordering) => order.accepts(ordering),
                None => order == Order::Unequal,
            },
        })
    }
}
