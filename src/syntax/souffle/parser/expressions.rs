//! Parsing expressions.

use super::{Parsed, Parser};
use crate::syntax::souffle::ast::{Expr, Form, Literal};
use crate::syntax::souffle::disjunctions::Formula;
use crate::syntax::souffle::intrinsics::{self, Callable, LEVELS};
use crate::syntax::souffle::lexer::{Kind, Token, unquoted};

const AGGREGATES: [&str; 5] = ["count", "sum", "min", "max", "mean"];

/// The level of `^`, which is the only binary operator that binds tighter than the unary ones.
const POWER: usize = LEVELS.len() - 1;

/// An expression, less its place.
struct Applying {
    form: Form,
    arguments: Vec<Expr>,
}

impl From<Form> for Applying {
    fn from(form: Form) -> Applying {
        Applying { form, arguments: Vec::new() }
    }
}

impl Parser<'_> {
    pub(super) fn arguments(&mut self) -> Parsed<Vec<Expr>> {
        self.list("()", Self::expression)
    }

    /// What follows `count`, `sum` or their like.
    fn aggregate(&mut self, name: &'static str) -> Parsed<Applying> {
        let target = if name == "count" { Vec::new() } else { vec![self.expression()?] };
        self.expect(":")?;
        Ok(Applying { form: Form::Aggregate(name, self.aggregate_body()?), arguments: target })
    }

    /// What follows `@@`: `functor target : first, body`.
    fn user_defined_aggregate(&mut self) -> Parsed<Applying> {
        let name = self.name()?;
        let target = self.expression()?;
        self.expect(":")?;
        let first = self.expression()?;
        self.expect(",")?;
        let bag = Expr::new(Form::Aggregate("bag", self.aggregate_body()?), vec![target], self.since(name.span));
        Ok(Applying { form: Form::Reduce(name), arguments: vec![first, bag] })
    }

    fn aggregate_body(&mut self) -> Parsed<Vec<Literal>> {
        if !self.eat("{") {
            return Ok(vec![self.atom()?]);
        }
        let span = self.peek(0).span;
        let formula: Formula = self.formula()?;
        self.expect("}")?;
        let Ok([written]) = <[_; 1]>::try_from(formula.ways(span)?) else {
            return Err(span.invalid("an aggregate's body may have no disjunction"));
        };
        // Soufflé takes a literal that is written twice once, which shows in a count if it has an underscore.
        let mut body = Vec::new();
        for literal in written {
            if !body.contains(&literal) {
                body.push(literal);
            }
        }
        Ok(body)
    }

    /// Whether parentheses with several arguments come next. They tell the functors `min` and `max` from the aggregates.
    fn several_arguments_follow(&self) -> bool {
        if !self.peek(0).is("(") {
            return false;
        }
        let end = self.past_brackets(0);
        let mut ahead = 1;
        while ahead < end && !self.peek(ahead).is(",") {
            ahead = self.past_brackets(ahead);
        }
        ahead < end
    }

    /// What follows the `token` that names an intrinsic functor.
    fn intrinsic(&mut self, token: &Token, functor: &Callable) -> Parsed<Applying> {
        let arguments = self.arguments()?;
        if !functor.arities.contains(&arguments.len()) {
            let cause = format!("`{}` has no overload with {} arguments", functor.name, arguments.len());
            return Err(token.span.invalid(cause));
        }
        Ok(Applying { form: Form::Functor(functor.name), arguments })
    }

    /// What follows `$`, which on its own is the old name of `autoinc()`.
    fn branch_or_counter(&mut self) -> Parsed<Applying> {
        if !self.is_name(0) {
            return Ok(Form::Functor("autoinc").into());
        }
        let form = Form::Branch(self.qualified()?);
        Ok(Applying { form, arguments: self.optional_list("()", Self::expression)? })
    }

    /// What follows `as`.
    fn cast(&mut self) -> Parsed<Applying> {
        self.expect("(")?;
        let value = self.expression()?;
        self.expect(",")?;
        let kind = self.qualified()?;
        self.expect(")")?;
        Ok(Applying { form: Form::Cast(kind), arguments: vec![value] })
    }

    /// What follows `@`.
    fn user_defined(&mut self) -> Parsed<Applying> {
        if self.eat("@") {
            return self.user_defined_aggregate();
        }
        let form = Form::Foreign(self.name()?);
        Ok(Applying { form, arguments: self.arguments()? })
    }

    /// What follows a unary operator. A minus and a number are one constant.
    fn unary(&mut self, operator: &'static str) -> Parsed<Applying> {
        let operand = self.operations(POWER)?;
        Ok(match &operand.form {
            Form::Number(digits) if operator == "neg" && !digits.starts_with('-') && !digits.ends_with('u') => {
                Form::Number(format!("-{digits}").into()).into()
            }
            _ => Applying { form: Form::Functor(operator), arguments: vec![operand] },
        })
    }

    /// What begins with a `token` that has been taken, if an expression can.
    fn beginning_with(&mut self, token: &Token) -> Parsed<Option<Applying>> {
        let aggregate = AGGREGATES.into_iter().find(|name| token.is(name));
        if let Some(name) = aggregate.filter(|_| !self.several_arguments_follow()) {
            return self.aggregate(name).map(Some);
        }
        if let Some(functor) = intrinsics::callable(&token.text) {
            return self.intrinsic(token, functor).map(Some);
        }
        Ok(Some(match (&*token.text, token.kind) {
            (_, Kind::Text) => Form::Text(unquoted(token)?.into()).into(),
            (_, Kind::Number) => Form::Number(token.text.clone()).into(),
            ("_", _) => Form::Wildcard.into(),
            ("nil", _) => Form::Nil.into(),
            ("$", _) => self.branch_or_counter()?,
            ("as", _) => self.cast()?,
            ("@", _) => self.user_defined()?,
            ("-", _) => self.unary("neg")?,
            ("bnot", _) => self.unary("bnot")?,
            ("lnot", _) => self.unary("lnot")?,
            _ => return Ok(None),
        }))
    }

    /// An expression with no binary operator outside its brackets.
    fn primary(&mut self) -> Parsed<Expr> {
        let start = self.peek(0).span;
        if self.eat("(") {
            let inner = self.expression()?;
            self.expect(")")?;
            return Ok(inner);
        }
        let Applying { form, arguments } = if self.peek(0).is("[") {
            Applying { form: Form::Record, arguments: self.list("[]", Self::expression)? }
        } else if self.is_name(0) && intrinsics::callable(&self.peek(0).text).is_none() {
            Form::Variable(self.take().text).into()
        } else {
            let token = self.take();
            let Some(applying) = self.beginning_with(&token)? else {
                self.at -= 1;
                return Err(self.expected("an argument"));
            };
            applying
        };
        Ok(Expr::new(form, arguments, self.since(start)))
    }

    /// The binary operator that is `ahead`, and its level.
    pub(super) fn operator(&self, ahead: usize) -> Option<(&'static str, usize)> {
        LEVELS.iter().enumerate().find_map(|(level, operators)| Some((self.one_of(operators, ahead)?, level)))
    }

    /// An expression whose operators are of the level `loosest` or above.
    fn operations(&mut self, loosest: usize) -> Parsed<Expr> {
        self.nested(|this| {
            let mut left = this.primary()?;
            while let Some((operator, level)) = this.operator(0).filter(|&(_, level)| level >= loosest) {
                this.at += 1;
                this.descend()?;
                // Only `^` groups from the right.
                let right = this.operations(if level == POWER { level } else { level + 1 })?;
                let span = this.since(left.span);
                left = Expr::new(Form::Functor(operator), vec![left, right], span);
            }
            Ok(left)
        })
    }

    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        self.operations(0)
    }
}
