//! A problem laid out in groups, with its current point, and the work done on all groups at once
//! while the workers are stopped.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

use crate::Result;
use crate::engine::{Baton, Board, Held, Helpers, Peers};
use crate::graph::Problem;
use crate::graph::groups::layout::{Agent, Group, Layout};
use crate::graph::groups::state::State;
use crate::graph::options::ResolvedOptions;
use crate::graph::terms::structure::Structure;
use crate::graph::terms::term::{Term, guarded};
use crate::graph::update::agent::Workspace;
use crate::kernels::as_atomics;
use crate::penalty::clamp;

pub(crate) struct Instance {
    pub structure: Structure,
    pub layout: Layout,
    pub rule: ResolvedOptions,
    /// All that groups share.
    pub board: Board<f64>,
    /// Each group's private memory.
    pub states: Vec<Baton<State>>,
    pub peers: Peers,
    /// The groups that this rank updates. It holds the layout of all.
    pub own: Range<usize>,
}

impl Instance {
    pub fn new(
        helpers: Helpers,
        structure: Structure,
        layout: Layout,
        rule: ResolvedOptions,
        peers: &Peers,
    ) -> Self {
        let each = layout.groups.len() / peers.size();
        let states = helpers.map(&layout.groups, |group| Baton::new(State::new(group)));
        Self {
            states,
            own: each * peers.rank()..each * (peers.rank() + 1),
            peers: peers.clone(),
            board: Board::zeroed(layout.board_len),
            structure,
            layout,
            rule,
        }
    }

    /// One of this rank's groups, by the engine's number for it.
    pub fn block(&self, block: usize) -> (&Group, Held<'_, State>) {
        let group = self.own.start + block;
        (&self.layout.groups[group], self.states[group].take())
    }

    pub fn point(&self, helpers: Helpers) -> Vec<f64> {
        let mut point = vec![0.0; self.structure.coordinates()];
        let shared = as_atomics(&mut point);
        helpers.map(
            self.layout.groups.iter().zip(&self.states),
            |(group, state)| {
                let x = &state.take().x[..];
                // Each place has one writer, and the end of the loop orders it before any read.
                let copy = |at: usize, place: usize| {
                    shared[place].store(x[at].to_bits(), Ordering::Relaxed)
                };
                group.for_each_place(&self.structure, copy);
            },
        );
        point
    }

    pub fn set_point(&self, helpers: Helpers, point: &[f64]) {
        helpers.map(
            self.layout.groups.iter().zip(&self.states),
            |(group, state)| {
                let x = &mut state.take().x[..];
                group.for_each_place(&self.structure, |at, place| x[at] = point[place]);
            },
        );
    }
}

/// The whole team at work on an instance.
pub(crate) struct GlobalPass<'a> {
    pub problem: &'a dyn Problem,
    pub instance: &'a Instance,
    pub helpers: Helpers<'a>,
    pub workspaces: &'a mut [Workspace],
}

/// One worker at one group.
pub(crate) struct GroupView<'a> {
    pub instance: &'a Instance,
    /// The group's number in the layout.
    pub index: usize,
    pub group: &'a Group,
    pub state: &'a mut State,
    pub workspace: &'a mut Workspace,
    problem: &'a dyn Problem,
    current: &'a Cell<usize>,
}

impl<'a> GroupView<'a> {
    /// The agent's term. Until the next call, a panic is put down to this agent.
    #[inline(always)]
    pub fn term(&self, agent: &Agent) -> Term<'a> {
        self.current.set(agent.id as usize);
        Term {
            problem: self.problem,
            structure: &self.instance.structure,
            agent: agent.id as usize,
        }
    }

    /// An agent whose prox fails keeps the coordinates that it had.
    pub fn project(&mut self) -> Result<()> {
        for run in &self.group.runs {
            if run.weights.is_some() {
                let own = self.group.coordinates_of(run);
                for (x, &[lower, upper]) in self.state.x[own.clone()]
                    .iter_mut()
                    .zip(&self.group.bounds[own])
                {
                    *x = clamp(*x, lower, upper);
                }
                continue;
            }
            for agent in &self.group.agents[run.agents.clone()] {
                let term = self.term(agent);
                let own = &mut self.state.x[agent.coordinates()];
                let projected = &mut self.workspace.step[..own.len()];
                projected.copy_from_slice(own);
                term.project(projected)?;
                own.copy_from_slice(projected);
            }
        }
        Ok(())
    }

    /// Makes the point the checkpoint.
    pub fn keep(&mut self) {
        let State {
            x,
            checkpoint,
            slope,
            checkpoint_slope,
            ..
        } = self.state;
        checkpoint.copy_from_slice(&x[..self.group.own]);
        checkpoint_slope.copy_from_slice(slope);
    }

    pub fn return_to_checkpoint(&mut self) -> Result<()> {
        self.state.x[..self.group.own].copy_from_slice(&self.state.checkpoint);
        Ok(())
    }
}

impl GlobalPass<'_> {
    /// Visits every group of this rank. The results are in the groups' order.
    pub fn visit<R: Send>(
        &mut self,
        job: impl Fn(&mut GroupView) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        self.visit_with(std::iter::repeat(()), |view, ()| job(view))
    }

    /// As `visit`, and gives each group the next of `items`.
    pub fn visit_with<S: Send, R: Send>(
        &mut self,
        items: impl IntoIterator<Item = S>,
        job: impl Fn(&mut GroupView, S) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let (problem, instance) = (self.problem, self.instance);
        // Only one thread has each seat, so these locks never wait.
        let workspaces: Vec<_> = self.workspaces.iter_mut().map(Mutex::new).collect();
        let work = |seat: usize, (block, item)| {
            let (group, mut state) = instance.block(block);
            guarded(|current| {
                let mut view = GroupView {
                    instance,
                    index: instance.own.start + block,
                    group,
                    state: &mut state,
                    workspace: &mut workspaces[seat].lock(),
                    problem,
                    current,
                };
                job(&mut view, item)
            })
        };
        let results = self
            .helpers
            .map_seated((0..instance.own.len()).zip(items), work);
        results.into_iter().collect()
    }

    /// Changes each group's own coordinates, and publishes them.
    pub fn move_to(&mut self, change: impl Fn(&mut GroupView) -> Result<()> + Sync) -> Result<()> {
        self.visit(|view| {
            change(view)?;
            let Instance { layout, board, .. } = view.instance;
            view.state.publish_values(layout, view.group, board);
            Ok(())
        })?;
        self.instance.refresh_ghosts()
    }

    /// Makes the point, which has just been evaluated, the checkpoint.
    pub fn keep(&mut self) -> Result<()> {
        let keep = |view: &mut GroupView| {
            view.keep();
            Ok(())
        };
        self.visit(keep).map(drop)
    }
}
