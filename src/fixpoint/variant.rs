//! A rule as semi-naive evaluation runs it: with one call reading only the new rows, and a plan that
//! follows the relations' sizes.

use super::execute::{Emit, Frame, Frames, Mailbox, Run};
use super::plan::query::Lowered;
use super::plan::{Estimates, Manner, Plan};
use super::store::{Outbox, Scratch, Store, Version};
use crate::context::Context;
use crate::program::ProcedureId;
use crate::program::strata::Stratum;
use std::sync::atomic::AtomicBool;

/// How many plans a variant keeps, for sizes that come and go.
const PLANS: usize = 8;

pub(super) struct Variant<'q> {
    pub rule: &'q Lowered<'q>,
    /// The position in the stratum of the procedure that it gives rows to.
    pub target: usize,
    /// Whether its rows are to be dropped from that procedure, and not added.
    pub drops: bool,
    manner: Manner,
    /// The relations of the stratum that it reads, whose sizes change.
    changing: Vec<Version>,
    /// Whether one of the other relations that it calls is empty.
    futile: bool,
    /// The first is the one in use. Each comes with the sizes that it was made for.
    plans: Vec<(u64, Plan<'q>)>,
    suspect: AtomicBool,
}

/// What every run in a stratum shares.
pub(super) struct Crew<'a> {
    pub context: &'a Context<'a>,
    pub stratum: &'a Stratum<'a>,
    pub frames: Frames,
    pub threads: usize,
}

/// Sizes within a factor of four share a class, and so do all small ones.
#[inline]
fn size_class(size: usize) -> u64 {
    u64::from((size | 32).ilog2() / 2)
}

impl<'q> Variant<'q> {
    pub fn new(
        rule: &'q Lowered<'q>,
        manner: Manner,
        drops: bool,
        stratum: &Stratum<'_>,
        store: &Store,
    ) -> Variant<'q> {
        let version = |(at, procedure): (usize, ProcedureId)| Version { procedure, news: Some(at) == manner.news };
        let read = rule.query.atoms.iter().map(|atom| atom.procedure).enumerate().map(version);
        let (changing, fixed): (Vec<_>, Vec<_>) = read.partition(|version| stratum.has(version.procedure));
        let futile = fixed.iter().any(|&version| store[version].len() == 0);
        let target = stratum.position(rule.rule.procedure).unwrap_or_default();
        Variant { rule, target, drops, manner, changing, futile, plans: Vec::new(), suspect: AtomicBool::new(false) }
    }

    /// Chooses the plan for this round and makes its indexes. `None` if the rule can give nothing new,
    /// and otherwise the estimated work.
    #[inline]
    pub fn prepare(&mut self, crew: &Crew<'_>, store: &mut Store, round: usize, scratch: &mut Scratch) -> Option<f64> {
        let mut sizes = size_class(round);
        let mut past_news = false;
        for &version in &self.changing {
            let size = store[version].len();
            // While an earlier call's rows are all new, the variant for that call covers this one.
            let covered =
                !past_news && !version.news && !self.drops && size == store[Version::news(version.procedure)].len();
            if size == 0 || (covered && self.manner.news.is_some()) {
                return None;
            }
            past_news |= version.news;
            let keys = store[version].primary().map_or(0, |(_, index)| index.groups);
            sizes = sizes.wrapping_mul(1021).wrapping_add(size_class(size) * 32 + size_class(keys.saturating_mul(8)));
        }
        if self.futile {
            return None;
        }
        if self.plans.first().is_none_or(|plan| plan.0 != sizes) {
            self.replan(crew, store, round, sizes);
        }
        let plan = &self.plans[0].1;
        plan.ensure(store, scratch);
        Some(plan.cost)
    }

    #[cold]
    fn replan(&mut self, crew: &Crew<'_>, store: &mut Store, round: usize, sizes: u64) {
        if let Some(known) = self.plans.iter().position(|plan| plan.0 == sizes) {
            return self.plans[..=known].rotate_right(1);
        }
        self.rule
            .rule
            .body
            .callees()
            .into_iter()
            .for_each(|callee| store[Version::all(callee)].refresh_statistics(false));
        self.changing.iter().filter(|version| version.news).for_each(|&news| store[news].refresh_statistics(true));
        let reuse = if self.manner.news.is_some() { round.max(8) as f64 } else { 1.0 };
        let plan = Plan::new(self.rule, self.manner, Estimates { store, stratum: crew.stratum, reuse });
        self.plans.truncate(PLANS - 1);
        self.plans.insert(0, (sizes, plan));
    }

    /// Runs the prepared plan. The rows go to `outbox`, which is given back, and to others in `mailbox`.
    #[inline]
    pub fn run(&self, crew: &Crew<'_>, store: &Store, frame: &mut Frame, outbox: Outbox, mailbox: &Mailbox) -> Outbox {
        let (rule, Crew { context, frames, threads, .. }) = (self.rule, crew);
        let known = store[Version::all(rule.rule.procedure)].primary().map(|(_, index)| index);
        let known = known.filter(|index| !self.drops && index.rows > 0);
        let mut sink = Emit::new(outbox, mailbox, rule, known);
        let run = Run {
            context,
            store,
            rule,
            frames,
            cautious: self.manner.cautious,
            suspect: &self.suspect,
            threads: *threads,
        };
        run.start(&self.plans[0].1.steps, frame, &mut sink);
        sink.into_outbox()
    }

    /// Whether the last run met a fault that may be real. If so, the variant is cautious from now on,
    /// and must be prepared and run again.
    #[inline]
    pub fn turns_cautious(&mut self) -> bool {
        let suspect = std::mem::take(self.suspect.get_mut());
        if suspect {
            crate::probe::reached("cautious");
            self.manner.cautious = true;
            self.plans.clear();
        }
        suspect
    }
}
