//! Generated matrices for benchmarks and tests.

use super::Entries;
use crate::engine::check_memory;
use crate::error::check_not_negative;
use crate::random::{self, Rng, normal};
use crate::{Error, Result};

/// The standard deviation of the logarithm of a degree. Public ratings data has 1 to 1.5 for
/// users, and more for items.
const HEAVY_TAILS: [f64; 2] = [1.0, 1.5];
/// For each pair, a row meets this many columns.
const MET_PER_PAIR: usize = 4;

/// A matrix to generate.
#[derive(Clone, Debug, PartialEq)]
pub struct Synthetic {
    /// Rows and columns.
    pub shape: (usize, usize),
    /// How many entries are observed.
    pub entries: usize,
    /// The rank of the signal, which has variance 1 and singular values that decay as 1/√k.
    /// With 0 there is only noise.
    pub rank: usize,
    /// Added to every value.
    pub mean: f64,
    /// The standard deviation of the noise.
    pub noise: f64,
    /// Log-normal degrees, instead of uniform ones.
    pub is_heavy_tailed: bool,
    /// Pairs with the value 1, in place of ratings: of the columns that a row meets, it takes those
    /// that it would rate highest.
    pub is_implicit: bool,
    /// Seeds every choice.
    pub seed: u64,
}

impl Synthetic {
    /// The paper's instance: a tenth of a 2200 × 2200 standard normal matrix.
    pub fn paper(seed: u64) -> Self {
        Self {
            shape: (2200, 2200),
            entries: 484_000,
            rank: 0,
            mean: 0.0,
            noise: 1.0,
            is_heavy_tailed: false,
            is_implicit: false,
            seed,
        }
    }

    /// The entries, row by row, with no pair twice.
    pub fn generate(&self) -> Result<Entries<'static>> {
        let (rows, cols) = self.shape;
        if self.entries == 0 || self.entries as u128 > rows as u128 * cols as u128 {
            return Err(Error::setting(
                "entries",
                self.entries,
                &format!("the matrix is {rows} × {cols}"),
            ));
        }
        check_not_negative("noise", self.noise)?;
        let bytes = 12 * self.entries as u128
            + (rows as u128 + cols as u128) * (8 * self.rank as u128 + 32);
        check_memory(bytes, "the generated matrix")?;
        let mut rng = random::stream(self.seed, u64::from_le_bytes(*b"planting"));
        let [row_weights, col_weights] = [0, 1].map(|side| {
            let spread = if self.is_heavy_tailed {
                HEAVY_TAILS[side]
            } else {
                0.0
            };
            (0..[rows, cols][side])
                .map(|_| (spread * normal(&mut rng)).exp())
                .collect::<Vec<_>>()
        });
        let total: f64 = (1..=self.rank).map(|k| 1.0 / k as f64).sum();
        let strengths: Vec<_> = (1..=self.rank)
            .map(|k| (k as f64 * total).sqrt().recip())
            .collect();
        let col_factors: Vec<_> = (0..cols * self.rank).map(|_| normal(&mut rng)).collect();

        let mut columns = Columns::new(&col_weights);
        let [mut row_indices, mut col_indices] = [0, 1].map(|_| Vec::with_capacity(self.entries));
        let mut values = Vec::with_capacity(self.entries);
        for (row, degree) in degrees(&row_weights, self.entries, cols)
            .into_iter()
            .enumerate()
        {
            let x: Vec<_> = strengths
                .iter()
                .map(|strength| strength * normal(&mut rng))
                .collect();
            let met = if self.is_implicit {
                cols.min(MET_PER_PAIR * degree)
            } else {
                degree
            };
            let mut rated = Vec::with_capacity(met);
            for col in columns.draw(met, &mut rng) {
                let signal: f64 = x
                    .iter()
                    .zip(&col_factors[col * self.rank..])
                    .map(|(x, y)| x * y)
                    .sum();
                rated.push((col, self.mean + signal + self.noise * normal(&mut rng)));
            }
            if met > degree {
                rated.select_nth_unstable_by(degree, |a, b| b.1.total_cmp(&a.1));
                rated[..degree].sort_unstable_by_key(|pair| pair.0);
            }
            for &(col, value) in &rated[..degree] {
                row_indices.push(row as u32);
                col_indices.push(col as u32);
                values.push(if self.is_implicit { 1.0 } else { value as f32 });
            }
        }
        Entries::new(self.shape, row_indices, col_indices, values)
    }
}

/// Degrees in proportion to `weights` that add up to `total`, none above `most`.
fn degrees(weights: &[f64], mut total: usize, most: usize) -> Vec<usize> {
    let mut order: Vec<_> = (0..weights.len()).collect();
    // Heaviest first, so that what a full row cannot take goes to the others.
    order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    let (mut degrees, mut weight_left) = (vec![0; weights.len()], weights.iter().sum::<f64>());
    for row in order {
        degrees[row] = ((total as f64 * weights[row] / weight_left).round() as usize)
            .min(most)
            .min(total);
        total -= degrees[row];
        weight_left -= weights[row];
    }
    degrees
}

/// Draws distinct columns by weight.
struct Columns<'a> {
    weights: &'a [f64],
    cumulative: Vec<f64>,
    is_taken: Vec<bool>,
}

impl<'a> Columns<'a> {
    fn new(weights: &'a [f64]) -> Self {
        let cumulative = weights.iter().scan(0.0, |sum, weight| {
            Some(std::mem::replace(sum, *sum + weight) + weight)
        });
        Self {
            weights,
            cumulative: cumulative.collect(),
            is_taken: vec![false; weights.len()],
        }
    }

    fn draw(&mut self, count: usize, rng: &mut Rng) -> Vec<usize> {
        let cols = self.weights.len();
        let mut drawn = Vec::with_capacity(count);
        if count > cols / 8 {
            // Rejection would stall, so the columns race with exponential clocks instead.
            let mut clocks: Vec<_> = (0..cols)
                .map(|col| (-rng.f64().ln() / self.weights[col], col))
                .collect();
            clocks.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
            drawn.extend(clocks[..count].iter().map(|&(_, col)| col));
        }
        while drawn.len() < count {
            let point = rng.f64() * self.cumulative[cols - 1];
            let col = self.cumulative.partition_point(|&sum| sum < point);
            if !std::mem::replace(&mut self.is_taken[col], true) {
                drawn.push(col);
            }
        }
        drawn.iter().for_each(|&col| self.is_taken[col] = false);
        drawn.sort_unstable();
        drawn
    }
}
