//! Reading a record whose symbols were written as they are, with any spaces, quotes, commas and brackets.
//!
//! Such a symbol may end wherever the next mark could stand. So this tries each end, and takes the text only if it can
//! be read in just one way.

use crate::io::convert::forms::{Forms, split_branch};
use crate::program::files::{Column, ColumnType, NIL_RECORD, RECORD, Structure, branch_name};
use crate::term::{Symbol, Term};
use rpds::List;

/// How many steps the search may take for each byte. A text with few ways to go wrong needs one or two.
const STEPS: usize = 64;

/// What is still to come in a text.
#[derive(Clone)]
enum Expected {
    Value(ColumnType),
    Mark(&'static str),
    /// No text: the last so many values are the fields of a term of this name.
    End(Symbol, usize),
}

/// One way to have read the start of a text.
#[derive(Clone)]
struct Reading<'t> {
    rest: &'t str,
    expected: List<Expected>,
    /// The last one first.
    values: List<Term>,
}

impl<'t> Reading<'t> {
    fn with_value(&self, value: Term, rest: &'t str) -> Reading<'t> {
        Reading { rest, expected: self.expected.clone(), values: self.values.push_front(value) }
    }

    /// The reading that goes on with the fields of a term, between two brackets.
    fn with_fields(&self, name: Symbol, fields: &[Column], brackets: [&'static str; 2], rest: &'t str) -> Reading<'t> {
        let mut expected = self.expected.push_front(Expected::End(name, fields.len()));
        expected.push_front_mut(Expected::Mark(brackets[1]));
        for (at, field) in fields.iter().enumerate().rev() {
            expected.push_front_mut(Expected::Value(field.kind));
            if at > 0 {
                expected.push_front_mut(Expected::Mark(", "));
            }
        }
        expected.push_front_mut(Expected::Mark(brackets[0]));
        Reading { rest, expected, values: self.values.clone() }
    }

    fn structure(&self, structure: &Structure) -> Option<Reading<'t>> {
        Some(match structure {
            Structure::Record(fields) => match self.rest.strip_prefix(NIL_RECORD) {
                Some(rest) => self.with_value(Term::atom(NIL_RECORD), rest),
                None => self.with_fields(RECORD.into(), fields, ["[", "]"], self.rest),
            },
            Structure::Branches(branches) => {
                let (branch, rest) = split_branch(branches, self.rest.strip_prefix('$')?)?;
                let brackets = if branch.fields.is_empty() { ["", ""] } else { ["(", ")"] };
                self.with_fields(branch_name(&branch.name), &branch.fields, brackets, rest)
            }
        })
    }

    /// The ways to go on with a symbol or a number. It ends before an occurrence of the next mark.
    fn scalars(&self, kind: ColumnType) -> Vec<Reading<'t>> {
        let Some(Expected::Mark(mark)) = self.expected.first() else { return Vec::new() };
        let mut splits = self.rest.match_indices(mark).map(|(length, _)| self.rest.split_at(length));
        if let ColumnType::Word(word) = kind {
            return Vec::from_iter(splits.next().and_then(|(own, rest)| Some(self.with_value(word.parse(own)?, rest))));
        }
        splits.map(|(own, rest)| self.with_value(Term::atom(own), rest)).collect()
    }

    /// The ways to go on with what is `next`.
    fn steps(mut self, next: Expected, forms: Forms<'_>) -> Vec<Reading<'t>> {
        match next {
            Expected::Mark(mark) => Vec::from_iter(self.rest.strip_prefix(mark).map(|rest| Reading { rest, ..self })),
            Expected::Value(ColumnType::Structure(number)) => Vec::from_iter(self.structure(&forms.0[number])),
            Expected::Value(kind) => self.scalars(kind),
            Expected::End(name, count) => {
                let mut fields: Vec<Term> = self.values.iter().take(count).cloned().collect();
                fields.reverse();
                for _ in 0..count {
                    self.values.drop_first_mut();
                }
                vec![self.with_value(Term::compound(name, fields), self.rest)]
            }
        }
    }
}

/// The one value of a record or data type that is written as this text.
pub(super) fn read(forms: Forms<'_>, text: &str, kind: ColumnType) -> Option<Term> {
    let start = Reading { rest: text, expected: List::new().push_front(Expected::Value(kind)), values: List::new() };
    let mut open = vec![start];
    let mut found = None;
    let mut steps_left = STEPS * (text.len() + 1);
    while let Some(mut reading) = open.pop() {
        let Some(next) = reading.expected.first().cloned() else {
            if reading.rest.is_empty() && found.replace(reading.values.first()?.clone()).is_some() {
                return None;
            }
            continue;
        };
        reading.expected.drop_first_mut();
        let steps = reading.steps(next, forms);
        steps_left = steps_left.checked_sub(steps.len())?;
        open.extend(steps);
    }
    found
}
