//! Reading and writing relations.

mod blocks;
mod cell;
pub(crate) mod export;
pub(crate) mod load;
mod read;
mod render;
mod shape;
mod staged;

/// A procedure's name as part of a file's name. Whatever could lead out of the folder is escaped.
fn file_stem(name: &str) -> String {
    let escaped = |(at, c): (usize, char)| match c {
        '/' | '\\' | ':' | '%' | '\0'..='\x1f' => format!("%{:02X}", u32::from(c)),
        '.' if at == 0 => "%2E".into(),
        _ => c.into(),
    };
    name.char_indices().map(escaped).collect()
}
