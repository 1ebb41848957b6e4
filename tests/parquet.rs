//! Parquet files. python/tests has those that pyarrow and DuckDB write and read.

#![cfg(feature = "parquet")]

mod common;

use common::Folder;

const WRITER: &str = ":- output(sale(item: atom, units: integer, price: float, day: date), [file('sale.parquet')]).
    sale('007', 2, 1.5, '2024-02-29'). sale(tea, -9000000000, 0.1, '1969-12-31').";

fn written() -> Folder {
    let folder = Folder::with_program(WRITER);
    folder.run(&["-D", "."]).ok();
    folder
}

#[test]
fn columns_come_back_by_name_and_with_their_types() {
    let folder = written().and("p.pl", ":- input(sale(day, item, units)). :- output(sale/3).");
    assert_eq!(folder.run(&[]).ok(), "sale('1969-12-31', tea, -9000000000).\nsale('2024-02-29', '007', 2).\n");
}

#[test]
fn a_missing_column_or_a_damaged_file_is_named() {
    let folder = written().and("p.pl", ":- input(sale(item, colour)). :- output(sale/2).");
    folder.run(&[]).assert_ends(1, &["`colour`", "item, units, price, day"]);
    let bytes = std::fs::read(folder.path("sale.parquet")).unwrap();
    folder.and("sale.parquet", &bytes[..bytes.len() / 2]).run(&[]).assert_ends(1, &["cannot read", "sale.parquet"]);
}
