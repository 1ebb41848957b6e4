//! Parsing rules.

use super::{Parsed, Parser};
use crate::control::heed::heed;
use crate::syntax::souffle::ast::{Literal, Plan, Predicate, Rule, Ways};
use crate::syntax::souffle::disjunctions::{self, Formula};
use crate::syntax::souffle::intrinsics;
use crate::syntax::souffle::lexer::Kind;

const COMPARISONS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];

impl Parser<'_> {
    /// How many tokens the name that comes next has, with its dots.
    pub(super) fn qualified_length(&self) -> usize {
        let mut length = 1;
        while self.peek(length).is(".") && self.is_name(length + 1) {
            length += 2;
        }
        length
    }

    /// Whether a qualified name and a parenthesis come next.
    pub(super) fn atom_follows(&self) -> bool {
        self.is_name(0)
            && self.peek(self.qualified_length()).is("(")
            && intrinsics::callable(&self.peek(0).text).is_none()
    }

    pub(super) fn atom(&mut self) -> Parsed<Literal> {
        self.annotations()?;
        let name = self.qualified()?;
        let arguments = self.arguments()?;
        Ok(Literal { span: self.since(name.span), predicate: Predicate::Relation(name), arguments, negated: false })
    }

    fn constraint(&mut self) -> Parsed<Literal> {
        let start = self.peek(0).span;
        if let Some(truth) = self.one_of(&["true", "false"], 0) {
            self.at += 1;
            return Ok(Literal { negated: truth == "false", ..Literal::constraint("true", Vec::new(), start) });
        }
        if let Some(name) = self.one_of(&["match", "contains"], 0) {
            self.at += 1;
            self.expect("(")?;
            let first = self.expression()?;
            self.expect(",")?;
            let second = self.expression()?;
            self.expect(")")?;
            return Ok(Literal::constraint(name, vec![first, second], self.since(start)));
        }
        let left = self.expression()?;
        let name = self.one_of(&COMPARISONS, 0).ok_or_else(|| self.expected("a comparison"))?;
        self.at += 1;
        let right = self.expression()?;
        Ok(Literal::constraint(name, vec![left, right], self.since(start)))
    }

    /// Whether parentheses come next that hold a body, and not the start of an expression.
    fn body_follows(&self) -> bool {
        if !self.peek(0).is("(") {
            return false;
        }
        let after = self.past_brackets(0);
        self.operator(after).is_none() && self.one_of(&COMPARISONS, after).is_none()
    }

    /// A literal, a negation, or a body in parentheses.
    fn term(&mut self) -> Parsed<Formula> {
        heed()?;
        if self.eat("!") {
            return Ok(self.nested(Self::term)?.negated());
        }
        if self.body_follows() {
            self.at += 1;
            let inner = self.nested(Self::formula)?;
            self.expect(")")?;
            return Ok(inner);
        }
        Ok(Formula::Literal(if self.atom_follows() { self.atom()? } else { self.constraint()? }))
    }

    pub(super) fn formula(&mut self) -> Parsed<Formula> {
        let conjunctions = self.several(";", |this| this.several(",", Self::term).map(Formula::all))?;
        Ok(Formula::any(conjunctions))
    }

    /// A body that is all of the text, which may end with a full stop.
    pub fn goal(&mut self) -> Parsed<Ways> {
        let start = self.peek(0).span;
        let formula = self.formula()?;
        self.eat(".");
        if self.peek(0).kind != Kind::End {
            return Err(self.expected("a rule or a directive"));
        }
        formula.ways(start)
    }

    fn count(&mut self) -> Parsed<usize> {
        let count = self.peek(0).text.parse().map_err(|_| self.expected("a number"))?;
        self.at += 1;
        Ok(count)
    }

    fn plan(&mut self) -> Parsed<Plan> {
        let span = self.peek(0).span;
        let version = self.count()?;
        self.expect(":")?;
        Ok(Plan { version, order: self.list("()", Self::count)?, span })
    }

    /// Reads a fact, a rule or a subsumption, and adds a rule for each of its heads and each way through its body.
    pub(super) fn rule(&mut self, rules: &mut Vec<Rule>) -> Parsed<()> {
        if !self.is_name(0) {
            return Err(self.expected("a rule or a directive"));
        }
        let mut heads = self.several(",", Self::atom)?;
        if heads.len() == 1 && self.eat(".") {
            rules.push(Rule::new(heads.remove(0), Vec::new()));
            return Ok(());
        }
        let greater = if heads.len() == 1 && self.eat("<=") { Some(self.atom()?) } else { None };
        if !self.eat(":-") {
            return Err(self.expected(if heads.len() == 1 { "`.` or `:-`" } else { "`:-`" }));
        }
        self.annotations()?;
        let formula = self.formula()?;
        if !self.eat(".") {
            return Err(self.expected("`,`, `;` or `.`"));
        }
        let plans = if self.eat(".plan") { self.several(",", Self::plan)? } else { Vec::new() };
        for head in heads {
            // The two rows that a subsumption compares come first in its body.
            let compared = greater.iter().flat_map(|greater| [head.clone(), greater.clone()]).collect();
            let beginning =
                Rule { is_subsumption: greater.is_some(), plans: plans.clone(), ..Rule::new(head, compared) };
            disjunctions::add_rules(&beginning, &formula, rules)?;
        }
        Ok(())
    }
}
