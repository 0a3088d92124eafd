//! Tells what a column holds, from its name and its cells. Both commands ask here.

use foldhash::HashMap;

use super::cells::{Cell, Words};
use super::gap_codes::range;
use super::number::{amount, is_number};
use super::table::Table;

/// So few distinct values are categories as soon as one of them recurs.
const FEW_LEVELS: usize = 12;
/// A shorter column that counts up may well be a variable, as in a small worked example.
const LEAST_COUNTED_ROWS: usize = 20;
/// Serial numbers start here, and are this many times the values beside them.
const LEAST_SERIAL: f64 = 1e4;
const SERIAL_RATIO: f64 = 100.0;

/// Names of ids, in lower case and without punctuation.
const ID_NAMES: [&str; 20] = [
    "id",
    "idx",
    "index",
    "unnamed0",
    "row",
    "rowid",
    "rowname",
    "rownames",
    "rownumber",
    "no",
    "nr",
    "obs",
    "key",
    "serial",
    "case",
    "record",
    "subject",
    "respondent",
    "participant",
    "seqn",
];
/// What may stand before "id" with nothing to set it off.
const ID_STEMS: [&str; 20] = [
    "", "p", "u", "s", "uu", "gu", "row", "user", "cust", "customer", "client", "item", "product",
    "order", "subject", "patient", "sample", "case", "person", "record",
];
/// Names under which 1, 2, 3, … is a variable.
const AXIS_NAMES: [&str; 15] = [
    "t", "n", "time", "trend", "step", "period", "hour", "day", "week", "month", "quarter", "year",
    "age", "dose", "rank",
];
/// The spellings of no and yes.
const ANSWERS: [[&str; 2]; 4] = [["false", "true"], ["no", "yes"], ["f", "t"], ["n", "y"]];
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];

/// What a column holds, beside any gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Nothing but gaps.
    Empty,
    Number,
    /// Numbers with a currency or per cent sign.
    Amount,
    /// Yes and no, true and false, or their initials.
    Flag,
    /// Values that recur.
    Category,
    /// A name or a number for each row.
    Id,
    /// Dates, or times of day.
    Date,
    /// Words that seldom recur.
    Text,
    /// Numbers with stray words among them: mistakes, or codes for gaps.
    Mixed,
}

impl Kind {
    /// What such a column holds, for a summary.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Empty => "no values",
            Self::Number => "numbers",
            Self::Amount => "amounts",
            Self::Flag => "yes or no",
            Self::Category => "categories",
            Self::Id => "ids",
            Self::Date => "dates or times",
            Self::Text => "free text",
            Self::Mixed => "numbers and words",
        }
    }

    /// The kind of a column of this `name`, which is empty if the table has no header.
    pub fn of(name: &str, cells: &[Cell], words: &Words) -> Self {
        let known = cells.iter().filter(|cell| !cell.is_gap()).count();
        if known == 0 {
            Self::Empty
        } else if cells.iter().any(|cell| cell.word().is_some()) {
            Self::of_words(name, &tally(cells), words, known < cells.len())
        } else if counts_rows(name, cells) {
            Self::Id
        } else if is_id_name(name) && numbers(cells).all(is_whole) {
            match tally(cells).len() {
                distinct if 10 * distinct >= 9 * known && known > 2 => Self::Id,
                // `case`, `no` and `index` also name plain variables.
                distinct if ends_in_id(name) && 2 * distinct <= known => Self::Category,
                _ if ends_in_id(name) => Self::Id,
                _ => Self::Number,
            }
        } else {
            Self::Number
        }
    }

    fn of_words(name: &str, levels: &[(Cell, usize)], words: &Words, has_gaps: bool) -> Self {
        let count = |test: &dyn Fn(&str) -> bool| -> usize {
            let passing = levels
                .iter()
                .filter(|level| words.text(level.0).is_some_and(test));
            passing.map(|level| level.1).sum()
        };
        let known: usize = levels.iter().map(|level| level.1).sum();
        let worded = count(&|_| true);
        let texts = || levels.iter().filter_map(|level| words.text(level.0));
        if texts().all(|text| flag(text).is_some()) {
            // A box that is ticked or left blank has a level in its gaps.
            let is_one_sided = has_gaps && levels.len() == 1;
            let are_bits = numbers_of(levels).all(|value| value == 0.0 || value == 1.0);
            let are_booleans = texts().all(|text| text.len() > 3);
            if !is_one_sided && (are_booleans || (are_bits && !mixes_initials(texts()))) {
                return Self::Flag;
            }
        }
        if texts().all(|text| amount(text, None).is_some()) {
            return Self::Amount;
        }
        if 10 * count(&is_date) >= 9 * known {
            return Self::Date;
        }
        // `inf`, and `1,234` under no known decimal mark, are numbers that could not be read.
        let unread = count(&|text| is_number(text) || amount(text, None).is_some());
        let recur =
            2 * levels.len() <= known || (levels.len() <= FEW_LEVELS && levels.len() < known);
        if 2 * (known - worded + unread) >= known {
            let is_short_scale = levels.len() <= FEW_LEVELS
                && numbers_of(levels).all(is_whole)
                && (levels.iter()).all(|level| level.0.word().is_none() || level.1 > 1)
                && 10 * worded >= known;
            let are_codes = texts().count() > FEW_LEVELS
                && 10 * worded >= known
                && numbers_of(levels).all(is_whole);
            if unread > 0 || !(is_short_scale || are_codes || ends_in_id(name)) {
                return Self::Mixed;
            }
        }
        match recur {
            true => Self::Category,
            false if levels.len() == known && !texts().any(|text| text.contains(' ')) => Self::Id,
            false if is_id_name(name) => Self::Id,
            false => Self::Text,
        }
    }
}

impl Table {
    /// The typed cells of a column in the first records.
    pub fn sampled(&self, column: usize, words: &mut Words) -> Vec<Cell> {
        let body = self.sample.iter().filter(|row| row.cells != self.header);
        body.map(|row| words.read(row.cell(column), &self.dialect))
            .collect()
    }

    /// The kind of each column, by the first records. The header must have been settled.
    pub fn kinds(&self) -> Vec<Kind> {
        let mut words = Words::default();
        let kind = |column: usize| {
            let cells = self.sampled(column, &mut words);
            Kind::of(
                self.header.get(column).map_or("", |name| name),
                &cells,
                &words,
            )
        };
        (0..self.dialect.width).map(kind).collect()
    }

    /// Whether a column of [`Kind::Number`] looks like serial numbers: whole, long, distinct and
    /// far larger than any value to its right. So might a population, so this is only a hint.
    pub fn holds_serial_numbers(&self, column: usize) -> bool {
        let mut words = Words::default();
        let cells = self.sampled(column, &mut words);
        let (least, _) = range(numbers(&cells));
        let is_serial = |cell: &Cell| cell.number().is_some_and(is_whole);
        let mut largest_of =
            |other| range(numbers(&self.sampled(other, &mut words)).map(f64::abs)).1;
        cells.len() > 4
            && least >= LEAST_SERIAL
            && cells.iter().all(is_serial)
            && 20 * tally(&cells).len() >= 17 * cells.len()
            && (column + 1..self.dialect.width).all(|at| SERIAL_RATIO * largest_of(at) <= least)
    }
}

/// The distinct values of the cells that are not gaps, as first met, and how often each occurs.
pub(crate) fn tally(cells: &[Cell]) -> Vec<(Cell, usize)> {
    let (mut levels, mut places) = (Vec::new(), HashMap::default());
    for &cell in cells.iter().filter(|cell| !cell.is_gap()) {
        let place = *places.entry(cell.key()).or_insert(levels.len());
        if place == levels.len() {
            levels.push((cell, 0));
        }
        levels[place].1 += 1;
    }
    levels
}

pub(crate) fn numbers(cells: &[Cell]) -> impl Iterator<Item = f64> + Clone {
    cells.iter().filter_map(|cell| cell.number())
}

fn numbers_of(levels: &[(Cell, usize)]) -> impl Iterator<Item = f64> {
    levels.iter().filter_map(|level| level.0.number())
}

fn is_whole(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

/// What a word for yes or no says.
pub(crate) fn flag(text: &str) -> Option<bool> {
    let says = |answer: usize| {
        ANSWERS
            .iter()
            .any(|pair| text.eq_ignore_ascii_case(pair[answer]))
    };
    (says(0) || says(1)).then(|| says(1))
}

/// `N` beside `T` is a code for something else, such as normal and tumour.
fn mixes_initials<'t>(texts: impl Iterator<Item = &'t str>) -> bool {
    let initials = texts.filter(|text| text.len() == 1);
    let are_boolean: Vec<bool> = initials.map(|text| "tfTF".contains(text)).collect();
    are_boolean.contains(&true) && are_boolean.contains(&false)
}

fn plain_name(name: &str) -> String {
    (name.to_lowercase()).replace(|symbol: char| !symbol.is_alphanumeric(), "")
}

/// `id`, `user_id`, `PassengerId`, `PID` or `userid`, but not `paid` or `Madrid`.
fn ends_in_id(name: &str) -> bool {
    let lower = name.to_lowercase();
    let is_camel = (name.strip_suffix("Id").or(name.strip_suffix("ID")))
        .is_some_and(|stem| stem.ends_with(char::is_lowercase));
    let is_set_off = |stem: &str| !stem.ends_with(char::is_alphabetic) || ID_STEMS.contains(&stem);
    is_camel || lower.strip_suffix("id").is_some_and(is_set_off) || lower.starts_with("id_")
}

fn is_id_name(name: &str) -> bool {
    ends_in_id(name) || ID_NAMES.contains(&&*plain_name(name))
}

/// Whether the cells are 0, 1, 2, … or 1, 2, 3, …, under a name that does not make them an axis.
fn counts_rows(name: &str, cells: &[Cell]) -> bool {
    let counts_from = |first: u32| {
        let mut pairs = cells.iter().zip(first..);
        pairs.all(|(cell, count)| cell.number() == Some(count.into()))
    };
    // R calls the row names that it reads back `X`.
    let is_axis = || {
        name.trim_end_matches(|symbol: char| symbol.is_ascii_digit()) == "x"
            || AXIS_NAMES.contains(&plain_name(name).trim_end_matches('s'))
    };
    cells.len() >= LEAST_COUNTED_ROWS && (counts_from(0) || counts_from(1)) && !is_axis()
}

/// `2024-01-31`, `31/1/24 23:00`, `31 Jan 2024`, `2024-01`, `2024Q1` or `18:00`.
fn is_date(text: &str) -> bool {
    if text.len() > 40 {
        return false;
    }
    let runs = |of: fn(&char) -> bool| text.split(move |c| !of(&c)).filter(|run| !run.is_empty());
    let digits: Vec<usize> = runs(char::is_ascii_digit).map(str::len).collect();
    let is_month = |run: &str| {
        let start = run.get(..3).unwrap_or_default();
        MONTHS.iter().any(|month| start.eq_ignore_ascii_case(month))
    };
    let is_mark =
        |run: &str| ["T", "Z", "Q", "M", "W", "AM", "PM", "am", "pm", "UTC"].contains(&run);
    let mut letters = runs(|symbol| symbol.is_alphabetic());
    let has_month = letters.clone().any(is_month);
    let has_year = text.starts_with("19") || text.starts_with("20");
    letters.all(|run| is_month(run) || is_mark(run))
        && match digits[..] {
            [1 | 2 | 4] => has_month,
            [4, 1 | 2] => has_month || has_year,
            [1 | 2, 2] if text.contains(':') => true,
            [1 | 2, 2 | 4] => has_month,
            [4, 1 | 2, 1 | 2, ..] | [1 | 2, 1 | 2, 2 | 4, ..] => true,
            [1 | 2, 4, ..] => has_month,
            _ => false,
        }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::options::Separator;
    use crate::io::text::records::Dialect;

    fn kind(name: &str, cells: &str) -> Kind {
        let (mut words, dialect) = (Words::default(), Dialect::new(Separator::Byte(b'|'), 1));
        let cells: Vec<Cell> = cells
            .split('|')
            .map(|text| words.read(text, &dialect))
            .collect();
        Kind::of(name, &cells, &words)
    }

    #[test]
    fn columns_are_told_by_their_names_and_cells() {
        for (name, cells, expected) in [
            ("a", "|NA|?", Kind::Empty),
            ("a", "1.5|NA|3", Kind::Number),
            ("paid", "10|20|35", Kind::Number),
            ("Madrid", "10|20|35", Kind::Number),
            ("case", "0|1|1|0", Kind::Number),
            ("index", "1.5|2.5|0.5", Kind::Number),
            ("PassengerId", "10|20|35", Kind::Id),
            ("PID", "10|20|35", Kind::Id),
            ("store_id", "7|9|7|9|7", Kind::Category),
            ("bird", "b1|b2|b3", Kind::Id),
            ("a", "Yes|no||YES", Kind::Flag),
            ("a", "T|F|T", Kind::Flag),
            ("a", "true|0|1", Kind::Flag),
            ("a", "N|T|T|N", Kind::Category),
            ("a", "F|M|F|F", Kind::Category),
            ("a", "yes|||yes", Kind::Category),
            ("doors", "2|4|5more|2|4|5more", Kind::Category),
            ("a", "$1,200|$35.50|0", Kind::Amount),
            ("a", "12%|7.5 %", Kind::Amount),
            ("a", "2024-01-31|2024-02-01T10:00:00Z|2024Q1", Kind::Date),
            ("a", "10/03/2004|18.00.00|3 March 2020|9:30", Kind::Date),
            ("a", "10-19|20-29|10-19|20-29", Kind::Category),
            ("a", "Jan|Feb|Jan|Feb", Kind::Category),
            ("a", "a fine day|rain again|fog", Kind::Text),
            ("a", "1.5|2.5|oops|4", Kind::Mixed),
            ("a", "1|2|inf|inf", Kind::Mixed),
            ("a", "1,234|2,345|1,234", Kind::Mixed),
        ] {
            assert_eq!(kind(name, cells), expected, "{name}: {cells}");
        }
    }

    #[test]
    fn a_count_of_the_rows_is_an_id_unless_it_is_named_as_an_axis() {
        let count = (1..=30)
            .map(|row| row.to_string())
            .collect::<Vec<_>>()
            .join("|");
        assert!(
            ["Order", "X", ""]
                .iter()
                .all(|name| kind(name, &count) == Kind::Id)
        );
        assert!(
            ["x", "x1", "Days"]
                .iter()
                .all(|name| kind(name, &count) == Kind::Number)
        );
    }
}
