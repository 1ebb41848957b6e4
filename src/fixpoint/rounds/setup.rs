//! Before the first round: lowering a stratum's rules, and making its members and their variants.

use super::readers::Readers;
use super::{Member, Rounds, Subsumption};
use crate::fixpoint::environment::Environment;
use crate::fixpoint::execute::{Frame, Mailbox};
use crate::fixpoint::keep::{Admission, Half, Halves};
use crate::fixpoint::query::{Contents, Feeder, Keying, Lowered, Lowering};
use crate::fixpoint::variant::{Role, Variant};
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId};
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Relation, Scratch};

/// A rule's part in a join that several share.
#[derive(Clone)]
enum Sharing<'p> {
    Alone,
    /// It is run as this rule, which has the heads of its followers too.
    Leads(Box<Lowered<'p>>),
    Follows,
}

/// A stratum's rules, over registers.
pub(super) struct Rules<'p> {
    /// Those that add rows, and then those that drop subsumed ones.
    pub alone: Vec<Lowered<'p>>,
    /// For each of them.
    pub feeders: Vec<Vec<Feeder<'p>>>,
    /// For each that adds rows.
    sharing: Vec<Sharing<'p>>,
    /// For each that adds rows, the two that run in its place if there are any.
    halves: Vec<Option<Halves<'p>>>,
}

impl<'p> Rules<'p> {
    /// By slot, `columns` are the stored ones that form the relations' sets.
    pub fn new(lowering: &mut Lowering<'p>, columns: &[usize], context: &Context<'_>) -> Rules<'p> {
        let stratum = lowering.stratum;
        let mut alone = Vec::new();
        for rule in stratum.rules.iter().chain(&stratum.subsumptions) {
            alone.push(lowering.rule(rule, &[], columns));
        }
        let feeders = alone.iter().map(Lowered::feeders).collect();
        // A history has every pair that joins two classes, since which ones halves would give depends on the threads.
        let halves_of = |rule| context.history.is_none().then(|| Halves::of(rule, context.program, stratum)).flatten();
        let halves: Vec<_> = alone[..stratum.rules.len()].iter().map(halves_of).collect();
        let sharing = share_joins(lowering, &alone, columns, |rule| halves[rule].is_none());
        Rules { alone, feeders, sharing, halves }
    }

    /// Gives the rules that will run what they need to search by. The store has only the finished relations yet.
    pub fn add_keys(&mut self, environment: &mut Environment<'_>, members: usize) -> Result<()> {
        let Environment { context, store, .. } = environment;
        let mut keying = Keying { context, members, finished: &mut store.finished, contents: Contents::Real };
        for (at, rule) in self.alone.iter_mut().enumerate() {
            match self.sharing.get_mut(at) {
                Some(Sharing::Follows) => {}
                Some(Sharing::Leads(with_followers)) => keying.add_keys(with_followers)?,
                Some(Sharing::Alone) if self.halves[at].is_some() => {}
                _ => keying.add_keys(rule)?,
            }
        }
        Ok(())
    }

    /// The rules that run to add rows. A leader stands for its followers.
    fn adding(&self) -> impl Iterator<Item = &Lowered<'p>> {
        self.alone.iter().zip(&self.sharing).zip(&self.halves).filter_map(|((rule, part), halves)| match part {
            _ if halves.is_some() => None,
            Sharing::Alone => Some(rule),
            Sharing::Leads(with_followers) => Some(&**with_followers),
            Sharing::Follows => None,
        })
    }

    fn dropping(&self) -> &[Lowered<'p>] {
        &self.alone[self.sharing.len()..]
    }
}

/// The part of each of the stratum's rules, which are lowered `alone`. One that may fault or that numbers values stays so.
fn share_joins<'p>(
    lowering: &mut Lowering<'p>,
    alone: &[Lowered<'p>],
    columns: &[usize],
    runs_whole: impl Fn(usize) -> bool,
) -> Vec<Sharing<'p>> {
    let stratum = lowering.stratum;
    let may_share = |at: usize| {
        runs_whole(at) && alone[at].query.guards.iter().all(|guard| !guard.may_fault && !guard.is_volatile())
    };
    let followers_of = lowering.schema.followers(lowering.program, stratum, columns, may_share);
    let mut parts = vec![Sharing::Alone; stratum.rules.len()];
    for (leader, followers) in followers_of.iter().enumerate().filter(|(_, followers)| !followers.is_empty()) {
        parts[leader] = Sharing::Leads(Box::new(lowering.rule(&stratum.rules[leader], followers, columns)));
        for follower in followers {
            parts[follower.rule] = Sharing::Follows;
        }
    }
    parts
}

/// One of a rule's variants.
struct Added {
    variant: usize,
    /// The atom that reads the delta. A rule that calls no member has one variant, and that has none.
    delta: Option<usize>,
}

impl<'a, 'q> Rounds<'a, 'q> {
    /// `facts` and `columns` are by member.
    pub(super) fn new(
        environment: Environment<'a>,
        stratum: &'a Stratum<'a>,
        rules: &'q Rules<'q>,
        facts: Vec<Relation>,
        columns: &[usize],
    ) -> Rounds<'a, 'q> {
        let mut rounds = Rounds {
            environment,
            stratum,
            members: Vec::new(),
            mailboxes: Vec::new(),
            variants: Vec::new(),
            subsumption: Subsumption::default(),
            meetings: Vec::new(),
            due: Vec::new(),
            listed: Vec::new(),
            frame: Frame::default(),
            scratch: Scratch::default(),
        };
        let dropping = &mut rounds.subsumption.members;
        dropping.extend(stratum.subsumptions.iter().filter_map(|rule| stratum.position(rule.procedure)));
        dropping.sort_unstable();
        dropping.dedup();
        for ((&procedure, facts), &column) in stratum.procedures.iter().zip(facts).zip(columns) {
            rounds.enrol(procedure, facts, column);
        }

        let (of_adding, of_dropping) = rules.feeders.split_at(rules.sharing.len());
        for feeder in of_adding.iter().flatten() {
            rounds.add_to_rounds(&feeder.rule, Role::Feeds(feeder.numbered));
        }
        for feeder in of_dropping.iter().flatten() {
            rounds.add_feeder_of_subsumption(feeder);
        }
        for halves in rules.halves.iter().flatten() {
            rounds.add_halves(halves);
        }
        for rule in rules.adding() {
            let keep = &rounds.environment.context.program.procedures[rule.rule.procedure].keep;
            let role = Role::Adds { whole: !matches!(keep, Keep::Best { .. }), stored: *keep != Keep::Equivalence };
            rounds.add_to_rounds(rule, role);
        }
        for rule in rules.dropping() {
            rounds.add_subsumption(rule);
        }
        rounds
    }

    /// Sets up a procedure's relations, with its facts in the mailbox.
    fn enrol(&mut self, procedure: ProcedureId, facts: Relation, column: usize) {
        let slot = self.members.len();
        let admission = Admission::new(procedure, self.environment.context);
        let only_grows = admission.only_adds() && self.subsumption.members.binary_search(&slot).is_err();
        let empty = || {
            let mut relation = if only_grows {
                Relation::growing(facts.width(), column)
            } else {
                Relation::growing_in_sets(facts.width(), column)
            };
            relation.layout.clone_from(&facts.layout);
            relation
        };
        self.environment.store.own.push([empty(), empty()]);
        self.environment.store.changed.push(0);
        self.mailboxes.push(Mailbox::new(facts.into_outboxes(column)));
        self.members.push(Member { procedure, column, admission, readers: Readers::default(), is_listed: false });
        self.list(slot);
    }

    /// Adds a variant of a rule for each of its calls that can read a delta.
    fn add_variants(&mut self, rule: &'q Lowered<'q>, role: Role) -> Vec<Added> {
        let store = &self.environment.store;
        let target = self.stratum.position(rule.rule.procedure).unwrap_or_default();
        let atoms = &rule.query.atoms;
        let mut deltas: Vec<Option<usize>> =
            (0..atoms.len()).filter(|&at| store.grows(atoms[at].slot)).map(Some).collect();
        if deltas.is_empty() {
            deltas.push(None);
        }
        let mut added = Vec::new();
        for delta in deltas {
            added.push(Added { variant: self.variants.len(), delta });
            self.variants.push(Variant::new(rule, target, role, delta, store));
        }
        added
    }

    /// Adds a rule that runs in the first round if it calls no member, and otherwise whenever one has new rows.
    fn add_to_rounds(&mut self, rule: &'q Lowered<'q>, role: Role) {
        for Added { variant, delta } in self.add_variants(rule, role) {
            match delta.map(|at| &rule.query.atoms[at]) {
                Some(atom) => self.members[atom.slot].readers.add(variant, rule, atom),
                None => self.due.push(variant),
            }
        }
    }

    fn add_halves(&mut self, halves: &'q Halves<'q>) {
        let meeting = self.meetings.len();
        self.meetings.push(halves.meeting());
        for half in [Half::Left, Half::Right] {
            self.add_to_rounds(halves.rule(half), Role::Meets { meeting, half });
        }
    }

    fn add_feeder_of_subsumption(&mut self, feeder: &'q Feeder<'q>) {
        for Added { variant, .. } in self.add_variants(&feeder.rule, Role::Feeds(feeder.numbered)) {
            self.subsumption.of_new_rows.push(variant);
            self.subsumption.by_new_rows.push(variant);
        }
    }

    fn add_subsumption(&mut self, rule: &'q Lowered<'q>) {
        /// A subsumption's first call is the row that it drops.
        const SUBSUMED: usize = 0;
        for Added { variant, delta } in self.add_variants(rule, Role::Drops) {
            match delta {
                Some(SUBSUMED) => self.subsumption.of_new_rows.push(variant),
                _ => self.subsumption.by_new_rows.push(variant),
            }
        }
    }
}
