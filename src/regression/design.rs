//! The matrix as the solver sees it: centred if there is an intercept and scaled if asked, both
//! without touching the caller's values.

use super::loss::Datafit;
use super::penalty::PenaltyGroups;
use super::{Matrix, Options};
use crate::Result;
use crate::engine::parallel;
use crate::engine::{Board, Team, check_memory};
use crate::kernels::Simd;
use crate::kernels::columns::add_scaled;

/// Below this share of the mean square, a variance has lost too many digits to cancellation.
const CANCELLED: f64 = 1e-4;
/// Below this share of the mean square, a variance is rounding error.
const CONSTANT: f64 = 1e-28;
/// Shared work is cut into so many pieces for each worker, so that a slow one takes fewer.
const PIECES_PER_HAND: usize = 8;
/// What a solve may keep for each feature.
pub(crate) const BYTES_PER_FEATURE: usize = 10 * size_of::<f64>();

/// The columns, and what one pass over them found. Means and norms use the samples' weights.
///
/// The boards are written only by that pass, whose workers take groups as they come.
pub(super) struct Design<'a> {
    pub matrix: Matrix<'a>,
    pub simd: Simd,
    pub penalty: PenaltyGroups,
    means: Option<Board<f64>>,
    /// What each column is multiplied by.
    scales: Option<Board<f64>>,
    /// Zero for a column that can explain nothing, or is left out.
    norms: Board<f64>,
    /// For each group, a bound on the norm of its correlation if no residual exceeds one, over its
    /// weight.
    pub reaches: Board<f64>,
}

impl<'a> Design<'a> {
    /// Checks the matrix, and in the same pass multiplies it by `weighted_residuals` to give each
    /// correlation.
    pub fn survey(
        matrix: Matrix<'a>,
        options: &Options,
        datafit: &Datafit,
        weighted_residuals: &[f64],
        team: &Team,
    ) -> Result<(Self, Board<f64>)> {
        let features = matrix.cols();
        let bytes = features as u128 * BYTES_PER_FEATURE as u128;
        check_memory(bytes, &format!("a model of {features} features"))?;
        let penalty = PenaltyGroups::new(options, features);
        let design = Self {
            matrix,
            simd: Simd::detect()?,
            means: options.intercept.then(|| Board::zeroed(features)),
            scales: options.standardize.then(|| Board::zeroed(features)),
            norms: Board::zeroed(features),
            reaches: Board::zeroed(penalty.count()),
            penalty,
        };
        let correlations = Board::zeroed(features);
        let (penalty, residual_sum) = (&design.penalty, weighted_residuals.iter().sum());
        let outcomes = parallel::ranges(team, design.work(), penalty.count(), |groups| {
            for group in groups {
                let (mut last, mut squares) = (0.0, 0.0);
                for feature in penalty.features(group) {
                    let (product, reach) =
                        design.survey_column(feature, datafit, weighted_residuals)?;
                    if penalty.weight(group) == f64::INFINITY {
                        design.norms.set(feature, 0.0);
                        continue;
                    }
                    correlations.set(feature, design.adjust(feature, product, residual_sum));
                    (last, squares) = (reach, squares + reach * reach);
                }
                let reach = if penalty.has_groups() {
                    squares.sqrt()
                } else {
                    last
                };
                if reach > 0.0 {
                    design.reaches.set(group, reach / penalty.l1_weight(group));
                }
            }
            Ok(())
        })?;
        outcomes.into_iter().collect::<Result<()>>()?;
        Ok((design, correlations))
    }

    /// Records a column's statistics. Returns its raw product with `weighted_residuals`, and its
    /// reach.
    #[inline(always)]
    fn survey_column(
        &self,
        feature: usize,
        datafit: &Datafit,
        weighted_residuals: &[f64],
    ) -> Result<(f64, f64)> {
        let column = self.matrix.column(feature);
        let weights = datafit.is_weighted.then_some(&datafit.weights[..]);
        let moments = column.moments(self.simd, weights, weighted_residuals);
        if !moments.is_some_and(|(totals, ascends)| ascends && totals[1] < 1e279) {
            self.matrix.check_column(feature)?;
        }
        let [sum, squares, sizes, product] = moments.unwrap_or_default().0;
        let weight = if datafit.is_weighted {
            1.0
        } else {
            datafit.weights[0]
        };
        let (mean, mean_square) = (sum * weight, squares * weight);
        let mut variance = mean_square - mean * mean;
        if variance < CANCELLED * mean_square {
            variance = self.careful_variance(feature, mean, &datafit.weights);
            if variance < CONSTANT * mean_square {
                variance = 0.0;
            }
        }
        let mut scale = 1.0;
        if let Some(scales) = &self.scales {
            scale = if variance > 0.0 {
                variance.sqrt().recip()
            } else {
                1.0
            };
            scales.set(feature, scale);
        }
        if let Some(means) = &self.means {
            means.set(feature, mean);
        }
        let norm = scale
            * if self.means.is_some() {
                variance
            } else {
                mean_square
            }
            .sqrt();
        self.norms.set(feature, norm);
        Ok((
            product,
            if norm > 0.0 {
                scale * sizes * weight
            } else {
                0.0
            },
        ))
    }

    #[cold]
    fn careful_variance(&self, feature: usize, mean: f64, weights: &[f64]) -> f64 {
        let mut deviations = vec![-mean; weights.len()];
        (self.matrix.column(feature)).add_to(self.simd, 1.0, &mut deviations);
        let terms = deviations.iter().zip(weights);
        let error: f64 = terms.clone().map(|(d, weight)| weight * d).sum();
        terms.map(|(d, weight)| weight * (d - error).powi(2)).sum()
    }

    /// The cost of a pass over the matrix.
    pub fn work(&self) -> usize {
        work_of(&self.matrix)
    }

    /// The cost of a pass over one column.
    pub fn column_work(&self, feature: usize) -> usize {
        self.matrix.column(feature).len() / if self.matrix.is_dense() { 3 } else { 1 } + 4
    }

    /// The raw column's mean if there is an intercept, and otherwise zero.
    #[inline]
    pub fn mean(&self, feature: usize) -> f64 {
        self.means.as_ref().map_or(0.0, |means| means.get(feature))
    }

    #[inline]
    pub fn scale(&self, feature: usize) -> f64 {
        self.scales
            .as_ref()
            .map_or(1.0, |scales| scales.get(feature))
    }

    #[inline]
    pub fn norm(&self, feature: usize) -> f64 {
        self.norms.get(feature)
    }

    /// Minus the derivative of the mean loss in a coefficient, given the weighted residuals and
    /// their sum.
    #[inline(always)]
    pub fn correlation(
        &self,
        feature: usize,
        weighted_residuals: &[f64],
        residual_sum: f64,
    ) -> f64 {
        let product = self
            .matrix
            .column(feature)
            .dot(self.simd, weighted_residuals);
        self.adjust(feature, product, residual_sum)
    }

    /// Turns a raw column's product with a vector into that of the centred and scaled column.
    #[inline(always)]
    pub fn adjust(&self, feature: usize, product: f64, vector_sum: f64) -> f64 {
        if self.norm(feature) == 0.0 {
            return 0.0;
        }
        self.scale(feature) * (product - self.mean(feature) * vector_sum)
    }

    /// Sets `scores` to the centred and scaled matrix times the given coefficients.
    pub fn multiply(&self, terms: &[(usize, f64)], team: &Team, scores: &mut [f64]) -> Result<()> {
        let costs = terms.iter().map(|&(feature, _)| self.column_work(feature));
        let add = |terms: &[(usize, f64)], sum: &mut [f64]| {
            let mut offset = 0.0;
            for &(feature, coefficient) in terms {
                let factor = coefficient * self.scale(feature);
                (self.matrix.column(feature)).add_to(self.simd, factor, sum);
                offset += factor * self.mean(feature);
            }
            offset
        };
        scores.fill(0.0);
        let (rows, mut hands) = (scores.len(), 1);
        if team.len() > 1 {
            // This thread adds up their parts, so too many hands would cost more than they save.
            let work: usize = costs.clone().sum();
            hands = parallel::hands(team, work).min(1 + (work / (2 * rows)).isqrt());
        }
        let offset = if hands == 1 {
            add(terms, scores)
        } else {
            let pieces = parallel::balanced(costs, PIECES_PER_HAND * hands);
            let mut parts = vec![Vec::new(); hands];
            let offsets = parallel::jobs_with(
                team,
                parts.iter_mut().collect(),
                pieces.len(),
                |sum, piece| {
                    sum.resize(rows, 0.0);
                    add(&terms[pieces[piece].clone()], sum)
                },
            )?;
            parts
                .iter()
                .for_each(|part| add_scaled(self.simd, 1.0, part, scores));
            offsets.iter().sum()
        };
        scores.iter_mut().for_each(|score| *score -= offset);
        Ok(())
    }
}

/// The cost of a pass over a matrix, in sparse entries.
pub(super) fn work_of(matrix: &Matrix<'_>) -> usize {
    matrix.entries() / if matrix.is_dense() { 3 } else { 1 } + 4 * matrix.cols()
}
