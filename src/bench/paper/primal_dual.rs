//! The asynchronous primal-dual method of Wu, Yuan, Ling, Yin and Sayed.
//!
//! Each agent has a copy x_i of all the variables. An edge e = (i, j) with i < j has a Metropolis
//! weight w, the entries v_ei = √(w/2) = −v_ej, and a dual vector y_e that i owns. With the values
//! from before the update on every right side:
//!
//! u = prox_{αG/N}(Σ_j w_ij x_j − α∇f_i(x_i) − Σ_e v_ei y_e),
//! y_e += η(v_ei x_i + v_ej x_j) for the edges that i owns, and x_i += η(u − x_i).

use super::mixing::{ByEdge, Complete, Mixing};
use super::session::Rival;
use super::split::{At, Split, mean, neighbours, vectorised};

/// So many variables are mixed at a time.
const PART: usize = 2048;
/// With η < 1 a variable only tends to zero. Below this it is zero, as subnormals are slow.
const NEGLIGIBLE: f64 = 1e-100;

pub(super) struct PrimalDual<'a> {
    problem: &'a dyn Split,
    alpha: f64,
    eta: f64,
    /// The vectors that each agent sends in an update.
    sends: Vec<usize>,
    mixing: Box<dyn Mixing>,
    copies: Vec<Vec<f64>>,
    /// Of each copy. They follow from those of u, which has far more zeros.
    scores: Vec<Vec<f64>>,
    target: Vec<f64>,
}

impl<'a> PrimalDual<'a> {
    pub fn new(problem: &'a dyn Split, alpha: f64, eta: f64) -> Self {
        let (start, agents, neighbours) = (problem.start(), problem.agents(), neighbours(problem));
        // x_i goes to every neighbour, and each dual to its edge's other end.
        let sends = neighbours.iter().enumerate().map(|(agent, others)| {
            others.len() + others.iter().filter(|&&other| other > agent).count()
        });
        Self {
            problem,
            alpha,
            eta,
            sends: sends.collect(),
            mixing: if neighbours.iter().all(|others| others.len() + 1 == agents) {
                Box::new(Complete::new(agents, start, eta))
            } else {
                Box::new(ByEdge::new(neighbours, start.len(), eta))
            },
            copies: vec![start.to_vec(); agents],
            scores: (0..agents).map(|i| problem.scores(i, start)).collect(),
            target: vec![0.0; start.len()],
        }
    }
}

impl Rival for PrimalDual<'_> {
    fn activate(&mut self, agent: usize) -> usize {
        let (problem, eta, target) = (self.problem, self.eta, &mut self.target[..]);
        for (first, mixed) in (0..).step_by(PART).zip(target.chunks_mut(PART)) {
            (self.mixing).mix(agent, &self.copies, first..first + mixed.len(), mixed);
        }
        let (x, scores) = (&mut self.copies[agent], &mut self.scores[agent]);
        let blocks = 0..problem.agents();
        problem.add_gradient(agent, At { x, scores }, blocks, -self.alpha, target);
        problem.prox(self.alpha / problem.agents() as f64, target);
        for (score, aim) in scores.iter_mut().zip(problem.scores(agent, target)) {
            *score += eta * (aim - *score);
        }
        vectorised(
            #[inline(always)]
            || {
                for (x, target) in x.iter_mut().zip(&mut *target) {
                    let next = *x + eta * (*target - *x);
                    let next = if next.abs() < NEGLIGIBLE { 0.0 } else { next };
                    (*x, *target) = (next, next - *x);
                }
            },
        );
        self.mixing.moved(agent, target);
        target.len() * self.sends[agent]
    }

    fn point(&self) -> Vec<f64> {
        mean(&self.copies)
    }
}
