//! A file as a stream of blocks of whole records, whatever its compression and encoding.

use super::marks::Marks;
use crate::control::budget;
use crate::io::convert::Misfit;
use crate::io::source::Source;
use crate::report::error::{Error, Place, Result};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use rayon::prelude::*;
use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Small enough to stay in cache while it is parsed.
const BLOCK: usize = 256 << 10;
/// The most bytes that one record may take.
const MAX_RECORD: usize = 64 << 20;
/// How many of a file's first bytes tell its kind.
const SIGNATURE: u64 = 16;
/// How many of a file's first bytes are looked at to see how its lines end.
const FIRST_LINES: usize = 64 << 10;

type Stream = Box<dyn Read + Send>;

/// A misfit, and the bytes of a text that it is about.
pub(in crate::io) struct Fault {
    pub misfit: Misfit,
    pub bytes: Range<usize>,
}

impl Fault {
    pub fn at(position: usize, misfit: Misfit) -> Fault {
        Fault { misfit, bytes: position..position + 1 }
    }
}

/// Where some text is in its file.
#[derive(Clone, Copy)]
pub(in crate::io) struct Lines<'a> {
    pub source: &'a Source<'a>,
    /// The number of its first line, from 1.
    pub first: usize,
    /// A carriage return if the file's lines end in that alone, and otherwise a line feed.
    pub end: u8,
}

impl Lines<'_> {
    /// The place of some bytes of the `text`.
    pub fn place(self, text: &[u8], bytes: Range<usize>) -> Place {
        let from = memchr::memrchr(self.end, &text[..bytes.start]).map_or(0, |at| at + 1);
        let to = memchr::memchr(self.end, &text[bytes.start..]).map_or(text.len(), |at| bytes.start + at);
        let number = self.first + memchr::memchr_iter(self.end, &text[..from]).count();
        let line = String::from_utf8_lossy(&text[from..to]);
        Place::in_line(&self.source.name(), number, &line, bytes.start - from, bytes.end - from)
    }

    pub fn error(self, text: &[u8], fault: Fault) -> Error {
        Error::from(fault.misfit).at(self.place(text, fault.bytes))
    }
}

pub(in crate::io) struct Block<'a> {
    pub bytes: Vec<u8>,
    pub lines: Lines<'a>,
}

pub(in crate::io) struct Blocks<'a> {
    stream: Stream,
    /// For a file that is known not to be UTF-8.
    decoder: Option<Decoder>,
    /// What has been read and not yet given out.
    pub pending: Vec<u8>,
    /// Where that is.
    pub lines: Lines<'a>,
    /// Whether the whole file has been read.
    pub finished: bool,
    /// How many bytes are read at a time.
    size: usize,
}

/// The first bytes of a stream, and the whole stream again.
fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut start = Vec::new();
    stream.by_ref().take(SIGNATURE).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

fn decompressed(stream: Stream) -> io::Result<Stream> {
    let (start, stream) = peek(stream)?;
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(stream)),
        // A frame of data, or one of those that may stand before it.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            #[cfg(not(feature = "zstd"))]
            return Err(io::Error::other("this build has no zstd: install it with `--features zstd`"));
            #[cfg(feature = "zstd")]
            Box::new(zstd::Decoder::new(stream)?)
        }
        _ => stream,
    })
}

/// What a file with these first bytes is, if it is known to be no text that can be read.
fn no_text(start: &[u8]) -> Option<Misfit> {
    const UNPACK: &str = "unpack it, or pack it with gzip or zstd";
    let (kind, help) = match start {
        [b'P', b'K', 3, 4, ..] => ("a workbook or an archive", "say format(xlsx), or unpack it"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => ("an old or an encrypted workbook", "save it as CSV or as plain .xlsx"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => ("a Parquet file", "say format(parquet)"),
        _ if start.starts_with(b"SQLite format 3\0") => ("an SQLite database", "say format(sqlite)"),
        _ if start.starts_with(b"ARROW1\0") => ("an Arrow file", "save it as Parquet or CSV"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] => ("compressed with bzip2", UNPACK),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => ("compressed with xz", UNPACK),
        [b'7', b'z', 0xbc, 0xaf, ..] => ("a 7z archive", UNPACK),
        [0x04, 0x22, 0x4d, 0x18, ..] => ("compressed with lz4", UNPACK),
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => ("compressed twice", UNPACK),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("in UTF-32", "save it as UTF-8"),
        _ => return None,
    };
    Some(Misfit::new(format!("it is {kind}")).help(help))
}

/// The mark that ends the lines at the start of a file.
fn line_end(start: &[u8]) -> u8 {
    let count = |byte| memchr::memchr_iter(byte, &start[..start.len().min(FIRST_LINES)]).count();
    let first_break = memchr::memchr2(b'\n', b'\r', start).map_or(&[][..], |at| &start[at..]);
    let is_lone_return = first_break.starts_with(b"\r") && !first_break.starts_with(b"\r\n");
    if is_lone_return && count(b'\r') > count(b'\n') { b'\r' } else { b'\n' }
}

impl<'a> Blocks<'a> {
    /// Reads the start of the file, with at least one whole line, into `pending`.
    pub fn open(source: &'a Source<'a>) -> Result<Blocks<'a>> {
        let unreadable = |cause| Error::file("read", source.path.display(), &cause);
        let (start, mut stream) = decompressed(source.stream()?).and_then(peek).map_err(unreadable)?;
        if let Some(misfit) = no_text(&start) {
            return Err(source.unreadable(misfit));
        }
        let declared = source.layout.encoding.as_ref().and_then(|label| Encoding::for_label(label.as_bytes()));
        let (encoding, mark) = crate::syntax::marked_encoding(&start).unwrap_or((declared.unwrap_or(UTF_8), 0));
        stream.read_exact(&mut vec![0; mark]).map_err(unreadable)?;
        let mut blocks = Blocks {
            stream,
            decoder: (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling()),
            pending: Vec::new(),
            lines: Lines { source, first: 1, end: b'\n' },
            finished: false,
            size: BLOCK,
        };
        let has_line = |bytes: &[u8]| bytes.len() >= MAX_RECORD || memchr::memchr2(b'\n', b'\r', bytes).is_some();
        while !blocks.finished && !has_line(&blocks.pending) {
            blocks.fill()?;
        }
        blocks.lines.end = line_end(&blocks.pending);
        Ok(blocks)
    }

    /// Reads more. A record that outgrows a block doubles what is pending, so it is not scanned too many times.
    fn fill(&mut self) -> Result<()> {
        let source = self.lines.source;
        source.alarm.check()?;
        let wanted = self.size.max(self.pending.len().min(MAX_RECORD / 2));
        let mut undecoded = Vec::new();
        let target = if self.decoder.is_some() { &mut undecoded } else { &mut self.pending };
        target.reserve(wanted);
        let read = self.stream.by_ref().take(wanted as u64).read_to_end(target);
        self.finished = read.map_err(|cause| Error::file("read", source.path.display(), &cause))? < wanted;
        let Some(decoder) = &mut self.decoder else { return Ok(()) };
        let room = decoder.max_utf8_buffer_length_without_replacement(undecoded.len());
        let mut text = String::with_capacity(room.unwrap_or(0));
        let (outcome, _) = decoder.decode_to_string_without_replacement(&undecoded, &mut text, self.finished);
        self.pending.extend_from_slice(text.as_bytes());
        if outcome != DecoderResult::InputEmpty {
            let misfit = Misfit::new(format!("the file is not valid {}", decoder.encoding().name()));
            return Err(self.error(self.pending.len(), misfit));
        }
        Ok(())
    }

    /// The rest of the file, as one block.
    pub fn whole(mut self) -> Result<Block<'a>> {
        while !self.finished {
            self.fill()?;
        }
        Ok(Block { bytes: self.pending, lines: self.lines })
    }

    /// How much of what is pending comes before the lines that may be the footer. Those are the last that have
    /// anything in them.
    pub fn before_footer(&self) -> usize {
        let start_of_last = |end: usize| {
            let filled = self.pending[..end].iter().rposition(|byte| !b" \t\r\n,;|\x1a".contains(byte))?;
            memchr::memrchr(self.lines.end, &self.pending[..filled]).map(|at| at + 1)
        };
        let footer = self.lines.source.layout.footer.unwrap_or(0);
        (0..footer).try_fold(self.pending.len(), |end, _| start_of_last(end)).unwrap_or(0)
    }

    /// The error for a misfit at a position in `pending`.
    pub fn error(&self, position: usize, misfit: Misfit) -> Error {
        self.lines.error(&self.pending, Fault::at(position, misfit))
    }

    /// Gives out the first `length` bytes that are pending.
    pub fn take(&mut self, length: usize) -> Block<'a> {
        let rest = self.pending.split_off(length);
        let block = Block { bytes: std::mem::replace(&mut self.pending, rest), lines: self.lines };
        self.lines.first += memchr::memchr_iter(self.lines.end, &block.bytes).count();
        block
    }

    fn next_block(&mut self, marks: &Marks<'_>) -> Result<Option<Block<'a>>> {
        let Source { share, interner, .. } = self.lines.source;
        // With very many different values, more of a large block's lookups in the interner share a page. But
        // processes that share a file must cut it in the same places.
        if share.count == 1 && interner.is_large() {
            self.size = budget::share_of(budget::READING, BLOCK).min(budget::READING / 2);
        }
        loop {
            let ready = &self.pending[..self.before_footer()];
            let length = if self.finished { ready.len() } else { marks.whole_records(ready, self.lines.end) };
            if length > 0 {
                return Ok(Some(self.take(length)));
            }
            if self.finished {
                return Ok(None);
            }
            if self.pending.len() > MAX_RECORD {
                let cause =
                    format!("this row is longer than {} MB, or has a quote that is never closed", MAX_RECORD >> 20);
                return Err(self.error(0, Misfit::new(cause)));
            }
            self.fill()?;
        }
    }

    /// Parses all the blocks in turn, and gives the outcomes for those that are this process's share.
    pub fn parse_in_turn<T>(
        mut self,
        marks: &Marks<'_>,
        mut parse: impl FnMut(Block<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut outcomes = Vec::new();
        while let Some(block) = self.next_block(marks)? {
            outcomes.push(parse(block)?);
        }
        Ok(self.lines.source.share.of(outcomes).collect())
    }

    /// Parses this process's share of the blocks on all threads. The outcomes are in order, and an error is the first.
    pub fn parse_at_once<T: Send>(
        mut self,
        marks: &Marks<'_>,
        parse: impl Fn(Block<'a>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let share = self.lines.source.share;
        let has_failed = AtomicBool::new(false);
        let blocks = std::iter::from_fn(|| {
            if has_failed.load(Relaxed) {
                return None;
            }
            self.next_block(marks).inspect_err(|_| has_failed.store(true, Relaxed)).transpose()
        });
        let own = blocks.enumerate().filter(|(number, block)| block.is_err() || share.has(*number));
        let parsed = |block: Result<Block<'a>>| block.and_then(&parse).inspect_err(|_| has_failed.store(true, Relaxed));
        let mut outcomes: Vec<_> = own.par_bridge().map(|(number, block)| (number, parsed(block))).collect();
        outcomes.sort_unstable_by_key(|(number, _)| *number);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }
}
