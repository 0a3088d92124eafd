//! Finds the ends of lines, and of records whose quoted cells hold line ends.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};

use crate::io::options::Separator;

pub(super) fn count_lines(text: &[u8]) -> u64 {
    memchr_iter(b'\n', text).count() as u64
}

/// The quote that closes the one at `open`. A doubled quote stands for itself.
pub(super) fn closing_quote(text: &[u8], open: usize) -> Option<usize> {
    let mut at = open + 1;
    loop {
        at += memchr(b'"', text.get(at..)?)?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// Where the last whole record of `text` ends. With a separator, line ends inside quoted cells
/// do not count.
pub(super) fn last_record_end(text: &[u8], quoted_after: Option<Separator>) -> Option<usize> {
    let end_within = |range: Range<usize>| {
        memrchr(b'\n', &text[range.clone()]).map(|last| range.start + last + 1)
    };
    let Some(separator) = quoted_after else {
        return end_within(0..text.len());
    };
    let stop = separator.text().as_bytes()[0];
    let (mut end, mut at) = (None, 0);
    while let Some(quote) = memchr(b'"', &text[at..]).map(|offset| at + offset) {
        end = end_within(at..quote).or(end);
        let is_padding = |byte: u8| matches!(byte, b' ' | b'\t') && byte != stop;
        let before = text[..quote].iter().rposition(|&byte| !is_padding(byte));
        let opens_cell = before.is_none_or(|before| {
            let follows_tab = separator == Separator::Spaces && before + 1 < quote;
            text[before] == stop || text[before] == b'\n' || follows_tab
        });
        at = match opens_cell.then(|| closing_quote(text, quote)) {
            Some(Some(close)) => close + 1,
            Some(None) => return end,
            None => quote + 1,
        };
    }
    end_within(at..text.len()).or(end)
}
