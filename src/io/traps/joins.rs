//! Joins of columns in which what looks like one value is two.

use super::inputs::{Inputs, Traced, warning};
use crate::io::convert::numbers::plain_number;
use crate::program::files::ColumnType;
use crate::program::flow::Origin;
use crate::report::error::{Problem, Span};
use crate::term::{Symbol, Term};
use hashbrown::{HashMap, HashSet};
use std::cell::LazyCell;

/// Whether a text is digits with a point among them, of which the last is a zero: `9.50`, `100.00`, `1.0`.
fn has_idle_zero(text: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let parts = text.trim_start_matches('-').split_once('.');
    text.ends_with('0') && parts.is_some_and(|(whole, fraction)| is_digits(whole) && is_digits(fraction))
}

/// Whether a value is not the only way to spell what it seems to be.
fn has_lookalike(value: &Term) -> bool {
    match value {
        Term::Float(_) => true,
        Term::Atom(text) => has_idle_zero(text) || plain_number(text).is_some(),
        _ => false,
    }
}

/// What a column has. Each value is the first of its sort.
#[derive(Default)]
struct Content {
    has_integers: bool,
    has_floats: bool,
    has_atoms: bool,
    has_strings: bool,
    whole_float: Option<Term>,
    /// An atom that is a number's own text.
    numeral: Option<Symbol>,
    has_integer_numerals: bool,
    /// An atom that [has an idle zero](has_idle_zero).
    zero_padded: Option<Symbol>,
}

impl Content {
    fn of(inputs: &Inputs<'_>, origin: Origin) -> Content {
        let mut content = Content::default();
        for value in inputs.values(origin) {
            match &*value {
                Term::Integer(_) => content.has_integers = true,
                Term::Float(float) => {
                    content.has_floats = true;
                    if float.fract() == 0.0 {
                        content.whole_float.get_or_insert(Term::Float(*float));
                    }
                }
                Term::Atom(text) => content.note_atom(text),
                Term::String(_) => content.has_strings = true,
                _ => {}
            }
        }
        content
    }

    fn note_atom(&mut self, text: &Symbol) {
        self.has_atoms = true;
        if let Some(number) = plain_number(text) {
            self.has_integer_numerals |= matches!(number, Term::Integer(_));
            self.numeral.get_or_insert_with(|| text.clone());
        }
        if has_idle_zero(text) {
            self.zero_padded.get_or_insert_with(|| text.clone());
        }
    }

    fn has_numbers(&self) -> bool {
        self.has_integers || self.has_floats
    }

    fn kinds(&self) -> [bool; 4] {
        [self.has_integers, self.has_floats, self.has_atoms, self.has_strings]
    }

    /// Whether both have values, and no kind of value in common.
    fn is_apart_from(&self, other: &Content) -> bool {
        let shares_a_kind = self.kinds().into_iter().zip(other.kinds()).any(|(own, others)| own && others);
        self.kinds().contains(&true) && other.kinds().contains(&true) && !shares_a_kind
    }

    /// Why one of its values misses the `other` column's, though it looks equal, and the mend.
    fn near_miss(&self, other: &Content) -> Option<(String, &'static str)> {
        const AS_NUMBERS: &str =
            "give both columns the type `number`, or `integer`; in those, equal quantities are one value";
        if let Some(text) = self.numeral.as_ref().filter(|_| other.has_numbers()) {
            let cause = format!("`{text}` is text in one and would be a number in the other");
            return Some((cause, "give both columns the same type"));
        }
        if let Some(float) = self.whole_float.as_ref().filter(|_| other.has_integers) {
            return Some((format!("the float {float} in one is not equal to an integer in the other"), AS_NUMBERS));
        }
        let has_integer_texts = other.has_integer_numerals && other.zero_padded.is_none() && !self.has_integer_numerals;
        let text = self.zero_padded.as_ref().filter(|_| other.has_numbers() || has_integer_texts)?;
        Some((format!("`{text}` in one is text, and is not equal to the same quantity in the other"), AS_NUMBERS))
    }
}

/// The pairs of input columns that some clause joins, each with the place of the first that does.
fn joined(traced: &Traced<'_>) -> Vec<([Origin; 2], Span)> {
    let (mut pairs, mut seen) = (Vec::new(), HashSet::new());
    for (_, clause) in traced.rules() {
        for variable in 0..clause.variables.len() {
            let columns = traced.flow.meeting(clause, variable);
            for (at, one) in columns.iter().enumerate() {
                // Columns that may have the same origin have some values in common.
                for other in columns[..at].iter().filter(|other| other.read.is_disjoint(&one.read)) {
                    let all = one.read.iter().flat_map(|&a| other.read.iter().map(move |&b| [a.min(b), a.max(b)]));
                    for pair in all {
                        if seen.insert(pair) {
                            pairs.push((pair, clause.span));
                        }
                    }
                }
            }
        }
    }
    pairs
}

pub(super) fn find(traced: &Traced<'_>) -> Vec<Problem> {
    let inputs = traced.inputs;
    // One pass over the different values spares most programs any pass over the rows.
    let has_lookalikes = LazyCell::new(|| inputs.all_values().any(has_lookalike));
    let (mut contents, mut warnings) = (HashMap::new(), Vec::new());
    for (pair, span) in joined(traced) {
        let [kind, other_kind] = pair.map(|origin| inputs.declared(origin));
        if kind == other_kind && !(matches!(kind, ColumnType::Any | ColumnType::Atom) && *has_lookalikes) {
            continue;
        }
        for origin in pair {
            contents.entry(origin).or_insert_with(|| Content::of(inputs, origin));
        }
        let [one, other] = pair.map(|origin| &contents[&origin]);
        let are_meant_to_meet = kind != other_kind || (one.has_numbers() && other.has_numbers());
        let apart = (are_meant_to_meet && one.is_apart_from(other))
            .then(|| ("no value of one is equal to a value of the other".into(), "give both columns the same type"));
        if let Some((cause, help)) = one.near_miss(other).or_else(|| other.near_miss(one)).or(apart) {
            let message = format!("{} is joined with {}: {cause}", inputs.describe(pair[0]), inputs.describe(pair[1]));
            warnings.push(warning("unequal-types", span, message, help));
        }
    }
    warnings
}
