use std::ops::{ControlFlow, Range};
use std::time::Duration;

use dasyflexa::regression::{Alpha, Data, Fit, Hooks, Loss, Matrix, Options, Solver, fit};
use dasyflexa::{Method, Peers, RankReport, Report, Result, Sample, Settings, Status};

use crate::launch::on_ranks;
use crate::{among, assert_close, assert_within_bounds};

/// Columns come in groups of this many, and ranks hold whole groups.
const GROUP: usize = 2;

/// Columns with a common factor and a mean, of which every seventh matters.
struct Problem {
    rows: usize,
    values: Vec<f64>,
    targets: Vec<f64>,
}

impl Problem {
    fn new(rows: usize, cols: usize, loss: Loss) -> Self {
        Self::with_factor(rows, cols, loss, 0.5)
    }

    /// Any two columns have the correlation factor²/(1 + factor²).
    fn with_factor(rows: usize, cols: usize, loss: Loss, factor: f64) -> Self {
        let mut rng = fastrand::Rng::with_seed(3);
        let common: Vec<f64> = (0..rows).map(|_| rng.f64()).collect();
        let value = |at: usize| factor * common[at % rows] + rng.f64() - 0.5;
        let values: Vec<f64> = (0..rows * cols).map(value).collect();
        let target = |row: usize| {
            let term = |col: usize| values[col * rows + row] * (1.0 - 2.0 * (col % 2) as f64);
            let score = (0..cols).step_by(7).map(term).sum::<f64>() + rng.f64() - 0.5;
            if loss == Loss::Logistic {
                score.signum()
            } else {
                score
            }
        };
        let targets = (0..rows).map(target).collect();
        Self {
            rows,
            values,
            targets,
        }
    }

    fn cols(&self) -> usize {
        self.values.len() / self.rows
    }

    fn own(&self, peers: &Peers) -> Range<usize> {
        let edge = |rank: usize| self.cols() / GROUP * rank / peers.size() * GROUP;
        edge(peers.rank())..edge(peers.rank() + 1)
    }

    fn data(&self, own: Range<usize>) -> Data<'_, '_> {
        let values = &self.values[own.start * self.rows..own.end * self.rows];
        Data::new(
            Matrix::dense(self.rows, own.len(), values).unwrap(),
            &self.targets,
        )
    }

    fn fit(&self, options: &Options, settings: &Settings) -> Result<Fit> {
        let (own, mut options) = (self.own(&settings.peers), options.clone());
        options.groups = options.groups.map(|ids| ids[own.clone()].to_vec());
        options.penalty_weights = options.penalty_weights.map(|p| p[own.clone()].to_vec());
        fit(&self.data(own), &options, settings)
    }

    fn assert_matches(&self, options: &Options, settings: &Settings) -> Report {
        let mut alone = Settings::default();
        alone.tolerance = Some(1e-10);
        let expected = self.fit(options, &alone).unwrap();
        let found = self.fit(options, settings).unwrap();
        assert_eq!(found.report.status, Status::Converged, "{options:?}");
        assert_close(found.alpha, expected.alpha, 1e-6);
        assert_close(found.report.objective, expected.report.objective, 1e-6);
        let excess = found.report.objective - expected.report.objective;
        assert!(found.duality_gap.is_none_or(|gap| excess <= gap + 1e-12));
        assert_within_bounds(&found.report);
        let report = found.report.clone();
        let whole = Matrix::dense(self.rows, self.cols(), &self.values).unwrap();
        let [found, expected] = [found, expected].map(|fit| fit.model.scores(&whole).unwrap());
        assert!(
            found
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 0.02)
        );
        report
    }
}

fn at_ratio(ratio: f64) -> Options {
    let mut options = Options::default();
    options.alpha = Alpha::Ratio(ratio);
    options
}

#[test]
fn the_lasso_matches_one_process() {
    on_ranks(&[1, 2, 3, 8], |peers| {
        let problem = Problem::new(150, 2000, Loss::Squared);
        let report = problem.assert_matches(&at_ratio(0.05), &among(peers));
        // Every rank has iterated, and has sent what its columns add to the scores.
        assert_eq!(report.ranks.len(), peers.size());
        let has_sent = |rank: &RankReport| rank.ghost_bytes >= 4 * 150 * report.sweeps / 4;
        assert!(peers.size() == 1 || report.ranks.iter().all(has_sent));
        // More ranks than rows, and than columns; and then nothing is worth sending.
        for ratio in [0.2, 1.5] {
            Problem::new(5, 6, Loss::Squared).assert_matches(&at_ratio(ratio), &among(peers));
        }
    });
}

#[test]
fn correlated_columns_on_different_ranks_converge() {
    on_ranks(&[2, 3, 8], |peers| {
        let mut settings = among(peers);
        settings.threads = Some(1 + peers.rank() % 2);
        for loss in [Loss::Squared, Loss::Logistic] {
            let mut options = at_ratio(0.02);
            options.loss = loss;
            Problem::with_factor(100, 64, loss, 3.0).assert_matches(&options, &settings);
        }
    });
}

#[test]
fn a_paused_rank_breaks_neither_bound_nor_the_optimum() {
    on_ranks(&[3], |peers| {
        let (problem, options) = (Problem::new(100, 60, Loss::Squared), at_ratio(0.02));
        let expected = problem.fit(&options, &Settings::default()).unwrap().report;
        let mut settings = among(peers);
        settings.delay_bound = Some(4);
        let mut samples = 0;
        let mut pause = |_: &Sample| {
            samples += 1;
            if (peers.rank(), samples) == (1, 3) {
                std::thread::sleep(Duration::from_millis(300));
            }
            ControlFlow::Continue(())
        };
        let mut hooks = Hooks::default();
        hooks.progress = Some(&mut pause);
        let mut solver =
            Solver::new(&problem.data(problem.own(peers)), &options, &settings).unwrap();
        let report = solver.solve_with(hooks).unwrap().report;
        assert!(samples > 3 && report.asynchrony.delay_bound == 4);
        assert_within_bounds(&report);
        assert_close(report.objective, expected.objective, 1e-6);
    });
}

#[test]
fn every_option_matches_one_process() {
    on_ranks(&[3], |peers| {
        let changes: [fn(&mut Options); 6] = [
            |options| options.loss = Loss::Logistic,
            |options| (options.l1_ratio, options.standardize) = (0.5, true),
            |options| (options.positive, options.intercept) = (true, false),
            |options| options.groups = Some((0..60).map(|j| j / GROUP as u32).collect()),
            // Only one rank has a feature with no penalty.
            |options| {
                options.penalty_weights = Some((0..60).map(|j| f64::from(j.min(2))).collect())
            },
            |options| (options.alpha, options.path_length) = (Alpha::CrossValidated, 6),
        ];
        for change in changes {
            let mut options = at_ratio(0.1);
            change(&mut options);
            Problem::new(100, 60, options.loss).assert_matches(&options, &among(peers));
        }
    });
}

#[test]
fn counts_match_one_process() {
    on_ranks(&[3], |peers| {
        let (mut problem, mut options) = (Problem::new(100, 60, Loss::Squared), at_ratio(0.1));
        problem
            .targets
            .iter_mut()
            .for_each(|y| *y = y.abs().round());
        options.loss = Loss::Poisson;
        problem.assert_matches(&options, &among(peers));
    });
}

#[test]
fn a_limit_leaves_a_true_gap_and_a_point_to_resume_from() {
    on_ranks(&[3], |peers| {
        let (problem, options) = (Problem::new(150, 2000, Loss::Squared), at_ratio(0.05));
        let mut limited = among(peers);
        limited.max_sweeps = Some(1);
        let early = problem.fit(&options, &limited).unwrap();
        assert_eq!(early.report.status, Status::SweepLimit);

        let data = problem.data(problem.own(peers));
        let mut solver = Solver::new(&data, &options, &among(peers)).unwrap();
        solver.warm_start(&early.model).unwrap();
        let report = solver.solve().unwrap().report;
        assert_eq!(report.status, Status::Converged);
        assert_close(report.trace[0].objective, early.report.objective, 1e-12);
        assert!(early.report.objective - report.objective <= early.duality_gap.unwrap());
    });
}

#[test]
fn bad_data_on_one_rank_is_the_same_error_on_all() {
    on_ranks(&[3], |peers| {
        let mut problem = Problem::new(10, 12, Loss::Squared);
        let error = |problem: &Problem| problem.fit(&at_ratio(0.1), &among(peers)).unwrap_err();
        let mut by_rows = among(peers);
        by_rows.method = Method::Paper;
        let refusal = problem.fit(&at_ratio(0.1), &by_rows).unwrap_err();
        assert!(refusal.to_string().contains("use the tuned method"));
        let mut concave = at_ratio(0.1);
        concave.penalty = dasyflexa::regression::Penalty::Mcp;
        let refusal = problem.fit(&concave, &among(peers)).unwrap_err();
        assert!(
            refusal
                .to_string()
                .contains("MCP penalty cannot be fitted across MPI")
        );
        problem.targets[3] += peers.rank() as f64;
        assert!(
            error(&problem)
                .to_string()
                .contains("the same checksum of the targets")
        );
        problem.values[9 * 10 + 2] = f64::NAN;
        assert!(
            error(&problem)
                .to_string()
                .starts_with("rank 2: column 1 holds NaN in row 2")
        );
    });
}
