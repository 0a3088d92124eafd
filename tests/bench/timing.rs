//! The cases that `mc-bench` runs, and how its figures follow from each other.

use crate::{Place, SMALL, assert_close, number};

#[test]
fn each_thread_count_has_its_median_run_its_trace_and_its_curve() {
    let place = Place::new();
    let arguments = SMALL.replace("--repeats 1 --no-bandwidth", "--repeats 3");
    let report = place.json(&format!(
        "{arguments} --threads 1,3 --trace t.csv --plot p.svg"
    ));
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 2);
    for (run, threads) in runs.iter().zip([1, 3]) {
        assert_eq!(run["threads"], threads);
        assert_eq!(run["status"], "converged");
        let time = number(&run["time_to_target"]);
        assert_eq!(time, number(&run["times"][1]));
        assert_eq!(
            time,
            number(&run["seconds"]["setup"]) + number(&run["seconds"]["solve"])
        );
        assert_close(
            number(&run["speedup"]) * time,
            number(&runs[0]["time_to_target"]),
            1e-9,
        );
        let streaming = 16.0 * 12_000.0 / number(&run["bandwidth_bytes_per_second"]);
        assert_close(
            number(&run["streaming_ratio"]) * streaming,
            number(&run["seconds_per_sweep"]),
            1e-9,
        );
        let trace = place.text("t.csv");
        let last = trace
            .lines()
            .rfind(|line| line.starts_with(&format!("{threads},")))
            .unwrap();
        assert_eq!(
            last.split(',').nth(5).unwrap().parse(),
            Ok(number(&run["objective"]))
        );
    }
    assert!(place.text("p.svg").contains("3 threads"));
}

#[test]
fn a_target_counts_as_reached_only_if_the_certified_objective_is_below_it() {
    let place = Place::new();
    let optimum = place.json(&format!("{SMALL} --threads 1 --tol 1e-5"));
    let run_to = |factor: f64| {
        let target = factor * number(&optimum["objective"]);
        place.json(&format!(
            "{SMALL} --threads 1 --max-sweeps 100 --target-objective {target}"
        ))
    };
    let (easy, impossible) = (run_to(1.2), run_to(0.5));
    assert_eq!([&easy["reached"], &impossible["reached"]], [true, false]);
    assert!(number(&easy["objective"]) <= 1.2 * number(&optimum["objective"]));
    assert!(number(&easy["sweeps"]) < number(&optimum["sweeps"]));
    assert_eq!(impossible["sweeps"], 100);
}

#[test]
fn a_straggler_is_compared_on_both_schedules() {
    let place = Place::new();
    let report = place.json(&format!("{SMALL} --threads 2 --straggler 4"));
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 4);
    for (pair, schedule) in runs.chunks(2).zip(["asynchronous", "synchronous"]) {
        assert_eq!([&pair[0]["schedule"], &pair[1]["schedule"]], [schedule; 2]);
        let ratio = number(&pair[1]["time_to_target"]) / number(&pair[0]["time_to_target"]);
        assert_close(number(&pair[1]["slowdown"]), ratio, 1e-9);
    }
    // The synchronous schedule gives the same bits however slow a worker is.
    assert_eq!(runs[2]["objective"], runs[3]["objective"]);
    assert!(
        place
            .output(&format!("{SMALL} --threads 2 --straggler 4"))
            .contains("slow-down")
    );
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn every_run_is_charged_for_the_entries_in_both_orders() {
    let report = Place::new().json(
        "--rows 3000 --cols 2000 --entries 1M --rank 4 --lambda 1 --max-sweeps 1 --threads 1,1 \
         --repeats 1 --no-bandwidth",
    );
    for run in report["runs"].as_array().unwrap() {
        assert!(
            (15.0..32.0).contains(&number(&run["bytes_per_entry"])),
            "{run}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_workers_cpus_are_reported() {
    let mask = core_affinity::get_core_ids().unwrap();
    let mask: Vec<_> = mask.iter().map(|cpu| cpu.id).collect();
    let (place, arguments) = (Place::new(), format!("{SMALL} --threads {}", mask.len()));
    let placement = &place.json(&arguments)["placement"];
    let mut cpus: Vec<usize> = serde_json::from_value(placement["cpus"].clone()).unwrap();
    cpus.sort_unstable();
    assert_eq!(cpus, mask);
    let counts = ["numa_nodes", "caches", "cores"].map(|key| number(&placement[key]) as usize);
    assert!((1..=mask.len()).contains(&counts[2]) && !counts.contains(&0));
    let list = dasyflexa::bench::placement::list(&mask);
    assert!(place.output(&arguments).contains(&format!("  {list}\n")));
    let unpinned = place.output(&format!("{arguments} --no-pin"));
    assert!(unpinned.contains("not pinned"));
}
