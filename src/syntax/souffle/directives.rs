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

/// A directive's parameters. Of two with one key, the last counts.
struct Parameters<'a>(&'a Directive);

impl<'a> Parameters<'a> {
    fn get(&self, key: &str) -> Option<&'a str> {
        self.0.parameters.iter().rfind(|(own, _)| **own == *key).map(|(_, value)| &**value)
    }

    fn is_set(&self, key: &str) -> bool {
        self.get(key) == Some("true")
    }

    fn invalid(&self, message: impl Into<String>) -> Problem {
        self.0.relation.span.invalid(message)
    }

    fn is_input(&self) -> bool {
        &*self.0.kind == "input"
    }

    fn is_compressed(&self) -> bool {
        !self.is_input() && self.get("compress").is_some_and(|flag| flag != "false")
    }

    /// The places of the cells to read, or none if they are the first ones.
    fn places(&self, arity: usize) -> Result<Vec<usize>, Problem> {
        let Some(list) = self.get("columns") else { return Ok(Vec::new()) };
        let places: Option<Vec<usize>> = list.split(':').map(|place| place.trim().parse().ok()).collect();
        let places = places.filter(|places| places.len() >= arity);
        places.ok_or_else(|| self.invalid(format!("`columns` must give {arity} places, such as \"0:2\"")))
    }

    /// The format, and the ending of its file's usual name. A standard stream has none.
    fn format(&self, arity: usize) -> Result<(Format, Option<&'static str>), Problem> {
        let lines = Format::Souffle { columns: self.places(arity)? };
        let json = Format::SouffleJson { objects: self.get("format") == Some("object") };
        let is_input = self.is_input();
        Ok(match self.get("IO").unwrap_or("file") {
            _ if &*self.0.kind == "printsize" => (Format::Size, None),
            "stdoutprintsize" if !is_input => (Format::Size, None),
            "file" if is_input => (lines, Some("facts")),
            "file" if self.is_compressed() => (lines, Some("csv.gz")),
            "file" => (lines, Some("csv")),
            "stdin" if is_input => (lines, None),
            "stdout" if !is_input => (lines, None),
            "json" => (json, None),
            "jsonfile" => (json, Some("json")),
            "sqlite" => (Format::SouffleSqlite, Some("sqlite")),
            other => {
                let verb = if is_input { "read" } else { "write" };
                return Err(self.invalid(format!("IO={other} is not a way to {verb} a relation")));
            }
        })
    }

    fn separator(&self) -> Result<String, Problem> {
        let has_quotes = self.is_set("rfc4180");
        let separator = self.get("delimiter").unwrap_or(if has_quotes { "," } else { "\t" }).replace("\\t", "\t");
        if separator.is_empty() || (has_quotes && separator.contains('"')) {
            return Err(self.invalid("the delimiter may not be empty, nor have a quote under rfc4180"));
        }
        Ok(separator)
    }

    fn layout(&self, arity: usize) -> Result<Layout, Problem> {
        let name = self.get("name").unwrap_or(&self.0.relation.text);
        let (format, ending) = self.format(arity)?;
        let file = ending.map(|ending| match self.get("filename").or(self.get("dbname")) {
            Some(file) => file.into(),
            None => format!("{name}.{ending}"),
        });
        Ok(Layout {
            table: format.is_database().then(|| name.into()),
            format,
            standard: file.is_none(),
            file,
            separator: Some(self.separator()?),
            header: Some(self.is_set("headers")),
            quotes: Some(self.is_set("rfc4180")),
            compressed: self.is_compressed(),
            optional: self.is_set("no-warn"),
            ..Layout::default()
        })
    }

    /// A warning for each parameter that has no effect.
    fn idle(&self) -> Vec<Problem> {
        let mut warnings = Vec::new();
        for (key, value) in &self.0.parameters {
            if !PARAMETERS.contains(&&**key) {
                warnings.push(self.invalid(format!("the parameter `{key}` is unknown, and has no effect")));
            } else if self.get(key) != Some(value) {
                let warning = self.invalid(format!("`{key}={value}` has no effect, since a later `{key}` replaces it"));
                warnings.push(warning.help("each file needs a directive of its own"));
            }
        }
        warnings
    }
}

pub(super) fn apply(directive: &Directive, id: ProcedureId, program: &mut Program) -> Result<(), Problem> {
    let parameters = Parameters(directive);
    let span = directive.relation.span;
    for warning in parameters.idle() {
        program.warn(warning);
    }
    let procedure = &mut program.procedures[id];
    let layout = parameters.layout(procedure.arity)?;
    match &*directive.kind {
        "input" => procedure.inputs.push(Input { layout, span, stem: None }),
        "limitsize" => {
            let limit = parameters.get("n").and_then(|rows| rows.parse().ok());
            let limit = limit.ok_or_else(|| span.invalid(".limitsize needs a number of rows, such as n=100"))?;
            procedure.size_limit = Some(limit);
        }
        kind => {
            let output = Output { procedure: id, columns: procedure.columns.clone(), layout, span };
            if !program.outputs.contains(&output) {
                program.outputs.push(output);
            } else if kind == "printsize" {
                let name = &directive.relation.text;
                return Err(span.invalid(format!("redefinition of the printsize directive for {name}")));
            }
        }
    }
    Ok(())
}
