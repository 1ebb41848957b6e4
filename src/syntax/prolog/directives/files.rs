//! The directives `input` and `output`, with their columns and options.

use super::super::Builder;
use super::{count_of, count_term, indicator, text_of};
use crate::program::files::{Column, ColumnType, Comments, DateOrder, Format, Input, Layout, Missing, Output};
use crate::program::goals::Spans;
use crate::program::{Procedure, ProcedureId};
use crate::report::error::{Problem, Span};
use crate::term::Term;

const OPTIONS_HELP: &str = r"options are like file('a.csv'), format(json), table(t), sheet(s), separator(';'), header(true), repeated_header(true), quotes(false), escape('\\'), comment('#'), short_rows(true), trim(true), empty(skip), empty(0), footer(1), dates(dmy), decimal(',') and encoding('windows-1252')";

/// `name` or `name: type`.
fn column(term: &Term, span: Span) -> Result<Column, Problem> {
    let (name, kind) = match term.functor() {
        Some((":", [name, kind])) => (name, text_of(kind).map_or("", |kind| kind)),
        _ => (term, "any"),
    };
    let name = text_of(name).ok_or_else(|| span.invalid("a column is written `name` or `name: type`"))?;
    let Some((_, kind)) = ColumnType::NAMES.into_iter().find(|(known, _)| *known == kind) else {
        let names = ColumnType::NAMES.map(|(name, _)| name).join(", ");
        return Err(span.invalid(format!("unknown column type in `{term}`")).help(format!("the types are {names}")));
    };
    Ok(Column { name: name.clone(), kind })
}

/// Whether a line that starts with this text could be told from a row of numbers, words or quoted cells.
fn can_mark_comments(mark: &str) -> bool {
    mark.starts_with(|first: char| first.is_ascii_punctuation() && first != '"') && mark != "-"
}

/// Sets the option `name(value)`, or gives `None` if there is no such option.
fn set(layout: &mut Layout, name: &str, value: &Term) -> Option<()> {
    let text = text_of(value).map(|text| &**text);
    let flag = text.and_then(|text| text.parse::<bool>().ok());
    let character = text.filter(|text| text.len() == 1 && !"\"\r\n".contains(text));
    match (name, text) {
        ("format", Some(ending)) => layout.format = Format::of_ending(ending)?,
        ("table" | "sheet", Some(table)) => layout.table = Some(table.into()),
        ("separator", _) => layout.separator = Some(character?.into()),
        ("header", _) => layout.header = Some(flag?),
        ("repeated_header", _) => layout.header_repeats = Some(flag?),
        ("quotes", _) => layout.quotes = Some(flag?),
        ("escape", _) => layout.escape = Some(character?.bytes().find(u8::is_ascii_punctuation)?),
        ("comment", Some("false")) => layout.comments = Comments::None,
        ("comment", Some(mark)) if can_mark_comments(mark) => layout.comments = Comments::Marked(mark.into()),
        ("short_rows", _) => layout.short_rows = flag?,
        ("trim", _) => layout.trim = flag?,
        ("empty", _) if *value == Term::atom("skip") => layout.missing = Missing::Skipped,
        ("empty", _) if value.is_ground() => layout.missing = Missing::Filled(value.clone()),
        ("footer", _) => layout.footer = Some(count_of(value)?),
        ("dates", Some("dmy")) => layout.dates = Some(DateOrder::DayFirst),
        ("dates", Some("mdy")) => layout.dates = Some(DateOrder::MonthFirst),
        ("decimal", Some(mark @ ("." | ","))) => layout.decimal = mark.chars().next(),
        ("encoding", Some(label)) if encoding_rs::Encoding::for_label(label.as_bytes()).is_some() => {
            layout.encoding = Some(label.into());
        }
        _ => return None,
    }
    Some(())
}

/// The layout that a list of options gives each file that it names, or the usual file if it names none.
pub(super) fn layouts(options: &Term, span: Span) -> Result<Vec<Layout>, Problem> {
    let mut layout = Layout::default();
    let mut files: Vec<String> = Vec::new();
    let mut earlier = hashbrown::HashMap::new();
    for option in options.elements().ok_or_else(|| span.invalid("the options must be a list"))? {
        let unknown = || span.invalid(format!("`{option}` is not an option")).help(OPTIONS_HELP);
        let Some((name, [value])) = option.functor() else { return Err(unknown()) };
        if name == "file" {
            files.push(text_of(value).ok_or_else(unknown)?.to_string());
            continue;
        }
        set(&mut layout, name, value).ok_or_else(unknown)?;
        let setting = if name == "sheet" { "table" } else { name };
        if let Some(other) = earlier.insert(setting, option).filter(|other| *other != option) {
            let problem = span.invalid(format!("the options `{other}` and `{option}` contradict each other"));
            return Err(problem.help("keep one of them"));
        }
    }
    if files.is_empty() {
        return Ok(vec![layout]);
    }
    Ok(files.into_iter().map(|file| Layout { file: Some(file), ..layout.clone() }).collect())
}

/// A layout less the options that only a reader heeds.
fn for_writing(layout: &Layout) -> Layout {
    let Layout { format, file, table, separator, header, .. } = layout.clone();
    Layout { format, file, table, separator, header, ..Layout::default() }
}

impl Builder<'_> {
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

    pub(super) fn input(&mut self, relation: &Term, spans: &Spans, layouts: Vec<Layout>) -> Result<(), Problem> {
        let (id, columns) = self.with_columns(relation, spans)?;
        let procedure = &mut self.program.procedures[id];
        if !procedure.inputs.is_empty() && procedure.columns != columns {
            return Err(spans.span.invalid(format!("another input gives {procedure} other columns")));
        }
        procedure.columns = columns;
        procedure.inputs.extend(layouts.into_iter().map(|layout| Input { layout, span: spans.span, stem: None }));
        Ok(())
    }

    pub(super) fn output(&mut self, relation: &Term, spans: &Spans, layouts: Vec<Layout>) -> Result<(), Problem> {
        let span = spans.span;
        let (procedure, columns) = self.with_columns(relation, spans)?;
        for layout in layouts {
            if layout != for_writing(&layout) {
                return Err(
                    span.invalid("an output takes the options file, format, table, sheet, separator and header only")
                );
            }
            self.program.outputs.push(Output { procedure, columns: columns.clone(), layout, span });
        }
        Ok(())
    }
}

/// The options that [`layouts`] reads as this layout.
fn options(layout: &Layout) -> Vec<Term> {
    let text = |text: &str| Term::atom(text);
    let flag = |flag: bool| Term::atom(flag.to_string());
    let comment = match &layout.comments {
        Comments::AtTop => None,
        Comments::None => Some(flag(false)),
        Comments::Marked(mark) => Some(text(mark)),
    };
    let empty = match &layout.missing {
        Missing::Refused => None,
        Missing::Skipped => Some(text("skip")),
        Missing::Filled(value) => Some(value.clone()),
    };
    let settings = [
        ("file", layout.file.as_deref().map(text)),
        ("format", layout.format.usual_ending().map(text)),
        ("table", layout.table.as_deref().map(text)),
        ("separator", layout.separator.as_deref().filter(|separator| separator.len() == 1).map(text)),
        ("header", layout.header.map(flag)),
        ("repeated_header", layout.header_repeats.map(flag)),
        ("quotes", layout.quotes.map(flag)),
        ("escape", layout.escape.map(|mark| text(&char::from(mark).to_string()))),
        ("comment", comment),
        ("short_rows", layout.short_rows.then(|| flag(true))),
        ("trim", layout.trim.then(|| flag(true))),
        ("empty", empty),
        ("dates", layout.dates.map(|order| text(if order == DateOrder::DayFirst { "dmy" } else { "mdy" }))),
        ("decimal", layout.decimal.map(|mark| text(&mark.to_string()))),
        ("encoding", layout.encoding.as_deref().map(text)),
        ("footer", layout.footer.map(count_term)),
    ];
    settings.into_iter().filter_map(|(name, value)| Some(Term::compound(name, [value?]))).collect()
}

fn directive(name: &str, procedure: &Procedure, columns: &[Column], layout: &Layout) -> Term {
    let column = |column: &Column| match column.kind {
        ColumnType::Any => Term::Atom(column.name.clone()),
        kind => Term::compound(":", [Term::Atom(column.name.clone()), Term::atom(kind.name())]),
    };
    let relation = match columns {
        [] => indicator(procedure),
        _ => Term::compound(procedure.name.clone(), columns.iter().map(column)),
    };
    match options(layout) {
        options if options.is_empty() => Term::compound(name, [relation]),
        options => Term::compound(name, [relation, Term::list(options)]),
    }
}

pub(super) fn of_input(procedure: &Procedure, input: &Input) -> Term {
    let file = input.layout.file.clone().or_else(|| input.stem.as_ref().map(|stem| format!("{stem}.csv")));
    directive("input", procedure, &procedure.columns, &Layout { file, ..input.layout.clone() })
}

pub(super) fn of_output(procedure: &Procedure, output: &Output) -> Term {
    directive("output", procedure, &output.columns, &for_writing(&output.layout))
}
