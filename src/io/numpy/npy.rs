//! The header of a NumPy `.npy` array, format versions 1 to 3.

use std::io::{self, Read, Write};

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit on a header that it does not trust.
const MAX_HEADER_BYTES: usize = 10_000;

/// The type and the shape of an array.
#[derive(Debug)]
pub(in crate::io) struct Header {
    /// NumPy's letter for the type: `f`, `i`, `u`, `b`, `U` or `S`.
    pub kind: u8,
    pub item_bytes: usize,
    pub big_endian: bool,
    pub fortran_order: bool,
    pub shape: Vec<usize>,
}

pub(in crate::io) fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

pub(crate) fn write_header(out: &mut dyn Write, dtype: &str, shape: &[usize]) -> io::Result<()> {
    let sides: String = shape.iter().map(|side| format!("{side},")).collect();
    let text = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({sides}), }}");
    // The data start at a multiple of 64 bytes, after the 10 that come before the text.
    let length = (text.len() + 11).next_multiple_of(64) - 10;
    out.write_all(MAGIC)?;
    out.write_all(&[1, 0])?;
    out.write_all(&(length as u16).to_le_bytes())?;
    writeln!(out, "{text:0$}", length - 1)
}

pub(in crate::io) fn read_header(source: &mut dyn Read) -> io::Result<Header> {
    let (mut start, mut length) = ([0; 8], [0; 4]);
    source.read_exact(&mut start)?;
    match start.strip_prefix(MAGIC) {
        Some([1, _]) => source.read_exact(&mut length[..2])?,
        Some([2 | 3, _]) => source.read_exact(&mut length)?,
        _ => return Err(invalid("it is not a NumPy array")),
    }
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_HEADER_BYTES {
        return Err(invalid("its header is too long"));
    }
    let mut text = vec![0; length];
    source.read_exact(&mut text)?;
    let header = str::from_utf8(&text).ok().and_then(parse_header);
    header.ok_or_else(|| invalid("it is not a plain array of numbers or strings"))
}

fn parse_header(text: &str) -> Option<Header> {
    let value_of = |key: &str| {
        let (_, after_key) = text.split_once(key)?;
        Some(after_key.split_once(':')?.1.trim_start())
    };
    let (dtype, _) = value_of("'descr'")?.strip_prefix('\'')?.split_once('\'')?;
    let (sides, _) = value_of("'shape'")?.strip_prefix('(')?.split_once(')')?;
    let sides = sides.split(',').map(str::trim).filter(|s| !s.is_empty());
    let &[order, kind, ..] = dtype.as_bytes() else {
        return None;
    };
    let item_bytes = match (kind, dtype.get(2..)?.parse::<usize>().ok()?) {
        (b'U', characters @ 1..) => characters.checked_mul(4)?,
        (b'S', bytes @ 1..)
        | (b'f', bytes @ (4 | 8))
        | (b'i' | b'u' | b'b', bytes @ (1 | 2 | 4 | 8)) => bytes,
        _ => return None,
    };
    Some(Header {
        kind,
        item_bytes,
        big_endian: order == b'>',
        fortran_order: value_of("'fortran_order'")?.starts_with("True"),
        shape: sides.map(|side| side.parse().ok()).collect::<Option<_>>()?,
    })
}

impl Header {
    pub fn is_numeric(&self) -> bool {
        !matches!(self.kind, b'U' | b'S')
    }

    /// The bits of one number, or of one character.
    #[inline]
    pub fn bits(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        match self.big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rev().fold(0, append),
        }
    }

    #[inline]
    pub fn integer(&self, item: &[u8]) -> Option<i64> {
        let spare = 64 - 8 * item.len().min(8);
        match self.kind {
            b'i' => Some((self.bits(item) << spare) as i64 >> spare),
            b'u' | b'b' => i64::try_from(self.bits(item)).ok(),
            _ => None,
        }
    }

    #[inline]
    pub fn float(&self, item: &[u8]) -> Option<f64> {
        match (self.kind, item.len()) {
            (b'f', 8) => Some(f64::from_bits(self.bits(item))),
            (b'f', _) => Some(f32::from_bits(self.bits(item) as u32).into()),
            _ => self.integer(item).map(|integer| integer as f64),
        }
    }

    /// A string, without the zeros that pad it. As in NumPy, those within it stay.
    pub fn string(&self, item: &[u8]) -> Option<String> {
        if self.kind == b'S' {
            return Some(str::from_utf8(item).ok()?.trim_end_matches('\0').into());
        } else if self.kind != b'U' {
            return self.integer(item).map(|integer| integer.to_string());
        }
        let points = item.chunks_exact(4).map(|bytes| self.bits(bytes) as u32);
        let length = points.clone().rposition(|point| point != 0);
        let points = points.take(length.map_or(0, |last| last + 1));
        points.map(char::from_u32).collect()
    }
}
