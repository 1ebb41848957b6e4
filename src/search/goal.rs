//! Goals and procedures as values, which every model can run.

use super::algebra::Outcomes;
use super::deep::Deep;
use super::run::Site;
use super::state::State;
use crate::program::ProcedureId;
use crate::program::builtin::Builtin;
use crate::program::rules::variables_of;
use crate::report::error::{Error, ErrorKind};
use crate::term::{Term, Variable};
use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, ops};

/// No clause has so many variables, so the numbers from here on cannot be confused with those of one.
const FIRST_UNIQUE: usize = 1 << 30;

/// A number that no other call gives.
fn unique() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(FIRST_UNIQUE);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// New variables, as in `let [x, y] = &variables();`.
pub fn variables<const N: usize>() -> [Term; N] {
    std::array::from_fn(|_| Term::Variable(unique()))
}

fn terms(values: impl IntoIterator<Item = impl Into<Term>>) -> Vec<Term> {
    values.into_iter().map(Into::into).collect()
}

/// Something to be solved. `p & q` is a conjunction, `p | q` a disjunction and `!p` a negation by failure.
#[derive(Clone)]
#[must_use]
pub struct Goal(Deep<Rc<Kind>>);

pub(super) enum Kind {
    Succeed,
    Fail,
    And(Goal, Goal),
    Or(Goal, Goal),
    Unify(Term, Term),
    Exists(Vec<Variable>, Goal),
    /// With the call that makes the step, if one does.
    Step(Option<Term>, Goal),
    /// If, then and else.
    Choose(Goal, Goal, Goal),
    /// A clause, whose variables are all its own.
    Matching(Vec<Term>, Goal),
    /// With no arguments given, they are those of the call under way.
    Call(Callee, Option<Vec<Term>>),
    BindFailure(Exit, Goal),
    FailTo(Exit),
    /// `findall(Template, Goal, List)`.
    Gather(Term, Goal, Term),
    Primitive(Vec<Term>, Rc<dyn Fn(Vec<Term>, State) -> Outcomes>),
}

#[derive(Clone)]
pub(super) enum Callee {
    Value(Procedure),
    Source {
        home: crate::syntax::library::Home,
        procedure: ProcedureId,
    },
    /// The goal that the first argument is, with the others added to it.
    Argument(Site),
}

impl Goal {
    pub(super) fn new(kind: Kind) -> Goal {
        Goal(Deep::new(Rc::new(kind)))
    }

    pub(super) fn kind(&self) -> &Kind {
        &self.0
    }

    pub(super) fn primitive(arguments: Vec<Term>, outcomes: impl Fn(Vec<Term>, State) -> Outcomes + 'static) -> Goal {
        Goal::new(Kind::Primitive(arguments, Rc::new(outcomes)))
    }

    /// The goal that holds once.
    pub fn succeed() -> Goal {
        Goal::new(Kind::Succeed)
    }

    /// The goal that never holds.
    pub fn fail() -> Goal {
        Goal::new(Kind::Fail)
    }

    /// `left = right`, with the occurs check.
    pub fn unify(left: impl Into<Term>, right: impl Into<Term>) -> Goal {
        Goal::new(Kind::Unify(left.into(), right.into()))
    }

    /// The conjunction of the goals, in order.
    pub fn all(goals: impl IntoIterator<Item = Goal>) -> Goal {
        Vec::from_iter(goals).into_iter().rev().reduce(|rest, goal| goal & rest).unwrap_or_else(Goal::succeed)
    }

    /// The disjunction of the goals, in order.
    pub fn any(goals: impl IntoIterator<Item = Goal>) -> Goal {
        Vec::from_iter(goals).into_iter().rev().reduce(|rest, goal| goal | rest).unwrap_or_else(Goal::fail)
    }

    /// The goal that `body` makes of variables that are new each time it runs.
    pub fn exists<const N: usize>(body: impl FnOnce(&[Term; N]) -> Goal) -> Goal {
        let new = variables();
        body(&new).local(new)
    }

    /// This goal, with the variables in `terms` standing for new ones each time it runs.
    pub fn local(self, terms: impl IntoIterator<Item = impl Into<Term>>) -> Goal {
        Goal::new(Kind::Exists(variables_of(&self::terms(terms)).into_iter().collect(), self))
    }

    /// This goal, with each answer dearer by one. A call of a procedure has such a step already.
    pub fn step(self) -> Goal {
        Goal::new(Kind::Step(None, self))
    }

    /// This goal's first answer, at no cost. With [matrices](super::Method::Matrices) that is the cheapest, and
    /// with every other method the leftmost.
    pub fn cut(self) -> Goal {
        Goal::new(Kind::Choose(self, Goal::succeed(), Goal::fail()))
    }

    /// A call of a procedure of the program that the goal [is solved with](crate::Evaluation::solve), or of a built-in.
    pub fn call(name: &str, arguments: impl IntoIterator<Item = impl Into<Term>>) -> Goal {
        Site::default().builtin(Builtin::Call, vec![Term::compound(name, terms(arguments))])
    }

    /// The goal that `body` makes, given a name for what happens when that goal fails.
    pub fn bind_failure(body: impl FnOnce(Exit) -> Goal) -> Goal {
        let exit = Exit(unique());
        Goal::new(Kind::BindFailure(exit, body(exit)))
    }

    /// Fails out of the goal or procedure that named `exit`, whatever was left to try within it.
    /// `Goal::succeed() | Goal::fail_to(exit)` is Prolog's cut.
    pub fn fail_to(exit: Exit) -> Goal {
        Goal::new(Kind::FailTo(exit))
    }
}

impl ops::BitAnd for Goal {
    type Output = Goal;

    fn bitand(self, second: Goal) -> Goal {
        Goal::new(Kind::And(self, second))
    }
}

impl ops::BitOr for Goal {
    type Output = Goal;

    fn bitor(self, second: Goal) -> Goal {
        Goal::new(Kind::Or(self, second))
    }
}

impl ops::Not for Goal {
    type Output = Goal;

    fn not(self) -> Goal {
        Goal::new(Kind::Choose(self, Goal::fail(), Goal::succeed()))
    }
}

/// The name of a failure continuation, which [`Goal::bind_failure`] and [`Procedure::bind_failure`] give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exit(usize);

impl Exit {
    /// The one that a program's cuts go to.
    pub(super) const CUT: Exit = Exit(0);

    pub(super) fn escaped() -> Error {
        Error::new(ErrorKind::Program, "`fail_to` is outside the `bind_failure` that names its exit")
    }
}

/// Clauses, as a value that needs no name. Its clones are the same procedure.
#[derive(Clone)]
#[must_use]
pub struct Procedure(Handle);

#[derive(Clone)]
enum Handle {
    Owner(Rc<RefCell<Goal>>),
    /// What its own clauses call it by, so that it can be freed.
    Inner(Weak<RefCell<Goal>>),
}

impl Procedure {
    fn of(clauses: Goal) -> Procedure {
        Procedure(Handle::Owner(Rc::new(RefCell::new(clauses))))
    }

    fn inner(&self) -> Weak<RefCell<Goal>> {
        match &self.0 {
            Handle::Owner(clauses) => Rc::downgrade(clauses),
            Handle::Inner(clauses) => clauses.clone(),
        }
    }

    /// The goal that calls it with the arguments of the call under way.
    fn entered(self) -> Goal {
        Goal::new(Kind::Call(Callee::Value(self), None))
    }

    pub(super) fn address(&self) -> usize {
        self.inner().as_ptr().addr()
    }

    pub(super) fn clauses(&self) -> crate::report::error::Result<Goal> {
        let gone = || Error::new(ErrorKind::Program, "a recursive procedure is called after it was dropped");
        self.inner().upgrade().map(|clauses| clauses.borrow().clone()).ok_or_else(gone)
    }

    /// The clause that runs `body` when the arguments unify with `pattern`. Its variables are new at each call.
    pub fn matching(pattern: impl IntoIterator<Item = impl Into<Term>>, body: Goal) -> Procedure {
        Procedure::of(Goal::new(Kind::Matching(terms(pattern), body)))
    }

    /// The procedure that `clauses` makes, given that same procedure to call.
    pub fn recursive(clauses: impl FnOnce(&Procedure) -> Procedure) -> Procedure {
        let procedure = Procedure::of(Goal::fail());
        procedure.add_clause(clauses);
        procedure
    }

    /// Adds what `clause` makes, given this procedure to call, after the other clauses. Every search that
    /// starts later sees it, in the recursive calls too.
    pub fn add_clause(&self, clause: impl FnOnce(&Procedure) -> Procedure) {
        let added = clause(&Procedure(Handle::Inner(self.inner()))).entered();
        if let Some(clauses) = self.inner().upgrade() {
            let earlier = clauses.borrow().clone();
            *clauses.borrow_mut() = earlier | added;
        }
    }

    /// The procedure that `clauses` makes, given a name for what happens when a call of it fails.
    pub fn bind_failure(clauses: impl FnOnce(Exit) -> Procedure) -> Procedure {
        Procedure::of(Goal::bind_failure(|exit| clauses(exit).entered()))
    }

    /// The goal that calls it.
    pub fn call(&self, arguments: impl IntoIterator<Item = impl Into<Term>>) -> Goal {
        Goal::new(Kind::Call(Callee::Value(self.clone()), Some(terms(arguments)))).step()
    }
}

/// The clauses of one, and then those of the other.
impl ops::BitOr for Procedure {
    type Output = Procedure;

    fn bitor(self, second: Procedure) -> Procedure {
        Procedure::of(self.entered() | second.entered())
    }
}

impl fmt::Debug for Goal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Goal").finish_non_exhaustive()
    }
}

impl fmt::Debug for Procedure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Procedure").finish_non_exhaustive()
    }
}
