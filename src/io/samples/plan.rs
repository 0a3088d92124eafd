//! Decides what becomes of each column of a training table. Every rank decides alike.

use std::cmp::Reverse;

use super::columns::{Columns, Targets};
use super::data::Schema;
use super::encode::{Encoding, level_of, value_of};
use crate::io::errors::{excerpt, listed_up_to};
use crate::io::ids::{check_id, lookalikes};
use crate::io::text::cells::Cell;
use crate::io::text::gap_codes::{code_warning, looks_like_code, suspected_code};
use crate::io::text::kinds::{Kind, numbers, tally};
use crate::io::text::number::parse_cell;
use crate::io::text::table::Table;
use crate::{Error, Result};

/// Beyond this many levels of one column, the rarest get no feature.
const MOST_LEVELS: usize = 1000;
/// A message lists at most this many columns.
const MOST_LISTED: usize = 100;

/// What the user says of a training table's columns. A column is a name, or a number from 1.
#[derive(Clone, Debug, Default)]
pub struct ColumnChoices {
    /// Columns whose values are levels, whatever they look like.
    pub categorical: Vec<String>,
    /// Columns that hold numbers, whatever they look like. Any other word in them is a gap.
    pub numeric: Vec<String>,
    /// The column that is added to each sample's score.
    pub offset: Option<String>,
    /// The column of the samples' weights.
    pub weights: Option<String>,
    /// The column that names each sample's fold.
    pub folds: Option<String>,
    /// Whether ids that are numbers may be treated as ids. Otherwise they only draw a warning.
    pub may_drop_numbers: bool,
    /// The schema of a model to go on fitting, whose columns are treated as they were.
    pub resumed: Option<Schema>,
}

/// What becomes of one column.
pub(super) enum Fate {
    Encoded(Encoding),
    /// With what it holds.
    LeftOut(&'static str),
}

/// The fates of the input columns, and what to tell the user.
#[derive(Default)]
pub(super) struct Plan {
    pub fates: Vec<Fate>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// The options that give the same features when `may_drop_numbers` is off.
    pub flags: Vec<String>,
}

/// Items for one line of a summary or one message.
pub(super) fn listed(items: &[String]) -> String {
    listed_up_to(MOST_LISTED, items.iter().cloned())
}

/// `1 row`, `2 rows`.
pub(super) fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// A warning if the targets, which are the table's column `at`, seem to hold a code for gaps.
pub(super) fn code_in_targets(table: &Table, at: usize, targets: &Targets) -> Option<String> {
    let code = suspected_code(targets.values.iter().copied())?;
    Some(code_warning(
        &table.input.name,
        code,
        &table.column_name(at),
    ))
}

struct Planner<'p> {
    table: &'p Table,
    columns: &'p Columns,
    choices: &'p ColumnChoices,
    plan: Plan,
    undecided: Vec<String>,
    /// Each suspected code for gaps, with its columns.
    codes: Vec<(f64, Vec<String>)>,
}

/// `inputs` has the place in the table of each of the `columns`.
pub(super) fn make(
    table: &Table,
    inputs: &[usize],
    columns: &Columns,
    choices: &ColumnChoices,
) -> Result<Plan> {
    let mut given = vec![None; table.dialect.width];
    for (names, kind) in [
        (&choices.categorical, Kind::Category),
        (&choices.numeric, Kind::Number),
    ] {
        for name in names {
            let at = table.find_column(name)?;
            if given[at].replace(kind).is_some_and(|other| other != kind) {
                let name = table.column_name(at);
                return Err(
                    table.error(format!("{name} cannot be both --categorical and --numeric"))
                );
            }
        }
    }
    let (sampled, extents) = (table.kinds(), columns.extents()?);
    let mut planner = Planner {
        table,
        columns,
        choices,
        plan: Plan::default(),
        undecided: Vec::new(),
        codes: Vec::new(),
    };
    for (column, (&at, (least, greatest, has_words))) in inputs.iter().zip(extents).enumerate() {
        // Most columns are plain numbers, and need not be gathered from the ranks.
        let is_plain = (given[at], sampled[at], has_words) == (None, Kind::Number, false)
            && least <= greatest
            && !(looks_like_code(least) || looks_like_code(greatest))
            && planner.earlier(at) != Some(Kind::Category);
        let fate = match is_plain {
            true => Fate::Encoded(Encoding::Numbers),
            false => planner.decide(column, at, given[at], sampled[at])?,
        };
        planner.plan.fates.push(fate);
    }
    planner.finish()
}

impl Planner<'_> {
    fn header(&self, at: usize) -> &str {
        self.table.header.get(at).map_or("", |name| name)
    }

    /// How the resumed model treated the table's column `at`.
    fn earlier(&self, at: usize) -> Option<Kind> {
        let schema = self
            .choices
            .resumed
            .as_ref()
            .filter(|schema| !schema.encoders.is_empty())?;
        Some(match schema.encoder_of(at, self.header(at)) {
            Some(encoder) if encoder.featured_levels().is_empty() => Kind::Number,
            Some(_) => Kind::Category,
            None => Kind::Id,
        })
    }

    fn decide(
        &mut self,
        column: usize,
        at: usize,
        given: Option<Kind>,
        sampled: Kind,
    ) -> Result<Fate> {
        let cells = self.columns.whole(column)?;
        let has_words = cells.iter().any(|cell| cell.word().is_some());
        let kind = match (
            given,
            Kind::of(self.header(at), &cells, &self.columns.words),
        ) {
            (_, Kind::Empty) => Kind::Empty,
            (Some(Kind::Number), _) if has_words => return Ok(self.force_numbers(column, &cells)),
            (Some(given), _) => given,
            _ if self.earlier(at) == Some(Kind::Category) => Kind::Category,
            (None, kind) if has_words => kind,
            // Rows with no target have left holes in a count that the first records show.
            (None, Kind::Number) if sampled == Kind::Id => {
                self.kind_of_numbers(column, at, Kind::Id)
            }
            (None, kind) => self.kind_of_numbers(column, at, kind),
        };
        Ok(match kind {
            Kind::Number => {
                self.note_code(column, &cells);
                Fate::Encoded(Encoding::Numbers)
            }
            Kind::Flag | Kind::Amount => self.worded(column, &cells, kind),
            Kind::Category => self.levels(column, &cells)?,
            Kind::Mixed => {
                self.note_stray_word(column, &cells)?;
                Fate::LeftOut(kind.describe())
            }
            Kind::Empty | Kind::Id | Kind::Date | Kind::Text => Fate::LeftOut(kind.describe()),
        })
    }

    /// Numbers that look like ids stay numbers under a given penalty, whose meaning would change.
    fn kind_of_numbers(&mut self, column: usize, at: usize, kind: Kind) -> Kind {
        if kind == Kind::Number || self.earlier(at) == Some(Kind::Number) {
            return Kind::Number;
        }
        let name = self.header(at);
        let is_plain = |symbol: char| symbol.is_alphanumeric() || "_.".contains(symbol);
        let is_typable =
            name.chars().all(is_plain) && self.table.find_column(name).ok() == Some(at);
        let name = if is_typable && !name.is_empty() {
            name.into()
        } else {
            (at + 1).to_string()
        };
        let option = if kind == Kind::Id {
            "--ignore"
        } else {
            "--categorical"
        };
        if self.choices.may_drop_numbers || self.earlier(at).is_some() {
            self.plan.flags.push(format!("{option} {name}"));
            return kind;
        }
        self.plan.warnings.push(format!(
            "{}: {} looks like ids, but is used as numbers; give {option} {name}, or --numeric {name} if that is meant",
            self.columns.file, self.columns.names[column]
        ));
        Kind::Number
    }

    fn note_code(&mut self, column: usize, cells: &[Cell]) {
        let Some(code) = suspected_code(numbers(cells)) else {
            return;
        };
        let name = self.columns.names[column].clone();
        match self.codes.iter_mut().find(|known| known.0 == code) {
            Some((_, names)) => names.push(name),
            None => self.codes.push((code, vec![name])),
        }
    }

    fn worded(&mut self, column: usize, cells: &[Cell], kind: Kind) -> Fate {
        let Columns {
            words,
            names,
            decimal,
            ..
        } = self.columns;
        let mut texts = cells.iter().filter_map(|&cell| words.text(cell));
        let is_boolean = texts.all(|word| value_of(word, &Encoding::Numbers, *decimal).is_some());
        let how = match kind {
            Kind::Flag => "1 for yes or true, and 0 otherwise",
            _ => "numbers, without its currency or per cent signs",
        };
        self.plan
            .notes
            .push(format!("read as {how}: {}", names[column]));
        Fate::Encoded(if is_boolean {
            Encoding::Numbers
        } else {
            Encoding::WordedNumbers
        })
    }

    fn force_numbers(&mut self, column: usize, cells: &[Cell]) -> Fate {
        let Columns { words, decimal, .. } = self.columns;
        let is_stray = |cell: Cell| {
            let word = words.text(cell);
            word.is_some_and(|word| value_of(word, &Encoding::Lenient, *decimal).is_none())
        };
        let count = cells.iter().filter(|&&cell| is_stray(cell)).count();
        let name = &self.columns.names[column];
        if count > 0 {
            self.plan
                .notes
                .push(format!("words read as gaps: {name} ({count})"));
        }
        Fate::Encoded(Encoding::Lenient)
    }

    fn levels(&mut self, column: usize, cells: &[Cell]) -> Result<Fate> {
        let Columns { words, names, .. } = self.columns;
        let mut levels = tally(cells);
        let gaps = cells.iter().filter(|cell| cell.is_gap()).count();
        levels.extend((gaps > 0).then_some((Cell::GAP, gaps)));
        if levels.len() == 1 {
            return Ok(Fate::LeftOut("one value"));
        }
        let mut size = counted(levels.len(), "level");
        if levels.len() > MOST_LEVELS {
            levels.sort_by_key(|level| Reverse(level.1));
            levels.truncate(MOST_LEVELS);
            size = format!("the {MOST_LEVELS} commonest of {size}");
        } else if gaps > 0 {
            size += &format!(", with {} as one", counted(gaps, "gap"));
        }
        self.plan
            .notes
            .push(format!("encoded as categories: {} ({size})", names[column]));
        // Numbers come first, by value, then words, then the gap.
        let value = |cell: Cell| cell.number().unwrap_or(f64::INFINITY);
        let rest = |cell: Cell| (cell.is_gap(), words.text(cell));
        levels.sort_by(|a, b| {
            value(a.0)
                .total_cmp(&value(b.0))
                .then(rest(a.0).cmp(&rest(b.0)))
        });
        let levels: Vec<String> = levels
            .iter()
            .map(|level| level_of(level.0, words).into())
            .collect();
        let too_long = |cause| {
            self.table.error(format!(
                "in {}, {cause}; --ignore leaves a column out",
                names[column]
            ))
        };
        levels
            .iter()
            .try_for_each(|level| check_id(level).map_err(too_long))?;
        if let Some((first, second)) = lookalikes(&levels) {
            let (first, second, name) = (excerpt(first), excerpt(second), &names[column]);
            let file = &self.columns.file;
            (self.plan.warnings).push(format!(
                "{file}: in {name}, {first} and {second} count as different levels"
            ));
        }
        Ok(Fate::Encoded(Encoding::Levels(levels)))
    }

    fn note_stray_word(&mut self, column: usize, cells: &[Cell]) -> Result<()> {
        let Columns {
            words,
            names,
            decimal,
            ..
        } = self.columns;
        let strays = cells
            .iter()
            .enumerate()
            .filter_map(|(row, &cell)| Some((row, words.text(cell)?)));
        let count = strays.clone().count();
        // Beside `$5`, it is `oops` that needs a look.
        let is_unreadable =
            |stray: &(usize, &str)| value_of(stray.1, &Encoding::Lenient, *decimal).is_none();
        if let Some((row, word)) = strays.clone().find(is_unreadable).or(strays.clone().next()) {
            let (line, name) = (self.columns.line_of(row)?, &names[column]);
            let cause = parse_cell(word, *decimal).err().unwrap_or_default();
            let more = if count > 1 {
                format!(" ({count} such cells)")
            } else {
                String::new()
            };
            self.undecided
                .push(format!("\n  line {line}: in {name}, {cause}{more}"));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Plan> {
        let file = &self.columns.file;
        if !self.undecided.is_empty() {
            let count = counted(self.undecided.len(), "column");
            self.undecided.truncate(MOST_LISTED);
            return Err(Error::input(format!(
                "{file} has words among the numbers of {count}:{}\nSay what they are: --missing WORD \
                 if a word is a gap, --numeric COLUMNS if all are, --categorical COLUMNS, or --ignore COLUMNS",
                self.undecided.concat()
            )));
        }
        let mut left_out = Vec::new();
        for (fate, name) in self.plan.fates.iter().zip(&self.columns.names) {
            if let Fate::LeftOut(holds) = fate {
                left_out.push(format!("{name} ({holds})"));
            }
        }
        if !left_out.is_empty() && left_out.len() == self.plan.fates.len() {
            return Err(self.table.error(format!(
                "no column makes a feature: {}; --numeric or --categorical makes one count",
                listed(&left_out)
            )));
        }
        self.plan
            .notes
            .extend(left_out.iter().map(|column| format!("left out: {column}")));
        let warning =
            |(code, names): &(f64, Vec<String>)| code_warning(file, *code, &listed(names));
        self.plan.warnings.extend(self.codes.iter().map(warning));
        Ok(self.plan)
    }
}
