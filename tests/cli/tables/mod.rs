//! Tables as people have them, with no options: mixed units, text, ids and codes for gaps.

mod columns;
mod layouts;
mod scales;

use super::*;

/// A place with the file `name` of the fixtures.
fn with_case(name: &str) -> Place {
    let (place, root) = (Place::new(), Path::new(env!("CARGO_MANIFEST_DIR")));
    place.write(
        name,
        std::fs::read(root.join("tests/fixtures/complete").join(name)).unwrap(),
    );
    place
}

/// What `complete --fill` made of a table.
struct Outcome {
    /// Each changed cell's line and column, from 0, and its value.
    fills: Vec<(usize, usize, f64)>,
    text: String,
    summary: String,
    warnings: String,
}

/// Also checks that no cell but a gap has changed.
#[track_caller]
fn fill(place: &Place, name: &str, flags: &str) -> Outcome {
    let (summary, warnings) = place.run(&format!("complete {name} --fill out.txt {flags}"));
    let (before, text) = (place.text(name), place.text("out.txt"));
    let split = |line: &str| -> Vec<String> {
        line.split([',', '\t'])
            .map(|cell| cell.trim().into())
            .collect()
    };
    let mut fills = Vec::new();
    for (line, (before, after)) in before.lines().zip(text.lines()).enumerate() {
        assert_eq!(split(before).len(), split(after).len(), "{after}");
        for (column, (before, after)) in split(before).into_iter().zip(split(after)).enumerate() {
            if before != after {
                assert!(
                    ["", "NA", ":", "-999", "?"].contains(&&*before),
                    "{before} became {after}"
                );
                fills.push((line, column, number(&after)));
            }
        }
    }
    Outcome {
        fills,
        text,
        summary,
        warnings,
    }
}

#[track_caller]
fn fill_case(name: &str) -> Outcome {
    fill(&with_case(name), name, "")
}

impl Outcome {
    /// Checks the number of fills in a column, and their range.
    #[track_caller]
    fn expect(&self, column: usize, count: usize, range: std::ops::RangeInclusive<f64>) {
        let fills: Vec<_> = self.fills.iter().filter(|fill| fill.1 == column).collect();
        assert!(
            fills.len() == count && fills.iter().all(|fill| range.contains(&fill.2)),
            "{fills:?}"
        );
    }

    #[track_caller]
    fn says(&self, words: &str) {
        assert!(self.summary.contains(words), "{}", self.summary);
    }
}

fn external(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect(variable).into()
}
