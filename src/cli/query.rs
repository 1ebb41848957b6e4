//! `emden query`.

use super::Status;
use super::options::{Evaluating, Reading};
use clap::{Args, ValueEnum};
use emden::{Engine, ErrorKind, Strategy};
use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

#[derive(Clone, Copy, ValueEnum)]
enum EngineName {
    /// The allegory machine, top-down
    Machine,
    /// The part of the least model that the goal demands
    Fixpoint,
}

#[derive(Clone, Copy, ValueEnum)]
enum StrategyName {
    /// Prolog's search, with its order of answers
    Dfs,
    /// Tables for every pure procedure
    Tabled,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Csv,
}

/// Print the answers to a goal, one a line
#[derive(Args)]
#[command(after_help = "Examples:
  emden query graph.pl 'path(a, X)'
  emden query lists.pl 'app(X, Y, [a, b])' --format csv
  emden query peano.pl 'add(s(X), Y, Z)' --limit 1 --trace")]
pub struct Query {
    /// The program's file
    program: PathBuf,
    /// The goal, in Prolog's notation
    goal: String,
    /// The engine that answers
    #[arg(long, value_name = "NAME", default_value = "machine")]
    engine: EngineName,
    /// How the machine searches [default: tables for Datalog, and otherwise dfs]
    #[arg(long, value_name = "NAME")]
    strategy: Option<StrategyName>,
    /// Stop after this many answers
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,
    /// How to print the answers
    #[arg(long, value_name = "NAME", default_value = "text")]
    format: Format,
    /// Print each step of the transition rules to standard error; the search is depth-first
    #[arg(long)]
    trace: bool,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

impl Query {
    pub(super) fn execute(self) -> emden::Result<Status> {
        let bottom_up = matches!(self.engine, EngineName::Fixpoint);
        if (bottom_up && (self.trace || self.strategy.is_some()))
            || (self.trace && matches!(self.strategy, Some(StrategyName::Tabled)))
        {
            super::tell("error", "--strategy is for the machine, and --trace for its depth-first search");
            return Ok(Status::Usage);
        }
        let (program, mut stderr) = (self.reading.read(&self.program)?, std::io::stderr());
        let query = self.evaluating.of(&program).query(&self.goal)?.strategy(match self.strategy {
            None => Strategy::Automatic,
            Some(StrategyName::Dfs) => Strategy::DepthFirst,
            Some(StrategyName::Tabled) => Strategy::Tabled,
        });
        let query = if bottom_up { query.bottom_up(Engine::Fixpoint) } else { query };
        let query = if self.trace { query.trace(&mut stderr) } else { query };
        let header = query.variables().collect::<Vec<_>>().join(",");
        let csv = self.format == Format::Csv && !header.is_empty();

        let mut out = super::Streamed::new(std::io::stdout().is_terminal() || self.trace);
        let (mut count, mut written) = (0, if csv { writeln!(out, "{header}") } else { Ok(()) });
        let outcome = query.for_each(&mut out, |answer, out| {
            count += 1;
            written = if csv { out.write_all(answer.to_csv().as_bytes()) } else { writeln!(out, "{answer}") };
            // A goal without variables has one answer, however many proofs.
            let enough = Some(count) == self.limit || header.is_empty();
            if written.is_ok() && !enough { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        let last = match &outcome {
            Ok(_) if count == 0 && !csv => "false\n",
            Err(error) if error.kind() == ErrorKind::Limit => "% partial: a limit ended the search\n",
            _ => "",
        };
        let status =
            super::after_writing(written.and_then(|()| out.write_all(last.as_bytes())).and_then(|()| out.flush()));
        self.reading.warn(&outcome?);
        Ok(status)
    }
}
