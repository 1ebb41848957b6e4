//! The line on a terminal that shows how far long work has come.

use emden::{Evaluation, Progress};
use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressStyle};
use std::io::IsTerminal;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Shorter work shows nothing.
const DELAY: Duration = Duration::from_millis(400);

struct Line {
    wanted: bool,
    bar: Option<ProgressBar>,
}

fn line() -> MutexGuard<'static, Line> {
    static LINE: Mutex<Line> = Mutex::new(Line { wanted: false, bar: None });
    LINE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn show(progress: &Progress) {
    let Progress { stratum, strata, procedure, round, rows, memory, elapsed, .. } = progress;
    let mut line = line();
    if !line.wanted || *elapsed < DELAY {
        return;
    }
    let mut message = format!("{} s", elapsed.as_secs());
    message.extend(memory.map(|bytes| format!(", {}", HumanBytes(bytes))));
    if *stratum > 0 {
        let (procedure, rows) = (procedure.replace(char::is_control, " "), HumanCount(*rows as u64));
        message += &format!(", stratum {stratum} of {strata}, round {round}, {rows} rows of {procedure}");
    }
    let style = || ProgressStyle::with_template("{spinner} {msg}").unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = line.bar.get_or_insert_with(|| ProgressBar::new_spinner().with_style(style()));
    bar.set_message(message);
    bar.tick();
}

/// Has an evaluation show its progress, if standard error is a terminal, until anything else is printed.
pub fn shown(evaluation: Evaluation<'_>) -> Evaluation<'_> {
    line().wanted = true;
    if std::io::stderr().is_terminal() { evaluation.on_progress(show) } else { evaluation }
}

/// Takes the line away.
pub fn clear() {
    let mut line = line();
    line.wanted = false;
    line.bar.take().inspect(ProgressBar::finish_and_clear);
}
