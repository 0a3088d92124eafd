//! The file's order, for readers whose ranks each parse only some of the chunks.

use std::ops::Range;

use crate::{Peers, Result};

/// For each rank, the places in the file of the items that its chunks held, such as lines.
#[derive(Clone, Debug)]
pub(in crate::io) struct Runs(Vec<Vec<Range<usize>>>);

impl Runs {
    /// `lens` has the number of items in each of this rank's chunks. The ranks took them in turn.
    pub fn gather(lens: &[usize], peers: &Peers) -> Result<Self> {
        let lens = peers.gather(lens)?;
        let (mut runs, mut start) = (vec![Vec::new(); lens.len()], 0);
        for round in 0..lens[0].len() {
            for (runs, &len) in runs.iter_mut().zip(lens.iter().map_while(|l| l.get(round))) {
                runs.push(start..start + len);
                start += len;
            }
        }
        Ok(Self(runs))
    }

    /// The number of items in the file.
    pub fn total(&self) -> usize {
        self.0.iter().flatten().map(Range::len).sum()
    }

    /// The places of a rank's items, ascending.
    pub fn of(&self, rank: usize) -> impl Iterator<Item = usize> {
        self.0[rank].iter().cloned().flatten()
    }

    /// Puts in the file's order the items of one rank after another, each `width` values long.
    pub fn sort<T: Clone + Default>(&self, by_rank: Vec<T>, width: usize) -> Vec<T> {
        if self.0.len() == 1 {
            return by_rank;
        }
        let mut sorted = vec![T::default(); by_rank.len()];
        let runs = self.0.iter().flatten();
        let places = runs.flat_map(|run| run.start * width..run.end * width);
        places
            .zip(by_rank)
            .for_each(|(at, value)| sorted[at] = value);
        sorted
    }
}

/// The texts of one rank after another. No file that is read has a zero byte.
pub(in crate::io) fn gather_texts(texts: Vec<String>, peers: &Peers) -> Result<Vec<String>> {
    if peers.is_alone() {
        return Ok(texts);
    }
    let own: String = texts.iter().flat_map(|text| [text, "\0"]).collect();
    let all = peers.gather(own.as_bytes())?.concat();
    let all = String::from_utf8_lossy(&all);
    Ok(all.split_terminator('\0').map(String::from).collect())
}

/// Renumbers `indices`, all below `count`, to close up those that occur on no rank.
/// Returns the new number of each old one.
pub(in crate::io) fn close_up(
    indices: &mut [u32],
    count: usize,
    peers: &Peers,
) -> Result<Vec<Option<u32>>> {
    let mut holders = vec![0_u32; count];
    for &index in indices.iter() {
        holders[index as usize] = 1;
    }
    peers.add_up(&mut holders)?;
    let mut unused = 0..;
    let number = |&holders: &u32| (holders > 0).then(|| unused.next()).flatten();
    let numbers: Vec<_> = holders.iter().map(number).collect();
    for index in indices {
        *index = numbers[*index as usize].unwrap_or_default();
    }
    Ok(numbers)
}
