//! From a typed rule to a clause. Functors become computations, and records become compound terms.

use super::ast::{Expr, Form, Literal, Predicate, Rule};
use super::inference::Inference;
use super::types::{FLOAT, SYMBOL, TypeId, Types};
use crate::error::{Problem, Span};
use crate::program::files::{NIL_RECORD, RECORD, branch_name};
use crate::program::{Body, Call, Clause, Computation, Goal, GoalKind, Program};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Order, Stateful};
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

const OPERATIONS: [(&str, Operation); 20] = [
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

/// Each comparison, and its negation.
const ORDERS: [(&str, Order, Order); 6] = [
    ("<", Order::Less, Order::GreaterOrEqual),
    ("<=", Order::LessOrEqual, Order::Greater),
    (">", Order::Greater, Order::LessOrEqual),
    (">=", Order::GreaterOrEqual, Order::Less),
    ("=", Order::Equal, Order::Unequal),
    ("!=", Order::Unequal, Order::Equal),
];

struct Lowering<'a> {
    program: &'a mut Program,
    rule: &'a Rule,
    types: &'a Types<'a>,
    inference: &'a Inference<'a>,
    variables: Vec<Symbol>,
    goals: Vec<Goal>,
}

type Lowered<T> = Result<T, Problem>;

impl Lowering<'_> {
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

    /// Whether a part of an expression needs no equation to give it a value.
    fn is_called(&self, part: &Expr) -> bool {
        let mut arguments = self.rule.body.iter().filter(|literal| literal.is_call()).flat_map(|call| &call.arguments);
        part.form != Form::Wildcard
            && (part.variable().is_none() || arguments.any(|argument| argument.form == part.form))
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

    fn term(&mut self, part: &Expr) -> Lowered<Term> {
        self.expression(part).map(|expression| self.computed(expression, part.span))
    }

    fn terms(&mut self, parts: &[Expr]) -> Lowered<Vec<Term>> {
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
    fn ordinal(&mut self, part: &Expr) -> Lowered<Expression> {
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

    fn cast(&mut self, part: &Expr) -> Lowered<Expression> {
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

    fn functor(&mut self, name: &str, part: &Expr) -> Lowered<Expression> {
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
        let first = arguments.remove(0);
        Ok(arguments.into_iter().fold(first, |left, right| Expression::Apply(function, vec![left, right])))
    }

    /// Calls, in place of a relation, its projection on the arguments that are not underscores.
    fn project(&mut self, goal: &mut Goal) {
        let GoalKind::Call(call) = &mut goal.kind else { return };
        let is_named = |term: &Term| !matches!(term, &Term::Variable(variable) if &*self.variables[variable] == "_");
        let kept: Vec<usize> = (0..call.arguments.len()).filter(|&at| is_named(&call.arguments[at])).collect();
        if kept.len() < call.arguments.len() {
            let whole =
                Call { procedure: call.procedure, arguments: (0..call.arguments.len()).map(Term::Variable).collect() };
            let name = format!("{} on columns {kept:?}", self.program.procedures[call.procedure].name);
            let (parameters, variables) = (
                kept.iter().copied().map(Term::Variable).collect(),
                whole.arguments.iter().map(|term| format!("_{term}").into()).collect(),
            );
            *call = Call {
                procedure: self.program.mention(&name, kept.len(), goal.span),
                arguments: kept.iter().map(|&at| call.arguments[at].clone()).collect(),
            };
            let body = Body { goals: vec![Goal { kind: GoalKind::Call(whole), span: goal.span }] };
            self.program.procedures[call.procedure].clauses =
                vec![Clause { parameters, body, variables, span: goal.span }];
        }
    }

    fn aggregate(&mut self, name: &str, body: &[Literal], part: &Expr) -> Lowered<Term> {
        let (sort, from) =
            (self.inference.sort(part), part.arguments.first().map_or(0, |target| self.inference.sort(target)));
        let (mut inner, value) = self.within(|this| {
            body.iter().try_for_each(|literal| this.literal(literal))?;
            let value = part.arguments.first().map_or(Ok(Term::Integer(1)), |target| this.term(target))?;
            Ok(match name {
                "min" | "max" => this.sortable(value, sort, part.span),
                "mean" => this.computed(
                    Expression::Apply(
                        Function::Word(Operation::From(this.word(from)), this.word(FLOAT)),
                        vec![Expression::Term(value)],
                    ),
                    part.span,
                ),
                _ => value,
            })
        })?;
        // Soufflé stores the solutions of any body but a single plain atom, and stores their named variables only.
        let calls: Vec<&Literal> = body.iter().filter(|literal| literal.is_call()).collect();
        let named: Vec<_> = calls.iter().flat_map(|call| call.parts(false)).filter_map(Expr::variable).collect();
        let mut parts = body
            .iter()
            .flat_map(|literal| literal.parts(false))
            .chain(part.arguments.iter().flat_map(|target| target.parts(false)));
        let is_stored = calls.len() > 1
            || (1..named.len()).any(|at| named[..at].contains(&named[at]))
            || parts.any(|part| matches!(part.form, Form::Aggregate(..) | Form::Functor("range")));
        if is_stored && matches!(name, "count" | "sum" | "mean") {
            inner.goals.iter_mut().for_each(|goal| self.project(goal));
        }
        let fold = match name {
            "sum" => Fold::Sum(Some(self.word(sort))),
            "mean" => Fold::Mean(Some(self.word(FLOAT))),
            _ => Fold::named(name).unwrap_or(Fold::Count),
        };
        let result = self.intermediate();
        self.add(
            GoalKind::Aggregate { fold, value: Expression::Term(value), body: inner, result: result.clone() },
            part.span,
        );
        Ok(match name {
            "min" | "max" => self.sortable(result, sort, part.span),
            "count" if sort == FLOAT => self.computed(
                Expression::Apply(
                    Function::Word(Operation::From(Word::I64), self.word(FLOAT)),
                    vec![Expression::Term(result)],
                ),
                part.span,
            ),
            _ => result,
        })
    }

    fn expression(&mut self, part: &Expr) -> Lowered<Expression> {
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
                Form::Cast(_) => return self.cast(part),
                Form::Functor(name) => return self.functor(name, part),
                Form::Aggregate(name, body) => self.aggregate(name, body, part)?,
            }))
        })
    }

    fn literal(&mut self, literal: &Literal) -> Lowered<()> {
        let (terms, span) = (self.terms(&literal.arguments)?, literal.span);
        let kind = match (&literal.predicate, &terms[..]) {
            (Predicate::Relation(name), _) => {
                let call = GoalKind::Call(Call {
                    procedure: self.program.mention(&name.text, terms.len(), span),
                    arguments: terms,
                });
                if literal.negated { GoalKind::Not(Body { goals: vec![Goal { kind: call, span }] }) } else { call }
            }
            (Predicate::Constraint(name), [a, b]) => {
                let (order, sort) =
                    (ORDERS.iter().find(|order| order.0 == *name), self.inference.sort(&literal.arguments[0]));
                match order.map(|order| if literal.negated { order.2 } else { order.1 }) {
                    // Floats that have values are compared as numbers, so that 0.0 is -0.0.
                    Some(Order::Equal) if sort != FLOAT || !literal.parts(false).all(|part| self.is_called(part)) => {
                        GoalKind::Unify(a.clone(), b.clone())
                    }
                    Some(Order::Unequal) if sort != FLOAT => GoalKind::Differ(a.clone(), b.clone()),
                    Some(order) => {
                        let [a, b] = [a, b].map(|side| Expression::Term(self.sortable(side.clone(), sort, span)));
                        GoalKind::Compute(Computation::Compare(
                            if sort == FLOAT { Comparison::Numbers(order) } else { Comparison::Terms(order) },
                            a,
                            b,
                        ))
                    }
                    None => {
                        if let ("match", Term::Atom(pattern)) = (*name, a)
                            && crate::term::text::compile_pattern(pattern).is_none()
                        {
                            let problem = span.invalid("this is no pattern, so the constraint never holds");
                            if ["(?=", "(?!", "\\1"].iter().any(|feature| pattern.contains(feature)) {
                                return Err(
                                    span.invalid("back-references and look-around in patterns are not supported")
                                );
                            }
                            self.program.warn(problem);
                        }
                        let function =
                            Function::Text(if *name == "match" { TextFunction::Match } else { TextFunction::Contains });
                        let test = Expression::Apply(function, terms.into_iter().map(Expression::Term).collect());
                        GoalKind::Compute(Computation::Is(Term::Integer((!literal.negated).into()), test))
                    }
                }
            }
            _ if literal.negated => GoalKind::Or(Vec::new()),
            _ => return Ok(()),
        };
        self.add(kind, span);
        Ok(())
    }
}

pub(super) fn clause(
    rule: &Rule,
    inference: &Inference<'_>,
    types: &Types<'_>,
    program: &mut Program,
) -> Lowered<Clause> {
    let mut lowering = Lowering { program, rule, types, inference, variables: Vec::new(), goals: Vec::new() };
    rule.body.iter().try_for_each(|literal| lowering.literal(literal))?;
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
