//! The pullback is one.

use super::arrow::{Arrow, pullback};
use crate::term::Term;
use crate::term::unify::subsumes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn arrow(domain: usize, codomain: usize) -> impl Strategy<Value = Arrow> {
    let leaf = prop_oneof![4 => (0..domain).prop_map(Term::Variable), 1 => Just(Term::atom("a"))];
    let component =
        leaf.prop_recursive(2, 4, 2, |inner| vec(inner, 1..=2).prop_map(|arguments| Term::compound("f", arguments)));
    vec(component, codomain).prop_map(move |components| Arrow { domain, components })
}

/// An arrow that `through` extends to `whole`, made by turning some parts of `whole` into new projections.
fn generalise(whole: &Term, choices: &mut impl Iterator<Item = bool>, through: &mut Vec<Term>) -> Term {
    if let Some((name, arguments)) = whole.functor()
        && choices.next() == Some(true)
    {
        let arguments: Vec<Term> = arguments.iter().map(|argument| generalise(argument, choices, through)).collect();
        return Term::compound(name, arguments);
    }
    let projection = through.iter().position(|known| known == whole).unwrap_or(through.len());
    if projection == through.len() {
        through.push(whole.clone());
    }
    Term::Variable(projection)
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(2012), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_pullback_commutes_and_is_compact(f in arrow(3, 2), g in arrow(3, 2)) {
        let mut unifier = crate::term::unify::Substitution::default();
        let unifies = unifier.unify_all(&f.components, &Arrow::projection(6, 3..6).then(&g).components);
        prop_assert_eq!(pullback(&f, &g).is_some(), unifies);
        if let Some((h, k)) = pullback(&f, &g) {
            prop_assert_eq!(h.then(&f), k.then(&g));
            prop_assert_eq!(Arrow::of_terms([h.components, k.components].concat()).domain, h.domain);
        }
    }

    #[test]
    fn any_square_that_commutes_factors_through_it(diagonal in arrow(2, 3), choices in vec(proptest::bool::weighted(0.7), 40)) {
        let mut choices = choices.into_iter();
        let [(u, f), (v, g)] = [(); 2].map(|()| {
            let mut through = Vec::new();
            let components = diagonal.components.iter().map(|part| generalise(part, &mut choices, &mut through)).collect();
            let domain = through.len();
            (Arrow { domain: 2, components: through }, Arrow { domain, components })
        });
        prop_assert_eq!(u.then(&f), v.then(&g));
        let (h, k) = pullback(&f, &g).unwrap();
        prop_assert!(subsumes(&[h.components, k.components].concat(), &[u.components, v.components].concat()));
    }
}
