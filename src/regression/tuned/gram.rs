//! The products of the cached columns with each other. With them a coordinate's update touches
//! one number for each column, and none for each sample.

use crate::Result;
use crate::engine::Team;
use crate::engine::parallel;
use crate::kernels::columns::{Packed, TILE, dot_tile};
use crate::kernels::{Buffer, Real, zeroed_vec};
use crate::regression::cache::Cache;

/// The rows that one job computes. Their columns stay in cache while the others stream past.
const BAND: usize = 4 * TILE;

/// Covers the first `len` slots of the cache.
#[derive(Default)]
pub(super) struct Gram {
    len: usize,
    stride: usize,
    products: Buffer<f32>,
}

impl Gram {
    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The length of a row, in whole cache lines. What lies past `len` is finite and meaningless.
    pub fn width(&self) -> usize {
        self.len.next_multiple_of(f32::LANES)
    }

    #[inline]
    pub fn row(&self, slot: usize) -> &[f32] {
        &self.products[slot * self.stride..][..self.width()]
    }

    /// The work of covering every slot.
    pub fn cost_to_extend(&self, cache: &Cache) -> usize {
        let slots = cache.slots.len();
        let of_slot = |slot: &crate::regression::cache::Slot| {
            slot.work() / if slot.packing.is_dense() { 4 } else { 2 }
        };
        let row: usize = cache.slots.iter().map(of_slot).sum();
        row * (slots - self.len) * (slots + self.len) / (2 * slots.max(1))
    }

    pub fn extend(&mut self, cache: &Cache, team: &Team) -> Result<()> {
        let (old, new, work) = (self.len, cache.slots.len(), self.cost_to_extend(cache));
        if new > self.stride {
            let stride = (new + new / 2).next_multiple_of(2 * f32::LANES) + f32::LANES;
            let mut products = zeroed_vec(stride * stride);
            for slot in 0..old {
                products[slot * stride..][..old].copy_from_slice(&self.row(slot)[..old]);
            }
            (self.stride, self.products) = (stride, products);
        }
        // Bands lengthen down the triangle, so the last go first.
        let band = if new - old < 2 * BAND * team.len() {
            TILE
        } else {
            BAND
        };
        let bands = (new - old).div_ceil(band);
        let slots: Vec<usize> = (0..new).collect();
        let rows_of = |job: usize| {
            let start = old + (bands - 1 - job) * band;
            start..(start + band).min(new)
        };
        let results = parallel::jobs(team, work, bands, |job| {
            products(cache, &slots[rows_of(job)], &slots[..rows_of(job).end])
        })?;
        for (job, band) in results.iter().enumerate() {
            let rows = rows_of(job);
            for (row, values) in rows.clone().zip(band.chunks_exact(rows.end)) {
                self.products[row * self.stride..][..rows.end].copy_from_slice(values);
            }
            for column in 0..rows.end {
                let mirror = &mut self.products[column * self.stride..][rows.clone()];
                for (entry, values) in mirror.iter_mut().zip(band.chunks_exact(rows.end)) {
                    *entry = values[column];
                }
            }
        }
        self.len = new;
        Ok(())
    }
}

/// The centred product of each slot in `left` with each in `right`, row by row.
pub(super) fn products(cache: &Cache, left: &[usize], right: &[usize]) -> Vec<f32> {
    let (simd, width) = (cache.simd, right.len());
    let column = |slot: usize| cache.column(&cache.slots[slot]);
    let dense_among = |slots: &[usize]| -> Vec<(usize, &[f32])> {
        let dense = |(index, &slot)| match column(slot) {
            Packed::Dense(values) => Some((index, values)),
            _ => None,
        };
        slots.iter().enumerate().filter_map(dense).collect()
    };
    let mut products = vec![0.0; left.len() * width];
    let (dense_left, dense_right) = (dense_among(left), dense_among(right));
    for across in dense_right.chunks(TILE) {
        for down in dense_left.chunks(TILE) {
            let [a, b] = [down, across].map(|side| std::array::from_fn(|i| side[i % side.len()].1));
            for (&(i, _), row) in down.iter().zip(dot_tile(simd, a, b)) {
                for (&(j, _), product) in across.iter().zip(row) {
                    products[i * width + j] = product;
                }
            }
        }
    }
    let mut spread = Vec::new();
    for (&a, row) in left.iter().zip(products.chunks_exact_mut(width)) {
        if !cache.slots[a].packing.is_dense() {
            spread.resize(cache.padded_rows, 0.0);
            column(a).add_to(simd, 1.0, &mut spread);
        }
        for (&b, product) in right.iter().zip(row) {
            *product = match (column(a), column(b)) {
                (Packed::Dense(_), Packed::Dense(_)) => continue,
                (Packed::Dense(dense), sparse) | (sparse, Packed::Dense(dense)) => {
                    sparse.dot(simd, dense)
                }
                (_, sparse) => {
                    sparse.dot(simd, &spread) - cache.slots[a].mean * cache.slots[b].mean
                }
            };
        }
        if !cache.slots[a].packing.is_dense() {
            column(a).add_to(simd, -1.0, &mut spread);
        }
    }
    products
}
