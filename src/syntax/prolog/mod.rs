//! The Prolog notation: text to terms, and terms to a program.

pub(super) mod directives;
mod grammar;
pub(super) mod lexer;
pub(super) mod modules;
pub(crate) mod reader;

use crate::program::goals::Spans;
use crate::program::{Body, Clause, GoalKind, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::term::operators::Operators;
use crate::term::{Symbol, Term};
use modules::{Interface, Modules};
use reader::{Named, Read, TermReader};

/// Turns clauses and directives into a program.
///
/// Bodies are read last, because a procedure that the program defines, anywhere, takes the place of a
/// built-in of the same name.
pub(super) struct Builder<'p> {
    program: &'p mut Program,
    modules: &'p mut Modules,
    interface: Interface,
    unread: Vec<Unread>,
    /// The goals of directives, with the names of their variables.
    goals: Vec<(Term, Vec<Symbol>, Span)>,
    /// How many procedures the program had before this text.
    earlier: usize,
}

/// The body of a clause that is already in its procedure.
struct Unread {
    procedure: ProcedureId,
    subsumption: bool,
    clause: usize,
    body: Read,
}

impl<'p> Builder<'p> {
    pub fn new(program: &'p mut Program, modules: &'p mut Modules) -> Builder<'p> {
        Builder {
            earlier: program.procedures.len(),
            program,
            modules,
            interface: Interface::default(),
            unread: Vec::new(),
            goals: Vec::new(),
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

    fn variables(&mut self, named: Vec<Named>) -> Vec<Symbol> {
        for lone in named.iter().filter(|variable| variable.occurrences == 1 && !variable.name.starts_with('_')) {
            let problem = lone.span.invalid(format!("the variable {} occurs only once", lone.name));
            self.program.warn(problem.help(format!("write _{} if that is meant", lone.name)));
        }
        named.into_iter().map(|variable| variable.name).collect()
    }

    /// Adds a clause, or a `subsumption`, whose head is at `span`.
    pub fn clause(
        &mut self,
        (head, span): (&Term, Span),
        body: Option<Read>,
        variables: Vec<Symbol>,
        subsumption: bool,
    ) -> Result<(), Problem> {
        let (name, parameters) = head.functor().ok_or_else(|| span.invalid("a clause must start with a name"))?;
        let procedure = self.define(name, parameters.len(), span)?;
        let procedure = self.program.procedures[procedure].intake.filter(|_| !subsumption).unwrap_or(procedure);
        let mut parameters = parameters.to_vec();
        if procedure < self.earlier && body.is_none() {
            parameters = self.program.admit_row(procedure, parameters).map_err(|error| Problem { span, error })?;
        }
        let defined = &mut self.program.procedures[procedure];
        let clauses = if subsumption { &mut defined.subsumptions } else { &mut defined.clauses };
        self.unread.extend(body.map(|body| Unread { procedure, subsumption, clause: clauses.len(), body }));
        clauses.push(Clause { parameters, body: Body::default(), variables, span });
        Ok(())
    }

    /// Adds the clause, grammar rule or directive that `reader` has just read.
    pub fn sentence(&mut self, read: Read, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        let Read { term, mut spans } = read;
        let mut variables = self.variables(reader.take_variables());
        let head_span = spans.at(0).span;
        match term.functor() {
            Some((":-", [directive])) => self.directive(directive, spans.at(0), variables, reader),
            Some(("?-", [_])) => {
                let problem = spans.span.invalid("a query in the program is not run");
                self.program.warn(problem.help("give it to `emden query`"));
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

    fn sentences(&mut self, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        while !reader.at_end() {
            let read = reader.term(1200)?;
            if !reader.eat_full_stop()? {
                return Err(reader.expected("an operator or a full stop"));
            }
            self.sentence(read, reader)?;
        }
        Ok(())
    }

    /// Reads the bodies.
    pub fn finish(self, operators: Operators) -> Result<Interface, Problem> {
        let program = self.program;
        for Unread { procedure, subsumption, clause, body } in self.unread {
            let body = program.read_body(&body.term, &body.spans)?;
            let defined = &mut program.procedures[procedure];
            (if subsumption { &mut defined.subsumptions } else { &mut defined.clauses })[clause].body = body;
        }
        for (goal, variables, span) in self.goals {
            let body = program.read_body(&goal, &Spans::leaf(span))?;
            program.script.push(Clause { parameters: Vec::new(), body, variables, span });
        }
        program.operators = operators;
        self.interface.check_exports(program)?;
        Ok(self.interface)
    }
}

/// Adds the clauses of `text`, which starts at offset `base` of the sources, to `program`.
pub(super) fn read(
    program: &mut Program,
    text: &str,
    base: usize,
    modules: &mut Modules,
) -> Result<Interface, Problem> {
    let operators = program.operators.clone();
    let mut reader = TermReader::about(program, text, base, &operators)?;
    let mut builder = Builder::new(program, modules);
    builder.sentences(&mut reader)?;
    builder.finish(reader.operators.into_owned())
}

/// Adds the goal that `reader` holds as a procedure, whose parameters are its named variables.
pub(super) fn read_goal(
    program: &mut Program,
    reader: Result<TermReader<'_>, Problem>,
) -> Result<(ProcedureId, Vec<Symbol>), Problem> {
    let mut reader = reader?;
    let Read { term, spans } = reader.whole()?;
    let variables: Vec<Symbol> = reader.take_variables().into_iter().map(|variable| variable.name).collect();
    let body = program.read_body(&term, &spans)?;
    // A variable that lives only within a negation or an aggregate has no value to show.
    let mut visible = vec![false; variables.len()];
    body.walk(&mut |goal, closed| match &goal.kind {
        GoalKind::Aggregate { result, .. } if !closed => result.each_variable(&mut |variable| visible[variable] = true),
        _ if !closed && goal.bodies().is_empty() => goal.each_variable(&mut |variable| visible[variable] = true),
        _ => {}
    });
    let shown = || (0..variables.len()).filter(|&variable| visible[variable] && !variables[variable].starts_with('_'));
    let (parameters, names): (Vec<_>, Vec<_>) =
        shown().map(|variable| (Term::Variable(variable), variables[variable].clone())).unzip();
    let procedure = program.mention("$goal", names.len(), spans.span);
    program.procedures[procedure].clauses = vec![Clause { parameters, body, variables, span: spans.span }];
    Ok((procedure, names))
}
