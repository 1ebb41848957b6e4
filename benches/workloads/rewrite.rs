//! The benchmark programs and their data, written in other ways that mean the same.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub enum Rewriting {
    None,
    CallsReversed,
    ColumnsSwapped,
    RightRecursion,
    ScatteredIds,
    TextIds,
    PrologNotation,
}

pub const REWRITINGS: [(Rewriting, &str); 6] = [
    (Rewriting::CallsReversed, "calls reversed"),
    (Rewriting::ColumnsSwapped, "columns swapped"),
    (Rewriting::RightRecursion, "right recursion"),
    (Rewriting::ScatteredIds, "scattered ids"),
    (Rewriting::TextIds, "text ids"),
    (Rewriting::PrologNotation, "Prolog notation"),
];

/// The parts of `text` between the commas that are outside parentheses.
fn parts(text: &str) -> Vec<String> {
    let mut depth = 0;
    let separates = |c: char| (depth += i32::from(c == '(') - i32::from(c == ')'), c == ',' && depth == 0).1;
    text.split(separates).map(|part| part.trim().into()).collect()
}

/// The program in Soufflé's dialect. It translates just what the first nine workloads use.
pub fn souffle(prolog: &str, rewriting: Rewriting, symbols: bool, exports: bool) -> String {
    let (mut arities, mut text) = (BTreeMap::new(), String::new());
    let call = regex::Regex::new(r"([a-z_]+)\(([^()]*)\)").expect("it is a pattern");
    for line in prolog.lines().filter(|line| line.contains(":-")) {
        let (head, body) = line.trim_end_matches('.').split_once(":- ").expect("it is a rule or a directive");
        if head.is_empty() {
            for found in call.captures_iter(body) {
                let name = found[2].split('/').next().unwrap_or_default();
                text +=
                    &format!(".{} {name}\n", if &found[1] == "output" && !exports { "printsize" } else { &found[1] });
            }
            continue;
        }
        let mut goals = parts(&body.replace(
            "path(X, Y), edge(Y, Z)",
            match rewriting {
                Rewriting::RightRecursion => "edge(X, Y), path(Y, Z)",
                _ => "path(X, Y), edge(Y, Z)",
            },
        ));
        if rewriting == Rewriting::CallsReversed {
            goals.reverse();
        }
        let rule = format!("{head}:- {}.\n", goals.join(", "))
            .replace("aggregate_all(count, edge(X, _), N)", "N = count : { edge(X, _) }");
        let rule = call.replace_all(&rule, |found: &regex::Captures<'_>| {
            let mut arguments = parts(&found[2].replace('0', if symbols { "\"node 0\"" } else { "0" }));
            arities.insert(found[1].to_string(), arguments.len());
            if rewriting == Rewriting::ColumnsSwapped {
                arguments.reverse();
            }
            format!("{}({})", &found[1], arguments.join(", "))
        });
        text += &rule.replace("\\+ ", "!").replace("\\=", "!=");
    }
    for (name, arity) in arities {
        let attribute =
            |at| format!("c{at}: {}", if symbols && (&*name, at) != ("hub", 1) { "symbol" } else { "number" });
        text += &format!(".decl {name}({})\n", (0..arity).map(attribute).collect::<Vec<_>>().join(", "));
    }
    text
}

/// Copies the fact files in `from` to `to`, rewritten.
pub fn facts(from: &Path, to: &Path, rewriting: &str) -> std::io::Result<()> {
    let mut numbers = HashMap::<String, u32>::new();
    for entry in std::fs::read_dir(from)? {
        let entry = entry?;
        let mut out = BufWriter::new(std::fs::File::create(to.join(entry.file_name()))?);
        for line in BufReader::new(std::fs::File::open(entry.path())?).lines() {
            let line = line?;
            let cell = |cell: &str| {
                let next = u32::try_from(numbers.len()).unwrap_or(0);
                let id: u32 = cell.parse().unwrap_or_else(|_| *numbers.entry(cell.into()).or_insert(next));
                match rewriting {
                    "scattered ids" => id.wrapping_mul(0x9e37_79b1).cast_signed().to_string(),
                    "text ids" => format!("node {id}"),
                    _ => cell.into(),
                }
            };
            let mut cells: Vec<String> = line.trim_end().split('\t').map(cell).collect();
            if rewriting == "columns swapped" {
                cells.reverse();
            }
            writeln!(out, "{}", cells.join("\t"))?;
        }
    }
    Ok(())
}
