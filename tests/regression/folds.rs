//! What a cross-validation measures and chooses, and how the workers share it.

use dasyflexa::regression::{
    self, Alpha, Criterion, Loss, Penalty, Selection, Solver, area_under_curve,
};

use crate::common::{Problem, assert_close, converge, options, settings};
use crate::models::problem_for;

/// Tall data take their folds from one matrix of products, and the others from the samples.
#[test]
fn own_folds_give_the_errors_of_separate_fits_on_any_number_of_threads() {
    for (case, (loss, shape, penalty, criterion)) in [
        (Loss::Squared, [900, 10], Penalty::L1, Criterion::Loss),
        (Loss::Squared, [900, 10], Penalty::Mcp, Criterion::Loss),
        (Loss::Squared, [60, 200], Penalty::L1, Criterion::Loss),
        (Loss::Logistic, [300, 30], Penalty::L1, Criterion::Auc),
        (Loss::Poisson, [300, 30], Penalty::L1, Criterion::Loss),
        (Loss::Multinomial, [300, 30], Penalty::L1, Criterion::Loss),
    ]
    .into_iter()
    .enumerate()
    {
        let (mut problem, rows) = (problem_for(loss, shape, 1.0, case as u64), shape[0]);
        let weights: Vec<f64> = (0..rows).map(|row| (row % 7) as f64).collect();
        problem.weights = Some(weights.clone());
        let mut options = options(loss, Alpha::CrossValidated);
        (options.penalty, options.criterion, options.standardize) = (penalty, criterion, true);
        (options.path_length, options.path_end) = (16, Some(0.05));
        options.fold_ids = Some((0..rows as u32).map(|row| row % 3 * 10).collect());
        let curves = [1, 2, 16].map(|threads| {
            converge(&problem.dense(), &options, &settings(threads, 1e-8))
                .validation
                .unwrap()
        });

        options.alpha = Alpha::Value(curves[0].alphas[9]);
        let mut expected = 0.0;
        for fold in 0..3 {
            problem.weights = Some(
                (0..rows)
                    .map(|row| weights[row] * f64::from(row % 3 != fold))
                    .collect(),
            );
            let model = converge(&problem.dense(), &options, &settings(1, 1e-8)).model;
            let (p, y) = (model.predict(&problem.matrix()).unwrap(), &problem.targets);
            let chances = model.probabilities(&problem.matrix()).unwrap_or_default();
            let held_out = (fold..rows).step_by(3);
            let error = |i: usize| match loss {
                Loss::Squared => 0.5 * (p[i] - y[i]).powi(2),
                Loss::Poisson => p[i] - y[i] + y[i] * (y[i].max(0.5) / p[i]).ln(),
                Loss::Multinomial => -chances[y[i] as usize * rows + i].ln(),
                _ => {
                    1.0 - area_under_curve(held_out.clone().map(|i| (p[i], y[i] > 0.0, weights[i])))
                }
            };
            expected += held_out.clone().map(|i| weights[i] * error(i)).sum::<f64>()
                / weights.iter().sum::<f64>();
        }
        for curve in curves {
            assert_eq!(curve.folds, 3);
            assert_close(curve.losses[9], expected, 2e-3);
        }
    }
}

/// Many lanes are in the middle of later values when the search ends, and give those up.
#[test]
fn an_early_end_gives_the_same_curve_on_many_threads() {
    let problem = Problem::random(150, 1200, 0.3, Loss::Squared, 3);
    let options = options(Loss::Squared, Alpha::CrossValidated);
    let [alone, shared, again] = [1, 40, 40].map(|threads| {
        let fit = converge(&problem.sparse(), &options, &settings(threads, 1e-8));
        fit.validation.unwrap()
    });
    assert!(alone.alphas.len() < options.path_length && !shared.is_cut_short);
    assert_eq!(
        (&shared.alphas, shared.chosen),
        (&alone.alphas, alone.chosen)
    );
    (shared.losses.iter().zip(&alone.losses)).for_each(|(&a, &b)| assert_close(a, b, 2e-3));
    assert_eq!(shared, again);
}

#[test]
fn the_area_under_the_curve_counts_pairs_and_halves_ties() {
    let samples = [
        (0.1, false, 1.0),
        (0.4, false, 2.0),
        (0.4, true, 1.0),
        (0.8, true, 1.0),
        (0.0, true, 1.0),
    ];
    assert_close(area_under_curve(samples), (2.0 + 3.0 + 0.0) / 9.0, 1e-15);
    assert!(area_under_curve([(0.5, true, 1.0)]).is_nan());
}

#[test]
fn the_best_l1_ratio_is_kept_and_one_standard_error_gives_a_larger_alpha() {
    let (problem, settings) = (
        Problem::random(100, 40, 1.0, Loss::Squared, 6),
        settings(2, 1e-8),
    );
    let mut options = options(Loss::Squared, Alpha::CrossValidated);
    (options.path_length, options.selection) = (30, Selection::OneStandardError);
    options.l1_ratios = vec![0.0, 1.0, 0.2];
    let fit = converge(&problem.dense(), &options, &settings);
    let curve = fit.validation.unwrap();
    let ceiling = curve.losses[curve.best] + curve.standard_errors[curve.best];
    assert!(curve.chosen < curve.best && fit.alpha == curve.alphas[curve.chosen]);
    assert!(curve.losses[curve.chosen] <= ceiling && curve.losses[curve.chosen - 1] > ceiling);

    options.l1_ratios.clear();
    for &(ratio, least) in &curve.l1_ratios {
        options.l1_ratio = ratio;
        let alone = converge(&problem.dense(), &options, &settings);
        assert!(least >= curve.losses[curve.best]);
        assert_eq!(alone.model == fit.model, ratio == curve.l1_ratio);
    }
}

#[test]
fn folds_that_lack_a_class_are_refused() {
    let mut problem = Problem::random(12, 2, 1.0, Loss::Logistic, 1);
    problem.targets = (0..12).map(|row| f64::from(row < 2)).collect();
    let mut options = options(Loss::Logistic, Alpha::CrossValidated);
    for (ids, criterion, cause) in [
        (
            Some((0..12).map(|row| row / 4).collect()),
            Criterion::Loss,
            "all in one",
        ),
        (Some(vec![0; 5]), Criterion::Loss, "12 samples"),
        (None, Criterion::Auc, "is in 2 of 5"),
    ] {
        (options.fold_ids, options.criterion) = (ids, criterion);
        let error = regression::fit(&problem.dense(), &options, &settings(1, 1e-6)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_shared_path_repeats_its_bits_and_ends_at_a_cancelled_fit() {
    let problem = Problem::random(300, 1500, 0.1, Loss::Logistic, 8);
    let (mut options, settings) = (
        options(Loss::Logistic, Alpha::Value(0.0)),
        settings(3, 1e-6),
    );
    options.path_length = 24;
    let mut solver = Solver::new(&problem.sparse(), &options, &settings).unwrap();
    let alphas = solver.alphas().unwrap();
    let [first, second] = [(); 2].map(|()| solver.path(&alphas).unwrap());
    assert!(
        first
            .iter()
            .zip(&second)
            .all(|(a, b)| a.model == b.model && a.report.threads == 3)
    );
    solver.set_alpha(Alpha::Value(alphas[23])).unwrap();
    assert_eq!(solver.solve().unwrap().report.sweeps, 0);
    settings.cancel.cancel();
    assert_eq!(solver.path(&alphas).unwrap().len(), 1);
}

#[test]
fn given_paths_are_followed_to_their_ends_and_keep_each_folds_error() {
    let mut problem = problem_for(Loss::Squared, [60, 200], 1.0, 3);
    let mut options = options(Loss::Squared, Alpha::Value(0.1));
    options.fold_ids = Some((0..60).map(|row| 7 - row % 3).collect());
    let alphas: Vec<f64> = (0..40).map(|step| 0.8_f64.powi(step)).collect();
    let paths = [(0.5, alphas.clone()), (1.0, vec![alphas[9]])];
    let mut solver = Solver::new(&problem.dense(), &options, &settings(2, 1e-10)).unwrap();
    let curves = solver.cross_validate(&paths).unwrap();
    assert_eq!((&curves[0].alphas, curves[1].alphas.len()), (&alphas, 1));
    assert!(solver.cross_validate(&[(1.0, vec![0.1, 0.2])]).is_err());
    drop(solver);

    // The least id is that of the rows 2, 5, 8 and so on.
    problem.weights = Some((0..60).map(|row| f64::from(row % 3 != 2)).collect());
    options.alpha = Alpha::Value(alphas[9]);
    for (curve, index) in curves.iter().zip([9, 0]) {
        options.l1_ratio = curve.l1_ratio;
        let model = converge(&problem.dense(), &options, &settings(1, 1e-10)).model;
        let predictions = model.predict(&problem.matrix()).unwrap();
        let error = |row: usize| 0.5 * (predictions[row] - problem.targets[row]).powi(2);
        let expected = (2..60).step_by(3).map(error).sum::<f64>() / 20.0;
        assert_close(curve.fold_errors[index][0], expected, 1e-4);
    }
}
