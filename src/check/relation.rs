//! One relation of a certificate under test: its rules, and which rows it may rightly turn away or drop.

use super::certificate::terms;
use crate::allegory::step::{Agreeing, Claim, Plan, Rule, Table};
use crate::program::{Keep, Procedure, ProcedureId};
use crate::report::error::Result;
use crate::syntax::Printer;
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::fold::least_upper_bounds;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A procedure with rules, as the machine has read it.
pub(super) struct Member<'a> {
    pub id: ProcedureId,
    /// Its facts and input rows.
    pub given: &'a Table,
    pub rules: Vec<Rule<'a>>,
    pub subsumptions: Vec<Rule<'a>>,
}

pub(super) struct Relation<'r> {
    pub claim: &'r Claim<'r>,
    pub id: ProcedureId,
    pub procedure: &'r Procedure,
    pub table: &'r Table,
    pub given: &'r Table,
    pub rules: Vec<Plan<'r>>,
    pub subsumptions: Vec<Plan<'r>>,
    /// The rules were applied only to rows of lower ranks. There is such a bound if a size limit ended the recursion.
    pub horizon: usize,
    /// The rows by each of the keys for which it keeps one.
    rivals: Vec<Agreeing<'r>>,
    /// By position, whether the row is known to be founded.
    founded: Vec<AtomicBool>,
}

/// The lists of columns for each of whose values a procedure keeps one row.
fn keys(procedure: &Procedure) -> Vec<Vec<usize>> {
    match &procedure.keep {
        Keep::All | Keep::Equivalence => Vec::new(),
        Keep::Best { column, .. } => vec![(0..procedure.arity).filter(|at| at != column).collect()],
        Keep::Choice(keys) => keys.clone(),
        Keep::Join(lubs) => vec![(0..procedure.arity - lubs.len()).collect()],
    }
}

impl<'r> Relation<'r> {
    pub fn new(claim: &'r Claim<'r>, member: &'r Member<'r>, horizon: usize) -> Result<Relation<'r>> {
        let (table, procedure) = (claim.table(member.id), &claim.program.procedures[member.id]);
        let plans = |rules: &'r [Rule<'r>]| rules.iter().map(|rule| Plan::new(rule, claim)).collect();
        let by_key = |key: &Vec<usize>| table.by_columns(key, claim.dictionary, claim.alarm);
        Ok(Relation {
            claim,
            id: member.id,
            procedure,
            table,
            given: member.given,
            rules: plans(&member.rules),
            subsumptions: plans(&member.subsumptions),
            horizon,
            rivals: keys(procedure).iter().map(by_key).collect::<Result<_>>()?,
            founded: std::iter::repeat_with(AtomicBool::default).take(table.rows.len()).collect(),
        })
    }

    pub fn is_founded(&self, position: usize) -> bool {
        self.founded[position].load(Relaxed)
    }

    pub fn mark_founded(&self, position: usize) {
        self.founded[position].store(true, Relaxed);
    }

    /// The positions of the other rows that have one of a row's keys.
    pub fn rivals_of<'s>(&'s self, row: &'s [Code]) -> impl Iterator<Item = usize> + 's {
        let sharing_a_key = self.rivals.iter().flat_map(|rivals| rivals.with(row));
        sharing_a_key.map(|&at| at as usize).filter(move |&at| self.table.rows.row(at) != row)
    }

    /// The values in a row's lattice columns.
    pub fn lattice_values(&self, row: &[Code]) -> Vec<Term> {
        let count = if let Keep::Join(lubs) = &self.procedure.keep { lubs.len() } else { 0 };
        terms(&row[row.len() - count..], self.claim.dictionary)
    }

    /// The least upper bounds of some derived lattice values and those that are held. There are none after a fault.
    pub fn join(&self, derived: Vec<Vec<Term>>, held: Option<Vec<Term>>) -> Option<Vec<Term>> {
        let Keep::Join(lubs) = &self.procedure.keep else { return None };
        least_upper_bounds(lubs, derived, held, &self.claim.program.functions).ok()
    }

    /// Whether some lattice values add nothing to a `bound`.
    pub fn is_at_most(&self, values: Vec<Term>, bound: Option<Vec<Term>>) -> bool {
        self.join(vec![values], bound.clone()) == bound
    }

    /// Whether another row has its place: a better one, a chosen one, or one above it in a lattice.
    pub fn is_displaced(&self, row: &[Code]) -> bool {
        self.rivals_of(row).any(|at| {
            let rival = self.table.rows.row(at);
            match self.procedure.keep {
                Keep::Best { column, greatest } => {
                    self.claim.dictionary.compare(rival[column], row[column]).is_gt() == greatest
                }
                Keep::Join(_) => {
                    !self.table.is_dropped(at)
                        && self.is_at_most(self.lattice_values(row), Some(self.lattice_values(rival)))
                }
                _ => true,
            }
        })
    }

    /// Whether the relation has, or once had, a row.
    pub fn has_had(&self, row: &[Code]) -> bool {
        self.table.position(row).is_some() || self.table.has(row)
    }

    pub fn show(&self, row: &[Code]) -> String {
        Printer::new(self.claim.program, &[]).row(self.id, &terms(row, self.claim.dictionary))
    }

    /// Where a rule is and, on the next line, the rule with the `values` of one instance.
    pub fn show_instance(&self, plan: &Plan<'_>, values: &[Option<Term>]) -> String {
        let (rule, program) = (plan.rule, self.claim.program);
        let instance = |term: &Term| term.substitute(&mut |at| values[at].clone().unwrap_or(Term::Variable(at)));
        let printer = Printer::new(program, &rule.clause.variables);
        let goals = printer.as_written(rule.goals.iter().map(|goal| program.goal_term(goal)).collect());
        let goals: Vec<String> = goals.iter().flatten().map(|goal| printer.goal(&instance(goal))).collect();
        let head = printer.row(self.id, &Vec::from_iter(rule.parameters.iter().map(instance)));
        format!("{}\n    {head} :- {}.", self.place(plan), goals.join(", "))
    }

    pub fn place(&self, plan: &Plan<'_>) -> String {
        match self.claim.program.sources.place(plan.rule.clause.span) {
            Some(place) => format!("the rule at {}:{}", place.file, place.line),
            None => "an added rule".into(),
        }
    }
}
