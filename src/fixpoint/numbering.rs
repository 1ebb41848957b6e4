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
        let Numbered::Counter(counter) = feeder.numbered else { return None };
        let rule = feeder.rule.rule;
        let clauses = &context.program.procedures[rule.procedure].clauses;
        // The other inputs are constants, or are worked out from the variables.
        let inputs =
            feeder.rule.head.key.iter().copied().enumerate().filter(|&(_, register)| register < rule.variables);
        let (cells, variables): (Vec<usize>, Vec<_>) = inputs.unzip();
        let numbers = self.counted.get(counter)?.as_ref()?.iter().filter_map(|(key, number)| {
            let values = cells.iter().map(|&cell| key[cell]).collect();
            Some((values, context.dictionary.as_integer(number.only()?)?))
        });
        Some(Counted {
            procedure: rule.procedure,
            clause: clauses.iter().position(|clause| std::ptr::eq(clause, rule.clause))?,
            span: feeder.span,
            variables,
            numbers: numbers.collect(),
        })
    }

    /// Numbers the rows of a feeder.
    pub fn add(&mut self, numbered: Numbered, rows: Index, context: &Context<'_>) {
        let dictionary = context.dictionary;
        let last = rows.width;
        let mut new = Vec::new();
        Relation::of_index(rows, last).each_stored_row(|row| {
            let is_numbered = match numbered {
                Numbered::Ordinal => self.ordinals.get(row[0], dictionary).is_some(),
                Numbered::Counter(_) => self.get(numbered, &row[..last], context).is_some(),
            };
            if !is_numbered {
                new.extend_from_slice(row);
            }
        });
        let ranking = Ranking::for_sorting(&new, dictionary);
        let mut new: Vec<&[Code]> = new.chunks_exact(last + 1).collect();
        new.par_sort_unstable_by(|a, b| ranking.compare_rows(a, b));
        for row in new {
            crate::control::probe::reached("numbering");
            match numbered {
                Numbered::Ordinal => {
                    self.ordinals.number(row[0], dictionary);
                }
                // A counter's rows end in a constant that is no input.
                Numbered::Counter(counter) => self.count(counter, &row[..last], context),
            }
        }
    }

    /// Gives some inputs of one use of `autoinc` the next number.
    fn count(&mut self, counter: usize, inputs: &[Code], context: &Context<'_>) {
        if self.counted.len() <= counter {
            self.counted.resize_with(counter + 1, || None);
        }
        let numbers = self.counted[counter].get_or_insert_with(|| Index::new(inputs.len()));
        *numbers.entry(inputs) = Set::one(context.dictionary.integer(context.next_count()));
    }
}
