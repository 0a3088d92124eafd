//! What the examples share with each other and with the tests: two of the problems, tables, noise,
//! drawings, and the centralised solve that they are checked against.

// Each example uses a part.
#![allow(dead_code)]

pub mod gauss_newton;

pub mod grid;
pub mod map;
pub mod poses;
pub mod svg;

use dasyflexa::Status;
use dasyflexa::graph::Solution;

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// The rows of a table of numbers with a header.
pub fn table<const COLUMNS: usize>(text: &str) -> Outcome<Vec<[f64; COLUMNS]>> {
    let parse = |line: &str| {
        let cells = line
            .split(',')
            .map(str::parse)
            .collect::<Result<Vec<f64>, _>>()?;
        Ok(cells.as_slice().try_into()?)
    };
    text.lines().skip(1).map(parse).collect()
}

/// A standard normal variate, by the Box-Muller transform.
pub fn normal(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

pub fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    let differences = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    differences.max_by(f64::total_cmp).unwrap_or(0.0)
}

/// Prints how the solve went, and fails unless it converged.
pub fn summarise(solution: &Solution) -> Outcome {
    let report = &solution.report;
    println!(
        "{} after {} sweeps in {:.2} s on {} thread(s); objective {:.6}",
        report.status,
        report.sweeps,
        report.seconds.setup + report.seconds.solve,
        report.threads,
        report.objective
    );
    match report.status {
        Status::Converged => Ok(()),
        status => Err(format!("the solve ended as {status}").into()),
    }
}

/// Prints a figure, and fails unless it is within its limit.
pub fn check(what: &str, value: f64, limit: f64) -> Outcome {
    println!("{what}: {value:.2e} (limit {limit:.1e})");
    if value <= limit {
        Ok(())
    } else {
        Err(format!("{what} is above its limit").into())
    }
}
