//! The findings on each relation of a certificate, and on the outputs beside them.

use super::certificate::{each_row, terms};
use super::founded::{Outcome, Tester};
use super::relation::{Relation, keys};
use super::report::{Coverage, Finding, SHOWN, abridged, only_in};
use super::sample::scattered;
use super::{Checker, Sides, Subject, Verdict, closed};
use crate::allegory::step::{Claim, Plan, Rule, Table};
use crate::program::strata::CallGraph;
use crate::program::{Clause, Keep, Procedure, ProcedureId};
use crate::term::Term;
use crate::term::dictionary::Code;
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;
use std::collections::BTreeSet;

/// How many rows are followed down through their recursion, and how many more are tested by one step.
const PROVED: usize = 100;
const FOUNDED: usize = 20_000;
/// The steps for either of those.
const STEPS: u64 = 3_000_000;
/// Indexes that no search is using are kept until they take this many bytes.
const INDEX_BYTES: usize = 128 << 20;

pub(super) struct Confirmation<'a> {
    pub check: &'a Checker<'a>,
    pub subject: &'a Subject<'a>,
    pub claim: &'a Claim<'a>,
    /// By procedure, the loaded rows of one that has rules.
    pub inputs: &'a [Option<Table>],
    /// The procedures whose choices are those of the files.
    pub followed: Vec<ProcedureId>,
}

/// The rules and the subsumptions of a procedure.
type Rules<'a> = [Vec<Rule<'a>>; 2];

/// Follows some rows' premises down to those that need no recursion. A wrong row makes many that are founded on it,
/// and this is how a sample comes to it. Gives how many were followed to the end.
fn prove(relation: &Relation<'_>, stratum: &[Relation<'_>], seed: u64, faults: &mut Vec<String>) -> usize {
    let (mut testers, mut seen, mut steps) = (HashMap::new(), HashSet::new(), STEPS);
    let mut follow = |position: usize| {
        let mut waiting = vec![(relation.id, position)];
        while let Some((id, position)) = waiting.pop() {
            if !seen.insert((id, position)) {
                continue;
            }
            let Ok(member) = stratum.binary_search_by_key(&id, |member| member.id) else { return false };
            match testers
                .entry(id)
                .or_insert_with(|| Tester::new(&stratum[member], false))
                .test(position, true, &mut steps)
            {
                Outcome::Sound(premises) => waiting.extend(premises),
                Outcome::Faulty(fault) => return (faults.push(fault), false).1,
                Outcome::TooMuchWork => return false,
            }
        }
        true
    };
    scattered(relation.table.rows.len(), seed).take(PROVED).take_while(|&position| follow(position)).count()
}

/// Tests rows by one step each: all of them if `whole`, and otherwise as many as the steps allow. Gives how many passed.
fn found(relation: &Relation<'_>, seed: u64, whole: bool, faults: &mut Vec<String>) -> usize {
    let (count, is_selective) = (relation.table.rows.len(), relation.procedure.is_selective());
    let is_open = |&position: &usize| is_selective || !relation.is_founded(position);
    let (mut passed, mut tester, mut steps) =
        (count - (0..count).filter(is_open).count(), Tester::new(relation, whole), STEPS);
    if whole {
        let test = |tester: &mut Tester<'_>, position| match tester.test(position, false, &mut { u64::MAX }) {
            Outcome::Sound(_) => None,
            outcome => Some(outcome),
        };
        let open = (0..count).into_par_iter().filter(is_open);
        let failure = open.map_init(|| Tester::new(relation, true), test).find_map_first(|failure| failure);
        if let Some(Outcome::Faulty(fault)) = &failure {
            faults.push(fault.clone());
        }
        return if failure.is_some() { passed } else { count };
    }
    for position in scattered(count, seed.wrapping_add(1)).filter(is_open).take(FOUNDED.max(count / 50)) {
        match tester.test(position, false, &mut steps) {
            Outcome::Sound(_) => passed += 1,
            Outcome::Faulty(fault) if faults.len() < SHOWN => {
                faults.extend(Some(fault).filter(|it| !faults.contains(it)))
            }
            _ => break,
        }
    }
    passed
}

/// What a check takes from the run, to test a procedure with.
fn assumptions(procedure: &Procedure) -> impl Iterator<Item = &'static str> {
    let taken = [
        (procedure.numbers_values(), "numbers for ord and autoinc"),
        (matches!(procedure.keep, Keep::Choice(_)), "choices"),
    ];
    let by_rounds = (procedure.counts_rounds() || procedure.size_limit.is_some(), "rounds");
    taken.into_iter().chain([by_rounds]).filter(|it| it.0).map(|it| it.1)
}

impl<'a> Confirmation<'a> {
    fn read(&self, id: ProcedureId, stratum: &[ProcedureId]) -> Result<Rules<'a>, &'static str> {
        let procedure = &self.claim.program.procedures[id];
        let read = |clauses: &'a [Clause]| {
            let rules = clauses.iter().enumerate().filter(|clause| !clause.1.is_fact());
            let each: Result<Vec<_>, _> =
                rules.map(|(at, clause)| Rule::read(self.claim, stratum, (id, at), clause)).collect();
            each.map(|each| each.into_iter().flatten().collect())
        };
        Ok([read(&procedure.clauses)?, read(&procedure.subsumptions)?])
    }

    fn finding(&self, id: ProcedureId, coverage: Coverage, method: String, verdict: Verdict) -> Finding {
        let (name, rows) = (self.subject.name(id), self.claim.table(id).len());
        Finding { name, rows, coverage, method, verdict, details: Vec::new() }
    }

    fn relation<'r>(&'r self, id: ProcedureId, given: &'r Table, rules: &'r Rules<'a>, horizon: usize) -> Relation<'r> {
        let (claim, table, procedure) = (self.claim, self.claim.table(id), &self.claim.program.procedures[id]);
        let [rules, subsumptions] = [0, 1].map(|at| rules[at].iter().map(|rule| Plan::new(rule, claim)).collect());
        let rivals = keys(procedure).iter().map(|key| table.by_columns(key)).collect();
        let founded = std::iter::repeat_with(Default::default).take(table.rows.len()).collect();
        Relation { claim, id, procedure, table, given, rules, subsumptions, horizon, rivals, founded }
    }

    fn sweep(&self) {
        let tables = || self.claim.tables.iter().flatten();
        if tables().map(Table::index_bytes).sum::<usize>() > INDEX_BYTES {
            tables().for_each(Table::sweep);
        }
    }

    /// Tests a relation by itself. Its proofs use `stratum`, whose marks are apart, so that the threads do not meet.
    fn test(&self, relation: &Relation<'_>, stratum: &[Relation<'_>]) -> Finding {
        let (&Checker { seed, whole, .. }, mut faults) = (self.check, Vec::new());
        let given = (0..relation.given.rows.len()).map(|at| relation.given.rows.row(at));
        let lost = given.filter(|row| !relation.has_had(row) && !relation.is_displaced(row)).take(SHOWN);
        faults.extend(
            lost.map(|row| format!("  {} is missing, though it is a fact or an input row", relation.show(row))),
        );
        let (mut cases, mut complete, mut untested) = (0, 0, Vec::new());
        for rule in relation.rules.iter().map(|plan| plan.rule) {
            let plan = Plan::new(rule, self.claim);
            let closure = closed::test(relation, &plan, seed, whole);
            (cases, complete) = (cases + closure.cases, complete + usize::from(closure.is_complete));
            if closure.cases == 0 && !closure.is_complete {
                untested.push(format!("  the samples had no case of {}", relation.place(&plan)));
            }
            faults.extend(closure.fault);
            drop(plan);
            self.sweep();
        }
        let (rules, rows) = (relation.rules.len(), relation.table.rows.len());
        let founded = found(relation, seed, whole, &mut faults);
        let mut finding = match (complete == rules && founded == rows) || (whole && !faults.is_empty()) {
            true => self.finding(
                relation.id,
                Coverage::Complete,
                "every row and rule instance tested".into(),
                Verdict::Agreement,
            ),
            false => {
                let proved = if whole || !faults.is_empty() { 0 } else { prove(relation, stratum, seed, &mut faults) };
                let method = format!(
                    "sampled with seed {seed}: {proved} rows proved and {} founded; {cases} cases closed, which cover {complete} of {rules} rules whole",
                    founded.max(proved).min(relation.table.len())
                );
                let is_enough = !whole && (founded.max(proved) > 0 || rows == 0) && !self.claim.alarm.is_raised();
                self.finding(
                    relation.id,
                    Coverage::Sampled,
                    method,
                    if is_enough { Verdict::Agreement } else { Verdict::Undecided },
                )
            }
        };
        if let (Err(limit), Verdict::Undecided) = (self.claim.alarm.check(), finding.verdict) {
            finding.method = format!("not compared: {}", limit.message());
            untested.clear();
        }
        finding.remark(if faults.is_empty() {
            (Verdict::Agreement, untested)
        } else {
            (Verdict::Disagreement, faults)
        });
        finding
    }

    fn test_stratum(&self, members: &[ProcedureId]) -> Vec<(ProcedureId, Finding)> {
        let derived: Vec<(ProcedureId, &Table)> =
            members.iter().filter_map(|&id| Some((id, self.inputs[id].as_ref()?))).collect();
        let rules: Vec<Rules<'a>> = match derived.iter().map(|member| self.read(member.0, members)).collect() {
            Ok(rules) => rules,
            Err(cause) => {
                let finding =
                    |id| self.finding(id, Coverage::Sampled, format!("not compared: {cause}"), Verdict::Undecided);
                return derived.iter().map(|member| (member.0, finding(member.0))).collect();
            }
        };
        let tables =
            || derived.iter().map(|member| (&self.claim.program.procedures[member.0], self.claim.table(member.0)));
        let is_cut = tables().any(|(procedure, table)| procedure.size_limit.is_some_and(|limit| table.len() >= limit));
        let horizon = tables().map(|it| it.1.rows.last_round()).max().filter(|_| is_cut).unwrap_or(usize::MAX);
        let relation = |at: usize| self.relation(derived[at].0, derived[at].1, &rules[at], horizon);
        let test = |at: usize| {
            let finding = self.test(&relation(at), &Vec::from_iter((0..derived.len()).map(relation)));
            self.sweep();
            (derived[at].0, finding)
        };
        (0..derived.len()).into_par_iter().with_max_len(1).map(test).collect()
    }

    /// The lines that tell how an output differs from the certificate's relation.
    fn differences(&self, id: ProcedureId, sides: &Sides<'_>) -> Vec<String> {
        let ((model, side), table, dictionary) = (sides.checked(), self.claim.table(id), self.claim.dictionary);
        let (mut extra, mut shared) = ((BTreeSet::new(), 0), 0);
        let note = |first: &mut (BTreeSet<Vec<Term>>, usize), row: &[Code]| {
            first.0.insert(terms(row, dictionary));
            first.0.len().gt(&SHOWN).then(|| first.0.pop_last());
            first.1 += 1;
        };
        each_row(model, id, dictionary, |row| if table.has(row) { shared += 1 } else { note(&mut extra, row) });
        let mut missing = (BTreeSet::new(), 0);
        if shared < table.len() {
            let mut had: HashSet<Vec<Code>> = HashSet::new();
            each_row(model, id, dictionary, |row| _ = had.insert(row.to_vec()));
            table.each_row(|row| _ = (!had.contains(row)).then(|| note(&mut missing, row)));
        }
        let lines = |side, (rows, count): (BTreeSet<Vec<Term>>, _)| {
            only_in(side, rows.iter().map(|row| self.subject.show(id, row)), count)
        };
        [lines(side, extra), lines("the machine's model", missing)].concat()
    }

    /// Says of each finding what it rests on that is not certain.
    fn qualify(&self, graph: &CallGraph, findings: &mut HashMap<ProcedureId, Finding>) {
        let (program, mut below) = (self.claim.program, Vec::<BTreeSet<ProcedureId>>::new());
        let is_weak = |id: &ProcedureId| {
            let is_partial = |it: &Finding| it.verdict != Verdict::Agreement || it.coverage == Coverage::Sampled;
            findings.get(id).is_some_and(is_partial) || assumptions(&program.procedures[*id]).next().is_some()
        };
        for members in &graph.components {
            let callees = members
                .iter()
                .flat_map(|&id| &graph.calls[id])
                .filter_map(|call| below.get(graph.component_of[call.callee]?));
            below.push(callees.flatten().copied().chain(members.iter().copied().filter(is_weak)).collect());
        }
        let own: HashMap<_, _> =
            findings.iter().map(|(&id, it)| (id, (it.name.clone(), it.verdict, it.coverage))).collect();
        let taken: Vec<Vec<&str>> =
            program.procedures.iter().map(|procedure| assumptions(procedure).collect()).collect();
        for (&id, finding) in findings.iter_mut().filter(|it| it.1.verdict == Verdict::Agreement) {
            let weak = &below[graph.component_of[id].unwrap_or_default()];
            let others = || weak.iter().filter(|&&other| other != id).filter_map(|other| own.get(other));
            let unsound: Vec<&str> = others().filter(|it| it.1 != Verdict::Agreement).map(|it| &*it.0).collect();
            let sampled: Vec<&str> = others().filter(|it| it.2 == Coverage::Sampled).map(|it| &*it.0).collect();
            let given: BTreeSet<&str> =
                weak.iter().filter(|it| !self.followed.contains(it)).flat_map(|&it| &taken[it]).copied().collect();
            let mut grounds =
                Vec::from_iter(self.subject.goal.map(|_| "the rules as they are rewritten for the goal".to_string()));
            grounds.extend(given.iter().map(|what| format!("the run's {what}")));
            grounds.extend(weak.iter().any(|it| self.followed.contains(it)).then(|| "the files' choices".into()));
            if !unsound.is_empty() {
                grounds.push(format!("the unconfirmed {}", abridged(&unsound)));
                finding.verdict = Verdict::Undecided;
            } else if !sampled.is_empty() {
                grounds.push(format!("the sampled {}", abridged(&sampled)));
            }
            finding.method.extend((!grounds.is_empty()).then(|| format!("; rests on {}", grounds.join(", on "))));
        }
    }

    /// The findings on the `roots` and on the relations with rules that they need, callees first.
    pub fn findings(&self, roots: &[ProcedureId], sides: &Sides<'_>) -> Vec<(ProcedureId, Finding)> {
        let (program, graph) = (self.claim.program, CallGraph::new(self.claim.program, roots));
        let strata = graph.components.par_iter().with_max_len(1);
        let mut findings: HashMap<_, _> =
            strata.flat_map_iter(|it| self.test_stratum(it)).collect::<Vec<_>>().into_iter().collect();
        self.qualify(&graph, &mut findings);
        let is_free = |id| self.check.is_arbitrary(&program.procedures[id]) && !self.followed.contains(&id);
        let (free, is_own) =
            (graph.resting_on(is_free), std::ptr::eq(&sides.checked().0.dictionary, self.claim.dictionary));
        let differences: Vec<Vec<String>> = roots.par_iter().map(|&id| self.differences(id, sides)).collect();
        for (&id, lines) in roots.iter().zip(differences) {
            let input = || self.finding(id, Coverage::Computed, "compared whole".into(), Verdict::Agreement);
            let finding = findings.entry(id).or_insert_with(input);
            finding.rows = sides.checked().0.stored(id).len();
            match lines.is_empty() {
                true => {}
                false if free[id] && !is_own && finding.verdict == Verdict::Agreement => finding.excuse(),
                false => finding.remark((Verdict::Disagreement, lines)),
            }
        }
        graph.components.iter().flatten().filter_map(|&id| Some((id, findings.remove(&id)?))).collect()
    }
}
