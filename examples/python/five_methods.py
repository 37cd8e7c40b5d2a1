"""A JAX problem under five methods, none of which is given a step size: a penalty for each feature of a classifier."""

import jax
import jax.numpy as jnp
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import bilevel
import bilevel.jax

features, labels = load_breast_cancer(return_X_y=True)
signed = scale(features) * (2 * labels - 1)[:, None]


def upper(x: jax.Array, y: jax.Array, rows: jax.Array) -> jax.Array:
    return jax.nn.softplus(-rows @ y).mean()


def lower(x: jax.Array, y: jax.Array, rows: jax.Array) -> jax.Array:
    return upper(x, y, rows) + jnp.exp(x) @ y**2 / 2


problem = bilevel.jax.Problem(
    upper,
    lower,
    x=jnp.zeros(30),
    y=jnp.zeros(30),
    train=signed[::2],
    validation=signed[1::2],
    x_bounds=(-6, 6),
    convexity="strong",
)
race = bilevel.compare(problem, methods=["aid", "stocbio", "soba", "f2sa", "meha"], stop={"iterations": 100})
print(race)
assert (race.tables["table"]["upper_value_mean"] < 0.15).all()
