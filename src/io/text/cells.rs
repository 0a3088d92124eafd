//! Typed cells: a number, a gap or a word, in the eight bytes that a number takes.

use foldhash::HashMap;

use super::records::Dialect;
use crate::Result;
use crate::engine::check_memory;

/// A finite number, or a NaN whose payload is 0 for a gap and otherwise one more than the index of
/// a word. A table of numbers alone is then its own matrix.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cell(f64);

const QUIET_NAN: u64 = 0x7FF8 << 48;
/// What a short word takes, in the list and in the index.
const WORD_BYTES: usize = 128;

impl Cell {
    pub const GAP: Self = Self(f64::from_bits(QUIET_NAN));

    fn of_word(index: usize) -> Self {
        Self(f64::from_bits(QUIET_NAN + 1 + index as u64))
    }

    #[inline]
    pub fn number(self) -> Option<f64> {
        (!self.0.is_nan()).then_some(self.0)
    }

    pub fn is_gap(self) -> bool {
        self.0.to_bits() == QUIET_NAN
    }

    /// Its index among the [`Words`] that it was read with.
    #[inline]
    pub fn word(self) -> Option<usize> {
        (self.0.is_nan() && !self.is_gap()).then(|| (self.0.to_bits() - QUIET_NAN - 1) as usize)
    }

    /// As a float, which is how cells travel between ranks and how a matrix holds them.
    pub fn to_float(self) -> f64 {
        self.0
    }

    pub fn from_float(float: f64) -> Self {
        Self(float)
    }

    /// Equal for cells of equal meaning, such as `7` and `7.0`.
    pub fn key(self) -> u64 {
        self.number().map_or(self.0, |value| value + 0.0).to_bits()
    }
}

/// The distinct texts of the cells that are neither numbers nor gaps.
#[derive(Default)]
pub(crate) struct Words {
    texts: Vec<String>,
    indices: HashMap<String, usize>,
}

impl Words {
    /// Types the text of a cell.
    #[inline]
    pub fn read(&mut self, text: &str, dialect: &Dialect) -> Cell {
        // Failing to parse costs a message, so a word that has been met is not tried again.
        let may_be_word = text.as_bytes().first().is_some_and(|&first| first > b'9');
        if may_be_word && let Some(&index) = self.indices.get(text) {
            return Cell::of_word(index);
        }
        match dialect.missing.parse(text, dialect.decimal) {
            Ok(value) => value.map_or(Cell::GAP, Cell),
            Err(_) => self.add(text),
        }
    }

    pub fn add(&mut self, text: &str) -> Cell {
        let index = self.indices.get(text).copied().unwrap_or_else(|| {
            self.indices.insert(text.into(), self.texts.len());
            self.texts.push(text.into());
            self.texts.len() - 1
        });
        Cell::of_word(index)
    }

    pub fn text(&self, cell: Cell) -> Option<&str> {
        cell.word().map(|index| &self.texts[index][..])
    }

    pub fn texts(&self) -> &[String] {
        &self.texts
    }

    /// Takes in the `other` words, and renumbers the cells, as `floats`, that were read with them.
    pub fn absorb(&mut self, other: Self, floats: &mut [f64], file: &str) -> Result<()> {
        if other.texts.is_empty() {
            return Ok(());
        }
        let (known, room) = (self.texts.len(), self.texts.capacity());
        if known + other.texts.len() > room {
            check_memory(
                2 * (known + other.texts.len()) * WORD_BYTES,
                &format!("the words of {file}"),
            )?;
        }
        let renumbered: Vec<Cell> = other.texts.iter().map(|text| self.add(text)).collect();
        for float in floats {
            *float = Cell(*float)
                .word()
                .map_or(*float, |index| renumbered[index].0);
        }
        Ok(())
    }
}
