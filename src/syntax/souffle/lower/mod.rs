//! From a typed rule to a clause. Functors become computations, and records become compound terms.

mod aggregates;
mod literals;

use super::ast::{Expr, Form, Literal, Rule};
use super::inference::Inference;
use super::types::{FLOAT, SYMBOL, TypeId, Types};
use crate::program::files::{NIL_RECORD, RECORD, branch_name};
use crate::program::{Body, Clause, Computation, Goal, GoalKind, Program};
use crate::report::error::{Problem, Span};
use crate::term::function::{Expression, Function, Stateful};
use crate::term::range::RangeKind;
use crate::term::text::TextFunction;
use crate::term::word::{Operation, Word};
use crate::term::{Symbol, Term, deeper};

/// The value of a numeric constant as a `word`, if it can be one.
pub(super) fn number(text: &str, word: Word) -> Option<Term> {
    if let Ok(address) = text.parse::<std::net::Ipv4Addr>() {
        return (!word.is_float()).then(|| Term::Integer(word.wrap(address.to_bits().into())));
    }
    match text.strip_suffix('u') {
        Some(digits) => word.parse(digits).filter(|_| word.is_unsigned()),
        None if word.is_float() && text.contains(['x', 'b']) => word.parse(&Word::I64.parse(text)?.to_string()),
        None => word.parse(text),
    }
}

pub(super) const OPERATIONS: [(&str, Operation); 20] = [
    ("+", Operation::Add),
    ("-", Operation::Subtract),
    ("*", Operation::Multiply),
    ("/", Operation::Divide),
    ("%", Operation::Remainder),
    ("^", Operation::Power),
    ("neg", Operation::Negate),
    ("min", Operation::Min),
    ("max", Operation::Max),
    ("band", Operation::BitAnd),
    ("bor", Operation::BitOr),
    ("bxor", Operation::BitXor),
    ("bnot", Operation::BitNot),
    ("bshl", Operation::ShiftLeft),
    ("bshr", Operation::ShiftRight),
    ("bshru", Operation::ShiftRightUnsigned),
    ("land", Operation::And),
    ("lor", Operation::Or),
    ("lxor", Operation::Xor),
    ("lnot", Operation::Not),
];

struct Lowering<'a> {
    program: &'a mut Program,
    types: &'a Types<'a>,
    inference: &'a Inference<'a>,
    variables: Vec<Symbol>,
    goals: Vec<Goal>,
    /// The bodies that are being lowered: the rule's, and then those of aggregates within each other.
    bodies: Vec<&'a [Literal]>,
}

type Lowered<T> = Result<T, Problem>;

impl<'a> Lowering<'a> {
    fn fresh(&mut self, name: &str) -> Term {
        self.variables.push(name.into());
        Term::Variable(self.variables.len() - 1)
    }

    /// A variable for an intermediate value. Unlike an underscore, it may occur more than once.
    fn intermediate(&mut self) -> Term {
        self.fresh(&format!("_{}", self.variables.len()))
    }

    fn add(&mut self, kind: GoalKind, span: Span) {
        self.goals.push(Goal { kind, span });
    }

    fn word(&self, sort: TypeId) -> Word {
        self.types.words[sort.min(FLOAT)]
    }

    fn computed(&mut self, expression: Expression, span: Span) -> Term {
        let Expression::Term(term) = expression else {
            let result = self.intermediate();
            self.add(GoalKind::Compute(Computation::Is(result.clone(), expression)), span);
            return result;
        };
        term
    }

    fn term(&mut self, part: &'a Expr) -> Lowered<Term> {
        self.expression(part).map(|expression| self.computed(expression, part.span))
    }

    fn terms(&mut self, parts: &'a [Expr]) -> Lowered<Vec<Term>> {
        parts.iter().map(|part| self.term(part)).collect()
    }

    /// The goals that `lower` adds, as a body of their own.
    fn within<T>(&mut self, lower: impl FnOnce(&mut Self) -> Lowered<T>) -> Lowered<(Body, T)> {
        let outer = std::mem::take(&mut self.goals);
        let result = lower(self)?;
        Ok((Body { goals: std::mem::replace(&mut self.goals, outer) }, result))
    }

    /// An unsigned 64-bit word with its top bit flipped, which sorts as the number does. Others are left alone.
    fn sortable(&mut self, value: Term, sort: TypeId, span: Span) -> Term {
        if sort > FLOAT || self.word(sort) != Word::U64 {
            return value;
        }
        self.computed(
            Expression::Apply(
                Function::Word(Operation::BitXor, Word::I64),
                [value, Term::Integer(i64::MIN)].map(Expression::Term).into(),
            ),
            span,
        )
    }

    /// The number that identifies a value. An enumeration's are the positions of its branches.
    fn ordinal(&mut self, part: &'a Expr) -> Lowered<Expression> {
        let (sort, value) = (self.inference.sort(part), self.term(part)?);
        let Some(branches) = self.types.enumeration(sort) else {
            let function = if sort <= FLOAT {
                Function::Word(Operation::Bits(self.word(sort)), self.word(0))
            } else {
                Function::Stateful(Stateful::Ordinal)
            };
            return Ok(Expression::Apply(function, vec![Expression::Term(value)]));
        };
        let position = self.intermediate();
        self.enumerate(&branches, &value, &position, part.span);
        Ok(Expression::Term(position))
    }

    fn enumerate(&mut self, branches: &[&super::ast::Name], value: &Term, position: &Term, span: Span) {
        let case = |(branch, at): (&&super::ast::Name, i64)| {
            let equations = [(value, Term::Atom(branch_name(&branch.text))), (position, Term::Integer(at))];
            Body {
                goals: equations
                    .map(|(term, constant)| Goal { kind: GoalKind::Unify(term.clone(), constant), span })
                    .into(),
            }
        };
        self.add(GoalKind::Or(branches.iter().zip(0..).map(case).collect()), span);
    }

    fn cast(&mut self, part: &'a Expr) -> Lowered<Expression> {
        let (operand, to) = (&part.arguments[0], self.inference.sort(part));
        let bits = |this: &Self, from, value| {
            Expression::Apply(Function::Word(Operation::Bits(this.word(from)), this.word(to)), vec![value])
        };
        match (self.inference.sort(operand), self.types.enumeration(to)) {
            (from, _) if from == to || (self.types.fields(from).is_some() && self.types.fields(to).is_some()) => {
                self.expression(operand)
            }
            (from, _) if from.max(to) <= FLOAT => self.expression(operand).map(|value| bits(self, from, value)),
            (_, _) if to <= FLOAT => self.ordinal(operand).map(|value| bits(self, 0, value)),
            (from, _) if from < FLOAT && to == SYMBOL => {
                self.expression(operand).map(|value| Expression::Apply(Function::AtomOfOrdinal, vec![value]))
            }
            (from, Some(branches)) if from < FLOAT => {
                let (position, value) = (self.term(operand)?, self.intermediate());
                self.enumerate(&branches, &value, &position, part.span);
                Ok(Expression::Term(value))
            }
            (from, _) => Err(part.span.invalid(format!(
                "type mismatch: a {} cannot be cast to {}",
                self.types.name(from),
                self.types.name(to)
            ))),
        }
    }

    fn functor(&mut self, name: &str, part: &'a Expr) -> Lowered<Expression> {
        let (sort, from) =
            (self.inference.sort(part), part.arguments.first().map_or(SYMBOL, |first| self.inference.sort(first)));
        if name == "ord" {
            return self.ordinal(&part.arguments[0]);
        } else if name == "range" {
            let (bounds, value) =
                (self.terms(&part.arguments)?.into_iter().map(Expression::Term).collect(), self.intermediate());
            self.add(
                GoalKind::Compute(Computation::Range {
                    kind: RangeKind::Word(self.word(sort)),
                    bounds,
                    value: value.clone(),
                }),
                part.span,
            );
            return Ok(Expression::Term(value));
        }
        let mut arguments =
            part.arguments.iter().map(|argument| self.expression(argument)).collect::<Lowered<Vec<_>>>()?;
        let function = match (name, sort) {
            ("autoinc", _) => Function::Stateful(Stateful::Counter),
            ("recursive_iteration_cnt", _) => Function::Stateful(Stateful::Round),
            ("strlen", _) => Function::Text(TextFunction::Length),
            ("substr", _) => Function::Text(TextFunction::Substring),
            ("cat" | "+", SYMBOL) => Function::Text(TextFunction::Concatenate),
            ("min", SYMBOL) => Function::Text(TextFunction::Min),
            ("max", SYMBOL) => Function::Text(TextFunction::Max),
            _ => match OPERATIONS.iter().find(|operation| operation.0 == name) {
                Some(operation) => Function::Word(operation.1, self.word(sort)),
                None if from == sort => return Ok(arguments.remove(0)),
                None if sort == SYMBOL => Function::Text(TextFunction::Print(self.word(from))),
                None if from == SYMBOL => Function::Text(TextFunction::Parse(self.word(sort))),
                None => Function::Word(Operation::From(self.word(from)), self.word(sort)),
            },
        };
        if !matches!(name, "cat" | "min" | "max") {
            return Ok(Expression::Apply(function, arguments));
        }
        let whole = arguments.into_iter().reduce(|left, right| Expression::Apply(function, vec![left, right]));
        Ok(whole.unwrap_or(Expression::Term(Term::atom(""))))
    }

    fn expression(&mut self, part: &'a Expr) -> Lowered<Expression> {
        deeper(|| {
            Ok(Expression::Term(match &part.form {
                Form::Variable(name) => self
                    .variables
                    .iter()
                    .position(|known| known == name)
                    .map_or_else(|| self.fresh(name), Term::Variable),
                Form::Wildcard => self.fresh("_"),
                Form::Text(text) => Term::Atom(text.clone()),
                Form::Number(text) => number(text, self.word(self.inference.sort(part)))
                    .ok_or_else(|| part.span.invalid("this constant is out of range"))?,
                Form::Nil => Term::atom(NIL_RECORD),
                Form::Record => Term::compound(RECORD, self.terms(&part.arguments)?),
                Form::Branch(name) => Term::compound(branch_name(&name.text), self.terms(&part.arguments)?),
                Form::Foreign(name) => {
                    let arguments = part.arguments.iter().map(|argument| self.expression(argument));
                    let arguments = arguments.collect::<Lowered<_>>()?;
                    return Ok(match self.program.functions.get(&name.text).and_then(|function| function.native) {
                        Some(native) => Expression::Apply(Function::Native(native), arguments),
                        None => Expression::foreign(&name.text, arguments),
                    });
                }
                Form::Reduce(name) => {
                    let arguments = std::iter::once(Term::Atom(name.text.clone())).chain(self.terms(&part.arguments)?);
                    return Ok(Expression::Apply(Function::Reduce, arguments.map(Expression::Term).collect()));
                }
                Form::Cast(_) => return self.cast(part),
                Form::Functor(name) => return self.functor(name, part),
                Form::Aggregate(name, body) => self.aggregate(name, body, part)?,
            }))
        })
    }
}

pub(super) fn clause(
    rule: &Rule,
    inference: &Inference<'_>,
    types: &Types<'_>,
    program: &mut Program,
) -> Lowered<Clause> {
    let mut lowering =
        Lowering { program, types, inference, variables: Vec::new(), goals: Vec::new(), bodies: Vec::new() };
    lowering.body(&rule.body)?;
    if !rule.subsumption {
        let parameters = lowering.terms(&rule.head.arguments)?;
        return Ok(Clause {
            parameters,
            body: Body { goals: lowering.goals },
            variables: lowering.variables,
            span: rule.head.span,
        });
    }
    // The row that is dropped is called first, and no row subsumes itself.
    let (mut goals, others): (Vec<Goal>, Vec<Goal>) =
        lowering.goals.into_iter().partition(|goal| matches!(goal.kind, GoalKind::Call(_)));
    let [lesser, greater] =
        [0, 1].map(|at| if let GoalKind::Call(call) = &goals[at].kind { call.arguments.clone() } else { Vec::new() });
    goals.extend(others);
    goals.push(Goal {
        kind: GoalKind::Differ(Term::compound(RECORD, lesser.clone()), Term::compound(RECORD, greater)),
        span: rule.head.span,
    });
    let named = |(at, name): (usize, Symbol)| if &*name == "_" { format!("_{at}").into() } else { name };
    Ok(Clause {
        parameters: lesser,
        body: Body { goals },
        variables: lowering.variables.into_iter().enumerate().map(named).collect(),
        span: rule.head.span,
    })
}
