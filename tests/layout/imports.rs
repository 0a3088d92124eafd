//! Finds what a source file imports from its own crate.

use std::fs;
use std::path::{Path, PathBuf};

/// The names from the crate's root down to a module or an item.
pub type Names = Vec<String>;

/// Every Rust file below `folder`.
pub fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

/// The module that a file holds, given its path within `src`.
pub fn module_of(file: &Path) -> Names {
    let stem = file.with_extension("");
    let names = stem.iter().map(|name| name.to_str().unwrap().to_owned());
    names.filter(|name| name != "mod").collect()
}

/// Every path in `code` that starts with `crate` or `super`, spelled from the crate's root.
pub fn imports(module: &[String], code: &str) -> Vec<Names> {
    // Documentation may link upwards, and a file's own tests may use anything.
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().map(|line| line.split("//").next().unwrap());
    let code = lines.collect::<Vec<_>>().join(" ");
    let mut tokens = tokenise(&code).into_iter().peekable();
    let (mut found, mut previous) = (Vec::new(), "");
    while let Some(&token) = tokens.peek() {
        let is_visibility = previous == "in";
        if ["crate", "super"].contains(&token) && !is_visibility {
            expand(module.to_vec(), &mut tokens, &mut found);
        } else {
            tokens.next();
        }
        previous = token;
    }
    // What is left of `pub(crate)` and `pub(super)` names no more than a parent.
    found.retain(|path| !module.starts_with(path));
    found
}

fn tokenise(code: &str) -> Vec<&str> {
    let is_word = |symbol: char| symbol.is_alphanumeric() || symbol == '_';
    let (mut tokens, mut rest) = (Vec::new(), code.trim_start());
    while let Some(first) = rest.chars().next() {
        let len = match first {
            _ if is_word(first) => rest.find(|symbol| !is_word(symbol)).unwrap_or(rest.len()),
            _ if rest.starts_with("::") => 2,
            _ => first.len_utf8(),
        };
        tokens.push(&rest[..len]);
        rest = rest[len..].trim_start();
    }
    tokens
}

type Tokens<'a> = std::iter::Peekable<std::vec::IntoIter<&'a str>>;

/// Reads one path, or one group of paths in braces, that continues `path`.
fn expand(mut path: Names, tokens: &mut Tokens, found: &mut Vec<Names>) {
    match tokens.next().unwrap() {
        "{" => {
            while tokens.next_if_eq(&"}").is_none() {
                expand(path.clone(), tokens, found);
                while tokens
                    .next_if(|token| ![",", "}"].contains(token))
                    .is_some()
                {}
                tokens.next_if_eq(&",");
            }
            return;
        }
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        "self" => {}
        name => path.push(name.to_owned()),
    }
    match tokens.next_if_eq(&"::") {
        Some(_) => expand(path, tokens, found),
        None => found.push(path),
    }
}

#[test]
fn paths_are_found_in_groups_in_expressions_and_above() {
    let code = "use crate::{io::{a, b as c}, Error,}; // crate::ffi\n\
                pub(super) fn f() { super::super::solve(x, y) } pub(in crate::graph) struct S;";
    let found = imports(&module_of(Path::new("graph/terms/term.rs")), code);
    let spelled: Vec<_> = found.iter().map(|path| path.join("::")).collect();
    assert_eq!(spelled, ["io::a", "io::b", "Error", "graph::solve"]);
}
