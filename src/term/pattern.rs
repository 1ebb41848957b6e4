//! The patterns of `match`: ECMAScript's, as the `std::regex` of GNU's C++ library reads them, on bytes.
//!
//! No crate reads just that dialect. So a pattern is rewritten in a core that `regex` and `regress` read alike,
//! with every byte and class spelt out. `regex` runs it in linear time, unless it has a look-ahead or a
//! back-reference. Then `regress` runs it, on a text with a character for each byte.

use regress::backends;
use std::fmt::Write;

const MAX_DEPTH: usize = 100;

/// Why a text is no pattern.
type Flaw = &'static str;

/// For each byte, whether it is a member.
type Class = [bool; 256];

pub(crate) enum Pattern {
    Regular(regex::bytes::Regex),
    Backtracking(Box<regress::Regex>),
}

/// What follows the text for `regress`. No class has it.
const END: char = '\u{100}';

fn class_of(is_member: impl Fn(u8) -> bool) -> Class {
    let mut class = [false; 256];
    (0..=255).for_each(|byte| class[usize::from(byte)] = is_member(byte));
    class
}

/// A class of C's locale.
fn named_class(name: &[u8]) -> Result<Class, Flaw> {
    let is_member: fn(&u8) -> bool = match &name.to_ascii_lowercase()[..] {
        b"d" | b"digit" => u8::is_ascii_digit,
        b"w" => |byte| byte.is_ascii_alphanumeric() || *byte == b'_',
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
    Ok(class_of(|byte| is_member(&byte)))
}

enum Member {
    Byte(u8),
    Class(Box<Class>),
}

struct Rewriting<'a> {
    rest: &'a [u8],
    out: String,
    /// Whether the result is for `regress`, and whether it must be.
    backtracks: bool,
    must_backtrack: bool,
    /// For each group so far, whether it has been closed.
    groups: Vec<bool>,
}

impl Rewriting<'_> {
    fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text.as_bytes()).map(|rest| self.rest = rest).is_some()
    }

    fn next(&mut self, flaw: Flaw) -> Result<u8, Flaw> {
        self.rest.split_off_first().copied().ok_or(flaw)
    }

    fn number(&mut self) -> Option<usize> {
        let digits = self.rest.split_off(..self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count())?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    /// What a backslash and the text after it stand for, where that is one byte of the subject.
    fn escape(&mut self) -> Result<Member, Flaw> {
        Ok(Member::Byte(match self.next("it ends with a backslash")? {
            letter @ (b'd' | b's' | b'w' | b'D' | b'S' | b'W') => {
                let class = named_class(&[letter])?.map(|is_member| is_member != letter.is_ascii_uppercase());
                return Ok(Member::Class(class.into()));
            }
            b'1'..=b'9' | b'B' => return Err("a class cannot hold a back-reference or \\B"),
            letter @ (b'x' | b'u') => {
                let digits = self.rest.split_off(..if letter == b'x' { 2 } else { 4 });
                let digits = digits.filter(|digits| digits.iter().all(u8::is_ascii_hexdigit));
                let low = digits
                    .and_then(|digits| u8::from_str_radix(str::from_utf8(digits.last_chunk::<2>()?).ok()?, 16).ok());
                low.ok_or("\\x needs two hexadecimal digits, and \\u four")?
            }
            b'c' => self.next("it ends with \\c")?,
            letter => b"0bfnrtv".iter().position(|&own| own == letter).map_or(letter, |at| b"\0\x08\x0c\n\r\t\x0b"[at]),
        }))
    }

    /// A byte, an escape or a name within square brackets.
    fn member(&mut self) -> Result<Member, Flaw> {
        match (self.next("a `[` is never closed")?, self.rest) {
            (b'\\', _) => self.escape(),
            (b'[', &[mark @ (b':' | b'.' | b'='), ref rest @ ..]) => {
                let (name, after) = rest.split_at(rest.iter().position(|&byte| byte == mark).unwrap_or(rest.len()));
                self.rest = after.strip_prefix(&[mark, b']']).ok_or("a name within a class is never closed")?;
                match (mark, name) {
                    (b':', _) => Ok(Member::Class(named_class(name)?.into())),
                    (b'.', &[letter]) if letter.is_ascii_alphabetic() => Ok(Member::Byte(letter)),
                    (b'=', [letter]) if letter.is_ascii_alphabetic() => {
                        Ok(Member::Class(class_of(|byte| byte.eq_ignore_ascii_case(letter)).into()))
                    }
                    _ => Err("a collating element must be one letter"),
                }
            }
            (byte, _) => Ok(Member::Byte(byte)),
        }
    }

    /// What follows a `[`.
    fn class(&mut self) -> Result<Class, Flaw> {
        let (negated, mut class) = (self.eat("^"), [false; 256]);
        while !self.eat("]") {
            let first = self.member()?;
            let last = (!self.rest.starts_with(b"-]") && self.eat("-")).then(|| self.member()).transpose()?;
            let more = match (first, last) {
                (Member::Byte(only), None) => class_of(|byte| byte == only),
                (Member::Class(named), None) => *named,
                // A `char` is signed.
                (Member::Byte(low), Some(Member::Byte(high))) if low.cast_signed() <= high.cast_signed() => {
                    class_of(|byte| (low.cast_signed()..=high.cast_signed()).contains(&byte.cast_signed()))
                }
                _ => return Err("a range must go from one byte up to another"),
            };
            class.iter_mut().zip(more).for_each(|(is_member, more)| *is_member |= more);
        }
        Ok(class.map(|is_member| is_member != negated))
    }

    fn write_class(&mut self, class: &Class) {
        let members: Vec<usize> = (0..class.len()).filter(|&byte| class[byte]).collect();
        let range = |run: &[usize]| format!("\\x{:02x}-\\x{:02x}", run[0], run[run.len() - 1]);
        _ = match members[..] {
            [] => write!(self.out, "\\b\\B"),
            [only] => write!(self.out, "\\x{only:02x}"),
            _ => write!(self.out, "[{}]", members.chunk_by(|a, b| a + 1 == *b).map(range).collect::<String>()),
        };
    }

    /// What follows the `opening` of a group.
    fn group(&mut self, opening: &str, depth: usize) -> Result<(), Flaw> {
        self.out.push_str(opening);
        self.alternatives(depth + 1)?;
        self.out.push(')');
        if self.eat(")") { Ok(()) } else { Err("a `(` is never closed") }
    }

    /// A reference to a group that took no part fails in C++, and matches the empty text in ECMAScript. So for
    /// `regress`, a witness before each group captures [`END`], and a reference first asks for that.
    fn capture(&mut self, depth: usize) -> Result<(), Flaw> {
        let number = self.groups.len();
        self.groups.push(false);
        let witnessed = format!("(?=[^{END}]*({END}))(");
        self.group(if self.backtracks { &witnessed } else { "(?:" }, depth)?;
        self.groups[number] = true;
        Ok(())
    }

    fn atom(&mut self, depth: usize) -> Result<(), Flaw> {
        match (self.next("it ends too soon")?, self.rest.first()) {
            (b'(', Some(b'?')) if self.eat("?:") => self.group("(?:", depth)?,
            (b'(', Some(b'?')) => return Err("`(?` must be followed by `:`, `=` or `!`"),
            (b'(', _) => self.capture(depth)?,
            (b'*' | b'+' | b'?' | b'{', _) => return Err("there is nothing to repeat"),
            (b'.', _) => self.write_class(&class_of(|byte| !matches!(byte, b'\n' | b'\r'))),
            (b'[', _) => self.class().map(|class| self.write_class(&class))?,
            (b'\\', Some(b'1'..=b'9')) => {
                let group = self.number().filter(|group| self.groups.get(group - 1) == Some(&true));
                let group = group.ok_or("a back-reference must come after its group")?;
                _ = write!(self.out, "(?=[^{END}]*\\{}$)\\{}", 2 * group - 1, 2 * group);
                self.must_backtrack = true;
            }
            (b'\\', _) => match self.escape()? {
                Member::Byte(byte) => _ = write!(self.out, "\\x{byte:02x}"),
                Member::Class(class) => self.write_class(&class),
            },
            (byte, _) => _ = write!(self.out, "\\x{byte:02x}"),
        }
        Ok(())
    }

    fn quantifier(&mut self) -> Result<Option<String>, Flaw> {
        let mut quantifier = if let Some(mark) = ["*", "+", "?"].into_iter().find(|mark| self.eat(mark)) {
            mark.to_string()
        } else if self.eat("{") {
            let flaw = "a count must be written {2}, {2,} or {2,5}";
            let least = self.number().ok_or(flaw)?;
            let most = if self.eat(",") { self.number() } else { Some(least) };
            if !self.eat("}") || most.is_some_and(|most| most < least) {
                return Err(flaw);
            }
            format!("{{{least},{}}}", most.map(|most| most.to_string()).unwrap_or_default())
        } else {
            return Ok(None);
        };
        quantifier.extend(self.eat("?").then_some('?'));
        Ok(Some(quantifier))
    }

    fn alternatives(&mut self, depth: usize) -> Result<(), Flaw> {
        const TOO_DEEP: Flaw = "it is nested too deep";
        if depth > MAX_DEPTH {
            return Err(TOO_DEEP);
        }
        while self.rest.first().is_some_and(|&next| next != b')') {
            if let Some(same) = ["|", "^", "\\b", "\\B"].into_iter().find(|mark| self.eat(mark)) {
                self.out.push_str(same);
            } else if self.eat("$") {
                _ = if self.backtracks { write!(self.out, "(?={END})") } else { write!(self.out, "$") };
            } else if let Some(opening) = ["(?=", "(?!"].into_iter().find(|mark| self.eat(mark)) {
                self.must_backtrack = true;
                self.group(opening, depth)?;
            } else {
                let (start, mut depth) = (self.out.len(), depth);
                self.atom(depth)?;
                while let Some(quantifier) = self.quantifier()? {
                    depth = Some(depth + 1).filter(|&depth| depth <= MAX_DEPTH).ok_or(TOO_DEEP)?;
                    self.out.insert_str(start, "(?:");
                    self.out.extend([")", &quantifier]);
                }
            }
        }
        Ok(())
    }
}

impl Pattern {
    pub fn new(pattern: &[u8]) -> Result<Pattern, Flaw> {
        let rewritten = |backtracks| {
            let mut this =
                Rewriting { rest: pattern, out: String::new(), backtracks, must_backtrack: false, groups: Vec::new() };
            this.alternatives(0)?;
            if this.rest.is_empty() { Ok(this) } else { Err("a `)` closes nothing") }
        };
        let Rewriting { out, must_backtrack, .. } = rewritten(false)?;
        let regular = || regex::bytes::RegexBuilder::new(&format!("^(?:{out})$")).unicode(false).build().ok();
        if let Some(regex) = (!must_backtrack).then(regular).flatten() {
            return Ok(Pattern::Regular(regex));
        }
        let regex = regress::Regex::new(&format!("^(?:{}){END}", rewritten(true)?.out));
        regex.map(|regex| Pattern::Backtracking(regex.into())).map_err(|_| "it is too large")
    }

    /// Whether it matches the whole of `subject`.
    pub fn matches(&self, subject: &[u8]) -> bool {
        match self {
            Pattern::Regular(regex) => regex.is_match(subject),
            Pattern::Backtracking(regex) => {
                // The default executor loses count of a loop within a loop, and may then never end.
                let text: String = subject.iter().copied().map(char::from).chain([END]).collect();
                backends::find::<backends::PikeVMExecutor<'_, '_>>(regex, &text, 0).next().is_some()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_mean_what_they_do_in_cxx() {
        for (pattern, matching, other) in [
            (r"\<java.*\>", "<java.x>", "java.x"),
            (r"[[]\]}", "[]}", "[]"),
            ("[a-zü]+", "für", "fÜr"),
            ("..", "é", "a\r"),
            ("[^]a|[]", "\na", ""),
            (r"[\w&&~~-]+[[:digit:]]", "a&~-1", "a&+1"),
            ("[a-c-e]", "-", "d"),
            (r"\A\z\p\cJ\0\x41\u0142", "AzpJ\0AB", ""),
            (r"\s\S[\b]", "\x0bx\x08", "  \x08"),
            ("a{2}{2,}?b**", "aaaab", "aaab"),
            (r"(a|b)\1$", "bb", "ab"),
            (r"(?:(b*)*){2}c\1", "bcb", "bb"),
            (r"(a)?b\1", "aba", "b"),
            (r"(?!b).*\b", "aéa", "ba"),
            ("(?=.*é).{3}|", "aé", "abc"),
        ] {
            let compiled = Pattern::new(pattern.as_bytes()).unwrap();
            assert!(compiled.matches(matching.as_bytes()) && !compiled.matches(other.as_bytes()), "{pattern}");
        }
        for pattern in
            r"a)(b (a [a a{ a{2,1} a{,2} *a ^* (?i)a (?<=a)b \1(a) (a\1) [z-a] [a-é] [\w-a] [[:x:]] \x4 a\".split(' ')
        {
            assert!(Pattern::new(pattern.as_bytes()).is_err(), "{pattern}");
        }
        assert!(Pattern::new("(".repeat(100_000).as_bytes()).is_err());
        assert!(matches!(Pattern::new(br"(a)\b[^b]*"), Ok(Pattern::Regular(_))));
    }
}
