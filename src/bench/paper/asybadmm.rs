//! The block-wise asynchronous ADMM of Zhu, Niu and Li.
//!
//! A server holds each block z_j, and the last w_ij of each worker whose f_i touches it. A worker
//! picks one of its blocks and, with g = ∇_j f_i at the z that it last pulled, sets
//! x_ij = z_j − (g + y_ij)/ρ and y_ij = −g, pushes w_ij = ρx_ij + y_ij, and pulls all its blocks.
//! On a push, z_j ← clip(prox_{G/μ}((γz_j + Σ_i w_ij)/μ), C), where μ = γ + Σ_i ρ.
//!
//! Every agent is a worker, so that no f_i is lost. Where the servers are then makes no difference.
//! A push depends on nothing after the pull before it. So it is worked out at that pull, and z is
//! never copied.

use super::session::Rival;
use super::split::{At, Split, add_scaled, simd};
use crate::random::{self, Rng};
use crate::regression::Matrix;

/// C.
const BOUND: f64 = 1e4;

struct Worker {
    duals: Vec<f64>,
    pushed: Vec<f64>,
    /// The scalars of one pull.
    pull_size: usize,
    /// The block that it pushes next, and by how much that changes w_ij.
    block: Option<usize>,
    change: Vec<f64>,
}

pub(super) struct AsyBadmm<'a> {
    problem: &'a dyn Split,
    matrix: Option<Matrix<'a>>,
    rho: f64,
    gamma: f64,
    workers: Vec<Worker>,
    /// z, its scores on all rows, and Σ_i w_ij.
    consensus: Vec<f64>,
    scores: Vec<f64>,
    sums: Vec<f64>,
    /// For each block, how many workers touch it.
    readers: Vec<usize>,
    scratch: Vec<f64>,
    rng: Rng,
}

impl<'a> AsyBadmm<'a> {
    pub fn new(problem: &'a dyn Split, rho: f64, gamma: f64, seed: u64) -> Self {
        let (start, agents) = (problem.start(), 0..problem.agents());
        let (mut sums, mut readers) = (vec![0.0; start.len()], vec![0; agents.len()]);
        for &block in agents.clone().flat_map(|agent| problem.blocks_read(agent)) {
            readers[block] += 1;
            problem.block(block).for_each(|k| sums[k] += rho * start[k]);
        }
        let size = |&block: &usize| problem.block(block).len();
        let worker = |agent| Worker {
            duals: vec![0.0; start.len()],
            pushed: start.iter().map(|x| rho * x).collect(),
            pull_size: problem.blocks_read(agent).iter().map(size).sum(),
            block: None,
            change: Vec::new(),
        };
        let scores = agents.clone().flat_map(|i| problem.scores(i, start));
        let mut method = Self {
            problem,
            matrix: problem.scoring(),
            rho,
            gamma,
            workers: agents.clone().map(worker).collect(),
            consensus: start.to_vec(),
            scores: scores.collect(),
            sums,
            readers,
            scratch: vec![0.0; start.len()],
            rng: random::stream(seed, u64::from_le_bytes(*b"choosing")),
        };
        agents.for_each(|agent| method.pull(agent));
        method
    }

    pub fn next_block(&self, agent: usize) -> Option<usize> {
        self.workers[agent].block
    }

    fn pull(&mut self, agent: usize) {
        let (problem, worker) = (self.problem, &mut self.workers[agent]);
        worker.block = self.rng.choice(problem.blocks_read(agent)).copied();
        let Some(block) = worker.block else { return };
        let (x, scores) = (&self.consensus, &self.scores[problem.rows(agent)]);
        let (variables, gradient) = (problem.block(block), &mut self.scratch);
        gradient[variables.clone()].fill(0.0);
        problem.add_gradient(agent, At { x, scores }, block..block + 1, 1.0, gradient);
        worker.change.clear();
        worker.change.extend(variables.map(|k| {
            let w = self.rho * x[k] - 2.0 * gradient[k] - worker.duals[k];
            worker.duals[k] = -gradient[k];
            w - std::mem::replace(&mut worker.pushed[k], w)
        }));
    }

    fn serve(&mut self, block: usize) {
        let variables = self.problem.block(block);
        let step = (self.gamma + self.rho * self.readers[block] as f64).recip();
        let (sums, next) = (&self.sums[variables.clone()], &mut self.scratch);
        let (z, next) = (
            &mut self.consensus[variables.clone()],
            &mut next[..sums.len()],
        );
        for ((next, z), sum) in next.iter_mut().zip(&*z).zip(sums) {
            *next = step * (self.gamma * z + sum);
        }
        self.problem.prox(step, next);
        for ((column, z), next) in variables.zip(z).zip(next) {
            let next = next.clamp(-BOUND, BOUND);
            let change = next - std::mem::replace(z, next);
            if change != 0.0
                && let Some(matrix) = &self.matrix
            {
                (matrix.column(column)).add_to(simd(), change, &mut self.scores);
            }
        }
    }
}

impl Rival for AsyBadmm<'_> {
    /// One block is pushed, and all the worker's blocks are pulled.
    fn activate(&mut self, agent: usize) -> usize {
        let Some(block) = self.next_block(agent) else {
            return 0;
        };
        let (worker, pushed) = (&self.workers[agent], self.problem.block(block));
        let sent = pushed.len() + worker.pull_size;
        add_scaled(1.0, &worker.change, &mut self.sums[pushed]);
        self.serve(block);
        self.pull(agent);
        sent
    }

    fn point(&self) -> Vec<f64> {
        self.consensus.clone()
    }
}
