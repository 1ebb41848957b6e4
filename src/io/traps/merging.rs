//! Records that become one row, and so count once in a sum: because they are equal, or because a rule drops what
//! tells them apart.

use super::inputs::{Traced, warning};
use super::repeats;
use super::sums::{Variables, call_of, columns_with, open_goals, variables_of, with_operands};
use crate::program::files::ColumnType;
use crate::program::{Call, Clause, Goal, GoalKind, Keep, ProcedureId};
use crate::report::error::{Problem, Span};
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::fold::Fold;
use crate::term::function::Expression;
use crate::term::interner::Blocks;
use hashbrown::HashSet;
use rayon::prelude::*;

const NAME: &str = "merged-records";

/// How many rows equal an earlier one, and the least of those.
fn repeated(rows: &Blocks) -> Option<(usize, &[Code])> {
    let mut suspects = repeats::suspects(rows);
    suspects.par_sort_unstable();
    let mut repeats = suspects.windows(2).filter(|pair| pair[0] == pair[1]);
    let example = repeats.next()?[0];
    Some((1 + repeats.count(), example))
}

fn count_repeated(rows: &Blocks) -> usize {
    repeated(rows).map_or(0, |(count, _)| count)
}

fn projected(rows: &Blocks, columns: &[usize]) -> Blocks {
    let project = |block: &Vec<Code>| {
        block.chunks_exact(rows.width).flat_map(|row| columns.iter().map(|&column| row[column])).collect()
    };
    let mut projection = Blocks::of_arity(columns.len());
    projection.blocks = rows.blocks.par_iter().map(project).collect();
    projection
}

struct Search<'a> {
    traced: &'a Traced<'a>,
    /// The procedures that have been found to be counted.
    counted: HashSet<ProcedureId>,
    /// The columns that have been found to be added up, each with its procedure.
    summed: HashSet<(ProcedureId, usize)>,
    warnings: Vec<Problem>,
}

impl Search<'_> {
    fn is_recursive(&self, id: ProcedureId) -> bool {
        let graph = self.traced.graph;
        graph.calls[id].iter().any(|call| graph.component_of[call.callee] == graph.component_of[id])
    }

    fn equal_records(&self, id: ProcedureId, span: Span) -> Option<Problem> {
        let inputs = self.traced.inputs;
        let procedure = &inputs.program.procedures[id];
        let table = inputs.tables.get(&id).filter(|_| procedure.arity > 0)?;
        let (count, example) = repeated(&inputs.rows[id])?;
        let records = if count == 1 { "1 record".into() } else { format!("{count} records") };
        let example = inputs.fact(id, example);
        let message =
            format!("{records} of {} merged with an equal one and will not count, such as {example}", table.name);
        let name = Term::atom(procedure.name.clone());
        let help =
            format!("a relation is a set; a column of the type `row` keeps records apart, as in `{name}(n: row, …)`");
        Some(warning(NAME, span, message, help))
    }

    /// Looks at the inputs that some goals read, directly or through procedures that are not recursive.
    fn count(&mut self, goals: &[&Goal], span: Span) {
        let mut waiting: Vec<ProcedureId> = goals.iter().filter_map(|goal| Some(call_of(goal)?.procedure)).collect();
        while let Some(id) = waiting.pop() {
            if self.counted.insert(id) && !self.is_recursive(id) {
                self.warnings.extend(self.equal_records(id, span));
                waiting.extend(self.traced.graph.calls[id].iter().filter(|call| !call.closed).map(|call| call.callee));
            }
        }
    }

    /// Whether a column of a procedure holds the numbers of records.
    fn has_record_numbers(&self, id: ProcedureId, column: usize) -> bool {
        let origins = &self.traced.flow.of_columns(id)[column];
        origins.read.iter().any(|&origin| self.traced.inputs.declared(origin) == ColumnType::Row)
    }

    /// Whether rows of a call become one if only the `kept` variables tell them apart. Only an input's rows are at hand.
    /// For any other procedure, and for a call that gives no part of the amount, the sign is a dropped record number.
    fn loses_rows(&self, call: &Call, kept: &Variables, gives_amount: bool) -> bool {
        let mut columns = columns_with(call, kept);
        columns.extend((0..call.arguments.len()).filter(|&column| call.arguments[column].is_ground()));
        let (numbers_kept, numbers_dropped): (Vec<usize>, Vec<usize>) = (0..call.arguments.len())
            .filter(|&column| self.has_record_numbers(call.procedure, column))
            .partition(|column| columns.contains(column));
        let drops_number = numbers_kept.is_empty() && !numbers_dropped.is_empty();
        if !self.traced.inputs.tables.contains_key(&call.procedure) || columns.is_empty() {
            return drops_number;
        }
        let rows = &self.traced.inputs.rows[call.procedure];
        (drops_number || gives_amount)
            && columns.len() < call.arguments.len()
            && count_repeated(&projected(rows, &columns)) > count_repeated(rows)
    }

    /// Looks at a rule whose head has an amount in this column, and gives the columns of calls that it comes from.
    fn rule(&mut self, id: ProcedureId, clause: &Clause, column: usize) -> Vec<(ProcedureId, usize)> {
        let goals = open_goals(&clause.body);
        let sources = |terms: &[Term]| {
            let mut variables = Variables::new();
            for term in terms {
                term.each_variable(&mut |variable| _ = variables.insert(variable));
            }
            with_operands(&goals, variables)
        };
        let amount = sources(&clause.parameters[column..=column]);
        // A rule that aggregates means to give one row for many.
        let is_subtotal =
            |goal: &&Goal| matches!(goal.kind, GoalKind::Aggregate { .. }) && !variables_of(goal).is_disjoint(&amount);
        if amount.is_empty() || goals.iter().any(is_subtotal) {
            return Vec::new();
        }
        let in_head = sources(&clause.parameters);
        let mut inner = Vec::new();
        for (goal, call) in goals.iter().filter_map(|goal| Some((goal, call_of(goal)?))) {
            // A key by which another call finds part of the head tells rows apart too.
            let own = variables_of(goal);
            let mut kept = in_head.clone();
            for other in goals.iter().filter(|other| call_of(other).is_some()).map(|other| variables_of(other)) {
                if other.difference(&own).any(|variable| in_head.contains(variable)) {
                    kept.extend(other);
                }
            }
            let amount_columns = columns_with(call, &amount);
            if self.loses_rows(call, &kept, !amount_columns.is_empty()) {
                let [head, called] = [id, call.procedure].map(|id| &self.traced.inputs.program.procedures[id]);
                let message = format!(
                    "this rule drops what tells rows of {called} apart, so a sum over {head} counts equal amounts once"
                );
                let help =
                    format!("a relation is a set; keep the row's number, or another key, in the head of {}", head.name);
                self.warnings.push(warning(NAME, goal.span, message, help));
            }
            inner.extend(amount_columns.into_iter().map(|column| (call.procedure, column)));
        }
        inner
    }

    /// Looks at the rules that give the `value` that is added up over some goals.
    fn sum(&mut self, goals: &[&Goal], value: &Expression) {
        let mut amount = Variables::new();
        value.each_variable(&mut |variable| _ = amount.insert(variable));
        let amount = with_operands(goals, amount);
        let mut waiting = Vec::new();
        for call in goals.iter().filter_map(|goal| call_of(goal)) {
            waiting.extend(columns_with(call, &amount).into_iter().map(|column| (call.procedure, column)));
        }
        while let Some((id, column)) = waiting.pop() {
            let procedure = &self.traced.inputs.program.procedures[id];
            if self.summed.insert((id, column)) && procedure.keep == Keep::All {
                for clause in procedure.clauses.iter().filter(|clause| !clause.body.goals.is_empty()) {
                    waiting.extend(self.rule(id, clause, column));
                }
            }
        }
    }
}

pub(super) fn find(traced: &Traced<'_>) -> Vec<Problem> {
    let mut search = Search { traced, counted: HashSet::new(), summed: HashSet::new(), warnings: Vec::new() };
    for (_, clause) in traced.rules() {
        clause.body.walk(&mut |goal, _| match &goal.kind {
            // To count the rows of a rule that drops columns is the way to count different values.
            GoalKind::Aggregate { fold: Fold::Count, body, .. } => search.count(&open_goals(body), goal.span),
            GoalKind::Aggregate { fold: Fold::Sum(_) | Fold::Mean(_), value, body, .. } => {
                search.count(&open_goals(body), goal.span);
                search.sum(&open_goals(body), value);
            }
            _ => {}
        });
    }
    search.warnings
}
