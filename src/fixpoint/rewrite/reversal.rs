//! Turning a recursion round, so that it starts from the value that is asked for.
//!
//! `path(X, Z) :- edge(X, Y), path(Y, Z)` makes its *steps* in the first column, so the rows for `X = 0` need those for
//! all that 0 reaches. But it passes `Z` on untouched. So the steps can be walked first, from 0, and the other rules applied
//! wherever they lead:
//!
//! ```text
//! walked(X, Y) :- asked(X), edge(X, Y).           path(X, Z) :- asked(X), edge(X, Z).
//! walked(S, Y) :- walked(S, X), edge(X, Y).       path(S, Z) :- walked(S, X), edge(X, Z).
//! ```
//!
//! A column that the steps read but do not change is a *key*, and is walked with.

use super::restrict::{Restricting, has_facts, recursive_calls, require_asked};
use crate::program::rules::{ConditionKind, Conjunction, Rule, Variables, output, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, Procedure, ProcedureId};
use crate::term::Term;
use crate::term::function::Operands;

pub(super) struct Reversal {
    /// The column that has the asked values.
    column: usize,
    form: Form,
}

enum Form {
    /// Each recursive rule has one recursive call. It makes a step, or leaves the column and these keys alone.
    Linear { keys: Vec<usize> },
    /// The one recursive rule is of transitivity, between the column and this other.
    Transitive { other: usize },
}

/// A rule that has one recursive call.
struct Linear<'r> {
    head: &'r [Term],
    called: &'r [Term],
    /// Its body, less that call.
    rest: Conjunction,
}

impl<'r> Linear<'r> {
    fn new(rule: &'r Rule<'_>) -> Option<Linear<'r>> {
        let mut own = (0..rule.body.calls.len()).filter(|&at| rule.body.calls[at].procedure == rule.procedure);
        let at = own.next().filter(|_| own.next().is_none())?;
        let mut rest = rule.body.clone();
        rest.calls.remove(at);
        Some(Linear { head: &rule.parameters, called: &rule.body.calls[at].arguments, rest })
    }

    fn keeps(&self, column: usize) -> bool {
        self.head[column] == self.called[column]
    }

    /// Whether it hands on any value in a column, and has no other use for it.
    fn ignores(&self, column: usize) -> bool {
        let Term::Variable(variable) = self.head[column] else { return false };
        let others = (0..self.head.len()).filter(|&other| other != column);
        self.keeps(column)
            && !variables_of(others.flat_map(|other| [&self.head[other], &self.called[other]])).contains(&variable)
            && !self.rest.mentioned().contains(&variable)
    }

    /// The variables that the rest gives values to, if it can run by itself and never faults.
    fn given_by_rest(&self, operands: Operands) -> Option<Variables> {
        let mut known = variables_of(self.rest.calls.iter().flat_map(|call| &call.arguments));
        for condition in &self.rest.conditions {
            let is_safe = match &condition.kind {
                ConditionKind::Match(..) => true,
                ConditionKind::Compute(computation) => !computation.may_fault(operands),
                ConditionKind::Not(inner) => inner.conditions.is_empty(),
                ConditionKind::Aggregate { .. } => false,
            };
            if !is_safe || !condition.needs.is_subset(&known) {
                return None;
            }
            known.extend(variables_of(output(condition)));
        }
        Some(known)
    }

    /// Whether it changes only one column, and the rest by itself says how, under which keys.
    fn is_step(&self, column: usize, keys: &[usize], operands: Operands) -> bool {
        let walked =
            [&self.head[column], &self.called[column]].into_iter().chain(keys.iter().map(|&key| &self.head[key]));
        (0..self.head.len()).all(|other| other == column || self.keeps(other))
            && self.given_by_rest(operands).is_some_and(|known| variables_of(walked).is_subset(&known))
    }
}

/// Some terms with another in one place.
fn with(terms: &[Term], at: usize, term: &Term) -> Vec<Term> {
    let mut terms = terms.to_vec();
    terms[at] = term.clone();
    terms
}

/// The column that a rule of transitivity links `column` to, if the rule is one.
fn transitive_partner(rule: &Rule<'_>, column: usize) -> Option<usize> {
    let ([one, another], []) = (&rule.body.calls[..], &rule.body.conditions[..]) else { return None };
    let head = &rule.parameters;
    let (near, far) = if one.arguments.get(column) == head.get(column) { (one, another) } else { (another, one) };
    if [near.procedure, far.procedure] != [rule.procedure; 2] {
        return None;
    }
    let middle = &far.arguments[column];
    let terms = || head.iter().chain([middle]);
    let are_free =
        terms().all(|term| matches!(term, Term::Variable(_))) && variables_of(terms()).len() == head.len() + 1;
    let other = near.arguments.iter().position(|argument| argument == middle).filter(|&other| other != column)?;
    (are_free && near.arguments == with(head, other, middle) && far.arguments == with(head, column, middle))
        .then_some(other)
}

/// A copy of a rule with one more variable, which is given too.
fn with_new_variable<'p>(rule: &Rule<'p>) -> (Rule<'p>, Term) {
    let mut copy = rule.clone();
    copy.body.binds.insert(rule.variables);
    copy.variables += 1;
    (copy, Term::Variable(rule.variables))
}

impl Reversal {
    /// How the stratum of one procedure can be turned round to keep a column, if it can.
    pub fn new(procedure: &Procedure, stratum: &Stratum<'_>, column: usize) -> Option<Reversal> {
        let recursive =
            Vec::from_iter(stratum.rules.iter().filter(|rule| recursive_calls(rule, stratum).next().is_some()));
        if let [only] = recursive[..]
            && let Some(other) = transitive_partner(only, column)
        {
            return Some(Reversal { column, form: Form::Transitive { other } });
        }
        let linear: Vec<Linear<'_>> = recursive.into_iter().map(Linear::new).collect::<Option<_>>()?;
        let (others, steps): (Vec<_>, Vec<_>) = linear.iter().partition(|rule| rule.keeps(column));
        let is_key = |&other: &usize| other != column && !steps.iter().all(|step| step.ignores(other));
        let keys = Vec::from_iter((0..procedure.arity).filter(is_key));
        // The other rules then give the same rows, whether they are applied before the steps or after them.
        let suits = steps.iter().all(|step| step.is_step(column, &keys, procedure.operands()))
            && others.iter().all(|rule| rule.ignores(column) && keys.iter().all(|&key| rule.keeps(key)));
        (suits && !steps.is_empty()).then_some(Reversal { column, form: Form::Linear { keys } })
    }

    /// Rewrites the stratum, and gives that of the walk, if there is one.
    pub fn apply<'p>(
        &self,
        restricting: &mut Restricting<'_>,
        stratum: &mut Stratum<'p>,
        asked: ProcedureId,
    ) -> Option<Stratum<'p>> {
        let procedure = stratum.procedures[0];
        let has_facts = has_facts(&restricting.program.procedures[procedure]);
        let keys = match &self.form {
            Form::Linear { keys } => keys,
            Form::Transitive { other } => {
                self.make_linear(stratum, asked, *other, has_facts);
                return None;
            }
        };
        let columns = [&[self.column, self.column], &keys[..]].concat();
        let walk = Walk {
            column: self.column,
            keys,
            asked,
            walked: restricting.add_procedure("walked for", procedure, &columns),
        };
        let mut walking = Vec::new();
        let mut rules = Vec::new();
        for rule in &stratum.rules {
            match Linear::new(rule) {
                Some(step) if !step.keeps(self.column) => walking.extend(walk.rules_of_step(rule, &step)),
                Some(_) => rules.push(walk.at_start(rule)),
                None => rules.extend([walk.at_start(rule), walk.at_end(rule)]),
            }
        }
        if has_facts {
            rules.push(walk.at_end(&copying_itself(&stratum.rules[0])));
        }
        stratum.rules = rules;
        Some(Stratum { procedures: vec![walk.walked], rules: walking, subsumptions: Vec::new() })
    }

    /// Puts each rule that starts a transitive closure in the place of its far call. The rule of transitivity only stays
    /// if it has facts to read.
    fn make_linear(&self, stratum: &mut Stratum<'_>, asked: ProcedureId, other: usize, has_facts: bool) {
        for mut rule in std::mem::take(&mut stratum.rules) {
            let value = rule.parameters[self.column].clone();
            if recursive_calls(&rule, stratum).next().is_none() {
                let (mut extending, start) = with_new_variable(&rule);
                extending.parameters[self.column] = start;
                let so_far = with(&extending.parameters, other, &value);
                extending.body.calls.push(Call { procedure: rule.procedure, arguments: so_far });
                stratum.rules.push(extending);
            } else if !has_facts {
                continue;
            }
            require_asked(&mut rule, asked, value);
            stratum.rules.push(rule);
        }
    }
}

/// The rule that gives the procedure of another the rows that it has.
fn copying_itself<'p>(rule: &Rule<'p>) -> Rule<'p> {
    let variables = rule.parameters.len();
    let parameters = Vec::from_iter((0..variables).map(Term::Variable));
    let calls = vec![Call { procedure: rule.procedure, arguments: parameters.clone() }];
    let body = Conjunction { calls, conditions: Vec::new(), binds: (0..variables).collect() };
    Rule { parameters, body, variables, ..*rule }
}

/// The walk from the asked values. Its rows are a start, a value that some steps lead to, and the keys.
struct Walk<'a> {
    column: usize,
    keys: &'a [usize],
    asked: ProcedureId,
    walked: ProcedureId,
}

impl Walk<'_> {
    /// The row of a walk from `start` to where a head or a call is.
    fn row(&self, start: &Term, end: &[Term]) -> Vec<Term> {
        [start, &end[self.column]].into_iter().chain(self.keys.iter().map(|&key| &end[key])).cloned().collect()
    }

    /// A rule, for the asked values only.
    fn at_start<'p>(&self, rule: &Rule<'p>) -> Rule<'p> {
        let mut copy = rule.clone();
        require_asked(&mut copy, self.asked, rule.parameters[self.column].clone());
        copy
    }

    /// A rule, applied where a walk ends and giving its rows to where that started.
    fn at_end<'p>(&self, rule: &Rule<'p>) -> Rule<'p> {
        let (mut copy, start) = with_new_variable(rule);
        copy.body.calls.push(Call { procedure: self.walked, arguments: self.row(&start, &rule.parameters) });
        copy.parameters[self.column] = start;
        copy
    }

    /// The rules for a first step and for a later one.
    fn rules_of_step<'p>(&self, rule: &Rule<'p>, step: &Linear<'_>) -> [Rule<'p>; 2] {
        let mut rest = Rule { body: step.rest.clone(), parameters: rule.parameters.clone(), ..*rule };
        rest.body.binds = &rest.body.binds & &step.rest.mentioned();
        [self.at_start(&rest), self.at_end(&rest)].map(|own| {
            let parameters = self.row(&own.parameters[self.column], step.called);
            Rule { procedure: self.walked, parameters, ..own }
        })
    }
}
