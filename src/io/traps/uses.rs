//! Text that is computed with, folded or compared as if it were numbers or dates.

use super::inputs::{Inputs, Traced, VariableOrigins, warning};
use crate::io::convert::numbers::{Amount, plain_number};
use crate::io::convert::{dates, is_missing};
use crate::program::files::ColumnType;
use crate::program::flow::{Origin, Origins};
use crate::program::{Computation, Goal, GoalKind, Keep};
use crate::report::error::{Problem, Span};
use crate::term::everyday::Everyday;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::{Symbol, Term, Variable, arithmetic, date};
use hashbrown::{HashMap, HashSet};

/// No number or date that a person types is longer.
const LONGEST_TYPED: usize = 40;
const NAME: &str = "text-as-number";

/// What a rule does with a value.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// Arithmetic, which refuses all text but dates and the names of constants.
    Computed,
    /// The least or the greatest is taken, in the standard order, in which all text comes after all numbers.
    Folded,
    /// It is put in that order with another. Rules also do so just to take each pair once.
    Compared,
}

/// The variables whose values a goal uses.
fn uses(goal: &Goal) -> Vec<(Variable, Use)> {
    let (expressions, direct_use) = match &goal.kind {
        GoalKind::Compute(computation) => (
            computation.inputs(),
            match computation {
                Computation::Compare(Comparison::Terms(Order::Equal | Order::Unequal), ..) => return Vec::new(),
                Computation::Compare(Comparison::Terms(_), ..) => Use::Compared,
                _ => Use::Computed,
            },
        ),
        GoalKind::Aggregate { fold: Fold::Min | Fold::Max, value, .. } => (vec![value], Use::Folded),
        GoalKind::Aggregate { fold: Fold::Sum(_) | Fold::Mean(_), value, .. } => (vec![value], Use::Computed),
        _ => return Vec::new(),
    };
    let mut found = Vec::new();
    let mut note = |expression: &Expression, how: Use| {
        if let Expression::Term(Term::Variable(variable)) = expression {
            found.push((*variable, how));
        }
    };
    for expression in expressions {
        note(expression, direct_use);
        expression.walk(&mut |part| {
            if let Expression::Apply(Function::Arithmetic(_), operands) = part {
                for operand in operands {
                    note(operand, Use::Computed);
                }
            }
        });
    }
    found
}

/// The signs that a program knows of the text among its numbers.
#[derive(Default)]
struct Precautions {
    /// The columns whose values it asks the kind of.
    tested: HashSet<Origin>,
    /// The atoms that it compares with, as in `X \= ''`.
    named: HashSet<Symbol>,
}

impl Precautions {
    fn note(&mut self, variables: &mut VariableOrigins<'_>, goal: &Goal) {
        if let Some([Term::Atom(atom), _] | [_, Term::Atom(atom)]) = goal.sides() {
            self.named.insert(atom.clone());
        }
        let is_test = matches!(&goal.kind, GoalKind::Builtin(_, arguments) if arguments.len() == 1)
            || (goal.bodies().is_empty() && goal.applies(|function| function == Function::Everyday(Everyday::Kind)));
        if is_test {
            goal.each_variable(&mut |variable| self.tested.extend(&variables.of(variable).read));
        }
    }
}

/// What a column has. Each atom is the first of its sort.
#[derive(Default)]
struct Content {
    has_numbers: bool,
    has_nan: bool,
    has_iso_dates: bool,
    /// One that would be a number in a column of numbers.
    amount: Option<Symbol>,
    /// One such as `007`, which is more likely a name.
    padded_digits: Option<Symbol>,
    /// One that would be a date in a column of dates, and does not sort as one.
    loose_date: Option<Symbol>,
    /// One that says that there is no value.
    blank: Option<Symbol>,
    /// One that arithmetic takes for a number, such as `e`.
    constant: Option<Symbol>,
    /// Any other.
    word: Option<Symbol>,
}

impl Content {
    fn of(inputs: &Inputs<'_>, origin: Origin, precautions: &Precautions) -> Content {
        let mut content = Content::default();
        for value in inputs.values(origin) {
            match &*value {
                Term::Integer(_) => content.has_numbers = true,
                Term::Float(float) if float.is_nan() => content.has_nan = true,
                Term::Float(_) => content.has_numbers = true,
                Term::Atom(text) if !precautions.named.contains(text) => content.note_atom(&value, text),
                _ => {}
            }
        }
        content
    }

    fn note_atom(&mut self, atom: &Term, text: &Symbol) {
        let has_digit = text.len() < LONGEST_TYPED && text.contains(|c: char| c.is_ascii_digit());
        let starts_with_iso_date = || text.get(..10).is_some_and(|start| date::days(&Term::atom(start)).is_some());
        let sort = if is_missing(text) {
            &mut self.blank
        } else if !has_digit {
            if arithmetic::number(atom).is_ok() { &mut self.constant } else { &mut self.word }
        } else if self.word.is_some() && (self.amount.is_some() || text.starts_with(|c: char| c.is_ascii_lowercase())) {
            return;
        } else if text.bytes().all(|byte| byte.is_ascii_digit()) && plain_number(text).is_none() {
            &mut self.padded_digits
        } else if starts_with_iso_date() {
            self.has_iso_dates = true;
            return;
        } else if Amount::new(text).is_number() {
            &mut self.amount
        } else if self.word.is_none() && dates::is_date(text) {
            &mut self.loose_date
        } else {
            &mut self.word
        };
        sort.get_or_insert_with(|| text.clone());
    }

    /// Text that is used as a number.
    fn text_among_numbers(&self, how: Use) -> Option<&Symbol> {
        let words = self.constant.as_ref().or(self.word.as_ref()).or(self.loose_date.as_ref());
        let others = self.blank.as_ref().or(self.padded_digits.as_ref()).or(words.filter(|_| how != Use::Compared));
        self.amount.as_ref().or(others.filter(|_| self.has_numbers))
    }
}

fn shown(text: &str) -> String {
    if text.trim().is_empty() { "an empty cell".into() } else { format!("`{text}`") }
}

struct Search<'a> {
    inputs: &'a Inputs<'a>,
    precautions: Precautions,
    contents: HashMap<Origin, Content>,
    warnings: Vec<Problem>,
}

impl Search<'_> {
    /// What is wrong with using the values of a column so, and the mend.
    fn misuse(&mut self, origin: Origin, how: Use) -> Option<(String, &'static str)> {
        const AS_NUMBERS: &str = "name the column in an input directive, with `: number` after it; \
            the option empty(skip) then leaves out the rows that have none";
        const AS_DATES: &str = "name the column in an input directive, with `: date` after it; \
            the option empty(skip) then leaves out the rows that have none";
        let kind = self.inputs.declared(origin);
        if !matches!(kind, ColumnType::Any | ColumnType::Atom | ColumnType::Float)
            || self.precautions.tested.contains(&origin)
        {
            return None;
        }
        let content =
            self.contents.entry(origin).or_insert_with(|| Content::of(self.inputs, origin, &self.precautions));
        let column = self.inputs.describe(origin);
        if let Some(text) = content.text_among_numbers(how).filter(|_| kind == ColumnType::Any) {
            return Some((format!("{} in {column} is read as text, and is used as a number", shown(text)), AS_NUMBERS));
        }
        if let Some(text) = content.constant.as_ref().filter(|_| how == Use::Computed) {
            return Some((format!("`{text}` in {column} is text, which arithmetic takes for a constant"), AS_NUMBERS));
        }
        if content.has_nan {
            let help = "with the type `float` and the option empty(skip), its rows are left out";
            return Some((format!("{column} has a NaN, which is used as a number"), help));
        }
        let blank = content.blank.as_ref().filter(|_| content.has_iso_dates);
        let text = content.loose_date.as_ref().or(blank).filter(|_| content.word.is_none())?;
        Some((format!("{} in {column} is read as text, which is not in the order of dates", shown(text)), AS_DATES))
    }

    fn check(&mut self, origins: &Origins, how: Use, span: Span) {
        for &origin in &origins.read {
            if let Some((message, help)) = self.misuse(origin, how) {
                self.warnings.push(warning(NAME, span, message, help));
            }
        }
    }
}

pub(super) fn find(traced: &Traced<'_>) -> Vec<Problem> {
    let mut precautions = Precautions::default();
    for (_, clause) in traced.rules() {
        let mut variables = VariableOrigins::new(traced.flow, clause);
        clause.body.walk(&mut |goal, _| precautions.note(&mut variables, goal));
    }
    let mut search = Search { inputs: traced.inputs, precautions, contents: HashMap::new(), warnings: Vec::new() };
    for (id, clause) in traced.rules() {
        let mut variables = VariableOrigins::new(traced.flow, clause);
        clause.body.walk(&mut |goal, _| {
            for (variable, how) in uses(goal) {
                search.check(variables.of(variable), how, goal.span);
            }
        });
        if let Keep::Best { column, .. } = traced.inputs.program.procedures[id].keep {
            search.check(&traced.flow.of_columns(id)[column], Use::Folded, clause.span);
        }
    }
    search.warnings
}
