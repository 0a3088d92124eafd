//! Numbers the ids of a matrix's rows or columns, on several threads at once.
//!
//! Each parser gives out keys of its own. When the file has been read the ids are sorted, and the
//! keys become positions in that order, which therefore depends on neither the threads nor the
//! order of the lines.

use std::cmp::Ordering;

use foldhash::HashMap;

use super::errors::excerpt;
use crate::Peers;

/// A model file pads every id to the longest, so one long id would cost its length for each row.
const MAX_ID_BYTES: usize = 1024;
/// An id that is a plain integer below this is its own key, and needs no hashing.
const SMALL: u32 = 1 << 24;

pub(super) fn check_id(id: &str) -> Result<(), String> {
    match id.len() {
        0 => Err("the id is empty".into()),
        1..=MAX_ID_BYTES => Ok(()),
        _ => Err(format!(
            "the id {} is longer than {MAX_ID_BYTES} bytes, which is the limit",
            excerpt(id)
        )),
    }
}

/// The ids that one parser has met.
#[derive(Default)]
pub(super) struct Keys {
    /// One bit for each small integer.
    small: Vec<u64>,
    spelled: HashMap<Box<str>, u32>,
}

impl Keys {
    #[inline]
    pub fn of(&mut self, id: &str) -> Result<u32, String> {
        match plain_integer(id.as_bytes()) {
            Some(integer) if integer < SMALL => Ok(self.of_small(integer)),
            _ => self.of_text(id),
        }
    }

    #[inline]
    pub fn of_integer(&mut self, id: u64) -> Result<u32, String> {
        match id < u64::from(SMALL) {
            true => Ok(self.of_small(id as u32)),
            false => self.of_text(&id.to_string()),
        }
    }

    /// For an id of at most seven digits, or otherwise known to be small.
    #[inline]
    pub fn of_small(&mut self, id: u32) -> u32 {
        let word = id as usize / 64;
        if word >= self.small.len() {
            self.small.resize(word + 1, 0);
        }
        self.small[word] |= 1 << (id % 64);
        id
    }

    fn of_text(&mut self, id: &str) -> Result<u32, String> {
        if let Some(&key) = self.spelled.get(id) {
            return Ok(key);
        }
        check_id(id)?;
        let key = u32::try_from(SMALL as usize + self.spelled.len())
            .map_err(|_| "there are more ids than 32 bits can number")?;
        self.spelled.insert(id.into(), key);
        Ok(key)
    }
}

/// The value of up to eight digits with no leading zero: just the ids that print as they came.
#[inline]
fn plain_integer(id: &[u8]) -> Option<u32> {
    if !matches!(id, [b'0'] | [b'1'..=b'9', ..]) || id.len() > 8 {
        return None;
    }
    id.iter().try_fold(0, |value, byte| {
        (byte.is_ascii_digit()).then(|| value * 10 + u32::from(byte - b'0'))
    })
}

/// Every parser's ids in one order, and where each key falls in it.
pub(super) struct Numbering {
    pub ids: Vec<String>,
    small: Vec<u32>,
    spelled: Vec<Vec<u32>>,
}

impl Numbering {
    pub fn new(parsers: Vec<Keys>) -> Self {
        let words = parsers
            .iter()
            .map(|keys| keys.small.len())
            .max()
            .unwrap_or(0);
        let mut met: Vec<(String, usize, u32)> = Vec::new();
        for word in 0..words {
            let each = parsers.iter().filter_map(|keys| keys.small.get(word));
            let mut bits = each.fold(0, |all, bits| all | bits);
            while bits != 0 {
                let id = word as u32 * 64 + bits.trailing_zeros();
                met.push((id.to_string(), 0, id));
                bits &= bits - 1;
            }
        }
        let mut numbering = Self {
            ids: Vec::new(),
            small: vec![0; words * 64],
            spelled: parsers.iter().map(|k| vec![0; k.spelled.len()]).collect(),
        };
        for (parser, keys) in parsers.into_iter().enumerate() {
            met.extend(
                keys.spelled
                    .into_iter()
                    .map(|(id, key)| (id.into(), parser, key)),
            );
        }
        met.sort_unstable_by(|a, b| natural_order(&a.0, &b.0));
        for (id, parser, key) in met {
            if numbering.ids.last() != Some(&id) {
                numbering.ids.push(id);
            }
            let position = (numbering.ids.len() - 1) as u32;
            match key.checked_sub(SMALL) {
                None => numbering.small[key as usize] = position,
                Some(index) => numbering.spelled[parser][index as usize] = position,
            }
        }
        numbering
    }

    /// Replaces the keys that `parser` gave out by positions in `ids`.
    pub fn renumber(&self, parser: usize, keys: &mut [u32]) {
        let spelled = &self.spelled[parser];
        for key in keys {
            *key = match key.checked_sub(SMALL) {
                None => self.small[*key as usize],
                Some(index) => spelled[index as usize],
            };
        }
    }
}

/// The ids of all ranks in one order. `indices` into this rank's `ids` become indices into those.
pub(super) fn unite(
    ids: Vec<String>,
    indices: &mut [u32],
    peers: &Peers,
) -> crate::Result<Vec<String>> {
    if peers.is_alone() {
        return Ok(ids);
    }
    // No id is empty, and no file that is read has a zero byte.
    let lists = peers.gather(ids.join("\0").as_bytes())?;
    let texts: Vec<_> = lists
        .iter()
        .map(|list| String::from_utf8_lossy(list))
        .collect();
    let mut all: Vec<&str> = texts
        .iter()
        .flat_map(|text| text.split_terminator('\0'))
        .collect();
    // The stable sort merges runs that are in order already.
    all.sort_by(|a, b| natural_order(a, b));
    all.dedup();
    let mut places = all.iter().zip(0..);
    let place_of = |id: &String| {
        places
            .find(|(other, _)| **other == id)
            .map_or(0, |found| found.1)
    };
    let places: Vec<u32> = ids.iter().map(place_of).collect();
    indices
        .iter_mut()
        .for_each(|index| *index = places[*index as usize]);
    Ok(all.into_iter().map(String::from).collect())
}

/// Integers by value, then other text by code point.
fn natural_order(a: &str, b: &str) -> Ordering {
    fn rank(id: &str) -> (usize, &str, &str) {
        let digits = id.trim_start_matches('0');
        match id.bytes().all(|byte| byte.is_ascii_digit()) {
            true => (digits.len(), digits, id),
            false => (usize::MAX, id, ""),
        }
    }
    rank(a).cmp(&rank(b))
}

/// Where each of `ids` stands in `known`.
pub(crate) fn positions(ids: &[String], known: &[String]) -> Vec<Option<u32>> {
    let index: HashMap<&str, u32> = known.iter().map(String::as_str).zip(0..).collect();
    ids.iter()
        .map(|id| index.get(id.as_str()).copied())
        .collect()
}

/// Two ids that may be meant as one. They differ only in case, in a final full stop, in the width
/// of their letters, or in whether accents are characters of their own, as macOS writes them.
pub(super) fn lookalikes(ids: &[String]) -> Option<(&str, &str)> {
    let is_accent = |symbol: char| matches!(symbol, '\u{300}'..='\u{36f}');
    let outline = |id: &str, hides_accents: bool| {
        let mut outline = String::new();
        for symbol in id.trim_end_matches('.').to_lowercase().chars() {
            let shown = match symbol {
                _ if symbol.is_whitespace() && outline.ends_with(' ') => continue,
                _ if symbol.is_whitespace() => ' ',
                '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => continue,
                '！'..='～' => char::from((symbol as u32 - 0xFEE0) as u8),
                'à'..='ɏ' | 'ḁ'..='ỹ' if hides_accents => '\0',
                _ if hides_accents && is_accent(symbol) => outline.pop().map_or(symbol, |_| '\0'),
                _ => symbol,
            };
            outline.push(shown);
        }
        outline
    };
    let words = || ids.iter().filter(|id| id.contains(char::is_alphabetic));
    let mut met: HashMap<String, &str> = HashMap::default();
    let alike = words().find_map(|id| Some((met.insert(outline(id, false), id)?, &**id)));
    alike.or_else(|| {
        let apart = words().filter(|id| id.contains(is_accent));
        met = apart.map(|id| (outline(id, true), &**id)).collect();
        let mut joined = words().filter(|id| !met.is_empty() && !id.contains(is_accent));
        joined.find_map(|id| Some((*met.get(&outline(id, true))?, &**id)))
    })
}
