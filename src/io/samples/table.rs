//! Tables with a sample on each line.

use std::collections::VecDeque;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::data::{Part, Purpose, Role, Samples, Schema, Storage};
use super::labels::Labels;
use crate::io::errors::excerpt;
use crate::io::ids::check_id;
use crate::io::options::ReadOptions;
use crate::io::text::chunks::{Chunk, append};
use crate::io::text::file_order::{Runs, gather_texts};
use crate::io::text::input::Input;
use crate::io::text::number::{is_number, parse_cell};
use crate::io::text::table::Table;
use crate::regression::{MAX_SIDE, USABLE, is_usable};
use crate::{Error, Result};

/// Rows are turned into columns this many at a time, so that both stay in cache.
const TRANSPOSED_ROWS: usize = 64;

/// Where a table keeps the target, and each feature.
struct Columns {
    target: Option<usize>,
    features: Vec<usize>,
}

impl Columns {
    fn from_roles(roles: &[Role]) -> Self {
        Self {
            target: roles.iter().position(|&role| role == Role::Target),
            features: (0..roles.len())
                .filter(|&at| roles[at] == Role::Feature)
                .collect(),
        }
    }
}

pub(super) fn read(input: Input, purpose: Purpose<'_>, options: &ReadOptions) -> Result<Samples> {
    let mut table = Table::open(input, options)?;
    let named_target = match purpose {
        Purpose::Training { target, .. } => target.filter(|target| !is_number(target)),
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => Some(&schema.target[..]),
    };
    // Features may be named by numbers, such as wavelengths, which then look like data.
    let shows_target = named_target
        .is_some_and(|name| !name.is_empty() && table.sample[0].cells.iter().any(|c| c == name));
    table.settle_header(options.header.or(shows_target.then_some(true)))?;
    let (mut schema, columns) = match purpose {
        Purpose::Training {
            target, ignored, ..
        } => {
            let schema = schema_of(&table, target, ignored)?;
            let columns = Columns::from_roles(&schema.roles);
            (schema, columns)
        }
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => {
            (schema.clone(), locate(&table, schema)?)
        }
    };
    if columns.target.is_none() && matches!(purpose, Purpose::Scoring(_)) {
        return Err(table.error("there is no target column to score the model on"));
    }

    let (name, dialect, header) = (
        table.input.name.clone(),
        table.dialect,
        table.header.clone(),
    );
    let names: Vec<String> = (0..dialect.width).map(|at| table.column_name(at)).collect();
    let mut others = vec![true; dialect.width];
    (columns.features.iter().chain(&columns.target)).for_each(|&at| others[at] = false);
    let label_column = others.iter().position(|&is_other| is_other);
    let warning = Mutex::new(None);
    let new_part = |_| (Labels::new(purpose, dialect.decimal), Vec::new(), 0_usize);
    let parse = |(labels, values, rows): &mut (Labels<'_>, Vec<f64>, usize), chunk: Chunk<'_>| {
        let mut records = dialect.records(chunk);
        while records.advance()? {
            if records.repeats(&header) {
                continue;
            }
            records.check_width(dialect.width)?;
            if label_column.is_some_and(|at| records.cell(at).eq_ignore_ascii_case("total")) {
                let cause = "this looks like a row of totals, but is read as a sample";
                warning
                    .lock()
                    .get_or_insert(records.error(cause).to_string());
            }
            let label = columns
                .target
                .map(|at| records.cell(at))
                .unwrap_or_default();
            (labels.push(&label, records.line())).map_err(|cause| records.error(cause))?;
            for &at in &columns.features {
                let value = feature_value(&records.cell(at), dialect.decimal);
                values.push(
                    value.map_err(|cause| records.error(format!("in {}, {cause}", names[at])))?,
                );
            }
            *rows += 1;
        }
        Ok(())
    };
    let ((mut labels, mut values, _), mut lens) = (new_part(0), Vec::new());
    table.input.parse_chunks(new_part, parse, |part| {
        lens.push(std::mem::take(&mut part.2));
        labels.merge(&mut part.0, &name)?;
        append(&mut values, &mut part.1, &name)
    })?;
    let (rows, peers) = (lens.iter().sum(), &options.peers);
    let runs = Runs::gather(&lens, peers)?;
    if runs.total() > MAX_SIDE {
        return Err(Error::input(format!(
            "{name} has more than {MAX_SIDE} samples"
        )));
    }
    let (targets, classes) = labels.unite(&runs, &name, peers)?.finish(&name)?;
    schema.classes = classes;
    let skipped = schema
        .roles
        .iter()
        .filter(|&&role| role == Role::Ignored)
        .count();
    let mut description = format!("a table {}", table.describe());
    if skipped > 0 {
        description += &format!(", {skipped} of its columns left out");
    }
    let mut warnings = gather_texts(warning.into_inner().into_iter().collect(), peers)?;
    warnings.truncate(1);
    Ok(Samples {
        rows,
        part: Part::of_rows(runs, peers),
        storage: Storage::Dense(transposed(&values, rows, schema.features)),
        targets,
        schema,
        description,
        warnings,
    })
}

#[inline]
fn feature_value(cell: &str, decimal: Option<crate::io::options::Decimal>) -> Result<f64, String> {
    match parse_cell(cell, decimal) {
        Ok(Some(value)) if is_usable(value) => Ok(value),
        Ok(Some(value)) => Err(format!("the value is {value:e}, but {USABLE}")),
        Ok(None) => Err("the value is missing; `dasyflexa complete --fill` can fill gaps".into()),
        Err(_) if cell.eq_ignore_ascii_case("true") => Ok(1.0),
        Err(_) if cell.eq_ignore_ascii_case("false") => Ok(0.0),
        Err(cause) if is_number(cell) => Err(cause),
        Err(cause) => Err(format!("{cause}; --ignore leaves a column out")),
    }
}

fn schema_of(table: &Table, target: Option<&str>, ignored: &[String]) -> Result<Schema> {
    let Some(target) = target else {
        let known = table.list_columns();
        return Err(table.error(format!(
            "this is not a LIBSVM line (label index:value …). If the file is a table, name the column to predict with --target; it has {known}"
        )));
    };
    let mut roles = vec![Role::Feature; table.dialect.width];
    // pandas and R write row labels under an empty name, and some programs end lines in a separator.
    let last = roles.len() - 1;
    if table.header.first().is_some_and(String::is_empty) {
        roles[0] = Role::Ignored;
    }
    let is_nameless = table.header.last().is_none_or(String::is_empty);
    if is_nameless && table.sample.iter().all(|row| row.cell(last).is_empty()) {
        roles[last] = Role::Ignored;
    }
    for column in ignored {
        roles[table.find_column(column)?] = Role::Ignored;
    }
    let target = table.find_column(target)?;
    roles[target] = Role::Target;
    let features = Columns::from_roles(&roles).features;
    for &at in features.iter().chain([&target]) {
        if let Some(name) = table.header.get(at).filter(|name| !name.is_empty()) {
            check_id(name)
                .map_err(|cause| table.error(format!("the name of column {}: {cause}", at + 1)))?;
        }
    }
    Ok(Schema {
        features: features.len(),
        index_base: 1,
        names: features
            .iter()
            .filter_map(|&at| table.header.get(at).cloned())
            .collect(),
        target: table.header.get(target).cloned().unwrap_or_default(),
        roles,
        classes: Vec::new(),
    })
}

/// Finds a model's columns: by name if both sides have names, and otherwise by position.
fn locate(table: &Table, schema: &Schema) -> Result<Columns> {
    let width = table.dialect.width;
    if !schema.names.is_empty() && !table.header.is_empty() {
        let mut places: HashMap<&str, VecDeque<usize>> = HashMap::default();
        for (at, name) in table.header.iter().enumerate() {
            places.entry(name).or_default().push_back(at);
        }
        let mut take = |name: &str| places.get_mut(name)?.pop_front();
        let target = take(&schema.target);
        let missing = |name| {
            table.error(format!(
                "the model's feature {} is not a column",
                excerpt(name)
            ))
        };
        let features = schema
            .names
            .iter()
            .map(|name| take(name).ok_or_else(|| missing(name)));
        let features = features.collect::<Result<_>>()?;
        Ok(Columns { target, features })
    } else if width == schema.roles.len() {
        Ok(Columns::from_roles(&schema.roles))
    } else if width == schema.features {
        Ok(Columns::from_roles(&vec![Role::Feature; width]))
    } else {
        let features = schema.features;
        Err(table.error(format!(
            "there are {width} columns, but the model has {features} features"
        )))
    }
}

fn transposed(by_rows: &[f64], rows: usize, cols: usize) -> Vec<f64> {
    let mut by_columns = vec![0.0; by_rows.len()];
    for first in (0..rows).step_by(TRANSPOSED_ROWS) {
        for column in 0..cols {
            for row in first..rows.min(first + TRANSPOSED_ROWS) {
                by_columns[column * rows + row] = by_rows[row * cols + column];
            }
        }
    }
    by_columns
}
