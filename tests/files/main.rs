//! Data files and model files, through the library.

mod formats;
mod layouts;
mod limits;
mod market;
mod models;
mod spellings;

use std::io::Write;
use std::path::PathBuf;

use dasyflexa::Result;
use dasyflexa::io::{Matrix, ReadOptions, read_matrix};

type Triplets = Vec<(String, String, f64)>;

fn read_with(bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut ReadOptions)) -> Result<Matrix> {
    let directory = tempfile::tempdir().unwrap();
    let (path, mut options) = (directory.path().join("data.txt"), ReadOptions::default());
    std::fs::write(&path, bytes).unwrap();
    set(&mut options);
    read_matrix(path, &options)
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Matrix> {
    read_with(bytes, |_| {})
}

fn triplets(matrix: &Matrix) -> Triplets {
    let label = |(row, col, value): (usize, usize, f64)| {
        (
            matrix.row_ids[row].clone(),
            matrix.col_ids[col].clone(),
            value,
        )
    };
    matrix.entries.iter().map(label).collect()
}

/// The entries in one line: `row/col=value`, in the file's order.
fn listed(matrix: &Matrix) -> String {
    let entries = triplets(matrix).into_iter();
    let entries: Vec<_> = entries
        .map(|(row, col, value)| format!("{row}/{col}={value}"))
        .collect();
    entries.join(" ")
}

#[track_caller]
fn assert_reads(bytes: impl AsRef<[u8]>, expected: &str) {
    let text = String::from_utf8_lossy(bytes.as_ref()).into_owned();
    let found = read(bytes).map_or_else(|error| error.to_string(), |matrix| listed(&matrix));
    assert_eq!(found, expected, "reading {text:?}");
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, words: &[&str]) {
    let message = match read(bytes) {
        Ok(matrix) => panic!(
            "expected {words:?}, but it was read as {}",
            matrix.description
        ),
        Err(error) => error.to_string(),
    };
    for word in words.iter().chain(&["data.txt"]) {
        assert!(message.contains(word), "{word:?} is not in {message:?}");
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn external_data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DASYFLEXA_DATA").expect("DASYFLEXA_DATA is not set")).join(name)
}
