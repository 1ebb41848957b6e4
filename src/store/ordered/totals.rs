//! The count, sum, least and greatest of what the rows of an ordered index contribute to an aggregate, for any stretch
//! of rows at once. Counts and sums are differences of running totals, and extremes come from a tournament tree.

use super::region::Stretch;
use crate::store::table::RowId;
use crate::term::dictionary::{Code, Dictionary, narrow};
use std::ops::{Add, Range, Sub};

/// Floats are added up as whole numbers of a unit, which is a power of two no less than this.
const LEAST_UNIT: f64 = 1.0 / (1_u64 << 30) as f64;

/// A value of more units than this is left out, so that the sum of 2^32 rows fits in 128 bits.
const MOST_UNITS: f64 = (1_u128 << 94) as f64;

/// What one row contributes.
#[derive(Clone, Copy)]
pub(crate) enum Contribution {
    Nothing,
    /// Some solutions, and the sum of their values.
    Integers {
        solutions: usize,
        sum: i64,
    },
    /// One solution with this value.
    Float(f64),
    /// A candidate for the least or the greatest.
    Candidate(Code),
    /// Something else, such as a fault. No stretch that has this row can be summarised.
    Irregular,
}

#[derive(Clone, Copy, Default)]
struct Subtotal {
    solutions: usize,
    /// How many of them have floats.
    floats: usize,
    /// In units: the sum of the values, and that of their sizes.
    sum: i128,
    magnitude: i128,
}

impl Add for Subtotal {
    type Output = Subtotal;

    fn add(self, other: Subtotal) -> Subtotal {
        Subtotal {
            solutions: self.solutions + other.solutions,
            floats: self.floats + other.floats,
            sum: self.sum + other.sum,
            magnitude: self.magnitude + other.magnitude,
        }
    }
}

impl Sub for Subtotal {
    type Output = Subtotal;

    fn sub(self, other: Subtotal) -> Subtotal {
        Subtotal {
            solutions: self.solutions - other.solutions,
            floats: self.floats - other.floats,
            sum: self.sum - other.sum,
            magnitude: self.magnitude - other.magnitude,
        }
    }
}

/// The greatest power of two, up to 1, that goes evenly into all the floats which the least unit does.
fn unit_for(contributions: &[Contribution]) -> f64 {
    let mut unit = 1.0;
    for contribution in contributions {
        if let Contribution::Float(float) = contribution
            && (float / LEAST_UNIT).fract() == 0.0
        {
            while (float / unit).fract() != 0.0 {
                unit /= 2.0;
            }
        }
    }
    unit
}

impl Subtotal {
    /// That of one row, unless it is irregular.
    #[expect(clippy::cast_possible_truncation, reason = "the floats are whole and in range")]
    fn of(contribution: Contribution, unit: f64) -> Option<Subtotal> {
        match contribution {
            Contribution::Nothing | Contribution::Candidate(_) => Some(Subtotal::default()),
            Contribution::Integers { solutions, sum } => {
                let sum = i128::from(sum) * unit.recip() as i128;
                Some(Subtotal { solutions, floats: 0, sum, magnitude: sum.abs() })
            }
            Contribution::Float(float) => {
                let units = float / unit;
                let sum = (units.fract() == 0.0 && units.abs() <= MOST_UNITS).then_some(units as i128)?;
                Some(Subtotal { solutions: 1, floats: 1, sum, magnitude: sum.abs() })
            }
            Contribution::Irregular => None,
        }
    }
}

/// For each number of rows from none to all, the subtotal of so many.
struct Running(Vec<Subtotal>);

impl Running {
    fn new(rows: impl ExactSizeIterator<Item = Subtotal>) -> Running {
        let mut totals = Vec::with_capacity(rows.len() + 1);
        let mut total = Subtotal::default();
        totals.push(total);
        for row in rows {
            total = total + row;
            totals.push(total);
        }
        Running(totals)
    }

    #[inline]
    fn of(&self, rows: Range<usize>) -> Subtotal {
        self.0[rows.end] - self.0[rows.start]
    }
}

/// The least and the greatest of some candidates, if there are any.
type Extremes = Option<[Code; 2]>;

#[inline]
fn widest(a: Extremes, b: Extremes, dictionary: &Dictionary) -> Extremes {
    let (Some(a), Some(b)) = (a, b) else { return a.or(b) };
    let compare = |a: &Code, b: &Code| dictionary.compare(*a, *b);
    Some([std::cmp::min_by(a[0], b[0], compare), std::cmp::max_by(a[1], b[1], compare)])
}

/// The rows are its second half, and node `n` joins the nodes `2n` and `2n + 1`.
struct Tournament(Vec<Extremes>);

impl Tournament {
    fn new(contributions: &[Contribution], dictionary: &Dictionary) -> Tournament {
        let mut nodes = vec![None; contributions.len()];
        nodes.extend(contributions.iter().map(|contribution| match *contribution {
            Contribution::Candidate(code) => Some([code; 2]),
            _ => None,
        }));
        for node in (1..contributions.len()).rev() {
            nodes[node] = widest(nodes[2 * node], nodes[2 * node + 1], dictionary);
        }
        Tournament(nodes)
    }

    /// Widens `extremes` by the candidates of some rows.
    fn widen(&self, extremes: &mut Extremes, rows: Stretch, dictionary: &Dictionary) {
        let first_row = self.0.len() / 2;
        let mut nodes = first_row + rows.start as usize..first_row + rows.end as usize;
        while !nodes.is_empty() {
            // A node at either end whose sibling is outside is taken now. Their parents stand for the others.
            if nodes.start % 2 == 1 {
                *extremes = widest(*extremes, self.0[nodes.start], dictionary);
            }
            if nodes.end % 2 == 1 {
                *extremes = widest(*extremes, self.0[nodes.end - 1], dictionary);
            }
            nodes = nodes.start.div_ceil(2)..nodes.end / 2;
        }
    }
}

enum Folded {
    /// The running totals of the rows, and those of the rows in the order of their classes.
    Sums {
        by_row: Running,
        by_class: Running,
    },
    Extremes(Tournament),
}

/// A sum, as an aggregate can take it.
pub(crate) enum Number {
    Integer(i128),
    /// Adding its values gives it exactly, in any order, with floats of at least so many significant bits.
    Float {
        sum: f64,
        bits: u32,
    },
}

/// What some stretches of rows contribute together.
#[derive(Default)]
pub(crate) struct Summary {
    subtotal: Subtotal,
    /// The least and the greatest candidate.
    pub extremes: Extremes,
}

impl Summary {
    pub fn solutions(&self) -> usize {
        self.subtotal.solutions
    }
}

pub(crate) struct Totals {
    folded: Folded,
    unit: f64,
    /// In ascending order.
    irregular: Vec<RowId>,
    /// If the rows of one class are to be left out of a summary, each row after its class, in ascending order.
    classes: Vec<(Code, RowId)>,
}

impl Totals {
    /// At most about how many bytes the totals of so many rows take, if they have classes or not.
    pub fn bytes_for(rows: usize, has_classes: bool) -> usize {
        let for_class = if has_classes { size_of::<(Code, RowId)>() + size_of::<Subtotal>() } else { 0 };
        rows * (size_of::<Subtotal>() + for_class)
    }

    /// The totals of what each row contributes. `classes` has the class of each row, or is empty.
    pub fn new(contributions: &[Contribution], classes: impl Iterator<Item = Code>, dictionary: &Dictionary) -> Totals {
        let mut classes: Vec<(Code, RowId)> = classes.zip(0..).collect();
        classes.sort_unstable();
        let unit = unit_for(contributions);
        let rows = 0..narrow(contributions.len());
        let subtotal = |row: RowId| Subtotal::of(contributions[row as usize], unit);
        let irregular = rows.clone().filter(|&row| subtotal(row).is_none()).collect();
        let folded = if contributions.iter().any(|contribution| matches!(contribution, Contribution::Candidate(_))) {
            Folded::Extremes(Tournament::new(contributions, dictionary))
        } else {
            let by_row = Running::new(rows.map(|row| subtotal(row).unwrap_or_default()));
            let by_class = Running::new(classes.iter().map(|&(_, row)| subtotal(row).unwrap_or_default()));
            Folded::Sums { by_row, by_class }
        };
        Totals { folded, unit, irregular, classes }
    }

    /// Whether no row of a stretch is irregular.
    #[inline]
    pub fn can_summarise(&self, rows: &Stretch) -> bool {
        let next = self.irregular.partition_point(|&row| row < rows.start);
        self.irregular.get(next).is_none_or(|&row| row >= rows.end)
    }

    /// Adds to a summary the rows of a stretch, less those of one class.
    #[inline]
    pub fn add(&self, summary: &mut Summary, rows: Stretch, without: Option<Code>, dictionary: &Dictionary) {
        let left_out = without.map_or(0..0, |class| {
            let before = |row: RowId| self.classes.partition_point(|&entry| entry < (class, row));
            before(rows.start)..before(rows.end)
        });
        match &self.folded {
            Folded::Sums { by_row, by_class } => {
                let all = by_row.of(rows.start as usize..rows.end as usize);
                summary.subtotal = summary.subtotal + (all - by_class.of(left_out));
            }
            Folded::Extremes(tournament) => {
                let mut start = rows.start;
                for &(_, gap) in &self.classes[left_out] {
                    tournament.widen(&mut summary.extremes, start..gap, dictionary);
                    start = gap + 1;
                }
                tournament.widen(&mut summary.extremes, start..rows.end, dictionary);
            }
        }
    }

    /// The sum of the values in a summary.
    #[expect(clippy::cast_possible_truncation, reason = "the unit is one over a whole number")]
    pub fn sum(&self, summary: &Summary) -> Number {
        let Subtotal { floats, sum, magnitude, .. } = summary.subtotal;
        match floats {
            0 if self.unit == 1.0 => Number::Integer(sum),
            0 => Number::Integer(sum / self.unit.recip() as i128),
            // No sum along the way is larger than the magnitude, and each is a whole number of units.
            _ => Number::Float { sum: sum as f64 * self.unit, bits: i128::BITS - magnitude.leading_zeros() },
        }
    }
}
