//! Tables with a sample on each line.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::columns::{self, Columns, Places, Targets};
use super::data::{Origin, Part, Purpose, Role, Samples, Schema};
use super::encode::{Encoder, Encoding};
use super::plan::{self, ColumnChoices, Fate, counted, listed};
use crate::Result;
use crate::io::errors::excerpt;
use crate::io::ids::check_id;
use crate::io::options::ReadOptions;
use crate::io::text::input::Input;
use crate::io::text::number::is_number;
use crate::io::text::table::Table;

pub(super) fn read(
    input: Input,
    purpose: Purpose<'_>,
    choices: &ColumnChoices,
    options: &ReadOptions,
) -> Result<Samples> {
    let mut table = Table::open(input, options)?;
    table.settle_header(
        options
            .header
            .or(shows_names(&table, purpose).then_some(true)),
    )?;
    match purpose {
        Purpose::Training {
            target, ignored, ..
        } => {
            let roles = roles_of(&table, target, ignored)?;
            let mut samples = train(table, roles, purpose, choices)?;
            samples.schema.missing.clone_from(&options.missing);
            Ok(samples)
        }
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => apply(table, schema, purpose),
    }
}

/// Whether the first record has a name that is expected. Names may be numbers, such as
/// wavelengths, or stand above words, and then they look like data.
fn shows_names(table: &Table, purpose: Purpose<'_>) -> bool {
    let first = &table.sample[0].cells;
    let shows = |name: &str| {
        let is_it = |cell: &String| cell.to_lowercase() == name.to_lowercase();
        !name.is_empty() && first.iter().any(is_it)
    };
    match purpose {
        Purpose::Training { target, .. } => {
            target.is_some_and(|name| !is_number(name) && shows(name))
        }
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => {
            let mut names = schema.encoders.iter().map(|encoder| &encoder.name);
            shows(&schema.target)
                || names
                    .find(|name| !is_number(name))
                    .is_some_and(|name| shows(name))
        }
    }
}

/// A column of offsets comes after the features.
fn places_of(roles: &[Role]) -> Places {
    Places {
        target: roles.iter().position(|&role| role == Role::Target),
        inputs: (0..roles.len())
            .filter(|&at| roles[at] == Role::Feature)
            .chain(roles.iter().position(|&role| role == Role::Offset))
            .collect(),
    }
}

/// The roles that the options and the header give. Some features may yet be left out.
fn roles_of(table: &Table, target: Option<&str>, ignored: &[String]) -> Result<Vec<Role>> {
    let Some(target) = target else {
        let known = table.list_columns();
        let doubt = match table.input.conversion {
            Some(_) => "this is a table, so",
            None => "this is not a LIBSVM line (label index:value …). If the file is a table,",
        };
        return Err(table.error(format!(
            "{doubt} name the column to predict with --target; it has {known}"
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
    roles[table.find_column(target)?] = Role::Target;
    for (at, name) in table.header.iter().enumerate() {
        if roles[at] != Role::Ignored && !name.is_empty() {
            check_id(name)
                .map_err(|cause| table.error(format!("the name of column {}: {cause}", at + 1)))?;
        }
    }
    Ok(roles)
}

/// Reads a training table, and learns its schema.
fn train(
    mut table: Table,
    mut roles: Vec<Role>,
    purpose: Purpose<'_>,
    choices: &ColumnChoices,
) -> Result<Samples> {
    let ignored: Vec<usize> = (0..roles.len())
        .filter(|&at| roles[at] == Role::Ignored)
        .collect();
    let mut side = Vec::new();
    for (column, what, role) in [
        (&choices.offset, "offsets", Role::Offset),
        (&choices.weights, "weights", Role::Ignored),
        (&choices.folds, "folds", Role::Ignored),
    ] {
        let Some(at) = column
            .as_deref()
            .map(|name| table.find_column(name))
            .transpose()?
        else {
            continue;
        };
        if matches!(roles[at], Role::Target | Role::Offset) {
            let name = table.column_name(at);
            return Err(table.error(format!("{name} cannot hold the {what} too")));
        }
        roles[at] = role;
        side.push((at, what));
    }
    let mut places = places_of(&roles);
    (places.inputs).extend(
        side.iter()
            .map(|side| side.0)
            .filter(|&at| roles[at] == Role::Ignored),
    );
    let (mut columns, mut targets) = columns::read(&mut table, &places, purpose)?;
    let fold_ids = (choices.folds.as_ref().map(|_| columns.pop_ids("fold"))).transpose()?;
    let weights = (choices
        .weights
        .as_ref()
        .map(|_| columns.pop_numbers("weight", 0.0)))
    .transpose()?;
    let offsets = pop_offsets(&mut columns, choices.offset.is_some())?;
    places.inputs.truncate(columns.names.len());
    let mut plan = plan::make(&table, &places.inputs, &columns, choices)?;
    (plan.notes).extend(
        side.iter()
            .map(|&(at, what)| format!("{what}: {}", table.column_name(at))),
    );
    let ignored = ignored
        .into_iter()
        .filter(|&at| side.iter().all(|side| side.0 != at));
    (plan.notes).extend(ignored.map(|at| format!("left out: {}", table.column_name(at))));
    let name = |at: usize| table.header.get(at).cloned().unwrap_or_default();
    let (mut used, mut encoders) = (Vec::new(), Vec::new());
    for (column, (fate, &at)) in plan.fates.into_iter().zip(&places.inputs).enumerate() {
        let Fate::Encoded(encoding) = fate else {
            roles[at] = Role::Ignored;
            continue;
        };
        match &encoding {
            Encoding::Levels(levels) => drop(columns.number_levels(column, levels)),
            _ => columns.read_words(column, &encoding)?,
        }
        used.push(column);
        encoders.push(Encoder {
            name: name(at),
            encoding,
            fill: None,
        });
    }
    let means = columns.means()?;
    for (encoder, &column) in encoders.iter_mut().zip(&used) {
        encoder.fill = encoder.featured_levels().is_empty().then(|| means[column]);
    }
    let filled = fill(&mut columns, &used, &encoders)?;
    (plan.notes).extend(
        filled
            .iter()
            .map(|gaps| format!("gaps filled with the column's mean: {gaps}")),
    );
    if let Some(at) = places.target {
        targets
            .warnings
            .extend(plan::code_in_targets(&table, at, &targets));
    }
    targets.warnings.append(&mut plan.warnings);
    let target = places.target.map(name).unwrap_or_default();
    let offset = roles
        .iter()
        .position(|&role| role == Role::Offset)
        .map(name);
    let mut schema = Schema::of_table(encoders, roles, target, !table.header.is_empty());
    schema.offset = offset.unwrap_or_default();
    schema.classes = std::mem::take(&mut targets.classes);
    let mut samples = assemble(&table, columns, &used, targets, schema)?;
    (samples.origin.offsets, samples.origin.weights) = (offsets, weights);
    samples.origin.fold_ids = fold_ids;
    samples.origin.notes = gathered(plan.notes);
    (samples.origin.flags, samples.origin.offered) = (plan.flags, places.inputs);
    Ok(samples)
}

fn pop_offsets(columns: &mut Columns, has_offsets: bool) -> Result<Vec<f64>> {
    match has_offsets {
        true => columns.pop_numbers("offset", f64::MIN),
        false => Ok(Vec::new()),
    }
}

/// Joins the notes that differ only after their colon.
fn gathered(notes: Vec<String>) -> Vec<String> {
    let mut topics: Vec<(&str, Vec<String>)> = Vec::new();
    for (topic, item) in notes.iter().filter_map(|note| note.split_once(": ")) {
        match topics.iter_mut().find(|known| known.0 == topic) {
            Some((_, items)) => items.push(item.into()),
            None => topics.push((topic, vec![item.into()])),
        }
    }
    topics
        .iter()
        .map(|(topic, items)| format!("{topic}: {}", listed(items)))
        .collect()
}

/// Reads a table as the training table was read.
fn apply(mut table: Table, schema: &Schema, purpose: Purpose<'_>) -> Result<Samples> {
    let mut schema = schema.clone();
    let given = std::mem::take(&mut schema.encoders);
    schema.encoders = if given.is_empty() {
        schema.plain_encoders()
    } else {
        given.clone()
    };
    let places = locate(&table, &schema)?;
    if places.target.is_none() && matches!(purpose, Purpose::Scoring(_)) {
        return Err(table.error("there is no target column to score the model on"));
    }
    let (mut columns, mut targets) = columns::read(&mut table, &places, purpose)?;
    let offsets = pop_offsets(&mut columns, schema.has_offsets())?;
    let (file, peers, mut unknown) = (columns.file.clone(), columns.peers.clone(), Vec::new());
    for (column, encoder) in schema.encoders.iter().enumerate() {
        let Encoding::Levels(levels) = &encoder.encoding else {
            columns.read_words(column, &encoder.encoding)?;
            continue;
        };
        let (own, example) = columns.number_levels(column, levels);
        if let count @ 1.. = peers.total(own)? {
            let example = if own > 0 {
                format!(", such as {example}")
            } else {
                example
            };
            unknown.push(format!(
                "{} ({}{example})",
                columns.names[column],
                counted(count, "row")
            ));
        }
    }
    let used: Vec<usize> = (0..schema.encoders.len()).collect();
    let filled = fill(&mut columns, &used, &schema.encoders)?;
    for (items, what) in [
        (unknown, "levels that the model does not have add nothing"),
        (filled, "gaps are filled with the training mean"),
    ] {
        if !items.is_empty() {
            targets
                .warnings
                .push(format!("{file}: {what}, in {}", listed(&items)));
        }
    }
    if let count @ 1.. = targets.dropped.len() {
        targets.warnings.push(format!(
            "{file}: {} with no target left out",
            counted(count, "row")
        ));
    }
    let mut samples = assemble(&table, columns, &used, targets, schema)?;
    (samples.schema.encoders, samples.origin.offsets) = (given, offsets);
    Ok(samples)
}

/// Fills the gaps among numbers. Lists the columns that had any, with their counts.
fn fill(columns: &mut Columns, used: &[usize], encoders: &[Encoder]) -> Result<Vec<String>> {
    let counts = used
        .iter()
        .zip(encoders)
        .map(|(&column, encoder)| columns.fill_gaps(column, encoder.fill));
    let mut counts = counts.collect::<Result<Vec<usize>>>()?;
    columns.peers.add_up(&mut counts)?;
    let filled = used.iter().zip(counts).filter(|(_, count)| *count > 0);
    Ok(filled
        .map(|(&column, count)| format!("{} ({count})", columns.names[column]))
        .collect())
}

fn assemble(
    table: &Table,
    columns: Columns,
    used: &[usize],
    targets: Targets,
    schema: Schema,
) -> Result<Samples> {
    Ok(Samples {
        rows: columns.rows(),
        part: Part::of_rows(columns.runs.clone(), &columns.peers),
        storage: columns.into_storage(used, &schema.encoders)?,
        targets: targets.values,
        schema,
        description: format!("a table {}", table.describe()),
        warnings: targets.warnings,
        origin: Origin {
            is_table: true,
            dropped: targets.dropped,
            ..Origin::default()
        },
    })
}

/// Finds a model's columns: by name if both sides have names, and otherwise by position.
fn locate(table: &Table, schema: &Schema) -> Result<Places> {
    if !schema.names.is_empty() && !table.header.is_empty() {
        return locate_by_name(table, schema);
    }
    let roles = schema.roles_by_position(table.dialect.width);
    Ok(places_of(&roles.map_err(|cause| table.error(cause))?))
}

/// A name matches in another letter case only if no column has it exactly.
fn locate_by_name(table: &Table, schema: &Schema) -> Result<Places> {
    let names: Vec<&String> = schema
        .encoders
        .iter()
        .map(|encoder| &encoder.name)
        .chain(schema.has_offsets().then_some(&schema.offset))
        .chain([&schema.target])
        .collect();
    let (mut found, mut is_taken) = (vec![None; names.len()], vec![false; table.header.len()]);
    for spell in [str::to_owned, str::to_lowercase] {
        let mut places: HashMap<String, VecDeque<usize>> = HashMap::default();
        for (at, name) in table
            .header
            .iter()
            .enumerate()
            .filter(|(at, _)| !is_taken[*at])
        {
            places.entry(spell(name)).or_default().push_back(at);
        }
        for (place, name) in found
            .iter_mut()
            .zip(&names)
            .filter(|(place, _)| place.is_none())
        {
            *place = places.get_mut(&spell(name)).and_then(VecDeque::pop_front);
            place.iter().for_each(|&at| is_taken[at] = true);
        }
    }
    let target = found.pop().flatten();
    let absent = names
        .iter()
        .zip(&found)
        .filter(|(_, place)| place.is_none());
    let absent: Vec<String> = absent.map(|(name, _)| excerpt(name)).collect();
    if !absent.is_empty() {
        return Err(table.error(format!(
            "the model needs {}, which the table lacks",
            listed(&absent)
        )));
    }
    Ok(Places {
        target,
        inputs: found.into_iter().flatten().collect(),
    })
}
