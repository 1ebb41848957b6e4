//! Plans, written in the terms of the table algebra.

use super::lookups::column_of;
use super::{Estimates, Memos, Plan, Request};
use crate::fixpoint::query::{
    Atom, Contents, Formula, Guard, Keying, Lowered, Lowering, Numbered, Query, Register, Test,
};
use crate::fixpoint::rewrite::Schema;
use crate::fixpoint::step::{Action, Hold, Source, Step, Wanted};
use crate::program::goals::template_term;
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep, Procedure, ProcedureId};
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Relation, Shape, Store, Version, cells_of};
use crate::syntax::procedural::variable_names;
use crate::term::Term;
use crate::term::function::Expression;
use crate::term::write::{ARGUMENT, Style};
use std::fmt::Write;
use std::sync::{Arc, Mutex};

/// The width of each of the two columns of figures before a step that has run.
const FIGURE_WIDTH: usize = 13;

/// The sizes that are assumed where no rows are at hand: of an input, of a derived relation, and of its delta.
const ASSUMED_INPUT: usize = 1 << 14;
const ASSUMED_DERIVED: usize = 1 << 16;
const ASSUMED_DELTA: usize = 1 << 10;
/// The most work that goes into a plan that is only shown.
const BUDGET: f64 = 200_000.0;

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

/// The rows that reached each step of a plan, and the factor that makes its estimates comparable to them.
struct Figures {
    counts: Vec<usize>,
    scale: f64,
}

struct Printer<'a> {
    context: &'a Context<'a>,
    rule: &'a Lowered<'a>,
    style: Style<'a>,
    /// If the plan has run.
    figures: Option<Figures>,
    text: &'a mut String,
}

/// An atom that reads a slot.
fn atom_of(query: &Query, slot: usize) -> Option<&Atom> {
    let own = query.atoms.iter().find(|atom| atom.slot == slot);
    own.or_else(|| query.guards.iter().flat_map(Guard::queries).find_map(|inner| atom_of(inner, slot)))
}

impl Printer<'_> {
    fn term(&self, register: Register) -> Term {
        if self.rule.is_constant(register) {
            self.context.dictionary.decode(self.rule.initial[register])
        } else {
            Term::Variable(register)
        }
    }

    fn name(&self, register: Register) -> String {
        self.style.text(&self.term(register), ARGUMENT)
    }

    fn names(&self, registers: impl Iterator<Item = Register>) -> String {
        registers.map(|register| self.name(register)).collect::<Vec<_>>().join(", ")
    }

    /// The first cells of a row. One of no columns is stored with one.
    fn tuple(&self, cells: &[Register], count: usize) -> String {
        self.style.tuple(&cells.iter().take(count).map(|&register| self.term(register)).collect::<Vec<_>>())
    }

    fn head(&self, column: usize) -> String {
        let (before, after) = self.rule.head.key.split_at(column);
        self.tuple(
            &[before, &[self.rule.head.cell], after].concat(),
            self.context.program.procedures[self.rule.rule.procedure].arity,
        )
    }

    /// How many columns a relation has, and its name.
    fn relation(&self, version: Version) -> (usize, String) {
        let atom = atom_of(&self.rule.query, version.slot).expect("a plan reads only what its rule calls");
        let Procedure { name, arity, .. } = &self.context.program.procedures[atom.procedure];
        if atom.is_derived {
            return (atom.cells.len(), format!("{name} with derived columns"));
        }
        (*arity, format!("{}{name}", if version.delta { "new " } else { "" }))
    }

    /// The filter of a relation by registers, each with its column.
    fn filter_by(&self, version: Version, cells: impl Iterator<Item = (usize, Register)>) -> String {
        let (count, name) = self.relation(version);
        let mut cells = Vec::from_iter(cells);
        cells.sort_unstable();
        format!("filter {name} : {}", self.tuple(&Vec::from_iter(cells.iter().map(|&(_, register)| register)), count))
    }

    fn filter(&self, source: Source, key: impl IntoIterator<Item = (usize, Register)>, cell: Register) -> String {
        let key = key.into_iter().map(|(at, register)| (column_of(source, at), register));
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
        let output = self.term(guard.output.unwrap_or_default());
        let input = |at: usize| self.term(guard.inputs[at]);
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
                let name = if *numbered == Numbered::Ordinal { "ord" } else { "autoinc" };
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
        let held = |hold: &Hold| {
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
                let which = match &seek.wanted {
                    Wanted::Each if seek.totalling.is_some() => "the totals over",
                    Wanted::Each => "each",
                    Wanted::Number => "the number of",
                    Wanted::Extreme(extreme) if extreme.is_greatest => "the greatest",
                    Wanted::Extreme(_) => "the least",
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
                    self.names(action.writes().into_iter()),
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
            Action::Distinct(memo) => {
                let span = if memo.lasts.is_some() { " in all the rounds" } else { "" };
                format!("once for each ({}){span}", self.names(memo.inputs.iter().copied()))
            }
            Action::Exists { guard: None, .. } => "project () of the product of".into(),
            Action::Exists { guard: Some(guard), .. } | Action::Apply { guard, .. } | Action::Invert { guard, .. } => {
                self.guard(guard)
            }
            Action::Row => self.figures.as_ref().map(|_| "give the row".into())?,
            Action::Whole(register) => {
                self.figures.as_ref().map(|_| format!("give the set of {}", self.name(*register)))?
            }
        })
    }

    fn write_line(&mut self, depth: usize, line: &str) {
        let _ = writeln!(self.text, "{}{line}", "  ".repeat(depth));
    }

    fn steps(&mut self, steps: &[Step<'_>], depth: usize) {
        for step in steps {
            let Some(line) = self.line(&step.action) else { continue };
            if let Some(Figures { counts, scale }) = &self.figures {
                let _ =
                    write!(self.text, "{:>FIGURE_WIDTH$.0}{:>FIGURE_WIDTH$}", step.rows * scale, counts[step.number]);
            }
            self.write_line(depth, &line);
            for (number, inner) in step.action.plans_within().iter().enumerate() {
                if number > 0 {
                    let margin = if self.figures.is_some() { FIGURE_WIDTH } else { 0 };
                    self.write_line(margin + depth, "union");
                }
                self.steps(inner, depth + 1);
            }
        }
    }

    /// Writes a body as the table algebra takes it, in no particular order. The call at `delta` reads the new rows.
    fn on_tables(&mut self, delta: Option<usize>, depth: usize) {
        let Lowered { rule, query, .. } = self.rule;
        for (at, call) in rule.body.calls.iter().enumerate() {
            let age = if delta == Some(at) { "new " } else { "" };
            let name = &self.context.program.procedures[call.procedure].name;
            self.write_line(depth, &format!("filter {age}{name} : {}", self.style.tuple(&call.arguments)));
        }
        for guard in query.guards.iter().filter(|guard| !guard.is_reversible()) {
            self.write_line(depth, &self.guard(guard));
        }
        if rule.body.calls.is_empty() {
            self.write_line(depth, "the unit table");
        }
    }
}

/// A plan that has run, with the rows that were estimated to reach each step and those that did.
pub(crate) fn as_run(rule: &Lowered<'_>, plan: &Plan<'_>, observed: Observed, context: &Context<'_>) -> String {
    let Observed { counts, runs, scale, halted } = observed;
    let plural = if runs == 1 { "" } else { "s" };
    let ending = if halted { ", cut short for another plan" } else { "" };
    let mut text =
        format!("{:>FIGURE_WIDTH$}{:>FIGURE_WIDTH$}  in {runs} run{plural}{ending}\n", "estimated", "actual");
    let names = variable_names(rule.rule.clause);
    let figures = Some(Figures { counts: counts.into_inner().unwrap_or_default(), scale });
    Printer { context, rule, style: Style::naming(&names), figures, text: &mut text }.steps(&plan.steps, 1);
    text
}

/// Writes the plans of one rule, which has a variant for each call into its stratum. `column` forms the sets of its head.
fn show_rule(lowered: &Lowered<'_>, column: usize, context: &Context<'_>, store: &Store<'_>, text: &mut String) {
    let program = context.program;
    let rule = lowered.rule;
    let atoms = &lowered.query.atoms;
    let mut deltas = Vec::from_iter((0..atoms.len()).filter(|&at| store.grows(atoms[at].slot)).map(Some));
    if deltas.is_empty() {
        deltas.push(None);
    }
    let names = variable_names(rule.clause);
    let mut printer = Printer { context, rule: lowered, style: Style::naming(&names), figures: None, text };
    let line = program.sources.place(rule.clause.span).map_or(0, |place| place.line);
    for delta in deltas {
        printer.write_line(2, &format!("project {} of the product of    % line {line}", printer.head(column)));
        if rule.ground {
            let whole = !matches!(program.procedures[rule.procedure].keep, Keep::Best { .. });
            let request = Request { delta, whole, budget: 0.0..BUDGET, ..Request::plain(context.alarm) };
            let plan = Plan::new(lowered, &request, Estimates::in_round(store, 1), &Memos::default(), None);
            printer.steps(&plan.steps, 3);
        } else {
            printer.on_tables(delta, 3);
        }
    }
}

/// What is assumed of the relations, as the strata are shown in turn.
struct Assumptions<'a> {
    context: &'a Context<'a>,
    schema: &'a Schema,
    /// By procedure, its rows or a stand-in for them.
    relations: Vec<Arc<Relation>>,
    /// By procedure, whether its rows are sure to have no variables.
    ground: Vec<bool>,
}

impl<'a> Assumptions<'a> {
    fn assumed(&self, procedure: ProcedureId, rows: usize) -> Relation {
        Relation::assumed(self.relations[procedure].width(), self.schema.columns[procedure], rows)
    }

    fn show_stratum(&mut self, stratum: &Stratum<'_>, number: usize, text: &mut String) -> Result<()> {
        let Assumptions { context, schema, .. } = *self;
        let Context { program, dictionary, .. } = *context;
        let finished = stratum.finished_callees();
        let is_ground = stratum.rules.iter().all(|rule| rule.ground) && finished.iter().all(|&id| self.ground[id]);
        let manner = if stratum.is_recursive() { "in rounds" } else { "once" };
        let caveat = if is_ground { "" } else { ", on tables if rows hold variables" };
        let _ = writeln!(text, "stratum {number}, {manner}{caveat}");

        let own = stratum.procedures.iter().map(|&id| [ASSUMED_DERIVED, ASSUMED_DELTA].map(|it| self.assumed(id, it)));
        let called = finished.iter().map(|&id| self.relations[id].clone());
        let mut store = Store::new(own.collect(), called.collect(), dictionary);
        let columns = Vec::from_iter(stratum.procedures.iter().map(|&id| schema.columns[id]));
        let mut lowering = Lowering { program, dictionary, schema, stratum, finished: &finished, counters: 0 };
        for (rules, verb) in [(&stratum.rules, "is the union of"), (&stratum.subsumptions, "loses the union of")] {
            for own_rules in rules.chunk_by(|a, b| a.procedure == b.procedure) {
                let procedure = own_rules[0].procedure;
                let _ = writeln!(text, "  {} {verb}", program.procedures[procedure]);
                for rule in own_rules {
                    let mut lowered = lowering.rule(rule, &[], &columns);
                    let members = stratum.procedures.len();
                    let mut keying =
                        Keying { context, members, finished: &mut store.finished, contents: Contents::Assumed };
                    if is_ground {
                        keying.add_keys(&mut lowered)?;
                    }
                    show_rule(&lowered, schema.columns[procedure], context, &store, text);
                    context.alarm.check()?;
                }
            }
        }
        for &id in &stratum.procedures {
            self.ground[id] = is_ground;
            self.relations[id] = Arc::new(self.assumed(id, ASSUMED_DERIVED));
        }
        Ok(())
    }
}

/// The plans that the rules would start with. `inputs` have the rows of the files that were found.
pub(crate) fn show_plan(
    context: &Context<'_>,
    strata: &[Stratum<'_>],
    schema: &Schema,
    inputs: Vec<Relation>,
) -> Result<String> {
    let ground = vec![true; inputs.len()];
    let mut assumptions =
        Assumptions { context, schema, relations: inputs.into_iter().map(Arc::new).collect(), ground };
    for id in 0..assumptions.relations.len() {
        if assumptions.relations[id].len() == 0 {
            assumptions.relations[id] = Arc::new(assumptions.assumed(id, ASSUMED_INPUT));
        }
    }
    let mut text = String::new();
    let derived = strata.iter().filter(|stratum| !(stratum.rules.is_empty() && stratum.subsumptions.is_empty()));
    for (stratum, number) in derived.zip(1..) {
        assumptions.show_stratum(stratum, number, &mut text)?;
    }
    Ok(text)
}
