#![no_main]

mod reading;

const STARTS: [&str; 10] = [
    "#define ",
    "#define F(a, b) ",
    "#define G(...) ",
    "#if ",
    "#ifdef ",
    "#elif ",
    "#else ",
    "#endif ",
    "#undef ",
    "",
];

// The first character of a line picks a directive, so that most inputs stay in the preprocessor.
libfuzzer_sys::fuzz_target!(|text: &str| {
    let line = |line: &str| {
        let mut rest = line.chars();
        let start = STARTS[rest.next().map_or(0, |first| first as usize) % STARTS.len()];
        format!("{start}{}\n", rest.as_str())
    };
    reading::read(emden::Dialect::Souffle, &text.lines().map(line).collect::<String>());
});
