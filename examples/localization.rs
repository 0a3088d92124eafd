//! Locates sensors from noisy ranges to their neighbours and a few anchors. The problem is not
//! convex. The answer is checked against the true positions.
//!
//!     cargo run --release --example localization [-- --svg FILE]

mod common;

use common::{Outcome, check, normal, summarise, svg};
use dasyflexa::Settings;
use dasyflexa::graph::builder::{Builder, Built, Dual, Term};
use dasyflexa::graph::{self, Options};
use dasyflexa::penalty::Set;

const SENSORS: usize = 400;
/// In metres: the side of the field, how far a radio reaches, and the noise of a range.
const FIELD: f64 = 100.0;
const REACH: f64 = 16.0;
const NOISE: f64 = 0.3;
/// The first sensors know where they are.
const ANCHORS: [[f64; 2]; 9] = [
    [2.0, 2.0],
    [50.0, 2.0],
    [98.0, 2.0],
    [2.0, 50.0],
    [50.0, 50.0],
    [98.0, 50.0],
    [2.0, 98.0],
    [50.0, 98.0],
    [98.0, 98.0],
];

/// ½ Σ (‖x_i − x_j‖ − range)², over the ranges that each sensor measured.
fn describe(ranges: &[Vec<(usize, f64)>], guesses: &[[f64; 2]]) -> Outcome<Built<'static>> {
    let mut builder = Builder::new();
    for (sensor, guess) in guesses.iter().enumerate() {
        builder.add_block(ANCHORS.get(sensor).unwrap_or(guess))?;
        match sensor < ANCHORS.len() {
            true => builder.fix(sensor)?,
            false => builder.set_penalty(sensor, Set::interval(0.0, FIELD))?,
        }
        for &(other, range) in &ranges[sensor] {
            let misfit = move |[x, y, u, v]: [Dual<4>; 4]| [(x - u).hypot(y - v) - range];
            builder.add_term(&[sensor, other], Term::residuals(misfit))?;
        }
    }
    Ok(builder.build())
}

/// A rough start: the anchors' mean, weighted towards those that are near along the network.
fn guess(ranges: &[Vec<(usize, f64)>]) -> Vec<[f64; 2]> {
    let mut sums = vec![[0.0; 3]; SENSORS];
    for (anchor, [x, y]) in ANCHORS.into_iter().enumerate() {
        let mut distances = vec![f64::INFINITY; SENSORS];
        distances[anchor] = 1e-3;
        for sensor in (0..SENSORS).cycle().take(20 * SENSORS) {
            for &(other, range) in &ranges[sensor] {
                distances[sensor] = distances[sensor].min(distances[other] + range);
                distances[other] = distances[other].min(distances[sensor] + range);
            }
        }
        for (sum, distance) in sums.iter_mut().zip(distances) {
            let weight = distance.powi(-3);
            *sum = [sum[0] + weight * x, sum[1] + weight * y, sum[2] + weight];
        }
    }
    sums.iter()
        .map(|[x, y, total]| [x / total, y / total])
        .collect()
}

fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn main() -> Outcome {
    let (_, svg_path) = svg::arguments(0)?;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut truth = ANCHORS.to_vec();
    truth.resize_with(SENSORS, || [FIELD * rng.f64(), FIELD * rng.f64()]);
    let measure = |sensor: usize| {
        let all = (0..sensor).map(|other| (other, distance(truth[sensor], truth[other])));
        let near = all.filter(|&(_, range)| range < REACH);
        near.map(|(other, range)| (other, (range + NOISE * normal(&mut rng)).abs()))
            .collect()
    };
    let ranges: Vec<Vec<_>> = (0..SENSORS).map(measure).collect();
    let guesses = guess(&ranges);
    let count = ranges.iter().flatten().count();
    println!(
        "{SENSORS} sensors, {} anchors, {count} ranges with {NOISE} m of noise",
        ANCHORS.len()
    );

    let solution = graph::solve(
        &describe(&ranges, &guesses)?,
        &Options::default(),
        &Settings::default(),
    )?;
    summarise(&solution)?;
    let found = solution.point.as_chunks::<2>().0;
    let error = |places: &[[f64; 2]]| {
        let squares = places
            .iter()
            .zip(&truth)
            .map(|(&a, &b)| distance(a, b).powi(2));
        (squares.sum::<f64>() / SENSORS as f64).sqrt()
    };
    println!("RMS error of the start: {:.2} m", error(&guesses));

    if let Some(path) = svg_path {
        let mut drawing = svg::Drawing::default();
        for sensor in 0..SENSORS {
            drawing.line(guesses[sensor], found[sensor], "#ddd", 1.0);
            drawing.dot(truth[sensor], "#e69f00", 9.0);
            drawing.dot(found[sensor], "#0072b2", 4.0);
        }
        ANCHORS
            .iter()
            .for_each(|&anchor| drawing.dot(anchor, "black", 13.0));
        drawing.save(&path, "True positions (orange), estimates (blue), anchors (black), and the way from the start (grey)")?;
    }
    check("RMS error in metres", error(found), NOISE)
}
