//! An ill-conditioned problem whose solution is known: a loaded tree of very uneven springs, in
//! any units, far from the origin.

use dasyflexa::graph::{Failure, Options, Problem, Solver};

use crate::completion_support::uniform;
use crate::trial::Trial;

/// f_i = ½ stiffness·(x_i − x_parent)² − load·(x_i − origin) + constant. The root hangs from the origin.
struct Tree {
    parents: Vec<usize>,
    stiffness: Vec<f64>,
    loads: Vec<f64>,
    origin: f64,
    constant: f64,
}

impl Problem for Tree {
    fn agents(&self) -> usize {
        self.parents.len()
    }

    fn block_size(&self, _: usize) -> usize {
        1
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        if agent == 0 {
            vec![]
        } else {
            vec![self.parents[agent]]
        }
    }

    fn start(&self, _: usize, x: &mut [f64]) {
        x[0] = self.origin;
    }

    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let stretch = x[0] - x.get(1).unwrap_or(&self.origin);
        let force = self.stiffness[agent] * stretch;
        gradient.fill(-force);
        gradient[0] = force - self.loads[agent];
        Ok(0.5 * force * stretch - self.loads[agent] * (x[0] - self.origin) + self.constant)
    }
}

pub fn run(mut trial: Trial) -> &'static str {
    let rng = &mut trial.rng;
    let agents = if rng.u8(..8) == 0 {
        rng.usize(2_001..3_000)
    } else {
        rng.usize(2..200)
    };
    let (reach, decades) = (rng.usize(1..20), 4.0 * rng.f64());
    let [unit, weight] = [0; 2].map(|_| 1e6_f64.powi(rng.i32(-1..=1)));
    let tree = Tree {
        parents: (0..agents)
            .map(|at| at.saturating_sub(rng.usize(1..=reach)))
            .collect(),
        stiffness: (0..agents)
            .map(|_| weight / unit / unit * 10_f64.powf(decades * uniform(rng)))
            .collect(),
        loads: (0..agents).map(|_| weight / unit * uniform(rng)).collect(),
        origin: if rng.bool() { 5e6 } else { 0.0 },
        constant: if rng.bool() { 1e6 * weight } else { 0.0 },
    };
    let mut options = Options::default();
    options.correction = rng.u8(..4) > 0;
    let tolerance = if rng.bool() { 1e-6 } else { 1e-10 };
    (trial.settings.tolerance, trial.may_stall) = (Some(tolerance), true);

    let result = Solver::new(&tree, &options, &trial.settings)
        .and_then(|mut solver| solver.solve_with(&mut trial.progress()));
    trial.judge(result, |solution| {
        // At the solution, each spring carries all the loads beyond it.
        let (x, mut carried) = (&solution.point, tree.loads.clone());
        let (mut objective, mut minimum, mut gap) = (0.0, 0.0, 0.0);
        for (at, &parent) in tree.parents.iter().enumerate().rev() {
            let stretch = x[at] - if at == 0 { tree.origin } else { x[parent] };
            let (force, stiffness) = (carried[at], tree.stiffness[at]);
            objective +=
                0.5 * stiffness * stretch * stretch - tree.loads[at] * (x[at] - tree.origin);
            minimum -= 0.5 * force * force / stiffness;
            gap += 0.5 * stiffness * (stretch - force / stiffness).powi(2);
            carried[parent] += force;
        }
        objective += tree.constant * agents as f64;
        (
            solution.report,
            objective,
            gap <= 100.0 * tolerance * minimum.abs(),
        )
    })
}
