//! The correspondence between bodies and the terms that Prolog writes for them.

use super::builtin::Builtin;
use super::{Body, Call, Computation, Goal, GoalKind, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::term::arithmetic::Arithmetic;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function};
use crate::term::range::RangeKind;
use crate::term::word::Word;
use crate::term::{Term, date, deeper};

/// How deep goals may lie within goals, or functions within functions.
pub(crate) const MAX_NESTING: usize = 2000;

/// Where a term and its arguments were written.
#[derive(Default)]
pub(crate) struct Spans {
    pub span: Span,
    /// Of its name alone, or of its operator.
    pub name: Span,
    pub arguments: Vec<Spans>,
}

/// Frees without recursion, since a chain of operators nests as deep as it is long.
impl Drop for Spans {
    fn drop(&mut self) {
        while let Some(mut last) = self.arguments.pop() {
            self.arguments.append(&mut last.arguments);
        }
    }
}

impl Spans {
    pub fn leaf(span: Span) -> Spans {
        Spans { span, name: span, arguments: Vec::new() }
    }

    /// The spans of an argument, or the whole term's where those are not recorded.
    pub fn at(&self, index: usize) -> &Spans {
        self.arguments.get(index).unwrap_or(self)
    }
}

/// The operands of a chain of one right-associative operator.
pub(crate) fn operands<'a>(operator: &str, term: &'a Term, spans: &'a Spans) -> Vec<(&'a Term, &'a Spans)> {
    let (mut found, mut pending) = (Vec::new(), vec![(term, spans)]);
    while let Some((term, spans)) = pending.pop() {
        match term.functor() {
            Some((name, [left, right])) if name == operator => {
                pending.extend([(right, spans.at(1)), (left, spans.at(0))])
            }
            _ => found.push((term, spans)),
        }
    }
    found
}

/// `a op b op c`, or the atom `unit` for no terms.
pub(crate) fn chain(operator: &str, unit: &str, terms: Vec<Term>) -> Term {
    terms.into_iter().rev().reduce(|right, left| Term::compound(operator, [left, right])).unwrap_or(Term::atom(unit))
}

pub(super) fn range_kind(name: &str, arity: usize) -> Option<RangeKind> {
    match (name, arity) {
        ("between", 3) => Some(RangeKind::Between),
        (_, 3 | 4) => Word::named(name.strip_suffix("_range")?).map(RangeKind::Word),
        _ => None,
    }
}

/// Whether `name/arity` is part of the language, so that no program may define it.
pub(crate) fn is_reserved(name: &str, arity: usize) -> bool {
    let control = matches!(
        (name, arity),
        ("true" | "fail" | "false" | "!", 0) | ("\\+", 1) | ("," | ";" | "->" | "=" | "\\=" | "is" | ":-" | ".", 2)
    );
    control || (arity == 2 && Comparison::named(name).is_some())
}

/// What the names in a body refer to.
pub(crate) trait Scope {
    /// The program's own definition of a name that a built-in has too. It takes the built-in's place.
    fn overriding(&self, name: &str, arity: usize) -> Option<ProcedureId>;
    fn procedure(&mut self, name: &str, arity: usize, span: Span) -> Result<ProcedureId, Problem>;
    /// Whether the embedding program supplies this function.
    fn has_function(&self, name: &str, arity: usize) -> bool;
}

impl Scope for Program {
    fn has_function(&self, name: &str, arity: usize) -> bool {
        self.functions.get(name).is_some_and(|function| function.arity.is_none_or(|own| own == arity))
    }

    fn overriding(&self, name: &str, arity: usize) -> Option<ProcedureId> {
        self.find(name, arity)
    }

    fn procedure(&mut self, name: &str, arity: usize, span: Span) -> Result<ProcedureId, Problem> {
        Ok(self.mention(name, arity, span))
    }
}

/// What an expression must give.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Number,
    /// Any term, so that what is no function stands for itself.
    Value,
}

/// Whether `aggregate_all/3` with this template is left to the library of queries.
fn is_library_aggregate(template: &Term) -> bool {
    matches!(template.functor(), Some(("bag" | "set" | "count", [_]) | ("max" | "min", [_, _])))
}

/// Reads terms as bodies.
pub(crate) struct BodyReader<'a, S> {
    scope: &'a mut S,
    depth: usize,
}

impl<'a, S: Scope> BodyReader<'a, S> {
    pub fn new(scope: &'a mut S) -> Self {
        BodyReader { scope, depth: 0 }
    }

    fn nested<T>(&mut self, span: Span, read: impl FnOnce(&mut Self) -> Result<T, Problem>) -> Result<T, Problem> {
        if self.depth == MAX_NESTING {
            return Err(span.invalid(format!("goals or functions are nested more than {MAX_NESTING} deep")));
        }
        crate::control::heed::heed()?;
        self.depth += 1;
        let result = deeper(|| read(self));
        self.depth -= 1;
        result
    }

    pub fn body(&mut self, term: &Term, spans: &Spans) -> Result<Body, Problem> {
        let mut goals = Vec::new();
        for (term, spans) in operands(",", term, spans) {
            if term.functor() != Some(("true", &[])) {
                goals.push(Goal { kind: self.nested(spans.span, |this| this.goal(term, spans))?, span: spans.span });
            }
        }
        Ok(Body { goals })
    }

    fn goal(&mut self, term: &Term, spans: &Spans) -> Result<GoalKind, Problem> {
        if let Term::Variable(_) = term {
            return Ok(GoalKind::Builtin(Builtin::Call, vec![term.clone()]));
        }
        let Some((name, arguments)) = term.functor() else {
            return Err(spans.span.invalid(format!("`{}` cannot be called", term.abridged())));
        };
        let call = |procedure| GoalKind::Call(Call { procedure, arguments: arguments.to_vec() });
        if let Some(procedure) = self.scope.overriding(name, arguments.len()) {
            return Ok(call(procedure));
        }
        if let Some(computation) = self.computation(name, arguments, spans)? {
            return Ok(GoalKind::Compute(computation));
        }
        Ok(match (name, arguments) {
            ("fail" | "false", []) => GoalKind::Or(Vec::new()),
            ("!", []) => GoalKind::Cut,
            ("\\+" | "not" | "tnot", [goal]) => GoalKind::Not(self.body(goal, spans.at(0))?),
            (";", [_, _]) => self.disjunction(term, spans)?,
            ("->", [condition, then]) => GoalKind::If {
                condition: self.body(condition, spans.at(0))?,
                then: self.body(then, spans.at(1))?,
                otherwise: Body { goals: vec![Goal { kind: GoalKind::Or(Vec::new()), span: spans.span }] },
            },
            ("=", [left, right]) => GoalKind::Unify(left.clone(), right.clone()),
            ("\\=", [left, right]) => GoalKind::Differ(left.clone(), right.clone()),
            ("aggregate_all", [template, _, _]) if is_library_aggregate(template) => {
                call(self.scope.procedure("$aggregate_all", arguments.len(), spans.span)?)
            }
            ("aggregate_all", [template, goal, result]) => {
                let (fold, value) = self.template(template, spans.at(0))?;
                GoalKind::Aggregate { fold, value, body: self.body(goal, spans.at(1))?, result: result.clone() }
            }
            _ => match Builtin::named(name, arguments.len()) {
                Some(builtin) => GoalKind::Builtin(builtin, arguments.to_vec()),
                None => call(self.scope.procedure(name, arguments.len(), spans.span)?),
            },
        })
    }

    /// The comparison, the range or the `is` that a goal is, if any.
    fn computation(&mut self, name: &str, arguments: &[Term], spans: &Spans) -> Result<Option<Computation>, Problem> {
        if let (Some(comparison), [left, right]) = (Comparison::named(name), arguments) {
            let mut side = |term: &Term, at| match comparison {
                Comparison::Numbers(_) => self.expression(term, spans.at(at), Wanted::Number),
                Comparison::Terms(_) => Ok(Expression::Term(term.clone())),
            };
            return Ok(Some(Computation::Compare(comparison, side(left, 0)?, side(right, 1)?)));
        }
        if let (Some(kind), [bounds @ .., value]) = (range_kind(name, arguments.len()), arguments) {
            let bounds = bounds.iter().cloned().map(Expression::Term).collect();
            return Ok(Some(Computation::Range { kind, bounds, value: value.clone() }));
        }
        let ("is", [result, expression]) = (name, arguments) else { return Ok(None) };
        let expression = match self.expression(expression, spans.at(1), Wanted::Number)? {
            // The variable may hold a whole expression.
            Expression::Term(variable @ Term::Variable(_)) => {
                Expression::applying(Function::Arithmetic(Arithmetic::Value), [variable])
            }
            expression => expression,
        };
        Ok(Some(Computation::Is(result.clone(), expression)))
    }

    fn disjunction<'t>(&mut self, mut term: &'t Term, mut spans: &'t Spans) -> Result<GoalKind, Problem> {
        let mut branches = Vec::new();
        while let Some((";", [left, right])) = term.functor() {
            if let Some(("->", [condition, then])) = left.functor() {
                if !branches.is_empty() {
                    break;
                }
                return Ok(GoalKind::If {
                    condition: self.body(condition, spans.at(0).at(0))?,
                    then: self.body(then, spans.at(0).at(1))?,
                    otherwise: self.body(right, spans.at(1))?,
                });
            }
            branches.push(self.body(left, spans.at(0))?);
            (term, spans) = (right, spans.at(1));
        }
        branches.push(self.body(term, spans)?);
        Ok(GoalKind::Or(branches))
    }

    fn template(&mut self, term: &Term, spans: &Spans) -> Result<(Fold, Expression), Problem> {
        let (name, arguments) = term.functor().unwrap_or_default();
        match (Fold::named(name), arguments) {
            (_, []) if name == "count" => Ok((Fold::Count, Expression::Term(Term::Integer(1)))),
            (Some(fold), [value]) => {
                let wanted = if matches!(fold, Fold::Min | Fold::Max) { Wanted::Value } else { Wanted::Number };
                Ok((fold, self.expression(value, spans.at(0), wanted)?))
            }
            _ => {
                let problem = spans.span.invalid(format!("`{}` is not an aggregate", term.abridged()));
                Err(problem.help("the aggregates are count, sum(X), min(X), max(X) and mean(X)"))
            }
        }
    }

    /// Reads an expression that is no argument of a built-in function.
    fn expression(&mut self, term: &Term, spans: &Spans, wanted: Wanted) -> Result<Expression, Problem> {
        if wanted == Wanted::Value
            && let Some((name, arguments)) = term.functor()
            && !self.scope.has_function(name, arguments.len())
            && Function::named(name, arguments.len()).is_some_and(Function::is_also_data)
        {
            return Ok(Expression::Term(term.clone()));
        }
        self.operand(term, spans, wanted)
    }

    fn operand(&mut self, term: &Term, spans: &Spans, wanted: Wanted) -> Result<Expression, Problem> {
        let is_constant =
            |arguments: &[Term]| (wanted == Wanted::Value && arguments.is_empty()) || date::days(term).is_some();
        let Some((name, arguments)) = term.functor().filter(|(_, arguments)| !is_constant(arguments)) else {
            return Ok(Expression::Term(term.clone()));
        };
        let numbered = || arguments.iter().enumerate();
        if self.scope.has_function(name, arguments.len()) {
            return self.nested(spans.span, |this| {
                let read = numbered().map(|(at, term)| this.expression(term, spans.at(at), Wanted::Value));
                Ok(Expression::foreign(name, read.collect::<Result<_, _>>()?))
            });
        }
        match (Function::named(name, arguments.len()), wanted) {
            (Some(function), _) => self.nested(spans.span, |this| {
                let is_numeric = matches!(function, Function::Arithmetic(_) | Function::Word(..));
                let wanted = if is_numeric { Wanted::Number } else { Wanted::Value };
                let read = numbered().map(|(at, term)| this.operand(term, spans.at(at), wanted));
                Ok(Expression::Apply(function, read.collect::<Result<_, _>>()?))
            }),
            (None, Wanted::Value) => Ok(Expression::Term(term.clone())),
            // A list of one element has that element's value.
            (None, Wanted::Number) if term.elements().is_some_and(|all| all.len() == 1) => {
                self.nested(spans.span, |this| this.operand(&arguments[0], spans, wanted))
            }
            (None, Wanted::Number) => Err(spans.span.invalid(format!("{name}/{} is not a function", arguments.len()))),
        }
    }
}

impl Computation {
    pub fn to_term(&self) -> Term {
        match self {
            Computation::Is(result, expression) => Term::compound("is", [result.clone(), expression.to_term()]),
            Computation::Compare(how, left, right) => Term::compound(how.name(), [left.to_term(), right.to_term()]),
            Computation::Range { kind, bounds, value } => {
                Term::compound(kind.name(), bounds.iter().map(Expression::to_term).chain([value.clone()]))
            }
        }
    }
}

/// `count`, `sum(Value)` and so on.
pub(crate) fn template_term(fold: Fold, value: &Expression) -> Term {
    Term::compound(fold.name(), (fold != Fold::Count).then(|| value.to_term()))
}

impl Program {
    /// Reads a body that stands outside every module.
    pub(crate) fn read_body(&mut self, term: &Term, spans: &Spans) -> Result<Body, Problem> {
        let body = BodyReader::new(self).body(term, spans)?;
        self.check_calls(&body)?;
        Ok(body)
    }

    /// Fails if a body calls what may not be called.
    pub(crate) fn check_calls(&self, body: &Body) -> Result<(), Problem> {
        let mut refusal = None;
        body.walk(&mut |goal, _| {
            if let Some(call) = goal.call().filter(|_| refusal.is_none()) {
                refusal = self.procedures[call.procedure].refusal(goal.span);
            }
        });
        refusal.map_or(Ok(()), Err)
    }

    pub(crate) fn call_term(&self, call: &Call) -> Term {
        Term::compound(self.procedures[call.procedure].name.clone(), call.arguments.iter().cloned())
    }

    pub(crate) fn body_term(&self, body: &Body) -> Term {
        deeper(|| chain(",", "true", body.goals.iter().map(|goal| self.goal_term(goal)).collect()))
    }

    pub(crate) fn goal_term(&self, goal: &Goal) -> Term {
        match &goal.kind {
            GoalKind::Call(call) => self.call_term(call),
            GoalKind::Unify(left, right) => Term::compound("=", [left.clone(), right.clone()]),
            GoalKind::Differ(left, right) => Term::compound("\\=", [left.clone(), right.clone()]),
            GoalKind::Compute(computation) => computation.to_term(),
            GoalKind::Not(body) => Term::compound("\\+", [self.body_term(body)]),
            GoalKind::Or(bodies) => chain(";", "fail", bodies.iter().map(|body| self.body_term(body)).collect()),
            GoalKind::Aggregate { fold, value, body, result } => {
                Term::compound("aggregate_all", [template_term(*fold, value), self.body_term(body), result.clone()])
            }
            GoalKind::If { condition, then, otherwise } => {
                let branch = Term::compound("->", [self.body_term(condition), self.body_term(then)]);
                Term::compound(";", [branch, self.body_term(otherwise)])
            }
            GoalKind::Cut => Term::atom("!"),
            GoalKind::Builtin(builtin, arguments) => Term::compound(builtin.name(), arguments.iter().cloned()),
        }
    }
}
