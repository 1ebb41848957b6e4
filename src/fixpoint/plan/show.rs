//! Plans, written in the terms of the table algebra.

use super::{Estimates, Memos, Plan, Request};
use crate::fixpoint::query::{Formula, Guard, Lowered, Lowering, Query, Register, Test};
use crate::fixpoint::rewrite::Schema;
use crate::fixpoint::step::{Action, Source, Step, Wanted};
use crate::program::goals::template_term;
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep, ProcedureId};
use crate::run::context::Context;
use crate::store::{Relation, Shape, Store, Version, cells_of};
use crate::syntax::procedural::variable_names;
use crate::term::Term;
use crate::term::function::Expression;
use crate::term::write::{ARGUMENT, Style};
use std::fmt::Write;
use std::sync::{Arc, Mutex};

/// What the runs of one plan have shown.
#[derive(Default)]
pub(crate) struct Observed {
    /// How many rows have reached each step.
    pub counts: Mutex<Vec<usize>>,
    pub runs: usize,
    /// How much delta they have read, where 1 is the delta that the plan was made for.
    pub scale: f64,
    /// Whether the last of them was cut short for another plan.
    pub halted: bool,
}

struct Printer<'a> {
    context: &'a Context<'a>,
    rule: &'a Lowered<'a>,
    style: Style<'a>,
    /// The rows that reached each step, and the factor for the estimates, if the plan has run.
    observed: Option<(Vec<usize>, f64)>,
    text: &'a mut String,
}

fn procedure_in(query: &Query, slot: usize) -> Option<ProcedureId> {
    let own = query.atoms.iter().find(|atom| atom.slot == slot).map(|atom| atom.procedure);
    own.or_else(|| query.guards.iter().flat_map(Guard::queries).find_map(|inner| procedure_in(inner, slot)))
}

impl Printer<'_> {
    fn term(&self, register: Register) -> Term {
        match self.rule.constants.contains(&register) {
            true => self.context.dictionary.decode(self.rule.initial[register]),
            false => Term::Variable(register),
        }
    }

    fn name(&self, register: Register) -> String {
        self.style.text(&self.term(register), ARGUMENT)
    }

    fn names(&self, registers: impl Iterator<Item = Register>) -> String {
        registers.map(|register| self.name(register)).collect::<Vec<_>>().join(", ")
    }

    /// The stored cells of a row of a procedure.
    fn tuple(&self, cells: &[Register], procedure: ProcedureId) -> String {
        let arity = self.context.program.procedures[procedure].arity;
        self.style.tuple(&cells.iter().take(arity).map(|&register| self.term(register)).collect::<Vec<_>>())
    }

    fn head(&self, column: usize) -> String {
        let (before, after) = self.rule.head.key.split_at(column);
        self.tuple(&[before, &[self.rule.head.cell], after].concat(), self.rule.rule.procedure)
    }

    fn relation(&self, version: Version) -> (ProcedureId, String) {
        let id = procedure_in(&self.rule.query, version.slot).unwrap_or_default();
        (id, format!("{}{}", if version.delta { "new " } else { "" }, self.context.program.procedures[id].name))
    }

    /// The filter of a relation by registers, each with its column.
    fn filter_by(&self, version: Version, cells: impl Iterator<Item = (usize, Register)>) -> String {
        let ((id, name), mut cells) = (self.relation(version), Vec::from_iter(cells));
        cells.sort_unstable();
        format!("filter {name} : {}", self.tuple(&Vec::from_iter(cells.iter().map(|cell| cell.1)), id))
    }

    fn filter(&self, source: Source, key: impl IntoIterator<Item = (usize, Register)>, cell: Register) -> String {
        let key = key.into_iter().map(|(at, register)| (at + usize::from(at >= source.column), register));
        self.filter_by(source.version, key.chain([(source.column, cell)]))
    }

    fn expression(&self, formula: &Formula) -> Expression {
        match formula {
            Formula::Register(register) => Expression::Term(self.term(*register)),
            Formula::Apply(function, arguments) => {
                Expression::Apply(*function, arguments.iter().map(|a| self.expression(a)).collect())
            }
        }
    }

    fn guard(&self, guard: &Guard) -> String {
        let (output, input) = (self.term(guard.output.unwrap_or_default()), |at: usize| self.term(guard.inputs[at]));
        let goal = match &guard.test {
            Test::Equal => Term::compound("=", [output, input(0)]),
            Test::Differ => Term::compound("\\=", [input(0), input(1)]),
            Test::Shape { shape: Shape::Tuple(_), .. } => {
                return format!(
                    "where {} stands for ({})",
                    self.style.text(&output, ARGUMENT),
                    self.names(guard.inputs.iter().copied())
                );
            }
            Test::Number(numbered) => {
                let name = if *numbered == crate::fixpoint::query::Numbered::Ordinal { "ord" } else { "autoinc" };
                Term::compound("is", [output, Term::compound(name, (0..guard.inputs.len()).map(input))])
            }
            Test::Shape { .. } => {
                let name = input(0).functor().map(|(name, _)| name.to_string()).unwrap_or_default();
                Term::compound("=", [output, Term::compound(name, (1..guard.inputs.len()).map(input))])
            }
            Test::Is(formula) => Computation::Is(output, self.expression(formula)).to_term(),
            Test::Compare(how, a, b) => Computation::Compare(*how, self.expression(a), self.expression(b)).to_term(),
            Test::Range(kind, bounds) => Computation::Range {
                kind: *kind,
                bounds: bounds.iter().map(|b| self.expression(b)).collect(),
                value: output,
            }
            .to_term(),
            Test::Not(_) => return "exclude the rows that have a product with".into(),
            Test::Aggregate(aggregate) => {
                let value =
                    aggregate.branches.first().map_or(Expression::Term(0.into()), |it| self.expression(&it.value));
                let template = self.style.text(&template_term(aggregate.fold, &value), ARGUMENT);
                return format!("aggregate {} = {template} of", self.style.text(&output, ARGUMENT));
            }
        };
        format!("where {}", self.style.text(&goal, ARGUMENT))
    }

    fn line(&self, action: &Action<'_>) -> Option<String> {
        let held = |hold: &crate::fixpoint::step::Hold| {
            format!(
                ", {} {}",
                if hold.meets { "intersecting the set of" } else { "giving a set of" },
                self.name(hold.register)
            )
        };
        let keyed =
            |source: &Source, key: &[Register], cell| self.filter(*source, key.iter().copied().enumerate(), cell);
        Some(match action {
            Action::Scan(scan) => {
                let cells = scan.pattern.binds.iter().chain(&scan.pattern.checks).copied();
                let filter = self.filter(
                    scan.source,
                    cells.chain(cells_of(scan.part).zip(scan.lookup.clone())),
                    scan.hold.register,
                );
                format!("{filter} for each {}{}", self.names(action.writes().into_iter()), held(&scan.hold))
            }
            Action::Rows(lookup) => {
                let filter = self.filter_by(lookup.version, lookup.given().chain(lookup.pattern.binds.iter().copied()));
                format!("{filter} for each {}", self.names(action.writes().into_iter()))
            }
            Action::HasRow { lookup, wanted } => {
                format!("{}{}", if *wanted { "" } else { "exclude " }, self.filter_by(lookup.version, lookup.given()))
            }
            Action::Probe { source, key, hold } => keyed(source, key, hold.register) + &held(hold),
            Action::Fields { guard, key, hold, .. } => {
                format!("{}, found by {}{}", self.guard(guard), self.names(key.iter().copied()), held(hold))
            }
            Action::Seek(seek) => {
                let which = match seek.wanted {
                    Wanted::Each => "each",
                    Wanted::Number => "the number of",
                    Wanted::Least => "the least",
                    Wanted::Greatest => "the greatest",
                };
                let key = if seek.key.is_empty() {
                    String::new()
                } else {
                    format!(" with {}", self.names(seek.key.iter().copied()))
                };
                let bounds: Vec<String> = seek.bounds.iter().map(|bound| self.guard(bound.guard)).collect();
                format!(
                    "search {}{key} for {which} {} {}",
                    self.relation(seek.version).1,
                    self.name(seek.register),
                    bounds.join(" and ")
                )
            }
            Action::Gather { hold, .. } => {
                format!("project ({}){}, of the product of", self.name(hold.register), held(hold))
            }
            Action::Mask { register, .. } => {
                format!("keep in its set each {} that has a product with", self.name(*register))
            }
            Action::Exclude { source, key, register } => {
                format!("exclude {} from the set", keyed(source, key, *register))
            }
            Action::Without { value, register } => {
                format!("exclude {} from the set of {}", self.name(*value), self.name(*register))
            }
            Action::Each(register) => format!("for each {} in its set", self.name(*register)),
            Action::Within(register) => format!("where {} is in its set", self.name(*register)),
            Action::Member { source, key, cell, wanted } => {
                format!("{}{}", if *wanted { "" } else { "exclude " }, keyed(source, key, *cell))
            }
            Action::Distinct(memo) => format!("once for each ({})", self.names(memo.inputs.iter().copied())),
            Action::Exists { guard: None, .. } => "project () of the product of".into(),
            Action::Exists { guard: Some(guard), .. } | Action::Apply { guard, .. } | Action::Invert { guard, .. } => {
                self.guard(guard)
            }
            Action::Row => self.observed.as_ref().map(|_| "give the row".into())?,
            Action::Whole(register) => {
                self.observed.as_ref().map(|_| format!("give the set of {}", self.name(*register)))?
            }
        })
    }

    fn steps(&mut self, steps: &[Step<'_>], depth: usize) {
        let margin = if self.observed.is_some() { 26 } else { 0 };
        for step in steps {
            let Some(line) = self.line(&step.action) else { continue };
            if let Some((counts, scale)) = &self.observed {
                let _ = write!(self.text, "{:>13.0}{:>13}", step.rows * scale, counts[step.number]);
            }
            let _ = writeln!(self.text, "{}{line}", "  ".repeat(depth));
            for (number, inner) in step.action.plans_within().iter().enumerate() {
                if number > 0 {
                    let _ = writeln!(self.text, "{}union", " ".repeat(margin + 2 * depth));
                }
                self.steps(inner, depth + 1);
            }
        }
    }
}

/// A plan that has run, with the rows that were estimated to reach each step and those that did.
pub(crate) fn as_run(rule: &Lowered<'_>, plan: &Plan<'_>, observed: Observed, context: &Context<'_>) -> String {
    let (Observed { counts, runs, scale, halted }, names) = (observed, variable_names(rule.rule.clause));
    let (plural, ending) = (if runs == 1 { "" } else { "s" }, if halted { ", cut short for another plan" } else { "" });
    let mut text = format!("{:>13}{:>13}  in {runs} run{plural}{ending}\n", "estimated", "actual");
    let observed = Some((counts.into_inner().unwrap_or_default(), scale));
    Printer { context, rule, style: Style::naming(&names), observed, text: &mut text }.steps(&plan.steps, 1);
    text
}

/// Writes the plans of one rule, which has a variant for each call into its stratum.
fn show_rule(
    rule: &Rule<'_>,
    lowering: &mut Lowering<'_>,
    columns: &[usize],
    context: &Context<'_>,
    store: &Store<'_>,
    text: &mut String,
) {
    let (program, lowered, names) = (context.program, lowering.rule(rule, &[], columns), variable_names(rule.clause));
    let own: Vec<usize> =
        (0..lowered.query.atoms.len()).filter(|&at| store.grows(lowered.query.atoms[at].slot)).collect();
    let mut printer = Printer { context, rule: &lowered, style: Style::naming(&names), observed: None, text };
    for delta in own.iter().copied().map(Some).chain(own.is_empty().then_some(None)) {
        let (head, line) = (
            printer.head(columns[lowering.slot(rule.procedure)]),
            program.sources.place(rule.clause.span).map_or(0, |place| place.line),
        );
        let _ = writeln!(printer.text, "    project {head} of the product of    % line {line}");
        if rule.ground {
            let whole = !matches!(program.procedures[rule.procedure].keep, Keep::Best { .. });
            let request = Request {
                delta,
                whole,
                usual_delta: 1.0,
                drops: false,
                delayed: &[],
                budget: 0.0..200_000.0,
                discredited: None,
                alarm: context.alarm,
            };
            printer.steps(
                &Plan::new(&lowered, &request, Estimates { store, reuse: 8.0 }, &Memos::default(), None).steps,
                3,
            );
            continue;
        }
        for (at, call) in rule.body.calls.iter().enumerate() {
            let (age, name) = (if delta == Some(at) { "new " } else { "" }, &program.procedures[call.procedure].name);
            let _ = writeln!(printer.text, "      filter {age}{name} : {}", printer.style.tuple(&call.arguments));
        }
        for guard in lowered.query.guards.iter().filter(|guard| !guard.is_reversible()) {
            let line = printer.guard(guard);
            let _ = writeln!(printer.text, "      {line}");
        }
        if rule.body.calls.is_empty() {
            printer.text.push_str("      the unit table\n");
        }
    }
}

/// The plans that the rules would start with. `inputs` have the rows of the files that were found.
pub(crate) fn show_plan(
    context: &Context<'_>,
    strata: &[Stratum<'_>],
    schema: &Schema,
    inputs: Vec<Relation>,
) -> crate::report::error::Result<String> {
    let (program, dictionary, mut text) = (context.program, context.dictionary, String::new());
    let assumed = |id: ProcedureId, width: usize, rows: usize| Relation::assumed(width, schema.columns[id], rows);
    let known =
        |(id, rows): (ProcedureId, Relation)| if rows.len() == 0 { assumed(id, rows.width(), 1 << 14) } else { rows };
    let mut relations: Vec<Arc<Relation>> = inputs.into_iter().enumerate().map(known).map(Arc::new).collect();
    let mut ground = vec![true; program.procedures.len()];
    let derived = strata.iter().filter(|stratum| !(stratum.rules.is_empty() && stratum.subsumptions.is_empty()));
    for (number, stratum) in derived.enumerate() {
        let finished = stratum.finished_callees();
        let tuned = stratum.rules.iter().all(|rule| rule.ground) && finished.iter().all(|&callee| ground[callee]);
        let manner = if stratum.is_recursive() { "in rounds" } else { "once" };
        let _ = writeln!(
            text,
            "stratum {}, {manner}{}",
            number + 1,
            if tuned { "" } else { ", on tables if rows hold variables" }
        );
        let own = stratum
            .procedures
            .iter()
            .map(|&id| [1 << 16, 1 << 10].map(|rows| assumed(id, relations[id].width(), rows)));
        let store = Store::new(own.collect(), finished.iter().map(|&id| relations[id].clone()).collect(), dictionary);
        let columns = Vec::from_iter(stratum.procedures.iter().map(|&id| schema.columns[id]));
        let mut lowering = Lowering { program, dictionary, schema, stratum, finished: &finished, counters: 0 };
        for (rules, verb) in [(&stratum.rules, "is the union of"), (&stratum.subsumptions, "loses the union of")] {
            for same in rules.chunk_by(|a, b| a.procedure == b.procedure) {
                let _ = writeln!(text, "  {} {verb}", program.procedures[same[0].procedure]);
                for rule in same {
                    show_rule(rule, &mut lowering, &columns, context, &store, &mut text);
                    context.alarm.check()?;
                }
            }
        }
        for &id in &stratum.procedures {
            (ground[id], relations[id]) = (tuned, Arc::new(assumed(id, relations[id].width(), 1 << 16)));
        }
    }
    Ok(text)
}
