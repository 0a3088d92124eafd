//! Long and wide tables, as R, pandas, NumPy, MATLAB and spreadsheets write them.

use super::*;
use dasyflexa::io::Layout;

#[test]
fn the_fertility_table_has_its_entries_and_labels() {
    let matrix = read_matrix("examples/data/fertility.csv", &ReadOptions::default()).unwrap();
    assert_eq!(matrix.entries.len(), 10_284);
    assert_eq!(triplets(&matrix)[1], ("Aruba".into(), "1961".into(), 4.655));
    assert!(
        matrix
            .description
            .contains("219 × 54 cells after 4 label columns")
    );
    assert_eq!(matrix.warnings, [""; 0]);
}

#[test]
fn long_tables_of_common_programs() {
    for text in [
        // pandas, then R's write.csv and write.table
        ",user,item,rating\n0,1,7,2.5\n1,1,8,3.0\n2,2,7,1.0\n",
        ",0,1,2\n0,1,7,2.5\n1,1,8,3.0\n2,2,7,1.0\n",
        "\"\",\"a\",\"b\",\"c\"\n\"1\",1,7,2.5\n\"2\",1,8,3\n\"3\",2,7,1\n",
        "\"i\" \"j\" \"x\"\n\"1\" 1 7 2.5\n\"2\" 1 8 3\n\"3\" 2 7 1\n",
        // NumPy's savetxt with a header
        "# item user rating\n7 1 2.5\n8 1 3\n7 2 1\n",
        // Spreadsheets
        "sep=;\nUser ID;Item ID;Rating\n1;7;2,5\n1;8;3\n;;\n2;7;1\n",
        "Ratings,,,\n,,,\nuser,item,rating,\n1,7,2.5,\n1,8,3,\n2,7,1,\n",
        ",user,item,rating\n,1,7,2.5\n,1,8,3\n,2,7,1\n",
        "rating,review,movieId,userId\n2.5,\"so,\nso\",7,1\n3,,8,1\n1,bad,7,2\n",
        "1,7,2.5,2024-01-05 10:00\n1,8,3,2024-01-06 11:30\n2,7,1,2024-02-01 09:00\n",
    ] {
        let matrix = read_with(text, |options| {
            options.layout = text.starts_with(",0").then_some(Layout::Long);
            options.header = text.starts_with(",0").then_some(true);
        });
        assert_eq!(
            listed(&matrix.expect(text)),
            "1/7=2.5 1/8=3 2/7=1",
            "{text}"
        );
    }
    assert_reads(
        "1.0e+00 2.0e+00 5.0e-01\n1.0e+00 3.0e+00 2.0e+00\n",
        "1.0e+00/2.0e+00=0.5 1.0e+00/3.0e+00=2",
    );
    assert_reads(
        "alice,Heat,5\nbob,Up,3\ncy,Big,1\n",
        "alice/Heat=5 bob/Up=3 cy/Big=1",
    );
    assert_reads("4 2 1", "4/2=1");
}

#[test]
fn the_headers_that_pandas_makes_up_are_not_entries() {
    let body: String = (0..12)
        .map(|at| format!("{},{},{at}.5\n", at / 4, at % 4))
        .collect();
    for header in ["0,1,2\n", "level_0,level_1,0\n", ",,0\n"] {
        assert_reads(format!("{header}{body}"), &listed(&read(&body).unwrap()));
    }
    let integers = read("0,1,2\n0,2,5\n1,1,3\n").unwrap();
    assert!(integers.entries.len() == 3 && integers.warnings[0].contains("--header yes"));
}

#[test]
fn a_rising_first_line_is_a_header_only_if_the_others_do_not_rise() {
    let line = |value: &dyn Fn(u32) -> f64| {
        (1..=12)
            .map(|at| value(at).to_string())
            .collect::<Vec<_>>()
            .join(",")
            + "\n"
    };
    let products: String = (1..=5)
        .map(|row| line(&|col| f64::from(row * col)))
        .collect();
    assert_eq!(read(products).unwrap().entries.len(), 60);
    let spectra = line(&|at| 400.5 + f64::from(at)) + &line(&|at| f64::from(at).sin());
    assert_eq!(read(spectra).unwrap().col_ids[0], "401.5");
}

#[test]
fn wide_tables_of_common_programs() {
    let labelled = "a/2001=1.5 a/2003=3 b/2002=0 b/2003=-4 c/2001=7";
    for text in [
        "name,2001,2002,2003\na,1.5,,3\nb,NA,0,-4\nc,7,..,NaN\n",
        ",2001,2002,2003\na,1.5,,3\nb,,0,-4\nc,7,,\n",
        "\"2001\" \"2002\" \"2003\"\n\"a\" 1.5 NA 3\n\"b\" NA 0 -4\n\"c\" 7 NA NA\n",
        "Land;2001;2002;2003\na;1,5;;3\nb;;0;-4\nc;7\n",
        "\"Data Source\",\"WDI\",\n\n\"Last Updated\",\"2024-03-28\",\n\nName,Code,2001,2002,2003,\na,4,1.5,,3,\nb,8,,0,-4,\nc,9,7,,,\n",
        "region,name,2001,2002,2003,notes\nx,a,1.5,,3,good\nx,b,,0,-4,fair\ny,c,7,,,poor\n",
    ] {
        assert_reads(text, labelled);
    }
    let numbered = "1/1=1.5 1/3=3 2/2=0 2/3=-4 4/1=7";
    assert_reads("1.5,NaN,3\nNaN,0,-4\nNaN,NaN,NaN\n7,NaN,NaN\n", numbered);
    assert_reads("1.5,,3\n,0,-4\n,,\n7,,\n", numbered);
    assert_reads(
        "  1.5e+00  nan  3.0e+00\n  nan  0 -4\nnan nan nan\n7 nan nan\n",
        numbered,
    );
    assert_reads("0,1,2,3\n1.5,,1,\n,0,,2\n", "1/0=1.5 1/2=1 2/1=0 2/3=2");
    assert_reads(
        "userId,31,47,50,60\n1,4,,5,\n2,,3,,1\n",
        "1/31=4 1/50=5 2/47=3 2/60=1",
    );
    assert_reads("id,w,x,y,z\n5,4,,5,\n9,,3,,1\n", "5/w=4 5/y=5 9/x=3 9/z=1");
}

#[test]
fn repeated_labels_get_distinct_ids() {
    let text = "a,b,x,x,y\nk,p,1.5,2,\nk,q,3,,4\nm,p,5,,\nm,p,6,,\n";
    let matrix = read_with(text, |options| options.layout = Some(Layout::Wide)).unwrap();
    assert_eq!(matrix.row_ids, ["k / p", "k / q", "m / p", "m / p (row 4)"]);
    assert_eq!(matrix.col_ids, ["x", "x (column 2)", "y"]);
    assert_eq!(matrix.warnings.len(), 2);
}

#[test]
fn a_table_with_two_readings_names_the_flag_that_settles_it() {
    let marks = "student,maths,art\nal,7,5\nbo,8,3\ncy,7,9\n";
    assert_refused(marks, &["--layout long", "--layout wide"]);
    let read_as =
        |layout| listed(&read_with(marks, |options| options.layout = Some(layout)).unwrap());
    assert_eq!(read_as(Layout::Long), "al/7=5 bo/8=3 cy/7=9");
    assert!(read_as(Layout::Wide).starts_with("al/maths=7 al/art=5 bo/maths=8"));
    assert_refused("1,2,3,4\n1,3,5,2\n2,2,1,1\n", &["--layout"]);
    assert_refused("1,2\n1,3\n2,2\n", &["--layout"]);

    let codes = "code,w,x,y,z\n1,.5,1,,2\n2,.5,,1,2\n4,.5,1,1,\n7,.5,1,1,2\n8,.5,1,1,2\n";
    assert_refused(codes, &["--label-columns"]);
    assert_eq!(
        read_with(codes, |options| options.label_columns = Some(1))
            .unwrap()
            .row_ids[2],
        "4"
    );

    let rising = "a,1,2,5\nb,4,,1\nc,3,2,\n";
    assert_refused(rising, &["--header"]);
    assert_eq!(
        read_with(rising, |options| options.header = Some(true))
            .unwrap()
            .col_ids,
        ["1", "2", "5"]
    );
}

#[test]
fn a_long_table_with_several_id_columns_asks_for_them() {
    let text = "Name,Code,Year,Value\nChad,TCD,2000,1e9\nChad,TCD,2001,2e9\n\"Korea, Rep.\",KOR,2000,5e11\n";
    assert_refused(text, &["--columns", "'Year'"]);
    let read_columns = |columns: &str| {
        read_with(text, |options| {
            options.columns = columns.split(',').map(Into::into).collect()
        })
    };
    assert_eq!(read_columns("code,Year,4").unwrap().row_ids, ["KOR", "TCD"]);
    assert!(
        read_columns("Code,Month,Value")
            .unwrap_err()
            .to_string()
            .contains("'Month'")
    );
    assert!(read_columns("Code,Code,Value").is_err());
}

#[test]
fn weights_are_read_and_checked() {
    let matrix = read("user,item,rating,weight\n1,1,5,2\n1,2,3,0.5\n").unwrap();
    let entries =
        dasyflexa::completion::Entries::new((1, 2), vec![0, 0], vec![0, 1], vec![5.0, 3.0]);
    assert_eq!(
        matrix.entries,
        entries.unwrap().with_weights(vec![2.0, 0.5]).unwrap()
    );
    assert_refused(
        "user,item,rating,weight\n1,1,5,2\n1,2,3,-1\n",
        &["line 3", "weight"],
    );
}

#[test]
fn a_word_among_a_wide_tables_values_is_refused() {
    assert_refused(
        "name,x,y,z\na,1.5,2,3\nb,4,oops,6\nc,1,,2\n",
        &["line 3", "column 3", "'oops'"],
    );
    assert_refused(
        "name,2001,2002,2003\na,1,2,3\nb,4,5,6,7\nc,1,,2\n",
        &["line 3", "5 cells"],
    );
}

#[test]
#[ignore = "needs DASYFLEXA_DATA"]
fn real_files_have_their_published_sizes() {
    for (name, columns, entries, shape) in [
        ("movielens-small.csv", "", 100_004, Some((671, 9066))),
        ("movietweetings.dat", "", 100_000, None),
        ("movietweetings-10core.tsv", "", 44_613, None),
        ("jester.mtx.gz", "", 1_810_455, Some((24_983, 100))),
        ("fertility.mtx", "", 10_284, None),
        ("gdp.csv", "Country Code,Year,Value", 13_979, None),
    ] {
        let mut options = ReadOptions::default();
        options.columns = columns.split_terminator(',').map(Into::into).collect();
        let matrix = read_matrix(external_data("completion").join(name), &options).unwrap();
        assert_eq!(
            (matrix.entries.len(), matrix.duplicates),
            (entries, 0),
            "{name}"
        );
        assert!(
            shape.is_none_or(|shape| shape == matrix.entries.shape()),
            "{name}"
        );
    }
}

#[test]
fn a_column_meant_both_by_its_name_and_by_its_number_is_refused_by_file() {
    let outcome = read_with("user,item,1\na,b,2\n", |options| {
        options.header = Some(true);
        options.columns = ["1", "2", "3"].map(Into::into).into();
    });
    let message = outcome.unwrap_err().to_string();
    let cause = "'1' and '3' both mean column 3";
    assert!(
        message.contains("data.txt") && message.contains(cause),
        "{message}"
    );
}

#[test]
fn damaged_copies_of_published_layouts_are_read_or_refused() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/complete");
    let pieces = [
        ",", ";", "\t", "\n", ":", "1:\n", " p", "\"", "$", "%", "-999", "id", "\\time", "é", "",
    ];
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for file in std::fs::read_dir(folder).unwrap() {
        let original = std::fs::read(file.unwrap().path()).unwrap();
        for _ in 0..150 {
            let mut bytes = original.clone();
            for _ in 0..rng.usize(1..5) {
                let at = rng.usize(..=bytes.len());
                let end = bytes.len().min(at + rng.usize(..4).pow(3));
                bytes.splice(at..end, rng.choice(pieces).unwrap().bytes());
            }
            match read(bytes) {
                Ok(matrix) => {
                    let (rows, cols) = (matrix.row_ids.len(), matrix.col_ids.len());
                    assert!(
                        matrix
                            .entries
                            .iter()
                            .all(|(row, col, value)| row < rows && col < cols && value.is_finite())
                    );
                    accepted += 1;
                }
                Err(error) => {
                    assert_eq!(error.kind(), dasyflexa::ErrorKind::InvalidInput, "{error}")
                }
            }
        }
    }
    assert!(accepted > 200);
}
