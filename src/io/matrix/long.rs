//! Long tables: one entry a line.

use super::fast_path::{plain_entry, plain_pair};
use super::triplets::{Labelled, Parser, checked, collect};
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
    /// `None` where the table has only pairs.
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

    /// In a table of pairs each has the value 1. With `only_pairs`, so has a line without a value.
    pub(super) fn read(self, table: &mut Table, only_pairs: bool) -> Result<Labelled> {
        let (dialect, header) = (table.dialect, &table.header);
        let used = [Some(self.row), Some(self.col), self.value, self.weight];
        let needed = if only_pairs { &used[..2] } else { &used[..] };
        let least = needed.iter().flatten().max().unwrap_or(&0) + 1;
        let holds_counts = table.input.holds_counts;
        let is_plain = matches!(used, [Some(0), Some(1), Some(2) | None, None])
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
                        records.take_lines(|text| {
                            self.read_plain(text, (separator, dialect.width), holds_counts, parser)
                        });
                    }
                    if !records.advance()? {
                        return Ok(());
                    }
                    records.check_width(least)?;
                    if self.value.is_none() && records.repeats(header) {
                        continue;
                    }
                    match self.read_entry(&records, parser, only_pairs, holds_counts) {
                        Err(_) if records.repeats(header) => {}
                        outcome => outcome?,
                    }
                }
            },
        )
    }

    #[inline]
    fn read_entry(
        self,
        record: &Records<'_>,
        parser: &mut Parser,
        only_pairs: bool,
        holds_counts: bool,
    ) -> Result<()> {
        let value = self.value.map_or(Ok(Some(1.0)), |at| record.number(at))?;
        let Some(value) = value.or(only_pairs.then_some(1.0)) else {
            parser.found.gaps += 1;
            return Ok(());
        };
        let value = checked(value, holds_counts).map_err(|cause| record.error(cause))?;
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

    /// Reads a plain entry, passes over any unquoted cells after it, and returns the line's length.
    #[inline]
    fn read_plain(
        self,
        text: &[u8],
        (separator, width): (u8, usize),
        holds_counts: bool,
        parser: &mut Parser,
    ) -> Option<usize> {
        let entry = match self.value {
            Some(_) => {
                plain_entry(text, separator).filter(|entry| !holds_counts || entry.value >= 0.0)?
            }
            None => plain_pair(text, separator, if width > 2 { separator } else { b'\n' })?,
        };
        let mut end = entry.length;
        for _ in 2 + usize::from(self.value.is_some())..width {
            let cell = text.get(end..)?.strip_prefix(&[separator])?;
            let is_end = |&byte: &u8| byte == separator || matches!(byte, b'\n' | b'"' | b'\t');
            end += 1 + cell.iter().position(is_end)?;
        }
        (text.get(end) == Some(&b'\n')).then(|| {
            parser.push_plain(&entry);
            end + 1
        })
    }
}
