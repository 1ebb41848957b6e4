//! Programs as van Emden parses them: procedures, clauses, bodies and calls (definition 4).

mod additions;
pub(crate) mod admission;
pub(crate) mod builtin;
pub(crate) mod demand;
pub(crate) mod files;
pub(crate) mod goals;
pub(crate) mod link;
pub(crate) mod meta;
mod picture;
pub(crate) mod rules;
pub(crate) mod strata;

use crate::error::{Error, ErrorKind, Problem, Sources, Span};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Fault, Function, Functions, Stateful};
use crate::term::operators::Operators;
use crate::term::range::RangeKind;
use crate::term::{Symbol, Term, Variable, deeper};
use builtin::Builtin;
use files::{Column, Conventions, Input, Output};
use std::fmt;

/// How many arguments a procedure may have.
pub(crate) const MAX_ARITY: usize = 1024;

/// A procedure's position in its program.
pub(crate) type ProcedureId = usize;

/// A logic program: its procedures, and where their rows come from and go.
///
/// It is the same whichever notation it was written in.
#[derive(Clone)]
pub struct Program {
    pub(crate) procedures: Vec<Procedure>,
    by_name: hashbrown::HashMap<(Symbol, usize), ProcedureId>,
    /// Those that it names.
    pub(crate) outputs: Vec<Output>,
    pub(crate) functions: Functions,
    pub(crate) conventions: Conventions,
    pub(crate) operators: Operators,
    /// What the reader of a Soufflé program keeps, to read later goals and rules by.
    pub(crate) declarations: Option<crate::callback::Callback<dyn std::any::Any + Send + Sync>>,
    pub(crate) sources: Sources,
    pub(crate) warnings: Vec<Error>,
}

/// The clauses for one name and arity. Its value is a relation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Procedure {
    pub name: Symbol,
    pub arity: usize,
    pub clauses: Vec<Clause>,
    pub inputs: Vec<Input>,
    /// Empty unless the program declares the columns.
    pub columns: Vec<Column>,
    /// Whether it exists, empty, even without a clause or a file.
    pub declared: bool,
    pub tabled: bool,
    /// Whether the program asks for it to be computed where it is called, and not stored.
    pub inline: bool,
    /// Whether its clauses have been put in the place of its calls, and are gone.
    pub is_unfolded: bool,
    pub keep: Keep,
    /// A row for which one of these clauses holds is dropped, and never seen by a call.
    pub subsumptions: Vec<Clause>,
    /// The recursion stops once the relation has this many rows.
    pub size_limit: Option<usize>,
    /// The procedure that takes this one's files and added clauses, if another does.
    pub intake: Option<ProcedureId>,
    /// For a procedure of a module, unless the program imports it.
    pub private: Option<Privacy>,
    /// Where it is first mentioned.
    pub span: Span,
}

/// Why the program cannot call a procedure.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Privacy {
    pub module: Symbol,
    /// What the module calls it.
    pub name: Symbol,
    pub exported: bool,
}

/// Which of the rows derived for a procedure it keeps.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Keep {
    All,
    /// Of the rows that differ only in `column`, the one that is least there, or greatest.
    Best {
        column: usize,
        greatest: bool,
    },
    /// For each of these lists of columns, one row for each value: the first derived, and of those
    /// derived in one round, the least.
    Choice(Vec<Vec<usize>>),
    /// All, and the pairs that make the relation reflexive, symmetric and transitive.
    Equivalence,
    /// For each value of the leading columns, one row. Each of the last columns has the least upper bound of the
    /// values derived for it, by the function of the embedding program that is named here.
    Join(Vec<Symbol>),
}

/// A tuple of parameters and a body.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Clause {
    pub parameters: Vec<Term>,
    pub body: Body,
    /// The name of each variable, by its number. An anonymous one is `_`.
    pub variables: Vec<Symbol>,
    pub span: Span,
}

/// Goals that hold together.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Body {
    pub goals: Vec<Goal>,
}

/// A procedure and a tuple of arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Call {
    pub procedure: ProcedureId,
    pub arguments: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Goal {
    pub kind: GoalKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum GoalKind {
    Call(Call),
    Unify(Term, Term),
    /// The terms do not unify.
    Differ(Term, Term),
    Compute(Computation),
    Not(Body),
    /// One of the bodies holds. With none, the goal fails.
    Or(Vec<Body>),
    /// `result` is the fold of `value` over the distinct solutions of `body`.
    Aggregate {
        fold: Fold,
        value: Expression,
        body: Body,
        result: Term,
    },
    // The rest mean something only in Prolog's order of search.
    If {
        condition: Body,
        then: Body,
        otherwise: Body,
    },
    Cut,
    Builtin(Builtin, Vec<Term>),
}

/// A goal that consults no relation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Computation {
    Is(Term, Expression),
    Compare(Comparison, Expression, Expression),
    Range { kind: RangeKind, bounds: Vec<Expression>, value: Term },
}

impl Computation {
    /// What must have a value before it can run.
    pub fn inputs(&self) -> Vec<&Expression> {
        match self {
            Computation::Is(_, expression) => vec![expression],
            Computation::Compare(_, left, right) => vec![left, right],
            Computation::Range { bounds, .. } => bounds.iter().collect(),
        }
    }

    /// What it unifies with its result.
    pub fn output(&self) -> Option<&Term> {
        match self {
            Computation::Is(value, _) | Computation::Range { value, .. } => Some(value),
            Computation::Compare(..) => None,
        }
    }

    pub fn map_terms(&self, change: &impl Fn(&Term) -> Term) -> Computation {
        match self {
            Computation::Is(value, expression) => Computation::Is(change(value), expression.map_terms(change)),
            Computation::Compare(how, a, b) => Computation::Compare(*how, a.map_terms(change), b.map_terms(change)),
            Computation::Range { kind, bounds, value } => Computation::Range {
                kind: *kind,
                bounds: bounds.iter().map(|bound| bound.map_terms(change)).collect(),
                value: change(value),
            },
        }
    }
}

impl Goal {
    /// The bodies directly within it.
    pub fn bodies(&self) -> Vec<&Body> {
        match &self.kind {
            GoalKind::Not(body) | GoalKind::Aggregate { body, .. } => vec![body],
            GoalKind::Or(bodies) => bodies.iter().collect(),
            GoalKind::If { condition, then, otherwise } => vec![condition, then, otherwise],
            _ => Vec::new(),
        }
    }

    pub fn bodies_mut(&mut self) -> Vec<&mut Body> {
        match &mut self.kind {
            GoalKind::Not(body) | GoalKind::Aggregate { body, .. } => vec![body],
            GoalKind::Or(bodies) => bodies.iter_mut().collect(),
            GoalKind::If { condition, then, otherwise } => vec![condition, then, otherwise],
            _ => Vec::new(),
        }
    }

    /// Whether it, or a goal within it, has an expression that is `wanted`.
    fn has_expression(&self, wanted: &dyn Fn(&Expression) -> bool) -> bool {
        let mut found = false;
        let mut look = |part: &Expression| found |= wanted(part);
        match &self.kind {
            GoalKind::Compute(computation) => computation.inputs().iter().for_each(|input| input.walk(&mut look)),
            GoalKind::Aggregate { value, .. } => value.walk(&mut look),
            _ => {}
        }
        found || self.bodies().iter().flat_map(|body| &body.goals).any(|goal| deeper(|| goal.has_expression(wanted)))
    }

    pub fn applies(&self, wanted: impl Fn(Function) -> bool) -> bool {
        self.has_expression(&|part| matches!(part, Expression::Apply(function, _) if wanted(*function)))
    }

    /// Whether the procedures that it calls must be complete first.
    fn closes(&self) -> bool {
        matches!(self.kind, GoalKind::Not(_) | GoalKind::Aggregate { .. })
    }

    /// Visits each occurrence of a variable, in the bodies within it too.
    pub fn each_variable(&self, visit: &mut dyn FnMut(Variable)) {
        let mut visit = visit;
        match &self.kind {
            GoalKind::Call(Call { arguments, .. }) | GoalKind::Builtin(_, arguments) => {
                arguments.iter().for_each(|term| term.each_variable(&mut visit));
            }
            GoalKind::Unify(a, b) | GoalKind::Differ(a, b) => [a, b].iter().for_each(|t| t.each_variable(&mut visit)),
            GoalKind::Compute(computation) => {
                computation.output().iter().for_each(|term| term.each_variable(&mut visit));
                computation.inputs().iter().for_each(|input| input.each_variable(&mut visit));
            }
            GoalKind::Aggregate { value, result, .. } => {
                value.each_variable(&mut visit);
                result.each_variable(&mut visit);
            }
            GoalKind::Not(_) | GoalKind::Or(_) | GoalKind::If { .. } | GoalKind::Cut => {}
        }
        self.bodies().iter().flat_map(|body| &body.goals).for_each(|goal| goal.each_variable(visit));
    }
}

impl Body {
    /// Visits each goal at any depth, and says whether it is under a negation or an aggregate.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Goal, bool)) {
        for goal in &self.goals {
            visit(goal, false);
            for body in goal.bodies() {
                body.walk(&mut |inner, closed| visit(inner, closed || goal.closes()));
            }
        }
    }

    /// The same goals, with each of their terms changed.
    pub fn map_terms(&self, change: &impl Fn(&Term) -> Term) -> Body {
        let (all, within) =
            (|terms: &[Term]| terms.iter().map(change).collect(), |body: &Body| deeper(|| body.map_terms(change)));
        let kind = |goal: &Goal| match &goal.kind {
            GoalKind::Call(call) => GoalKind::Call(Call { procedure: call.procedure, arguments: all(&call.arguments) }),
            GoalKind::Unify(a, b) => GoalKind::Unify(change(a), change(b)),
            GoalKind::Differ(a, b) => GoalKind::Differ(change(a), change(b)),
            GoalKind::Compute(computation) => GoalKind::Compute(computation.map_terms(change)),
            GoalKind::Not(inner) => GoalKind::Not(within(inner)),
            GoalKind::Or(branches) => GoalKind::Or(branches.iter().map(within).collect()),
            GoalKind::Aggregate { fold, value, body, result } => GoalKind::Aggregate {
                fold: *fold,
                value: value.map_terms(change),
                body: within(body),
                result: change(result),
            },
            GoalKind::If { condition, then, otherwise } => {
                GoalKind::If { condition: within(condition), then: within(then), otherwise: within(otherwise) }
            }
            GoalKind::Cut => GoalKind::Cut,
            GoalKind::Builtin(builtin, arguments) => GoalKind::Builtin(*builtin, all(arguments)),
        };
        Body { goals: self.goals.iter().map(|goal| Goal { kind: kind(goal), span: goal.span }).collect() }
    }

    pub fn walk_mut(&mut self, visit: &mut dyn FnMut(&mut Goal, bool)) {
        for goal in &mut self.goals {
            visit(goal, false);
            let closes = goal.closes();
            goal.bodies_mut()
                .into_iter()
                .for_each(|body| body.walk_mut(&mut |inner, closed| visit(inner, closed || closes)));
        }
    }
}

impl Clause {
    /// The clause that has the rows of another procedure.
    pub fn calling(procedure: ProcedureId, arity: usize, span: Span) -> Clause {
        let parameters: Vec<Term> = (0..arity).map(Term::Variable).collect();
        let goals = vec![Goal { kind: GoalKind::Call(Call { procedure, arguments: parameters.clone() }), span }];
        Clause {
            parameters,
            body: Body { goals },
            variables: (0..arity).map(|at| crate::term::write::letter_name(at).into()).collect(),
            span,
        }
    }

    /// The goals that a call at `span` stands for under this clause, whose variables `rename` sets apart.
    pub fn called_with(&self, arguments: &[Term], rename: &impl Fn(&Term) -> Term, span: Span) -> Body {
        let pairs = arguments.iter().zip(&self.parameters);
        let passed = pairs.map(|(given, own)| Goal { kind: GoalKind::Unify(given.clone(), rename(own)), span });
        Body { goals: passed.chain(self.body.map_terms(rename).goals).collect() }
    }

    /// Whether it is one ground row.
    pub fn is_fact(&self) -> bool {
        self.body.goals.is_empty() && self.parameters.iter().all(Term::is_ground)
    }

    pub fn variable_name(&self, variable: Variable) -> String {
        self.variables.get(variable).map_or_else(|| format!("_{variable}"), |name| name.to_string())
    }
}

impl Procedure {
    /// Its clauses and its subsumptions.
    pub fn all_clauses(&self) -> impl Iterator<Item = &Clause> {
        self.clauses.iter().chain(&self.subsumptions)
    }

    /// Whether `name` is its name, or its `name/arity`.
    pub fn is_called(&self, name: &str) -> bool {
        self.private.is_none() && (*self.name == *name || self.to_string() == name)
    }

    /// The fault of calling it at `span`, if it is private or has no rows of its own.
    pub fn refusal(&self, span: Span) -> Option<Problem> {
        if self.is_unfolded {
            return Some(
                span.invalid(format!("{self} is inline and has no rows of its own: its callers give it values")),
            );
        }
        let (Privacy { module, name, exported }, arity) = (self.private.as_ref()?, self.arity);
        Some(match exported {
            true => span
                .invalid(format!("{name}/{arity} of the module {module} is not imported here"))
                .help("name it in `use_module`"),
            false => span
                .invalid(format!("{name}/{arity} is private to the module {module}"))
                .help("the module would have to export it"),
        })
    }

    /// Whether the program says what it is, and does not merely call it.
    pub fn is_defined(&self) -> bool {
        self.declared || !self.clauses.is_empty() || !self.inputs.is_empty()
    }

    /// Whether a row, once derived, may be dropped or turned away.
    pub fn is_selective(&self) -> bool {
        matches!(self.keep, Keep::Best { .. } | Keep::Choice(_) | Keep::Join(_)) || !self.subsumptions.is_empty()
    }

    /// Whether a clause applies a function that is `wanted`.
    pub fn applies(&self, wanted: impl Fn(Function) -> bool) -> bool {
        self.has_expression(|part| matches!(part, Expression::Apply(function, _) if wanted(*function)))
    }

    /// Whether it joins its rows, or reduces a bag, by the function `name`.
    pub fn folds_with(&self, name: &Symbol) -> bool {
        let named = Expression::Term(Term::Atom(name.clone()));
        matches!(&self.keep, Keep::Join(lubs) if lubs.contains(name))
            || self
                .has_expression(|part| matches!(part, Expression::Apply(Function::Reduce, parts) if parts[0] == named))
    }

    fn has_expression(&self, wanted: impl Fn(&Expression) -> bool) -> bool {
        self.all_clauses().flat_map(|clause| &clause.body.goals).any(|goal| goal.has_expression(&wanted))
    }

    /// Whether evaluating one of its clauses twice may give other rows.
    pub fn is_stateful(&self) -> bool {
        self.applies(|function| matches!(function, Function::Stateful(Stateful::Counter | Stateful::Round)))
    }

    /// The error for a fault in joining its rows.
    pub fn join_fault(&self, program: &Program, fault: &Fault) -> Error {
        program.locate(self.span.problem(ErrorKind::Evaluation, format!("{fault}, in joining the rows of {self}")))
    }

    /// Whether it gives numbers to values, or reads those that have been given.
    pub fn numbers_values(&self) -> bool {
        self.applies(|function| {
            matches!(function, Function::Stateful(Stateful::Ordinal | Stateful::Counter) | Function::AtomOfOrdinal)
        })
    }

    pub fn counts_rounds(&self) -> bool {
        self.applies(|function| function == Function::Stateful(Stateful::Round))
    }

    /// A copy without the clauses, which may be very many.
    pub fn clone_heading(&self) -> Procedure {
        let (inputs, columns, keep) = (self.inputs.clone(), self.columns.clone(), self.keep.clone());
        Procedure {
            name: self.name.clone(),
            clauses: Vec::new(),
            inputs,
            columns,
            keep,
            subsumptions: Vec::new(),
            private: self.private.clone(),
            ..*self
        }
    }

    /// Whether its rows depend on how the work is cut into rounds.
    pub fn depends_on_rounds(&self) -> bool {
        self.is_selective() || self.size_limit.is_some() || self.is_stateful()
    }
}

/// `name/arity`.
impl fmt::Display for Procedure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.name, self.arity)
    }
}

impl Program {
    pub(crate) fn empty(conventions: Conventions) -> Program {
        Program {
            procedures: Vec::new(),
            by_name: Default::default(),
            outputs: Vec::new(),
            functions: Functions::default(),
            conventions,
            operators: Operators::standard().clone(),
            declarations: None,
            sources: Sources::default(),
            warnings: Vec::new(),
        }
    }

    pub(crate) fn find(&self, name: &str, arity: usize) -> Option<ProcedureId> {
        self.by_name.get(&(name.into(), arity)).copied()
    }

    /// The procedure `name/arity`, which is added if this is its first mention.
    pub(crate) fn mention(&mut self, name: &str, arity: usize, span: Span) -> ProcedureId {
        self.find(name, arity).unwrap_or_else(|| {
            let name = Symbol::from(name);
            self.by_name.insert((name.clone(), arity), self.procedures.len());
            self.procedures.push(Procedure {
                name,
                arity,
                clauses: Vec::new(),
                inputs: Vec::new(),
                columns: Vec::new(),
                declared: false,
                tabled: false,
                inline: false,
                is_unfolded: false,
                keep: Keep::All,
                subsumptions: Vec::new(),
                size_limit: None,
                intake: None,
                private: None,
                span,
            });
            self.procedures.len() - 1
        })
    }

    /// The procedure that a clause or a directive defines.
    pub(crate) fn define(&mut self, name: &str, arity: usize, span: Span) -> Result<ProcedureId, Problem> {
        if goals::is_reserved(name, arity) {
            let problem = span.invalid(format!("{name}/{arity} is part of the language, and cannot be defined"));
            return Err(if name == "," { problem.help("each fact ends with a full stop") } else { problem });
        }
        if arity > MAX_ARITY {
            return Err(span.invalid(format!("{name} has {arity} arguments, and the limit is {MAX_ARITY}")));
        }
        Ok(self.mention(name, arity, span))
    }

    /// The outputs that it names. If it names none, and its notation allows that, they are the procedures
    /// that have a rule, or else those that have a fact.
    pub(crate) fn outputs(&self) -> Vec<Output> {
        if !self.outputs.is_empty() || self.conventions.outputs.is_some() {
            return self.outputs.clone();
        }
        let with = |wanted: fn(&Clause) -> bool| -> Vec<Output> {
            let visible = self.procedures.iter().enumerate().filter(|(_, procedure)| procedure.private.is_none());
            let chosen = visible.filter(|(_, procedure)| procedure.clauses.iter().any(wanted));
            chosen.map(|(id, procedure)| Output::plain(id, procedure.span)).collect()
        };
        Some(with(|clause| !clause.body.goals.is_empty()))
            .filter(|found| !found.is_empty())
            .unwrap_or_else(|| with(|_| true))
    }

    /// What is suspect in the program, though it has a meaning: a lone variable, for one.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    pub(crate) fn locate(&self, problem: Problem) -> Error {
        self.sources.locate(problem)
    }

    pub(crate) fn warn(&mut self, problem: Problem) {
        self.warnings.push(self.sources.locate(problem));
    }

    /// The fault of naming `name/arity`, which is not defined, with the nearest thing that is.
    pub(crate) fn unknown(&self, name: &str, arity: Option<usize>, span: Span) -> Problem {
        let defined =
            || self.procedures.iter().filter(|procedure| procedure.is_defined() && procedure.private.is_none());
        let is_meant = |procedure: &&Procedure| {
            let private = procedure.private.as_ref().filter(|_| procedure.is_defined());
            private.is_some_and(|private| *private.name == *name) && arity.is_none_or(|arity| arity == procedure.arity)
        };
        if let Some(problem) = self.procedures.iter().find(is_meant).and_then(|procedure| procedure.refusal(span)) {
            return problem;
        } else if (name, arity) == (":", Some(2)) {
            return span
                .invalid("a goal cannot name a module, whose private procedures are invisible")
                .help("import the procedure, and call it by its name");
        }
        let wanted = arity.map_or(name.into(), |arity| format!("{name}/{arity}"));
        if let Some(other) = defined().find(|procedure| *procedure.name == *name) {
            return span.invalid(format!("wrong arity: there is no {wanted}")).help(format!("there is {other}"));
        }
        if builtin::is_unsupported(name) {
            return span
                .invalid(format!("the built-in {wanted} is not supported"))
                .help("a program may define it itself");
        }
        let problem = span.invalid(format!("unknown procedure {wanted}"));
        let nearest = crate::error::nearest(name, defined().map(|procedure| &*procedure.name));
        match defined().find(|procedure| Some(&*procedure.name) == nearest) {
            Some(procedure) => problem.help(format!("did you mean {procedure}?")),
            None => problem,
        }
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.procedures.iter().map(Procedure::to_string)).finish()
    }
}
