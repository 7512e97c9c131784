//! Splits free text into words. Saved models hold their hashes, so the rule must never change.

use crate::ingest::stable_hash;

/// Whether a character parts words: ASCII besides letters, digits and the apostrophe, and the blocks
/// of Latin-1, general, Chinese and full-width punctuation.
fn is_separator(c: char) -> bool {
    match c {
        '\0'..='\u{bf}' => !(c.is_ascii_alphanumeric() || c == '\''),
        _ => {
            matches!(c, '\u{2000}'..='\u{206f}' | '\u{3000}'..='\u{303f}' | '\u{ff01}'..='\u{ff0f}')
        }
    }
}

/// Whether a character is a word by itself: Thai, kana and Chinese characters, which are written
/// without spaces, and emoji.
fn stands_alone(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{e7f}' | '\u{3040}'..='\u{9fff}' | '\u{1f000}'..)
}

/// Calls `visit` with the hash of each word of `text` in lower case. `word` is a buffer.
pub fn hashes(text: &str, word: &mut String, mut visit: impl FnMut(u64)) {
    let mut finish = |word: &mut String| {
        if !word.is_empty() {
            visit(stable_hash(word.as_bytes()));
            word.clear();
        }
    };
    for c in text.chars() {
        if is_separator(c) {
            finish(word);
        } else if stands_alone(c) {
            finish(word);
            word.push(c);
            finish(word);
        } else {
            word.extend(c.to_lowercase());
        }
    }
    finish(word);
}
