//! Against dense arithmetic, and against the conditions for a minimum.

use super::cholesky::{Cholesky, Ordering};
use super::{BoxQp, Entry, Goal, Matrix, Rows};
use crate::Settings;
use crate::engine::{Helpers, Peers, Team};
use crate::random::Rng;

/// A graph's weighted Laplacian, plus `mass` times the identity, in chunks of `chunk` rows.
fn laplacian(len: usize, edges: &[(usize, usize, f64)], mass: f64, chunk: usize) -> Matrix {
    let both = edges
        .iter()
        .flat_map(|&(a, b, weight)| [(a, b, weight), (b, a, weight)]);
    let chunks = (0..len).step_by(chunk).map(|first| {
        let mut rows = Rows::empty(first..len.min(first + chunk));
        let own = both.clone().filter(|edge| rows.range().contains(&edge.0));
        let entry = |(row, column, weight): (usize, usize, f64)| Entry {
            row: row as u32,
            column: column as u32,
            value: -weight,
        };
        rows.extend(&own.map(entry).collect::<Vec<_>>());
        rows
    });
    let mut matrix = Matrix::new(chunks.collect());
    matrix.diagonal.fill(mass);
    both.for_each(|(row, _, weight)| matrix.diagonal[row] += weight.abs());
    matrix
}

fn times(edges: &[(usize, usize, f64)], diagonal: &[f64], x: &[f64]) -> Vec<f64> {
    let mut product: Vec<f64> = diagonal
        .iter()
        .zip(x)
        .map(|(diagonal, x)| diagonal * x)
        .collect();
    for &(a, b, weight) in edges {
        product[a] -= weight * x[b];
        product[b] -= weight * x[a];
    }
    product
}

#[test]
fn a_factor_solves_in_the_free_rows_of_any_graph() {
    let team = Team::new(&Settings::default(), 2).unwrap();
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let len = rng.usize(1..500);
        // From forests, whose fronts are tiny, to graphs whose factor is nearly dense.
        let pairs = (0..rng.usize(..6 * len))
            .map(|_| (rng.usize(..len), rng.usize(..len), rng.f64() - 0.3));
        let edges: Vec<_> = pairs.filter(|edge| edge.0 != edge.1).collect();
        let mut matrix = laplacian(len, &edges, 0.1, rng.usize(1..=len));
        let kinds: Vec<u8> = (0..len)
            .map(|row| u8::from(row > 0 && rng.bool()))
            .collect();
        let free: Vec<bool> = (0..len).map(|row| row == 0 || rng.u8(..8) > 0).collect();
        let b: Vec<f64> = (0..len).map(|_| rng.f64()).collect();
        let mut cholesky = Cholesky::new(&matrix, &Ordering::new(&matrix, &kinds).unwrap());
        let factorise = |helpers: Helpers| Ok(cholesky.factorise(helpers, &matrix, &free));
        assert!(team.lead(2, &Peers::default(), factorise).unwrap());
        let mut z = vec![f64::NAN; len];
        cholesky.solve(&b, &mut z);
        for (row, product) in times(&edges, &matrix.diagonal, &z).into_iter().enumerate() {
            let error = if free[row] { product - b[row] } else { z[row] };
            assert!(error.abs() < 1e-11, "seed {seed}, row {row}: {error}");
        }
        matrix.diagonal[0] = -1.0;
        assert!(!cholesky.factorise(Helpers::NONE, &matrix, &free));
    }
}

#[test]
fn the_pivots_tell_a_singular_matrix_from_a_definite_one() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let ring = (0..300).flat_map(|at| [1, 17].map(|step| (at, (at + step) % 300)));
        let edges: Vec<_> = ring.map(|(a, b)| (a, b, 0.5 + rng.f64())).collect();
        for mass in [0.0, 1e-6] {
            let matrix = laplacian(300, &edges, mass, 100);
            let mut cholesky = Cholesky::new(&matrix, &Ordering::new(&matrix, &[0; 300]).unwrap());
            let is_clear = cholesky.factorise(Helpers::NONE, &matrix, &[true; 300])
                && cholesky.has_pivots_above(1e-9, &matrix);
            assert_eq!(is_clear, mass > 0.0, "seed {seed}");
        }
    }
}

/// A membrane with uneven stiffness, pressed onto a floor. Returns the iterations.
fn press(side: usize, may_factorise: bool) -> usize {
    let (len, mut rng) = (side * side, Rng::with_seed(1));
    let right = (0..len)
        .filter(|at| (at + 1) % side > 0)
        .map(|at| (at, at + 1));
    let pairs = right.chain((side..len).map(|at| (at - side, at)));
    let edges: Vec<_> = pairs.map(|(a, b)| (a, b, 0.5 + rng.f64())).collect();
    let mut matrix = laplacian(len, &edges, 0.0, len.div_ceil(5));
    (0..side).for_each(|at| matrix.diagonal[at] += 1.0);
    let diagonal = matrix.diagonal.to_vec();
    let mut program = BoxQp::new(matrix, vec![0; len], may_factorise);
    program.scale.copy_from_slice(&diagonal);
    program.upper.fill(f64::INFINITY);
    // It is lifted in one half, and pressed down harder in the other.
    (0..len).for_each(|at| {
        program.slope[at] = if at % side < side / 2 { -1.0 } else { 2.0 } / len as f64
    });
    let outcome = program
        .solve(
            Helpers::NONE,
            Goal::Step {
                share: 1e-14,
                settling: 1.0,
            },
            200,
            None,
        )
        .unwrap();
    let product = times(&edges, &diagonal, &program.step);
    let mut value = 0.0;
    for (at, &step) in program.step.iter().enumerate() {
        let slope = (product[at] + program.slope[at]) * len as f64;
        assert!(
            step >= 0.0 && slope.min(step).abs() < 1e-3,
            "row {at}: {slope}"
        );
        value += step * (0.5 * product[at] + program.slope[at]);
    }
    assert!((outcome.gain + value).abs() < 1e-9 * outcome.gain);
    outcome.iterations
}

#[test]
fn the_iterations_on_an_obstacle_hardly_grow_with_the_grid() {
    assert!(press(40, true) <= 12);
    let (coarse, fine) = (press(40, false), press(160, false));
    assert!(fine < 2 * coarse && fine < 60, "{coarse} and {fine}");
    // This grid is large enough for a factor of its coarsest levels.
    assert!(press(160, true) <= fine + 2);
}
