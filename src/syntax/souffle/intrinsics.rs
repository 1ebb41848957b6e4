//! Soufflé's operators and intrinsic functors, as the [entries](crate::term::function::Entry) of the functions give them.

use super::types::{NUMBER, SYMBOL, TypeId, UNSIGNED, Width};
use crate::term::function::{Entry, Function, Type, entries};
use hashbrown::HashMap;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

/// The binary operators, from the loosest. The unary ones bind between the last two.
pub(super) const LEVELS: [&[&str]; 10] = [
    &["lor"],
    &["lxor"],
    &["land"],
    &["bor"],
    &["bxor"],
    &["band"],
    &["bshl", "bshr", "bshru"],
    &["+", "-"],
    &["*", "/", "%"],
    &["^"],
];
const UNARY: [&str; 3] = ["neg", "bnot", "lnot"];

/// The functors that fold any number of arguments by a function of two, each with the fewest that it takes.
const FOLDING: [(&str, usize); 3] = [("cat", 0), ("min", 2), ("max", 2)];

/// The one functor that has many values, and so is no function.
pub(super) const RANGE: &str = "range";

pub(super) fn is_operator(name: &str) -> bool {
    UNARY.contains(&name) || LEVELS.iter().any(|level| level.contains(&name))
}

pub(super) fn is_folding(name: &str) -> bool {
    FOLDING.iter().any(|&(folding, _)| folding == name)
}

/// A functor that is written before its arguments in parentheses.
pub(super) struct Callable {
    pub name: &'static str,
    pub arities: RangeInclusive<usize>,
}

pub(super) fn callable(name: &str) -> Option<&'static Callable> {
    static CALLABLES: LazyLock<HashMap<&str, Callable>> = LazyLock::new(|| {
        let mut arities = vec![(RANGE, 2..=3)];
        for entry in entries() {
            let names = entry.functors.iter().filter(|name| !is_operator(name) && !is_folding(name));
            arities.extend(names.map(|&name| (name, entry.parameters.len()..=entry.parameters.len())));
        }
        arities.extend(FOLDING.map(|(name, fewest)| (name, fewest..=usize::MAX)));
        arities.into_iter().map(|(name, arities)| (name, Callable { name, arities })).collect()
    });
    CALLABLES.get(name)
}

/// What a functor does for arguments of some primitive types.
pub(super) struct Overload {
    /// `None` if it gives its argument as it is.
    pub function: Option<Function>,
    /// `None` stands for any type.
    pub parameters: Vec<Option<TypeId>>,
    pub result: TypeId,
}

impl Overload {
    /// There is none if the function is on words of the other width.
    fn of(entry: &Entry, width: Width) -> Option<Overload> {
        let primitive = |kind: Type| match kind {
            Type::Integer => Some(NUMBER),
            Type::Natural => Some(UNSIGNED),
            Type::Text => Some(SYMBOL),
            Type::Word(word) => width.words().iter().position(|&own| own == word),
            Type::Any | Type::Number => None,
        };
        let parameter = |&kind: &Type| if kind == Type::Any { Some(None) } else { primitive(kind).map(Some) };
        Some(Overload {
            function: Some(entry.function),
            parameters: entry.parameters.iter().map(parameter).collect::<Option<_>>()?,
            result: primitive(entry.result)?,
        })
    }

    /// Whether its arguments are all of the type of its result.
    pub fn is_uniform(&self) -> bool {
        self.parameters.iter().all(|&parameter| parameter == Some(self.result))
    }
}

type Overloads = HashMap<&'static str, Vec<Overload>>;

fn all_overloads(width: Width) -> Overloads {
    let mut all = Overloads::new();
    for entry in entries() {
        for name in entry.functors {
            all.entry(name).or_default().extend(Overload::of(entry, width));
        }
    }
    // A conversion may be given what it is to give.
    for (_, overloads) in all.iter_mut().filter(|(name, _)| name.starts_with("to_")) {
        let result = overloads[0].result;
        overloads.insert(0, Overload { function: None, parameters: vec![Some(result)], result });
    }
    all
}

/// The overloads of an operator or a functor. The first that suits is taken.
pub(super) fn overloads(name: &str, width: Width) -> &'static [Overload] {
    static NARROW: LazyLock<Overloads> = LazyLock::new(|| all_overloads(Width::Narrow));
    static WIDE: LazyLock<Overloads> = LazyLock::new(|| all_overloads(Width::Wide));
    let all = match width {
        Width::Narrow => &*NARROW,
        Width::Wide => &*WIDE,
    };
    all.get(name).map_or(&[], Vec::as_slice)
}
