//! The examples in datasets/ print what they are said to.

mod common;

#[test]
fn each_example_gives_its_expected_result_on_both_engines() {
    let folders =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/datasets")).unwrap().map(|entry| entry.unwrap().path());
    let folders: Vec<_> = folders.filter(|path| path.is_dir()).collect();
    assert!(folders.len() >= 5);
    for folder in folders {
        let name = folder.file_name().unwrap().to_str().unwrap();
        let program = ["pl", "dl"]
            .map(|ending| format!("{name}.{ending}"))
            .into_iter()
            .find(|file| folder.join(file).exists())
            .unwrap();
        let (limit, status) = if name == "lists" { (&["--max-rounds", "3"][..], 4) } else { (&[][..], 0) };
        for engine in ["fixpoint", "tables"] {
            let outcome =
                common::emden_in(&folder, &[&["run", &program, "-D-", "--engine", engine], limit].concat(), "");
            assert_eq!(
                (outcome.status, outcome.out),
                (status, std::fs::read_to_string(folder.join("expected.txt")).unwrap())
            );
            assert!(!outcome.err.contains("warning"), "{}", outcome.err);
        }
    }
}
