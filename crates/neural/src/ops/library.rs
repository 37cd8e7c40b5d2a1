//! The same layers from the tensor library's own operations, which run on any device.

use candle_core::{Result, Tensor};

use super::Window;
use super::norm::EPSILON;

/// What each tap reads for every output pixel, where the padding is `fill`.
fn taps(images: &Tensor, window: Window, fill: f64) -> Result<Vec<Tensor>> {
    let (side, margin) = (images.dim(1)?, window.size * window.dilation);
    let pad = |tensor: &Tensor| {
        tensor.pad_with_zeros(1, window.padding(), margin)?.pad_with_zeros(2, window.padding(), margin)
    };
    let padded = (pad(images)? + pad(&images.ones_like()?)?.affine(-fill, fill)?)?;
    let places = |tap: usize| {
        let places =
            (0..window.output_side(side)).map(|place| (place * window.stride + tap * window.dilation) as u32);
        Tensor::from_iter(places, images.device())
    };
    (0..window.taps())
        .map(|tap| {
            padded.index_select(&places(tap / window.size)?, 1)?.index_select(&places(tap % window.size)?, 2)
        })
        .collect()
}

/// A matrix product for each tap. candle 0.9.2's own convolution has the wrong gradient in its filters on both kinds
/// of GPU, which read a transposed operand as if it were contiguous.
pub(super) fn convolve(images: &Tensor, weights: &Tensor, window: Window) -> Result<Tensor> {
    let (count, side, _, channels) = images.dims4()?;
    let of_tap = |(tap, read): (usize, &Tensor)| {
        read.reshape(((), channels))?.matmul(&weights.narrow(0, tap * channels, channels)?)
    };
    let taps = taps(images, window, 0.0)?;
    let sum =
        taps.iter().enumerate().skip(1).try_fold(of_tap((0, &taps[0]))?, |sum, tap| sum + of_tap(tap)?)?;
    sum.reshape((count, window.output_side(side), window.output_side(side), ()))
}

pub(super) fn depthwise(images: &Tensor, weights: &Tensor, window: Window) -> Result<Tensor> {
    let products = taps(images, window, 0.0)?
        .into_iter()
        .enumerate()
        .map(|(tap, read)| read.broadcast_mul(&weights.get(tap)?));
    Tensor::stack(&products.collect::<Result<Vec<_>>>()?, 0)?.sum(0)
}

pub(super) fn max_pool(images: &Tensor, window: Window) -> Result<Tensor> {
    let taps = taps(images, window, -1e30)?;
    taps[1..].iter().try_fold(taps[0].clone(), |largest, read| largest.maximum(read))
}

pub(super) fn normalize(images: &Tensor, affine: &Tensor) -> Result<Tensor> {
    let centred = images.broadcast_sub(&images.mean_keepdim((1, 2, 3))?)?;
    let spread = (centred.sqr()?.mean_keepdim((1, 2, 3))? + EPSILON)?.sqrt()?;
    centred.broadcast_div(&spread)?.broadcast_mul(&affine.get(0)?)?.broadcast_add(&affine.get(1)?)
}
