//! The field's standard problems on a grid, an independent solver, and a change of variables.

use dasyflexa::graph::{Failure, Problem};
use dasyflexa::penalty::{Penalty, Set};

use crate::common::Closure;

/// A problem with bounds and a start for each coordinate. Its blocks are all of one size.
pub struct Bounded<P> {
    pub terms: P,
    pub bounds: Vec<(f64, f64)>,
    pub start: Vec<f64>,
}

/// One term for each node of a grid. It reads the nodes to the right and below, where there are any.
fn grid(
    side: usize,
    node: impl Fn(f64, f64) -> ((f64, f64), f64),
    term: impl Fn([f64; 2], &[f64], &mut [f64]) -> f64 + Sync + 'static,
) -> Bounded<Closure> {
    let place = move |at: usize| [at % side, at / side].map(|k| k as f64 / (side - 1) as f64);
    let neighbours = (0..side * side).map(|at| match place(at).contains(&1.0) {
        true => vec![],
        false => vec![at + 1, at + side],
    });
    let terms = Closure::new(1, neighbours.collect(), move |at, x, gradient| {
        term(place(at), x, gradient)
    });
    let (bounds, start) = (0..side * side).map(place).map(|[u, v]| node(u, v)).unzip();
    Bounded {
        terms,
        bounds,
        start,
    }
}

/// Sums `edge`, which gives a value and a slope, over the jumps to the neighbours.
fn edges(x: &[f64], gradient: &mut [f64], edge: impl Fn(usize, f64) -> (f64, f64)) -> f64 {
    let mut total = 0.0;
    for k in 1..x.len() {
        let (value, slope) = edge(k, x[k] - x[0]);
        (gradient[0], gradient[k], total) = (gradient[0] - slope, slope, total + value);
    }
    total
}

fn to_border(u: f64, v: f64) -> f64 {
    u.min(1.0 - u).min(v).min(1.0 - v)
}

pub fn torsion(side: usize) -> Bounded<Closure> {
    let load = 5.0 / (side as f64 - 1.0).powi(2);
    let node = |u, v| ((-to_border(u, v), to_border(u, v)), to_border(u, v));
    grid(side, node, move |_, x, gradient| {
        gradient[0] = -load;
        edges(x, gradient, |_, jump| (0.5 * jump * jump, jump)) - load * x[0]
    })
}

pub fn bearing(side: usize) -> Bounded<Closure> {
    let [along, across] = [std::f64::consts::TAU, 20.0].map(|length| length / (side as f64 - 1.0));
    let angle = |u: f64| std::f64::consts::TAU * u;
    let node = |u, v| match to_border(u, v) {
        0.0 => ((0.0, 0.0), 0.0),
        _ => ((0.0, f64::INFINITY), angle(u).sin().max(0.0)),
    };
    grid(side, node, move |[u, _], x, gradient| {
        let (film, load) = (
            (1.0 + 0.1 * angle(u).cos()).powi(3),
            0.1 * along * across * angle(u).sin(),
        );
        gradient[0] = -load;
        let stiffness = [0.0, film * across / along, film * along / across];
        edges(x, gradient, |k, jump| {
            (0.5 * stiffness[k] * jump * jump, stiffness[k] * jump)
        }) - load * x[0]
    })
}

pub fn minimal_surface(side: usize) -> Bounded<Closure> {
    let spacing = 1.0 / (side as f64 - 1.0);
    let node = |u: f64, v| match (4.0 * u * (1.0 - u), to_border(u, v)) {
        (arch, 0.0) => ((arch, arch), arch),
        (_, 0.25..) => ((1.0, f64::INFINITY), 1.0),
        (arch, _) => ((0.0, f64::INFINITY), arch),
    };
    grid(side, node, move |_, x, gradient| {
        let length = x
            .iter()
            .fold(spacing.powi(2), |sum, other| sum + (other - x[0]).powi(2))
            .sqrt();
        edges(x, gradient, |_, jump| (0.0, spacing * jump / length));
        if x.len() > 1 { spacing * length } else { 0.0 }
    })
}

/// Denoises a disc, with `edge` on the jumps.
fn denoising(side: usize, edge: fn(f64) -> (f64, f64)) -> Bounded<Closure> {
    let pixel = |u: f64, v: f64| {
        f64::from(u.hypot(v) < 0.7) + 0.3 * (4e3 * u * u + 9e3 * v * (u + v)).sin()
    };
    let node = |u, v| ((0.0, 1.0), pixel(u, v).clamp(0.0, 1.0));
    grid(side, node, move |[u, v], x, gradient| {
        let misfit = x[0] - pixel(u, v);
        gradient[0] = misfit;
        0.5 * misfit * misfit + edges(x, gradient, |_, jump| edge(jump))
    })
}

pub fn total_variation(side: usize) -> Bounded<Closure> {
    denoising(side, |jump| {
        let length = (jump * jump + 1e-4).sqrt();
        (0.1 * length, 0.1 * jump / length)
    })
}

pub fn huber(side: usize) -> Bounded<Closure> {
    denoising(side, |jump| {
        let clipped = jump.clamp(-0.05, 0.05);
        (2.0 * clipped * (jump - 0.5 * clipped), 2.0 * clipped)
    })
}

impl<P: Problem> Bounded<P> {
    /// V and its gradient, by a plain loop.
    pub fn evaluate(&self, point: &[f64]) -> (f64, Vec<f64>) {
        let (terms, size) = (&self.terms, self.terms.block_size(0));
        let mut owned = vec![None; terms.agents()];
        (0..terms.blocks()).for_each(|block| owned[terms.owner(block)] = Some(block));
        let (mut value, mut total) = (0.0, vec![0.0; point.len()]);
        let (mut places, mut x, mut gradient) = (Vec::new(), Vec::new(), Vec::new());
        for (agent, own) in owned.into_iter().enumerate() {
            let blocks = own.into_iter().chain(terms.neighbours(agent));
            places.splice(
                ..,
                blocks.flat_map(|block| size * block..size * (block + 1)),
            );
            x.splice(.., places.iter().map(|&at| point[at]));
            gradient.splice(.., places.iter().map(|_| 0.0));
            value += terms.evaluate(agent, &x, &mut gradient).unwrap();
            places
                .iter()
                .zip(&gradient)
                .for_each(|(&at, slope)| total[at] += slope);
        }
        (value, total)
    }

    /// The minimum of a convex V, by accelerated projected gradient steps from `start`.
    pub fn minimum(&self, start: &[f64], lipschitz: f64, steps: usize) -> f64 {
        let (mut x, mut ahead, mut streak) = (start.to_vec(), start.to_vec(), 0.0);
        for _ in 0..steps {
            let (gradient, weight, mut turn) =
                (self.evaluate(&ahead).1, streak / (streak + 3.0), 0.0);
            for (at, &(lower, upper)) in self.bounds.iter().enumerate() {
                let next = (ahead[at] - gradient[at] / lipschitz).clamp(lower, upper);
                turn += (ahead[at] - next) * (next - x[at]);
                (x[at], ahead[at]) = (next, next + weight * (next - x[at]));
            }
            streak = if turn > 0.0 { 0.0 } else { streak + 1.0 };
        }
        self.evaluate(&x).0
    }

    pub fn seen_as(&self, disguise: Disguise) -> Disguised<'_, P> {
        Disguised(self, disguise)
    }
}

/// The solver sees y = origin + unit·x, and weight·f + constant for each term.
#[derive(Clone, Copy, Debug)]
pub struct Disguise {
    pub origin: f64,
    pub unit: f64,
    pub weight: f64,
    pub constant: f64,
    pub hides_hessians: bool,
}

impl Disguise {
    pub const NONE: Self = Self {
        origin: 0.0,
        unit: 1.0,
        weight: 1.0,
        constant: 0.0,
        hides_hessians: false,
    };

    /// Those that leave the digits for every tolerance.
    pub const MILD: [Self; 7] = [
        Self::NONE,
        Self {
            origin: 5e6,
            ..Self::NONE
        },
        Self {
            unit: 1e6,
            ..Self::NONE
        },
        Self {
            unit: 1e-6,
            ..Self::NONE
        },
        Self {
            weight: 1e6,
            unit: 1e-6,
            ..Self::NONE
        },
        Self {
            weight: 1e-6,
            constant: 1e3,
            ..Self::NONE
        },
        Self {
            origin: 5e6,
            constant: 1e6,
            ..Self::NONE
        },
    ];

    pub fn undo(&self, y: &[f64]) -> Vec<f64> {
        y.iter().map(|y| (y - self.origin) / self.unit).collect()
    }

    fn apply(&self, x: f64) -> f64 {
        self.origin + self.unit * x
    }
}

pub struct Disguised<'a, P>(&'a Bounded<P>, Disguise);

impl<P: Problem> Problem for Disguised<'_, P> {
    fn agents(&self) -> usize {
        self.0.terms.agents()
    }

    fn blocks(&self) -> usize {
        self.0.terms.blocks()
    }

    fn owner(&self, block: usize) -> usize {
        self.0.terms.owner(block)
    }

    fn block_size(&self, block: usize) -> usize {
        self.0.terms.block_size(block)
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        self.0.terms.neighbours(agent)
    }

    fn evaluate(&self, agent: usize, y: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let Disguise {
            unit,
            weight,
            constant,
            ..
        } = self.1;
        let value = self.0.terms.evaluate(agent, &self.1.undo(y), gradient)?;
        gradient
            .iter_mut()
            .for_each(|slope| *slope *= weight / unit);
        Ok(weight * value + constant)
    }

    fn has_term_hessian(&self) -> bool {
        self.0.terms.has_term_hessian() && !self.1.hides_hessians
    }

    fn term_hessian(&self, agent: usize, y: &[f64], hessian: &mut [f64]) -> Result<(), Failure> {
        self.0.terms.term_hessian(agent, &self.1.undo(y), hessian)?;
        hessian
            .iter_mut()
            .for_each(|entry| *entry *= self.1.weight / self.1.unit.powi(2));
        Ok(())
    }

    fn penalty(&self, block: usize) -> Penalty {
        let size = self.block_size(block);
        let bounds = self.0.bounds[size * block..][..size].iter();
        let (lower, upper): (Vec<_>, Vec<_>) = bounds
            .map(|&(lower, upper)| (self.1.apply(lower), self.1.apply(upper)))
            .unzip();
        Set::bounds(&lower, &upper).into()
    }

    fn start(&self, block: usize, y: &mut [f64]) {
        let start = &self.0.start[y.len() * block..];
        y.iter_mut()
            .zip(start)
            .for_each(|(y, &x)| *y = self.1.apply(x));
    }
}
