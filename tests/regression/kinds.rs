//! Counts, several classes, concave penalties and the options of cross-validation, on the command line.

use dasyflexa::io::SavedRegression;
use dasyflexa::regression::{Loss, Penalty};

use crate::common::assert_close;
use crate::program::Folder;

/// In `north` there are 2 claims a year, and in `south` 6.
fn folder() -> Folder {
    let (folder, mut table) = (
        Folder::new(),
        "zone,log_years,claims,w,half,kind,x\n".to_owned(),
    );
    for row in 0..60 {
        let (years, (zone, rate)) = (1 + row % 5, [("north", 2), ("south", 6)][row % 2]);
        let (log, kind, x) = (
            (years as f64).ln(),
            ["oak", "ash", "elm"][row % 3],
            (row % 3 * 4 + row % 7) as f64 / 2.0,
        );
        table += &format!(
            "{zone},{log},{},{},{},{kind},{x}\n",
            years * rate,
            1 + row % 4,
            ["a", "b"][row / 30]
        );
    }
    folder.write("t.csv", table);
    folder
}

const COUNTS: &str =
    "fit t.csv --target claims --ignore w,half,kind,x --loss poisson --offset log_years";
const KINDS: &str = "fit t.csv --target kind --ignore w,half,claims,log_years --loss multinomial";

#[test]
fn a_poisson_model_keeps_its_offsets() {
    let folder = folder();
    let report = folder.json(&format!("{COUNTS} --alpha 0 --model m.npz --test t.csv"));
    assert_close(
        report["coefficients"]["zone=south"].as_f64().unwrap(),
        3_f64.ln(),
        1e-6,
    );
    assert!(report["test_deviance"].as_f64().unwrap() < 1e-9);
    folder.write(
        "new.csv",
        "LOG_YEARS,zone\n0,north\n2.302585092994046,south\n",
    );
    let predictions = folder.succeed("predict m.npz new.csv");
    let numbers: Vec<f64> = predictions
        .lines()
        .skip(1)
        .map(|line| line.parse().unwrap())
        .collect();
    assert_close(numbers[0], 2.0, 1e-6);
    assert_close(numbers[1], 60.0, 1e-6);
    folder.write("bare.csv", "zone,other\nnorth,1\n");
    assert!(folder.run("predict m.npz bare.csv", 2)[1].contains("log_years"));
    let resumed = folder.json("fit t.csv --target claims --ignore w,half,kind,x --resume m.npz");
    assert_close(
        resumed["objective"].as_f64().unwrap(),
        report["objective"].as_f64().unwrap(),
        1e-9,
    );
}

#[test]
fn a_multinomial_model_names_its_classes_everywhere() {
    let folder = folder();
    let outputs = "--model m.npz --coefficients c.csv --path-file p.csv --plot p.svg";
    let report = folder.json(&format!("{KINDS} {outputs} --holdout 0.2"));
    assert_eq!(report["classes"], serde_json::json!(["ash", "elm", "oak"]));
    assert!(
        report["coefficients"]["elm"]["x"].as_f64() > report["coefficients"]["oak"]["x"].as_f64()
    );
    assert!(report["train_accuracy"].as_f64().unwrap() > 0.6);
    assert!(
        folder
            .read("c.csv")
            .starts_with("feature,ash,elm,oak\n(intercept),")
    );
    assert!(
        folder
            .read("p.csv")
            .starts_with("alpha,class,feature,coefficient\n")
    );
    folder.write("new.csv", "zone,x\nnorth,0\nsouth,7\n");
    let predictions = folder.succeed("predict m.npz new.csv");
    let lines: Vec<&str> = predictions.lines().collect();
    assert_eq!(
        lines[0],
        "prediction,probability_ash,probability_elm,probability_oak"
    );
    assert!(lines[1].starts_with("oak,") && lines[2].starts_with("elm,"));
    assert_close(
        lines[1]
            .split(',')
            .skip(1)
            .map(|p| p.parse::<f64>().unwrap())
            .sum(),
        1.0,
        1e-12,
    );
    assert!(
        folder
            .succeed(&format!("{KINDS} --resume m.npz"))
            .contains("elm: x")
    );
}

#[test]
fn weights_and_folds_come_from_columns_as_from_files() {
    let folder = folder();
    let list = |column: usize| {
        let table = folder.read("t.csv");
        let cells = table
            .lines()
            .skip(1)
            .map(|line| line.split(',').nth(column).unwrap());
        cells.collect::<Vec<_>>().join("\n")
    };
    folder.write("w", list(3));
    folder.write("f", list(4));
    let shared = "fit t.csv --target x --select 1se --l1-ratio 0.5,1 --upper 0.5 --lower -1";
    let columns = folder.json(&format!("{shared} --weights-column w --fold-column half"));
    let files = folder.json(&format!(
        "{shared} --weights w --fold-ids f --ignore w,half"
    ));
    assert_eq!(columns["validation"], files["validation"]);
    assert_eq!(columns["validation"]["folds"], 2);
    assert_eq!(columns["coefficients"]["kind=elm"], 0.5);
    assert!(
        columns["repeat_with"]
            .as_str()
            .unwrap()
            .contains("--l1-ratio")
    );
}

#[test]
fn a_concave_fit_says_that_it_is_only_stationary() {
    let folder = Folder::new();
    let fit = "fit d.svm --standardize --penalty scad --alpha 3";
    assert!(
        folder
            .succeed(&format!("{fit} --model m.npz"))
            .contains("stationarity")
    );
    let report = folder.json("fit d.svm --resume m.npz");
    assert!(
        report["certificate"] == "stationarity"
            && report["penalty"] == "scad"
            && report["duality_gap"].is_null()
    );
}

#[test]
fn bad_targets_and_options_are_refused_with_the_cause() {
    let folder = folder();
    folder.write("n.csv", "y,x\n1,2\n-3,4\n2,1\n");
    folder.write("r.csv", "y,x\na,2\na,4\nb,1\nb,3\nrare,5\n");
    for (arguments, cause) in [
        (
            "n.csv --target y --loss poisson",
            "n.csv:3: the target is -3",
        ),
        (
            "r.csv --target y --loss multinomial",
            "class rare has only one",
        ),
        ("r.csv --target y --loss logistic", "--loss multinomial"),
        ("n.csv --target x --weights-column y", "the weight is -3"),
        ("t.csv --target x --offset zone", "t.csv:2"),
        ("d.svm --offset 2", "LIBSVM"),
        ("d.svm --measure auc", "logistic"),
        ("d.svm --l1-ratio 0.5,1 --alpha 1", "give no alpha"),
        ("d.svm --lower 1", "at most 0"),
    ] {
        let [_, error] = folder.run(&format!("fit {arguments}"), 2);
        assert!(error.replace(", line ", ":").contains(cause), "{error}");
    }
}

#[test]
fn the_saved_models_of_each_kind_still_open() {
    let open = |kind: &str| {
        SavedRegression::load(format!(
            "{}/tests/regression/model-v2-{kind}.npz",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap()
    };
    let (counts, kinds, concave) = (open("poisson"), open("multinomial"), open("mcp"));
    assert_eq!(counts.schema.offset_column().unwrap(), "log_years");
    assert_close(counts.model.intercept(), 2_f64.ln(), 1e-6);
    assert_eq!(
        (kinds.model.loss(), kinds.model.coefficients().len()),
        (Loss::Multinomial, 6)
    );
    assert_eq!(kinds.schema.classes(), ["ash", "elm", "oak"]);
    assert_eq!(
        (concave.options.penalty, concave.options.concavity),
        (Penalty::Mcp, Some(2.5))
    );
    assert_eq!(concave.options.upper_bounds.unwrap(), [20.0; 10]);
}
