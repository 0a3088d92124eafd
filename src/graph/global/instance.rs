//! A problem laid out in groups, with its current point, and the work done on all groups at once
//! while the workers are stopped.

use std::cell::Cell;
use std::ops::Range;

use crate::Result;
use crate::engine::{Baton, Board, Held, Peers, Team};
use crate::graph::Problem;
use crate::graph::groups::layout::{Agent, Group, Layout};
use crate::graph::groups::state::State;
use crate::graph::options::ResolvedOptions;
use crate::graph::terms::structure::Structure;
use crate::graph::terms::term::{Term, guarded};
use crate::graph::update::agent::Workspace;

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
    pub fn new(structure: Structure, layout: Layout, rule: ResolvedOptions, peers: &Peers) -> Self {
        let each = layout.groups.len() / peers.size();
        let states = layout.groups.iter().map(State::new);
        Self {
            states: states.map(Baton::new).collect(),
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

    pub fn point(&self) -> Vec<f64> {
        let mut point = vec![0.0; self.structure.coordinates()];
        for (group, state) in self.layout.groups.iter().zip(&self.states) {
            let state = state.take();
            let places = group.places(&self.structure).enumerate();
            places.for_each(|(local, place)| point[place] = state.x[local]);
        }
        point
    }

    pub fn set_point(&mut self, point: &[f64]) {
        for (group, state) in self.layout.groups.iter().zip(&self.states) {
            let state = &mut *state.take();
            let places = group.places(&self.structure).enumerate();
            places.for_each(|(local, place)| state.x[local] = point[place]);
            for (size, x) in state.start.iter_mut().zip(state.x.iter()) {
                *size = x.abs().min(1.0);
            }
        }
    }
}

/// The whole team at work on an instance.
pub(crate) struct GlobalPass<'a> {
    pub problem: &'a dyn Problem,
    pub instance: &'a Instance,
    pub team: &'a Team,
    pub workspaces: &'a mut [Workspace],
}

/// One worker at one group.
pub(crate) struct GroupView<'a> {
    pub instance: &'a Instance,
    pub group: &'a Group,
    pub state: &'a mut State,
    pub workspace: &'a mut Workspace,
    problem: &'a dyn Problem,
    current: &'a Cell<usize>,
}

impl<'a> GroupView<'a> {
    /// The agent's term. Until the next call, a panic is put down to this agent.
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
        for agent in &self.group.agents {
            let term = self.term(agent);
            let own = &mut self.state.x[agent.coordinates()];
            let projected = &mut self.workspace.step[..own.len()];
            projected.copy_from_slice(own);
            term.project(projected)?;
            own.copy_from_slice(projected);
        }
        Ok(())
    }
}

impl GlobalPass<'_> {
    /// Visits every group of this rank on its home worker. Returns each worker's accumulator.
    pub fn visit<T: Default + Send>(
        &mut self,
        job: impl Fn(&mut GroupView, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let (problem, instance, workers) = (self.problem, self.instance, self.workspaces.len());
        let work = |worker: usize, workspace: &mut Workspace| {
            guarded(|current| {
                let mut total = T::default();
                for block in (worker..instance.own.len()).step_by(workers) {
                    let (group, mut state) = instance.block(block);
                    let mut view = GroupView {
                        instance,
                        group,
                        state: &mut state,
                        workspace,
                        problem,
                        current,
                    };
                    job(&mut view, &mut total)?;
                }
                Ok(total)
            })
        };
        let totals = self
            .team
            .map_with(self.workspaces.iter_mut().collect(), work)?;
        totals.into_iter().collect()
    }

    /// Changes each group's own coordinates, and publishes them.
    pub fn move_to(&mut self, change: impl Fn(&mut GroupView) -> Result<()> + Sync) -> Result<()> {
        self.visit(|view, (): &mut ()| {
            change(view)?;
            let Instance { layout, board, .. } = view.instance;
            view.state.publish_values(layout, view.group, board);
            Ok(())
        })?;
        self.instance.refresh_ghosts()
    }
}
