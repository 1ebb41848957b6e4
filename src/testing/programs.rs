//! Seeded random programs. Each is stratified and safe, and has a finite model.

use fastrand::Rng;
use std::fmt::Write;

/// How many seeds a random test tries: `usual`, or as many as `EMDEN_SEEDS` says.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("EMDEN_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

/// What a program may have besides Horn clauses, negation, aggregates and arithmetic.
#[derive(Clone, Copy, Default)]
pub(crate) struct Features {
    /// Divisions that may be by zero, and arithmetic on values that may not be numbers.
    pub faults: bool,
    /// Procedures that keep the best row, choose, subsume or are equivalences.
    pub selection: bool,
    /// Rows with variables.
    pub variables: bool,
    /// Several disjunctions in a body.
    pub disjunctions: bool,
    /// Only the last procedure is an output.
    pub one_output: bool,
}

struct Procedure {
    name: String,
    arity: usize,
    level: usize,
}

struct Generator {
    rng: Rng,
    features: Features,
    procedures: Vec<Procedure>,
    /// Whether all values are integers, so that arithmetic cannot fault.
    numeric: bool,
    locals: usize,
}

impl Generator {
    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())].clone()
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    fn constant(&mut self) -> String {
        if self.numeric {
            return self.pick(&["0", "1", "2", "3", "4", "-1", "5000000000"]).into();
        }
        self.pick(&[
            "0",
            "1",
            "2",
            "a",
            "b",
            "'C d'",
            "f(a)",
            "f(1)",
            "g(a, b)",
            "g(1, f(a))",
            "[a, b]",
            "1.5",
            "\"s\"",
        ])
        .into()
    }

    fn operand(&mut self, bound: &[String]) -> String {
        if bound.is_empty() || self.chance(15) { self.constant() } else { self.pick(bound) }
    }

    fn local(&mut self) -> String {
        self.locals += 1;
        format!("_L{}", self.locals)
    }

    /// A call of a procedure below level `below`. Its variables come from `pool`, and are added to `bound`.
    fn call(&mut self, below: usize, pool: &[String], bound: &mut Vec<String>) -> String {
        let allowed = self.procedures.iter().filter(|procedure| procedure.level < below).count();
        let chosen = self.rng.usize(..allowed);
        let mut arguments = Vec::new();
        for _ in 0..self.procedures[chosen].arity {
            let mut variable = |this: &mut Self| {
                bound.push(this.pick(pool));
                bound[bound.len() - 1].clone()
            };
            arguments.push(match self.rng.u8(..100) {
                0..8 => self.constant(),
                8..16 => "_".into(),
                16..21 if !self.numeric => format!("f({})", variable(self)),
                21..24 if !self.numeric => format!("g({}, {})", variable(self), variable(self)),
                _ => variable(self),
            });
        }
        applied(&self.procedures[chosen].name, &arguments)
    }

    /// A body within a negation or an aggregate, and the variables that all its solutions bind.
    fn inner(&mut self, level: usize, outer: &[String], depth: usize) -> (String, Vec<String>) {
        let pool = [outer, &[self.local(), self.local()]].concat();
        let mut bound = outer.to_vec();
        let mut goals = vec![self.call(level, &pool, &mut bound)];
        if self.chance(30) {
            goals.push(self.call(level, &pool, &mut bound));
        }
        if self.chance(30) && depth < 2 {
            goals.push(self.condition(level, &mut bound, depth + 1));
        }
        let disjunctions = u8::from(self.chance(15)) * if self.features.disjunctions { 2 } else { 1 };
        for _ in 0..disjunctions {
            let [one, other] = [(); 2].map(|()| self.call(level, &pool, &mut Vec::new()));
            goals.push(format!("({one} ; {other})"));
        }
        self.rng.shuffle(&mut goals);
        (format!("({})", goals.join(", ")), bound)
    }

    fn condition(&mut self, level: usize, bound: &mut Vec<String>, depth: usize) -> String {
        let (a, b, new) = (self.operand(bound), self.operand(bound), self.local());
        let computes =
            self.numeric || (self.features.faults && self.chance(20) && bound.contains(&a) && bound.contains(&b));
        let result = if self.chance(20) { self.operand(bound) } else { new };
        let goal = match self.rng.u8(..12) {
            0 => return format!("{a} \\= {b}"),
            1 if !self.numeric => return format!("{a} \\= {}", self.pick(&["f(_)", "g(_, b)"])),
            2 => return format!("{a} {} {b}", self.pick(&["@<", "@>=", "\\==", "=="])),
            3 if computes => return format!("{a} {} {b} + 1", self.pick(&["<", "=<", "=:=", "=\\="])),
            4 if computes => format!("{result} is ({a} {} {b}) mod 5", self.pick(&["+", "-"])),
            5 if computes && self.features.faults => format!("{result} is (6 // {a}) mod 5"),
            5 if computes => format!("between(0, 2, {result})"),
            6 => format!("{result} = {a}"),
            7 | 8 => {
                let (body, inside) = self.inner(level, bound, depth);
                let template = match self.pick(&["count", "min", "max", "sum"]) {
                    fold @ ("min" | "max") => format!("{fold}({})", self.operand(&inside)),
                    "sum" if self.numeric => format!("sum({} mod 3)", self.operand(&inside)),
                    _ => "count".into(),
                };
                format!("aggregate_all({template}, {body}, {result})")
            }
            _ => return format!("\\+ {}", self.inner(level, bound, depth).0),
        };
        bound.extend(result.starts_with('_').then_some(result));
        goal
    }

    fn clause(&mut self, procedure: usize) -> String {
        let (level, arity) = (self.procedures[procedure].level, self.procedures[procedure].arity);
        let pool: Vec<String> =
            ["_A", "_B", "_C", "_D", "_E"][..self.rng.usize(2..=5)].iter().map(|name| name.to_string()).collect();
        let (mut goals, mut bound) = (Vec::new(), Vec::new());
        let reach = if self.chance(35) { level } else { level + 1 };
        for _ in 0..self.pick(&[1, 1, 2, 2, 2, 3, 3, 4]) {
            goals.push(self.call(reach, &pool, &mut bound));
        }
        let disjunctions = if self.features.disjunctions { self.rng.u8(..4) } else { self.chance(15).into() };
        for _ in 0..disjunctions {
            let pool = [&bound[..], &[self.local()]].concat();
            let other = self.condition(level, &mut bound.clone(), 1);
            goals.push(format!("({} ; {other})", self.call(reach, &pool, &mut Vec::new())));
        }
        for _ in 0..self.pick(&[0, 0, 0, 1, 1, 2, 3]) {
            goals.push(self.condition(level, &mut bound, 0));
        }
        self.rng.shuffle(&mut goals);
        let parameter = |this: &mut Self| match this.rng.u8(..100) {
            // Terms grow only outside recursion.
            0..12 if reach == level && !this.numeric => {
                format!("g({}, {})", this.operand(&bound), this.operand(&bound))
            }
            12..22 if this.features.variables => this.pick(&["_", "_Free"]).into(),
            _ => this.operand(&bound),
        };
        let parameters: Vec<String> = (0..arity).map(|_| parameter(self)).collect();
        format!("{} :- {}.", applied(&self.procedures[procedure].name, &parameters), goals.join(", "))
    }

    fn selection(&mut self, name: &str, arity: usize) -> String {
        let rest = |prefix: &str| (1..arity).map(|at| format!(", {prefix}{at}")).collect::<String>();
        match self.rng.u8(..8) {
            0 | 1 if arity > 0 => {
                let mut modes = vec!["_"; arity];
                modes[self.rng.usize(..arity)] = self.pick(&["min", "max"]);
                format!(":- table {name}({}).", modes.join(", "))
            }
            2 if arity == 2 => format!(":- equivalence({name}/2)."),
            3 if arity > 1 => format!(":- choice({name}/{arity}, {}).", self.pick(&["[[1]]", "[[1], [2]]", "[[2]]"])),
            4 if arity > 0 => format!(":- subsumed({name}(A{}), ({name}(B{}), B @< A)).", rest("_K"), rest("_K")),
            _ => String::new(),
        }
    }
}

fn applied(name: &str, arguments: &[String]) -> String {
    if arguments.is_empty() { name.into() } else { format!("{name}({})", arguments.join(", ")) }
}

/// A program of a few dozen facts and a dozen rules of every form.
pub(crate) fn small(seed: u64, features: Features) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut generator = Generator { numeric: rng.bool(), rng, features, procedures: Vec::new(), locals: 0 };
    for (number, level) in [0, 0, 0, 1, 1, 2, 2, 3].into_iter().enumerate() {
        let arity = generator.pick(&[0, 1, 1, 2, 2, 2, 2, 3, 3, 4]);
        generator.procedures.push(Procedure { name: format!("p{number}"), arity, level });
    }
    let mut text = String::new();
    for number in 0..generator.procedures.len() {
        let Procedure { ref name, arity, level } = generator.procedures[number];
        let name = name.clone();
        writeln!(text, ":- dynamic {name}/{arity}.").unwrap();
        if !features.one_output || number + 1 == generator.procedures.len() {
            writeln!(text, ":- output({name}/{arity}).").unwrap();
        }
        if features.selection {
            writeln!(text, "{}", generator.selection(&name, arity)).unwrap();
        }
        for _ in 0..generator.pick(if level == 0 { &[0, 6, 12, 12, 25, 25] } else { &[0, 0, 0, 1, 3, 5] }) {
            let cell =
                |this: &mut Generator| if features.variables && this.chance(4) { "_X".into() } else { this.constant() };
            let row: Vec<String> = (0..arity).map(|_| cell(&mut generator)).collect();
            writeln!(text, "{}.", applied(&name, &row)).unwrap();
        }
        for _ in 0..generator.rng.usize(1..=3) * level.min(1) {
            writeln!(text, "{}", generator.clause(number)).unwrap();
        }
    }
    text
}

/// Clauses with their calls between bars, which are shuffled. `e` and `d` are graphs, `w` is wide and `n` unary.
const SHAPES: [&[&str]; 11] = [
    &[
        "m(X, Y) :- between(1, 200, X) | between(70, 220, Y) | X * Y mod 7 < 5",
        "r(Y, X) :- m(X, Y)",
        "s(X, Z) :- m(X, 80) | r(X, Z)",
        "t(X, Y) :- m(X, Y) | r(X, Y)",
        "k(X, Y) :- between(1, 50, X) | between(1, 50, Y) | X * Y mod 5 < 3",
        "c(X, Z) :- k(X, Y) | k(Y, Z)",
        "c(X, Z) :- c(X, Y) | k(Y, Z)",
        "u(Y, N) :- between(70, 220, Y) | aggregate_all(count, (m(X, Y), r(Y, X), t(_, Y)), N)",
    ],
    &["r(X, Y) :- e(X, Y)", "r(X, Z) :- r(X, Y) | e(Y, Z)", "s(X, N) :- n(X) | aggregate_all(count, r(X, _), N)"],
    &["r(X, Y) :- e(X, Y)", "r(X, Z) :- e(X, Y) | r(Y, Z) | \\+ d(X, Z)", "s(Y, X) :- r(X, Y) | \\+ n(X) | X \\= Y"],
    &["r(L, R) :- e(P, L) | e(P, R) | L \\= R", "r(L, R) :- e(P, L) | r(P, Q) | d(Q, R)"],
    &[
        "r(A, B, C) :- e(A, B) | d(B, C) | e(A, D) | d(D, C)",
        "s(A, C) :- r(A, B, C) | \\+ e(C, B)",
        "t(N) :- aggregate_all(count, (w(A, B, _, _), w(B, _, _, C), e(C, _), A \\== C), N)",
        "t(M) :- aggregate_all(max(C), (w(_, B, _, _), w(B, _, C, _)), M)",
        "t(S) :- aggregate_all(sum(I / 7.0), (w(_, B, _, _), e(B, _), between(1, 3, I)), S)",
    ],
    &[
        "r(X, Y) :- n(X) | d(X, Y)",
        "r(X, O) :- e(X, Y) | r(Y, O)",
        "s(X, O) :- d(X, P) | r(P, O) | n(O)",
        "c(X, Y) :- e(X, Y) | n(X)",
        "c(X, Z) :- c(X, Y) | c(Y, Z)",
    ],
    &[
        "r(A, B, C, D) :- w(A, B, C, D)",
        "r(A, E, D, C) :- r(A, B, C, D) | d(B, E) | n(E)",
        "s(B, D) :- r(A, B, _, _) | w(_, _, D, A)",
    ],
    &[
        "u(Y) :- between(1, 2500, X) | Y is X * 4099",
        "v(Y) :- between(1, 2500, X) | Y is X * X",
        "r(X) :- u(X) | \\+ v(X)",
        "r(Y) :- r(X) | Y is X + 7 | Y mod 3 =\\= 0",
        "s(K, X) :- between(1, 3, K) | r(X) | u(X)",
        "m(K, Y) :- between(0, 11, K) | between(0, 5, C) | between(0, 6, I) | Y is C * 700 + K * 9 + I * I",
        "l(A, B) :- between(0, 11, A) | between(0, 11, B) | (A + 2 * B) mod 5 =:= 0",
        "f(X, Y) :- between(0, 3700, X) | between(1, 2, I) | Y is X + 3 * I | X mod 700 < 170",
        "g(A, Y) :- l(A, B) | m(B, Y)",
        "g(A, Z) :- l(A, B) | g(B, Y) | f(Y, Z)",
        "h(A, B, Y) :- l(A, B) | g(A, Y) | g(B, Y) | \\+ m(A, Y)",
    ],
    &[
        ":- table r(_, _, min)",
        "r(X, Y, 1) :- e(X, Y)",
        "r(X, Z, M) :- r(X, Y, N) | d(Y, Z) | M is N + 1",
        "s(N, Y) :- r(_, Y, N)",
        ":- table t(_, max)",
        "t(K, I) :- between(1, 90000, I) | K is I mod 7",
    ],
    &[
        ":- equivalence(r/2)",
        "r(X, Y) :- d(X, Y) | n(X)",
        "r(A, B) :- r(X, Y) | n(X) | n(Y) | w(X, A, _, _) | w(Y, A, B, _)",
        "s(X, Z) :- r(X, Y) | e(Y, Z)",
        "t(X, M) :- n(X) | aggregate_all(min(Y), r(X, Y), M)",
    ],
    &[
        "r(t(X, Y), Z) :- e(X, Y) | d(Y, Z)",
        "r(t(Y, X), Z) :- r(t(X, Y), W) | d(W, Z) | n(X)",
        "s(K) :- between(1, 150000, I) | K is I mod 7",
        "m(X, Y) :- between(1, 30, X) | between(1, 30, Y) | Y =< X",
        "v(X, t(X, Y)) :- m(X, Y)",
        "u(X, Y) :- v(X, T) | T = t(_, Y)",
        "b(X, p(T, K)) :- v(X, T) | m(X, K) | K < 8",
        "c(X, Y, K) :- b(X, P) | P = p(t(_, Y), K) | Y =\\= K",
    ],
];

/// A program with tens of thousands of rows, over ids that are dense, scattered or text.
pub(crate) fn large(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let (nodes, naming) = (rng.u64(400..1500), rng.u8(..3));
    let id = |node: u64| match naming {
        0 => node.to_string(),
        1 => (node * 2_654_435_761 % (1 << 32)).to_string(),
        _ => format!("n{node}"),
    };
    // Edges stay within groups of nodes, which bounds the closures. Some groups lie together and some are strewn.
    let near = |rng: &mut Rng, node: u64| {
        if node < 150 {
            node / 50 * 50 + rng.u64(..50)
        } else {
            150 + (node + 70 * rng.u64(..20)) % (nodes - 150) % (nodes / 70 * 70)
        }
    };
    let mut text = String::new();
    for node in 0..nodes {
        for (name, most) in [("e", if node < 150 { 8 } else { 2 }), ("d", if node < 150 { 4 } else { 2 })] {
            for _ in 0..rng.u8(..most) {
                writeln!(text, "{name}({}, {}).", id(node), id(near(&mut rng, node))).unwrap();
            }
        }
        for _ in 0..rng.u8(..6) {
            let row = [node, near(&mut rng, node), rng.u64(..nodes), near(&mut rng, node)].map(id);
            writeln!(text, "w({}).", row.join(", ")).unwrap();
        }
        if rng.u8(..3) == 0 {
            writeln!(text, "n({}).", id(node)).unwrap();
        }
    }
    for clause in SHAPES[usize::try_from(seed).unwrap() % SHAPES.len()] {
        let (head, body) = clause.split_once(":- ").unwrap();
        let mut calls: Vec<&str> = body.split(" | ").collect();
        rng.shuffle(&mut calls);
        writeln!(text, "{head}:- {}.", calls.join(", ")).unwrap();
    }
    text
}
