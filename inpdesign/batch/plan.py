"""Finds the input files of a batch, and the methods to run on them with their options."""

import contextlib
import glob
import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from inpdesign import __version__
from inpdesign.errors import InpDesignError, suggest
from inpdesign.files import Files
from inpdesign.search.methods import METHODS, checked_options
from inpdesign.spec.source import read_spec
from inpdesign.spec.workbook.reading import is_spec_workbook
from inpdesign.study.folder import safe_name

Methods = str | Iterable[str] | Mapping[str, Mapping[str, Any]] | None


@dataclass(frozen=True)
class Job:
    """All that a run needs, its files included, so that any machine can do it."""

    source: str
    overrides: dict[str, Any]
    files: Files
    inputs_key: str
    options: dict[str, Any]
    report: bool
    hang_timeout: float

    @property
    def key(self) -> str:
        """A hash that changes whenever the result might change."""
        text = json.dumps([self.inputs_key, self.options, __version__], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Input:
    path: Path
    name: str  # unique in the batch
    folder: str  # it does not depend on the other inputs of the batch
    files: Files
    key: str
    method: str  # the method that the spec names


def find_inputs(patterns: Iterable[str], out: Path, overrides: dict[str, Any]) -> list[Input]:
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        for path in _expand(pattern, out):
            paths.setdefault(path.resolve(), path)
    if not paths:
        raise InpDesignError("A batch needs at least one spec, network or folder.")
    names = _unique_names(list(paths))
    return [
        _input(path, name, out, overrides) for path, name in zip(paths.values(), names, strict=True)
    ]


def _expand(pattern: str, out: Path) -> list[Path]:
    """Expand a folder, or a glob as Windows shells do not. A missing file fails only its runs."""
    matches = [Path(pattern)]
    if not matches[0].exists() and any(sign in pattern for sign in "*?["):
        matches = sorted(map(Path, glob.glob(pattern, recursive=True)))  # noqa: PTH207
        matches = [
            m for m in matches if m.is_dir() or _is_spec(m) or m.suffix.lower() in (".inp", ".net")
        ]
    paths = []
    for match in matches:
        if not match.is_dir():
            paths.append(match)
            continue
        inside = [p for p in sorted(match.rglob("*")) if not (p.parent / "result.json").exists()]
        specs = list(filter(_is_spec, inside))
        paths += specs or [p for p in inside if p.suffix.lower() == ".inp"]
    if paths != [Path(pattern)]:  # a wide glob may match the output of earlier runs
        paths = [
            p
            for p in paths
            if p.resolve().parent.parent.parent != out.resolve()
            or not (p.parent / "result.json").exists()
        ]
    if not paths:
        raise InpDesignError(f"{pattern}: no spec or .inp file was found. Check the path.")
    return paths


def _is_spec(path: Path) -> bool:
    if path.suffix.lower() == ".xlsx":  # it may also be a catalogue
        return is_spec_workbook(path)
    return path.suffix.lower() == ".toml" and path.name != "pyproject.toml"


def _short_name(path: Path) -> str:
    return path.parent.name if path.stem.lower() in ("design", "network", "spec") else path.stem


def _unique_names(paths: list[Path]) -> list[str]:
    names, depth = [_short_name(path) for path in paths], 1
    while len(set(names)) < len(names):
        depth, counts = depth + 1, Counter(names)
        names = [
            "/".join(path.parts[-depth:]) if counts[name] > 1 else name
            for name, path in zip(names, paths, strict=True)
        ]
    return names


def _input(path: Path, name: str, out: Path, overrides: dict[str, Any]) -> Input:
    files, method = Files(), "auto"
    with contextlib.suppress(InpDesignError):  # the run will report the same error
        source = read_spec(path, files, overrides)
        method = source.spec.search.method or method
        for named in source.inputs():
            files.read(named)
    try:
        place = Path(os.path.relpath(path.resolve(), out.resolve())).as_posix()
    except ValueError:  # another drive
        place = path.resolve().as_posix()
    digest = hashlib.sha256(os.fsencode(place)).hexdigest()[:6]
    folder = f"{safe_name(_short_name(path.resolve()))}-{digest}"
    settings = {key: value for key, value in overrides.items() if key != "catalog"}
    key = json.dumps([list(files.hashes().values()), settings], sort_keys=True)
    return Input(path, name, folder, files, key, method)


def find_variants(
    methods: Methods, params: Mapping[str, Any], shared: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Return the options of each method by its label. The label "" means the method in the spec.

    A parameter goes to every method that has it, or to one if it is written as `label.name`.
    """
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",")]
    if methods is None:
        return {"": {**shared, "params": dict(params)}}
    if not isinstance(methods, Mapping):
        methods = {name.lower(): {} for name in methods}
    variants, used = {}, set()
    for label, given in methods.items():
        chosen = dict(given)
        method = checked_options({}, {"method": chosen.pop("method", label)}).method
        for key, value in params.items():
            prefix, _, name = key.rpartition(".")
            if prefix in (label, method) or (
                not prefix and name in METHODS[method].settings.model_fields
            ):
                chosen.setdefault(name, value)
                used.add(key)
        variants[label] = {**shared, "method": method, "params": chosen}
        checked_options({}, variants[label])
    for key in params.keys() - used:
        known = [
            name
            for variant in variants.values()
            for name in METHODS[variant["method"]].settings.model_fields
        ]
        raise InpDesignError(
            f"parameter {key}: no method of this batch has it. {suggest(key, known)}"
        )
    if not variants or len({safe_name(label).lower() for label in variants}) < len(variants):
        raise InpDesignError(
            "methods: give one or more, with labels that differ in letters or digits."
        )
    return variants
