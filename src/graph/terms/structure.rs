//! A problem's blocks, owners, neighbourhoods and penalties: asked for once, and checked.

use std::ops::Range;

use super::lists::Lists;
use crate::engine::{Helpers, check_memory};
use crate::graph::Problem;
use crate::penalty::Penalty;
use crate::{Error, ErrorKind, Result};

/// Indices are 32 bits wide. The slots that receive gradients at most double the inputs.
const MOST_INPUTS: usize = (u32::MAX / 2) as usize;
/// About what a solver holds for each agent, block and input.
const BYTES_PER_ITEM: usize = 48;
/// The blocks, or agents, that one thread asks about at a time.
pub(crate) const PIECE: usize = 4096;

/// `0..len`, in pieces.
pub(crate) fn pieces(len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len)
        .step_by(PIECE)
        .map(move |first| first..len.min(first + PIECE))
}

/// The penalties of a piece's blocks. Runs of blocks with equal ones share one entry.
struct Penalties {
    distinct: Vec<Penalty>,
    indices: Vec<u16>,
}

pub(crate) struct Structure {
    /// Where each block starts in a point, and where the last one ends.
    starts: Vec<u32>,
    owners: Vec<u32>,
    /// The blocks that each agent owns.
    pub owned: Lists,
    /// The other blocks that each agent's term reads.
    pub neighbours: Lists,
    penalties: Vec<Penalties>,
    pub agents: usize,
    pub has_term_hessian: bool,
    /// The most inputs, and the most own coordinates, that any agent has.
    pub most_inputs: usize,
    pub most_own: usize,
    pub total_inputs: usize,
}

impl Structure {
    pub fn new(problem: &dyn Problem) -> Result<Self> {
        Self::with_helpers(Helpers::NONE, problem)
    }

    pub fn with_helpers(helpers: Helpers, problem: &dyn Problem) -> Result<Self> {
        catch_panic("the problem's description", || {
            Self::describe(helpers, problem)
        })
    }

    fn describe(helpers: Helpers, problem: &dyn Problem) -> Result<Self> {
        let (agents, blocks) = (problem.agents(), problem.blocks());
        if agents == 0 || blocks == 0 {
            return Err(Error::input(format!(
                "the problem has {agents} agents and {blocks} blocks, but needs one of each"
            )));
        }
        check_size(agents.max(blocks))?;
        let mut structure = Self {
            starts: vec![0; blocks + 1],
            owners: vec![0; blocks],
            owned: Lists::new(),
            neighbours: Lists::new(),
            penalties: Vec::new(),
            agents,
            has_term_hessian: false,
            most_inputs: 0,
            most_own: 0,
            total_inputs: 0,
        };
        structure.read_blocks(helpers, problem)?;
        structure.read_neighbours(helpers, problem)?;
        structure.read_penalties(helpers, problem)?;
        Ok(structure)
    }

    fn read_blocks(&mut self, helpers: Helpers, problem: &dyn Problem) -> Result<()> {
        let (agents, blocks) = (self.agents, self.blocks());
        let parts = self.starts[1..]
            .chunks_mut(PIECE)
            .zip(self.owners.chunks_mut(PIECE));
        let parts = helpers.map(pieces(blocks).zip(parts), |(piece, (ends, owners))| {
            let (mut end, mut is_one_each) = (0_usize, agents == blocks);
            for (at, block) in piece.enumerate() {
                let (size, owner) = (problem.block_size(block), problem.owner(block));
                check_block(block, size, owner, agents)?;
                end = end.saturating_add(size);
                check_count(end)?;
                (ends[at], owners[at]) = (end as u32, owner as u32);
                is_one_each &= owner == block;
            }
            Ok::<_, Error>((end, is_one_each))
        });
        let (mut firsts, mut end, mut is_one_each) = (Vec::new(), 0, true);
        for part in parts {
            let (len, is_plain) = part?;
            firsts.push(end as u32);
            (end, is_one_each) = (end + len, is_one_each && is_plain);
            check_count(end)?;
        }
        helpers.map(
            self.starts[1..].chunks_mut(PIECE).zip(firsts),
            |(ends, first)| {
                ends.iter_mut().for_each(|end| *end += first);
            },
        );
        self.owned = if is_one_each {
            let own = |piece: Range<usize>| Lists::from_pairs(piece.len(), piece.enumerate());
            Lists::concat(helpers, helpers.map(pieces(agents), own))
        } else {
            Lists::from_pairs(agents, (0..blocks).map(|block| (self.owner(block), block)))
        };
        Ok(())
    }

    fn read_neighbours(&mut self, helpers: Helpers, problem: &dyn Problem) -> Result<()> {
        let parts = helpers.map(pieces(self.agents), |piece| {
            let mut lists = Lists::with_capacity(piece.len());
            let (mut total, mut most_own, mut most_inputs) = (0_usize, 0, 0);
            for agent in piece {
                let (own, neighbours) = (self.own_size(agent), problem.neighbours(agent));
                let inputs = own.saturating_add(self.check_neighbours(agent, &neighbours)?);
                total = total.saturating_add(inputs);
                check_count(total)?;
                (most_own, most_inputs) = (most_own.max(own), most_inputs.max(inputs));
                lists.push(neighbours.into_iter());
            }
            Ok::<_, Error>((lists, total, most_own, most_inputs))
        });
        let mut all = Vec::new();
        for part in parts {
            let (lists, total, most_own, most_inputs) = part?;
            self.total_inputs += total;
            check_count(self.total_inputs)?;
            self.most_own = self.most_own.max(most_own);
            self.most_inputs = self.most_inputs.max(most_inputs);
            all.push(lists);
        }
        check_size(self.total_inputs)?;
        self.neighbours = Lists::concat(helpers, all);
        Ok(())
    }

    /// Returns how many coordinates they have.
    fn check_neighbours(&self, agent: usize, neighbours: &[usize]) -> Result<usize> {
        let mut inputs = 0_usize;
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
        Ok(inputs)
    }

    /// Asks for the penalties afresh. After an error the old ones remain.
    pub fn read_penalties(&mut self, helpers: Helpers, problem: &dyn Problem) -> Result<()> {
        let parts = helpers.map(pieces(self.blocks()), |piece| {
            let (mut distinct, mut indices) = (Vec::new(), Vec::with_capacity(piece.len()));
            for block in piece.clone() {
                let penalty = problem.penalty(block);
                let (size, is_new) = (self.range(block).len(), distinct.last() != Some(&penalty));
                if is_new || size != self.range(block - 1).len() {
                    let checked = penalty.validate(size);
                    checked.map_err(|error| Error::input(format!("block {block}: {error}")))?;
                }
                if is_new {
                    // Growing by doubling would copy them, and touch twice the memory.
                    if distinct.len() == 32 {
                        distinct.reserve_exact(piece.end - block);
                    }
                    distinct.push(penalty);
                }
                indices.push((distinct.len() - 1) as u16);
            }
            Ok(Penalties { distinct, indices })
        });
        self.penalties = parts.into_iter().collect::<Result<_>>()?;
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
    pub fn penalty(&self, block: usize) -> &Penalty {
        let piece = &self.penalties[block / PIECE];
        &piece.distinct[usize::from(piece.indices[block % PIECE])]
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
    pub fn start(&self, helpers: Helpers, problem: &dyn Problem) -> Result<Vec<f64>> {
        let mut point = vec![0.0; self.coordinates()];
        let mut rest = &mut point[..];
        let parts = pieces(self.blocks()).map(|piece| {
            let len = (self.starts[piece.end] - self.starts[piece.start]) as usize;
            (piece, rest.split_off_mut(..len).unwrap_or_default())
        });
        let write = |(piece, part): (Range<usize>, &mut [f64])| {
            let mut rest = &mut *part;
            for block in piece {
                let x = rest.split_off_mut(..self.range(block).len());
                problem.start(block, x.unwrap_or_default());
            }
            part.iter().all(|x| x.is_finite())
        };
        let are_finite = catch_panic("the problem's start", || Ok(helpers.map(parts, write)))?;
        if are_finite.contains(&false) {
            self.check_point(&point)?;
        }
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

#[inline]
fn check_block(block: usize, size: usize, owner: usize, agents: usize) -> Result<()> {
    if size == 0 {
        return Err(Error::input(format!("block {block} has length 0")));
    }
    if owner >= agents {
        return Err(Error::input(format!(
            "the owner of block {block} is agent {owner}, but there are {agents} agents"
        )));
    }
    Ok(())
}

#[inline]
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
