//! The blocks and terms that the user has added, each checked as it arrives.

use std::fmt;
use std::ops::Range;

use super::Term;
use crate::penalty::{Penalty, Set};
use crate::{Error, ErrorKind, Result};

/// Indices are 32 bits wide.
const MOST_ITEMS: usize = i32::MAX as usize;

/// A problem being described: min Σ terms + Σ penalties, with each block in its set.
///
/// Blocks are numbered from 0 in the order added, and so are terms. A refused call changes nothing.
#[derive(Default)]
pub struct Builder<'a> {
    /// Where each block ends in a point.
    block_ends: Vec<u32>,
    pub(super) start: Vec<f64>,
    /// Blocks beyond its end have none.
    pub(super) penalties: Vec<Penalty>,
    pub(crate) terms: Vec<Term<'a>>,
    /// The blocks that the terms read, and where each term's end.
    reads: Vec<u32>,
    read_ends: Vec<u32>,
    total_inputs: usize,
}

impl<'a> Builder<'a> {
    /// No blocks and no terms.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a block of variables that starts at `start`, and returns its number.
    ///
    /// # Errors
    /// If `start` is empty or not finite.
    pub fn add_block(&mut self, start: &[f64]) -> Result<usize> {
        let block = self.blocks();
        if start.is_empty() {
            return Err(Error::input(format!("block {block} has length 0")));
        }
        if let Some(at) = start.iter().position(|x| !x.is_finite()) {
            return Err(Error::input(format!(
                "coordinate {at} of block {block} is {}, but a start must be finite",
                start[at]
            )));
        }
        check_count(self.start.len() + start.len(), "coordinates")?;
        self.start.extend_from_slice(start);
        self.block_ends.push(self.start.len() as u32);
        Ok(block)
    }

    /// Gives a block a [`Penalty`] or a [`Set`], in place of any that it had.
    ///
    /// # Errors
    /// If there is no such block, or the penalty does not suit its length.
    pub fn set_penalty(&mut self, block: usize, penalty: impl Into<Penalty>) -> Result<()> {
        let penalty = penalty.into();
        penalty
            .validate(self.checked_range(block)?.len())
            .map_err(|error| Error::input(format!("block {block}: {error}")))?;
        if block >= self.penalties.len() {
            self.penalties.resize_with(block + 1, Penalty::none);
        }
        self.penalties[block] = penalty;
        Ok(())
    }

    /// Holds a block at its start. This is a set, so it replaces a penalty and is replaced by one.
    ///
    /// # Errors
    /// If there is no such block.
    pub fn fix(&mut self, block: usize) -> Result<()> {
        let start = &self.start[self.checked_range(block)?];
        self.set_penalty(block, Set::bounds(start, start))
    }

    /// Adds a term whose inputs are these blocks, one after another, and returns its number.
    ///
    /// # Errors
    /// If a block is missing or named twice, the blocks' lengths do not add up to the term's
    /// inputs, or its weight, information or loss cannot be used.
    pub fn add_term(&mut self, blocks: &[usize], term: Term<'a>) -> Result<usize> {
        let number = self.terms.len();
        self.check_term(blocks, &term)
            .map_err(|error| Error::new(error.kind(), format!("term {number}: {error}")))?;
        self.reads.extend(blocks.iter().map(|&block| block as u32));
        self.read_ends.push(self.reads.len() as u32);
        self.total_inputs += term.inputs();
        self.terms.push(term);
        Ok(number)
    }

    fn check_term(&self, blocks: &[usize], term: &Term) -> Result<()> {
        if blocks.is_empty() {
            return Err(Error::input("it names no block"));
        }
        let mut coordinates = 0_usize;
        for &block in blocks {
            coordinates = coordinates.saturating_add(self.checked_range(block)?.len());
        }
        if let Some(block) = find_repeat(blocks) {
            return Err(Error::input(format!("it names block {block} twice")));
        }
        if coordinates != term.inputs() {
            return Err(Error::input(format!(
                "it takes {} inputs, but its blocks have {coordinates} coordinates",
                term.inputs()
            )));
        }
        check_count(self.total_inputs.saturating_add(coordinates), "inputs")?;
        term.validate()
    }

    /// Takes back all terms but the first `count`.
    pub(crate) fn truncate_terms(&mut self, count: usize) {
        let dropped = self.terms.drain(count..).map(|term| term.inputs());
        self.total_inputs -= dropped.sum::<usize>();
        self.read_ends.truncate(count);
        self.reads
            .truncate(self.read_ends.last().map_or(0, |&end| end as usize));
    }

    pub(crate) fn blocks(&self) -> usize {
        self.block_ends.len()
    }

    /// The block's coordinates in a point.
    pub(crate) fn range(&self, block: usize) -> Range<usize> {
        span(&self.block_ends, block)
    }

    pub(super) fn reads(&self, term: usize) -> &[u32] {
        &self.reads[span(&self.read_ends, term)]
    }

    fn checked_range(&self, block: usize) -> Result<Range<usize>> {
        match self.blocks() {
            blocks if block < blocks => Ok(self.range(block)),
            blocks => Err(Error::input(format!(
                "there is no block {block}: {blocks} have been added"
            ))),
        }
    }
}

impl fmt::Debug for Builder<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Builder"))
            .field("blocks", &self.blocks())
            .field("terms", &self.terms.len())
            .finish()
    }
}

fn span(ends: &[u32], item: usize) -> Range<usize> {
    item.checked_sub(1)
        .map_or(0, |before| ends[before] as usize)..ends[item] as usize
}

fn find_repeat(blocks: &[usize]) -> Option<usize> {
    if blocks.len() <= 16 {
        let at = (1..blocks.len()).find(|&at| blocks[..at].contains(&blocks[at]))?;
        return Some(blocks[at]);
    }
    let mut sorted = blocks.to_vec();
    sorted.sort_unstable();
    sorted
        .windows(2)
        .find(|pair| pair[0] == pair[1])
        .map(|pair| pair[0])
}

fn check_count(count: usize, what: &str) -> Result<()> {
    if count <= MOST_ITEMS {
        return Ok(());
    }
    let message = format!("the problem would have more than {MOST_ITEMS} {what}");
    Err(Error::new(ErrorKind::TooLarge, message))
}
