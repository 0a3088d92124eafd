//! Matrix completion through the public interface.

mod answers;
mod hard_cases;
mod host;
mod implicit;
mod scales;
mod support;
mod tuning;
mod warm;
