//! From a typed rule to a clause. Functors become computations, and records become compound terms.

mod aggregates;
mod functors;
mod literals;

use super::ast::{Expr, Form, Literal, Rule};
use super::inference::Inference;
use super::types::{FLOAT, TypeId, Types};
use crate::program::files::{NIL_RECORD, RECORD, branch_name};
use crate::program::{Body, Clause, Computation, Goal, GoalKind, Program};
use crate::report::error::{Problem, Span};
use crate::term::function::{Expression, Function};
use crate::term::word::{Operation, Word};
use crate::term::{Symbol, Term, Variable, deeper};
use hashbrown::HashMap;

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

struct Lowering<'a> {
    program: &'a mut Program,
    types: &'a Types<'a>,
    inference: &'a Inference<'a>,
    /// The clause's variables, and the numbers of those that the rule names.
    variables: Vec<Symbol>,
    numbers: HashMap<&'a Symbol, Variable>,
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

    fn variable(&mut self, name: &'a Symbol) -> Term {
        let number = *self.numbers.entry(name).or_insert(self.variables.len());
        if number == self.variables.len() {
            self.variables.push(name.clone());
        }
        Term::Variable(number)
    }

    /// A variable for an intermediate value. Unlike an underscore, it may occur more than once.
    fn intermediate(&mut self) -> Term {
        self.fresh(&format!("_{}", self.variables.len()))
    }

    fn is_underscore(&self, variable: Variable) -> bool {
        &*self.variables[variable] == "_"
    }

    /// Lets a variable that was an underscore occur again.
    fn give_name(&mut self, variable: Variable) {
        if self.is_underscore(variable) {
            self.variables[variable] = format!("_{variable}").into();
        }
    }

    fn add(&mut self, kind: GoalKind, span: Span) {
        self.goals.push(Goal { kind, span });
    }

    fn sort(&self, part: &Expr) -> TypeId {
        self.inference.sort(part)
    }

    /// The word of a numeric sort.
    fn word(&self, sort: TypeId) -> Word {
        self.types.width.words()[sort.min(FLOAT)]
    }

    /// A term that has an expression's value.
    fn computed(&mut self, expression: Expression, span: Span) -> Term {
        if let Expression::Term(term) = expression {
            return term;
        }
        let result = self.intermediate();
        self.add(GoalKind::Compute(Computation::Is(result.clone(), expression)), span);
        result
    }

    fn term(&mut self, part: &'a Expr) -> Lowered<Term> {
        let expression = self.expression(part)?;
        Ok(self.computed(expression, part.span))
    }

    fn terms(&mut self, parts: &'a [Expr]) -> Lowered<Vec<Term>> {
        parts.iter().map(|part| self.term(part)).collect()
    }

    fn expressions(&mut self, parts: &'a [Expr]) -> Lowered<Vec<Expression>> {
        parts.iter().map(|part| self.expression(part)).collect()
    }

    /// The goals that `lower` adds, as a body of their own.
    fn within<T>(&mut self, lower: impl FnOnce(&mut Self) -> Lowered<T>) -> Lowered<(Body, T)> {
        let outer = std::mem::take(&mut self.goals);
        let result = lower(self)?;
        let inner = std::mem::replace(&mut self.goals, outer);
        Ok((Body { goals: inner }, result))
    }

    /// An unsigned 64-bit word with its top bit flipped, which sorts as the number does. Others are left alone.
    fn sortable(&mut self, value: Term, sort: TypeId, span: Span) -> Term {
        if self.types.word(sort) != Some(Word::U64) {
            return value;
        }
        let flip = Function::Word(Operation::BitXor, Word::I64);
        self.computed(Expression::applying(flip, [value, Term::Integer(i64::MIN)]), span)
    }

    fn expression(&mut self, part: &'a Expr) -> Lowered<Expression> {
        deeper(|| {
            let term = match &part.form {
                Form::Variable(name) => self.variable(name),
                Form::Wildcard => self.fresh("_"),
                Form::Text(text) => Term::Atom(text.clone()),
                Form::Number(text) => number(text, self.word(self.sort(part)))
                    .ok_or_else(|| part.span.invalid("this constant is out of range"))?,
                Form::Nil => Term::atom(NIL_RECORD),
                Form::Record => Term::compound(RECORD, self.terms(&part.arguments)?),
                Form::Branch(name) => Term::compound(branch_name(&name.text), self.terms(&part.arguments)?),
                Form::Aggregate(name, body) => self.aggregate(name, body, part)?,
                Form::Foreign(name) => return self.user_defined(name, part),
                Form::Reduce(name) => return self.user_defined_aggregate(name, part),
                Form::Cast(_) => return self.cast(part),
                Form::Functor(name) => return self.intrinsic(name, part),
            };
            Ok(Expression::Term(term))
        })
    }

    /// Makes a subsumption of the goals, whose first two calls are the row that is dropped and the row that it yields to.
    /// Gives the first of those.
    fn finish_subsumption(&mut self, span: Span) -> Vec<Term> {
        self.goals.sort_by_key(|goal| goal.call().is_none());
        let [lesser, greater] =
            [0, 1].map(|at| self.goals[at].call().map_or(Vec::new(), |call| call.arguments.clone()));
        // No row subsumes itself.
        self.add(GoalKind::Differ(Term::compound(RECORD, lesser.clone()), Term::compound(RECORD, greater)), span);
        for variable in 0..self.variables.len() {
            self.give_name(variable);
        }
        lesser
    }
}

pub(super) fn clause(rule: &Rule, inference: &Inference<'_>, program: &mut Program) -> Lowered<Clause> {
    let mut lowering = Lowering {
        program,
        types: inference.vocabulary.types,
        inference,
        variables: Vec::new(),
        numbers: HashMap::new(),
        goals: Vec::new(),
        bodies: Vec::new(),
    };
    let span = rule.head.span;
    lowering.body(&rule.body)?;
    for test in &rule.tests {
        lowering.test(test)?;
    }
    let parameters =
        if rule.is_subsumption { lowering.finish_subsumption(span) } else { lowering.terms(&rule.head.arguments)? };
    Ok(Clause { parameters, body: Body { goals: lowering.goals }, variables: lowering.variables, span })
}
