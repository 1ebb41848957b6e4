//! The procedural notation of van Emden's figure 1.
//!
//! ```text
//! { app{ (nil, Y, Y) :- {}
//!      , (U.X, Y, U.Z) :- {app(X, Y, Z)}
//!      }
//! , :- output(app/3)
//! }
//! ```

use super::draft::{Findings, Text};
use super::prolog::modules::{Interface, Modules};
use super::prolog::reader::{Read, TermReader};
use super::prolog::{Builder, directives};
use crate::program::goals::Spans;
use crate::program::{Body, Clause, Procedure, Program};
use crate::report::error::{Problem, Span};
use crate::term::operators::Operators;
use crate::term::write::{ARGUMENT, Style, is_name_character};
use crate::term::{Term, Variable};
use hashbrown::HashMap;

/// Reads items between commas, within braces.
fn items<'a>(
    reader: &mut TermReader<'a>,
    mut item: impl FnMut(&mut TermReader<'a>) -> Result<(), Problem>,
) -> Result<(), Problem> {
    reader.expect_mark('{')?;
    if reader.eat_mark('}') {
        return Ok(());
    }
    item(reader)?;
    while reader.eat_mark(',') {
        item(reader)?;
    }
    if reader.eat_mark('}') { Ok(()) } else { Err(reader.expected("`,` or `}`")) }
}

/// A clause of the procedure whose `name` is written at `heading`.
fn clause(name: &str, heading: Span, reader: &mut TermReader<'_>) -> Result<Read, Problem> {
    let start = reader.span();
    reader.expect_mark('(')?;
    let parameters = reader.sequence(')')?;
    let mut head = reader.compound(name, start, parameters);
    head.spans.name = heading;
    if !reader.eat_name(":-") {
        return Err(reader.expected("`:-`"));
    }
    reader.expect_mark('{')?;
    let calls = reader.sequence('}')?;
    let body = calls.into_iter().rev().reduce(|rest, call| reader.compound(",", call.spans.span, vec![call, rest]));
    let body = body.unwrap_or(Read { term: Term::atom("true"), spans: Spans::leaf(start) });
    Ok(reader.compound(":-", start, vec![head, body]))
}

/// Adds the procedures of a text to `program`. The first error of syntax ends the reading.
pub(super) fn read(
    program: &mut Program,
    text: Text<'_>,
    modules: &mut Modules,
    findings: &mut Findings,
) -> Result<Interface, Problem> {
    let mut reader = TermReader::open(text, Operators::standard());
    reader.places_elements = findings.outline.is_some();
    let mut builder = Builder::new(program, modules, findings);
    items(&mut reader, |reader| {
        let start = reader.span();
        if reader.eat_name(":-") {
            let directive = reader.term(ARGUMENT)?;
            return builder.sentence(reader.compound(":-", start, vec![directive]), reader);
        }
        let name = reader.name()?;
        items(reader, |reader| builder.sentence(clause(&name, start, reader)?, reader))
    })?;
    reader.eat_full_stop();
    if !reader.at_end() {
        return Err(reader.expected("the end of the program"));
    }
    builder.finish(reader.operators.into_owned())
}

/// A name like the `given` one that Prolog reads as a variable.
fn as_variable(given: &str) -> String {
    let is_variable = |name: &str| name.starts_with(|c: char| c == '_' || c.is_uppercase());
    let name: String = given.chars().filter(|&c| is_name_character(c)).collect();
    if is_variable(&name) {
        return name;
    }
    let capital = name.get(..1).map(|first| first.to_uppercase() + &name[1..]);
    capital.filter(|name| is_variable(name)).unwrap_or(format!("V{name}"))
}

/// Names for a clause's variables that Prolog reads as variables, each different from the others.
pub(crate) fn variable_names(clause: &Clause) -> impl Fn(Variable) -> String + use<> {
    // Which variable each name belongs to. Of several that are given one name, the last keeps it.
    let mut owners: HashMap<String, Variable> = clause.variables.iter().map(|name| name.to_string()).zip(0..).collect();
    let mut names: Vec<String> = Vec::new();
    for (variable, given) in clause.variables.iter().enumerate() {
        let mut name = as_variable(given);
        let is_taken = |name: &String, owner: Variable| owner > variable || names.get(owner) == Some(name);
        while name != "_" && owners.get(&name).is_some_and(|&owner| is_taken(&name, owner)) {
            name.push('_');
        }
        owners.insert(name.clone(), variable);
        names.push(name);
    }
    move |variable| names.get(variable).cloned().unwrap_or_else(|| format!("_{variable}"))
}

/// `{ a` on the first line, `, b` on each other, and `}` on the last, all in one column.
fn braced(items: &[String], column: usize) -> String {
    let indent = " ".repeat(column);
    format!("{{ {}\n{indent}}}", items.join(&format!("\n{indent}, ")))
}

fn directive_text(directive: &Term, variable_name: &dyn Fn(Variable) -> String) -> String {
    let (name, arguments) = directive.functor().unwrap_or_default();
    format!(":- {name}{}", Style::naming(variable_name).tuple(arguments))
}

fn subsumption_text(program: &Program, clause: &Clause) -> String {
    // The first goal is the call of the row itself, which reading puts back.
    let goals = &clause.body.goals;
    let rest = program.body_term(&Body { goals: goals[1..].to_vec() });
    directive_text(&Term::compound("subsumed", [program.goal_term(&goals[0]), rest]), &variable_names(clause))
}

fn clause_text(program: &Program, clause: &Clause) -> String {
    let names = variable_names(clause);
    let style = Style::naming(&names);
    let goals = Vec::from_iter(clause.body.goals.iter().map(|goal| style.text(&program.goal_term(goal), ARGUMENT)));
    format!("{} :- {{{}}}", style.tuple(&clause.parameters), goals.join(", "))
}

fn procedure_text(program: &Program, procedure: &Procedure) -> String {
    let name = match Term::Atom(procedure.name.clone()).to_string() {
        bare if matches!(&*bare, ":-" | "[]" | "{}") => format!("'{bare}'"),
        name => name,
    };
    let clauses: Vec<String> = procedure.clauses.iter().map(|clause| clause_text(program, clause)).collect();
    format!("{name}{}", braced(&clauses, ", ".len() + name.chars().count()))
}

/// The program in the procedural notation.
pub(crate) fn write(program: &Program) -> String {
    let plain_directive = |term: &Term| directive_text(term, &|_| "_".into());
    let mut items = Vec::new();
    for procedure in &program.procedures {
        items.extend(directives::of_procedure(procedure).iter().map(plain_directive));
        items.extend(procedure.subsumptions.iter().map(|clause| subsumption_text(program, clause)));
        if !procedure.clauses.is_empty() {
            items.push(procedure_text(program, procedure));
        }
    }
    items.extend(program.outputs().iter().map(|output| plain_directive(&directives::of_output(program, output))));
    braced(&items, 0) + "\n"
}
