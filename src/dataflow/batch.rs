//! Runs a graph in which rows only come. No row has a time, and no index is kept that nothing will look into.
//!
//! Rows wait at *stations*: the sources, and the operators that need all rows with one key on one worker. The others
//! pass rows straight on. The stations that do not depend on the recursion run first, one by one, each to its end. So of
//! the two indexes of a join, only the earlier is built, unless both grow in the recursion. Then all others run
//! together, in turns, and a join's indexes look into each other. A reduction among them runs when nothing else can.

use super::activity::Activity;
use super::codes::Codes;
use super::exchange::{Exchange, Parcel};
use super::graph::{Cell, Graph, NodeId, Operator, passes};
use super::hashed::{AHEAD, Index, Set, Sieve, by_width, hash};
use crate::report::error::Result;
use crate::term::dictionary::Code;
use hashbrown::HashMap;
use std::collections::BTreeSet;
use std::sync::Arc;

/// How many rows a worker takes and makes between two exchanges.
const QUOTA: usize = 1 << 17;
/// How many rows are passed on at a time.
const CHUNK: usize = 1 << 11;
/// The stage of all that depends on the recursion.
const RECURSION: usize = usize::MAX;
/// Stands for a station in a parcel, before rows of faults.
const FAULTS: NodeId = NodeId::MAX;
/// How many rows a station takes at first. A row of a join may make very many, so it begins with few.
const FIRST_CHUNK: usize = 16;

/// This worker's share of each procedure's rows.
pub(super) type Shares = [Vec<Code>];

#[derive(Default)]
struct Station {
    /// When it runs: at its own number, or in the [`RECURSION`].
    stage: usize,
    /// The rows that have come, and how many cells of those have been taken.
    queue: Vec<Code>,
    taken: usize,
    seen: Option<Set>,
    sieve: Option<Sieve>,
    index: Option<Index>,
    /// The last stage that looks into its index.
    looked_until: usize,
    /// What takes its rows. An index's are joins.
    takers: Vec<NodeId>,
    /// The procedures whose rows it gives.
    results: Vec<usize>,
    /// By worker, the rows that are to be sent.
    outboxes: Vec<Vec<Code>>,
}

pub(super) struct Batch<'a> {
    graph: &'a Graph,
    codes: &'a Codes,
    activity: Arc<Activity>,
    stations: Vec<Station>,
    /// The stations that have rows waiting, less the reductions of the recursion; those; and those with rows to send.
    waiting: BTreeSet<NodeId>,
    reductions: BTreeSet<NodeId>,
    sending: Vec<NodeId>,
    /// The station whose turn it was last.
    turn: NodeId,
    /// This worker's number, and how many there are.
    own: usize,
    workers: usize,
    /// The rows taken and made since the last exchange, and by all workers before it.
    effort: usize,
    pub total_effort: u64,
    /// The rows of the graph's results so far, the nodes that feed them back, and how many cells have been reported.
    pub results: Vec<Vec<Code>>,
    feedback: Vec<Option<NodeId>>,
    reported: Vec<usize>,
    faults: Vec<Code>,
    pub is_faulty: bool,
    steps: usize,
}

/// Appends the `cells` of a row with each of some `rests`. `row` has the first columns, or else those of the key and the last.
#[inline(always)]
fn pair(cells: &[(Cell, bool)], row: &[Code], (count, rests): (usize, &[Code]), rest: usize, rows: &mut Vec<Code>) {
    if count == 1 {
        return rows.extend(cells.iter().map(|&(cell, is_own)| cell.of(if is_own { row } else { rests })));
    }
    let (start, width) = (rows.len(), cells.len());
    rows.resize(start + count * width, 0);
    for (column, &(cell, is_own)) in cells.iter().enumerate() {
        let made = rows[start..].chunks_exact_mut(width);
        if is_own {
            let code = cell.of(row);
            made.for_each(|made| made[column] = code);
        } else {
            made.zip(rests.chunks_exact(rest)).for_each(|(made, rest)| made[column] = cell.of(rest));
        }
    }
}

/// What the workers tell each other at each exchange.
#[derive(Clone, Copy, Default)]
struct News {
    /// Whether any has rows waiting or on their way.
    is_busy: bool,
    /// The first reduction of the recursion that has rows waiting.
    reduction: Option<NodeId>,
    effort: u64,
}

impl News {
    fn to_words(self) -> [u64; 3] {
        [self.is_busy.into(), self.reduction.map_or(0, |id| id as u64 + 1), self.effort]
    }

    fn from_words([is_busy, reduction, effort]: [u64; 3]) -> News {
        let reduction = reduction.checked_sub(1).and_then(|id| id.try_into().ok());
        News { is_busy: is_busy != 0, reduction, effort }
    }

    fn and(self, other: News) -> News {
        let reduction = self.reduction.into_iter().chain(other.reduction).min();
        News { is_busy: self.is_busy || other.is_busy, reduction, effort: self.effort + other.effort }
    }
}

/// The stations of a graph's nodes, for one of so many workers.
fn stations(graph: &Graph, workers: usize) -> Vec<Station> {
    let mut stations = Vec::from_iter(graph.nodes.iter().map(|_| Station::default()));
    for id in graph.needed() {
        let node = &graph.nodes[id];
        let recurs = node.inputs.iter().any(|&input| stations[input].stage == RECURSION);
        let stage = if recurs || matches!(node.operator, Operator::Recursive(_)) { RECURSION } else { id };
        stations[id].stage = stage;
        stations[id].outboxes = vec![Vec::new(); workers];
        let mut feeders = &node.inputs[..];
        match (&node.operator, feeders) {
            (Operator::Index { distinct: true, .. }, _) => stations[id].sieve = Some(Sieve::new(node.width)),
            (Operator::Distinct | Operator::Reduce { .. }, &[input]) => {
                stations[id].seen = Some(Set::new(graph.nodes[input].width));
            }
            (Operator::Join(_), &[left, right]) => {
                for (index, other) in [(left, right), (right, left)] {
                    stations[index].looked_until = stations[index].looked_until.max(stations[other].stage);
                }
                if left == right {
                    feeders = &feeders[..1];
                }
            }
            // It only looks into its index, and takes no rows from that.
            (Operator::Exclude, &[_, index]) => {
                stations[index].looked_until = stations[index].looked_until.max(stage);
                feeders = &feeders[..1];
            }
            _ => {}
        }
        for &feeder in feeders {
            stations[feeder].takers.push(id);
        }
    }
    for (at, &(_, node)) in graph.results.iter().enumerate() {
        stations[node].results.push(at);
    }
    stations
}

impl<'a> Batch<'a> {
    pub fn new(graph: &'a Graph, codes: &'a Codes, exchange: &Exchange<'_>) -> Batch<'a> {
        let workers = exchange.worker.peers();
        let mut read_back = HashMap::new();
        for id in graph.needed() {
            if let Operator::Recursive(procedure) = graph.nodes[id].operator {
                read_back.insert(procedure, id);
            }
        }
        Batch {
            graph,
            codes,
            activity: exchange.activity.clone(),
            stations: stations(graph, workers),
            waiting: BTreeSet::new(),
            reductions: BTreeSet::new(),
            sending: Vec::new(),
            turn: 0,
            own: exchange.worker.index(),
            workers,
            effort: 0,
            total_effort: 0,
            results: vec![Vec::new(); graph.results.len()],
            feedback: graph.results.iter().map(|(procedure, _)| read_back.get(procedure).copied()).collect(),
            reported: vec![0; graph.results.len()],
            faults: Vec::new(),
            is_faulty: false,
            steps: 0,
        }
    }

    /// The width of the rows that wait at a station, and of the key that says where.
    fn widths(&self, id: NodeId) -> (usize, usize) {
        let node = &self.graph.nodes[id];
        match node.operator {
            Operator::Index { key, .. } => (node.width, key),
            Operator::Reduce { key, .. } => (self.graph.nodes[node.inputs[0]].width, key),
            Operator::Exclude => (node.width, self.graph.key(node.inputs[1])),
            _ => (node.width, node.width),
        }
    }

    /// Has some rows wait at this worker's station.
    fn deliver(&mut self, id: NodeId, rows: &[Code]) -> Result<()> {
        self.activity.check()?;
        let (station, allowance) = (&mut self.stations[id], &self.activity.allowance);
        match (&mut station.seen, &mut station.sieve) {
            (Some(seen), _) => seen.insert(rows, &mut station.queue, allowance)?,
            (_, Some(sieve)) => sieve.insert(rows, &mut station.queue, allowance)?,
            _ => station.queue.extend_from_slice(rows),
        }
        if station.queue.len() > station.taken && station.stage == RECURSION {
            match self.graph.nodes[id].operator {
                Operator::Reduce { .. } => self.reductions.insert(id),
                _ => self.waiting.insert(id),
            };
        }
        Ok(())
    }

    /// Sends each row to the station of the worker that has its key.
    fn route(&mut self, id: NodeId, rows: &[Code]) -> Result<()> {
        if self.workers == 1 {
            return self.deliver(id, rows);
        }
        let (width, key) = self.widths(id);
        let workers = self.workers as u64;
        let outboxes = &mut self.stations[id].outboxes;
        if outboxes.iter().all(Vec::is_empty) {
            self.sending.push(id);
        }
        let worker = |key: &[Code]| usize::try_from(((hash(key) & 0xffff_ffff) * workers) >> 32).unwrap_or(0);
        by_width!(width, |width| match key {
            1 => rows.chunks_exact(width).for_each(|row| outboxes[worker(&row[..1])].extend_from_slice(row)),
            _ if key == width => rows.chunks_exact(width).for_each(|row| outboxes[worker(row)].extend_from_slice(row)),
            _ => rows.chunks_exact(width).for_each(|row| outboxes[worker(&row[..key])].extend_from_slice(row)),
        });
        let mut own = std::mem::take(&mut outboxes[self.own]);
        self.deliver(id, &own)?;
        own.clear();
        self.stations[id].outboxes[self.own] = own;
        Ok(())
    }

    /// Passes on some rows that a node has made, a chunk at a time.
    fn emit(&mut self, id: NodeId, rows: &[Code]) -> Result<()> {
        let width = self.graph.nodes[id].width;
        self.effort += rows.len() / width;
        if self.graph.faults == Some(id) {
            self.faults.extend(rows);
        }
        for chunk in rows.chunks(CHUNK * width) {
            self.activity.check()?;
            for at in 0..self.stations[id].results.len() {
                let result = self.stations[id].results[at];
                self.results[result].extend_from_slice(chunk);
                if let Some(recursive) = self.feedback[result] {
                    self.emit(recursive, chunk)?;
                }
            }
            for at in 0..self.stations[id].takers.len() {
                self.pass(chunk, width, self.stations[id].takers[at])?;
            }
        }
        Ok(())
    }

    /// Gives some rows of this `width` to a node. One that is no station works on them at once.
    fn pass(&mut self, rows: &[Code], width: usize, taker: NodeId) -> Result<()> {
        let mut made = Vec::new();
        match &self.graph.nodes[taker].operator {
            Operator::Project(cells) => {
                made.reserve(rows.len() / width * cells.len());
                for row in rows.chunks_exact(width) {
                    made.extend(cells.iter().map(|cell| cell.of(row)));
                }
            }
            Operator::Filter(tests) => {
                for row in rows.chunks_exact(width).filter(|row| passes(tests, row)) {
                    made.extend(row);
                }
            }
            &Operator::Map(kernel) => {
                let kernel = &self.graph.kernels[kernel];
                made = self.codes.in_bulk(kernel.read(rows, width), |made| {
                    for row in rows.chunks_exact(width) {
                        (kernel.apply)(row, made);
                    }
                });
            }
            Operator::Union => return self.emit(taker, rows),
            _ => return self.route(taker, rows),
        }
        self.emit(taker, &made)
    }

    /// Joins some new rows of one `side` with those that the other has.
    fn probe(&mut self, join: NodeId, side: usize, rows: &[Code]) -> Result<()> {
        let node = &self.graph.nodes[join];
        let Operator::Join(cells) = &node.operator else { return Ok(()) };
        let other = node.inputs[1 - side];
        let (width, key) = self.widths(node.inputs[side]);
        // The join's columns are the left row's, and then the right one's after its key. Each is in the new row or in a rest.
        let left_width = self.graph.nodes[node.inputs[0]].width;
        let place = |cell: &Cell| match (*cell, side) {
            (Cell::Column(at), 0) if at >= left_width => (Cell::Column(at - left_width), false),
            (Cell::Column(at), 1) if at >= left_width => (Cell::Column(at - left_width + key), true),
            (Cell::Column(at), 1) if at >= key => (Cell::Column(at - key), false),
            _ => (*cell, true),
        };
        let cells = Vec::from_iter(cells.iter().map(place));
        let rest = self.graph.nodes[other].width - key;
        // The index is taken out while it is read, since passing rows on needs the stations.
        let Some(index) = self.stations[other].index.take_if(|index| !index.is_empty()) else { return Ok(()) };
        let mut made = Vec::new();
        by_width!(key, |key| {
            for (at, row) in rows.chunks_exact(width).enumerate() {
                if let Some(later) = rows.get((at + AHEAD) * width..(at + AHEAD) * width + key) {
                    index.warm(later);
                }
                match index.get(&row[..key]) {
                    (0, _) => continue,
                    found => pair(&cells, row, found, rest, &mut made),
                }
                if made.len() >= CHUNK * cells.len() {
                    self.emit(join, &made)?;
                    made.clear();
                }
            }
        });
        self.emit(join, &made)?;
        self.stations[other].index = Some(index);
        Ok(())
    }

    /// Joins an index's new rows in each join that has the index on this `side`.
    fn probe_all(&mut self, id: NodeId, side: usize, rows: &[Code]) -> Result<()> {
        for at in 0..self.stations[id].takers.len() {
            let join = self.stations[id].takers[at];
            if self.graph.nodes[join].inputs[side] == id {
                self.probe(join, side, rows)?;
            }
        }
        Ok(())
    }

    /// The new rows go into their index between its two sides' joins. So in a join of it with itself, they meet once.
    fn join(&mut self, id: NodeId, rows: &[Code]) -> Result<()> {
        self.probe_all(id, 0, rows)?;
        let (width, key) = self.widths(id);
        let station = &mut self.stations[id];
        if station.looked_until >= station.stage {
            station.index.get_or_insert_with(|| Index::new(key, width)).insert(rows, &self.activity.allowance)?;
        }
        self.probe_all(id, 1, rows)
    }

    fn exclude(&mut self, id: NodeId, rows: &[Code]) -> Result<()> {
        let (width, key) = self.widths(id);
        let index = self.stations[self.graph.nodes[id].inputs[1]].index.as_ref();
        let mut kept = Vec::new();
        for row in rows.chunks_exact(width) {
            if index.is_none_or(|index| index.get(&row[..key]).0 == 0) {
                kept.extend(row);
            }
        }
        self.emit(id, &kept)
    }

    /// Reduces the rows that wait, which are all those of their keys.
    fn reduce(&mut self, id: NodeId, kernel: usize) -> Result<()> {
        let (width, key) = self.widths(id);
        let kernel = &self.graph.kernels[kernel];
        let queue = std::mem::take(&mut self.stations[id].queue);
        self.stations[id].seen = Some(Set::new(width));
        // There is a slice for each row, and at most one for each group.
        let room = self.activity.allowance.promise(2 * queue.len() / width * size_of::<&[Code]>())?;
        let mut rows = Vec::from_iter(queue.chunks_exact(width));
        rows.sort_unstable_by_key(|row| &row[..key]);
        let groups = Vec::from_iter(rows.chunk_by(|a, b| a[..key] == b[..key]));
        drop(room);
        for groups in groups.chunks(CHUNK) {
            let read = groups.iter().copied().flatten().flat_map(|row| kernel.read(row, width));
            let made = self.codes.in_bulk(read, |made| {
                for group in groups {
                    let start = made.len();
                    made.extend(&group[0][..key]);
                    (kernel.apply)(&group.concat(), made);
                    // A key for which the kernel has appended nothing has no row.
                    if made.len() == start + key {
                        made.truncate(start);
                    }
                }
            });
            self.emit(id, &made)?;
        }
        Ok(())
    }

    /// Works on the rows that wait at a station, within the quota, and tells whether any are left.
    fn serve(&mut self, id: NodeId, given: &Shares) -> Result<bool> {
        let operator = &self.graph.nodes[id].operator;
        let source = match *operator {
            Operator::Reduce { kernel, .. } => {
                self.reduce(id, kernel)?;
                return Ok(false);
            }
            Operator::Given(procedure) => Some(&given[procedure][..]),
            Operator::Unit => Some(if self.own == 0 { &[0][..] } else { &[] }),
            _ => None,
        };
        let (width, _) = self.widths(id);
        let end = source.map_or(self.stations[id].queue.len(), <[Code]>::len);
        let mut chunk = FIRST_CHUNK;
        let mut rows = Vec::new();
        while self.stations[id].taken < end && self.effort < QUOTA {
            let effort_before = self.effort;
            let station = &mut self.stations[id];
            rows.clear();
            rows.extend(&source.unwrap_or(&station.queue)[station.taken..end.min(station.taken + chunk * width)]);
            station.taken += rows.len();
            self.effort += rows.len() / width;
            match operator {
                Operator::Index { .. } => self.join(id, &rows)?,
                Operator::Exclude => self.exclude(id, &rows)?,
                _ => self.emit(id, &rows)?,
            }
            let was_cheap = self.effort - effort_before < QUOTA / 8;
            chunk = if was_cheap { CHUNK.min(chunk * 4) } else { chunk.div_ceil(2) };
        }
        let station = &mut self.stations[id];
        if source.is_none() && station.taken * 2 >= station.queue.len() {
            station.queue.drain(..station.taken);
            station.taken = 0;
            station.queue.shrink_to((2 * station.queue.len()).max(CHUNK));
        }
        Ok(station.taken < source.map_or(station.queue.len(), <[Code]>::len))
    }

    /// By worker, the rows that wait to be sent to it. Every worker is sent the faults.
    fn take_outgoing(&mut self) -> Vec<Vec<(NodeId, Vec<Code>)>> {
        let mut outgoing = vec![Vec::new(); self.workers];
        for id in std::mem::take(&mut self.sending) {
            for (outbox, contents) in self.stations[id].outboxes.iter_mut().zip(&mut outgoing) {
                if !outbox.is_empty() {
                    contents.push((id, std::mem::take(outbox)));
                }
            }
        }
        if !self.faults.is_empty() {
            for contents in &mut outgoing {
                contents.push((FAULTS, self.faults.clone()));
            }
            self.faults.clear();
        }
        outgoing
    }

    fn report_progress(&mut self) {
        self.steps += 1;
        for ((rows, reported), &(procedure, node)) in
            self.results.iter().zip(&mut self.reported).zip(&self.graph.results)
        {
            if rows.len() > *reported {
                self.activity.note(procedure, self.steps, (rows.len() - *reported) / self.graph.nodes[node].width);
                *reported = rows.len();
            }
        }
    }

    /// Exchanges rows with the other workers, and gives the news of them all. This one may have rows waiting.
    fn step(&mut self, exchange: &mut Exchange<'_>, has_rows_waiting: bool) -> Result<News> {
        self.report_progress();
        let outgoing = self.take_outgoing();
        let own = News {
            is_busy: has_rows_waiting || outgoing.iter().any(|contents| !contents.is_empty()),
            reduction: self.reductions.first().copied(),
            effort: std::mem::take(&mut self.effort) as u64,
        };
        let parcels: Vec<Parcel> = outgoing.into_iter().map(|contents| (own.to_words(), contents)).collect();
        let mut all = News::default();
        for (news, contents) in exchange.step(parcels)? {
            all = all.and(News::from_words(news));
            for (id, rows) in contents {
                if id == FAULTS {
                    self.is_faulty = true;
                    self.activity.note_faults(&rows, self.codes);
                    continue;
                }
                for chunk in rows.chunks(CHUNK * self.widths(id).0) {
                    self.deliver(id, chunk)?;
                }
            }
        }
        self.total_effort += all.effort;
        Ok(all)
    }

    /// Runs the stations that do not depend on the recursion.
    pub fn prepare(&mut self, exchange: &mut Exchange<'_>, given: &Shares) -> Result<()> {
        let needed = self.graph.needed();
        // By stage, the indexes that no later stage looks into.
        let mut spent_after: HashMap<usize, Vec<NodeId>> = HashMap::new();
        for &id in &needed {
            spent_after.entry(self.stations[id].looked_until.max(id)).or_default().push(id);
        }
        for id in needed {
            use Operator::*;
            let passes_on = matches!(self.graph.nodes[id].operator, Project(_) | Filter(_) | Map(_) | Union | Join(_));
            if passes_on || self.stations[id].stage == RECURSION {
                continue;
            }
            // All its rows have come by now.
            self.stations[id].seen = None;
            self.stations[id].sieve = None;
            loop {
                let has_rows_waiting = self.serve(id, given)?;
                if !self.step(exchange, has_rows_waiting)?.is_busy {
                    break;
                }
            }
            self.stations[id].queue = Vec::new();
            self.stations[id].outboxes = Vec::new();
            for index in spent_after.remove(&id).unwrap_or_default() {
                self.stations[index].index = None;
            }
        }
        Ok(())
    }

    /// Runs the recursion until it ends, which it tells, or until the workers' effort has reached a `limit`.
    pub fn recur(&mut self, exchange: &mut Exchange<'_>, limit: u64) -> Result<bool> {
        while self.total_effort < limit {
            while self.effort < QUOTA {
                let Some(&id) = self.waiting.range(self.turn + 1..).next().or(self.waiting.first()) else { break };
                self.turn = id;
                if !self.serve(id, &[])? {
                    self.waiting.remove(&id);
                }
            }
            let news = self.step(exchange, !self.waiting.is_empty())?;
            if news.is_busy {
                continue;
            }
            let Some(reduction) = news.reduction else { return Ok(true) };
            self.reductions.remove(&reduction);
            self.serve(reduction, &[])?;
        }
        Ok(false)
    }
}
