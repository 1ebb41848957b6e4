//! The ordered index, which makes comparisons on some columns of a relation a search.
//!
//! Take `span(L, H), L =< X, X < H`, with a value for `X`. The columns of `L` and `H` are the index's *axes*. Each axis
//! lists its column's values in order, so a binary search turns each comparison into a stretch of *places* in that
//! list. That works for values of any type. A row is then a point, with a place on each axis, and the rows that pass
//! are the points in a [`Region`]. With one axis they lie side by side. With more, a [tree](tree) finds them.
//!
//! An index of a growing relation is a few [layers](layer). Each round adds one, and layers of like size are merged, so
//! a row is sorted again only as often as its layer doubles. This is the logarithmic method of Bentley and Saxe.

mod building;
mod layer;
mod region;
#[cfg(test)]
mod tests;
mod totals;
mod tree;
mod value;
mod wavelet;

pub(crate) use building::Building;
pub(crate) use region::{Direction, Region, Stretch, Stretches};
pub(crate) use totals::{Contribution, Number, Summary, Totals};
pub(crate) use tree::MOST_AXES;
pub(crate) use value::{Kind, Value};

use super::arrangement::{Idle, Part, cells_of};
use super::index::Key;
use super::table::Table;
use crate::control::probe::reached;
use crate::term::dictionary::{Code, Dictionary};
use layer::{Layer, Listed};

/// A layer is merged with the next unless it is more than this many times as long, which keeps the layers few.
const LAYER_RATIO: usize = 2;

/// An index is built anew once it has lost one row in this many. That is then sooner done than removing them one by one.
const ROWS_FOR_EACH_LOST: usize = 4;

/// Which columns of a relation an ordered index has. Its own rows have them in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Order {
    /// Those that a search gives values for.
    pub key: Part,
    /// Those that it gives bounds for: at least one, and at most [`MOST_AXES`].
    pub axes: Part,
    /// Those that it only reads. Rows that differ in no column of the three kinds are one row here.
    pub carried: Part,
}

impl Order {
    pub fn columns(self) -> impl Iterator<Item = usize> {
        [self.key, self.axes, self.carried].into_iter().flat_map(cells_of)
    }

    #[inline]
    pub fn key_width(self) -> usize {
        self.key.count_ones() as usize
    }

    #[inline]
    pub fn axis_count(self) -> usize {
        self.axes.count_ones() as usize
    }

    fn width(self) -> usize {
        (self.key | self.axes | self.carried).count_ones() as usize
    }
}

/// A function that shows each of some rows of a relation to its argument.
pub(super) type EachRow<'a> = &'a dyn Fn(&mut dyn FnMut(&[Code]));

/// If the alarm was raised while rows were being added, some are missing. So whoever searches it looks at the alarm.
pub(crate) struct Ordered {
    order: Order,
    /// The rows of one layer after another.
    rows: Table,
    /// The longest first.
    layers: Vec<Layer>,
    /// How many of the relation's rows it has been given, and how many it has lost since.
    added: usize,
    lost: usize,
    pub(super) idle: Idle,
}

impl Ordered {
    pub(super) fn new(order: Order) -> Ordered {
        let rows = Table::new(order.width());
        Ordered { order, rows, layers: Vec::new(), added: 0, lost: 0, idle: Idle::default() }
    }

    /// The rows that its regions give the numbers of.
    #[inline]
    pub fn rows(&self) -> &Table {
        &self.rows
    }

    /// All the rows that have a key, as a region of each layer that has some.
    #[inline]
    pub fn regions<'a>(&'a self, key: &[Code]) -> impl Iterator<Item = Region<'a>> {
        self.layers.iter().filter_map(|layer| Some(Region::new(layer, layer.places_of(key)?)))
    }

    pub(super) fn bytes(&self) -> usize {
        self.rows.bytes() + self.layers.iter().map(Layer::bytes).sum::<usize>()
    }

    /// Adds some rows that the relation did not have.
    pub(super) fn add(&mut self, each_row: EachRow<'_>, building: Building<'_>) {
        let columns: smallvec::SmallVec<[usize; 8]> = self.order.columns().collect();
        let mut listed = Listed::new(columns.len());
        each_row(&mut |row| {
            if !building.is_stopped() {
                listed.push(columns.iter().map(|&column| row[column]), 1);
            }
        });
        if listed.len() == 0 {
            return;
        }
        self.added += listed.len();
        while let Some(last) = self.layers.pop_if(|last| last.len() <= LAYER_RATIO * listed.len()) {
            reached("merged layers");
            last.dissolve(&mut self.rows, &mut listed);
        }
        self.layers.extend(Layer::new(listed, self.order, &mut self.rows, building));
    }

    /// Whether it is still worth keeping once so many more rows are removed.
    pub(super) fn outlasts_losing(&self, rows: usize) -> bool {
        (self.lost + rows) * ROWS_FOR_EACH_LOST <= self.added
    }

    /// Removes a row that the relation had.
    pub(super) fn remove(&mut self, row: &[Code], dictionary: &Dictionary) {
        reached("row out of an ordered index");
        let own: Key = self.order.columns().map(|column| row[column]).collect();
        self.lost += 1;
        for layer in &mut self.layers {
            if let Some(position) = layer.position_of(&own, self.order, &self.rows, dictionary) {
                return layer.remove_copy(position);
            }
        }
    }
}
