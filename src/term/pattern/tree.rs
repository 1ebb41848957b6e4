//! A pattern as a tree.

/// A set of bytes, as a bit for each.
#[derive(Clone, Copy, Default)]
pub(super) struct Class([u64; 4]);

impl Class {
    pub fn of(is_member: impl Fn(u8) -> bool) -> Class {
        (0..=u8::MAX).filter(|&byte| is_member(byte)).map(Class::only).fold(Class::default(), Class::union)
    }

    pub fn only(byte: u8) -> Class {
        let mut class = Class::default();
        class.0[usize::from(byte / 64)] = 1 << (byte % 64);
        class
    }

    pub fn has(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
    }

    pub fn union(self, other: Class) -> Class {
        Class(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }

    pub fn complement(self) -> Class {
        Class(self.0.map(|bits| !bits))
    }

    fn regular_text(&self) -> String {
        let members: Vec<u8> = (0..=u8::MAX).filter(|&byte| self.has(byte)).collect();
        let range = |run: &[u8]| format!("\\x{:02x}-\\x{:02x}", run[0], run[run.len() - 1]);
        match members[..] {
            // No position is both a boundary and not one.
            [] => "\\b\\B".into(),
            [only] => format!("\\x{only:02x}"),
            _ => format!("[{}]", members.chunk_by(|&a, &b| b - a == 1).map(range).collect::<String>()),
        }
    }
}

pub(super) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

/// A test of the position alone.
#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Start,
    End,
    Boundary,
    NoBoundary,
}

impl Anchor {
    pub const ALL: [Anchor; 4] = [Anchor::Start, Anchor::End, Anchor::Boundary, Anchor::NoBoundary];

    pub fn text(self) -> &'static str {
        match self {
            Anchor::Start => "^",
            Anchor::End => "$",
            Anchor::Boundary => "\\b",
            Anchor::NoBoundary => "\\B",
        }
    }

    pub fn holds(self, subject: &[u8], at: usize) -> bool {
        let is_word = |byte: Option<&u8>| byte.copied().is_some_and(is_word_byte);
        let is_boundary = is_word(subject[..at].last()) != is_word(subject.get(at));
        match self {
            Anchor::Start => at == 0,
            Anchor::End => at == subject.len(),
            Anchor::Boundary => is_boundary,
            Anchor::NoBoundary => !is_boundary,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Quantifier {
    pub least: usize,
    pub most: Option<usize>,
    /// Whether more turns are tried before fewer.
    pub is_greedy: bool,
}

pub(super) enum Node {
    Byte(Class),
    Anchor(Anchor),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
    /// A group whose text is captured. They are numbered from 0.
    Group {
        number: usize,
        inner: Box<Node>,
    },
    Reference {
        group: usize,
    },
    Ahead {
        is_negated: bool,
        inner: Box<Node>,
    },
    Repeat {
        quantifier: Quantifier,
        inner: Box<Node>,
    },
}

impl Node {
    /// The same pattern in the syntax of the crate `regex`, if it has no look-ahead and no back-reference.
    pub fn regular_text(&self) -> Option<String> {
        let texts = |nodes: &[Node]| nodes.iter().map(Node::regular_text).collect::<Option<Vec<String>>>();
        Some(match self {
            Node::Byte(class) => class.regular_text(),
            Node::Anchor(anchor) => anchor.text().into(),
            Node::Sequence(nodes) => texts(nodes)?.concat(),
            Node::Choice(nodes) => format!("(?:{})", texts(nodes)?.join("|")),
            Node::Group { inner, .. } => inner.regular_text()?,
            Node::Repeat { quantifier: Quantifier { least, most, .. }, inner } => {
                let most = most.map(|most| most.to_string()).unwrap_or_default();
                format!("(?:{}){{{least},{most}}}", inner.regular_text()?)
            }
            Node::Reference { .. } | Node::Ahead { .. } => return None,
        })
    }
}
