//! The procedural notation of van Emden's figure 1.
//!
//! ```text
//! { app{ (nil, Y, Y) :- {}
//!      , (U.X, Y, U.Z) :- {app(X, Y, Z)}
//!      }
//! , :- output(app/3)
//! }
//! ```

use super::prolog::modules::{Interface, Modules};
use super::prolog::reader::{Read, TermReader};
use super::prolog::{Builder, directives};
use crate::program::goals::Spans;
use crate::program::{Body, Clause, Program};
use crate::report::error::Problem;
use crate::term::operators::Operators;
use crate::term::write::{ARGUMENT, Style, is_name_character};
use crate::term::{Term, Variable};

/// Reads items between commas, up to and with the closing brace.
fn items<'a>(
    reader: &mut TermReader<'a>,
    mut item: impl FnMut(&mut TermReader<'a>) -> Result<(), Problem>,
) -> Result<(), Problem> {
    reader.expect_mark('{')?;
    if reader.eat_mark('}')? {
        return Ok(());
    }
    loop {
        item(reader)?;
        if reader.eat_mark('}')? {
            return Ok(());
        } else if !reader.eat_mark(',')? {
            return Err(reader.expected("`,` or `}`"));
        }
    }
}

fn clause(name: &str, reader: &mut TermReader<'_>) -> Result<Read, Problem> {
    let start = reader.span();
    reader.expect_mark('(')?;
    let parameters = reader.sequence(')')?;
    let head = reader.compound(name, start, parameters);
    if !reader.eat_name(":-")? {
        return Err(reader.expected("`:-`"));
    }
    reader.expect_mark('{')?;
    let calls = reader.sequence('}')?;
    let body = calls.into_iter().rev().reduce(|rest, call| reader.compound(",", call.spans.span, vec![call, rest]));
    let body = body.unwrap_or(Read { term: Term::atom("true"), spans: Spans::leaf(start) });
    Ok(reader.compound(":-", start, vec![head, body]))
}

/// Adds the procedures of `text`, which starts at offset `base` of the sources, to `program`.
pub(super) fn read(
    program: &mut Program,
    text: &str,
    base: usize,
    modules: &mut Modules,
) -> Result<Interface, Problem> {
    let mut reader = TermReader::new(text, base, Operators::standard())?;
    let mut builder = Builder::new(program, modules);
    items(&mut reader, |reader| {
        let start = reader.span();
        if reader.eat_name(":-")? {
            let directive = reader.term(ARGUMENT)?;
            return builder.sentence(reader.compound(":-", start, vec![directive]), reader);
        }
        let name = reader.name()?;
        items(reader, |reader| builder.sentence(clause(&name, reader)?, reader))
    })?;
    reader.eat_full_stop()?;
    if !reader.at_end() {
        return Err(reader.expected("the end of the program"));
    }
    builder.finish(reader.operators.into_owned())
}

/// Names for a clause's variables that Prolog reads as variables, each different from the others.
pub(crate) fn variable_names(clause: &Clause) -> impl Fn(Variable) -> String + use<> {
    let is_variable =
        |name: &str| name.starts_with(|c: char| c == '_' || c.is_uppercase()) && name.chars().all(is_name_character);
    let mut names: Vec<String> = Vec::new();
    for (variable, given) in clause.variables.iter().enumerate() {
        let mut name: String = given.chars().filter(|&c| is_name_character(c)).collect();
        if !is_variable(&name) {
            let capital = name.get(..1).map(|first| first.to_uppercase() + &name[1..]);
            name = capital.filter(|name| is_variable(name)).unwrap_or(format!("V{name}"));
        }
        let later = &clause.variables[variable + 1..];
        while name != "_" && (names.contains(&name) || later.iter().any(|other| **other == *name)) {
            name.push('_');
        }
        names.push(name);
    }
    move |variable| names.get(variable).cloned().unwrap_or_else(|| format!("_{variable}"))
}

/// `{ a` on the first line, `, b` on each other, and `}` on the last, all in one column.
fn braced(items: &[String], column: usize) -> String {
    let indent = " ".repeat(column);
    format!("{{ {}\n{indent}}}", items.join(&format!("\n{indent}, ")))
}

/// The program in the procedural notation.
pub(crate) fn write(program: &Program) -> String {
    let directive = |term: &Term, name: &dyn Fn(Variable) -> String| {
        let style = Style::naming(name);
        let (name, arguments) = term.functor().unwrap_or_default();
        format!(":- {name}{}", style.tuple(arguments))
    };
    let unnamed = |_| "_".to_string();
    let mut items = Vec::new();
    for procedure in &program.procedures {
        items.extend(directives::of_procedure(procedure).iter().map(|term| directive(term, &unnamed)));
        for clause in &procedure.subsumptions {
            // The first goal is the call of the row itself, which reading puts back.
            let goals = &clause.body.goals;
            let rest = program.body_term(&Body { goals: goals[1..].to_vec() });
            let term = Term::compound("subsumed", [program.goal_term(&goals[0]), rest]);
            items.push(directive(&term, &variable_names(clause)));
        }
        let clause_text = |clause: &Clause| {
            let names = variable_names(clause);
            let style = Style::naming(&names);
            let goals: Vec<String> =
                clause.body.goals.iter().map(|goal| style.text(&program.goal_term(goal), ARGUMENT)).collect();
            format!("{} :- {{{}}}", style.tuple(&clause.parameters), goals.join(", "))
        };
        if !procedure.clauses.is_empty() {
            let name = match Term::Atom(procedure.name.clone()).to_string() {
                bare if matches!(&*bare, ":-" | "[]" | "{}") => format!("'{bare}'"),
                name => name,
            };
            let clauses: Vec<String> = procedure.clauses.iter().map(clause_text).collect();
            items.push(format!("{name}{}", braced(&clauses, name.chars().count() + 2)));
        }
    }
    items.extend(program.outputs().iter().map(|output| directive(&directives::of_output(program, output), &unnamed)));
    braced(&items, 0) + "\n"
}
