//! One worker's part in computing a model, a stratum at a time, and in keeping it up to date.

use super::batch::{Batch, Shares};
use super::codes::Codes;
use super::differential::{Commit, Dataflow};
use super::exchange::Exchange;
use super::graph::Graph;
use super::row::{Row, Update};
use super::statistics::{Statistics, sample};
use super::tables::{Lowering, Plans, is_idle};
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::program::{ProcedureId, Program};
use crate::report::error::Result;
use crate::term::dictionary::Code;
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;

/// The effort after which a recursion's plans are first looked at again. From then on, they are each time that it doubles.
const FIRST_REVIEW: u64 = if cfg!(debug_assertions) { 1 << 7 } else { 1 << 19 };
/// A relation of a recursion under way that has fewer rows may be about to grow, and is taken to have as many.
const YOUNG: usize = if cfg!(debug_assertions) { 4 } else { 1000 };

/// Until it has been measured, a recursion is taken to have this many times the rows of the largest relation that it reads,
/// or of so many rows if that is more.
const RECURSION_FACTOR: f64 = 4.0;
const LEAST_READ: f64 = 100.0;

/// This worker's share of what a stratum has computed.
struct Computed {
    /// By member.
    rows: Vec<Vec<Code>>,
    /// Whether any worker has met a fault, so that the rows mean nothing.
    is_faulty: bool,
}

pub(super) struct Worker<'a, 'w> {
    pub program: &'a Program,
    pub strata: &'a [Stratum<'a>],
    pub outputs: &'a [ProcedureId],
    pub exchange: Exchange<'w>,
    pub codes: Rc<Codes>,
    pub statistics: HashMap<ProcedureId, Rc<Statistics>>,
    /// The procedures that are known to have no rows.
    pub empty: HashSet<ProcedureId>,
    pub live: Option<Dataflow>,
}

impl Worker<'_, '_> {
    fn width(&self, id: ProcedureId) -> usize {
        self.program.procedures[id].arity.max(1)
    }

    fn graph(&self, number: usize, plans: &mut Plans) -> Graph {
        plans.cost = 0.0;
        plans.former_cost = 0.0;
        let lowering = Lowering {
            graph: Graph::default(),
            stratum: &self.strata[number],
            statistics: &self.statistics,
            plans,
            empty: &self.empty,
            codes: self.codes.clone(),
            activity: self.exchange.activity.clone(),
            matches: HashMap::new(),
        };
        lowering.graph(self.program, number)
    }

    /// Takes the statistics of some procedures from all workers' shares of their rows. Those of fewer than the `least`
    /// rows are guessed to have as many.
    fn measure<'r>(
        &mut self,
        procedures: &[ProcedureId],
        shares: impl IntoIterator<Item = &'r Vec<Code>>,
        least: usize,
    ) -> Result<()> {
        let own = procedures
            .iter()
            .zip(shares)
            .map(|(&id, rows)| (rows.len() / self.width(id), sample(rows, self.width(id))));
        let parcels = self.exchange.share((Default::default(), own.collect()))?;
        for (at, &id) in procedures.iter().enumerate() {
            let (shares, width) = (parcels.iter().map(|parcel| &parcel.1[at]), self.width(id));
            let sampled = sample(&Vec::from_iter(shares.clone().flat_map(|share| &share.1).copied()), width);
            let rows = shares.map(|share| share.0).sum::<usize>();
            let sampled = if rows < least { Vec::new() } else { sampled };
            self.statistics.insert(id, Rc::new(Statistics::new(rows.max(least) as f64, width, sampled)));
            if rows.max(least) == 0 {
                self.empty.insert(id);
            }
        }
        Ok(())
    }

    /// Computes a stratum in which rows are dropped.
    fn with_history(&mut self, graph: Graph, rows: &Shares) -> Result<Computed> {
        let members = Vec::from_iter(graph.results.iter().map(|&(procedure, _)| procedure));
        let mut dataflow = Dataflow::new(&mut self.exchange, &[graph], &members, &self.codes);
        let given = Vec::from_iter(dataflow.given().into_iter().map(|id| (id, rows[id].chunks_exact(self.width(id)))));
        let updates = given.into_iter().flat_map(|(id, rows)| rows.map(move |row| ((id, Row::new(row)), 1)));
        let changes = dataflow.commit(&mut self.exchange, updates, Commit::Last)?;
        let rows_of = |&member: &ProcedureId| {
            let own = changes.iter().filter(|((procedure, _), _)| *procedure == member);
            own.flat_map(|((_, row), _)| row.cells(self.width(member))).copied().collect()
        };
        Ok(Computed { rows: members.iter().map(rows_of).collect(), is_faulty: dataflow.is_faulty.get() })
    }

    /// Finds the members of a stratum that will stay empty, and guesses the sizes of all.
    fn guess(&mut self, stratum: &Stratum<'_>, rows: &Shares) -> Result<()> {
        if stratum.is_recursive() {
            self.measure(&stratum.procedures, stratum.procedures.iter().map(|&id| &rows[id]), 0)?;
            let may_fire =
                |rule: &&Rule<'_>, empty: &HashSet<_>| empty.contains(&rule.procedure) && !is_idle(rule, empty);
            while let Some(rule) = stratum.rules.iter().find(|rule| may_fire(rule, &self.empty)) {
                self.empty.remove(&rule.procedure);
            }
        }
        let largest = stratum.finished_callees().iter().map(|id| self.statistics[id].rows).fold(LEAST_READ, f64::max);
        for &id in &stratum.procedures {
            self.statistics
                .insert(id, Rc::new(Statistics::new(largest * RECURSION_FACTOR, self.width(id), Vec::new())));
        }
        Ok(())
    }

    /// Runs a batch's recursion to its end, unless a far better graph is found on the way. The plans are looked at again
    /// after so much effort, and from then on each time that it has doubled.
    fn recur(
        &mut self,
        number: usize,
        batch: &mut Batch<'_>,
        plans: &mut Plans,
        review: &mut u64,
    ) -> Result<Option<Graph>> {
        let start = batch.total_effort;
        *review = (*review).max(start / 2);
        while !batch.recur(&mut self.exchange, start.saturating_add(*review))? {
            *review = review.saturating_mul(2);
            self.measure(&self.strata[number].procedures, &batch.results, YOUNG)?;
            let mut revised = plans.clone();
            let graph = self.graph(number, &mut revised);
            // To start over costs the effort so far.
            let is_worth_it = revised.former_cost - revised.cost > (batch.total_effort as f64).max(revised.cost / 2.0);
            if is_worth_it && !batch.is_faulty {
                *plans = revised;
                return Ok(Some(graph));
            }
        }
        Ok(None)
    }

    fn stratum(&mut self, number: usize, rows: &mut Shares) -> Result<Computed> {
        let (stratum, codes) = (&self.strata[number], self.codes.clone());
        self.guess(stratum, rows)?;
        let mut plans = Plans::default();
        let mut review = FIRST_REVIEW;
        let mut graph = self.graph(number, &mut plans);
        while !graph.drops_rows {
            let mut batch = Batch::new(&graph, &codes, &self.exchange);
            batch.prepare(&mut self.exchange, rows)?;
            let Some(better) = self.recur(number, &mut batch, &mut plans, &mut review)? else {
                return Ok(Computed { rows: batch.results, is_faulty: batch.is_faulty });
            };
            // The new graph takes the rows so far as facts.
            for (&id, mut found) in stratum.procedures.iter().zip(batch.results) {
                rows[id].append(&mut found);
            }
            graph = better;
        }
        self.with_history(graph, rows)
    }

    /// This worker's share of each output, from its share of the facts. It means nothing after a fault.
    pub fn compute(&mut self, mut rows: Vec<Vec<Code>>) -> Result<Vec<Vec<Code>>> {
        // By procedure, how many strata are still to read it, and one more for an output.
        let mut readers = vec![0; rows.len()];
        for id in self.strata.iter().flat_map(Stratum::finished_callees).chain(self.outputs.iter().copied()) {
            readers[id] += 1;
        }
        for (number, stratum) in self.strata.iter().enumerate() {
            let computed = self.stratum(number, &mut rows)?;
            if computed.is_faulty {
                break;
            }
            self.measure(&stratum.procedures, &computed.rows, 0)?;
            for (&id, found) in stratum.procedures.iter().zip(computed.rows) {
                rows[id] = found;
            }
            let read = stratum.finished_callees();
            for &id in &read {
                readers[id] -= 1;
            }
            for &id in read.iter().chain(&stratum.procedures) {
                if readers[id] == 0 {
                    rows[id].clear();
                }
                rows[id].shrink_to_fit();
            }
        }
        Ok(rows)
    }

    /// Changes the facts of a live model. The first commit plans by the model that has been [computed](Self::compute).
    pub fn commit(&mut self, updates: Vec<Update>) -> Result<Vec<Update>> {
        let mut live = self.live.take().unwrap_or_else(|| {
            self.empty.clear();
            let graphs = Vec::from_iter((0..self.strata.len()).map(|number| self.graph(number, &mut Plans::default())));
            Dataflow::new(&mut self.exchange, &graphs, self.outputs, &self.codes)
        });
        let changes = live.commit(&mut self.exchange, updates.into_iter(), Commit::More);
        self.live = Some(live);
        changes
    }
}
