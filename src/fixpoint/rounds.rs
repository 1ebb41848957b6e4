//! Semi-naive evaluation of one stratum.
//!
//! A round runs the rules against relations that do not change meanwhile, and then merges what they
//! gave. So the rounds are the iterates of the table algebra, and no result depends on the threads.

use super::carry;
use super::execute::{Frame, Mailbox, TASK};
use super::keep::{Choices, Joins, Partition, distinct};
use super::plan::Manner;
use super::plan::query::Lowered;
use super::store::{Index, Merge, Outbox, Relation, Scratch, Store, Version};
use super::variant::{Crew, Variant};
use crate::context::{Context, Ending};
use crate::error::Result;
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId};
use crate::term::dictionary::lock;
use rayon::prelude::*;
use std::sync::PoisonError;
use std::time::Instant;

enum Admission<'a> {
    Merge(Merge<'a>),
    Choice(Choices<'a>),
    Join(Joins<'a>),
    Equivalence(Partition),
}

/// A procedure of the stratum.
struct Member<'a> {
    procedure: ProcedureId,
    /// The column that forms its sets, and how many others there are.
    column: usize,
    width: usize,
    admission: Admission<'a>,
    mailbox: Mailbox,
    /// The variants that read its new rows.
    readers: Vec<usize>,
    /// Whether it is on the list of those to merge.
    listed: bool,
}

impl Member<'_> {
    #[inline]
    fn outboxes(&mut self) -> &mut Vec<Outbox> {
        self.mailbox.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Rounds<'a, 'q> {
    crew: Crew<'a>,
    store: &'a mut Store,
    members: Vec<Member<'a>>,
    variants: Vec<Variant<'q>>,
    /// The variants to run next, and the members that may have rows to merge or news to forget.
    due: Vec<usize>,
    listed: Vec<usize>,
    frame: Frame,
    scratch: Scratch,
    round: usize,
}

impl<'a> Rounds<'a, '_> {
    fn list(&mut self, member: usize) {
        if !std::mem::replace(&mut self.members[member].listed, true) {
            self.listed.push(member);
        }
    }

    /// Runs the variants that are due, which leaves their rows in the mailboxes.
    fn run_due(&mut self) -> Result<()> {
        let Some(tally) = &self.crew.context.tally else { return self.run_together() };
        // For a profile they take turns, so that the clock is one rule's.
        for at in std::mem::take(&mut self.due) {
            let (start, target) = (Instant::now(), self.variants[at].target);
            let mail = |this: &mut Self| {
                this.members[target].outboxes().iter().map(Outbox::size).fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1))
            };
            let before = mail(self);
            self.due.push(at);
            self.run_together()?;
            let (time, after) = (start.elapsed(), mail(self));
            lock(tally).charge(
                self.variants[at].rule.rule,
                time,
                after.0.saturating_sub(before.0),
                after.1.saturating_sub(before.1),
            );
        }
        Ok(())
    }

    fn run_together(&mut self) -> Result<()> {
        while !self.due.is_empty() {
            let Rounds { crew, store, members, variants, due, frame, scratch, round, .. } = self;
            let mut work = 0.0;
            due.retain(|&at| variants[at].prepare(crew, store, *round, scratch).inspect(|cost| work += cost).is_some());
            if due.len() > 1 && work > 4.0 * TASK && crew.threads > 1 {
                due.par_iter().with_max_len(1).try_for_each(|&at| {
                    let (variant, mut frame) = (&variants[at], lock(&crew.frames).pop().unwrap_or_default());
                    let Member { mailbox, width, .. } = &members[variant.target];
                    let outbox = lock(mailbox).pop().unwrap_or_else(|| Outbox::new(*width));
                    let outbox = variant.run(crew, store, &mut frame, outbox, mailbox);
                    lock(mailbox).push(outbox);
                    lock(&crew.frames).push(frame);
                    crew.context.check(variant.rule.rule)
                })?;
            } else {
                for variant in due.iter().map(|&at| &variants[at]) {
                    let member = &mut members[variant.target];
                    let outbox = member.outboxes().pop().unwrap_or_else(|| Outbox::new(member.width));
                    let outbox = variant.run(crew, store, frame, outbox, &member.mailbox);
                    member.outboxes().push(outbox);
                    crew.context.check(variant.rule.rule)?;
                }
            }
            for at in 0..self.due.len() {
                self.list(self.variants[self.due[at]].target);
            }
            self.due.retain(|&at| self.variants[at].turns_cautious());
        }
        Ok(())
    }

    /// Merges the mail of the listed members. Those that gained rows stay on the list.
    fn merge(&mut self, tracks_news: bool) -> Result<()> {
        let mut outcome = Ok(());
        let Rounds { crew, store, members, listed, scratch, .. } = self;
        listed.retain(|&at| {
            let Member { procedure, column, width, admission, mailbox, listed, .. } = &mut members[at];
            let outboxes = mailbox.get_mut().unwrap_or_else(PoisonError::into_inner);
            let ([all, news], start) =
                (store.both(*procedure), crew.context.tally.as_ref().map(|tally| (tally, Instant::now())));
            match admission {
                Admission::Merge(how) => all.absorb(outboxes, *how, tracks_news.then_some(&mut *news), scratch),
                Admission::Choice(choices) => {
                    let mut chosen =
                        choices.choose(distinct(outboxes, *width, scratch), *column, crew.context.dictionary);
                    all.absorb(&mut chosen, Merge::union(), Some(&mut *news), scratch);
                }
                Admission::Join(joins) => {
                    match joins.join(distinct(outboxes, *width, scratch), *column, crew.context) {
                        Ok([mut superseded, mut new]) => {
                            all.remove(&distinct(&mut superseded, *width, scratch), scratch);
                            all.absorb(&mut new, Merge::union(), Some(&mut *news), scratch);
                        }
                        Err(error) => outcome = Err(error),
                    }
                }
                Admission::Equivalence(partition) => {
                    if let Some((all, news)) = all.only_primary().zip(news.only_primary()) {
                        *news = Index::new(1);
                        partition.join(&distinct(outboxes, 1, scratch), all, news);
                    }
                }
            }
            start.inspect(|(tally, start)| lock(tally).relation(*procedure).time += start.elapsed());
            *listed = news.len() > 0;
            *listed
        });
        outcome
    }

    /// Drops the subsumed rows: first the new ones, and then the old ones that those left subsume.
    fn subsume(&mut self, phases: &[Vec<usize>; 2]) -> Result<()> {
        for phase in phases {
            self.due.clone_from(phase);
            self.run_due()?;
            for member in &mut self.members {
                let width = member.width;
                let doomed = distinct(member.outboxes(), width, &mut self.scratch);
                for relation in self.store.both(member.procedure).iter_mut().filter(|_| doomed.rows > 0) {
                    relation.remove(&doomed, &mut self.scratch);
                }
            }
        }
        self.listed.retain(|&at| {
            self.members[at].listed = self.store[Version::news(self.members[at].procedure)].len() > 0;
            self.members[at].listed
        });
        Ok(())
    }

    /// Completes the stratum in one pass, if that pays. Its recursive rules share the cost equally.
    fn carry(&mut self, links: &[carry::Links<'a>], columns: &[usize]) -> Result<bool> {
        let stratum = self.crew.stratum;
        let rows = |store: &Store| stratum.procedures.iter().map(|&id| store[Version::all(id)].len()).sum::<usize>();
        let (start, before) = (Instant::now(), rows(self.store));
        let complete = carry::complete(&self.crew, links, self.store, columns)?;
        if let Some(tally) = &self.crew.context.tally {
            let (time, gained) =
                (start.elapsed().div_f64(links.len() as f64), (rows(self.store) - before) / links.len());
            let recursive =
                stratum.rules.iter().filter(|rule| rule.body.calls.iter().any(|call| stratum.has(call.procedure)));
            recursive.for_each(|rule| lock(tally).charge(rule, time, gained, 0));
        }
        Ok(complete)
    }

    /// Sets up a procedure's relations, with its facts in the mailbox.
    fn enrol(&mut self, procedure: ProcedureId, column: usize) {
        let context = self.crew.context;
        let mut facts = self.store.take(Version::all(procedure));
        let (width, keep) = (facts.width() - 1, &context.program.procedures[procedure].keep);
        for relation in self.store.both(procedure) {
            *relation = Relation::of_index(Index::new(width), column);
            relation.symmetric = *keep == Keep::Equivalence;
        }
        let admission = match keep {
            Keep::All => Admission::Merge(Merge::union()),
            Keep::Best { greatest, .. } => Admission::Merge(Merge::best(context.dictionary, *greatest)),
            Keep::Choice(keys) => Admission::Choice(Choices::new(keys)),
            Keep::Join(lubs) => Admission::Join(Joins::new(procedure, lubs)),
            Keep::Equivalence => Admission::Equivalence(Partition::default()),
        };
        let mailbox = Mailbox::new(facts.take_loose(column));
        self.members.push(Member { procedure, column, width, admission, mailbox, readers: Vec::new(), listed: false });
        self.list(self.members.len() - 1);
    }
}

/// Computes a stratum's relations. They hold its facts at first, which count as the first round's rows.
pub(super) fn iterate(
    context: &Context<'_>,
    stratum: &Stratum<'_>,
    store: &mut Store,
    columns: &[usize],
) -> Result<Ending> {
    let (program, all_rules) = (context.program, stratum.rules.iter().chain(&stratum.subsumptions));
    let rules: Vec<Lowered<'_>> =
        all_rules.map(|rule| Lowered::new(rule, columns[rule.procedure], context.dictionary)).collect();
    let crew = Crew { context, stratum, frames: Default::default(), threads: rayon::current_num_threads() };
    let (members, variants, due, listed, frame, scratch) = Default::default();
    let mut rounds = Rounds { crew, store, members, variants, due, listed, frame, scratch, round: 1 };
    stratum.procedures.iter().for_each(|&procedure| rounds.enrol(procedure, columns[procedure]));

    let mut phases = [Vec::new(), Vec::new()];
    for (number, rule) in rules.iter().enumerate() {
        let drops = number >= stratum.rules.len();
        let whole = drops || !matches!(program.procedures[rule.rule.procedure].keep, Keep::Best { .. });
        let own =
            rule.query.atoms.iter().enumerate().filter_map(|(at, atom)| Some((at, stratum.position(atom.procedure)?)));
        let own: Vec<(usize, usize)> = own.collect();
        for news in own.iter().copied().map(Some).chain(own.is_empty().then_some(None)) {
            let list = match news {
                None => &mut rounds.due,
                // A subsumption's first call is the row that it drops.
                Some((at, _)) if drops => &mut phases[at.min(1)],
                Some((_, member)) => &mut rounds.members[member].readers,
            };
            list.push(rounds.variants.len());
            let manner = Manner { news: news.map(|(at, _)| at), whole, cautious: false };
            rounds.variants.push(Variant::new(rule, manner, drops, stratum, rounds.store));
        }
    }

    let (recursive, subsumes) = (stratum.is_recursive(), !stratum.subsumptions.is_empty());
    let limited = stratum.procedures.iter().any(|&id| program.procedures[id].size_limit.is_some());
    let (links, mut ending) = (carry::links(&rounds.crew, columns), Ending::Complete);
    loop {
        context.begin_round(rounds.round);
        rounds.run_due()?;
        // The round after the last one allowed is made on a copy, to learn whether it would add anything.
        let copy = |&id: &ProcedureId| {
            rounds.store[Version::all(id)].primary().map(|(column, index)| (id, index.clone(), column))
        };
        let before: Option<Vec<_>> =
            context.is_past_last_round(rounds.round).then(|| stratum.procedures.iter().filter_map(copy).collect());
        rounds.merge(recursive || subsumes || before.is_some() || context.history.is_some())?;
        if subsumes {
            rounds.subsume(&phases)?;
        }
        context.end_round(rounds.round, || {
            stratum.procedures.iter().map(|&id| rounds.store[Version::all(id)].len()).sum()
        });
        let found = context.record(stratum, rounds.round, |member, record| {
            rounds.store[Version::news(stratum.procedures[member])].each_row(|row| record.add_codes(row, rounds.round));
        });
        if found || rounds.listed.is_empty() || (rounds.round == 2 && crate::probe::planted("the fixpoint stops early"))
        {
            break;
        }
        if let Some(before) = before {
            before
                .into_iter()
                .for_each(|(id, index, column)| rounds.store[Version::all(id)] = Relation::of_index(index, column));
            ending = Ending::Partial;
            break;
        }
        if !recursive || (limited && stratum.is_at_size_limit(program, |id| rounds.store[Version::all(id)].len())) {
            break;
        }
        if let Some(links) = links.as_ref().filter(|_| rounds.round.is_power_of_two())
            && rounds.carry(links, columns)?
        {
            break;
        }
        for &member in &rounds.listed {
            rounds.due.extend_from_slice(&rounds.members[member].readers);
        }
        rounds.round += 1;
    }
    stratum.procedures.iter().for_each(|&procedure| rounds.store.take(Version::news(procedure)).free());
    Ok(ending)
}
