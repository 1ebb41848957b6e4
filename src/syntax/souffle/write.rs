//! Goals as Soufflé writes them: the lowering, undone.

use super::lower::OPERATIONS;
use crate::program::files::{Column, ColumnType, NIL_RECORD, RECORD, Structure};
use crate::program::goals::{Spans, operands};
use crate::syntax::Printer;
use crate::term::function::{Comparison, Function, Order};
use crate::term::text::TextFunction;
use crate::term::word::{Operation, Word};
use crate::term::{Term, deeper};

/// Drops the goals that flip a word's top bit so that it sorts as an unsigned number, and has the rest use the word.
pub(in crate::syntax) fn without_flips(goals: Vec<Term>) -> Vec<Option<Term>> {
    let is_total = |term: &Term| {
        goals.iter().any(|goal| match goal.functor() {
            Some(("aggregate_all", [fold, _, total])) => {
                total == term && matches!(fold.functor(), Some(("min" | "max", _)))
            }
            _ => false,
        })
    };
    let flip = |goal: &Term| match goal.functor()? {
        ("is", [result, flipped]) => match flipped.functor()? {
            ("i64_bxor", [word, Term::Integer(i64::MIN)]) if is_total(word) => Some((word.clone(), result.clone())),
            ("i64_bxor", [word, Term::Integer(i64::MIN)]) if !result.is_ground() => {
                Some((result.clone(), word.clone()))
            }
            _ => None,
        },
        _ => None,
    };
    let flips: Vec<(Term, Term)> = goals.iter().filter_map(flip).collect();
    let word = |variable| {
        flips.iter().find(|it| it.0 == Term::Variable(variable)).map_or(Term::Variable(variable), |it| it.1.clone())
    };
    goals.iter().map(|goal| flip(goal).is_none().then(|| goal.substitute(&mut { word }))).collect()
}

fn quoted(text: &str) -> String {
    let escaped =
        |c: char| match "\"\\\x07\x08\x0c\n\r\t\x0b".chars().zip("\"\\abfnrtv".chars()).find(|pair| pair.0 == c) {
            Some((_, letter)) => format!("\\{letter}"),
            None if c.is_control() => c.escape_unicode().to_string(),
            None => c.into(),
        };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

pub(in crate::syntax) struct Writer<'a>(pub &'a Printer<'a>);

impl Writer<'_> {
    fn values(&self, values: &[Term], columns: &[Column]) -> Vec<String> {
        let each =
            values.iter().enumerate().map(|(at, value)| self.value(value, columns.get(at).map(|column| column.kind)));
        deeper(|| each.collect())
    }

    fn value(&self, value: &Term, kind: Option<ColumnType>) -> String {
        let structures = &self.0.program.conventions.structures;
        let branch = |name: &str| {
            let all = structures.iter().flat_map(|it| if let Structure::Branches(all) = it { &all[..] } else { &[] });
            all.into_iter().find(|branch| name.strip_prefix('$') == Some(&branch.name))
        };
        let is_text = kind == Some(ColumnType::Atom);
        match (value, kind) {
            (Term::Variable(variable), _) => self.0.name(*variable).split('\'').next().unwrap_or_default().into(),
            (&Term::Integer(integer), Some(ColumnType::Word(word))) => word.widen(integer).to_string(),
            (Term::Atom(name), Some(ColumnType::Structure(_))) if **name == *NIL_RECORD => NIL_RECORD.into(),
            (Term::Atom(name), _) if !is_text && branch(name).is_some() => format!("{name}()"),
            (Term::Atom(text) | Term::String(text), _) => quoted(text),
            (Term::Compound(record), _) if record.name() == RECORD => {
                let structure =
                    if let Some(ColumnType::Structure(number)) = kind { structures.get(number) } else { None };
                let fields = if let Some(Structure::Record(fields)) = structure { &fields[..] } else { &[] };
                format!("[{}]", self.values(record.arguments(), fields).join(", "))
            }
            (Term::Compound(term), _) => {
                let fields = branch(term.name()).map_or(&[][..], |branch| &branch.fields);
                format!("{}({})", term.name(), self.values(term.arguments(), fields).join(", "))
            }
            _ => value.to_string(),
        }
    }

    fn expression(&self, term: &Term, kind: Option<ColumnType>, is_operand: bool) -> String {
        let Some((name, arguments)) = term.functor() else { return self.value(term, kind) };
        let function = Function::named(name, arguments.len());
        let inner = match function {
            Some(Function::Word(Operation::From(word) | Operation::Bits(word), _) | Function::Word(_, word)) => {
                Some(ColumnType::Word(word))
            }
            _ => None,
        };
        let all = |is_operand| {
            deeper(|| arguments.iter().map(|it| self.expression(it, inner, is_operand)).collect::<Vec<_>>())
        };
        let sort = |word: Word| {
            if word.is_float() {
                "float"
            } else if word.is_unsigned() {
                "unsigned"
            } else {
                "number"
            }
        };
        let name = match function {
            Some(Function::Word(Operation::Bits(_), word)) => return format!("as({}, {})", all(false)[0], sort(word)),
            Some(Function::AtomOfOrdinal) => return format!("as({}, symbol)", all(false)[0]),
            Some(Function::Pattern) => return all(false).remove(0),
            Some(Function::Word(Operation::From(_), word) | Function::Text(TextFunction::Parse(word))) => {
                format!("to_{}", sort(word))
            }
            Some(Function::Text(TextFunction::Print(_))) => "to_string".into(),
            Some(Function::Word(operation, _)) => {
                let sign = OPERATIONS.iter().find(|it| it.1 == operation).map_or(name, |it| it.0);
                let text = match (sign, &all(true)[..]) {
                    ("min" | "max", _) => return format!("{sign}({})", all(false).join(", ")),
                    ("neg", [operand]) => format!("-{operand}"),
                    (_, [left, right]) => format!("{left} {sign} {right}"),
                    (_, operands) => format!("{sign} {}", operands.join(" ")),
                };
                return if is_operand { format!("({text})") } else { text };
            }
            Some(Function::Text(_) | Function::Stateful(_)) => name.trim_start_matches("text_").into(),
            _ if !arguments.is_empty() && self.0.program.functions.contains_key(name) => format!("@{name}"),
            _ => return self.value(term, kind),
        };
        format!("{name}({})", all(false).join(", "))
    }

    /// A call. One of a procedure that the reading has made is written as one of the relation that it was made from.
    fn call(&self, name: &str, arguments: &[Term]) -> String {
        let program = self.0.program;
        if let Some((whole, kept)) = name.split_once(" on columns ") {
            let kept: Vec<usize> = kept.split(|c: char| !c.is_ascii_digit()).filter_map(|at| at.parse().ok()).collect();
            let arity = program.procedures.iter().find(|it| *it.name == *whole).map_or(0, |it| it.arity);
            let argument =
                |at| kept.iter().position(|&it| it == at).map_or("_".into(), |at| self.value(&arguments[at], None));
            return format!("{whole}({})", Vec::from_iter((0..arity).map(argument)).join(", "));
        }
        let (name, arguments) = name
            .strip_suffix(" by rule")
            .map_or((name.trim_end_matches(" as given"), arguments), |it| (it, &arguments[1..]));
        let columns = program.find(name, arguments.len()).map_or(&[][..], |id| &program.procedures[id].columns);
        format!("{name}({})", self.values(arguments, columns).join(", "))
    }

    /// A conjunction, and a value that is used beside it.
    fn body(&self, body: &Term, value: Option<&Term>) -> (String, String) {
        let goals = operands(",", body, &Spans::default())
            .into_iter()
            .map(|goal| goal.0.clone())
            .chain(value.cloned())
            .collect();
        let mut goals: Vec<Term> = without_flips(goals).into_iter().flatten().collect();
        let value = value.and_then(|_| goals.pop()).map(|value| format!(" {}", self.expression(&value, None, true)));
        (deeper(|| Vec::from_iter(goals.iter().map(|goal| self.goal(goal)))).join(", "), value.unwrap_or_default())
    }

    pub fn goal(&self, goal: &Term) -> String {
        let Some((name, arguments)) = goal.functor() else { return self.value(goal, None) };
        let side = |term| self.expression(term, None, false);
        if self.0.program.find(name, arguments.len()).is_some() {
            return self.call(name, arguments);
        }
        match (name, arguments, Comparison::named(name)) {
            (_, [left, right], Some(comparison)) => {
                let sign = match comparison.order() {
                    Order::Less => "<",
                    Order::LessOrEqual => "<=",
                    Order::Greater => ">",
                    Order::GreaterOrEqual => ">=",
                    Order::Equal => "=",
                    Order::Unequal => "!=",
                };
                format!("{} {sign} {}", side(left), side(right))
            }
            ("is", [Term::Integer(truth), test], _) if matches!(test.functor(), Some(("match" | "contains", _))) => {
                format!("{}{}", if *truth == 0 { "!" } else { "" }, side(test))
            }
            ("is", [result, expression], _) => {
                let function = expression.functor().and_then(|(name, operands)| Function::named(name, operands.len()));
                let kind =
                    if let Some(Function::Word(_, word)) = function { Some(ColumnType::Word(word)) } else { None };
                format!("{} = {}", self.value(result, kind), side(expression))
            }
            ("=", [left, right], _) => format!("{} = {}", self.value(left, None), self.value(right, None)),
            ("\\=", [left, right], _) => format!("{} != {}", self.value(left, None), self.value(right, None)),
            ("\\+", [inner], _) => match inner.functor() {
                Some((name, own)) if self.0.program.find(name, own.len()).is_some() => {
                    format!("!{}", self.call(name, own))
                }
                _ => format!("!({})", self.body(inner, None).0),
            },
            (",", [_, _], _) => self.body(goal, None).0,
            (";", [left, right], _) => format!("({} ; {})", self.body(left, None).0, self.body(right, None).0),
            ("aggregate_all", [template, body, total], _) => {
                let (fold, value) = template.functor().unwrap_or_default();
                let (body, value) = self.body(body, value.first());
                format!(
                    "{} = {}{value} : {{ {body} }}",
                    self.value(total, None),
                    fold.rsplit('_').next().unwrap_or(fold)
                )
            }
            (_, [bounds @ .., value], _) if name.ends_with("_range") => {
                format!("{} = range({})", self.value(value, None), self.values(bounds, &[]).join(", "))
            }
            ("fail", [], _) => "false".into(),
            ("true", [], _) => name.into(),
            _ => self.call(name, arguments),
        }
    }
}
