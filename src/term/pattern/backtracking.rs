//! Matching by trying each way in turn. It is the project's own, since no crate's matcher can be stopped midway.
//!
//! As in C++, and unlike ECMAScript, a group keeps its text from one turn of a loop to the next, and a reference to a
//! group that took no part fails.

use super::tree::{Anchor, Class, Node, Quantifier};
use crate::control::heed::heed;
use crate::report::error::Result;
use crate::term::deeper;

/// How many instructions run between two looks at the limits: some tens of microseconds.
const STEPS_PER_LOOK: usize = 4096;

/// The value of a register that has not been set.
const UNSET: usize = usize::MAX;

/// A position in the code.
type Address = usize;

/// The number of a value that is put back when a way fails.
type Register = usize;

enum Instruction {
    Byte(Class),
    Anchor(Anchor),
    /// Goes on, and tries `other` if that fails.
    Fork {
        other: Address,
    },
    Jump {
        to: Address,
    },
    SavePosition(Register),
    /// Matches the text between two saved positions again.
    Same {
        start: Register,
        end: Register,
    },
    /// Runs the code that follows, up to its `Accept`, as a test.
    Ahead {
        is_negated: bool,
        after: Address,
    },
    ResetTurns(Register),
    /// Chooses between another turn of a loop, whose code follows, and leaving it.
    BeginTurn {
        turns: Register,
        quantifier: Quantifier,
        exit: Address,
    },
    /// Counts a turn, and goes back to `head`. A turn that has taken no byte since `start` is the last that is optional.
    EndTurn {
        turns: Register,
        start: Register,
        least: usize,
        head: Address,
    },
    Accept,
}

#[derive(Default)]
pub(crate) struct Matcher {
    code: Vec<Instruction>,
    registers: usize,
    /// By group, the register of its start. That of its end is the next.
    groups: Vec<Register>,
}

impl Matcher {
    pub(super) fn new(tree: &Node) -> Matcher {
        let mut matcher = Matcher::default();
        matcher.compile(tree);
        matcher.code.extend([Instruction::Anchor(Anchor::End), Instruction::Accept]);
        matcher
    }

    /// The first of two new registers.
    fn two_registers(&mut self) -> Register {
        self.registers += 2;
        self.registers - 2
    }

    /// Leaves room for an instruction that refers to code which is yet to come.
    fn reserve(&mut self) -> Address {
        self.code.push(Instruction::Accept);
        self.code.len() - 1
    }

    fn compile_choice(&mut self, choices: &[Node]) {
        let Some((last, earlier)) = choices.split_last() else { return };
        let mut exits = Vec::new();
        for choice in earlier {
            let fork = self.reserve();
            self.compile(choice);
            exits.push(self.reserve());
            self.code[fork] = Instruction::Fork { other: self.code.len() };
        }
        self.compile(last);
        for exit in exits {
            self.code[exit] = Instruction::Jump { to: self.code.len() };
        }
    }

    fn compile_loop(&mut self, quantifier: Quantifier, inner: &Node) {
        let turns = self.two_registers();
        let start = turns + 1;
        self.code.push(Instruction::ResetTurns(turns));
        let head = self.reserve();
        self.code.push(Instruction::SavePosition(start));
        self.compile(inner);
        self.code.push(Instruction::EndTurn { turns, start, least: quantifier.least, head });
        self.code[head] = Instruction::BeginTurn { turns, quantifier, exit: self.code.len() };
    }

    fn compile(&mut self, node: &Node) {
        deeper(|| match node {
            Node::Byte(class) => self.code.push(Instruction::Byte(*class)),
            Node::Anchor(anchor) => self.code.push(Instruction::Anchor(*anchor)),
            Node::Sequence(nodes) => nodes.iter().for_each(|node| self.compile(node)),
            Node::Choice(choices) => self.compile_choice(choices),
            Node::Group { number, inner } => {
                debug_assert_eq!(*number, self.groups.len(), "groups are met in the order of their numbers");
                let start = self.two_registers();
                self.groups.push(start);
                self.code.push(Instruction::SavePosition(start));
                self.compile(inner);
                self.code.push(Instruction::SavePosition(start + 1));
            }
            Node::Reference { group } => {
                let start = self.groups[*group];
                self.code.push(Instruction::Same { start, end: start + 1 });
            }
            Node::Ahead { is_negated, inner } => {
                let test = self.reserve();
                self.compile(inner);
                self.code.push(Instruction::Accept);
                self.code[test] = Instruction::Ahead { is_negated: *is_negated, after: self.code.len() };
            }
            Node::Repeat { quantifier, inner } => self.compile_loop(*quantifier, inner),
        });
    }

    pub(super) fn matches(&self, subject: &[u8]) -> Result<bool> {
        let registers = vec![UNSET; self.registers];
        let mut run = Run { code: &self.code, subject, registers, trail: Vec::new(), steps: 0 };
        run.succeeds(Point { address: 0, at: 0 })
    }
}

/// How far a way has come, in the code and in the subject.
#[derive(Clone, Copy)]
struct Point {
    address: Address,
    at: usize,
}

/// What a register held before it was set.
struct Earlier {
    register: Register,
    value: usize,
}

/// A way that is left to try.
struct Alternative {
    point: Point,
    /// How long the trail was then.
    trail: usize,
}

struct Run<'a> {
    code: &'a [Instruction],
    subject: &'a [u8],
    registers: Vec<usize>,
    trail: Vec<Earlier>,
    steps: usize,
}

impl Run<'_> {
    fn set(&mut self, register: Register, value: usize) {
        self.trail.push(Earlier { register, value: self.registers[register] });
        self.registers[register] = value;
    }

    fn undo_to(&mut self, length: usize) {
        for Earlier { register, value } in self.trail.drain(length..).rev() {
            self.registers[register] = value;
        }
    }

    /// Whether some way from this point reaches an `Accept`. The registers are then as that way has left them.
    fn succeeds(&mut self, point: Point) -> Result<bool> {
        let before = self.trail.len();
        let mut alternatives = vec![Alternative { point, trail: before }];
        while let Some(Alternative { point, trail }) = alternatives.pop() {
            self.undo_to(trail);
            let mut next = Some(point);
            while let Some(point) = next {
                if let Instruction::Accept = self.code[point.address] {
                    return Ok(true);
                }
                next = self.step(point, &mut alternatives)?;
            }
        }
        self.undo_to(before);
        Ok(false)
    }

    /// Runs one instruction, and gives the point after it, unless the way fails there.
    fn step(&mut self, Point { address, at }: Point, alternatives: &mut Vec<Alternative>) -> Result<Option<Point>> {
        self.steps += 1;
        if self.steps.is_multiple_of(STEPS_PER_LOOK) {
            heed()?;
        }
        let going_to = |address| Point { address, at };
        let taking = |bytes: usize| Point { address: address + 1, at: at + bytes };
        let (next, trail) = (taking(0), self.trail.len());
        Ok(match self.code[address] {
            Instruction::Byte(ref class) => self.subject.get(at).filter(|&&byte| class.has(byte)).map(|_| taking(1)),
            Instruction::Anchor(anchor) => anchor.holds(self.subject, at).then_some(next),
            Instruction::Fork { other } => {
                alternatives.push(Alternative { point: going_to(other), trail });
                Some(next)
            }
            Instruction::Jump { to } => Some(going_to(to)),
            Instruction::SavePosition(register) => {
                self.set(register, at);
                Some(next)
            }
            Instruction::Same { start, end } => {
                let captured = self.subject.get(self.registers[start]..self.registers[end]);
                captured.filter(|text| self.subject[at..].starts_with(text)).map(|text| taking(text.len()))
            }
            Instruction::Ahead { is_negated, after } => {
                let holds = deeper(|| self.succeeds(next))?;
                (holds != is_negated).then_some(going_to(after))
            }
            Instruction::ResetTurns(turns) => {
                self.set(turns, 0);
                Some(next)
            }
            Instruction::BeginTurn { turns, quantifier, .. } if self.registers[turns] < quantifier.least => Some(next),
            Instruction::BeginTurn { turns, quantifier, exit } if quantifier.most == Some(self.registers[turns]) => {
                Some(going_to(exit))
            }
            Instruction::BeginTurn { quantifier, exit, .. } => {
                let (first, second) =
                    if quantifier.is_greedy { (next, going_to(exit)) } else { (going_to(exit), next) };
                alternatives.push(Alternative { point: second, trail });
                Some(first)
            }
            Instruction::EndTurn { turns, start, least, head } => {
                let was_optional = self.registers[turns] >= least;
                self.set(turns, self.registers[turns] + 1);
                Some(if was_optional && self.registers[start] == at { next } else { going_to(head) })
            }
            Instruction::Accept => None,
        })
    }
}
