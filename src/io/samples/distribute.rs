//! Samples that no rank holds whole. Each reads some of the rows, and trades them for columns.

use foldhash::HashMap;

use super::data::{Part, Samples, Storage};
use crate::engine::Message;
use crate::engine::parallel;
use crate::io::text::file_order::Runs;
use crate::regression::{self, Data, Model, Options};
use crate::{Peers, Result};

/// Several rounds keep the messages small beside the matrix.
const ROUNDS: usize = 8;
/// A column's fixed work, counted in entries.
const COLUMN_COST: usize = 4;

impl Samples {
    /// Trades this rank's rows for whole columns: about equal work for each rank, in runs of
    /// neighbours, and with no group cut.
    #[doc(hidden)]
    pub fn deal_columns(&mut self, groups: Option<&[u32]>, peers: &Peers) -> Result<()> {
        let Part::Rows(runs) = &self.part else {
            return Ok(());
        };
        let matrix = self.matrix()?;
        let mut lens: Vec<usize> = (0..matrix.cols()).map(|j| matrix.column(j).len()).collect();
        peers.add_up(&mut lens)?;
        let mut shares = shares_of(&lens, groups, peers.size());
        let entries = shares[peers.rank()].iter().map(|&j| lens[j as usize]).sum();
        let mut storage = match self.storage {
            Storage::Dense(_) => Storage::Dense(Vec::with_capacity(entries)),
            Storage::Sparse(..) => Storage::Sparse(
                vec![0],
                Vec::with_capacity(entries),
                Vec::with_capacity(entries),
            ),
        };
        let places: Vec<u32> = runs.of(peers.rank()).map(|row| row as u32).collect();
        for round in 0..ROUNDS {
            let slice = |rank: usize| {
                let share: &[u32] = &shares[rank];
                &share[share.len() * round / ROUNDS..share.len() * (round + 1) / ROUNDS]
            };
            let messages = (0..peers.size()).map(|rank| write(&matrix, slice(rank), &places));
            let received = peers.exchange(messages.collect())?;
            storage.take_in(&received, slice(peers.rank()).len(), runs);
        }
        (self.rows, self.storage) = (runs.total(), storage);
        self.part = Part::Columns(shares.swap_remove(peers.rank()));
        Ok(())
    }

    /// What this rank has to fit, once the columns are dealt, and its share of the options.
    #[doc(hidden)]
    pub fn own_problem(&self, options: &Options) -> Result<(Data<'_, '_>, Options)> {
        let (mut data, mut options) = (Data::new(self.matrix()?, &self.targets), options.clone());
        data.offsets = Some(self.offsets()).filter(|offsets| !offsets.is_empty());
        if let Part::Columns(numbers) = &self.part {
            data.numbers = Some(numbers);
            let own = || numbers.iter().map(|&j| j as usize);
            options.groups = (options.groups).map(|ids| own().map(|j| ids[j]).collect());
            let lists = [
                &mut options.penalty_weights,
                &mut options.lower_bounds,
                &mut options.upper_bounds,
            ];
            for list in lists.into_iter().flatten() {
                *list = own().map(|j| list[j]).collect();
            }
        }
        Ok((data, options))
    }

    /// [`Model::scores`], for the samples of all ranks, with their offsets.
    #[doc(hidden)]
    pub fn scores(&self, model: &Model, peers: &Peers) -> Result<Vec<f64>> {
        let mut scores = self.bare_scores(model, peers)?;
        (scores.iter_mut().zip(self.offsets())).for_each(|(score, offset)| *score += offset);
        Ok(scores)
    }

    fn bare_scores(&self, model: &Model, peers: &Peers) -> Result<Vec<f64>> {
        let matrix = self.matrix()?;
        match &self.part {
            Part::Whole => model.scores(&matrix),
            Part::Rows(runs) => Ok(runs.sort(peers.gather(&model.scores(&matrix)?)?.concat(), 1)),
            Part::Columns(numbers) => {
                let all = model.coefficients();
                let own: Vec<f64> = numbers.iter().map(|&j| all[j as usize]).collect();
                let intercept = model.intercept() * f64::from(peers.rank() == 0);
                let mut scores = Model::new(model.loss(), &own, intercept)?.scores(&matrix)?;
                peers.sum(&mut scores).map(|()| scores)
            }
        }
    }
}

/// Each rank's columns, ascending, given the entries in each. A group goes with its first member.
fn shares_of(lens: &[usize], groups: Option<&[u32]>, ranks: usize) -> Vec<Vec<u32>> {
    let mut firsts = HashMap::default();
    let mut first_of = |j: usize| groups.map_or(j, |ids| *firsts.entry(ids[j]).or_insert(j));
    let mut costs = vec![0; lens.len()];
    (0..lens.len()).for_each(|j| costs[first_of(j)] += lens[j] + COLUMN_COST);
    let ranges = parallel::balanced(costs.iter().copied(), ranks);
    let mut shares = vec![Vec::new(); ranks];
    for j in 0..lens.len() {
        let first = first_of(j);
        shares[ranges.partition_point(|range| range.end <= first)].push(j as u32);
    }
    shares
}

/// Some columns of a rank's rows, which have these `places` in the file.
fn write(matrix: &regression::Matrix<'_>, columns: &[u32], places: &[u32]) -> Message {
    let (mut ends, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
    for &j in columns {
        matrix.column(j as usize).for_each(|row, value| {
            rows.extend((!matrix.is_dense()).then(|| places[row]));
            values.push(value);
        });
        ends.push(values.len());
    }
    let mut message = Message::of(&ends);
    message.put(&rows);
    message.put(&values);
    message
}

impl Storage {
    /// Appends `count` columns, of which every rank has written its rows.
    fn take_in(&mut self, received: &[Message], count: usize, runs: &Runs) {
        let mut parts: Vec<(&[usize], &[u32], &[f64])> = Vec::new();
        for mut reader in received.iter().map(Message::reader) {
            parts.push((reader.take(), reader.take(), reader.take()));
        }
        let mut entries = Vec::new();
        for column in 0..count {
            let pieces = parts.iter().map(|&(ends, rows, values)| {
                let span = ends[column]..ends[column + 1];
                (rows.get(span.clone()).unwrap_or_default(), &values[span])
            });
            match self {
                Self::Dense(all) => {
                    let by_rank = pieces.flat_map(|(_, values)| values).copied();
                    all.extend(runs.sort(by_rank.collect(), 1));
                }
                Self::Sparse(starts, all_rows, all_values) => {
                    entries.clear();
                    entries.extend(pieces.flat_map(|(rows, values)| rows.iter().zip(values)));
                    // The stable sort merges runs that are in order already.
                    entries.sort_by_key(|entry| entry.0);
                    all_rows.extend(entries.iter().map(|entry| entry.0));
                    all_values.extend(entries.iter().map(|entry| entry.1));
                    starts.push(all_rows.len());
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_dealt_by_work_and_scattered_groups_stay_whole() {
        let lens = [96, 46, 46, 21, 21, 21, 21];
        assert_eq!(
            shares_of(&lens, None, 3),
            [&[0][..], &[1, 2], &[3, 4, 5, 6]]
        );
        let groups = [7, 3, 7, 3, 7, 3];
        assert_eq!(shares_of(&[5; 6], Some(&groups), 2), [[0, 2, 4], [1, 3, 5]]);
    }
}
