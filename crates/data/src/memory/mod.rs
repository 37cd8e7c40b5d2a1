//! Data that a program holds in memory.

mod arrays;
pub(crate) mod features;
mod target;

pub use arrays::Arrays;
pub use features::IntoMatrix;
pub use target::Target;
