//! NumPy's and SciPy's arrays, as matrices and as samples.
//!
//! The input is arrays end to end, which this zips, so that no checksum stands in the way. Five
//! make a sparse matrix.
#![no_main]

use std::io::{Cursor, Write};

use dasyflexa::io::{Purpose, read_matrix, read_samples};
use dasyflexa::regression::Loss;
use dasyflexa_fuzz::{accepted, check_matrix, read_options, scratch};

const MEMBERS: [[&str; 5]; 2] = [
    ["indices", "indptr", "format", "shape", "data"],
    ["row", "col", "format", "shape", "data"],
];

fn zipped(bytes: &[u8], starts: &[usize], names: [&str; 5]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let ends = starts[1..].iter().copied().chain([bytes.len()]);
    for ((name, &start), end) in names.iter().zip(starts).zip(ends) {
        let options = zip::write::SimpleFileOptions::default();
        let options = options.compression_method(zip::CompressionMethod::Stored);
        writer.start_file(format!("{name}.npy"), options).unwrap();
        writer.write_all(&bytes[start..end]).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let starts: Vec<usize> = (0..bytes.len())
        .filter(|&at| bytes[at..].starts_with(b"\x93NUMPY"))
        .collect();
    let is_coo = bytes.windows(3).any(|word| word == b"coo");
    let path = match starts.len() {
        0 | 1 => scratch("data", bytes),
        _ => scratch(
            "data",
            &zipped(bytes, &starts, MEMBERS[usize::from(is_coo)]),
        ),
    };
    let options = read_options(0);
    accepted(read_matrix(&path, &options), "data").inspect(check_matrix);
    let training = Purpose::Training {
        loss: Loss::Squared,
        target: Some("1"),
        ignored: &[],
    };
    if let Some(samples) = accepted(read_samples(&path, training, &options), "data") {
        samples.matrix().unwrap();
        accepted(
            read_samples(&path, Purpose::Scoring(&samples.schema), &options),
            "data",
        );
    }
});
