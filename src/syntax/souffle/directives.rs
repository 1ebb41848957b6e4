//! `.input`, `.output`, `.printsize` and `.limitsize`.

use super::ast::Directive;
use crate::program::files::{Format, Input, Layout, Output};
use crate::program::{ProcedureId, Program};
use crate::report::error::Problem;

const PARAMETERS: [&str; 16] = [
    "IO",
    "filename",
    "delimiter",
    "headers",
    "rfc4180",
    "columns",
    "compress",
    "format",
    "dbname",
    "name",
    "n",
    "no-warn",
    "fact-dir",
    "output-dir",
    "intermediate",
    "attributeNames",
];

/// How Soufflé writes a relation when nothing is said.
pub(super) fn usual_layout() -> Layout {
    Layout {
        format: Format::Souffle { columns: Vec::new() },
        separator: Some("\t".into()),
        header: Some(false),
        ..Layout::default()
    }
}

fn layout(directive: &Directive, arity: usize) -> Result<Layout, Problem> {
    let get =
        |key: &str| directive.parameters.iter().rfind(|parameter| *parameter.0 == *key).map(|parameter| &*parameter.1);
    let (is_set, invalid) =
        (|key| get(key) == Some("true"), |message: String| directive.relation.span.invalid(message));
    let (reads, name) = (&*directive.kind == "input", get("name").unwrap_or(&directive.relation.text));
    let columns: Option<Vec<usize>> = get("columns")
        .map_or(Some(Vec::new()), |list| list.split(':').map(|place| place.trim().parse().ok()).collect());
    let columns = columns
        .filter(|places| places.is_empty() || places.len() >= arity)
        .ok_or_else(|| invalid(format!("`columns` must give {arity} places, such as \"0:2\"")))?;
    let compressed = !reads && get("compress").is_some_and(|flag| flag != "false");
    let (format, ending) = match get("IO").unwrap_or("file") {
        _ if &*directive.kind == "printsize" => (Format::Size, None),
        "stdoutprintsize" if !reads => (Format::Size, None),
        "file" => (
            Format::Souffle { columns },
            Some(if reads {
                "facts"
            } else if compressed {
                "csv.gz"
            } else {
                "csv"
            }),
        ),
        stream if stream == if reads { "stdin" } else { "stdout" } => (Format::Souffle { columns }, None),
        json @ ("json" | "jsonfile") => {
            (Format::Json { objects: get("format") == Some("object") }, (json == "jsonfile").then_some("json"))
        }
        "sqlite" => (Format::Sqlite { table: name.into() }, Some("sqlite")),
        other => {
            return Err(invalid(format!(
                "IO={other} is not a way to {} a relation",
                if reads { "read" } else { "write" }
            )));
        }
    };
    let separator = get("delimiter").unwrap_or(if is_set("rfc4180") { "," } else { "\t" }).replace("\\t", "\t");
    if separator.is_empty() || (is_set("rfc4180") && separator.contains('"')) {
        return Err(invalid("the delimiter may not be empty, nor have a quote under rfc4180".into()));
    }
    let file =
        ending.map(|ending| get("filename").or(get("dbname")).map_or_else(|| format!("{name}.{ending}"), String::from));
    let (header, quotes) = (Some(is_set("headers")), Some(is_set("rfc4180")));
    Ok(Layout {
        format,
        standard: file.is_none(),
        file,
        separator: Some(separator),
        header,
        quotes,
        compressed,
        optional: is_set("no-warn"),
        ..Layout::default()
    })
}

pub(super) fn apply(directive: &Directive, id: ProcedureId, program: &mut Program) -> Result<(), Problem> {
    let (span, name) = (directive.relation.span, &directive.relation.text);
    for (key, _) in directive.parameters.iter().filter(|parameter| !PARAMETERS.contains(&&*parameter.0)) {
        program.warn(span.invalid(format!("the parameter `{key}` is unknown, and has no effect")));
    }
    let procedure = &mut program.procedures[id];
    let layout = layout(directive, procedure.arity)?;
    match &*directive.kind {
        "input" => procedure.inputs.push(Input { layout, span, stem: None }),
        "limitsize" => {
            let limit = directive
                .parameters
                .iter()
                .find(|parameter| &*parameter.0 == "n")
                .and_then(|parameter| parameter.1.parse().ok());
            procedure.size_limit =
                Some(limit.ok_or_else(|| span.invalid(".limitsize needs a number of rows, such as n=100"))?);
        }
        _ => {
            let output = Output { procedure: id, columns: procedure.columns.clone(), layout, span };
            if !program.outputs.contains(&output) {
                program.outputs.push(output);
            } else if &*directive.kind == "printsize" {
                return Err(span.invalid(format!("redefinition of the printsize directive for {name}")));
            }
        }
    }
    Ok(())
}
