//! The `dasyflexa` command on matrices, as a user runs it.
#![cfg(feature = "cli")]

mod complete;
mod fill;
mod hard_cases;
mod implicit;
#[cfg(target_os = "linux")]
mod job;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(target_os = "linux")]
mod saving;
mod tables;
mod using;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;

const PROGRAM: &str = env!("CARGO_BIN_EXE_dasyflexa");

/// A scratch directory to run in. It starts with `fertility.csv`, `ratings.csv` and `v1.npz`.
struct Place(tempfile::TempDir);

impl Place {
    fn new() -> Self {
        let place = Self(tempfile::tempdir().unwrap());
        for (name, source) in [
            ("fertility.csv", "examples/data/fertility.csv"),
            ("ratings.csv", "tests/fixtures/ratings.csv"),
            ("v1.npz", "tests/fixtures/completion-v1.npz"),
        ] {
            place.write(
                name,
                std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(source)).unwrap(),
            );
        }
        place
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// Every file's name and contents.
    fn snapshot(&self) -> std::collections::BTreeMap<String, Vec<u8>> {
        let files = std::fs::read_dir(self.0.path()).unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        names
            .map(|name| (name.clone(), self.bytes(&name)))
            .collect()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path());
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// Runs a script in which `dasyflexa` is the program under test.
    #[cfg(target_os = "linux")]
    fn shell(&self, script: &str) -> Output {
        let script = format!("dasyflexa() {{ \"$0\" \"$@\"; }}; {script}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, PROGRAM]);
        shell.current_dir(self.0.path()).output().unwrap()
    }

    fn feed(&self, arguments: &str, input: &[u8]) -> Output {
        let mut child = self.command(arguments).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        child.wait_with_output().unwrap()
    }

    /// Standard output and standard error of a run that must succeed.
    #[track_caller]
    fn run(&self, arguments: &str) -> (String, String) {
        printed(self.feed(arguments, b""), 0)
    }

    #[track_caller]
    fn report(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).0).unwrap()
    }
}

#[track_caller]
fn printed(output: Output, status: i32) -> (String, String) {
    let [out, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{errors}");
    (out, errors)
}

/// The cells of each line, split at commas outside quotes. Quotes are kept.
fn cells(csv: &str) -> Vec<Vec<&str>> {
    fn split(line: &str) -> Vec<&str> {
        let mut is_quoted = false;
        let is_boundary = |symbol| {
            is_quoted ^= symbol == '"';
            symbol == ',' && !is_quoted
        };
        line.split(is_boundary).collect()
    }
    csv.lines().map(split).collect()
}

fn number(cell: &str) -> f64 {
    cell.parse().unwrap()
}

/// Triplets of a rank-2 matrix, about half of them known, with text ids.
fn planted(rows: usize, cols: usize) -> String {
    let (mut rng, mut text) = (
        fastrand::Rng::with_seed(7),
        String::from("user,item,rating\n"),
    );
    for (row, col) in (0..rows * cols).map(|at| (at / cols, at % cols)) {
        let (x, y) = (row as f64, col as f64);
        if rng.bool() || col == row % cols {
            text += &format!(
                "u{row},i{col},{:.4}\n",
                3.0 + x.sin() * y.cos() + (2.0 * x).cos() * (3.0 * y).sin()
            );
        }
    }
    text
}
