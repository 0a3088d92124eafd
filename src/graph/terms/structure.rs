//! A problem's blocks, owners, neighbourhoods and penalties: asked for once, and checked.

use std::ops::Range;

use super::lists::Lists;
use crate::engine::check_memory;
use crate::graph::Problem;
use crate::penalty::Penalty;
use crate::{Error, ErrorKind, Result};

/// Indices are 32 bits wide. The slots that receive gradients at most double the inputs.
const MOST_INPUTS: usize = (u32::MAX / 2) as usize;
/// About what a solver holds for each agent, block and input.
const BYTES_PER_ITEM: usize = 48;

pub(crate) struct Structure {
    /// Where each block starts in a point, and where the last one ends.
    starts: Vec<u32>,
    owners: Vec<u32>,
    /// The blocks that each agent owns.
    pub owned: Lists,
    /// The other blocks that each agent's term reads.
    pub neighbours: Lists,
    /// Runs of blocks with equal penalties share one entry.
    pub penalties: Vec<Penalty>,
    penalty_indices: Vec<u32>,
    pub agents: usize,
    pub has_term_hessian: bool,
    /// The most inputs, and the most own coordinates, that any agent has.
    pub most_inputs: usize,
    pub most_own: usize,
    pub total_inputs: usize,
}

impl Structure {
    pub fn new(problem: &dyn Problem) -> Result<Self> {
        catch_panic("the problem's description", || Self::describe(problem))
    }

    fn describe(problem: &dyn Problem) -> Result<Self> {
        let (agents, blocks) = (problem.agents(), problem.blocks());
        if agents == 0 || blocks == 0 {
            return Err(Error::input(format!(
                "the problem has {agents} agents and {blocks} blocks, but needs one of each"
            )));
        }
        check_size(agents.max(blocks))?;
        let mut structure = Self {
            starts: vec![0],
            owners: Vec::with_capacity(blocks),
            owned: Lists::new(),
            neighbours: Lists::new(),
            penalties: Vec::new(),
            penalty_indices: Vec::new(),
            agents,
            has_term_hessian: false,
            most_inputs: 0,
            most_own: 0,
            total_inputs: 0,
        };
        structure.starts.reserve_exact(blocks);
        for block in 0..blocks {
            structure.add_block(block, problem.block_size(block), problem.owner(block))?;
        }
        let pairs = (0..blocks).map(|block| (structure.owner(block), block));
        structure.owned = Lists::from_pairs(agents, pairs);
        for agent in 0..agents {
            structure.add_neighbours(agent, &problem.neighbours(agent))?;
        }
        check_size(structure.total_inputs)?;
        structure.read_penalties(problem)?;
        Ok(structure)
    }

    fn add_block(&mut self, block: usize, size: usize, owner: usize) -> Result<()> {
        if size == 0 {
            return Err(Error::input(format!("block {block} has length 0")));
        }
        if owner >= self.agents {
            return Err(Error::input(format!(
                "the owner of block {block} is agent {owner}, but there are {} agents",
                self.agents
            )));
        }
        let end = self.coordinates().saturating_add(size);
        check_count(end)?;
        self.starts.push(end as u32);
        self.owners.push(owner as u32);
        Ok(())
    }

    fn add_neighbours(&mut self, agent: usize, neighbours: &[usize]) -> Result<()> {
        let own = self.own_size(agent);
        let mut inputs = own;
        for &block in neighbours {
            if block >= self.blocks() {
                return Err(Error::input(format!(
                    "agent {agent} lists block {block} as a neighbour, but there are {} blocks",
                    self.blocks()
                )));
            }
            if self.owner(block) == agent {
                return Err(Error::input(format!(
                    "agent {agent} lists its own block {block} as a neighbour; \
                     its own blocks come first in its inputs without being listed"
                )));
            }
            inputs = inputs.saturating_add(self.range(block).len());
        }
        self.total_inputs = self.total_inputs.saturating_add(inputs);
        check_count(self.total_inputs)?;
        self.most_own = self.most_own.max(own);
        self.most_inputs = self.most_inputs.max(inputs);
        self.neighbours.push(neighbours.iter().copied());
        Ok(())
    }

    /// Asks for the penalties afresh. After an error the old ones remain.
    pub fn read_penalties(&mut self, problem: &dyn Problem) -> Result<()> {
        let mut penalties = Vec::new();
        let mut indices = Vec::with_capacity(self.blocks());
        for block in 0..self.blocks() {
            let penalty = problem.penalty(block);
            let (size, is_new) = (self.range(block).len(), penalties.last() != Some(&penalty));
            if is_new || size != self.range(block - 1).len() {
                let checked = penalty.validate(size);
                checked.map_err(|error| Error::input(format!("block {block}: {error}")))?;
            }
            if is_new {
                // Growing by doubling would copy them, and touch twice the memory.
                if penalties.len() == 1024 {
                    penalties.reserve_exact(self.blocks() - block);
                }
                penalties.push(penalty);
            }
            indices.push(penalties.len() as u32 - 1);
        }
        (self.penalties, self.penalty_indices) = (penalties, indices);
        self.has_term_hessian = problem.has_term_hessian();
        Ok(())
    }

    #[inline]
    pub fn blocks(&self) -> usize {
        self.owners.len()
    }

    #[inline]
    pub fn coordinates(&self) -> usize {
        self.starts[self.blocks()] as usize
    }

    /// The block's coordinates in a point.
    #[inline]
    pub fn range(&self, block: usize) -> Range<usize> {
        self.starts[block] as usize..self.starts[block + 1] as usize
    }

    #[inline]
    pub fn owner(&self, block: usize) -> usize {
        self.owners[block] as usize
    }

    #[inline]
    pub fn penalty_index(&self, block: usize) -> usize {
        self.penalty_indices[block] as usize
    }

    #[inline]
    pub fn penalty(&self, block: usize) -> &Penalty {
        &self.penalties[self.penalty_index(block)]
    }

    #[inline]
    pub fn own_size(&self, agent: usize) -> usize {
        self.size_of(self.owned.of(agent))
    }

    #[inline]
    pub fn input_count(&self, agent: usize) -> usize {
        self.own_size(agent) + self.size_of(self.neighbours.of(agent))
    }

    #[inline]
    fn size_of(&self, blocks: impl ExactSizeIterator<Item = usize>) -> usize {
        match self.blocks() == self.coordinates() {
            true => blocks.len(),
            false => blocks.map(|block| self.range(block).len()).sum(),
        }
    }

    /// The blocks of an agent's inputs, in order.
    #[inline]
    pub fn input_blocks(&self, agent: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        self.owned.of(agent).chain(self.neighbours.of(agent))
    }

    /// Where each of an agent's inputs lies in a point.
    pub fn inputs(&self, agent: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        self.input_blocks(agent).flat_map(|block| self.range(block))
    }

    /// (reader, owner) for each block that a term reads from another agent.
    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> + Clone + '_ {
        (0..self.agents).flat_map(move |agent| {
            let blocks = self.neighbours.of(agent);
            blocks.map(move |block| (agent, self.owner(block)))
        })
    }

    /// For each agent, those that it reads or is read by, with repeats.
    pub fn adjacency(&self) -> Lists {
        let both_ways = self.edges().flat_map(|(a, b)| [(a, b), (b, a)]);
        Lists::from_pairs(self.agents, both_ways)
    }

    /// ρ: the size of the largest symmetrised neighbourhood, the agent itself included.
    pub fn largest_neighbourhood(&self) -> usize {
        let adjacency = self.adjacency();
        let mut seen_by = vec![usize::MAX; self.agents];
        let distinct = (0..self.agents).map(|agent| {
            let is_new = |&other: &usize| std::mem::replace(&mut seen_by[other], agent) != agent;
            adjacency.of(agent).filter(is_new).count()
        });
        1 + distinct.max().unwrap_or(0)
    }

    /// The problem's starting point, not yet projected.
    pub fn start(&self, problem: &dyn Problem) -> Result<Vec<f64>> {
        let mut point = vec![0.0; self.coordinates()];
        catch_panic("the problem's start", || {
            for block in 0..self.blocks() {
                problem.start(block, &mut point[self.range(block)]);
            }
            Ok(())
        })?;
        self.check_point(&point)?;
        Ok(point)
    }

    pub fn check_point(&self, point: &[f64]) -> Result<()> {
        if point.len() != self.coordinates() {
            return Err(Error::input(format!(
                "the point has length {}, but the blocks have {} coordinates in all",
                point.len(),
                self.coordinates()
            )));
        }
        let Some(at) = point.iter().position(|x| !x.is_finite()) else {
            return Ok(());
        };
        let block = self.starts.partition_point(|&start| start as usize <= at) - 1;
        Err(Error::input(format!(
            "coordinate {} of block {block} is {}, but a point must be finite",
            at - self.range(block).start,
            point[at]
        )))
    }

    pub fn starts(&self) -> &[u32] {
        &self.starts
    }
}

fn check_count(count: usize) -> Result<()> {
    if count <= MOST_INPUTS {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::TooLarge,
        format!("the problem has more than {MOST_INPUTS} agents, blocks or inputs"),
    ))
}

fn check_size(count: usize) -> Result<()> {
    check_count(count)?;
    check_memory(count.saturating_mul(BYTES_PER_ITEM), "the problem")
}

/// Runs user code that belongs to no one agent.
pub(crate) fn catch_panic<T>(who: &str, call: impl FnOnce() -> Result<T>) -> Result<T> {
    crate::error::catch_panic(ErrorKind::Callback, who, call)
}
