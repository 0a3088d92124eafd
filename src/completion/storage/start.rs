//! Getting a point onto the board, from a seed or a model, and off it again.

use super::state::State;
use crate::Result;
use crate::completion::{Entries, Factors, Model};
use crate::engine::{Team, parallel};
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::{Real, prefer_huge_pages, zeroed_vec};
use crate::random::{self, Rng};

/// How large a fresh start's factors are on each side, relative to those that would give
/// predictions of the data's size.
pub(in crate::completion) type InitialScale = [f64; 2];

impl<T: Real> State<T> {
    /// Puts `model` on the board, and random factors wherever it has only zeros or there is none.
    #[inline(never)]
    pub fn start(
        &mut self,
        model: Option<&Model>,
        initial_scale: InitialScale,
        seed: u64,
        team: &Team,
    ) -> Result<()> {
        let shape = self
            .matrix_order()
            .map(|side| self.sides[side].index.rows())
            .into();
        model.map_or(Ok(()), |model| model.check_start(shape, self.layout.rank))?;
        self.is_random = model.is_none();
        let has_bias = self.sides[0].bias_lane.is_some();
        let offset = model
            .filter(|_| has_bias)
            .map_or(self.units.centre, |model| model.offset);
        self.offset = (offset - self.units.centre) / self.units.scale;
        // Until a large mean is fitted, random directions would be pressed into fitting it, and
        // their noise takes many sweeps to undo. So they start as small as the deviation is.
        let initial_scale = initial_scale
            .map(|initial_scale| initial_scale * (1.0 - self.units.mean.powi(2)).max(1e-2).sqrt());
        let (state, blocks) = (&*self, self.blocks());
        let work = (state.sides.iter()).map(|side| side.index.rows() * state.layout.width);
        parallel::ranges(team, work.sum(), blocks, |blocks| {
            for block in blocks {
                let (side, rows) = state.rows_of(block);
                let mut buffer = zeroed_vec(rows.len() * state.layout.lines);
                let given =
                    model.map(|model| [&model.rows, &model.cols][state.matrix_order()[side]]);
                for (row, x) in rows.zip(lanes_mut::<T>(&mut buffer).chunks_mut(state.layout.width))
                {
                    let rng = || random::stream(seed, (row as u64) << 1 | side as u64);
                    state.start_row(side, row, given, initial_scale[side], rng, x);
                }
                state.store(block, &buffer);
            }
        })?;
        self.fetch_all()
    }

    fn start_row(
        &self,
        side: usize,
        row: usize,
        given: Option<&Factors>,
        initial_scale: f64,
        rng: impl Fn() -> Rng,
        x: &mut [T],
    ) {
        let (rank, scale) = (self.layout.rank, self.units.scale);
        x.fill(T::ZERO);
        if let Some(lane) = self.sides[1 - side].bias_lane {
            x[lane] = T::ONE;
        }
        if self.sides[side].weight_sums[row] == 0.0 || self.units.energy == 0.0 {
            return;
        }
        let feasible = |value: f64| {
            T::from_f64(if self.options.nonnegative {
                value.abs()
            } else {
                value
            })
        };
        if let Some(given) = given {
            if let Some(lane) = self.sides[side].bias_lane {
                x[lane] = T::from_f64(given.biases[row] / scale);
            }
            let factor = &given.values[row * rank..][..rank];
            x.iter_mut()
                .zip(factor)
                .for_each(|(x, value)| *x = feasible(value / scale.sqrt()));
        }
        let is_fresh = given.is_none() || initial_scale > 0.0;
        if is_fresh && x[..rank].iter().all(|&value| value == T::ZERO) {
            // Nonnegative products add up instead of cancelling, so they start smaller.
            let power = if self.options.nonnegative {
                -0.5
            } else {
                -0.25
            };
            let (mut rng, half_width) = (
                rng(),
                initial_scale * 3_f64.sqrt() * (rank as f64).powf(power),
            );
            if initial_scale > 0.0 {
                x[..rank].fill_with(|| feasible(half_width * (2.0 * rng.f64() - 1.0)));
            }
            // Data with a large mean has a leading direction that is nearly constant.
            let sign = if side == 0 {
                self.units.mean.signum()
            } else {
                1.0
            };
            x[0] = feasible(x[0].to_f64() + sign * self.units.mean.abs().sqrt());
        }
    }

    /// The entries of the matrix's rows that this process owns, in the data's own units.
    pub fn own_rows(&self) -> Entries<'static> {
        let [own, other] = self.matrix_order().map(|side| &self.sides[side].index);
        let (all, units) = (own.span(0..own.rows()), self.units);
        let rows =
            (0..own.rows()).flat_map(|row| std::iter::repeat_n(row as u32, own.row(row).len));
        let entries = || all.entries[..all.len].iter();
        let values = entries().map(|entry| entry.value.to_f64() * units.scale + units.centre);
        let unscaled = |weights: &[f64]| -> Vec<f64> {
            weights[..all.len]
                .iter()
                .map(|weight| weight * units.weight)
                .collect()
        };
        Entries {
            shape: (own.rows(), other.rows()),
            rows: rows.collect(),
            cols: entries().map(|entry| entry.other() as u32).collect(),
            values: values.collect::<Vec<_>>().into(),
            weights: all.weights.map(|weights| unscaled(weights).into()),
        }
    }

    /// The point on the board, in the data's own units. If workers are running, it mixes ages.
    /// Other processes' factors are as `fetch_all` left them.
    #[inline(never)]
    pub fn model(&self, team: &Team) -> Result<Model> {
        let (rank, scale) = (self.layout.rank, self.units.scale);
        let mut sides = self.sides.each_ref().map(|side| {
            let mut values = vec![0.0; side.index.rows() * rank];
            prefer_huge_pages(&mut values);
            Factors {
                values,
                biases: vec![0.0; side.index.rows()],
            }
        });
        let runs = 4 * team.len();
        let mut shares: Vec<_> = (0..runs).map(|_| Vec::new()).collect();
        let mut rests = sides
            .each_mut()
            .map(|side| (&mut side.values[..], &mut side.biases[..]));
        let blocks_of = |side: usize| {
            self.sides[side]
                .blocks
                .iter()
                .enumerate()
                .map(move |block| (side, block))
        };
        for (side, (number, rows)) in blocks_of(0).chain(blocks_of(1)) {
            let values = rests[side]
                .0
                .split_off_mut(..rows.len() * rank)
                .unwrap_or_default();
            let biases = rests[side]
                .1
                .split_off_mut(..rows.len())
                .unwrap_or_default();
            // Runs of blocks, so that workers do not wait on the same page faults.
            let run = number * runs / self.sides[side].blocks.len();
            shares[run].push((side, rows.clone(), values, biases));
        }
        parallel::each(team, shares, |share| {
            let (mut x, root) = (zeroed_vec(self.layout.lines), scale.sqrt());
            for (side, rows, values, biases) in share {
                let side = &self.sides[side];
                for ((row, values), bias) in rows.zip(values.chunks_mut(rank)).zip(biases) {
                    side.board
                        .load(row * self.layout.width, lanes_mut::<T>(&mut x));
                    let x = lanes::<T>(&x);
                    values
                        .iter_mut()
                        .zip(x)
                        .for_each(|(value, x)| *value = x.to_f64() * root);
                    *bias = side.bias_lane.map_or(0.0, |lane| x[lane].to_f64() * scale);
                }
            }
        })?;
        let [rows, cols] = self
            .matrix_order()
            .map(|side| std::mem::take(&mut sides[side]));
        let offset = self.units.centre + self.offset * scale;
        Ok(Model {
            rank,
            offset,
            rows,
            cols,
            options: self.options.clone(),
            scales: None,
            popularity: (self.implicit.as_ref())
                .map_or_else(Vec::new, |own| own.popularity.clone()),
        })
    }
}
