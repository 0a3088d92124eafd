//! Kinds of column: ids, text, and numbers with codes for gaps.

use super::*;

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
