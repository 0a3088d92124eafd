//! The quadratic model of V around the current point, over the box in which V is smooth.
//!
//! That box is the bounds, cut at the kink of an ℓ1 penalty. A block on a face of a ball or a
//! simplex, or under an ℓ2 or a custom penalty, is held still.

use super::assembly::{Numbering, Stored, assemble};
use super::forces::Freedom;
use super::instance::{GlobalPass, Instance};
use super::products::add_product;
use crate::Result;
use crate::engine::check_memory;
use crate::graph::linear::{BoxQp, Goal, Outcome};
use crate::graph::terms::curvature::WIDEST_EXACT;
use crate::graph::terms::differences::Nudges;
use crate::kernels::{Buffer, zeroed_vec};

/// What an entry takes while it is assembled and coarsened.
const BYTES_PER_ENTRY: usize = 48;

pub(super) struct QuadraticModel {
    numbering: Numbering,
    stored: Stored,
    /// Whether some term's Hessian is not stored.
    pub is_partial: bool,
    program: BoxQp,
    /// The Hessian's diagonal, before damping.
    diagonal: Buffer<f64>,
    /// Whether the terms have been assembled since the point's slopes were last taken.
    is_new: bool,
    damping: Option<f64>,
}

impl QuadraticModel {
    /// Unless it `stores` the Hessians, it takes no more memory than a few vectors.
    pub fn new(pass: &GlobalPass, stores: bool) -> Result<Self> {
        let instance = pass.instance;
        let numbering = Numbering::new(instance);
        let stored = if stores {
            what_fits(instance)?
        } else {
            Stored::None
        };
        let is_partial = !stored.includes(instance.structure.most_inputs);
        // Products go through all ranks in step, and a factor's bits may differ between their CPUs.
        let may_factorise = stores && (!is_partial || instance.peers.is_alone());
        Ok(Self {
            program: BoxQp::new(
                numbering.empty_matrix(pass.helpers),
                numbering.kinds(instance),
                may_factorise,
            ),
            diagonal: zeroed_vec(instance.structure.coordinates()),
            numbering,
            stored,
            is_partial,
            is_new: false,
            damping: None,
        })
    }

    pub fn stores(&self) -> bool {
        self.stored != Stored::None
    }

    pub fn is_direct(&self) -> bool {
        self.program.is_direct()
    }

    /// Takes the Hessian at the point that has been refreshed, and measures the curvatures.
    pub fn assemble(&mut self, pass: &mut GlobalPass, nudges: &Nudges) -> Result<()> {
        // An error must leave no matrix that the preconditioner does not know.
        let terms = (&self.numbering, self.stored, nudges);
        let has_grown = assemble(pass, terms, &mut self.program.matrix, &mut self.diagonal);
        self.program.note_new_matrix(has_grown != Ok(false));
        (self.is_new, self.damping) = (true, None);
        has_grown.map(drop)
    }

    /// Takes the slopes and the box at the point that has been refreshed.
    pub fn linearise(&mut self, pass: &mut GlobalPass) -> Result<()> {
        let (instance, numbering, program) = (pass.instance, &self.numbering, &mut self.program);
        let BoxQp {
            slope,
            lower,
            upper,
            scale,
            step,
            ..
        } = program;
        let mut vectors = [slope, lower, upper, scale, step];
        if !instance.peers.is_alone() {
            vectors.iter_mut().for_each(|vector| vector.fill(0.0));
        }
        let mut parts = vectors.each_mut().map(|vector| numbering.parts(vector));
        let parts = std::iter::repeat_with(move || {
            parts.each_mut().map(|part| part.next().unwrap_or_default())
        });
        pass.visit_with(
            numbering.own(instance, parts),
            |view, [slope, lower, upper, scale, extra]| {
                view.state
                    .read_gradients(&instance.layout, view.group, &instance.board, true);
                view.for_each_coordinate(
                    #[inline(always)]
                    |_, at, forces, freedom| {
                        let (pull, mut piece) = smooth_piece(forces.x, forces.slope, freedom);
                        if pull == 0.0 && forces.is_absent() {
                            piece = [forces.x; 2];
                        }
                        let [least, most] = piece;
                        (slope[at], lower[at], upper[at]) =
                            (pull, least - forces.x, most - forces.x);
                        // The penalty's square, and what keeps a step finite where nothing curves.
                        let is_separable = matches!(freedom, Freedom::Separable(..));
                        let is_added = is_separable || forces.curvature == 0.0;
                        scale[at] = forces.metric;
                        extra[at] = if is_added {
                            forces.metric - forces.curvature
                        } else {
                            0.0
                        };
                    },
                )
            },
        )?;
        vectors
            .iter_mut()
            .try_for_each(|vector| instance.peers.sum(vector))?;
        if std::mem::take(&mut self.is_new) {
            pass.helpers.map(
                program.matrix.with(&mut self.diagonal),
                |(rows, diagonal)| {
                    for (diagonal, extra) in diagonal.iter_mut().zip(&program.step[rows.range()]) {
                        // A concave direction is mirrored, which keeps the step at the problem's own scale.
                        *diagonal = (*diagonal + extra).abs();
                    }
                },
            );
        }
        Ok(())
    }

    /// Minimises the model with `damping` times the curvatures added to its diagonal.
    pub fn minimise(
        &mut self,
        pass: &mut GlobalPass,
        nudges: &Nudges,
        damping: f64,
        (goal, most_iterations): (Goal, usize),
    ) -> Result<Outcome> {
        let (helpers, peers, program) = (pass.helpers, &pass.instance.peers, &mut self.program);
        if self.damping.replace(damping) != Some(damping) {
            program.set_diagonal(helpers, &self.diagonal, damping);
        }
        let terms = (&self.numbering, self.stored, nudges);
        let mut rest = |x: &[f64], product: &mut [f64]| add_product(pass, terms, x, product);
        let outcome = program.solve(
            helpers,
            goal,
            most_iterations,
            self.is_partial.then_some(&mut rest),
        )?;
        // Every rank has solved the same problem, but all must act on the same bits.
        peers.broadcast(&mut program.step)?;
        let Outcome {
            gain,
            remainder,
            iterations,
            is_indefinite,
            is_unfinished,
        } = outcome;
        let mut shared = [
            gain,
            remainder,
            iterations as f64,
            is_indefinite.into(),
            is_unfinished.into(),
        ];
        peers.broadcast(&mut shared)?;
        Ok(Outcome {
            gain: shared[0],
            remainder: shared[1],
            iterations: shared[2] as usize,
            is_indefinite: shared[3] != 0.0,
            is_unfinished: shared[4] != 0.0,
        })
    }

    /// ½ΣDd², for the minimiser d.
    pub fn length_of_step(&self, pass: &GlobalPass) -> f64 {
        let (step, scale) = (&self.program.step, &self.program.scale);
        let parts = pass
            .helpers
            .map(self.numbering.rows.iter().cloned(), |rows| {
                (step[rows.clone()].iter().zip(&scale[rows]))
                    .map(|(d, scale)| 0.5 * scale * d * d)
                    .sum::<f64>()
            });
        parts.iter().sum()
    }

    /// Moves from the checkpoint by `length` times the minimiser, within the sets.
    pub fn move_along(&self, pass: &mut GlobalPass, length: f64) -> Result<()> {
        let (rows, step) = (&self.numbering.rows, &self.program.step);
        pass.move_to(|view| {
            let from = view.state.checkpoint.iter().zip(&view.group.bounds);
            let moves = step[rows[view.index].clone()].iter().zip(from);
            for (x, (step, (&start, &[lower, upper]))) in view.state.x.iter_mut().zip(moves) {
                // A step to a bound must end on it exactly, and the sum might fall short.
                *x = match length * step {
                    step if step <= lower - start => lower,
                    step if step >= upper - start => upper,
                    step => start + step,
                };
            }
            view.project()
        })
    }
}

/// The slope of V along a coordinate, and the interval over which V is smooth.
#[inline(always)]
fn smooth_piece(x: f64, slope: f64, freedom: Freedom) -> (f64, [f64; 2]) {
    match freedom {
        Freedom::Separable(weights, bounds) if weights.l1 == 0.0 => (slope, bounds),
        Freedom::Separable(weights, [lower, upper]) => {
            let is_positive =
                x > 0.0 || (x == 0.0 && upper > 0.0 && (slope <= 0.0 || lower == 0.0));
            match is_positive {
                true => (slope + weights.l1, [lower.max(0.0), upper]),
                false => (slope - weights.l1, [lower, upper.min(0.0)]),
            }
        }
        Freedom::Interior(_) => (slope, [f64::NEG_INFINITY, f64::INFINITY]),
        Freedom::Tied(_) => (0.0, [x, x]),
    }
}

/// The widest terms whose Hessians, taken as dense, every rank has room for.
fn what_fits(
    Instance {
        structure,
        layout,
        peers,
        ..
    }: &Instance,
) -> Result<Stored> {
    let fits = |widest: usize| {
        let runs = layout.groups.iter().flat_map(|group| {
            (group.runs.iter()).map(|run| {
                (
                    group.agents[run.agents.start].slots().len(),
                    run.agents.len(),
                )
            })
        });
        let stored = runs.filter(|&(inputs, _)| inputs <= widest);
        let entries: usize = stored.map(|(inputs, count)| inputs * inputs * count).sum();
        entries + structure.coordinates() < i32::MAX as usize
            && check_memory(entries * BYTES_PER_ENTRY, "the Hessian").is_ok()
    };
    let narrowing = [WIDEST_EXACT, 64, 16, 4];
    let first = narrowing.iter().position(|&widest| fits(widest));
    let first = peers.largest(first.unwrap_or(narrowing.len()))?;
    Ok(Stored::UpTo(narrowing.get(first).copied().unwrap_or(0)))
}
