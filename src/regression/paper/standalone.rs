//! The paper's block code with a chosen number of agents, for whoever schedules them itself.
#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, reason = "for runs that repeat the paper's")
)]

use super::{Agents, LEAST_DAMPING, NOISE, Paper, TauScaling};
use crate::engine::{Damping, Team};
use crate::regression::point::Point;
use crate::regression::{Data, Model, Options};
use crate::{Result, Settings};

/// A problem, split among agents.
pub(crate) struct Standalone<'a> {
    point: Point<'a>,
    pub agents: Agents<'a>,
}

impl<'a> Standalone<'a> {
    /// Starts from w = 0. With an intercept, every agent is every other's neighbour.
    pub fn new(
        data: &Data<'a, '_>,
        options: &Options,
        agents: usize,
        scaling: TauScaling,
    ) -> Result<Self> {
        let point = Point::new(data, options, &Team::inline())?;
        let agents = Agents::new(&point, agents, scaling, &Team::inline())?;
        Ok(Self { point, agents })
    }

    pub fn start_from(&mut self, model: &Model) -> Result<()> {
        self.point.start_from(model, &Team::inline())
    }

    /// Puts the current point on the board, with fresh cached gradients. Certifying the problem
    /// makes whatever is then on the board the current point.
    ///
    /// Nothing bounds the delay here, and the τ that is stable grows with it. So τ has no ceiling.
    pub fn problem(&mut self, alpha: f64, settings: &Settings) -> Paper<'_, 'a> {
        self.point.alpha = alpha;
        Paper {
            damping: Damping::new(LEAST_DAMPING, NOISE),
            ..Paper::new(&mut self.point, &self.agents, settings)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Problem, Turn};
    use crate::regression::paper::Workspace;
    use crate::regression::synthetic::{Instance, Shape};
    use crate::regression::{Alpha, fit};

    /// Each agent sees a board of its own, which holds only what the links have brought it.
    #[test]
    fn the_links_carry_all_that_agents_need_and_a_band_leaves_few() -> Result<()> {
        const AGENTS: usize = 10;
        let shape = Shape {
            rows: 150,
            cols: 300,
            density: 0.3,
            band: Some(10),
        };
        let instance = Instance::generate(shape, 1)?;
        let (data, settings) = (
            Data::new(instance.matrix()?, &instance.targets),
            Settings::default(),
        );
        let options = Options {
            alpha: Alpha::Ratio(0.1),
            intercept: false,
            ..Options::default()
        };
        let best = fit(&data, &options, &settings)?;

        let mut split = Standalone::new(&data, &options, AGENTS, TauScaling::Uniform)?;
        split.start_from(&Model::new(options.loss, &[0.1; 300], 0.0)?)?;
        let mut problem = split.problem(best.alpha, &settings);
        let (agents, mut workspace) = (problem.agents, Workspace::new(problem.agents));
        let mut views = vec![vec![f64::NAN; agents.board_len]; AGENTS];
        let send = |writer: usize, views: &mut [Vec<f64>]| {
            let own = agents.slots_of(writer);
            agents.board.load(own.start, &mut views[writer][own]);
            for link in agents.links(writer) {
                assert_eq!(link.reader.abs_diff(writer), 1);
                (agents.board).load(link.slots.start, &mut views[link.reader][link.slots]);
            }
        };
        (0..AGENTS).for_each(|agent| send(agent, &mut views));
        for (sweep, block) in (0..600).flat_map(|sweep| (0..AGENTS).map(move |b| (sweep, b))) {
            let turn = Turn { block, sweep };
            agents.board.store(0, &views[block]);
            problem.read(turn, &mut workspace);
            problem.respond(turn, &mut workspace)?;
            problem.publish(turn, &mut workspace);
            send(block, &mut views);
        }
        for (agent, view) in views.iter().enumerate() {
            let own = agents.slots_of(agent);
            agents.board.store(own.start, &view[own]);
        }
        let objective = problem.certify(&Team::inline(), &mut [])?.objective;
        assert!(
            (objective / best.report.objective - 1.0).abs() < 1e-6,
            "{objective}"
        );
        Ok(())
    }
}
