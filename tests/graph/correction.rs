//! The Newton correction: when it is taken, and what it can treat.

use dasyflexa::graph::{self, Options, Quadratic, Solver, theory};
use dasyflexa::penalty::{Penalty, Set};
use dasyflexa::{Method, Status};
use fastrand::Rng;

use crate::common::*;
use crate::fields::*;

#[test]
fn the_sweeps_do_not_grow_with_the_grid() {
    for side in [20, 60, 180] {
        let solution = converge(
            &torsion(side).seen_as(Disguise::NONE),
            &Options::default(),
            &threads(2),
        );
        assert!(
            solution.report.sweeps <= 30 && (1..=12).contains(&solution.corrections),
            "{side}"
        );
        assert!(solution.correction_seconds > 0.0);
    }
}

#[test]
fn it_is_not_taken_where_sweeps_are_fast_or_where_it_is_turned_off() {
    let easy = converge(
        &huber(60).seen_as(Disguise::NONE),
        &Options::default(),
        &threads(1),
    );
    assert!(easy.corrections == 0 && easy.report.sweeps < 80);
    let (mut off, mut paper) = (Options::default(), threads(1));
    (off.correction, paper.method) = (false, Method::Paper);
    for (options, settings) in [(off, threads(1)), (Options::default(), paper)] {
        let solution = converge(&torsion(12).seen_as(Disguise::NONE), &options, &settings);
        assert_eq!(
            (solution.corrections, solution.correction_seconds),
            (0, 0.0)
        );
    }
}

#[test]
fn deterministic_runs_give_the_same_bits_with_multigrid() {
    let (problem, mut settings) = (minimal_surface(70), threads(3));
    settings.deterministic = true;
    let run = || {
        converge(
            &problem.seen_as(Disguise::NONE),
            &Options::default(),
            &settings,
        )
    };
    let (first, second) = (run(), run());
    assert!(first.corrections > 0 && first.point == second.point);
}

/// A Laplacian on a cube of `side`³ nodes with `size` coupled fields, and stiffness from 0.01 to 100.
fn cube(side: usize, size: usize, is_anchored: bool, rng: &mut Rng) -> Quadratic {
    let (nodes, mut q) = (side.pow(3), Vec::new());
    let mut join = |a: usize, b: usize, weight: f64| {
        q.extend([
            (a, a, weight),
            (b, b, weight),
            (a, b, -weight),
            (b, a, -weight),
        ])
    };
    for at in 0..nodes * size {
        let node = at / size;
        for stride in [1, side, side * side]
            .into_iter()
            .filter(|stride| node / stride % side + 1 < side)
        {
            join(at, at + stride * size, 100_f64.powf(uniform(rng)));
        }
        if at % size > 0 {
            join(at, at - 1, 1e-3);
        }
    }
    q.extend((0..size).filter(|_| is_anchored).map(|at| (at, at, 1.0)));
    let mut c: Vec<f64> = (0..nodes * size)
        .map(|at| (at as f64 / (nodes * size) as f64 - 0.5) + uniform(rng))
        .collect();
    let mean = c.iter().sum::<f64>() / c.len() as f64;
    c.iter_mut().for_each(|c| *c -= mean);
    Quadratic::new(q, &c)
        .unwrap()
        .with_blocks(&vec![size; nodes])
        .unwrap()
}

#[test]
fn it_serves_blocks_penalties_sets_and_a_singular_hessian() {
    let mut rng = Rng::with_seed(3);
    let cases: [(usize, usize, bool, Penalty); 7] = [
        (14, 1, true, Penalty::none()),
        (14, 1, false, Penalty::none()),
        (
            14,
            1,
            true,
            Penalty::l1(0.05).within(Set::interval(-3.0, 2.0)),
        ),
        (7, 3, false, Penalty::none()),
        (7, 2, true, Penalty::elastic_net(0.1, 1e-4)),
        (6, 2, true, Set::ball(1e3).into()),
        (3, 20, true, Set::nonnegative().into()),
    ];
    for (case, (side, size, is_anchored, penalty)) in cases.into_iter().enumerate() {
        let problem = cube(side, size, is_anchored, &mut rng).with_penalty(penalty);
        let solution = converge(&problem, &Options::default(), &threads(2));
        assert!(
            solution.corrections > 0 && solution.report.sweeps < 100,
            "case {case}"
        );
        assert!(
            theory::prox_residual(&problem, &solution.point).unwrap() < 1e-5,
            "case {case}"
        );
    }
    // These blocks are left to the sweeps wherever their penalty or their set holds them.
    for penalty in [
        Penalty::l2(0.2),
        Set::ball(0.3).into(),
        Set::simplex(1.0).into(),
    ] {
        let problem = cube(4, 3, true, &mut rng).with_penalty(penalty);
        let solution = converge(&problem, &Options::default(), &threads(2));
        assert!(theory::prox_residual(&problem, &solution.point).unwrap() < 1e-5);
    }
}

#[test]
fn it_serves_a_term_that_reads_every_block() {
    // A long string with no anchor but its mean, which must be 1.
    const BLOCKS: usize = 3_000;
    let mut neighbours = chain(BLOCKS);
    neighbours.push((0..BLOCKS).collect());
    let mut problem = Closure::new(1, neighbours, |agent, x, gradient| {
        if agent == BLOCKS {
            let misfit = x.iter().sum::<f64>() / BLOCKS as f64 - 1.0;
            gradient.fill(misfit / BLOCKS as f64);
            return 0.5 * misfit * misfit;
        }
        let jump = x.get(1).map_or(0.0, |next| next - x[0] - 1e-3);
        gradient.fill(jump);
        gradient[0] = -jump;
        0.5 * jump * jump
    });
    (problem.sizes, problem.owners) = (vec![1; BLOCKS], (0..BLOCKS).collect());
    let solution = converge(&problem, &Options::default(), &threads(2));
    let line = (0..BLOCKS).map(|at| 1.0 + 1e-3 * (at as f64 - 0.5 * (BLOCKS - 1) as f64));
    assert_close(&solution.point, &line.collect::<Vec<_>>(), 1e-7);
    assert!(solution.report.sweeps < 200);
}

#[test]
fn it_survives_an_indefinite_hessian() {
    // A double well at each node of a stiff string, started near the top between the wells.
    let mut problem = Closure::new(1, chain(2_500), |_, x, gradient| {
        let jump = x.get(1).map_or(0.0, |next| next - x[0]);
        gradient.fill(1e4 * jump);
        gradient[0] = x[0] * (x[0] * x[0] - 1.0) - 1e4 * jump;
        0.25 * (x[0] * x[0] - 1.0).powi(2) + 0.5e4 * jump * jump
    });
    problem.start = 0.01;
    let solution = converge(&problem, &Options::default(), &threads(2));
    assert_close(&solution.point, &[1.0; 2_500], 1e-8);
    assert!(solution.report.sweeps < 1_000);
}

#[test]
fn a_warm_solve_corrects_at_once() {
    let mut rng = Rng::with_seed(4);
    let problem = cube(14, 1, true, &mut rng).with_penalty(Set::interval(-2.0, 2.0));
    let mut solver = Solver::new(problem, &Options::default(), &threads(2)).unwrap();
    for _ in 0..3 {
        let solution = solver.solve().unwrap();
        assert_eq!(solution.report.status, Status::Converged);
        let fresh = graph::solve(solver.problem(), &Options::default(), &threads(1)).unwrap();
        assert_close(&solution.point, &fresh.point, 1e-5);
        assert_eq!(solver.solve().unwrap().report.sweeps, 0);
        let c: Vec<f64> = solution.point.iter().map(|_| uniform(&mut rng)).collect();
        solver.problem_mut().set_linear(&c).unwrap();
    }
    assert!(solver.solve().unwrap().report.sweeps < 15);
}
