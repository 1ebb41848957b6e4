//! A dictionary that is spread over processes.
//!
//! A hash of a term's spelling says which process owns it. The owner keeps the spelling and gives it the next of its own
//! codes, which no other process gives. So codes agree everywhere and cannot collide, and each process holds a share.

use super::codes::FIRST_UNSETTLED;
use super::spelling::{push_number, push_term, take_number, take_term};
use super::wire::Peers;
use crate::control::lock;
use crate::report::error::{Error, ErrorKind};
use crate::term::Term;
use crate::term::dictionary::{Code, FIRST_ENTRY, narrow};
use hashbrown::HashTable;
use std::sync::{Arc, Mutex, OnceLock};

// A request is one of these, and then spellings with their lengths, positions, or nothing.
const ENTER: u8 = 0;
const LOOK_UP: u8 = 1;
const SEAL: u8 = 2;
/// How many values one request is about.
const REQUEST: usize = 1 << 14;
const PAGE: usize = 1 << 20;

fn hash(spelling: &[u8]) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let (words, rest) = spelling.as_chunks();
    words.iter().map(|&bytes| u64::from_le_bytes(bytes)).chain([word(rest)]).fold(1, super::hashed::mixed)
}

/// The terms that this process owns.
#[derive(Default)]
struct Share {
    /// Their spellings, each after its length.
    pages: Vec<Vec<u8>>,
    /// By position, the page and the place in it.
    places: Vec<(u32, u32)>,
    positions: HashTable<u32>,
    /// How many there were when loading ended.
    loaded: Option<usize>,
}

fn spelling(pages: &[Vec<u8>], (page, place): (u32, u32)) -> &[u8] {
    let mut rest = &pages[page as usize][place as usize..];
    let length = take_number(&mut rest);
    &rest[..length]
}

impl Share {
    fn enter(&mut self, new: &[u8]) -> usize {
        let Share { pages, places, positions, .. } = self;
        if let Some(&known) = positions.find(hash(new), |&at| spelling(pages, places[at as usize]) == new) {
            return known as usize;
        }
        if pages.last().is_none_or(|page| page.len() + new.len() + 10 > PAGE) {
            pages.push(Vec::with_capacity(PAGE));
        }
        let last = pages.len() - 1;
        places.push((narrow(last), narrow(pages[last].len())));
        push_number(new.len(), &mut pages[last]);
        pages[last].extend_from_slice(new);
        positions.insert_unique(hash(new), narrow(places.len() - 1), |&at| hash(spelling(pages, places[at as usize])));
        places.len() - 1
    }

    fn answer(&mut self, mut request: &[u8]) -> Vec<u8> {
        let (kind, mut reply) = (request.split_off_first().copied(), Vec::new());
        if kind == Some(SEAL) {
            push_number(*self.loaded.get_or_insert(self.places.len()), &mut reply);
        }
        while !request.is_empty() {
            let number = take_number(&mut request);
            match kind {
                Some(ENTER) => push_number(self.enter(request.split_off(..number).unwrap_or_default()), &mut reply),
                _ => reply.extend(self.places.get(number).map_or(&[][..], |&place| spelling(&self.pages, place))),
            }
        }
        reply
    }
}

pub(crate) struct Directory {
    peers: Arc<Peers>,
    share: Arc<Mutex<Share>>,
    /// By process, how many of its terms were loaded.
    loaded: OnceLock<Vec<usize>>,
}

impl Directory {
    /// Starts to answer the other processes.
    pub fn new(peers: Arc<Peers>) -> Directory {
        let share = Arc::<Mutex<Share>>::default();
        let served = share.clone();
        peers.serve(move |request| lock(&served).answer(request));
        Directory { peers, share, loaded: OnceLock::new() }
    }

    /// There is no reply from a process that is lost. The work then fails, whatever is made of that.
    fn ask(&self, process: usize, request: &[u8]) -> Vec<u8> {
        if process == self.peers.own() { lock(&self.share).answer(request) } else { self.peers.ask(process, request) }
    }

    /// The owner of a code, and its position there.
    fn home(&self, code: Code) -> (usize, usize) {
        let (number, processes) = ((code - FIRST_ENTRY) as usize, self.peers.count());
        (number % processes, number / processes)
    }

    /// The codes of some terms, none of which is a small integer.
    pub fn codes(&self, terms: &[Term]) -> Vec<Code> {
        let (processes, mut codes, mut spelled) = (self.peers.count(), Vec::with_capacity(terms.len()), Vec::new());
        for terms in terms.chunks(REQUEST) {
            let mut requests = vec![vec![ENTER]; processes];
            let mut owners = Vec::with_capacity(terms.len());
            for term in terms {
                spelled.clear();
                push_term(term, &mut spelled);
                // A share's own table goes by the lowest and the highest bits of the hash, so these are from the middle.
                let owner = usize::try_from(hash(&spelled) >> 32 & 0xff_ffff).unwrap_or(0) % processes;
                push_number(spelled.len(), &mut requests[owner]);
                requests[owner].extend(&spelled);
                owners.push(owner);
            }
            let replies = self.ask_each(&requests);
            let mut replies = Vec::from_iter(replies.iter().map(Vec::as_slice));
            for owner in owners {
                codes.push(self.code_at(owner, take_number(&mut replies[owner])));
            }
        }
        codes
    }

    /// The code whose [home](Directory::home) this is. If there can be none, the work is given up.
    fn code_at(&self, owner: usize, position: usize) -> Code {
        match Code::try_from(FIRST_ENTRY as usize + position * self.peers.count() + owner) {
            Ok(code) if code < FIRST_UNSETTLED => code,
            _ => {
                self.peers.give_up(Error::new(ErrorKind::Limit, "there are more different values than 32-bit codes"));
                0
            }
        }
    }

    fn ask_each(&self, requests: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let ask = |(process, request): (usize, &Vec<u8>)| (request.len() > 1).then(|| self.ask(process, request));
        requests.iter().enumerate().map(ask).map(Option::unwrap_or_default).collect()
    }

    /// The terms of some codes, none of which is a small integer.
    pub fn terms(&self, codes: &[Code]) -> Vec<Term> {
        let mut terms = Vec::with_capacity(codes.len());
        for codes in codes.chunks(REQUEST) {
            let mut requests = vec![vec![LOOK_UP]; self.peers.count()];
            for &code in codes {
                let (owner, position) = self.home(code);
                push_number(position, &mut requests[owner]);
            }
            let replies = self.ask_each(&requests);
            let mut replies = Vec::from_iter(replies.iter().map(Vec::as_slice));
            terms.extend(codes.iter().map(|&code| take_term(&mut replies[self.home(code).0])));
        }
        terms
    }

    /// Notes which terms were loaded. Every process must have entered its own, and none may have started on the rules.
    pub fn seal(&self) {
        let count = |process| take_number(&mut &self.ask(process, &[SEAL])[..]);
        self.loaded.get_or_init(|| (0..self.peers.count()).map(count).collect());
    }

    pub(super) fn is_loaded(&self, code: Code) -> bool {
        let (owner, at) = self.home(code);
        self.loaded.get().is_some_and(|loaded| at < loaded[owner])
    }
}
