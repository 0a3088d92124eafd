//! Implicit feedback, against the same objective written out over every cell.

use dasyflexa::completion::{
    Counts, Entries, Hooks, Model, Options, Precision, Seen, Solver, Weighting, complete,
    complete_with,
};
use dasyflexa::io::SavedCompletion;
use dasyflexa::{Method, Settings, Status};
use fastrand::Rng;

use crate::support::*;

const GROUPS: usize = 5;

/// Shuffled events, with repeats and zeros. A row mostly uses the columns of its own group.
fn events(shape: (usize, usize), per_row: usize, seed: u64) -> Entries<'static> {
    let mut rng = Rng::with_seed(seed);
    let mut event = |row: usize| {
        let col = rng.usize(..shape.1);
        let own = (col / GROUPS * GROUPS + row % GROUPS) % shape.1;
        let count = [0.0, 1.0, 1.0, 2.0, 7.0][rng.usize(..5)];
        (row, if rng.u8(..10) < 8 { own } else { col }, count)
    };
    // The last row has nothing.
    let mut events: Vec<_> = (0..(shape.0 - 1) * per_row)
        .map(|at| event(at / per_row))
        .collect();
    rng.shuffle(&mut events);
    entries(shape, events)
}

fn implicit(rank: usize, lambda: f64, confidence: f64) -> Options {
    let mut options = plain(rank, lambda);
    (options.implicit, options.confidence) = (true, Some(confidence));
    options
}

/// V, and the largest entry of the projected gradient on each side.
fn dense(model: &Model, entries: &Entries<'_>) -> (f64, [f64; 2]) {
    let ((rows, cols), rank, options) = (entries.shape(), model.rank(), model.options());
    let mut counts = vec![0.0; rows * cols];
    entries
        .iter()
        .for_each(|(row, col, count)| counts[row * cols + col] += count);
    let factors = [model.row_factors(), model.col_factors()];
    let mut slopes = factors.map(|side| vec![0.0; side.len()]);
    let (mut pairs, mut objective) = ([vec![0.0_f64; rows], vec![0.0; cols]], 0.0);
    for (at, &count) in counts.iter().enumerate() {
        let (ends, target) = ([at / cols, at % cols], f64::from(count > 0.0));
        let value = match options.counts.unwrap() {
            Counts::Linear => count,
            Counts::Log => (1.0 + count).log2(),
            _ => target,
        };
        let weight = 1.0 + options.confidence.unwrap() * value;
        let residual = model.predict(ends[0], ends[1]) - target;
        objective += weight * residual * residual / 2.0;
        for (side, k) in (0..2).flat_map(|side| (0..rank).map(move |k| (side, k))) {
            slopes[side][ends[side] * rank + k] +=
                weight * residual * factors[1 - side][ends[1 - side] * rank + k];
        }
        (0..2).for_each(|side| pairs[side][ends[side]] += target);
    }
    let mut largest = [0.0_f64; 2];
    for (side, lambda) in [options.lambda, options.xi].into_iter().enumerate() {
        for (at, (&x, slope)) in factors[side].iter().zip(&slopes[side]).enumerate() {
            let penalty = lambda.unwrap()
                * match options.weighting {
                    Weighting::Plain => 1.0,
                    Weighting::Count => pairs[side][at / rank],
                    _ => pairs[side][at / rank].sqrt(),
                };
            objective += penalty * x * x / 2.0;
            let slope = slope + penalty * x;
            let projected = if options.nonnegative {
                slope.min(x)
            } else {
                slope
            };
            largest[side] = largest[side].max(projected.abs());
        }
    }
    (objective, largest)
}

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance * expected.abs(),
        "{actual} against {expected}"
    );
}

#[test]
fn the_objective_and_its_gradient_are_those_of_all_the_cells() {
    let events = events((400, 90), 25, 1);
    for threads in [1, 2, 16] {
        let (options, mut settings) = (
            implicit(5, 2.0, 3.0),
            settings(Method::Tuned, threads, 1e-8),
        );
        for sweeps in [0, 1, 7, 10_000] {
            settings.max_sweeps = Some(sweeps);
            let fit = complete(&events, &options, &settings).unwrap();
            let (objective, gradients) = dense(&fit.model, &events);
            assert_close(fit.report.objective, objective, 1e-10);
            assert_eq!(fit.report.status == Status::Converged, sweeps == 10_000);
            assert_eq!(
                gradients[0].max(gradients[1]) < 1e-4,
                sweeps == 10_000,
                "{gradients:?}"
            );
        }
    }
}

#[test]
fn any_mix_of_options_ends_at_a_stationary_point() {
    let mut rng = Rng::with_seed(2);
    for seed in 0..30 {
        let events = events((rng.usize(3..60), rng.usize(2..60)), rng.usize(4..12), seed);
        let confidence = [0.0, 0.5, 20.0][rng.usize(..3)];
        let mut options = implicit([1, 3, 20, 40][rng.usize(..4)], 0.3 + rng.f64(), confidence);
        options.weighting = [Weighting::Plain, Weighting::Sqrt, Weighting::Count][rng.usize(..3)];
        options.counts = Some([Counts::Linear, Counts::Log, Counts::Binary][rng.usize(..3)]);
        (options.xi, options.nonnegative) = (Some(0.3 + rng.f64()), rng.u8(..4) == 0);
        let is_single = rng.bool();
        options.precision = if is_single {
            Precision::F32
        } else {
            Precision::F64
        };
        let settings = settings(Method::Tuned, 1 + rng.usize(..2), 1e-4);
        let fit = complete(&events, &options, &settings).unwrap();
        let (objective, gradients) = dense(&fit.model, &events);
        assert_eq!(fit.report.status, Status::Converged, "{options:?}");
        assert_close(
            fit.report.objective,
            objective,
            if is_single { 1e-4 } else { 1e-9 },
        );
        let bound = 1e-2 * (objective * (1.0 + confidence)).sqrt();
        assert!(
            gradients.iter().all(|&largest| largest < bound),
            "{gradients:?} {options:?}"
        );
    }
}

#[test]
fn folded_in_rows_minimise_the_objective() {
    let (old, new) = (events((80, 30), 10, 3), events((20, 30), 10, 4));
    for (confidence, counts, nonnegative) in [
        (2.0, Counts::Log, false),
        (0.0, Counts::Linear, false),
        (2.0, Counts::Linear, true),
    ] {
        let mut options = implicit(6, 0.5, confidence);
        (options.counts, options.nonnegative, options.weighting) =
            (Some(counts), nonnegative, Weighting::Sqrt);
        let model = complete(&old, &options, &Settings::default())
            .unwrap()
            .model;
        let folded = model.fold_in(&new, &Settings::default()).unwrap();
        assert!(dense(&folded, &new).1[0] < 1e-6);
    }
}

#[test]
fn a_new_confidence_gives_the_answer_of_a_new_solver() {
    let (events, settings) = (events((100, 40), 12, 5), settings(Method::Tuned, 2, 1e-6));
    let mut solver = Solver::new(&events, &implicit(5, 2.0, 1.0), &settings).unwrap();
    solver.solve().unwrap();
    solver.set_confidence(4.0).unwrap();
    let fresh = complete(&events, &implicit(5, 2.0, 4.0), &settings).unwrap();
    assert_close(
        solver.solve().unwrap().objective,
        fresh.report.objective,
        1e-7,
    );
    assert!(solver.set_values(&events).is_err());
}

#[test]
fn a_checkpoint_is_an_implicit_model_that_comes_back_from_its_file() {
    let (events, mut kept) = (events((100, 40), 12, 6), None);
    let mut keep = |model: &Model| {
        kept = Some(model.clone());
        Ok(())
    };
    let (mut hooks, settings) = (Hooks::default(), settings(Method::Tuned, 1, 1e-6));
    hooks.checkpoint = Some((std::time::Duration::ZERO, &mut keep));
    let fit = complete_with(&events, &implicit(5, 2.0, 1.0), &settings, hooks).unwrap();
    let (saved, folder) = (
        SavedCompletion::new(kept.unwrap()),
        tempfile::tempdir().unwrap(),
    );
    saved.save(folder.path().join("m.npz")).unwrap();
    let loaded = SavedCompletion::load(folder.path().join("m.npz"))
        .unwrap()
        .model;
    assert_eq!(loaded, saved.model);
    let mut hooks = Hooks::default();
    hooks.start = Some(&loaded);
    let resumed = complete_with(&events, loaded.options(), &settings, hooks)
        .unwrap()
        .report;
    assert_close(resumed.objective, fit.report.objective, 1e-8);
    assert!(resumed.sweeps < fit.report.sweeps);
}

#[test]
fn with_no_options_it_ranks_about_as_well_as_the_best_of_a_grid() {
    let (training, test) = events((600, 300), 30, 7).split(0.3, 0).unwrap();
    let (mut options, settings) = (Options::default(), Settings::default());
    options.implicit = true;
    let ranking = |model: &Model| model.ranking(&training, &test, 10, &settings).unwrap();
    let fit = complete(&training, &options, &settings).unwrap();
    let (chosen, tuned) = (ranking(&fit.model), fit.tuning.unwrap().ranking.unwrap());
    assert!(tuned.model.ndcg > 2.0 * tuned.popular.ndcg);
    assert!(chosen.model.ndcg > 2.0 * chosen.popular.ndcg);
    for multiple in [0.25, 0.5, 2.0] {
        let mut options = fit.model.options().clone();
        (options.lambda, options.xi) = (options.lambda.map(|lambda| lambda * multiple), None);
        let other = ranking(&complete(&training, &options, &settings).unwrap().model);
        assert!(
            chosen.model.ndcg > 0.85 * other.model.ndcg,
            "{chosen:?} {other:?}"
        );
    }
}

#[test]
fn lists_are_scored_as_by_hand() {
    // Column 0 is the most popular, then 1, 2 and 3. Row 3 is unknown, and gets them in that order.
    let pairs = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (0, 2)];
    let training = entries((4, 4), pairs.map(|(row, col)| (row, col, 1.0)));
    let (options, settings) = (implicit(1, 0.1, 1.0), Settings::default());
    let model = complete(&training, &options, &settings).unwrap().model;
    let listed = &model.recommend(&[3, 99], 2, None, &settings).unwrap();
    for list in listed {
        let list: Vec<_> = list
            .iter()
            .map(|best| (best.col, best.prediction))
            .collect();
        assert_eq!(list, [(0, 1.0), (1, 2.0 / 3.0)]);
    }
    // A pair that was trained on, a zero, a hit in second place, and a column that the model lacks.
    let test = entries((4, 5), [(0, 0, 1.0), (1, 2, 0.0), (3, 1, 1.0), (3, 4, 1.0)]);
    let ranking = model.ranking(&training, &test, 3, &settings).unwrap();
    let second = 1.0 / 3_f64.log2();
    assert_eq!((ranking.rows, ranking.model), (1, ranking.popular));
    assert_close(ranking.model.ndcg, second / (1.0 + second), 1e-12);
    assert_eq!(
        (ranking.model.recall, ranking.model.precision),
        (0.5, 1.0 / 3.0)
    );
    assert_eq!(Seen::of_counts(&test).unwrap().of_row(1), [0_u32; 0]);
}

#[test]
fn similar_columns_are_of_the_same_group() {
    let settings = Settings::default();
    let fit = complete(
        &events((300, 40), 12, 8),
        &implicit(GROUPS, 2.0, 1.0),
        &settings,
    )
    .unwrap();
    for (col, list) in [3, 11]
        .into_iter()
        .zip(fit.model.similar(&[3, 11], 7, &settings).unwrap())
    {
        assert!(
            list.iter()
                .all(|like| like.col != col && like.col % GROUPS == col % GROUPS)
        );
        assert!(
            list.len() == 7
                && list
                    .iter()
                    .all(|like| (0.8..=1.0).contains(&like.prediction))
        );
    }
}

#[test]
fn bad_input_is_named() {
    let refusal = |entries: &Entries<'_>, options: &Options, method| {
        let outcome = complete(entries, options, &settings(method, 1, 1e-3));
        outcome.unwrap_err().to_string()
    };
    let counts = |count: f64| entries((2, 2), [(0, 0, 0.0), (1, 1, count)]);
    let (given, mut open) = (implicit(1, 1.0, 1.0), Options::default());
    open.implicit = true;
    for options in [&given, &open] {
        assert!(
            refusal(&counts(-2.0), options, Method::Tuned).contains("entry 1 has the count -2")
        );
        assert!(refusal(&counts(0.0), options, Method::Tuned).contains("every count is zero"));
        assert!(refusal(&counts(1.0), options, Method::Paper).contains("tuned"));
        let weighted = counts(1.0).with_weights(vec![1.0; 2]).unwrap();
        assert!(refusal(&weighted, options, Method::Tuned).contains("no weights"));
    }
    let mut ratings = given.clone();
    ratings.implicit = false;
    assert!(refusal(&counts(1.0), &ratings, Method::Tuned).contains("confidence"));
}
