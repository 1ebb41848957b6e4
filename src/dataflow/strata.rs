//! A program's strata as one dataflow. A round of a stratum is an iterate of van Emden's operator.

use super::activity::Activity;
use super::conditions::reduce;
use super::row::{self, Row};
use super::tables::{Lowering, Rows, flat_map};
use crate::program::strata::Stratum;
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::report::error::Problem;
use crate::term::function::{Counters, Function};
use differential_dataflow::VecCollection;
use differential_dataflow::operators::iterate::Variable;
use hashbrown::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use timely::order::Product;

/// Rows as they change from commit to commit.
pub(super) type Relation<'s> = VecCollection<'s, u32, Row>;

/// Refuses what the dataflow cannot compute.
pub(crate) fn check(program: &Program, stratum: &Stratum<'_>) -> Result<(), Problem> {
    let refusal = |span: crate::report::error::Span, what: String| {
        Err(span.invalid(format!("the dataflow engine cannot run {what}")).help("the fixpoint engine can"))
    };
    if let Some(rule) = stratum.rules.iter().find(|rule| !rule.ground) {
        return refusal(
            rule.clause.span,
            format!("rows with variables, which {} has", program.procedures[rule.procedure]),
        );
    }
    let members = || stratum.procedures.iter().map(|&id| &program.procedures[id]);
    for procedure in members() {
        let what = match &procedure.keep {
            _ if !procedure.subsumptions.is_empty() => "subsumption",
            _ if procedure.size_limit.is_some() => "a limit on size",
            _ if procedure.applies(|function| matches!(function, Function::Stateful(_))) => {
                "autoinc, ord or recursive_iteration_cnt"
            }
            Keep::Join(_) => "a lattice",
            Keep::Choice(keys) if keys.len() > 1 => "a choice with several keys",
            Keep::Equivalence if members().any(Procedure::is_selective) => {
                "an equivalence in a recursion with min, max or choice"
            }
            _ => continue,
        };
        return refusal(procedure.span, format!("{what}, which {procedure} uses"));
    }
    Ok(())
}

/// Of the rows that agree in the `key` columns, the one that `ranks` first. It is told which are `old`.
fn select<'s, K: Ord>(
    old: Option<Rows<'s>>,
    new: Rows<'s>,
    key: Vec<usize>,
    ranks: impl Fn(bool, &Row) -> K + 'static,
) -> Rows<'s> {
    let marked = |rows: Rows<'s>, is_old: bool| {
        let key = key.clone();
        flat_map(rows, move |row| {
            let (mark, key) = (
                Row::of([&crate::term::Term::Integer(is_old.into())]),
                row.cells().enumerate().filter(|cell| key.contains(&cell.0)),
            );
            [(key.map(|cell| cell.1).collect(), Row::from_iter([mark.bytes(), row.bytes()]))]
        })
    };
    let choose = move |rows: &[(&Row, isize)]| {
        let split =
            |row: &Row| (row.cells().next().map(row::term) == Some(1.into()), Row::from_iter(row.cells().skip(1)));
        rows.iter().map(|row| split(row.0)).min_by_key(|(is_old, row)| ranks(*is_old, row)).map(|chosen| chosen.1)
    };
    let candidates = old.into_iter().fold(marked(new, false), |rows, old| rows.concat(marked(old, true)));
    flat_map(reduce(candidates, Box::new(choose)), |(_, row)| [row])
}

/// The relation after a round in which `derived` follows from it. `old` is the relation before, where rows
/// may fail to follow again and must be kept all the same.
fn keep<'s>(
    lowering: &Lowering<'s>,
    id: ProcedureId,
    procedure: &Procedure,
    derived: Rows<'s>,
    old: Option<Rows<'s>>,
) -> Rows<'s> {
    match &procedure.keep {
        Keep::All => old.into_iter().fold(derived, Rows::concat).distinct(),
        &Keep::Best { column, greatest } => {
            let key = (0..procedure.arity).filter(|&other| other != column).collect();
            select(old, derived, key, move |_, row| {
                let value = row.cells().nth(column).map(row::term);
                if greatest { Err(std::cmp::Reverse(value)) } else { Ok(value) }
            })
        }
        Keep::Join(_) => unreachable!("a stratum with a lattice has been refused"),
        Keep::Choice(keys) => select(old, derived, keys.concat(), |is_old, row| (!is_old, row.terms())),
        Keep::Equivalence => {
            let pair = |row: &Row, columns: [usize; 2]| {
                <(Row, Row)>::from(columns.map(|at| Row::from_iter(row.cells().nth(at))))
            };
            let links = flat_map(derived, move |row| [pair(&row, [0, 1]), pair(&row, [1, 0])]);
            let members = flat_map(links.clone(), |(member, _)| [Row::from_iter([member.bytes(), member.bytes()])]);
            let ends = flat_map(lowering.relations[&id].clone(), move |row| [pair(&row, [1, 0])]);
            lowering
                .join(ends, links.arrange_by_key(), vec![0, 1, 2], Box::new(|values| Some(values.row(&[1, 2]))))
                .concat(members)
                .distinct()
        }
    }
}

/// Replaces the facts of each procedure by its relation, and gives the faults.
pub(super) fn build<'s>(
    program: &Program,
    strata: &[Stratum<'_>],
    relations: &mut HashMap<ProcedureId, Relation<'s>>,
    unit: &Relation<'s>,
    activity: &Arc<Activity>,
) -> Vec<Relation<'s>> {
    let (outer, state, mut faults) = (unit.scope(), Rc::new(Counters::new(&program.functions)), Vec::new());
    for (number, stratum) in strata.iter().enumerate() {
        let members = || stratum.procedures.iter().map(|&id| (id, &program.procedures[id]));
        let recursive = stratum.is_recursive() || members().any(|member| member.1.keep == Keep::Equivalence);
        let selective = recursive && members().any(|member| member.1.is_selective());
        outer.iterative::<u32, _, _>(|scope| {
            let entered = |id: ProcedureId| (id, relations[&id].clone().enter(scope));
            let mut derived: HashMap<_, _> = stratum.procedures.iter().copied().map(entered).collect();
            let mut lowering = Lowering {
                relations: stratum.callees().into_iter().filter(|&id| !stratum.has(id)).map(entered).collect(),
                unit: unit.clone().enter(scope),
                state: state.clone(),
                activity: activity.clone(),
                indexes: HashMap::new(),
            };
            let mut variables = Vec::from_iter(members().filter(|_| recursive).map(|(id, _)| {
                let (variable, rows) = Variable::new(scope, Product::new(0, 1));
                lowering.relations.insert(id, rows);
                variable
            }))
            .into_iter();
            let mut faulty = Vec::new();
            for rule in &stratum.rules {
                let (rows, more) = lowering.rule(rule, number);
                derived.entry(rule.procedure).and_modify(|derived| *derived = derived.clone().concat(rows));
                faulty.extend(more);
            }
            // A fault stays though its row is dropped, and once it has passed `distinct` it is certain.
            faults.extend(faulty.into_iter().reduce(Rows::concat).map(|faulty| {
                let (variable, old) = selective.then(|| Variable::new(scope, Product::new(0, 1))).unzip();
                let all = old.into_iter().fold(faulty, Rows::concat).distinct();
                variable.into_iter().for_each(|variable| variable.set(all.clone()));
                all.leave(outer)
            }));
            for (id, procedure) in members() {
                let old = selective.then(|| lowering.relations[&id].clone());
                let (activity, rows) = (activity.clone(), keep(&lowering, id, procedure, derived[&id].clone(), old));
                let rows = rows.inspect_batch(move |_, batch| {
                    batch.last().into_iter().for_each(|last| activity.note(id, last.1.inner, batch.len()))
                });
                variables.next().into_iter().for_each(|variable| variable.set(rows.clone()));
                relations.insert(id, rows.leave(outer));
            }
        });
    }
    faults
}
