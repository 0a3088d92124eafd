//! The matrices that `mc-bench` generates, writes and reads.

use std::collections::HashSet;

use dasyflexa::io::SavedCompletion;

use crate::{Place, SMALL, assert_close, number};

fn triplets(text: &str) -> Vec<(usize, usize, f64)> {
    let lines = text.lines().filter(|line| !line.starts_with('%')).skip(1);
    let triplet = |line: &str| {
        let cells: Vec<f64> = line.split(' ').map(|cell| cell.parse().unwrap()).collect();
        (cells[0] as usize - 1, cells[1] as usize - 1, cells[2])
    };
    lines.map(triplet).collect()
}

#[test]
fn with_no_matrix_it_runs_the_papers_instance() {
    let report = Place::new().json("--threads 2 --repeats 1 --max-sweeps 2 --no-bandwidth");
    for (key, expected) in [
        ("rows", 2200),
        ("cols", 2200),
        ("entries", 484_000),
        ("rank", 4),
        ("lambda", 1),
        ("xi", 1),
    ] {
        assert_eq!(number(&report[key]), f64::from(expected), "{key}");
    }
    assert_eq!([&report["penalty"], &report["bias"]], ["plain", "none"]);
    assert_eq!(report["reached"], false);
    assert!(report["time_to_target"].is_null());
}

#[test]
fn a_generated_matrix_has_the_moments_and_degrees_asked_for() {
    let place = Place::new();
    for (degrees, largest_degree) in [("uniform", 49..52), ("heavy-tailed", 200..501)] {
        let entries = triplets(&place.output(&format!(
            "--rows 600 --cols 500 --entries 30000 --mean -3 --noise 2 --degrees {degrees} --write-matrix -"
        )));
        let places: HashSet<_> = entries.iter().map(|entry| (entry.0, entry.1)).collect();
        assert_eq!((entries.len(), places.len()), (30_000, 30_000));
        let mean =
            |f: &dyn Fn(f64) -> f64| entries.iter().map(|entry| f(entry.2)).sum::<f64>() / 3e4;
        assert_close(mean(&|value| value), -3.0, 0.03);
        assert_close(mean(&|value| (value + 3.0).powi(2)), 1.0 + 4.0, 0.1);
        let mut counts = [0; 600];
        entries.iter().for_each(|entry| counts[entry.0] += 1);
        assert!(largest_degree.contains(counts.iter().max().unwrap()));
    }
}

#[test]
fn the_reported_objective_is_that_of_the_saved_model_on_the_written_matrix() {
    let place = Place::new();
    place.output(&format!("{SMALL} --write-matrix m.mtx"));
    let report = place.json(&format!("{SMALL} --threads 2 --model m.npz"));
    let model = SavedCompletion::load(place.path("m.npz")).unwrap().model;
    let residuals = triplets(&place.text("m.mtx")).into_iter();
    let loss: f64 = residuals
        .map(|(row, col, value)| (model.predict(row, col) - value).powi(2))
        .sum();
    let squares: f64 = model
        .row_factors()
        .iter()
        .chain(model.col_factors())
        .map(|x| x * x)
        .sum();
    assert_close(
        number(&report["objective"]),
        0.5 * loss + 0.25 * squares,
        1e-4,
    );
}

#[test]
fn a_file_is_tuned_scored_and_resumed() {
    let place = Place::new();
    place.output(&format!("{SMALL} --write-matrix m.mtx.gz"));
    let common = "m.mtx.gz --threads 1 --repeats 1 --no-bandwidth";
    let cold = place.json(&format!("{common} --rank 3 --holdout 0.1 --model m.npz"));
    assert_eq!(cold["entries"], 10_800);
    // The noise is 0.5, and guessing the mean would give 1.1.
    assert!((0.45..0.65).contains(&number(&cold["test_rmse"])));
    let warm = place.json(&format!(
        "{common} --resume m.npz --test m.mtx.gz --max-sweeps 0"
    ));
    assert_eq!(warm["lambda"], cold["lambda"]);
    assert!(number(&warm["test_rmse"]) < 0.6);
}

#[test]
fn bad_arguments_are_refused_and_no_file_is_touched() {
    let place = Place::new();
    std::fs::write(place.path("m.csv"), "1,1,2\n1,2,3\n2,1,4\n").unwrap();
    for (arguments, cause) in [
        ("--threads 1,0", "whole number"),
        ("--threads 1,5000", "threads is 5000"),
        ("--repeats 0", "--repeats"),
        ("--rows 10 --cols 10 --entries 101", "10 × 10"),
        ("--entries 1.5", "whole number"),
        ("--rows 1e14 --cols 1e14", "GiB"),
        ("--noise -1", "noise"),
        ("--mean nan", "--mean"),
        ("--rank 0", "rank"),
        ("--straggler 0.5", "1 to 1000"),
        ("--test m.csv", "DATA"),
        ("m.csv --rows 5", "cannot be used"),
        ("absent.csv --trace t.csv", "absent.csv"),
        ("m.csv --trace m.csv", "would replace"),
        ("--plot -", "standard output"),
        ("--perf-control m.csv", "--perf-control"),
    ] {
        place.assert_refused(arguments, cause);
    }
    assert_eq!(std::fs::read_dir(place.path("")).unwrap().count(), 1);
    assert_eq!(place.text("m.csv"), "1,1,2\n1,2,3\n2,1,4\n");
}

#[test]
fn generated_pairs_have_tastes_that_an_implicit_model_finds() {
    let report = Place::new().json(
        "--implicit --rows 500 --cols 300 --entries 15k --planted-rank 3 --rank 8 --lambda 0.5 \
         --holdout 0.1 --threads 2 --repeats 1 --no-bandwidth",
    );
    assert_eq!(report["implicit"], true);
    assert!(
        number(&report["test_ndcg"]) > 2.0 * number(&report["popular_ndcg"]),
        "{report}"
    );
}
