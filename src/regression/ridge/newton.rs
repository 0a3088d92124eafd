//! The point of a ridge fit, its certificate, and Newton's step from it by conjugate gradients.

use super::curvature::Curvature;
use super::products::{Products, transposed};
use crate::Result;
use crate::engine::{Measure, Team, check_memory};
use crate::kernels::columns::{add_scaled, dot};
use crate::regression::Model;
use crate::regression::certificate::Certificate;
use crate::regression::loss::Residuals;
use crate::regression::point::Point;

/// The share of the loss's diagonal in the preconditioner. On wide data most of the Hessian's
/// eigenvalues are the penalty's alone, and the whole diagonal would spread them out.
const DIAGONAL_SHARE: f64 = 0.01;
/// A step is good enough once another iteration gains less than this share of the mean so far…
const LEAST_GAIN: f64 = 0.1;
/// …and this share of the gap is left.
const GAP_LEFT: f64 = 0.5;
const MOST_ITERATIONS: usize = 1000;
const MOST_HALVINGS: usize = 40;
/// How many vectors as long as the coefficients are alive at once, the model's included.
const VECTORS: usize = 8;

/// Vectors go feature by feature, in the data's units. The intercepts are always the best for the
/// coefficients, and are in `fitted`.
pub(super) struct Newton<'p> {
    point: &'p Point<'p>,
    products: Products<'p>,
    classes: usize,
    /// The second derivative of each feature's penalty. It is zero for one that stays zero.
    ridges: Vec<f64>,
    coefficients: Vec<f64>,
    fitted: Residuals,
    /// Minus the gradient.
    downhill: Vec<f64>,
    pub certificate: Certificate,
}

impl<'p> Newton<'p> {
    /// `point` gives the problem. It is not moved.
    pub fn new(point: &'p Point<'p>, alpha: f64, start: &Model, team: &Team) -> Result<Self> {
        let (design, classes) = (&point.design, point.datafit.targets.classes);
        let features = design.matrix.cols();
        let len = features * classes;
        check_memory(
            len as u128 * (VECTORS * size_of::<f64>()) as u128,
            "the ridge fit",
        )?;
        let ridge = |feature: usize| match design.norm(feature) > 0.0 {
            true => (design.penalty.strength(feature, alpha).l2 / design.scale(feature).powi(2))
                .clamp(f64::MIN_POSITIVE, f64::MAX),
            false => 0.0,
        };
        let mut newton = Self {
            point,
            products: Products::new(design, classes, team),
            classes,
            ridges: (0..features).map(ridge).collect(),
            coefficients: vec![0.0; len],
            fitted: point.datafit.null_fit(),
            downhill: vec![0.0; len],
            certificate: Certificate {
                measure: Measure {
                    objective: 0.0,
                    merit: 0.0,
                    optimality: 0.0,
                },
                gap: None,
            },
        };
        if !start.nonzeros.is_empty() {
            let mut goal = vec![0.0; len];
            for &(index, value) in &start.nonzeros {
                let (class, feature) = (index / features, index % features);
                goal[feature * classes + class] = if newton.ridges[feature] > 0.0 {
                    value
                } else {
                    0.0
                };
            }
            newton.move_towards(goal, team)?;
        }
        newton.certify(team)?;
        Ok(newton)
    }

    fn penalty(&self, coefficients: &[f64]) -> f64 {
        let of_feature =
            |(own, ridge): (&[f64], &f64)| ridge * own.iter().map(|w| w * w).sum::<f64>();
        let features = coefficients.chunks_exact(self.classes).zip(&self.ridges);
        0.5 * features.map(of_feature).sum::<f64>()
    }

    /// The loss's second derivative in a coefficient, for a mean second derivative in the scores.
    fn diagonal(&self, feature: usize, curvature: f64) -> f64 {
        let design = &self.point.design;
        curvature * (design.norm(feature) / design.scale(feature)).powi(2)
    }

    /// With the residuals as the dual point, the duality gap is ½Σ slope² / ridge.
    fn certify(&mut self, team: &Team) -> Result<()> {
        let residuals = transposed(&self.fitted.weighted_residuals, self.classes);
        self.products
            .correlate(&residuals, &mut self.downhill, team)?;
        let (mut gap, mut merit) = (0.0, 0.0);
        for (feature, &ridge) in self.ridges.iter().enumerate() {
            let curvature = ridge + self.diagonal(feature, self.point.null_curvature);
            for at in feature * self.classes..(feature + 1) * self.classes {
                let slope = self.downhill[at] - ridge * self.coefficients[at];
                self.downhill[at] = if ridge > 0.0 { slope } else { 0.0 };
                if ridge > 0.0 {
                    gap += 0.5 * slope * slope / ridge;
                    merit += (slope / curvature).powi(2);
                }
            }
        }
        let objective = self.fitted.loss + self.penalty(&self.coefficients);
        let optimality = if gap == 0.0 { 0.0 } else { gap / objective };
        self.certificate = Certificate {
            measure: Measure {
                objective,
                merit,
                optimality,
            },
            gap: Some(gap),
        };
        Ok(())
    }

    /// Takes a step, which need not bring the gap below `enough`, and certifies where it leads.
    pub fn step(&mut self, enough: f64, must_stop: impl Fn() -> bool, team: &Team) -> Result<()> {
        let mut goal = self.direction(enough, must_stop, team)?;
        add_scaled(self.point.design.simd, 1.0, &self.coefficients, &mut goal);
        self.move_towards(goal, team)?;
        self.certify(team)
    }

    fn direction(
        &self,
        enough: f64,
        must_stop: impl Fn() -> bool,
        team: &Team,
    ) -> Result<Vec<f64>> {
        let (simd, classes) = (self.point.design.simd, self.classes);
        let curvature = Curvature::new(&self.point.datafit, &self.fitted);
        let reciprocal = |value: f64| if value > 0.0 { value.recip() } else { 0.0 };
        // All classes share a preconditioner, so that a feature's coefficients keep their sum.
        let invert = |(feature, ridge): (usize, &f64)| {
            reciprocal(ridge + DIAGONAL_SHARE * self.diagonal(feature, curvature.typical))
        };
        let inverses: Vec<f64> = self.ridges.iter().enumerate().map(invert).collect();
        let gap_weights: Vec<f64> = self
            .ridges
            .iter()
            .map(|&ridge| 0.5 * reciprocal(ridge))
            .collect();

        let mut residual = self.downhill.clone();
        let [mut change, mut search, mut image] = [(); 3].map(|()| vec![0.0; residual.len()]);
        let (mut gained, mut last_size, mut has_slowed) = (0.0, f64::INFINITY, false);
        let aim = GAP_LEFT * self.certificate.gap.unwrap_or(0.0);
        for iteration in 1..=MOST_ITERATIONS {
            let (mut size, mut gap) = (0.0, 0.0);
            for ((own, inverse), weight) in residual
                .chunks_exact(classes)
                .zip(&inverses)
                .zip(&gap_weights)
            {
                let squares: f64 = own.iter().map(|r| r * r).sum();
                (size, gap) = (size + inverse * squares, gap + weight * squares);
            }
            if gap <= enough || (has_slowed && gap <= aim) || must_stop() {
                break;
            }
            let kept = size / std::mem::replace(&mut last_size, size);
            let blocks = search
                .chunks_exact_mut(classes)
                .zip(residual.chunks_exact(classes));
            for ((own, residual), inverse) in blocks.zip(&inverses) {
                own.iter_mut()
                    .zip(residual)
                    .for_each(|(s, r)| *s = inverse * r + kept * *s);
            }
            self.times_hessian(&search, &curvature, &mut image, team)?;
            let length = size / dot(simd, &search, &image);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(simd, length, &search, &mut change);
            add_scaled(simd, -length, &image, &mut residual);
            gained += length * size;
            has_slowed = iteration as f64 * length * size < LEAST_GAIN * gained;
        }
        Ok(change)
    }

    fn times_hessian(
        &self,
        vector: &[f64],
        curvature: &Curvature,
        image: &mut [f64],
        team: &Team,
    ) -> Result<()> {
        let (classes, mut scores) = (self.classes, self.products.scores(vector, team)?);
        curvature.apply(&mut scores);
        self.products.correlate(&scores, image, team)?;
        let blocks = image
            .chunks_exact_mut(classes)
            .zip(vector.chunks_exact(classes));
        for ((image, own), ridge) in blocks.zip(&self.ridges) {
            image.iter_mut().zip(own).for_each(|(h, v)| *h += ridge * v);
        }
        Ok(())
    }

    /// Goes as far as lowers the objective, which may be nowhere.
    fn move_towards(&mut self, mut goal: Vec<f64>, team: &Team) -> Result<()> {
        let datafit = &self.point.datafit;
        let objective = self.fitted.loss + self.penalty(&self.coefficients);
        let ceiling = (objective + datafit.noise(&self.fitted)) * (1.0 + 32.0 * f64::EPSILON);
        let mut trial = self.fitted.clone();
        trial.scores = transposed(&self.products.scores(&goal, team)?, datafit.weights.len());
        for _ in 0..MOST_HALVINGS {
            trial.intercepts.clone_from(&self.fitted.intercepts);
            datafit.evaluate(&mut trial);
            if trial.loss + self.penalty(&goal) <= ceiling {
                (self.coefficients, self.fitted) = (goal, trial);
                break;
            }
            for (far, near) in [
                (&mut trial.scores, &self.fitted.scores),
                (&mut goal, &self.coefficients),
            ] {
                far.iter_mut()
                    .zip(near)
                    .for_each(|(far, near)| *far = far.midpoint(*near));
            }
        }
        Ok(())
    }

    /// How much rounding can change the objective.
    pub fn noise(&self) -> f64 {
        self.point.datafit.noise(&self.fitted)
    }

    pub fn model(&self) -> Model {
        let (design, datafit, classes) = (&self.point.design, &self.point.datafit, self.classes);
        let (features, mut intercepts) = (design.matrix.cols(), self.fitted.intercepts.clone());
        let mut nonzeros = Vec::with_capacity(features * classes);
        for (class, intercept) in intercepts.iter_mut().enumerate() {
            let own = (0..features).zip(self.coefficients[class..].iter().step_by(classes));
            for (feature, &value) in own.filter(|term| *term.1 != 0.0) {
                *intercept -= value * design.mean(feature);
                nonzeros.push((class * features + feature, value));
            }
        }
        // Only the differences between classes matter, so their intercepts are made to sum to zero.
        let shift = match classes {
            1 => datafit.targets.shift,
            _ => -intercepts.iter().sum::<f64>() / classes as f64,
        };
        intercepts
            .iter_mut()
            .for_each(|intercept| *intercept += shift);
        Model {
            loss: datafit.loss,
            features,
            nonzeros,
            intercepts,
        }
    }
}
