//! Hints about memory, none of which changes a result.
#![allow(unsafe_code)]

pub(crate) const CACHE_LINE: usize = 64;
/// How much of a row is asked for ahead of time. The processor fetches the rest once it sees where that leads.
pub(crate) const FETCHED_BYTES: usize = 512;

/// Asks for memory to be brought into the second-level cache, without waiting for it.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T]) {
    items.chunks(CACHE_LINE / size_of::<T>()).for_each(|line| prefetch_at(line.as_ptr()));
    // The items may begin in the middle of a line, and so reach into one more.
    prefetch_at(items.as_ptr_range().end.wrapping_sub(1));
}

/// As [`prefetch`], for one cache line. Any address will do.
#[inline(always)]
pub(crate) fn prefetch_at<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, which neither reads nor faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Spreads the fetching of some items evenly over a loop, which keeps memory busy without making the loop wait.
pub(crate) struct Fetcher {
    next: *const u8,
    pace: usize,
}

impl Fetcher {
    /// Covers up to two cache lines in each of the loop's `turns`.
    #[inline(always)]
    pub(crate) fn new<T>(items: &[T], turns: usize) -> Self {
        Self { next: items.as_ptr().cast(), pace: size_of_val(items).div_ceil(2 * turns) }
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self) {
        prefetch_at(self.next);
        prefetch_at(self.next.wrapping_add(self.pace));
        self.next = self.next.wrapping_add(2 * self.pace);
    }
}

/// Zeros on large pages, where the system has them. With small ones, each row of a minibatch costs a walk through
/// the page tables.
pub(crate) fn zeros_on_large_pages<T: Clone>(zero: T, length: usize) -> Vec<T> {
    #[allow(unused_mut)]
    let mut zeros = vec![zero; length];
    #[cfg(target_os = "linux")]
    {
        const PAGE: usize = 2 << 20;
        let (start, bytes) = (zeros.as_mut_ptr().cast::<u8>(), size_of_val(&zeros[..]));
        let skipped = start.align_offset(PAGE);
        if let Some(pages @ 1..) = bytes.checked_sub(skipped).map(|rest| rest / PAGE) {
            // SAFETY: the range lies inside the vector, and this advice leaves its content alone.
            unsafe { libc::madvise(start.add(skipped).cast(), pages * PAGE, libc::MADV_HUGEPAGE) };
        }
    }
    zeros
}
