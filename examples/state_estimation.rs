//! Estimates the voltages of a 1,354-bus grid from noisy measurements of AC power flows, 1% of
//! which are grossly wrong. `common/grid.rs` describes the problem. The answer is checked against
//! the true state, and against a centralised solve with faer.
//!
//!     cargo run --release --example state_estimation
//!
//! The grid is case1354pegase (see data/pegase1354.LICENSE); the measurements are simulated.

mod common;

use common::{Outcome, check, grid, largest_difference, summarise, table};
use dasyflexa::Settings;
use dasyflexa::graph::{self, Options};

fn main() -> Outcome {
    let buses = table::<2>(include_str!("data/pegase1354-buses.csv"))?;
    let branches = table::<6>(include_str!("data/pegase1354-branches.csv"))?;
    let truth: Vec<f64> = buses
        .iter()
        .flat_map(|&[voltage, angle]| [voltage, angle.to_radians()])
        .collect();
    let meters = grid::read_meters(&truth, &branches);
    println!("{} buses, {} measurements", buses.len(), meters.len());

    let problem = grid::describe(buses.len(), &meters)?;
    let solution = graph::solve(&problem, &Options::default(), &Settings::default())?;
    summarise(&solution)?;

    let error = largest_difference(&solution.point, &truth);
    check("largest error, in per unit or radians", error, 1e-2)?;
    let (_, objective) = grid::solve_centrally(buses.len(), &meters)?;
    let difference = (solution.report.objective / objective - 1.0).abs();
    check(
        "relative difference from the centralised solve's objective",
        difference,
        1e-5,
    )
}
