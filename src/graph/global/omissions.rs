//! Catches a gradient that leaves out one of its inputs.
//!
//! The solver would find the point where the rest of the gradient vanishes, and nothing else would
//! show that it is the wrong one.

use super::instance::{GlobalPass, GroupView};
use crate::Result;
use crate::graph::groups::layout::Agent;
use crate::graph::terms::curvature::Site;
use crate::graph::terms::differences::{Nudges, sides};

/// Fails if a term's value changes with an input by which its derivative is exactly zero.
/// The cached gradients must be fresh.
pub(crate) fn check_for_omissions(pass: &mut GlobalPass, nudges: &Nudges) -> Result<()> {
    pass.visit(|view| {
        let group = view.group;
        group.agents.iter().try_for_each(|agent| {
            let (gradient, curvature) = (
                &view.state.gradients[agent.slots()],
                &view.state.curvatures[agent.slots()],
            );
            // A derivative that is zero but curves has only been caught at its root.
            let trusts_curvature = !view.instance.structure.has_term_hessian;
            let is_suspect = |(&slope, &curvature): (&f64, &f64)| {
                slope == 0.0 && (curvature == 0.0 || !trusts_curvature)
            };
            match gradient.iter().zip(curvature).any(is_suspect) {
                true => check_term(view, agent, nudges),
                false => Ok(()),
            }
        })
    })?;
    // So that all ranks hear of an error now.
    pass.instance.peers.any(false).map(drop)
}

fn check_term(view: &mut GroupView, agent: &Agent, nudges: &Nudges) -> Result<()> {
    let (term, group, state, size) = (
        view.term(agent),
        view.group,
        &*view.state,
        agent.slots().len(),
    );
    let (x, moved) = (
        &mut view.workspace.subproblem.x[..size],
        &mut view.workspace.probe.vectors[..size],
    );
    group.gather(agent, &state.x, x);
    let value = term.speculate(x, moved)?;
    let site = group.site(agent, term, (x, &state.gradients[agent.slots()]), nudges);
    let room = site.room(&state.curvatures[agent.slots()]);
    let Site { x, gradient, .. } = site;
    // A wide term costs much to evaluate, and an omission is seldom alone.
    let zeros = (0..size).filter(|&at| gradient[at] == 0.0);
    for at in zeros.step_by(size.div_ceil(32).max(1)) {
        let (centre, (step, bounds)) = (x[at], room(at, x[at]));
        let mut slope_over = |steps: f64| -> Result<Option<f64>> {
            x[at] = sides(centre, (steps * step, bounds))[0];
            let (change, run) = (term.speculate(x, moved)? - value, x[at] - centre);
            x[at] = centre;
            let is_clear = change.is_finite() && change.abs() > 64.0 * f64::EPSILON * value.abs();
            Ok((is_clear && moved[at] == 0.0).then_some(change / run))
        };
        // Noise, or a jump in the value, would not give the same slope over two lengths.
        let Some(slope) = slope_over(16.0)? else {
            continue;
        };
        if slope_over(256.0)?.is_some_and(|again| (again - slope).abs() <= 0.05 * slope.abs()) {
            let (block, coordinate) = term.locate(at);
            return Err(term.error(format!(
                "its derivative by coordinate {coordinate} of block {block} is 0, but its value changes \
                 at a rate of {slope:.3e}; check the gradients (check_gradients, or \
                 dfx_graph_check_gradients in C)"
            )));
        }
    }
    Ok(())
}
