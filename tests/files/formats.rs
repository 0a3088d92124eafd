//! Binary formats, in files that NumPy, SciPy, openpyxl and pyarrow wrote.

use std::io::Cursor;

use dasyflexa::io::{Layout, Purpose, Samples, read_samples};
use dasyflexa::regression::{Loss, Model};

use super::*;

fn path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/files/formats", name]
        .iter()
        .collect()
}

fn file(name: &str) -> Vec<u8> {
    std::fs::read(path(name)).unwrap()
}

fn samples(name: &str, target: &str, sheet: Option<&str>) -> Samples {
    let purpose = Purpose::Training {
        loss: Loss::Squared,
        target: Some(target),
        ignored: &[],
    };
    let mut options = ReadOptions::default();
    options.sheet = sheet.map(Into::into);
    read_samples(path(name), purpose, &options).unwrap()
}

/// The targets, and then each feature's values.
fn columns(samples: &Samples) -> Vec<Vec<f64>> {
    let features = 0..samples.schema.features();
    let column = |feature: usize| {
        let picks: Vec<f64> = features
            .clone()
            .map(|other| f64::from(other == feature))
            .collect();
        let model = Model::new(Loss::Squared, &picks, 0.0).unwrap();
        model.scores(&samples.matrix().unwrap()).unwrap()
    };
    [samples.targets.clone()]
        .into_iter()
        .chain(features.clone().map(column))
        .collect()
}

fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        let options = zip::write::SimpleFileOptions::default();
        writer.start_file(*name, options).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[test]
fn arrays_have_the_entries_that_numpy_and_scipy_count() {
    for (name, count, sum) in [
        ("array.npy", 147, 81.40949981021404),
        ("sparse.npz", 84, 64.36102562374683),
    ] {
        let entries = read(file(name)).unwrap().entries;
        let found: f64 = entries.iter().map(|entry| entry.2).sum();
        assert!(
            entries.len() == count && (found - sum).abs() < 1e-12,
            "{name}"
        );
    }
    for bytes in [
        file("fortran.npy"),
        file("dense.npz"),
        gzip(&file("fortran.npy")),
    ] {
        assert_reads(bytes, "1/1=1.5 1/3=3 3/1=4 3/2=0 3/3=-0.25");
    }
    assert_reads(file("coo.npz"), "1/1=1.5 1/3=3 3/1=4 3/2=0");
    assert_reads(file("csc.npz"), "1/1=1.5 3/1=4 3/2=0 1/3=3");
}

#[test]
fn an_array_is_a_matrix_unless_it_is_called_long() {
    assert_reads(file("whole.npy"), "1/1=1 1/2=2 1/3=5 2/1=1 2/2=3 2/3=4");
    let long = read_with(file("whole.npy"), |options| {
        options.layout = Some(Layout::Long)
    });
    assert_eq!(listed(&long.unwrap()), "1/2=5 1/3=4");
}

#[test]
fn a_column_of_an_array_is_the_target() {
    assert_eq!(
        columns(&samples("whole.npy", "3", None)),
        [[5.0, 4.0], [1.0, 1.0], [2.0, 3.0]]
    );
    let training = samples("csc.npz", "1", None);
    assert_eq!(
        columns(&training),
        [[1.5, 0.0, 4.0], [0.0; 3], [3.0, 0.0, 0.0]]
    );
    let test = read_samples(
        path("coo.npz"),
        Purpose::Scoring(&training.schema),
        &ReadOptions::default(),
    );
    assert_eq!(columns(&test.unwrap()), columns(&training));
}

#[test]
#[cfg(feature = "xlsx")]
fn a_workbook_reads_as_its_text_would() {
    assert_reads(file("book.xlsx"), "x/2001=1.5 y, z/2002=0.1");
    let expected = samples("houses.csv", "price", None);
    for sheet in ["houses", "3"] {
        let found = samples("book.xlsx", "price", Some(sheet));
        assert_eq!(
            (columns(&found), found.notes()),
            (columns(&expected), expected.notes())
        );
    }
    let error = read_with(file("book.xlsx"), |options| {
        options.sheet = Some("x".into())
    });
    assert!(error.unwrap_err().to_string().contains("'Rates', 'Houses'"));
    let spaces = vec![b' '; 65 << 20];
    assert_refused(archive(&[("xl/workbook.xml", &spaces)]), &["expands"]);
}

#[test]
fn parquet_reads_as_its_text_would_or_names_the_feature() {
    if cfg!(feature = "parquet") {
        let [found, expected] =
            ["houses.parquet", "houses.csv"].map(|name| samples(name, "price", None));
        assert_eq!(columns(&found), columns(&expected));
        assert!(found.notes().concat().contains("'sold' (dates or times)"));
    } else {
        assert_refused(file("houses.parquet"), &["--features parquet"]);
    }
}

#[test]
fn zeros_after_a_gzip_are_padding() {
    let (first, second, zeros) = (gzip(b"1,1,5\n1,2,4\n"), gzip(b"2,1,3\n"), vec![0; 70_000]);
    assert_reads(
        [&first[..], &zeros, &second, &zeros[..3]].concat(),
        "1/1=5 1/2=4 2/1=3",
    );
    assert_refused(
        [&first[..], &zeros, b"something else"].concat(),
        &["gzip is damaged"],
    );
}

#[test]
fn what_cannot_be_read_is_refused_with_its_cause() {
    let array = file("fortran.npy");
    assert_refused(&array[..array.len() - 1], &["take 36 bytes", "35"]);
    assert_refused(file("dia.npz"), &["'dia'", "tocsr"]);
    assert_refused(
        archive(&[("a.npy", &array), ("b.npy", &array)]),
        &["zip archive"],
    );
    assert_refused(archive(&[("a.npy", &vec![0; 65 << 20])]), &["expands"]);
    assert_refused(
        include_bytes!("../fixtures/completion-v1.npz"),
        &["is a model"],
    );
}

#[test]
fn damaged_binary_files_are_read_or_refused_by_name() {
    let mut rng = fastrand::Rng::with_seed(3);
    for name in [
        "fortran.npy",
        "dense.npz",
        "csc.npz",
        "book.xlsx",
        "houses.parquet",
    ] {
        for _ in 0..200 {
            let mut bytes = file(name);
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
            if let Err(error) = read(&bytes) {
                assert!(
                    error.to_string().contains("data.txt"),
                    "{name} at {at}: {error}"
                );
            }
        }
    }
}
