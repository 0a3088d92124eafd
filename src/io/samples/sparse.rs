//! Samples from a sparse array, one of whose columns is the target. An absent entry is zero.

use super::data::{Origin, Part, Purpose, Role, Samples, Schema};
use super::labels::Labels;
use super::libsvm::by_columns;
use crate::engine::check_memory;
use crate::io::errors::excerpt;
use crate::io::source::sparse::{DESCRIPTION, SparseArray};
use crate::io::text::file_order::Runs;
use crate::regression::{BYTES_PER_FEATURE, MAX_SIDE, USABLE, is_usable};
use crate::{Error, Peers, Result};

pub(super) fn read(array: SparseArray, purpose: Purpose<'_>, peers: &Peers) -> Result<Samples> {
    let SparseArray {
        name,
        shape: (rows, cols),
        mut entries,
    } = array;
    let refusal = |cause: String| Error::input(format!("{name}: {cause}"));
    if !(1..=MAX_SIDE).contains(&rows) || cols > MAX_SIDE {
        return Err(refusal(format!(
            "it is {rows} × {cols}, but each side must be from 1 to {MAX_SIDE}"
        )));
    }
    check_memory(
        2 * (rows as u128 + cols as u128) * BYTES_PER_FEATURE as u128,
        &format!("reading {name}"),
    )?;
    let roles = roles_of(cols, purpose).map_err(refusal)?;
    // SciPy adds up the entries at one place.
    entries.sort_by_key(|&(row, col, _)| (row, col));
    entries.dedup_by(|next, kept| {
        let is_repeat = (next.0, next.1) == (kept.0, kept.1);
        kept.2 += if is_repeat { next.2 } else { 0.0 };
        is_repeat
    });
    let (mut feature_of, mut features) = (Vec::with_capacity(cols), 0);
    for &role in &roles {
        feature_of.push(features);
        features += u32::from(role == Role::Feature);
    }

    // Every rank has read the whole file, and keeps a run of its rows.
    let own = rows * peers.rank() / peers.size()..rows * (peers.rank() + 1) / peers.size();
    let (mut targets, mut lengths) = (vec![0.0; rows], vec![0; own.len()]);
    let (mut indices, mut values) = (Vec::new(), Vec::new());
    for (row, col, value) in entries
        .into_iter()
        .map(|e| (e.0 as usize, e.1 as usize, e.2))
    {
        match roles[col] {
            Role::Ignored | Role::Offset => {}
            Role::Target if matches!(purpose, Purpose::Prediction(_)) => {}
            _ if !is_usable(value) => {
                return Err(refusal(format!(
                    "the entry at [{row}, {col}] is {value:e}, but {USABLE}"
                )));
            }
            Role::Target => targets[row] = value,
            Role::Feature if own.contains(&row) => {
                lengths[row - own.start] += 1;
                indices.push(feature_of[col]);
                values.push(value);
            }
            Role::Feature => {}
        }
    }
    let [mut labels, mut part] = [(); 2].map(|()| Labels::new(purpose, None));
    (targets.iter().zip(1..))
        .try_for_each(|(target, line)| part.push(&target.to_string(), line).map_err(refusal))?;
    labels.merge(&mut part, &name)?;
    let (targets, classes) = labels.finish(&name)?;
    let schema = purpose.schema().cloned().unwrap_or(Schema {
        features: features as usize,
        index_base: 1,
        roles,
        classes,
        ..Schema::default()
    });
    Ok(Samples {
        rows: own.len(),
        storage: by_columns(&lengths, indices, values, (schema.features, 0), false),
        part: Part::of_rows(Runs::gather(&[own.len()], peers)?, peers),
        origin: Origin::default(),
        targets,
        schema,
        description: DESCRIPTION.into(),
        warnings: Vec::new(),
    })
}

fn roles_of(cols: usize, purpose: Purpose<'_>) -> Result<Vec<Role>, String> {
    let (target, ignored) = match purpose {
        Purpose::Training {
            target, ignored, ..
        } => (target, ignored),
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => {
            let roles = schema.roles_by_position(cols)?;
            let lacks_target =
                matches!(purpose, Purpose::Scoring(_)) && !roles.contains(&Role::Target);
            return match lacks_target {
                true => Err("there is no target column to score the model on".into()),
                false => Ok(roles),
            };
        }
    };
    let target = target.ok_or(format!(
        "give the column to predict with --target, from 1 to {cols}"
    ))?;
    let mut roles = vec![Role::Feature; cols];
    let ignored = ignored.iter().map(|column| (&column[..], Role::Ignored));
    for (column, role) in ignored.chain([(target, Role::Target)]) {
        let number = column
            .parse()
            .ok()
            .filter(|number| (1..=cols).contains(number));
        let number: usize = number.ok_or(format!(
            "there is no column {}; they are numbered from 1 to {cols}",
            excerpt(column)
        ))?;
        roles[number - 1] = role;
    }
    Ok(roles)
}
