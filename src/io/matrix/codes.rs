//! Finds values that look like codes for gaps, such as −999, and warns of them.

use super::triplets::Labelled;
use crate::io::errors::{excerpt, listed};
use crate::io::text::gap_codes::{code_warning, looks_like_code, range, suspected_code};

/// One warning for each suspected code. Only a wide table's columns are judged one by one: those
/// of triplets are many and short.
pub(super) fn warnings(file: &str, found: &Labelled, is_wide: bool) -> Vec<String> {
    let (cols, values) = (&found.triplets.cols, &found.triplets.values);
    if !is_wide {
        let code = suspected_code(values.iter().copied());
        return Vec::from_iter(code.map(|code| code_warning(file, code, "the values")));
    }
    let cells = || {
        cols.iter()
            .map(|&col| col as usize)
            .zip(values.iter().copied())
    };
    let mut ranges = vec![range(std::iter::empty()); found.col_ids.len()];
    for (col, value) in cells() {
        ranges[col] = (ranges[col].0.min(value), ranges[col].1.max(value));
    }
    let is_doubtful = |&(least, most): &(f64, f64)| looks_like_code(least) || looks_like_code(most);
    let mut doubtful: Vec<_> = (ranges.iter())
        .map(|range| is_doubtful(range).then(Vec::new))
        .collect();
    for (col, value) in cells() {
        doubtful[col]
            .iter_mut()
            .for_each(|values| values.push(value));
    }
    let mut codes: Vec<f64> = Vec::new();
    for values in doubtful.iter().flatten() {
        let code = suspected_code(values.iter().copied());
        codes.extend(code.filter(|code| !codes.contains(code)));
    }
    let warning = |code: f64| {
        let columns = found.col_ids.iter().zip(&ranges);
        let columns = columns.filter(|(_, range)| range.0 == code || range.1 == code);
        code_warning(file, code, &listed(columns.map(|(id, _)| excerpt(id))))
    };
    codes.into_iter().map(warning).collect()
}
