//! Groups agents by locality, so that most of what an agent reads is in its own group.

use std::ops::Range;

use crate::engine::Helpers;
use crate::graph::terms::lists::Lists;
use crate::graph::terms::structure::{PIECE, Structure, pieces};

/// The user's numbering is kept unless it puts more than this share of the edges between groups:
/// it is usually the order of their data in memory.
const TOLERABLE_CUT: f64 = 0.05;

pub(crate) struct Partition {
    /// The agents in the order of their updates, unless that is the user's own.
    order: Option<Vec<usize>>,
    /// Each group's places in that order. Only a rank's group can be empty.
    pub groups: Vec<Range<usize>>,
    /// The ends of runs of groups that share no edge.
    pub phase_ends: Vec<usize>,
}

impl Partition {
    /// Groups of these agents, in no phases.
    pub fn of(groups: impl Iterator<Item = Vec<usize>>) -> Self {
        let mut order = Vec::new();
        let place = |group: Vec<usize>| {
            order.extend(&group);
            order.len() - group.len()..order.len()
        };
        Self {
            groups: groups.map(place).collect(),
            order: Some(order),
            phase_ends: Vec::new(),
        }
    }

    /// `count` groups of about equal work. `count` is at most the number of agents.
    pub fn by_locality(helpers: Helpers, structure: &Structure, count: usize) -> Self {
        let (order, mut coloured) = coloured(helpers, structure, count);
        // Groups of one colour come together, so those that run at once are seldom neighbours.
        coloured.sort_by_key(|(colour, _)| *colour);
        let is_end = |&end: &usize| end == count || coloured[end].0 != coloured[end - 1].0;
        Self {
            order,
            phase_ends: (1..=count).filter(is_end).collect(),
            groups: coloured.into_iter().map(|(_, group)| group).collect(),
        }
    }

    /// `each` groups for each of `ranks` in turn. A rank's groups lie together in the graph.
    pub fn among(helpers: Helpers, structure: &Structure, ranks: usize, each: usize) -> Self {
        let (order, mut coloured) =
            coloured(helpers, structure, structure.agents.min(ranks * each));
        coloured.resize(ranks * each, (0, 0..0));
        for groups in coloured.chunks_mut(each) {
            groups.sort_by_key(|(colour, _)| *colour);
        }
        Self {
            order,
            phase_ends: Vec::new(),
            groups: coloured.into_iter().map(|(_, group)| group).collect(),
        }
    }

    /// A group's agents, in the order of their updates.
    pub fn members(&self, group: usize) -> impl ExactSizeIterator<Item = usize> {
        self.groups[group].clone().map(|place| self.agent(place))
    }

    fn agent(&self, place: usize) -> usize {
        self.order.as_ref().map_or(place, |order| order[place])
    }

    /// Cuts `order` into `count` groups, which stay in that order.
    fn split(
        helpers: Helpers,
        structure: &Structure,
        order: Option<Vec<usize>>,
        count: usize,
    ) -> Self {
        let mut split = Self::of(std::iter::empty());
        split.order = order;
        let work = |place| 1 + structure.input_count(split.agent(place));
        // A group takes whole pieces, summed by all threads, and only its ends agent by agent.
        let len = (structure.agents / count / 8).clamp(64, PIECE);
        let sums = helpers.map(pieces(structure.agents), |run| {
            let firsts = (run.start.next_multiple_of(len)..run.end).step_by(len);
            let sum = |first: usize| (first..structure.agents.min(first + len)).map(work).sum();
            firsts.map(sum).collect::<Vec<usize>>()
        });
        let totals = sums.concat();
        let (mut work_left, mut end) = (structure.total_inputs + structure.agents, 0);
        let take = |groups_left: usize| {
            let (first, share, most) = (
                end,
                work_left / groups_left,
                structure.agents + 1 - groups_left,
            );
            let mut total = 0;
            while end < most && (end == first || total < share) {
                let fits =
                    end % len == 0 && end + len <= most && total + totals[end / len] <= share;
                total += if fits { totals[end / len] } else { work(end) };
                end += if fits { len } else { 1 };
            }
            work_left -= total;
            first..end
        };
        split.groups = (1..=count).rev().map(take).collect();
        split
    }

    /// How many edges join two groups that are still in order, and the pairs that they join.
    fn crossings(&self, helpers: Helpers, structure: &Structure) -> (usize, Vec<(u32, u32)>) {
        let places = self.order.as_ref().map(|order| {
            let mut places = vec![0; order.len()];
            (order.iter().zip(0_u32..)).for_each(|(&agent, place)| places[agent] = place);
            places
        });
        let parts = helpers.map(self.groups.iter().enumerate(), |(index, own)| {
            let (mut count, mut others, mut last) = (0, Vec::new(), own);
            for agent in self.members(index) {
                for owner in structure
                    .neighbours
                    .of(agent)
                    .map(|block| structure.owner(block))
                {
                    let place = places
                        .as_ref()
                        .map_or(owner, |places| places[owner] as usize);
                    if !own.contains(&place) {
                        count += 1;
                        if !last.contains(&place) {
                            let other = self.groups.partition_point(|group| group.end <= place);
                            others.push((index as u32, other as u32));
                            last = &self.groups[other];
                        }
                    }
                }
            }
            others.sort_unstable();
            others.dedup();
            (count, others)
        });
        let count = parts.iter().map(|part| part.0).sum();
        (count, parts.into_iter().flat_map(|part| part.1).collect())
    }
}

/// A group, and a colour that none of its neighbours has.
type Coloured = (usize, Range<usize>);

/// An order of the agents, and groups of places in it.
fn coloured(
    helpers: Helpers,
    structure: &Structure,
    count: usize,
) -> (Option<Vec<usize>>, Vec<Coloured>) {
    if count == 1 {
        return (None, vec![(0, 0..structure.agents)]);
    }
    let mut best = Partition::split(helpers, structure, None, count);
    let (crossing, mut pairs) = best.crossings(helpers, structure);
    // The levels of a mesh in the plane have about √edges each, so a search would find no better.
    let edges = structure.neighbours.total() as f64;
    if crossing as f64 > (TOLERABLE_CUT * edges).max((count - 1) as f64 * edges.sqrt()) {
        let regrouped = Partition::split(helpers, structure, Some(breadth_first(structure)), count);
        let (fewer, their_pairs) = regrouped.crossings(helpers, structure);
        if fewer < crossing {
            (best, pairs) = (regrouped, their_pairs);
        }
    }
    (
        best.order,
        colour(count, &pairs).into_iter().zip(best.groups).collect(),
    )
}

/// Each component in breadth-first order from a far end, so that levels are short.
fn breadth_first(structure: &Structure) -> Vec<usize> {
    let adjacency = structure.adjacency();
    let mut order = Vec::with_capacity(structure.agents);
    let mut visits = vec![0_u8; structure.agents];
    for seed in 0..structure.agents {
        if visits[seed] > 0 {
            continue;
        }
        let (first, mut root) = (order.len(), seed);
        for visit in 1..=2 {
            order.truncate(first);
            order.push(root);
            visits[root] = visit;
            let mut next = first;
            while let Some(&agent) = order.get(next) {
                let is_new = |&other: &usize| std::mem::replace(&mut visits[other], visit) < visit;
                order.extend(adjacency.of(agent).filter(is_new));
                (root, next) = (agent, next + 1);
            }
        }
    }
    order
}

/// Greedy colours, different at the two ends of every edge.
fn colour(count: usize, edges: &[(u32, u32)]) -> Vec<usize> {
    let downwards = edges
        .iter()
        .map(|&(a, b)| (a.max(b) as usize, a.min(b) as usize));
    let earlier = Lists::from_pairs(count, downwards);
    let mut colours = vec![0; count];
    let mut barred_for = vec![usize::MAX; count];
    for group in 0..count {
        earlier
            .of(group)
            .for_each(|other| barred_for[colours[other]] = group);
        colours[group] = barred_for.iter().take_while(|&&by| by == group).count();
    }
    colours
}
