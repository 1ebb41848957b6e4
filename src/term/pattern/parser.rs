//! From the text of a pattern to its tree.

use super::Flaw;
use super::tree::{Anchor, Class, Node, Quantifier, is_word_byte};

/// How deep groups and quantifiers may nest. The tree is walked recursively.
const MAX_DEPTH: usize = 100;

const TOO_DEEP: Flaw = "it is nested too deep";

/// A class of C's locale.
fn named_class(name: &[u8]) -> Result<Class, Flaw> {
    let is_member: fn(&u8) -> bool = match &name.to_ascii_lowercase()[..] {
        b"d" | b"digit" => u8::is_ascii_digit,
        b"w" => |&byte| is_word_byte(byte),
        b"s" | b"space" => |byte| matches!(byte, b'\t'..=b'\r' | b' '),
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| matches!(byte, b'\t' | b' '),
        b"cntrl" => u8::is_ascii_control,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| matches!(byte, b' '..=b'~'),
        b"punct" => u8::is_ascii_punctuation,
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return Err("no class has this name"),
    };
    Ok(Class::of(|byte| is_member(&byte)))
}

/// What stands for one byte of the subject. Only a single byte can be the end of a range.
enum Member {
    Byte(u8),
    Class(Class),
}

impl Member {
    fn class(self) -> Class {
        match self {
            Member::Byte(byte) => Class::only(byte),
            Member::Class(class) => class,
        }
    }
}

/// The bytes from `first` to `last`. They are ordered as a signed `char` is.
fn range(first: Member, last: Member) -> Result<Class, Flaw> {
    match (first, last) {
        (Member::Byte(low), Member::Byte(high)) if low.cast_signed() <= high.cast_signed() => {
            Ok(Class::of(|byte| (low.cast_signed()..=high.cast_signed()).contains(&byte.cast_signed())))
        }
        _ => Err("a range must go from one byte up to another"),
    }
}

struct Parser<'a> {
    rest: &'a [u8],
    /// For each group so far, whether it has been closed.
    closed_groups: Vec<bool>,
}

pub(super) fn parse(pattern: &[u8]) -> Result<Node, Flaw> {
    let mut parser = Parser { rest: pattern, closed_groups: Vec::new() };
    let tree = parser.alternatives(0)?;
    if parser.rest.is_empty() { Ok(tree) } else { Err("a `)` closes nothing") }
}

impl Parser<'_> {
    fn eat(&mut self, text: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(text.as_bytes()) else { return false };
        self.rest = rest;
        true
    }

    fn next(&mut self, flaw: Flaw) -> Result<u8, Flaw> {
        self.rest.split_off_first().copied().ok_or(flaw)
    }

    fn number(&mut self) -> Option<usize> {
        let length = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let digits = self.rest.split_off(..length)?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    /// The low byte of a number of so many hexadecimal digits.
    fn hexadecimal_byte(&mut self, length: usize) -> Option<u8> {
        let digits = self.rest.split_off(..length).filter(|digits| digits.iter().all(u8::is_ascii_hexdigit))?;
        u8::from_str_radix(str::from_utf8(digits.last_chunk::<2>()?).ok()?, 16).ok()
    }

    /// What a backslash and the text after it stand for, where that is one byte of the subject.
    fn escape(&mut self) -> Result<Member, Flaw> {
        const NO_DIGITS: Flaw = "\\x needs two hexadecimal digits, and \\u four";
        Ok(Member::Byte(match self.next("it ends with a backslash")? {
            letter @ (b'd' | b's' | b'w') => return Ok(Member::Class(named_class(&[letter])?)),
            letter @ (b'D' | b'S' | b'W') => return Ok(Member::Class(named_class(&[letter])?.complement())),
            b'1'..=b'9' | b'B' => return Err("a class cannot hold a back-reference or \\B"),
            b'x' => self.hexadecimal_byte(2).ok_or(NO_DIGITS)?,
            b'u' => self.hexadecimal_byte(4).ok_or(NO_DIGITS)?,
            b'c' => self.next("it ends with \\c")?,
            b'0' => 0,
            b'b' => 0x08,
            b'f' => 0x0c,
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            b'v' => 0x0b,
            other => other,
        }))
    }

    /// What follows `[:`, `[.` or `[=` within a class. The same `mark` closes it.
    fn named_member(&mut self, mark: u8) -> Result<Member, Flaw> {
        let length = self.rest.iter().position(|&byte| byte == mark).unwrap_or(self.rest.len());
        let (name, after) = self.rest.split_at(length);
        self.rest = after.strip_prefix(&[mark, b']']).ok_or("a name within a class is never closed")?;
        match (mark, name) {
            (b':', _) => Ok(Member::Class(named_class(name)?)),
            (b'.', &[letter]) if letter.is_ascii_alphabetic() => Ok(Member::Byte(letter)),
            (b'=', [letter]) if letter.is_ascii_alphabetic() => {
                Ok(Member::Class(Class::of(|byte| byte.eq_ignore_ascii_case(letter))))
            }
            _ => Err("a collating element must be one letter"),
        }
    }

    /// A byte, an escape or a name within square brackets.
    fn member(&mut self) -> Result<Member, Flaw> {
        match (self.next("a `[` is never closed")?, self.rest) {
            (b'\\', _) => self.escape(),
            (b'[', &[mark @ (b':' | b'.' | b'='), ref rest @ ..]) => {
                self.rest = rest;
                self.named_member(mark)
            }
            (byte, _) => Ok(Member::Byte(byte)),
        }
    }

    /// What follows a `[`.
    fn class(&mut self) -> Result<Class, Flaw> {
        let is_negated = self.eat("^");
        let mut class = Class::default();
        while !self.eat("]") {
            let first = self.member()?;
            if !self.rest.starts_with(b"-]") && self.eat("-") {
                class = class.union(range(first, self.member()?)?);
            } else {
                class = class.union(first.class());
            }
        }
        Ok(if is_negated { class.complement() } else { class })
    }

    /// What follows the opening of a group, up to and with its `)`.
    fn enclosed(&mut self, depth: usize) -> Result<Node, Flaw> {
        let inner = self.alternatives(depth + 1)?;
        if self.eat(")") { Ok(inner) } else { Err("a `(` is never closed") }
    }

    /// What follows a `(`.
    fn group(&mut self, depth: usize) -> Result<Node, Flaw> {
        if self.eat("?:") {
            return self.enclosed(depth);
        }
        if self.eat("?") {
            return Err("`(?` must be followed by `:`, `=` or `!`");
        }
        let number = self.closed_groups.len();
        self.closed_groups.push(false);
        let inner = self.enclosed(depth)?.into();
        self.closed_groups[number] = true;
        Ok(Node::Group { number, inner })
    }

    /// What follows a backslash, if that is a digit from 1.
    fn reference(&mut self) -> Result<Node, Flaw> {
        match self.number().map(|number| number - 1) {
            Some(group) if self.closed_groups.get(group) == Some(&true) => Ok(Node::Reference { group }),
            _ => Err("a back-reference must come after its group"),
        }
    }

    fn atom(&mut self, depth: usize) -> Result<Node, Flaw> {
        match (self.next("it ends too soon")?, self.rest.first()) {
            (b'(', _) => self.group(depth),
            (b'*' | b'+' | b'?' | b'{', _) => Err("there is nothing to repeat"),
            (b'.', _) => Ok(Node::Byte(Class::only(b'\n').union(Class::only(b'\r')).complement())),
            (b'[', _) => Ok(Node::Byte(self.class()?)),
            (b'\\', Some(b'1'..=b'9')) => self.reference(),
            (b'\\', _) => Ok(Node::Byte(self.escape()?.class())),
            (byte, _) => Ok(Node::Byte(Class::only(byte))),
        }
    }

    /// The fewest and the most turns, after a `{`.
    fn counts(&mut self) -> Result<(usize, Option<usize>), Flaw> {
        const MALFORMED: Flaw = "a count must be written {2}, {2,} or {2,5}";
        let least = self.number().ok_or(MALFORMED)?;
        let most = if self.eat(",") { self.number() } else { Some(least) };
        if !self.eat("}") || most.is_some_and(|most| most < least) {
            return Err(MALFORMED);
        }
        Ok((least, most))
    }

    fn quantifier(&mut self) -> Result<Option<Quantifier>, Flaw> {
        let Some((&mark @ (b'*' | b'+' | b'?' | b'{'), rest)) = self.rest.split_first() else { return Ok(None) };
        self.rest = rest;
        let (least, most) = match mark {
            b'*' => (0, None),
            b'+' => (1, None),
            b'?' => (0, Some(1)),
            _ => self.counts()?,
        };
        let is_lazy = self.eat("?");
        Ok(Some(Quantifier { least, most, is_greedy: !is_lazy }))
    }

    /// An anchor, a look-ahead, or an atom with its quantifiers.
    fn term(&mut self, mut depth: usize) -> Result<Node, Flaw> {
        for anchor in Anchor::ALL {
            if self.eat(anchor.text()) {
                return Ok(Node::Anchor(anchor));
            }
        }
        for (opening, is_negated) in [("(?=", false), ("(?!", true)] {
            if self.eat(opening) {
                return Ok(Node::Ahead { is_negated, inner: self.enclosed(depth)?.into() });
            }
        }
        let mut node = self.atom(depth)?;
        while let Some(quantifier) = self.quantifier()? {
            depth += 1;
            if depth > MAX_DEPTH {
                return Err(TOO_DEEP);
            }
            node = Node::Repeat { quantifier, inner: node.into() };
        }
        Ok(node)
    }

    fn sequence(&mut self, depth: usize) -> Result<Node, Flaw> {
        let mut terms = Vec::new();
        while !matches!(self.rest.first(), None | Some(b')' | b'|')) {
            terms.push(self.term(depth)?);
        }
        Ok(if terms.len() == 1 { terms.remove(0) } else { Node::Sequence(terms) })
    }

    fn alternatives(&mut self, depth: usize) -> Result<Node, Flaw> {
        if depth > MAX_DEPTH {
            return Err(TOO_DEEP);
        }
        let mut choices = vec![self.sequence(depth)?];
        while self.eat("|") {
            choices.push(self.sequence(depth)?);
        }
        Ok(if choices.len() == 1 { choices.remove(0) } else { Node::Choice(choices) })
    }
}
