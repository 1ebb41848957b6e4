//! Lowering aggregates, so that they fold over the solutions that Soufflé's do.

use super::{Lowered, Lowering};
use crate::program::{Body, Call, Clause, Goal, GoalKind};
use crate::report::error::Span;
use crate::syntax::souffle::ast::{Expr, Form, Literal};
use crate::syntax::souffle::types::FLOAT;
use crate::term::Term;
use crate::term::fold::Fold;
use crate::term::function::{Expression, Function};
use crate::term::word::{Operation, Word};

impl<'a> Lowering<'a> {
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

    /// `value` after a key by which a bag is in the order of Soufflé's scan: that of the atom's columns, or of the
    /// variables' names if the solutions are stored.
    fn keyed(&mut self, value: Term, body: &mut Body, is_stored: bool, span: Span) -> Term {
        let mut key = Vec::new();
        for call in body.goals.iter().filter(|goal| matches!(goal.kind, GoalKind::Call(_))) {
            call.each_variable(&mut |variable| key.push(variable));
        }
        for &variable in &key {
            if &*self.variables[variable] == "_" {
                self.variables[variable] = format!("_{variable}").into();
            }
        }
        if is_stored {
            key.sort_by_key(|&variable| &self.variables[variable]);
        }
        let (keyed, parts) = (self.intermediate(), key.into_iter().map(Term::Variable).chain([value]));
        body.goals.push(Goal { kind: GoalKind::Unify(keyed.clone(), Term::compound("keyed", parts)), span });
        keyed
    }

    pub(super) fn aggregate(&mut self, name: &str, body: &'a [Literal], part: &'a Expr) -> Lowered<Term> {
        let (sort, from) =
            (self.inference.sort(part), part.arguments.first().map_or(0, |target| self.inference.sort(target)));
        let (mut inner, mut value) = self.within(|this| {
            this.body(body)?;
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
        if is_stored && !matches!(name, "min" | "max") {
            inner.goals.iter_mut().for_each(|goal| self.project(goal));
        }
        let fold = match name {
            "bag" => {
                value = self.keyed(value, &mut inner, is_stored, part.span);
                Fold::Bag
            }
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
}
