//! What the branches of a search share: the program, its compiled procedures and the count of steps.

use super::algebra::{Algebra, Scope};
use super::goal::{Callee, Goal};
use super::state::State;
use super::stream::{Paced, Stream};
use super::{Method, translate};
use crate::control::limits::Alarm;
use crate::io::load::{Loader, Share};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::syntax::library::Home;
use crate::term::function::{Counters, Fault};
use crate::term::{Symbol, Term};
use hashbrown::HashMap;
use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

/// How many steps of a search within a goal, such as a negation, count as one of the goal's own.
const PATIENCE: u64 = 1024;

/// Where a goal is written.
#[derive(Clone, Default)]
pub(super) struct Site {
    pub span: Span,
    /// The procedure whose clause it is in, if the program names that.
    pub owner: Option<Symbol>,
}

impl Site {
    pub fn fault(&self, run: &Run, fault: &Fault) -> Error {
        let message = self.owner.as_ref().map_or(fault.to_string(), |owner| format!("{fault}, in a clause of {owner}"));
        run.program.borrow().locate(self.span.problem(ErrorKind::Evaluation, message))
    }
}

/// What a call can enter.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    /// A procedure that is a value, by its address.
    Value(usize),
    Source(Home, ProcedureId),
    /// A goal that was built at run time, by its [shape](translate::shape).
    Shape(Term),
}

pub(super) struct Run {
    /// A goal that is built at run time may name new procedures, and `op/3` adds operators.
    pub program: RefCell<Program>,
    folder: PathBuf,
    pub alarm: Arc<Alarm>,
    /// Whether the program is read as in a least model: the conditions of a safe clause wait for their values, and an
    /// aggregate counts each solution once.
    pub is_logical: bool,
    /// Whether the forks of a forest get their calls.
    pub is_drawing: bool,
    pub counters: Counters,
    /// How many steps have been taken, and how many may be.
    steps: Cell<u64>,
    last_step: Cell<u64>,
    /// How many calls may be within each other.
    deepest: Cell<usize>,
    /// What `write/1` has written since it was last taken, and how far into its line that is.
    pub output: RefCell<String>,
    pub column: Cell<usize>,
    pub warnings: RefCell<Vec<Error>>,
    /// The translations, and what each has been compiled to in each model.
    goals: RefCell<HashMap<Key, Goal>>,
    compiled: RefCell<HashMap<(TypeId, Key), Box<dyn Any>>>,
}

impl Run {
    pub fn new(program: &Program, folder: &Path, alarm: &Arc<Alarm>, method: Method) -> Run {
        Run {
            program: program.clone().into(),
            folder: folder.into(),
            alarm: alarm.clone(),
            is_logical: matches!(method, Method::Matrices | Method::ForestsByLevel),
            is_drawing: false,
            counters: Counters::new(&program.functions),
            steps: Cell::new(0),
            last_step: Cell::new(u64::MAX),
            deepest: Cell::new(usize::MAX),
            output: RefCell::default(),
            column: Cell::new(0),
            warnings: RefCell::default(),
            goals: RefCell::default(),
            compiled: RefCell::default(),
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.alarm.is_raised()
    }

    pub fn loader<'a>(&'a self, program: &'a Program) -> Loader<'a> {
        Loader { program, folder: &self.folder, alarm: &self.alarm, facts: false, lenient: false, share: Share::WHOLE }
    }

    /// Lets the search from now on take this many steps and nest this many calls. Past either, it ends with
    /// a limit's error. Steps alone do not bound the work, since each costs a matrix as much as it is deep.
    pub fn allow(&self, steps: u64, depth: usize) {
        self.last_step.set(self.steps.get() + steps);
        self.deepest.set(depth);
    }

    /// The depth of a call that is made at `depth`.
    pub fn descend(&self, depth: usize) -> Result<usize> {
        if depth < self.deepest.get() {
            Ok(depth + 1)
        } else {
            Err(Error::new(ErrorKind::Limit, "the search went too deep"))
        }
    }

    pub fn step(&self) -> Result<()> {
        self.steps.set(self.steps.get() + 1);
        if self.steps > self.last_step {
            return Err(Error::new(ErrorKind::Limit, "the search ran out of steps"));
        }
        self.alarm.check()
    }

    /// The answers of a search within a goal, with a pause only after much work. A short one then costs
    /// nothing, as in the paper, and an endless one does not starve the other branches.
    pub fn patiently(self: &Rc<Self>, answers: Paced<State>) -> Paced<State> {
        self.clone().after_steps(0, answers)
    }

    /// As [`Run::patiently`], when so many steps have been `spent` since the last pause.
    fn after_steps(self: Rc<Self>, mut spent: u64, mut answers: Paced<State>) -> Paced<State> {
        Stream::later(move || {
            loop {
                let before = self.steps.get();
                let Some(answer) = answers.next().transpose()? else { return Ok(Stream::default()) };
                spent += self.steps.get() - before;
                if answer.is_some() {
                    return Ok(Stream::cons(answer, self.after_steps(spent, answers)));
                }
                if spent >= PATIENCE {
                    return Ok(Stream::cons(None, self.after_steps(0, answers)));
                }
            }
        })
    }

    /// What a call enters. Each procedure is translated once, and compiled once for each model that reaches it.
    /// A goal that is an argument becomes a procedure of its own, whose arguments replace the call's.
    pub fn procedure<A: Algebra>(&self, callee: &Callee, state: &State, arguments: &mut Rc<[Term]>) -> Result<A> {
        match callee {
            Callee::Value(procedure) => self.compiled(Key::Value(procedure.address()), || procedure.clauses()),
            &Callee::Source { home, procedure } => {
                self.compiled(Key::Source(home, procedure), || translate::procedure(self, home, procedure))
            }
            Callee::Argument(site) => {
                let mut leaves = Vec::new();
                let shape = translate::shape(state, &arguments[0], &arguments[1..], &mut leaves);
                self.alarm.check()?;
                if let Term::Variable(_) = shape {
                    return Err(site.fault(self, &Fault::Unbound));
                }
                *arguments = leaves.into();
                self.compiled(Key::Shape(shape.clone()), || translate::shaped(self, &shape, arguments.len(), site))
            }
        }
    }

    fn compiled<A: Algebra>(&self, key: Key, translate: impl FnOnce() -> Result<Goal>) -> Result<A> {
        let in_model = (TypeId::of::<A>(), key.clone());
        if let Some(known) = self.compiled.borrow().get(&in_model).and_then(|known| known.downcast_ref::<A>()) {
            return Ok(known.clone());
        }
        let translated = self.goals.borrow().get(&key).cloned();
        let goal = translated.map_or_else(translate, Ok)?;
        let compiled: A = Scope::default().compile(&goal);
        self.goals.borrow_mut().insert(key, goal);
        self.compiled.borrow_mut().insert(in_model, Box::new(compiled.clone()));
        Ok(compiled)
    }
}
