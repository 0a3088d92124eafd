//! What the user gave that the options leave unused.

use super::serial::Serial;
use crate::error::catch_panic;
use crate::graph::Surrogate;
use crate::graph::options::ResolvedOptions;
use crate::{Error, ErrorKind};

impl Serial<'_> {
    /// `agent` is asked for its Hessian at `point`, which lies in the sets.
    pub fn ignored_hessians(
        &self,
        rule: &ResolvedOptions,
        agent: Option<usize>,
        point: &[f64],
    ) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.problem.is_built_in() {
            return warnings;
        }
        if self.structure.has_term_hessian && rule.tau.is_some() {
            warnings
                .push("the term Hessian is ignored by the updates, because tau is fixed".into());
        }
        if rule.surrogate != Surrogate::SecondOrder
            && agent.is_some_and(|agent| self.gives_hessian(agent, point))
        {
            let warning = "the Hessian in an agent's own coordinates is ignored, because only the \
                           second-order surrogate uses it; the default options use a term Hessian";
            warnings.push(warning.into());
        }
        warnings
    }

    /// Only a call can tell. One that fails shows as well as any that the method is there.
    fn gives_hessian(&self, agent: usize, point: &[f64]) -> bool {
        let x: Vec<f64> = self.structure.inputs(agent).map(|at| point[at]).collect();
        let mut hessian = vec![0.0; self.structure.own_size(agent).pow(2)];
        let call = || Ok::<_, Error>(self.problem.hessian(agent, &x, &mut hessian));
        !matches!(
            catch_panic(ErrorKind::Callback, "hessian", call),
            Ok(Ok(false))
        )
    }
}
