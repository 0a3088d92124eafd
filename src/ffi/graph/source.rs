//! The three ways in which a caller can give the smooth terms.

use std::sync::Arc;

use super::callbacks::Callbacks;
use crate::ffi::boundary::{Outcome, Refusal};
use crate::graph::builder::Built;
use crate::graph::{Problem, Quadratic};

/// Shared, so that a failed set-up, which consumes the problem, costs no copy.
#[derive(Clone)]
pub(super) enum Source {
    Callbacks(Callbacks),
    Quadratic(Arc<Quadratic>),
    Built(Arc<Built<'static>>),
}

impl Default for Source {
    fn default() -> Self {
        Self::Callbacks(Callbacks::default())
    }
}

/// Evaluates `$body` with `$problem` as the source's own type, so that calls to it are direct.
macro_rules! with_problem {
    ($source:expr, $problem:ident => $body:expr) => {
        match $source {
            Source::Callbacks($problem) => $body,
            Source::Quadratic($problem) => $body,
            Source::Built($problem) => $body,
        }
    };
}
pub(super) use with_problem;

impl Source {
    /// How many blocks there are, unless there are none yet.
    pub fn blocks(&self) -> Outcome<usize> {
        match with_problem!(self, problem => problem.blocks()) {
            0 => Err(Refusal::state(
                "there is no structure; call dfx_graph_set_structure, dfx_graph_add_blocks or \
                 dfx_graph_set_quadratic first",
            )),
            blocks => Ok(blocks),
        }
    }

    pub fn block_size(&self, block: usize) -> usize {
        with_problem!(self, problem => problem.block_size(block))
    }

    /// How many coordinates come before a block.
    pub fn block_start(&self, block: usize) -> usize {
        match (self, block.checked_sub(1)) {
            (Self::Built(built), Some(before)) => built.builder.range(before).end,
            _ => (0..block).map(|before| self.block_size(before)).sum(),
        }
    }

    /// Refuses a call that is for a problem made by the function `maker`.
    pub fn is_not_from(&self, maker: &str) -> Refusal {
        let kind = match self {
            Self::Callbacks(callbacks) if callbacks.is_empty() => {
                return Refusal::state(format!("call {maker} first"));
            }
            Self::Callbacks(_) => "has agents with callbacks",
            Self::Quadratic(_) => "is a quadratic",
            Self::Built(_) => "is built from terms",
        };
        Refusal::state(format!(
            "this problem {kind}, but the call is for one from {maker}"
        ))
    }
}
