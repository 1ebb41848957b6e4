//! From a file's bytes to its text, in which every line ends with a line feed.

use crate::control::heed::heed;
use crate::report::error::{Error, ErrorKind, Place, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::io::Read;
use std::path::Path;

/// How many bytes are read between two looks at the limits. A device may have no end.
const BYTES_PER_LOOK: u64 = 4 << 20;

pub(super) fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The Unicode encoding that the start of a file shows, and the length of its byte-order mark.
pub(crate) fn marked_encoding(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(start).or(match start {
        [1..=255, 0, _, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

pub(super) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let failure = |cause| Error::file("read", path.display(), &cause);
    let file = std::fs::File::open(path).map_err(failure)?;
    let mut bytes = Vec::new();
    while (&file).take(BYTES_PER_LOOK).read_to_end(&mut bytes).map_err(failure)? > 0 {
        heed()?;
    }
    Ok(bytes)
}

/// The text of a file that is in UTF-8 or UTF-16.
#[cfg(feature = "dataflow")]
pub(crate) fn read_text(path: &Path) -> Result<String> {
    decoded(&read_bytes(path)?, &path.to_string_lossy())
}

/// As [`decoded`], and keeps the bytes of a file that is neither, as Soufflé does.
pub(super) fn decoded_or_kept(bytes: &[u8], name: &str) -> Result<String> {
    let (encoding, mark) = marked_encoding(bytes).unwrap_or((UTF_8, 0));
    if encoding == UTF_8 {
        Ok(with_plain_line_ends(&crate::term::bytes::to_text(&bytes[mark..])))
    } else {
        decoded(bytes, name)
    }
}

/// The text of the file `name`, which is in UTF-8 or UTF-16.
pub(crate) fn decoded(bytes: &[u8], name: &str) -> Result<String> {
    let (encoding, mark) = marked_encoding(bytes).unwrap_or((UTF_8, 0));
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = with_plain_line_ends(&text);
    if !is_damaged {
        return Ok(text);
    }
    let place = text.lines().zip(1..).find_map(|(line, number)| {
        let at = line.find(char::REPLACEMENT_CHARACTER)?;
        Some(Place::in_line(name, number, line, at, at))
    });
    let error = Error::new(ErrorKind::Syntax, format!("the file is not valid {}", encoding.name()));
    Err(error.at(place).help("save it as UTF-8"))
}
