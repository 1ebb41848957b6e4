//! The patterns of `match`: ECMAScript's, as the `std::regex` of GNU's C++ library reads them, on bytes.
//!
//! No crate reads just that dialect, so a pattern is parsed here. The crate `regex` then runs it in linear time, unless
//! it has a look-ahead or a back-reference. Those may take exponential time, and run on a matcher that heeds the limits.

mod backtracking;
mod parser;
mod tree;

use crate::report::error::Error;
use backtracking::Matcher;

/// Why a text is no pattern.
pub(crate) type Flaw = &'static str;

pub(crate) enum Pattern {
    Regular(regex::bytes::Regex),
    Backtracking(Matcher),
}

impl Pattern {
    pub fn new(pattern: &[u8]) -> Result<Pattern, Flaw> {
        let tree = parser::parse(pattern)?;
        // The crate also refuses a pattern whose counts multiply out to too much.
        let compile = |text| regex::bytes::RegexBuilder::new(&format!("^(?:{text})$")).unicode(false).build().ok();
        Ok(match tree.regular_text().and_then(compile) {
            Some(regex) => Pattern::Regular(regex),
            None => Pattern::Backtracking(Matcher::new(&tree)),
        })
    }

    /// Whether it matches the whole of `subject`. It fails only if a limit ends the work.
    pub fn matches(&self, subject: &[u8]) -> Result<bool, Error> {
        match self {
            Pattern::Regular(regex) => Ok(regex.is_match(subject)),
            Pattern::Backtracking(matcher) => matcher.matches(subject),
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
            (r"(a*)*\1b", "b", "a"),
            (r"(?:(a)|b)+\1", "aba", "ab"),
            (r"(?=(a+?))\1b", "ab", "aab"),
            (r"(?!b).*\b", "aéa", "ba"),
            ("(?=.*é).{3}|", "aé", "abc"),
        ] {
            let compiled = Pattern::new(pattern.as_bytes()).unwrap();
            let matches = |subject: &str| compiled.matches(subject.as_bytes()).unwrap();
            assert!(matches(matching) && !matches(other), "{pattern}");
        }
        for pattern in
            r"a)(b (a [a a{ a{2,1} a{,2} *a ^* (?i)a (?<=a)b \1(a) (a\1) [z-a] [a-é] [\w-a] [[:x:]] \x4 a\".split(' ')
        {
            assert!(Pattern::new(pattern.as_bytes()).is_err(), "{pattern}");
        }
        assert!(Pattern::new("(".repeat(100_000).as_bytes()).is_err());
        assert!(matches!(Pattern::new(br"(a)\b[^b]*"), Ok(Pattern::Regular(_))));
    }

    #[test]
    fn the_two_matchers_agree_on_random_patterns() {
        let parts = ["a", "b", ".", "[^a]", "(", "(?:", ")", ")", "|", "*", "+?", "?", "{2}", "{1,2}", "^", "$", r"\b"];
        let mut random = fastrand::Rng::with_seed(1);
        let mut compared = 0;
        while compared < 500 {
            let text: String = (0..random.usize(1..9)).map(|_| parts[random.usize(..parts.len())]).collect();
            let (Ok(Pattern::Regular(regex)), Ok(tree)) =
                (Pattern::new(text.as_bytes()), parser::parse(text.as_bytes()))
            else {
                continue;
            };
            for _ in 0..20 {
                let subject: Vec<u8> = (0..random.usize(..5)).map(|_| b"ab "[random.usize(..3)]).collect();
                assert_eq!(
                    Matcher::new(&tree).matches(&subject).unwrap(),
                    regex.is_match(&subject),
                    "{text} {subject:?}"
                );
            }
            compared += 1;
        }
    }
}
