use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use dasyflexa::graph::{Failure, Options, Problem, Solver, solve};
use dasyflexa::penalty::{Penalty, Set};
use dasyflexa::{ErrorKind, Method, Settings, Status};

use crate::launch::on_ranks;
use crate::{among, assert_close, assert_within_bounds};

/// Σ ½(x_i − sin i)² + ½Σ(x_i − x_j)² + 0.1·|x_i|, over the agents to the left of i and above it.
struct Grid<F> {
    side: usize,
    calls: AtomicUsize,
    /// Is given the number of each call of `evaluate`.
    on_call: F,
}

fn grid<F: Fn(usize) -> Result<(), Failure> + Sync>(side: usize, on_call: F) -> Grid<F> {
    Grid {
        side,
        calls: AtomicUsize::new(0),
        on_call,
    }
}

impl<F: Fn(usize) -> Result<(), Failure> + Sync> Problem for Grid<F> {
    fn agents(&self) -> usize {
        self.side * self.side
    }

    fn block_size(&self, _: usize) -> usize {
        1
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        let left = (!agent.is_multiple_of(self.side)).then(|| agent - 1);
        left.into_iter()
            .chain(agent.checked_sub(self.side))
            .collect()
    }

    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        (self.on_call)(self.calls.fetch_add(1, Ordering::Relaxed))?;
        gradient[0] = x[0] - (agent as f64).sin();
        let mut squares = gradient[0].powi(2);
        for other in 1..x.len() {
            gradient[other] = x[other] - x[0];
            gradient[0] -= gradient[other];
            squares += gradient[other].powi(2);
        }
        Ok(squares / 2.0)
    }

    fn penalty(&self, _: usize) -> Penalty {
        Penalty::l1(0.1)
    }
}

fn assert_solves(problem: &dyn Problem, side: usize, settings: &Settings) {
    let options = Options::default();
    let expected = solve(&grid(side, |_| Ok(())), &options, &Settings::default()).unwrap();
    let found = solve(problem, &options, settings).unwrap();
    assert_eq!(found.report.status, Status::Converged);
    assert_close(found.report.objective, expected.report.objective, 1e-9);
    let mut pairs = found.point.iter().zip(&expected.point);
    assert!(pairs.all(|(found, expected)| (found - expected).abs() < 1e-7));
    assert_within_bounds(&found.report);
}

#[test]
fn both_methods_match_one_process() {
    on_ranks(&[1, 2, 3, 8], |peers| {
        // The smaller has fewer agents than there are ranks.
        for (side, method) in [(2, Method::Tuned), (20, Method::Tuned), (12, Method::Paper)] {
            let mut settings = among(peers);
            (settings.method, settings.threads) = (method, Some(1 + peers.rank() % 2));
            assert_solves(&grid(side, |_| Ok(())), side, &settings);
        }
    });
}

/// A string that hangs from its first node, over a floor. One more agent reads every eighth node.
struct Hanging(usize);

impl Problem for Hanging {
    fn agents(&self) -> usize {
        self.0 + 1
    }

    fn blocks(&self) -> usize {
        self.0
    }

    fn block_size(&self, _: usize) -> usize {
        1
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        match agent == self.0 {
            true => (0..self.0).step_by(8).collect(),
            false => agent.checked_sub(1).into_iter().collect(),
        }
    }

    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let nodes = self.0 as f64;
        if agent == self.0 {
            let mean = x.iter().sum::<f64>() / x.len() as f64;
            gradient.fill(0.1 * mean / x.len() as f64);
            return Ok(0.05 * mean * mean);
        }
        let jump = x[0] - x.get(1).unwrap_or(&0.0);
        gradient.fill(-nodes * jump);
        gradient[0] = nodes * jump + 1.0 / nodes;
        Ok(0.5 * nodes * jump * jump + x[0] / nodes)
    }

    fn penalty(&self, _: usize) -> Penalty {
        Set::interval(-0.2, 1.0).into()
    }
}

#[test]
fn corrections_match_one_process() {
    on_ranks(&[2, 3], |peers| {
        // The first is factorised. The second has multigrid, and a term too wide to store.
        for problem in [Hanging(300), Hanging(2_400)] {
            let expected = solve(&problem, &Options::default(), &Settings::default()).unwrap();
            let mut settings = among(peers);
            settings.threads = Some(1 + peers.rank() % 2);
            let found = solve(&problem, &Options::default(), &settings).unwrap();
            assert_eq!(found.report.status, Status::Converged);
            assert!(found.corrections > 0 && found.report.sweeps < 200);
            assert_close(found.report.objective, expected.report.objective, 1e-9);
        }
    });
}

#[test]
fn a_paused_worker_breaks_neither_bound() {
    on_ranks(&[3], |peers| {
        let rank = peers.rank();
        let problem = grid(12, |call| {
            if (rank, call) == (1, 1500) {
                std::thread::sleep(Duration::from_millis(300));
            }
            Ok(())
        });
        let mut settings = among(peers);
        (settings.method, settings.delay_bound) = (Method::Paper, Some(12));
        assert_solves(&problem, 12, &settings);
        assert!(problem.calls.into_inner() > 1500);
    });
}

#[test]
fn a_failed_callback_is_the_same_error_on_all_ranks_wherever_it_comes() {
    on_ranks(&[3], |peers| {
        // At the start, among the updates and in global steps.
        for failing in (0..1500).step_by(130) {
            let rank = peers.rank();
            let problem = grid(12, |call| match (rank, call) == (2, failing) {
                true => Err("no signal".into()),
                false => Ok(()),
            });
            let mut solver = Solver::new(problem, &Options::default(), &among(peers)).unwrap();
            let error = solver.solve().unwrap_err();
            let message = error.to_string();
            assert_eq!(error.kind(), ErrorKind::Callback);
            assert!(
                message.starts_with("rank 2: ") && message.contains("no signal"),
                "{message}"
            );
            assert_eq!(solver.solve().unwrap().report.status, Status::Converged);
        }
    });
}
