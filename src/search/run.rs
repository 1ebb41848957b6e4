//! What the branches of a search share: the program, its compiled procedures and the count of steps.

use super::algebra::{Algebra, Scope};
use super::goal::{Callee, Goal};
use super::state::State;
use super::stream::{Paced, Stream};
use super::translate;
use crate::control::limits::Alarm;
use crate::io::load::{Loader, Share};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::term::function::{Counters, Fault};
use crate::term::{Symbol, Term};
use hashbrown::HashMap;
use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::path::PathBuf;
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

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Value(usize),
    Source(Option<usize>, ProcedureId),
    Shape(Term),
}

pub(super) struct Run {
    pub program: RefCell<Program>,
    folder: PathBuf,
    alarm: Arc<Alarm>,
    /// Whether the conditions of a safe clause wait for their values, as they do in a least model.
    pub logical: bool,
    /// Whether the forks of a forest get their calls.
    pub draws: bool,
    pub counters: Counters,
    steps: Cell<u64>,
    last_step: Cell<u64>,
    deepest: Cell<usize>,
    /// What `write/1` has written since it was last taken.
    pub output: RefCell<String>,
    pub column: Cell<usize>,
    pub warnings: RefCell<Vec<Error>>,
    goals: RefCell<HashMap<Key, Goal>>,
    compiled: RefCell<HashMap<(TypeId, Key), Box<dyn Any>>>,
}

impl Run {
    pub fn new(program: Program, folder: PathBuf, alarm: Arc<Alarm>, logical: bool) -> Run {
        let (steps, output, warnings, goals, compiled) = Default::default();
        let (counters, program, last_step) = (Counters::new(&program.functions), program.into(), u64::MAX.into());
        Run {
            program,
            folder,
            alarm,
            logical,
            draws: false,
            counters,
            steps,
            last_step,
            deepest: usize::MAX.into(),
            output,
            column: Cell::new(0),
            warnings,
            goals,
            compiled,
        }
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
    pub fn patiently(self: Rc<Self>, answers: Paced<State>) -> Paced<State> {
        fn rest(run: Rc<Run>, mut answers: Paced<State>, mut spent: u64) -> Paced<State> {
            Stream::later(move || {
                loop {
                    let before = run.steps.get();
                    let Some(answer) = answers.next().transpose()? else { return Ok(Stream::default()) };
                    spent += run.steps.get() - before;
                    if answer.is_some() || spent >= PATIENCE {
                        let spent = if answer.is_some() { spent } else { 0 };
                        return Ok(Stream::cons(answer, rest(run, answers, spent)));
                    }
                }
            })
        }
        rest(self, answers, 0)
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
                if let Term::Variable(_) = shape {
                    return Err(site.fault(self, &Fault::Unbound));
                }
                *arguments = leaves.into();
                self.compiled(Key::Shape(shape.clone()), || translate::shaped(self, &shape, arguments.len(), site))
            }
        }
    }

    fn compiled<A: Algebra>(&self, key: Key, translate: impl FnOnce() -> Result<Goal>) -> Result<A> {
        let key = (TypeId::of::<A>(), key);
        if let Some(known) = self.compiled.borrow().get(&key).and_then(|known| known.downcast_ref::<A>()) {
            return Ok(known.clone());
        }
        let known = self.goals.borrow().get(&key.1).cloned();
        let goal = known.map_or_else(translate, Ok)?;
        let compiled: A = Scope::default().compile(&goal);
        self.goals.borrow_mut().insert(key.1.clone(), goal);
        self.compiled.borrow_mut().insert(key, Box::new(compiled.clone()));
        Ok(compiled)
    }
}
