//! The paper's LASSO, ‖Ax − b‖² + λ‖x‖₁. Agent i holds a block of rows and a block of x.

use std::cell::RefCell;
use std::ops::Range;

use super::session::{Runnable, Session};
use super::share::{ByRow, MOST_ROWS, Share};
use super::split::{At, Split, vectorised};
use crate::engine::networked::{self, Channel, Networked};
use crate::engine::{Board, Measure, Problem, Tally, Turn};
use crate::kernels::Simd;
use crate::random::{self, normal};
use crate::regression::paper::standalone::Standalone;
use crate::regression::paper::{Paper, TauScaling, Workspace};
use crate::regression::synthetic::{Instance, Shape};
use crate::regression::{Alpha, Data, Loss, Matrix, Model, Options, fit};
use crate::{Error, ErrorKind, Result, Settings, Status};

/// λ/λ_max, until another λ is set.
const LAMBDA_RATIO: f64 = 0.1;
/// The relative duality gap to which V* is known.
const OPTIMUM_TOLERANCE: f64 = 1e-11;
/// Bounds the Lipschitz constant of every ∇f_i: 2‖A‖², with room for the error in ‖A‖ = 1.
const LIPSCHITZ: f64 = 2.1;
const MOST_INNER_STEPS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LassoShape {
    pub rows: usize,
    pub cols: usize,
    pub agents: usize,
    /// The share of nonzeros in the planted x, and in A or its band.
    pub density: f64,
    /// A column's entries lie within this many rows of the diagonal.
    pub band: Option<usize>,
}

/// A generated instance, and its optimum.
pub struct Lasso {
    instance: Instance,
    shape: LassoShape,
    start: Vec<f64>,
    shares: Vec<Share>,
    /// Scratch for the shares' products.
    by_row: RefCell<Box<ByRow>>,
    lambda: f64,
    /// The least λ whose solution is zero.
    pub largest_lambda: f64,
    /// V*, and the nonzeros of its point, from the centralised solver.
    pub optimum: f64,
    pub nonzeros: usize,
}

impl Lasso {
    /// With λ a tenth of λ_max, and a standard normal start.
    pub fn generate(shape: LassoShape, seed: u64) -> Result<Self> {
        if shape.rows > shape.agents.saturating_mul(MOST_ROWS) {
            let rule = format!("each holds at most {MOST_ROWS} rows");
            return Err(Error::setting("the number of agents", shape.agents, &rule));
        }
        let pattern = Shape {
            rows: shape.rows,
            cols: shape.cols,
            density: shape.density,
            band: shape.band,
        };
        let (instance, simd) = (Instance::generate(pattern, seed)?, Simd::detect()?);
        let matrix = instance.matrix()?;
        let slope = |column| 2.0 * matrix.column(column).dot(simd, &instance.targets).abs();
        let largest_lambda = (0..shape.cols).map(slope).fold(0.0, f64::max);
        let mut rng = random::stream(seed, u64::from_le_bytes(*b"starting"));
        let mut lasso = Self {
            instance,
            shape,
            start: (0..shape.cols).map(|_| normal(&mut rng)).collect(),
            shares: Vec::new(),
            by_row: RefCell::new(vec![0.0; MOST_ROWS].try_into().expect("it is as long")),
            lambda: 0.0,
            largest_lambda,
            optimum: 0.0,
            nonzeros: 0,
        };
        let ranges = (0..shape.agents).map(|agent| (lasso.rows(agent), lasso.block(agent)));
        let (rows, blocks): (Vec<_>, Vec<_>) = ranges.unzip();
        lasso.shares = Share::deal(lasso.matrix(), &rows, &blocks);
        lasso.set_lambda(LAMBDA_RATIO * largest_lambda)?;
        Ok(lasso)
    }

    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    /// Also finds the new optimum.
    pub fn set_lambda(&mut self, lambda: f64) -> Result<()> {
        self.lambda = lambda;
        let settings = Settings {
            threads: Some(1),
            tolerance: Some(OPTIMUM_TOLERANCE),
            deterministic: true,
            pinning: crate::Pinning::Off,
            ..Settings::default()
        };
        let best = fit(&self.data(), &self.options(), &settings)?;
        if best.report.status != Status::Converged {
            let message = format!("the search for V* ended as {}", best.report.status);
            return Err(Error::new(ErrorKind::Internal, message));
        }
        self.optimum = self.objective(&best.model.coefficients());
        self.nonzeros = best.model.nonzeros().len();
        Ok(())
    }

    fn matrix(&self) -> Matrix<'_> {
        self.instance.matrix().expect("it was checked when made")
    }

    fn data(&self) -> Data<'_, '_> {
        Data::new(self.matrix(), &self.instance.targets)
    }

    /// The solver minimises V over 2·rows.
    fn alpha(&self) -> f64 {
        self.lambda / (2 * self.shape.rows) as f64
    }

    fn options(&self) -> Options {
        Options {
            alpha: Alpha::Value(self.alpha()),
            intercept: false,
            ..Options::default()
        }
    }
}

impl Split for Lasso {
    fn agents(&self) -> usize {
        self.shape.agents
    }

    fn start(&self) -> &[f64] {
        &self.start
    }

    fn block(&self, agent: usize) -> Range<usize> {
        let LassoShape { cols, agents, .. } = self.shape;
        cols * agent / agents..cols * (agent + 1) / agents
    }

    fn blocks_read(&self, agent: usize) -> &[usize] {
        &self.shares[agent].blocks_read
    }

    fn scoring(&self) -> Option<Matrix<'_>> {
        Some(self.matrix())
    }

    fn rows(&self, agent: usize) -> Range<usize> {
        let LassoShape { rows, agents, .. } = self.shape;
        rows * agent / agents..rows * (agent + 1) / agents
    }

    fn scores(&self, agent: usize, x: &[f64]) -> Vec<f64> {
        let (mut scores, len) = (self.by_row.borrow_mut(), self.rows(agent).len());
        scores[..len].fill(0.0);
        self.shares[agent].add_product(x, &mut scores);
        scores[..len].to_vec()
    }

    fn add_gradient(
        &self,
        agent: usize,
        at: At<'_>,
        blocks: Range<usize>,
        scale: f64,
        sum: &mut [f64],
    ) {
        let (mut slopes, targets) = (self.by_row.borrow_mut(), &self.instance.targets);
        let fits = at.scores.iter().zip(&targets[self.rows(agent)]);
        for (slope, (score, target)) in slopes.iter_mut().zip(fits) {
            *slope = 2.0 * scale * (score - target);
        }
        self.shares[agent].add_transposed_product(blocks, &slopes, sum);
    }

    fn prox(&self, step: f64, x: &mut [f64]) {
        let threshold = step * self.lambda;
        vectorised(
            #[inline(always)]
            || {
                for x in x {
                    *x -= x.clamp(-threshold, threshold);
                }
            },
        );
    }

    /// By proximal gradient steps, until they are a thousandth of the first.
    fn minimise(&self, agent: usize, linear: &[f64], weight: f64, x: &mut [f64]) {
        let (step, mut first_move) = (1.0 / (LIPSCHITZ + weight), None);
        for _ in 0..MOST_INNER_STEPS {
            let mut next = self.gradient(agent, x);
            for ((next, x), linear) in next.iter_mut().zip(&*x).zip(linear) {
                *next = x - step * (*next + linear + weight * x);
            }
            self.prox(step / self.agents() as f64, &mut next);
            let moves = next.iter().zip(&*x).map(|(next, x)| (next - x).abs());
            let largest = moves.fold(0.0, f64::max);
            x.copy_from_slice(&next);
            if largest <= 1e-3 * *first_move.get_or_insert(largest) + f64::EPSILON {
                break;
            }
        }
    }

    fn objective(&self, x: &[f64]) -> f64 {
        let scores = (0..self.agents()).flat_map(|agent| self.scores(agent, x));
        let misfits = scores
            .zip(&self.instance.targets)
            .map(|(score, b)| score - b);
        let size: f64 = x.iter().map(|x| x.abs()).sum();
        misfits.map(|misfit| misfit * misfit).sum::<f64>() + self.lambda * size
    }

    /// (V − V*)/V*.
    fn error(&self, _: &[f64], objective: f64) -> f64 {
        (objective - self.optimum) / self.optimum
    }
}

impl Runnable for Lasso {
    fn run_dasyflexa(&self, session: &mut Session<'_>) -> Result<()> {
        let (data, options) = (self.data(), self.options());
        let mut split = Standalone::new(&data, &options, self.agents(), TauScaling::Uniform)?;
        split.start_from(&Model::new(Loss::Squared, &self.start, 0.0)?)?;
        let paper = split.problem(self.alpha(), &Settings::default());
        let workspace = Workspace::new(paper.agents);
        session.run_networked(&mut Agents { paper, workspace })
    }
}

struct Agents<'s, 'a> {
    paper: Paper<'s, 'a>,
    workspace: Workspace,
}

impl Networked for Agents<'_, '_> {
    fn agents(&self) -> usize {
        self.paper.agents.len()
    }

    fn channels(&self) -> Vec<Channel> {
        let of_writer = |writer| {
            let links = self.paper.agents.links(writer).into_iter();
            links.map(move |link| Channel {
                writer,
                reader: link.reader,
                board: 0,
                slots: link.slots,
                is_derivative: link.is_gradient,
            })
        };
        (0..self.agents()).flat_map(of_writer).collect()
    }

    fn board(&self, _: usize) -> &Board<f64> {
        &self.paper.agents.board
    }

    fn update(&mut self, turn: Turn) -> Result<()> {
        networked::update(&self.paper, turn, &mut self.workspace)
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        self.paper.observe(sweep)
    }

    fn point(&self) -> Result<Vec<f64>> {
        Ok(self.paper.model().coefficients())
    }
}
