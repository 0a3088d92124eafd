//! Problems built term by term.

use dasyflexa::graph::builder::{Builder, Built, Dual, Loss, Term};
use dasyflexa::graph::{self, Options, Problem, Solver, check_gradients};
use dasyflexa::penalty::{Penalty, Set};
use dasyflexa::{ErrorKind, Settings, Status};
use fastrand::Rng;

fn solve(problem: &Built) -> graph::Solution {
    let solution = graph::solve(problem, &Options::default(), &Settings::default()).unwrap();
    assert_eq!(solution.report.status, Status::Converged);
    solution
}

#[track_caller]
fn assert_near(found: &[f64], exact: &[f64], tolerance: f64) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance;
    assert!(
        found.len() == exact.len() && found.iter().zip(exact).all(is_near),
        "{found:?} is not {exact:?}"
    );
}

/// V, its gradient and its Hessian, summed over the agents. The blocks must be of length 2.
fn assemble(problem: &Built, point: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
    let size = point.len();
    let (mut value, mut gradient, mut hessian) = (0.0, vec![0.0; size], vec![0.0; size * size]);
    for agent in 0..problem.agents() {
        let own = (agent < problem.blocks()).then_some(agent);
        let blocks = own.into_iter().chain(problem.neighbours(agent));
        let places: Vec<_> = blocks
            .flat_map(|block| [2 * block, 2 * block + 1])
            .collect();
        let (x, n): (Vec<_>, _) = (places.iter().map(|&at| point[at]).collect(), places.len());
        let (mut slopes, mut second, mut corner) = (vec![0.0; n], vec![0.0; n * n], [0.0; 4]);
        value += problem.evaluate(agent, &x, &mut slopes).unwrap();
        problem.term_hessian(agent, &x, &mut second).unwrap();
        assert!(problem.hessian(agent, &x, &mut corner).unwrap());
        assert_eq!(corner, [second[0], second[1], second[n], second[n + 1]]);
        for (a, &row) in places.iter().enumerate() {
            gradient[row] += slopes[a];
            for (b, &column) in places.iter().enumerate() {
                hessian[row * size + column] += second[a * n + b];
            }
        }
    }
    (value, gradient, hessian)
}

/// Linear residuals make Gauss-Newton's Hessian exact, so dense algebra gives all three.
#[test]
fn random_terms_add_up_whatever_agents_they_get() {
    const SIZE: usize = 12;
    for seed in 0..50 {
        let mut rng = Rng::with_seed(seed);
        let point: Vec<f64> = (0..SIZE).map(|_| rng.f64() - 0.5).collect();
        let mut builder = Builder::new();
        point
            .chunks(2)
            .for_each(|start| drop(builder.add_block(start)));
        let (mut value, mut gradient, mut hessian) = (0.0, [0.0; SIZE], [0.0; SIZE * SIZE]);
        let mut blocks: Vec<_> = (0..SIZE / 2).collect();
        for number in 0..30 {
            if rng.bool() {
                rng.shuffle(&mut blocks);
            }
            let (reads, outputs) = (&blocks[..rng.usize(1..=6)], rng.usize(1..=5));
            let places: Vec<_> = reads
                .iter()
                .flat_map(|block| [2 * block, 2 * block + 1])
                .collect();
            let (n, weight) = (places.len(), rng.f64());
            let matrix: Vec<f64> = (0..outputs * n).map(|_| rng.f64() - 0.5).collect();
            let is_plain = number > 0 && rng.bool();
            // The information matrix is I + 11ᵀ, which adds the square of the residuals' sum.
            let total: Vec<f64> = (0..n)
                .map(|k| matrix[k..].iter().step_by(n).sum())
                .collect();
            let rows: Vec<_> = matrix
                .chunks(n)
                .chain([&total[..]])
                .map(<[f64]>::to_vec)
                .collect();
            let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
            for row in &rows {
                let residual = dot(row, &places.iter().map(|&at| point[at]).collect::<Vec<_>>());
                value += 0.5 * weight * residual * residual;
                for (&i, a) in places.iter().zip(row) {
                    gradient[i] += weight * residual * a;
                    places
                        .iter()
                        .zip(row)
                        .for_each(|(&j, b)| hessian[i * SIZE + j] += weight * a * b);
                }
            }
            let term = if is_plain {
                Term::plain_with_gradient(n, move |x, gradient| {
                    for row in &rows {
                        gradient
                            .iter_mut()
                            .zip(row)
                            .for_each(|(slope, a)| *slope += dot(row, x) * a);
                    }
                    Ok(rows.iter().map(|row| 0.5 * dot(row, x).powi(2)).sum())
                })
            } else {
                let information: Vec<_> = (0..outputs * outputs)
                    .map(|k| 1.0 + f64::from(k % (outputs + 1) == 0))
                    .collect();
                let term =
                    Term::residuals_with_jacobian(n, outputs, move |x, residuals, jacobian| {
                        residuals
                            .iter_mut()
                            .zip(&rows)
                            .for_each(|(residual, row)| *residual = dot(row, x));
                        jacobian.copy_from_slice(&matrix);
                        Ok(())
                    });
                term.with_information(&information)
            };
            assert_eq!(
                builder.add_term(reads, term.with_weight(weight)),
                Ok(number)
            );
        }
        let problem = builder.build();
        let found = assemble(&problem, &point);
        assert_near(&[found.0], &[value], 1e-12);
        assert_near(&found.1, &gradient, 1e-12);
        assert_near(&found.2, &hessian, 1e-7);
        let mut terms: Vec<_> = (0..=problem.agents())
            .flat_map(|agent| problem.terms_of(agent))
            .collect();
        terms.sort_unstable();
        assert!(terms.into_iter().eq(0..30));
    }
}

#[test]
fn dual_numbers_agree_with_floats_and_with_differences() {
    macro_rules! cases {
        (|$x:ident, $y:ident| $($body:expr),*) => {
            [$((Term::plain(|[$x, $y]: [Dual<2>; 2]| $body), (|$x: f64, $y: f64| $body)(0.3, -0.7))),*]
        };
    }
    let cases = cases!(
        |x, y| x + y,
        x - y,
        x * y,
        x / y,
        -x * y,
        (2.0 + x) * (y + 2.0),
        (2.0 - x) * (y - 2.0),
        (2.0 * x) * (y * 3.0),
        (2.0 / x) * (y / 3.0),
        x.abs() * y.abs(),
        x.sqrt() * y.exp(),
        x.ln() * y.ln_1p(),
        x.sin() * y.cos(),
        x.tan() * y.atan(),
        x.asin() * y.acos(),
        x.tanh() * y.powi(-3),
        x.powf(1.7) * y.powi(0),
        x.hypot(y),
        x.atan2(y),
        y.atan2(x),
        x.sin_cos().0 * y.sin_cos().1,
        {
            let mut z = x;
            z += y;
            z *= x;
            z -= 2.0;
            z /= y;
            z
        }
    );
    for (number, (term, exact)) in cases.into_iter().enumerate() {
        let mut builder = Builder::new();
        builder.add_block(&[0.3, -0.7]).unwrap();
        builder.add_term(&[0], term).unwrap();
        let problem = builder.build();
        assert_near(
            &[problem.evaluate(0, &[0.3, -0.7], &mut [0.0; 2]).unwrap()],
            &[exact],
            1e-14,
        );
        assert_eq!(
            check_gradients(&problem, &[0.3, -0.7]),
            Ok(vec![]),
            "case {number}"
        );
    }
}

#[test]
fn robust_losses_resist_an_outlier() {
    let locate = |loss| {
        let mut builder = Builder::new();
        builder.add_block(&[0.5]).unwrap();
        for reading in [-0.5, 0.0, 0.0, 0.5, 100.0] {
            let term = Term::residuals(move |[x]: [Dual<1>; 1]| [x - reading]);
            builder.add_term(&[0], term.with_loss(loss)).unwrap();
        }
        let problem = builder.build();
        assert_eq!(check_gradients(&problem, &[1.7]), Ok(vec![]));
        let solution = solve(&problem);
        [solution.point[0], solution.report.objective]
    };
    assert_near(&locate(Loss::Squared), &[20.0, 4000.25], 1e-2);
    // The outlier pulls with the force 2, against four springs.
    assert_near(&locate(Loss::Huber(2.0)), &[0.5, 0.75 + 2.0 * 98.5], 1e-3);
    let [x, objective] = locate(Loss::Cauchy(2.0));
    let cost = |reading: f64| 2.0 * (1.0 + (x - reading).powi(2) / 4.0).ln();
    assert_near(
        &[objective],
        &[[-0.5, 0.0, 0.0, 0.5, 100.0].map(cost).iter().sum()],
        1e-12,
    );
    assert_near(&[x], &[0.011], 1e-3);
}

#[test]
fn blocks_can_be_fixed_bounded_and_penalised() {
    let mut builder = Builder::new();
    let anchor = builder.add_block(&[3.0, -4.0]).unwrap();
    builder.fix(anchor).unwrap();
    let cases: [(Penalty, _); 5] = [
        (Set::interval(-1.0, 5.0).into(), [3.0, -1.0]),
        (Penalty::l1(3.5), [0.0, -0.5]),
        (Penalty::l2(2.5), [1.5, -2.0]),
        (Set::ball(1.0).into(), [0.6, -0.8]),
        (Set::simplex(9.0).into(), [8.0, 1.0]),
    ];
    for (penalty, _) in &cases {
        let block = builder.add_block(&[0.0; 2]).unwrap();
        builder.set_penalty(block, penalty.clone()).unwrap();
        let pull = Term::residuals(|[x, y, a, b]: [Dual<4>; 4]| [x - a, y - b]);
        builder.add_term(&[block, anchor], pull).unwrap();
    }
    let unread = builder.add_block(&[7.0]).unwrap();
    let off = Term::plain(|[x]: [Dual<1>; 1]| x * f64::NAN).with_weight(0.0);
    builder.add_term(&[unread], off).unwrap();
    let mut solver =
        Solver::new(builder.build(), &Options::default(), &Settings::default()).unwrap();
    let solution = solver.solve().unwrap();
    assert_eq!(
        (solution.block(anchor), solution.block(unread)),
        (&[3.0, -4.0][..], &[7.0][..])
    );
    for (block, (_, exact)) in (1..).zip(cases) {
        assert_near(solution.block(block), &exact, 1e-3);
    }
    solver
        .problem_mut()
        .set_penalty(1, Penalty::none())
        .unwrap();
    assert_near(solver.solve().unwrap().block(1), &[3.0, -4.0], 1e-3);
}

#[test]
fn a_block_that_every_term_reads_makes_no_large_agent() {
    let mut builder = Builder::new();
    (0..=100).for_each(|_| drop(builder.add_block(&[0.0])));
    for leaf in 0..100 {
        let term = Term::residuals(move |[x, hub]: [Dual<2>; 2]| [x - hub, x - leaf as f64]);
        builder.add_term(&[leaf, 100], term).unwrap();
    }
    let problem = builder.build();
    assert!((0..problem.agents()).all(|agent| problem.neighbours(agent).len() <= 2));
    assert_near(solve(&problem).block(100), &[49.5], 1e-1);
}

#[test]
fn mistakes_are_refused_when_they_are_made() {
    let mut builder = Builder::new();
    assert!(builder.add_block(&[]).is_err() && builder.add_block(&[f64::NAN]).is_err());
    assert!(builder.fix(0).is_err() && solve_fails(Builder::new().build()).contains("0 blocks"));
    (0..2).for_each(|_| drop(builder.add_block(&[1.0])));
    assert!(
        builder
            .set_penalty(0, Set::bounds(&[0.0; 2], &[1.0; 2]))
            .is_err()
    );
    let pair = || Term::residuals(|[a, b]: [Dual<2>; 2]| [a - 2.0, b - 3.0]);
    let cases: [(&[usize], _, _); 13] = [
        (&[], pair(), "names no block"),
        (&[0, 2], pair(), "there is no block 2"),
        (&[1, 1], pair(), "block 1 twice"),
        (&[0], pair(), "takes 2 inputs, but its blocks have 1"),
        (&[0], Term::residuals(|_: [Dual<1>; 1]| []), "no residuals"),
        (
            &[0],
            Term::residuals_with_jacobian(1, usize::MAX, |_, _, _| Ok(())),
            "Jacobian",
        ),
        (
            &[0],
            Term::plain(|[x]: [Dual<1>; 1]| x).with_loss(Loss::Huber(1.0)),
            "only residuals",
        ),
        (&[0, 1], pair().with_weight(-1.0), "weight is -1"),
        (&[0, 1], pair().with_loss(Loss::Cauchy(0.0)), "scale is 0"),
        (&[0, 1], pair().with_information(&[1.0; 3]), "2 by 2"),
        (
            &[0, 1],
            pair().with_information(&[1.0, 0.5, 0.0, 1.0]),
            "not symmetric",
        ),
        (
            &[0, 1],
            pair().with_information(&[1.0, 2.0, 2.0, 1.0]),
            "semidefinite",
        ),
        (
            &[0, 1],
            pair().with_information(&[0.0, 1.0, 1.0, 1.0]),
            "semidefinite",
        ),
    ];
    for (blocks, term, words) in cases {
        let message = builder.add_term(blocks, term).unwrap_err().to_string();
        assert!(
            message.starts_with("term 0: ") && message.contains(words),
            "{message}"
        );
    }
    for singular in [[1.0; 4], [0.0, 0.0, 0.0, 1.0]] {
        builder
            .add_term(&[0, 1], pair().with_information(&singular))
            .unwrap();
    }
    assert_near(&solve(&builder.build()).point, &[2.0, 3.0], 1e-4);
}

fn solve_fails(problem: Built) -> String {
    let error = graph::solve(&problem, &Options::default(), &Settings::default()).unwrap_err();
    assert_ne!(error.kind(), ErrorKind::Internal);
    error.to_string()
}

#[test]
fn a_term_that_fails_is_named() {
    let mut builder = Builder::new();
    builder.add_block(&[1.0]).unwrap();
    builder
        .add_term(&[0], Term::plain(|[x]: [Dual<1>; 1]| x * x))
        .unwrap();
    builder
        .add_term(
            &[0],
            Term::plain_with_gradient(1, |_, _| Err("no signal".into())),
        )
        .unwrap();
    assert!(solve_fails(builder.build()).contains("term 1: no signal"));
}
