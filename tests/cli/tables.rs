//! Tables as people have them, with no options: mixed units, text, ids and codes for gaps.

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

#[test]
fn columns_in_different_units_are_each_filled_in_their_own() {
    for seed in 0..5 {
        let flags = format!("--seed {seed}");
        let mixed = fill(&with_case("mixed-units.csv"), "mixed-units.csv", &flags);
        mixed.expect(1, 2, 1.5..=1.95);
        mixed.expect(3, 2, 7.3..=7.45);
        mixed.says("--scale columns");
        fill(
            &with_case("constant-column.csv"),
            "constant-column.csv",
            &flags,
        )
        .expect(3, 2, 1.0..=1.0);
    }
}

#[test]
fn small_rows_beside_large_ones_are_filled_at_their_own_size() {
    for seed in 0..5 {
        let skewed = fill(
            &with_case("skewed-positive.csv"),
            "skewed-positive.csv",
            &format!("--seed {seed}"),
        );
        assert_eq!(skewed.fills.len(), 6);
        for (line, _, value) in skewed.fills {
            assert!(
                (value / [12_000.0, 62_000.0][line - 1] - 1.0).abs() < 0.25,
                "{value}"
            );
        }
    }
}

#[test]
fn a_given_penalty_keeps_its_objective_and_a_warning_names_the_scale() {
    for (name, scale) in [
        ("mixed-units.csv", "columns"),
        ("skewed-positive.csv", "both"),
    ] {
        let (place, run) = (with_case(name), format!("complete {name} --lambda 0.5"));
        assert_eq!(place.report(&run)["scale"], "none");
        assert!(place.run(&run).1.contains(&format!("--scale {scale}")));
        assert_eq!(place.run(&format!("{run} --scale none")).1, "");
        assert_eq!(place.report(&format!("{run} --scale auto"))["scale"], scale);
    }
    assert_eq!(
        Place::new().run("complete fertility.csv --lambda 0.1").1,
        ""
    );
}

#[test]
fn the_flags_the_model_and_resuming_all_repeat_a_scaled_fit() {
    let place = with_case("skewed-positive.csv");
    let first = place.report("complete skewed-positive.csv --model m.npz --fill first.csv");
    let flags = first["flags"].as_str().unwrap();
    let first = place.text("first.csv");
    for again in [flags, "--resume m.npz"] {
        assert_eq!(
            place.report(&format!(
                "complete skewed-positive.csv {again} --fill again.csv"
            ))["flags"],
            flags
        );
        let again = place.text("again.csv");
        assert!((number(cells(&again)[1][1]) / number(cells(&first)[1][1]) - 1.0).abs() < 0.02);
    }
    place.write(
        "new.csv",
        "row,col,value\ntiny,2013,10\ntiny,2014,10.2\ntiny,2015,10.4\n",
    );
    place.run("fold-in m.npz new.csv --model more.npz");
    let (predicted, _) = printed(place.feed("predict more.npz -", b"tiny,2016\n"), 0);
    assert!(
        (8.0..13.0).contains(&number(cells(&predicted)[1][2])),
        "{predicted}"
    );
}

#[test]
fn a_scaled_model_that_was_saved_earlier_predicts_and_folds_in() {
    let (place, root) = (
        with_case("skewed-positive.csv"),
        Path::new(env!("CARGO_MANIFEST_DIR")),
    );
    place.write(
        "old.npz",
        std::fs::read(root.join("tests/fixtures/completion-v1-scaled.npz")).unwrap(),
    );
    place.run("fold-in old.npz skewed-positive.csv --model new.npz");
    for model in ["old.npz", "new.npz"] {
        let (predicted, _) = printed(
            place.feed(&format!("predict {model} -"), b"land0,2010\n"),
            0,
        );
        assert!(
            (number(cells(&predicted)[1][2]) / 12_269.4 - 1.0).abs() < 2e-3,
            "{predicted}"
        );
    }
}

#[test]
fn rows_and_columns_with_no_values_stay_empty_and_are_named() {
    let empty = fill_case("empty-last-year.csv");
    assert_eq!(empty.fills, []);
    empty.says("8 gaps stay empty, as there are no values in column '2017'");
    let place = Place::new();
    let (filled, notes) = place.run("complete fertility.csv --fill -");
    let filled = cells(&filled);
    let year = filled[0]
        .iter()
        .position(|name| name.contains("2012"))
        .unwrap();
    assert!(filled[1..].iter().all(|line| line[year].is_empty()));
    assert!(
        notes.contains("columns '2012', '2013'") && notes.contains("American Samoa"),
        "{notes}"
    );

    let long = "user,item,rating\na,x,1\na,y,2\nb,x,3\nb,z,NA\n";
    let (filled, notes) = printed(place.feed("complete - --fill -", long.as_bytes()), 0);
    assert!(
        filled.starts_with(long) && filled.lines().count() == 6 && notes.contains("column 'z'")
    );
    for (market, gaps) in [
        ("coordinate real general\n3 2 3\n1 1 1\n1 2 2\n3 1 3\n", 0),
        ("array real general\n3 2\n1\nnan\n3\n2\nnan\nnan\n", 2),
    ] {
        place.write("m.mtx", format!("%%MatrixMarket matrix {market}"));
        assert_eq!(
            place.report("complete m.mtx --fill out.mtx")["left_empty"],
            2
        );
        assert_eq!(place.text("out.mtx").matches("NaN").count(), gaps);
        assert_eq!(place.report("complete out.mtx")["entries"], 4);
    }
}

#[test]
fn a_fill_stays_on_its_scale_and_keeps_its_sign() {
    assert!(
        fill_case("rating-above-scale.csv")
            .text
            .ends_with("bob,b,5.0\n")
    );
    // Unbounded, the additive model gives the last cell 0.5 − 8.
    let table = "name,a,b,c,d\nx,9.5,9.25,9.75,1.5\ny,8.5,8.25,8.75,0.5\nz,0.5,0.25,0.75,\n";
    let run = Place::new().feed("complete - --lambda 100 --fill -", table.as_bytes());
    assert!(printed(run, 0).0.ends_with("0.75,0.25\n"));
}

#[test]
fn a_model_that_is_no_better_than_column_means_gets_a_warning() {
    let (place, mut rng) = (Place::new(), fastrand::Rng::with_seed(2));
    let line = |row| {
        format!(
            "r{row},{},{},{},{}\n",
            rng.f64(),
            9.0 * rng.f64(),
            900.0 * rng.f64(),
            rng.f64()
        )
    };
    place.write(
        "noise.csv",
        "name,a,b,c,d\n".to_owned() + &(0..1000).map(line).collect::<String>(),
    );
    assert!(
        place
            .run("complete noise.csv")
            .1
            .contains("no better than each column's mean")
    );
    assert_eq!(place.run("complete fertility.csv").1, "");
}

#[test]
fn a_numeric_id_is_a_label() {
    let survey = fill_case("numeric-id-column.csv");
    survey.says("(ids, used as labels): 'respondent'");
    assert!(
        survey.fills.len() == 3
            && survey
                .fills
                .iter()
                .all(|fill| (1.0..=5.0).contains(&fill.2))
    );
    // With a gap, with no header, and in the middle of a table.
    let place = with_case("numeric-id-column.csv");
    place.write(
        "gap.csv",
        place.text("numeric-id-column.csv").replace("82011", ""),
    );
    fill(&place, "gap.csv", "").says("(ids, used as labels): 'respondent'");
    place.write(
        "bare.csv",
        place
            .text("numeric-id-column.csv")
            .split_once('\n')
            .unwrap()
            .1,
    );
    fill(&place, "bare.csv", "").says("(ids, used as labels): 'column 1'");
    place.write(
        "middle.csv",
        "a,b,order_id,c\n1.5,2.5,70,3\n2.5,,12,4\n3.5,4.5,99,5\n",
    );
    fill(&place, "middle.csv", "").says("(ids): 'order_id'");
}

#[test]
fn a_code_for_gaps_gets_a_warning_and_a_flag() {
    let warnings = fill_case("sentinel.csv").warnings;
    assert!(
        warnings.contains("--missing -999") && warnings.contains("'s1', 's2', 's4'"),
        "{warnings}"
    );
    let mended = fill(&with_case("sentinel.csv"), "sentinel.csv", "--missing -999");
    assert!(
        mended.fills.len() == 5
            && mended
                .fills
                .iter()
                .all(|fill| (8.0..16.0).contains(&fill.2))
    );
    let long = b"user,item,rating\na,x,1\na,y,2\nb,x,3\nb,y,99\nc,x,4\n";
    assert!(
        printed(Place::new().feed("complete -", long), 0)
            .1
            .contains("--missing 99")
    );
}

#[test]
fn text_passes_through_wherever_it_stands() {
    for (name, mass) in [
        ("text-column-in-middle.csv", 3),
        ("text-column-makes-labels.csv", 4),
    ] {
        let birds = fill_case(name);
        birds.expect(2, 1, 181.0..=195.0);
        birds.expect(mass, 1, 3450.0..=3800.0);
        birds.says("(categories): 'sex'");
    }
    for name in ["gene-table.tsv", "gene-table.gct"] {
        let genes = fill_case(name);
        assert_eq!(genes.fills.len(), 2);
        genes.expect(4, 1, 0.9..=1.4);
        genes.expect(3, 1, 2.7..=3.6);
    }
    let place = Place::new();
    place.write(
        "visits.csv",
        "name,cost,when,paid,share,note,n\na,$10.50,2024-01-31,yes,5%,very late,1.5\n\
         b,,2024-02-01,no,7%,,2.5\nc,$30,,T,,on time,3.5\nd,$40,2024-02-03,,12%,not at all,4.5\n",
    );
    let (filled, notes) = place.run("complete visits.csv --fill -");
    let filled = cells(&filled);
    assert!(
        filled[2][1].starts_with('$') && filled[3][4].ends_with('%'),
        "{filled:?}"
    );
    assert_eq!([filled[2][5], filled[3][2], filled[4][3]], [""; 3]);
    for words in ["times): 'when'", "no): 'paid'", "text): 'note'"] {
        assert!(notes.contains(words), "{notes}");
    }
}

#[test]
fn a_column_whose_first_words_come_late_is_text() {
    let (place, line) = (Place::new(), |row| {
        format!("r{row},{}.5,,{}.5\n", row % 7, row % 9)
    });
    let table =
        "name,a,pool,b\n".to_owned() + &(0..1200).map(line).collect::<String>() + "s,1.5,good,\n";
    place.write("late.csv", &table);
    let late = fill(&place, "late.csv", "--lambda 1");
    late.says("(text): 'pool'");
    assert_eq!(late.fills.len(), 1);
    place.write("late.csv", table + "t,1.5,7,2\n");
    let (_, error) = printed(place.feed("complete late.csv", b""), 2);
    assert!(
        error.contains("line 1202") && error.contains("'good'"),
        "{error}"
    );
}

#[test]
fn ignored_columns_pass_through_with_their_gaps() {
    let mixed = fill(
        &with_case("mixed-units.csv"),
        "mixed-units.csv",
        "--ignore PH",
    );
    assert!(mixed.fills.len() == 2 && mixed.fills.iter().all(|fill| fill.1 == 1));
    mixed.says("(ignored): 'ph'");
    let gdp = b"Name,Code,Year,Value\nChad,TCD,2000,1\nChad,TCD,2001,2\nPeru,PER,2000,5\n";
    let (summary, _) = printed(Place::new().feed("complete - --ignore Code", gdp), 0);
    assert!(
        summary.contains("rows in 'Name', columns in 'Year'"),
        "{summary}"
    );
    let bare = b"a,7,x,1\na,7,y,2\nb,7,x,3\n";
    let (summary, _) = printed(
        Place::new().feed("complete - --layout long --ignore 2", bare),
        0,
    );
    assert!(
        summary.contains("columns in column 3, values in column 4"),
        "{summary}"
    );
}

#[test]
fn one_message_lists_every_column_with_a_stray_word() {
    let table = b"name,a,b,c,d\nw,1.5,2,3,4\nx,2.5,lost,4,5\ny,3.5,4,5,low\nz,4.5,5,6,7\n";
    let (_, error) = printed(Place::new().feed("complete -", table), 2);
    for words in [
        "line 3",
        "'lost'",
        "'low' in 'd' on line 4",
        "--missing",
        "--ignore",
    ] {
        assert!(error.contains(words), "{error}");
    }
    printed(
        Place::new().feed("complete - --missing lost --ignore d", table),
        0,
    );
}

#[test]
fn statistical_offices_layouts_are_read() {
    let sdmx = fill_case("sdmx-long.csv");
    sdmx.says("rows in 'geo', columns in 'TIME_PERIOD', values in 'OBS_VALUE'");
    let added = cells(&sdmx.text).pop().unwrap();
    assert!(
        sdmx.fills.is_empty()
            && added[4..6] == ["BE", "2019"]
            && (number(added[6]) - 6.1).abs() < 0.1
    );
    let place = with_case("sdmx-long.csv");
    place.write(
        "two.csv",
        place.text("sdmx-long.csv").replace("PC,CZ", "THS,AT"),
    );
    assert!(
        printed(place.feed("complete two.csv", b""), 2)
            .1
            .contains("--columns")
    );

    let eurostat = fill_case("eurostat.tsv");
    eurostat.says("8 entries in 3 rows and 3 columns");
    eurostat.expect(3, 1, 4.0..=6.5);
    let flagged =
        "Growth\n\ngeo\\time\t2018\t2019\t2020\nAT\t-0.5 p\t: c\t1.5\nBE\t1.5\t2.5 be\t3.5\n";
    let (filled, _) = printed(place.feed("complete - --fill -", flagged.as_bytes()), 0);
    assert!(
        filled.contains("AT\t-0.5 p\t") && !filled.contains(": c"),
        "{filled}"
    );
}

#[test]
fn blocks_of_ratings_are_read_as_triplets() {
    let place = with_case("netflix-layout.txt");
    let (filled, _) = place.run("complete netflix-layout.txt --model m.npz --fill -");
    assert!(
        filled.starts_with(
            "user,item,rating,time\n101,1,3,2005-09-06\n202,1,5,2005-05-13\n\n101,2,4,"
        ),
        "{filled}"
    );
    let (predicted, _) = printed(place.feed("predict m.npz -", b"1:\n303\n2:\n202\n"), 0);
    assert!(
        predicted.contains("\n303,1,") && predicted.contains("\n202,2,"),
        "{predicted}"
    );
    let (_, error) = printed(place.feed("complete -", b"1:\n7,3\n8,4\n2:\n7,5\n8,x\n"), 2);
    assert!(error.contains("line 6"), "{error}");
    // Blocks that span several chunks.
    let block = |item| {
        format!("{item}:\n")
            + &(0..9000)
                .map(|user| format!("{user},{},2005-09-06\n", 1 + user % 5))
                .collect::<String>()
    };
    place.write("large.txt", (1..=4).map(block).collect::<String>());
    let report = place.report("complete large.txt --lambda 1 --rank 1 --max-sweeps 1");
    assert!(report["entries"] == 36_000 && report["cols"] == 4 && report["duplicates"] == 0);
}

#[test]
fn count_lines_and_stray_separators_are_passed_over() {
    let place = Place::new();
    let plays: String = (0..12)
        .map(|at| format!("{}\t{}\t{}\n", at / 3, 50 + at % 4, 100 + at))
        .collect();
    place.write("plays.dat", format!("4\n12\n{plays}"));
    assert_eq!(place.report("complete plays.dat")["entries"], 12);
    place.write(
        "air.csv",
        "Date;Time;CO;NOx;T;;,,,\n10/03/2004;18.00.00;2,6;166;13,6;;\n10/03/2004;19.00.00;2;103;13,3;;,\n\
         10/03/2004;20.00.00;2,2;;11,9;;,,\n11/03/2004;18.00.00;1,6;131;11,2;;\n;;;;;;,,,\n",
    );
    let report = place.report("complete air.csv --fill out.csv");
    assert!(
        report["entries"] == 11 && report["filled"] == 1 && report["left_empty"] == 0,
        "{report}"
    );
}

#[test]
fn an_unusual_space_in_an_id_gets_a_warning() {
    assert!(
        fill_case("nbsp-id.csv")
            .warnings
            .contains("count as different ids")
    );
}

fn external(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect(variable).into()
}

#[test]
#[ignore = "needs DASYFLEXA_DATA"]
fn published_tables_are_read_as_their_authors_meant() {
    let (place, data) = (Place::new(), external("DASYFLEXA_DATA"));
    for (file, cols, entries, said) in [
        ("tables/bfi.csv", 28, 77_669, "labels): 'column 1', 'X'"),
        (
            "tables/breast-cancer-wisconsin.data",
            10,
            6974,
            "(ids, used as labels): 'column 1'",
        ),
        ("tables/penguins.csv", 5, 1712, "(categories): 'sex'"),
        ("tables/AirQualityUCI.csv", 13, 121_641, "--missing -200"),
        ("tables/ames.csv", 37, 107_728, "'Order', 'PID'"),
        (
            "completion/lastfm.dat",
            17_632,
            92_834,
            "2 title lines skipped",
        ),
    ] {
        place.write("data", std::fs::read(data.join(file)).unwrap());
        let run = "complete data --lambda 1 --max-sweeps 1";
        let (report, (summary, warnings)) = (place.report(run), place.run(run));
        assert!(
            report["cols"] == cols && report["entries"] == entries,
            "{report}"
        );
        assert!(
            summary.contains(said) || warnings.contains(said),
            "{summary}{warnings}"
        );
    }
}

#[test]
#[ignore = "needs DASYFLEXA_DATA, and scikit-learn in DASYFLEXA_PYTHON"]
fn published_tables_are_filled_as_well_as_by_the_iterative_imputer() {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tools/compare_imputation.py");
    let mut python = Command::new(external("DASYFLEXA_PYTHON"));
    python
        .arg(script)
        .arg(PROGRAM)
        .arg(external("DASYFLEXA_DATA"));
    let output = python.args(["--seeds", "2"]).output().unwrap();
    println!("{}", String::from_utf8_lossy(&output.stdout));
    printed(output, 0);
}
