//! The threads on which an experiment works.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, ErrorKind};

#[derive(Clone)]
pub(crate) enum Threads {
    Own(Arc<ThreadPool>),
    /// For a problem that must be called on the caller's thread.
    Callers,
}

impl Threads {
    /// A pool of this many threads, or of one for each core.
    pub(crate) fn start(count: Option<usize>) -> Result<Self, Error> {
        let pool = ThreadPoolBuilder::new().num_threads(count.unwrap_or(0)).build().map_err(|error| {
            Error::new(format!("cannot start the threads: {error}; ask for fewer")).of_kind(ErrorKind::Io)
        })?;
        Ok(Self::Own(Arc::new(pool)))
    }

    pub(crate) fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self {
            Self::Own(pool) => pool.install(work),
            Self::Callers => work(),
        }
    }
}
