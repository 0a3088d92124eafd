//! Imports point one way, down the table in `docs/architecture.md`.

use std::fs;
use std::path::Path;

/// From the bottom up. A module may use itself and those of earlier layers.
const LAYERS: [&[&str]; 7] = [
    &["error", "random"],
    &["kernels", "penalty"],
    &["engine"],
    &["completion", "regression", "graph"],
    &["network"],
    &["io"],
    &["bench", "ffi", "front"],
];

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

/// The module that a name in the crate's root comes from.
fn home(name: &str) -> &str {
    match name {
        "Error" | "ErrorKind" | "Result" => "error",
        _ if name.starts_with(char::is_uppercase) => "engine",
        _ => name,
    }
}

/// The first name of each path that starts with `crate::`, or of each in a group after it.
fn names_used(code: &str) -> Vec<&str> {
    fn first_name(path: &str) -> Option<&str> {
        let mut names = path
            .trim_start()
            .split(|c: char| !c.is_alphanumeric() && c != '_');
        names.next().filter(|name| !name.is_empty())
    }
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        names.extend(first_name(path));
        let mut depth = 0;
        for (at, symbol) in path.char_indices() {
            depth += i32::from(symbol == '{') - i32::from(symbol == '}');
            match (depth, symbol) {
                (0, _) => break,
                (1, '{' | ',') => names.extend(first_name(&path[at + 1..])),
                _ => {}
            }
        }
    }
    names
}

fn find_upward_uses(module: &str, path: &Path, found: &mut Vec<String>) {
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            find_upward_uses(module, &entry.unwrap().path(), found);
        }
        return;
    }
    let text = fs::read_to_string(path).unwrap();
    // Documentation may link upwards.
    let code = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    for name in names_used(&code.collect::<String>()) {
        let is_below = layer(home(name)).is_some_and(|used| Some(used) < layer(module));
        if home(name) != module && !is_below {
            found.push(format!("{} uses crate::{name}", path.display()));
        }
    }
}

#[test]
fn imports_point_down() {
    let mut found = Vec::new();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if !["lib", "bin"].contains(&module) {
            assert!(layer(module).is_some(), "give {module} a layer");
            find_upward_uses(module, &path, &mut found);
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn names_are_found_in_groups_and_in_expressions() {
    let code = "use crate::{io::{a, b}, Error,}; crate::graph::solve(x, y)";
    assert_eq!(names_used(code), ["io", "Error", "graph"]);
}
