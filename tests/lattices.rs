//! Soufflé's lattices and user-defined aggregates, with functors that Rust supplies.

use emden::{Engine, Program, Reader, Verdict};

/// A set of small numbers is the bits of one number.
const SETS: &str = ".type Set <: number
    .functor union(Set, Set): Set  .functor common(Set, Set): Set  .functor broken(Set, Set): Set
    .functor append(symbol, symbol): symbol
    .lattice Set<> { Bottom -> 0, Top -> -1, Lub -> @union(_, _), Glb -> @common(_, _) }
    .output r\n";

fn read(text: &str) -> emden::Result<Program> {
    Reader::new()
        .function("union", |(a, b): (i32, i32)| Ok(a | b))
        .function("common", |(a, b): (i32, i32)| Ok(a & b))
        .function("broken", |_: (i32, i32)| Err::<i32, _>("no bound".into()))
        .function("append", |(a, b): (String, String)| Ok(a + &b))
        .parse(text)
}

/// The rows of `r`, on which the engines agree whatever their threads, with bars between them.
#[track_caller]
fn rows(text: &str) -> String {
    let program = read(&format!("{SETS}{text}")).unwrap();
    let results = [(Engine::Fixpoint, 1), (Engine::Fixpoint, 4), (Engine::Tables, 2)].map(|(engine, threads)| {
        let model = program.evaluation().engine(engine).threads(threads).model().unwrap();
        let line = |row: &Vec<emden::Term>| row.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
        model.rows("r").unwrap().iter().map(line).collect::<Vec<_>>().join("|")
    });
    assert!(results.iter().all(|result| *result == results[0]), "{results:?}");
    assert_eq!(program.evaluation().check().run().unwrap().verdict(), Verdict::Agreement);
    results[0].clone()
}

#[test]
fn a_relation_holds_the_least_upper_bound_for_each_key() {
    assert_eq!(
        rows(".decl r(k: number, a: Set<>, b: Set<>) r(1, 1, 8). r(1, 2, 8). r(1, 1, 4). r(2, 0, 0)."),
        "1 3 12|2 0 0"
    );
    assert_eq!(rows(".decl r(s: Set<>) r(1 bshl range(0, 30))."), "1073741823");
    let flow = ".decl e(a: number, b: number) e(1, 2). e(2, 3). e(3, 2). e(3, 4).
        .decl r(node: number, s: Set<>) r(1, 1). r(3, 2). r(4, 8). r(b, s) :- r(a, s), e(a, b).";
    assert_eq!(rows(flow), "1 1|2 3|3 3|4 11");
    let wide = ".decl s(k: number, s: Set<>) s(range(0, 600), 1). s(k, (v * 2) band 15) :- s(k, v).
        .decl r(n: number, total: number) r(count : s(_, _), sum v : s(_, v)).";
    assert_eq!(rows(wide), "600 9000");
}

#[test]
fn an_atom_matches_what_is_below_the_value_held() {
    let held = ".decl a, b(k: number, s: Set<>) a(1, 7). a(2, 8). a(3, 1). b(1, 12). b(2, 1). .decl k(k: number) k(range(1, 5)).";
    assert_eq!(rows(&format!("{held} .decl r(k: number) r(k) :- a(k, 3).")), "1");
    assert_eq!(rows(&format!("{held} .decl r(k: number, s: Set<>) r(k, s) :- a(k, s), b(k, s).")), "1 4");
    assert_eq!(rows(&format!("{held} .decl r(k: number) r(k) :- k(k), !a(k, 9 - 7).")), "2|3|4");
}

#[test]
fn a_component_may_have_a_lattice() {
    let text = ".comp C<T> { .lattice T<> { Bottom -> 0, Lub -> @union(_, _), Glb -> @common(_, _) } .decl s(s: T<>) s(1). s(4). }
        .type Bits <: Set .init c = C<Bits> .decl r(s: Set) r(s) :- c.s(s).";
    assert_eq!(rows(text), "5");
}

#[test]
fn a_user_defined_aggregate_folds_in_the_order_of_the_rows() {
    let parts = r#".decl part(group: number, at: number, text: symbol) part(1, 2, "a"). part(1, 1, "b"). part(1, 3, "b").
        .decl group(g: number) group(1). group(2). .decl r(g: number, text: symbol)"#;
    assert_eq!(rows(&format!("{parts} r(g, @@append t : to_string(g), part(g, _, t)) :- group(g).")), "1 '1bab'|2 '2'");
    assert_eq!(rows(&format!("{parts} r(0, t) :- t = @@append t : \"\", {{ part(g, _, t), group(g) }}.")), "0 ab");
}

#[test]
fn what_is_wrong_is_told_with_its_place() {
    for (text, cause) in [
        (".decl r(s: Set<>, k: number)", "must come after all the others"),
        (".decl r(s: number<>)", "there is no .lattice for the type number"),
        (".decl r(k: number, s: Set<>) choice-domain k", "no eqrel or choice"),
        (".decl r(s: Set<>) r(a) <= r(b) :- a < b.", "no subsumption"),
        (".decl r(s: Set<>) r(s) :- r(s + 1).", "must be grounded, or be a variable"),
        (".decl r() .lattice Set<> { Lub -> @union(_, _) }", "redefinition of the lattice Set"),
        (".lattice number<> { Bottom -> 0 }", "does not define Lub"),
        (".decl r() .lattice number<> { Lub -> @append(_, _) }", "append must take two values of number"),
        (".decl r(s: Set) r(@@union x : \"\", r(x)).", "type mismatch"),
        (
            ".lattice number<> { Lub -> @broken(_, _) } .decl r(n: number<>) r(1). r(2).",
            "no bound, in joining the rows of r/1",
        ),
    ] {
        for engine in [Engine::Fixpoint, Engine::Tables] {
            let outcome = read(&format!("{SETS}{text}"))
                .and_then(|program| program.evaluation().engine(engine).model().map(drop));
            let error = outcome.unwrap_err();
            assert!(error.message().contains(cause) && error.place().is_some_and(|place| place.line == 6), "{error}");
        }
    }
}
