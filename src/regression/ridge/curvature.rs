//! The loss's Hessian in the scores, when the intercepts follow them to their best values.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::{Llt, Solve};
use faer::{Accum, Mat, MatRef, Par, Side};

use super::products::{class_sums, transposed};
use crate::regression::loss::{Datafit, Residuals};

/// Its vectors go row by row.
pub(super) struct Curvature {
    classes: usize,
    diagonal: Vec<f64>,
    /// See [`Datafit::couplings`].
    couplings: Vec<f64>,
    /// The Hessian in the intercepts, if there are any.
    of_intercepts: Option<Llt<f64>>,
    /// The sum of a class's second derivatives, on average.
    pub typical: f64,
}

impl Curvature {
    pub fn new(datafit: &Datafit, fitted: &Residuals) -> Self {
        let classes = datafit.targets.classes;
        let diagonal = transposed(&datafit.curvatures(fitted), classes);
        let couplings = transposed(&datafit.couplings(fitted), classes);
        let sums = class_sums(&diagonal, classes);
        let typical = sums.iter().sum::<f64>() / classes as f64;
        let factorise = || {
            let c = MatRef::from_row_major_slice(&couplings, couplings.len() / classes, classes);
            let mut hessian = Mat::zeros(classes, classes);
            matmul(&mut hessian, Accum::Add, c.transpose(), c, -1.0, Par::Seq);
            // Raising every class's intercept changes nothing, so that direction is given a curvature.
            let common = if classes > 1 {
                typical / classes as f64
            } else {
                0.0
            };
            let entry =
                |k: usize, l: usize| common + if k == l { sums[k] } else { hessian[(k, l)] };
            Mat::from_fn(classes, classes, entry).llt(Side::Lower).ok()
        };
        Self {
            of_intercepts: datafit.has_intercept.then(factorise).flatten(),
            classes,
            diagonal,
            couplings,
            typical,
        }
    }

    /// Turns a change of the scores into that of the loss's slopes.
    pub fn apply(&self, scores: &mut [f64]) {
        if let Some(hessian) = &self.of_intercepts {
            let mut slopes = scores.to_vec();
            self.apply_alone(&mut slopes);
            let sums = class_sums(&slopes, self.classes);
            let shifts = hessian.solve(MatRef::from_column_major_slice(&sums, self.classes, 1));
            let shifts = shifts.col_as_slice(0).iter().cycle();
            scores
                .iter_mut()
                .zip(shifts)
                .for_each(|(score, shift)| *score -= shift);
        }
        self.apply_alone(scores);
    }

    /// The same with the intercepts held still.
    fn apply_alone(&self, scores: &mut [f64]) {
        if self.couplings.is_empty() {
            return scores
                .iter_mut()
                .zip(&self.diagonal)
                .for_each(|(s, d)| *s *= d);
        }
        let rows = (self.diagonal.chunks_exact(self.classes))
            .zip(self.couplings.chunks_exact(self.classes));
        for (scores, (diagonal, couplings)) in scores.chunks_exact_mut(self.classes).zip(rows) {
            let shared: f64 = scores.iter().zip(couplings).map(|(s, c)| s * c).sum();
            for (s, (d, c)) in scores.iter_mut().zip(diagonal.iter().zip(couplings)) {
                *s = d * *s - c * (shared - c * *s);
            }
        }
    }
}
