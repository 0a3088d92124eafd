//! Long tables: one entry a line.

use super::fast_path::plain_entry;
use super::triplets::{Labelled, Parser, collect};
use crate::Result;
use crate::io::options::{Decimal, Separator};
use crate::io::text::chunks::Chunk;
use crate::io::text::records::Records;
use crate::io::text::table::Table;

/// Which columns of a long table hold what.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Long {
    pub row: usize,
    pub col: usize,
    /// `None` where only the pairs are wanted, and the table has no values.
    pub value: Option<usize>,
    pub weight: Option<usize>,
}

impl Long {
    pub(super) fn describe(self, table: &Table) -> String {
        let roles = [
            ("rows", Some(self.row)),
            ("columns", Some(self.col)),
            ("values", self.value),
            ("weights", self.weight),
        ];
        let named = roles.iter().filter_map(|&(role, column)| {
            column.map(|column| format!("{role} in {}", table.column_name(column)))
        });
        named.collect::<Vec<_>>().join(", ")
    }

    /// With `only_pairs`, a line without a value counts too, and has the value zero.
    pub(super) fn read(self, table: &mut Table, only_pairs: bool) -> Result<Labelled> {
        let (dialect, header) = (table.dialect, &table.header);
        let used = [Some(self.row), Some(self.col), self.value, self.weight];
        let needed = if only_pairs { &used[..2] } else { &used[..] };
        let least = needed.iter().flatten().max().unwrap_or(&0) + 1;
        let is_plain = used == [Some(0), Some(1), Some(2), None]
            && dialect.decimal != Some(Decimal::Comma)
            && dialect.missing.is_empty();
        let plain_separator = match dialect.separator {
            Separator::Byte(byte @ (b',' | b';' | b'\t' | b'|')) if is_plain => Some(byte),
            Separator::Spaces if is_plain => Some(b' '),
            _ => None,
        };
        collect(
            &mut table.input,
            &|parser: &mut Parser, chunk: Chunk<'_>| {
                let mut records = dialect.records(chunk);
                loop {
                    if let Some(separator) = plain_separator {
                        records
                            .take_lines(|text| read_plain(text, separator, dialect.width, parser));
                    }
                    if !records.advance()? {
                        return Ok(());
                    }
                    records.check_width(least)?;
                    match self.read_entry(&records, parser, only_pairs) {
                        Err(_) if records.repeats(header) => {}
                        outcome => outcome?,
                    }
                }
            },
        )
    }

    #[inline]
    fn read_entry(self, record: &Records<'_>, parser: &mut Parser, only_pairs: bool) -> Result<()> {
        let value = self.value.map_or(Ok(None), |at| record.number(at))?;
        let Some(value) = value.or(only_pairs.then_some(0.0)) else {
            parser.found.gaps += 1;
            return Ok(());
        };
        let in_column = |at: usize, cause| record.error(format!("in column {}, {cause}", at + 1));
        if let Some(at) = self.weight {
            let weight = record.number(at)?.filter(|weight| *weight >= 0.0);
            let wrong = || in_column(at, "the weight is missing or negative".to_owned());
            parser.found.weights.push(weight.ok_or_else(wrong)?);
        }
        let row = parser.row_keys.of(&record.cell(self.row));
        let col = parser.col_keys.of(&record.cell(self.col));
        parser.found.push(
            row.map_err(|cause| in_column(self.row, cause))?,
            col.map_err(|cause| in_column(self.col, cause))?,
            value,
        );
        Ok(())
    }
}

/// Reads a plain entry, passes over any unquoted cells after it, and returns the line's length.
#[inline]
fn read_plain(text: &[u8], separator: u8, width: usize, parser: &mut Parser) -> Option<usize> {
    let entry = plain_entry(text, separator)?;
    let mut end = entry.length;
    for _ in 3..width {
        let cell = text.get(end..)?.strip_prefix(&[separator])?;
        let is_end = |&byte: &u8| byte == separator || matches!(byte, b'\n' | b'"' | b'\t');
        end += 1 + cell.iter().position(is_end)?;
    }
    (text.get(end) == Some(&b'\n')).then(|| {
        parser.push_plain(&entry);
        end + 1
    })
}
