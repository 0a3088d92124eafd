//! Seeded solves of every problem under random threads, bounds, stalls, cancellations and failing
//! callbacks, each checked without the solver's code. `tools/stress.sh` runs as many as you like.

mod completion;
#[path = "../completion/support.rs"]
#[allow(dead_code)]
mod completion_support;
mod graph;
mod regression;
mod tree;
mod trial;

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::Duration;

use trial::Trial;

/// Far beyond any honest solve of these small problems, even on a crowded machine.
const HANG: Duration = Duration::from_secs(600);

fn number(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

/// Each of these trees has a mode softer than 1e-12, or one that rounding hides.
#[test]
fn the_softest_trees_do_not_pass_early() {
    for seed in [347, 495, 1007, 1351, 1831] {
        let mut trial = Trial::new(seed);
        let settings = &mut trial.settings;
        (
            settings.threads,
            settings.time_limit,
            settings.straggler_factor,
        ) = (Some(1), None, None);
        let outcome = tree::run(trial);
        assert!(
            ["converged", "stalled"].contains(&outcome),
            "seed {seed}: {outcome}"
        );
    }
}

#[test]
fn no_hang_no_false_convergence_and_no_broken_bound() {
    let (first, count) = (
        number("DASYFLEXA_STRESS_FIRST", 0),
        number("DASYFLEXA_STRESS_RUNS", 120),
    );
    let mut outcomes = BTreeMap::new();
    for seed in first..first + count {
        let (name, run): (_, fn(Trial) -> &'static str) = match seed % 4 {
            0 => ("completion", completion::run),
            1 => ("regression", regression::run),
            2 => ("graph", graph::run),
            _ => ("tree", tree::run),
        };
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || sender.send(run(Trial::new(seed))));
        match receiver.recv_timeout(HANG) {
            Ok(outcome) => *outcomes.entry((name, outcome)).or_insert(0) += 1,
            Err(cause) => panic!("seed {seed} ({name}) failed or hung: {cause}"),
        }
    }
    for ((name, outcome), count) in &outcomes {
        println!("{name:<11} {outcome:<16} {count}");
    }
    let converged = outcomes
        .keys()
        .filter(|(_, outcome)| *outcome == "converged")
        .count();
    assert!(
        count < 60 || converged == 4,
        "the checks of `converged` must have run for every problem"
    );
}
