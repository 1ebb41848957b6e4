//! A hash index on a table's rows. Its key may reach into compound terms, and each group may be sorted by a column.

use crate::control::limits::Alarm;
use crate::control::room::Doubling;
use crate::control::sort;
use crate::report::error::Result;
use crate::run::history::Record;
use crate::term::dictionary::{Code, Dictionary, narrow};
use hashbrown::HashTable;
use smallvec::SmallVec;
use std::ops::Range;

/// A column, and then the positions of the arguments that lead to a part of its term.
pub(super) type Path = SmallVec<[usize; 2]>;
/// A few codes: a row, or the parts of one that an index goes by.
pub(super) type Key = SmallVec<[Code; 8]>;

/// What a row has at a path that leads nowhere in it. It is the code of no value.
const NO_PART: Code = Code::MAX;

/// A multiplicative hash, by the odd number near 2⁶⁴ over the golden ratio. The last step brings its best bits, the high
/// ones, down to where the table looks.
#[inline]
pub(super) fn hash(codes: &[Code]) -> u64 {
    let mix = |hash: u64, &code: &Code| (hash.rotate_left(26) ^ u64::from(code)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = codes.iter().fold(0, mix);
    mixed ^ mixed >> 32
}

#[inline]
fn part(row: &[Code], path: &[usize], dictionary: &Dictionary) -> Code {
    let mut code = row[path[0]];
    for &argument in &path[1..] {
        // The parts of a compound term start with its name.
        match dictionary.parts(code) {
            Some(parts) if argument + 1 < parts.len() => code = parts.get(argument + 1),
            _ => return NO_PART,
        }
    }
    code
}

/// A column of integers to sort by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Sorting {
    pub column: usize,
    /// The bits to flip in each, so that unsigned words sort as a comparison has them.
    pub flipped: i64,
}

/// What an index groups the rows by, and what it sorts each group by if not by position.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub paths: Vec<Path>,
    pub sorting: Option<Sorting>,
}

/// The rows that share a key, as a range of an index's positions.
#[derive(Clone, Copy)]
struct Group {
    start: u32,
    end: u32,
}

impl Group {
    #[inline]
    fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The first pass of building an index, which numbers the different keys.
struct Census {
    width: usize,
    /// By group, its key and how many rows it has.
    keys: Vec<Code>,
    sizes: Vec<u32>,
    /// By row, its group.
    group_of: Vec<u32>,
}

impl Census {
    fn of(rows: &Record, paths: &[Path], dictionary: &Dictionary, alarm: &Alarm) -> Result<Census> {
        let group_of = Vec::with_capacity(rows.len());
        let mut census = Census { width: paths.len(), keys: Vec::new(), sizes: Vec::new(), group_of };
        let mut groups = HashTable::new();
        let mut key = Key::new();
        for position in 0..rows.len() {
            alarm.check()?;
            key.clear();
            for path in paths {
                key.push(part(rows.row(position), path, dictionary));
            }
            let group = match census.find(&key, &groups) {
                Some(known) => known,
                None => {
                    alarm.make_room(groups.growth())?;
                    census.add_group(&key, &mut groups)
                }
            };
            census.sizes[group as usize] += 1;
            census.group_of.push(group);
        }
        Ok(census)
    }

    #[inline]
    fn key(&self, group: u32) -> &[Code] {
        &self.keys[group as usize * self.width..][..self.width]
    }

    /// A row often has the key of the one before it, and then needs no hashing.
    #[inline]
    fn find(&self, key: &[Code], groups: &HashTable<u32>) -> Option<u32> {
        let is_it = |&group: &u32| self.key(group).iter().eq(key);
        self.group_of.last().copied().filter(is_it).or_else(|| groups.find(hash(key), is_it).copied())
    }

    fn add_group(&mut self, key: &[Code], groups: &mut HashTable<u32>) -> u32 {
        let new = narrow(self.sizes.len());
        self.keys.extend_from_slice(key);
        self.sizes.push(0);
        groups.insert_unique(hash(key), new, |&group| hash(self.key(group)));
        new
    }
}

/// The positions of a table's rows, in groups. It holds no keys: a group's is read from its first row.
pub(super) struct Index {
    paths: Vec<Path>,
    groups: HashTable<Group>,
    positions: Vec<u32>,
    /// Beside each position, what it is sorted by. It is empty unless those are all integers.
    values: Vec<i64>,
}

impl Index {
    pub fn new(rows: &Record, shape: &Shape, dictionary: &Dictionary, alarm: &Alarm) -> Result<Index> {
        let mut census = Census::of(rows, &shape.paths, dictionary, alarm)?;
        let mut groups = HashTable::with_capacity(census.sizes.len());
        let mut positions = vec![0; rows.len()];
        let _room = alarm.make_room(groups.allocation_size() + size_of_val(&positions[..]))?;

        // Each group's size gives way to its next free place among the positions.
        let mut free_places = std::mem::take(&mut census.sizes);
        let mut start = 0;
        for (number, place) in (0..).zip(&mut free_places) {
            alarm.check()?;
            let group = Group { start, end: start + *place };
            groups.insert_unique(hash(census.key(number)), group, |_| unreachable!("the table has room for all"));
            *place = group.start;
            start = group.end;
        }
        for (position, group) in (0..).zip(census.group_of) {
            positions[free_places[group as usize] as usize] = position;
            free_places[group as usize] += 1;
        }

        let mut index = Index { paths: shape.paths.clone(), groups, positions, values: Vec::new() };
        if let Some(sorting) = shape.sorting {
            index.sort(rows, sorting, dictionary, alarm)?;
        }
        Ok(index)
    }

    /// Sorts each group by a column, unless that has some value that is no integer.
    fn sort(&mut self, rows: &Record, sorting: Sorting, dictionary: &Dictionary, alarm: &Alarm) -> Result<()> {
        alarm.make_room(2 * rows.len() * size_of::<i64>())?;
        let value = |position| Some(dictionary.as_integer(rows.row(position)[sorting.column])? ^ sorting.flipped);
        let Some(values) = (0..rows.len()).map(value).collect::<Option<Vec<i64>>>() else { return Ok(()) };
        let by_value = |&a: &u32, &b: &u32| (values[a as usize], a).cmp(&(values[b as usize], b));
        for group in &self.groups {
            sort::in_pieces(&mut self.positions[group.range()], alarm, &by_value)?;
        }
        self.values = self.positions.iter().map(|&position| values[position as usize]).collect();
        Ok(())
    }

    /// The positions of the rows with a key. If they are sorted, they are just those with values `within` a range.
    #[inline]
    pub fn find(&self, key: &[Code], within: Range<i128>, rows: &Record, dictionary: &Dictionary) -> &[u32] {
        let has_key = |group: &Group| {
            let row = rows.row(self.positions[group.start as usize] as usize);
            self.paths.iter().zip(key).all(|(path, &code)| part(row, path, dictionary) == code)
        };
        let Some(group) = self.groups.find(hash(key), has_key) else { return &[] };
        let positions = &self.positions[group.range()];
        let Some(values) = self.values.get(group.range()) else { return positions };
        let [low, high] = [within.start, within.end].map(|bound| values.partition_point(|&it| i128::from(it) < bound));
        &positions[low..high.max(low)]
    }

    pub fn bytes(&self) -> usize {
        self.groups.allocation_size() + size_of_val(&self.positions[..]) + size_of_val(&self.values[..])
    }
}
