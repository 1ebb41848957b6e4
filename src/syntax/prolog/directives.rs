//! Directives: reading them into a program, and writing a program's back as terms.

mod files;

use super::Builder;
use super::reader::{Read, TermReader};
use crate::program::files::{Layout, Output};
use crate::program::goals::{Spans, operands};
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::report::error::{Problem, Span, nearest};
use crate::term::{Symbol, Term};

const DIRECTIVES: [&str; 11] = [
    "input",
    "output",
    "table",
    "dynamic",
    "op",
    "equivalence",
    "choice",
    "subsumed",
    "limitsize",
    "module",
    "use_module",
];

/// SWI-Prolog's kinds of table. With no clauses that change, and the same answers either way, they say nothing.
const TABLE_KINDS: [&str; 5] = ["incremental", "subsumptive", "variant", "shared", "private"];

/// Prolog's flags that have no bearing on what a program means.
const IDLE_FLAGS: [&str; 3] = ["verbose", "optimise", "stack_limit"];

const HIGHEST_PRIORITY: u16 = 1200;

/// The members of `a, b` or of `[a, b]`.
fn members<'a>(term: &'a Term, spans: &'a Spans) -> Vec<(&'a Term, &'a Spans)> {
    match term.elements() {
        Some(elements) => elements.into_iter().map(|element| (element, spans)).collect(),
        None => operands(",", term, spans),
    }
}

pub(super) fn text_of(term: &Term) -> Option<&Symbol> {
    match term {
        Term::Atom(text) | Term::String(text) => Some(text),
        _ => None,
    }
}

/// Whether this is `library(Name)` or `library(Name/…)`, for a library of constraints or coroutines.
fn is_of_constraints(library: &Term) -> bool {
    let Some(("library", [path])) = library.functor() else { return false };
    let first = if let Some(("/", [first, _])) = path.functor() { first } else { path };
    text_of(first).is_some_and(|name| name.starts_with("clp") || ["chr", "dif", "when"].contains(&&**name))
}

fn malformed(span: Span, form: &str) -> Problem {
    span.invalid(format!("this directive is written {form}"))
}

fn unknown(name: &str, arity: usize, span: Span) -> Problem {
    let problem = span.invalid(format!("unknown directive {name}/{arity}"));
    match nearest(name, DIRECTIVES).filter(|nearest| *nearest != name) {
        Some(nearest) => problem.help(format!("did you mean {nearest}?")),
        None => problem.help(format!("the directives are {}", DIRECTIVES.join(", "))),
    }
}

/// `op(Priority, Shape, Names)`.
fn define_operators(
    priority: &Term,
    shape: &str,
    names: &Term,
    spans: &Spans,
    reader: &mut TermReader<'_>,
) -> Result<(), Problem> {
    let form = "op(Priority, Type, Name), with a priority up to 1200 and a type like xfx";
    let priority = count_of(priority).and_then(|priority| u16::try_from(priority).ok());
    for (name, _) in members(names, spans) {
        let (Some(priority @ ..=HIGHEST_PRIORITY), Some(name)) = (priority, text_of(name)) else {
            return Err(malformed(spans.span, form));
        };
        let is_defined = &**name != "," && reader.operators.to_mut().define(priority, shape, name);
        if !is_defined {
            return Err(malformed(spans.span, form));
        }
    }
    Ok(())
}

fn count_of(term: &Term) -> Option<usize> {
    match term {
        Term::Integer(count) => usize::try_from(*count).ok(),
        _ => None,
    }
}

/// The name and arity in `name/arity`, or in `name//arity` for a nonterminal.
pub(super) fn indication(term: &Term, span: Span) -> Result<(&str, usize), Problem> {
    if let Some((slash @ ("/" | "//"), [Term::Atom(name), arity])) = term.functor()
        && let Some(arity) = count_of(arity)
    {
        return Ok((name, arity + if slash == "//" { 2 } else { 0 }));
    }
    Err(span.invalid(format!("expected name/arity, found `{}`", term.abridged())))
}

impl Builder<'_> {
    pub(super) fn indicated(&mut self, term: &Term, span: Span) -> Result<ProcedureId, Problem> {
        indication(term, span).and_then(|(name, arity)| self.define(name, arity, span))
    }

    fn is_callable(&self, name: &str, arity: usize) -> bool {
        let is_own = self.program.find(name, arity).is_some_and(|id| self.program.procedures[id].is_defined());
        is_own
            || crate::program::meta::is_built_in(name, arity) && name != "op"
            || crate::syntax::library::find(name, arity).is_some()
    }

    fn keep(&mut self, id: ProcedureId, keep: Keep, span: Span) -> Result<(), Problem> {
        let procedure = &mut self.program.procedures[id];
        if procedure.keep != Keep::All && procedure.keep != keep {
            return Err(span.invalid(format!("another directive has said which rows {procedure} keeps")));
        }
        procedure.keep = keep;
        Ok(())
    }

    /// One member of a `table` directive: `name/arity`, `name(Mode, …)`, or some of those `as` some kinds.
    fn table(&mut self, term: &Term, span: Span) -> Result<(), Problem> {
        let id = match term.functor() {
            Some(("as", [tables, kinds])) => return self.tables_as(tables, kinds, span),
            Some((name, modes @ [_, ..])) if !matches!(name, "/" | "//") => {
                let id = self.define(name, modes.len(), span)?;
                for (column, mode) in modes.iter().enumerate() {
                    self.table_mode(id, column, mode, span)?;
                }
                id
            }
            _ => self.indicated(term, span)?,
        };
        self.program.procedures[id].tabled = true;
        Ok(())
    }

    fn tables_as(&mut self, tables: &Term, kinds: &Term, span: Span) -> Result<(), Problem> {
        let nowhere = Spans::default();
        let is_known = |kind: &Term| text_of(kind).is_some_and(|kind| TABLE_KINDS.contains(&&**kind));
        if !members(kinds, &nowhere).iter().all(|(kind, _)| is_known(kind)) {
            return Err(span
                .invalid(format!("a table cannot be `{kinds}`"))
                .help("it may be incremental or subsumptive"));
        }
        members(tables, &nowhere).into_iter().try_for_each(|(table, _)| self.table(table, span))
    }

    fn table_mode(&mut self, id: ProcedureId, column: usize, mode: &Term, span: Span) -> Result<(), Problem> {
        match (mode, mode.functor()) {
            (Term::Variable(_), _) | (_, Some(("index" | "+", []))) => Ok(()),
            (_, Some((best @ ("min" | "max"), []))) => {
                self.keep(id, Keep::Best { column, greatest: best == "max" }, span)
            }
            (_, Some(("lattice", [join]))) if self.program.procedures[id].is_plain() => {
                let name = match text_of(join) {
                    Some(name) => name,
                    None => indication(join, span)?.0,
                };
                self.program.procedures[id].merge = Some((column, self.program.mention(name, 3, span)));
                Ok(())
            }
            _ => {
                let problem = span.invalid(format!("the table mode `{mode}` is not supported"));
                Err(problem.help("one argument may be min, max or lattice(join/3), and the rest are _"))
            }
        }
    }

    /// A directive whose arguments are procedures, or lists of them, and which says the same of each.
    fn about_each(&mut self, directive: &str, arguments: &[Term], spans: &Spans) -> Result<(), Problem> {
        for (term, spans) in arguments.iter().enumerate().flat_map(|(at, term)| members(term, spans.at(at))) {
            match directive {
                "input" => self.input(term, spans, vec![Layout::default()])?,
                "output" => self.output(term, spans, vec![Layout::default()])?,
                "table" => self.table(term, spans.span)?,
                _ => {
                    let id = self.indicated(term, spans.span)?;
                    self.program.procedures[id].declared = true;
                }
            }
        }
        Ok(())
    }

    fn equivalence(&mut self, relation: &Term, span: Span) -> Result<(), Problem> {
        let id = self.indicated(relation, span)?;
        if self.program.procedures[id].arity != 2 {
            return Err(malformed(span, "equivalence(name/2)"));
        }
        self.keep(id, Keep::Equivalence, span)
    }

    fn choice(&mut self, relation: &Term, keys: &Term, span: Span) -> Result<(), Problem> {
        let id = self.indicated(relation, span)?;
        let arity = self.program.procedures[id].arity;
        let column = |position: &Term| count_of(position)?.checked_sub(1).filter(|&column| column < arity);
        let key = |positions: &Term| positions.elements()?.into_iter().map(column).collect::<Option<Vec<_>>>();
        let keys = keys.elements().and_then(|keys| keys.into_iter().map(key).collect());
        let keys = keys.ok_or_else(|| malformed(span, "choice(name/2, [[1], [2]])"))?;
        self.keep(id, Keep::Choice(keys), span)
    }

    fn limit_size(&mut self, relation: &Term, limit: &Term, span: Span) -> Result<(), Problem> {
        let id = self.indicated(relation, span)?;
        let limit = count_of(limit).ok_or_else(|| malformed(span, "limitsize(name/arity, Rows)"))?;
        self.program.procedures[id].size_limit = Some(limit);
        Ok(())
    }

    pub(in crate::syntax) fn directive(
        &mut self,
        term: &Term,
        spans: &Spans,
        variables: Vec<Symbol>,
        reader: &mut TermReader<'_>,
    ) -> Result<(), Problem> {
        let span = spans.span;
        match term.functor().ok_or_else(|| span.invalid("a directive must start with a name"))? {
            (",", [_, _]) => {
                for (term, spans) in operands(",", term, spans) {
                    self.directive(term, spans, variables.clone(), reader)?;
                }
            }
            ("input", [relation, options]) if options.elements().is_some() => {
                self.input(relation, spans.at(0), files::layouts(options, spans.at(1).span)?)?;
            }
            ("output", [relation, options]) if options.elements().is_some() => {
                self.output(relation, spans.at(0), files::layouts(options, spans.at(1).span)?)?;
            }
            (name @ ("input" | "output" | "table" | "dynamic"), arguments @ [_, ..]) => {
                self.about_each(name, arguments, spans)?;
            }
            ("op", [priority, Term::Atom(shape), names]) => define_operators(priority, shape, names, spans, reader)?,
            ("equivalence", [relation]) => self.equivalence(relation, span)?,
            ("choice", [relation, keys]) => self.choice(relation, keys, span)?,
            ("limitsize", [relation, limit]) => self.limit_size(relation, limit, span)?,
            ("subsumed", [row, body]) => {
                let body = Read { term: Term::compound(",", [row.clone(), body.clone()]), spans: Spans::leaf(span) };
                self.clause((row, span), Some(body), variables, true)?;
            }
            // These say nothing about what the program means.
            ("discontiguous" | "multifile" | "mode" | "style_check" | "meta_predicate", _) => {}
            ("set_prolog_flag", [Term::Atom(flag), _]) if IDLE_FLAGS.contains(&&**flag) => {}
            ("set_prolog_flag", [flag, Term::Atom(value)]) if *flag == Term::atom("double_quotes") => {
                reader.double_quotes = value.clone();
            }
            ("use_module" | "ensure_loaded", [library, ..]) if is_of_constraints(library) => {
                let problem = span.invalid(format!("{library} is not supported"));
                return Err(problem.help("there are no constraints or coroutines"));
            }
            ("use_module" | "ensure_loaded", [library, ..]) if matches!(library.functor(), Some(("library", _))) => {}
            ("module", [name, exports]) => self.module(name, exports, spans, reader)?,
            ("use_module", arguments @ ([_] | [_, _] | [_, _, _])) => self.use_module(arguments, spans, reader)?,
            ("ensure_loaded" | "consult" | "include", [files]) => self.consult(members(files, spans), reader)?,
            (crate::term::CONS, [_, _]) if term.elements().is_some() => self.consult(members(term, spans), reader)?,
            ("initialization", [goal] | [goal, _]) => self.goals.push((goal.clone(), variables, span)),
            (name, arguments) if self.is_callable(name, arguments.len()) => {
                self.goals.push((term.clone(), variables, span));
            }
            (name, arguments) => return Err(unknown(name, arguments.len(), span)),
        }
        Ok(())
    }
}

fn count_term(count: usize) -> Term {
    Term::Integer(count as i64)
}

fn indicator(procedure: &Procedure) -> Term {
    Term::compound("/", [Term::Atom(procedure.name.clone()), count_term(procedure.arity)])
}

/// The directive that says which rows a procedure keeps, unless it keeps all.
fn keep_directive(procedure: &Procedure) -> Option<Term> {
    let indicator = indicator(procedure);
    Some(match &procedure.keep {
        Keep::All => return None,
        Keep::Equivalence => Term::compound("equivalence", [indicator]),
        Keep::Join(lubs) => Term::compound("lattice", [indicator, Term::list(lubs.iter().cloned().map(Term::Atom))]),
        Keep::Choice(keys) => {
            let key = |key: &Vec<usize>| Term::list(key.iter().map(|column| count_term(column + 1)));
            Term::compound("choice", [indicator, Term::list(keys.iter().map(key))])
        }
        &Keep::Best { column, greatest } => {
            let mut modes = vec![Term::atom("index"); procedure.arity];
            modes[column] = Term::atom(if greatest { "max" } else { "min" });
            Term::compound("table", [Term::compound(procedure.name.clone(), modes)])
        }
    })
}

/// The directives that say all there is to say of a procedure, apart from its clauses and subsumptions.
pub(in crate::syntax) fn of_procedure(procedure: &Procedure) -> Vec<Term> {
    let mut directives: Vec<Term> = procedure.inputs.iter().map(|input| files::of_input(procedure, input)).collect();
    if procedure.declared {
        directives.push(Term::compound("dynamic", [indicator(procedure)]));
    }
    if let Some(limit) = procedure.size_limit {
        directives.push(Term::compound("limitsize", [indicator(procedure), count_term(limit)]));
    }
    directives.extend(keep_directive(procedure));
    if procedure.tabled && !matches!(procedure.keep, Keep::Best { .. }) {
        directives.push(Term::compound("table", [indicator(procedure)]));
    }
    directives
}

pub(in crate::syntax) fn of_output(program: &Program, output: &Output) -> Term {
    files::of_output(&program.procedures[output.procedure], output)
}
