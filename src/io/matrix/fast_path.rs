//! The fast path for the commonest line: two small integers and a number, with nothing unusual.
//! Any other line is left to the general parsers, which would read this one the same.

/// The start of a line, as `row`, `col` and `value`.
pub(super) struct PlainEntry {
    pub row: u32,
    pub col: u32,
    pub value: f64,
    /// The bytes that the three take.
    pub length: usize,
}

#[inline]
pub(super) fn plain_entry(text: &[u8], separator: u8) -> Option<PlainEntry> {
    let (row, after_row) = integer_before(text, separator)?;
    let (col, after_col) = integer_before(after_row, separator)?;
    let (value, length) =
        short_decimal(after_col).or_else(|| fast_float2::parse_partial(after_col).ok())?;
    value.is_finite().then_some(PlainEntry {
        row,
        col,
        value,
        length: text.len() - after_col.len() + length,
    })
}

/// As [`plain_entry`], for two integers with no value, which count 1. `ending` follows them.
#[inline]
pub(super) fn plain_pair(text: &[u8], separator: u8, ending: u8) -> Option<PlainEntry> {
    let (row, after_row) = integer_before(text, separator)?;
    let (col, after_col) = integer_before(after_row, ending)?;
    Some(PlainEntry {
        row,
        col,
        value: 1.0,
        length: text.len() - after_col.len() - 1,
    })
}

/// A number such as `4` or `3.5` at the start of `text`, and its length. Its digits and the power
/// of ten are both exact, so their quotient is correctly rounded.
#[inline]
fn short_decimal(text: &[u8]) -> Option<(f64, usize)> {
    const POWERS: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
    let (mut digits, mut point) = (0_u32, None);
    for (at, &byte) in text.first_chunk::<8>()?.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + u32::from(byte - b'0'),
            b'.' if at > 0 && point.is_none() => point = Some(at),
            b'\n' | b',' | b';' | b'\t' | b' ' if at > 0 => {
                let decimals = point.map_or(0, |point| at - point - 1);
                return Some((f64::from(digits) / POWERS[decimals], at));
            }
            _ => return None,
        }
    }
    None
}

/// Up to seven digits with no leading zero, and the text after the separator that ends them.
/// All the digits are taken at once, since a loop would mispredict their number.
#[inline]
fn integer_before(text: &[u8], separator: u8) -> Option<(u32, &[u8])> {
    const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    let bytes: &[u8; 8] = text.first_chunk()?;
    let digits = u64::from_le_bytes(*bytes) ^ (EACH_BYTE * u64::from(b'0'));
    // Adding 0x76 sets the top bit of a byte above 9.
    let others = (digits.wrapping_add(EACH_BYTE * 0x76) | digits) & (EACH_BYTE * 0x80);
    let length = others.trailing_zeros() as usize / 8;
    if length == 0 || bytes.get(length) != Some(&separator) || (bytes[0] == b'0' && length > 1) {
        return None;
    }
    let ones = digits << (64 - 8 * length);
    let twos = (ones * 10 + (ones >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (twos * 100 + (twos >> 16)) & 0x0000_FFFF_0000_FFFF;
    let value = fours.wrapping_mul(10_000) + (fours >> 32);
    Some((value as u32, &text[length + 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_decimals_are_rounded_as_the_standard_library_rounds_them() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..100_000 {
            let text: String = (0..rng.usize(..10))
                .filter_map(|_| rng.choice(*b"0123456789..e-"))
                .map(char::from)
                .collect();
            if let Some((value, length)) = short_decimal(format!("{text}\n12345678").as_bytes()) {
                assert_eq!((Ok(value), length), (text.parse(), text.len()), "{text}");
            }
        }
        assert_eq!(short_decimal(b"3.5,12345"), Some((3.5, 3)));
    }

    #[test]
    fn the_fast_path_takes_just_the_integers_that_print_as_they_came() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..100_000 {
            let symbol = |_| rng.choice("01234567899999/:a é".chars().collect::<Vec<_>>());
            let id: String = (0..9).filter_map(symbol).collect();
            let id: String = id.chars().take(rng.usize(..10)).collect();
            let expected = id
                .parse::<u32>()
                .ok()
                .filter(|n| *n < 10_000_000 && n.to_string() == id);
            let found = integer_before(format!("{id},12345678").as_bytes(), b',').map(|at| at.0);
            assert_eq!(found, expected, "{id}");
        }
    }
}
