//! A graph problem whose agents the caller lists, and evaluates through callbacks.

use std::ffi::c_void;
use std::sync::Arc;

use crate::ffi::arrays::Base;
use crate::graph::{self, Failure};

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
pub(super) type TermHessianFn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        agent: i32,
        inputs: i32,
        x: *const f64,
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

impl Context {
    /// A closure that named the field would capture the bare pointer, which cannot be shared.
    pub fn pointer(self) -> *mut c_void {
        self.0
    }
}

/// Blocks, owners and neighbours, counted from 0 and in range.
#[derive(Default)]
pub(super) struct Shape {
    pub block_sizes: Vec<u32>,
    pub owners: Option<Vec<u32>>,
    pub starts: Vec<u32>,
    pub neighbours: Vec<u32>,
}

#[derive(Clone, Default)]
pub(super) struct Callbacks {
    pub base: Base,
    pub shape: Arc<Shape>,
    pub evaluate: (EvaluateFn, Context),
    pub hessian: (HessianFn, Context),
    pub term_hessian: (TermHessianFn, Context),
    pub curvature: (CurvatureFn, Context),
    pub response: (ResponseFn, Context),
}

impl Callbacks {
    /// Whether the caller has given nothing yet.
    pub fn is_empty(&self) -> bool {
        let given = [
            self.evaluate.0.is_some(),
            self.hessian.0.is_some(),
            self.term_hessian.0.is_some(),
            self.curvature.0.is_some(),
            self.response.0.is_some(),
        ];
        self.shape.starts.is_empty() && !given.contains(&true)
    }
}

/// Turns a callback's return code into an outcome.
#[inline(always)]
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
impl graph::Problem for Callbacks {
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

    #[inline(always)]
    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let (Some(evaluate), Context(context)) = self.evaluate else {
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
        let (Some(callback), Context(context)) = self.hessian else {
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

    fn has_term_hessian(&self) -> bool {
        self.term_hessian.0.is_some()
    }

    fn term_hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<(), Failure> {
        let (Some(callback), Context(context)) = self.term_hessian else {
            return Err("there is no callback for its Hessian".into());
        };
        let (agent, inputs) = (self.base.number(agent), x.len() as i32);
        // SAFETY: as in `evaluate`.
        succeeded(unsafe { callback(context, agent, inputs, x.as_ptr(), hessian.as_mut_ptr()) })
            .map(drop)
    }

    fn curvature(&self, agent: usize, x: &[f64], curvature: &mut [f64]) -> Result<bool, Failure> {
        let (Some(callback), Context(context)) = self.curvature else {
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
        let (Some(callback), Context(context)) = self.response else {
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
