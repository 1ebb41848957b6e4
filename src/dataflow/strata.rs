//! A stratum as a graph. A round of it is an iterate of van Emden's operator.

use super::graph::{Cell, Graph, NodeId, Operator};
use super::scalars::FAULT;
use super::tables::{Lowering, is_idle, layout_of};
use crate::program::rules::{Rule, Variables, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::report::error::Problem;
use crate::term::dictionary::{Code, narrow};
use crate::term::function::{Function, Stateful};
use crate::term::{Term, deeper};
use std::collections::BTreeSet;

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
            _ if procedure
                .applies(|function| matches!(function, Function::Stateful(Stateful::Counter | Stateful::Round))) =>
            {
                "autoinc or recursive_iteration_cnt"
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

/// The ground terms in the rules, which `ord` has numbers for. There is no list if no rule uses it.
pub(crate) fn numbered_constants(program: &Program, strata: &[Stratum<'_>]) -> Option<Vec<Term>> {
    fn add(term: &Term, constants: &mut BTreeSet<Term>) {
        if term.is_ground() {
            constants.insert(term.clone());
        }
        let (_, arguments) = term.functor().unwrap_or_default();
        for argument in arguments {
            deeper(|| add(argument, constants));
        }
    }
    if !strata.iter().any(|stratum| stratum.numbers_values(program)) {
        return None;
    }
    let mut constants = BTreeSet::new();
    for rule in strata.iter().flat_map(|stratum| &stratum.rules) {
        let conditions = Vec::from_iter(rule.body.conditions.iter().map(|it| program.condition_term(it)));
        for term in rule.body.calls.iter().flat_map(|call| &call.arguments).chain(&rule.parameters).chain(&conditions) {
            add(term, &mut constants);
        }
    }
    Some(constants.into_iter().collect())
}

impl Lowering<'_> {
    /// Of the rows that agree in the `key` columns, the one that `ranks` first. It is told which are `old`, and is given
    /// the terms of the `ranked` columns.
    fn select<K: Ord>(
        &mut self,
        (old, new): (Option<NodeId>, NodeId),
        (key, ranked): (Vec<usize>, Vec<usize>),
        ranks: impl Fn(bool, Vec<Term>) -> K + 'static,
    ) -> NodeId {
        let (arity, codes) = (self.graph.nodes[new].width, self.codes.clone());
        let key = Vec::from_iter(key.iter().copied().map(Cell::Column).chain(key.is_empty().then_some(Cell::NOTHING)));
        let mut marked = |rows: NodeId, is_old: Code| {
            let cells = key.iter().copied().chain([Cell::Constant(is_old)]).chain((0..arity).map(Cell::Column));
            self.graph.project(rows, cells.collect())
        };
        let candidates = Vec::from_iter([marked(new, 0)].into_iter().chain(old.map(|old| marked(old, 1))));
        let (key, candidates) = (key.len(), self.graph.apply(Operator::Union, &candidates));
        let ranked = Vec::from_iter(ranked.into_iter().map(|column| key + 1 + column));
        let kernel = self.graph.kernel(ranked.clone(), move |group, rows| {
            let rank = |row: &&[Code]| ranks(row[key] == 1, ranked.iter().map(|&at| codes.term(row[at])).collect());
            rows.extend(
                group.chunks_exact(key + 1 + arity).min_by_key(rank).into_iter().flat_map(|row| &row[key + 1..]),
            );
        });
        let chosen = self.graph.add(Operator::Reduce { key, kernel }, &[candidates], key + arity);
        self.graph.project(chosen, (key..key + arity).map(Cell::Column).collect())
    }

    /// The relation after a round in which `derived` follows from it.
    fn keep(&mut self, id: ProcedureId, procedure: &Procedure, mut derived: Vec<NodeId>) -> NodeId {
        let before = self.graph.add(Operator::Recursive(id), &[], procedure.arity.max(1));
        // Where rows are dropped, others may fail to follow again, and must be kept all the same.
        let old = self.graph.drops_rows.then_some(before);
        derived.extend(old.filter(|_| procedure.keep == Keep::All));
        let derived = self.graph.apply(Operator::Union, &derived);
        match &procedure.keep {
            Keep::All => self.graph.apply(Operator::Distinct, &[derived]),
            &Keep::Best { column, greatest } => {
                let key = (0..procedure.arity).filter(|&other| other != column).collect();
                let ranks = move |_, value| if greatest { Err(std::cmp::Reverse(value)) } else { Ok(value) };
                self.select((old, derived), (key, vec![column]), ranks)
            }
            Keep::Join(_) => unreachable!("a stratum with a lattice has been refused"),
            Keep::Choice(keys) => {
                self.select((old, derived), (keys.concat(), (0..procedure.arity).collect()), |is_old, row| {
                    (!is_old, row)
                })
            }
            Keep::Equivalence => {
                let mut pairs = |rows, columns: [usize; 2]| self.graph.project(rows, columns.map(Cell::Column).into());
                let (links, ends) = ([pairs(derived, [0, 1]), pairs(derived, [1, 0])], pairs(before, [1, 0]));
                let links = self.graph.apply(Operator::Union, &links);
                let members = self.graph.project(links, vec![Cell::Column(0); 2]);
                let indexes = [(ends, false), (links, true)]
                    .map(|(rows, distinct)| self.graph.apply(Operator::Index { key: 1, distinct }, &[rows]));
                let steps = self.graph.add(Operator::Join([1, 2].map(Cell::Column).into()), &indexes, 2);
                let all = self.graph.apply(Operator::Union, &[steps, members]);
                self.graph.apply(Operator::Distinct, &[all])
            }
        }
    }

    /// The rows that a rule gives, and its faults.
    fn rule(&mut self, rule: &Rule<'_>, stratum: usize) -> (NodeId, Option<NodeId>) {
        let mut table = self.body(None, &rule.body, &variables_of(&rule.parameters));
        let mut faults = None;
        if table.layout.contains(&FAULT) {
            let (fault, absent) = (table.cell(FAULT), Cell::Constant(super::codes::ABSENT));
            let sound = self.graph.apply(Operator::Filter(vec![(fault, absent, true)]), &[table.node]);
            let faulty = self.graph.apply(Operator::Filter(vec![(fault, absent, false)]), &[table.node]);
            let [stratum, procedure] = [stratum, rule.procedure].map(|number| Cell::Constant(narrow(number)));
            faults = Some(self.graph.project(faulty, vec![stratum, procedure, fault]));
            table.node = sound;
        }
        let cell = |parameter: &Term| match parameter {
            &Term::Variable(variable) => Some(table.cell(variable)),
            _ => parameter.is_ground().then(|| Cell::Constant(self.codes.settled(parameter))),
        };
        if let Some(cells) = rule.parameters.iter().map(cell).collect() {
            return (self.graph.project(table.node, cells), faults);
        }
        let parameters = rule.parameters.clone();
        let reads: Variables = variables_of(parameters.iter().filter(|it| !matches!(it, Term::Variable(_))));
        let rows = self.map(&table, (&reads, layout_of(0..parameters.len())), move |values, _, rows| {
            for parameter in &parameters {
                match parameter {
                    &Term::Variable(variable) => values.write(&[variable], rows),
                    _ => rows.push(values.codes.written(&values.instance(parameter))),
                }
            }
        });
        (rows.node, faults)
    }

    /// The graph of the stratum, which has this `number`.
    pub fn graph(mut self, program: &Program, number: usize) -> Graph {
        let stratum = self.stratum;
        let members = || stratum.procedures.iter().map(|&id| (id, &program.procedures[id]));
        self.graph.drops_rows = stratum.is_recursive() && members().any(|member| member.1.is_selective());
        let (mut derived, mut faults) = (hashbrown::HashMap::<_, Vec<_>>::new(), Vec::new());
        let empty = self.empty;
        for rule in stratum.rules.iter().filter(|rule| !is_idle(rule, empty)) {
            let (rows, more) = self.rule(rule, number);
            derived.entry(rule.procedure).or_default().push(rows);
            faults.extend(more);
        }
        for (id, procedure) in members() {
            let mut rows = derived.remove(&id).unwrap_or_default();
            rows.push(self.graph.add(Operator::Given(id), &[], procedure.arity.max(1)));
            let result = self.keep(id, procedure, rows);
            self.graph.results.push((id, result));
        }
        if !faults.is_empty() {
            let all = self.graph.apply(Operator::Union, &faults);
            self.graph.faults = Some(self.graph.apply(Operator::Distinct, &[all]));
        }
        self.graph
    }
}
