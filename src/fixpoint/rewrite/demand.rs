//! Computing only the part of a recursion that is asked for.
//!
//! If `path` is no output and its only call is `path(0, Y)`, then its rows for other first values are never read. The
//! strata are gone through from the last to the first. Each notes what its calls ask for, column by column, and is
//! [restricted](super::restrict) if every call of its own relations has said which values it wants.

use super::restrict::Restricting;
use super::{are_ground, marked};
use crate::control::heed::heed;
use crate::program::rules::{Conjunction, Rule};
use crate::program::strata::Stratum;
use crate::program::{Call, Procedure, ProcedureId, Program};
use crate::report::error::Result;
use crate::term::{Term, Variable, deeper};
use hashbrown::{HashMap, HashSet};

/// A relation of at most so many facts in the program's text is as good as that many constants.
const FEW_FACTS: usize = 64;

/// Where the values come from that a call asks for in one column.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Seed {
    Constant(Term),
    /// A column of a relation that has no rules.
    Column(ProcedureId, usize),
}

/// What all the calls from later strata ask for in one column, in the order in which they were met.
#[derive(Clone, Default)]
pub(super) struct Seeds {
    pub list: Vec<Seed>,
    seen: HashSet<Seed>,
}

impl Seeds {
    pub fn add(&mut self, seeds: &[Seed]) {
        for seed in seeds {
            if self.seen.insert(seed.clone()) {
                self.list.push(seed.clone());
            }
        }
    }

    /// Whether they are sure to be few, whatever the files hold.
    pub fn are_few(&self, program: &Program) -> bool {
        are_few(&self.list, program)
    }
}

fn are_few(seeds: &[Seed], program: &Program) -> bool {
    seeds.iter().all(|seed| match *seed {
        Seed::Constant(_) => true,
        Seed::Column(id, _) => {
            let procedure = &program.procedures[id];
            procedure.inputs.is_empty() && (1..=FEW_FACTS).contains(&procedure.clauses.len())
        }
    })
}

/// What is asked of a procedure that later strata call: by column the values, or `None` if some call takes any.
pub(super) type Asked = Vec<Option<Seeds>>;

/// What the strata so far have asked for.
struct Demands<'a> {
    program: &'a Program,
    asked: HashMap<ProcedureId, Asked>,
    /// By procedure, whether it has only facts and files.
    is_given: Vec<bool>,
    /// By procedure, whether it is no output and is recursive, or calls such a one through others that are no outputs.
    may_gain: Vec<bool>,
}

/// The values that variables are sure to be among.
type Sources = HashMap<Variable, Vec<Seed>>;

impl<'a> Demands<'a> {
    fn new(program: &'a Program, strata: &[Stratum<'_>], wanted: &[ProcedureId]) -> Demands<'a> {
        let is_wanted = marked(program, wanted);
        let mut is_given = vec![false; program.procedures.len()];
        let mut may_gain = vec![false; program.procedures.len()];
        for stratum in strata {
            let has_rules = !stratum.rules.is_empty() || !stratum.subsumptions.is_empty();
            let gains = !stratum.procedures.iter().any(|&id| is_wanted[id])
                && (stratum.is_recursive() || stratum.callees().into_iter().any(|callee| may_gain[callee]));
            for &id in &stratum.procedures {
                is_given[id] = !has_rules && program.procedures[id].roll_up.is_none();
                may_gain[id] = gains;
            }
        }
        Demands { program, asked: HashMap::new(), is_given, may_gain }
    }

    /// Restricts a stratum if it can be, and notes what it then asks for. Gives the new strata that must come before it.
    fn restrict<'p>(&mut self, stratum: &mut Stratum<'p>, added: &mut Vec<Procedure>) -> Vec<Stratum<'p>> {
        let rules = stratum.rules.iter().chain(&stratum.subsumptions);
        // What is numbered, and so every later number, would change with the rows that are left out.
        if stratum.numbers_values(self.program) {
            for rule in rules {
                self.ask_for_all(rule);
            }
            return Vec::new();
        }
        let asked = Vec::from_iter(stratum.procedures.iter().map(|id| self.asked.remove(id)));
        let mut restricting = Restricting { program: self.program, added };
        let restriction = restricting.choose(stratum, &asked);
        for rule in rules {
            self.note_rule(rule, stratum, restriction.as_ref().and_then(|it| it.seeds_of(rule.procedure)));
        }
        restriction.map_or_else(Vec::new, |restriction| restricting.apply(stratum, restriction))
    }

    /// Notes what a rule asks of earlier strata. Its head is only wanted with the `seeds` in a column, if they are given.
    fn note_rule(&mut self, rule: &Rule<'_>, stratum: &Stratum<'_>, restricted: Option<(usize, &[Seed])>) {
        let mut sources = Sources::new();
        if let Some((column, seeds)) = restricted
            && let Term::Variable(variable) = rule.parameters[column]
        {
            sources.insert(variable, seeds.to_vec());
        }
        self.note_body(&rule.body, stratum, sources);
    }

    fn note_body(&mut self, body: &Conjunction, stratum: &Stratum<'_>, mut sources: Sources) {
        for call in body.calls.iter().filter(|call| self.is_given[call.procedure]) {
            for (column, argument) in call.arguments.iter().enumerate() {
                if let Term::Variable(variable) = *argument {
                    let own = vec![Seed::Column(call.procedure, column)];
                    let known = sources.entry(variable).or_insert_with(|| own.clone());
                    if !are_few(known, self.program) && are_few(&own, self.program) {
                        *known = own;
                    }
                }
            }
        }
        for call in &body.calls {
            if self.may_gain[call.procedure] && !stratum.has(call.procedure) {
                self.note_call(call, &sources);
            }
        }
        for inner in body.conditions.iter().flat_map(|condition| condition.within()) {
            deeper(|| self.note_body(inner, stratum, sources.clone()));
        }
    }

    /// Notes that a rule needs all the rows of what it calls.
    fn ask_for_all(&mut self, rule: &Rule<'_>) {
        for callee in rule.body.callees() {
            self.asked.insert(callee, vec![None; self.program.procedures[callee].arity]);
        }
    }

    fn note_call(&mut self, call: &Call, sources: &Sources) {
        let asked =
            self.asked.entry(call.procedure).or_insert_with(|| vec![Some(Seeds::default()); call.arguments.len()]);
        for (column, argument) in asked.iter_mut().zip(&call.arguments) {
            match (column.as_mut(), argument) {
                (Some(seeds), Term::Variable(variable)) if sources.contains_key(variable) => {
                    seeds.add(&sources[variable])
                }
                (Some(seeds), constant) if constant.is_ground() => seeds.add(&[Seed::Constant(constant.clone())]),
                _ => *column = None,
            }
        }
    }
}

/// Restricts the recursions that are no outputs to what their calls ask for. Gives the procedures that the new rules
/// need besides the program's own, which they follow in number.
pub(crate) fn push_constants<'p>(
    program: &'p Program,
    strata: &mut Vec<Stratum<'p>>,
    wanted: &[ProcedureId],
) -> Result<Vec<Procedure>> {
    let mut demands = Demands::new(program, strata, wanted);
    if !demands.may_gain.contains(&true) || !are_ground(program, strata) {
        return Ok(Vec::new());
    }
    let mut added = Vec::new();
    let mut last_first = Vec::new();
    let mut given = Vec::new();
    for mut stratum in std::mem::take(strata).into_iter().rev() {
        heed()?;
        if stratum.procedures.iter().all(|&id| demands.is_given[id]) {
            given.push(stratum);
            continue;
        }
        let earlier = demands.restrict(&mut stratum, &mut added);
        last_first.push(stratum);
        last_first.extend(earlier.into_iter().rev());
    }
    // The relations without rules come first, since a restricted stratum may now read one that came after it.
    strata.extend(given.into_iter().rev());
    strata.extend(last_first.into_iter().rev());
    Ok(added)
}
