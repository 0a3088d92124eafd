//! Paths and cross-validation.

use dasyflexa::Status;
use dasyflexa::regression::{self, Alpha, Loss, Solver};

use crate::common::{Problem, assert_close, converge, noise, options, settings};

#[test]
fn a_path_starts_where_the_first_feature_enters_and_matches_cold_solves() {
    for (loss, is_grouped) in [
        (Loss::Squared, false),
        (Loss::Logistic, false),
        (Loss::Squared, true),
    ] {
        let problem = Problem::random(80, 600, 0.5, loss, 1);
        let (mut options, settings) = (options(loss, Alpha::default()), settings(1, 1e-9));
        options.path_length = 40;
        options.groups = is_grouped.then(|| (0..600).map(|feature| feature / 4).collect());
        let mut solver = Solver::new(&problem.dense(), &options, &settings).unwrap();
        let alphas = solver.alphas().unwrap();
        assert_close(alphas[39], 0.01 * alphas[0], 1e-12);
        solver.path(&alphas[20..21]).unwrap();
        let fits = solver.path(&alphas).unwrap();
        assert!(fits[0].model.nonzeros().is_empty() && !fits[1].model.nonzeros().is_empty());
        for fit in fits.iter().step_by(3) {
            options.alpha = Alpha::Value(fit.alpha);
            let cold = converge(&problem.sparse(), &options, &settings);
            assert_close(fit.report.objective, cold.report.objective, 1e-9);
        }
    }
}

#[test]
fn leave_one_out_losses_match_refits_on_the_other_rows() {
    let problem = Problem::random(25, 200, 1.0, Loss::Squared, 2);
    let mut options = options(Loss::Squared, Alpha::CrossValidated);
    (options.folds, options.path_length, options.standardize) = (25, 20, true);
    let fit = converge(&problem.dense(), &options, &settings(2, 1e-9));
    let validation = fit.validation.unwrap();
    assert_eq!(fit.alpha, validation.alpha());
    assert!(
        validation
            .losses
            .iter()
            .all(|&loss| loss >= validation.losses[validation.best])
    );

    options.alpha = Alpha::Value(fit.alpha);
    let held_out_loss = |row: usize| {
        let without = |values: &Vec<f64>| [&values[..row], &values[row + 1..]].concat();
        let rest = Problem::new(
            problem.columns.iter().map(without).collect(),
            without(&problem.targets),
        );
        let model = converge(&rest.dense(), &options, &settings(1, 1e-9)).model;
        0.5 * (model.predict(&problem.matrix()).unwrap()[row] - problem.targets[row]).powi(2)
    };
    let expected = (0..25).map(held_out_loss).sum::<f64>() / 25.0;
    assert_close(validation.losses[validation.best], expected, 1e-3);
}

#[test]
fn folds_are_stratified_so_two_samples_of_a_class_suffice() {
    let mut problem = Problem::random(40, 5, 1.0, Loss::Logistic, 3);
    let mut options = options(Loss::Logistic, Alpha::CrossValidated);
    (options.folds, options.path_length) = (2, 5);
    problem.targets = (0..40).map(|row| f64::from(row < 2)).collect();
    let mut settings = settings(1, 1e-6);
    for seed in 0..20 {
        settings.seed = seed;
        converge(&problem.dense(), &options, &settings);
    }
    problem.targets[0] = 0.0;
    let error = regression::fit(&problem.dense(), &options, &settings).unwrap_err();
    assert!(error.to_string().contains("two samples of each class"));
}

#[test]
fn a_cancelled_search_still_returns_a_model() {
    let problem = Problem::random(40, 5, 1.0, Loss::Squared, 4);
    let settings = settings(2, 1e-6);
    settings.cancel.cancel();
    let fit = regression::fit(&problem.dense(), &Default::default(), &settings).unwrap();
    assert_eq!(fit.report.status, Status::Interrupted);
    assert!(fit.validation.unwrap().is_cut_short);
}

/// Columns that are powers of one variable, with every kind of penalty.
#[test]
fn nearly_dependent_columns_converge() {
    for seed in 0..24 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let xs: Vec<f64> = (0..60).map(|_| 10.0 * rng.f64()).collect();
        let powers = (1..=6).map(|power| xs.iter().map(|x| x.powi(power)).collect());
        let loss = [Loss::Squared, Loss::Logistic][usize::from(seed % 3 == 0)];
        let targets = xs.iter().map(|x| x.sin() + 0.5 * noise(&mut rng));
        let label = |y: f64| {
            if loss == Loss::Logistic {
                y.signum()
            } else {
                y
            }
        };
        let problem = Problem::new(powers.collect(), targets.map(label).collect());
        let mut options = options(loss, Alpha::Value(1e-3));
        match seed % 4 {
            0 => options.l1_ratio = 0.5,
            1 => options.groups = Some(vec![0, 0, 1, 1, 2, 2]),
            2 => options.penalty_weights = Some(vec![0.0, 0.0, 1.0, 1.0, 1.0, 0.0]),
            _ => {}
        }
        let [dense, sparse] = [problem.dense(), problem.sparse()]
            .map(|data| converge(&data, &options, &settings(1, 1e-6)));
        assert_close(dense.report.objective, sparse.report.objective, 1e-5);
    }
}
