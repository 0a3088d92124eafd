//! One sheet of an Excel workbook. Each row of the sheet is a line, so messages give its number.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::csv::{Lines, put_number, put_text};
use super::{Spelled, damaged};
use crate::engine::check_memory;
use crate::error::{ErrorKind, catch_panic};
use crate::io::errors::excerpt;
use crate::io::limits::{allowed_expansion, check_expansion};
use crate::io::text::chunks::append;
use crate::io::text::input::{Conversion, Shape};
use crate::{Error, Result};

const FORMAT: &str = "workbook";

type Workbook<'b> = Xlsx<Cursor<&'b [u8]>>;

/// The cells that are not empty, row by row, and their spellings end to end.
#[derive(Default)]
struct Sheet {
    /// The row, the column, and where the spelling ends.
    cells: Vec<(u32, u32, usize)>,
    text: Vec<u8>,
}

/// Spells the sheet that is `wanted`, or else the first visible one that has cells.
pub(super) fn spell(
    name: &str,
    mut archive: ZipArchive<Cursor<&[u8]>>,
    stored: u64,
    wanted: Option<&str>,
) -> Result<Spelled> {
    check_members(name, &mut archive, stored)?;
    // The reader may panic on a damaged file.
    catch_panic(
        ErrorKind::InvalidInput,
        format!("the reader of {name}"),
        || {
            let mut workbook =
                Xlsx::new(archive.into_inner()).map_err(|cause| damaged(name, FORMAT, cause))?;
            let titles = titles(name, &workbook, wanted)?;
            for (index, title) in titles.iter().enumerate() {
                let sheet = Sheet::read(name, &mut workbook, title, stored)?;
                if sheet.cells.is_empty() {
                    continue;
                }
                let hint = if index + 1 < titles.len() {
                    " (--sheet chooses another)"
                } else {
                    ""
                };
                let conversion = Conversion {
                    description: format!("the sheet {} of a {FORMAT}{hint}", excerpt(title)),
                    shape: Shape::Sheet,
                };
                return Ok((sheet.lines(name, stored)?.into_stream(), conversion));
            }
            Err(damaged(name, FORMAT, "there are no cells to read"))
        },
    )
}

/// Unpacks every member once, since the sizes that an archive states are only claims.
fn check_members(name: &str, archive: &mut ZipArchive<Cursor<&[u8]>>, stored: u64) -> Result<()> {
    let (mut total, mut largest) = (0, 0);
    for index in 0..archive.len() {
        let member = archive
            .by_index(index)
            .map_err(|cause| damaged(name, FORMAT, cause))?;
        let mut limited = member.take((allowed_expansion(stored) - total).saturating_add(1));
        let size = io::copy(&mut limited, &mut io::sink())
            .map_err(|cause| damaged(name, FORMAT, cause))?;
        (total, largest) = (total + size, largest.max(size));
        check_expansion(name, total, stored)?;
    }
    // The reader holds the shared strings whole, and the longest piece of XML.
    check_memory(2 * u128::from(largest), &format!("reading {name}"))
}

/// The sheets to try, in order. `wanted` is a name, or a number from 1.
fn titles(name: &str, workbook: &Workbook<'_>, wanted: Option<&str>) -> Result<Vec<String>> {
    let all = workbook.sheets_metadata();
    let Some(wanted) = wanted else {
        let visible = all
            .iter()
            .filter(|sheet| sheet.visible == SheetVisible::Visible);
        let grids = visible.filter(|sheet| sheet.typ == SheetType::WorkSheet);
        return Ok(grids.map(|sheet| sheet.name.clone()).collect());
    };
    let by_number = || all.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
    let by_name = all
        .iter()
        .find(|sheet| sheet.name.to_lowercase() == wanted.to_lowercase());
    let found = by_name.or_else(by_number).ok_or_else(|| {
        let known: Vec<String> = all
            .iter()
            .take(20)
            .map(|sheet| excerpt(&sheet.name))
            .collect();
        Error::input(format!(
            "{name} has no sheet {}; it has {}",
            excerpt(wanted),
            known.join(", ")
        ))
    })?;
    Ok(vec![found.name.clone()])
}

impl Sheet {
    fn read(name: &str, workbook: &mut Workbook<'_>, title: &str, stored: u64) -> Result<Self> {
        let failure = |cause| damaged(name, FORMAT, cause);
        let mut reader = workbook.worksheet_cells_reader(title).map_err(failure)?;
        let (mut sheet, mut spelling, mut place) = (Self::default(), Vec::new(), Vec::new());
        while let Some(cell) = reader.next_cell().map_err(failure)? {
            put_cell(&mut spelling, cell.get_value());
            if spelling.is_empty() {
                continue;
            }
            let (row, col) = cell.get_position();
            if sheet
                .cells
                .last()
                .is_some_and(|last| (last.0, last.1) >= (row, col))
            {
                return Err(damaged(name, FORMAT, "its cells are out of order"));
            }
            append(&mut sheet.text, &mut spelling, name)?;
            check_expansion(name, sheet.text.len() as u64, stored)?;
            place.push((row, col, sheet.text.len()));
            append(&mut sheet.cells, &mut place, name)?;
        }
        Ok(sheet)
    }

    /// Every line has the width of the columns that are in use.
    fn lines<'n>(&self, name: &'n str, stored: u64) -> Result<Lines<'n>> {
        let columns = || self.cells.iter().map(|cell| cell.1);
        let (left, right) = (columns().min().unwrap_or(0), columns().max().unwrap_or(0));
        let last_row = self.cells.last().map_or(0, |cell| cell.0);
        check_expansion(name, u64::from(right - left) + u64::from(last_row), stored)?;
        let (mut lines, mut line) = (Lines::new(name, stored), Vec::new());
        let (mut next_row, mut start) = (0, 0);
        for cells in self.cells.chunk_by(|a, b| a.0 == b.0) {
            (next_row..cells[0].0).try_for_each(|_| lines.push(&mut line))?;
            let mut column = left;
            for &(_, col, end) in cells {
                line.resize(line.len() + (col - column) as usize, b',');
                line.extend_from_slice(&self.text[start..end]);
                (column, start) = (col, end);
            }
            line.resize(line.len() + (right - column) as usize, b',');
            lines.push(&mut line)?;
            next_row = cells[0].0.saturating_add(1);
        }
        Ok(lines)
    }
}

fn put_cell(line: &mut Vec<u8>, value: &DataRef<'_>) {
    let text = match value {
        DataRef::Empty => return,
        DataRef::Float(number) => return put_number(line, *number),
        DataRef::DateTime(span) if span.is_duration() => return put_number(line, span.as_f64()),
        DataRef::DateTime(moment) => match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => &format!("{year}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                &format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::Int(number) => &number.to_string(),
        DataRef::Bool(flag) => &flag.to_string(),
        DataRef::Error(error) => &error.to_string(),
        DataRef::SharedString(text) => *text,
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text,
    };
    // A line break in a heading would put every later line number out.
    put_text(line, &text.replace(['\n', '\r'], " "));
}
