//! The command inside a batch job: its log, other users' files, its launcher and other jobs.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;

use super::*;

const FIT: &str = "complete ratings.csv --lambda 2 --rank 2 --deterministic --threads 1 --quiet";
const STRANGER: u32 = 54321;

#[test]
fn an_output_named_by_its_descriptor_is_added_to_the_log() {
    let place = Place::new();
    std::os::unix::fs::symlink("/dev/stderr", place.path("link")).unwrap();
    for (output, start) in [
        ("--trace /dev/stderr 2>>log", "seconds,"),
        ("--trace /dev/fd/3 3>>log", "seconds,"),
        ("--trace /proc/self/fd/1 >>log", "seconds,"),
        ("--trace link --plot /dev/fd/2 2>>log", "seconds,"),
        ("--model /dev/stdout >>log", "PK"),
    ] {
        place.write("log", "kept\n");
        printed(place.shell(&format!("dasyflexa {FIT} {output}")), 0);
        let log = String::from_utf8_lossy(&place.bytes("log")).into_owned();
        assert!(
            log.starts_with(&format!("kept\n{start}")),
            "{output}: {log}"
        );
    }
    // A log that is not opened for appending has one offset, which its writers share.
    let list = "dasyflexa recommend v1.npz --output";
    let script = format!("(echo a; {list} /dev/stdout; {list} /dev/fd/3 3>&1; echo z) >log");
    printed(place.shell(&script), 0);
    let lists = place.run("recommend v1.npz").0.repeat(2);
    assert_eq!(place.text("log"), format!("a\n{lists}z\n"));
}

#[test]
fn an_output_that_would_fail_or_destroy_something_is_refused_first() {
    let place = Place::new();
    place.write("log", "kept\n");
    fs::hard_link(place.path("ratings.csv"), place.path("alias")).unwrap();
    let before = place.snapshot();
    for (output, cause) in [
        ("--trace log >>log", "write to /dev/stdout"),
        ("--model /dev/fd/9", "not open for writing"),
        ("--model /dev/stdin <log", "not open for writing"),
        ("--model alias", "would replace an input"),
        ("--model log --trace /dev/fd/3 3>>log", "another output"),
        ("--model /dev/stdout --checkpoint-every 1", "not a pipe"),
    ] {
        let (_, message) = printed(place.shell(&format!("dasyflexa {FIT} {output}")), 2);
        assert!(message.contains(cause), "{output}: {message}");
        assert!(place.snapshot() == before, "{output}");
    }
}

#[test]
fn a_model_goes_through_a_pipe() {
    let place = Place::new();
    place.run(&format!("{FIT} --model m.npz"));
    let expected = place.run("recommend m.npz").0;
    // Without --quiet, the summary follows the model.
    let talkative = FIT.replace("--quiet", "");
    for script in [
        format!("dasyflexa {talkative} --model /dev/stdout | cat >piped.npz"),
        format!("mkfifo p; timeout 60 cat p >piped.npz & dasyflexa {FIT} --model p && wait"),
    ] {
        printed(place.shell(&script), 0);
        assert_eq!(place.run("recommend piped.npz").0, expected);
    }
}

#[test]
fn every_name_of_a_file_gets_the_new_model_or_keeps_the_old() {
    let place = Place::new();
    fs::hard_link(place.path("v1.npz"), place.path("other.npz")).unwrap();
    let before = place.snapshot();
    printed(
        place.shell(&format!("ulimit -f 1; dasyflexa {FIT} --model v1.npz")),
        1,
    );
    assert!(place.snapshot() == before);
    // The file grows, and then shrinks.
    for rank in ["--rank 64", "--rank 1"] {
        let fit = FIT.replace("--rank 2", rank);
        place.run(&format!("{fit} --model v1.npz"));
        place.run(&format!("{fit} --model new.npz"));
        assert!(place.bytes("other.npz") == place.bytes("new.npz"));
    }
    assert_eq!(place.snapshot().len(), before.len() + 1);
}

#[test]
fn another_users_file_keeps_its_owner_or_is_refused_first() {
    let place = Place::new();
    let set_mode =
        |name, mode| fs::set_permissions(place.path(name), PermissionsExt::from_mode(mode));
    if chown(place.path("v1.npz"), Some(STRANGER), Some(STRANGER)).is_err() {
        return println!("left out: only root can make another user's file");
    }
    let owner = || {
        let file = place.path("v1.npz").metadata().unwrap();
        (file.uid(), file.gid())
    };
    place.run(&format!("{FIT} --model v1.npz"));
    assert_eq!(owner(), (STRANGER, STRANGER));

    // A third user, who may not be able to reach the build's folder.
    let model = place.bytes("v1.npz");
    printed(place.shell("cp \"$0\" program; chmod a+rX *"), 0);
    for folder_mode in [0o777, 0o1777, 0o755] {
        for (file_mode, status, contents) in [(0o644, 2, &b"old"[..]), (0o666, 0, &model)] {
            place.write("v1.npz", "old");
            set_mode(".", folder_mode).unwrap();
            set_mode("v1.npz", file_mode).unwrap();
            let mut command = Command::new(place.path("program"));
            command.args(FIT.split(' ')).args(["--model", "v1.npz"]);
            command.current_dir(place.path(".")).env_remove("TMPDIR");
            printed(
                command
                    .uid(STRANGER + 1)
                    .gid(STRANGER + 1)
                    .output()
                    .unwrap(),
                status,
            );
            assert!(place.bytes("v1.npz") == contents && owner() == (STRANGER, STRANGER));
            set_mode(".", 0o700).unwrap();
        }
    }
}

#[test]
fn copies_under_a_launcher_are_warned_of_once() {
    let place = Place::new();
    for (variables, is_warned) in [
        ("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=0", true),
        ("PMI_SIZE=4 PMI_RANK=0", true),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0", true),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3", false),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", false),
        ("OMPI_COMM_WORLD_SIZE=1 SLURM_STEP_NUM_TASKS=4", false),
    ] {
        let (_, errors) = printed(
            place.shell(&format!("export {variables}; dasyflexa {FIT}")),
            0,
        );
        let has_warning = errors.contains("4 processes, but --mpi is not given");
        assert_eq!(has_warning, is_warned, "{variables}: {errors}");
    }
}
