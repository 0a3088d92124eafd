//! A dense NumPy array of one or two dimensions. NaN is a gap.

use std::io::{self, Cursor, Read, Write};

use zip::ZipArchive;

use super::csv::put_number;
use super::{Spelled, damaged};
use crate::Result;
use crate::engine::check_memory;
use crate::io::limits::check_expansion;
use crate::io::numpy::npy::{self, Header};
use crate::io::text::input::{Conversion, Shape};

const FORMAT: &str = "NumPy array";

/// The array's rows as lines, made as they are read.
struct Rows {
    header: Header,
    file: Vec<u8>,
    /// Where the items start in the file.
    start: usize,
    shape: (usize, usize),
    next_row: usize,
    line: Cursor<Vec<u8>>,
}

pub(super) fn spell(name: &str, file: Vec<u8>) -> Result<Spelled> {
    let (refusal, mut items) = (|cause: String| damaged(name, FORMAT, cause), &file[..]);
    let header = npy::read_header(&mut items).map_err(|cause| refusal(cause.to_string()))?;
    let (rows, cols) = match header.shape[..] {
        _ if !header.is_numeric() => return Err(refusal("it holds text, not numbers".into())),
        _ if header.shape.contains(&0) => return Err(refusal("it is empty".into())),
        [rows] => (rows, 1),
        [rows, cols] => (rows, cols),
        ref sides => {
            return Err(refusal(format!(
                "it has {} dimensions, not 1 or 2",
                sides.len()
            )));
        }
    };
    let expected = rows.saturating_mul(cols).saturating_mul(header.item_bytes);
    if items.len() != expected {
        let found = items.len();
        return Err(refusal(format!(
            "{rows} × {cols} items take {expected} bytes, but it has {found}"
        )));
    }
    let conversion = Conversion {
        description: format!("a {FORMAT}"),
        shape: Shape::Array,
    };
    let rows = Rows {
        start: file.len() - expected,
        header,
        file,
        shape: (rows, cols),
        next_row: 0,
        line: Cursor::default(),
    };
    Ok((Box::new(rows), conversion))
}

/// The bytes of the array in an archive that has nothing else, as `numpy.savez` writes it.
pub(super) fn only_member(
    name: &str,
    archive: &mut ZipArchive<Cursor<&[u8]>>,
    stored: u64,
) -> Result<Option<Vec<u8>>> {
    if archive.len() != 1 {
        return Ok(None);
    }
    let member = archive
        .by_index(0)
        .map_err(|cause| damaged(name, FORMAT, cause))?;
    let (size, mut bytes) = (member.size(), Vec::new());
    if !member.name_raw().ends_with(b".npy") {
        return Ok(None);
    }
    check_expansion(name, size, stored)?;
    check_memory(2 * u128::from(size), &format!("reading {name}"))?;
    // The checksum is compared when a read reaches the end.
    let outcome = member.take(size + 1).read_to_end(&mut bytes);
    outcome
        .map(|_| Some(bytes))
        .map_err(|cause| damaged(name, FORMAT, cause))
}

impl Rows {
    fn spell_next(&mut self) -> io::Result<()> {
        let (header, (rows, cols), row) = (&self.header, self.shape, self.next_row);
        let line = self.line.get_mut();
        line.clear();
        for col in 0..cols {
            let index = if header.fortran_order {
                col * rows + row
            } else {
                row * cols + col
            };
            let item = &self.file[self.start + index * header.item_bytes..][..header.item_bytes];
            match header.kind {
                b'f' => put_number(line, header.float(item).unwrap_or(f64::NAN)),
                _ => match header.integer(item) {
                    Some(integer) => write!(line, "{integer}")?,
                    None => write!(line, "{}", header.bits(item))?,
                },
            }
            line.push(if col + 1 < cols { b',' } else { b'\n' });
        }
        self.line.set_position(0);
        self.next_row += 1;
        Ok(())
    }
}

impl Read for Rows {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.position() == self.line.get_ref().len() as u64 {
            match self.next_row < self.shape.0 {
                true => self.spell_next()?,
                false => self.file = Vec::new(),
            }
        }
        self.line.read(buffer)
    }
}
