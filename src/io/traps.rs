//! Warnings for inputs that have been read as the program says, and most likely not as its author means.

use super::numbers::Amount;
use crate::program::files::ColumnType;
use crate::program::flow::{Flow, Origins};
use crate::program::strata::CallGraph;
use crate::program::{Clause, Computation, Goal, GoalKind, Keep, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Span};
use crate::term::dictionary::{Code, Dictionary, FIRST_ENTRY};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::interner::Blocks;
use crate::term::{Term, Variable};
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;

type Origin = (ProcedureId, usize);

const TOTALS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "totale",
    "totaal",
    "totalt",
    "suma",
    "合计",
];

/// What a column's values are like.
#[derive(Clone, Default)]
struct Content {
    /// The first value of each kind: integer, float, atom and string.
    kinds: [Option<Term>; 4],
    /// The first atom that is a number's own text, and the first that would be a number in a typed column.
    numeral: Option<Term>,
    amount: Option<Term>,
}

fn kind(value: &Term) -> Option<usize> {
    match value {
        Term::Integer(_) => Some(0),
        Term::Float(_) => Some(1),
        Term::Atom(_) => Some(2),
        Term::String(_) => Some(3),
        _ => None,
    }
}

pub(super) struct Traps<'a> {
    program: &'a Program,
    dictionary: &'a Dictionary,
    rows: &'a [Blocks],
    /// By procedure, the name of its table, if it is read from one that people make.
    files: &'a HashMap<ProcedureId, String>,
    contents: HashMap<Origin, Content>,
    warnings: Vec<Error>,
}

impl Traps<'_> {
    /// Each is given once, at the first place that calls for it.
    fn warn(&mut self, span: Span, message: String, help: String) {
        if self.warnings.iter().all(|earlier| earlier.message() != message) {
            self.warnings.push(self.program.locate(span.problem(ErrorKind::Data, message).help(help)));
        }
    }

    fn declared(&self, (id, at): Origin) -> ColumnType {
        self.program.procedures[id].columns.get(at).map_or(ColumnType::Any, |column| column.kind)
    }

    fn describe(&self, origin @ (id, at): Origin) -> String {
        let procedure = &self.program.procedures[id];
        let name = procedure.columns.get(at).map_or((at + 1).to_string(), |column| format!("`{}`", column.name));
        let kind = if self.declared(origin) == ColumnType::Any { "untyped" } else { self.declared(origin).name() };
        format!("column {name} of {procedure} ({kind})")
    }

    fn content(&mut self, origin @ (id, at): Origin) -> Content {
        let (rows, dictionary) = (&self.rows[id], self.dictionary);
        let survey = || {
            let (mut content, mut seen) = (Content::default(), vec![false; dictionary.loaded()]);
            for code in rows.rows().map(|row| row[at]) {
                let is_known = match code.checked_sub(FIRST_ENTRY) {
                    None => content.kinds[0].is_some(),
                    Some(entry) => seen.get_mut(entry as usize).is_none_or(|seen| std::mem::replace(seen, true)),
                };
                let Some(value) = (!is_known).then(|| dictionary.term(code)) else { continue };
                kind(&value)
                    .into_iter()
                    .for_each(|kind| _ = content.kinds[kind].get_or_insert_with(|| (*value).clone()));
                let Term::Atom(text) = &*value else { continue };
                if content.numeral.is_none() && super::cell::plain_number(text).is_some() {
                    content.numeral = Some((*value).clone());
                }
                // Nothing but digits, as in 007, is more likely a name, so any other is the better witness.
                let is_digits =
                    |value: &Term| matches!(value, Term::Atom(it) if it.bytes().all(|byte| byte.is_ascii_digit()));
                let may_be = !text.starts_with(|c: char| c.is_ascii_lowercase()) && text.len() < 40;
                if may_be
                    && content.amount.as_ref().is_none_or(|it| is_digits(it) && !is_digits(&value))
                    && Amount::new(text).is_number()
                {
                    content.amount = Some((*value).clone());
                }
            }
            content
        };
        self.contents.entry(origin).or_insert_with(survey).clone()
    }

    /// A column whose values are compared, folded or computed with.
    fn as_numbers(&mut self, origins: &Origins, span: Span) {
        for &origin in
            origins.iter().flatten().filter(|&&origin| self.declared(origin) == ColumnType::Any).collect::<Vec<_>>()
        {
            let Content { kinds, amount: Some(Term::Atom(cell)), .. } = self.content(origin) else { continue };
            if kinds[0].is_some() || kinds[1].is_some() || !cell.bytes().all(|byte| byte.is_ascii_digit()) {
                let message = format!("`{cell}` in {} is read as text, and is used as a number", self.describe(origin));
                self.warn(span, message, "name the column in an input directive, with `: number` after it".into());
            }
        }
    }

    fn joined(&mut self, a: Origin, b: Origin, span: Span) {
        if self.declared(a) == self.declared(b) {
            return;
        }
        let (one, other) = (self.content(a), self.content(b));
        let has = |content: &Content| content.kinds.iter().map(Option::is_some).collect::<Vec<_>>();
        let is_apart = has(&one).contains(&true)
            && has(&other).contains(&true)
            && !has(&one).iter().zip(has(&other)).any(|(a, b)| *a && b);
        let hidden =
            |text: &Content, numbers: &Content| text.numeral.clone().filter(|_| has(numbers)[..2].contains(&true));
        let message = format!("{} is joined with {}", self.describe(a.min(b)), self.describe(a.max(b)));
        let cause = match hidden(&one, &other).or(hidden(&other, &one)) {
            Some(Term::Atom(cell)) => format!("`{cell}` is text in one and would be a number in the other"),
            _ if is_apart => "no value of one is equal to a value of the other".into(),
            _ => return,
        };
        self.warn(span, format!("{message}: {cause}"), "give both columns the same type".into());
    }

    fn matched(&mut self, constant: &Term, origins: &Origins, span: Span) {
        let fits = |origin: &Option<Origin>| {
            origin.is_none_or(|origin| match (self.declared(origin), constant) {
                (ColumnType::Any, Term::Atom(text)) => super::cell::plain_number(text).is_none(),
                (ColumnType::Date, _) => crate::term::date::days(constant).is_some(),
                (ColumnType::Term | ColumnType::Word(_) | ColumnType::Structure(_), _) => true,
                (ColumnType::Atom, Term::Atom(_))
                | (ColumnType::String, Term::String(_))
                | (ColumnType::Float, Term::Float(_)) => true,
                (ColumnType::Integer | ColumnType::Row, Term::Integer(_)) => true,
                (ColumnType::Any | ColumnType::Number, Term::Integer(_) | Term::Float(_)) => true,
                _ => false,
            })
        };
        if let (Some(kind), Some(&Some(origin))) =
            (kind(constant), origins.first().filter(|_| !origins.iter().any(fits)))
        {
            let kind = ["an integer", "a float", "an atom", "a string"][kind];
            let message = format!(
                "{} is {kind}, which no value in {} can be equal to",
                constant.abridged(),
                self.describe(origin)
            );
            self.warn(
                span,
                message,
                "'single quotes' make an atom, \"double quotes\" a string, and none a number".into(),
            );
        }
    }

    fn goal(&mut self, goal: &Goal, clause: &Clause, flow: &Flow) {
        let (mut numeric, span) = (Vec::<Variable>::new(), goal.span);
        let mut operands = |expression: &Expression, is_numeric: bool| {
            let variable =
                |it: &Expression| if let Expression::Term(Term::Variable(it)) = it { Some(*it) } else { None };
            numeric.extend(variable(expression).filter(|_| is_numeric));
            expression.walk(&mut |part| {
                if let Expression::Apply(Function::Arithmetic(_), all) = part {
                    numeric.extend(all.iter().filter_map(variable))
                }
            });
        };
        match &goal.kind {
            GoalKind::Call(call) => call
                .arguments
                .iter()
                .zip(&flow.0[call.procedure])
                .for_each(|(term, origins)| self.matched(term, origins, span)),
            GoalKind::Compute(Computation::Compare(Comparison::Terms(Order::Equal | Order::Unequal), ..)) => {}
            GoalKind::Compute(computation) => computation.inputs().iter().for_each(|input| operands(input, true)),
            GoalKind::Aggregate { value, .. } => operands(value, true),
            _ => {}
        }
        numeric.into_iter().for_each(|variable| self.as_numbers(&flow.of_variable(clause, variable), span));
        if let Some([Term::Variable(variable), other] | [other, Term::Variable(variable)]) = goal.sides() {
            self.matched(other, &flow.of_variable(clause, *variable), span);
        }
    }

    fn clause(&mut self, id: ProcedureId, clause: &Clause, flow: &Flow) {
        clause.body.walk(&mut |goal, _| self.goal(goal, clause, flow));
        for variable in 0..clause.variables.len() {
            let columns = flow.meeting(clause, variable);
            let pairs = (0..columns.len()).flat_map(|at| columns[..at].iter().map(move |earlier| (at, *earlier)));
            for (at, earlier) in pairs.filter(|(at, earlier)| earlier.is_disjoint(columns[*at])) {
                for &a in earlier.iter().flatten() {
                    columns[at].iter().flatten().for_each(|&b| self.joined(a, b, clause.span));
                }
            }
        }
        if let Keep::Best { column, .. } = self.program.procedures[id].keep {
            self.as_numbers(&flow.0[id][column], clause.span);
        }
    }

    /// An input whose records are counted or added up.
    fn merged(&mut self, id: ProcedureId, span: Span) {
        let (procedure, mut rows) = (&self.program.procedures[id], super::repeats::suspects(&self.rows[id]));
        rows.par_sort_unstable();
        let repeats = || rows.windows(2).filter(|pair| pair[0] == pair[1]);
        let Some(example) = repeats().next().filter(|_| procedure.arity > 0) else { return };
        let (example, count) = (self.fact(id, example[0]), repeats().count());
        let records = if count == 1 { "1 record".into() } else { format!("{count} records") };
        let message =
            format!("{records} of {} merged with an equal one and will not count, such as {example}", self.files[&id]);
        let name = Term::atom(procedure.name.clone());
        self.warn(
            span,
            message,
            format!("a relation is a set; a column of the type `row` keeps records apart, as in `{name}(n: row, …)`"),
        );
    }

    fn fact(&self, id: ProcedureId, row: &[Code]) -> String {
        Term::compound(self.program.procedures[id].name.clone(), row.iter().map(|&code| self.dictionary.decode(code)))
            .abridged()
    }

    /// A last record that is labelled as a total, or is the sum of the rest.
    fn total(&mut self, id: ProcedureId) {
        let (procedure, rows, dictionary) = (&self.program.procedures[id], &self.rows[id], self.dictionary);
        let Some(last) =
            rows.blocks.last().and_then(|block| block.rchunks_exact(rows.width).next()).filter(|_| rows.len() > 2)
        else {
            return;
        };
        let number = |code: Code| match *dictionary.term(code) {
            Term::Integer(integer) => Some(integer as f64),
            Term::Float(float) => Some(float),
            Term::Atom(ref text) => text.parse().ok().filter(|it: &f64| it.is_finite()),
            _ => None,
        };
        let label = |at: usize| match dictionary.entry(last[at].max(FIRST_ENTRY)).filter(|_| last[at] >= FIRST_ENTRY) {
            Some(Term::Atom(text) | Term::String(text)) => Some(text.trim().trim_end_matches(':').to_lowercase()),
            _ => None,
        };
        let (others, data) =
            (|| rows.rows().take(rows.len() - 1), |at: &usize| self.declared((id, *at)) != ColumnType::Row);
        let is_alone = |at: usize| others().all(|row| row[at] != last[at]);
        let has = |wanted: &dyn Fn(&str) -> bool| {
            (0..procedure.arity).any(|at| label(at).is_some_and(|it| wanted(&it)) && is_alone(at))
        };
        let is_sum = |at: usize| {
            let total = number(last[at]).filter(|&total| total != 0.0)?;
            let add = |sum: f64, row: &[Code]| {
                Some(sum + number(row[at]).unwrap_or(0.0)).filter(|sum| sum.abs() < 1000.0 * total.abs())
            };
            Some(
                (others().try_fold(0.0, add)? - total).abs()
                    <= total.abs() * 1e-9 + if total.fract() == 0.0 { 0.0 } else { 0.011 },
            )
        };
        let has_sum = || (0..procedure.arity).filter(data).any(|at| is_sum(at) == Some(true));
        let has_number = (0..procedure.arity).filter(data).any(|at| number(last[at]).is_some());
        let is_labelled = has(&|label| TOTALS.contains(&label) || label.starts_with("total "));
        if has_number
            && (is_labelled
                || ((has(&str::is_empty) || (!procedure.columns.is_empty() && rows.len() > 4)) && has_sum()))
        {
            let message = format!(
                "the last record of {} looks like a line of totals, and is read as a row: {}",
                self.files[&id],
                self.fact(id, last)
            );
            let span = procedure.inputs.first().map_or(procedure.span, |input| input.span);
            self.warn(
                span,
                message,
                "the option footer(1) leaves out the last record, and footer(0) says that it is a row".into(),
            );
        }
    }
}

/// The inputs that the counts, sums and means of a clause read, directly or through procedures that are not recursive.
fn counted(clause: &Clause, graph: &CallGraph) -> Vec<(ProcedureId, Span)> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    clause.body.walk(&mut |goal, _| {
        let GoalKind::Aggregate { fold: Fold::Count | Fold::Sum(_) | Fold::Mean(_), body, .. } = &goal.kind else {
            return;
        };
        let mut waiting = Vec::new();
        body.walk(&mut |inner, closed| {
            if let (GoalKind::Call(call), false) = (&inner.kind, closed) {
                waiting.push(call.procedure)
            }
        });
        while let Some(id) = waiting.pop() {
            let calls = &graph.calls[id];
            if seen.insert(id) && calls.iter().all(|call| graph.component_of[call.callee] != graph.component_of[id]) {
                found.push((id, goal.span));
                waiting.extend(calls.iter().filter(|call| !call.closed).map(|call| call.callee));
            }
        }
    });
    found
}

/// The warnings for the `needed` procedures, of which some are read from `files`.
pub(super) fn find(
    program: &Program,
    needed: &[ProcedureId],
    files: &HashMap<ProcedureId, String>,
    (rows, dictionary): (&[Blocks], &Dictionary),
) -> Vec<Error> {
    let mut traps = Traps { program, dictionary, rows, files, contents: HashMap::new(), warnings: Vec::new() };
    let graph = CallGraph::new(program, needed);
    let (flow, mut tested) = (Flow::new(program, &graph, |id| files.contains_key(&id)), HashSet::new());
    for &id in needed {
        let procedure = &program.procedures[id];
        if files.contains_key(&id) && procedure.inputs.iter().all(|input| input.layout.footer.is_none()) {
            traps.total(id);
        }
        for clause in procedure.all_clauses().filter(|clause| !clause.body.goals.is_empty()) {
            traps.clause(id, clause, &flow);
            let inputs =
                counted(clause, &graph).into_iter().filter(|it| files.contains_key(&it.0) && tested.insert(it.0));
            inputs.for_each(|(input, span)| traps.merged(input, span));
        }
    }
    traps.warnings
}
