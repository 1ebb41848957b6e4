//! The ordered index against a list of its rows.

use super::*;
use crate::control::limits::Alarm;
use crate::report::error::{Error, ErrorKind};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::ops::{ControlFlow, RangeInclusive};

/// Small integers are their own codes.
type Row = [Code; 5];

fn dictionary() -> Dictionary {
    crate::term::interner::Interner::new().finish(&mut [], &[])
}

fn add(index: &mut Ordered, rows: &[Row], building: Building<'_>) {
    index.add(&|visit| rows.iter().for_each(|row| visit(row)), building);
}

/// The rows of a key whose values on each axis lie in one of that axis's ranges, which ascend.
fn found(
    index: &Ordered,
    key: &[Code],
    ranges: &[Vec<RangeInclusive<Code>>],
    building: Building<'_>,
) -> Vec<Vec<Code>> {
    let mut rows = Vec::new();
    for mut region in index.regions(key) {
        for (axis, ranges) in ranges.iter().enumerate() {
            let mut places = Stretches::default();
            for place in region.places(axis).iter().flatten() {
                if ranges.iter().any(|range| range.contains(&region.values(axis)[place as usize].code)) {
                    places.push(place..place + 1);
                }
            }
            region.narrow(axis, places);
        }
        let mut numbers = Vec::new();
        let _ = region.try_each(&mut 0, |stretch| {
            numbers.extend(stretch);
            ControlFlow::<()>::Continue(())
        });
        assert_eq!(region.count(&mut 0, building), numbers.len());
        let axis = ranges.len() - 1;
        let along = |direction| {
            let rows = |places| Vec::from_iter(region.rows_along(axis, places, direction, &mut 0));
            Vec::from_iter(region.places(axis).iter().map(rows))
        };
        let up = along(Direction::Up).concat();
        assert!(up.is_sorted_by_key(|&row| index.rows().row(row)[key.len() + axis]));
        assert!(along(Direction::Down).iter().flat_map(|rows| rows.iter().rev()).eq(&up));
        assert_eq!(BTreeSet::from_iter(&up), BTreeSet::from_iter(&numbers));
        rows.extend(numbers.into_iter().map(|row| index.rows().row(row).to_vec()));
    }
    rows.sort_unstable();
    rows
}

#[track_caller]
fn assert_finds(index: &Ordered, model: &BTreeSet<Row>, values: Code, rng: &mut Rng, building: Building<'_>) {
    let order = index.order;
    let key: Vec<Code> = cells_of(order.key).map(|_| rng.u32(..3)).collect();
    let mut range = || {
        let start = rng.u32(..values);
        start..=start + [0, 2, values / 3, values][rng.usize(..4)]
    };
    let mut ranges: Vec<Vec<_>> = cells_of(order.axes).map(|_| vec![range(), range()]).collect();
    ranges.iter_mut().for_each(|ranges| ranges.truncate(rng.usize(1..=2)));
    let passes = |row: &Vec<Code>| {
        let on_axes = ranges.iter().zip(&row[key.len()..]);
        row.starts_with(&key) && on_axes.into_iter().all(|(ranges, cell)| ranges.iter().any(|it| it.contains(cell)))
    };
    let own_rows = model.iter().map(|row| order.columns().map(|column| row[column]).collect());
    let expected: BTreeSet<Vec<Code>> = own_rows.filter(passes).collect();
    let mut found = found(index, &key, &ranges, building);
    // Rows that differ only in a column which the index lacks may be in several layers.
    if order.width() < 5 {
        found.dedup();
    }
    assert_eq!(found, Vec::from_iter(expected));
}

fn random_row(values: Code, rng: &mut Rng) -> Row {
    [rng.u32(..3), rng.u32(..values), rng.u32(..values), rng.u32(..values), rng.u32(..values)]
}

#[test]
fn a_search_finds_the_rows_that_have_been_added_and_not_removed() {
    let (dictionary, alarm) = (dictionary(), Alarm::default());
    let building = Building { dictionary: &dictionary, alarm: &alarm };
    let orders = [(0, 0b10, 0), (1, 0b10, 0b11100), (0, 0b110, 0b11001), (1, 0b10100, 0), (1, 0b11110, 0)];
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let (key, axes, carried) = orders[rng.usize(..orders.len())];
        let values = [5, 40, 1000][rng.usize(..3)];
        let mut index = Ordered::new(Order { key, axes, carried });
        let mut model = BTreeSet::new();
        for _ in 0..25 {
            let count = [1, 3, 20, 150][rng.usize(..4)];
            let mut new: Vec<Row> = (0..count).map(|_| random_row(values, &mut rng)).collect();
            new.retain(|&row| model.insert(row));
            add(&mut index, &new, building);
            let doomed: Vec<Row> = model.iter().copied().filter(|_| seed % 2 == 0 && rng.u8(..12) == 0).collect();
            for row in doomed {
                model.remove(&row);
                index.remove(&row, &dictionary);
            }
            for _ in 0..4 {
                assert_finds(&index, &model, values, &mut rng, building);
            }
        }
        assert!(index.layers.len() <= 8, "{} layers", index.layers.len());
    }
}

#[test]
fn a_large_index_is_built_in_pieces_and_not_once_the_alarm_is_raised() {
    let (dictionary, alarm, mut rng) = (dictionary(), Alarm::default(), Rng::with_seed(1));
    let building = Building { dictionary: &dictionary, alarm: &alarm };
    let model: BTreeSet<Row> = (0..3 * building::PIECE).map(|_| random_row(5000, &mut rng)).collect();
    let mut rows = Vec::from_iter(model.iter().copied());
    rng.shuffle(&mut rows);
    let order = Order { key: 1, axes: 0b1010, carried: 0b10100 };
    let mut index = Ordered::new(order);
    add(&mut index, &rows, building);
    for _ in 0..6 {
        assert_finds(&index, &model, 5000, &mut rng, building);
    }

    alarm.raise(Error::new(ErrorKind::Limit, "the time is up"));
    let mut index = Ordered::new(order);
    add(&mut index, &rows, building);
    assert_eq!(index.bytes(), 0);
    assert!(building.sort(&mut rows, Ord::cmp).is_none() && !rows.is_sorted());
}

#[test]
fn a_summary_is_that_of_the_rows_in_its_stretch_less_one_class() {
    let (dictionary, mut rng) = (dictionary(), Rng::with_seed(1));
    for count in [1, 2, 7, 64, 101] {
        let rows: Vec<[Code; 2]> = (0..count).map(|_| [rng.u32(..4), rng.u32(..500)]).collect();
        let totals = |contribution: fn(Code) -> Contribution| {
            let contributions = Vec::from_iter(rows.iter().map(|&[_, value]| contribution(value)));
            Totals::new(&contributions, rows.iter().map(|&[class, _]| class), &dictionary)
        };
        let quarters = totals(|value| Contribution::Float(f64::from(value) / 4.0));
        let candidates = totals(Contribution::Candidate);
        for _ in 0..200 {
            let start = rng.u32(..count);
            let stretch = start..rng.u32(start..=count);
            let without = rng.bool().then(|| rng.u32(..4));
            let kept = stretch.clone().map(|row| rows[row as usize]).filter(|&[class, _]| Some(class) != without);
            let values: Vec<Code> = kept.map(|[_, value]| value).collect();

            let mut summary = Summary::default();
            quarters.add(&mut summary, stretch.clone(), without, &dictionary);
            candidates.add(&mut summary, stretch, without, &dictionary);
            assert_eq!(summary.solutions(), values.len());
            assert_eq!(summary.extremes, values.iter().min().zip(values.iter().max()).map(|(a, b)| [*a, *b]));
            match quarters.sum(&summary) {
                Number::Float { sum, .. } => assert_eq!(sum * 4.0, f64::from(values.iter().sum::<Code>())),
                Number::Integer(sum) => assert!(sum == 0 && values.is_empty()),
            }
        }
    }
}

#[test]
fn a_float_that_is_no_whole_number_of_units_is_not_summarised() {
    let contributions = [1.5, 0.1, f64::NAN, f64::INFINITY, 1e300, -2.0].map(Contribution::Float);
    let totals = Totals::new(&contributions, std::iter::empty(), &dictionary());
    let summarised = Vec::from_iter((0..6).filter(|&row| totals.can_summarise(&(row..row + 1))));
    assert_eq!(summarised, [0, 5]);
    assert!(!totals.can_summarise(&(0..6)));
}
