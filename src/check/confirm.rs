//! The findings on each relation of a certificate, and on the outputs beside them.

use super::certificate::{terms, try_each_row};
use super::grounds::Findings;
use super::relation::{Member, Relation};
use super::report::{Coverage, Finding, SHOWN, only_in};
use super::{Checker, Extent, Sides, Subject, Verdict, closed, founded};
use crate::allegory::step::{Claim, Origin, Plan, Rule, Table, Unread};
use crate::control::room::Doubling;
use crate::io::results::Rows;
use crate::program::strata::CallGraph;
use crate::program::{Clause, ProcedureId};
use crate::report::error::Result;
use crate::term::Term;
use hashbrown::HashSet;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// Indexes that no search is using are kept for the next one, until they take this many bytes.
const INDEX_BYTES: usize = 128 << 20;

pub(super) struct Confirmation<'a> {
    pub checker: &'a Checker<'a>,
    pub subject: &'a Subject<'a>,
    pub claim: &'a Claim<'a>,
    /// By procedure, the loaded rows of one that has rules.
    pub given: &'a [Option<Table>],
    /// The procedures whose choices are those of the files.
    pub followed: Vec<ProcedureId>,
}

/// What the tests of closure have covered in all of a relation's rules.
#[derive(Default)]
struct Closures {
    cases: usize,
    complete_rules: usize,
    /// A line for each rule of which no case was reached.
    untested: Vec<String>,
}

/// The rows that one side alone has: how many, and the least few.
#[derive(Default)]
struct Surplus {
    count: usize,
    least: BTreeSet<Vec<Term>>,
}

impl Surplus {
    fn add(&mut self, row: Vec<Term>) {
        self.count += 1;
        self.least.insert(row);
        if self.least.len() > SHOWN {
            self.least.pop_last();
        }
    }
}

/// The lines that tell of the first few facts and input rows that a relation has lost.
fn lost_rows(relation: &Relation<'_>) -> Vec<String> {
    let given = (0..relation.given.rows.len()).map(|position| relation.given.rows.row(position));
    let given = given.take_while(|_| !relation.claim.alarm.is_raised());
    let lost = given.filter(|row| !relation.has_had(row) && !relation.is_displaced(row)).take(SHOWN);
    lost.map(|row| format!("  {} is missing, though it is a fact or an input row", relation.show(row))).collect()
}

/// Testing the certificate.
impl<'a> Confirmation<'a> {
    fn new_finding(&self, id: ProcedureId) -> Finding {
        Finding::new(id, self.subject.name(id), self.claim.table(id).len())
    }

    fn untested(&self, id: ProcedureId, reason: &str) -> Finding {
        let mut finding = Finding { coverage: Coverage::Sampled, ..self.new_finding(id) };
        finding.give_up(reason);
        finding
    }

    fn read(
        &self,
        id: ProcedureId,
        given: &'a Table,
        stratum: &[ProcedureId],
    ) -> std::result::Result<Member<'a>, Unread> {
        let read_all = |clauses: &'a [Clause]| -> std::result::Result<Vec<Rule<'a>>, Unread> {
            let mut rules = Vec::new();
            for (at, clause) in clauses.iter().enumerate().filter(|(_, clause)| !clause.is_fact()) {
                rules.extend(Rule::read(self.claim, stratum, Origin { procedure: id, clause: at }, clause)?);
            }
            Ok(rules)
        };
        let procedure = &self.claim.program.procedures[id];
        Ok(Member { id, given, rules: read_all(&procedure.clauses)?, subsumptions: read_all(&procedure.subsumptions)? })
    }

    /// The rank below which a recursion's rules were applied to all rows: its last, if a size limit ended it.
    fn horizon(&self, members: &[Member<'_>]) -> usize {
        let is_at_limit = |member: &Member<'_>| {
            let limit = self.claim.program.procedures[member.id].size_limit;
            limit.is_some_and(|limit| self.claim.table(member.id).len() >= limit)
        };
        let last_round = members.iter().map(|member| self.claim.table(member.id).rows.last_round()).max();
        last_round.filter(|_| members.iter().any(is_at_limit)).unwrap_or(usize::MAX)
    }

    /// The findings on those of a recursion's procedures that have rules.
    fn test_stratum(&self, stratum: &[ProcedureId]) -> Vec<Finding> {
        let derived = || stratum.iter().filter_map(|&id| Some((id, self.given[id].as_ref()?)));
        let members: Vec<Member<'a>> = match derived().map(|(id, given)| self.read(id, given, stratum)).collect() {
            Ok(members) => members,
            Err(Unread(reason)) => return derived().map(|(id, _)| self.untested(id, &reason)).collect(),
        };
        let horizon = self.horizon(&members);
        let test = |member: &Member<'a>| {
            let finding = self.test_member(member, &members, horizon);
            self.sweep();
            finding.unwrap_or_else(|limit| self.untested(member.id, limit.message()))
        };
        members.par_iter().with_max_len(1).map(test).collect()
    }

    fn sweep(&self) {
        let tables = || self.claim.tables.iter().flatten();
        if tables().map(Table::index_bytes).sum::<usize>() > INDEX_BYTES {
            tables().for_each(Table::sweep);
        }
    }

    fn test_closure(&self, relation: &Relation<'_>, faults: &mut Vec<String>) -> Closures {
        let mut closures = Closures::default();
        for rule in relation.rules.iter().map(|plan| plan.rule) {
            // A plan holds on to its indexes, so this one lasts only for this test.
            let plan = Plan::new(rule, self.claim);
            let closure = closed::test(relation, &plan, self.checker.seed, self.checker.extent);
            closures.cases += closure.cases;
            if closure.is_complete {
                closures.complete_rules += 1;
            } else if closure.cases == 0 {
                closures.untested.push(format!("  the samples had no case of {}", relation.place(&plan)));
            }
            faults.extend(closure.fault);
            drop(plan);
            self.sweep();
        }
        closures
    }

    /// Tests one relation of a stratum. It fails only if a limit ends that before any fault is found.
    fn test_member(&self, member: &Member<'_>, stratum: &[Member<'_>], horizon: usize) -> Result<Finding> {
        let Checker { seed, extent, .. } = *self.checker;
        let relation = &Relation::new(self.claim, member, horizon)?;
        let (rules, rows) = (relation.rules.len(), relation.table.rows.len());
        let mut faults = lost_rows(relation);
        let Closures { cases, complete_rules, untested } = self.test_closure(relation, &mut faults);
        let mut founded = founded::test_rows(relation, seed, extent, &mut faults);

        let mut finding = self.new_finding(member.id);
        // A whole test stops at its first fault, which settles the matter.
        if (complete_rules == rules && founded == rows) || (extent == Extent::Whole && !faults.is_empty()) {
            finding.coverage = Coverage::Complete;
            finding.method = "every row and rule instance tested".into();
        } else {
            let mut proved = 0;
            if extent == Extent::Samples && faults.is_empty() {
                // The proofs have relations of their own, so that no sample depends on what other threads have founded.
                let own: Result<Vec<_>> = stratum.iter().map(|it| Relation::new(self.claim, it, horizon)).collect();
                proved = founded::prove_sample(relation, &own?, seed, &mut faults);
            }
            founded = founded.max(proved);
            finding.coverage = Coverage::Sampled;
            finding.method = format!(
                "sampled with seed {seed}: {proved} rows proved and {} founded; \
                 {cases} cases closed, which cover {complete_rules} of {rules} rules whole",
                founded.min(relation.table.len())
            );
            if extent == Extent::Whole || (founded == 0 && rows > 0) {
                finding.verdict = Verdict::Undecided;
            }
        }
        if faults.is_empty() {
            self.claim.alarm.check()?;
            finding.details = untested;
        }
        finding.add_faults(faults);
        Ok(finding)
    }
}

/// Comparing the outputs with the certificate.
impl Confirmation<'_> {
    /// The lines that tell how an output differs from the certificate's relation.
    fn differences(&self, id: ProcedureId, sides: &Sides<'_>) -> Result<Vec<String>> {
        let Claim { dictionary, alarm, .. } = *self.claim;
        let (output, table) = (Rows { model: sides.checked(), procedure: id }, self.claim.table(id));
        let mut extra = Surplus::default();
        let mut shared = 0;
        try_each_row(output, dictionary, alarm, |row| {
            if table.has(row) {
                shared += 1;
            } else {
                extra.add(terms(row, dictionary));
            }
            Ok(())
        })?;
        let missing = if shared < table.len() { self.missing_from(output, table)? } else { Surplus::default() };
        let lines = |side: &str, surplus: &Surplus| {
            only_in(side, surplus.least.iter().map(|row| self.subject.show(id, row)), surplus.count)
        };
        Ok([lines(sides.name(), &extra), lines("the machine's model", &missing)].concat())
    }

    fn missing_from(&self, output: Rows<'_>, table: &Table) -> Result<Surplus> {
        let Claim { dictionary, alarm, .. } = *self.claim;
        let mut present = HashSet::new();
        try_each_row(output, dictionary, alarm, |row| {
            alarm.make_room(present.growth())?;
            present.insert(row.to_vec());
            Ok(())
        })?;
        let mut missing = Surplus::default();
        table.try_each_row(|row| {
            if !present.contains(row) {
                missing.add(terms(row, dictionary));
            }
            alarm.check()
        })?;
        Ok(missing)
    }

    fn compare_outputs(&self, roots: &[ProcedureId], sides: &Sides<'_>, graph: &CallGraph, findings: &mut Findings) {
        let is_unfollowed =
            |id| self.checker.is_arbitrary(&self.claim.program.procedures[id]) && !self.followed.contains(&id);
        let may_differ = graph.resting_on(is_unfollowed);
        // The fixpoint's two runs share a dictionary, and so must give even the same numbers and choices.
        let is_other_run = !std::ptr::eq(&sides.checked().dictionary, self.claim.dictionary);
        let differences: Vec<_> = roots.par_iter().map(|&id| self.differences(id, sides)).collect();
        for (&id, differences) in roots.iter().zip(differences) {
            // An output that is only an input has had no test.
            let finding = findings.entry(id).or_insert_with(|| self.new_finding(id));
            finding.rows = sides.checked().stored(id).len();
            let is_excusable = may_differ[id] && is_other_run && finding.verdict == Verdict::Agreement;
            match differences {
                Ok(lines) if is_excusable && !lines.is_empty() => finding.excuse(),
                Ok(lines) => finding.add_faults(lines),
                Err(limit) if finding.verdict == Verdict::Agreement => finding.give_up(limit.message()),
                Err(_) => {}
            }
        }
    }

    /// The findings on the `roots` and on the relations with rules that they need, callees first.
    pub fn findings(&self, roots: &[ProcedureId], sides: &Sides<'_>) -> Vec<Finding> {
        let graph = CallGraph::new(self.claim.program, roots);
        let strata = graph.components.par_iter().with_max_len(1);
        let tested: Vec<Finding> = strata.flat_map_iter(|stratum| self.test_stratum(stratum)).collect();
        let mut findings: Findings = tested.into_iter().map(|finding| (finding.procedure, finding)).collect();
        self.qualify(&graph, &mut findings);
        self.compare_outputs(roots, sides, &graph, &mut findings);
        graph.components.iter().flatten().filter_map(|id| findings.remove(id)).collect()
    }
}
