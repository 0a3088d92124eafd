//! Tells whether a table is long or wide, and which columns hold what.
//!
//! Names in the header count first, then what the first records hold. A table that could be read
//! in two ways is refused with the flag that settles it.

use foldhash::HashSet;

use super::columns::{
    COL_NAMES, ROW_NAMES, VALUE_NAMES, WEIGHT_NAMES, cells, holds_ids, holds_stamps, holds_times,
    holds_words, is_distinct, is_named, often_repeats, whole_number,
};
use super::header::has_header;
use super::roles;
use crate::io::errors::excerpt;
use crate::io::matrix::long::Long;
use crate::io::matrix::wide::Roles;
use crate::io::options::{Layout, ReadOptions};
use crate::io::text::number::{is_gap, is_number};
use crate::io::text::table::{Row, Table, holds_numbers};
use crate::{Error, Result};

/// A table with more columns than this is not taken for a long one unless its header says so.
const MOST_LONG_COLUMNS: usize = 6;
/// Nobody completes a matrix of two columns and this many rows, so such a table is long.
const MOST_NARROW_ROWS: usize = 500;

pub(in crate::io::matrix) enum Arrangement {
    Long(Long),
    Wide(Roles),
}

/// What the caller expects of a file, beyond the user's options.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Expect {
    /// The layout to take where a table could have either.
    pub layout: Option<Layout>,
    /// Only the pairs of a long table are wanted, and it need not have values.
    pub only_pairs: bool,
    /// A long table may be one of pairs, with or without a time, for implicit feedback.
    pub may_be_pairs: bool,
}

/// Settles the header and the layout.
pub(in crate::io::matrix) fn arrange(
    table: &mut Table,
    options: &ReadOptions,
    expect: Expect,
) -> Result<Arrangement> {
    let wanted = wanted_layout(options)?;
    if table.dialect.width < 2 && wanted != Some(Layout::Wide) {
        return Err(table.error(
            "there is only one column; if the cells have an unusual separator, give it with --separator",
        ));
    }
    let header = match options.header {
        None => has_header(table, &options.columns, wanted, expect)?,
        given => given,
    };
    table.settle_header(header)?;
    let ignored = roles::ignored_columns(table, options)?;
    let long = match wanted {
        Some(Layout::Wide) => None,
        Some(Layout::Long) if !options.columns.is_empty() => {
            Some(given_columns(table, &options.columns, expect)?)
        }
        Some(Layout::Long) => Some(
            by_names(table, &ignored)?.map_or_else(|| by_position(table, &ignored, expect), Ok)?,
        ),
        None => match by_names(table, &ignored)? {
            Some(long) => Some(long),
            None => match by_content(table, expect, options.implicit).or(expect.layout) {
                Some(Layout::Long) => Some(by_position(table, &ignored, expect)?),
                Some(Layout::Wide) => None,
                None => {
                    return Err(table.error(
                        "this table could hold one entry a line or one row a line; say which with \
                         --layout long (and --columns ROW,COL,VALUE) or --layout wide",
                    ));
                }
            },
        },
    };
    match long {
        Some(long) if expect.only_pairs => Ok(Arrangement::Long(Long {
            value: long.value.filter(|&at| holds_numbers(&table.sample, at)),
            weight: None,
            ..long
        })),
        Some(long) if options.columns.is_empty() => {
            // The kind of an event, such as `view`, is no count either.
            let is_value = |&at: &usize| {
                let (rows, name) = (&table.sample, table.header.get(at));
                let is_blank =
                    name.is_some_and(String::is_empty) && cells(rows, at).all(str::is_empty);
                !(is_blank
                    || holds_stamps(rows, at, name)
                    || (options.implicit && !holds_numbers(rows, at) && holds_words(rows, at)))
            };
            Ok(Arrangement::Long(Long {
                value: long.value.filter(is_value),
                ..long
            }))
        }
        Some(long) => Ok(Arrangement::Long(long)),
        None => roles::assign(table, options).map(Arrangement::Wide),
    }
}

fn wanted_layout(options: &ReadOptions) -> Result<Option<Layout>> {
    let is_long = options.layout == Some(Layout::Long) || !options.columns.is_empty();
    let is_wide = options.layout == Some(Layout::Wide) || options.label_columns.is_some();
    if is_long && is_wide {
        let rule = "--columns is for long tables, and --label-columns for wide ones";
        return Err(Error::setting("the layout", "both long and wide", rule));
    }
    Ok(is_long
        .then_some(Layout::Long)
        .or(is_wide.then_some(Layout::Wide)))
}

fn given_columns(table: &Table, wanted: &[String], expect: Expect) -> Result<Long> {
    let least = if expect.only_pairs || expect.may_be_pairs {
        2
    } else {
        3
    };
    if !(least..=4).contains(&wanted.len()) {
        let rule = "it must name the columns for ROW,COL,VALUE and, if there is one, WEIGHT";
        return Err(Error::setting("--columns", wanted.join(","), rule));
    }
    let mut columns = Vec::new();
    for name in wanted {
        let column = table.find_column(name.trim())?;
        // A number means a column of that name, if there is one, so different words can clash.
        if let Some(at) = columns.iter().position(|&earlier| earlier == column) {
            let (first, second) = (excerpt(&wanted[at]), excerpt(name));
            return Err(table.error(format!(
                "--columns must name different columns, but {first} and {second} both mean column {}",
                column + 1
            )));
        }
        columns.push(column);
    }
    Ok(Long {
        row: columns[0],
        col: columns[1],
        value: columns.get(2).copied(),
        weight: columns.get(3).copied(),
    })
}

/// How many leading columns are a blank margin, or only number the lines as in pandas and R.
fn index_columns(table: &Table) -> usize {
    let (header, rows) = (&table.header, &table.sample);
    let is_blank = |&at: &usize| {
        cells(rows, at).all(str::is_empty) && header.get(at).is_none_or(String::is_empty)
    };
    let margin = (0..table.dialect.width).take_while(is_blank).count();
    let is_unnamed = |name: &String| name.is_empty() || is_named(name, &["index", "unnamed0"]);
    margin + usize::from(header.get(margin).is_some_and(is_unnamed) && is_distinct(rows, margin))
}

/// The long reading that the header's names give.
fn by_names(table: &Table, ignored: &[usize]) -> Result<Option<Long>> {
    let (header, sample) = (&table.header, &table.sample);
    if let Some(columns) = sdmx_columns(header) {
        return by_sdmx_names(table, columns, ignored).map(Some);
    }
    let first = index_columns(table);
    let columns = || (first..header.len()).filter(|at| !ignored.contains(at));
    let only = |known: &[&str]| {
        let mut named = columns().filter(|&at| is_named(&header[at], known));
        named.next().filter(|_| named.next().is_none())
    };
    let (row, col) = (only(ROW_NAMES), only(COL_NAMES));
    // `freq` also names a column of words, such as A for annual.
    let mut values =
        columns().filter(|&at| is_named(&header[at], VALUE_NAMES) && !holds_words(sample, at));
    let value = values.next().filter(|_| values.next().is_none());
    let weight = only(WEIGHT_NAMES).filter(|_| value.is_some());
    let is_spare = |at: usize| ![row, col, value, weight].contains(&Some(at));
    let mut spare: Vec<usize> = columns().filter(|&at| is_spare(at)).collect();
    let unnamed_roles = [row, col, value]
        .iter()
        .filter(|role| role.is_none())
        .count();
    if spare.len() > unnamed_roles {
        let is_stamp =
            |at: usize| header[at].is_empty() || header[at].to_lowercase().contains("time");
        spare.retain(|&at| !is_stamp(at));
    }
    if spare.len() > unnamed_roles {
        spare.retain(|&at| at < first + 3 || !holds_times(sample, at));
    }
    let has_both_ids = row.is_some() && col.is_some();
    let has_ids_beside = |value| {
        columns()
            .filter(|&at| at != value && holds_ids(sample, at))
            .count()
            >= 2
    };
    if !has_both_ids && !value.is_some_and(has_ids_beside) {
        return Ok(None);
    }
    // One measure among several, on lines that each have a label of their own.
    if !has_both_ids
        && spare.len() > unnamed_roles + 1
        && sample.len() > 2
        && is_distinct(sample, first)
    {
        return Ok(None);
    }
    if spare.len() > unnamed_roles && unnamed_roles > 0 {
        return Err(table.error(format!(
            "this looks like one entry a line, with {}; say which to use with --columns ROW,COL,VALUE, or give --layout wide",
            table.list_columns()
        )));
    }
    let mut spare = spare.into_iter();
    let [row, col, value] = [row, col, value].map(|role| role.or_else(|| spare.next()));
    Ok(row.zip(col).map(|(row, col)| Long {
        row,
        col,
        value,
        weight,
    }))
}

/// Where SDMX, the format of statistical offices, has its periods and its values.
pub(in crate::io::matrix) fn sdmx_columns(header: &[String]) -> Option<[usize; 2]> {
    let find = |name| header.iter().position(|own| is_named(own, &[name]));
    Some([find("timeperiod")?, find("obsvalue")?])
}

/// In SDMX the dimensions come before the period. The rows are the area, or else the only dimension
/// that varies. If others vary too, pairs repeat, and that is refused once they are counted.
fn by_sdmx_names(table: &Table, [col, value]: [usize; 2], ignored: &[usize]) -> Result<Long> {
    let (header, rows) = (&table.header, &table.sample);
    let varies = |at: &usize| cells(rows, *at).any(|cell| cell != rows[0].cell(*at));
    let is_free = |at: &usize| ![col, value].contains(at) && !ignored.contains(at);
    let free = || (index_columns(table)..header.len()).filter(is_free);
    let area = free().find(|&at| is_named(&header[at], &["geo", "refarea"]));
    let varying: Vec<usize> = free().filter(|&at| at < col).filter(varies).collect();
    let row = match varying[..] {
        [only] if !area.as_ref().is_some_and(varies) => Some(only),
        _ => area,
    };
    let row = row.ok_or_else(|| {
        table.error(format!(
            "this is SDMX, with {}; say which holds the rows with --columns ROW,TIME_PERIOD,OBS_VALUE",
            table.list_columns()
        ))
    })?;
    Ok(Long {
        row,
        col,
        value: Some(value),
        weight: None,
    })
}

fn by_position(table: &Table, ignored: &[usize], expect: Expect) -> Result<Long> {
    let width = table.dialect.width;
    let are_pairs =
        expect.may_be_pairs && (0..width).filter(|at| !ignored.contains(at)).count() == 2;
    let needed = if expect.only_pairs || are_pairs { 2 } else { 3 };
    let usable: Vec<usize> = (0..=width).filter(|at| !ignored.contains(at)).collect();
    // The last stands past the table, for the values that pairs do not have.
    let Some(spare) = (usable.len() - 1).checked_sub(needed) else {
        return Err(table.error("a line needs a row id, a column id and a value"));
    };
    let index = usable.partition_point(|&at| at < index_columns(table));
    let used = &usable[index.min(spare)..];
    Ok(Long {
        row: used[0],
        col: used[1],
        value: Some(used[2]).filter(|&at| at < width),
        weight: None,
    })
}

/// The layout that the first records show, if they show one.
fn by_content(table: &Table, expect: Expect, is_implicit: bool) -> Option<Layout> {
    let used = UsedColumns::of(table);
    if used.width() <= 2 {
        // Two columns of ids are more likely triplets that lost their values than a matrix.
        // A matrix would have a new label on each line, and numbers beside it.
        let are_events = || !is_distinct(used.rows, 0) || holds_words(used.rows, 1);
        let takes_pairs = expect.only_pairs || is_implicit || (expect.may_be_pairs && are_events());
        return match (used.are_pairs(), takes_pairs) {
            (true, true) => Some(Layout::Long),
            (true, false) => None,
            (false, _) => Some(Layout::Wide),
        };
    }
    if used.have_row_names() || used.are_numbered() || used.width() > MOST_LONG_COLUMNS {
        return Some(Layout::Wide);
    }
    match (used.start_with_ids(), used.fit_an_entry()) {
        (false, false) => Some(Layout::Wide),
        (false, true) => used.cannot_start_with_ids().then_some(Layout::Wide),
        (true, false) => {
            (used.have_a_row_a_line() || used.name_several_measures()).then_some(Layout::Wide)
        }
        (true, true) => (!used.are_doubtful_triplets()).then_some(Layout::Long),
    }
}

/// A table's columns from `first` to `end`, without its index and the blank ones at its right.
struct UsedColumns<'t> {
    header: &'t [String],
    rows: &'t [Row],
    first: usize,
    end: usize,
}

impl<'t> UsedColumns<'t> {
    fn of(table: &'t Table) -> Self {
        let (header, rows) = (&table.header, &table.sample[..]);
        let is_used = |at: &usize| {
            cells(rows, *at).any(|cell| !cell.is_empty())
                || header.get(*at).is_some_and(|name| !name.is_empty())
        };
        let last = (0..table.dialect.width).rfind(is_used);
        Self {
            header,
            rows,
            first: index_columns(table),
            end: last.map_or(0, |last| last + 1),
        }
    }

    fn width(&self) -> usize {
        self.end.saturating_sub(self.first)
    }

    fn is_numbered(&self, column: usize) -> bool {
        self.header.get(column).is_some_and(|name| is_number(name))
    }

    fn start_with_ids(&self) -> bool {
        holds_ids(self.rows, self.first) && holds_ids(self.rows, self.first + 1)
    }

    fn are_pairs(&self) -> bool {
        self.first == 0 && !self.is_numbered(1) && self.start_with_ids()
    }

    fn have_row_names(&self) -> bool {
        self.first > 0 && holds_words(self.rows, self.first - 1)
    }

    /// pandas names the columns of any unnamed table 0, 1, 2, so those three show nothing.
    fn are_numbered(&self) -> bool {
        (0..self.end).filter(|&at| self.is_numbered(at)).count() >= 2
            && !(self.width() == 3 && self.header[self.first] == "0")
    }

    /// Whether there are as many as an entry takes, with or without a time.
    fn fit_an_entry(&self) -> bool {
        let (rows, last) = (self.rows, self.end - 1);
        let ends_in_time = (self.header.get(last))
            .is_some_and(|name| is_named(name, &["timestamp"]))
            || (holds_times(rows, last) && !holds_times(rows, last - 1));
        self.width() == 3 || (self.width() == 4 && ends_in_time)
    }

    /// Words that never repeat are labels, and fractions are values.
    fn cannot_start_with_ids(&self) -> bool {
        let Self { rows, first, .. } = *self;
        let is_fraction =
            |cell: &str| is_number(cell) && whole_number(cell.trim_start_matches('-')).is_none();
        match holds_words(rows, first) {
            true => is_distinct(rows, first),
            false => (first..first + 2).any(|at| cells(rows, at).any(is_fraction)),
        }
    }

    /// A label for each line, with numbers beside it, is how a wide table looks.
    fn are_labelled(&self) -> bool {
        self.rows.len() > 2
            && is_distinct(self.rows, self.first)
            && (holds_words(self.rows, self.first) || !self.header.is_empty())
    }

    /// Each line has a name of its own, or a number of its own and gaps where values would be.
    fn have_a_row_a_line(&self) -> bool {
        let Self { rows, first, .. } = *self;
        let has_gaps = 4 * cells(rows, first + 2).filter(|cell| is_gap(cell)).count() >= rows.len();
        (self.are_labelled() && holds_words(rows, first)) || (has_gaps && is_distinct(rows, first))
    }

    /// Under a header, several columns of numbers follow the first two, or a column of ids.
    fn name_several_measures(&self) -> bool {
        let is_measure = |&at: &usize| holds_numbers(self.rows, at) && !holds_times(self.rows, at);
        let measures = (self.first + 2..self.end).filter(is_measure).count();
        !self.header.is_empty() && measures >= if self.are_labelled() { 2 } else { 3 }
    }

    /// Whether three columns that could be triplets could as well be a narrow matrix.
    fn are_doubtful_triplets(&self) -> bool {
        let Self { rows, first, .. } = *self;
        let pairs: HashSet<_> = cells(rows, first).zip(cells(rows, first + 1)).collect();
        let mostly_repeats = rows.len() >= 20 && 2 * pairs.len() < rows.len();
        let ids_repeat = often_repeats(rows, first) || often_repeats(rows, first + 1);
        ((self.are_labelled() && rows.len() < MOST_NARROW_ROWS)
            || mostly_repeats
            || (self.is_numbered(self.end - 1) && !ids_repeat))
            && !holds_words(rows, first + 1)
            && self.width() == 3
    }
}
