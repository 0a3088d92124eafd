//! A graph problem made of the caller's arrays and callbacks.

use std::ffi::c_void;

use crate::ffi::arrays::Base;
use crate::graph::{self, Failure};
use crate::penalty::{Penalty, Set};

pub(super) type EvaluateFn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        agent: i32,
        inputs: i32,
        x: *const f64,
        value: *mut f64,
        gradient: *mut f64,
    ) -> i32,
>;
pub(super) type HessianFn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        agent: i32,
        inputs: i32,
        x: *const f64,
        own: i32,
        hessian: *mut f64,
    ) -> i32,
>;
pub(super) type CurvatureFn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        agent: i32,
        inputs: i32,
        x: *const f64,
        curvature: *mut f64,
    ) -> i32,
>;
pub(super) type ResponseFn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        agent: i32,
        inputs: i32,
        x: *const f64,
        own: i32,
        linear: *const f64,
        tau: f64,
        response: *mut f64,
    ) -> i32,
>;

/// What the caller's callback is given back.
#[derive(Clone, Copy, Default)]
pub(super) struct Context(pub *mut c_void);

// SAFETY: the header tells the caller that its callbacks get the context on many threads at once.
unsafe impl Send for Context {}
// SAFETY: as for `Send`.
unsafe impl Sync for Context {}

/// Blocks, owners and neighbours, counted from 0 and in range.
#[derive(Clone)]
pub(super) struct Shape {
    pub block_sizes: Vec<u32>,
    pub owners: Option<Vec<u32>>,
    pub starts: Vec<u32>,
    pub neighbours: Vec<u32>,
    pub coordinates: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Callbacks {
    pub evaluate: (EvaluateFn, Context),
    pub hessian: (HessianFn, Context),
    pub curvature: (CurvatureFn, Context),
    pub response: (ResponseFn, Context),
}

#[derive(Clone)]
pub(super) struct Described {
    pub base: Base,
    /// Shared, so that a failed set-up, which consumes the problem, costs no copy of the graph.
    pub shape: std::sync::Arc<Shape>,
    /// One for each block, or none at all.
    pub penalties: std::sync::Arc<Vec<(Penalty, Set)>>,
    pub callbacks: Callbacks,
    pub lipschitz: Option<f64>,
}

/// Turns a callback's return code into an outcome.
#[inline]
pub(super) fn succeeded(code: i32) -> Result<bool, Failure> {
    #[cold]
    fn failure(code: i32) -> Failure {
        format!("the callback returned {code}").into()
    }
    if code == 0 {
        Ok(true)
    } else {
        Err(failure(code))
    }
}

// Lengths fit an `i32`, because the solver refuses 2³¹ inputs.
impl graph::Problem for Described {
    fn agents(&self) -> usize {
        self.shape.starts.len() - 1
    }

    fn blocks(&self) -> usize {
        self.shape.block_sizes.len()
    }

    fn block_size(&self, block: usize) -> usize {
        self.shape.block_sizes[block] as usize
    }

    fn owner(&self, block: usize) -> usize {
        (self.shape.owners.as_ref()).map_or(block, |owners| owners[block] as usize)
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        let Shape {
            starts, neighbours, ..
        } = &*self.shape;
        let own = &neighbours[starts[agent] as usize..starts[agent + 1] as usize];
        own.iter().map(|&block| block as usize).collect()
    }

    fn penalty(&self, block: usize) -> Penalty {
        let given = self.penalties.get(block).cloned();
        given.map_or_else(Penalty::none, |(penalty, set)| penalty.within(set))
    }

    fn lipschitz(&self) -> Option<f64> {
        self.lipschitz
    }

    #[inline]
    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let (Some(evaluate), Context(context)) = self.callbacks.evaluate else {
            return Err("there is no callback to evaluate it".into());
        };
        // A callback that forgets the value is then caught.
        let (agent, mut value) = (self.base.number(agent), f64::NAN);
        // SAFETY: the caller gave this function with this context, and the lengths are as promised.
        let code = unsafe {
            evaluate(
                context,
                agent,
                x.len() as i32,
                x.as_ptr(),
                &raw mut value,
                gradient.as_mut_ptr(),
            )
        };
        succeeded(code).map(|_| value)
    }

    fn hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<bool, Failure> {
        let (Some(callback), Context(context)) = self.callbacks.hessian else {
            return Ok(false);
        };
        let (agent, inputs, own) = (
            self.base.number(agent),
            x.len() as i32,
            hessian.len().isqrt() as i32,
        );
        // SAFETY: as in `evaluate`.
        succeeded(unsafe {
            callback(
                context,
                agent,
                inputs,
                x.as_ptr(),
                own,
                hessian.as_mut_ptr(),
            )
        })
    }

    fn curvature(&self, agent: usize, x: &[f64], curvature: &mut [f64]) -> Result<bool, Failure> {
        let (Some(callback), Context(context)) = self.callbacks.curvature else {
            return Ok(false);
        };
        let (agent, inputs) = (self.base.number(agent), x.len() as i32);
        // SAFETY: as in `evaluate`.
        succeeded(unsafe { callback(context, agent, inputs, x.as_ptr(), curvature.as_mut_ptr()) })
    }

    fn best_response(
        &self,
        agent: usize,
        x: &[f64],
        linear: &[f64],
        tau: f64,
        response: &mut [f64],
    ) -> Result<bool, Failure> {
        let (Some(callback), Context(context)) = self.callbacks.response else {
            return Ok(false);
        };
        let (agent, inputs, own) = (
            self.base.number(agent),
            x.len() as i32,
            response.len() as i32,
        );
        let (x, linear, response) = (x.as_ptr(), linear.as_ptr(), response.as_mut_ptr());
        // SAFETY: as in `evaluate`.
        succeeded(unsafe { callback(context, agent, inputs, x, own, linear, tau, response) })
    }
}
