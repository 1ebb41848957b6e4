//! Directives: reading them into a program, and writing a program's back as terms.

use super::Builder;
use super::reader::{Read, TermReader};
use crate::program::files::{Column, ColumnType, DateOrder, Input, Layout, Missing, Output};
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

fn is_of_constraints(library: &Term) -> bool {
    let name = |name: &Term| {
        text_of(name).is_some_and(|name| name.starts_with("clp") || ["chr", "dif", "when"].contains(&&**name))
    };
    matches!(library.functor(), Some(("library", [inner])) if name(inner) || matches!(inner.functor(), Some(("/", [first, _])) if name(first)))
}

fn count_of(term: &Term) -> Option<usize> {
    match term {
        Term::Integer(count) => usize::try_from(*count).ok(),
        _ => None,
    }
}

fn column(term: &Term, span: Span) -> Result<Column, Problem> {
    let (name, kind) = match term.functor() {
        Some((":", [name, kind])) => (name, text_of(kind).map_or("", |kind| kind)),
        _ => (term, "any"),
    };
    let name = text_of(name).ok_or_else(|| span.invalid("a column is written `name` or `name: type`"))?;
    let (_, kind) = ColumnType::NAMES.into_iter().find(|entry| entry.0 == kind).ok_or_else(|| {
        let names = ColumnType::NAMES.map(|entry| entry.0).join(", ");
        span.invalid(format!("unknown column type in `{term}`")).help(format!("the types are {names}"))
    })?;
    Ok(Column { name: name.clone(), kind })
}

fn layout(options: &Term, span: Span) -> Result<Layout, Problem> {
    let mut layout = Layout::default();
    for option in options.elements().ok_or_else(|| span.invalid("the options must be a list"))? {
        let setting = match option.functor() {
            Some(("empty", [value])) if value.is_ground() => {
                layout.missing =
                    if *value == Term::atom("skip") { Missing::Skipped } else { Missing::Filled(value.clone()) };
                continue;
            }
            Some(("footer", [count])) if count_of(count).is_some() => {
                layout.footer = count_of(count);
                continue;
            }
            Some((name, [value])) => text_of(value).map(|value| (name, &**value)),
            _ => None,
        };
        match setting {
            Some(("file", file)) => layout.file = Some(file.into()),
            Some(("separator", separator)) if separator.len() == 1 && !"\"\r\n".contains(separator) => {
                layout.separator = Some(separator.into());
            }
            Some(("header", flag @ ("true" | "false"))) => layout.header = Some(flag == "true"),
            Some(("quotes", flag @ ("true" | "false"))) => layout.quotes = Some(flag == "true"),
            Some(("trim", flag @ ("true" | "false"))) => layout.trim = flag == "true",
            Some(("dates", "dmy")) => layout.dates = Some(DateOrder::DayFirst),
            Some(("dates", "mdy")) => layout.dates = Some(DateOrder::MonthFirst),
            Some(("decimal", mark @ ("." | ","))) => layout.decimal = mark.chars().next(),
            Some(("encoding", label)) if encoding_rs::Encoding::for_label(label.as_bytes()).is_some() => {
                layout.encoding = Some(label.into());
            }
            _ => {
                return Err(span.invalid(format!("`{option}` is not an option")).help(
                    "options are like file('a.csv'), separator(';'), header(true), quotes(false), trim(true), \
                     empty(skip), empty(0), footer(1), dates(dmy), decimal(',') and encoding('windows-1252')",
                ));
            }
        }
    }
    Ok(layout)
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

    /// The procedure and columns of `name/arity` or `name(column, …)`.
    fn with_columns(&mut self, term: &Term, spans: &Spans) -> Result<(ProcedureId, Vec<Column>), Problem> {
        match term.functor() {
            Some((name, columns @ [_, ..])) if name != "/" => {
                let columns = columns.iter().enumerate().map(|(at, term)| column(term, spans.at(at).span));
                let columns = columns.collect::<Result<Vec<_>, _>>()?;
                Ok((self.define(name, columns.len(), spans.span)?, columns))
            }
            _ => Ok((self.indicated(term, spans.span)?, Vec::new())),
        }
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

    fn table(&mut self, term: &Term, span: Span) -> Result<(), Problem> {
        let id = match term.functor() {
            // With no clauses that change, and the same answers either way, these say nothing.
            Some(("as", [tables, options])) => {
                let is_known = |it: &(&Term, _)| {
                    text_of(it.0).is_some_and(|it| {
                        ["incremental", "subsumptive", "variant", "shared", "private"].contains(&&**it)
                    })
                };
                if !members(options, &Spans::default()).iter().all(is_known) {
                    return Err(span
                        .invalid(format!("a table cannot be `{options}`"))
                        .help("it may be incremental or subsumptive"));
                }
                return members(tables, &Spans::default())
                    .into_iter()
                    .try_for_each(|(table, _)| self.table(table, span));
            }
            Some((name, modes @ [_, ..])) if !matches!(name, "/" | "//") => {
                let id = self.define(name, modes.len(), span)?;
                for (column, mode) in modes.iter().enumerate() {
                    match (mode, mode.functor()) {
                        (Term::Variable(_), _) | (_, Some(("index" | "+", []))) => {}
                        (_, Some((best @ ("min" | "max"), []))) => {
                            self.keep(id, Keep::Best { column, greatest: best == "max" }, span)?;
                        }
                        (_, Some(("lattice", [join]))) if self.program.procedures[id].is_plain() => {
                            let name =
                                text_of(join).map_or_else(|| indication(join, span).map(|it| it.0), |name| Ok(name))?;
                            self.program.procedures[id].merge = Some((column, self.program.mention(name, 3, span)));
                        }
                        _ => {
                            let problem = span.invalid(format!("the table mode `{mode}` is not supported"));
                            return Err(
                                problem.help("one argument may be min, max or lattice(join/3), and the rest are _")
                            );
                        }
                    }
                }
                id
            }
            _ => self.indicated(term, span)?,
        };
        self.program.procedures[id].tabled = true;
        Ok(())
    }

    fn file(&mut self, direction: &str, term: &Term, spans: &Spans, layout: Layout) -> Result<(), Problem> {
        let (procedure, columns) = self.with_columns(term, spans)?;
        if direction == "output" {
            if (Layout { file: None, separator: None, header: None, ..layout.clone() }) != Layout::default() {
                return Err(spans.span.invalid("an output takes the options file, separator and header only"));
            }
            self.program.outputs.push(Output { procedure, columns, layout, span: spans.span });
            return Ok(());
        }
        let procedure = &mut self.program.procedures[procedure];
        if !procedure.inputs.is_empty() && procedure.columns != columns {
            return Err(spans.span.invalid(format!("another input gives {procedure} other columns")));
        }
        procedure.columns = columns;
        procedure.inputs.push(Input { layout, span: spans.span, stem: None });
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
        let malformed = |form: &str| span.invalid(format!("this directive is written {form}"));
        match term.functor().ok_or_else(|| span.invalid("a directive must start with a name"))? {
            (",", [_, _]) => {
                for (term, spans) in operands(",", term, spans) {
                    self.directive(term, spans, variables.clone(), reader)?;
                }
            }
            (direction @ ("input" | "output"), [relation, options]) if options.elements().is_some() => {
                self.file(direction, relation, spans.at(0), layout(options, spans.at(1).span)?)?;
            }
            (name @ ("input" | "output" | "table" | "dynamic"), arguments @ [_, ..]) => {
                for (term, spans) in arguments.iter().enumerate().flat_map(|(at, term)| members(term, spans.at(at))) {
                    match name {
                        "table" => self.table(term, spans.span)?,
                        "dynamic" => {
                            let id = self.indicated(term, spans.span)?;
                            self.program.procedures[id].declared = true;
                        }
                        _ => self.file(name, term, spans, Layout::default())?,
                    }
                }
            }
            ("op", [priority, Term::Atom(shape), names]) => {
                let priority = count_of(priority).and_then(|priority| u16::try_from(priority).ok());
                for (name, _) in members(names, spans) {
                    let defined = priority.filter(|&priority| priority <= 1200).zip(text_of(name)).is_some_and(
                        |(priority, name)| &**name != "," && reader.operators.to_mut().define(priority, shape, name),
                    );
                    if !defined {
                        return Err(malformed(
                            "op(Priority, Type, Name), with a priority up to 1200 and a type like xfx",
                        ));
                    }
                }
            }
            ("equivalence", [relation]) => {
                let id = self.indicated(relation, span)?;
                if self.program.procedures[id].arity != 2 {
                    return Err(malformed("equivalence(name/2)"));
                }
                self.keep(id, Keep::Equivalence, span)?;
            }
            ("choice", [relation, keys]) => {
                let id = self.indicated(relation, span)?;
                let arity = self.program.procedures[id].arity;
                let position = |term: &Term| count_of(term)?.checked_sub(1).filter(|&column| column < arity);
                let key = |term: &Term| term.elements()?.into_iter().map(position).collect::<Option<Vec<_>>>();
                let keys = keys.elements().and_then(|keys| keys.into_iter().map(key).collect());
                self.keep(id, Keep::Choice(keys.ok_or_else(|| malformed("choice(name/2, [[1], [2]])"))?), span)?;
            }
            ("limitsize", [relation, limit]) => {
                let id = self.indicated(relation, span)?;
                let limit = count_of(limit).ok_or_else(|| malformed("limitsize(name/arity, Rows)"))?;
                self.program.procedures[id].size_limit = Some(limit);
            }
            ("subsumed", [row, body]) => {
                let body = Read { term: Term::compound(",", [row.clone(), body.clone()]), spans: Spans::leaf(span) };
                self.clause((row, span), Some(body), variables, true)?;
            }
            // These say nothing about what the program means.
            ("discontiguous" | "multifile" | "mode" | "style_check" | "meta_predicate", _) => {}
            ("set_prolog_flag", [flag, Term::Atom(value)]) if *flag == Term::atom("double_quotes") => {
                reader.double_quotes = value.clone()
            }
            ("set_prolog_flag", [Term::Atom(flag), _]) if ["verbose", "optimise", "stack_limit"].contains(&&**flag) => {
            }
            ("use_module" | "ensure_loaded", [library, ..]) if is_of_constraints(library) => {
                return Err(span
                    .invalid(format!("{library} is not supported"))
                    .help("there are no constraints or coroutines"));
            }
            ("use_module" | "ensure_loaded", [library, ..]) if matches!(library.functor(), Some(("library", _))) => {}
            ("module", [name, exports]) => self.module(name, exports, spans, reader)?,
            ("use_module", arguments @ ([_] | [_, _] | [_, _, _])) => self.use_module(arguments, spans, reader)?,
            ("ensure_loaded" | "consult" | "include", [files]) => self.consult(members(files, spans), reader)?,
            (crate::term::CONS, [_, _]) if term.elements().is_some() => self.consult(members(term, spans), reader)?,
            ("initialization", [goal] | [goal, _]) => self.goals.push((goal.clone(), variables, span)),
            (name, arguments) if self.is_callable(name, arguments.len()) => {
                self.goals.push((term.clone(), variables, span))
            }
            (name, arguments) => {
                let problem = span.invalid(format!("unknown directive {name}/{}", arguments.len()));
                return Err(match nearest(name, DIRECTIVES).filter(|nearest| *nearest != name) {
                    Some(nearest) => problem.help(format!("did you mean {nearest}?")),
                    None => problem.help(format!("the directives are {}", DIRECTIVES.join(", "))),
                });
            }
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

fn file_directive(direction: &str, procedure: &Procedure, columns: &[Column], layout: &Layout) -> Term {
    let column = |column: &Column| match column.kind {
        ColumnType::Any => Term::Atom(column.name.clone()),
        kind => Term::compound(":", [Term::Atom(column.name.clone()), Term::atom(kind.name())]),
    };
    let relation = match columns {
        [] => indicator(procedure),
        _ => Term::compound(procedure.name.clone(), columns.iter().map(column)),
    };
    let settings = [
        ("file", layout.file.clone()),
        ("separator", layout.separator.clone().filter(|separator| separator.len() == 1)),
        ("header", layout.header.map(|flag| flag.to_string())),
        ("quotes", layout.quotes.filter(|_| direction == "input").map(|flag| flag.to_string())),
        ("trim", layout.trim.then(|| "true".into())),
        ("empty", (layout.missing == Missing::Skipped).then(|| "skip".into())),
        ("dates", layout.dates.map(|order| if order == DateOrder::DayFirst { "dmy" } else { "mdy" }.into())),
        ("decimal", layout.decimal.map(String::from)),
        ("encoding", layout.encoding.clone()),
    ];
    let filling = if let Missing::Filled(value) = &layout.missing { Some(value.clone()) } else { None };
    let settings = settings.into_iter().map(|(name, value)| (name, value.map(Term::atom)));
    let settings = settings.chain([("empty", filling), ("footer", layout.footer.map(count_term))]);
    let options: Vec<Term> = settings.filter_map(|(name, value)| Some(Term::compound(name, [value?]))).collect();
    Term::compound(direction, std::iter::once(relation).chain((!options.is_empty()).then(|| Term::list(options))))
}

/// The directives that say all there is to say of a procedure, apart from its clauses and subsumptions.
pub(in crate::syntax) fn of_procedure(procedure: &Procedure) -> Vec<Term> {
    let about =
        |name: &str, more: Option<Term>| Term::compound(name, std::iter::once(indicator(procedure)).chain(more));
    let inputs = procedure.inputs.iter().map(|input| {
        let file = input.layout.file.clone().or_else(|| input.stem.as_ref().map(|stem| format!("{stem}.csv")));
        file_directive("input", procedure, &procedure.columns, &Layout { file, ..input.layout.clone() })
    });
    let mut directives: Vec<Term> = inputs.collect();
    directives.extend(procedure.declared.then(|| about("dynamic", None)));
    directives.extend(procedure.size_limit.map(|limit| about("limitsize", Some(count_term(limit)))));
    directives.extend(match &procedure.keep {
        Keep::All => None,
        Keep::Equivalence => Some(about("equivalence", None)),
        Keep::Join(lubs) => Some(about("lattice", Some(Term::list(lubs.iter().cloned().map(Term::Atom))))),
        Keep::Choice(keys) => {
            let key = |key: &Vec<usize>| Term::list(key.iter().map(|column| count_term(column + 1)));
            Some(about("choice", Some(Term::list(keys.iter().map(key)))))
        }
        &Keep::Best { column, greatest } => {
            let mode = |at| {
                Term::atom(if at != column {
                    "index"
                } else if greatest {
                    "max"
                } else {
                    "min"
                })
            };
            Some(Term::compound("table", [Term::compound(procedure.name.clone(), (0..procedure.arity).map(mode))]))
        }
    });
    directives.extend((procedure.tabled && !matches!(procedure.keep, Keep::Best { .. })).then(|| about("table", None)));
    directives
}

pub(in crate::syntax) fn of_output(program: &Program, output: &Output) -> Term {
    file_directive("output", &program.procedures[output.procedure], &output.columns, &output.layout)
}
