//! Under a memory cap, every reader refuses what is endless or claims too much, and none aborts.

use std::io::Cursor;

use flate2::{Compression, write::GzEncoder};
use zip::{ZipArchive, ZipWriter, write::SimpleFileOptions};

use super::*;

const COMPLETION: &[u8] = include_bytes!("../fixtures/completion-v1.npz");
const REGRESSION: &[u8] = include_bytes!("../regression/model-v1.npz");

/// A command for each reader of text, and a sound start for its input.
const READERS: [(&str, &str); 8] = [
    ("complete - --layout long --threads 2", "1,1,1\n"),
    ("complete - --layout wide --threads 2", "1,1,1\n"),
    ("complete - --layout long --threads 2 --fill f", "1,1,1\n"),
    (
        "complete - --threads 2",
        "%%MatrixMarket matrix array real general\n1 1\n",
    ),
    ("fit - --threads 2", "1 1:1\n"),
    ("fit - --target y --threads 2", "y,x\n1,1\n"),
    ("fit two.svm --groups -", "1\n"),
    ("fit two.svm --weights -", "1\n"),
];

#[track_caller]
fn assert_refused(place: &Place, script: &str, cause: &str) {
    // Each thread's arena would reserve 64 MiB of the cap, and a large machine starts many.
    let output = place.shell(&format!(
        "export MALLOC_ARENA_MAX=2; ulimit -v 600000; {script}"
    ));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2) && message.contains(cause),
        "{script}: {message}"
    );
}

fn assert_every_reader_refuses(
    place: &Place,
    source: &str,
    pack: fn(&[u8]) -> Vec<u8>,
    cause: &str,
) {
    place.write("two.svm", "1 1:1\n2 2:1\n");
    for (command, start) in READERS {
        place.write("start", pack(start.as_bytes()));
        let script = format!("(cat start; {source}) | dasyflexa {command}");
        assert_refused(place, &script, cause);
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// `model`, deflated, with one array replaced by `count` of `dtype`, of which `data` are there.
fn with_array(model: &[u8], name: &str, (dtype, count): (&str, u64), data: &[u8]) -> Vec<u8> {
    let mut archive = ZipArchive::new(Cursor::new(model)).unwrap();
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..archive.len() {
        let member = archive.by_index(index).unwrap();
        if member.name_raw() != name.as_bytes() {
            writer.raw_copy_file(member).unwrap();
        }
    }
    let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({count},), }}");
    writer
        .start_file(name, SimpleFileOptions::default())
        .unwrap();
    for part in [
        b"\x93NUMPY\x01\x00",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
        data,
    ] {
        writer.write_all(part).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[test]
fn an_endless_line_is_refused() {
    let source = "tr '\\0' 7 < /dev/zero";
    assert_every_reader_refuses(&Place::new(), source, <[u8]>::to_vec, "64 MiB");
}

#[test]
fn a_gzip_that_expands_without_end_is_refused() {
    let place = Place::new();
    place.write("more.gz", gzip(&[b'\n'; 1 << 20]).repeat(20));
    let source = "while cat more.gz; do :; done";
    assert_every_reader_refuses(&place, source, gzip, "expands");
}

#[test]
fn endless_lines_are_refused() {
    for (source, cause) in [("yes 1,2,3", "memory"), ("yes ''", "blank lines")] {
        let script = format!("{source} | dasyflexa complete - --layout long --threads 2");
        assert_refused(&Place::new(), &script, cause);
    }
}

#[test]
fn a_line_with_too_many_cells_is_refused() {
    let place = Place::new();
    place.write("data.csv", "1,".repeat(10_000_000));
    for command in ["complete data.csv", "fit data.csv --target 1"] {
        assert_refused(
            &place,
            &format!("dasyflexa {command}"),
            "line 1: a table so wide",
        );
    }
}

#[test]
fn a_claim_of_too_many_entries_is_refused() {
    let (place, count) = (Place::new(), 10_u64.pow(18));
    let banner = "%%MatrixMarket matrix coordinate real general";
    place.write("data.mtx", format!("{banner}\n9 9 {count}\n1 1 1\n"));
    assert_refused(&place, "dasyflexa complete data.mtx", "memory");
    for (index, cause) in [(count, "too large"), (2_000_000_000, "memory")] {
        place.write("data.svm", format!("1 {index}:1\n"));
        assert_refused(&place, "dasyflexa fit data.svm", cause);
    }
    for (model, name) in [(COMPLETION, "row_factors.npy"), (REGRESSION, "coef.npy")] {
        place.write("m.npz", with_array(model, name, ("<f8", count), &[]));
        assert_refused(&place, "dasyflexa predict m.npz ratings.csv", "claims more");
    }
}

#[test]
fn a_model_that_expands_too_far_is_refused() {
    let (place, data) = (Place::new(), b"1\0\0\0".repeat(2_500_000));
    for model in [
        with_array(COMPLETION, "row_ids.npy", ("<U1", 2_500_000), &data),
        with_array(REGRESSION, "coef.npy", ("|u1", 10_000_000), &data),
    ] {
        place.write("m.npz", model);
        assert_refused(&place, "dasyflexa predict m.npz ratings.csv", "expands");
    }
    assert_refused(
        &place,
        "yes | dasyflexa recommend /dev/stdin",
        "regular file",
    );
}

#[test]
fn an_id_with_a_zero_inside_is_refused_and_not_cut_short() {
    let place = Place::new();
    let points = "a\0bc\0\0d\0\0e\0\0".chars();
    let data: Vec<u8> = points
        .flat_map(|point| u32::from(point).to_le_bytes())
        .collect();
    place.write(
        "m.npz",
        with_array(COMPLETION, "row_ids.npy", ("<U3", 4), &data),
    );
    assert_refused(&place, "dasyflexa recommend m.npz", "zero byte");
}

#[test]
fn a_model_too_large_for_memory_is_refused_with_its_size() {
    let place = Place::new();
    let lines = (0..200_000).map(|at| format!("{at},{at},1\n"));
    place.write("data.csv", lines.collect::<String>());
    let script = "dasyflexa complete data.csv --rank 1024 --lambda 1 --threads 2";
    assert_refused(&place, script, "GiB");
}
