//! Programs as van Emden parses them: procedures, clauses, bodies and calls (definition 4).

mod additions;
pub(crate) mod admission;
pub(crate) mod builtin;
mod clause;
mod cycles;
pub(crate) mod declarations;
pub(crate) mod demand;
pub(crate) mod disjunctions;
pub(crate) mod files;
pub(crate) mod flow;
pub(crate) mod goals;
pub(crate) mod graph;
pub(crate) mod link;
pub(crate) mod meta;
mod picture;
mod procedure;
pub(crate) mod rollup;
pub(crate) mod rules;
pub(crate) mod strata;

pub(crate) use clause::{Body, Call, Clause, Computation, FEW_WAYS, Goal, GoalKind};
pub(crate) use procedure::{Keep, Privacy, Procedure, RollUp};

use crate::control::callback::Callback;
use crate::report::error::{Error, Problem, Sources, Span, nearest};
use crate::term::Symbol;
use crate::term::function::Functions;
use crate::term::operators::Operators;
use declarations::Declarations;
use files::{Conventions, Output};
use smallvec::SmallVec;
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
    by_name: hashbrown::HashMap<Symbol, SmallVec<[Overload; 1]>>,
    /// Those that it names.
    pub(crate) outputs: Vec<Output>,
    pub(crate) functions: Functions,
    pub(crate) conventions: Conventions,
    pub(crate) operators: Operators,
    /// There are some if its notation declares types, as Soufflé's does.
    pub(crate) declarations: Option<Callback<dyn Declarations>>,
    pub(crate) sources: Sources,
    pub(crate) warnings: Vec<Error>,
    /// The goals of its `initialization` directives.
    pub(crate) script: Vec<Clause>,
    pub(crate) rewritten: Rewritten,
}

/// One of the procedures that share a name.
#[derive(Clone, Copy)]
struct Overload {
    arity: usize,
    id: ProcedureId,
}

/// The copies of a program that evaluations have rewritten. They live as long as it does, since models refer to them.
#[derive(Default)]
pub(crate) struct Rewritten(std::panic::AssertUnwindSafe<boxcar::Vec<Program>>);

impl Clone for Rewritten {
    fn clone(&self) -> Rewritten {
        Rewritten::default()
    }
}

impl Rewritten {
    pub fn keep(&self, program: Program) -> &Program {
        if let Some((_, same)) = self.0.iter().find(|(_, other)| other.procedures == program.procedures) {
            return same;
        }
        let position = self.0.push(program);
        &self.0[position]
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
            script: Vec::new(),
            rewritten: Rewritten::default(),
            declarations: None,
            sources: Sources::default(),
            warnings: Vec::new(),
        }
    }

    pub(crate) fn find(&self, name: &str, arity: usize) -> Option<ProcedureId> {
        self.by_name.get(name)?.iter().find(|overload| overload.arity == arity).map(|overload| overload.id)
    }

    /// The procedures that have a name, whatever their arities.
    pub(crate) fn namesakes(&self, name: &str) -> impl Iterator<Item = &Procedure> + use<'_> {
        self.by_name.get(name).into_iter().flatten().map(|overload| &self.procedures[overload.id])
    }

    /// The procedure `name/arity`, which is added if this is its first mention.
    pub(crate) fn mention(&mut self, name: &str, arity: usize, span: Span) -> ProcedureId {
        if let Some(known) = self.find(name, arity) {
            return known;
        }
        let (name, id) = (Symbol::from(name), self.procedures.len());
        self.by_name.entry(name.clone()).or_default().push(Overload { arity, id });
        self.procedures.push(Procedure::new(name, arity, span));
        id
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
        let with_rules = with(|clause| !clause.body.goals.is_empty());
        if with_rules.is_empty() { with(|_| true) } else { with_rules }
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

    /// The fault of naming `name/arity`, if a module has it and does not give it to the program.
    fn hidden(&self, name: &str, arity: Option<usize>, span: Span) -> Option<Problem> {
        let is_meant = |procedure: &&Procedure| {
            procedure.is_defined()
                && procedure.private.as_ref().is_some_and(|private| *private.name == *name)
                && arity.is_none_or(|arity| arity == procedure.arity)
        };
        self.procedures.iter().find(is_meant)?.refusal(span)
    }

    /// The fault of naming `name/arity`, which is not defined, with the nearest thing that is.
    pub(crate) fn unknown(&self, name: &str, arity: Option<usize>, span: Span) -> Problem {
        if let Some(problem) = self.hidden(name, arity, span) {
            return problem;
        }
        if (name, arity) == (":", Some(2)) {
            let problem = span.invalid("a goal cannot name a module, whose private procedures are invisible");
            return problem.help("import the procedure, and call it by its name");
        }
        let is_callable = |procedure: &&Procedure| procedure.is_defined() && procedure.private.is_none();
        let wanted = arity.map_or(name.into(), |arity| format!("{name}/{arity}"));
        if let Some(other) = self.namesakes(name).find(is_callable) {
            return span.invalid(format!("wrong arity: there is no {wanted}")).help(format!("there is {other}"));
        }
        if let Some(reason) = builtin::left_out(name) {
            return span.invalid(format!("the built-in {wanted} is not supported")).help(reason);
        }
        let problem = span.invalid(format!("unknown procedure {wanted}"));
        let meant = nearest(name, self.procedures.iter().filter(is_callable).map(|procedure| &*procedure.name));
        match meant.and_then(|meant| self.namesakes(meant).find(is_callable)) {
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
