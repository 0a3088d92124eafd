//! Builds a map: planar poses, from drifting odometry and from loop closures where a robot passes a
//! place that has been seen before. `common/map.rs` describes the problem.
//!
//!     cargo run --release --example map_building -- [IN.g2o [OUT.g2o]] [--svg FILE]
//!
//! With no file, four robots are simulated, and the answer is checked against Gauss-Newton.

mod common;

use std::f64::consts::TAU;

use common::gauss_newton::Residuals;
use common::poses::{Edge, Pose, PoseGraph, compose, relative};
use common::{Outcome, check, largest_difference, map, normal, summarise, svg};
use dasyflexa::Settings;
use dasyflexa::graph::{self, Options};

const ROBOTS: usize = 4;
const STEPS: usize = 100;
/// The noise of a measurement: forwards and sideways in metres, and of the heading in radians.
const NOISE: Pose = [0.05, 0.05, 0.02];
/// Poses this near each other, in metres, close a loop.
const SIGHT: f64 = 1.2;

/// Each robot drives a little more than once round its own circle, and the circles overlap.
fn simulate() -> PoseGraph {
    let (mut rng, mut truth, mut graph) = (
        fastrand::Rng::with_seed(1),
        Vec::<Pose>::new(),
        PoseGraph::default(),
    );
    for pose in 0..ROBOTS * STEPS {
        let home = TAU * (pose / STEPS) as f64 / ROBOTS as f64;
        let angle = home + 1.1 * TAU * (pose % STEPS) as f64 / STEPS as f64;
        let (x, y) = (
            8.0 * home.cos() + 12.0 * angle.cos(),
            8.0 * home.sin() + 12.0 * angle.sin(),
        );
        truth.push([x, y, angle + TAU / 4.0]);
        graph.poses.push(truth[pose]);
        for seen in (0..pose).filter(|&seen| (truth[seen][0] - x).hypot(truth[seen][1] - y) < SIGHT)
        {
            let exact = relative(truth[seen], truth[pose]);
            let measured = std::array::from_fn(|k| exact[k] + NOISE[k] * normal(&mut rng));
            graph.edges.push(Edge {
                ends: [seen, pose],
                measured,
                information: std::array::from_fn(|k| f64::from(k % 4 == 0) / NOISE[k / 3].powi(2)),
            });
            if seen + 1 == pose && pose % STEPS > 0 {
                graph.poses[pose] = compose(graph.poses[seen], measured);
            }
        }
    }
    graph.fixed.push(0);
    graph
}

fn solve_centrally(graph: &PoseGraph) -> Outcome<Vec<f64>> {
    let coordinates = |edge: &Edge| {
        edge.ends
            .iter()
            .flat_map(|pose| 3 * pose..3 * pose + 3)
            .collect()
    };
    let reads: Vec<_> = graph
        .edges
        .iter()
        .flat_map(|edge| [edge; 3])
        .map(coordinates)
        .collect();
    let residual = |row: usize, x: &[f64]| {
        let predicted = relative([x[0], x[1], x[2]], [x[3], x[4], x[5]]);
        let mut error = relative(graph.edges[row / 3].measured, predicted);
        error[2] -= TAU * (error[2] / TAU).round();
        error[row % 3] / NOISE[row % 3]
    };
    let residuals = Residuals {
        fixed: 3,
        reads: &reads,
        residual: &residual,
    };
    residuals.least_squares(graph.poses.concat())
}

fn draw(before: &PoseGraph, after: &PoseGraph, path: &str) -> Outcome {
    let mut drawing = svg::Drawing::default();
    let eastings = |graph: &PoseGraph| graph.poses.iter().map(|pose| pose[0]).collect::<Vec<_>>();
    let (left, right) = (svg::extent(eastings(before)), svg::extent(eastings(after)));
    let beside = left.1 + 0.1 * (left.1 - left.0) - right.0;
    for (graph, shift) in [(before, 0.0), (after, beside)] {
        for &Edge { ends, .. } in &graph.edges {
            let [from, to] = ends.map(|pose| [graph.poses[pose][0] + shift, graph.poses[pose][1]]);
            let is_odometry = ends[0].abs_diff(ends[1]) == 1;
            drawing.line(
                from,
                to,
                if is_odometry { "#0072b2" } else { "#e69f00" },
                0.8,
            );
        }
    }
    drawing.save(
        path,
        "Before (left) and after (right): odometry (blue) and loop closures (orange)",
    )
}

fn run() -> Outcome {
    let (files, svg_path) = svg::arguments(2)?;
    let before = match files.first() {
        Some(path) => {
            let read = || PoseGraph::parse(&std::fs::read_to_string(path)?);
            read().map_err(|cause| format!("{path}: {cause}"))?
        }
        None => simulate(),
    };
    println!("{} poses, {} edges", before.poses.len(), before.edges.len());

    let solution = graph::solve(
        &map::describe(&before)?,
        &Options::default(),
        &Settings::default(),
    )?;
    summarise(&solution)?;
    let mut after = before.clone();
    after.poses = solution.point.as_chunks().0.to_vec();
    if let Some(path) = files.get(1) {
        std::fs::write(path, after.to_g2o()?).map_err(|cause| format!("{path}: {cause}"))?;
    }
    if let Some(path) = svg_path {
        draw(&before, &after, &path)?;
    }
    if files.is_empty() {
        let difference = largest_difference(&solution.point, &solve_centrally(&before)?);
        check(
            "largest difference from Gauss-Newton, in metres or radians",
            difference,
            1e-2,
        )?;
    }
    Ok(())
}

fn main() {
    if let Err(cause) = run() {
        eprintln!("error: {cause}");
        std::process::exit(1);
    }
}
