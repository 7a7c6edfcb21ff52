"""Saving replicates as they finish, so that an interruption of any kind loses only those under way."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow
from pyarrow import parquet

from stimix.errors import ScenarioError, StimixWarning
from stimix.results.batch import TABLES, Batch, batch_table, labels
from stimix.results.saved import disk
from stimix.results.saved.manifest import DRAWS, NAME, Manifest, read_manifest
from stimix.results.saved.reading import SavedRuns, gaps, part_name, parts, read_draws

SUMMARY = "summary"
"""The subfolder for files that are derived from the tables, and rewritten when the run is extended."""


class Folder:
    """A saved run that this process alone may add to. Nothing in it changes before the first `add`."""

    def __init__(self, path: Path, manifest: Manifest, saved: Manifest | None) -> None:
        self.path, self.manifest, self._saved = path, manifest, saved
        self._draws: pd.DataFrame | None = None
        self._begun = False
        self.resumes = saved is not None

    def begin(self) -> None:
        """Write the manifest, and clear the way for parts."""
        if self.manifest != self._saved:
            disk.write_whole(self.path, NAME, self.manifest.to_json().encode())
        _clear_unfinished(self.path, self.manifest)
        self._begun = True

    def missing(self, replicates: int) -> list[range]:
        """The replicates still to run."""
        lacking = gaps(parts(self.path), replicates)
        if saved := replicates - sum(map(len, lacking)):
            logging.getLogger("stimix").info(
                f"{saved:,} of {replicates:,} replicates are already in {self.path}."
            )
        return lacking

    def add(self, indices: range, batch: Batch) -> None:
        """Save a part. Its ``counts`` file comes last, and is what marks it as finished."""
        if not self._begun:
            self.begin()
        if self._draws is not None:
            self._write(DRAWS, self._draws)
            self._draws = None
        for name in reversed(self.manifest.tables):
            table = batch_table(name, self.manifest.scenario, batch, indices.start)
            self._write(f"{name}/{part_name(indices)}", table)

    def keep_draws(self, draws: pd.DataFrame) -> None:
        """Have each replicate's values of the drawn keys saved before the next part."""
        self._draws = _more_draws(self.path, self.manifest, draws)

    def _write(self, name: str, table: pd.DataFrame) -> None:
        content = pyarrow.BufferOutputStream()
        arrow = pyarrow.Table.from_pandas(table, preserve_index=False, nthreads=1)
        parquet.write_table(arrow, content, compression="zstd", write_page_checksum=True)
        disk.write_whole(self.path, name, content.getvalue().to_pybytes())

    def runs(self, replicates: int) -> SavedRuns:
        """The first ``replicates``."""
        return SavedRuns(self.path, self.manifest, replicates)


@contextmanager
def claimed(path: Path, request: Manifest, *, any_seed: bool) -> Iterator[Folder]:
    """Lock a folder, and start or resume the requested run in it. With ``any_seed``, a saved seed stands."""
    path.mkdir(parents=True, exist_ok=True)
    with disk.locked(path):
        saved = saved_run(path, request, any_seed=any_seed)
        folder = Folder(path, request if saved is None else _resumed(path, saved, request), saved)
        if saved is None:
            folder.begin()
        yield folder


def saved_run(
    path: Path, request: Manifest, *, any_seed: bool = False, draws: pd.DataFrame | None = None
) -> Manifest | None:
    """The run that a request would resume, if any. It raises if the folder cannot take it, and only reads."""
    request.to_json()
    if not (path / NAME).exists():
        if taken := [name for name in (*TABLES, DRAWS, SUMMARY) if (path / name).exists()]:
            raise ScenarioError(f"has {taken[0]!r} but no {NAME}; use another folder", str(path))
        return None
    saved = read_manifest(path)
    _check_same(path, saved, replace(request, seed=saved.seed) if any_seed else request)
    SavedRuns(path, saved, saved.replicates).check_labels()
    if draws is not None:
        _more_draws(path, saved, draws)
    return saved


def _more_draws(path: Path, manifest: Manifest, draws: pd.DataFrame) -> pd.DataFrame | None:
    """The table to save, or None if the folder has it all. Saved rows must recur."""
    table = draws[manifest.draws].reset_index(drop=True).reset_index(names="replicate")
    if not (path / DRAWS).exists() and not parts(path):
        return table
    saved = read_draws(path, manifest)
    if not saved.head(len(table)).equals(table.head(len(saved))):
        raise ScenarioError(
            "holds a run with different draws; nothing was changed. Use another folder", str(path)
        )
    return table if len(table) > len(saved) else None


def _check_same(path: Path, saved: Manifest, request: Manifest) -> None:
    old, new = saved.scenario.to_dict(), request.scenario.to_dict()
    differences = [f"scenario ({key})" for key in old | new if old.get(key) != new.get(key)] + [
        f"{fact} ({getattr(saved, fact)})"
        for fact in ("seed", "engine", "person", "draws")
        if getattr(saved, fact) != getattr(request, fact)
    ]
    # Equal scenarios may list their layers or transitions in another order, and format 1 has its own times.
    axes = dict.fromkeys(axis for table in saved.tables for axis in TABLES[table])
    was, now = labels(saved.scenario, *axes), labels(request.scenario, *axes)
    differences = differences or [f"list of {axis}s" for axis in axes if list(was[axis]) != list(now[axis])]
    if differences:
        raise ScenarioError(
            f"holds a run with a different {', '.join(differences)}; nothing was changed. Use another folder",
            str(path),
        )


def _resumed(path: Path, saved: Manifest, request: Manifest) -> Manifest:
    """The manifest of a run that goes on, with a warning if other software began it."""
    names = ["stimix", "numba", "numpy", "scipy", *(["mesa", "python"] if saved.engine == "mesa" else [])]
    earlier = [
        f"{name} {versions.get(name, 'of unknown version')}"
        for versions in (saved.versions, *saved.resumed_with)
        for name in names
        if versions.get(name) != request.versions[name]
    ]
    if earlier:
        lacking = " The folder's format has no events, so none are saved." * ("events" not in saved.tables)
        warnings.warn(
            f"{path} holds replicates made with {', '.join(dict.fromkeys(earlier))}. They are kept, but this "
            f"seed need not give them again.{lacking} "
            f"For a run that can be repeated exactly, use another folder",
            StimixWarning,
            stacklevel=2,
        )
    if request.versions not in (saved.versions, *saved.resumed_with) and gaps(
        parts(path), request.replicates
    ):
        saved = replace(saved, resumed_with=[*saved.resumed_with, request.versions])
    return replace(saved, replicates=max(saved.replicates, request.replicates))


def _clear_unfinished(path: Path, manifest: Manifest) -> None:
    """Remove what an interruption left of a part, which will be run again."""
    finished = set(parts(path))
    for name in manifest.tables:
        (path / name).mkdir(exist_ok=True)
        for part in set(parts(path, name)) - finished:
            (path / name / part_name(part)).unlink()
        for draft in (path / name).glob(".*.draft"):  # where stimix 0.1 kept them
            draft.unlink()
    disk.sync(path)
