//! The layers of a convolutional network, on tensors of images by rows by columns by channels.
//!
//! The tensor library records and differentiates them all. On the processor its own convolutions and pooling are
//! slow, above all backwards, so there each layer is one [`Kernel`](kernel::Kernel) of ours.

mod convolution;
mod depthwise;
mod kernel;
mod library;
mod norm;
mod pool;
mod window;

use candle_core::{Result, Tensor};
use kernel::apply;
pub(crate) use window::Window;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ops {
    Own,
    Library,
}

impl Ops {
    /// `weights` has a row for each tap and input channel, and a column for each output channel.
    pub(crate) fn convolve(self, images: &Tensor, weights: &Tensor, window: Window) -> Result<Tensor> {
        match self {
            Self::Own => apply(convolution::Convolution(window), images, weights),
            Self::Library => library::convolve(images, weights, window),
        }
    }

    /// Convolves each channel alone. `weights` has a row for each tap.
    pub(crate) fn depthwise(self, images: &Tensor, weights: &Tensor, window: Window) -> Result<Tensor> {
        match self {
            Self::Own => apply(depthwise::Depthwise(window), images, weights),
            Self::Library => library::depthwise(images, weights, window),
        }
    }

    /// The mean over a window, in which the padding counts as 0.
    pub(crate) fn average_pool(self, images: &Tensor, window: Window) -> Result<Tensor> {
        let ones = Tensor::ones((window.taps(), images.dim(3)?), images.dtype(), images.device())?;
        self.depthwise(images, &(ones / window.taps() as f64)?, window)
    }

    pub(crate) fn max_pool(self, images: &Tensor, window: Window) -> Result<Tensor> {
        match self {
            Self::Own => {
                apply(pool::MaxPool(window), images, &Tensor::zeros((1, 1), images.dtype(), images.device())?)
            }
            Self::Library => library::max_pool(images, window),
        }
    }

    /// Brings each image to mean 0 and variance 1, and applies a row of gains and a row of shifts to its channels.
    pub(crate) fn normalize(self, images: &Tensor, affine: &Tensor) -> Result<Tensor> {
        match self {
            Self::Own => apply(norm::Norm, images, affine),
            Self::Library => library::normalize(images, affine),
        }
    }
}

#[cfg(test)]
mod tests {
    use bilevel_core::Random;
    use candle_core::{Device, Var};

    use super::*;
    use crate::engine::numbers;

    type Layer = fn(Ops, &Tensor, &Tensor, Window) -> Result<Tensor>;

    #[test]
    fn every_kernel_and_its_gradients_match_the_librarys_operations() {
        let mut random = Random::new(0, "kernels");
        let mut draw = |shape: &[usize]| {
            let entries = random.normal_array(shape.iter().product::<usize>()).to_vec();
            Var::from_vec(entries, shape, &Device::Cpu).unwrap()
        };
        let windows = [(1, 1, 1), (1, 2, 1), (2, 2, 1), (3, 1, 1), (3, 2, 1), (5, 1, 2), (5, 2, 2)];
        for ((size, stride, dilation), side) in
            windows.into_iter().flat_map(|window| [1, 4, 7].map(|side| (window, side)))
        {
            let window = Window { size, stride, dilation };
            let layers: [(&str, [usize; 2], Layer); 4] = [
                ("convolve", [3 * window.taps(), 5], Ops::convolve),
                ("depthwise", [window.taps(), 3], Ops::depthwise),
                ("max_pool", [1, 1], |ops, images, weights, window| {
                    ops.max_pool(images, window)?.broadcast_mul(weights)
                }),
                ("normalize", [2, 3], |ops, images, affine, _| ops.normalize(images, affine)),
            ];
            for (name, shape, layer) in layers {
                let (images, weights) = (draw(&[9, side, side, 3]), draw(&shape));
                let [own, library] = [Ops::Own, Ops::Library].map(|ops| {
                    let output = layer(ops, &images, &weights, window).unwrap();
                    let store = output.sin().unwrap().sum_all().unwrap().backward().unwrap();
                    [&output, store.get(&images).unwrap(), store.get(&weights).unwrap()]
                        .map(|tensor| numbers(tensor).unwrap())
                        .concat()
                });
                let agree =
                    own.len() == library.len() && own.iter().zip(&library).all(|(a, b)| (a - b).abs() < 1e-9);
                assert!(agree, "{name} with {window:?} on side {side}");
            }
        }
    }

    #[test]
    fn equal_pixels_share_one_gradient_of_their_maximum() {
        let images = Var::ones((1, 2, 2, 1), candle_core::DType::F64, &Device::Cpu).unwrap();
        let store =
            Ops::Own.max_pool(&images, Window::new(2, 2)).unwrap().sum_all().unwrap().backward().unwrap();
        assert_eq!(numbers(store.get(&images).unwrap()).unwrap().iter().sum::<f64>(), 1.0);
    }
}
