//! Codes that stand for a gap: those that the user names, and those that the values suggest.

use super::number::parse_cell;
use crate::io::errors::excerpt;
use crate::io::options::Decimal;
use crate::{Error, Result};

const MOST_CODES: usize = 16;
const MOST_CODE_BYTES: usize = 64;
/// With fewer other values than this, a column has no range for a code to stand out from.
const LEAST_OTHER_VALUES: usize = 3;

/// The spellings of a gap that the user has added. A number matches by value, so `-999` covers
/// `-999.0`, and a word matches in any letter case. They are kept inline, so that a `Dialect` can
/// be copied to each parser.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GapCodes {
    count: usize,
    /// NaN for a word.
    numbers: [f64; MOST_CODES],
    spellings: [(usize, [u8; MOST_CODE_BYTES]); MOST_CODES],
}

impl GapCodes {
    pub const NONE: Self = Self {
        count: 0,
        numbers: [f64::NAN; MOST_CODES],
        spellings: [(0, [0; MOST_CODE_BYTES]); MOST_CODES],
    };

    pub fn new(codes: &[String]) -> Result<Self> {
        let mut all = Self::NONE;
        for (at, code) in codes.iter().map(|code| code.trim()).enumerate() {
            if at == MOST_CODES || code.len() > MOST_CODE_BYTES {
                let rule = format!("there may be {MOST_CODES}, of {MOST_CODE_BYTES} bytes each");
                return Err(Error::setting("a code for gaps", excerpt(code), &rule));
            }
            all.numbers[at] = parse_cell(code, None).ok().flatten().unwrap_or(f64::NAN);
            all.spellings[at].0 = code.len();
            all.spellings[at].1[..code.len()].copy_from_slice(code.as_bytes());
            all.count += 1;
        }
        Ok(all)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// As [`parse_cell`], with these codes as gaps too.
    #[inline]
    pub fn parse(&self, cell: &str, decimal: Option<Decimal>) -> Result<Option<f64>, String> {
        match parse_cell(cell, decimal) {
            parsed if self.is_empty() => parsed,
            Ok(Some(value)) if self.has_number(value) => Ok(None),
            Ok(None) => Ok(None),
            _ if self.spells(cell) => Ok(None),
            parsed => parsed,
        }
    }

    #[inline]
    pub fn matches(&self, cell: &str, decimal: Option<Decimal>) -> bool {
        let is_code =
            || matches!(parse_cell(cell, decimal), Ok(Some(value)) if self.has_number(value));
        !self.is_empty() && (self.spells(cell) || is_code())
    }

    fn spells(&self, cell: &str) -> bool {
        let mut spellings = self.spellings[..self.count].iter();
        spellings.any(|(len, bytes)| cell.as_bytes().eq_ignore_ascii_case(&bytes[..*len]))
    }

    pub fn has_number(&self, value: f64) -> bool {
        self.numbers[..self.count].contains(&value)
    }
}

/// Whether a value is of the sort that people choose for gaps: 99, −999.9, 9999, −200, −7777.
pub(crate) fn looks_like_code(value: f64) -> bool {
    if value.abs() < 9.0 || value.abs() > 1e10 {
        return false;
    }
    let digits = value.abs().to_string().replace('.', "").into_bytes();
    let (first, rest) = (digits[0], &digits[1..]);
    let repeats = rest.iter().all(|&digit| digit == first);
    let is_round = value <= -100.0 && rest.iter().all(|&digit| digit == b'0');
    match value < 0.0 {
        true => is_round || (repeats && (first == b'9' || rest.len() >= 2)),
        false => repeats && first == b'9' && value >= 99.0,
    }
}

/// The least or the greatest of a column's values, if it looks like a code for gaps and stands
/// apart from the others.
pub(crate) fn suspected_code(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let (least, greatest) = range(values.clone());
    let stands_apart = |&code: &f64| {
        let others = values.clone().filter(|&value| value != code);
        let (low, high) = range(others.clone());
        let count = values.clone().filter(|&value| value == code).count();
        let distance = (low - code).max(code - high);
        let is_lone_negative = code < 0.0 && low >= 0.0;
        // A value that recurs exactly needs less distance to be doubted.
        let is_far = distance > (high - low) * if count > 1 { 1.0 } else { 5.0 };
        others.count() >= LEAST_OTHER_VALUES && low < high && (is_lone_negative || is_far)
    };
    let extremes = [least.min(0.0), greatest.max(0.0)].into_iter();
    (extremes.filter(|&value| looks_like_code(value))).find(stands_apart)
}

/// The least and the greatest value.
pub(crate) fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    values.fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

/// The warning that `code` occurs in `columns`, which are named as a message should name them.
pub(crate) fn code_warning(file: &str, code: f64, columns: &str) -> String {
    format!(
        "{file}: {code} in {columns} looks like a code for a gap, but is read as a value; \
         if it is one, give --missing {code}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_match_by_value_and_words_in_any_case() {
        let codes = GapCodes::new(&["-999".into(), "Refused".into()]).unwrap();
        for cell in ["-999", "-999.00", "-9.99e2", "REFUSED", "NA"] {
            assert_eq!(codes.parse(cell, None), Ok(None), "{cell}");
        }
        assert_eq!(codes.parse("-999,0", Some(Decimal::Comma)), Ok(None));
        assert_eq!(codes.parse("999", None), Ok(Some(999.0)));
        assert!(codes.parse("other", None).is_err());
        assert!(GapCodes::new(&vec!["x".to_owned(); 17]).is_err());
    }

    #[test]
    fn only_codes_that_stand_apart_are_suspected() {
        let cases: [(&[f64], _); 8] = [
            (&[10.1, -999.0, 8.2, 12.0], Some(-999.0)),
            (&[647.0, -200.0, 2040.0, 900.0], Some(-200.0)),
            (&[-5.0, -99.9, 20.0, 3.0, -99.9], Some(-99.9)),
            (&[1.0, 99.0, 5.0, 3.0], Some(99.0)),
            (&[12.0, 99.0, 85.0, 60.0, 99.0], None),
            (&[-200.0, -150.0, 30.0, 180.0], None),
            (&[-1.0, 0.0, 1.0, 2.0], None),
            (&[0.0, 0.0, 0.0, 999.0], None),
        ];
        for (values, code) in cases {
            assert_eq!(suspected_code(values.iter().copied()), code, "{values:?}");
        }
    }
}
