//! A few small solves whose answers are known. They are among the library's own tests so that one
//! build for another processor runs them and the kernels' tests. Keep them quick: it is emulated.

use crate::completion::{self, Bias, Entries, Precision};
use crate::graph::{self, Quadratic};
use crate::penalty::Set;
use crate::random::{normal, stream};
use crate::regression::{self, Alpha, Data, Loss, Matrix};
use crate::{Method, Settings, Status};

fn on_two_threads(method: Method, tolerance: f64) -> Settings {
    Settings {
        threads: Some(2),
        method,
        tolerance: Some(tolerance),
        ..Settings::default()
    }
}

/// With every entry known, the penalty takes λ off each singular value.
#[test]
fn completion_shrinks_the_singular_values() {
    const SIDE: u32 = 8;
    let entry = |at: u32, [first, second]: [f64; 2]| {
        let sign = [1.0, -1.0][(at / SIDE + at % SIDE) as usize % 2];
        (first + second * sign) / f64::from(SIDE)
    };
    let all = || 0..SIDE * SIDE;
    let (rows, cols): (Vec<_>, Vec<_>) = all().map(|at| (at / SIDE, at % SIDE)).unzip();
    let values: Vec<_> = all().map(|at| entry(at, [8.0, 5.0])).collect();
    let entries = Entries::new((SIDE as usize, SIDE as usize), &rows, &cols, &values).unwrap();
    for (method, precision, rank) in [
        (Method::Tuned, Precision::F32, 20),
        (Method::Tuned, Precision::F64, 3),
        (Method::Paper, Precision::F64, 2),
    ] {
        let options = completion::Options {
            rank: Some(rank),
            lambda: Some(2.0),
            weighting: completion::Weighting::Plain,
            bias: Bias::None,
            precision,
            ..Default::default()
        };
        let fit = completion::complete(&entries, &options, &on_two_threads(method, 1e-4)).unwrap();
        assert_eq!(fit.report.status, Status::Converged);
        for at in all() {
            let found = fit
                .model
                .predict((at / SIDE) as usize, (at % SIDE) as usize);
            let error = found - entry(at, [6.0, 3.0]);
            assert!(error.abs() < 5e-3, "{method:?} in {precision:?}: {error}");
        }
    }
}

/// At the minimum, each feature's correlation with the residual is α, or less if it is left out.
#[test]
fn regressions_meet_their_optimality_conditions() {
    let (samples, features, alpha, mut rng) = (37, 12, 0.05, stream(1, 0));
    let x: Vec<_> = (0..samples * features).map(|_| normal(&mut rng)).collect();
    let label = |at: usize| f64::from(x[at] - x[samples + at] + normal(&mut rng) > 0.0);
    let targets: Vec<_> = (0..samples).map(label).collect();
    let matrix = Matrix::dense(samples, features, &x).unwrap();
    for loss in [Loss::Squared, Loss::Logistic] {
        let options = regression::Options {
            loss,
            alpha: Alpha::Value(alpha),
            ..Default::default()
        };
        let settings = on_two_threads(Method::Tuned, 1e-10);
        let fit = regression::fit(&Data::new(matrix, &targets), &options, &settings).unwrap();
        let (weights, intercept) = (fit.model.coefficients(), fit.model.intercept());
        let residual = |at: usize| {
            let terms = x.chunks(samples).zip(&weights);
            let score = terms.fold(intercept, |sum, (column, weight)| sum + column[at] * weight);
            match loss {
                Loss::Logistic => targets[at] - 1.0 / (1.0 + (-score).exp()),
                _ => targets[at] - score,
            }
        };
        assert!((1..features).contains(&fit.model.nonzeros().len()));
        for (column, weight) in x.chunks(samples).zip(&weights) {
            let sum: f64 = (0..samples).map(|at| column[at] * residual(at)).sum();
            let share = sum / samples as f64 / alpha;
            let is_met = match weight {
                0.0 => share.abs() < 1.001,
                _ => (share - weight.signum()).abs() < 1e-3,
            };
            assert!(is_met, "{loss:?}: {share} at {weight}");
        }
    }
}

/// The linear term is made from the answer, which rests on its bound in places.
#[test]
fn a_string_over_an_obstacle_takes_its_shape() {
    const NODES: usize = 60;
    let height = |node: usize| match node {
        0..NODES => (node as f64 / 7.0).sin().max(0.0),
        _ => 0.0,
    };
    let force = |node: usize| {
        let contact = f64::from(height(node) == 0.0);
        contact + height(node.wrapping_sub(1)) - 2.0 * height(node) + height(node + 1)
    };
    let links = (1..NODES).flat_map(|node| [(node, node - 1, -1.0), (node - 1, node, -1.0)]);
    let q = (0..NODES).map(|node| (node, node, 2.0)).chain(links);
    let problem = Quadratic::new(q, &Vec::from_iter((0..NODES).map(force))).unwrap();
    let problem = problem.with_penalty(Set::nonnegative());
    let settings = on_two_threads(Method::Tuned, 1e-8);
    let solution = graph::solve(&problem, &Default::default(), &settings).unwrap();
    assert_eq!(solution.report.status, Status::Converged);
    assert!((0..NODES).all(|node| (solution.point[node] - height(node)).abs() < 1e-4));
}
