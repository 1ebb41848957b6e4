//! Procedures that choose among their rows, or close them. What one keeps depends on all the rest, so
//! it is computed whole before a query starts: the machine runs its clauses against the rows of the
//! round before, until they add nothing.

use super::machine::Machine;
use super::units::{Definition, UnitId};
use crate::program::{Keep, ProcedureId, Program};
use crate::report::error::{ErrorKind, Result};
use crate::term::Term;
use crate::term::fold::least_upper_bounds;
use std::collections::{BTreeMap, BTreeSet};

type Rows = BTreeSet<Vec<Term>>;

fn admit(program: &Program, id: ProcedureId, old: &Rows, derived: Rows) -> Result<Rows> {
    let (procedure, mut rows) = (&program.procedures[id], old.clone());
    match &procedure.keep {
        Keep::All => rows.extend(derived),
        &Keep::Best { column, greatest } => {
            let mut best = BTreeMap::new();
            for row in rows.into_iter().chain(derived) {
                let held = best.entry([&row[..column], &row[column + 1..]].concat()).or_insert_with(|| row.clone());
                *held = if greatest { row.max(held.clone()) } else { row.min(held.clone()) };
            }
            rows = best.into_values().collect();
        }
        Keep::Choice(keys) => {
            let claims = |row: &[Term]| -> Vec<(usize, Vec<Term>)> {
                keys.iter().map(|key| key.iter().map(|&at| row[at].clone()).collect()).enumerate().collect()
            };
            let mut taken: BTreeSet<_> = old.iter().flat_map(|row| claims(row)).collect();
            for row in derived {
                if claims(&row).iter().all(|claim| !taken.contains(claim)) {
                    taken.extend(claims(&row));
                    rows.insert(row);
                }
            }
        }
        Keep::Join(lubs) => {
            let width = procedure.arity - lubs.len();
            for group in Vec::from_iter(derived).chunk_by(|a, b| a[..width] == b[..width]) {
                let key = group[0][..width].to_vec();
                let held = old.range(key.clone()..).next().filter(|row| row.starts_with(&key));
                let values = |row: &Vec<Term>| row[width..].to_vec();
                let bounds =
                    least_upper_bounds(lubs, group.iter().map(values).collect(), held.map(values), &program.functions);
                held.inspect(|&row| _ = rows.remove(row));
                rows.insert([key, bounds.map_err(|fault| procedure.join_fault(program, &fault))?].concat());
            }
        }
        Keep::Equivalence => {
            let mut neighbours = BTreeMap::<&Term, Vec<&Term>>::new();
            for pair in old.iter().chain(&derived) {
                [(0, 1), (1, 0)]
                    .into_iter()
                    .for_each(|(from, to)| neighbours.entry(&pair[from]).or_default().push(&pair[to]));
            }
            while let Some((first, mut pending)) = neighbours.pop_first() {
                let mut class = vec![first];
                while let Some(member) = pending.pop() {
                    pending.extend(neighbours.remove(member).inspect(|_| class.push(member)).unwrap_or_default());
                }
                rows.extend(class.iter().flat_map(|&a| class.iter().map(move |&b| vec![a.clone(), b.clone()])));
            }
        }
    }
    Ok(rows)
}

struct Member {
    procedure: ProcedureId,
    table: usize,
    clauses: UnitId,
    subsumptions: UnitId,
    rows: Rows,
}

fn solutions(machine: &mut Machine<'_>, procedure: ProcedureId, unit: UnitId) -> Result<Rows> {
    let arity = machine.units.units[unit].arity;
    machine.start(unit, &(0..arity).map(Term::Variable).collect::<Vec<_>>());
    let rows: Rows = std::iter::from_fn(|| machine.next().transpose()).collect::<Result<_>>()?;
    let (program, procedure) = (&machine.units.program, &machine.units.program.procedures[procedure]);
    let open =
        || {
            program.locate(procedure.span.problem(
                ErrorKind::Evaluation,
                format!("{procedure} is computed whole, and has a row with a variable"),
            ))
        };
    rows.iter().flatten().all(Term::is_ground).then_some(rows).ok_or_else(open)
}

/// Computes the procedures of one recursion, and makes each a table of facts.
pub(super) fn compute(machine: &mut Machine<'_>, procedures: &[ProcedureId]) -> Result<()> {
    let mut members = Vec::new();
    for &procedure in procedures {
        let source = machine.units.program.procedures[procedure].clone();
        let (table, units) = (machine.add_facts(source.arity, std::iter::empty::<Vec<Term>>()), &mut machine.units);
        let (called, free) = (units.of(None, procedure), vec![false; source.arity]);
        units.units[called].definition = Definition::Facts(table);
        let ordered = source.subsumptions.iter().flat_map(|clause| {
            super::order::ordered(
                clause,
                &free,
                super::order::Safety { safe: true, finite: true, open: false },
                &|_| false,
            )
        });
        let subsumptions: std::result::Result<Vec<_>, _> =
            ordered.map(|clause| units.straighten(&source.name, &clause, None, true)).collect();
        let subsumptions = Definition::Clauses(subsumptions.map_err(|problem| units.program.locate(problem))?.into());
        let subsumptions = units.add(source.name.to_string(), source.arity, subsumptions);
        members.push(Member {
            procedure,
            table,
            clauses: units.for_mode(procedure, &free),
            subsumptions,
            rows: Rows::new(),
        });
    }
    let recursive = procedures.iter().any(|&id| machine.units.calls_itself(id));
    for round in 0.. {
        machine.set_round(round);
        let derived: Vec<Rows> =
            members.iter().map(|member| solutions(machine, member.procedure, member.clauses)).collect::<Result<_>>()?;
        let before: Vec<Rows> = members.iter_mut().map(|member| std::mem::take(&mut member.rows)).collect();
        for ((member, derived), old) in members.iter_mut().zip(derived).zip(&before) {
            member.rows = admit(&machine.units.program, member.procedure, old, derived)?;
            machine.set_facts(member.table, member.rows.iter());
        }
        // New rows are subsumed first, and then the old ones by those that are left.
        for old_too in [false, true] {
            let dropped: Vec<Rows> = members
                .iter()
                .map(|member| solutions(machine, member.procedure, member.subsumptions))
                .collect::<Result<_>>()?;
            for ((member, dropped), old) in
                members.iter_mut().zip(dropped).zip(&before).filter(|((_, dropped), _)| !dropped.is_empty())
            {
                member.rows.retain(|row| !dropped.contains(row) || (!old_too && old.contains(row)));
                machine.set_facts(member.table, member.rows.iter());
            }
        }
        let limit =
            |member: &Member| machine.units.program.procedures[member.procedure].size_limit.unwrap_or(usize::MAX);
        let grew = members.iter().zip(&before).any(|(member, old)| !member.rows.is_subset(old));
        if !grew || !recursive || members.iter().any(|member| member.rows.len() >= limit(member)) {
            break;
        }
    }
    Ok(())
}
