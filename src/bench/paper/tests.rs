//! The rivals' fast code against their plain equations, and those against published recursions.

use super::arock::Arock;
use super::asybadmm::AsyBadmm;
use super::primal_dual::PrimalDual;
use super::session::Rival;
use super::split::{mean, neighbours};
use super::{Lasso, LassoShape, Split};
use crate::random;

const AGENTS: usize = 7;

type Copies = Vec<Vec<f64>>;

/// A complete graph, with more variables than are mixed at a time, and a path.
fn problems() -> [Lasso; 2] {
    [(2100, None), (28, Some(2))].map(|(cols, band)| {
        let shape = LassoShape {
            rows: 2 * AGENTS,
            cols,
            agents: AGENTS,
            density: 0.8,
            band,
        };
        let problem = Lasso::generate(shape, 0).unwrap();
        let edges = neighbours(&problem).concat().len() / 2;
        assert_eq!(edges, if band.is_some() { 6 } else { 21 });
        problem
    })
}

fn turns() -> impl Iterator<Item = usize> {
    let mut rng = random::stream(0, 0);
    (0..100).map(move |_| rng.usize(..AGENTS))
}

/// Σ scale·vector.
fn combine<'a>(terms: impl IntoIterator<Item = (f64, &'a Vec<f64>)>) -> Vec<f64> {
    let mut sum = Vec::new();
    for (scale, vector) in terms {
        sum.resize(vector.len(), 0.0);
        (sum.iter_mut().zip(vector)).for_each(|(sum, x)| *sum += scale * x);
    }
    sum
}

#[track_caller]
fn assert_close(a: &[f64], b: &[f64], tolerance: f64) {
    assert!(a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < tolerance));
}

/// PrimalDual with a dual for each edge.
#[derive(Clone)]
struct PlainPrimalDual<'a> {
    problem: &'a Lasso,
    weights: [[f64; AGENTS]; AGENTS],
    x: Copies,
    /// y_e for e = (i, j) is at [i][j].
    y: Vec<Copies>,
}

impl<'a> PlainPrimalDual<'a> {
    const ALPHA: f64 = 0.4;

    fn new(problem: &'a Lasso) -> Self {
        let (graph, mut weights) = (neighbours(problem), [[0.0; AGENTS]; AGENTS]);
        for (i, row) in weights.iter_mut().enumerate() {
            for &j in &graph[i] {
                row[j] = 1.0 / (1 + graph[i].len().max(graph[j].len())) as f64;
            }
            row[i] = 1.0 - row.iter().sum::<f64>();
        }
        Self {
            problem,
            weights,
            x: vec![problem.start().to_vec(); AGENTS],
            y: vec![vec![vec![0.0; problem.start().len()]; AGENTS]; AGENTS],
        }
    }

    fn mix(&self, i: usize, x: &Copies) -> Vec<f64> {
        combine(self.weights[i].into_iter().zip(x))
    }

    fn prox(&self, mut x: Vec<f64>) -> Vec<f64> {
        self.problem.prox(Self::ALPHA / AGENTS as f64, &mut x);
        x
    }

    /// The agent's next copy, and the duals that it owns.
    fn update(&self, i: usize, eta: f64) -> (Vec<f64>, Copies) {
        let (x, y, v) = (&self.x, &self.y, self.weights[i].map(|w| (w / 2.0).sqrt()));
        let (mixed, gradient) = (self.mix(i, x), self.problem.gradient(i, &x[i]));
        let duals = (0..AGENTS).flat_map(|j| [(-v[j], &y[i][j]), (v[j], &y[j][i])]);
        let terms = duals.chain([(1.0, &mixed), (-Self::ALPHA, &gradient)]);
        let (u, mut owned) = (self.prox(combine(terms)), y[i].clone());
        for j in i + 1..AGENTS {
            owned[j] = combine([(1.0, &y[i][j]), (eta * v[j], &x[i]), (-eta * v[j], &x[j])]);
        }
        (combine([(1.0 - eta, &x[i]), (eta, &u)]), owned)
    }
}

#[test]
fn primal_dual_has_the_iterates_of_keeping_a_dual_for_each_edge() {
    for problem in &problems() {
        let mut plain = PlainPrimalDual::new(problem);
        let mut fast = PrimalDual::new(problem, PlainPrimalDual::ALPHA, 0.6);
        for i in turns() {
            (plain.x[i], plain.y[i]) = plain.update(i, 0.6);
            fast.activate(i);
            assert_close(&fast.point(), &mean(&plain.x), 1e-12);
        }
    }
}

/// PG-EXTRA has no duals: u += Wx − (x⁻ + Wx⁻)/2 − α(∇f(x) − ∇f(x⁻)), and x⁺ = prox(u).
#[test]
fn primal_dual_in_step_and_without_relaxation_is_pg_extra() {
    for problem in &problems() {
        let mut plain = PlainPrimalDual::new(problem);
        let (mut x, mut carried) = (plain.x.clone(), plain.y[0].clone());
        for _ in 0..10 {
            let mut step = |i: usize| {
                let (mixed, gradient) = (plain.mix(i, &x), problem.gradient(i, &x[i]));
                let slope = combine([(PlainPrimalDual::ALPHA, &gradient)]);
                let u = combine([(1.0, &carried[i]), (1.0, &mixed), (-1.0, &slope)]);
                carried[i] = combine([(1.0, &u), (-0.5, &x[i]), (-0.5, &mixed), (1.0, &slope)]);
                plain.prox(u)
            };
            x = (0..AGENTS).map(&mut step).collect();
            (plain.x, plain.y) = (0..AGENTS).map(|i| plain.update(i, 1.0)).unzip();
            assert_close(&plain.x.concat(), &x.concat(), 1e-12);
        }
    }
}

/// In the relaxed ADMM of Bastianello, Carli, Schenato and Todescato, with penalty ρ and relaxation
/// α, x_i is the prox of f_i/(ρd) at Σ_j q_ij/(ρd). Then q_ji ← (1 − α)q_ji + α(2ρx_i − q_ij).
#[test]
fn arock_is_relaxed_admm_with_half_of_eta_as_its_relaxation() {
    let (rho, alpha) = (0.3, 0.7);
    for problem in &problems() {
        let (graph, mut x) = (neighbours(problem), vec![problem.start().to_vec(); AGENTS]);
        let mut q = vec![vec![combine([(rho, &x[0])]); AGENTS]; AGENTS];
        let mut arock = Arock::new(problem, 2.0 * alpha, rho);
        for i in turns().take(30) {
            let linear = combine(graph[i].iter().map(|&j| (-1.0, &q[i][j])));
            problem.minimise(i, &linear, rho * graph[i].len() as f64, &mut x[i]);
            for &j in &graph[i] {
                let sent = combine([(2.0 * rho, &x[i]), (-1.0, &q[i][j])]);
                q[j][i] = combine([(1.0 - alpha, &q[j][i]), (alpha, &sent)]);
            }
            arock.activate(i);
            assert_close(&arock.point(), &mean(&x), 1e-10);
        }
    }
}

#[test]
fn asybadmm_has_the_iterates_of_workers_that_copy_what_they_pull() {
    let (rho, gamma) = (0.7, 0.2);
    for problem in &problems() {
        let mut fast = AsyBadmm::new(problem, rho, gamma, 0);
        let mut z = problem.start().to_vec();
        let (mut pulled, mut y) = (vec![z.clone(); AGENTS], vec![vec![0.0; z.len()]; AGENTS]);
        let mut w = vec![combine([(rho, &z)]); AGENTS];
        for i in turns() {
            let (j, gradient) = (fast.next_block(i).unwrap(), problem.gradient(i, &pulled[i]));
            let readers = || (0..AGENTS).filter(|&i| problem.blocks_read(i).contains(&j));
            let mu = gamma + rho * readers().count() as f64;
            for k in problem.block(j) {
                let x = pulled[i][k] - (gradient[k] + y[i][k]) / rho;
                y[i][k] += rho * (x - pulled[i][k]);
                w[i][k] = rho * x + y[i][k];
                z[k] = (gamma * z[k] + readers().map(|i| w[i][k]).sum::<f64>()) / mu;
            }
            problem.prox(1.0 / mu, &mut z[problem.block(j)]);
            pulled[i].clone_from(&z);
            fast.activate(i);
            assert_close(&fast.point(), &z, 1e-12);
        }
    }
}
