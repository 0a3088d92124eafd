use std::collections::HashSet;
use std::ops::ControlFlow;
use std::time::Duration;

use dasyflexa::completion::{
    Bias, Entries, Hooks, Model, Options, Precision, Scale, Solver, Weighting, complete,
    complete_with,
};
use dasyflexa::{ErrorKind, Method, Peers, Sample, Settings, Status};

use crate::launch::on_ranks;
use crate::{among, assert_close, assert_within_bounds};

type Triplet = (u32, u32, f64);

/// Rank 2 with a mean and noise.
fn planted(shape: (usize, usize), density: f64) -> Vec<Triplet> {
    let mut rng = fastrand::Rng::with_seed(7);
    let mut factors = |len| -> Vec<[f64; 2]> {
        let draw = |_| [(); 2].map(|()| 2.0 * rng.f64() - 1.0);
        (0..len).map(draw).collect()
    };
    let (x, y) = (factors(shape.0), factors(shape.1));
    let mut triplets = Vec::new();
    for (row, col) in (0..shape.0).flat_map(|row| (0..shape.1).map(move |col| (row, col))) {
        if rng.f64() < density {
            let signal = 2.0 * x[row][0] * y[col][0] + x[row][1] * y[col][1];
            triplets.push((row as u32, col as u32, 3.0 + signal + 0.2 * rng.f64()));
        }
    }
    triplets
}

fn entries(shape: (usize, usize), triplets: &[Triplet]) -> Entries<'static> {
    let (rows, cols, values): (Vec<_>, Vec<_>, Vec<_>) = triplets.iter().copied().collect();
    Entries::new(shape, rows, cols, values).unwrap()
}

/// Uneven shares. With three ranks or more, rank 0 has nothing.
fn share<'a, T>(items: &'a [T], peers: &Peers) -> &'a [T] {
    let skipped = usize::from(peers.size() > 2);
    let weight = |rank: usize| rank.saturating_sub(skipped).pow(2);
    let edge = |rank: usize| items.len() * weight(rank) / weight(peers.size());
    &items[edge(peers.rank())..edge(peers.rank() + 1)]
}

fn options() -> Options {
    let mut options = Options::default();
    (options.rank, options.lambda) = (Some(2), Some(0.5));
    (options.weighting, options.bias_lambda) = (Weighting::Plain, Some(1.0));
    options
}

/// V under `options()`, from the definition.
fn objective(model: &Model, triplets: &[Triplet]) -> f64 {
    let squares = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    let error = |&(row, col, value): &Triplet| model.predict(row as usize, col as usize) - value;
    let loss = squares(&triplets.iter().map(error).collect::<Vec<_>>());
    let factors = squares(model.row_factors()) + squares(model.col_factors());
    (loss + 0.5 * factors + squares(model.row_biases()) + squares(model.col_biases())) / 2.0
}

fn matches_one_process(peers: &Peers, shape: (usize, usize), density: f64, method: Method) {
    let (triplets, mut alone) = (planted(shape, density), among(&Peers::default()));
    (alone.method, alone.tolerance) = (method, Some(1e-3));
    let expected = complete(&entries(shape, &triplets), &options(), &alone).unwrap();
    let mut settings = alone;
    settings.peers = peers.clone();
    // Ranks need not have the same number of workers.
    settings.threads = Some(1 + peers.rank() % 2);
    let own = entries(shape, share(&triplets, peers));
    let fit = complete(&own, &options(), &settings).unwrap();

    assert_eq!(fit.report.status, Status::Converged);
    assert!(fit.report.optimality <= 1e-3);
    assert_close(fit.report.objective, expected.report.objective, 1e-3);
    assert_close(fit.report.objective, objective(&fit.model, &triplets), 1e-4);
    assert_close(
        fit.train_rmse,
        fit.model.rmse(&entries(shape, &triplets)),
        1e-9,
    );
    assert_within_bounds(&fit.report);
    assert_eq!(fit.report.ranks.len(), peers.size());
    assert_eq!(fit.report.threads, peers.size() + peers.size() / 2);
}

#[test]
fn the_tuned_method_matches_one_process() {
    on_ranks(&[1, 2, 3, 8], |peers| {
        matches_one_process(peers, (400, 250), 0.4, Method::Tuned);
        // More ranks than rows.
        matches_one_process(peers, (5, 30), 1.0, Method::Tuned);
    });
}

#[test]
fn the_papers_method_matches_one_process() {
    on_ranks(&[1, 2, 3, 8], |peers| {
        matches_one_process(peers, (60, 40), 0.5, Method::Paper);
        matches_one_process(peers, (5, 12), 1.0, Method::Paper);
    });
}

#[test]
fn weights_constraints_and_double_precision_travel() {
    on_ranks(&[3], |peers| {
        let (shape, mut options) = ((40, 90), options());
        (options.nonnegative, options.precision) = (true, Precision::F64);
        (options.bias, options.rank) = (Bias::None, Some(1));
        let triplets = planted(shape, 0.5);
        let solve = |triplets: &[Triplet], mut settings: Settings| {
            let weights: Vec<f64> = triplets.iter().map(|t| f64::from(t.1 % 4)).collect();
            let entries = entries(shape, triplets).with_weights(weights).unwrap();
            settings.tolerance = Some(1e-6);
            complete(&entries, &options, &settings).unwrap().report
        };
        let expected = solve(&triplets, Settings::default());
        let found = solve(share(&triplets, peers), among(peers));
        assert_close(found.objective, expected.objective, 1e-6);
    });
}

#[test]
fn the_penalties_are_chosen_across_ranks() {
    on_ranks(&[3], |peers| {
        let (shape, options) = ((150, 100), Options::default());
        let triplets = planted(shape, 0.4);
        let own = entries(shape, share(&triplets, peers));
        let fit = complete(&own, &options, &among(peers)).unwrap();
        // The noise has a standard deviation of 0.058.
        let tuning = fit.tuning.unwrap();
        assert!(tuning.held_out_rmse < 0.08 && tuning.biases_only_rmse > 0.5);
    });
}

#[test]
fn scales_and_refits_match_one_process() {
    on_ranks(&[3], |peers| {
        // The taller table is searched on a sample of its rows.
        for (scale, shape) in [(Scale::Columns, (3100, 6)), (Scale::Both, (30, 70))] {
            let mut triplets = planted(shape, 0.8);
            for (row, col, value) in &mut triplets {
                *value = (*value + 10.0)
                    * 10_f64.powi(if scale == Scale::Both { *row % 7 } else { *col } as i32);
            }
            let (own, mut options) = (entries(shape, share(&triplets, peers)), Options::default());
            options.scale = Scale::Auto;
            let fit = complete(&own, &options, &among(peers)).unwrap();
            assert_eq!(fit.model.options().scale, scale);
            assert!(fit.tuning.unwrap().error_ratio < 0.5);

            (options.scale, options.rank) = (scale, Some(3));
            (options.lambda, options.refit) = (Some(0.02), Some(1e-3));
            let found = complete(&own, &options, &among(peers)).unwrap();
            let expected =
                complete(&entries(shape, &triplets), &options, &Settings::default()).unwrap();
            assert_close(found.report.objective, expected.report.objective, 1e-2);
            for &(row, col, _) in &triplets {
                let [found, expected] =
                    [&found, &expected].map(|fit| fit.model.predict(row as usize, col as usize));
                assert_close(found, expected, 1e-2);
            }
        }
    });
}

/// Two blocks on the diagonal, and three entries outside them.
#[test]
fn a_sweep_sends_each_ghost_once_and_nothing_else() {
    on_ranks(&[2], |peers| {
        let mut triplets = planted((100, 80), 1.0);
        triplets.retain(|&(row, col, _)| (row < 50) == (col < 40));
        triplets.extend([(3, 70, 1.0), (4, 70, 1.0), (90, 10, 1.0)]);
        let crossing = triplets.iter().filter(|t| (t.0 < 50) != (t.1 < 40));
        let (rows, cols): (HashSet<_>, HashSet<_>) = crossing.map(|t| (t.0, t.1)).collect();
        let mut settings = among(peers);
        (settings.tolerance, settings.max_sweeps) = (Some(0.0), Some(10));
        let own = entries((100, 80), share(&triplets, peers));
        let report = complete(&own, &options(), &settings).unwrap().report;

        let sent: u64 = report.ranks.iter().map(|rank| rank.ghost_bytes).sum();
        let lanes = 2 + 2;
        assert_eq!(report.sweeps, 10);
        assert_eq!(sent as usize, 10 * (rows.len() + cols.len()) * lanes * 4);
    });
}

#[test]
fn a_paused_rank_holds_the_others_back_and_changes_nothing() {
    on_ranks(&[3], |peers| {
        let (shape, mut settings) = ((400, 250), among(peers));
        let triplets = planted(shape, 0.4);
        let whole = entries(shape, &triplets);
        let expected = complete(&whole, &options(), &Settings::default()).unwrap();
        (settings.update_bound, settings.delay_bound) = (Some(40), Some(4));
        let own = entries(shape, share(&triplets, peers));
        let mut pause = |sample: &Sample| {
            if peers.rank() == 1 && sample.sweeps == 3 {
                std::thread::sleep(Duration::from_millis(300));
            }
            ControlFlow::Continue(())
        };
        let mut solver = Solver::new(&own, &options(), &settings).unwrap();
        let report = solver.solve_with(&mut pause).unwrap();
        assert_eq!(report.status, Status::Converged);
        assert_close(report.objective, expected.report.objective, 1e-3);
        assert_eq!(report.asynchrony.delay_bound, 4);
        assert_within_bounds(&report);
    });
}

#[test]
fn one_rank_stops_all_and_the_checkpoint_is_whole() {
    on_ranks(&[3], |peers| {
        let (shape, mut settings) = ((200, 100), among(peers));
        let triplets = planted(shape, 0.4);
        (settings.tolerance, settings.max_sweeps) = (Some(0.0), Some(u64::MAX));
        let mut stop = |sample: &Sample| match peers.rank() == 2 && sample.sweeps >= 40 {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        let mut saved = None;
        let mut save = |model: &Model| {
            saved = Some(model.clone());
            Ok(())
        };
        let mut hooks = Hooks::default();
        hooks.progress = Some(&mut stop);
        hooks.checkpoint = Some((Duration::ZERO, &mut save));
        let own = entries(shape, share(&triplets, peers));
        let fit = complete_with(&own, &options(), &settings, hooks).unwrap();
        assert_eq!(fit.report.status, Status::Interrupted);
        assert_close(
            objective(&saved.unwrap(), &triplets),
            fit.report.objective,
            1e-3,
        );
    });
}

#[test]
fn a_fault_on_one_rank_is_the_same_error_on_all() {
    on_ranks(&[3], |peers| {
        let (shape, is_faulty) = ((30, 20), peers.rank() == 1);
        let good = share(&planted(shape, 0.8), peers).to_vec();
        let error = |triplets: &[Triplet], options: &Options, settings: &Settings| {
            let fit = complete(&entries(shape, triplets), options, settings);
            fit.unwrap_err().to_string()
        };
        for (bad, cause) in [
            (
                (0, 20, 1.0),
                "is in column 20, but there are only 20 columns",
            ),
            ((0, 0, f64::NAN), "has value NaN, but values must be finite"),
        ] {
            let mut triplets = good.clone();
            if is_faulty {
                triplets[5] = bad;
            }
            let message = error(&triplets, &options(), &among(peers));
            assert_eq!(message, format!("rank 1: entry 5 {cause}"));
        }
        let (mut other, mut settings) = (options(), among(peers));
        other.rank = Some(2 + usize::from(is_faulty));
        assert!(error(&good, &other, &settings).contains("the same options"));
        settings.delay_bound = Some(1);
        assert!(error(&good, &options(), &settings).contains("delay bound of at least 4"));
        settings.deterministic = is_faulty;
        assert!(error(&good, &options(), &settings).contains("no deterministic schedule"));

        let mut solver = Solver::new(&entries(shape, &good), &options(), &among(peers)).unwrap();
        let failure = solver.solve_with(&mut |sample| match is_faulty && sample.sweeps == 3 {
            true => panic!("on purpose"),
            false => ControlFlow::Continue(()),
        });
        assert_eq!(failure.unwrap_err().kind(), ErrorKind::Callback);
        assert_eq!(solver.solve().unwrap().status, Status::Converged);
    });
}

#[test]
fn implicit_feedback_matches_one_process() {
    on_ranks(&[2, 3], |peers| {
        let (shape, mut options) = ((150, 100), Options::default());
        let mut events = planted(shape, 0.6);
        events.retain(|event| event.2 > 3.4);
        let test: Vec<_> = events.iter().copied().step_by(7).collect();
        events.retain(|event| !test.contains(event));
        // Repeats, which reach another rank than their first.
        events.extend_from_within(..300);
        let run = |options: &Options, settings: &Settings| {
            let [own, test] =
                [&events, &test].map(|all| entries(shape, share(all, &settings.peers)));
            let fit = complete(&own, options, settings).unwrap();
            (fit.model.ranking(&own, &test, 10, settings).unwrap(), fit)
        };
        options.implicit = true;
        let (chosen, _) = run(&options, &among(peers));
        assert!(chosen.model.ndcg > 2.0 * chosen.popular.ndcg);

        (options.rank, options.lambda) = (Some(4), Some(0.5));
        let (expected, alone) = run(&options, &Settings::default());
        let (ranking, fit) = run(&options, &among(peers));
        assert_eq!(fit.report.status, Status::Converged);
        assert_close(fit.report.objective, alone.report.objective, 1e-3);
        assert_close(ranking.model.ndcg, expected.model.ndcg, 0.05);
        assert_close(ranking.popular.ndcg, expected.popular.ndcg, 1e-12);
        assert_within_bounds(&fit.report);
    });
}
