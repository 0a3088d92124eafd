//! Recommending from who used what.

use super::*;

/// A place with the small files of pairs, and a model in format 2.
fn place() -> Place {
    let place = Place::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/implicit");
    for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        place.write(
            file.file_name().to_str().unwrap(),
            std::fs::read(file.path()).unwrap(),
        );
    }
    place
}

/// The third cell of each line below the header.
fn listed(place: &Place, arguments: &str) -> Vec<String> {
    let (out, _) = place.run(&format!("recommend {arguments}"));
    cells(&out)[1..]
        .iter()
        .map(|line| line[2].to_owned())
        .collect()
}

#[track_caller]
fn assert_refused(place: &Place, arguments: &str, cause: &str) {
    let (_, errors) = printed(place.feed(arguments, b""), 2);
    assert!(errors.contains(cause), "{errors}");
}

#[test]
fn pairs_are_implicit_unasked_and_ones_when_asked() {
    let place = place();
    place.write(
        "ragged.csv",
        place.text("pairs-only.csv").replace('\n', ",\n"),
    );
    place.write(
        "bare.csv",
        place.text("pairs-only.csv").replace("user,item\n", ""),
    );
    for data in [
        "pairs-only.csv",
        "bare.csv",
        "ragged.csv",
        "all-ones.csv --implicit",
        "pairs-only.csv --lambda 0.5 --rank 2",
    ] {
        let report = place.report(&format!("complete {data} --model m.npz"));
        assert_eq!(
            (&report["implicit"], &report["entries"]),
            (&true.into(), &9.into())
        );
        assert_eq!(
            listed(&place, "m.npz --row dee --top 1"),
            ["milk"],
            "{data}"
        );
    }
    place.run("complete zero-one-wide.csv --implicit --model m.npz");
    assert_eq!(
        listed(&place, "m.npz --row u1 --row u6 --top 1"),
        ["b", "e"]
    );
}

#[test]
fn a_time_is_no_value_but_a_large_amount_is() {
    let place = place();
    let stamps = place.text("timestamp-as-value.csv");
    place.write("bare.csv", stamps.split_once('\n').unwrap().1);
    place.write(
        "dates.csv",
        "user,item,day\na,x,2024-01-02\na,y,2024-01-03\nb,x,2024-02-01\n",
    );
    place.write("amounts.csv", stamps.replace("timestamp", "revenue"));
    place.write(
        "p.mtx",
        "%%MatrixMarket matrix coordinate pattern general\n2 2 3\n1 1\n1 2\n2 1\n",
    );
    for (data, is_implicit) in [
        ("timestamp-as-value.csv", true),
        ("bare.csv", true),
        ("dates.csv", true),
        ("p.mtx", true),
        ("ratings.csv --columns 1,2", true),
        ("amounts.csv", false),
        ("timestamp-as-value.csv --columns 1,2,3", false),
        ("p.mtx --lambda 1", false),
    ] {
        assert_eq!(
            place.report(&format!("complete {data}"))["implicit"],
            is_implicit,
            "{data}"
        );
    }
}

#[test]
fn ones_and_zeros_are_warned_of() {
    let place = place();
    for (data, is_warned) in [
        ("all-ones.csv", true),
        ("zero-one-wide.csv", true),
        ("ratings.csv", false),
    ] {
        assert_eq!(
            place
                .run(&format!("complete {data}"))
                .1
                .contains("--implicit"),
            is_warned
        );
    }
}

#[test]
fn repeats_add_up() {
    let place = place();
    place.write(
        "events.csv",
        format!("user,item\n{}", "1,1\n1,2\n2,1\n1,1\n3,3\n".repeat(4)),
    );
    place.write(
        "counts.csv",
        "user,item,plays\n1,1,8\n1,2,4\n2,1,4\n3,3,4\n2,3,0\n",
    );
    let [events, counts] = ["events", "counts"].map(|data| {
        let flags = "--implicit --lambda 0.3 --rank 3 --counts log --precision f64 --tol 1e-7";
        place.report(&format!("complete {data}.csv {flags}"))["objective"]
            .as_f64()
            .unwrap()
    });
    assert!((events - counts).abs() < 1e-9 * counts);
    assert_eq!(place.run("complete events.csv").1, "");
}

#[test]
fn a_negative_count_is_refused_by_line() {
    let place = place();
    let banner = "%%MatrixMarket matrix";
    for (name, text, line) in [
        (
            "long.csv",
            format!("user,item,plays\n1,1,2\n1,2,-3\n{}", "2,1,1\n".repeat(9)),
            3,
        ),
        (
            "wide.csv",
            "user,a,b,c,d\nu,1,0,2,0\nv,0,-3,1,1\nw,1,1,1,0\n".into(),
            3,
        ),
        (
            "list.mtx",
            format!("{banner} coordinate real general\n3 3 4\n1 1 1\n1 2 -3\n2 2 1\n3 3 1\n"),
            4,
        ),
        (
            "array.mtx",
            format!("{banner} array real general\n2 1\n1\n-3\n"),
            4,
        ),
    ] {
        place.write(name, text);
        assert_refused(
            &place,
            &format!("complete {name} --implicit"),
            &format!("line {line}: the count -3 is negative"),
        );
    }
}

#[test]
fn flags_that_do_not_go_with_the_model_are_refused() {
    let place = place();
    for (arguments, cause) in [
        ("complete pairs-only.csv --bias full", "no biases"),
        ("complete pairs-only.csv --scale columns", "not scaled"),
        ("complete pairs-only.csv --method paper", "tuned"),
        ("complete pairs-only.csv --fill out.csv", "recommend"),
        ("complete pairs-only.csv --confidence -1", "confidence"),
        ("complete ratings.csv --confidence 2", "--implicit"),
        (
            "complete ratings.csv --implicit --resume v1.npz",
            "of ratings",
        ),
        ("complete pairs-only.csv --resume v1.npz", "bare pairs"),
        ("recommend v1.npz --fold-in pairs-only.csv", "bare pairs"),
        ("recommend v2.npz --like jam", "no column 'jam'"),
    ] {
        assert_refused(&place, arguments, cause);
    }
}

#[test]
fn a_file_of_format_2_recommends_folds_in_and_resumes() {
    let place = place();
    assert_eq!(listed(&place, "v2.npz --row dee --top 1"), ["milk"]);
    assert_eq!(listed(&place, "v2.npz --like axe --top 1"), ["bolt"]);
    let (out, errors) = place.run("recommend v2.npz --row zed --top 2");
    assert_eq!(
        out,
        "row,rank,col,prediction\nzed,1,tea,0.8\nzed,2,milk,0.6\n"
    );
    assert!(errors.contains("most popular"), "{errors}");
    place.write("new.csv", "user,item\nfay,bolt\ngus,jam\n");
    assert_eq!(
        listed(&place, "v2.npz --fold-in new.csv --top 1"),
        ["axe", "tea"]
    );
    let report = place.report("complete pairs-only.csv --resume v2.npz");
    assert_eq!(
        (&report["lambda"], &report["confidence"], &report["counts"]),
        (&0.5.into(), &2.0.into(), &"log".into())
    );
}

#[test]
fn the_report_scores_lists_and_its_flags_repeat_the_fit() {
    let (place, mut rng) = (place(), fastrand::Rng::with_seed(3));
    let pair = |at: usize| format!("u{},i{}\n", at / 12, 4 * rng.usize(..20) + at / 12 % 4);
    place.write(
        "clicks.csv",
        "user,item\n".to_owned() + &(0..2400).map(pair).collect::<String>(),
    );
    let report = place.report("complete clicks.csv --holdout 0.2 --top 5");
    let get = |report: &Value, key: &str| report[key].as_f64().unwrap();
    assert!(
        get(&report, "test_ndcg") > 2.0 * get(&report, "popular_ndcg"),
        "{report}"
    );
    assert!(get(&report, "test_recall") > get(&report, "test_precision") && report["top"] == 5);
    let again = place.report(&format!(
        "complete clicks.csv --holdout 0.2 {}",
        report["flags"].as_str().unwrap()
    ));
    assert!((get(&again, "objective") / get(&report, "objective") - 1.0).abs() < 1e-3);
    let (summary, _) = place.run("complete clicks.csv");
    assert!(
        summary.contains("NDCG") && summary.contains("most popular"),
        "{summary}"
    );
}
