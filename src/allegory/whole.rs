//! Procedures that choose among their rows, or close them. What one keeps depends on all the rest, so it is computed
//! whole before a query starts: the machine runs its clauses against the rows of the round before, until they add nothing.

use super::machine::{FactsId, Machine};
use super::order::{self, Safety};
use super::units::{Definition, UnitId, variables};
use crate::control::limits::Alarm;
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::report::error::{ErrorKind, Result};
use crate::term::fold::least_upper_bounds;
use crate::term::{Symbol, Term};
use std::collections::{BTreeMap, BTreeSet};

type Row = Vec<Term>;
/// They are in the standard order, which decides among the rows that one round derives.
type Rows = BTreeSet<Row>;

/// The rows that a procedure has after a round, from its `old` ones and those that the round has derived.
struct Admission<'a> {
    program: &'a Program,
    procedure: &'a Procedure,
    old: &'a Rows,
    alarm: &'a Alarm,
}

impl Admission<'_> {
    fn rows(&self, derived: Rows) -> Result<Rows> {
        match &self.procedure.keep {
            Keep::All => self.with_old(derived),
            &Keep::Best { column, greatest } => self.best(derived, column, greatest),
            Keep::Choice(keys) => self.chosen(derived, keys),
            Keep::Join(lubs) => self.joined(derived, lubs),
            Keep::Equivalence => self.closed(&derived),
        }
    }

    fn with_old(&self, mut rows: Rows) -> Result<Rows> {
        for row in self.old {
            self.alarm.check()?;
            rows.insert(row.clone());
        }
        Ok(rows)
    }

    /// Of the rows that differ only in one column, the least or the greatest.
    fn best(&self, derived: Rows, column: usize, greatest: bool) -> Result<Rows> {
        let mut best: BTreeMap<Row, Row> = BTreeMap::new();
        for row in self.old.iter().cloned().chain(derived) {
            self.alarm.check()?;
            let key = [&row[..column], &row[column + 1..]].concat();
            if best.get(&key).is_none_or(|held| if greatest { row > *held } else { row < *held }) {
                best.insert(key, row);
            }
        }
        Ok(best.into_values().collect())
    }

    /// The old rows, and each new one that has a value of its own for every key.
    fn chosen(&self, derived: Rows, keys: &[Vec<usize>]) -> Result<Rows> {
        let claims = |row: &Row| -> Vec<(usize, Row)> {
            keys.iter().map(|key| key.iter().map(|&column| row[column].clone()).collect()).enumerate().collect()
        };
        let mut taken = BTreeSet::new();
        let mut rows = Rows::new();
        // No two old rows share a claim, so they all stay.
        for row in self.old.iter().cloned().chain(derived) {
            self.alarm.check()?;
            let claims = claims(&row);
            if claims.iter().all(|claim| !taken.contains(claim)) {
                taken.extend(claims);
                rows.insert(row);
            }
        }
        Ok(rows)
    }

    /// For each key, one row with the least upper bounds of its lattice values.
    fn joined(&self, derived: Rows, lubs: &[Symbol]) -> Result<Rows> {
        let width = self.procedure.arity - lubs.len();
        let values = |row: &Row| row[width..].to_vec();
        let mut rows = self.with_old(Rows::new())?;
        for group in Vec::from_iter(derived).chunk_by(|a, b| a[..width] == b[..width]) {
            self.alarm.check()?;
            let key = group[0][..width].to_vec();
            let held = self.old.range(key.clone()..).next().filter(|row| row.starts_with(&key));
            let new_values = group.iter().map(values).collect();
            let bounds = least_upper_bounds(lubs, new_values, held.map(values), &self.program.functions)
                .map_err(|fault| self.procedure.join_fault(self.program, &fault))?;
            if let Some(held) = held {
                rows.remove(held);
            }
            rows.insert([key, bounds].concat());
        }
        Ok(rows)
    }

    /// Every pair of values that some chain of old or derived pairs connects.
    fn closed(&self, derived: &Rows) -> Result<Rows> {
        let mut neighbours: BTreeMap<&Term, Vec<&Term>> = BTreeMap::new();
        for pair in self.old.iter().chain(derived) {
            self.alarm.check()?;
            neighbours.entry(&pair[0]).or_default().push(&pair[1]);
            neighbours.entry(&pair[1]).or_default().push(&pair[0]);
        }
        let mut rows = Rows::new();
        while let Some((first, mut unvisited)) = neighbours.pop_first() {
            let mut class = vec![first];
            while let Some(member) = unvisited.pop() {
                if let Some(more) = neighbours.remove(member) {
                    class.push(member);
                    unvisited.extend(more);
                }
            }
            for &a in &class {
                self.alarm.check()?;
                rows.extend(class.iter().map(|&b| vec![a.clone(), b.clone()]));
            }
        }
        Ok(rows)
    }
}

/// Which subsumed rows are dropped.
#[derive(Clone, Copy, PartialEq)]
enum Dropping {
    NewRows,
    AllRows,
}

/// One procedure of the recursion.
struct Member {
    procedure: ProcedureId,
    /// What calls of it see.
    table: FactsId,
    /// The units that give the rows that it derives, and those that it drops.
    clauses: UnitId,
    subsumptions: UnitId,
    rows: Rows,
    /// Its rows before the round under way.
    old: Rows,
}

impl Member {
    /// Makes the procedure a table of facts, with no rows yet.
    fn new(machine: &mut Machine<'_>, procedure: ProcedureId) -> Result<Member> {
        let Procedure { name, arity, subsumptions, .. } = &machine.units.program.procedures[procedure];
        let (name, arity) = (name.to_string(), *arity);
        let none_ground = vec![false; arity];
        let safety = Safety { is_safe: true, is_finite: true, has_open_rows: false };
        let mut ordered = Vec::new();
        for clause in subsumptions {
            ordered.extend(order::ordered(clause, &none_ground, safety, &|_| false, machine.alarm)?);
        }

        let table = machine.new_facts(arity);
        let units = &mut machine.units;
        let called = units.of(None, procedure);
        units[called].definition = Definition::Facts(table);
        let subsumptions = units.straighten_ordered(&name, &ordered, machine.alarm)?;
        let subsumptions = units.add_clauses(name, arity, subsumptions);
        let clauses = units.for_mode(procedure, &none_ground);
        Ok(Member { procedure, table, clauses, subsumptions, rows: Rows::new(), old: Rows::new() })
    }

    /// All the solutions of one of its units.
    fn solutions(&self, unit: UnitId, machine: &mut Machine<'_>) -> Result<Rows> {
        machine.start(unit, &variables(machine.units[unit].arity));
        let mut rows = Rows::new();
        while let Some(row) = machine.next()? {
            rows.insert(row);
        }
        if rows.iter().flatten().all(Term::is_ground) {
            return Ok(rows);
        }
        let program = &machine.units.program;
        let procedure = &program.procedures[self.procedure];
        let message = format!("{procedure} is computed whole, and has a row with a variable");
        Err(program.locate(procedure.span.problem(ErrorKind::Evaluation, message)))
    }

    fn admit(&mut self, derived: Rows, machine: &mut Machine<'_>) -> Result<()> {
        self.old = std::mem::take(&mut self.rows);
        let program = &machine.units.program;
        let procedure = &program.procedures[self.procedure];
        self.rows = Admission { program, procedure, old: &self.old, alarm: machine.alarm }.rows(derived)?;
        machine.set_facts(self.table, self.rows.iter())
    }

    fn drop_rows(&mut self, subsumed: &Rows, dropping: Dropping, machine: &mut Machine<'_>) -> Result<()> {
        if subsumed.is_empty() {
            return Ok(());
        }
        for row in subsumed.iter().filter(|&row| dropping == Dropping::AllRows || !self.old.contains(row)) {
            self.rows.remove(row);
        }
        machine.set_facts(self.table, self.rows.iter())
    }

    fn is_at_size_limit(&self, program: &Program) -> bool {
        program.procedures[self.procedure].size_limit.is_some_and(|limit| self.rows.len() >= limit)
    }
}

/// In each step, all the members read before any of them changes.
fn round(members: &mut [Member], machine: &mut Machine<'_>) -> Result<()> {
    let derived: Vec<Rows> = members.iter().map(|it| it.solutions(it.clauses, machine)).collect::<Result<_>>()?;
    for (member, derived) in members.iter_mut().zip(derived) {
        member.admit(derived, machine)?;
    }
    // An old row yields only to a row that has itself stayed.
    for dropping in [Dropping::NewRows, Dropping::AllRows] {
        let subsumed: Vec<Rows> =
            members.iter().map(|it| it.solutions(it.subsumptions, machine)).collect::<Result<_>>()?;
        for (member, subsumed) in members.iter_mut().zip(&subsumed) {
            member.drop_rows(subsumed, dropping, machine)?;
        }
    }
    Ok(())
}

/// Computes the procedures of one recursion, and makes each a table of facts.
pub(super) fn compute(machine: &mut Machine<'_>, procedures: &[ProcedureId]) -> Result<()> {
    let mut members: Vec<Member> = procedures.iter().map(|&id| Member::new(machine, id)).collect::<Result<_>>()?;
    let is_recursive = procedures.iter().any(|&id| machine.units.calls_itself(id));
    for number in 0.. {
        machine.set_round(number);
        round(&mut members, machine)?;
        let has_grown = members.iter().any(|member| !member.rows.is_subset(&member.old));
        let is_at_size_limit = members.iter().any(|member| member.is_at_size_limit(&machine.units.program));
        if !is_recursive || !has_grown || is_at_size_limit {
            break;
        }
    }
    Ok(())
}
