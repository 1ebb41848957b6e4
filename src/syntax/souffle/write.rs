//! Goals as Soufflé writes them: the lowering, undone.

use super::ast::as_written;
use super::helpers::Helper;
use super::intrinsics::is_operator;
use super::lexer::ESCAPES;
use crate::program::files::{Alternative, Column, ColumnType, NIL_RECORD, RECORD, Structure};
use crate::program::goals::{Spans, operands};
use crate::syntax::Printer;
use crate::term::function::{Comparison, Function, Order};
use crate::term::word::{Operation, Word};
use crate::term::{Term, deeper};

/// A goal that flips a word's top bit, so that it sorts as an unsigned number.
struct Flip {
    flipped: Term,
    word: Term,
}

impl Flip {
    /// The flip that one of some `goals` is, if any.
    fn of(goal: &Term, goals: &[Term]) -> Option<Flip> {
        let ("is", [result, expression]) = goal.functor()? else { return None };
        let ("i64_bxor", [operand, Term::Integer(i64::MIN)]) = expression.functor()? else { return None };
        if goals.iter().any(|other| gives_extreme(other, operand)) {
            // This one flips a result back.
            Some(Flip { flipped: operand.clone(), word: result.clone() })
        } else {
            (!result.is_ground()).then(|| Flip { flipped: result.clone(), word: operand.clone() })
        }
    }
}

/// Whether a goal is a `min` or a `max` with this result.
fn gives_extreme(goal: &Term, result: &Term) -> bool {
    let Some(("aggregate_all", [fold, _, own])) = goal.functor() else { return false };
    own == result && matches!(fold.functor(), Some(("min" | "max", _)))
}

/// Drops the goals that are [flips](Flip), and has the rest use the words themselves.
pub(in crate::syntax) fn without_flips(goals: Vec<Term>) -> Vec<Option<Term>> {
    let flips: Vec<Option<Flip>> = goals.iter().map(|goal| Flip::of(goal, &goals)).collect();
    let mut unflipped = |variable| {
        let flip = flips.iter().flatten().find(|flip| flip.flipped == Term::Variable(variable));
        flip.map_or(Term::Variable(variable), |flip| flip.word.clone())
    };
    goals.iter().zip(&flips).map(|(goal, flip)| flip.is_none().then(|| goal.substitute(&mut unflipped))).collect()
}

fn quoted(text: &str) -> String {
    let escaped = |c: char| match ESCAPES.iter().find(|&&(_, meant)| meant == c && c != '\'') {
        Some((letter, _)) => format!("\\{letter}"),
        None if c.is_control() => c.escape_unicode().to_string(),
        None => c.into(),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

fn type_name(word: Word) -> &'static str {
    match word {
        Word::I32 | Word::I64 => "number",
        Word::U32 | Word::U64 => "unsigned",
        Word::F32 | Word::F64 => "float",
    }
}

fn sign(order: Order) -> &'static str {
    match order {
        Order::Less => "<",
        Order::LessOrEqual => "<=",
        Order::Greater => ">",
        Order::GreaterOrEqual => ">=",
        Order::Equal => "=",
        Order::Unequal => "!=",
    }
}

/// The function that a term applies, and its arguments.
fn application(term: &Term) -> Option<(Function, &[Term])> {
    let (name, arguments) = term.functor()?;
    Some((Function::named(name, arguments.len())?, arguments))
}

/// Where an expression stands.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Alone,
    /// Beside an operator, where one of its own needs parentheses.
    Operand,
}

pub(in crate::syntax) struct Writer<'a>(pub &'a Printer<'a>);

impl Writer<'_> {
    fn values(&self, values: &[Term], columns: &[Column]) -> String {
        let value = |(at, value)| self.value(value, columns.get(at).map(|column: &Column| column.kind));
        deeper(|| values.iter().enumerate().map(value).collect::<Vec<_>>()).join(", ")
    }

    /// The branch whose terms have this name.
    fn branch(&self, name: &str) -> Option<&Alternative> {
        let name = name.strip_prefix('$')?;
        self.0.program.conventions.structures.iter().find_map(|structure| match structure {
            Structure::Branches(branches) => branches.iter().find(|branch| *branch.name == *name),
            Structure::Record(_) => None,
        })
    }

    fn record_fields(&self, kind: Option<ColumnType>) -> &[Column] {
        let Some(ColumnType::Structure(number)) = kind else { return &[] };
        match self.0.program.conventions.structures.get(number) {
            Some(Structure::Record(fields)) => fields,
            _ => &[],
        }
    }

    fn value(&self, value: &Term, kind: Option<ColumnType>) -> String {
        let is_text = kind == Some(ColumnType::Atom);
        match (value, kind) {
            (Term::Variable(variable), _) => as_written(&self.0.name(*variable)).into(),
            (&Term::Integer(integer), Some(ColumnType::Word(word))) => word.widen(integer).to_string(),
            (Term::Atom(name), Some(ColumnType::Structure(_))) if **name == *NIL_RECORD => NIL_RECORD.into(),
            (Term::Atom(name), _) if !is_text && self.branch(name).is_some() => format!("{name}()"),
            (Term::Atom(text) | Term::String(text), _) => quoted(text),
            (Term::Compound(record), _) if record.name() == RECORD => {
                format!("[{}]", self.values(record.arguments(), self.record_fields(kind)))
            }
            (Term::Compound(term), _) => {
                let fields = self.branch(term.name()).map_or(&[][..], |branch| &branch.fields);
                format!("{}({})", term.name(), self.values(term.arguments(), fields))
            }
            _ => value.to_string(),
        }
    }

    fn expressions(&self, terms: &[Term], kind: Option<ColumnType>, standing: Standing) -> Vec<String> {
        deeper(|| terms.iter().map(|term| self.expression(term, kind, standing)).collect())
    }

    /// One of Soufflé's own operators or functors, applied.
    fn intrinsic(&self, function: Function, arguments: &[Term], standing: Standing) -> String {
        let kind = match function {
            Function::Word(Operation::From(word) | Operation::Bits(word), _) | Function::Word(_, word) => {
                Some(ColumnType::Word(word))
            }
            _ => None,
        };
        let listed = || self.expressions(arguments, kind, Standing::Alone).join(", ");
        let name = function.entry().and_then(|entry| entry.functors.first().copied()).unwrap_or(function.name());
        match function {
            Function::Word(Operation::Bits(_), word) => return format!("as({}, {})", listed(), type_name(word)),
            Function::AtomOfOrdinal => return format!("as({}, symbol)", listed()),
            Function::Pattern => return listed(),
            _ if !is_operator(name) => return format!("{name}({})", listed()),
            _ => {}
        }
        let text = match &self.expressions(arguments, kind, Standing::Operand)[..] {
            [operand] if name == "neg" => format!("-{operand}"),
            [left, right] => format!("{left} {name} {right}"),
            operands => format!("{name} {}", operands.join(" ")),
        };
        if standing == Standing::Operand { format!("({text})") } else { text }
    }

    fn expression(&self, term: &Term, kind: Option<ColumnType>, standing: Standing) -> String {
        use Function::{AtomOfOrdinal, Pattern, Stateful, Text, Word};
        match (application(term), term.functor()) {
            (Some((function @ (Word(..) | Text(_) | Stateful(_) | AtomOfOrdinal | Pattern), arguments)), _) => {
                self.intrinsic(function, arguments, standing)
            }
            (_, Some((name, arguments @ [_, ..]))) if self.0.program.functions.contains_key(name) => {
                format!("@{name}({})", self.expressions(arguments, None, Standing::Alone).join(", "))
            }
            _ => self.value(term, kind),
        }
    }

    /// A call of a relation's projection on the columns that are `kept`, with underscores for the others.
    fn projected_call(&self, relation: &str, kept: &[usize], arguments: &[Term]) -> String {
        let procedures = &self.0.program.procedures;
        let arity = procedures.iter().find(|whole| *whole.name == *relation).map_or(0, |whole| whole.arity);
        let mut written = vec!["_".to_string(); arity];
        for (&column, argument) in kept.iter().zip(arguments).filter(|&(&column, _)| column < arity) {
            written[column] = self.value(argument, None);
        }
        format!("{relation}({})", written.join(", "))
    }

    /// A call. One of a procedure that the reading has made is written as one of the relation that it was made from.
    fn call(&self, name: &str, arguments: &[Term]) -> String {
        let (name, arguments) = match Helper::of(name) {
            Some((relation, Helper::Projection(kept))) => return self.projected_call(relation, &kept, arguments),
            Some((relation, Helper::Ranked)) => (relation, &arguments[1..]),
            Some((relation, Helper::Intake)) => (relation, arguments),
            None => (name, arguments),
        };
        let program = self.0.program;
        let columns = program.find(name, arguments.len()).map_or(&[][..], |id| &program.procedures[id].columns);
        format!("{name}({})", self.values(arguments, columns))
    }

    fn is_call(&self, goal: &Term) -> bool {
        goal.functor().is_some_and(|(name, arguments)| self.0.program.find(name, arguments.len()).is_some())
    }

    /// The goals of a conjunction as they were written, and then a `value` that is used beside it.
    fn written_goals(body: &Term, value: Option<&Term>) -> Vec<Term> {
        let spans = Spans::default();
        let goals = operands(",", body, &spans).into_iter().map(|(goal, _)| goal).chain(value);
        without_flips(goals.cloned().collect()).into_iter().flatten().collect()
    }

    fn goals(&self, goals: &[Term]) -> String {
        deeper(|| Vec::from_iter(goals.iter().map(|goal| self.goal(goal)))).join(", ")
    }

    fn body(&self, body: &Term) -> String {
        self.goals(&Self::written_goals(body, None))
    }

    fn aggregate(&self, template: &Term, body: &Term, result: &Term) -> String {
        let (fold, value) = template.functor().unwrap_or_default();
        let mut goals = Self::written_goals(body, value.first());
        // A sum is named for its word, as `i32_sum`.
        let mut heading = fold.rsplit('_').next().unwrap_or(fold).to_string();
        if let Some(value) = goals.pop_if(|_| !value.is_empty()) {
            heading += &format!(" {}", self.expression(&value, None, Standing::Operand));
        }
        format!("{} = {heading} : {{ {} }}", self.value(result, None), self.goals(&goals))
    }

    /// `Result is Expression`.
    fn computation(&self, result: &Term, expression: &Term) -> String {
        let text = self.expression(expression, None, Standing::Alone);
        match (result, expression.functor(), application(expression)) {
            (Term::Integer(0), Some(("match" | "contains", _)), _) => format!("!{text}"),
            (Term::Integer(_), Some(("match" | "contains", _)), _) => text,
            (_, _, Some((Function::Word(_, word), _))) => {
                format!("{} = {text}", self.value(result, Some(ColumnType::Word(word))))
            }
            _ => format!("{} = {text}", self.value(result, None)),
        }
    }

    pub fn goal(&self, goal: &Term) -> String {
        let Some((name, arguments)) = goal.functor() else { return self.value(goal, None) };
        if self.is_call(goal) {
            return self.call(name, arguments);
        }
        if let (Some(comparison), [_, _]) = (Comparison::named(name), arguments) {
            return self.expressions(arguments, None, Standing::Alone).join(&format!(" {} ", sign(comparison.order())));
        }
        match (name, arguments) {
            ("is", [result, expression]) => self.computation(result, expression),
            ("=", [left, right]) => format!("{} = {}", self.value(left, None), self.value(right, None)),
            ("\\=", [left, right]) => format!("{} != {}", self.value(left, None), self.value(right, None)),
            ("\\+", [inner]) if self.is_call(inner) => format!("!{}", self.goal(inner)),
            ("\\+", [inner]) => format!("!({})", self.body(inner)),
            (",", [_, _]) => self.body(goal),
            (";", [left, right]) => format!("({} ; {})", self.body(left), self.body(right)),
            ("aggregate_all", [template, body, result]) => self.aggregate(template, body, result),
            (_, [bounds @ .., value]) if name.ends_with("_range") => {
                format!("{} = range({})", self.value(value, None), self.values(bounds, &[]))
            }
            ("fail", []) => "false".into(),
            ("true", []) => name.into(),
            _ => self.call(name, arguments),
        }
    }
}
