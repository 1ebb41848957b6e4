#![no_main]

mod reading;

libfuzzer_sys::fuzz_target!(|text: &str| reading::read(emden::Dialect::Souffle, text));
