//! Matrix completion through the public interface.

mod answers;
mod hard_cases;
mod host;
mod scales;
mod support;
mod tuning;
mod warm;
