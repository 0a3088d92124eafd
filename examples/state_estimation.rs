//! Estimates the voltages of a 1,354-bus grid from noisy measurements of AC power flows. The
//! answer is checked against a centralised solve with faer.
//!
//!     cargo run --release --example state_estimation
//!
//! The grid is case1354pegase (see data/pegase1354.LICENSE); the measurements are simulated.
//! Its branches' weights span five orders of magnitude. So each agent is an area that owns the
//! buses which stiff branches join, and the second-order surrogate moves them together.

mod common;

use common::{Outcome, check, gauss_newton, largest_difference, normal, summarise, table};
use dasyflexa::Settings;
use dasyflexa::graph::{self, Failure, Options, Problem, Surrogate};

/// Standard deviations, in per unit and radians.
const FLOW_NOISE: f64 = 0.02;
const VOLTAGE_NOISE: f64 = 0.004;
const ANGLE_NOISE: f64 = 0.001;
/// One bus in this many has a phasor unit, which measures its angle.
const BUSES_PER_PHASOR_UNIT: usize = 20;
const MOST_BUSES_IN_AREA: usize = 12;

/// What a meter measures. A bus's state is its voltage and its angle.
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

#[derive(Clone)]
struct Meter {
    quantity: Quantity,
    /// Its own bus, then the far end of its branch.
    buses: Vec<usize>,
    noise: f64,
    reading: f64,
}

impl Meter {
    /// The misfit in standard deviations, and its derivatives by the states of the buses.
    fn misfit(&self, x: &[f64]) -> (f64, [f64; 4]) {
        let (value, slopes) = match self.quantity {
            Quantity::State(k) => (x[k], std::array::from_fn(|l| f64::from(l == k))),
            Quantity::Flow { own, a, b, shift } => {
                let (near, far, (sin, cos)) = (x[0], x[2], (x[1] - x[3] - shift).sin_cos());
                let (coupling, turning) = (a * cos + b * sin, near * far * (a * sin - b * cos));
                let slopes = [
                    2.0 * own * near - far * coupling,
                    turning,
                    -near * coupling,
                    -turning,
                ];
                (own * near * near - near * far * coupling, slopes)
            }
        };
        (
            (value - self.reading) / self.noise,
            slopes.map(|slope: f64| slope / self.noise),
        )
    }

    fn coordinates(&self) -> Vec<usize> {
        self.buses
            .iter()
            .flat_map(|bus| [2 * bus, 2 * bus + 1])
            .collect()
    }
}

#[derive(Default)]
struct Area {
    foreign_buses: Vec<usize>,
    /// Each meter, and where the states that it reads are among the area's inputs.
    meters: Vec<(Meter, Vec<usize>)>,
}

impl Area {
    fn misfits(
        &self,
        x: &[f64],
    ) -> impl Iterator<Item = (f64, impl Iterator<Item = (usize, f64)> + Clone)> {
        self.meters.iter().map(move |(meter, inputs)| {
            let states: [f64; 4] = std::array::from_fn(|k| x[inputs[k % inputs.len()]]);
            let (misfit, slopes) = meter.misfit(&states);
            (misfit, inputs.iter().copied().zip(slopes))
        })
    }
}

struct Grid {
    areas: Vec<Area>,
    area_of_bus: Vec<usize>,
}

impl Problem for Grid {
    fn agents(&self) -> usize {
        self.areas.len()
    }

    fn blocks(&self) -> usize {
        self.area_of_bus.len()
    }

    fn block_size(&self, _: usize) -> usize {
        2
    }

    fn owner(&self, bus: usize) -> usize {
        self.area_of_bus[bus]
    }

    fn neighbours(&self, area: usize) -> Vec<usize> {
        self.areas[area].foreign_buses.clone()
    }

    fn start(&self, _: usize, x: &mut [f64]) {
        x[0] = 1.0;
    }

    fn evaluate(&self, area: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let mut value = 0.0;
        for (misfit, slopes) in self.areas[area].misfits(x) {
            value += 0.5 * misfit * misfit;
            slopes.for_each(|(input, slope)| gradient[input] += misfit * slope);
        }
        Ok(value)
    }

    /// Gauss-Newton's approximation will do: only the gradient decides where the solve ends.
    fn hessian(&self, area: usize, x: &[f64], hessian: &mut [f64]) -> Result<bool, Failure> {
        let own = hessian.len().isqrt();
        for (_, slopes) in self.areas[area].misfits(x) {
            let slopes = slopes.filter(|&(input, _)| input < own);
            for (row, a) in slopes.clone() {
                slopes
                    .clone()
                    .for_each(|(column, b)| hessian[row * own + column] += a * b);
            }
        }
        Ok(true)
    }
}

impl Grid {
    fn new(buses: usize, branches: &[[f64; 6]], meters: &[Meter]) -> Self {
        let mut stiffest_first = branches.to_vec();
        stiffest_first.sort_by(|a, b| a[2].hypot(a[3]).total_cmp(&b[2].hypot(b[3])));
        let mut labels: Vec<usize> = (0..buses).collect();
        for [from, to, ..] in stiffest_first {
            let ends = [labels[from as usize], labels[to as usize]];
            if labels.iter().filter(|label| ends.contains(label)).count() <= MOST_BUSES_IN_AREA {
                labels
                    .iter_mut()
                    .filter(|label| **label == ends[1])
                    .for_each(|label| *label = ends[0]);
            }
        }
        let mut grid = Self {
            areas: Vec::new(),
            area_of_bus: vec![0; buses],
        };
        for label in (0..buses).filter(|&bus| labels[bus] == bus) {
            let mut inputs: Vec<usize> = (0..buses).filter(|&bus| labels[bus] == label).collect();
            inputs
                .iter()
                .for_each(|&bus| grid.area_of_bus[bus] = grid.areas.len());
            let (own, mut area) = (inputs.len(), Area::default());
            for meter in meters
                .iter()
                .filter(|meter| labels[meter.buses[0]] == label)
            {
                let mut places = Vec::new();
                for &bus in &meter.buses {
                    let at = inputs
                        .iter()
                        .position(|&input| input == bus)
                        .unwrap_or_else(|| {
                            inputs.push(bus);
                            inputs.len() - 1
                        });
                    places.extend([2 * at, 2 * at + 1]);
                }
                area.meters.push((meter.clone(), places));
            }
            area.foreign_buses = inputs.split_off(own);
            grid.areas.push(area);
        }
        grid
    }
}

/// Real and reactive power into every branch, every voltage, and a few angles.
fn read_meters(truth: &[f64], branches: &[[f64; 6]]) -> Vec<Meter> {
    let (mut rng, mut meters) = (fastrand::Rng::with_seed(1), Vec::new());
    let mut add = |quantity, buses, noise| {
        let mut meter = Meter {
            quantity,
            buses,
            noise,
            reading: 0.0,
        };
        let states: Vec<f64> = meter.coordinates().iter().map(|&at| truth[at]).collect();
        meter.reading = noise * (meter.misfit(&states).0 + normal(&mut rng));
        meters.push(meter);
    };
    for &[from, to, r, x, tap, shift] in branches {
        let (g, b) = (r / (r * r + x * x), -x / (r * r + x * x));
        for (a, b) in [(g / tap, b / tap), (-b / tap, g / tap)] {
            let flow = Quantity::Flow {
                own: a / tap,
                a,
                b,
                shift: shift.to_radians(),
            };
            add(flow, vec![from as usize, to as usize], FLOW_NOISE);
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

fn main() -> Outcome {
    let buses = table::<2>(include_str!("data/pegase1354-buses.csv"))?;
    let branches = table::<6>(include_str!("data/pegase1354-branches.csv"))?;
    let truth: Vec<f64> = buses
        .iter()
        .flat_map(|&[voltage, angle]| [voltage, angle.to_radians()])
        .collect();
    let meters = read_meters(&truth, &branches);
    let grid = Grid::new(buses.len(), &branches, &meters);
    println!(
        "{} buses in {} areas, {} measurements",
        buses.len(),
        grid.areas.len(),
        meters.len()
    );

    let mut options = Options::default();
    options.surrogate = Surrogate::SecondOrder;
    let solution = graph::solve(&grid, &options, &Settings::default())?;
    summarise(&solution)?;

    // Twice the objective is chi-squared if the model and the estimate are right.
    let freedom = (meters.len() - truth.len()) as f64;
    check(
        "chi-squared per degree of freedom",
        2.0 * solution.report.objective / freedom,
        1.1,
    )?;
    check(
        "largest error, in per unit or radians",
        largest_difference(&solution.point, &truth),
        1e-2,
    )?;
    let reads: Vec<_> = meters.iter().map(Meter::coordinates).collect();
    let flat_start = [1.0, 0.0].repeat(buses.len());
    let central =
        gauss_newton::minimise(flat_start, 0, &reads, |m, x| meters[m].misfit(x).0, |_| 1.0)?;
    check(
        "largest difference from the centralised solve",
        largest_difference(&solution.point, &central),
        1e-5,
    )
}
