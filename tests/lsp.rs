//! `emden lsp`. python/tests/test_editor.py drives it with a client that is not ours.
#![cfg(all(feature = "lsp", unix))]

mod common;
#[path = "common/editor.rs"]
mod editor;
#[path = "common/typing.rs"]
mod typing;
use common::Folder;
use editor::Editor;
use serde_json::{Value, json};

const MAIN: &str = "#include \"my part.dl\"\n.init g = Graph\ng.edge(1, SIZE).\n.output g.path\n";

const PART: &str = ".comp Graph {
// One step.
.decl edge(a: number, b: number)
.decl path(a: number, b: number)
/* 😀 */ path(x, y) :- edge(x, y).
}
";

fn project() -> Folder {
    let settings = r#"{"main": "main.dl", "macro": ["SIZE=2"]}"#;
    Folder::with_program("").and("main.dl", MAIN).and("my part.dl", PART).and("emden.json", settings)
}

/// Where each location or diagnostic starts.
fn starts(list: &Value) -> Vec<String> {
    let start = |it: &Value| format!("{}:{}", it["range"]["start"]["line"], it["range"]["start"]["character"]);
    list.as_array().unwrap_or_else(|| panic!("{list}")).iter().map(start).collect()
}

#[test]
fn an_unsaved_part_is_linted_within_its_main_file() {
    let (folder, mut editor) = (project(), Editor::start());
    let part = folder.path("my part.dl");
    editor.write(&part, &PART.replace(":- edge", ":- egde"));
    assert_eq!(starts(&json!(editor.diagnostics["my%20part.dl"])), ["4:23"]);
    editor.write(&part, &PART.replace("edge", "arc"));
    assert_eq!(starts(&json!(editor.diagnostics["main.dl"])), ["2:0"]);
    editor.write(&part, PART);
    assert!(editor.diagnostics.values().all(Vec::is_empty), "{:?}", editor.diagnostics);
    std::fs::write(folder.path("emden.json"), r#"{"word-size": 16}"#).unwrap();
    editor.write(&part, PART);
    assert!(editor.diagnostics["my%20part.dl"][0]["message"].as_str().unwrap().ends_with("16 is not a setting"));
    editor.quit();
}

#[test]
fn names_are_followed_through_files_and_instances() {
    let (folder, mut editor) = (project(), Editor::start());
    let (main, part) = (folder.path("main.dl"), folder.path("my part.dl"));
    editor.write(&main, MAIN);
    assert_eq!(starts(&editor.ask("definition", &main, (2, 4))["result"]), ["2:6"]);
    assert_eq!(starts(&editor.ask("definition", &main, (0, 12))["result"]), ["0:0"]);
    assert_eq!(starts(&editor.ask("references", &part, (2, 7))["result"]).len(), 3);
    let mut hover = |at| editor.ask("hover", &part, at)["result"]["contents"]["value"].clone();
    assert_eq!(hover((4, 24)), "```\n.decl edge(a: number, b: number)\n```\nOne step.");
    assert_eq!(hover((4, 14)), "```\nx: number\n```");
    assert_eq!(editor.ask("documentSymbol", &part, (0, 0))["result"].as_array().unwrap().len(), 3);
    assert_eq!(editor.request("workspace/symbol", &json!({"query": "PAT"}))["result"][0]["name"], "path");
    let renaming = editor.ask("rename", &main, (2, 4));
    let edits = renaming["result"]["changes"].as_object().unwrap_or_else(|| panic!("{renaming}")).values();
    assert_eq!(Vec::from_iter(edits.flat_map(starts)), ["2:2", "2:6", "4:23"]);
    editor.write(&main, &format!("{MAIN}g.edge(x, y) :- g.p"));
    assert_eq!(editor.ask("completion", &main, (4, 19))["result"][0]["label"], "g.path");
    assert!(editor.ask("rename", &main, (2, 4))["error"].is_object());
    editor.quit();
}

#[test]
fn a_prolog_procedure_is_found_and_renamed() {
    let text = "edge(a, b).\npath(X, Y) :- edge(X, Y).\n";
    let (folder, mut editor) = (Folder::with_program(""), Editor::start());
    let file = folder.path("never saved.pl");
    editor.write(&file, text);
    assert_eq!(starts(&editor.ask("definition", &file, (1, 15))["result"]), ["0:0"]);
    let renaming = editor.ask("rename", &file, (1, 15));
    let edits = renaming["result"]["changes"].as_object().unwrap_or_else(|| panic!("{renaming}")).values();
    assert_eq!(Vec::from_iter(edits.flat_map(starts)), ["0:0", "1:14"]);
    editor.quit();
}

#[test]
fn every_question_is_answered_while_programs_are_edited_at_random() {
    let seeds = std::env::var("EMDEN_SEEDS").map_or(100, |count| count.parse().unwrap());
    let (folder, mut editor) = (Folder::with_program(""), Editor::start());
    let file = folder.path("p.pl");
    let programs = [include_str!("lint/features.dl"), include_str!("../src/syntax/library/grammars.pl"), PART];
    for (program, seed) in programs.iter().flat_map(|program| (0..seeds).map(move |seed| (*program, seed))) {
        let (mut text, mut random) = (program.to_string(), fastrand::Rng::with_seed(seed));
        for _ in 0..random.u8(1..4) {
            typing::edit(&mut text, &mut random);
        }
        editor.write(&file, &text);
        assert!(!json!(editor.diagnostics).to_string().contains("which is a bug"), "with the seed {seed}:\n{text}");
        for question in ["completion", "definition", "documentSymbol", "hover", "references", "rename"] {
            editor.ask(question, &file, (random.usize(..text.lines().count() + 2), random.usize(..40)));
        }
    }
    editor.quit();
}
