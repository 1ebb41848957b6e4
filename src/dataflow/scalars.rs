//! The values of a rule's variables in one row of a table, and the conditions that consult no relation.

use super::codes::{ABSENT, Codes};
use crate::program::Computation;
use crate::program::rules::{Condition, ConditionKind};
use crate::report::error::Span;
use crate::term::dictionary::Code;
use crate::term::function::{Expression, Fault};
use crate::term::range::Range;
use crate::term::{Term, Variable, deeper};
use smallvec::SmallVec;

/// Stands for the first fault that a row has met. As in the table algebra, the row goes on with it, and it
/// counts only if no other condition rejects the row.
pub(super) const FAULT: Variable = usize::MAX;
/// Stands for a column that is no variable's.
pub(super) const UNNAMED: Variable = usize::MAX - 1;

/// A fault and its place, as a value.
pub(super) fn fault_term(fault: &Fault, span: Span) -> Term {
    let [start, end] = [span.start, span.end].map(|offset| Term::Integer(offset as i64));
    Term::compound("fault", [start, end, Term::String(fault.to_string().into())])
}

/// The fault and the place that [`fault_term`] was given.
pub(super) fn fault_in(term: &Term) -> (Fault, Span) {
    let Some((_, [Term::Integer(start), Term::Integer(end), Term::String(message)])) = term.functor() else {
        return (Fault::Undefined, Span::default());
    };
    let [start, end] = [start, end].map(|&offset| usize::try_from(offset).unwrap_or(0));
    (Fault::Foreign(message.to_string()), Span { start, end })
}

#[derive(Clone)]
pub(super) struct Values<'a> {
    layout: &'a [Variable],
    pub cells: &'a [Code],
    pub codes: &'a Codes,
    /// The values that are not in the cells.
    computed: SmallVec<[(Variable, Term); 2]>,
}

impl<'a> Values<'a> {
    /// The cells of a row as those of the variables in `layout`.
    #[inline]
    pub fn new(layout: &'a [Variable], cells: &'a [Code], codes: &'a Codes) -> Values<'a> {
        Values { layout, cells, codes, computed: SmallVec::new() }
    }

    #[inline]
    fn cell(&self, variable: Variable) -> Option<Code> {
        self.layout.iter().position(|&other| other == variable).map(|at| self.cells[at]).filter(|&cell| cell != ABSENT)
    }

    fn computed(&self, variable: Variable) -> Option<&Term> {
        self.computed.iter().find(|entry| entry.0 == variable).map(|entry| &entry.1)
    }

    pub fn has(&self, variable: Variable) -> bool {
        self.cell(variable).is_some() || self.computed(variable).is_some()
    }

    /// A term with the values of its variables, where they have any.
    pub fn instance(&self, term: &Term) -> Term {
        term.substitute(&mut |variable| {
            self.cell(variable)
                .map(|code| self.codes.term(code))
                .or_else(|| self.computed(variable).cloned())
                .unwrap_or(Term::Variable(variable))
        })
    }

    /// Appends the cells of some variables.
    #[inline]
    pub fn write(&self, variables: &[Variable], rows: &mut Vec<Code>) {
        let computed = |variable| self.computed(variable).map_or(ABSENT, |term| self.codes.written(term));
        let cell = |variable| self.cell(variable).unwrap_or_else(|| computed(variable));
        rows.extend(variables.iter().map(|&variable| if variable == UNNAMED { 0 } else { cell(variable) }));
    }

    /// Unifies a pattern with a ground term.
    pub fn bind(&mut self, pattern: &Term, value: &Term) -> bool {
        match (pattern, value) {
            (&Term::Variable(variable), _) if !self.has(variable) => {
                self.computed.push((variable, value.clone()));
                true
            }
            (Term::Compound(a), Term::Compound(b)) if !pattern.is_ground() => {
                a.same_functor(b) && deeper(|| a.arguments().iter().zip(b.arguments()).all(|(a, b)| self.bind(a, b)))
            }
            _ => self.instance(pattern) == *value,
        }
    }

    /// Gives the row a fault, unless it has one.
    pub fn fail(&mut self, fault: &Term) {
        self.bind(&Term::Variable(FAULT), fault);
    }

    pub fn evaluate(&self, expression: &Expression) -> Result<Term, Fault> {
        self.codes.evaluate(expression, &|term| self.instance(term))
    }
}

/// A condition that consults no relation.
#[derive(Clone)]
pub(super) struct Scalar {
    computation: Computation,
    needs: Vec<Variable>,
    span: Span,
}

/// What a scalar condition comes to, unless it faults.
pub(super) enum Outcome {
    Holds,
    Fails,
    /// It holds for each of a range's members that a term unifies with.
    Each(Term, Range),
}

impl Scalar {
    pub fn of(condition: &Condition) -> Option<Scalar> {
        let computation = match &condition.kind {
            ConditionKind::Match(known, pattern) => Computation::Is(pattern.clone(), Expression::Term(known.clone())),
            ConditionKind::Compute(computation) => computation.clone(),
            ConditionKind::Not(_) | ConditionKind::Aggregate { .. } => return None,
        };
        Some(Scalar { computation, needs: condition.needs.iter().copied().collect(), span: condition.span })
    }

    pub fn is_range(&self) -> bool {
        matches!(self.computation, Computation::Range { .. })
    }

    pub fn test(&self, values: &mut Values<'_>) -> Result<Outcome, Fault> {
        if !self.needs.iter().all(|&variable| values.has(variable)) {
            return Err(Fault::Unbound);
        }
        let holds = match &self.computation {
            Computation::Is(result, expression) => {
                let value = values.evaluate(expression)?;
                values.bind(result, &value)
            }
            Computation::Compare(how, left, right) => how.holds(&values.evaluate(left)?, &values.evaluate(right)?)?,
            Computation::Range { kind, bounds, value } => {
                let bounds = bounds.iter().map(|bound| values.evaluate(bound)).collect::<Result<Vec<_>, _>>()?;
                let (range, member) = (kind.values(&bounds)?, values.instance(value));
                if !member.is_ground() {
                    return Ok(Outcome::Each(member, range));
                }
                range.contains(&member)
            }
        };
        Ok(if holds { Outcome::Holds } else { Outcome::Fails })
    }

    /// Gives `emit` each way in which the conditions hold, for as long as it asks for more.
    pub fn solve(
        scalars: &[Scalar],
        mut values: Values<'_>,
        emit: &mut dyn FnMut(Option<&Values<'_>>) -> bool,
    ) -> bool {
        for (at, scalar) in scalars.iter().enumerate() {
            match scalar.test(&mut values) {
                Ok(Outcome::Holds) => {}
                Ok(Outcome::Fails) => return emit(None),
                Ok(Outcome::Each(member, mut range)) => {
                    return range.all(|value| {
                        let mut values = values.clone();
                        if values.bind(&member, &value) {
                            Scalar::solve(&scalars[at + 1..], values, emit)
                        } else {
                            emit(None)
                        }
                    });
                }
                Err(fault) => values.fail(&fault_term(&fault, scalar.span)),
            }
        }
        emit(Some(&values))
    }
}
