#![no_main]

use emden::{Export, Program};
use std::sync::LazyLock;

const PROLOG: [&str; 6] = [
    "e/2",
    "e/1",
    "e(a: atom, b: float)",
    "e(a: integer, b: term), [empty(skip), trim(true)]",
    "e(a: string, b: number), [header(false), quotes(false)]",
    "e/3, [separator(' '), encoding('shift_jis')]",
];
const SOUFFLE: [&str; 5] =
    ["", ", rfc4180=true", ", headers=true, delimiter=\"::\"", ", columns=\"2:0:1\"", ", IO=jsonfile"];
const TYPES: &str =
    ".type R = [x: float, r: R] .type D = A {} | B {u: unsigned, s: symbol} .decl e(a: symbol, b: R, c: D)";

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
static PROGRAMS: LazyLock<Vec<Program>> = LazyLock::new(|| {
    let prolog = PROLOG.map(|input| format!(":- input({input})."));
    let souffle = SOUFFLE.map(|options| format!("{TYPES} .input e(filename=\"e.csv\"{options})"));
    prolog.iter().chain(&souffle).map(|text| Program::parse(text).unwrap()).collect()
});

// The first byte picks the declaration, and the rest is the file.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, content)) = bytes.split_first() else { return };
    std::fs::write(FOLDER.path().join("e.csv"), content).unwrap();
    let evaluation = PROGRAMS[usize::from(choice) % PROGRAMS.len()].evaluation();
    match evaluation.facts_in(FOLDER.path()).threads(1).output("e").model() {
        Ok(model) => drop(model.export(&Export::new().printed(), &mut std::io::sink()).unwrap()),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
});
