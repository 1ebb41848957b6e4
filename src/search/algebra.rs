//! The operations that every model has, and the compilation of a goal to a model's closures.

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
/// What is to run next, and where, unless the goal fails at once.
pub(super) type Entry<A> = Result<Option<(A, Frame, State)>>;

/// The meaning of a goal in one model.
pub(super) trait Algebra: Clone + 'static {
    fn succeed() -> Self;
    fn fail() -> Self;
    fn and(self, second: Self) -> Self;
    fn or(self, second: Self) -> Self;
    fn step(self, call: Option<Term>) -> Self;
    /// `then` on the first answer, or `otherwise` if there is none. `not` and `cut` are made of it.
    fn choose(self, then: Self, otherwise: Self) -> Self;
    /// Unification, and the other goals that consult no clause.
    fn primitive(outcomes: impl Fn(&Frame, State) -> Outcomes + 'static) -> Self;
    /// A change of frame, of which `call` and `match` are made.
    fn enter(entry: impl Fn(&Frame, State) -> Entry<Self> + 'static) -> Self;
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

impl Scope {
    fn term(&mut self, term: &Term) -> Term {
        let Scope { slots, count } = self;
        term.substitute(&mut |variable| {
            Term::Variable(*slots.entry(variable).or_insert_with(|| (*count, *count += 1).0))
        })
    }

    fn terms(&mut self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    /// A goal runs at most once on each way through its clause, so a new variable is a slot of its own.
    fn exists<A: Algebra>(&mut self, variables: &[Variable], goal: &Goal) -> A {
        let outer: Vec<_> = variables.iter().map(|variable| (*variable, self.slots.remove(variable))).collect();
        let compiled = self.compile(goal);
        for (variable, slot) in outer.into_iter().rev() {
            self.slots.remove(&variable);
            self.slots.extend(slot.map(|slot| (variable, slot)));
        }
        compiled
    }

    fn matching<A: Algebra>(pattern: &[Term], body: &Goal) -> A {
        let mut scope = Scope::default();
        let (pattern, body): (_, A) = (scope.terms(pattern), scope.compile(body));
        A::enter(move |frame, mut state| {
            let base = state.reserve(scope.count);
            let matches = pattern.len() == frame.arguments.len() && state.matches(&pattern, base, &frame.arguments);
            Ok(matches.then(|| (body.clone(), Frame { base, ..frame.clone() }, state)))
        })
    }

    fn call<A: Algebra>(callee: Callee, arguments: Option<Vec<Term>>) -> A {
        A::enter(move |frame, state| {
            let instances = |terms: &Vec<Term>| terms.iter().map(|term| frame.instance(term)).collect();
            let mut arguments = arguments.as_ref().map_or_else(|| frame.arguments.clone(), instances);
            let body = state.run.procedure(&callee, &state, &mut arguments)?;
            // Only a procedure that is a value can have been written where a failure continuation has a name.
            let exits = if let Callee::Value(_) = callee { frame.exits.clone() } else { rpds::List::new() };
            Ok(Some((body, Frame { base: 0, arguments, exits, depth: state.run.descend(frame.depth)? }, state)))
        })
    }

    /// Unifies `list` with the instances of `template`, in Prolog's order whatever the model.
    fn gather<A: Algebra>(template: Term, goal: Continuations, list: Term) -> A {
        fn rest(
            mut answers: Paced<State>,
            mut found: Vec<Term>,
            [template, list]: [Term; 2],
            mut state: State,
        ) -> Paced<State> {
            Stream::later(move || {
                while let Some(answer) = answers.next().transpose()? {
                    let Some(answer) = answer else {
                        return Ok(Stream::cons(None, rest(answers, found, [template, list], state)));
                    };
                    found.push(state.renamed(answer.resolved(&template)));
                }
                Ok(state.unified(&list, &Term::list(found)))
            })
        }
        A::primitive(move |frame, state| {
            let answers = goal.solve(&Frame { exits: rpds::List::new(), ..frame.clone() }, state.clone());
            Ok(rest(
                state.run.clone().patiently(answers),
                Vec::new(),
                [&template, &list].map(|term| frame.instance(term)),
                state,
            ))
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
