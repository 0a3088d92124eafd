//! The gradient checker.

use dasyflexa::graph::check_gradients;
use dasyflexa::penalty::Set;
use fastrand::Rng;

use crate::common::*;

#[test]
fn it_names_the_one_wrong_derivative_at_any_scale() {
    for scale in [1e-12, 1.0, 1e12] {
        for factor in [1.0, 1.001, -1.0, 0.0] {
            let problem = Closure::new(2, chain(5), move |agent, x, gradient| {
                let sum: f64 = x.iter().sum();
                gradient.fill(scale * sum.cos());
                if agent == 2 {
                    gradient[3] *= factor;
                }
                scale * sum.sin()
            });
            let found = check_gradients(&problem, &counting(10)).unwrap();
            let places: Vec<_> = found
                .iter()
                .map(|m| (m.agent, m.block, m.coordinate))
                .collect();
            assert_eq!(
                places,
                if factor == 1.0 {
                    vec![]
                } else {
                    vec![(2, 3, 1)]
                }
            );
            for mismatch in found {
                assert!((mismatch.estimated / scale - 22_f64.cos()).abs() < 1e-6);
                assert!(mismatch.to_string().contains("coordinate 1 of block 3"));
            }
        }
    }
}

#[test]
fn it_passes_right_gradients_in_awkward_places() {
    let mut at_bound = Closure::scalar(0.0, |x| (x.powf(2.5) + x, 2.5 * x.powf(1.5) + 1.0));
    at_bound.penalty = Set::nonnegative().into();
    let cases = [
        (at_bound, 0.0),
        (
            Closure::scalar(0.0, |x| (0.5 * (x - 0.3).powi(2), x - 0.3)),
            0.1 + 0.2,
        ),
        (
            Closure::scalar(0.0, |x| {
                (0.5 * (x + 0.1 + 0.2 - 0.3).powi(2), x + 0.1 + 0.2 - 0.3)
            }),
            0.0,
        ),
        (Closure::scalar(0.0, |x| (x.ln(), 1.0 / x)), 1e-8),
        (Closure::scalar(0.0, |x| (1e12 + x * x, 2.0 * x)), 0.3),
        (
            Closure::scalar(0.0, |x| (x.cos() + x.powi(3), 3.0 * x * x - x.sin())),
            0.0,
        ),
        (Closure::scalar(0.0, |x| (x.sin(), x.cos())), 1e6),
    ];
    for (problem, x) in cases {
        assert_eq!(check_gradients(&problem, &[x]).unwrap(), []);
    }
    let mut rng = Rng::with_seed(6);
    let problem = quadratic(&banded(12, 5, 0.0, &mut rng), &counting(12))
        .with_blocks(&[5, 1, 2, 4])
        .unwrap();
    assert_eq!(check_gradients(&problem, &counting(12)).unwrap(), []);
}
