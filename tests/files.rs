//! Fact files as people save them, and exports.

mod common;
use common::Folder;
use std::io::Write;

const PLAIN: &str = ":- input(e/2). :- output(e/2).";
const NAMED: &str = ":- input(e(name: atom, price: float)). :- output(e/2).";

fn read(program: &str, content: impl AsRef<[u8]>) -> common::Outcome {
    Folder::with_program(program).and("e.csv", content).run(&[])
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn every_ordinary_form_gives_the_same_relation() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all("1,é\n2,b\n".as_bytes()).unwrap();
    let texts = [
        "1,é\n2,b",
        "\u{feff}1,é\r\n2,b\r\n",
        "1,é\r2,b\r",
        "1;é\n2;b\n",
        "1\té\n2\tb\n",
        "1|é\n2|b\n",
        " 1  é\n2 b \n",
        "\"1\",\"é\"\n2,b\n",
        "\n1,é\n\n,\n2,b\n\n",
        "1,é,\n2,b,\n",
        "# A graph\n# From\tTo\n1\té\n2\tb\n",
        "sep=;\n1;é\n2;b\n",
    ];
    let bytes =
        [utf16("\u{feff}1,é\r\n2,b", u16::to_le_bytes), utf16("1,é\n2,b", u16::to_be_bytes), packer.finish().unwrap()];
    for content in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain(bytes) {
        let outcome = read(PLAIN, &content);
        assert_eq!((&*outcome.out, &*outcome.err), ("e(1, é).\ne(2, b).\n", ""), "{content:?}");
    }
    let legacy = read(PLAIN, b"1,\xe9\n2,b\n");
    legacy.assert_ends(0, &["read as Windows-1252"]);
    assert_eq!(legacy.out, "e(1, é).\ne(2, b).\n");
}

#[test]
fn named_columns_are_found_and_typed() {
    for content in [
        "name,price\n007,1234.5\n",
        "Prices in May\n\n Price ;Extra;NAME\n1.234,5;x;007\n",
        "name,price\n007,\"1,234.50\"\n",
        "name\tprice\n007\t1 234,5\n",
    ] {
        assert_eq!(read(NAMED, content).ok(), "e('007', 1234.5).\n", "{content}");
    }
    assert_eq!(read(&NAMED.replace(")).", "), [empty(skip)])."), "name,price\na,\nb,2\n").ok(), "e(b, 2.0).\n");
}

#[test]
fn an_untyped_cell_is_a_number_only_if_it_prints_back() {
    let padding = "5,5\n".repeat(9);
    let expected =
        "e(-3, 1.5).\ne(5, 5).\ne(12345678901234, '9223372036854775808').\ne('+1', '1.50').\ne('007', '1e3').\n";
    assert_eq!(
        read(PLAIN, format!("-3,1.5\n007,1e3\n+1,1.50\n12345678901234,9223372036854775808\n{padding}")).ok(),
        expected
    );
    assert_eq!(read(PLAIN, format!("-7,-0\n-07,-\n{padding}")).ok(), "e(-7, '-0').\ne(5, 5).\ne('-07', -).\n");
    assert_eq!(read(PLAIN, "#fff,\"two\nlines\"\n").ok(), "e('#fff', 'two\\nlines').\n");
}

#[test]
fn a_doubtful_file_is_refused_with_its_place() {
    read(PLAIN, "1,2\n3,4,5\n").assert_ends(1, &["this row has 3 cells, where e/2 has 2", "e.csv:2:5", "2 | 3,4,5"]);
    read(PLAIN, format!("{}7\n", "1,2\n".repeat(200_000))).assert_ends(1, &["e.csv:200001:1"]);
    read(PLAIN, "from,to\n1,2\n").assert_ends(1, &["may be a header", "header(true)"]);
    read(PLAIN, "name,age\nx,2\n").assert_ends(0, &["warning", "may be a header"]);
    read(PLAIN, "1,2\n3,\"4\n5,6\n").assert_ends(1, &["never closed", "e.csv:2:3"]);
    read(PLAIN, "a;1,5\nb;2,5\n").assert_ends(1, &["separator(';')"]);
    read(NAMED, "name,cost\na,1\n").assert_ends(1, &["no column `price`"]);
    read(NAMED, "name,price\na,\"1,234\"\n").assert_ends(1, &["decimal(',')", "e.csv:2:4"]);
    read(NAMED, "name,price\na,\n").assert_ends(1, &["an empty cell", "empty(skip)"]);
}

#[test]
fn what_is_exported_reads_back() {
    let facts = r##"e('#a', "x,y", 1, f('A', [1])). e('007', "q\"\n", 2.5, '7'). e('', " ", -1, 7). e(' b', "", 1.0e100, "s")."##;
    let folder = Folder::with_program(&format!("{facts} :- output(e(a, s, n, t))."));
    let printed = folder.run(&[]).ok();
    folder.run(&["-D", "."]).ok();
    assert_eq!(
        folder.and("p.pl", ":- input(e(a: atom, s: string, n: number, t: term)). :- output(e/4).").run(&[]).ok(),
        printed
    );
}

#[test]
fn a_failed_run_leaves_the_earlier_files_whole() {
    let folder = Folder::with_program("a(1) :- true. b(X) :- a(X). c(X) :- a(X).")
        .and("out/b.csv", "earlier")
        .and("out/c.csv/x", "");
    folder.run(&["-D", "out"]).assert_ends(1, &["cannot write out/c.csv"]);
    assert_eq!(folder.read("out/b.csv"), "earlier");
    assert_eq!(std::fs::read_dir(folder.path("out")).unwrap().count(), 2);
}

#[test]
fn text_stays_text_and_files_stay_in_their_folder() {
    let folder = Folder::with_program("'../up'('=1+1', '007', -2). :- output('../up'/3).");
    folder.run(&["-D", "out"]).assert_ends(0, &["for a formula", "--spreadsheet"]);
    assert_eq!(folder.read("out/%2E.%2Fup.csv"), "=1+1,007,-2\n");
    folder.run(&["-D", "out", "--spreadsheet"]).ok();
    assert_eq!(folder.read("out/%2E.%2Fup.csv"), "\u{feff}\"=\"\"=1+1\"\"\",\"=\"\"007\"\"\",-2\n");
}

#[test]
fn a_program_may_be_utf_16_with_any_line_ends() {
    let folder =
        Folder::with_program("").and("p.pl", utf16("\u{feff}% é\rgröße(1).\r\np(Ä) :- größe(Ä).", u16::to_le_bytes));
    assert_eq!(folder.run(&[]).ok(), "p(1).\n");
}

#[test]
fn a_fraction_and_an_unread_file_get_their_own_advice() {
    read(":- input(e(n: integer)). :- output(e/1).", "n\n2.5\n").assert_ends(1, &["`float` and `number`"]);
    assert_eq!(read(":- input(e(n: integer)). :- output(e/1).", "n\n12.0\n-3.00\n").ok(), "e(-3).\ne(12).\n");
    read("e(3, 4). p(X) :- e(X, _).", "1,2\n").assert_ends(0, &["e.csv is not read", ":- input(e/2)."]);
}
