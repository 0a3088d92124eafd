//! Turns a table's columns into features: numbers with their gaps filled, or one for each level.

use std::borrow::Cow;

use foldhash::HashMap;

use super::columns::Columns;
use super::data::Storage;
use crate::Result;
use crate::engine::check_memory;
use crate::io::errors::excerpt;
use crate::io::options::Decimal;
use crate::io::text::cells::{Cell, Words};
use crate::io::text::kinds::flag;
use crate::io::text::number::{amount, parse_cell};
use crate::regression::{USABLE, is_usable};

/// The level of a gap. No word is spelled so, since this is itself a gap.
const GAP_LEVEL: &str = "NA";
/// Stands for the index of a level that has no feature.
const NO_FEATURE: f64 = -1.0;
/// With more features than this to a column, sparse storage is smaller and faster.
const MOST_DENSE_FEATURES: usize = 4;

/// How a column's cells become features.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::io) enum Encoding {
    /// Numbers, `true` or `false`.
    Numbers,
    /// Also yes and no, and numbers with a currency or per cent sign.
    WordedNumbers,
    /// As `WordedNumbers`, and any other word is a gap.
    Lenient,
    /// A feature for each level, which is 1 on its rows. Of two levels, the first has none.
    Levels(Vec<String>),
}

/// A column that a model uses.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::io) struct Encoder {
    /// Empty if the training table had no header.
    pub name: String,
    pub encoding: Encoding,
    /// What a gap among numbers becomes. A model that did not come from a table has nothing.
    pub fill: Option<f64>,
}

impl Encoder {
    /// The levels that have a feature. None for numbers.
    pub fn featured_levels(&self) -> &[String] {
        match &self.encoding {
            Encoding::Levels(levels) => &levels[usize::from(levels.len() == 2)..],
            _ => &[],
        }
    }

    pub fn features(&self) -> usize {
        self.featured_levels().len().max(1)
    }

    /// The name of one of its features, if the column is called `name`.
    pub fn feature_name(&self, name: &str, feature: usize) -> String {
        let level = self.featured_levels().get(feature);
        level.map_or(name.into(), |level| format!("{name}={level}"))
    }
}

/// The level that a cell is, as a model file spells it.
pub(super) fn level_of(cell: Cell, words: &Words) -> Cow<'_, str> {
    match cell.number() {
        Some(number) if number == 0.0 || (1e-6..1e21).contains(&number.abs()) => {
            (number + 0.0).to_string().into()
        }
        Some(number) => format!("{number:e}").into(),
        None => words.text(cell).unwrap_or(GAP_LEVEL).into(),
    }
}

/// The number that a word stands for under an encoding.
pub(super) fn value_of(word: &str, encoding: &Encoding, decimal: Option<Decimal>) -> Option<f64> {
    let is_boolean = word.len() > 3;
    match encoding {
        Encoding::WordedNumbers | Encoding::Lenient => {
            flag(word).map(f64::from).or_else(|| amount(word, decimal))
        }
        _ => flag(word).filter(|_| is_boolean).map(f64::from),
    }
}

impl Columns {
    /// Replaces a column's words by their values. Gaps stay.
    pub fn read_words(&mut self, column: usize, encoding: &Encoding) -> Result<()> {
        let (rows, decimal) = (self.rows(), self.decimal);
        for row in 0..rows {
            let float = self.floats[column * rows + row];
            if is_usable(float) {
                continue;
            }
            let cell = Cell::from_float(float);
            let value = match self.words.text(cell) {
                None => float,
                Some(word) => match value_of(word, encoding, decimal) {
                    Some(value) => value,
                    None if *encoding == Encoding::Lenient => Cell::GAP.to_float(),
                    None => {
                        let cause = parse_cell(word, decimal).err().unwrap_or_default();
                        let cause = format!("{cause}; if it is a gap, give --missing");
                        return Err(self.error_at(row, column, cause));
                    }
                },
            };
            if !value.is_nan() && !is_usable(value) {
                let cause = format!("the value is {value:e}, but {USABLE}");
                return Err(self.error_at(row, column, cause));
            }
            self.floats[column * rows + row] = value;
        }
        Ok(())
    }

    /// Fills the gaps of a column of numbers, and counts them.
    pub fn fill_gaps(&mut self, column: usize, fill: Option<f64>) -> Result<usize> {
        let floats = self.column_mut(column);
        let Some(first) = floats.iter().position(|float| float.is_nan()) else {
            return Ok(0);
        };
        let Some(fill) = fill else {
            let cause = "the value is missing, and the model has nothing to put in its place";
            return Err(self.error_at(first, column, cause));
        };
        let gaps = floats.iter_mut().filter(|float| float.is_nan());
        Ok(gaps.map(|gap| *gap = fill).count())
    }

    /// Replaces each cell by the index of its level's feature. Counts the cells that are none of
    /// the `levels`, and quotes the first.
    pub fn number_levels(&mut self, column: usize, levels: &[String]) -> (usize, String) {
        let places: HashMap<&str, usize> = levels.iter().map(|level| &level[..]).zip(0..).collect();
        let skipped = f64::from(levels.len() == 2);
        let (mut met, mut unknown) = (HashMap::default(), (0, String::new()));
        let rows = self.rows();
        for float in &mut self.floats[column * rows..][..rows] {
            let cell = Cell::from_float(*float);
            let level = || level_of(cell, &self.words);
            let place = *met
                .entry(cell.key())
                .or_insert_with(|| places.get(&*level()).copied());
            if place.is_none() {
                if unknown.0 == 0 {
                    unknown.1 = excerpt(&level());
                }
                unknown.0 += 1;
            }
            *float = place.map_or(NO_FEATURE, |place| place as f64 - skipped);
        }
        unknown
    }

    /// The matrix of the `used` columns, which by now hold numbers or the indices of features.
    /// The encoders alone choose its form, so all ranks choose alike.
    pub fn into_storage(self, used: &[usize], encoders: &[Encoder]) -> Result<Storage> {
        let is_numeric = |encoder: &Encoder| encoder.featured_levels().is_empty();
        if used.len() == self.names.len() && encoders.iter().all(is_numeric) {
            return Ok(Storage::Dense(self.floats));
        }
        let rows = self.rows();
        let features: usize = encoders.iter().map(Encoder::features).sum();
        let is_dense = features <= MOST_DENSE_FEATURES * used.len();
        let bytes = rows as u128
            * if is_dense {
                8 * features
            } else {
                12 * used.len()
            } as u128;
        check_memory(bytes, &format!("encoding {}", self.file))?;
        let pairs = used.iter().map(|&column| self.column(column)).zip(encoders);
        if is_dense {
            let mut values = Vec::with_capacity(rows * features);
            for (column, encoder) in pairs {
                if is_numeric(encoder) {
                    values.extend_from_slice(column);
                }
                for level in 0..encoder.featured_levels().len() {
                    values.extend(column.iter().map(|&at| f64::from(at == level as f64)));
                }
            }
            return Ok(Storage::Dense(values));
        }
        let (mut starts, mut places, mut values) = (vec![0], Vec::new(), Vec::new());
        for (column, encoder) in pairs {
            let mut rows_of = vec![Vec::new(); encoder.features()];
            for (row, &float) in (0_u32..).zip(column) {
                if is_numeric(encoder) && float != 0.0 {
                    rows_of[0].push(row);
                    values.push(float);
                } else if !is_numeric(encoder) && float != NO_FEATURE {
                    rows_of[float as usize].push(row);
                    values.push(1.0);
                }
            }
            for rows in rows_of {
                places.extend(rows);
                starts.push(places.len());
            }
        }
        Ok(Storage::Sparse(starts, places, values))
    }
}
