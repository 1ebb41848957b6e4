//! Telling whether two strata, or two bodies, say the same.

use crate::program::rules::{ConditionKind, Conjunction, Rule, output};
use crate::program::strata::Stratum;
use crate::program::{Call, Computation, Keep, ProcedureId, Program};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function};
use crate::term::range::RangeKind;
use crate::term::{Term, deeper};

/// A piece of a stratum, with the names of its own procedures and the places of its rules left out.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Token<'s> {
    Member {
        arity: usize,
        keep: &'s Keep,
        is_typed: bool,
        facts: usize,
    },
    /// The start of a rule, and the position of its procedure in the stratum.
    Rule(usize),
    /// The rules from here on say which rows to drop.
    Subsumptions,
    Body {
        calls: usize,
        conditions: usize,
    },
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
            signature.terms(facts.flat_map(|fact| &fact.parameters));
        }
        signature.rules(&stratum.rules);
        signature.tokens.push(Token::Subsumptions);
        signature.rules(&stratum.subsumptions);
        signature.tokens
    }

    fn terms(&mut self, terms: impl IntoIterator<Item = &'s Term>) {
        self.tokens.extend(terms.into_iter().map(Token::Term));
    }

    fn rules(&mut self, rules: &'s [Rule<'_>]) {
        for rule in rules {
            self.tokens.push(Token::Rule(self.stratum.position(rule.procedure).unwrap_or_default()));
            self.terms(&rule.parameters);
            self.body(&rule.body);
        }
    }

    fn body(&mut self, body: &'s Conjunction) {
        self.tokens.push(Token::Body { calls: body.calls.len(), conditions: body.conditions.len() });
        for Call { procedure, arguments } in &body.calls {
            self.tokens.push(self.stratum.position(*procedure).map_or(Token::FinishedCall(*procedure), Token::OwnCall));
            self.terms(arguments);
        }
        for condition in &body.conditions {
            self.tokens.push(token_of(&condition.kind));
            self.operands(&condition.kind);
            self.terms(output(condition));
            for inner in condition.within() {
                deeper(|| self.body(inner));
            }
        }
    }

    /// Adds what a condition reads, other than the bodies within it.
    fn operands(&mut self, kind: &'s ConditionKind) {
        match kind {
            ConditionKind::Match(known, _) => self.terms([known]),
            ConditionKind::Not(_) => {}
            ConditionKind::Aggregate { value, .. } => self.expression(value),
            ConditionKind::Compute(computation) => {
                for input in computation.inputs() {
                    self.expression(input);
                }
            }
        }
    }

    fn expression(&mut self, expression: &'s Expression) {
        match expression {
            Expression::Term(term) => self.tokens.push(Token::Term(term)),
            Expression::Apply(function, arguments) => {
                self.tokens.push(Token::Apply(*function, arguments.len()));
                for argument in arguments {
                    deeper(|| self.expression(argument));
                }
            }
        }
    }
}

fn token_of(kind: &ConditionKind) -> Token<'static> {
    match kind {
        ConditionKind::Match(..) => Token::Match,
        ConditionKind::Not(_) => Token::Not,
        ConditionKind::Aggregate { fold, branches, .. } => Token::Aggregate(*fold, branches.len()),
        ConditionKind::Compute(Computation::Is(..)) => Token::Is,
        ConditionKind::Compute(Computation::Compare(how, ..)) => Token::Compare(*how),
        ConditionKind::Compute(Computation::Range { kind, bounds, .. }) => Token::Range(*kind, bounds.len()),
    }
}
