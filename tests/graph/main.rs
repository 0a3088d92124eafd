//! Users' own problems on graphs, through the public interface.

mod applications;
mod builder;
mod checker;
mod common;
mod correction;
#[path = "../../examples/common/mod.rs"]
mod examples;
mod failures;
mod fields;
mod poses;
mod prox;
mod robustness;
mod solver;
mod stopping;
mod surrogates;
mod theory;
