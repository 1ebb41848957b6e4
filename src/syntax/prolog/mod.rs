//! The Prolog notation: text to terms, and terms to a program.

pub(super) mod directives;
mod grammar;
pub(super) mod lexer;
pub(super) mod modules;
mod names;
pub(crate) mod reader;

use super::draft::{Findings, LONE_VARIABLE, Text};
use crate::program::declarations::Question;
use crate::program::goals::Spans;
use crate::program::{Body, Clause, GoalKind, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::term::operators::{MAX_PRIORITY, Operators};
use crate::term::write::is_name_character;
use crate::term::{Symbol, Term};
use modules::{Interface, Modules};
use names::Names;
use reader::{Named, Read, TermReader};

/// The name of the procedure that a goal becomes.
pub(super) const GOAL: &str = "$goal";

/// Turns clauses and directives into a program.
///
/// Bodies are read last, because a procedure that the program defines, anywhere, takes the place of a
/// built-in of the same name.
pub(super) struct Builder<'p> {
    program: &'p mut Program,
    modules: &'p mut Modules,
    findings: &'p mut Findings,
    interface: Interface,
    unread: Vec<Unread>,
    /// The goals of directives, with the names of their variables.
    goals: Vec<(Term, Vec<Symbol>, Span)>,
    /// It is filled only for an outline.
    names: Names,
    /// How many procedures the program had before this text.
    earlier: usize,
}

/// The body of a clause that is already in its procedure.
struct Unread {
    procedure: ProcedureId,
    is_subsumption: bool,
    /// Its position among the procedure's clauses, or its subsumptions.
    clause: usize,
    body: Read,
}

impl<'p> Builder<'p> {
    pub fn new(program: &'p mut Program, modules: &'p mut Modules, findings: &'p mut Findings) -> Builder<'p> {
        Builder {
            earlier: program.procedures.len(),
            program,
            modules,
            findings,
            interface: Interface::default(),
            unread: Vec::new(),
            goals: Vec::new(),
            names: Names::default(),
        }
    }

    /// The procedure that a clause or a directive defines. One that the program had before keeps its file.
    fn define(&mut self, name: &str, arity: usize, span: Span) -> Result<ProcedureId, Problem> {
        let id = self.program.define(name, arity, span)?;
        if id < self.earlier && !self.program.procedures[id].is_defined() {
            self.program.open(id);
        }
        Ok(id)
    }

    fn warn_of_lone_variables(&mut self, variables: &[Named]) {
        for lone in variables.iter().filter(|variable| variable.occurrences == 1 && !variable.name.starts_with('_')) {
            let problem = lone.span.invalid(format!("the variable {} occurs only once", lone.name));
            self.program.warn(problem.help(format!("write _{} if that is meant", lone.name)).named(LONE_VARIABLE));
        }
    }

    /// Adds a clause or a subsumption, whose head is at `span`.
    pub fn clause(
        &mut self,
        (head, span): (&Term, Span),
        body: Option<Read>,
        variables: Vec<Symbol>,
        is_subsumption: bool,
    ) -> Result<(), Problem> {
        let (name, parameters) = head.functor().ok_or_else(|| span.invalid("a clause must start with a name"))?;
        let procedure = self.define(name, parameters.len(), span)?;
        let procedure = self.program.procedures[procedure].intake.filter(|_| !is_subsumption).unwrap_or(procedure);
        let mut parameters = parameters.to_vec();
        if procedure < self.earlier && body.is_none() {
            parameters = self.program.admit_row(procedure, parameters).map_err(|error| Problem { span, error })?;
        }
        let defined = &mut self.program.procedures[procedure];
        let clauses = if is_subsumption { &mut defined.subsumptions } else { &mut defined.clauses };
        if let Some(body) = body {
            self.unread.push(Unread { procedure, is_subsumption, clause: clauses.len(), body });
        }
        clauses.push(Clause { parameters, body: Body::default(), variables, span });
        Ok(())
    }

    fn add_sentence(&mut self, Read { term, mut spans }: Read, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        let named = reader.take_variables();
        self.warn_of_lone_variables(&named);
        let mut variables: Vec<Symbol> = named.into_iter().map(|variable| variable.name).collect();
        let head_span = spans.at(0).span;
        match term.functor() {
            Some((":-", [directive])) => self.directive(directive, spans.at(0), variables, reader),
            Some(("?-", [_])) => {
                let problem = spans.span.invalid("a query in the program is not run");
                self.program.warn(problem.help("give it to `emden query`").named("query-in-program"));
                Ok(())
            }
            Some((":-", [head, body])) => {
                let body = Read { term: body.clone(), spans: spans.arguments.pop().unwrap_or_default() };
                self.clause((head, head_span), Some(body), variables, false)
            }
            Some(("-->", [head, body])) => {
                let (head, term) =
                    grammar::rule(head, body, &mut variables).map_err(|cause| spans.span.invalid(cause))?;
                self.clause((&head, head_span), Some(Read { term, spans: Spans::leaf(spans.span) }), variables, false)
            }
            _ => self.clause((&term, spans.span), None, variables, false),
        }
    }

    /// Adds the clause, grammar rule or directive that `reader` has just read, or reports its error. It fails only if
    /// the reading must end.
    pub fn sentence(&mut self, read: Read, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        let span = read.spans.span;
        if self.findings.outline.is_some() {
            self.names.sentence(&read.term, &read.spans);
        }
        match self.add_sentence(read, reader) {
            Ok(()) => Ok(()),
            Err(problem) => self.report(problem, span),
        }
    }

    /// Reports the error of the sentence at `span`, and excuses the procedures that it might have defined.
    fn report(&mut self, problem: Problem, span: Span) -> Result<(), Problem> {
        if problem.error.is_interruption() {
            return Err(problem);
        }
        let problems = &mut self.findings.problems;
        problems.report(problem);
        let text = self.program.sources.text(span);
        let mut words = text.split(|c| !is_name_character(c)).filter(|word| !word.is_empty());
        if text.starts_with(":-") {
            self.findings.has_gap |=
                ["use_module", "ensure_loaded", "consult", "include"].iter().any(|it| text.contains(it));
            words.for_each(|word| problems.excuse(word));
        } else if let Some(head) = words.next() {
            problems.excuse(head);
        }
        problems.check_room()
    }

    fn sentences(&mut self, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        reader.places_elements = self.findings.outline.is_some();
        while !reader.at_end() {
            let start = reader.span();
            let problem = match reader.term(MAX_PRIORITY) {
                Ok(read) if reader.eat_full_stop() => {
                    self.sentence(read, reader)?;
                    continue;
                }
                Ok(_) => reader.expected("an operator or a full stop"),
                Err(problem) if problem.error.is_interruption() => return Err(problem),
                Err(problem) => problem,
            };
            reader.skip_clause(start);
            self.report(problem, Span { start: start.start, end: reader.span().start })?;
        }
        Ok(())
    }

    /// The body that a term is. One that has an error is reported, and never holds.
    fn body(&mut self, term: &Term, spans: &Spans) -> Result<Body, Problem> {
        match self.program.read_body(term, spans) {
            Err(problem) if !problem.error.is_interruption() => {
                self.findings.problems.report(problem);
                self.findings.problems.check_room()?;
                self.program.read_body(&Term::atom("fail"), spans)
            }
            outcome => outcome,
        }
    }

    /// Reads the bodies.
    pub fn finish(mut self, operators: Operators) -> Result<Interface, Problem> {
        for Unread { procedure, is_subsumption, clause, body } in std::mem::take(&mut self.unread) {
            let body = self.body(&body.term, &body.spans)?;
            let defined = &mut self.program.procedures[procedure];
            let clauses = if is_subsumption { &mut defined.subsumptions } else { &mut defined.clauses };
            clauses[clause].body = body;
        }
        for (goal, variables, span) in std::mem::take(&mut self.goals) {
            let body = self.body(&goal, &Spans::leaf(span))?;
            self.program.script.push(Clause { parameters: Vec::new(), body, variables, span });
        }
        self.program.operators = operators;
        self.interface.check_exports(self.program, &mut self.findings.problems);
        if let Some(outline) = &mut self.findings.outline {
            self.names.finish(self.program, &mut self.interface.declarations, outline);
        }
        Ok(self.interface)
    }
}

/// Adds the clauses of a text to `program`.
pub(super) fn read(
    program: &mut Program,
    text: Text<'_>,
    modules: &mut Modules,
    findings: &mut Findings,
) -> Result<Interface, Problem> {
    let operators = program.operators.clone();
    let mut reader = TermReader::about(program, text, &operators);
    let mut builder = Builder::new(program, modules, findings);
    builder.sentences(&mut reader)?;
    builder.finish(reader.operators.into_owned())
}

/// For each of a body's variables, whether it has a value to show. One that lives only within a negation or an
/// aggregate has none.
fn visible_variables(body: &Body, count: usize) -> Vec<bool> {
    let mut is_visible = vec![false; count];
    let mut show = |variable| is_visible[variable] = true;
    body.walk(&mut |goal, is_enclosed| match &goal.kind {
        _ if is_enclosed => {}
        GoalKind::Aggregate { result, .. } => result.each_variable(&mut show),
        _ if goal.bodies().is_empty() => goal.each_variable(&mut show),
        _ => {}
    });
    is_visible
}

/// Adds the goal in a text to `program`.
pub(super) fn read_goal(program: &mut Program, text: Text<'_>) -> Result<Question, Problem> {
    let operators = program.operators.clone();
    let mut reader = TermReader::about(program, text, &operators);
    let Read { term, spans } = reader.whole()?;
    let variables: Vec<Symbol> = reader.take_variables().into_iter().map(|variable| variable.name).collect();
    let body = program.read_body(&term, &spans)?;
    let is_visible = visible_variables(&body, variables.len());
    let shown = (0..variables.len()).filter(|&variable| is_visible[variable] && !variables[variable].starts_with('_'));
    let (parameters, names): (Vec<_>, Vec<_>) =
        shown.map(|variable| (Term::Variable(variable), variables[variable].clone())).unzip();
    let procedure = program.mention(GOAL, names.len(), spans.span);
    program.procedures[procedure].clauses = vec![Clause { parameters, body, variables, span: spans.span }];
    Ok(Question { procedure, names })
}
