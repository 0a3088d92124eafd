//! Inputs on which completion solvers are known to fail.

use dasyflexa::completion::{Bias, Entries, Options, Precision, Weighting, complete};
use dasyflexa::{ErrorKind, Method, Settings, Status};

use crate::support::*;

/// Both methods, with and without biases, in both precisions.
fn variants(rank: usize, lambda: f64) -> impl Iterator<Item = (Options, Settings)> {
    (0..8).map(move |bits| {
        let mut options = plain(rank, lambda);
        options.bias = [Bias::None, Bias::Full][bits & 1];
        options.precision = [Precision::F32, Precision::F64][bits >> 1 & 1];
        let mut settings = settings(METHODS[bits >> 2], 2, 1e-3);
        settings.max_sweeps = Some(3000);
        (options, settings)
    })
}

#[test]
fn a_rank_above_the_size_or_the_row_lengths_fits_exactly() {
    let identity = full((10, 10), |row, col| f64::from(row == col));
    let (short_rows, _) = planted((30, 30), 2, 0.5, 1).split(0.9, 0).unwrap();
    for (matrix, lambda) in [(&identity, 1e-4), (&identity, 0.0), (&short_rows, 0.0)] {
        for (options, mut settings) in variants(15, lambda) {
            // The paper's method is still creeping at the sweep limit, at a pace that depends on
            // how often stale samples have doubled τ.
            settings.deterministic = settings.method == Method::Paper;
            let fit = complete(matrix, &options, &settings).unwrap();
            assert!(
                is_finite(&fit.model) && fit.train_rmse < 2e-3,
                "{options:?} {}",
                fit.train_rmse
            );
        }
    }
}

#[test]
fn trivial_problems_converge_at_once() {
    let cases = [
        (planted((20, 15), 2, 0.1, 2), 1e6, None),
        (planted((20, 15), 2, 0.1, 2), 1e300, None),
        (full((20, 15), |_, _| 0.0), 1.0, Some(0.0)),
        (full((20, 15), |_, _| 0.0), 0.0, Some(0.0)),
        (full((20, 15), |_, _| 7.3), 0.1, Some(7.3)),
    ];
    for (matrix, lambda, constant) in cases {
        for (options, settings) in variants(4, lambda) {
            let fit = complete(&matrix, &options, &settings).unwrap();
            assert_eq!(fit.report.status, Status::Converged, "{options:?}");
            assert!(
                settings.method == Method::Paper || fit.report.sweeps <= 16,
                "{options:?} {}",
                fit.report.sweeps
            );
            assert!(is_finite(&fit.model) && fit.report.objective.is_finite());
            match constant {
                Some(value) => assert!((fit.model.predict(3, 4) - value).abs() < 0.02),
                None => assert!(
                    fit.model
                        .row_factors()
                        .iter()
                        .all(|value| value.abs() < 1e-3)
                ),
            }
        }
    }
}

#[test]
fn scaling_values_and_lambda_scales_the_predictions() {
    // Ten orders of magnitude between the first row and the last.
    let skewed = mapped(&planted((20, 30), 2, 0.05, 3), |(row, _, value)| {
        (5.0 + value) * 10_f64.powf(row as f64 / 2.0 - 10.0)
    });
    for (mut options, mut settings) in variants(3, 0.0) {
        (settings.deterministic, settings.max_sweeps) = (true, Some(100));
        let [small, unit, large] = [1e-12, 1.0, 1e14].map(|scale| {
            options.lambda = Some(0.05 * scale);
            let fit = complete(
                &mapped(&skewed, |entry| entry.2 * scale),
                &options,
                &settings,
            )
            .unwrap();
            assert!(fit.report.objective.is_finite() && fit.train_rmse < 0.05 * scale);
            fit.model.predict(19, 7) / scale
        });
        assert!(
            (small / unit - 1.0).abs() < 1e-3 && (large / unit - 1.0).abs() < 1e-3,
            "{small} {unit} {large}"
        );
    }
}

#[test]
fn a_stored_zero_is_an_observation_and_a_repeated_pair_is_two() {
    let ones = [(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1.0)];
    let corner = |rank, extra: &[Triplet]| {
        let matrix = entries((2, 2), ones.iter().chain(extra).copied());
        complete(
            &matrix,
            &plain(rank, 1e-4),
            &settings(Method::Tuned, 1, 1e-6),
        )
        .unwrap()
        .model
        .predict(1, 1)
    };
    assert!((corner(1, &[]) - 1.0).abs() < 0.01);
    assert!(corner(2, &[(1, 1, 0.0)]).abs() < 0.01);
    assert!((corner(2, &[(1, 1, 2.0), (1, 1, 4.0)]) - 3.0).abs() < 0.01);
}

#[test]
fn rows_and_columns_without_entries_are_predicted_from_the_biases() {
    let matrix = entries((4, 3), [(0, 0, 1.0), (0, 1, 2.0), (2, 0, 3.0), (2, 1, 4.0)]);
    let mut options = plain(1, 1e3);
    options.bias = Bias::Full;
    let model = complete(&matrix, &options, &settings(Method::Tuned, 1, 1e-8))
        .unwrap()
        .model;
    for (row, col, expected) in [
        (1, 0, 2.0),
        (99, 1, 3.0),
        (2, 2, 3.5),
        (0, usize::MAX, 1.5),
        (99, 99, 2.5),
    ] {
        assert!(
            (model.predict(row, col) - expected).abs() < 1e-3,
            "{row}, {col}: {}",
            model.predict(row, col)
        );
    }
}

#[test]
fn lopsided_problems_solve_on_more_threads_than_rows() {
    let one_entry = entries((1, 1), [(0, 0, 4.0)]);
    let one_long_row = entries(
        (301, 300),
        (0..300).flat_map(|col| [(0, col, 1.0), (col + 1, col, 2.0)]),
    );
    for matrix in [one_entry, planted((3, 2), 1, 0.0, 4), one_long_row] {
        for method in METHODS {
            let fit = complete(&matrix, &plain(2, 0.01), &settings(method, 24, 1e-2)).unwrap();
            assert_eq!(fit.report.status, Status::Converged);
            assert!(fit.train_rmse < 0.1, "{method:?}: {}", fit.train_rmse);
        }
    }
}

#[test]
fn heavy_tailed_values_do_not_derail_the_sampled_line_search() {
    let sizes = |index: usize| if index % 97 == 5 { 300.0 } else { 1.0 };
    let matrix = mapped(&planted((700, 400), 3, 0.3, 5), |(row, col, value)| {
        value * sizes(row) * sizes(col).sqrt()
    });
    let (seen, _) = matrix.split(0.2, 0).unwrap();
    let mut options = plain(8, 0.1);
    (options.weighting, options.precision) = (Weighting::Count, Precision::F32);
    let mut settings = settings(Method::Tuned, 2, 0.0);
    let objectives = [1, 2, 3, 4, 6, 8].map(|sweeps| {
        settings.max_sweeps = Some(sweeps);
        complete(&seen, &options, &settings)
            .unwrap()
            .report
            .objective
    });
    assert!(
        objectives.windows(2).all(|pair| pair[1] < 1.02 * pair[0]),
        "{objectives:?}"
    );
}

#[test]
fn a_model_too_large_for_memory_is_refused_with_its_size() {
    let side = u32::MAX as usize;
    let matrix = entries((side, side), [(side - 1, side - 1, 1.0)]);
    for lambda in [Some(1.0), None] {
        let mut options = plain(1000, 1.0);
        options.lambda = lambda;
        let error = complete(&matrix, &options, &Settings::default()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooLarge);
        assert!(error.to_string().contains("128256.0 GiB"), "{error}");
    }
    // The choice of a scaling measures every row and column before there is a solver.
    let mut options = dasyflexa::completion::Options::default();
    options.scale = dasyflexa::completion::Scale::Auto;
    let error = complete(&matrix, &options, &Settings::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
}

#[test]
fn bad_input_is_named() {
    let with = |bad: Triplet| {
        entries(
            (9, 9),
            (0..50).map(|at| if at == 44 { bad } else { (at % 9, at / 9, 1.0) }),
        )
    };
    let cases = [
        (with((9, 0, 1.0)), "entry 44 is in row 9"),
        (with((0, 12, 1.0)), "entry 44 is in column 12"),
        (with((0, 0, f64::NAN)), "entry 44 has value NaN"),
        (with((0, 0, f64::INFINITY)), "entry 44 has value inf"),
        (with((0, 0, 1e200)), "overflows"),
        (entries((2, 2), []), "nothing to fit"),
    ];
    for (matrix, cause) in cases {
        for options in [plain(2, 1.0), Options::default()] {
            let error = complete(&matrix, &options, &Settings::default()).unwrap_err();
            assert!(
                error.kind() == ErrorKind::InvalidInput && error.to_string().contains(cause),
                "{error}"
            );
        }
    }
    for (options, cause) in [
        (plain(0, 1.0), "rank is 0"),
        (plain(2, -1.0), "lambda is -1"),
    ] {
        assert!(
            complete(&with((0, 0, 1.0)), &options, &Settings::default())
                .unwrap_err()
                .to_string()
                .contains(cause)
        );
    }
    assert!(Entries::new((2, 2), vec![0], vec![0, 1], vec![1.0]).is_err());
    assert!(with((0, 0, 1.0)).with_weights(vec![-1.0; 50]).is_err());
}

#[test]
fn a_deterministic_run_repeats_its_bits() {
    let (seen, _) = planted((200, 150), 3, 0.3, 6).split(0.5, 0).unwrap();
    for (options, mut settings) in variants(5, 1.0) {
        (
            settings.threads,
            settings.deterministic,
            settings.max_sweeps,
        ) = (Some(3), true, Some(20));
        let [first, second] = [0, 1].map(|_| complete(&seen, &options, &settings).unwrap());
        assert_eq!(
            (first.model, first.report.objective),
            (second.model, second.report.objective)
        );
    }
}

#[test]
fn a_stalled_first_sweep_does_not_end_in_a_spurious_minimum() {
    let table = full((12, 12), |row, col| ((row + 1) * (col + 1)) as f64);
    let seen = entries((12, 12), table.iter().filter(|(row, col, _)| row != col));
    let mut settings = settings(Method::Tuned, 4, 1e-3);
    settings.straggler_factor = Some(200.0);
    for seed in 0..20 {
        settings.seed = seed;
        let model = complete(&seen, &plain(1, 1e-3), &settings).unwrap().model;
        assert!(model.rmse(&table) < 0.01, "seed {seed}");
    }
}

#[test]
fn rows_that_are_solved_to_rounding_stay_solved() {
    // With no factors and few entries a row, gradients soon underflow in f32.
    let (seen, _) = planted((3000, 100), 2, 1.0, 7).split(0.97, 0).unwrap();
    let mut options = plain(30, 1e6);
    (options.bias, options.bias_lambda, options.precision) =
        (Bias::Full, Some(32.0), Precision::F32);
    let mut settings = settings(Method::Tuned, 1, 0.0);
    settings.max_sweeps = Some(40);
    let trace = complete(&seen, &options, &settings).unwrap().report.trace;
    assert!(
        trace[5..]
            .iter()
            .all(|sample| sample.objective < 1.001 * trace[4].objective)
    );
}
