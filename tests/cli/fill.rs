//! `--fill`: the user's table, with only its gaps changed.

use super::*;

const FIXED: &str = "--rank 1 --lambda 1e-6 --bias none --nonnegative --precision f64 --tol 1e-9";

#[test]
fn hidden_fertility_rates_are_filled_better_than_by_means() {
    let place = Place::new();
    let original = place.text("fertility.csv");
    let (original, mut rng) = (cells(&original), fastrand::Rng::with_seed(5));
    let (mut table, mut hidden) = (original.clone(), Vec::new());
    for (row, col) in (1..table.len()).flat_map(|row| (4..58).map(move |col| (row, col))) {
        if !table[row][col].is_empty() && rng.f64() < 0.1 {
            table[row][col] = "";
            hidden.push((row, col));
        }
    }
    place.write(
        "gaps.csv",
        table
            .iter()
            .map(|line| line.join(",") + "\n")
            .collect::<String>(),
    );
    place.run("complete gaps.csv --fill filled.csv");
    let filled = place.text("filled.csv");
    let filled = cells(&filled);
    assert_eq!(filled.len(), table.len());
    for (before, after) in table.iter().zip(&filled) {
        assert_eq!(before.len(), after.len());
        for (before, after) in before.iter().zip(after) {
            assert!(before == after || (before.is_empty() && number(after).is_finite()));
        }
    }
    let mean = |cells: Vec<&str>| {
        let known: Vec<f64> = cells.iter().filter_map(|cell| cell.parse().ok()).collect();
        known.iter().sum::<f64>() / known.len().max(1) as f64
    };
    let rmse = |guess: &dyn Fn(usize, usize) -> f64| {
        let squares = hidden
            .iter()
            .map(|&(row, col)| (guess(row, col) - number(original[row][col])).powi(2));
        (squares.sum::<f64>() / hidden.len() as f64).sqrt()
    };
    let ours = rmse(&|row, col| number(filled[row][col]));
    let by_rows = rmse(&|row, _| mean(table[row][4..].to_vec()));
    let by_cols = rmse(&|_, col| mean(table[1..].iter().map(|line| line[col]).collect()));
    println!("RMSE {ours:.4}; row means {by_rows:.4}; column means {by_cols:.4}");
    assert!(ours < 0.5 * by_rows.min(by_cols));
}

/// Checks `filled` against `expected`, in which `?` stands for about 9.
#[track_caller]
fn assert_filled(filled: &str, expected: &str, mark: char) {
    let (before, after) = expected.split_once('?').unwrap();
    let value = filled
        .strip_prefix(before)
        .and_then(|rest| rest.strip_suffix(after))
        .expect(filled);
    assert!(
        value.contains(mark) && (number(&value.replace(',', ".")) - 9.0).abs() < 0.01,
        "{filled}"
    );
}

#[test]
fn each_layout_comes_back_as_it_was() {
    let place = Place::new();
    let market = "%%MatrixMarket matrix coordinate real";
    for (input, expected) in [
        (
            "Title\n\nname,x,y\n\"a, b\",1.50,3\n# note\nc,4.5,NA\n".into(),
            "Title\n\nname,x,y\n\"a, b\",1.50,3\n# note\nc,4.5,?\n".into(),
        ),
        (
            ",=x,y\n@a,1.5,3\n-7,4.5,\n".into(),
            ",'=x,y\n'@a,1.5,3\n-7,4.5,?\n".into(),
        ),
        ("1.5 3\n4.5 nan".into(), "1.5 3\n4.5 ?\n".into()),
        (
            "a,x,1,99999999\na,y,3,99999999\nb,x,3,99999999".into(),
            "a,x,1,99999999\na,y,3,99999999\nb,x,3,99999999\nb,y,?,\n".into(),
        ),
        (
            "b::y::NA\na::x::1\na::y::3\nb::x::3\n".into(),
            "b::y::?\na::x::1\na::y::3\nb::x::3\n".into(),
        ),
        (
            format!("{market} general\n2 2 3\n2 1 3\n1 1 1\n1 2 3\n"),
            format!("{market} general\n2 2 4\n1 1 1.0\n2 1 3.0\n1 2 3.0\n2 2 ?\n"),
        ),
    ] {
        let (filled, _) = printed(
            place.feed(&format!("complete - {FIXED} --fill -"), input.as_bytes()),
            0,
        );
        assert_filled(&filled, &expected, '.');
    }
}

#[test]
fn a_spreadsheets_encoding_line_ends_and_decimal_commas_are_kept() {
    let (place, text) = (Place::new(), "Land;x;y\r\nZoë;1,5;3\r\nb;4,5;\r\n");
    let expected = "Land;x;y\r\nZoë;1,5;3\r\nb;4,5;?\r\n";
    place.write(
        "legacy.csv",
        text.chars().map(|symbol| symbol as u8).collect::<Vec<_>>(),
    );
    place.run(&format!("complete legacy.csv {FIXED} --fill out.csv"));
    assert_filled(
        &place
            .bytes("out.csv")
            .into_iter()
            .map(char::from)
            .collect::<String>(),
        expected,
        ',',
    );

    let wide: Vec<u8> = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    place.write("wide.csv", wide);
    place.run(&format!("complete wide.csv {FIXED} --fill out.csv"));
    let units: Vec<u16> = place
        .bytes("out.csv")
        .chunks(2)
        .map(|unit| u16::from_le_bytes([unit[0], unit[1]]))
        .collect();
    assert_filled(
        &String::from_utf16(&units).unwrap(),
        &format!("\u{feff}{expected}"),
        ',',
    );
}

#[test]
fn a_name_ending_in_gz_is_gzipped() {
    let place = Place::new();
    place.run("complete ratings.csv --lambda 1 --fill full.csv.gz");
    let report = place.report("complete full.csv.gz --lambda 1");
    assert!(report["entries"] == 16 && report["read_as"].as_str().unwrap().contains("gzipped"));
}

#[test]
fn an_array_is_filled_as_text_or_as_an_array() {
    let place = Place::new();
    place.write("a.npy", include_bytes!("../files/formats/array.npy"));
    place.write("s.npz", include_bytes!("../files/formats/sparse.npz"));
    let entries = |name: &str| {
        let matrix = dasyflexa::io::read_matrix(place.path(name), &Default::default()).unwrap();
        let mut entries: Vec<_> = matrix.entries.iter().collect();
        entries.sort_by_key(|&(row, col, _)| (row, col));
        entries
    };
    let fill = |data: &str, name: &str| {
        let arguments = format!("complete {data} --deterministic --fill {name}");
        place.command(&arguments).output().unwrap().status.code()
    };
    for data in ["a.npy", "s.npz"] {
        assert_eq!(
            ["out.txt", "out.npy", "out.xlsx"].map(|name| fill(data, name)),
            [0, 0, 2].map(Some)
        );
        let filled = entries("out.npy");
        assert_eq!((filled.len(), &filled), (20 * 8, &entries("out.txt")));
        assert!(entries(data).iter().all(|entry| filled.contains(entry)));
    }
}
