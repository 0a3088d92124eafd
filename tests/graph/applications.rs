//! The examples' pose graphs and power grids, on public data, against independent answers.

use std::collections::HashMap;

use dasyflexa::graph::{self, Options, check_gradients};
use dasyflexa::{Settings, Status};

use crate::examples::poses::PoseGraph;
use crate::examples::{self, grid, largest_difference, map};

fn read(name: &str) -> String {
    let folder = std::env::var("DASYFLEXA_DATA").expect("DASYFLEXA_DATA names the benchmark data");
    std::fs::read_to_string(format!("{folder}/{name}")).unwrap()
}

/// With the objectives that Ceres 2.1 reaches from the same starts.
const POSE_GRAPHS: [(&str, f64); 3] = [
    ("intel", 22.5023479),
    ("MIT", 385.331751),
    ("manhattan", 1774.518398),
];

#[test]
#[ignore = "needs the benchmark data"]
fn public_pose_graphs_reach_the_objectives_of_ceres() {
    for (name, best) in POSE_GRAPHS {
        let mut poses = PoseGraph::parse(&read(&format!("poses/{name}.g2o"))).unwrap();
        // With no pose fixed, the whole map can slide and turn at no cost.
        for fixed in [vec![0], vec![]] {
            poses.fixed = fixed;
            let problem = map::describe(&poses).unwrap();
            let report = graph::solve(&problem, &Options::default(), &Settings::default())
                .unwrap()
                .report;
            let outcome = (name, &poses.fixed, report.status, report.objective);
            assert!(
                report.status == Status::Converged && report.objective <= best * (1.0 + 1e-6),
                "{outcome:?}"
            );
        }
    }
}

#[test]
#[ignore = "needs the benchmark data"]
fn right_gradients_pass_at_the_starts_of_public_pose_graphs() {
    for (name, _) in POSE_GRAPHS {
        let mut poses = PoseGraph::parse(&read(&format!("poses/{name}.g2o"))).unwrap();
        for shift in [0.0, 5e6] {
            poses.poses.iter_mut().for_each(|pose| pose[1] += shift);
            let found = check_gradients(&map::describe(&poses).unwrap(), &poses.poses.concat());
            assert_eq!(found.unwrap().first(), None, "{name}, moved by {shift}");
        }
    }
}

/// The rows of one of a MATPOWER case's matrices.
fn matrix(case: &str, name: &str) -> Vec<Vec<f64>> {
    let (_, rest) = case.split_once(&format!("mpc.{name} = [")).unwrap();
    let rows = rest
        .split_once("];")
        .unwrap()
        .0
        .split(';')
        .filter(|row| !row.trim().is_empty());
    rows.map(|row| {
        row.split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect()
    })
    .collect()
}

#[test]
#[ignore = "needs the benchmark data"]
fn a_robust_loss_recovers_the_voltages_of_9241_buses() {
    let case = read("graphs/case9241pegase.m");
    let buses = matrix(&case, "bus");
    let numbers: HashMap<_, _> = (0..)
        .zip(&buses)
        .map(|(at, bus)| (bus[0] as u64, f64::from(at)))
        .collect();
    let branch = |row: &Vec<f64>| {
        let tap = if row[8] == 0.0 { 1.0 } else { row[8] };
        [
            numbers[&(row[0] as u64)],
            numbers[&(row[1] as u64)],
            row[2],
            row[3],
            tap,
            row[9],
        ]
    };
    let branches: Vec<_> = matrix(&case, "branch").iter().map(branch).collect();
    let truth: Vec<_> = buses
        .iter()
        .flat_map(|bus| [bus[7], bus[8].to_radians()])
        .collect();
    let meters = grid::read_meters(&truth, &branches);

    let problem = grid::describe(buses.len(), &meters).unwrap();
    let mut settings = Settings::default();
    settings.max_sweeps = Some(1000);
    let solution = graph::solve(&problem, &Options::default(), &settings).unwrap();
    examples::summarise(&solution).unwrap();
    let (central, objective) = grid::solve_centrally(buses.len(), &meters).unwrap();
    let rms = |other: &[f64]| {
        let squares = solution
            .point
            .iter()
            .zip(other)
            .map(|(a, b)| (a - b).powi(2));
        (squares.sum::<f64>() / truth.len() as f64).sqrt()
    };
    let (error, difference) = (rms(&truth), rms(&central));
    let excess = solution.report.objective / objective - 1.0;
    println!("RMS error {error:e}; from the other solve: {difference:e}, and {excess:e} in V");
    // A few buses lie between two outliers, where V is all but flat and the other solve stops short.
    assert!(buses.len() == 9241 && error < 1e-3 && difference < error);
    assert!((-1e-4..1e-8).contains(&excess));
}

#[test]
fn a_g2o_file_survives_a_round_trip_and_a_bad_line_is_named() {
    let edge = "EDGE_SE2 7 3 1 0 1.5 4 0.5 0 4 0 9\n";
    let graph = PoseGraph::parse(&format!("# no vertices\r\n\r\n{edge}")).unwrap();
    let seen = examples::poses::relative(graph.poses[1], graph.poses[0]);
    assert!(graph.ids == [3, 7] && largest_difference(&seen, &[1.0, 0.0, 1.5]) < 1e-15);
    let text = graph.to_g2o().unwrap();
    assert!(text.ends_with(edge) && PoseGraph::parse(&text).unwrap().poses == graph.poses);
    for (line, words) in [
        ("VERTEX_SE2 3 0 0 0", "vertex already"),
        ("VERTEX_SE2 4 0 0", "has 3 values, but needs 4"),
        ("VERTEX_SE2 4 0 nan 0", "not a finite number"),
        ("VERTEX_SE2 -4 0 0 0", "not an id"),
        ("VERTEX_SE3:QUAT 4 0 0 0 0 0 0 1", "is not VERTEX_SE2"),
        ("EDGE_SE2 3 3 1 0 0 1 0 0 1 0 1", "to itself"),
        ("EDGE_SE2 3 8 1 0 0 1 0 0 1 0 1", "no pose 8"),
        ("EDGE_SE2 3 7 1 0 0 1 2 0 1 0 1", "semidefinite"),
        ("FIX 9", "no pose 9"),
    ] {
        let message = PoseGraph::parse(&(text.clone() + line))
            .err()
            .unwrap()
            .to_string();
        assert!(
            message.starts_with("line 5: ") && message.contains(words),
            "{message}"
        );
    }
}
