//! Generated inputs. Those that stand in for real data are of a like size and shape.

use fastrand::Rng;
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

/// The fact files of one folder.
pub struct Facts {
    folder: PathBuf,
    files: HashMap<&'static str, BufWriter<File>>,
    rng: Rng,
}

impl Facts {
    pub fn new(folder: &Path) -> Facts {
        std::fs::create_dir_all(folder).expect("the folder can be made");
        Facts { folder: folder.into(), files: HashMap::new(), rng: Rng::with_seed(1976) }
    }

    pub fn add(&mut self, relation: &'static str, row: &[u32]) {
        let create = || {
            BufWriter::new(File::create(self.folder.join(format!("{relation}.facts"))).expect("the file can be made"))
        };
        let cells: Vec<String> = row.iter().map(u32::to_string).collect();
        writeln!(self.files.entry(relation).or_insert_with(create), "{}", cells.join("\t"))
            .expect("the file can be written");
    }

    /// Adds `count` rows whose cells are drawn evenly from below `bounds`.
    fn random(&mut self, relation: &'static str, count: u32, bounds: &[u32]) {
        for _ in 0..count {
            let row: Vec<u32> = bounds.iter().map(|&bound| self.rng.u32(..bound)).collect();
            self.add(relation, &row);
        }
    }

    /// Adds `count` edges from nodes below `nodes` to nodes at most `reach` above them.
    fn local(&mut self, relation: &'static str, count: u32, nodes: u32, reach: u32) {
        for _ in 0..count {
            let from = self.rng.u32(..nodes);
            let to = from + self.rng.u32(1..=reach);
            self.add(relation, &[from, to]);
        }
    }
}

/// A graph with one giant component, of about `nodes` squared pairs.
pub fn dense_graph(facts: &mut Facts, nodes: u32) {
    facts.random("edge", nodes * 4, &[nodes, nodes]);
}

pub fn roads(facts: &mut Facts) {
    for node in 0..115_000 {
        let next = if facts.rng.u32(..45) == 0 { continue } else { node + 1 };
        facts.add("edge", &[node, next]);
    }
    facts.local("edge", 2000, 115_000, 100);
}

pub fn mesh(facts: &mut Facts) {
    for node in 0..16_000 {
        for (step, fits) in [(1, node % 25 < 24), (25, node / 25 % 25 < 24), (625, true)] {
            if fits {
                facts.add("edge", &[node, node + step]);
            }
        }
    }
}

pub fn communities(facts: &mut Facts) {
    facts.local("edge", 170_000, 3000, 75);
}

pub fn pointers(facts: &mut Facts) {
    facts.random("address_of", 1500, &[20_000, 20_000]);
    facts.random("assign", 24_000, &[20_000, 20_000]);
    facts.random("load", 2500, &[20_000, 20_000]);
    facts.random("store", 500, &[20_000, 20_000]);
}

pub fn flows(facts: &mut Facts) {
    facts.local("flow", 1500, 1200, 150);
    facts.random("dereference", 180, &[1300, 1300]);
}

pub fn regions(facts: &mut Facts) {
    let (points, origins, variables, loans) = (3000, 1500, 600, 100);
    (0..points).for_each(|point| facts.add("cfg_edge", &[point, point + 1]));
    facts.local("cfg_edge", 300, points - 40, 40);
    facts.random("var_used_at", 800, &[variables, points]);
    facts.random("var_defined_at", 15_000, &[variables, points]);
    facts.random("use_of_var_derefs_origin", 700, &[variables, origins]);
    facts.random("universal_region", 5, &[origins]);
    for _ in 0..260 {
        let (inner, outer) = (facts.rng.u32(..origins), facts.rng.u32(..origins));
        (0..points).for_each(|point| facts.add("subset_base", &[inner, outer, point]));
    }
    facts.random("subset_base", 5000, &[origins, origins, points]);
    facts.random("loan_issued_at", loans, &[origins, loans, points]);
    facts.random("loan_killed_at", 150, &[loans, points]);
    facts.random("loan_invalidated_at", 1300, &[points, loans]);
}

pub fn sparse_graph(facts: &mut Facts, edges: u32) {
    (1..4).for_each(|node| facts.add("edge", &[0, node]));
    facts.random("edge", edges, &[edges / 10 * 3, edges / 10 * 3]);
}

pub fn chain(facts: &mut Facts) {
    let mut nodes: Vec<u32> = (0..=1_000_000).collect();
    facts.rng.shuffle(&mut nodes[1..]);
    let mut links: Vec<&[u32]> = nodes.windows(2).collect();
    facts.rng.shuffle(&mut links);
    links.into_iter().for_each(|link| facts.add("next", link));
}

pub fn weighted_graph(facts: &mut Facts) {
    facts.random("road", 1_000_000, &[250_000, 250_000, 100]);
    facts.random("source", 6, &[250_000]);
}

pub fn routes(facts: &mut Facts) {
    for _ in 0..90_000 {
        let from = facts.rng.u32(..45_000);
        let to = (from + facts.rng.u32(..40)).saturating_sub(20);
        facts.add("edge", &[from, to]);
    }
}

/// A program of many small methods, each with ten variables: `this`, two parameters and seven locals.
pub fn object_program(facts: &mut Facts) {
    let (methods, types, fields, names) = (60_000, 600, 400, 300);
    let mut rng = facts.rng.fork();
    for kind in 0..types {
        (0..types)
            .filter(|&above| above == kind || above == kind % 12)
            .for_each(|above| facts.add("subtype", &[kind, above]));
        (0..names).for_each(|name| facts.add("dispatch", &[kind, name, rng.u32(..methods)]));
    }
    for method in 0..methods {
        let variable = |number: u32| method * 10 + number;
        if method % 3 == 0 {
            facts.add("entry", &[method]);
        }
        facts.add("this", &[method, variable(0)]);
        (1..3).for_each(|number| facts.add("formal", &[method, number, variable(number)]));
        for site in [method * 2, method * 2 + 1] {
            facts.add("alloc", &[method, variable(3 + site % 2), site]);
            facts.add("type_of", &[site, rng.u32(..types)]);
        }
        facts.add("assign", &[variable(rng.u32(..5)), variable(5)]);
        facts.add("cast", &[variable(rng.u32(..6)), variable(6), rng.u32(..12)]);
        let field = rng.u32(..fields);
        facts.add("store", &[variable(3), field, variable(rng.u32(..7))]);
        facts.add("load", &[variable(rng.u32(..5)), field, variable(7)]);
        facts.add("array_store", &[variable(4), variable(rng.u32(..4))]);
        facts.add("array_load", &[variable(rng.u32(3..6)), variable(8)]);
        if method % 50 == 0 {
            facts.add("static_store", &[variable(3), rng.u32(..2000)]);
        }
        if method % 20 == 0 {
            facts.add("static_load", &[method, rng.u32(..2000), variable(8)]);
        }
        if method % 4 == 0 {
            facts.add("throw", &[variable(4), method]);
        }
        facts.add("returns", &[method, variable(rng.u32(3..9))]);
        for site in [method * 2 + 1, method * 2 + 2] {
            match rng.u8(..4) {
                0 => facts.add("virtual_call", &[variable(rng.u32(3..5)), rng.u32(..names), site]),
                _ => facts.add("static_call", &[method, site, rng.u32(..methods)]),
            }
            (1..3).for_each(|number| facts.add("actual", &[site, number, variable(rng.u32(2..7))]));
            facts.add("result", &[site, variable(9)]);
            facts.add("catch", &[site, rng.u32(..12), variable(9)]);
        }
    }
}

/// Graphs that are not connected to each other, each with one giant component.
pub fn islands(facts: &mut Facts, count: u32, nodes: u32) {
    for first in (0..count * nodes * 4).map(|edge| edge / (nodes * 4) * nodes) {
        let edge = [first + facts.rng.u32(..nodes), first + facts.rng.u32(..nodes)];
        facts.add("edge", &edge);
    }
}

/// A star with a path through its tips, and each edge both ways.
pub fn star(facts: &mut Facts, spokes: u32) {
    for [a, b] in (1..=spokes).map(|tip| [0, tip]).chain((1..spokes).map(|tip| [tip, tip + 1])) {
        facts.add("edge", &[a, b]);
        facts.add("edge", &[b, a]);
    }
}
