//! Adding to a program from Rust: facts, rules and relations.

use super::files::{Format, Input, Layout, Supplier};
use super::goals::{Spans, chain};
use super::{Body, Clause, ProcedureId, Program};
use crate::control::callback::Callback;
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::term::cells::coded;
use crate::term::convert::IntoRow;
use crate::term::interner::Interner;
use crate::term::unify::variable_bound;
use crate::term::write::letter_name;
use crate::term::{Symbol, Term, canonical};
use std::sync::Arc;

impl Default for Program {
    fn default() -> Program {
        Program::empty(Default::default())
    }
}

fn names_for(terms: &[Term]) -> Vec<Symbol> {
    (0..variable_bound(terms)).map(|variable| letter_name(variable).into()).collect()
}

impl Program {
    /// A program with no clauses, which has the conventions of the Prolog notation.
    pub fn new() -> Program {
        Program::default()
    }

    /// The name and arity of each procedure that the program defines, imports or calls.
    pub fn procedures(&self) -> impl Iterator<Item = (&str, usize)> {
        let visible = self.procedures.iter().filter(|procedure| procedure.private.is_none());
        visible.map(|procedure| (&*procedure.name, procedure.arity))
    }

    /// Readies a procedure for rows from outside its text. Its files are still read, but need not exist.
    pub(crate) fn open(&mut self, id: ProcedureId) {
        let procedure = &mut self.procedures[id];
        if !procedure.is_defined() {
            procedure.inputs.push(Input { span: procedure.span, ..Input::default() });
        }
        procedure.inputs.iter_mut().for_each(|input| input.layout.optional = true);
    }

    /// The procedure that is to get more rows or clauses.
    pub(crate) fn extended(&mut self, name: &str, arity: usize) -> Result<ProcedureId> {
        self.rewritten = Default::default();
        let known = self.find(name, arity);
        if known.is_none() && self.namesakes(name).any(|other| !other.columns.is_empty()) {
            return Err(self.locate(self.unknown(name, Some(arity), Span::default())));
        }
        if let Some(intake) = known.and_then(|id| self.procedures[id].intake) {
            self.open(intake);
            return Ok(intake);
        }
        if let Some(id) = known {
            self.open(id);
        }
        self.define(name, arity, Span::default()).map_err(|problem| self.locate(problem))
    }

    /// Adds a fact for each row. If one does not fit the procedure's arity or declared types, none is added.
    ///
    /// If the procedure is an input, its file is read too, and may now be missing. With no rows, the
    /// procedures of this name that the program calls are empty, and no longer unknown.
    pub fn add_facts<R: IntoRow>(&mut self, name: &str, rows: impl IntoIterator<Item = R>) -> Result<&mut Program> {
        let rows: Vec<Vec<Term>> = rows.into_iter().map(IntoRow::into_row).collect::<Result<_>>()?;
        let Some(arity) = rows.first().map(Vec::len) else {
            let visible = self.namesakes(name).filter(|procedure| procedure.private.is_none());
            for arity in Vec::from_iter(visible.map(|procedure| procedure.arity)) {
                self.extended(name, arity)?;
            }
            return Ok(self);
        };
        let id = self.extended(name, arity)?;
        let fact = |row: Vec<Term>| {
            let parameters = canonical(self.admit_row(id, row)?);
            Ok(Clause { variables: names_for(&parameters), parameters, body: Body::default(), span: Span::default() })
        };
        let facts: Vec<Clause> = rows.into_iter().map(fact).collect::<Result<_>>()?;
        self.procedures[id].clauses.extend(facts);
        Ok(self)
    }

    /// Adds the clause `head :- body`, whose goals are terms as Prolog writes them.
    ///
    /// ```
    /// use emden::{Program, Term};
    ///
    /// let [x, y] = &[0, 1].map(Term::Variable);
    /// let call = |name: &str, arguments: [&Term; 2]| Term::compound(name, arguments.map(Term::from));
    /// let mut program = Program::new();
    /// program.add_facts("age", [("ann", 31), ("bob", 17)])?;
    /// program.add_rule(call("adult", [x, y]), [call("age", [x, y]), call(">=", [y, &18.into()])])?;
    /// assert_eq!(program.model()?.rows::<(String, u8)>("adult")?, [("ann".into(), 31)]);
    /// # Ok::<(), emden::Error>(())
    /// ```
    pub fn add_rule(&mut self, head: Term, body: impl IntoIterator<Item = Term>) -> Result<&mut Program> {
        let terms = canonical([head, chain(",", "true", body.into_iter().collect())]);
        let unnamed = || Error::new(ErrorKind::Program, "a clause must start with a name");
        let (name, parameters) = terms[0].functor().ok_or_else(unnamed)?;
        let id = self.extended(name, parameters.len())?;
        let body = self.read_body(&terms[1], &Spans::default()).map_err(|problem| self.locate(problem))?;
        let clause =
            Clause { parameters: parameters.to_vec(), body, variables: names_for(&terms), span: Span::default() };
        self.procedures[id].clauses.push(clause);
        Ok(self)
    }

    /// Gives `name/arity` the ground rows that a closure returns. It is called by each evaluation that
    /// needs the relation, so the rows can change from one to the next. The procedure's files may now be missing.
    pub fn supply<I: IntoIterator<Item: IntoRow>>(
        &mut self,
        name: &str,
        arity: usize,
        rows: impl Fn() -> I + Send + Sync + 'static,
    ) -> Result<&mut Program> {
        let supplier = move |program: &Program, id, interner: &Interner| {
            let rows = rows().into_iter().map(|row| program.admit_ground_row(id, row.into_row()?));
            Ok(vec![coded(&rows.collect::<Result<Vec<_>>>()?, interner)])
        };
        let id = self.extended(name, arity)?;
        self.procedures[id].inputs.push(Input::supplied(Arc::new(supplier)));
        Ok(self)
    }
}

impl Input {
    pub fn supplied(supplier: Arc<Supplier>) -> Input {
        Input {
            layout: Layout { format: Format::Supplied(Callback::new(supplier)), ..Layout::default() },
            ..Input::default()
        }
    }
}
