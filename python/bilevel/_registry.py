"""What the registry holds."""

import json

from . import _native


def kinds() -> dict[str, list[str]]:
    """The names that ``problem``, ``estimator``, ``driver`` and ``regularizer`` take, and those of the presets."""
    catalog = json.loads(_native.catalog())
    families = {"problem": "problems", "estimator": "estimators", "driver": "drivers", "regularizer": "prox"}
    names = {
        family: [name for page in catalog[key] for name in [page["kind"], *(own["name"] for own in page["aliases"])]]
        for family, key in families.items()
    }
    return {**names, "preset": catalog["presets"]}


def describe(kind: str) -> str:
    """The help for a kind, or for a table such as ``"data"`` or ``"stop"``, with each of its settings."""
    return _native.describe(kind)
