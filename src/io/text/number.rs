//! Numbers and gaps, as programs and people spell them.

use crate::io::errors::excerpt;
use crate::io::options::Decimal;

/// What R, pandas, MATLAB, Stata, databases, spreadsheets and the World Bank write for a gap.
const GAPS: [&str; 19] = [
    "", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "n.a.", "null", "none", "\\n", ".", "..",
    "...", "?", ":", "-", "–", "—",
];

pub(crate) fn is_gap(cell: &str) -> bool {
    cell.len() <= 4 && GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap))
}

/// A finite number, `None` for a gap, or why the cell is neither. With no `decimal` given, a point
/// is the decimal mark, and so is a comma where it cannot be grouping thousands.
#[inline]
pub(crate) fn parse_cell(cell: &str, decimal: Option<Decimal>) -> Result<Option<f64>, String> {
    if cell.is_empty() {
        return Ok(None);
    }
    if decimal != Some(Decimal::Comma) || !cell.contains('.') {
        let plain = fast_float2::parse::<f64, _>(cell);
        if let Some(value) = plain.ok().filter(|value| value.is_finite()) {
            return Ok(Some(value));
        }
    }
    if decimal == Some(Decimal::Comma)
        && let Some(value) = read_plain_comma(cell)
    {
        return Ok(Some(value));
    }
    parse_unusual(cell, decimal)
}

/// A number such as `-12,5`, which is nearly every cell of a table with decimal commas.
#[inline]
fn read_plain_comma(cell: &str) -> Option<f64> {
    let mut buffer = [0; 32];
    let text = buffer.get_mut(..cell.len())?;
    for (to, from) in text.iter_mut().zip(cell.bytes()) {
        *to = match from {
            b',' => b'.',
            b'0'..=b'9' | b'-' => from,
            _ => return None,
        };
    }
    fast_float2::parse(text).ok()
}

#[cold]
fn parse_unusual(cell: &str, decimal: Option<Decimal>) -> Result<Option<f64>, String> {
    if is_gap(cell) {
        return Ok(None);
    }
    let readings = (read(cell, Decimal::Point), read(cell, Decimal::Comma));
    let value = match (decimal, readings) {
        (_, (None, None)) => return Err(format!("{} is not a number", excerpt(cell))),
        (Some(Decimal::Point), (Some(value), _)) | (Some(Decimal::Comma), (_, Some(value))) => {
            value
        }
        (None, (Some(value), None) | (None, Some(value))) => value,
        (None, (Some(point), Some(comma))) if point == comma || !cell.contains(',') => point,
        (None, (Some(point), Some(comma))) => {
            let cell = excerpt(cell);
            return Err(format!(
                "{cell} could be {point} or {comma}; say which with --decimal point or --decimal comma"
            ));
        }
        (Some(_), _) => {
            let cell = excerpt(cell);
            return Err(format!(
                "{cell} does not have the decimal mark of the other numbers (see --decimal)"
            ));
        }
    };
    match value.is_finite() {
        true => Ok(Some(value)),
        false => Err(format!("{} is not a finite number", excerpt(cell))),
    }
}

/// The cell's value under one decimal mark, finite or not. It may have thousands in groups, a
/// typeset minus or a Fortran exponent.
pub(in crate::io) fn read(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = match decimal {
        Decimal::Point => ('.', ','),
        Decimal::Comma => (',', '.'),
    };
    if let Ok(value) = fast_float2::parse(cell)
        && !cell.contains(other)
    {
        return Some(value);
    }
    let unsigned = cell.strip_prefix(['-', '+', '−']).unwrap_or(cell);
    if !unsigned.starts_with(|first: char| first.is_ascii_digit() || first == mark) {
        return None;
    }
    let whole_end = unsigned.find([mark, 'e', 'E', 'd', 'D']);
    let (whole, rest) = unsigned.split_at(whole_end.unwrap_or(unsigned.len()));
    let groups: Vec<&str> = whole
        .split([other, ' ', '\'', '’', '\u{a0}', '\u{202f}'])
        .collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if (groups.len() > 1 && !is_grouped) || rest.contains(other) {
        return None;
    }
    let sign = if cell.starts_with(['-', '−']) {
        "-"
    } else {
        ""
    };
    let rest = rest.replace(mark, ".").replace(['d', 'D'], "e");
    fast_float2::parse(format!("{sign}{}{rest}", groups.concat())).ok()
}

/// The number in `$1,200`, `-£5`, `3,50 €` or `12%`.
pub(crate) fn amount(cell: &str, decimal: Option<Decimal>) -> Option<f64> {
    const SIGNS: [char; 6] = ['$', '£', '€', '¥', '₹', '%'];
    let (sign, unsigned) = cell
        .strip_prefix('-')
        .map_or((1.0, cell), |rest| (-1.0, rest));
    let digits = (unsigned
        .strip_prefix(SIGNS)
        .or(unsigned.strip_suffix(SIGNS)))?
    .trim();
    let value = parse_cell(digits, decimal).or_else(|_| parse_cell(digits, None));
    // Where the sign comes first, a lone comma groups thousands.
    let grouped = || read(digits, Decimal::Point).filter(|_| unsigned.starts_with(SIGNS));
    let value = value.unwrap_or_else(|_| grouped());
    value
        .filter(|value| value.is_finite())
        .map(|value| sign * value)
}

/// A cell of Eurostat's without its flags: `5.8 p` is 5.8, and `: c` is a gap.
pub(crate) fn without_flags(cell: &str) -> &str {
    match cell.rsplit_once(' ') {
        Some((value, flags))
            if flags
                .bytes()
                .all(|flag| flag.is_ascii_alphabetic() || flag == b'@')
                && (value == ":" || is_number(value)) =>
        {
            value
        }
        _ => cell,
    }
}

/// Whether the cell is a number under either decimal mark. Infinity counts; a gap does not.
pub(crate) fn is_number(cell: &str) -> bool {
    !is_gap(cell) && (read(cell, Decimal::Point).or_else(|| read(cell, Decimal::Comma))).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_give_their_values() {
        let (point, comma) = (Some(Decimal::Point), Some(Decimal::Comma));
        for (cell, decimal, value) in [
            ("1D0", None, 1.0),
            ("-2.5d-1", None, -0.25),
            ("−3", None, -3.0),
            ("3,5", None, 3.5),
            ("0,125", None, 0.125),
            ("1.234", None, 1.234),
            ("1,234", point, 1234.0),
            ("1,234", comma, 1.234),
            ("1.234", comma, 1234.0),
            ("1.234,5", None, 1234.5),
            ("1 234 567.5", None, 1_234_567.5),
            ("-12,50", comma, -12.5),
            (",5", comma, 0.5),
            ("1,5E+03", comma, 1500.0),
        ] {
            assert_eq!(parse_cell(cell, decimal), Ok(Some(value)), "{cell}");
        }
    }

    #[test]
    fn doubtful_cells_are_refused() {
        for cell in [
            "1,234",
            "inf",
            "-Infinity",
            "1e999",
            "five",
            "1 2",
            "1,2,3",
            "5%",
            "--1",
        ] {
            assert!(parse_cell(cell, None).is_err(), "{cell}");
        }
        assert!(parse_cell("1,2,3", Some(Decimal::Comma)).is_err());
        assert!(parse_cell("3.5", Some(Decimal::Comma)).is_err());
    }
}
