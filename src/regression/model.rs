//! A fitted model, and what a solve returns.

use std::iter::repeat_n;

use super::loss::{check_values, softmax};
use super::matrix::is_usable;
use super::{Loss, Matrix, Validation};
use crate::{Error, Report, Result};

/// Coefficients and an intercept, in the data's own units. Only the nonzeros are stored.
///
/// A multinomial model has a row of coefficients and an intercept for each class. Its coefficients
/// and scores come class by class, so class k's coefficient of feature j has index k·features + j.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(super) loss: Loss,
    pub(super) features: usize,
    /// Ascending by index.
    pub(super) nonzeros: Vec<(usize, f64)>,
    pub(super) intercepts: Vec<f64>,
}

impl Model {
    /// A model with the given coefficients, one for each feature.
    pub fn new(loss: Loss, coefficients: &[f64], intercept: f64) -> Result<Self> {
        Self::with_intercepts(loss, coefficients, &[intercept])
    }

    /// As [`new`](Self::new), with an intercept for each row of coefficients. The multinomial loss has
    /// a row for each class, and any other loss has one.
    pub fn with_intercepts(loss: Loss, coefficients: &[f64], intercepts: &[f64]) -> Result<Self> {
        let (rows, count) = (intercepts.len(), coefficients.len());
        let suits = match loss {
            Loss::Squared | Loss::Logistic | Loss::Poisson => rows == 1,
            Loss::Multinomial => rows >= 2 && count.is_multiple_of(rows),
        };
        if !suits {
            let name = loss.name();
            return Err(Error::input(format!(
                "a {name} model cannot have {rows} intercepts and {count} coefficients"
            )));
        }
        let mut numbers = coefficients.iter().chain(intercepts);
        if let Some(value) = numbers.find(|value| !value.is_finite()) {
            let message = format!("a coefficient is {value}, but all must be finite");
            return Err(Error::input(message));
        }
        let pairs = coefficients.iter().copied().enumerate();
        Ok(Self {
            loss,
            features: count / rows,
            nonzeros: pairs.filter(|&(_, value)| value != 0.0).collect(),
            intercepts: intercepts.to_vec(),
        })
    }

    /// The loss that the model was fitted with.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// The number of features.
    pub fn features(&self) -> usize {
        self.features
    }

    /// The index and value of each coefficient that is not zero, in ascending order.
    pub fn nonzeros(&self) -> &[(usize, f64)] {
        &self.nonzeros
    }

    /// Every coefficient.
    pub fn coefficients(&self) -> Vec<f64> {
        let mut coefficients = vec![0.0; self.features * self.intercepts.len()];
        for &(feature, value) in &self.nonzeros {
            coefficients[feature] = value;
        }
        coefficients
    }

    /// The intercept, or zero if none was fitted. A multinomial model's is its first class's.
    pub fn intercept(&self) -> f64 {
        self.intercepts[0]
    }

    /// The one intercept, or one for each class of a multinomial model.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// x·w + intercept for each row. Columns that the model or the matrix lacks count as zero.
    pub fn scores(&self, matrix: &Matrix<'_>) -> Result<Vec<f64>> {
        let rows = matrix.rows();
        let mut scores: Vec<f64> = self
            .intercepts
            .iter()
            .flat_map(|&b| repeat_n(b, rows))
            .collect();
        for &(index, coefficient) in &self.nonzeros {
            let (feature, mut is_sound) = (index % self.features, true);
            if feature >= matrix.cols() {
                continue;
            }
            let scores = &mut scores[index / self.features * rows..][..rows];
            (matrix.column(feature)).for_each(|row, value| match scores.get_mut(row) {
                Some(score) if is_usable(value) => *score += coefficient * value,
                _ => is_sound = false,
            });
            if !is_sound {
                matrix.check_column(feature)?;
            }
        }
        Ok(scores)
    }

    /// For each row: the predicted target or count; for the logistic loss, the probability of the
    /// larger label; for the multinomial loss, the number of the likeliest class.
    pub fn predict(&self, matrix: &Matrix<'_>) -> Result<Vec<f64>> {
        self.predict_with_offsets(matrix, &[])
    }

    /// As [`predict`](Self::predict), with an offset added to each row's score, or with none.
    pub fn predict_with_offsets(&self, matrix: &Matrix<'_>, offsets: &[f64]) -> Result<Vec<f64>> {
        if !offsets.is_empty() {
            check_values(offsets, "offset", matrix.rows())?;
        }
        let mut predictions = Vec::with_capacity(matrix.rows());
        self.for_each_row(matrix, |row, scores| {
            (scores.iter_mut()).for_each(|score| *score += offsets.get(row).unwrap_or(&0.0));
            predictions.push(self.loss.family().predict(scores));
        })?;
        Ok(predictions)
    }

    /// A multinomial model's probabilities: every row's for the first class, then for the second,
    /// and so on.
    pub fn probabilities(&self, matrix: &Matrix<'_>) -> Result<Vec<f64>> {
        if self.loss != Loss::Multinomial {
            let name = self.loss.name();
            return Err(Error::input(format!(
                "the model's loss is {name}, and not multinomial"
            )));
        }
        let mut probabilities = vec![0.0; matrix.rows() * self.intercepts.len()];
        self.for_each_row(matrix, |row, scores| {
            softmax(scores);
            let places = probabilities[row..].iter_mut().step_by(matrix.rows());
            places
                .zip(scores)
                .for_each(|(place, chance)| *place = *chance);
        })?;
        Ok(probabilities)
    }

    /// Calls `visit` with each row and its scores.
    fn for_each_row(
        &self,
        matrix: &Matrix<'_>,
        mut visit: impl FnMut(usize, &mut [f64]),
    ) -> Result<()> {
        let (scores, mut own) = (self.scores(matrix)?, self.intercepts.clone());
        for row in 0..matrix.rows() {
            (own.iter_mut().enumerate())
                .for_each(|(class, s)| *s = scores[class * matrix.rows() + row]);
            visit(row, &mut own);
        }
        Ok(())
    }
}

/// The outcome of a solve at one α.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The returned point.
    pub model: Model,
    /// The α that it was fitted with.
    pub alpha: f64,
    /// A bound on how far the objective is above its minimum, in the objective's units.
    /// [`Report::optimality`] is this over the objective, in which the Poisson loss counts from
    /// that of a perfect fit.
    ///
    /// It is `None` if α is zero, a feature is unpenalised or the penalty is concave. The optimality is then the largest
    /// violation of a first-order condition, over the norms of its column and of the residual at
    /// w = 0.
    pub duality_gap: Option<f64>,
    /// How α was chosen, if it was cross-validated.
    pub validation: Option<Validation>,
    /// How the solve went.
    pub report: Report,
}
