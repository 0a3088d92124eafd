//! The model loaders. A damaged archive seldom gets past its checksums, so the bytes also patch one
//! array of a sound archive: the first chooses the archive and the array,
//! and the second the place.
#![no_main]

use std::io::{Cursor, Read, Write};

use dasyflexa::Settings;
use dasyflexa::io::{SavedCompletion, SavedRegression};
use dasyflexa_fuzz::{accepted, scratch};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

const SOUND: [&[u8]; 2] = [
    include_bytes!("../../../tests/fixtures/completion-v1.npz"),
    include_bytes!("../../../tests/regression/model-v1.npz"),
];

fn patched(array: usize, place: usize, patch: &[u8]) -> Vec<u8> {
    let mut archive = ZipArchive::new(Cursor::new(SOUND[array / 128])).unwrap();
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    let (count, stored) = (archive.len(), CompressionMethod::Stored);
    for index in 0..count {
        let (mut member, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
        member.read_to_end(&mut bytes).unwrap();
        if index == array % count {
            let start = place % bytes.len();
            bytes.splice(
                start..bytes.len().min(start + patch.len()),
                patch.iter().copied(),
            );
        }
        let options = SimpleFileOptions::default().compression_method(stored);
        writer.start_file(member.name().unwrap(), options).unwrap();
        writer.write_all(&bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = match bytes {
        [b'P', b'K', ..] | [] | [_] => bytes.to_vec(),
        [array, place, patch @ ..] => patched((*array).into(), (*place).into(), patch),
    };
    let path = scratch("model.npz", &file);
    accepted(SavedRegression::load(&path), "model.npz");
    if let Some(saved) = accepted(SavedCompletion::load(&path), "model.npz") {
        let rows: Vec<usize> = (0..saved.row_ids.len().min(8)).collect();
        saved
            .model
            .recommend(&rows, 3, Some(&saved.seen), &Settings::default())
            .unwrap();
    }
});
