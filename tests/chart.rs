//! The README's chart shows the benchmark's table in the manual. `EMDEN_REDRAW=1` draws it again.

fn chart(page: &str) -> String {
    let table = page.lines().skip_while(|line| !line.starts_with("| workload | emden s | emden MB | Soufflé s"));
    let bars = table.skip(2).take_while(|line| line.starts_with('|')).map(|line| {
        let cells: Vec<&str> = line.split('|').map(str::trim).collect();
        (cells[1], cells[6].parse::<f64>().unwrap())
    });
    let bars: Vec<(&str, f64)> = bars.collect();
    assert!(!bars.is_empty());
    let (scale, height) = (400.0 / bars.iter().map(|bar| bar.1).fold(1.0, f64::max), 70 + 26 * bars.len());
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{height}" font-family="sans-serif" font-size="14">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        r#"<text x="180" y="22" font-weight="bold">Times as fast as compiled Soufflé, on two cores</text>"#.into(),
    ];
    for (at, (name, ratio)) in bars.iter().enumerate() {
        let (top, width) = (36 + 26 * at, ratio * scale);
        lines.push(format!(r#"<text x="172" y="{}" text-anchor="end">{name}</text>"#, top + 15));
        lines.push(format!(r##"<rect x="180" y="{top}" width="{width:.0}" height="20" fill="#2b6cb0"/>"##));
        lines.push(format!(r#"<text x="{:.0}" y="{}">{ratio:.1}</text>"#, 186.0 + width, top + 15));
    }
    let even = 180.0 + scale;
    lines.push(format!(r#"<path d="M{even:.0} 32V{}" stroke="black" stroke-dasharray="3"/>"#, height - 28));
    lines.push(format!(r#"<text x="{even:.0}" y="{}" text-anchor="middle">Soufflé</text>"#, height - 12));
    lines.join("\n") + "\n</svg>\n"
}

#[test]
fn the_chart_is_that_of_the_table() {
    let docs = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let drawn = chart(&std::fs::read_to_string(docs.join("performance.md")).unwrap());
    if std::env::var_os("EMDEN_REDRAW").is_some() {
        std::fs::write(docs.join("speed.svg"), &drawn).unwrap();
    }
    assert_eq!(std::fs::read_to_string(docs.join("speed.svg")).unwrap(), drawn);
}
