//! Trees as text, and graphs in Graphviz's language.

use std::fmt::{self, Write};

/// Writes a tree whose nodes come each before those below it, with their depths.
pub(crate) fn outline(nodes: &[(usize, &str)], out: &mut impl Write) -> fmt::Result {
    /// Past this depth a number stands for the indentation, so that a deep tree's text is not quadratic.
    const WIDEST: usize = 24;
    // Whether each node has a later sibling, found from the end.
    let (mut continues, mut seen) = (vec![false; nodes.len()], Vec::new());
    for (at, &(depth, _)) in nodes.iter().enumerate().rev() {
        seen.resize(depth + 1, false);
        continues[at] = std::mem::replace(&mut seen[depth], true);
    }
    let mut path = Vec::new();
    for (&(depth, label), continues) in nodes.iter().zip(continues) {
        path.truncate(depth);
        path.iter().skip(1).take(WIDEST - 1).try_for_each(|&open| out.write_str(if open { "│  " } else { "   " }))?;
        match depth {
            0 => writeln!(out, "{label}")?,
            1..=WIDEST => writeln!(out, "{}─ {label}", if continues { '├' } else { '└' })?,
            _ => writeln!(out, "[{depth}] {label}")?,
        }
        path.push(continues);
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
        // Graphviz reads a quoted string of at most 16 kB.
        quoted.push_str(if at % 2000 == 1999 { "\" + \"" } else { "" });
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
        self.0 += &format!("  n{number} [{}];\n", format!("label={} {}", label(text), look.attributes()).trim_end());
    }

    pub fn edge(&mut self, from: usize, to: usize, look: Look) {
        self.0 += &format!(
            "  n{from} -> n{to}{};\n",
            if look == Look::Plain { String::new() } else { format!(" [{}]", look.attributes()) }
        );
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
