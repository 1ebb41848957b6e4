//! The operations that every model has, and the compilation of a goal to a model's closures.
//!
//! A compiled goal is made once and run many times. Its variables are slots, and each activation of its clause gives them
//! a run of new variables, which its [`Frame`] says where to find.

use super::continuation::{Continuations, Failure};
use super::goal::{Callee, Exit, Goal, Kind};
use super::state::State;
use super::stream::{Paced, Stream};
use crate::report::error::Result;
use crate::term::unify::shifted;
use crate::term::{Term, Variable, deeper};
use hashbrown::HashMap;
use std::rc::Rc;

/// One activation of a clause.
#[derive(Clone, Default)]
pub(super) struct Frame {
    /// The first of the variables that stand for the clause's own.
    pub base: Variable,
    /// The actual parameters.
    pub arguments: Rc<[Term]>,
    /// The failure continuations that have names, the innermost first.
    pub exits: rpds::List<(Exit, Failure)>,
    /// How many calls it is within.
    pub depth: usize,
}

impl Frame {
    pub fn instance(&self, term: &Term) -> Term {
        shifted(term, self.base)
    }
}

/// The ways in which a primitive holds.
pub(super) type Outcomes = Result<Paced<State>>;

/// What is to run next, and where.
pub(super) struct Entry<A> {
    pub body: A,
    pub frame: Frame,
    pub state: State,
}

/// The meaning of a goal in one model.
pub(super) trait Algebra: Clone + 'static {
    fn succeed() -> Self;
    fn fail() -> Self;
    fn and(self, second: Self) -> Self;
    fn or(self, second: Self) -> Self;
    /// The same answers, each dearer by one. The `call` labels the step where a forest is drawn.
    fn step(self, call: Option<Term>) -> Self;
    /// `then` on the first answer, or `otherwise` if there is none. `not` and `cut` are made of it.
    fn choose(self, then: Self, otherwise: Self) -> Self;
    /// Unification, and the other goals that consult no clause.
    fn primitive(outcomes: impl Fn(&Frame, State) -> Outcomes + 'static) -> Self;
    /// A change of frame, of which `call` and `match` are made. With no entry, the goal fails.
    fn enter(entry: impl Fn(&Frame, State) -> Result<Option<Entry<Self>>> + 'static) -> Self;
    /// The goal, within which `exit` names what happens when it fails.
    fn bind_failure(exit: Exit, goal: &Goal, scope: &mut Scope) -> Self;
    fn fail_to(exit: Exit) -> Self;
    /// The answers in the model's order. No work is done until they are read.
    fn solve(&self, frame: &Frame, state: State) -> Paced<State>;
}

/// The places in a frame of a clause's variables, which are given in order of first occurrence.
#[derive(Default)]
pub(super) struct Scope {
    slots: HashMap<Variable, usize>,
    count: usize,
}

/// A `findall` under way.
struct Gathering {
    answers: Paced<State>,
    template: Term,
    found: Vec<Term>,
    /// What the list is unified with in the end, and in which state.
    list: Term,
    state: State,
}

impl Gathering {
    /// The one outcome, after a pause for each pause in the answers.
    fn outcome(mut self) -> Paced<State> {
        Stream::later(move || {
            while let Some(answer) = self.answers.next().transpose()? {
                let Some(answer) = answer else { return Ok(Stream::cons(None, self.outcome())) };
                self.found.push(self.state.renamed(answer.resolved(&self.template)));
            }
            let list = self.state.list(self.found)?;
            Ok(self.state.unified(&self.list, &list))
        })
    }
}

impl Scope {
    fn slot(&mut self, variable: Variable) -> usize {
        if let Some(&slot) = self.slots.get(&variable) {
            return slot;
        }
        self.slots.insert(variable, self.count);
        self.count += 1;
        self.count - 1
    }

    fn term(&mut self, term: &Term) -> Term {
        term.substitute(&mut |variable| Term::Variable(self.slot(variable)))
    }

    fn terms(&mut self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    /// A goal runs at most once on each way through its clause, so a new variable is only a slot of its own.
    fn exists<A: Algebra>(&mut self, variables: &[Variable], goal: &Goal) -> A {
        let mut shadowed = Vec::new();
        for variable in variables {
            shadowed.extend(self.slots.remove_entry(variable));
        }
        let compiled = self.compile(goal);
        for variable in variables {
            self.slots.remove(variable);
        }
        self.slots.extend(shadowed);
        compiled
    }

    /// A clause, which has a scope of its own.
    fn matching<A: Algebra>(pattern: &[Term], body: &Goal) -> A {
        let mut scope = Scope::default();
        let pattern = scope.terms(pattern);
        let body: A = scope.compile(body);
        A::enter(move |frame, mut state| {
            let base = state.reserve(scope.count);
            let matches = pattern.len() == frame.arguments.len() && state.matches(&pattern, base, &frame.arguments);
            Ok(matches.then(|| Entry { body: body.clone(), frame: Frame { base, ..frame.clone() }, state }))
        })
    }

    /// With no arguments of its own, a call passes on those of its frame.
    fn call<A: Algebra>(callee: Callee, arguments: Option<Vec<Term>>) -> A {
        A::enter(move |caller, state| {
            let mut arguments = match &arguments {
                Some(terms) => terms.iter().map(|term| caller.instance(term)).collect(),
                None => caller.arguments.clone(),
            };
            let body = state.run.procedure(&callee, &state, &mut arguments)?;
            // Only a procedure that is a value can have been written where a failure continuation has a name.
            let exits = if let Callee::Value(_) = callee { caller.exits.clone() } else { rpds::List::new() };
            let frame = Frame { base: 0, arguments, exits, depth: state.run.descend(caller.depth)? };
            Ok(Some(Entry { body, frame, state }))
        })
    }

    /// Unifies `list` with the instances of `template`, in Prolog's order whatever the model.
    fn gather<A: Algebra>(template: Term, goal: Continuations, list: Term) -> A {
        A::primitive(move |frame, state| {
            let answers = goal.solve(&Frame { exits: rpds::List::new(), ..frame.clone() }, state.clone());
            let answers = state.run.patiently(answers);
            let (template, list) = (frame.instance(&template), frame.instance(&list));
            Ok(Gathering { answers, template, found: Vec::new(), list, state }.outcome())
        })
    }

    pub fn compile<A: Algebra>(&mut self, goal: &Goal) -> A {
        deeper(|| match goal.kind() {
            Kind::Succeed => A::succeed(),
            Kind::Fail => A::fail(),
            Kind::And(first, second) => A::and(self.compile(first), self.compile(second)),
            Kind::Or(first, second) => A::or(self.compile(first), self.compile(second)),
            Kind::Unify(left, right) => {
                let (left, right) = (self.term(left), self.term(right));
                A::primitive(move |frame, state| Ok(state.unified(&frame.instance(&left), &frame.instance(&right))))
            }
            Kind::Exists(variables, goal) => self.exists(variables, goal),
            Kind::Step(call, goal) => A::step(self.compile(goal), call.as_ref().map(|call| self.term(call))),
            Kind::Choose(condition, then, otherwise) => {
                A::choose(self.compile(condition), self.compile(then), self.compile(otherwise))
            }
            Kind::Matching(pattern, body) => Scope::matching(pattern, body),
            Kind::Call(callee, arguments) => {
                Scope::call(callee.clone(), arguments.as_ref().map(|terms| self.terms(terms)))
            }
            Kind::BindFailure(exit, goal) => A::bind_failure(*exit, goal, self),
            Kind::FailTo(exit) => A::fail_to(*exit),
            Kind::Gather(template, goal, list) => {
                Scope::gather(self.term(template), self.compile(goal), self.term(list))
            }
            Kind::Primitive(arguments, outcomes) => {
                let (arguments, outcomes) = (self.terms(arguments), outcomes.clone());
                A::primitive(move |frame, state| {
                    outcomes(arguments.iter().map(|term| frame.instance(term)).collect(), state)
                })
            }
        })
    }
}
