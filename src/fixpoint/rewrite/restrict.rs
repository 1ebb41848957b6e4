//! Rewriting a stratum so that it gives only the rows that have an [asked](super::demand) value in one column.
//!
//! The values are a new relation, `asked`. There are three ways, of which the first that suits is taken:
//!
//! - If the recursion keeps the column as it is, the rules that start it also call `asked`.
//! - If it changes nothing else, it is [turned round](super::reversal), and then keeps the column.
//! - Otherwise `asked` gains each value that a recursive call would ask for in turn. That is the method of magic sets.

use super::demand::{Asked, Seed, Seeds};
use super::reversal::Reversal;
use crate::control::probe::reached;
use crate::program::rules::{Conjunction, Rule, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, Clause, Keep, Procedure, ProcedureId, Program};
use crate::term::Term;
use hashbrown::HashMap;

pub(super) struct Restriction {
    seeds: Seeds,
    /// The column of each of the stratum's procedures that has the values.
    columns: HashMap<ProcedureId, usize>,
    way: Way,
}

enum Way {
    Kept,
    Reversed(Reversal),
    Magic,
}

impl Restriction {
    /// The column of a procedure and the seeds, if its rules will run for no other value there.
    pub fn seeds_of(&self, procedure: ProcedureId) -> Option<(usize, &[Seed])> {
        matches!(self.way, Way::Kept).then(|| (self.columns[&procedure], &self.seeds.list[..]))
    }
}

pub(super) fn recursive_calls<'r>(rule: &'r Rule<'_>, stratum: &Stratum<'_>) -> impl Iterator<Item = &'r Call> {
    rule.body.calls.iter().filter(|call| stratum.has(call.procedure))
}

/// Whether some of a procedure's rows come from no rule, and so may have any value.
pub(super) fn has_facts(procedure: &Procedure) -> bool {
    !procedure.inputs.is_empty() || procedure.clauses.iter().any(Clause::is_fact)
}

/// Has a rule call `asked` with one of its terms.
pub(super) fn require_asked(rule: &mut Rule<'_>, asked: ProcedureId, term: Term) {
    rule.body.calls.push(Call { procedure: asked, arguments: vec![term] });
}

/// Whether the rows that have one value in a column are kept or dropped whatever the rows with other values are.
fn keeps_values_apart(procedure: &Procedure, column: usize) -> bool {
    let by_keep = match &procedure.keep {
        Keep::All => true,
        Keep::Best { column: best, .. } => *best != column,
        Keep::Choice(keys) => keys.iter().all(|key| key.contains(&column)),
        Keep::Equivalence | Keep::Join(_) => false,
    };
    by_keep && procedure.size_limit.is_none() && procedure.roll_up.is_none() && !procedure.is_stateful()
}

/// The column of each procedure in which a stratum hands on the values of one procedure's column, if it does.
fn kept_columns(stratum: &Stratum<'_>, procedure: ProcedureId, column: usize) -> Option<HashMap<ProcedureId, usize>> {
    let mut rules_of: HashMap<ProcedureId, Vec<&Rule<'_>>> = HashMap::new();
    for rule in stratum.rules.iter().chain(&stratum.subsumptions) {
        rules_of.entry(rule.procedure).or_default().push(rule);
    }
    let mut columns = HashMap::from([(procedure, column)]);
    let mut waiting = vec![procedure];
    while let Some(caller) = waiting.pop() {
        for rule in rules_of.get(&caller).into_iter().flatten() {
            let value = &rule.parameters[columns[&caller]];
            for call in recursive_calls(rule, stratum) {
                if !columns.contains_key(&call.procedure) {
                    columns.insert(call.procedure, call.arguments.iter().position(|argument| argument == value)?);
                    waiting.push(call.procedure);
                }
                if call.arguments[columns[&call.procedure]] != *value {
                    return None;
                }
            }
        }
    }
    (columns.len() == stratum.procedures.len()).then_some(columns)
}

/// The finished calls of a rule that the variables of a term lead to.
fn calls_reached_from<'r>(term: &Term, rule: &'r Rule<'_>, stratum: &Stratum<'_>) -> Vec<&'r Call> {
    let mut known = variables_of([term]);
    let mut waiting = Vec::from_iter(rule.body.calls.iter().filter(|call| !stratum.has(call.procedure)));
    let mut reached = Vec::new();
    while let Some(at) = waiting.iter().position(|call| !variables_of(&call.arguments).is_disjoint(&known)) {
        known.extend(variables_of(&waiting[at].arguments));
        reached.push(waiting.remove(at));
    }
    reached
}

/// Whether, in each rule, the finished calls lead from the head's value in a column to that of each recursive call.
/// No call may ask for a term that it builds, since there could be no end of those.
fn passes_on_demand(stratum: &Stratum<'_>, column: usize) -> bool {
    stratum.rules.iter().all(|rule| {
        let value = &rule.parameters[column];
        let calls = calls_reached_from(value, rule, stratum);
        let known = variables_of(calls.iter().flat_map(|call| &call.arguments).chain([value]));
        recursive_calls(rule, stratum).all(|call| match &call.arguments[column] {
            Term::Variable(variable) => known.contains(variable),
            term => term.is_ground(),
        })
    })
}

/// A rule of a new procedure that only calls. It is told as a part of the clause of the rule that it is made `from`.
fn joining<'p>(from: &Rule<'p>, procedure: ProcedureId, parameters: Vec<Term>, calls: Vec<Call>) -> Rule<'p> {
    let binds = variables_of(calls.iter().flat_map(|call| &call.arguments));
    let variables = binds.last().map_or(0, |last| last + 1);
    Rule { procedure, parameters, body: Conjunction { calls, conditions: Vec::new(), binds }, variables, ..*from }
}

pub(super) struct Restricting<'a> {
    pub program: &'a Program,
    /// The new procedures, which are numbered on from the program's own.
    pub added: &'a mut Vec<Procedure>,
}

impl Restricting<'_> {
    /// The best way to restrict a stratum, if there is any. What is `asked` of its procedures is in their order.
    pub fn choose(&self, stratum: &Stratum<'_>, asked: &[Option<Asked>]) -> Option<Restriction> {
        let (member, own) = asked.iter().enumerate().find_map(|(member, own)| Some((member, own.as_ref()?)))?;
        let procedure = stratum.procedures[member];
        let conditions = stratum.rules.iter().chain(&stratum.subsumptions).flat_map(|rule| &rule.body.conditions);
        if conditions.flat_map(|it| it.within()).flat_map(Conjunction::callees).any(|callee| stratum.has(callee)) {
            return None;
        }
        let candidates = own.iter().enumerate().filter_map(|(column, seeds)| Some((column, seeds.as_ref()?)));
        let (few, many): (Vec<_>, Vec<_>) = candidates.partition(|(_, seeds)| seeds.are_few(self.program));
        let kept = |&(column, _): &(usize, &Seeds)| self.kept(stratum, asked, procedure, column);
        // The other two ways make more rows than they save, if most values are asked for.
        let led = |&(column, seeds): &(usize, &Seeds)| {
            let way = self.way_to_lead(stratum, column)?;
            Some(Restriction { seeds: seeds.clone(), columns: HashMap::from([(procedure, column)]), way })
        };
        few.iter().find_map(kept).or_else(|| few.iter().find_map(led)).or_else(|| many.iter().find_map(kept))
    }

    fn kept(
        &self,
        stratum: &Stratum<'_>,
        asked: &[Option<Asked>],
        procedure: ProcedureId,
        column: usize,
    ) -> Option<Restriction> {
        let columns = kept_columns(stratum, procedure, column)?;
        let mut seeds = Seeds::default();
        for (member, own) in stratum.procedures.iter().zip(asked) {
            if !keeps_values_apart(&self.program.procedures[*member], columns[member]) {
                return None;
            }
            if let Some(own) = own {
                seeds.add(&own[columns[member]].as_ref()?.list);
            }
        }
        Some(Restriction { seeds, columns, way: Way::Kept })
    }

    /// How a recursion that changes a column can be led by it.
    fn way_to_lead(&self, stratum: &Stratum<'_>, column: usize) -> Option<Way> {
        let &[id] = &stratum.procedures[..] else { return None };
        let procedure = &self.program.procedures[id];
        if !procedure.is_plain() {
            return None;
        }
        let reversed = Reversal::new(procedure, stratum, column).map(Way::Reversed);
        reversed.or_else(|| passes_on_demand(stratum, column).then_some(Way::Magic))
    }

    /// Restricts a stratum, and gives the new ones that must come before it, in their order.
    pub fn apply<'p>(&mut self, stratum: &mut Stratum<'p>, restriction: Restriction) -> Vec<Stratum<'p>> {
        let Restriction { seeds, columns, way } = restriction;
        let Some(first) = stratum.rules.first() else { return Vec::new() };
        let procedure = first.procedure;
        let column = columns[&procedure];
        let asked = self.add_procedure("asked of", procedure, &[column]);
        let mut asking = Vec::from_iter(seeds.list.iter().map(|seed| self.rule_of_seed(seed, asked, first)));
        let mut later = None;
        match way {
            Way::Kept => {
                reached("kept constant");
                let only_rules_give = !stratum.procedures.iter().any(|&id| has_facts(&self.program.procedures[id]));
                for mut rule in std::mem::take(&mut stratum.rules) {
                    let has_asked_value = only_rules_give && recursive_calls(&rule, stratum).next().is_some();
                    if !has_asked_value {
                        let value = rule.parameters[columns[&rule.procedure]].clone();
                        require_asked(&mut rule, asked, value);
                    }
                    stratum.rules.push(rule);
                }
            }
            Way::Reversed(reversal) => {
                reached("reversed recursion");
                later = reversal.apply(self, stratum, asked);
            }
            Way::Magic => {
                reached("magic set");
                for mut rule in std::mem::take(&mut stratum.rules) {
                    asking.extend(asking_in_turn(&rule, stratum, asked, column));
                    let value = rule.parameters[column].clone();
                    require_asked(&mut rule, asked, value);
                    stratum.rules.push(rule);
                }
            }
        }
        let asking = Stratum { procedures: vec![asked], rules: asking, subsumptions: Vec::new() };
        [asking].into_iter().chain(later).collect()
    }

    /// Adds a procedure that has the types of some columns of another, and is named after it.
    pub fn add_procedure(&mut self, title: &str, like: ProcedureId, columns: &[usize]) -> ProcedureId {
        let original = &self.program.procedures[like];
        self.added.push(Procedure {
            name: format!("{title} {}", original.name).into(),
            arity: columns.len(),
            columns: columns.iter().filter_map(|&column| original.columns.get(column).cloned()).collect(),
            inputs: Vec::new(),
            keep: Keep::All,
            ..original.clone_heading()
        });
        self.program.procedures.len() + self.added.len() - 1
    }

    fn rule_of_seed<'p>(&self, seed: &Seed, asked: ProcedureId, from: &Rule<'p>) -> Rule<'p> {
        match *seed {
            Seed::Constant(ref constant) => joining(from, asked, vec![constant.clone()], Vec::new()),
            Seed::Column(procedure, column) => {
                let arguments = (0..self.program.procedures[procedure].arity).map(Term::Variable).collect();
                joining(from, asked, vec![Term::Variable(column)], vec![Call { procedure, arguments }])
            }
        }
    }
}

/// The rules that ask for what a rule's recursive calls need, once its head is asked for. They leave out its
/// conditions, which might fault on rows that it never meets.
fn asking_in_turn<'p>(rule: &Rule<'p>, stratum: &Stratum<'_>, asked: ProcedureId, column: usize) -> Vec<Rule<'p>> {
    let value = &rule.parameters[column];
    let mut calls = vec![Call { procedure: asked, arguments: vec![value.clone()] }];
    calls.extend(calls_reached_from(value, rule, stratum).into_iter().cloned());
    let needed = recursive_calls(rule, stratum).map(|call| &call.arguments[column]).filter(|&other| other != value);
    needed.map(|other| joining(rule, asked, vec![other.clone()], calls.clone())).collect()
}
