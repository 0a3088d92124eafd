//! Many short lists of indices in two arrays.

use crate::engine::Helpers;

/// Callers keep the total length within `u32`.
#[derive(Clone, Debug)]
pub(crate) struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    pub fn new() -> Self {
        Self {
            starts: vec![0],
            items: Vec::new(),
        }
    }

    /// Gathers (list, item) pairs into `count` lists, each in the order given.
    pub fn from_pairs(count: usize, pairs: impl Iterator<Item = (usize, usize)> + Clone) -> Self {
        // Offset by one, so that each list's cursor ends as the next list's start.
        let mut starts = vec![0_u32; count + 2];
        pairs.clone().for_each(|(list, _)| starts[list + 2] += 1);
        for list in 2..starts.len() {
            starts[list] += starts[list - 1];
        }
        let mut items = vec![0; starts[count + 1] as usize];
        pairs.for_each(|(list, item)| {
            items[starts[list + 1] as usize] = item as u32;
            starts[list + 1] += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    /// Room for `lists` lists of a few items each.
    pub fn with_capacity(lists: usize) -> Self {
        let mut empty = Self::new();
        empty.starts.reserve(lists);
        empty.items.reserve(4 * lists);
        empty
    }

    /// The lists of all `parts`, in order.
    pub fn concat(helpers: Helpers, mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let count = |part: &Self| part.starts.len() - 1;
        let mut starts = vec![0; 1 + parts.iter().map(count).sum::<usize>()];
        let mut items = vec![0; parts.iter().map(Self::total).sum()];
        let (mut ends_left, mut items_left, mut first) = (&mut starts[1..], &mut items[..], 0);
        let places = parts.into_iter().map(|part| {
            let ends = ends_left.split_off_mut(..count(&part)).unwrap_or_default();
            let items = items_left.split_off_mut(..part.total()).unwrap_or_default();
            first += part.total() as u32;
            (first - part.total() as u32, part, ends, items)
        });
        helpers.map(places, |(first, part, ends, items)| {
            items.copy_from_slice(&part.items);
            (ends.iter_mut().zip(&part.starts[1..])).for_each(|(end, own)| *end = first + own);
        });
        Self { starts, items }
    }

    pub fn push(&mut self, items: impl Iterator<Item = usize>) {
        self.items.extend(items.map(|item| item as u32));
        self.starts.push(self.items.len() as u32);
    }

    /// The number of items in all the lists.
    pub fn total(&self) -> usize {
        self.items.len()
    }

    /// The lists from `first` on.
    #[inline(always)]
    pub fn iter_from(&self, first: usize) -> impl Iterator<Item = &[u32]> {
        let items = self.items.as_slice();
        self.starts[first..]
            .windows(2)
            .map(|ends| &items[ends[0] as usize..ends[1] as usize])
    }

    #[inline(always)]
    pub fn of(
        &self,
        list: usize,
    ) -> impl ExactSizeIterator<Item = usize> + DoubleEndedIterator + Clone + '_ {
        let ends = &self.starts[list..list + 2];
        let items = &self.items[ends[0] as usize..ends[1] as usize];
        items.iter().map(|&item| item as usize)
    }
}
