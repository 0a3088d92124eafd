//! An AC power grid's meters, and the estimation of its state as a problem for the solver.

use dasyflexa::graph::builder::{Builder, Built, Dual, Loss, Term};

use super::gauss_newton::Residuals;
use super::{Outcome, normal};

/// Standard deviations, in per unit and radians.
const FLOW_NOISE: f64 = 0.02;
const VOLTAGE_NOISE: f64 = 0.004;
const ANGLE_NOISE: f64 = 0.001;
/// One bus in this many has a phasor unit, which measures its angle.
const BUSES_PER_PHASOR_UNIT: usize = 20;
/// In standard deviations.
const HUBER_SCALE: f64 = 1.5;
/// A bus's state is its voltage and its angle.
const FLAT_START: [f64; 2] = [1.0, 0.0];

/// From, to, resistance, reactance, tap ratio, and phase shift in degrees.
pub type Branch = [f64; 6];

#[derive(Clone, Copy)]
enum Quantity {
    State(usize),
    /// The power into a branch is own·V² − V·V'·(a·cos δ + b·sin δ), with δ = θ − θ' − shift.
    Flow {
        own: f64,
        a: f64,
        b: f64,
        shift: f64,
    },
}

pub struct Meter {
    quantity: Quantity,
    /// Its own bus, then the far end of its branch.
    buses: Vec<usize>,
    noise: f64,
    reading: f64,
}

impl Meter {
    /// In standard deviations, from the states of its buses.
    fn misfit<const N: usize>(&self, x: &[Dual<N>]) -> Dual<N> {
        let value = match self.quantity {
            Quantity::State(k) => x[k],
            Quantity::Flow { own, a, b, shift } => {
                let (sin, cos) = (x[1] - x[3] - shift).sin_cos();
                x[0] * (own * x[0] - x[2] * (a * cos + b * sin))
            }
        };
        (value - self.reading) / self.noise
    }

    fn plain_misfit(&self, x: &[f64]) -> f64 {
        let states: [Dual<0>; 4] = std::array::from_fn(|k| x[k % x.len()].into());
        self.misfit(&states).value()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.buses
            .iter()
            .flat_map(|bus| [2 * bus, 2 * bus + 1])
            .collect()
    }
}

/// A block for each bus and a term for each meter, with Huber's loss against faulty meters.
pub fn describe(buses: usize, meters: &[Meter]) -> dasyflexa::Result<Built<'_>> {
    let mut builder = Builder::new();
    for _ in 0..buses {
        builder.add_block(&FLAT_START)?;
    }
    for meter in meters {
        let term = match meter.quantity {
            Quantity::State(_) => Term::residuals(|x: [Dual<2>; 2]| [meter.misfit(&x)]),
            Quantity::Flow { .. } => Term::residuals(|x: [Dual<4>; 4]| [meter.misfit(&x)]),
        };
        builder.add_term(&meter.buses, term.with_loss(Loss::Huber(HUBER_SCALE)))?;
    }
    Ok(builder.build())
}

/// The same estimate by an interior-point method, and its objective.
pub fn solve_centrally(buses: usize, meters: &[Meter]) -> Outcome<(Vec<f64>, f64)> {
    let reads: Vec<_> = meters.iter().map(Meter::coordinates).collect();
    let residuals = Residuals {
        fixed: 0,
        reads: &reads,
        residual: &|meter, x| meters[meter].plain_misfit(x),
    };
    let point = residuals.huber(
        residuals.least_squares(FLAT_START.repeat(buses))?,
        HUBER_SCALE,
        1e4,
    )?;
    let cost = |size: f64| size.min(HUBER_SCALE) * (size - 0.5 * size.min(HUBER_SCALE));
    let objective = residuals
        .at(&point)
        .iter()
        .map(|misfit| cost(misfit.abs()))
        .sum();
    Ok((point, objective))
}

/// Real and reactive power into both ends of every branch, every voltage, and a few angles. One
/// meter in a hundred is wrong by 20 to 100 standard deviations.
pub fn read_meters(truth: &[f64], branches: &[Branch]) -> Vec<Meter> {
    let (mut rng, mut meters) = (fastrand::Rng::with_seed(1), Vec::new());
    let mut add = |quantity, buses, noise| {
        let mut meter = Meter {
            quantity,
            buses,
            noise,
            reading: 0.0,
        };
        let states: Vec<f64> = meter.coordinates().iter().map(|&at| truth[at]).collect();
        let error = match (normal(&mut rng), rng.usize(..100)) {
            (error, 0) => (20.0 + 80.0 * rng.f64()).copysign(error),
            (error, _) => error,
        };
        meter.reading = noise * (meter.plain_misfit(&states) + error);
        meters.push(meter);
    };
    for &[from, to, r, x, tap, shift] in branches {
        let (g, b, shift) = (
            r / (r * r + x * x),
            -x / (r * r + x * x),
            shift.to_radians(),
        );
        for (ends, ratio, shift) in [([from, to], tap.recip(), shift), ([to, from], tap, -shift)] {
            for (a, b) in [(g / tap, b / tap), (-b / tap, g / tap)] {
                let flow = Quantity::Flow {
                    own: a * ratio,
                    a,
                    b,
                    shift,
                };
                add(flow, ends.map(|bus| bus as usize).to_vec(), FLOW_NOISE);
            }
        }
    }
    for bus in 0..truth.len() / 2 {
        add(Quantity::State(0), vec![bus], VOLTAGE_NOISE);
        if bus % BUSES_PER_PHASOR_UNIT == 0 {
            add(Quantity::State(1), vec![bus], ANGLE_NOISE);
        }
    }
    meters
}
