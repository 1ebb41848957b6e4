//! Telling whether two strata, or two bodies, say the same.

use crate::program::rules::{ConditionKind, Conjunction, Rule};
use crate::program::strata::Stratum;
use crate::program::{Call, Computation, Keep, ProcedureId, Program};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function};
use crate::term::range::RangeKind;
use crate::term::{Term, deeper};

/// A piece of a stratum, with the names of its own procedures and the places of its rules left out.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Token<'s> {
    Member { arity: usize, keep: &'s Keep, is_typed: bool, facts: usize },
    Rule { member: usize, drops_rows: bool },
    Body { calls: usize, conditions: usize },
    OwnCall(usize),
    FinishedCall(ProcedureId),
    Term(&'s Term),
    Apply(Function, usize),
    Match,
    Is,
    Compare(Comparison),
    Range(RangeKind, usize),
    Not,
    Aggregate(Fold, usize),
}

/// The tokens so far.
pub(super) struct Signature<'s> {
    stratum: &'s Stratum<'s>,
    tokens: Vec<Token<'s>>,
}

impl<'s> Signature<'s> {
    /// All that decides the solutions of a body in a stratum.
    pub fn of_body(stratum: &'s Stratum<'s>, body: &'s Conjunction) -> Vec<Token<'s>> {
        let mut signature = Signature { stratum, tokens: Vec::new() };
        signature.body(body);
        signature.tokens
    }

    /// All that decides the rows of a stratum.
    pub fn of(program: &'s Program, stratum: &'s Stratum<'s>) -> Vec<Token<'s>> {
        let mut signature = Signature { stratum, tokens: Vec::new() };
        for procedure in stratum.procedures.iter().map(|&id| &program.procedures[id]) {
            let facts = procedure.clauses.iter().filter(|clause| clause.is_fact());
            signature.tokens.push(Token::Member {
                arity: procedure.arity,
                keep: &procedure.keep,
                is_typed: !procedure.columns.is_empty(),
                facts: facts.clone().count(),
            });
            facts.for_each(|fact| signature.terms(&fact.parameters));
        }
        stratum.rules.iter().for_each(|rule| signature.rule(rule, false));
        stratum.subsumptions.iter().for_each(|rule| signature.rule(rule, true));
        signature.tokens
    }

    fn terms(&mut self, terms: impl IntoIterator<Item = &'s Term>) {
        self.tokens.extend(terms.into_iter().map(Token::Term));
    }

    fn rule(&mut self, rule: &'s Rule<'_>, drops_rows: bool) {
        let member = self.stratum.position(rule.procedure).unwrap_or_default();
        self.tokens.push(Token::Rule { member, drops_rows });
        self.terms(&rule.parameters);
        self.body(&rule.body);
    }

    fn body(&mut self, body: &'s Conjunction) {
        self.tokens.push(Token::Body { calls: body.calls.len(), conditions: body.conditions.len() });
        for Call { procedure, arguments } in &body.calls {
            self.tokens.push(self.stratum.position(*procedure).map_or(Token::FinishedCall(*procedure), Token::OwnCall));
            self.terms(arguments);
        }
        for condition in &body.conditions {
            self.condition(&condition.kind);
            condition.within().iter().for_each(|inner| deeper(|| self.body(inner)));
        }
    }

    fn condition(&mut self, kind: &'s ConditionKind) {
        let (token, terms, expressions) = match kind {
            ConditionKind::Match(known, pattern) => (Token::Match, vec![known, pattern], Vec::new()),
            ConditionKind::Not(_) => (Token::Not, Vec::new(), Vec::new()),
            ConditionKind::Aggregate { fold, value, branches, result } => {
                (Token::Aggregate(*fold, branches.len()), vec![result], vec![value])
            }
            ConditionKind::Compute(computation) => match computation {
                Computation::Is(result, _) => (Token::Is, vec![result], computation.inputs()),
                Computation::Compare(how, ..) => (Token::Compare(*how), Vec::new(), computation.inputs()),
                Computation::Range { kind, bounds, value } => {
                    (Token::Range(*kind, bounds.len()), vec![value], computation.inputs())
                }
            },
        };
        self.tokens.push(token);
        self.terms(terms);
        expressions.into_iter().for_each(|expression| self.expression(expression));
    }

    fn expression(&mut self, expression: &'s Expression) {
        match expression {
            Expression::Term(term) => self.tokens.push(Token::Term(term)),
            Expression::Apply(function, arguments) => {
                self.tokens.push(Token::Apply(*function, arguments.len()));
                deeper(|| arguments.iter().for_each(|argument| self.expression(argument)));
            }
        }
    }
}
