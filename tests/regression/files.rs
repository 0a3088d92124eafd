//! LIBSVM files and tables, good and bad.

use std::io::Write;

use dasyflexa::io::{self, Purpose, ReadOptions, SavedRegression};
use dasyflexa::regression::{Loss, Model};

use crate::program::Folder;

const PLAIN: &str = "1 1:1 3:2\n2 2:-0.5\n3\n5 1:4 2:1 3:1\n";

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_spelling_of_a_libsvm_file_gives_the_same_model() {
    let folder = Folder::new();
    let model_of = |contents: &[u8], more: &str| {
        folder.write("x", contents);
        folder.succeed(&format!("fit x --alpha 0.01 --model m.npz{more}"));
        SavedRegression::load(folder.path("m.npz"))
            .unwrap()
            .model
            .coefficients()
    };
    let expected = model_of(PLAIN.as_bytes(), "");
    let utf16 = format!("\u{feff}{PLAIN}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let spellings: [(Vec<u8>, &str); 7] = [
        (
            "# made by hand\n1 qid:7 3:2 1:1 # a, b\n\n+2\t2:-5e-1  \n3 \n5.0 2:1 3:1D0 1:4".into(),
            "",
        ),
        ("1 0:1 2:2\n2 1:-0.5\n3\n5 0:4 1:1 2:1\n".into(), ""),
        (PLAIN.replace('\n', "\r\n").into(), ""),
        (PLAIN.replace('\n', "\r").into(), ""),
        (utf16, ""),
        (gzipped(PLAIN), ""),
        (
            gzipped(";a;b;y;c\nw;1;0;1;2\nx;0;-0,5;2;0\ny;0;0;3;0\nz;4;1;5;1\n"),
            " --target y",
        ),
    ];
    for (contents, more) in spellings {
        let found = model_of(&contents, more);
        assert!(
            found.len() == 3
                && found
                    .iter()
                    .zip(&expected)
                    .all(|(a, b)| (a - b).abs() < 1e-5)
        );
    }
}

#[test]
fn a_test_file_is_never_shifted_and_may_be_narrower_or_wider() {
    let folder = Folder::new();
    folder.write("zero.svm", "1 0:1\n10 1:1\n100 2:1\n");
    folder.write("one.svm", "10 1:1\n100 2:1\n");
    folder.write("narrow.svm", "10 1:1\n");
    folder.write("wide.svm", "100 2:1 2000000000:7\n");
    for (training, test) in [
        ("zero", "narrow"),
        ("zero", "wide"),
        ("one", "narrow"),
        ("one", "wide"),
    ] {
        let fit = format!(
            "fit {training}.svm --alpha 0 --no-intercept --tol 1e-12 --model m.npz --test {test}.svm"
        );
        assert!(folder.json(&fit)["test_rmse"].as_f64().unwrap() < 1e-6);
    }
    folder.write("unlabelled.svm", "0:5 1:1\n");
    let [output, warning] = folder.run("predict m.npz unlabelled.svm", 0);
    assert!((output.lines().nth(1).unwrap().parse::<f64>().unwrap() - 10.0).abs() < 1e-6);
    assert!(warning.contains("features that the model does not have"));
}

#[test]
fn a_row_of_totals_draws_a_warning() {
    let folder = Folder::new();
    folder.write("x", "id,a,y\np,1,2\nq,2,5\nTotal,3,7\n");
    let [_, warning] = folder.run("fit x --target y --ignore id --alpha 1", 0);
    assert!(warning.contains("line 4") && warning.contains("totals"));
}

#[test]
fn a_file_of_many_chunks_keeps_its_order_and_its_classes() {
    let folder = Folder::new();
    let class = |row: usize| if row < 200_000 { "yes" } else { "no" };
    let lines = (0..300_000).map(|row| format!("{} 1:{row} {}:0\n", class(row), 2 + row % 50));
    folder.write("x", lines.collect::<String>());
    let purpose = Purpose::Training {
        loss: Loss::Logistic,
        target: None,
        ignored: &[],
    };
    let mut options = ReadOptions::default();
    options.threads = Some(3);
    let samples = io::read_samples(folder.path("x"), purpose, &options).unwrap();
    assert_eq!(samples.schema.classes(), ["no", "yes"]);
    let first_column = Model::new(Loss::Squared, &[1.0], 0.0)
        .unwrap()
        .scores(&samples.matrix().unwrap());
    for (row, (value, target)) in first_column
        .unwrap()
        .into_iter()
        .zip(samples.targets)
        .enumerate()
    {
        assert_eq!((value, target), (row as f64, f64::from(row < 200_000)));
    }
}

#[test]
fn a_bad_file_is_refused_by_line_and_cause_and_no_output_is_touched() {
    let folder = Folder::new();
    let logistic = " --loss logistic";
    let cut = gzipped(&PLAIN.repeat(1000));
    let cases: &[(&[u8], &str, &[&str])] = &[
        (b"1 1:1\n2 1:inf\n", "", &["line 2", "inf"]),
        (b"1 1:1\n2 1:nan\n", "", &["line 2", "nan"]),
        (b"1 1:1\n2 2:abc\n", "", &["line 2", "abc"]),
        (b"1 1:1\n2 1:1e200\n", "", &["line 2", "1e200"]),
        (b"1 1:1\n2 1:1 7\n", "", &["line 2", "index:value"]),
        (b"1 1:1\n2 -1:1\n", "", &["line 2", "whole number"]),
        (b"1 1:1\n2 3:1 2:1 3:2\n", "", &["line 2", "twice"]),
        (b"1 1:1\n1:2\n", "", &["line 2", "missing"]),
        (b"1,2 1:1\n", "", &["line 1", "several labels"]),
        (b"1,234 1:1\n", "", &["line 1", "several labels"]),
        (
            b"1 1:1\n2 1099511627776:1\n3 1:2\n",
            "",
            &["line 2", "1099511627776"],
        ),
        (b"cat 1:1\ndog 1:2\n", "", &["line 1", "--loss logistic"]),
        (b"cat 1:1\ncat 1:2\n", logistic, &["only one", "cat"]),
        (
            b"cat 1:1\ndog 1:2\nemu 1:3\n",
            logistic,
            &["line 3", "cat", "dog", "emu"],
        ),
        (b"", "", &["empty"]),
        (b"# nothing\n", "", &["0 samples"]),
        (&cut[..cut.len() / 2], "", &["truncated"]),
        (b"a,y\n1,2\n", "", &["--target", "'a'"]),
        (b"a,y\n1,2\n", " --target z", &["no column 'z'"]),
        (
            b"a,y\n1,2\ninf,3\n",
            " --target y",
            &["line 3", "'a'", "finite"],
        ),
        (
            b"a,y\n1,2\n1e200,3\n",
            " --target y",
            &["line 3", "'a'", "1e200"],
        ),
        (b"a,y\nx,2\nz,3\n", " --target y", &["'a'", "--categorical"]),
        (b"a,y\n1,NA\n2,\n", " --target y", &["no row has a target"]),
        (b"a,b,y\n1,1,2\n2,3\n4,5,6\n", " --target y", &["line 3"]),
        (b"1 1:1\n", " --target y", &["LIBSVM"]),
    ];
    folder.write("m.npz", "precious");
    for (contents, more, expected) in cases {
        folder.write("bad.txt", contents);
        let [_, error] = folder.run(&format!("fit bad.txt --alpha 1 --model m.npz{more}"), 2);
        assert!(
            expected
                .iter()
                .chain(&["bad.txt"])
                .all(|part| error.contains(part)),
            "{error}"
        );
    }
    folder.write("short", "1 2 3");
    for more in [
        "--groups short",
        "--weights short",
        "--alpha -1",
        "--l1-ratio 2",
        "--path 0",
        "--folds 1",
        "--resume short",
    ] {
        folder.run(&format!("fit d.svm --model m.npz {more}"), 2);
    }
    assert_eq!(folder.read("m.npz"), "precious");
}
