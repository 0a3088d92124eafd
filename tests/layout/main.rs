//! The source has the shape that `docs/architecture.md` describes: imports point one way.

mod imports;

use std::fs;
use std::path::{Path, PathBuf};

use imports::{Names, files, imports, module_of};

type Layers = &'static [&'static [&'static str]];

/// Each folder's parts, from the bottom up. A part may use itself and those of earlier layers.
/// Parts that are not listed, which in the crate's root are none, are not checked.
const FOLDERS: &[(&str, Layers)] = &[
    (
        "",
        &[
            &["error", "random"],
            &["kernels", "penalty"],
            &["engine"],
            &["completion", "regression", "graph"],
            &["network"],
            &["io"],
            &["bench", "ffi", "front", "solves"],
        ],
    ),
    (
        "completion",
        &[
            &["scaling"],
            &["storage"],
            &["rows"],
            &["certificate", "distributed_entries"],
            &["method"],
            &["tuned", "paper"],
            &["solver"],
            &["validation"],
            &["fit"],
        ],
    ),
    (
        "graph",
        &[
            &["problem", "options"],
            &["terms", "quadratic"],
            &["builder", "groups", "linear", "gradient_check"],
            &["update"],
            &["global", "theory"],
            &["iteration"],
            &["solver"],
        ],
    ),
    (
        "io",
        &[
            &["errors", "options"],
            &["text", "numpy"],
            &["source"],
            &["matrix", "samples"],
            &["model"],
        ],
    ),
];

/// More files than this are hard to take in at a glance.
const MOST_FILES: usize = 16;

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The part of `folder` that a path leads into.
fn part_of<'a>(folder: &str, path: &'a Names) -> Option<&'a str> {
    let parents: Vec<_> = folder.split_terminator('/').collect();
    let name = path.get(parents.len())?.as_str();
    (path[..parents.len()] == parents).then_some(match (folder, name) {
        ("", "Error" | "ErrorKind" | "Result") => "error",
        ("", _) if name.starts_with(char::is_uppercase) => "engine",
        _ => name,
    })
}

fn layer(layers: Layers, part: &str) -> Option<usize> {
    layers.iter().position(|layer| layer.contains(&part))
}

#[test]
fn imports_point_down() {
    let mut found = Vec::new();
    for file in files(&source()) {
        let module = module_of(file.strip_prefix(source()).unwrap());
        if ["lib", "bin"].contains(&module[0].as_str()) {
            continue;
        }
        let (top, name) = (FOLDERS[0].1, &module[0]);
        assert!(layer(top, name).is_some(), "give {name} a layer");
        for path in imports(&module, &fs::read_to_string(&file).unwrap()) {
            for &(folder, layers) in FOLDERS {
                let parts = part_of(folder, &module).zip(part_of(folder, &path));
                let Some((user, used)) = parts.filter(|(user, used)| user != used) else {
                    continue;
                };
                let heights = layer(layers, user).zip(layer(layers, used));
                if heights.is_some_and(|(user, used)| used >= user) {
                    found.push(format!("{} uses {}", module.join("::"), path.join("::")));
                }
            }
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn every_listed_part_exists() {
    for (folder, layers) in FOLDERS {
        for part in layers.concat() {
            let path = source().join(folder).join(part);
            let exists = path.is_dir() || path.with_extension("rs").is_file();
            assert!(exists, "there is no {part} in src/{folder}");
        }
    }
}

#[test]
fn no_folder_but_the_engine_is_crowded() {
    let files = files(&source());
    let folders: Vec<_> = files.iter().filter_map(|file| file.parent()).collect();
    for folder in folders.iter().filter(|folder| !folder.ends_with("engine")) {
        let count = folders.iter().filter(|&other| other == folder).count();
        assert!(
            count <= MOST_FILES,
            "{} has {count} files",
            folder.display()
        );
    }
}
