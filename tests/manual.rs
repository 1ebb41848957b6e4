//! The commands in the README and the manual do what they are said to.

mod common;
use common::Folder;

/// Follows a page. A block of Prolog or CSV is saved under the name that ends the text before it, the lines of a
/// `sh` block must succeed, and those of a `console` block must print what follows them. Gives their number.
fn follow(page: &str) -> usize {
    let root = env!("CARGO_MANIFEST_DIR");
    let (text, mut folder, mut commands) =
        (std::fs::read_to_string(format!("{root}/{page}")).unwrap(), Folder::with_program(""), 0);
    folder.shell(&format!("cp -R '{root}/datasets' .")).ok();
    let parts: Vec<&str> = text.split("```").collect();
    for pair in parts.chunks_exact(2) {
        let (kind, block) = pair[1].split_once('\n').unwrap();
        match (kind, pair[0].trim_end().strip_suffix("`:").and_then(|before| before.rsplit('`').next())) {
            ("prolog" | "csv", Some(name)) => folder = folder.and(name, block),
            ("sh", _) => commands += block.lines().inspect(|line| drop(folder.shell(line).ok())).count(),
            ("console", _) => {
                for exchange in format!("\n{block}\n").replace("\n$ ", "\n\n\0").split("\n\0").skip(1) {
                    let (line, printed) = exchange.split_once('\n').unwrap();
                    assert_eq!(folder.shell(line).ok().trim_end(), printed.trim_end(), "{page}: {line}");
                    commands += 1;
                }
            }
            _ => {}
        }
    }
    commands
}

#[test]
#[cfg(unix)]
fn the_pages_can_be_followed() {
    let pages = ["../README", "tutorial", "modules", "search", "queries", "checking", "dataflow"];
    let pages =
        [&pages[..], &["language", "reference", "files", "understanding", "limits", "souffle", "authoring"]].concat();
    for page in pages.into_iter().filter(|&page| page != "dataflow" || cfg!(feature = "dataflow")) {
        assert!(follow(&format!("docs/{page}.md")) > 0, "{page}");
    }
}
