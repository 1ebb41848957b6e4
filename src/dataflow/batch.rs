//! Runs a graph in which rows only come. No row has a time, and no index is kept that nothing will look into.
//!
//! Rows wait at *stations*: the sources, and the operators that need all rows with one key on one worker. The others
//! pass rows straight on. The stations that do not depend on the recursion run first, one by one, each to its end. So of
//! the two indexes of a join, only the earlier is built, unless both grow in the recursion. Then all others run
//! together, in turns, and a join's indexes look into each other. A reduction among them runs when nothing else can.

use super::codes::Codes;
use super::exchange::{Exchange, Parcel};
use super::graph::{Cell, Graph, NodeId, Operator, passes};
use super::hashed::{AHEAD, Index, Set, Sieve, by_width, hash};
use crate::report::error::Result;
use crate::term::dictionary::Code;
use std::collections::BTreeSet;

/// How many rows a worker takes and makes between two exchanges.
const QUOTA: usize = 1 << 17;
/// How many rows are passed on at a time.
const CHUNK: usize = 1 << 11;
/// The stage of all that depends on the recursion.
const RECURSION: usize = usize::MAX;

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

impl<'a> Batch<'a> {
    pub fn new(graph: &'a Graph, codes: &'a Codes, (own, workers): (usize, usize)) -> Batch<'a> {
        let mut stations = Vec::from_iter(graph.nodes.iter().map(|_| Station::default()));
        let mut feedback = vec![None; graph.results.len()];
        for id in graph.needed() {
            let node = &graph.nodes[id];
            let recurs = node.inputs.iter().any(|&input| stations[input].stage == RECURSION);
            let stage = if recurs || matches!(node.operator, Operator::Recursive(_)) { RECURSION } else { id };
            stations[id].stage = stage;
            stations[id].outboxes = vec![Vec::new(); workers];
            match (&node.operator, &node.inputs[..]) {
                (&Operator::Recursive(procedure), _) => {
                    graph.results.iter().position(|it| it.0 == procedure).inspect(|&at| feedback[at] = Some(id));
                }
                (Operator::Index { distinct: true, .. }, _) => stations[id].sieve = Some(Sieve::new(node.width)),
                (Operator::Distinct | Operator::Reduce { .. }, &[input]) => {
                    stations[id].seen = Some(Set::new(graph.nodes[input].width));
                }
                (Operator::Join(_), &[left, right]) => {
                    for (index, other) in [(left, right), (right, left)] {
                        stations[index].looked_until = stations[index].looked_until.max(stations[other].stage);
                    }
                }
                (Operator::Exclude, &[_, index]) => {
                    stations[index].looked_until = stations[index].looked_until.max(stage)
                }
                _ => {}
            }
            let is_one_input = node.operator == Operator::Exclude || node.inputs.first() == node.inputs.get(1);
            let count = if is_one_input && node.operator != Operator::Union { 1 } else { usize::MAX };
            node.inputs.iter().take(count).for_each(|&input| stations[input].takers.push(id));
        }
        graph.results.iter().enumerate().for_each(|(at, result)| stations[result.1].results.push(at));
        let (waiting, reductions, sending, faults) = Default::default();
        let (results, reported) = (vec![Vec::new(); feedback.len()], vec![0; feedback.len()]);
        let (turn, effort, total_effort, is_faulty, steps) = Default::default();
        Batch {
            graph,
            codes,
            stations,
            waiting,
            reductions,
            sending,
            turn,
            own,
            workers,
            effort,
            total_effort,
            results,
            feedback,
            reported,
            faults,
            is_faulty,
            steps,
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
    fn deliver(&mut self, id: NodeId, rows: &[Code]) {
        let station = &mut self.stations[id];
        match (&mut station.seen, &mut station.sieve) {
            (Some(seen), _) => seen.insert(rows, &mut station.queue),
            (_, Some(sieve)) => sieve.insert(rows, &mut station.queue),
            _ => station.queue.extend_from_slice(rows),
        }
        if station.queue.len() > station.taken && station.stage == RECURSION {
            let is_reduction = matches!(self.graph.nodes[id].operator, Operator::Reduce { .. });
            (if is_reduction { &mut self.reductions } else { &mut self.waiting }).insert(id);
        }
    }

    fn route(&mut self, id: NodeId, rows: &[Code]) {
        if self.workers == 1 {
            return self.deliver(id, rows);
        }
        let ((width, key), workers, outboxes) = (self.widths(id), self.workers as u64, &mut self.stations[id].outboxes);
        self.sending.extend(outboxes.iter().all(Vec::is_empty).then_some(id));
        let worker = |key: &[Code]| usize::try_from(((hash(key) & 0xffff_ffff) * workers) >> 32).unwrap_or(0);
        by_width!(width, |width| match key {
            1 => rows.chunks_exact(width).for_each(|row| outboxes[worker(&row[..1])].extend_from_slice(row)),
            _ if key == width => rows.chunks_exact(width).for_each(|row| outboxes[worker(row)].extend_from_slice(row)),
            _ => rows.chunks_exact(width).for_each(|row| outboxes[worker(&row[..key])].extend_from_slice(row)),
        });
        let mut own = std::mem::take(&mut outboxes[self.own]);
        self.deliver(id, &own);
        own.clear();
        self.stations[id].outboxes[self.own] = own;
    }

    /// Passes on some rows that a node has made.
    fn emit(&mut self, id: NodeId, rows: &[Code]) {
        let (graph, width) = (self.graph, self.graph.nodes[id].width);
        self.effort += rows.len() / width;
        self.faults.extend(if graph.faults == Some(id) { rows } else { &[] });
        for at in 0..self.stations[id].results.len() {
            let result = self.stations[id].results[at];
            self.results[result].extend_from_slice(rows);
            self.feedback[result].inspect(|&recursive| self.emit(recursive, rows));
        }
        for rows in rows.chunks(CHUNK * width) {
            for at in 0..self.stations[id].takers.len() {
                let (taker, each) = (self.stations[id].takers[at], rows.chunks_exact(width));
                let mut made = Vec::new();
                match &graph.nodes[taker].operator {
                    Operator::Project(cells) => {
                        made.reserve(each.len() * cells.len());
                        each.for_each(|row| made.extend(cells.iter().map(|cell| cell.of(row))));
                    }
                    Operator::Filter(tests) => each.filter(|row| passes(tests, row)).for_each(|row| made.extend(row)),
                    &Operator::Map(kernel) => {
                        let kernel = &graph.kernels[kernel];
                        made = self
                            .codes
                            .in_bulk(kernel.read(rows, width), |made| each.for_each(|row| (kernel.apply)(row, made)));
                    }
                    Operator::Union => self.emit(taker, rows),
                    _ => self.route(taker, rows),
                }
                (!made.is_empty()).then(|| self.emit(taker, &made));
            }
        }
    }

    /// Joins some new rows of one `side` with those that the other has.
    fn probe(&mut self, join: NodeId, side: usize, rows: &[Code]) {
        let node = &self.graph.nodes[join];
        let (Operator::Join(cells), other) = (&node.operator, node.inputs[1 - side]) else { return };
        let ((width, key), first) = (self.widths(node.inputs[side]), self.graph.nodes[node.inputs[0]].width);
        let Some(index) = self.stations[other].index.take_if(|index| !index.is_empty()) else { return };
        let place = |cell: &Cell| match (*cell, side) {
            (Cell::Column(at), 0) if at >= first => (Cell::Column(at - first), false),
            (Cell::Column(at), 1) if at >= first => (Cell::Column(at - first + key), true),
            (Cell::Column(at), 1) if at >= key => (Cell::Column(at - key), false),
            _ => (*cell, true),
        };
        let (cells, rest, mut made) =
            (Vec::from_iter(cells.iter().map(place)), self.graph.nodes[other].width - key, Vec::new());
        by_width!(key, |key| {
            for (at, row) in rows.chunks_exact(width).enumerate() {
                rows.get((at + AHEAD) * width..(at + AHEAD) * width + key).inspect(|later| index.warm(later));
                match index.get(&row[..key]) {
                    (0, _) => continue,
                    found => pair(&cells, row, found, rest, &mut made),
                }
                if made.len() >= CHUNK * cells.len() {
                    self.emit(join, &made);
                    made.clear();
                }
            }
        });
        self.emit(join, &made);
        self.stations[other].index = Some(index);
    }

    fn join(&mut self, id: NodeId, rows: &[Code]) {
        // In a join of an index with itself, the new rows meet each other once.
        for side in [0, 1] {
            for at in 0..self.stations[id].takers.len() {
                let join = self.stations[id].takers[at];
                (self.graph.nodes[join].inputs[side] == id).then(|| self.probe(join, side, rows));
            }
            let ((width, key), station) = (self.widths(id), &mut self.stations[id]);
            if side == 0 && station.looked_until >= station.stage {
                station.index.get_or_insert_with(|| Index::new(key, width)).insert(rows);
            }
        }
    }

    fn exclude(&mut self, id: NodeId, rows: &[Code]) {
        let ((width, key), mut kept) = (self.widths(id), Vec::new());
        let index = self.stations[self.graph.nodes[id].inputs[1]].index.as_ref();
        let is_kept = |row: &&[Code]| index.is_none_or(|index| index.get(&row[..key]).0 == 0);
        rows.chunks_exact(width).filter(is_kept).for_each(|row| kept.extend(row));
        self.emit(id, &kept);
    }

    /// Reduces the rows that wait, which are all those of their keys.
    fn reduce(&mut self, id: NodeId, kernel: usize) {
        let ((width, key), kernel) = (self.widths(id), &self.graph.kernels[kernel]);
        let (queue, station) = (std::mem::take(&mut self.stations[id].queue), &mut self.stations[id]);
        station.seen = Some(Set::new(width));
        let mut rows = Vec::from_iter(queue.chunks_exact(width));
        rows.sort_unstable_by_key(|row| &row[..key]);
        let groups = Vec::from_iter(rows.chunk_by(|a, b| a[..key] == b[..key]));
        for groups in groups.chunks(CHUNK) {
            let read = groups.iter().copied().flatten().flat_map(|row| kernel.read(row, width));
            let made = self.codes.in_bulk(read, |made| {
                for group in groups {
                    let start = made.len();
                    made.extend(&group[0][..key]);
                    (kernel.apply)(&group.concat(), made);
                    made.truncate(if made.len() == start + key { start } else { made.len() });
                }
            });
            self.emit(id, &made);
        }
    }

    /// Works on the rows that wait at a station, within the quota, and tells whether any are left.
    fn serve(&mut self, id: NodeId, given: &Shares) -> bool {
        let (operator, width) = (&self.graph.nodes[id].operator, self.widths(id).0);
        if let &Operator::Reduce { kernel, .. } = operator {
            return (self.reduce(id, kernel), false).1;
        }
        let source = match *operator {
            Operator::Given(procedure) => Some(&given[procedure][..]),
            Operator::Unit => Some(if self.own == 0 { &[0][..] } else { &[] }),
            _ => None,
        };
        // A row of a join may make very many, so the first chunk is small.
        let (end, mut size, mut rows) = (source.map_or(self.stations[id].queue.len(), <[Code]>::len), 16, Vec::new());
        while self.stations[id].taken < end && self.effort < QUOTA {
            let (station, before) = (&mut self.stations[id], self.effort);
            rows.clear();
            rows.extend(&source.unwrap_or(&station.queue)[station.taken..end.min(station.taken + size * width)]);
            station.taken += rows.len();
            self.effort += rows.len() / width;
            match operator {
                Operator::Index { .. } => self.join(id, &rows),
                Operator::Exclude => self.exclude(id, &rows),
                _ => self.emit(id, &rows),
            }
            size = if self.effort - before < QUOTA / 8 { CHUNK.min(size * 4) } else { size.div_ceil(2) };
        }
        let station = &mut self.stations[id];
        if source.is_none() && station.taken * 2 >= station.queue.len() {
            station.queue.drain(..std::mem::take(&mut station.taken));
            station.queue.shrink_to((2 * station.queue.len()).max(CHUNK));
        }
        station.taken < source.map_or(station.queue.len(), <[Code]>::len)
    }

    /// Exchanges rows with the other workers. Tells whether any `is_busy` or has sent rows, and the first reduction that waits.
    fn step(&mut self, exchange: &mut Exchange<'_>, is_busy: bool) -> Result<(bool, Option<NodeId>)> {
        let mut parcels: Vec<Parcel> = vec![Parcel::default(); self.workers];
        for id in std::mem::take(&mut self.sending) {
            let outboxes = self.stations[id].outboxes.iter_mut().map(std::mem::take);
            outboxes
                .zip(&mut parcels)
                .filter(|it| !it.0.is_empty())
                .for_each(|(rows, parcel)| parcel.1.push((id, rows)));
        }
        let faults = Some(std::mem::take(&mut self.faults)).filter(|faults| !faults.is_empty());
        parcels.iter_mut().for_each(|parcel| parcel.1.extend(faults.clone().map(|faults| (NodeId::MAX, faults))));
        let has_sent = parcels.iter().any(|parcel| !parcel.1.is_empty());
        let first = self.reductions.first().map_or(u64::MAX, |&id| id as u64);
        let news = [u64::from(is_busy) | u64::from(has_sent) << 1, first, std::mem::take(&mut self.effort) as u64];
        parcels.iter_mut().for_each(|parcel| parcel.0 = news);
        self.steps += 1;
        for (at, rows) in self.results.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
            let ((procedure, node), new) =
                (self.graph.results[at], rows.len() - std::mem::replace(&mut self.reported[at], rows.len()));
            (new > 0).then(|| exchange.activity.note(procedure, self.steps, new / self.graph.nodes[node].width));
        }
        let (mut flags, mut first) = (0, u64::MAX);
        for ([their_flags, their_first, effort], rows) in exchange.step(parcels)? {
            (flags, first, self.total_effort) =
                (flags | their_flags, first.min(their_first), self.total_effort + effort);
            for (id, rows) in rows {
                if id == NodeId::MAX {
                    self.is_faulty = true;
                    exchange.activity.note_faults(&rows, self.codes);
                } else {
                    self.deliver(id, &rows);
                }
            }
        }
        Ok((flags != 0, usize::try_from(first).ok().filter(|_| first != u64::MAX)))
    }

    /// Runs the stations that do not depend on the recursion.
    pub fn prepare(&mut self, exchange: &mut Exchange<'_>, given: &Shares) -> Result<()> {
        let (needed, mut last_uses) = (self.graph.needed(), hashbrown::HashMap::<_, Vec<_>>::new());
        needed.iter().for_each(|&id| last_uses.entry(self.stations[id].looked_until.max(id)).or_default().push(id));
        for id in needed {
            use Operator::*;
            let passes_on = matches!(self.graph.nodes[id].operator, Project(_) | Filter(_) | Map(_) | Union | Join(_));
            if passes_on || self.stations[id].stage == RECURSION {
                continue;
            }
            (self.stations[id].seen, self.stations[id].sieve) = (None, None);
            loop {
                let is_busy = self.serve(id, given);
                if !self.step(exchange, is_busy)?.0 {
                    break;
                }
            }
            (self.stations[id].queue, self.stations[id].outboxes) = Default::default();
            last_uses.remove(&id).into_iter().flatten().for_each(|index| self.stations[index].index = None);
        }
        Ok(())
    }

    /// Runs the recursion until it ends, which it tells, or until the workers' effort has reached a `limit`.
    pub fn recur(&mut self, exchange: &mut Exchange<'_>, limit: u64) -> Result<bool> {
        while self.total_effort < limit {
            while self.effort < QUOTA {
                let Some(&id) = self.waiting.range(self.turn + 1..).next().or(self.waiting.first()) else { break };
                self.turn = id;
                (!self.serve(id, &[])).then(|| self.waiting.remove(&id));
            }
            match self.step(exchange, !self.waiting.is_empty())? {
                (true, _) => {}
                (false, Some(id)) => _ = (self.reductions.remove(&id), self.serve(id, &[])),
                (false, None) => return Ok(true),
            }
        }
        Ok(false)
    }
}
