//! Which agent evaluates each term.
//!
//! Agent b owns block b, and has the terms that read that block alone. Beyond those, all the terms
//! of an agent read the same blocks. So its Hessian is dense, the Newton system gains no entries
//! that the problem lacks, and a block that many terms read does not make one huge agent. A term
//! whose blocks' agents are all taken gets an agent that owns nothing.

use super::Builder;
use crate::graph::terms::lists::Lists;

pub(super) struct Agents {
    pub count: usize,
    pub terms: Lists,
    /// For each term, where its inputs are among its agent's.
    pub places: Lists,
    /// For each agent, the term whose blocks are its inputs.
    leaders: Vec<Option<u32>>,
}

impl Agents {
    pub fn assign(builder: &Builder) -> Self {
        let mut leaders = vec![None; builder.blocks()];
        let mut places = Lists::new();
        let mut agent_of = Vec::with_capacity(builder.terms.len());
        for term in 0..builder.terms.len() {
            let agent = choose(builder, term, &mut leaders);
            let size = |block: usize| builder.range(block).len();
            let mut next = if agent < builder.blocks() {
                size(agent)
            } else {
                0
            };
            places.push(builder.reads(term).iter().flat_map(|&block| {
                let len = size(block as usize);
                if block as usize == agent {
                    return 0..len;
                }
                next += len;
                next - len..next
            }));
            agent_of.push(agent);
        }
        Self {
            count: leaders.len(),
            terms: Lists::from_pairs(leaders.len(), agent_of.iter().copied().zip(0..)),
            places,
            leaders,
        }
    }

    pub fn neighbours(&self, builder: &Builder, agent: usize) -> Vec<usize> {
        let reads = self.leaders[agent].map_or(&[][..], |term| builder.reads(term as usize));
        let blocks = reads.iter().map(|&block| block as usize);
        blocks.filter(|&block| block != agent).collect()
    }
}

fn choose(builder: &Builder, term: usize, leaders: &mut Vec<Option<u32>>) -> usize {
    let reads = builder.reads(term);
    if let &[block] = reads {
        return block as usize;
    }
    let owners = reads.iter().map(|&block| block as usize);
    let is_alike = |&agent: &usize| {
        leaders[agent].is_some_and(|leader| builder.reads(leader as usize) == reads)
    };
    if let Some(agent) = owners.clone().chain([leaders.len() - 1]).find(is_alike) {
        return agent;
    }
    let free = owners.filter(|&agent| leaders[agent].is_none()).max();
    let agent = free.unwrap_or_else(|| {
        leaders.push(None);
        leaders.len() - 1
    });
    leaders[agent] = Some(term as u32);
    agent
}
