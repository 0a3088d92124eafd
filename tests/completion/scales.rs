//! Columns in different units, and rows of different sizes.

use dasyflexa::completion::{
    Bias, Entries, Hooks, Model, Options, Precision, Scale, Solver, complete, complete_with,
};
use dasyflexa::io::SavedCompletion;
use dasyflexa::{Method, Settings};
use fastrand::Rng;

use crate::support::*;

const SHAPE: (usize, usize) = (150, 8);

fn unit(col: usize) -> f64 {
    10_f64.powi(col as i32 - 3)
}

fn size(row: usize) -> f64 {
    10_f64.powi(row as i32 % 7)
}

/// A table that needs `scale`, as entries to fit and entries to test on.
fn table(scale: Scale, seed: u64) -> (Entries<'static>, Entries<'static>) {
    let all = mapped(
        &planted(SHAPE, 2, 0.1, seed),
        |(row, col, value)| match scale {
            Scale::Columns => (20.0 + value) * unit(col),
            _ => (1.0 + 0.1 * value) * size(row) * (1.0 + col as f64),
        },
    );
    all.split(0.15, seed).unwrap()
}

/// In the units of the planted matrix, whose own deviation is about 1.4.
fn error(model: &Model, test: &Entries<'_>, scale: Scale) -> f64 {
    let squares = test.iter().map(|(row, col, value)| {
        let unit = match scale {
            Scale::Columns => unit(col),
            _ => 0.1 * size(row) * (1.0 + col as f64),
        };
        ((model.predict(row, col) - value) / unit).powi(2)
    });
    (squares.sum::<f64>() / test.len() as f64).sqrt()
}

fn scaled(scale: Scale) -> Options {
    let mut options = Options::default();
    options.scale = scale;
    options
}

fn one_thread() -> Settings {
    settings(Method::Tuned, 1, 1e-3)
}

#[track_caller]
fn assert_predict_alike(first: &Model, second: &Model, entries: &Entries<'_>, tolerance: f64) {
    for (row, col, value) in entries.iter() {
        let [first, second] = [first, second].map(|model| model.predict(row, col));
        assert!(
            (first - second).abs() <= tolerance * value.abs(),
            "{first} and {second}"
        );
    }
}

#[test]
fn the_scaling_that_a_table_needs_is_chosen() {
    for (scale, seed) in [Scale::Columns, Scale::Both]
        .into_iter()
        .flat_map(|scale| (0..4).map(move |seed| (scale, seed)))
    {
        let (known, test) = table(scale, seed);
        let fit = complete(&known, &scaled(Scale::Auto), &one_thread()).unwrap();
        assert_eq!(fit.model.options().scale, scale);
        assert!(
            error(&fit.model, &test, scale) < 0.5,
            "{scale:?} {seed}: {}",
            error(&fit.model, &test, scale)
        );
        assert!(fit.tuning.unwrap().error_ratio < 0.5);
        let again = complete(&known, fit.model.options(), &one_thread()).unwrap();
        assert_eq!(again.model.options(), fit.model.options());
        assert!(error(&again.model, &test, scale) < 0.5);
    }
}

#[test]
fn rows_of_both_signs_are_scaled_too() {
    let all = mapped(&planted((150, 20), 2, 0.1, 4), |(row, _, value)| {
        value * size(row)
    });
    let (known, test) = all.split(0.15, 4).unwrap();
    let model = complete(&known, &scaled(Scale::Auto), &one_thread())
        .unwrap()
        .model;
    let squares = test
        .iter()
        .map(|(row, col, value)| ((model.predict(row, col) - value) / size(row)).powi(2));
    assert!(squares.sum::<f64>() / (test.len() as f64) < 0.3 * 0.3);
}

#[test]
fn ratings_come_out_as_without_a_choice() {
    for hidden in [0.2, 0.9] {
        let ratings = mapped(&planted((200, 80), 3, 0.5, 1), |entry| {
            (3.0 + entry.2).round().clamp(1.0, 5.0)
        });
        let (known, _) = ratings.split(hidden, 1).unwrap();
        let [chosen, plain] = [Scale::Auto, Scale::None].map(|scale| {
            complete(&known, &scaled(scale), &one_thread())
                .unwrap()
                .model
        });
        assert_eq!(chosen, plain);
    }
}

#[test]
fn scaled_columns_are_the_problem_standardised_by_hand() {
    let (known, _) = table(Scale::Columns, 5);
    let moments: Vec<(f64, f64)> = (0..SHAPE.1)
        .map(|col| {
            let values = || {
                known
                    .iter()
                    .filter(move |entry| entry.1 == col)
                    .map(|entry| entry.2)
            };
            let count = values().count() as f64;
            let mean = values().sum::<f64>() / count;
            (
                mean,
                (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt(),
            )
        })
        .collect();
    let standard = mapped(&known, |(_, col, value)| {
        (value - moments[col].0) / moments[col].1
    });
    for method in METHODS {
        let (mut options, settings) = (plain(2, 1.0), settings(method, 1, 1e-7));
        let by_hand = complete(&standard, &options, &settings).unwrap();
        (options.scale, options.bias) = (Scale::Columns, Bias::Full);
        let fit = complete(&known, &options, &settings).unwrap();
        assert!((fit.report.objective / by_hand.report.objective - 1.0).abs() < 1e-9);
        for (row, col, _) in known.iter() {
            let (mean, deviation) = moments[col];
            assert!(
                ((fit.model.predict(row, col) - mean) / deviation
                    - by_hand.model.predict(row, col))
                .abs()
                    < 1e-5
            );
        }
        assert!((fit.model.predict(usize::MAX, 3) / moments[3].0 - 1.0).abs() < 1e-12);
    }
}

#[test]
fn a_refit_recovers_the_regression_line() {
    // With two columns of correlation ρ, the best guess at one is ρ times the other.
    let (mut rng, mut first) = (Rng::with_seed(3), 0.0);
    let pairs = full((2000, 2), |_, col| {
        first = if col == 0 {
            uniform(&mut rng)
        } else {
            0.8 * first + 0.6 * uniform(&mut rng)
        };
        first
    });
    let slope = |refit| {
        let mut options = scaled(Scale::Columns);
        (options.lambda, options.refit) = (Some(0.05), refit);
        let model = complete(&pairs, &options, &one_thread()).unwrap().model;
        let rows = model
            .fold_in(&entries((2, 2), [(0, 0, 0.0), (1, 0, 1.0)]), &one_thread())
            .unwrap();
        rows.predict(1, 1) - rows.predict(0, 1)
    };
    assert!(
        (slope(Some(1e-3)) - 0.8).abs() < 0.03,
        "{}",
        slope(Some(1e-3))
    );
    // The penalty alone gives ρ / (1 + √(1 − ρ²)).
    assert!((slope(None) - 0.5).abs() < 0.03, "{}", slope(None));
}

#[test]
fn saving_folding_in_and_resuming_keep_the_scales() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (scale, refit, nonnegative) in [
        (Scale::Columns, None, false),
        (Scale::Columns, Some(0.01), false),
        (Scale::Columns, None, true),
        (Scale::Both, None, false),
        (Scale::Both, Some(0.001), false),
        (Scale::Both, None, true),
    ] {
        let (known, _) = table(scale, 6);
        let weights: Vec<f64> = (0..known.len()).map(|at| 1.0 + (at % 3) as f64).collect();
        let (known, mut options) = (known.with_weights(weights).unwrap(), scaled(scale));
        (options.rank, options.lambda, options.precision) = (Some(3), Some(0.05), Precision::F64);
        (options.refit, options.nonnegative) = (refit, nonnegative);
        let settings = settings(Method::Tuned, 1, 1e-6);
        let fit = complete(&known, &options, &settings).unwrap();
        assert_eq!(
            (fit.model.rank(), fit.model.row_factors().len()),
            (3, 3 * SHAPE.0)
        );
        assert!(!nonnegative || fit.model.row_factors().iter().all(|&value| value >= 0.0));

        SavedCompletion::new(fit.model.clone())
            .save(file.path())
            .unwrap();
        let loaded = SavedCompletion::load(file.path()).unwrap().model;
        assert_eq!(loaded, fit.model);
        assert_predict_alike(
            &loaded.fold_in(&known, &settings).unwrap(),
            &fit.model,
            &known,
            2e-3,
        );

        let mut hooks = Hooks::default();
        hooks.start = Some(&loaded);
        let resumed = complete_with(&known, loaded.options(), &settings, hooks).unwrap();
        assert_predict_alike(&resumed.model, &fit.model, &known, 1e-3);
        assert!(refit.is_some() || resumed.report.sweeps < fit.report.sweeps / 2);
    }
}

#[test]
fn a_reusable_solver_scales_new_values_too() {
    let (known, test) = table(Scale::Columns, 7);
    let mut options = scaled(Scale::Auto);
    options.lambda = Some(0.05);
    let mut solver = Solver::new(&known, &options, &one_thread()).unwrap();
    let mirror =
        |entries: &Entries<'_>| mapped(entries, |(_, col, value)| 40.0 * unit(col) - value);
    solver.set_values(&mirror(&known)).unwrap();
    solver.solve().unwrap();
    let model = solver.model().unwrap();
    assert_eq!(model.options().scale, Scale::Columns);
    assert!(error(&model, &mirror(&test), Scale::Columns) < 0.6);
}

#[test]
fn a_tall_table_is_searched_on_a_sample_of_its_rows() {
    let all = mapped(&planted((4000, 5), 1, 0.1, 8), |(_, col, value)| {
        (20.0 + value) * unit(col)
    });
    let (known, test) = all.split(0.1, 8).unwrap();
    let fit = complete(&known, &scaled(Scale::Auto), &one_thread()).unwrap();
    assert!(error(&fit.model, &test, Scale::Columns) < 0.25);
}

#[test]
fn any_small_table_gives_a_finite_model_under_any_scale() {
    let mut rng = Rng::with_seed(9);
    for case in 0..300 {
        let shape = (rng.usize(1..14), rng.usize(1..9));
        let (spread, zeros, is_signed) = (rng.f64() * 20.0, rng.f64().powi(2), rng.bool());
        let all = full(shape, |row, col| match rng.f64() < zeros || col == 2 {
            true => f64::from(case % 2),
            false => {
                (spread * (row as f64).sin()).exp()
                    * (rng.f64() - if is_signed { 0.5 } else { 0.0 })
            }
        });
        let known = all.split(0.3, 0).map_or(all, |(known, _)| known);
        let mut options = scaled([Scale::Auto, Scale::Columns, Scale::Both][case as usize % 3]);
        (options.rank, options.nonnegative) =
            (rng.bool().then(|| rng.usize(1..4)), rng.u8(..4) == 0);
        let fit = complete(&known, &options, &one_thread()).unwrap();
        assert!(
            is_finite(&fit.model) && fit.train_rmse.is_finite(),
            "case {case}"
        );
        assert!(
            is_finite(&fit.model.fold_in(&known, &one_thread()).unwrap()),
            "case {case}"
        );
    }
}

#[test]
fn bad_entries_and_options_are_refused_under_a_scale() {
    for scale in [Scale::Auto, Scale::Columns, Scale::Both] {
        let mut options = scaled(scale);
        options.lambda = Some(1.0);
        for (bad, cause) in [((0, 5, 1.0), "column 5"), ((1, 1, f64::NAN), "finite")] {
            let entries = entries((2, 2), [(0, 0, 1.0), (1, 0, 2.0), bad]);
            let error = complete(&entries, &options, &one_thread())
                .unwrap_err()
                .to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
    let mut options = Options::default();
    options.refit = Some(0.1);
    let error = complete(&table(Scale::Both, 0).0, &options, &one_thread()).unwrap_err();
    assert!(error.to_string().contains("refit"));
}
