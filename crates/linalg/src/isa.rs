//! Compiles one kernel for several instruction sets and picks among them at run time.
#![allow(unsafe_code)]

use std::sync::OnceLock;

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// A loop written once, over fixed-size arrays that the compiler turns into vector registers.
pub(crate) trait Kernel {
    /// Must be `#[inline(always)]`, or it is compiled for the baseline processor only.
    /// `FUSED` says whether a multiply-add is one instruction here.
    fn run<const FUSED: bool>(self);
}

impl Isa {
    /// Every instruction set that this processor has, the widest last.
    pub fn available() -> Vec<Self> {
        #[allow(unused_mut)]
        let mut found = vec![Self(Level::Portable)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            found.push(Self(Level::Avx2));
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl") {
                found.push(Self(Level::Avx512));
            }
        }
        found
    }

    /// The widest instruction set that this processor has.
    pub fn best() -> Self {
        static BEST: OnceLock<Isa> = OnceLock::new();
        *BEST.get_or_init(|| Self::available().pop().unwrap_or(Self(Level::Portable)))
    }

    /// `portable`, `avx2` or `avx512`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
        }
    }

    /// Whether it has 32 registers of 64 bytes.
    pub(crate) fn has_many_registers(self) -> bool {
        self.name() == "avx512"
    }

    pub(crate) fn run(self, kernel: impl Kernel) {
        match self.0 {
            Level::Portable => kernel.run::<{ cfg!(target_arch = "aarch64") }>(),
            // SAFETY: only `available` makes this value, after detecting the features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(kernel) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn with_avx2(kernel: impl Kernel) {
    kernel.run::<true>();
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,avx512f,avx512vl")]
fn with_avx512(kernel: impl Kernel) {
    kernel.run::<true>();
}
