//! Tables as people have them: ids, categories, gaps and mixed scales.

use dasyflexa::io::SavedRegression;

use crate::common::assert_close;
use crate::program::Folder;

fn predictions(output: &str) -> Vec<f64> {
    output
        .lines()
        .skip(1)
        .map(|line| line.parse().unwrap())
        .collect()
}

#[track_caller]
fn assert_mentions(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
}

fn format_version(folder: &Folder) -> u8 {
    let file = std::fs::File::open(folder.path("m.npz")).unwrap();
    let (mut archive, mut bytes) = (zip::ZipArchive::new(file).unwrap(), Vec::new());
    std::io::copy(
        &mut archive.by_name("format_version.npy").unwrap(),
        &mut bytes,
    )
    .unwrap();
    bytes[bytes.len() - 8]
}

#[test]
fn one_large_column_does_not_set_the_grid() {
    let (folder, fit) = (Folder::with_cases(), "fit large-column.csv --target price");
    let chosen = folder.json(fit);
    assert!(chosen["train_r2"].as_f64().unwrap() > 0.998 && chosen["standardize"] == true);
    assert_mentions(&folder.succeed(fit), &["standardized, as", "--standardize"]);
    let repeated = folder.json(&format!(
        "{fit} {}",
        chosen["repeat_with"].as_str().unwrap()
    ));
    let [chosen, repeated] = [chosen, repeated].map(|report| report["objective"].as_f64().unwrap());
    assert_close(repeated, chosen, 1e-5);

    assert_eq!(
        folder.json(&format!("{fit} --no-standardize"))["standardize"],
        false
    );
    let [summary, warning] = folder.run(&format!("{fit} --alpha 1"), 0);
    assert!(!summary.contains("standardized") && warning.contains("--standardize"));
}

#[test]
fn an_id_is_left_out_unless_the_penalty_is_given() {
    let (folder, fit) = (Folder::with_cases(), "fit id-column.csv --target price");
    assert_mentions(
        &folder.succeed(&format!("{fit} --model m.npz")),
        &["left out: 'id' (ids)", "--ignore id", "1 features"],
    );
    assert_eq!(format_version(&folder), 1);
    assert_eq!(folder.json(&format!("{fit} --resume m.npz"))["features"], 1);
    assert_eq!(folder.json(&format!("{fit} --numeric id"))["features"], 2);
    let [summary, warning] = folder.run(&format!("{fit} --alpha 1"), 0);
    assert!(summary.contains("2 features") && warning.contains("--ignore id"));
}

#[test]
fn categories_give_the_model_of_the_table_encoded_beforehand() {
    let folder = Folder::with_cases();
    folder.write(
        "encoded.csv",
        "area,garden,e,n,s,price\n50,0,0,1,0,150\n80,1,0,0,1,240\n65,0,1,0,0,170\n\
         120,1,0,1,0,330\n95,0,0,0,1,250\n70,1,1,0,0,205\n",
    );
    folder.write("by-column", "a b c");
    folder.write("by-feature", "a b c c c");
    let fit = |arguments: &str| {
        folder.succeed(&format!(
            "fit {arguments} --target price --alpha 0.5 --tol 1e-12 --model m.npz"
        ));
        SavedRegression::load(folder.path("m.npz")).unwrap()
    };
    for [words, numbers] in [["", ""], [" --groups by-column", " --groups by-feature"]] {
        let expected = fit(&format!("encoded.csv{numbers}")).model;
        assert_eq!(format_version(&folder), 1);
        let found = fit(&format!("words.csv{words}"));
        assert_eq!(
            (format_version(&folder), &*found.schema.name(3)),
            (2, "zone=north")
        );
        let mut pairs = found
            .model
            .coefficients()
            .into_iter()
            .zip(expected.coefficients());
        assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-4));
    }

    let model = SavedRegression::load(folder.path("m.npz")).unwrap().model;
    let (w, base) = (model.coefficients(), model.intercept());
    folder.write("new.csv", "zone,garden,area\nwest,no,10\nsouth,Y,10\n");
    let [output, warning] = folder.run("predict m.npz new.csv", 0);
    assert_close(predictions(&output)[0], base + 10.0 * w[0], 1e-12);
    assert_close(
        predictions(&output)[1],
        base + 10.0 * w[0] + w[1] + w[4],
        1e-12,
    );
    assert_mentions(&warning, &["'zone'", "'west'", "add nothing"]);
    assert_mentions(
        &folder.succeed("fit words.csv --target price"),
        &["'zone' (3 levels)", "'garden'"],
    );
}

#[test]
fn gaps_are_filled_and_rows_with_no_target_dropped() {
    let folder = Folder::with_cases();
    let rest = "120,5,330\n95,4,250\n70,3,205\n";
    folder.write(
        "filled.csv",
        format!("area,rooms,price\n50,2,150\n65,3.5,170\n{rest}"),
    );
    folder.write(
        "coded.csv",
        format!("area,rooms,price\n50,2,150\n80,3,-999\n65,-999.0,170\n{rest}"),
    );
    folder.write("all-rows", "1 9 2 3 4 5");
    folder.write("kept-rows", "1 2 3 4 5");
    let objective = |data: &str| {
        let fit = format!("fit {data} --target price --alpha 0.1 --tol 1e-12 --model m.npz");
        folder.json(&fit)["objective"].as_f64().unwrap()
    };
    let expected = objective("filled.csv --weights kept-rows");
    for data in [
        "gaps.csv --weights all-rows",
        "gaps.csv --weights kept-rows",
        "coded.csv --missing -999 --weights all-rows",
    ] {
        assert_close(objective(data), expected, 1e-10);
    }
    // The model remembers the code.
    let found = predictions(&folder.succeed("predict m.npz coded.csv"));
    assert_eq!((found.len(), format_version(&folder)), (6, 2));
    assert_close(
        found[2],
        predictions(&folder.succeed("predict m.npz filled.csv"))[1],
        1e-12,
    );

    assert_mentions(
        &folder.succeed("fit gaps.csv --target price"),
        &["5 samples", "1 left out", "mean: 'rooms' (1)"],
    );
    assert_mentions(
        &folder.run("fit coded.csv --target price", 0)[1],
        &["'rooms'", "'price'", "--missing -999"],
    );
    let [summary, warnings] = folder.run("fit fill-advice.csv --target price", 0);
    assert!(summary.contains("mean: 'area'") && !(summary + &warnings).contains("--fill"));
}

#[test]
fn an_infinite_weight_leaves_its_feature_out() {
    let folder = Folder::with_cases();
    for options in [
        "--alpha 0",
        "--alpha 0.3 --l1-ratio 0.5",
        "--alpha 0.3 --method paper",
        "--seed 1",
    ] {
        let fit = format!("fit large-column.csv --target price --standardize {options}");
        let expected = folder.json(&format!("{fit} --ignore parcel"));
        let found = folder.json(&format!("{fit} --penalty-weights inf.txt --model m.npz"));
        assert_eq!(found["status"], "converged");
        assert_close(
            found["objective"].as_f64().unwrap(),
            expected["objective"].as_f64().unwrap(),
            1e-5,
        );
        assert_eq!(
            SavedRegression::load(folder.path("m.npz"))
                .unwrap()
                .model
                .coefficients()[0],
            0.0
        );
    }
}

#[test]
fn predict_matches_names_in_any_letter_case() {
    let folder = Folder::with_cases();
    folder.succeed("fit large-column.csv --target PRICE --model m.npz");
    folder.write("lower.csv", folder.read("capitals.csv").to_lowercase());
    let found = predictions(&folder.succeed("predict m.npz capitals.csv"));
    assert_eq!(
        (found.len(), &found),
        (1, &predictions(&folder.succeed("predict m.npz lower.csv")))
    );
}

#[test]
fn one_message_lists_every_column_that_needs_a_decision() {
    let folder = Folder::new();
    folder.write("x", "a,b,when,y\n1,2.5,2024-01-01,$1\nn/k,3,2024-01-02,$2\n3,<0.1,2024-01-03,$4\n4,1,2024-01-04,$5\n");
    let [_, error] = folder.run("fit x --target y", 2);
    assert_mentions(
        &error,
        &[
            "line 3: in 'a', 'n/k'",
            "line 4: in 'b', '<0.1'",
            "--missing",
            "--categorical",
        ],
    );
    let summary = folder.succeed("fit x --target y --missing N/K --numeric b --model m.npz");
    assert_mentions(&summary, &["'when' (dates or times)", "'a' (1), 'b' (1)"]);
    assert_eq!(predictions(&folder.succeed("predict m.npz x")).len(), 4);
    assert_eq!(
        folder.json("fit x --target y --categorical a,b")["features"],
        8
    );
}

#[test]
fn levels_are_limited_and_agree_across_chunks() {
    let folder = Folder::new();
    // Every level recurs, and the first 1,000 are the commonest.
    let levels = (0..60_000).map(|row| row * 7 % if row < 12_000 { 1200 } else { 1000 });
    let effect = |level: usize| if level < 1000 { level % 10 } else { 0 };
    let lines = levels.map(|level| format!("town{level},{}\n", effect(level)));
    folder.write("x", format!("town,y\n{}", lines.collect::<String>()));
    let report = folder.json("fit x --target y --alpha 1e-7 --no-standardize --threads 3 --test x");
    assert!(report["features"] == 1000 && report["test_rmse"].as_f64().unwrap() < 0.01);
    assert_mentions(
        &report["column_notes"].to_string(),
        &["1000 commonest of 1200"],
    );
}

#[test]
fn a_model_in_the_second_format_still_opens() {
    let folder = Folder::new();
    folder.write("m.npz", include_bytes!("model-v2.npz"));
    folder.write("new.csv", "area,garden,zone\n10,no,east\n-1,yes,south\n");
    // The score is 5 + 2·area + 10·garden, with −20 in the east and 30 in the south. The mean
    // area is 80, and −1 is a gap.
    assert_eq!(
        predictions(&folder.succeed("predict m.npz new.csv")),
        [5.0, 205.0]
    );
}

#[test]
fn a_flat_stretch_of_the_validation_curve_is_not_its_minimum() {
    let folder = Folder::with_cases();
    for (data, least) in [
        ("cv-stops-early.csv", 0.989),
        ("cv-stops-early.csv --no-standardize", 0.989),
        ("cv-stops-early-standardized.csv --standardize", 0.979),
    ] {
        let report = folder.json(&format!("fit {data} --target y"));
        assert!(report["train_r2"].as_f64().unwrap() > least, "{data}");
    }
}

/// The minima were found in exact rational arithmetic.
#[test]
fn polynomials_converge_to_their_minima() {
    let folder = Folder::with_cases();
    for (data, minimum) in [
        ("year-cubic.csv --alpha 0", 2.426001271e-05),
        ("poly6.csv --alpha 0.001", 1.881222573e-03),
    ] {
        let report = folder.json(&format!("fit {data} --target y --max-sweeps 200"));
        assert_eq!(report["status"], "converged");
        assert_close(report["objective"].as_f64().unwrap(), minimum, 1e-6);
    }
}

#[test]
fn levels_that_look_alike_draw_a_warning() {
    let folder = Folder::new();
    folder.write("x", "sex,y\nmale,1\nfemale,2\nMale,1\nfemale,3\n");
    assert_mentions(
        &folder.run("fit x --target y", 0)[1],
        &["'Male' and 'male'", "different levels"],
    );
}
