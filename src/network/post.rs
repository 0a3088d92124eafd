//! Links, packets and caches.
//!
//! One set of boards serves all agents, and between updates holds what each last wrote. For an
//! update, the agent's caches are swapped onto the slots that it reads, and off again afterwards.
//! So memory grows with the edges, and the block code cannot tell that it is not on threads.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use super::clocks::Tick;
use super::conditions::{Network, draw};
use super::traffic::Traffic;
use crate::Result;
use crate::engine::Board;
use crate::engine::networked::Networked;
use crate::random::{self, Rng};

/// The last iteration whose point has the coordinates of one update. It is open-ended until the
/// agent moves again.
type Expiry = Rc<Cell<u64>>;

struct Packet {
    scalars: Vec<f64>,
    /// How many updates the writer had made.
    sequence: u64,
    coordinates_expiry: Expiry,
    /// The iteration of the oldest point that went into its derivatives.
    derivatives_as_of: u64,
}

/// All that one agent sends to another.
#[derive(Default)]
struct Route {
    /// Boards, each with runs of slots.
    parts: Vec<(usize, Vec<Range<usize>>)>,
    len: usize,
    has_coordinates: bool,
    has_derivatives: bool,
}

impl Route {
    /// Calls `visit(board, slots, their positions in a packet)` for each run.
    fn runs(
        &self,
        problem: &dyn Networked,
        mut visit: impl FnMut(&Board<f64>, Range<usize>, Range<usize>),
    ) {
        let mut at = 0;
        for (board, runs) in &self.parts {
            let board = problem.board(*board);
            for slots in runs {
                visit(board, slots.clone(), at..at + slots.len());
                at += slots.len();
            }
        }
    }

    fn pack(&self, problem: &dyn Networked, mut scalars: Vec<f64>) -> Vec<f64> {
        scalars.resize(self.len, 0.0);
        self.runs(problem, |board, slots, positions| {
            board.load(slots.start, &mut scalars[positions]);
        });
        scalars
    }

    fn swap(&self, problem: &dyn Networked, scalars: &mut [f64]) {
        self.runs(problem, |board, slots, positions| {
            for (slot, scalar) in slots.zip(&mut scalars[positions]) {
                board.set(slot, std::mem::replace(scalar, board.get(slot)));
            }
        });
    }
}

struct Link {
    route: Route,
    /// What the reader holds.
    cache: Packet,
    newest_sequence: u64,
}

pub(crate) struct Post {
    network: Network,
    links: Vec<Link>,
    /// For each agent, the links that it reads, those that it writes, and its last update's expiry.
    incoming: Vec<Vec<usize>>,
    outgoing: Vec<Range<usize>>,
    expiries: Vec<Expiry>,
    /// Links and packets, by the bits of their time of arrival and then in order of sending.
    in_flight: BTreeMap<(u64, u64), (usize, Packet)>,
    spare_buffers: Vec<Vec<f64>>,
    rng: Rng,
    pub traffic: Traffic,
}

impl Post {
    /// Every cache starts with what is on the boards, at no cost in messages.
    pub fn new(problem: &dyn Networked, network: &Network, seed: u64) -> Self {
        let agents = problem.agents();
        let mut post = Self {
            network: network.clone(),
            links: Vec::new(),
            incoming: vec![Vec::new(); agents],
            outgoing: vec![0..0; agents],
            expiries: (0..agents).map(|_| open_ended()).collect(),
            in_flight: BTreeMap::new(),
            spare_buffers: Vec::new(),
            rng: random::stream(seed, u64::from_le_bytes(*b"carrying")),
            traffic: Traffic::new(agents),
        };
        let mut channels = problem.channels();
        channels.retain(|channel| !channel.slots.is_empty());
        channels.sort_by_key(|channel| (channel.writer, channel.reader, channel.board));
        for sent in channels.chunk_by(|a, b| a.writer == b.writer) {
            let (writer, first) = (sent[0].writer, post.links.len());
            for channels in sent.chunk_by(|a, b| a.reader == b.reader) {
                let parts = channels.chunk_by(|a, b| a.board == b.board).map(|part| {
                    let runs = part.iter().map(|channel| channel.slots.clone());
                    (part[0].board, runs.collect())
                });
                let route = Route {
                    parts: parts.collect(),
                    len: channels.iter().map(|channel| channel.slots.len()).sum(),
                    has_coordinates: channels.iter().any(|channel| !channel.is_derivative),
                    has_derivatives: channels.iter().any(|channel| channel.is_derivative),
                };
                post.incoming[channels[0].reader].push(post.links.len());
                post.links.push(Link {
                    cache: Packet {
                        scalars: route.pack(problem, Vec::new()),
                        sequence: 0,
                        coordinates_expiry: post.expiries[writer].clone(),
                        derivatives_as_of: 0,
                    },
                    route,
                    newest_sequence: 0,
                });
            }
            post.outgoing[writer] = first..post.links.len();
        }
        post
    }

    /// Delivers what has arrived, updates the agent from its caches, and sends its packets.
    pub fn activate(&mut self, problem: &mut dyn Networked, tick: Tick) -> Result<()> {
        let agent = tick.turn.block;
        self.deliver_until(tick.time);
        self.swap_caches(problem, agent);
        let outcome = problem.update(tick.turn);
        self.swap_caches(problem, agent);
        outcome?;

        // Coordinates that are still current are those of the next iteration's point too.
        let (mut view_as_of, mut oldest) = (tick.iteration + 1, tick.iteration);
        for Link { route, cache, .. } in self.incoming[agent].iter().map(|&at| &self.links[at]) {
            if route.has_coordinates {
                view_as_of = view_as_of.min(cache.coordinates_expiry.get());
            }
            if route.has_derivatives {
                oldest = oldest.min(cache.derivatives_as_of);
            }
        }
        let delay = tick.iteration - oldest.min(view_as_of);
        self.traffic.max_delay = self.traffic.max_delay.max(delay);
        std::mem::replace(&mut self.expiries[agent], open_ended()).set(tick.iteration);
        self.send(problem, tick, view_as_of);
        Ok(())
    }

    fn swap_caches(&mut self, problem: &dyn Networked, agent: usize) {
        for &at in &self.incoming[agent] {
            let Link { route, cache, .. } = &mut self.links[at];
            route.swap(problem, &mut cache.scalars);
        }
    }

    fn send(&mut self, problem: &dyn Networked, tick: Tick, derivatives_as_of: u64) {
        let agent = tick.turn.block;
        for at in self.outgoing[agent].clone() {
            let route = &self.links[at].route;
            self.traffic.messages[agent] += route.len as u64;
            self.traffic.packets += 1;
            if self.rng.f64() < self.network.loss {
                self.traffic.lost_packets += 1;
                continue;
            }
            let packet = Packet {
                scalars: route.pack(problem, self.spare_buffers.pop().unwrap_or_default()),
                sequence: tick.turn.sweep + 1,
                coordinates_expiry: self.expiries[agent].clone(),
                derivatives_as_of,
            };
            if *self.network.latency.end() == 0.0 {
                self.receive(at, packet);
            } else {
                let arrival = tick.time + draw(&self.network.latency, &mut self.rng);
                let key = (arrival.to_bits(), self.traffic.packets);
                self.in_flight.insert(key, (at, packet));
            }
        }
    }

    fn deliver_until(&mut self, time: f64) {
        while let Some(next) = self.in_flight.first_entry()
            && next.key().0 <= time.to_bits()
        {
            let (link, packet) = next.remove();
            self.receive(link, packet);
        }
    }

    fn receive(&mut self, link: usize, mut packet: Packet) {
        let link = &mut self.links[link];
        let is_overtaken = packet.sequence < link.newest_sequence;
        link.newest_sequence = link.newest_sequence.max(packet.sequence);
        self.traffic.overtaken_packets += u64::from(is_overtaken);
        if !is_overtaken || self.network.accepts_overtaken {
            std::mem::swap(&mut link.cache, &mut packet);
        }
        self.spare_buffers.push(packet.scalars);
    }
}

fn open_ended() -> Expiry {
    Rc::new(Cell::new(u64::MAX))
}
