//! `--mpi`, under `mpirun`.

use std::fmt::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use dasyflexa::io::{SavedCompletion, SavedRegression};
use serde_json::Value;
use tempfile::TempDir;

use crate::assert_close;
use crate::launch::mpirun;

const DASYFLEXA: &str = env!("CARGO_BIN_EXE_dasyflexa");
const COMPLETE: &str = "complete ratings.csv --rank 2 --lambda 0.05 --threads 1 --json";

/// `ratings.csv`, which is several chunks long, and has ids of both kinds and one duplicate.
fn ratings() -> TempDir {
    let (mut text, mut rng) = ("user,item,rating\n".to_owned(), fastrand::Rng::with_seed(1));
    for (row, col) in (0..600).flat_map(|row| (0..200).map(move |col| (row, col))) {
        let (x, y) = (f64::from(row), f64::from(col));
        let value = 3.0 + x.sin() * y.cos() + 0.5 * (2.0 * x).cos() * y.sin() + 0.2 * rng.f64();
        if rng.bool() || (row, col) == (0, 0) {
            writeln!(text, "user{row},{col},{value:.3}").unwrap();
        }
    }
    text += "user0,0,3.1\n";
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("ratings.csv"), text).unwrap();
    folder
}

fn alone(folder: &TempDir, arguments: &str) -> Command {
    let mut command = Command::new(DASYFLEXA);
    command.current_dir(folder).args(arguments.split(' '));
    command
}

fn launched(mut mpirun: Command, folder: &TempDir, arguments: &str) -> Command {
    mpirun.current_dir(folder).arg(DASYFLEXA);
    mpirun.args(arguments.split(' ')).arg("--mpi");
    mpirun
}

fn across(size: usize, folder: &TempDir, arguments: &str) -> Command {
    launched(mpirun(size, "vader"), folder, arguments)
}

/// The one JSON report that a command prints.
fn report(mut command: Command) -> Value {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn assert_agrees(found: &Value, expected: &Value, tolerance: f64, exact: &[&str]) {
    assert_eq!(found["status"], "converged");
    let [a, b] = [found, expected].map(|report| report["objective"].as_f64().unwrap());
    assert_close(a, b, tolerance);
    exact
        .iter()
        .for_each(|key| assert_eq!(found[key], expected[key], "{key}"));
}

#[test]
fn complete_reads_in_parts_and_writes_the_usual_model() {
    let folder = ratings();
    let arguments = format!("{COMPLETE} --test ratings.csv --model model.npz");
    let load = || SavedCompletion::load(folder.path().join("model.npz")).unwrap();
    let (expected, whole) = (report(alone(&folder, &arguments)), load());
    for (size, transport) in [(1, "vader"), (2, "tcp"), (3, "vader"), (8, "vader")] {
        std::fs::remove_file(folder.path().join("model.npz")).unwrap();
        let found = report(launched(mpirun(size, transport), &folder, &arguments));
        let counts = ["rows", "cols", "entries", "duplicates", "test_entries"];
        assert_agrees(&found, &expected, 1e-3, &counts);
        assert_eq!(found["ranks"].as_array().unwrap().len(), size);
        assert_eq!(
            found["ranks"][size - 1]["bytes"].as_u64() > Some(0),
            size > 1
        );
        let saved = load();
        assert_eq!(
            (&saved.row_ids, &saved.col_ids),
            (&whole.row_ids, &whole.col_ids)
        );
        assert_eq!(saved.seen, whole.seen);
        assert_close(
            saved.model.predict(599, 7),
            whole.model.predict(599, 7),
            1e-2,
        );
    }
}

#[test]
fn a_wide_table_is_filled_with_penalties_chosen_across_ranks() {
    let folder = TempDir::new().unwrap();
    let table = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/data/fertility.csv");
    std::fs::copy(table, folder.path().join("table.csv")).unwrap();
    let arguments =
        "complete table.csv --rank 3 --holdout 0.1 --max-sweeps 30 --fill out.csv --json";
    let found = report(across(2, &folder, arguments));
    assert_eq!(
        (&found["entries"], &found["test_entries"]),
        (&9256.into(), &1028.into())
    );
    assert!(found["test_rmse"].as_f64().unwrap() < 0.3 && found["filled"].as_u64() > Some(0));
}

/// The table is several chunks long, and only the last has the words of its third column.
#[test]
fn a_table_of_mixed_units_is_scaled_across_ranks() {
    let (folder, mut table) = (TempDir::new().unwrap(), "name,a,note,b,c\n".to_owned());
    for row in 0..12_000 {
        let x = f64::from(row).sin();
        writeln!(
            table,
            "r{row},{:.6},,{:.6},{:.3}",
            2.0 + x,
            0.01 * x,
            5000.0 - 900.0 * x
        )
        .unwrap();
    }
    std::fs::write(
        folder.path().join("table.csv"),
        table + "last,2.5,late,0.005,\n",
    )
    .unwrap();
    let found = report(across(
        2,
        &folder,
        "complete table.csv --fill out.csv --json",
    ));
    assert!(
        found["scale"] == "columns" && found["cols"] == 3 && found["filled"] == 1,
        "{found}"
    );
    let filled = std::fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert_close(
        filled
            .trim_end()
            .rsplit(',')
            .next()
            .unwrap()
            .parse()
            .unwrap(),
        4550.0,
        1e-2,
    );
}

/// A wide table and an array of several chunks, with gaps, and a row and a column of nothing else.
#[test]
fn complete_reads_tables_and_arrays_in_parts() {
    let cell = |row: u32, col: u32| {
        let (x, y) = (f64::from(row), f64::from(col));
        match row == 700 || col == 3 || (7 * row + col).is_multiple_of(5) {
            true => "NaN".to_owned(),
            false => format!("{:.6}", 3.0 + x.sin() * y.cos() + 0.1 * (x * y).sin()),
        }
    };
    let mut table: String = (0..60).map(|col| format!(",c{col}")).collect();
    for row in 0..1500 {
        write!(table, "\nr{row}").unwrap();
        (0..60).for_each(|col| write!(table, ",{}", cell(row, col)).unwrap());
    }
    let mut array = "%%MatrixMarket matrix array real general\n1500 60\n".to_owned();
    (0..60 * 1500).for_each(|at| writeln!(array, "{}", cell(at % 1500, at / 1500)).unwrap());
    let folder = TempDir::new().unwrap();
    let load = || SavedCompletion::load(folder.path().join("model.npz")).unwrap();
    for (size, name, text) in [(2, "table.csv", table), (3, "array.mtx", array)] {
        std::fs::write(folder.path().join(name), text).unwrap();
        let arguments = COMPLETE.replace("ratings.csv", name) + " --model model.npz";
        let (expected, whole) = (report(alone(&folder, &arguments)), load());
        let (found, saved) = (report(across(size, &folder, &arguments)), load());
        assert_agrees(&found, &expected, 1e-3, &["rows", "cols", "entries"]);
        assert_eq!(
            (saved.row_ids, saved.col_ids),
            (whole.row_ids, whole.col_ids)
        );
        assert_eq!(saved.seen, whole.seen);
    }
}

/// `data.svm` and `data.csv`, each several chunks long, and lists whose order matters. Only the
/// last line has the last feature, and the first chunk of the table has only one class.
fn samples() -> TempDir {
    const ROWS: usize = 3000;
    let (mut sparse, mut rng) = (String::new(), fastrand::Rng::with_seed(2));
    let mut table: String = (0..30).map(|j| format!("x{j},")).collect::<String>() + "y\n";
    for row in 0..ROWS {
        let features: Vec<usize> = (1..300).filter(|_| rng.f64() < 0.1).collect();
        let signal = features.iter().filter(|&j| j % 11 == 0).count() as f64;
        write!(sparse, "{}", signal + rng.f64()).unwrap();
        (features.iter()).for_each(|j| write!(sparse, " {j}:1.0000").unwrap());
        sparse += if row + 1 == ROWS { " 300:1\n" } else { "\n" };
        let values: Vec<f64> = (0..30).map(|_| rng.f64()).collect();
        (values.iter()).for_each(|value| write!(table, "{value:.6},").unwrap());
        let is_yes = row < 1000 || values[2] + values[20] > 0.5 + rng.f64();
        table += if is_yes { "yes\n" } else { "no\n" };
    }
    // Some levels, gaps and missing targets lie in only one rank's part.
    let mut towns = String::from("id,town,remark,size,y\n");
    for row in 0..10 * ROWS {
        let (town, size) = (rng.usize(..3) + row / 4000, rng.f64());
        let y = (town as f64 + size + rng.f64()).to_string();
        let size = if row % 9000 == 8999 {
            "NA".into()
        } else {
            size.to_string()
        };
        let y = if row % 7000 == 1 { "" } else { &y };
        writeln!(towns, "p{row},t{town},seen {},{size},{y}", row % 20_000).unwrap();
    }
    let list = |len, period| (0..len).map(|at| format!("{}\n", at % period)).collect();
    let folder = TempDir::new().unwrap();
    for (name, text) in [
        ("data.svm", sparse),
        ("data.csv", table),
        ("towns.csv", towns),
        ("town-weights.txt", list(10 * ROWS, 5)),
        ("groups.txt", list(300, 40)),
        ("weights.txt", list(ROWS, 7)),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

#[test]
fn fit_reads_in_parts_and_splits_by_columns() {
    let folder = samples();
    let load = || SavedRegression::load(folder.path().join("model.npz")).unwrap();
    for (size, transport, data, score) in [
        (
            2,
            "tcp",
            "data.svm --weights weights.txt --test data.svm",
            "test_rmse",
        ),
        (
            8,
            "vader",
            "data.svm --groups groups.txt --holdout 0.2",
            "test_rmse",
        ),
        (
            3,
            "vader",
            "data.csv --target y --loss logistic --path 3",
            "train_log_loss",
        ),
        (
            3,
            "vader",
            "towns.csv --target y --l1-ratio 0.5 --weights town-weights.txt --test towns.csv",
            "test_rmse",
        ),
    ] {
        let arguments = format!("fit {data} --alpha-ratio 0.1 --tol 1e-8 --json --model model.npz");
        let (expected, whole) = (report(alone(&folder, &arguments)), load());
        let found = report(launched(mpirun(size, transport), &folder, &arguments));
        let exact = ["samples", "features", "classes", "nonzeros", "column_notes"];
        assert_agrees(&found, &expected, 1e-6, &exact);
        let [found, expected] = [found, expected].map(|report| report[score].as_f64().unwrap());
        assert_close(found, expected, 1e-4);
        let saved = load();
        assert_eq!(saved.schema, whole.schema);
        let mut pairs = (saved.model.coefficients().into_iter()).zip(whole.model.coefficients());
        assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-3));
    }
}

#[test]
fn ranks_take_exact_steps_and_read_sparse_arrays_together() {
    let folder = TempDir::new().unwrap();
    for (file, options) in [
        ("regression/cases/year-cubic.csv", "--target y --alpha 0"),
        ("regression/cases/poly6.csv", "--target y --alpha 0.001"),
        ("regression/cases/large-column.csv", "--target price"),
        ("files/formats/sparse.npz", "--target 2 --alpha 0.001"),
    ] {
        let source = format!("{}/tests/{file}", env!("CARGO_MANIFEST_DIR"));
        std::fs::copy(source, folder.path().join("data")).unwrap();
        let arguments = format!("fit data {options} --json");
        let found = report(launched(mpirun(2, "vader"), &folder, &arguments));
        assert_agrees(
            &found,
            &report(alone(&folder, &arguments)),
            1e-5,
            &["status", "standardize"],
        );
    }
}

#[test]
fn mc_bench_reports_once() {
    let mut command = mpirun(2, "vader");
    command.arg(env!("CARGO_BIN_EXE_mc-bench"));
    command.args("--mpi --json --threads 1 --repeats 2 --max-sweeps 3".split(' '));
    let found = report(command);
    assert_eq!(found["entries"], 484_000);
    assert_eq!(found["runs"][0]["threads"], 2);
}

#[test]
fn a_bad_line_in_one_ranks_part_is_reported_once() {
    let folder = ratings();
    let path = folder.path().join("ratings.csv");
    let text = std::fs::read_to_string(&path).unwrap();
    let mut lines: Vec<&str> = text.lines().collect();
    lines[24_999] = "user1,2,3,4,5";
    std::fs::write(&path, lines.join("\n")).unwrap();
    let output = across(3, &folder, COMPLETE).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{errors}");
    assert_eq!(
        errors.matches("ratings.csv, line 25000").count(),
        1,
        "{errors}"
    );
}

#[test]
fn a_launcher_without_the_flag_gets_one_warning() {
    let (folder, mut command) = (ratings(), mpirun(2, "vader"));
    command.current_dir(&folder).arg(DASYFLEXA);
    let output = command.args(COMPLETE.split(' ')).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(errors.matches("--mpi is not given").count(), 1, "{errors}");
}

/// The second rank works in another folder, where one digit of one input differs.
#[test]
fn ranks_that_see_different_copies_of_an_input_all_fail() {
    let fit = "fit data.svm --alpha 0.1 --weights weights.txt --model model.npz --mpi";
    let complete = format!("{COMPLETE} --model model.npz --mpi");
    let cases: [(fn() -> TempDir, _, _); 3] = [
        (ratings, &complete[..], "ratings.csv"),
        (samples, fit, "data.svm"),
        (samples, fit, "weights.txt"),
    ];
    for (make, arguments, name) in cases {
        let folders = [make(), make()];
        let mut bytes = std::fs::read(folders[1].path().join(name)).unwrap();
        *bytes.iter_mut().rfind(|byte| **byte == b'1').unwrap() = b'2';
        std::fs::write(folders[1].path().join(name), bytes).unwrap();
        let mut command = mpirun(1, "vader");
        for (folder, next) in folders.iter().zip([&[":", "-np", "1"][..], &[]]) {
            command.arg("-wdir").arg(folder.path()).arg(DASYFLEXA);
            command.args(arguments.split(' ')).args(next);
        }
        let output = command.output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{errors}");
        assert!(
            errors.contains(&format!("the same copy of {name}")),
            "{errors}"
        );
        assert!(!folders[0].path().join("model.npz").exists());
    }
}

/// The processes that `parent` has started.
fn children_of(parent: u32) -> Vec<String> {
    let list = std::fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).unwrap();
    list.split_whitespace().map(String::from).collect()
}

#[test]
fn a_killed_rank_ends_the_job_and_the_checkpoint_resumes_on_other_ranks() {
    kill_and_resume(&ratings(), COMPLETE, 1e-3);
    kill_and_resume(&samples(), "fit data.svm --alpha-ratio 0.1 --json", 1e-6);
}

fn kill_and_resume(folder: &TempDir, arguments: &str, tolerance: f64) {
    let endless = "--tol 0 --max-sweeps 1000000000 --checkpoint-every 0.2 --model model.npz";
    let mut command = across(3, folder, &format!("{arguments} {endless}"));
    let mut job = command.stderr(Stdio::null()).spawn().unwrap();
    while !folder.path().join("model.npz").exists() {
        assert!(job.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(20));
    }
    let (victim, killed) = (children_of(job.id()).pop().unwrap(), Instant::now());
    let mut kill = Command::new("sh");
    assert!(
        kill.args(["-c", &format!("kill -9 {victim}")])
            .status()
            .unwrap()
            .success()
    );
    // Well before the launcher's own timeout would have ended it.
    assert!(!job.wait().unwrap().success() && killed.elapsed() < Duration::from_secs(200));

    let resumed = report(across(
        2,
        folder,
        &format!("{arguments} --resume model.npz"),
    ));
    assert_agrees(&resumed, &report(alone(folder, arguments)), tolerance, &[]);
}
