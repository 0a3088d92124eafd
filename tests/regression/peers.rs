//! The objectives of scikit-learn and skglm on real data, and their reading of the model file.

use std::process::Command;

fn check(script: &str) {
    let variable = |name| std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"));
    let status = Command::new(variable("DASYFLEXA_PYTHON"))
        .arg(format!("{}/tools/{script}", env!("CARGO_MANIFEST_DIR")))
        .args([env!("CARGO_BIN_EXE_dasyflexa"), &variable("DASYFLEXA_DATA")])
        .status();
    assert!(status.unwrap().success());
}

#[test]
#[ignore = "needs DASYFLEXA_DATA, and DASYFLEXA_PYTHON with scikit-learn and skglm"]
fn objectives_agree_with_scikit_learn_and_skglm_on_every_data_set() {
    check("check_regression.py");
}

#[test]
#[ignore = "needs DASYFLEXA_DATA, and DASYFLEXA_PYTHON with scikit-learn and pandas"]
fn published_tables_are_predicted_as_well_as_by_scikit_learn() {
    check("check_tables.py");
}

#[test]
#[ignore = "needs DASYFLEXA_DATA, and DASYFLEXA_PYTHON with scikit-learn and skglm"]
fn poisson_and_multinomial_objectives_agree_with_scikit_learn_and_skglm() {
    check("check_losses.py");
}
