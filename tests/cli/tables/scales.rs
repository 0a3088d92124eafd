//! Columns and rows of different sizes, and the values that fill their gaps.

use super::*;

#[test]
fn columns_in_different_units_are_each_filled_in_their_own() {
    for seed in 0..5 {
        let flags = format!("--seed {seed}");
        let mixed = fill(&with_case("mixed-units.csv"), "mixed-units.csv", &flags);
        mixed.expect(1, 2, 1.5..=1.95);
        mixed.expect(3, 2, 7.3..=7.45);
        mixed.says("--scale columns");
        fill(
            &with_case("constant-column.csv"),
            "constant-column.csv",
            &flags,
        )
        .expect(3, 2, 1.0..=1.0);
    }
}

#[test]
fn small_rows_beside_large_ones_are_filled_at_their_own_size() {
    for seed in 0..5 {
        let skewed = fill(
            &with_case("skewed-positive.csv"),
            "skewed-positive.csv",
            &format!("--seed {seed}"),
        );
        assert_eq!(skewed.fills.len(), 6);
        for (line, _, value) in skewed.fills {
            assert!(
                (value / [12_000.0, 62_000.0][line - 1] - 1.0).abs() < 0.25,
                "{value}"
            );
        }
    }
}

#[test]
fn a_given_penalty_keeps_its_objective_and_a_warning_names_the_scale() {
    for (name, scale) in [
        ("mixed-units.csv", "columns"),
        ("skewed-positive.csv", "both"),
    ] {
        let (place, run) = (with_case(name), format!("complete {name} --lambda 0.5"));
        assert_eq!(place.report(&run)["scale"], "none");
        assert!(place.run(&run).1.contains(&format!("--scale {scale}")));
        assert_eq!(place.run(&format!("{run} --scale none")).1, "");
        assert_eq!(place.report(&format!("{run} --scale auto"))["scale"], scale);
    }
    assert_eq!(
        Place::new().run("complete fertility.csv --lambda 0.1").1,
        ""
    );
}

#[test]
fn the_flags_the_model_and_resuming_all_repeat_a_scaled_fit() {
    let place = with_case("skewed-positive.csv");
    let first = place.report("complete skewed-positive.csv --model m.npz --fill first.csv");
    let flags = first["flags"].as_str().unwrap();
    let first = place.text("first.csv");
    for again in [flags, "--resume m.npz"] {
        assert_eq!(
            place.report(&format!(
                "complete skewed-positive.csv {again} --fill again.csv"
            ))["flags"],
            flags
        );
        let again = place.text("again.csv");
        assert!((number(cells(&again)[1][1]) / number(cells(&first)[1][1]) - 1.0).abs() < 0.02);
    }
    place.write(
        "new.csv",
        "row,col,value\ntiny,2013,10\ntiny,2014,10.2\ntiny,2015,10.4\n",
    );
    place.run("fold-in m.npz new.csv --model more.npz");
    let (predicted, _) = printed(place.feed("predict more.npz -", b"tiny,2016\n"), 0);
    assert!(
        (8.0..13.0).contains(&number(cells(&predicted)[1][2])),
        "{predicted}"
    );
}

#[test]
fn a_scaled_model_that_was_saved_earlier_predicts_and_folds_in() {
    let (place, root) = (
        with_case("skewed-positive.csv"),
        Path::new(env!("CARGO_MANIFEST_DIR")),
    );
    place.write(
        "old.npz",
        std::fs::read(root.join("tests/fixtures/completion-v1-scaled.npz")).unwrap(),
    );
    place.run("fold-in old.npz skewed-positive.csv --model new.npz");
    for model in ["old.npz", "new.npz"] {
        let (predicted, _) = printed(
            place.feed(&format!("predict {model} -"), b"land0,2010\n"),
            0,
        );
        assert!(
            (number(cells(&predicted)[1][2]) / 12_269.4 - 1.0).abs() < 2e-3,
            "{predicted}"
        );
    }
}

#[test]
fn rows_and_columns_with_no_values_stay_empty_and_are_named() {
    let empty = fill_case("empty-last-year.csv");
    assert_eq!(empty.fills, []);
    empty.says("8 gaps stay empty, as there are no values in column '2017'");
    let place = Place::new();
    let (filled, notes) = place.run("complete fertility.csv --fill -");
    let filled = cells(&filled);
    let year = filled[0]
        .iter()
        .position(|name| name.contains("2012"))
        .unwrap();
    assert!(filled[1..].iter().all(|line| line[year].is_empty()));
    assert!(
        notes.contains("columns '2012', '2013'") && notes.contains("American Samoa"),
        "{notes}"
    );

    let long = "user,item,rating\na,x,1\na,y,2\nb,x,3\nb,z,NA\n";
    let (filled, notes) = printed(place.feed("complete - --fill -", long.as_bytes()), 0);
    assert!(
        filled.starts_with(long) && filled.lines().count() == 6 && notes.contains("column 'z'")
    );
    for (market, gaps) in [
        ("coordinate real general\n3 2 3\n1 1 1\n1 2 2\n3 1 3\n", 0),
        ("array real general\n3 2\n1\nnan\n3\n2\nnan\nnan\n", 2),
    ] {
        place.write("m.mtx", format!("%%MatrixMarket matrix {market}"));
        assert_eq!(
            place.report("complete m.mtx --fill out.mtx")["left_empty"],
            2
        );
        assert_eq!(place.text("out.mtx").matches("NaN").count(), gaps);
        assert_eq!(place.report("complete out.mtx")["entries"], 4);
    }
}

#[test]
fn a_fill_stays_on_its_scale_and_keeps_its_sign() {
    assert!(
        fill_case("rating-above-scale.csv")
            .text
            .ends_with("bob,b,5.0\n")
    );
    // Unbounded, the additive model gives the last cell 0.5 − 8.
    let table = "name,a,b,c,d\nx,9.5,9.25,9.75,1.5\ny,8.5,8.25,8.75,0.5\nz,0.5,0.25,0.75,\n";
    let run = Place::new().feed("complete - --lambda 100 --fill -", table.as_bytes());
    assert!(printed(run, 0).0.ends_with("0.75,0.25\n"));
}

#[test]
fn a_model_that_is_no_better_than_column_means_gets_a_warning() {
    let (place, mut rng) = (Place::new(), fastrand::Rng::with_seed(2));
    let line = |row| {
        format!(
            "r{row},{},{},{},{}\n",
            rng.f64(),
            9.0 * rng.f64(),
            900.0 * rng.f64(),
            rng.f64()
        )
    };
    place.write(
        "noise.csv",
        "name,a,b,c,d\n".to_owned() + &(0..1000).map(line).collect::<String>(),
    );
    assert!(
        place
            .run("complete noise.csv")
            .1
            .contains("no better than each column's mean")
    );
    assert_eq!(place.run("complete fertility.csv").1, "");
}

#[test]
#[ignore = "needs DASYFLEXA_DATA, and scikit-learn in DASYFLEXA_PYTHON"]
fn published_tables_are_filled_as_well_as_by_the_iterative_imputer() {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tools/compare_imputation.py");
    let mut python = Command::new(external("DASYFLEXA_PYTHON"));
    python
        .arg(script)
        .arg(PROGRAM)
        .arg(external("DASYFLEXA_DATA"));
    let output = python.args(["--seeds", "2"]).output().unwrap();
    println!("{}", String::from_utf8_lossy(&output.stdout));
    printed(output, 0);
}
