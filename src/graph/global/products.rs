//! Multiplies by the Hessians that are not stored, with a difference of each term's gradient.

use super::assembly::{Numbering, Stored};
use super::instance::GlobalPass;
use crate::Result;
use crate::graph::terms::differences::{Nudges, product_by_differences};

/// Adds their product with `x` to `product`, less the curvatures that stand for them in the matrix.
pub(super) fn add_product(
    pass: &mut GlobalPass,
    (numbering, stored, nudges): (&Numbering, Stored, &Nudges),
    x: &[f64],
    product: &mut [f64],
) -> Result<()> {
    let peers = &pass.instance.peers;
    let mut of_rank = vec![0.0; if peers.is_alone() { 0 } else { product.len() }];
    let sums = if peers.is_alone() {
        &mut *product
    } else {
        &mut of_rank[..]
    };
    let own = numbering.own(pass.instance, numbering.parts(sums));
    let halos = pass.visit_with(own, |view, own| {
        let (group, mut halo) = (
            view.group,
            vec![0.0; view.group.coordinates - view.group.own],
        );
        for agent in group
            .agents
            .iter()
            .filter(|agent| !stored.includes(agent.slots().len()))
        {
            let (term, size, state) = (view.term(agent), agent.slots().len(), &*view.state);
            let (direction, scratch) = view.workspace.probe.vectors.split_at_mut(size);
            let (result, scratch) = scratch.split_at_mut(size);
            let inputs = &mut view.workspace.subproblem.x[..size];
            group.gather(agent, &state.x, inputs);
            let (gradient, curvature) = (
                &state.gradients[agent.slots()],
                &state.curvatures[agent.slots()],
            );
            let site = group.site(agent, term, (inputs, gradient), nudges);
            for (direction, &at) in direction.iter_mut().zip(site.places) {
                *direction = x[numbering.row(view.index, at as usize)];
            }
            product_by_differences(
                &term,
                (site.x, gradient),
                site.room(curvature),
                direction,
                result,
                scratch,
            )?;
            for (k, &at) in site.places.iter().enumerate() {
                let sum = own
                    .get_mut(at as usize)
                    .unwrap_or_else(|| &mut halo[at as usize - group.own]);
                *sum += result[k] - curvature[k] * direction[k];
            }
        }
        Ok((view.index, halo))
    })?;
    for (group, halo) in halos {
        for (at, value) in (numbering.rows[group].len()..).zip(halo) {
            sums[numbering.row(group, at)] += value;
        }
    }
    peers.sum(&mut of_rank)?;
    product
        .iter_mut()
        .zip(of_rank)
        .for_each(|(product, sum)| *product += sum);
    Ok(())
}
