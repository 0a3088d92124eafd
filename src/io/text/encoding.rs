//! Text encodings: telling which one a file has, and converting to and from UTF-8.

use std::borrow::Cow;
use std::io::{self, Read};

/// Windows-1252 from 0x80 to 0x9F. Every other byte is its own code point.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Encoding {
    #[default]
    Utf8,
    MarkedUtf8,
    /// UTF-16 or UTF-32: code units of `bytes` bytes.
    Wide {
        bytes: usize,
        big_endian: bool,
    },
    /// What text that is not valid UTF-8 is taken for.
    Windows1252,
}

impl Encoding {
    /// The encoding that a file's first bytes show, and the length of its byte-order mark.
    pub fn detect(start: &[u8]) -> (Self, usize) {
        let wide = |bytes, big_endian| Self::Wide { bytes, big_endian };
        match start {
            [0xEF, 0xBB, 0xBF, ..] => (Self::MarkedUtf8, 3),
            [0xFF, 0xFE, 0, 0, ..] => (wide(4, false), 4),
            [0, 0, 0xFE, 0xFF, ..] => (wide(4, true), 4),
            [0xFF, 0xFE, ..] => (wide(2, false), 2),
            [0xFE, 0xFF, ..] => (wide(2, true), 2),
            [1..=0xFF, 0, 1..=0xFF, 0, ..] => (wide(2, false), 0),
            [0, 1..=0xFF, 0, 1..=0xFF, ..] => (wide(2, true), 0),
            _ => (Self::Utf8, 0),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Utf8 | Self::MarkedUtf8 => "UTF-8",
            Self::Wide { bytes: 2, .. } => "UTF-16",
            Self::Wide { .. } => "UTF-32",
            Self::Windows1252 => "Windows-1252",
        }
    }

    /// Whether a file written in this encoding starts with a byte-order mark.
    #[cfg(feature = "cli")]
    pub fn is_marked(self) -> bool {
        matches!(self, Self::MarkedUtf8 | Self::Wide { .. })
    }

    #[cfg(feature = "cli")]
    pub fn encode(self, text: &str) -> Cow<'_, [u8]> {
        let narrow = |symbol: char| match WINDOWS_1252.iter().position(|&known| known == symbol) {
            Some(position) => Some(0x80 + position as u8),
            None => u8::try_from(symbol).ok(),
        };
        match self {
            Self::Utf8 | Self::MarkedUtf8 => text.as_bytes().into(),
            // A line that Windows-1252 cannot hold was UTF-8 in a file of mixed encodings.
            Self::Windows1252 => (text.chars().map(narrow).collect::<Option<Vec<u8>>>())
                .map_or(text.as_bytes().into(), Cow::Owned),
            Self::Wide { bytes, big_endian } => {
                let units: Vec<u32> = match bytes {
                    2 => text.encode_utf16().map(u32::from).collect(),
                    _ => text.chars().map(u32::from).collect(),
                };
                let shift = |at| 8 * if big_endian { bytes - 1 - at } else { at };
                let split = |unit: u32| (0..bytes).map(move |at| (unit >> shift(at)) as u8);
                units.into_iter().flat_map(split).collect()
            }
        }
    }
}

/// Borrows valid UTF-8. Otherwise each line is judged alone, so that the result does not depend on
/// where the file was cut into chunks. It is Windows-1252 unless most of its characters beyond
/// ASCII are valid UTF-8, and then only the stray bytes are.
pub(crate) fn decode_lines(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let legacy = |&byte: &u8| match byte {
        0x80..=0x9F => WINDOWS_1252[usize::from(byte - 0x80)],
        _ => char::from(byte),
    };
    let mut text = String::with_capacity(bytes.len() + bytes.len() / 8);
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let strays: usize = line.utf8_chunks().map(|run| run.invalid().len()).sum();
        let valid = line.utf8_chunks().flat_map(|run| run.valid().chars());
        if strays > 0 && valid.filter(|symbol| !symbol.is_ascii()).count() <= strays {
            text.extend(line.iter().map(legacy));
            continue;
        }
        for run in line.utf8_chunks() {
            text.push_str(run.valid());
            text.extend(run.invalid().iter().map(legacy));
        }
    }
    text.into()
}

/// Reads UTF-16 or UTF-32 as UTF-8.
pub(crate) struct WideReader<R> {
    source: R,
    unit_bytes: usize,
    big_endian: bool,
    decoded: io::Cursor<Vec<u8>>,
    /// The first half of a surrogate pair, whose second half is still to come.
    high_surrogate: Option<u32>,
}

impl<R: Read> WideReader<R> {
    pub fn new(source: R, unit_bytes: usize, big_endian: bool) -> Self {
        Self {
            source,
            unit_bytes,
            big_endian,
            decoded: io::Cursor::default(),
            high_surrogate: None,
        }
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let invalid = |cause| io::Error::new(io::ErrorKind::InvalidData, cause);
        let mut raw = Vec::new();
        (&mut self.source).take(1 << 16).read_to_end(&mut raw)?;
        let mut text = String::with_capacity(raw.len());
        for bytes in raw.chunks_exact(self.unit_bytes) {
            let append = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
            let unit = match self.big_endian {
                true => bytes.iter().fold(0, append),
                false => bytes.iter().rev().fold(0, append),
            };
            let point = match (self.high_surrogate.take(), unit) {
                (None, 0xD800..0xDC00) => {
                    self.high_surrogate = Some(unit);
                    continue;
                }
                (Some(high), 0xDC00..0xE000) => 0x10000 + ((high - 0xD800) << 10) + unit - 0xDC00,
                (Some(high), _) => high,
                (None, _) => unit,
            };
            text.push(char::from_u32(point).ok_or_else(|| invalid("it is not valid Unicode"))?);
        }
        if raw.len() % self.unit_bytes != 0 || (text.is_empty() && self.high_surrogate.is_some()) {
            return Err(invalid("it ends in the middle of a character"));
        }
        self.decoded = io::Cursor::new(text.into_bytes());
        Ok(())
    }
}

impl<R: Read> Read for WideReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.position() == self.decoded.get_ref().len() as u64 {
            self.decode_more()?;
        }
        self.decoded.read(buffer)
    }
}
