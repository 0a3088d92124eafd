//! Where everything lives: each group's private arrays, and the slots of the board.
//!
//! A group is one of the engine's blocks. It holds its agents' coordinates and gradients
//! privately, with a *halo* of copies of the other groups' coordinates that it reads. All that
//! groups share passes through the [`Border`]s, which are the whole of the board.

use std::ops::Range;

use super::partition::Partition;
use crate::engine::Board;
use crate::graph::terms::lists::Lists;
use crate::graph::terms::structure::Structure;

/// An agent's place in its group's arrays.
#[derive(Clone, Copy)]
pub(crate) struct Agent {
    pub id: u32,
    /// Its first own coordinate, and their number.
    first: u32,
    own: u32,
    /// Its first slot, and their number. It has one for each input.
    slot: u32,
    inputs: u32,
    run: u32,
}

impl Agent {
    #[inline(always)]
    pub fn coordinates(&self) -> Range<usize> {
        self.first as usize..self.first as usize + self.own as usize
    }

    #[inline(always)]
    pub fn slots(&self) -> Range<usize> {
        self.slot as usize..self.slot as usize + self.inputs as usize
    }

    /// How many agents in a row, from this one on, have its shape and its one separable penalty.
    /// Zero if it has no such penalty.
    #[inline(always)]
    pub fn run(&self) -> usize {
        self.run as usize
    }
}

pub(crate) struct Group {
    pub agents: Vec<Agent>,
    /// The number of its own coordinates. The halo follows them.
    pub own: usize,
    /// The own coordinates and the halo.
    pub coordinates: usize,
    /// For each agent's slot, the coordinate that it stands for.
    pub inputs: Vec<u32>,
    /// The agents' slots, and those that receive other groups' gradients.
    pub slots: usize,
    /// For each coordinate, the slots that hold a derivative by it, other than its owner's.
    pub sources: Lists,
    /// Indices of the borders where it is the owner, and of those where it is the reader.
    pub as_owner: Vec<usize>,
    pub as_reader: Vec<usize>,
}

/// The coordinates of one group, the owner, that another group's terms read.
///
/// Its ranges of the board have one writer and one reader each, and share no cache line.
pub(crate) struct Border {
    /// The two groups.
    pub owner: usize,
    pub reader: usize,
    /// The coordinates, as the owner numbers them.
    pub exported: Vec<u32>,
    /// The same coordinates in the reader's halo.
    pub halo: Range<usize>,
    /// The owner's slots for the reader's derivatives.
    pub inbox: Range<usize>,
    /// Board slots for the coordinates. The owner writes them.
    pub values: Range<usize>,
    /// Board slots for the summed derivatives of the reader's terms. The reader writes them.
    pub gradients: Range<usize>,
    /// Board slots for those terms' summed curvatures. The reader writes them; unless τ is fixed,
    /// with every update.
    pub curvatures: Range<usize>,
}

pub(crate) struct Layout {
    pub groups: Vec<Group>,
    pub borders: Vec<Border>,
    pub phase_ends: Vec<usize>,
    pub board_len: usize,
}

/// A block's group, and its first coordinate there.
type Home = (u32, u32);

impl Layout {
    pub fn new(structure: &Structure, partition: Partition) -> Self {
        let mut homes = vec![(0, 0); structure.blocks()];
        let mut layout = Self {
            groups: Vec::with_capacity(partition.groups.len()),
            borders: Vec::new(),
            phase_ends: partition.phase_ends,
            board_len: 0,
        };
        for members in &partition.groups {
            layout.add_group(structure, members, &mut homes);
        }
        let mut in_halo = vec![0; structure.blocks()];
        for reader in 0..layout.groups.len() {
            layout.connect(structure, reader, &homes, &mut in_halo);
        }
        for group in &mut layout.groups {
            let local = group.agents.iter().flat_map(|agent| {
                let slots = agent.slots().skip(agent.own as usize);
                slots.map(|slot| (group.inputs[slot] as usize, slot))
            });
            let remote = group.as_owner.iter().flat_map(|&index| {
                let border = &layout.borders[index];
                let coordinates = border.exported.iter().map(|&at| at as usize);
                coordinates.zip(border.inbox.clone())
            });
            group.sources = Lists::from_pairs(group.coordinates, local.chain(remote));
        }
        layout.find_runs(structure);
        layout
    }

    fn add_group(&mut self, structure: &Structure, members: &[usize], homes: &mut [Home]) {
        let size = |block| structure.range(block).len() as u32;
        let (mut coordinates, mut slots) = (0, 0);
        let place = |&id: &usize| {
            let (first, slot) = (coordinates, slots);
            for block in structure.owned.of(id) {
                homes[block] = (self.groups.len() as u32, coordinates);
                coordinates += size(block);
            }
            slots += structure.input_blocks(id).map(size).sum::<u32>();
            Agent {
                id: id as u32,
                first,
                own: coordinates - first,
                slot,
                inputs: slots - slot,
                run: 0,
            }
        };
        let agents = members.iter().map(place).collect();
        self.groups.push(Group {
            agents,
            own: coordinates as usize,
            coordinates: coordinates as usize,
            inputs: Vec::with_capacity(slots as usize),
            slots: slots as usize,
            sources: Lists::new(),
            as_owner: Vec::new(),
            as_reader: Vec::new(),
        });
    }

    /// Gives a group its halo, the borders that fill it, and its agents' inputs.
    fn connect(
        &mut self,
        structure: &Structure,
        reader: usize,
        homes: &[Home],
        in_halo: &mut [u32],
    ) {
        let size = |block| structure.range(block).len() as u32;
        let is_local = |block: usize| homes[block].0 as usize == reader;
        let agents = self.groups[reader].agents.iter();
        let read = agents.flat_map(|agent| structure.neighbours.of(agent.id as usize));
        let mut halo: Vec<usize> = read.filter(|&block| !is_local(block)).collect();
        halo.sort_unstable_by_key(|&block| homes[block]);
        halo.dedup();
        for blocks in halo.chunk_by(|&a, &b| homes[a].0 == homes[b].0) {
            let mut exported = Vec::new();
            for &block in blocks {
                in_halo[block] = (self.groups[reader].coordinates + exported.len()) as u32;
                exported.extend(homes[block].1..homes[block].1 + size(block));
            }
            self.add_border(homes[blocks[0]].0 as usize, reader, exported);
        }
        let group = &mut self.groups[reader];
        for agent in &group.agents {
            structure.input_blocks(agent.id as usize).for_each(|block| {
                let first = if is_local(block) {
                    homes[block].1
                } else {
                    in_halo[block]
                };
                group.inputs.extend(first..first + size(block));
            });
        }
    }

    fn add_border(&mut self, owner: usize, reader: usize, exported: Vec<u32>) {
        let len = exported.len();
        let claim = |end: &mut usize, room: usize| {
            *end += room;
            *end - room..*end - room + len
        };
        let values = claim(&mut self.board_len, Board::<f64>::padded(len));
        let gradients = claim(&mut self.board_len, Board::<f64>::padded(2 * len));
        self.groups[owner].as_owner.push(self.borders.len());
        self.groups[reader].as_reader.push(self.borders.len());
        self.borders.push(Border {
            owner,
            reader,
            exported,
            halo: claim(&mut self.groups[reader].coordinates, len),
            inbox: claim(&mut self.groups[owner].slots, len),
            values,
            curvatures: gradients.end..gradients.end + len,
            gradients,
        });
    }

    /// Finds the runs of like agents. Call it whenever the penalties change.
    pub fn find_runs(&mut self, structure: &Structure) {
        for group in &mut self.groups {
            let (mut next, mut run) = (None, 0);
            for agent in group.agents.iter_mut().rev() {
                let mut blocks = structure.owned.of(agent.id as usize);
                let kind = match (blocks.next(), blocks.next()) {
                    (Some(block), None) if structure.penalty(block).is_separable() => {
                        Some((agent.own, agent.inputs, structure.penalty_index(block)))
                    }
                    _ => None,
                };
                run = if kind == next { run + 1 } else { 1 };
                agent.run = if kind.is_some() { run } else { 0 };
                next = kind;
            }
        }
    }
}

impl Group {
    /// Where each own coordinate lies in a point.
    pub fn places<'a>(&'a self, structure: &'a Structure) -> impl Iterator<Item = usize> + 'a {
        let agents = self.agents.iter();
        let blocks = agents.flat_map(|agent| structure.owned.of(agent.id as usize));
        blocks.flat_map(|block| structure.range(block))
    }

    /// Copies an agent's inputs out of the group's coordinates.
    #[inline(always)]
    pub fn gather(&self, agent: &Agent, coordinates: &[f64], inputs: &mut [f64]) {
        let places = &self.inputs[agent.slots()][..inputs.len()];
        for (input, &at) in inputs.iter_mut().zip(places) {
            *input = coordinates[at as usize];
        }
    }

    /// The sum of what other agents' slots hold for a coordinate.
    #[inline(always)]
    pub fn others(&self, coordinate: usize, slots: &[f64]) -> f64 {
        self.sources.of(coordinate).map(|slot| slots[slot]).sum()
    }
}
