//! Plans, written in the terms of the table algebra.

use super::query::{Formula, Guard, Lowered, Register, Test};
use super::step::{Action, Source, Step};
use super::{Estimates, Manner, Plan, adapt_columns, set_columns};
use crate::context::Context;
use crate::fixpoint::store::{Store, Version};
use crate::program::goals::template_term;
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep};
use crate::syntax::procedural::variable_names;
use crate::term::Term;
use crate::term::function::Expression;
use crate::term::interner::Blocks;
use crate::term::write::{ARGUMENT, Style};
use std::fmt::Write;

struct Printer<'a> {
    context: &'a Context<'a>,
    rule: &'a Lowered<'a>,
    style: Style<'a>,
    text: &'a mut String,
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

    /// The tuple with `cell` put among `key` at `column`, for a procedure of this arity.
    fn tuple(&self, key: &[Register], column: usize, cell: Register, arity: usize) -> String {
        let mut terms: Vec<Term> = key.iter().map(|&register| self.term(register)).collect();
        terms.insert(column, self.term(cell));
        self.style.tuple(&terms[..arity])
    }

    fn filter(&self, source: Source, key: &[Register], cell: Register) -> String {
        let procedure = &self.context.program.procedures[source.version.procedure];
        let age = if source.version.news { "new " } else { "" };
        format!("filter {age}{} : {}", procedure.name, self.tuple(key, source.column, cell, procedure.arity))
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
                let template =
                    self.style.text(&template_term(aggregate.fold, &self.expression(&aggregate.value)), ARGUMENT);
                return format!("aggregate {} = {template} of", self.style.text(&output, ARGUMENT));
            }
        };
        format!("where {}", self.style.text(&goal, ARGUMENT))
    }

    fn steps(&mut self, steps: &[Step<'_>], depth: usize) {
        for step in steps {
            let held = |register, meets| {
                format!(
                    ", {} {}",
                    if meets { "intersecting the set of" } else { "giving a set of" },
                    self.name(register)
                )
            };
            let line = match &step.action {
                Action::Scan(scan) => {
                    let mut cells: Vec<(usize, Register)> = scan.binds.iter().chain(&scan.checks).copied().collect();
                    cells.extend((0..64).filter(|cell| scan.part >> cell & 1 == 1).zip(scan.lookup.iter().copied()));
                    cells.sort_unstable();
                    let key: Vec<Register> = cells.iter().map(|cell| cell.1).collect();
                    let each: Vec<String> = scan.binds.iter().map(|bind| self.name(bind.1)).collect();
                    let filter = self.filter(scan.source, &key, scan.hold.register);
                    format!("{filter} for each {}{}", each.join(", "), held(scan.hold.register, scan.hold.meets))
                }
                Action::Probe { source, key, hold } => {
                    self.filter(*source, key, hold.register) + &held(hold.register, hold.meets)
                }
                Action::Gather { hold, .. } => format!(
                    "project ({}){}, of the product of",
                    self.name(hold.register),
                    held(hold.register, hold.meets)
                ),
                Action::Exclude { source, key, register } => {
                    format!("exclude {} from the set", self.filter(*source, key, *register))
                }
                Action::Without { value, register } => {
                    format!("exclude {} from the set of {}", self.name(*value), self.name(*register))
                }
                Action::Each(register) => format!("for each {} in its set", self.name(*register)),
                Action::Within(register) => format!("where {} is in its set", self.name(*register)),
                Action::Member { source, key, cell, wanted } => {
                    format!("{}{}", if *wanted { "" } else { "exclude " }, self.filter(*source, key, *cell))
                }
                Action::Exists { guard: None, .. } => "project () of the product of".into(),
                Action::Exists { guard: Some(guard), .. }
                | Action::Apply { guard, .. }
                | Action::Invert { guard, .. } => self.guard(guard),
                Action::Row | Action::Whole(_) => continue,
            };
            let _ = writeln!(self.text, "{}{line}", "  ".repeat(depth));
            for (number, inner) in step.action.plans_within().iter().enumerate() {
                if number > 0 {
                    let _ = writeln!(self.text, "{}union", "  ".repeat(depth));
                }
                self.steps(inner, depth + 1);
            }
        }
    }
}

/// The plans that the rules would start with. `rows` are the inputs, where their files were found.
pub(crate) fn show_plan(context: &Context<'_>, strata: &[Stratum<'_>], rows: Vec<Blocks>) -> String {
    let (program, mut text) = (context.program, String::new());
    let (mut columns, mut store) = (set_columns(program, strata), Store::new(rows));
    let mut ground = vec![true; program.procedures.len()];
    let derived = strata.iter().filter(|stratum| !(stratum.rules.is_empty() && stratum.subsumptions.is_empty()));
    for (number, stratum) in derived.enumerate() {
        let tuned =
            stratum.rules.iter().all(|rule| rule.ground) && stratum.callees().iter().all(|&callee| ground[callee]);
        let manner = match (stratum.is_recursive(), tuned) {
            (true, true) => "in rounds",
            (false, true) => "once",
            (true, false) => "in rounds, on tables if rows hold variables",
            (false, false) => "once, on tables if rows hold variables",
        };
        let _ = writeln!(text, "stratum {}, {manner}", number + 1);
        for callee in stratum.callees().into_iter().map(Version::all) {
            match store[callee].len() {
                0 => store[callee].assume(columns[callee.procedure], 1 << 14),
                _ => store[callee].refresh_statistics(false),
            }
        }
        adapt_columns(stratum, &mut store, &mut columns, program);
        for &id in &stratum.procedures {
            ground[id] = tuned;
            store[Version::all(id)].assume(columns[id], 1 << 16);
            store[Version::news(id)].assume(columns[id], 1 << 10);
        }
        for (rules, verb) in [(&stratum.rules, "is the union of"), (&stratum.subsumptions, "loses the union of")] {
            let mut last = None;
            for rule in rules {
                let (id, procedure) = (rule.procedure, &program.procedures[rule.procedure]);
                if last.replace(id) != Some(id) {
                    let _ = writeln!(text, "  {procedure} {verb}");
                }
                let (lowered, names) =
                    (Lowered::new(rule, columns[id], context.dictionary), variable_names(rule.clause));
                let own: Vec<usize> =
                    (0..rule.body.calls.len()).filter(|&at| stratum.has(rule.body.calls[at].procedure)).collect();
                for news in own.iter().copied().map(Some).chain(own.is_empty().then_some(None)) {
                    let manner = Manner { news, whole: !matches!(procedure.keep, Keep::Best { .. }), cautious: false };
                    let mut printer =
                        Printer { context, rule: &lowered, style: Style::naming(&names), text: &mut text };
                    let head = printer.tuple(&lowered.key, columns[id], lowered.cell, procedure.arity);
                    let line = program.sources.place(rule.clause.span).map_or(0, |place| place.line);
                    let _ = writeln!(printer.text, "    project {head} of the product of    % line {line}");
                    if rule.ground {
                        printer.steps(
                            &Plan::new(&lowered, manner, Estimates { store: &store, stratum, reuse: 8.0 }).steps,
                            3,
                        );
                        continue;
                    }
                    for (at, call) in rule.body.calls.iter().enumerate() {
                        let (age, name) =
                            (if news == Some(at) { "new " } else { "" }, &program.procedures[call.procedure].name);
                        let _ = writeln!(
                            printer.text,
                            "      filter {age}{name} : {}",
                            printer.style.tuple(&call.arguments)
                        );
                    }
                    for guard in lowered
                        .query
                        .guards
                        .iter()
                        .filter(|guard| !matches!(guard.test, Test::Shape { .. } | Test::Equal))
                    {
                        let line = printer.guard(guard);
                        let _ = writeln!(printer.text, "      {line}");
                    }
                    if rule.body.calls.is_empty() {
                        text.push_str("      the unit table\n");
                    }
                }
            }
        }
    }
    text
}
