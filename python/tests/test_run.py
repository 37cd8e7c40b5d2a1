"""Configs and rows from Python."""

import json
import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

import bilevel

RANDOM = np.random.default_rng(0)
X = RANDOM.integers(0, 5, size=(120, 6)).astype(float)
y = X @ [1, -2, 0, 0, 0.5, 0] + RANDOM.normal(size=120) * 3
RIDGE = {"problem": {"kind": "ridge"}, "data": {"split": {"folds": 3}}}
TOWNS = RANDOM.choice(["Oslo", "Tromsø", "Bergen"], 120)
PRICES = y + 20 * (TOWNS == "Tromsø")


def unaligned(matrix):
    return np.frombuffer(b"." + matrix.tobytes(), offset=1).reshape(matrix.shape)


def with_duplicates(matrix):
    rows = scipy.sparse.csr_matrix(np.hstack([matrix, matrix]) / 2)
    return scipy.sparse.csr_matrix((rows.data, rows.indices % 6, rows.indptr), shape=matrix.shape)


FORMS = {
    "fortran": np.asfortranarray,
    "strided": lambda own: np.repeat(own, 2, axis=1)[:, ::2],
    "reversed": lambda own: own[::-1].copy()[::-1],
    "unaligned": unaligned,
    "lists": np.ndarray.tolist,
    **{kind: lambda own, kind=kind: own.astype(kind) for kind in ["f2", "f4", ">f8", "g", "i1", "u2", "i8", "O"]},
    "csr": scipy.sparse.csr_array,
    "csc": lambda own: scipy.sparse.csc_matrix(own.astype("f4")),
    "coo": lambda own: scipy.sparse.coo_array(own.astype("i4")),
    "duplicates": with_duplicates,
    "pandas": pd.DataFrame,
    "nullable": lambda own: pd.DataFrame(own).astype("Int64"),
    "sparse frame": lambda own: pd.DataFrame(own).astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_rows_gives_scikit_learns_ridge(form):
    result = bilevel.run(RIDGE, train=(FORMS[form](X), y), choice={"candidates": [0.1]})
    expected = Ridge(0.1 * len(y)).fit(X, y)
    assert_allclose(result.y, [*expected.coef_, expected.intercept_], rtol=1e-7)
    assert_allclose(result.predict(FORMS[form](X))["prediction"], expected.predict(X), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
def test_sparse_rows_are_never_made_dense():
    # Dense, they would take 80 GB.
    rows, random = 100_000, np.random.default_rng(1)
    signal = random.integers(0, 2, rows).astype(float)
    wide = scipy.sparse.hstack([signal[:, None], scipy.sparse.eye(rows)], format="csr")
    result = bilevel.run({"problem": "lasso"}, train=(wide, 3 * signal), choice={"candidates": [0.025]})
    assert result.y[0] == pytest.approx(3 - 0.025 / 0.25, rel=1e-3) and not result.y[1:-1].any()


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"size": X[:, 0], "town": TOWNS, "price": PRICES}),
        pd.DataFrame({"size": X[:, 0], "town": pd.Categorical(TOWNS), "price": PRICES}),
        pl.DataFrame({"size": X[:, 0], "town": TOWNS, "price": PRICES}),
        pl.DataFrame({"size": X[:, 0], "town": pl.Series(TOWNS, dtype=pl.Categorical), "price": PRICES}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*one-hot encoded")
def test_a_frame_is_read_as_its_file_is(frame, tmp_path):
    pd.DataFrame({name: list(frame[name]) for name in frame.columns}).to_csv(tmp_path / "homes.csv", index=False)
    of_file = bilevel.run(RIDGE, data={"file": tmp_path / "homes.csv", "target": "price"})
    of_pair = bilevel.run(RIDGE, train=(frame[["size", "town"]], frame["price"]))
    of_frame = bilevel.run(RIDGE, train=frame, data={"target": "price"})
    for result in (of_pair, of_frame):
        assert list(result.tables["coefficients"]["name"]) == list(of_file.tables["coefficients"]["name"])
        assert_allclose(result.y, of_file.y, rtol=1e-9)
    assert "Tromsø" in of_pair.html
    assert_array_equal(*(own.predict(frame[["town", "size"]])["prediction"] for own in (of_pair, of_frame)))


@pytest.mark.parametrize("labels", [np.where(y > 0, "up", "down"), y > 0, pd.Series(y > 0), (y > 0) * 7])
def test_labels_keep_their_names(labels):
    result = bilevel.run({"problem": "logistic"}, train=(X, labels), validation=(X[:40], labels[:40]), test=(X, labels))
    hits = result.predict(X)["prediction"] == np.asarray(labels).astype(str)
    assert hits.mean() == pytest.approx(result.metrics["test_accuracy"]) and hits.mean() > 0.7


def test_the_command_gives_the_same_result(tmp_path):
    command = [sys.executable, "-m", "bilevel", "run", "quickstart", "--json", "--out", tmp_path]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    result = bilevel.run("quickstart")
    assert (result.status, result.upper_value, result.metrics) == tuple(
        printed[key] for key in ("status", "upper_value", "metrics")
    )
    stored = pd.read_csv(tmp_path / "trace.csv")
    assert list(stored) == list(result.trace)
    assert_allclose(stored["upper_value"], pd.DataFrame(result.trace)["upper_value"], rtol=1e-14)
    refused = subprocess.run([sys.executable, "-m", "bilevel", "run", "quickstrat"], capture_output=True, text=True)
    assert refused.returncode == 2 and "did you mean `quickstart`" in refused.stderr


def test_a_result_shows_its_report_and_survives_pickling():
    frame = pd.DataFrame({"<script>": X[:, 0], "b": X[:, 1]})
    result = pickle.loads(pickle.dumps(bilevel.run(RIDGE, train=(frame, y))))
    assert "<svg" in result.html and "<script>" not in result.html
    assert result._repr_html_().startswith("<iframe sandbox") and "converged" in repr(result)
    assert pl.DataFrame(result.trace).height == result.trace.rows == result.summary["iterations"] + 1
    assert "<script>" not in result.tables["coefficients"]._repr_html_()


def test_a_callback_sees_each_step_on_the_callers_thread_and_may_stop_the_run(tmp_path):
    seen, config = [], {"problem": "quadratic", "estimator": "soba", "stop": {"iterations": 20}}

    def callback(step):
        seen.append((step.iteration, threading.current_thread()))
        return step.iteration == 5

    assert bilevel.run(config, callback=callback, out=tmp_path).status == "interrupted"
    assert seen == [(step, threading.current_thread()) for step in range(1, 6)]
    assert_array_equal(bilevel.run(config, out=tmp_path, resume=True).x, bilevel.run(config).x)
    with pytest.raises(ZeroDivisionError):
        bilevel.run(config, callback=lambda step: 1 / 0)
    with pytest.raises(bilevel.FileError, match="not empty"):
        bilevel.run(config, out=tmp_path)


def test_warnings_point_at_the_caller():
    with pytest.warns(bilevel.RunWarning, match="one-hot") as caught:
        bilevel.run(RIDGE, train=(pd.DataFrame({"town": TOWNS}), PRICES))
    assert caught[0].filename == __file__


def test_a_failed_run_says_so():
    with pytest.warns(bilevel.RunWarning) as caught:
        result = bilevel.run({"problem": "quadratic"}, estimator={"kind": "soba", "inner_step": 1e3})
    assert result.status == "diverged" and "lower any step sizes" in str(caught[-1].message)


def test_compare_takes_arrays():
    methods = {"solved": {"estimator": "aid"}, "grid": {"driver": {"kind": "grid", "points": 400}}}
    race = bilevel.compare({**RIDGE, "compare": {"methods": methods}}, train=(X, y))
    assert_allclose(race.tables["table"]["upper_value_mean"], bilevel.run(RIDGE, train=(X, y)).upper_value, rtol=1e-4)
    assert [row["method"] for row in race.rows] == ["solved", "grid"]


LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "rigde"}, "did you mean `ridge`"),
        ({"stop": {"seconds": object()}}, "stop.seconds: a value of type `object`"),
        ({"stop": {"iterations": 10**30}}, "too large"),
        ({"seed": LOOP}, "nested too deeply"),
        ({"trian": 1}, "unknown key `trian`"),
        ({"threads": 0}, "`threads` is 0"),
        ({"resume": True}, "name it with `out`"),
        ({"callback": 3}, "`callback` is 3"),
        ({"train": X}, r"must be \(X, y\)"),
        ({"train": None, "test": (X, y)}, "need `train`"),
        ({"train": (X, y[1:])}, "119 targets for 120 rows"),
        ({"train": (X[:, 0], y)}, r"shape \(120,\)"),
        ({"train": (X, X)}, "one value for each row"),
        ({"train": (X + 1j, y)}, "give real numbers"),
        ({"train": (X.astype(str).astype(object) + "a", y)}, "text columns need a pandas or Polars frame"),
        ({"train": ([[1, 2], [3]], [1, 2])}, "rows of equal length"),
        ({"train": (np.where(X == 4, np.inf, X), y)}, "inf"),
        ({"train": (np.ma.masked_equal(X, 4), y)}, "missing"),
        ({"train": (X[:0], y[:0])}, "0 rows"),
        ({"train": (X, y, -np.ones(120))}, "weight"),
        ({"train": (X, [None, *TOWNS[1:]])}, "row 0 has no label"),
        ({"train": (pl.LazyFrame(X), y)}, "collect"),
        ({"train": (pd.DataFrame(X, columns=[*"aabcde"]), y)}, 'two columns are called "a"'),
    ],
)
def test_bad_input_is_a_value_error_that_names_it(arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        bilevel.run(RIDGE, **{"train": (X, y), **arguments})
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), bilevel.Error)


def test_a_missing_config_is_named():
    with pytest.raises(OSError, match="absent.toml"):
        bilevel.run("absent.toml")
