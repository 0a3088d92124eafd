//! Collects entries, as the parsers of each matrix format find them.

use super::fast_path::PlainEntry;
use crate::Result;
use crate::engine::check_memory;
use crate::io::ids::{Keys, Numbering, unite};
use crate::io::text::chunks::{Chunk, append, on_threads, threads_for};
use crate::io::text::input::Input;
use crate::kernels::prefer_huge_pages;

/// What an entry takes once it is read: two indices and a value.
pub(super) const ENTRY_BYTES: u128 = 16;

/// `value`, unless it is negative in a file that `holds_counts`.
#[inline]
pub(super) fn checked(value: f64, holds_counts: bool) -> Result<f64, String> {
    match holds_counts && value < 0.0 {
        true => Err(format!(
            "the count {value} is negative; implicit feedback needs counts of zero or more"
        )),
        false => Ok(value),
    }
}

/// Entries in the file's order.
#[derive(Default)]
pub(super) struct Triplets {
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    pub values: Vec<f64>,
    /// Empty, or one for each entry.
    pub weights: Vec<f64>,
    /// The lines that name an entry, and those of them that give no value.
    pub lines: u64,
    pub gaps: u64,
}

impl Triplets {
    #[inline]
    pub fn push(&mut self, row: u32, col: u32, value: f64) {
        self.rows.push(row);
        self.cols.push(col);
        self.values.push(value);
    }

    /// Makes room for about `count` entries on huge pages, which saves most of the page faults.
    /// The room stays untouched until it is used, and a refusal only costs speed.
    fn expect(&mut self, count: usize) {
        fn reserve<T>(items: &mut Vec<T>, count: usize) {
            if items.try_reserve_exact(count).is_ok() {
                prefer_huge_pages(items.spare_capacity_mut());
            }
        }
        if check_memory(2 * ENTRY_BYTES * count as u128, "").is_ok() {
            reserve(&mut self.values, count);
            reserve(&mut self.rows, count);
            reserve(&mut self.cols, count);
        }
    }

    /// Moves `part`, from the file `name`, to the end.
    pub fn take_in(&mut self, part: &mut Self, name: &str) -> Result<()> {
        self.lines += std::mem::take(&mut part.lines);
        self.gaps += std::mem::take(&mut part.gaps);
        append(&mut self.values, &mut part.values, name)?;
        append(&mut self.weights, &mut part.weights, name)?;
        append(&mut self.rows, &mut part.rows, name)?;
        append(&mut self.cols, &mut part.cols, name)
    }
}

/// Entries, and the ids that their indices stand for. Every id has an entry.
pub(super) struct Labelled {
    pub triplets: Triplets,
    pub row_ids: Vec<String>,
    pub col_ids: Vec<String>,
}

/// One thread's ids, and the entries of its latest chunk under its own keys.
#[derive(Default)]
pub(super) struct Parser {
    index: usize,
    pub row_keys: Keys,
    pub col_keys: Keys,
    pub found: Triplets,
}

impl Parser {
    #[inline]
    pub fn push_plain(&mut self, entry: &PlainEntry) {
        let (row, col) = (
            self.row_keys.of_small(entry.row),
            self.col_keys.of_small(entry.col),
        );
        self.found.push(row, col, entry.value);
    }
}

/// Reads the rest of a file whose lines name their entries by id. Several ranks each get a share of
/// the entries, and all the ids.
pub(super) fn collect(
    input: &mut Input,
    parse: &(dyn Fn(&mut Parser, Chunk<'_>) -> Result<()> + Sync),
) -> Result<Labelled> {
    let (mut triplets, mut runs, name) = (Triplets::default(), Vec::new(), input.name.clone());
    triplets.expect(input.expected_lines());
    input.is_dealt = true;
    let new_parser = |index| Parser {
        index,
        ..Parser::default()
    };
    let parsers = input.parse_chunks(new_parser, parse, |parser| {
        let start = triplets.rows.len();
        runs.push((parser.index, start..start + parser.found.rows.len()));
        triplets.take_in(&mut parser.found, &name)
    })?;
    triplets.values.shrink_to_fit();
    triplets.rows.shrink_to_fit();
    triplets.cols.shrink_to_fit();
    let (row_keys, col_keys) = parsers
        .into_iter()
        .map(|p| (p.row_keys, p.col_keys))
        .unzip();
    let renumber = |(side, keys, indices): (usize, Vec<Keys>, &mut Vec<u32>)| {
        let numbering = Numbering::new(keys);
        for (parser, run) in &runs {
            numbering.renumber(*parser, &mut indices[run.clone()]);
        }
        (side, numbering.ids)
    };
    let is_parallel = threads_for(triplets.rows.len(), input.parsers) > 1;
    let sides = vec![
        (0, row_keys, &mut triplets.rows),
        (1, col_keys, &mut triplets.cols),
    ];
    let numbered = if is_parallel {
        on_threads(sides, renumber)
    } else {
        sides.into_iter().map(renumber).collect()
    };
    let mut ids = [Vec::new(), Vec::new()];
    numbered
        .into_iter()
        .for_each(|(side, found)| ids[side] = found);
    let [row_ids, col_ids] = ids;
    let row_ids = unite(row_ids, &mut triplets.rows, &input.peers)?;
    let col_ids = unite(col_ids, &mut triplets.cols, &input.peers)?;
    for count in [&mut triplets.lines, &mut triplets.gaps] {
        *count = input.peers.total(*count as usize)? as u64;
    }
    Ok(Labelled {
        triplets,
        row_ids,
        col_ids,
    })
}
