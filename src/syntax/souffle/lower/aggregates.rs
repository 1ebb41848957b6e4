//! Lowering aggregates, so that they fold over the solutions that Soufflé's do.

use super::{Lowered, Lowering};
use crate::program::{Body, Call, Clause, Goal, GoalKind};
use crate::report::error::Span;
use crate::syntax::souffle::ast::{Expr, Form, Literal, Reach};
use crate::syntax::souffle::helpers::Helper;
use crate::syntax::souffle::intrinsics::RANGE;
use crate::syntax::souffle::types::FLOAT;
use crate::term::Term;
use crate::term::fold::Fold;
use crate::term::function::{Expression, Function};
use crate::term::word::{Operation, Word};
use hashbrown::HashSet;

/// What Soufflé takes the solutions of an aggregate's body to be.
#[derive(Clone, Copy, PartialEq)]
enum Solutions {
    /// The rows of its one atom, in the order of their columns.
    Scanned,
    /// The distinct values of its named variables, in the order of the names.
    Stored,
}

impl Solutions {
    /// They are stored unless the body has one plain atom at most.
    fn of(body: &[Literal], aggregate: &Expr) -> Solutions {
        let calls = || body.iter().filter(|literal| literal.is_call());
        let named: Vec<_> = calls().flat_map(|call| call.variables(Reach::Outer)).collect();
        let repeats_a_variable = HashSet::<_>::from_iter(&named).len() < named.len();
        let arguments = body.iter().flat_map(|literal| &literal.arguments).chain(&aggregate.arguments);
        let mut parts = arguments.flat_map(|argument| argument.parts(Reach::Outer));
        let generates = parts.any(|part| part.is_aggregate() || part.form == Form::Functor(RANGE));
        if calls().count() > 1 || repeats_a_variable || generates { Solutions::Stored } else { Solutions::Scanned }
    }
}

impl<'a> Lowering<'a> {
    /// Has a goal call, in place of a relation, its projection on the arguments that are not underscores.
    fn project(&mut self, goal: &mut Goal) {
        let Goal { kind: GoalKind::Call(call), span } = goal else { return };
        let is_named = |term: &Term| !matches!(term, &Term::Variable(variable) if self.is_underscore(variable));
        let arity = call.arguments.len();
        let kept: Vec<usize> = (0..arity).filter(|&at| is_named(&call.arguments[at])).collect();
        if kept.len() == arity {
            return;
        }
        let mut clause = Clause::calling(call.procedure, arity, *span);
        clause.parameters = kept.iter().copied().map(Term::Variable).collect();
        clause.variables = clause.variables.iter().map(|name| format!("_{name}").into()).collect();
        let arguments: Vec<Term> = kept.iter().map(|&at| call.arguments[at].clone()).collect();
        let name = Helper::Projection(kept).name_for(&self.program.procedures[call.procedure].name);
        *call = Call { procedure: self.program.mention(&name, arguments.len(), *span), arguments };
        self.program.procedures[call.procedure].clauses = vec![clause];
    }

    /// `value` after a key by which a bag is in the order in which Soufflé meets the solutions.
    fn keyed(&mut self, value: Term, body: &mut Body, solutions: Solutions, span: Span) -> Term {
        let mut key = Vec::new();
        for call in body.goals.iter().filter(|goal| goal.call().is_some()) {
            call.each_variable(&mut |variable| key.push(variable));
        }
        for &variable in &key {
            self.give_name(variable);
        }
        if solutions == Solutions::Stored {
            key.sort_by_key(|&variable| &self.variables[variable]);
        }
        let keyed = self.intermediate();
        let parts = key.into_iter().map(Term::Variable).chain([value]);
        body.goals.push(Goal { kind: GoalKind::Unify(keyed.clone(), Term::compound("keyed", parts)), span });
        keyed
    }

    fn as_float(&mut self, value: Term, from: Word, span: Span) -> Term {
        self.computed(Expression::applying(Function::Word(Operation::From(from), self.word(FLOAT)), [value]), span)
    }

    /// The value that each solution gives a fold.
    fn folded_value(&mut self, fold: Fold, aggregate: &'a Expr) -> Lowered<Term> {
        let Some(target) = aggregate.arguments.first() else { return Ok(Term::Integer(1)) };
        let value = self.term(target)?;
        Ok(match fold {
            Fold::Min | Fold::Max => self.sortable(value, self.sort(aggregate), aggregate.span),
            Fold::Mean(_) => self.as_float(value, self.word(self.sort(target)), aggregate.span),
            _ => value,
        })
    }

    pub(super) fn aggregate(&mut self, name: &str, body: &'a [Literal], part: &'a Expr) -> Lowered<Term> {
        let (sort, span) = (self.sort(part), part.span);
        let fold = match name {
            "min" => Fold::Min,
            "max" => Fold::Max,
            "sum" => Fold::Sum(Some(self.word(sort))),
            "mean" => Fold::Mean(Some(self.word(FLOAT))),
            "bag" => Fold::Bag,
            _ => Fold::Count,
        };
        let (mut inner, mut value) = self.within(|this| {
            this.body(body)?;
            this.folded_value(fold, part)
        })?;
        let solutions = Solutions::of(body, part);
        // A repeated value does not change the least or the greatest.
        if solutions == Solutions::Stored && !matches!(fold, Fold::Min | Fold::Max) {
            inner.goals.iter_mut().for_each(|goal| self.project(goal));
        }
        if fold == Fold::Bag {
            value = self.keyed(value, &mut inner, solutions, span);
        }
        let result = self.intermediate();
        self.add(
            GoalKind::Aggregate { fold, value: Expression::Term(value), body: inner, result: result.clone() },
            span,
        );
        Ok(match fold {
            Fold::Min | Fold::Max => self.sortable(result, sort, span),
            Fold::Count if sort == FLOAT => self.as_float(result, Word::I64, span),
            _ => result,
        })
    }
}
