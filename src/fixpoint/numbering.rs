//! The numbers of `ord` and `autoinc`, which are the same for any number of threads.
//!
//! Before a rule runs, its [feeders](super::query::Feeder) find all that it may ask a number for. What has none yet
//! is numbered in the standard order of terms. The rule then only reads the numbers, on all threads.

use super::query::{Feeder, Numbered};
use crate::run::context::Context;
use crate::run::history::Counted;
use crate::store::{Index, Relation, Set};
use crate::term::dictionary::Code;
use crate::term::ordinals::Ordinals;
use crate::term::ranking::Ranking;
use rayon::prelude::*;

#[derive(Default)]
pub(super) struct Numbering {
    /// The evaluation's, which one stratum at a time borrows.
    pub ordinals: Ordinals,
    /// For each use of `autoinc`, the code of each solution's number.
    counted: Vec<Option<Index>>,
}

impl Numbering {
    /// The code of the number for some inputs. What has none is in no solution of the rule that asks.
    #[inline]
    pub fn get(&self, numbered: Numbered, inputs: &[Code], context: &Context<'_>) -> Option<Code> {
        match numbered {
            Numbered::Ordinal => Some(context.dictionary.integer(self.ordinals.get(inputs[0], context.dictionary)?)),
            Numbered::Counter(at) => self.counted.get(at)?.as_ref()?.get(inputs)?.only(),
        }
    }

    /// The numbers that a feeder's `autoinc` has been given, by the values of its clause's variables.
    pub fn counted(&self, feeder: &Feeder<'_>, context: &Context<'_>) -> Option<Counted> {
        let (Numbered::Counter(at), rule) = (feeder.numbered, feeder.rule.rule) else { return None };
        let inputs = || feeder.rule.head.key.iter().enumerate().filter(|input| *input.1 < rule.variables);
        let numbers = self.counted.get(at)?.as_ref()?.iter().filter_map(|(key, number)| {
            Some((inputs().map(|input| key[input.0]).collect(), context.dictionary.as_integer(number.only()?)?))
        });
        Some(Counted {
            procedure: rule.procedure,
            clause: context.program.procedures[rule.procedure]
                .clauses
                .iter()
                .position(|it| std::ptr::eq(it, rule.clause))?,
            span: feeder.span,
            variables: inputs().map(|input| *input.1).collect(),
            numbers: numbers.collect(),
        })
    }

    /// Numbers the rows of a feeder.
    pub fn add(&mut self, numbered: Numbered, rows: Index, context: &Context<'_>) {
        let (dictionary, width, mut new) = (context.dictionary, rows.width + 1, Vec::new());
        let inputs = if numbered == Numbered::Ordinal { width } else { width - 1 };
        Relation::of_index(rows, width - 1).each_stored_row(|row| {
            let is_numbered = match numbered {
                Numbered::Ordinal => self.ordinals.get(row[0], dictionary).is_some(),
                Numbered::Counter(_) => self.get(numbered, &row[..inputs], context).is_some(),
            };
            new.extend_from_slice(if is_numbered { &[] } else { row });
        });
        let ranking = Ranking::for_sorting(&new, dictionary);
        let mut new: Vec<&[Code]> = new.chunks_exact(width).collect();
        new.par_sort_unstable_by(|a, b| ranking.compare_rows(a, b));
        for row in new {
            crate::control::probe::reached("numbering");
            let Numbered::Counter(at) = numbered else {
                self.ordinals.number(row[0], dictionary);
                continue;
            };
            self.counted.resize_with(self.counted.len().max(at + 1), || None);
            let counted = self.counted[at].get_or_insert_with(|| Index::new(inputs));
            *counted.entry(&row[..inputs]) = Set::one(dictionary.integer(context.next_count()));
        }
    }
}
