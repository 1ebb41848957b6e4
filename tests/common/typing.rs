//! Edits such as are made while a program is typed.

/// What may be typed into a program, a piece at a time.
const FRAGMENTS: &str = ". , ; : ( ) [ ] { } ! \" ' /* $ @ _ x 1 é \\ :- <= = + \n # ## .decl .type .comp .init .plan #if #endif \
    #define count max as nil use_module( --> |";

/// Cuts a text short, takes a piece out, repeats one, or puts a fragment in.
pub fn edit(text: &mut String, random: &mut fastrand::Rng) {
    let boundaries: Vec<usize> = (0..=text.len()).filter(|&at| text.is_char_boundary(at)).collect();
    let first = random.usize(..boundaries.len());
    let (start, end) = (boundaries[first], boundaries[(first + random.usize(..12)).min(boundaries.len() - 1)]);
    let piece = text[start..end].to_string();
    match random.u8(..8) {
        0 => text.truncate(start),
        1..=3 => text.replace_range(start..end, ""),
        4 => text.insert_str(boundaries[random.usize(..boundaries.len())], &piece),
        _ => text.insert_str(start, random.choice(Vec::from_iter(FRAGMENTS.split(' '))).unwrap()),
    }
}
