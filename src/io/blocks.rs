//! A file as a stream of blocks of whole records, whatever its compression and encoding.

use crate::control::budget;
use crate::report::error::{Error, ErrorKind, Place, Result};
use encoding_rs::{Decoder, Encoding, UTF_8};
use std::io::{BufRead, BufReader, Read};

/// Small enough to stay in cache while it is parsed.
const BLOCK: usize = 256 << 10;
/// The most bytes that one record may take.
const MAX_RECORD: usize = 64 << 20;

/// The size for a file of very many different values, so that more of its lookups in the interner share a page.
pub(super) fn large_block() -> usize {
    budget::share_of(budget::READING, BLOCK).min(budget::READING / 2)
}

pub(super) struct Block {
    pub bytes: Vec<u8>,
    /// The number of its first line, from 1.
    pub line: usize,
}

pub(super) struct Blocks<'a> {
    name: &'a str,
    source: Box<dyn Read + Send + 'a>,
    /// For a file that is known not to be UTF-8.
    decoder: Option<Decoder>,
    /// What has been read and not yet given out.
    pub pending: Vec<u8>,
    pub line: usize,
    pub line_end: u8,
    /// The first and last byte of the separator, if cells may be quoted.
    pub quoted_after: Option<[u8; 2]>,
    pub finished: bool,
    /// How many bytes are read at a time.
    pub size: usize,
    /// How many lines at the end are left out.
    footer: usize,
}

/// The length of the whole records at the start of `bytes`, or the position of a misplaced quote.
/// A quote opens a cell only at its start.
fn whole_records(
    bytes: &[u8],
    separator: [u8; 2],
    line_end: u8,
    finished: bool,
) -> std::result::Result<usize, (usize, &'static str)> {
    let (mut quotes, mut outside, mut cut) = (memchr::memchr_iter(b'"', bytes), 0, 0);
    let cut_in =
        |from: usize, to: usize| bytes[from..to].iter().rposition(|&byte| byte == line_end).map(|at| from + at + 1);
    while let Some(open) = quotes.next() {
        if open > 0 && ![separator[1], b'\n', b'\r'].contains(&bytes[open - 1]) {
            continue;
        }
        cut = cut_in(outside, open).unwrap_or(cut);
        outside = loop {
            match quotes.next().map(|close| (close + 1, bytes.get(close + 1))) {
                None if finished => return Err((open, "this quote is never closed")),
                None | Some((_, None)) if !finished => return Ok(cut),
                Some((_, Some(b'"'))) => drop(quotes.next()),
                Some((after, Some(next))) if ![separator[0], b'\n', b'\r'].contains(next) => {
                    return Err((after, "text follows the quote that closes a cell"));
                }
                closed => break closed.map_or(bytes.len(), |(after, _)| after),
            }
        };
    }
    Ok(if finished { bytes.len() } else { cut_in(outside, bytes.len()).unwrap_or(cut) })
}

/// The place of the bytes `start..start + length` in a block that starts at line `first_line`.
pub(super) fn place(name: &str, bytes: &[u8], first_line: usize, line_end: u8, start: usize, length: usize) -> Place {
    let from = memchr::memrchr(line_end, &bytes[..start]).map_or(0, |at| at + 1);
    let to = memchr::memchr(line_end, &bytes[start..]).map_or(bytes.len(), |at| start + at);
    let line = first_line + memchr::memchr_iter(line_end, &bytes[..from]).count();
    Place::in_line(name, line, &String::from_utf8_lossy(&bytes[from..to]), start - from, start - from + length)
}

impl<'a> Blocks<'a> {
    /// Reads the start of the file into `pending`, for its shape to be found.
    pub fn open(
        name: &'a str,
        source: impl Read + Send + 'a,
        encoding: Option<&'static Encoding>,
    ) -> Result<Blocks<'a>> {
        let unreadable = |cause| Error::file("read", name, &cause);
        let mut source = BufReader::new(source);
        let mut source: Box<dyn Read + Send> = match source.fill_buf().map_err(unreadable)? {
            [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(source)),
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                return Err(
                    Error::new(ErrorKind::Data, format!("{name} is a workbook or an archive")).help("save it as CSV")
                );
            }
            _ => Box::new(source),
        };
        let mut start = Vec::new();
        source.by_ref().take(4).read_to_end(&mut start).map_err(unreadable)?;
        if matches!(start[..], [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff]) {
            return Err(Error::new(ErrorKind::Data, format!("{name} is in UTF-32")).help("save it as UTF-8"));
        }
        let (encoding, mark) = crate::syntax::marked_encoding(&start).unwrap_or((encoding.unwrap_or(UTF_8), 0));
        let decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        let source = Box::new(std::io::Cursor::new(start.split_off(mark)).chain(source));
        let mut blocks = Blocks {
            name,
            source,
            decoder,
            pending: Vec::new(),
            line: 1,
            line_end: b'\n',
            quoted_after: None,
            finished: false,
            size: BLOCK,
            footer: 0,
        };
        while !blocks.finished
            && blocks.pending.len() < MAX_RECORD
            && memchr::memchr2(b'\n', b'\r', &blocks.pending).is_none()
        {
            blocks.fill()?;
        }
        let count = |byte| memchr::memchr_iter(byte, &blocks.pending[..blocks.pending.len().min(1 << 16)]).count();
        let first_break = memchr::memchr2(b'\n', b'\r', &blocks.pending).map(|at| &blocks.pending[at..]);
        if first_break.is_some_and(|rest| rest[0] == b'\r' && rest.get(1) != Some(&b'\n'))
            && count(b'\r') > count(b'\n')
        {
            blocks.line_end = b'\r';
        }
        Ok(blocks)
    }

    fn fill(&mut self) -> Result<()> {
        let (mut raw, wanted) = (Vec::new(), self.size.max(self.pending.len()));
        let target = if self.decoder.is_some() { &mut raw } else { &mut self.pending };
        target.reserve(wanted);
        let read = self.source.by_ref().take(wanted as u64).read_to_end(target);
        self.finished = read.map_err(|cause| Error::file("read", self.name, &cause))? < wanted;
        if let Some(decoder) = &mut self.decoder {
            let mut text = String::with_capacity(raw.len() * 3 + 16);
            let (outcome, _) = decoder.decode_to_string_without_replacement(&raw, &mut text, self.finished);
            self.pending.extend_from_slice(text.as_bytes());
            if outcome != encoding_rs::DecoderResult::InputEmpty {
                let message = format!("the file is not valid {}", decoder.encoding().name());
                return Err(self.fault(self.pending.len(), message));
            }
        }
        self.drop_last_lines(self.footer);
        Ok(())
    }

    /// Leaves out so many of the file's last lines that have anything in them.
    pub fn drop_last_lines(&mut self, count: usize) {
        self.footer = count;
        if self.finished {
            self.pending.truncate(self.before_footer());
        }
    }

    /// How much of what is pending comes before the lines that may be the last.
    fn before_footer(&self) -> usize {
        let start_of_last = |end: usize| {
            let filled = self.pending[..end].iter().rposition(|byte| !b" \t\r\n,;|\x1a".contains(byte))?;
            memchr::memrchr(self.line_end, &self.pending[..filled]).map(|at| at + 1)
        };
        (0..self.footer).try_fold(self.pending.len(), |end, _| start_of_last(end)).unwrap_or(0)
    }

    /// A fault at a position in `pending`.
    pub fn fault(&self, at: usize, message: impl Into<String>) -> Error {
        Error::new(ErrorKind::Data, message).at(place(self.name, &self.pending, self.line, self.line_end, at, 1))
    }

    /// Gives out the first `length` bytes that are pending.
    pub fn take(&mut self, length: usize) -> Block {
        let rest = self.pending.split_off(length);
        let block = Block { bytes: std::mem::replace(&mut self.pending, rest), line: self.line };
        self.line += memchr::memchr_iter(self.line_end, &block.bytes).count();
        block
    }

    pub fn next_block(&mut self) -> Result<Option<Block>> {
        loop {
            let ready = if self.finished { &self.pending[..] } else { &self.pending[..self.before_footer()] };
            let length = match self.quoted_after {
                Some(separator) => whole_records(ready, separator, self.line_end, self.finished).map_err(|(at, cause)| {
                    self.fault(at, cause).help("double a quote that is inside a quoted cell; if quotes are plain text in this file, say quotes(false)")
                })?,
                None if self.finished => self.pending.len(),
                None => memchr::memrchr(self.line_end, ready).map_or(0, |at| at + 1),
            };
            if length > 0 {
                return Ok(Some(self.take(length)));
            } else if self.finished {
                return Ok(None);
            } else if self.pending.len() > MAX_RECORD {
                return Err(self.fault(
                    0,
                    format!("this row is longer than {} MB, or has a quote that is never closed", MAX_RECORD >> 20),
                ));
            }
            self.fill()?;
        }
    }
}
