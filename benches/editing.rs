//! How long `emden lsp` takes from a change of a text to its diagnostics, and to answer a question.
//!
//! `cargo bench --bench editing -- FILE…` edits those files, each within the program that its `emden.json` names. With
//! none it edits a generated program.

#[path = "../tests/common/editor.rs"]
mod editor;

use editor::Editor;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

const TURNS: usize = 11;

/// How many relations the generated program has, each with a declaration and a rule.
const RELATIONS: usize = 5000;

fn median_milliseconds(mut act: impl FnMut(usize)) -> f64 {
    let time = |turn| {
        let start = Instant::now();
        act(turn);
        start.elapsed()
    };
    let mut times: Vec<_> = (0..TURNS).map(time).collect();
    times.sort();
    times[TURNS / 2].as_secs_f64() * 1000.0
}

fn generated() -> String {
    let mut text = format!(".decl r0(a: number, b: number)\n.input r0\n.output r{RELATIONS}\n");
    for n in 1..=RELATIONS {
        writeln!(text, ".decl r{n}(a: number, b: number)\nr{n}(x, z) :- r{}(x, y), r0(y, z).", n - 1).unwrap();
    }
    text
}

fn measure(path: &Path, text: &str) {
    let mut editor = Editor::start();
    let change = median_milliseconds(|turn| editor.write(path, &format!("{text}{}", "\n".repeat(turn))));
    let question = median_milliseconds(|turn| drop(editor.ask("references", path, (turn, 7))));
    let messages: usize = editor.diagnostics.values().map(Vec::len).sum();
    println!("{}: a change {change:.0} ms, a question {question:.1} ms, {messages} diagnostics", path.display());
    editor.quit();
}

fn main() {
    let files: Vec<PathBuf> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).map(PathBuf::from).collect();
    if files.is_empty() {
        measure(&std::env::temp_dir().join("generated.dl"), &generated());
    }
    for file in files {
        measure(&file.canonicalize().unwrap(), &std::fs::read_to_string(file).unwrap());
    }
}
