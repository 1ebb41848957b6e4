//! Sets in every form against `BTreeSet`.

use super::piece::Patch;
use super::{Gatherer, Set};
use fastrand::Rng;
use std::collections::BTreeSet;

fn random(rng: &mut Rng) -> (Set, BTreeSet<u32>) {
    let mut model = BTreeSet::new();
    for _ in 0..rng.u8(..3) {
        let (start, span) = ([0, 65_000, 1 << 26][rng.usize(..3)], [10, 700, 70_000, 3_000_000][rng.usize(..4)]);
        model.extend((0..[1, 4, 40, 900, 3000][rng.usize(..5)]).map(|_| start + rng.u32(..span)));
    }
    if rng.u8(..3) == 0 {
        model =
            model.into_iter().take(rng.usize(..200)).flat_map(|code| [code, code + 1, code + 5, code + 9]).collect();
    }
    let cells = Vec::from_iter(model.iter().copied());
    let words = cells.chunk_by(|a, b| a / 64 == b / 64);
    let patches = words.map(|run| Patch { number: run[0] / 64, bits: run.iter().map(|code| 1 << (code % 64)).sum() });
    let set = if rng.bool() { Set::from_sorted(&cells) } else { Set::from_patches(&Vec::from_iter(patches)) };
    (if rng.u8(..8) == 0 { set.shared() } else { set }, model)
}

#[track_caller]
fn assert_holds<'a>(set: &Set, model: impl IntoIterator<Item = &'a u32>) {
    let model: Vec<u32> = model.into_iter().copied().collect();
    assert_eq!((set.len(), set.to_vec()), (model.len(), model.clone()));
    assert!([0, model.len() / 3, model.len()].into_iter().all(|at| set.nth(at) == model.get(at).copied()));
    let (mut pieces, mut codes) = (Vec::new(), Vec::new());
    set.pieces().for_each(|piece| piece.split(30, &mut pieces));
    pieces.into_iter().for_each(|piece| piece.each(|code| codes.push(code)));
    assert_eq!(codes, model);
    assert!(
        model
            .iter()
            .step_by(7)
            .all(|&code| set.contains(code) && set.contains(code + 1) == model.binary_search(&(code + 1)).is_ok())
    );
}

#[test]
fn a_batch_finds_the_cells_that_are_in_their_sets() {
    let mut rng = Rng::with_seed(1);
    let (sets, models): (Vec<Set>, Vec<BTreeSet<u32>>) = (0..super::LANES).map(|_| random(&mut rng)).unzip();
    let sets = Vec::from_iter(&sets);
    for count in [1, 3, 4, 50, super::LANES].repeat(6) {
        let near_a_member = |set: &&Set| set.nth(rng.usize(..=set.len())).unwrap_or(0) + rng.u32(..2);
        let cells = Vec::from_iter(sets[..count].iter().map(near_a_member));
        for wanted in [true, false] {
            let expected = (0..count).filter(|&lane| models[lane].contains(&cells[lane]) == wanted);
            assert!(super::lanes_within_their_sets(&sets[..count], &cells, wanted).positions().eq(expected));
        }
    }
}

#[test]
fn the_operations_are_those_of_sets() {
    let mut gatherer = Gatherer::default();
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let (mut set, mut model) = random(&mut rng);
        for _ in 0..5 {
            let (other, other_model) = random(&mut rng);
            assert_holds(&set.intersection(&other), model.intersection(&other_model));
            assert_holds(&set.difference(&other), model.difference(&other_model));
            assert_holds(&other.difference(&set), other_model.difference(&model));
            let (third, third_model) = random(&mut rng);
            gatherer.add(&other);
            gatherer.add(&third);
            assert_holds(&gatherer.take(Some(&set)), (&other_model | &third_model).difference(&model));
            if rng.bool() {
                set.unite(&other);
                model.extend(other_model);
            } else {
                let mut codes = Vec::from_iter(other_model);
                rng.shuffle(&mut codes);
                codes.into_iter().for_each(|code| assert_eq!(set.insert(code), model.insert(code)));
            }
            assert_holds(&set, &model);
        }
    }
}
