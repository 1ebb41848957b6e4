//! One worker's part in computing a model, a stratum at a time, and in keeping it up to date.

use super::batch::{Batch, Shares};
use super::codes::Codes;
use super::differential::Dataflow;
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
        (plans.cost, plans.former_cost) = (0.0, 0.0);
        let (stratum, statistics) = (&self.strata[number], &self.statistics);
        let (codes, activity, (graph, matches)) =
            (self.codes.clone(), self.exchange.activity.clone(), Default::default());
        Lowering { graph, stratum, statistics, plans, empty: &self.empty, codes, activity, matches }
            .graph(self.program, number)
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
            self.empty.extend((rows.max(least) == 0).then_some(id));
        }
        Ok(())
    }

    /// The rows of a stratum in which rows are dropped, and whether there was a fault.
    fn with_history(&mut self, graph: Graph, rows: &Shares) -> Result<(Vec<Vec<Code>>, bool)> {
        let members = Vec::from_iter(graph.results.iter().map(|result| result.0));
        let mut dataflow = Dataflow::new(&mut self.exchange, &[graph], &members, &self.codes);
        let given = Vec::from_iter(dataflow.given().into_iter().map(|id| (id, rows[id].chunks_exact(self.width(id)))));
        let updates = given.into_iter().flat_map(|(id, rows)| rows.map(move |row| ((id, Row::new(row)), 1)));
        let changes = dataflow.commit(&mut self.exchange, updates, true)?;
        let of = |&id: &ProcedureId| {
            Vec::from_iter(
                changes.iter().filter(|it| it.0.0 == id).flat_map(|it| it.0.1.cells(self.width(id))).copied(),
            )
        };
        Ok((members.iter().map(of).collect(), dataflow.is_faulty.get()))
    }

    /// The rows of a stratum's procedures, and whether there was a fault.
    fn stratum(&mut self, number: usize, rows: &mut Shares) -> Result<(Vec<Vec<Code>>, bool)> {
        let (stratum, codes) = (&self.strata[number], self.codes.clone());
        let place = (self.exchange.worker.index(), self.exchange.worker.peers());
        if stratum.is_recursive() {
            self.measure(&stratum.procedures, stratum.procedures.iter().map(|&id| &rows[id]), 0)?;
            let may_fire =
                |rule: &&Rule<'_>, empty: &HashSet<_>| empty.contains(&rule.procedure) && !is_idle(rule, empty);
            while let Some(rule) = stratum.rules.iter().find(|rule| may_fire(rule, &self.empty)) {
                self.empty.remove(&rule.procedure);
            }
        }
        // Until it has been measured, a recursion is taken to be larger than all that it reads.
        let largest = stratum.finished_callees().iter().map(|id| self.statistics[id].rows).fold(100.0, f64::max);
        for &id in &stratum.procedures {
            self.statistics.insert(id, Rc::new(Statistics::new(largest * 4.0, self.width(id), Vec::new())));
        }
        let (mut plans, mut review) = (Plans::default(), FIRST_REVIEW);
        let mut graph = self.graph(number, &mut plans);
        while !graph.drops_rows {
            let mut batch = Batch::new(&graph, &codes, place);
            batch.prepare(&mut self.exchange, rows)?;
            let start = batch.total_effort;
            review = review.max(start / 2);
            let better = loop {
                if batch.recur(&mut self.exchange, start.saturating_add(review))? {
                    return Ok((batch.results, batch.is_faulty));
                }
                review = review.saturating_mul(2);
                self.measure(&stratum.procedures, &batch.results, YOUNG)?;
                let mut revised = plans.clone();
                let better = self.graph(number, &mut revised);
                // To start over costs the effort so far.
                if revised.former_cost - revised.cost > (batch.total_effort as f64).max(revised.cost / 2.0)
                    && !batch.is_faulty
                {
                    break (plans = revised, better).1;
                }
            };
            stratum.procedures.iter().zip(batch.results).for_each(|(&id, mut found)| rows[id].append(&mut found));
            graph = better;
        }
        self.with_history(graph, rows)
    }

    /// This worker's share of each output, from its share of the facts. It means nothing after a fault.
    pub fn compute(&mut self, mut rows: Vec<Vec<Code>>) -> Result<Vec<Vec<Code>>> {
        let mut readers = vec![0; rows.len()];
        self.strata
            .iter()
            .flat_map(Stratum::finished_callees)
            .chain(self.outputs.iter().copied())
            .for_each(|id| readers[id] += 1);
        for (number, stratum) in self.strata.iter().enumerate() {
            let (found, is_faulty) = self.stratum(number, &mut rows)?;
            if is_faulty {
                break;
            }
            self.measure(&stratum.procedures, &found, 0)?;
            stratum.procedures.iter().zip(found).for_each(|(&id, found)| rows[id] = found);
            let read = stratum.finished_callees();
            read.iter().for_each(|&id| readers[id] -= 1);
            let touched = read.into_iter().chain(stratum.procedures.iter().copied());
            touched.for_each(|id| if readers[id] == 0 { rows[id] = Vec::new() } else { rows[id].shrink_to_fit() });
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
        let changes = live.commit(&mut self.exchange, updates.into_iter(), false);
        self.live = Some(live);
        changes
    }
}
