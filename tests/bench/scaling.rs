//! Many workers, simulated and real.

use serde_json::Value;

use crate::{Place, assert_close, number};

const MATRIX: &str = "--rows 2000 --cols 1000 --entries 300k --planted-rank 4 --rank 4 --lambda 3 \
                      --penalty plain --bias none --repeats 1";

fn assert_all_reach_one_optimum(report: &Value, threads: &[usize]) {
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(runs.len(), threads.len());
    for (run, &threads) in runs.iter().zip(threads) {
        assert_eq!(
            (&run["threads"], &run["status"]),
            (&threads.into(), &"converged".into())
        );
        assert_close(
            number(&run["objective"]),
            number(&report["objective"]),
            1e-4,
        );
    }
}

#[test]
fn simulated_workers_read_stale_values_and_still_reach_the_real_optimum() {
    let place = Place::new();
    let mut report = place.json(&format!(
        "scaling completion {MATRIX} --threads 1,8,64 --plot p.svg"
    ));
    report["objective"] =
        place.json(&format!("{MATRIX} --threads 1 --no-bandwidth"))["objective"].take();
    assert_all_reach_one_optimum(&report, &[1, 8, 64]);
    let delays = [0, 1, 2].map(|run| number(&report["runs"][run]["max_delay"]));
    assert!(
        delays[0] == 0.0 && delays[1] >= 7.0 && delays[2] > delays[1],
        "{delays:?}"
    );
    assert!(report["runs"][0]["real_seconds"].is_number());
    assert_eq!(report["simulated"], true);
    assert!(place.text("p.svg").contains("Simulated"));
}

#[test]
fn the_bandwidth_limit_charges_at_least_for_streaming_the_entries() {
    let arguments = format!("scaling completion {MATRIX} --threads 64 --bandwidth 1");
    let run = &Place::new().json(&arguments)["runs"][0];
    let streaming = 16.0 * 300e3 * number(&run["sweeps"]) / 1e9;
    assert!(number(&run["seconds"]["total_at_bandwidth"]) >= streaming);
}

#[test]
fn a_simulated_lasso_has_one_optimum_on_any_number_of_workers() {
    let arguments = "scaling lasso --rows 3000 --cols 6000 --threads 1,4,32 --repeats 1";
    let mut report = Place::new().json(arguments);
    report["objective"] = report["runs"][0]["objective"].clone();
    assert_all_reach_one_optimum(&report, &[1, 4, 32]);
}

#[test]
fn a_simulated_cross_validation_chooses_alike_on_any_number_of_workers() {
    let arguments = "scaling lasso --rows 600 --cols 400 --validate --threads 1,16 --repeats 1";
    let mut report = Place::new().json(arguments);
    report["objective"] = report["runs"][0]["objective"].clone();
    assert_all_reach_one_optimum(&report, &[1, 16]);
}

/// Enough nodes for the workers to share the set-up. The minimum is that of a much finer grid, to
/// within the error of this one.
#[test]
fn simulated_torsion_reaches_its_known_minimum() {
    let mut report = Place::new().json("scaling torsion --side 160 --threads 1,16 --repeats 1");
    report["objective"] = (-0.41847).into();
    assert_all_reach_one_optimum(&report, &[1, 16]);
}

#[test]
fn what_cannot_be_simulated_is_refused() {
    let place = Place::new();
    place.assert_refused(
        "scaling lasso --rows 20 --cols 20 --deterministic",
        "asynchronous",
    );
    place.assert_refused("scaling completion --holdout 0.1", "--holdout");
    place.assert_refused("scaling lasso --bandwidth 0", "--bandwidth");
}

#[test]
fn sixty_four_real_threads_need_hardly_more_sweeps_than_two() {
    let report = Place::new().json(&format!("{MATRIX} --threads 2,64 --no-bandwidth"));
    assert_all_reach_one_optimum(&report, &[2, 64]);
    let [few, many] = [0, 1].map(|run| number(&report["runs"][run]["sweeps"]));
    assert!(many <= 1.5 * few, "{many} sweeps against {few}");
}
