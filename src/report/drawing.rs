//! Trees as text, and graphs in Graphviz's language.

use std::fmt::{self, Write};

/// Past this depth a number stands for the indentation, so that a deep tree's text is not quadratic.
const DEEPEST_INDENTED: usize = 24;

/// Graphviz reads a quoted string of at most 16 kB, so a label is joined from parts of this many characters.
const LABEL_PART: usize = 2000;

/// For each node of a tree, whether it has a later sibling.
fn later_siblings(nodes: &[(usize, &str)]) -> Vec<bool> {
    let mut has_later = vec![false; nodes.len()];
    // By depth, whether a node has been met there since the last one above it. The walk is from the end.
    let mut is_met = Vec::new();
    for (at, &(depth, _)) in nodes.iter().enumerate().rev() {
        is_met.resize(depth + 1, false);
        has_later[at] = is_met[depth];
        is_met[depth] = true;
    }
    has_later
}

/// Writes a tree whose nodes come each before those below it, with their depths.
pub(crate) fn outline(nodes: &[(usize, &str)], out: &mut impl Write) -> fmt::Result {
    // For each node above this one, whether it has a later sibling, to which a line must run.
    let mut above = Vec::new();
    for (&(depth, label), has_later) in nodes.iter().zip(later_siblings(nodes)) {
        above.truncate(depth);
        for &has_line in above.iter().skip(1).take(DEEPEST_INDENTED - 1) {
            out.write_str(if has_line { "│  " } else { "   " })?;
        }
        match depth {
            0 => writeln!(out, "{label}")?,
            1..=DEEPEST_INDENTED => writeln!(out, "{}─ {label}", if has_later { '├' } else { '└' })?,
            _ => writeln!(out, "[{depth}] {label}")?,
        }
        above.push(has_later);
    }
    Ok(())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Look {
    Plain,
    Found,
    Failed,
    Open,
}

impl Look {
    fn attributes(self) -> &'static str {
        match self {
            Look::Plain => "",
            Look::Found => "style=filled fillcolor=palegreen",
            Look::Failed => "color=red fontcolor=red",
            Look::Open => "style=dashed",
        }
    }
}

/// A directed graph under way. Nodes go by numbers, so users' text is only ever a label.
pub(crate) struct Dot(String);

/// A label that Graphviz shows as it stands: no escape, entity or quote in it has any effect.
fn label(text: &str) -> String {
    let mut quoted = String::from('"');
    for (at, c) in text.chars().enumerate() {
        if (at + 1).is_multiple_of(LABEL_PART) {
            quoted.push_str("\" + \"");
        }
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            '&' => quoted.push_str("&amp;"),
            '\n' => quoted.push_str("\\n"),
            _ => quoted.push(if c.is_control() { '\u{fffd}' } else { c }),
        }
    }
    quoted + "\""
}

impl Dot {
    pub fn new(name: &'static str) -> Dot {
        Dot(format!("digraph {name} {{\n  node [shape=box];\n"))
    }

    pub fn node(&mut self, number: usize, text: &str, look: Look) {
        let attributes = format!("label={} {}", label(text), look.attributes());
        self.0 += &format!("  n{number} [{}];\n", attributes.trim_end());
    }

    pub fn edge(&mut self, from: usize, to: usize, look: Look) {
        self.0 += &match look {
            Look::Plain => format!("  n{from} -> n{to};\n"),
            _ => format!("  n{from} -> n{to} [{}];\n", look.attributes()),
        };
    }

    /// Draws a box around the nodes that `content` adds.
    pub fn cluster(&mut self, number: usize, text: &str, content: impl FnOnce(&mut Dot)) {
        self.0 += &format!("  subgraph cluster{number} {{ label={}; color=gray;\n", label(text));
        content(self);
        self.0 += "  }\n";
    }

    pub fn finish(self) -> String {
        self.0 + "}\n"
    }
}
