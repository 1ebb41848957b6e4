//! The tables of `run --profile` and `-p`.

use clap::ValueEnum;
use emden::{Cost, Profile};
use indicatif::{HumanBytes, HumanCount};
use std::cmp::Reverse;

/// One in so many of the rules that are listed, the slowest, have their plans shown.
const PLANNED: usize = 5;

#[derive(Clone, Copy, ValueEnum)]
pub enum Ranking {
    Time,
    Rows,
    Memory,
}

/// How many lines of each table a terminal is given.
pub const SHOWN: usize = 25;

fn table(title: &str, costs: &[Cost], ranking: Ranking, shown: usize) -> String {
    let mut costs = costs.to_vec();
    costs.sort_by_key(|cost| {
        Reverse(match ranking {
            Ranking::Time => cost.time.as_nanos(),
            Ranking::Rows => cost.rows as u128,
            Ranking::Memory => cost.memory as u128,
        })
    });
    let mut text = format!("{:>9} {:>15} {:>11}  {title}\n", "seconds", "rows", "memory");
    for Cost { name, time, rows, memory, .. } in costs.iter().take(shown) {
        let (rows, memory) = (HumanCount(*rows as u64).to_string(), HumanBytes(*memory as u64).to_string());
        text += &format!("{:>9.3} {rows:>15} {memory:>11}  {name}\n", time.as_secs_f64());
    }
    if costs.len() > shown {
        text += &format!("{:>9} {:>15} {:>11}  and {} more\n", "", "", "", costs.len() - shown);
    }
    text
}

pub fn report(profile: &Profile, ranking: Ranking, shown: usize) -> String {
    let rules = table("rule", &profile.rules, ranking, shown);
    let relations = table("relation", &profile.relations, ranking, shown);
    let dearest = profile.rules.iter().filter(|rule| !rule.plans.is_empty()).take(shown.div_ceil(PLANNED));
    let plans: String = dearest.map(|rule| format!("\nthe plans of {}\n{}", rule.name, rule.plans.concat())).collect();
    let loading = profile.loading.as_secs_f64();
    format!("the inputs took {loading:.3} s to read\n\n{rules}\n{relations}{plans}").trim_end().into()
}
