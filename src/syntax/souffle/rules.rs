//! Parsing Soufflé's rules and expressions. Disjunctions are multiplied out as they are read.

use super::ast::{Expr, Form, Literal, Predicate, Rule};
use super::lexer::{Kind, unquoted};
use super::parser::{Parsed, Parser};

/// How many rules one rule's disjunctions may multiply out to.
pub(super) const MAX_WAYS: usize = 1 << 16;

/// The binary operators, from the loosest. The unary ones bind between the last two.
const LEVELS: [&[&str]; 10] = [
    &["lor"],
    &["lxor"],
    &["land"],
    &["bor"],
    &["bxor"],
    &["band"],
    &["bshl", "bshr", "bshru"],
    &["+", "-"],
    &["*", "/", "%"],
    &["^"],
];
const COMPARISONS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];
const AGGREGATES: [&str; 5] = ["count", "sum", "min", "max", "mean"];
/// The functors, with the fewest and the most arguments of each.
const FUNCTORS: [(&str, usize, usize); 13] = [
    ("cat", 0, usize::MAX),
    ("ord", 1, 1),
    ("range", 2, 3),
    ("strlen", 1, 1),
    ("substr", 3, 3),
    ("to_float", 1, 1),
    ("to_number", 1, 1),
    ("to_string", 1, 1),
    ("to_unsigned", 1, 1),
    ("autoinc", 0, 0),
    ("recursive_iteration_cnt", 0, 0),
    ("min", 2, usize::MAX),
    ("max", 2, usize::MAX),
];

/// A disjunction of conjunctions.
type Ways = Vec<Vec<Literal>>;

impl Parser {
    fn one_of(&self, words: &[&'static str], ahead: usize) -> Option<&'static str> {
        words.iter().copied().find(|word| self.peek(ahead).is(word))
    }

    /// Whether a qualified name and a parenthesis come next.
    fn atom_follows(&self) -> bool {
        let last =
            (0..).step_by(2).find(|&ahead| !(self.peek(ahead + 1).is(".") && self.is_name(ahead + 2))).unwrap_or(0);
        self.is_name(0) && self.peek(last + 1).is("(") && !self.peek(0).is("recursive_iteration_cnt")
    }

    fn atom(&mut self) -> Parsed<Literal> {
        self.annotations()?;
        let (name, arguments) = (self.qualified()?, self.list("()", Self::expression)?);
        Ok(Literal { span: self.since(name.span), predicate: Predicate::Relation(name), arguments, negated: false })
    }

    fn aggregate(&mut self, name: &'static str) -> Parsed<(Form, Vec<Expr>)> {
        let target = if name == "count" { Vec::new() } else { vec![self.expression()?] };
        self.expect(":")?;
        Ok((Form::Aggregate(name, self.aggregate_body()?), target))
    }

    /// What follows `@@`: `functor target : first, body`.
    fn user_defined_aggregate(&mut self) -> Parsed<(Form, Vec<Expr>)> {
        let (name, target, (), first, ()) =
            (self.name()?, self.expression()?, self.expect(":")?, self.expression()?, self.expect(",")?);
        let bag = Expr::new(Form::Aggregate("bag", self.aggregate_body()?), vec![target], self.since(name.span));
        Ok((Form::Reduce(name), vec![first, bag]))
    }

    fn aggregate_body(&mut self) -> Parsed<Vec<Literal>> {
        if !self.eat("{") {
            return Ok(vec![self.atom()?]);
        }
        let (span, mut ways) = (self.peek(0).span, self.body(false)?);
        self.expect("}")?;
        let body = ways
            .pop()
            .filter(|_| ways.is_empty())
            .ok_or_else(|| span.invalid("an aggregate's body may have no disjunction"))?;
        // Soufflé takes a literal that is written twice once, which shows in a count if it has an underscore.
        let is_first = |(at, literal): &(usize, &Literal)| !body[..*at].contains(literal);
        Ok(body.iter().enumerate().filter(is_first).map(|(_, literal)| literal.clone()).collect())
    }

    /// Whether the `min` or `max` that comes next is the functor, which has several arguments, and not the aggregate.
    fn is_functor(&self) -> bool {
        let (end, mut ahead) = (self.past_brackets(1), 2);
        while ahead < end && !self.peek(ahead).is(",") {
            ahead = self.past_brackets(ahead);
        }
        self.peek(1).is("(") && ahead < end
    }

    fn primary(&mut self) -> Parsed<Expr> {
        let (token, aggregate) = (self.peek(0).clone(), self.one_of(&AGGREGATES, 0).filter(|_| !self.is_functor()));
        let functor = FUNCTORS.into_iter().find(|functor| token.is(functor.0));
        let (form, arguments) = match (&*token.text, token.kind) {
            ("[", _) => (Form::Record, self.list("[]", Self::expression)?),
            (_, Kind::Name) if self.is_name(0) && functor.is_none() => (Form::Variable(self.take().text), Vec::new()),
            (text, kind) => {
                self.at += 1;
                match (text, kind, aggregate, functor) {
                    (_, Kind::Text, ..) => (Form::Text(unquoted(&token)?.into()), Vec::new()),
                    (_, Kind::Number, ..) => (Form::Number(token.text.clone()), Vec::new()),
                    (_, _, Some(name), _) => self.aggregate(name)?,
                    (_, _, _, Some((name, fewest, most))) => match self.list("()", Self::expression)? {
                        arguments if (fewest..=most).contains(&arguments.len()) => (Form::Functor(name), arguments),
                        arguments => {
                            return Err(token
                                .span
                                .invalid(format!("`{name}` has no overload with {} arguments", arguments.len())));
                        }
                    },
                    ("_", ..) => (Form::Wildcard, Vec::new()),
                    ("nil", ..) => (Form::Nil, Vec::new()),
                    ("(", ..) => return self.expression().and_then(|inner| self.expect(")").map(|()| inner)),
                    ("$", ..) if self.is_name(0) => {
                        let name = self.qualified()?;
                        (
                            Form::Branch(name),
                            if self.peek(0).is("(") { self.list("()", Self::expression)? } else { Vec::new() },
                        )
                    }
                    ("$", ..) => (Form::Functor("autoinc"), Vec::new()),
                    ("as", ..) => {
                        let ((), value, (), kind, ()) = (
                            self.expect("(")?,
                            self.expression()?,
                            self.expect(",")?,
                            self.qualified()?,
                            self.expect(")")?,
                        );
                        (Form::Cast(kind), vec![value])
                    }
                    ("@", ..) if self.eat("@") => self.user_defined_aggregate()?,
                    ("@", ..) => (Form::Foreign(self.name()?), self.list("()", Self::expression)?),
                    ("-" | "bnot" | "lnot", ..) => match (self.operations(LEVELS.len() - 1)?, text) {
                        (Expr { form: Form::Number(digits), .. }, "-")
                            if !digits.starts_with('-') && !digits.ends_with('u') =>
                        {
                            (Form::Number(format!("-{digits}").into()), Vec::new())
                        }
                        (operand, "-") => (Form::Functor("neg"), vec![operand]),
                        (operand, _) => (Form::Functor(if text == "bnot" { "bnot" } else { "lnot" }), vec![operand]),
                    },
                    _ => {
                        self.at -= 1;
                        return Err(self.expected("an argument"));
                    }
                }
            }
        };
        Ok(Expr::new(form, arguments, self.since(token.span)))
    }

    /// The binary operator that is `ahead`, and its level.
    fn operator(&self, ahead: usize) -> Option<(&'static str, usize)> {
        LEVELS.iter().enumerate().find_map(|(level, operators)| Some((self.one_of(operators, ahead)?, level)))
    }

    fn operations(&mut self, loosest: usize) -> Parsed<Expr> {
        self.nested(|this| {
            let mut left = this.primary()?;
            while let Some((operator, level)) = this.operator(0).filter(|operator| operator.1 >= loosest) {
                this.at += 1;
                this.descend()?;
                let (start, right) = (left.span, this.operations(level + usize::from(operator != "^"))?);
                left = Expr::new(Form::Functor(operator), vec![left, right], this.since(start));
            }
            Ok(left)
        })
    }

    pub fn expression(&mut self) -> Parsed<Expr> {
        self.operations(0)
    }

    fn term(&mut self, negated: bool) -> Parsed<Ways> {
        let start = self.peek(0).span;
        let opens_body = |this: &Self| {
            let after = this.past_brackets(0);
            this.operator(after).is_none() && this.one_of(&COMPARISONS, after).is_none()
        };
        let (name, arguments, negated) = if self.eat("!") {
            return self.nested(|this| this.term(!negated));
        } else if self.peek(0).is("(") && opens_body(self) {
            self.at += 1;
            return self.nested(|this| this.body(negated)).and_then(|ways| self.expect(")").map(|()| ways));
        } else if self.atom_follows() {
            return Ok(vec![vec![Literal { negated, ..self.atom()? }]]);
        } else if self.peek(0).is("true") || self.peek(0).is("false") {
            ("true", Vec::new(), negated != self.take().is("false"))
        } else if let Some(name) = self.one_of(&["match", "contains"], 0) {
            self.at += 1;
            let ((), a, (), b, ()) =
                (self.expect("(")?, self.expression()?, self.expect(",")?, self.expression()?, self.expect(")")?);
            (name, vec![a, b], negated)
        } else {
            let left = self.expression()?;
            let name = self.one_of(&COMPARISONS, 0).ok_or_else(|| self.expected("a comparison"))?;
            self.at += 1;
            (name, vec![left, self.expression()?], negated)
        };
        Ok(vec![vec![Literal { predicate: Predicate::Constraint(name), arguments, negated, span: self.since(start) }]])
    }

    /// Joins parts by "and" if `all`, and else by "or".
    fn join(&self, parts: Vec<Ways>, all: bool) -> Parsed<Ways> {
        if !all {
            return Ok(parts.concat());
        }
        parts.into_iter().try_fold(vec![Vec::new()], |mut ways: Ways, part| match &part[..] {
            [only] => {
                ways.iter_mut().for_each(|way| way.extend_from_slice(only));
                Ok(ways)
            }
            _ if ways.len() * part.len() > MAX_WAYS => Err(self
                .peek(0)
                .span
                .invalid(format!("the disjunctions of this rule multiply out to more than {MAX_WAYS} cases"))),
            _ => Ok(ways.iter().flat_map(|way| part.iter().map(move |more| [&way[..], more].concat())).collect()),
        })
    }

    /// A body, or its negation by De Morgan's laws.
    fn body(&mut self, negated: bool) -> Parsed<Ways> {
        let conjunction =
            |this: &mut Self| this.several(",", |this| this.term(negated)).and_then(|terms| this.join(terms, !negated));
        self.several(";", conjunction).and_then(|conjunctions| self.join(conjunctions, negated))
    }

    /// A body on its own, which may end with a full stop.
    pub fn goal(&mut self) -> Parsed<Ways> {
        self.body(false).inspect(|_| _ = self.eat("."))
    }

    fn count(&mut self) -> Parsed<usize> {
        self.peek(0).text.parse().map_err(|_| self.expected("a number")).inspect(|_| self.at += 1)
    }

    pub fn rule(&mut self, rules: &mut Vec<Rule>) -> Parsed<()> {
        if !self.is_name(0) {
            return Err(self.expected("a rule or a directive"));
        }
        let mut heads = self.several(",", Self::atom)?;
        if heads.len() == 1 && self.eat(".") {
            rules.push(Rule { head: heads.remove(0), body: Vec::new(), subsumption: false, plan: Vec::new() });
            return Ok(());
        }
        let greater = (heads.len() == 1 && self.eat("<=")).then(|| self.atom()).transpose()?;
        if !self.eat(":-") {
            return Err(self.expected(if heads.len() == 1 { "`.` or `:-`" } else { "`:-`" }));
        }
        let ways = self.annotations().and_then(|()| self.body(false))?;
        if !self.eat(".") {
            return Err(self.expected("`,`, `;` or `.`"));
        }
        let version = |this: &mut Self| {
            let (span, version, ()) = (this.peek(0).span, this.count()?, this.expect(":")?);
            Ok((version, this.list("()", Self::count)?, span))
        };
        let plan = if self.eat(".plan") { self.several(",", version)? } else { Vec::new() };
        for (head, way) in heads.iter().flat_map(|head| ways.iter().map(move |way| (head, way))) {
            let compared = greater.iter().flat_map(|greater| [head, greater]);
            rules.push(Rule {
                head: head.clone(),
                body: compared.chain(way).cloned().collect(),
                subsumption: greater.is_some(),
                plan: plan.clone(),
            });
        }
        Ok(())
    }
}
