//! The decentralised ADMM of ARock, by Peng, Xu, Yan and Yin.
//!
//! Each agent has a copy x_i of all the variables, and a vector z_ij for each of its d neighbours:
//!
//! x_i = argmin f_i(x) + G(x)/N + ⟨Σ_j z_ji, x⟩ + (γd/2)‖x‖², then z_ij −= η((z_ij + z_ji)/2 + γx_i).

use super::session::Rival;
use super::split::{Split, add_scaled, mean, neighbours, vectorised};

pub(super) struct Arock<'a> {
    problem: &'a dyn Split,
    eta: f64,
    gamma: f64,
    neighbours: Vec<Vec<usize>>,
    copies: Vec<Vec<f64>>,
    /// z_ij is at i·N + j, and is empty where there is no edge.
    duals: Vec<Vec<f64>>,
    linear: Vec<f64>,
}

impl<'a> Arock<'a> {
    pub fn new(problem: &'a dyn Split, eta: f64, gamma: f64) -> Self {
        let (start, agents, neighbours) = (problem.start(), problem.agents(), neighbours(problem));
        let mut duals = vec![Vec::new(); agents * agents];
        for (agent, others) in neighbours.iter().enumerate() {
            for other in others {
                duals[agent * agents + other] = start.iter().map(|x| -gamma * x).collect();
            }
        }
        Self {
            problem,
            eta,
            gamma,
            neighbours,
            copies: vec![start.to_vec(); agents],
            duals,
            linear: vec![0.0; start.len()],
        }
    }
}

impl Rival for Arock<'_> {
    /// It sends z_ij to each neighbour.
    fn activate(&mut self, agent: usize) -> usize {
        let (eta, gamma, agents) = (self.eta, self.gamma, self.copies.len());
        let (neighbours, x) = (&self.neighbours[agent], &mut self.copies[agent]);
        self.linear.fill(0.0);
        for other in neighbours {
            add_scaled(1.0, &self.duals[other * agents + agent], &mut self.linear);
        }
        let weight = gamma * neighbours.len() as f64;
        self.problem.minimise(agent, &self.linear, weight, x);
        vectorised(
            #[inline(always)]
            || {
                for other in neighbours {
                    let ends = [agent * agents + other, other * agents + agent];
                    let [ours, theirs] =
                        (self.duals.get_disjoint_mut(ends)).expect("no agent is its own neighbour");
                    for ((ours, theirs), x) in ours.iter_mut().zip(&*theirs).zip(&*x) {
                        *ours -= eta * (0.5 * (*ours + theirs) + gamma * x);
                    }
                }
            },
        );
        x.len() * neighbours.len()
    }

    fn point(&self) -> Vec<f64> {
        mean(&self.copies)
    }
}
