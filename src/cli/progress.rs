//! The line on a terminal that shows how far long work has come.

use console::Term;
use emden::{Evaluation, Progress};
use indicatif::{HumanBytes, HumanCount};
use std::io::IsTerminal;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Shorter work shows nothing.
const DELAY: Duration = Duration::from_millis(400);

/// The columns left free for the echo of Ctrl-C, which would otherwise start another line.
const MARGIN: usize = 4;

struct Line {
    wanted: bool,
    drawn: bool,
}

fn line() -> MutexGuard<'static, Line> {
    static LINE: Mutex<Line> = Mutex::new(Line { wanted: false, drawn: false });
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
    let terminal = Term::stderr();
    let (_, width) = terminal.size();
    let message = console::truncate_str(&message, usize::from(width).saturating_sub(MARGIN), "");
    line.drawn = terminal.clear_line().and_then(|()| terminal.write_str(&message)).is_ok();
}

/// Has an evaluation show its progress, if standard error is a terminal, until anything else is printed.
pub fn shown(evaluation: Evaluation<'_>) -> Evaluation<'_> {
    line().wanted = true;
    let can_redraw = std::io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
    if can_redraw { evaluation.on_progress(show) } else { evaluation }
}

/// Takes the line away.
pub fn clear() {
    let mut line = line();
    line.wanted = false;
    if std::mem::take(&mut line.drawn) {
        let _ = Term::stderr().clear_line();
    }
}
