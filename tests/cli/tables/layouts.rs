//! Text that is laid out otherwise than as a plain table.

use super::*;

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
