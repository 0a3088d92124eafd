//! Whatever stops a run or a write, the last good model opens and resumes.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Child;
use std::time::Duration;

use super::*;

const ENDLESS: &str = "complete data.csv --rank 8 --lambda 0.01 --threads 2 --tol 0 --max-sweeps 9999999999 --model m.npz --json";

/// Starts a run that never ends, and waits for its first checkpoint.
fn start_checkpointing(place: &Place, more: &str) -> Child {
    let version = || {
        std::fs::metadata(place.path("m.npz"))
            .ok()
            .map(|file| (file.ino(), file.mtime_nsec()))
    };
    let before = version();
    let mut child = place.command(&format!("{ENDLESS} {more}")).spawn().unwrap();
    while version() == before {
        assert!(
            child.try_wait().unwrap().is_none(),
            "{:?}",
            child.wait_with_output()
        );
        std::thread::sleep(Duration::from_millis(2));
    }
    child
}

/// Runs the command after a shell's `ulimit`, whose file sizes count blocks of 512 bytes.
fn run_limited(place: &Place, limit: &str, arguments: &str) -> Output {
    place.shell(&format!("ulimit {limit}; dasyflexa {arguments}"))
}

#[test]
fn a_signal_saves_the_model_and_sets_the_exit_status() {
    for (signal, status) in [("INT", 130), ("TERM", 143)] {
        let place = Place::new();
        place.write("data.csv", planted(60, 40));
        let child = start_checkpointing(&place, "--checkpoint-every 0.05 --fill filled.csv");
        let kill = format!("kill -{signal} {}", child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        let report: Value =
            serde_json::from_str(&printed(child.wait_with_output().unwrap(), status).0).unwrap();
        assert_eq!(report["status"], "interrupted");
        assert!(!place.path("filled.csv").exists());
        // The file holds the final point, and not the last checkpoint.
        let matrix =
            dasyflexa::io::read_matrix(place.path("data.csv"), &Default::default()).unwrap();
        let saved = dasyflexa::io::SavedCompletion::load(place.path("m.npz")).unwrap();
        assert!(
            (saved.model.rmse(&matrix.entries) / report["train_rmse"].as_f64().unwrap() - 1.0)
                .abs()
                < 1e-3
        );
    }
}

#[test]
fn a_run_killed_at_any_moment_leaves_a_model_that_resumes() {
    let (place, mut rng) = (Place::new(), fastrand::Rng::with_seed(11));
    place.write("data.csv", planted(400, 50));
    let kills = std::env::var("DASYFLEXA_KILLS").map_or(15, |count| count.parse().unwrap());
    for kill in 0..kills {
        let resume = if kill == 0 { "" } else { "--resume m.npz" };
        let mut child = start_checkpointing(&place, &format!("--checkpoint-every 0 {resume}"));
        std::thread::sleep(Duration::from_micros(rng.u64(..20_000)));
        child.kill().unwrap();
        child.wait().unwrap();
    }
    let torn = place
        .snapshot()
        .into_keys()
        .filter(|name| name.ends_with(".tmp"))
        .count();
    println!("{torn} of {kills} kills fell inside a write");
    assert!(
        place.report("complete data.csv --resume m.npz")["train_rmse"]
            .as_f64()
            .unwrap()
            < 0.05
    );
}

#[test]
fn a_write_that_fails_at_any_point_leaves_the_old_file_and_says_why() {
    let place = Place::new();
    let fit = "complete ratings.csv --rank 64 --lambda 1 --max-sweeps 2";
    place.run(&format!("{fit} --model m.npz"));
    let before = place.snapshot();
    for blocks in 0..before["m.npz"].len().div_ceil(512) {
        let (summary, message) = printed(
            run_limited(
                &place,
                &format!("-f {blocks}"),
                &format!("{fit} --model m.npz"),
            ),
            1,
        );
        assert!(
            message.starts_with("error: cannot write m.npz: File too large"),
            "{message}"
        );
        assert!(
            message.lines().count() == 1 && summary.contains("Solve") && !summary.contains("Saved")
        );
        assert!(place.snapshot() == before);
    }
    for output in ["--fill", "--trace", "--plot"] {
        printed(
            run_limited(&place, "-f 0", &format!("{fit} {output} m.npz")),
            1,
        );
        assert!(place.snapshot() == before);
    }
}

#[test]
fn a_full_disk_costs_only_the_output_that_is_on_it() {
    let place = Place::new();
    let (_, message) = printed(
        place.feed("complete ratings.csv --fill /dev/full --model m.npz", b""),
        1,
    );
    assert!(
        message.contains("cannot write /dev/full: No space left"),
        "{message}"
    );
    place.run("recommend m.npz");
    let full = std::fs::File::options()
        .write(true)
        .open("/dev/full")
        .unwrap();
    assert!(
        printed(
            place
                .command("recommend m.npz")
                .stdout(full)
                .output()
                .unwrap(),
            1
        )
        .1
        .contains("No space left")
    );
}

#[test]
fn a_failed_checkpoint_does_not_stop_the_solve() {
    let place = Place::new();
    place.write("data.csv", planted(60, 40));
    let arguments = format!("{ENDLESS} --checkpoint-every 0 --time-limit 0.3");
    let (report, messages) = printed(run_limited(&place, "-f 1", &arguments), 1);
    assert!(
        report.contains("time_limit") && messages.contains("warning: no checkpoint was made"),
        "{messages}"
    );
}

#[test]
fn saving_keeps_a_link_and_its_targets_permissions() {
    let place = Place::new();
    std::fs::set_permissions(place.path("v1.npz"), PermissionsExt::from_mode(0o640)).unwrap();
    std::os::unix::fs::symlink("v1.npz", place.path("link.npz")).unwrap();
    let before = place.bytes("v1.npz");
    place.run("complete ratings.csv --lambda 2 --model link.npz");
    assert!(place.path("link.npz").is_symlink() && place.bytes("v1.npz") != before);
    assert_eq!(
        place.path("v1.npz").metadata().unwrap().mode() & 0o777,
        0o640
    );
}

#[test]
fn a_link_to_a_file_that_is_yet_to_come_is_followed() {
    let place = Place::new();
    std::fs::create_dir(place.path("scratch")).unwrap();
    std::os::unix::fs::symlink("scratch/m.npz", place.path("link.npz")).unwrap();
    place.run("complete ratings.csv --lambda 2 --model link.npz");
    assert!(place.path("link.npz").is_symlink());
    place.run("recommend scratch/m.npz");
}
