//! `emden query`.

use super::errors::{Needs, Source};
use super::options::{Evaluating, Reading};
use super::{Status, Streamed, progress, tell};
use clap::{Args, ValueEnum};
use emden::search::Method;
use emden::{Engine, ErrorKind, Strategy};
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

#[derive(Clone, Copy, ValueEnum)]
enum EngineName {
    /// The allegory machine, top-down
    Machine,
    /// The part of the least model that the goal demands
    Fixpoint,
    /// The algebra of goals: continuations for dfs, and matrices for bfs
    Search,
}

#[derive(Clone, Copy, ValueEnum)]
enum StrategyName {
    /// Prolog's search, with its order of answers
    Dfs,
    /// A fair search, which finds every answer, the cheapest first
    Bfs,
    /// Tables for every pure procedure
    Tabled,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Csv,
    /// Graphviz, for --tree
    Dot,
}

/// Print the answers to a goal, one a line
#[derive(Args)]
#[command(after_help = "Examples:
  emden query graph.pl 'path(a, X)'
  emden query lists.pl 'app(X, Y, [a, b])' --format csv
  emden query peano.pl 'add(s(X), Y, Z)' --limit 1 --trace
  emden query loop.pl 'p(X)' --strategy bfs --limit 1
  emden query lists.pl 'app(X, Y, [a])' --tree 3 --format dot")]
pub struct Query {
    /// The program's file
    program: PathBuf,
    /// The goal, in Prolog's notation
    goal: String,
    /// The engine that answers
    #[arg(long, value_name = "NAME", default_value = "machine")]
    engine: EngineName,
    /// How to search [default: tables for Datalog, and otherwise dfs]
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
    /// Draw the search forest to this depth, in place of the answers
    #[arg(long, value_name = "DEPTH", num_args = 0..=1, default_missing_value = "5", conflicts_with_all = ["trace", "limit"])]
    tree: Option<usize>,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

impl Query {
    /// Why the options do not go together.
    fn conflict(&self) -> Option<&'static str> {
        use {EngineName::*, StrategyName::*};
        Some(match (self.engine, self.strategy) {
            (Fixpoint, strategy) if strategy.is_some() || self.tree.is_some() => {
                "--strategy and --tree are for a top-down search, and the fixpoint is none"
            }
            (Fixpoint | Search, _) | (_, Some(Bfs | Tabled)) if self.trace => {
                "--trace is for the machine's depth-first search"
            }
            (engine, Some(Tabled)) if matches!(engine, Search) || self.tree.is_some() => {
                "the algebra of goals has no tables: its strategies are dfs and bfs"
            }
            _ if self.format == Format::Dot && self.tree.is_none() => "--format dot is for --tree",
            _ if self.format == Format::Csv && self.tree.is_some() => "--tree draws as text or as dot",
            _ => return None,
        })
    }

    pub(super) fn source(&self) -> Source {
        Source::new(&self.program, &self.reading, &self.evaluating, Needs::Search)
    }

    fn with_engine<'p>(&self, query: emden::Query<'p>) -> emden::Query<'p> {
        match (self.engine, self.strategy) {
            (EngineName::Fixpoint, _) => query.bottom_up(Engine::Fixpoint),
            (_, Some(StrategyName::Bfs)) => query.search(Method::Matrices),
            (EngineName::Search, _) => query.search(Method::Continuations),
            (_, Some(StrategyName::Dfs)) => query.strategy(Strategy::DepthFirst),
            (_, Some(StrategyName::Tabled)) => query.strategy(Strategy::Tabled),
            (_, None) => query,
        }
    }

    fn print_answers(&self, query: emden::Query<'_>) -> emden::Result<Status> {
        let header = query.variables().collect::<Vec<_>>().join(",");
        let is_csv = self.format == Format::Csv && !header.is_empty();
        // A goal without variables has one answer, however many proofs.
        let limit = if header.is_empty() { Some(1) } else { self.limit };
        let mut out = if self.trace { Streamed::for_stdout().unbuffered() } else { Streamed::for_stdout() };
        let mut written = if is_csv { writeln!(out, "{header}") } else { Ok(()) };
        let mut count = 0;
        let outcome = query.for_each(&mut out, |answer, out| {
            if count == 0 {
                progress::clear();
            }
            count += 1;
            written = if is_csv { out.write_all(answer.to_csv().as_bytes()) } else { writeln!(out, "{answer}") };
            if written.is_err() || Some(count) == limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        progress::clear();
        let met_limit = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Limit);
        let last = match &outcome {
            Ok(_) if count == 0 && !is_csv => "false\n",
            Err(_) if met_limit => "% partial: a limit ended the search\n",
            _ => "",
        };
        let status =
            super::after_writing(written.and_then(|()| out.write_all(last.as_bytes())).and_then(|()| out.flush()));
        if met_limit && count == 0 && self.strategy.is_none() {
            tell("note", "if the answers are endless, `--strategy bfs` prints each as it is found");
        }
        self.reading.warn(&outcome?);
        Ok(status)
    }

    pub(super) fn execute(self) -> emden::Result<Status> {
        if let Some(conflict) = self.conflict() {
            tell("error", conflict);
            return Ok(Status::Usage);
        }
        let program = self.reading.read(&self.program, &self.evaluating)?;
        let mut stderr = std::io::stderr();
        let query = self.with_engine(self.evaluating.of(&program).query(&self.goal)?);
        if let Some(depth) = self.tree {
            let tree = query.tree(depth)?;
            return Ok(super::print(&if self.format == Format::Dot { tree.to_dot() } else { tree.to_string() }));
        }
        if !matches!(self.engine, EngineName::Fixpoint) {
            // A search prints as it goes.
            progress::clear();
        }
        self.print_answers(if self.trace { query.trace(&mut stderr) } else { query })
    }
}
