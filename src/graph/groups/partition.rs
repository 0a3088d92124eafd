//! Groups agents by locality, so that most of what an agent reads is in its own group.

use crate::graph::terms::lists::Lists;
use crate::graph::terms::structure::Structure;

/// The user's numbering is kept unless it puts more than this share of the edges between groups:
/// it is usually the order of their data in memory.
const TOLERABLE_CUT: f64 = 0.05;

pub(crate) struct Partition {
    /// Each group's agents, in the order of their updates. Only a rank's group can be empty.
    pub groups: Vec<Vec<usize>>,
    /// The ends of runs of groups that share no edge.
    pub phase_ends: Vec<usize>,
}

impl Partition {
    /// `count` groups of about equal work. `count` is at most the number of agents.
    pub fn by_locality(structure: &Structure, count: usize) -> Self {
        let mut coloured = Self::coloured(structure, count);
        // Groups of one colour come together, so those that run at once are seldom neighbours.
        coloured.sort_by_key(|(colour, _)| *colour);
        let is_end = |&end: &usize| end == count || coloured[end].0 != coloured[end - 1].0;
        Self {
            phase_ends: (1..=count).filter(is_end).collect(),
            groups: coloured.into_iter().map(|(_, group)| group).collect(),
        }
    }

    /// `each` groups for each of `ranks` in turn. A rank's groups lie together in the graph.
    pub fn among(structure: &Structure, ranks: usize, each: usize) -> Self {
        let mut coloured = Self::coloured(structure, structure.agents.min(ranks * each));
        coloured.resize(ranks * each, (0, Vec::new()));
        for groups in coloured.chunks_mut(each) {
            groups.sort_by_key(|(colour, _)| *colour);
        }
        Self {
            phase_ends: Vec::new(),
            groups: coloured.into_iter().map(|(_, group)| group).collect(),
        }
    }

    /// The groups, each with a colour that none of its neighbours has.
    fn coloured(structure: &Structure, count: usize) -> Vec<(usize, Vec<usize>)> {
        let mut groups = split(structure, (0..structure.agents).collect(), count);
        let mut crossing = crossing_edges(structure, &groups);
        if crossing.len() as f64 > TOLERABLE_CUT * structure.neighbours.total() as f64 {
            let regrouped = split(structure, breadth_first(structure), count);
            let fewer = crossing_edges(structure, &regrouped);
            if fewer.len() < crossing.len() {
                (groups, crossing) = (regrouped, fewer);
            }
        }
        colour(count, &crossing).into_iter().zip(groups).collect()
    }
}

fn split(structure: &Structure, order: Vec<usize>, count: usize) -> Vec<Vec<usize>> {
    if count == 1 {
        return vec![order];
    }
    let work = |agent| 1 + structure.input_count(agent);
    let mut work_left = structure.total_inputs + structure.agents;
    let mut rest = order.as_slice();
    let mut take = |groups_left: usize| {
        let (share, most) = (work_left / groups_left, rest.len() + 1 - groups_left);
        let (mut taken, mut total) = (0, 0);
        while taken < most && (taken == 0 || total < share) {
            total += work(rest[taken]);
            taken += 1;
        }
        work_left -= total;
        let group;
        (group, rest) = rest.split_at(taken);
        group.to_vec()
    };
    (1..=count).rev().map(&mut take).collect()
}

/// The pair of groups for each edge that joins two.
fn crossing_edges(structure: &Structure, groups: &[Vec<usize>]) -> Vec<(u32, u32)> {
    let mut group_of = vec![0; structure.agents];
    for (index, group) in groups.iter().enumerate() {
        group
            .iter()
            .for_each(|&agent| group_of[agent] = index as u32);
    }
    let mut crossing = Vec::new();
    for (agent, &own) in group_of.iter().enumerate() {
        for block in structure.neighbours.of(agent) {
            let other = group_of[structure.owner(block)];
            if other != own {
                crossing.push((own, other));
            }
        }
    }
    crossing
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
