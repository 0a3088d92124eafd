//! Where everything lives: each group's private arrays, and the slots of the board.
//!
//! A group is one of the engine's blocks. It holds its agents' coordinates and gradients
//! privately, with a *halo* of copies of the other groups' coordinates that it reads. All that
//! groups share passes through the [`Border`]s, which are the whole of the board.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::partition::Partition;
use crate::engine::{Board, Helpers};
use crate::graph::terms::curvature::Site;
use crate::graph::terms::differences::Nudges;
use crate::graph::terms::lists::Lists;
use crate::graph::terms::structure::Structure;
use crate::graph::terms::term::Term;
use crate::kernels::{as_atomics, zeroed_vec};
use crate::penalty::Weights;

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
}

/// Agents in a row with the same numbers of own coordinates and of inputs, and the same weights.
pub(crate) struct Run {
    pub agents: Range<usize>,
    /// The penalty of every own coordinate, apart from its bounds. None if there is no such thing.
    pub weights: Option<Weights>,
}

pub(crate) struct Group {
    pub agents: Vec<Agent>,
    pub runs: Vec<Run>,
    /// The number of its own coordinates. The halo follows them.
    pub own: usize,
    /// The own coordinates and the halo.
    pub coordinates: usize,
    /// The bounds of each of those.
    pub bounds: Vec<[f64; 2]>,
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
type Home = [u32; 2];

impl Layout {
    pub fn new(helpers: Helpers, structure: &Structure, partition: Partition) -> Self {
        let mut homes = zeroed_vec::<Home>(structure.blocks());
        let shared = as_atomics(&mut homes);
        let mut groups = helpers.map(0..partition.groups.len(), |index| {
            let group = Group::new(structure, partition.members(index));
            for agent in &group.agents {
                let mut first = agent.first;
                for block in structure.owned.of(agent.id as usize) {
                    // Each block has one writer, and the end of the loop orders it before any read.
                    shared[block].store(bytemuck::cast([index as u32, first]), Ordering::Relaxed);
                    first += structure.range(block).len() as u32;
                }
            }
            group
        });
        let halos = helpers.map(groups.iter_mut().enumerate(), |(index, group)| {
            group.find_inputs(structure, index as u32, &homes)
        });
        let mut layout = Self {
            groups,
            borders: Vec::new(),
            phase_ends: partition.phase_ends,
            board_len: 0,
        };
        for (reader, halo) in halos.into_iter().enumerate() {
            for (owner, exported) in halo {
                layout.add_border(owner, reader, exported);
            }
        }
        helpers.map(&mut layout.groups, |group| {
            group.find_sources(&layout.borders)
        });
        layout.take_penalties(helpers, structure);
        layout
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

    /// Finds the bounds, and the runs of like agents. Call it whenever the penalties change.
    pub fn take_penalties(&mut self, helpers: Helpers, structure: &Structure) {
        helpers.map(&mut self.groups, |group| group.take_penalties(structure));
        let halos = helpers.map(&self.groups, |group| {
            let borders = group.as_reader.iter().map(|&at| &self.borders[at]);
            let bounds = borders.flat_map(|border| {
                let bounds = &self.groups[border.owner].bounds;
                border.exported.iter().map(|&there| bounds[there as usize])
            });
            bounds.collect::<Vec<_>>()
        });
        helpers.map(self.groups.iter_mut().zip(halos), |(group, halo)| {
            group.bounds.extend(halo)
        });
    }
}

impl Group {
    fn new(structure: &Structure, members: impl ExactSizeIterator<Item = usize>) -> Self {
        let (mut agents, mut own, mut slots) = (Vec::with_capacity(members.len()), 0, 0);
        for id in members {
            let (size, inputs) = (
                structure.own_size(id) as u32,
                structure.input_count(id) as u32,
            );
            agents.push(Agent {
                id: id as u32,
                first: own,
                own: size,
                slot: slots,
                inputs,
            });
            (own, slots) = (own + size, slots + inputs);
        }
        Self {
            agents,
            runs: Vec::new(),
            own: own as usize,
            coordinates: own as usize,
            bounds: Vec::new(),
            inputs: Vec::with_capacity(slots as usize),
            slots: slots as usize,
            sources: Lists::new(),
            as_owner: Vec::new(),
            as_reader: Vec::new(),
        }
    }

    /// Lists the agents' inputs. Returns the halo, as each other group's coordinates in it.
    fn find_inputs(
        &mut self,
        structure: &Structure,
        index: u32,
        homes: &[Home],
    ) -> Vec<(usize, Vec<u32>)> {
        // Each foreign block's home, its size, and the slots that read it.
        let mut foreign = Vec::new();
        for agent in &self.agents {
            self.inputs.extend(agent.first..agent.first + agent.own);
            for block in structure.neighbours.of(agent.id as usize) {
                let (home, size) = (
                    <(u32, u32)>::from(homes[block]),
                    structure.range(block).len() as u32,
                );
                if home.0 != index {
                    foreign.push((home, size, self.inputs.len() as u32));
                }
                self.inputs.extend(home.1..home.1 + size);
            }
        }
        foreign.sort_unstable_by_key(|read| read.0);
        let (mut halo, mut end) = (Vec::new(), self.own as u32);
        for of_owner in foreign.chunk_by(|a, b| a.0.0 == b.0.0) {
            let mut exported = Vec::new();
            for reads in of_owner.chunk_by(|a, b| a.0 == b.0) {
                let ((_, first), size, _) = reads[0];
                exported.extend(first..first + size);
                for &(.., slot) in reads {
                    (0..size).for_each(|k| self.inputs[(slot + k) as usize] = end + k);
                }
                end += size;
            }
            halo.push((of_owner[0].0.0 as usize, exported));
        }
        halo
    }

    fn find_sources(&mut self, borders: &[Border]) {
        let local = self.agents.iter().flat_map(|agent| {
            let slots = agent.slots().start + agent.own as usize..agent.slots().end;
            slots.map(|slot| (self.inputs[slot] as usize, slot))
        });
        let remote = self.as_owner.iter().flat_map(|&index| {
            let border = &borders[index];
            let coordinates = border.exported.iter().map(|&at| at as usize);
            coordinates.zip(border.inbox.clone())
        });
        self.sources = Lists::from_pairs(self.coordinates, local.chain(remote));
    }

    fn take_penalties(&mut self, structure: &Structure) {
        self.runs.clear();
        self.bounds.clear();
        self.bounds.reserve_exact(self.coordinates);
        let mut last = None;
        for (index, agent) in self.agents.iter().enumerate() {
            let mut weights = Some(Weights::default());
            for (nth, block) in structure.owned.of(agent.id as usize).enumerate() {
                let penalty = structure.penalty(block);
                let own = Some(penalty.weights()).filter(|_| penalty.is_separable());
                weights = own.filter(|_| nth == 0 || own == weights);
                let bounds = (0..structure.range(block).len()).map(|at| penalty.bounds(at));
                self.bounds.extend(bounds.map(<[f64; 2]>::from));
            }
            let kind = Some((agent.own, agent.inputs, weights));
            match self.runs.last_mut() {
                Some(run) if kind == last => run.agents.end += 1,
                _ => self.runs.push(Run {
                    agents: index..index + 1,
                    weights,
                }),
            }
            last = kind;
        }
    }

    /// The own coordinates of a run's agents.
    #[inline]
    pub fn coordinates_of(&self, run: &Run) -> Range<usize> {
        let [first, last] = [run.agents.start, run.agents.end - 1].map(|at| &self.agents[at]);
        first.coordinates().start..last.coordinates().end
    }

    /// Shows `visit` each own coordinate, and where it lies in a point.
    #[inline]
    pub fn for_each_place(&self, structure: &Structure, mut visit: impl FnMut(usize, usize)) {
        for agent in &self.agents {
            let mut at = agent.first as usize;
            for block in structure.owned.of(agent.id as usize) {
                for place in structure.range(block) {
                    visit(at, place);
                    at += 1;
                }
            }
        }
    }

    /// Copies an agent's inputs out of the group's coordinates.
    #[inline(always)]
    pub fn gather(&self, agent: &Agent, coordinates: &[f64], inputs: &mut [f64]) {
        let places = &self.inputs[agent.slots()][..inputs.len()];
        for (input, &at) in inputs.iter_mut().zip(places) {
            *input = coordinates[at as usize];
        }
    }

    /// An agent's term at its inputs `x`.
    #[inline(always)]
    pub fn site<'a>(
        &'a self,
        agent: &Agent,
        term: Term<'a>,
        (x, gradient): (&'a mut [f64], &'a [f64]),
        nudges: &'a Nudges,
    ) -> Site<'a> {
        Site {
            term,
            x,
            gradient,
            own: agent.own as usize,
            places: &self.inputs[agent.slots()],
            bounds: &self.bounds,
            nudges,
            keeps: 0.0,
        }
    }

    /// The sum of what other agents' slots hold for a coordinate.
    #[inline(always)]
    pub fn others(&self, coordinate: usize, slots: &[f64]) -> f64 {
        let mut sum = 0.0;
        for slot in self.sources.of(coordinate) {
            sum += slots[slot];
        }
        sum
    }
}
