//! Magic sets: a program whose least model holds only what one goal demands.
//!
//! A procedure gets a version for each pattern of bound arguments that it is called with, and a second
//! procedure that holds the values asked for. What is negated, aggregated or selective is computed whole.

use super::rules::{Variables, branches, rules, variables_of};
use super::strata::CallGraph;
use super::{Body, Call, Clause, Goal, GoalKind, ProcedureId, Program};
use crate::report::error::Problem;
use crate::term::Term;
use hashbrown::HashMap;

struct Rewriter<'p> {
    original: &'p Program,
    graph: CallGraph,
    program: Program,
    /// For a procedure and a pattern: its version, and the procedure of the values asked for.
    versions: HashMap<(ProcedureId, Vec<bool>), (ProcedureId, ProcedureId)>,
    pending: Vec<(ProcedureId, Vec<bool>)>,
}

fn chosen(terms: &[Term], pattern: &[bool]) -> Vec<Term> {
    terms.iter().zip(pattern).filter(|pair| *pair.1).map(|pair| pair.0.clone()).collect()
}

/// What a goal that is no call gives values to, if it can run now and is of use in finding a demand.
fn gives(goal: &Goal, bound: &Variables) -> Option<Variables> {
    match &goal.kind {
        GoalKind::Unify(a, b) => {
            [a, b].iter().any(|side| variables_of([*side]).is_subset(bound)).then(|| variables_of([a, b]))
        }
        GoalKind::Compute(computation) => {
            let mut ready = true;
            computation
                .inputs()
                .iter()
                .for_each(|input| input.each_variable(&mut |variable| ready &= bound.contains(&variable)));
            ready.then(|| variables_of(computation.output()))
        }
        GoalKind::Differ(a, b) => variables_of([a, b]).is_subset(bound).then(Variables::new),
        _ => None,
    }
}

impl Rewriter<'_> {
    fn is_whole(&self, id: ProcedureId) -> bool {
        let members = self.graph.component_of[id].map_or(&[][..], |component| &self.graph.components[component]);
        let is_special = |&member: &ProcedureId| !self.original.procedures[member].is_plain();
        members.iter().any(is_special) || self.original.procedures[id].clauses.iter().all(Clause::is_fact)
    }

    fn version(&mut self, id: ProcedureId, pattern: Vec<bool>) -> (ProcedureId, ProcedureId) {
        *self.versions.entry((id, pattern.clone())).or_insert_with(|| {
            let (source, asked) = (&self.original.procedures[id], pattern.iter().filter(|&&bound| bound).count());
            let mut add = |arity: usize| {
                let procedure =
                    super::Procedure { arity, inputs: Vec::new(), declared: true, ..source.clone_heading() };
                self.program.procedures.push(procedure);
                self.program.procedures.len() - 1
            };
            let made = (add(source.arity), add(asked));
            self.pending.push((id, pattern));
            made
        })
    }

    /// Whether bottom-up evaluation could run a procedure's recursion as it stands, on ground rows.
    fn is_safe(&self, id: ProcedureId) -> bool {
        let members = self.graph.component_of[id].map_or(&[][..], |component| &self.graph.components[component]);
        let mut clauses = members
            .iter()
            .flat_map(|&member| &self.original.procedures[member].clauses)
            .filter(|clause| !clause.is_fact());
        clauses.all(|clause| rules(id, clause).is_ok_and(|rules| rules.iter().all(|rule| rule.ground)))
    }

    fn rewrite(&mut self, id: ProcedureId, pattern: &[bool]) -> Result<(), Problem> {
        let ((version, asked), source, safe) =
            (self.versions[&(id, pattern.to_vec())], &self.original.procedures[id], self.is_safe(id));
        let call = |procedure, arguments, span| Goal { kind: GoalKind::Call(Call { procedure, arguments }), span };
        // Its facts and its files stay together, in a procedure with no rules.
        let facts = source.clauses.iter().filter(|clause| clause.is_fact()).cloned().collect();
        self.program.procedures.push(super::Procedure { clauses: facts, declared: true, ..source.clone_heading() });
        let parameters: Vec<Term> = (0..source.arity).map(Term::Variable).collect();
        let goals = vec![
            call(asked, chosen(&parameters, pattern), source.span),
            call(self.program.procedures.len() - 1, parameters.clone(), source.span),
        ];
        self.program.procedures[version].clauses.push(Clause {
            parameters,
            body: Body { goals },
            variables: vec!["_".into(); source.arity],
            span: source.span,
        });

        for clause in source.clauses.iter().filter(|clause| !clause.is_fact()) {
            for mut waiting in branches(&clause.body)? {
                let given = chosen(&clause.parameters, pattern);
                let (mut bound, mut goals) = (variables_of(&given), vec![call(asked, given, clause.span)]);
                let with = |parameters, goals| Clause {
                    parameters,
                    body: Body { goals },
                    variables: clause.variables.clone(),
                    span: clause.span,
                };
                loop {
                    let is_known = |term: &Term| variables_of([term]).is_subset(&bound);
                    // A safe clause needs no computation to find its demands. Making none keeps them finite, and free of faults.
                    let rank = |goal: &&Goal| match &goal.kind {
                        GoalKind::Call(call) => Some(usize::from(safe && !call.arguments.iter().any(is_known))),
                        _ => gives(goal, &bound).filter(|_| !safe).map(|_| 0),
                    };
                    let Some((_, next)) =
                        waiting.iter().enumerate().filter_map(|(at, goal)| Some((rank(goal)?, at))).min()
                    else {
                        break;
                    };
                    let mut goal = waiting.remove(next).clone();
                    let GoalKind::Call(inner) = &mut goal.kind else {
                        bound.extend(gives(&goal, &bound).unwrap_or_default());
                        goals.push(goal);
                        continue;
                    };
                    if !self.is_whole(inner.procedure) {
                        let finite = safe && self.graph.component_of[inner.procedure] == self.graph.component_of[id];
                        let is_asked = |term: &Term| {
                            is_known(term) && !(finite && matches!(term, Term::Compound(_)) && !term.is_ground())
                        };
                        let pattern: Vec<bool> = inner.arguments.iter().map(is_asked).collect();
                        let (version, asked) = self.version(inner.procedure, pattern.clone());
                        self.program.procedures[asked]
                            .clauses
                            .push(with(chosen(&inner.arguments, &pattern), goals.clone()));
                        inner.procedure = version;
                    }
                    bound.extend(variables_of(&inner.arguments));
                    goals.push(goal);
                }
                goals.extend(waiting.into_iter().cloned());
                self.program.procedures[version].clauses.push(with(clause.parameters.clone(), goals));
            }
        }
        Ok(())
    }
}

/// A program that is rewritten for one call.
pub(crate) struct Demanded {
    pub program: Program,
    /// The procedure that has the call's rows.
    pub root: ProcedureId,
    /// The procedures of the values asked for.
    pub asked: Vec<ProcedureId>,
}

/// The program for a call of `root`, which asks for one `row` or else for all.
pub(crate) fn demanded(original: &Program, root: ProcedureId, row: Option<&[Term]>) -> Result<Demanded, Problem> {
    let graph = CallGraph::new(original, &[root]);
    graph.check_stratified(original)?;
    let (versions, pending) = Default::default();
    let mut rewriter = Rewriter { original, graph, program: original.clone(), versions, pending };
    let (root, asked) = rewriter.version(root, vec![row.is_some(); original.procedures[root].arity]);
    let parameters = row.unwrap_or_default().to_vec();
    let seed = Clause { parameters, body: Body::default(), variables: Vec::new(), span: Default::default() };
    rewriter.program.procedures[asked].clauses.push(seed);
    while let Some((id, pattern)) = rewriter.pending.pop() {
        rewriter.rewrite(id, &pattern)?;
    }
    let Rewriter { program, versions, .. } = rewriter;
    Ok(Demanded { program, root, asked: versions.values().map(|made| made.1).collect() })
}
