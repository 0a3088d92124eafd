//! Fits rows to a model's columns in closed form: new ones, or its own again after a solve.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

use super::recommend::{check_indices, group_by_row};
use super::scaling::Scales;
use super::{Bias, Entries, Factors, Model};
use crate::engine::{Team, check_memory};
use crate::{Error, Result, Settings};

/// Added to each diagonal entry, in proportion, so that λ = 0 with few entries has an answer.
const RIDGE: f64 = 1e-11;
/// A row's entries join its normal equations this many at a time.
const BATCH: usize = 256;
/// Up to this many unknowns, a library's factorisation spends its time on setting up.
const MOST_ELIMINATED: usize = 33;
const ENTRIES_PER_WORKER: usize = 10_000;
/// When coordinate descent stops, for nonnegative factors.
const MOST_PASSES: usize = 5000;
const LEAST_RELATIVE_STEP: f64 = 1e-10;

impl Model {
    /// A model with these columns and the rows of `entries`. Each row minimises the objective that
    /// this model was fitted to, with the columns held fixed and under its scales, or is
    /// refitted as the model's own were. Entries in columns past the model's
    /// last are ignored. Only the threads and the pinning of `settings` apply.
    ///
    /// # Errors
    /// If an entry is not finite or lies outside its own matrix, or the model does not know its λ.
    /// For an implicit model, if a count is negative or there are weights.
    pub fn fold_in(&self, entries: &Entries<'_>, settings: &Settings) -> Result<Model> {
        settings.validate()?;
        check_indices(entries)?;
        if let Some(at) = entries.iter().position(|(_, _, value)| !value.is_finite()) {
            return Err(Error::input(format!(
                "the value of entry {at} is not finite"
            )));
        }
        if self.options.implicit {
            entries.validate_counts(&Team::inline())?;
        }
        let Some(lambda) = self.options.lambda else {
            return Err(Error::input(
                "the model does not say which lambda it was fitted with",
            ));
        };
        let (row_count, rank) = (entries.shape.0, self.rank);
        check_memory(
            row_count as u128 * (rank as u128 + 3) * 8,
            "the model of the new rows",
        )?;
        let team = Team::for_work(settings, entries.len() / ENTRIES_PER_WORKER + 1, true)?;
        let penalty =
            |count| (self.options.refit).unwrap_or(lambda * self.options.weighting.of(count));
        let rows = match Scales::of_new_rows(self, entries) {
            None => self.fit_rows(entries, &penalty, &team)?,
            Some(scales) => {
                let mut inner = scales.unfold(self);
                inner.rows = inner.fit_rows(&scales.apply(entries), &penalty, &team)?;
                scales.fold_rows(&inner, self.offset)
            }
        };
        Ok(self.with_rows(rows))
    }

    fn with_rows(&self, rows: Factors) -> Model {
        Model {
            rank: self.rank,
            offset: self.offset,
            rows,
            cols: self.cols.clone(),
            options: self.options.clone(),
            scales: self.scales.clone(),
            popularity: self.popularity.clone(),
        }
    }

    /// A model with no biases, with the rows of `entries` as their posterior means: the prior has
    /// the second moments of this model's rows, and each entry has noise of variance `noise`.
    ///
    /// The solve's penalty treats every direction alike, so it shrinks the strong ones too much. In
    /// the basis where the rows' moments are the identity, the prior is a plain ridge penalty.
    pub(super) fn refitted(&self, entries: &Entries<'_>, noise: f64, team: &Team) -> Result<Model> {
        let ((rows, cols), rank) = (self.shape(), self.rank);
        let x = MatRef::from_row_major_slice(&self.rows.values, rows, rank);
        let mut moments = Mat::<f64>::zeros(rank, rank);
        matmul(
            &mut moments,
            Accum::Add,
            x.transpose(),
            x,
            1.0 / rows as f64,
            Par::Seq,
        );
        let jitter = RIDGE * moments.diagonal().column_vector().sum() + f64::MIN_POSITIVE;
        (0..rank).for_each(|k| moments[(k, k)] += jitter);
        let root = (moments.llt(Side::Lower))
            .map_err(|_| Error::input("the factors are too large to refit"))?;
        let mut model = self.with_rows(Factors::default());
        let y = MatRef::from_row_major_slice(&self.cols.values, cols, rank);
        let whitened = MatMut::from_row_major_slice_mut(&mut model.cols.values, cols, rank);
        matmul(whitened, Accum::Replace, y, root.L(), 1.0, Par::Seq);
        model.rows = model.fit_rows(entries, &|_| noise, team)?;
        Ok(model)
    }

    /// What every row's equations start from: YᵀY under implicit feedback, and otherwise zeros.
    fn background(&self) -> Vec<f64> {
        let (rank, cols) = (self.rank, self.shape().1);
        let width = rank + usize::from(self.options.bias == Bias::Full) + 1;
        let mut moments = vec![0.0; width * width];
        if self.options.implicit {
            let y = MatRef::from_row_major_slice(&self.cols.values, cols, rank);
            let gram = MatMut::from_row_major_slice_mut(&mut moments, width, width);
            let gram = gram.submatrix_mut(0, 0, rank, rank);
            matmul(gram, Accum::Replace, y.transpose(), y, 1.0, Par::Seq);
        }
        moments
    }

    /// `penalty` gives the ridge on a row's factor from the sum of its weights.
    fn fit_rows(
        &self,
        entries: &Entries<'_>,
        penalty: &(dyn Fn(f64) -> f64 + Sync),
        team: &Team,
    ) -> Result<Factors> {
        let (row_count, rank) = (entries.shape.0, self.rank);
        let (starts, positions) = group_by_row(entries, |at| at);
        let mut rows = Factors {
            values: vec![0.0; row_count * rank],
            biases: vec![0.0; row_count],
        };
        let background = self.background();
        let share = row_count.div_ceil(team.len()).max(1);
        let shares = rows
            .values
            .chunks_mut(share * rank)
            .zip(rows.biases.chunks_mut(share));
        let outcomes = team.map_with(
            shares.collect(),
            |worker, (factors, biases): (&mut [f64], &mut [f64])| {
                let (mut system, mut known) = (RowSystem::new(self, &background), Vec::new());
                for ((factor, bias), row) in
                    factors.chunks_mut(rank).zip(biases).zip(worker * share..)
                {
                    let own = positions[starts[row]..starts[row + 1]].iter().copied();
                    known.clear();
                    known.extend(own.filter(|&at| (entries.cols[at] as usize) < self.shape().1));
                    if known.is_empty() {
                        continue;
                    }
                    let solution = system.fit(entries, &known, penalty).ok_or_else(|| {
                        Error::input(format!("the values of row {row} are too large to fit"))
                    })?;
                    factor.copy_from_slice(&solution[..rank]);
                    *bias = solution.get(rank).copied().unwrap_or(0.0);
                }
                Ok(())
            },
        )?;
        outcomes.into_iter().collect::<Result<()>>()?;
        Ok(rows)
    }
}

/// The normal equations of one row after another, in memory that is reused.
struct RowSystem<'a> {
    model: &'a Model,
    background: &'a [f64],
    /// The factor's length, and one more for a bias.
    unknowns: usize,
    /// Each entry's terms and then its target, so that one product gives both sides of the equations.
    design: Vec<f64>,
    /// That product: each equation's coefficients, and then its right-hand side.
    moments: Vec<f64>,
    solution: Vec<f64>,
}

impl<'a> RowSystem<'a> {
    fn new(model: &'a Model, background: &'a [f64]) -> Self {
        let unknowns = model.rank + usize::from(model.options.bias == Bias::Full);
        Self {
            model,
            background,
            unknowns,
            design: vec![0.0; (unknowns + 1) * BATCH],
            moments: vec![0.0; (unknowns + 1) * (unknowns + 1)],
            solution: vec![0.0; unknowns],
        }
    }

    /// The factor, then any bias, that best fit the entries at `positions`. `None` on overflow.
    fn fit(
        &mut self,
        entries: &Entries<'_>,
        positions: &[usize],
        penalty: &dyn Fn(f64) -> f64,
    ) -> Option<&[f64]> {
        let (rank, options, len) = (self.model.rank, &self.model.options, self.unknowns);
        self.moments.copy_from_slice(self.background);
        let on_factor = penalty(match options.implicit {
            true => self.add_pairs(entries, positions),
            false => self.add_entries(entries, positions),
        });
        for (k, diagonal) in self
            .moments
            .iter_mut()
            .step_by(len + 2)
            .take(len)
            .enumerate()
        {
            let penalty = if k < rank {
                on_factor
            } else {
                options.bias_lambda.unwrap_or(0.0)
            };
            let penalised = *diagonal * (1.0 + RIDGE) + penalty;
            *diagonal = if penalised > 0.0 { penalised } else { 1.0 };
        }
        if len <= MOST_ELIMINATED && !options.nonnegative {
            eliminate(&mut self.moments, &mut self.solution);
        } else {
            let moments = MatRef::from_row_major_slice(&self.moments, len + 1, len + 1);
            let solved = moments
                .submatrix(0, 0, len, len)
                .llt(Side::Lower)
                .ok()?
                .solve(moments.col(len).subrows(0, len));
            (self.solution.iter_mut().zip(solved.iter())).for_each(|(to, from)| *to = *from);
        }
        if options.nonnegative {
            descend_nonnegative(&self.moments, rank, &mut self.solution);
        }
        self.solution
            .iter()
            .all(|value| value.is_finite())
            .then_some(&self.solution)
    }

    /// Returns the sum of their weights.
    fn add_entries(&mut self, entries: &Entries<'_>, positions: &[usize]) -> f64 {
        let term = |&at: &usize| {
            (
                entries.cols[at] as usize,
                entries.weight(at),
                entries.values.get(at),
            )
        };
        positions
            .chunks(BATCH)
            .for_each(|batch| self.add(batch.iter().map(term)));
        positions.iter().map(|&at| entries.weight(at)).sum()
    }

    /// Adds what the counts at `positions` change from empty cells. Returns the number of pairs.
    fn add_pairs(&mut self, entries: &Entries<'_>, positions: &[usize]) -> f64 {
        let (model, len) = (self.model, self.unknowns);
        let count = |&at: &usize| (entries.cols[at] as usize, entries.values.get(at));
        let mut counts: Vec<_> = positions
            .iter()
            .map(count)
            .filter(|pair| pair.1 > 0.0)
            .collect();
        counts.sort_by_key(|pair| pair.0);
        let boost = |repeats: &[(usize, f64)]| {
            let value = (model.options.counts.unwrap_or_default())
                .apply(repeats.iter().map(|pair| pair.1).sum());
            (
                repeats[0].0,
                model.options.confidence.unwrap_or(1.0) * value,
                1.0,
            )
        };
        let pairs: Vec<_> = counts.chunk_by(|a, b| a.0 == b.0).map(boost).collect();
        pairs
            .chunks(BATCH)
            .for_each(|batch| self.add(batch.iter().copied()));
        // The weight of 1 that each pair has in the background aims at 1 too.
        for &(col, ..) in &pairs {
            let sides = self.moments[len..].iter_mut().step_by(len + 1);
            let factor = &model.cols.values[col * model.rank..][..model.rank];
            sides.zip(factor).for_each(|(side, y)| *side += y);
        }
        pairs.len() as f64
    }

    /// Adds a `batch` of columns, each with its weight and its value.
    fn add(&mut self, batch: impl ExactSizeIterator<Item = (usize, f64, f64)>) {
        let (model, rank, width) = (self.model, self.model.rank, self.unknowns + 1);
        let len = batch.len();
        let design = &mut self.design[..width * len];
        for (terms, (col, weight, value)) in design.chunks_exact_mut(width).zip(batch) {
            terms[..rank].copy_from_slice(&model.cols.values[col * rank..][..rank]);
            terms[rank] = 1.0;
            terms[width - 1] = value - model.offset - model.cols.biases[col];
            if weight != 1.0 {
                let scale = weight.sqrt();
                terms.iter_mut().for_each(|term| *term *= scale);
            }
        }
        let design = MatRef::from_column_major_slice(design, width, len);
        let moments = MatMut::from_column_major_slice_mut(&mut self.moments, width, width);
        matmul(
            moments,
            Accum::Add,
            design,
            design.transpose(),
            1.0,
            Par::Seq,
        );
    }
}

/// Solves positive definite `equations`, each with its right-hand side last, and overwrites them.
fn eliminate(equations: &mut [f64], x: &mut [f64]) {
    let (len, width) = (x.len(), x.len() + 1);
    for k in 0..len {
        let (pivot, below) = equations[k * width..len * width].split_at_mut(width);
        let reciprocal = pivot[k].recip();
        // By symmetry, only what lies on and above the diagonal is needed.
        for (equation, row) in below.chunks_exact_mut(width).zip(k + 1..) {
            let share = pivot[row] * reciprocal;
            (equation[row..].iter_mut().zip(&pivot[row..]))
                .for_each(|(own, pivot)| *own -= share * pivot);
        }
    }
    for k in (0..len).rev() {
        let equation = &equations[k * width..][..width];
        let known: f64 = (k + 1..len).map(|at| equation[at] * x[at]).sum();
        x[k] = (equation[len] - known) / equation[k];
    }
}

/// Minimises the quadratic of the normal `equations`, with the first `constrained` coordinates not
/// negative.
fn descend_nonnegative(equations: &[f64], constrained: usize, x: &mut [f64]) {
    let len = x.len();
    for _ in 0..MOST_PASSES {
        let (mut moved, mut size) = (0.0, 0.0);
        for (k, equation) in equations.chunks_exact(len + 1).take(len).enumerate() {
            let slope = equation.iter().zip(&*x).map(|(g, x)| g * x).sum::<f64>() - equation[len];
            let free = x[k] - slope / equation[k];
            let next = if k < constrained { free.max(0.0) } else { free };
            moved += equation[k] * (next - x[k]).powi(2);
            size += equation[k] * next.powi(2);
            x[k] = next;
        }
        if moved <= LEAST_RELATIVE_STEP.powi(2) * size {
            return;
        }
    }
}
