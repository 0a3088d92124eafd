//! DAsyFLEXA and the rivals on the paper's two problems.

use dasyflexa::bench::paper::{
    self, Algorithm, Completion, CompletionShape, Ending, Lasso, LassoShape, Limits, Run, Runnable,
};
use dasyflexa::network::Network;

const PRIMAL_DUAL: Algorithm = Algorithm::PrimalDual {
    alpha: 0.9,
    eta: 0.5,
};
const ASYBADMM: Algorithm = Algorithm::AsyBadmm {
    rho: 1.0,
    gamma: 1.0,
};
const AROCK: Algorithm = Algorithm::Arock {
    eta: 0.9,
    gamma: 0.1,
};

fn lasso(band: Option<usize>, seed: u64) -> Lasso {
    let shape = LassoShape {
        rows: 40,
        cols: 80,
        agents: 5,
        density: 0.3,
        band,
    };
    Lasso::generate(shape, seed).unwrap()
}

fn completion(size: usize, density: f64, agents_per_side: usize) -> Completion {
    let shape = CompletionShape {
        size,
        density,
        agents_per_side,
        is_planted: true,
    };
    Completion::generate(shape, 0).unwrap()
}

fn run_on(
    network: &Network,
    problem: &dyn Runnable,
    algorithm: Algorithm,
    (target, sweeps): (f64, u64),
) -> Run {
    let limits = Limits {
        target,
        sweeps,
        seconds: f64::INFINITY,
    };
    paper::run(problem, algorithm, network, limits, 0).unwrap()
}

fn reach(network: &Network, problem: &dyn Runnable, algorithm: Algorithm, target: f64) -> Run {
    let run = run_on(network, problem, algorithm, (target, 100_000));
    assert_eq!(
        run.ending,
        Ending::Reached,
        "{algorithm:?} {:?}",
        run.last()
    );
    run
}

fn lossy(loss: f64, latency: f64) -> Network {
    let mut network = Network::default();
    (network.loss, network.latency) = (loss, 0.0..=latency);
    network
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    let gaps = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    gaps.fold(0.0, f64::max)
}

#[test]
fn every_algorithm_reaches_the_centralised_optimum_of_a_lasso() {
    for problem in [lasso(None, 0), lasso(None, 1), lasso(Some(8), 2)] {
        assert!(problem.nonzeros >= 5);
        let points = [Algorithm::Dasyflexa, PRIMAL_DUAL, ASYBADMM, AROCK].map(|algorithm| {
            let run = reach(&Network::default(), &problem, algorithm, 1e-10);
            assert!(run.last().error > -1e-10);
            run.point
        });
        assert!(points.iter().all(|x| distance(x, &points[0]) < 1e-3));
    }
}

#[test]
fn with_30_percent_of_packets_lost_dasyflexa_reaches_the_same_lasso_optimum() {
    for problem in [lasso(None, 0), lasso(Some(8), 2)] {
        let [clean, lost, lost_and_late] = [lossy(0.0, 0.0), lossy(0.3, 0.0), lossy(0.3, 100.0)]
            .map(|network| reach(&network, &problem, Algorithm::Dasyflexa, 1e-10));
        for run in [lost, lost_and_late] {
            let share = run.traffic.lost_packets as f64 / run.traffic.packets as f64;
            assert!((share - 0.3).abs() < 0.04, "{share}");
            assert!(run.traffic.max_delay > 2 * clean.traffic.max_delay);
            assert!(distance(&run.point, &clean.point) < 1e-3);
        }
    }
}

/// Gradients are then some 25 sweeps old, and τ must go far above the Lipschitz constant.
#[test]
fn tau_grows_until_dasyflexa_is_stable_on_very_slow_links() {
    let mut network = lossy(0.3, 0.0);
    network.latency = 300.0..=400.0;
    for seed in 0..3 {
        reach(&network, &lasso(None, seed), Algorithm::Dasyflexa, 1e-6);
    }
}

#[test]
fn lasso_messages_match_a_hand_count_on_three_agents() {
    // A is tridiagonal, and each agent has two rows and two of the six variables: a path 0 - 1 - 2.
    let shape = LassoShape {
        rows: 6,
        cols: 6,
        agents: 3,
        density: 1.0,
        band: Some(1),
    };
    let problem = Lasso::generate(shape, 0).unwrap();
    for (algorithm, each) in [
        // To each neighbour: its block, and the one derivative that concerns that neighbour.
        (Algorithm::Dasyflexa, [2 + 1, 2 * (2 + 1), 2 + 1]),
        // A copy to each neighbour, and a dual on the edge to the right.
        (PRIMAL_DUAL, [6 + 6, 2 * 6 + 6, 6]),
        // One block pushed, and each block that it touches pulled.
        (ASYBADMM, [2 + 2 * 2, 2 + 3 * 2, 2 + 2 * 2]),
        // A dual to each neighbour.
        (AROCK, [6, 2 * 6, 6]),
    ] {
        let traffic = run_on(&Network::default(), &problem, algorithm, (-1.0, 7)).traffic;
        assert_eq!(traffic.updates.iter().sum::<u64>(), 21);
        let expected = [0, 1, 2].map(|agent| each[agent] * traffic.updates[agent]);
        assert_eq!(traffic.messages, expected, "{algorithm:?}");
    }
}

#[test]
fn completion_messages_match_a_hand_count() {
    // In a full 40 × 40 matrix each of two agents holds an entry of every factor of the other's.
    // So each sends its 40 factors and 40 gradients, of 4 scalars each.
    let problem = completion(40, 1.0, 1);
    let run = run_on(
        &Network::default(),
        &problem,
        Algorithm::Dasyflexa,
        (0.0, 5),
    );
    assert_eq!(run.last().messages_per_agent, 5.0 * 2.0 * 40.0 * 4.0);
}

#[test]
fn all_three_find_the_same_planted_completion_and_dasyflexa_does_on_bad_links() {
    let problem = completion(40, 0.5, 3);
    let ours = reach(&Network::default(), &problem, Algorithm::Dasyflexa, 1e-7);
    let (alpha, eta, gamma) = (0.03, 0.5, 1.0);
    for (network, algorithm) in [
        (lossy(0.3, 50.0), Algorithm::Dasyflexa),
        (Network::default(), Algorithm::PrimalDual { alpha, eta }),
        (Network::default(), Algorithm::Arock { eta, gamma }),
    ] {
        let objective = reach(&network, &problem, algorithm, 1e-7).last().objective;
        assert!((objective / ours.last().objective - 1.0).abs() < 1e-9);
    }
}

#[test]
fn the_agents_gradients_add_up_to_the_slope_of_the_objective() {
    let (lasso, completion) = (lasso(Some(8), 0), completion(20, 0.5, 2));
    for problem in [&lasso as &dyn Runnable, &completion] {
        let (x, step) = (problem.start(), 1e-6);
        let (mut slope, mut part) = (x.to_vec(), x.to_vec());
        // A short proximal step moves against the gradient of G.
        problem.prox(step, &mut part);
        (0..x.len()).for_each(|k| slope[k] = (x[k] - part[k]) / step);
        for agent in 0..problem.agents() {
            let gradient = problem.gradient(agent, x);
            (0..x.len()).for_each(|k| slope[k] += gradient[k]);
        }
        for (k, slope) in slope.iter().enumerate() {
            let [above, below] = [step, -step].map(|step| {
                part.copy_from_slice(x);
                part[k] += step;
                problem.objective(&part)
            });
            assert!(((above - below) / (2.0 * step) - slope).abs() < 1e-4);
        }
    }
}

/// Nothing reaches an agent but through its links, though all share one board.
#[test]
fn a_cut_off_agent_cannot_tell_whether_the_others_run() {
    let (lasso, completion) = (lasso(None, 0), completion(20, 0.5, 2));
    for problem in [&lasso as &dyn Runnable, &completion] {
        let agents = problem.agents();
        let mut network = lossy(1.0, 0.0);
        network.clock = 10.0..=10.0;
        // One sweep, in which the last agent moves last. Then one in which it moves first.
        let mut own_block = |slowdown| {
            network.slow_agents = vec![(agents - 1, slowdown)];
            let run = run_on(&network, problem, Algorithm::Dasyflexa, (0.0, 1));
            assert_eq!(run.traffic.updates, vec![1; agents]);
            run.point[problem.block(agents - 1)].to_vec()
        };
        let (last, first) = (own_block(1.1), own_block(0.9));
        assert_eq!(last, first);
        assert!(distance(&last, &problem.start()[problem.block(agents - 1)]) > 0.01);
    }
}

#[test]
fn divergence_is_reported_and_rivals_refuse_bad_links() {
    let (problem, alpha, eta) = (lasso(None, 0), 0.9, 1.5);
    let paper = Algorithm::PrimalDual { alpha, eta };
    let run = run_on(&Network::default(), &problem, paper, (1e-6, 1000));
    assert_eq!(run.ending, Ending::Diverged);

    let limits = Limits {
        target: 0.0,
        sweeps: 1,
        seconds: 1.0,
    };
    assert!(paper::run(&problem, AROCK, &lossy(0.1, 0.0), limits, 0).is_err());
}
