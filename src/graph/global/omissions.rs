//! Catches a gradient that leaves out one of its inputs.
//!
//! The solver would find the point where the rest of the gradient vanishes, and nothing else would
//! show that it is the wrong one.

use super::instance::{GlobalPass, GroupView};
use crate::graph::groups::layout::Agent;
use crate::graph::terms::curvature::Site;
use crate::graph::terms::differences::{Nudges, sides};
use crate::{Error, Result};

/// A coordinate's place in the point, and the error that names a term which leaves it out.
type Omission = (usize, Error);

/// Fails if a term's value changes with an input by which its derivative is exactly zero.
/// The point must have been measured.
///
/// A coordinate that every term leaves out never moves, which is one way to fix it on purpose.
/// That is no error, but the result says whether there is one.
pub(crate) fn check_for_omissions(pass: &mut GlobalPass, nudges: &Nudges) -> Result<bool> {
    let found = pass.visit(|view| {
        let (group, mut found) = (view.group, Vec::new());
        // A derivative that is zero but curves has only been caught at its root.
        let trusts_curvature = !view.instance.structure.has_term_hessian;
        let is_suspect = |(&slope, &curvature): (&f64, &f64)| {
            slope == 0.0 && (curvature == 0.0 || !trusts_curvature)
        };
        for agent in &group.agents {
            let (gradient, curvature) = (
                &view.state.gradients[agent.slots()],
                &view.state.curvatures[agent.slots()],
            );
            if gradient.iter().zip(curvature).any(is_suspect) {
                check_term(view, agent, nudges, &mut found)?;
            }
        }
        Ok(found)
    })?;
    let (peers, found) = (&pass.instance.peers, found.concat());
    if !peers.any(!found.is_empty())? {
        return Ok(false);
    }
    let still = find_still(pass)?;
    match found
        .into_iter()
        .find(|(place, _)| still.binary_search(place).is_err())
    {
        Some((_, error)) => Err(error),
        // So that all ranks hear of another's error now.
        None => peers.any(true),
    }
}

/// The places, ascending, of the coordinates on which no term exerts any force.
fn find_still(pass: &mut GlobalPass) -> Result<Vec<usize>> {
    let own = pass.visit(|view| {
        let (mut places, mut still) = (vec![0; view.group.own], Vec::new());
        view.group
            .for_each_place(&view.instance.structure, |at, place| places[at] = place);
        view.for_each_coordinate(|_, at, forces, _| {
            if forces.is_absent() {
                still.push(places[at]);
            }
        })?;
        Ok(still)
    })?;
    let mut all = pass.instance.peers.gather(&own.concat())?.concat();
    all.sort_unstable();
    Ok(all)
}

fn check_term(
    view: &mut GroupView,
    agent: &Agent,
    nudges: &Nudges,
    found: &mut Vec<Omission>,
) -> Result<()> {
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
            let place = term.structure.range(block).start + coordinate;
            found.push((place, term.error(format!(
                "its derivative by coordinate {coordinate} of block {block} is 0, but its value changes \
                 at a rate of {slope:.3e}; check the gradients (check_gradients, or \
                 dfx_graph_check_gradients in C)"
            ))));
        }
    }
    Ok(())
}
