//! Some rows of an ordered index that were sorted together.
//!
//! A row has a *position* among the layer's rows, and a *place* on each axis. The rows of one key have the same stretch
//! of places on every axis, so one tree serves all the keys.

use super::Order;
use super::building::Building;
use super::region::Stretch;
use super::tree::{MOST_AXES, Point, Tree};
use super::value::Value;
use super::wavelet::Wavelet;
use crate::store::row_index::RowIndex;
use crate::store::table::{RowId, Table};
use crate::term::dictionary::{Code, Dictionary, narrow};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::sync::OnceLock;

/// Rows that are still to be sorted. They may repeat.
pub(super) struct Listed {
    width: usize,
    cells: Vec<Code>,
    /// How many rows of the relation each stands for.
    copies: Vec<u32>,
}

impl Listed {
    pub fn new(width: usize) -> Listed {
        Listed { width, cells: Vec::new(), copies: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.copies.len()
    }

    #[inline]
    pub fn push(&mut self, row: impl Iterator<Item = Code>, copies: u32) {
        self.cells.extend(row);
        self.copies.push(copies);
    }

    #[inline]
    fn row(&self, number: u32) -> &[Code] {
        &self.cells[number as usize * self.width..][..self.width]
    }
}

/// The keys of a layer, numbered as they come.
struct Keys {
    table: Table,
    index: RowIndex,
    /// By number, the first place of each key, and then the end of the last.
    starts: Vec<u32>,
}

impl Keys {
    fn new(width: usize) -> Keys {
        Keys { table: Table::new(width), index: RowIndex::hashed(0..width), starts: Vec::new() }
    }

    #[inline]
    fn number(&mut self, key: &[Code]) -> u32 {
        self.index.number(&mut self.table, key)
    }

    fn note_starts(&mut self, sorted: &[Entry]) {
        self.starts = vec![0; self.table.len() + 1];
        for (entry, end) in sorted.iter().zip(1..) {
            self.starts[entry.key as usize + 1] = end;
        }
    }

    #[inline]
    fn places_of(&self, key: &[Code]) -> Option<Stretch> {
        let number = self.index.get(&self.table, key)?.first as usize;
        Some(self.starts[number]..self.starts[number + 1])
    }
}

/// A row, while it is being sorted along one axis.
struct Entry {
    /// The number of its key.
    key: u32,
    value: Value,
    /// What tells which row it is.
    row: u32,
}

impl Entry {
    #[inline]
    fn compare(&self, other: &Entry, dictionary: &Dictionary) -> Ordering {
        self.key.cmp(&other.key).then_with(|| self.value.compare(&other.value, dictionary))
    }
}

/// The order of two rows that agree in their key and on the first axis. It follows the other axes, so that rows which
/// lie together on one axis do so on the others too.
fn break_tie(a: &[Code], b: &[Code], order: Order, dictionary: &Dictionary) -> Ordering {
    let other_axes = order.key_width() + 1..order.key_width() + order.axis_count();
    dictionary.compare_rows(&a[other_axes.clone()], &b[other_axes]).then_with(|| a.cmp(b))
}

/// An entry for each different row, in the order of the first axis. The copies of a row are added up.
fn sort_rows(listed: &mut Listed, order: Order, keys: &mut Option<Keys>, building: Building<'_>) -> Option<Vec<Entry>> {
    let dictionary = building.dictionary;
    let mut entries = building.collect((0..narrow(listed.len())).map(|row| {
        let (key, rest) = listed.row(row).split_at(order.key_width());
        let key = keys.as_mut().map_or(0, |keys| keys.number(key));
        Entry { key, value: Value::new(rest[0], dictionary), row }
    }))?;
    building.sort(&mut entries, |a, b| {
        a.compare(b, dictionary).then_with(|| break_tie(listed.row(a.row), listed.row(b.row), order, dictionary))
    })?;
    entries.dedup_by(|later, earlier| {
        let repeats = later.value.code == earlier.value.code && listed.row(later.row) == listed.row(earlier.row);
        if repeats {
            listed.copies[earlier.row as usize] += listed.copies[later.row as usize];
        }
        repeats
    });
    Some(entries)
}

/// The rows of `first` in the order of another cell. The `row` of each new entry is its place in `first`.
fn sort_by_cell(first: &[Entry], listed: &Listed, cell: usize, building: Building<'_>) -> Option<Vec<Entry>> {
    let dictionary = building.dictionary;
    let mut entries = building.collect(first.iter().enumerate().map(|(place, entry)| {
        let value = Value::new(listed.row(entry.row)[cell], dictionary);
        Entry { key: entry.key, value, row: narrow(place) }
    }))?;
    building.sort(&mut entries, |a, b| a.compare(b, dictionary).then(a.row.cmp(&b.row)))?;
    Some(entries)
}

/// A point for each place on the first axis.
fn points_in_line(rows: usize) -> impl ExactSizeIterator<Item = Point> {
    let point = |place| {
        let mut point = [0; MOST_AXES];
        point[0] = place;
        point
    };
    (0..narrow(rows)).map(point)
}

/// The first of some numbers that fails a test, given that all which pass come first.
fn partition_point(mut numbers: Stretch, passes: impl Fn(u32) -> bool) -> u32 {
    while !numbers.is_empty() {
        let middle = numbers.start.midpoint(numbers.end);
        numbers = if passes(middle) { middle + 1..numbers.end } else { numbers.start..middle };
    }
    numbers.start
}

pub(super) struct Axis {
    /// By place.
    pub values: Vec<Value>,
    /// By place, the position of the row. It is empty if this is the only axis, since the two are then the same.
    positions: Vec<u32>,
}

impl Axis {
    fn new(sorted: &[Entry], building: Building<'_>) -> Option<Axis> {
        Some(Axis { values: building.collect(sorted.iter().map(|entry| entry.value))?, positions: Vec::new() })
    }

    #[inline]
    pub fn position(&self, place: u32) -> u32 {
        self.positions.get(place as usize).copied().unwrap_or(place)
    }
}

pub(super) struct Layer {
    /// The number of its first row in the index's table.
    pub first: RowId,
    keys: Option<Keys>,
    pub axes: SmallVec<[Axis; 2]>,
    /// A layer of one axis needs none until it loses a row.
    pub tree: Option<Tree>,
    /// That of the places on the second axis, in the order of the first. It is made when a count first needs it.
    wavelet: OnceLock<Option<Box<Wavelet>>>,
    /// By position, how many rows of the relation each row stands for. With none it is gone.
    copies: Vec<u32>,
}

impl Layer {
    /// Sorts some rows, and puts them at the end of `table`. Gives `None` if the alarm has cut that short.
    pub fn new(mut listed: Listed, order: Order, table: &mut Table, building: Building<'_>) -> Option<Layer> {
        let mut keys = (order.key != 0).then(|| Keys::new(order.key_width()));
        let entries = sort_rows(&mut listed, order, &mut keys, building)?;
        if let Some(keys) = &mut keys {
            keys.note_starts(&entries);
        }
        let axes = smallvec::smallvec![Axis::new(&entries, building)?];
        let mut layer =
            Layer { first: narrow(table.len()), keys, axes, tree: None, wavelet: OnceLock::new(), copies: Vec::new() };
        if order.axis_count() > 1 {
            layer.add_other_axes(&entries, &listed, order, building)?;
        }
        let points = layer.tree.as_ref().map(Tree::points);
        layer.copies.reserve_exact(entries.len());
        for position in 0..entries.len() {
            if building.is_stopped() {
                return None;
            }
            let place = points.map_or(position, |points| points[position][0] as usize);
            let row = entries[place].row;
            table.push(listed.row(row));
            layer.copies.push(listed.copies[row as usize]);
        }
        Some(layer)
    }

    /// Sorts the rows along each further axis, and makes the tree that gives them their positions.
    fn add_other_axes(&mut self, first: &[Entry], listed: &Listed, order: Order, building: Building<'_>) -> Option<()> {
        let mut points = building.collect(points_in_line(first.len()))?;
        while self.axes.len() < order.axis_count() {
            let axis = self.axes.len();
            let entries = sort_by_cell(first, listed, order.key_width() + axis, building)?;
            for (entry, place) in entries.iter().zip(0..) {
                points[entry.row as usize][axis] = place;
            }
            self.axes.push(Axis::new(&entries, building)?);
        }
        let tree = Tree::arranging(points, order.axis_count(), building)?;
        for (number, axis) in self.axes.iter_mut().enumerate() {
            axis.positions = building.collect(std::iter::repeat_n(0, first.len()))?;
            for (point, position) in tree.points().iter().zip(0..) {
                axis.positions[point[number] as usize] = position;
            }
        }
        self.tree = Some(tree);
        Some(())
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.copies.len()
    }

    pub fn bytes(&self) -> usize {
        let of_axis = |axis: &Axis| size_of_val(&axis.values[..]) + size_of_val(&axis.positions[..]);
        let of_keys = |keys: &Keys| keys.table.bytes() + keys.index.bytes() + size_of_val(&keys.starts[..]);
        let axes: usize = self.axes.iter().map(of_axis).sum();
        let keys = self.keys.as_ref().map_or(0, of_keys);
        let wavelet = self.wavelet.get().and_then(Option::as_deref).map_or(0, Wavelet::bytes);
        axes + keys + wavelet + self.tree.as_ref().map_or(0, Tree::bytes) + size_of_val(&self.copies[..])
    }

    #[inline]
    pub fn places_of(&self, key: &[Code]) -> Option<Stretch> {
        match &self.keys {
            Some(keys) => keys.places_of(key),
            None => Some(0..narrow(self.len())),
        }
    }

    #[inline]
    fn is_gone(&self, position: u32) -> bool {
        self.copies[position as usize] == 0
    }

    /// What counts its rows, if it has two axes and all its rows.
    #[inline]
    pub fn wavelet(&self, building: Building<'_>) -> Option<&Wavelet> {
        let tree = self.tree.as_ref().filter(|tree| self.axes.len() == 2 && !tree.has_lost_rows())?;
        let make = || {
            let second_place = |&position: &u32| tree.points()[position as usize][1];
            Wavelet::new(building.collect(self.axes[0].positions.iter().map(second_place))?, building).map(Box::new)
        };
        self.wavelet.get_or_init(make).as_deref()
    }

    /// Moves its rows from the end of `table` to `listed`.
    pub fn dissolve(self, table: &mut Table, listed: &mut Listed) {
        for place in 0..narrow(self.len()) {
            let position = self.axes[0].position(place);
            if !self.is_gone(position) {
                listed.push(table.row(self.first + position).iter().copied(), self.copies[position as usize]);
            }
        }
        table.truncate(self.first as usize);
    }

    /// The position of a row, if it is here and not gone.
    pub fn position_of(&self, row: &[Code], order: Order, table: &Table, dictionary: &Dictionary) -> Option<u32> {
        let (key, rest) = row.split_at(order.key_width());
        let places = self.places_of(key)?;
        let axis = &self.axes[0];
        let value = Value::new(rest[0], dictionary);
        let compare = |place: u32| {
            let by_value = axis.values[place as usize].compare(&value, dictionary);
            by_value.then_with(|| break_tie(table.row(self.first + axis.position(place)), row, order, dictionary))
        };
        let place = partition_point(places.clone(), |place| compare(place).is_lt());
        let position = (place < places.end && compare(place).is_eq()).then(|| axis.position(place))?;
        (!self.is_gone(position)).then_some(position)
    }

    /// Notes that the row at a position stands for one row less of the relation.
    pub fn remove_copy(&mut self, position: u32) {
        let rows = self.len();
        self.copies[position as usize] -= 1;
        if self.copies[position as usize] == 0 {
            self.tree.get_or_insert_with(|| Tree::of_arranged(points_in_line(rows).collect())).remove(position);
        }
    }
}
