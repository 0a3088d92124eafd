//! `predict`, `recommend` and `fold-in`.

use super::*;

#[test]
fn predict_needs_no_values_and_keeps_the_order_of_its_input() {
    let place = Place::new();
    let (expected, _) = printed(
        place.feed("predict v1.npz -", b"di,Up,1\nann,007,1\nann,007,2\n"),
        0,
    );
    let ids: Vec<_> = cells(&expected)
        .iter()
        .map(|line| line[..2].join("/"))
        .collect();
    assert_eq!(ids, ["row/col", "di/Up", "ann/007", "ann/007"]);
    for pairs in [
        "di,Up\nann,007\nann,007\n",
        "item\tuser\nUp\tdi\n007\tann\n007\tann\n",
        "user,item,rating\ndi,Up,\nann,007,NA\nann,007,?\n",
    ] {
        assert_eq!(
            printed(place.feed("predict v1.npz -", pairs.as_bytes()), 0).0,
            expected,
            "{pairs}"
        );
    }
    assert!(
        printed(place.feed("predict v1.npz -", b"di,Up,1\ndi,Heat,inf\n"), 2)
            .1
            .contains("line 2")
    );
    assert!(expected.starts_with(&printed(place.feed("predict v1.npz -", b"di,Up"), 0).0));
}

#[test]
fn clip_keeps_predictions_within_the_training_values() {
    let place = Place::new();
    // A multiplication table whose largest cell, 9, is missing.
    place.write(
        "table.csv",
        "row,col,value\na,x,1\na,y,2\na,z,3\nb,x,2\nb,y,4\nb,z,6\nc,x,3\nc,y,6\n",
    );
    place.write("pair.csv", "c,z\n");
    place.run("complete table.csv --rank 1 --lambda 1e-4 --bias none --model table.npz");
    for command in ["predict table.npz pair.csv", "recommend table.npz --row c"] {
        for (flag, expected) in [("", 9.0), (" --clip", 6.0)] {
            let (text, _) = place.run(&format!("{command}{flag}"));
            let value: f64 = text.trim_end().rsplit(',').next().unwrap().parse().unwrap();
            assert!((value - expected).abs() < 0.05, "{text}");
        }
    }
    let (_, refusal) = printed(place.feed("recommend v1.npz --clip", b""), 2);
    assert!(
        refusal.contains("range of the training values"),
        "{refusal}"
    );
}

#[test]
fn recommendations_are_the_best_unseen_predictions() {
    let place = Place::new();
    let (lists, _) = place.run("recommend v1.npz --top 3");
    let lists = cells(&lists);
    let mut pairs: Vec<_> = lists[1..]
        .iter()
        .map(|line| format!("{},{}\n", line[0], line[2]))
        .collect();
    let (predictions, _) = printed(place.feed("predict v1.npz -", pairs.concat().as_bytes()), 0);
    for (listed, predicted) in lists[1..].iter().zip(&cells(&predictions)[1..]) {
        assert!((number(listed[3]) - number(predicted[2])).abs() < 1e-12);
    }
    assert!(lists[5][1] == "2" && number(lists[4][3]) >= number(lists[5][3]));
    pairs.sort();
    assert_eq!(pairs.concat(), "ann,Zoë\nbo,Heat\ncy,007\ndi,Heat\ndi,Up\n");
    let (best, _) = place.run("recommend v1.npz --top 1 --row ann --include-seen");
    assert_eq!(cells(&best)[1][..3], ["ann", "1", "007"]);
    assert!(
        printed(place.feed("recommend v1.npz --row nobody", b""), 2)
            .1
            .contains("nobody")
    );
}

#[test]
fn a_folded_in_row_is_treated_like_its_twin() {
    let place = Place::new();
    place.write(
        "new.csv",
        "eve,007,5\neve,Heat,3\neve,Up,1.5\neve,Unknown,4\n",
    );
    let (summary, warning) = place.run("fold-in v1.npz new.csv --model larger.npz");
    assert!(summary.contains("1 added") && warning.contains("1 of 4"));
    let (eve, _) = place.run("recommend larger.npz --row eve");
    assert_eq!(place.run("recommend v1.npz --fold-in new.csv").0, eve);
    let (ann, _) = place.run("recommend larger.npz --row ann");
    let (eve, ann) = (cells(&eve), cells(&ann));
    assert_eq!((eve.len(), eve[1][2]), (2, "Zoë"));
    assert!((number(eve[1][3]) - number(ann[1][3])).abs() < 0.02);
}

#[test]
fn ids_stay_text_and_negative_numbers_stay_numbers() {
    let place = Place::new();
    place.write(
        "odd.csv",
        "user,item,rating\n=1+1,\"a,\"\"b\",-2\n-5,@x,-3\n-5,\"a,\"\"b\",-1\n",
    );
    place.run("complete odd.csv --rank 1 --lambda 1 --model m.npz");
    let (predictions, _) = place.run("predict m.npz odd.csv");
    let predictions = cells(&predictions);
    assert_eq!(predictions[1][..2], ["'=1+1", "\"a,\"\"b\""]);
    assert_eq!(predictions[2][..2], ["-5", "'@x"]);
    assert!(number(predictions[2][2]) < 0.0);
    assert!(place.run("recommend m.npz").0.contains("\n'=1+1,1,'@x,-"));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let place = Place::new();
    place.run("complete fertility.csv --lambda 1 --model m.npz");
    for arguments in [
        "predict m.npz fertility.csv",
        "recommend m.npz --include-seen",
        "complete ratings.csv --json",
        "completions bash",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            printed(place.command(arguments).stdout(writer).output().unwrap(), 0).1,
            ""
        );
    }
}

#[test]
#[ignore = "needs NumPy in DASYFLEXA_PYTHON"]
fn numpy_opens_the_model_and_its_formula_gives_the_predictions() {
    const SCRIPT: &str = "
import csv, numpy as np
m = dict(np.load('m.npz', allow_pickle=False))
full = m['offset'] + m['row_bias'][:, None] + m['col_bias'] + m['row_factors'] @ m['col_factors'].T
rows, cols = list(m['row_ids']), list(m['col_ids'])
lines = list(csv.DictReader(open('p.csv', encoding='utf-8')))
assert len(lines) == 10284 and m['format_version'] == 1
for line in lines:
    assert abs(full[rows.index(line['row']), cols.index(line['col'])] - float(line['prediction'])) < 1e-12
needed = 'format_version offset row_bias col_bias row_factors col_factors row_ids col_ids'.split()
m['row_factors'] = np.asfortranarray(m['row_factors']).astype('>f8')
np.savez_compressed('again.npz', **{name: m[name] for name in needed})";
    let place = Place::new();
    place.run("complete fertility.csv --lambda 0.1 --model m.npz");
    place.run("predict m.npz fertility.csv --output p.csv");
    let mut python =
        Command::new(std::env::var_os("DASYFLEXA_PYTHON").expect("DASYFLEXA_PYTHON is not set"));
    printed(
        python
            .args(["-c", SCRIPT])
            .current_dir(place.0.path())
            .output()
            .unwrap(),
        0,
    );
    assert!(place.run("predict again.npz fertility.csv").0 == place.text("p.csv"));
}
