//! Every loss and penalty, with offsets and bounds, against their first-order conditions.

use dasyflexa::regression::{self, Alpha, Data, Fit, Loss, Model, Options, Penalty, Solver};
use dasyflexa::{Method, Status};
use fastrand::Rng;

use crate::common::{Problem, assert_close, converge, noise, options, settings};

/// A random problem whose targets suit the loss.
pub fn problem_for(loss: Loss, [rows, cols]: [usize; 2], density: f64, seed: u64) -> Problem {
    let mut problem = Problem::random(rows, cols, density, loss, seed);
    let spread = (problem.targets.iter().map(|y| y * y).sum::<f64>() / rows as f64).sqrt();
    let mut sorted = problem.targets.clone();
    sorted.sort_by(f64::total_cmp);
    for target in &mut problem.targets {
        *target = match loss {
            Loss::Poisson => (0.5 + *target / spread).exp().floor(),
            Loss::Multinomial => {
                ((3 + seed as usize % 2) * sorted.partition_point(|y| y < target) / rows) as f64
            }
            _ => *target,
        };
    }
    problem
}

/// The documented objective at a fit, and the largest violation of a first-order condition there.
fn examine(problem: &Problem, offsets: &[f64], options: &Options, fit: &Fit) -> (f64, f64) {
    let (rows, cols, model) = (problem.targets.len(), problem.columns.len(), &fit.model);
    let (coefficients, classes) = (model.coefficients(), model.intercepts().len());
    let weights = problem.weights.clone().unwrap_or(vec![1.0; rows]);
    let total: f64 = weights.iter().sum();
    let mean =
        |term: &dyn Fn(usize) -> f64| (0..rows).map(|i| weights[i] * term(i)).sum::<f64>() / total;
    let sample = |i: usize| {
        let score = |k: usize| {
            let terms = (0..cols).map(|j| problem.columns[j][i] * coefficients[k * cols + j]);
            terms.sum::<f64>() + model.intercepts()[k] + offsets.get(i).unwrap_or(&0.0)
        };
        let (s, y): (Vec<f64>, f64) = ((0..classes).map(score).collect(), problem.targets[i]);
        let odds: f64 = s.iter().map(|s| s.exp()).sum();
        match options.loss {
            Loss::Squared => (0.5 * (s[0] - y).powi(2), vec![s[0] - y]),
            Loss::Logistic => (odds.ln_1p() - y * s[0], vec![odds / (1.0 + odds) - y]),
            Loss::Poisson => (odds - y * s[0], vec![odds - y]),
            _ => {
                let slope = |k: usize| s[k].exp() / odds - f64::from(k == y as usize);
                (odds.ln() - s[y as usize], (0..classes).map(slope).collect())
            }
        }
    };
    let samples: Vec<(f64, Vec<f64>)> = (0..rows).map(sample).collect();
    let (mut objective, mut worst) = (mean(&|i| samples[i].0), 0.0_f64);
    for (index, &w) in coefficients.iter().enumerate() {
        let (k, j, column) = (index / cols, index % cols, &problem.columns[index % cols]);
        let centre = mean(&|i| column[i]);
        let spread = mean(&|i| (column[i] - centre).powi(2)).sqrt();
        let scale = if options.standardize && spread > 1e-12 {
            spread
        } else {
            1.0
        };
        let strength = fit.alpha * options.penalty_weights.as_ref().map_or(1.0, |p| p[j]);
        let (l, l2, t) = (
            strength * options.l1_ratio,
            strength * (1.0 - options.l1_ratio),
            w.abs() * scale,
        );
        let (value, slope) = match (options.penalty, options.concavity()) {
            (Penalty::Mcp, g) if t < g * l => (l * t - t * t / (2.0 * g), l - t / g),
            (Penalty::Mcp, g) => (g * l * l / 2.0, 0.0),
            (Penalty::Scad, g) if t >= g * l => ((g + 1.0) * l * l / 2.0, 0.0),
            (Penalty::Scad, g) if t > l => (
                (2.0 * g * l * t - t * t - l * l) / (2.0 * (g - 1.0)),
                (g * l - t) / (g - 1.0),
            ),
            _ => (l * t, l),
        };
        objective += value + 0.5 * l2 * t * t;
        let smooth = mean(&|i| column[i] * samples[i].1[k]) / scale + l2 * w * scale;
        let lower = (options.lower_bounds.as_ref()).map_or(f64::MIN, |bounds| bounds[j]);
        let lower = if options.positive { 0.0 } else { lower };
        let upper = (options.upper_bounds.as_ref()).map_or(f64::MAX, |bounds| bounds[j]);
        assert!((lower..=upper).contains(&w));
        // No feasible move, up or down, may lower the objective.
        for (direction, has_room) in [(1.0, w < upper), (-1.0, w > lower)] {
            let rise = direction * smooth + if direction * w < 0.0 { -slope } else { slope };
            worst = worst.max(-rise * f64::from(has_room));
        }
        worst = worst.max(f64::from(options.intercept) * mean(&|i| samples[i].1[k]).abs());
    }
    (objective, worst)
}

fn with_offsets<'a>(data: Data<'a, 'a>, offsets: &'a [f64]) -> Data<'a, 'a> {
    if offsets.is_empty() {
        data
    } else {
        data.with_offsets(offsets)
    }
}

#[test]
fn random_models_meet_their_conditions_alone_and_on_paths() {
    for seed in 0..96 {
        let mut rng = Rng::with_seed(seed);
        let loss = Loss::ALL[seed as usize / 2 % 4];
        let (shape, density) =
            [([150, 12], 1.0), ([50, 90], 1.0), ([160, 120], 0.1)][rng.usize(..3)];
        let mut problem = problem_for(loss, shape, density, seed);
        let [rows, cols] = shape;
        let mut maybe = |len: usize, value: fn(f64) -> f64| {
            (rng.u8(..3) == 0).then(|| (0..len).map(|_| value(rng.f64())).collect::<Vec<f64>>())
        };
        let mut options = options(loss, Alpha::Ratio(0.1));
        problem.weights = maybe(rows, |u| (u - 0.1).max(0.0));
        options.lower_bounds = maybe(cols, |u| (0.05 - 0.3 * u).min(0.0));
        options.upper_bounds = maybe(cols, |u| if u < 0.8 { 0.3 * u } else { f64::INFINITY });
        options.penalty_weights = maybe(cols, |u| 0.5 + u);
        let offsets = maybe(rows, |u| u - 0.5)
            .filter(|_| loss != Loss::Multinomial)
            .unwrap_or_default();
        (options.standardize, options.intercept, options.positive) =
            (rng.bool(), rng.u8(..4) > 0, rng.u8(..8) == 0);
        options.l1_ratio = [1.0, 1.0, 0.5][rng.usize(..3)];
        // Without a ridge term, a concave penalty would let separable classes run away.
        if loss == Loss::Squared || options.l1_ratio < 1.0 {
            options.penalty = Penalty::ALL[rng.usize(..3)];
        }
        if let Some(weights) = options
            .penalty_weights
            .as_mut()
            .filter(|_| density == 1.0 && rng.bool())
        {
            weights[1] = 0.0;
        }
        (options.path_length, options.path_end) = (16, Some(0.1));
        let data = with_offsets(
            if rng.bool() {
                problem.dense()
            } else {
                problem.sparse()
            },
            &offsets,
        );
        let settings = settings([1, 2, 16][rng.usize(..3)], 1e-9);
        let mut solver = Solver::new(&data, &options, &settings).unwrap();
        let alphas = solver.alphas().unwrap();
        let mut fits = solver.path(&alphas).unwrap();
        let is_free = |&(index, _): &(usize, f64)| index % cols == 1;
        assert!(
            fits[0]
                .model
                .nonzeros()
                .iter()
                .all(|term| is_free(term) || term.1.abs() < 1e-6),
            "{seed}"
        );
        fits.push(converge(&data, &options, &settings));
        for fit in &fits[12..] {
            assert_eq!(fit.report.status, Status::Converged, "{seed}");
            let (objective, violation) = examine(&problem, &offsets, &options, fit);
            assert!(
                (fit.report.objective - objective).abs() < 1e-11 * (1.0 + objective.abs()),
                "{seed}"
            );
            assert!(
                violation < 1e-4 * fit.alpha + 1e-5 * f64::from(options.l1_ratio < 1.0),
                "{seed}: {violation:e}"
            );
        }
        let difference = (fits[15].report.objective - fits[16].report.objective).abs();
        assert!(
            difference < 1e-7 || options.penalty != Penalty::L1,
            "{seed}"
        );
    }
}

#[test]
fn every_gap_bounds_the_distance_to_the_minimum() {
    for seed in 0..32 {
        let loss = Loss::ALL[seed as usize % 4];
        let problem = problem_for(loss, [80, 40], 0.5, seed);
        let mut options = options(loss, Alpha::Ratio(0.05));
        options.upper_bounds = (seed % 8 >= 4).then(|| vec![0.2; 40]);
        options.l1_ratio = if seed < 16 { 1.0 } else { 0.7 };
        let least = converge(&problem.sparse(), &options, &settings(1, 1e-11))
            .report
            .objective;
        for sweeps in 0..4 {
            let mut settings = settings(1, 1e-11);
            settings.max_sweeps = Some(sweeps);
            let fit = regression::fit(&problem.sparse(), &options, &settings).unwrap();
            assert!(
                fit.report.objective - least <= fit.duality_gap.unwrap() + 1e-12,
                "{seed}"
            );
        }
    }
}

#[test]
fn two_multinomial_classes_are_the_logistic_model() {
    let problem = Problem::random(100, 30, 1.0, Loss::Logistic, 5);
    let [logistic, multinomial] = [Loss::Logistic, Loss::Multinomial].map(|loss| {
        converge(
            &problem.dense(),
            &options(loss, Alpha::Value(0.01)),
            &settings(2, 1e-10),
        )
    });
    assert_close(
        multinomial.report.objective,
        logistic.report.objective,
        1e-9,
    );
    let chances = multinomial.model.probabilities(&problem.matrix()).unwrap();
    let classes = multinomial.model.predict(&problem.matrix()).unwrap();
    for (row, expected) in logistic
        .model
        .predict(&problem.matrix())
        .unwrap()
        .into_iter()
        .enumerate()
    {
        assert!((chances[100 + row] - expected).abs() < 1e-6);
        assert_eq!(classes[row], f64::from(expected > 0.5));
    }
}

#[test]
fn concave_penalties_recover_a_support_that_the_lasso_overselects() {
    let mut rng = Rng::with_seed(1);
    let columns: Vec<Vec<f64>> = (0..400)
        .map(|_| (0..120).map(|_| noise(&mut rng)).collect())
        .collect();
    let signal = |row: usize| {
        (0..10)
            .map(|j| columns[j][row] * [1.0, -1.5][j % 2])
            .sum::<f64>()
    };
    let targets = (0..120)
        .map(|row| signal(row) + 0.3 * noise(&mut rng))
        .collect();
    let problem = Problem::new(columns, targets);
    for &penalty in Penalty::ALL {
        let mut options = options(Loss::Squared, Alpha::Value(0.12));
        options.penalty = penalty;
        let fit = converge(&problem.dense(), &options, &settings(2, 1e-8));
        let chosen: Vec<usize> = fit.model.nonzeros().iter().map(|term| term.0).collect();
        assert!(chosen[..10].iter().copied().eq(0..10));
        assert_eq!(fit.duality_gap.is_some(), penalty == Penalty::L1);
        assert_eq!(chosen.len() > 10, penalty == Penalty::L1, "{chosen:?}");
    }
}

#[test]
fn extreme_counts_and_features_end_finite_and_converged() {
    for (count, size) in [(1e6, 1.0), (1e6, 1e8), (0.0, 1.0), (1.0, 1e12), (1e-6, 1.0)] {
        let usual = problem_for(Loss::Poisson, [200, 10], 1.0, 3);
        let columns = usual
            .columns
            .iter()
            .map(|column| column.iter().map(|x| x * size).collect());
        let top = usual.targets.iter().copied().fold(0.0, f64::max);
        let problem = Problem::new(
            columns.collect(),
            usual.targets.iter().map(|y| y / top * count).collect(),
        );
        for (alpha, intercept) in [
            (Alpha::Ratio(1e-3), true),
            (Alpha::Ratio(1e-3), false),
            (Alpha::CrossValidated, true),
        ] {
            let mut options = options(Loss::Poisson, alpha);
            (options.intercept, options.path_length) = (intercept, 20);
            let fit = converge(&problem.dense(), &options, &settings(2, 1e-6));
            let predictions = fit.model.predict(&problem.matrix()).unwrap();
            assert!(
                fit.report.objective.is_finite() && predictions.iter().all(|mean| mean.is_finite())
            );
            if intercept {
                assert_close(predictions.iter().sum(), problem.targets.iter().sum(), 1e-9);
            }
        }
    }
}

#[test]
fn a_warm_multinomial_solve_has_nothing_left_to_do() {
    let problem = problem_for(Loss::Multinomial, [90, 20], 1.0, 2);
    let (options, settings) = (
        options(Loss::Multinomial, Alpha::Ratio(0.05)),
        settings(1, 1e-8),
    );
    let cold = converge(&problem.dense(), &options, &settings);
    let mut solver = Solver::new(&problem.sparse(), &options, &settings).unwrap();
    solver.warm_start(&cold.model).unwrap();
    assert_eq!(solver.solve().unwrap().report.sweeps, 0);
    let single = Model::new(Loss::Squared, &[0.0; 20], 0.0).unwrap();
    assert!(
        solver
            .warm_start(&single)
            .unwrap_err()
            .to_string()
            .contains("1 rows of coefficients")
    );
}

#[test]
fn what_cannot_be_fitted_is_refused_with_the_cause() {
    let counts = problem_for(Loss::Poisson, [30, 4], 1.0, 1);
    let refused = |data: &Data<'_, '_>, loss, change: fn(&mut Options), method, cause: &str| {
        let (mut options, mut settings) = (options(loss, Alpha::Ratio(0.1)), settings(1, 1e-6));
        change(&mut options);
        settings.method = method;
        let error = regression::fit(data, &options, &settings)
            .unwrap_err()
            .to_string();
        assert!(error.contains(cause), "{error}");
    };
    let (data, tuned) = (counts.dense(), Method::Tuned);
    refused(
        &Data::new(counts.matrix(), &[-1.0; 30]),
        Loss::Poisson,
        |_| {},
        tuned,
        "not negative",
    );
    refused(
        &data.with_offsets(&[1e3; 30]),
        Loss::Poisson,
        |_| {},
        tuned,
        "logarithm",
    );
    refused(
        &data.with_offsets(&[0.0; 30]),
        Loss::Multinomial,
        |_| {},
        tuned,
        "no offsets",
    );
    refused(&data, Loss::Logistic, |_| {}, tuned, "multinomial");
    refused(&data, Loss::Poisson, |_| {}, Method::Paper, "poisson");
    refused(
        &data,
        Loss::Multinomial,
        |_| {},
        Method::Paper,
        "multinomial",
    );
    refused(
        &data,
        Loss::Multinomial,
        |o| o.groups = Some(vec![0; 4]),
        tuned,
        "groups",
    );
    refused(
        &data,
        Loss::Squared,
        |o| o.lower_bounds = Some(vec![1.0; 4]),
        tuned,
        "at most 0",
    );
    refused(
        &data,
        Loss::Squared,
        |o| (o.penalty, o.concavity) = (Penalty::Scad, Some(2.0)),
        tuned,
        "above 2",
    );
}

/// These are large enough for Newton steps by conjugate gradients.
#[test]
fn ridge_models_of_many_features_meet_their_conditions() {
    for seed in 0..16 {
        let (mut rng, loss) = (Rng::with_seed(seed), Loss::ALL[seed as usize % 4]);
        let is_dense = loss == Loss::Multinomial && seed < 8;
        let ([rows, cols], density) = match loss {
            Loss::Multinomial if is_dense => ([520, 700], 1.0),
            Loss::Multinomial => ([80, 900], 0.1),
            _ => ([40, 10_000], 0.05),
        };
        let mut problem = problem_for(loss, [rows, cols], density, seed);
        let mut maybe = |len: usize, value: fn(f64) -> f64| {
            rng.bool()
                .then(|| (0..len).map(|_| value(rng.f64())).collect::<Vec<f64>>())
        };
        let mut options = options(loss, Alpha::Value(0.05));
        problem.weights = maybe(rows, |u| (u - 0.1).max(0.0));
        options.penalty_weights = maybe(cols, |u| 0.5 + u);
        let offsets = maybe(rows, |u| u - 0.5)
            .filter(|_| loss != Loss::Multinomial)
            .unwrap_or_default();
        (options.standardize, options.intercept) = (rng.bool(), rng.u8(..4) > 0);
        options.l1_ratio = 0.0;
        let data = with_offsets(
            if is_dense {
                problem.dense()
            } else {
                problem.sparse()
            },
            &offsets,
        );
        let mut settings = settings(1 + seed as usize % 3, 1e-12);
        let mut solver = Solver::new(&data, &options, &settings).unwrap();
        let fit = solver.solve().unwrap();
        let (objective, violation) = examine(&problem, &offsets, &options, &fit);
        assert_eq!(fit.report.status, Status::Converged, "seed {seed}");
        assert!(violation < 1e-6, "seed {seed}: {violation:e}");
        assert_close(fit.report.objective, objective, 1e-9);
        assert!(solver.solve().unwrap().report.sweeps <= 1);

        // The gap of a fit that is cut short still bounds its distance from the minimum.
        settings.max_sweeps = Some(1);
        let early = regression::fit(&data, &options, &settings).unwrap();
        let excess = examine(&problem, &offsets, &options, &early).0 - objective;
        assert_eq!(
            (early.report.status, early.report.sweeps),
            (Status::SweepLimit, 1)
        );
        assert!(
            excess > 0.0 && excess <= early.duality_gap.unwrap(),
            "seed {seed}"
        );
    }
}

/// Conjugate gradients crawl on columns that are nearly dependent and in wild units.
#[test]
fn a_ridge_fit_that_conjugate_gradients_cannot_finish_is_handed_on() {
    let mut rng = Rng::with_seed(0);
    let power = |j: i32| {
        (0..60)
            .map(|i| (1.0 + f64::from(i) / 6.0).powi(j))
            .collect()
    };
    let mut columns: Vec<Vec<f64>> = (1..10).map(power).collect();
    columns.resize(10_000, vec![0.0; 60]);
    let problem = Problem::new(columns, (0..60).map(|_| noise(&mut rng)).collect());
    let mut options = options(Loss::Squared, Alpha::Value(1e-6));
    options.l1_ratio = 0.0;
    let [sparse, dense] = [problem.sparse(), problem.dense()].map(|data| {
        regression::fit(&data, &options, &settings(1, 1e-6))
            .unwrap()
            .report
    });
    assert_close(sparse.objective, dense.objective, 1e-6);
}
