"""Saved runs: nothing is lost, nothing is overwritten, and old ones open."""

import errno
import json
import os
import re
import shutil
import signal
import stat
from pathlib import Path

import pandas as pd
import pytest

import abm
import stimix
from stimix.results.batch import TABLES
from stimix.results.saved.manifest import Manifest, read_manifest
from stimix.results.saved.reading import parts
from stimix.results.saved.writing import claimed
from stimix.results.versions import versions
from tests.processes import STIMIX, started, wait_for
from tests.support import case, sis

FORMAT_1 = Path(__file__).parents[1] / "saved-format-1"
FORMAT_2 = FORMAT_1.with_name("saved-format-2")


def assert_same(first, second):
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_run_is_saved_extended_and_opened(tmp_path, engine):
    model, options = case("tiny"), {"engine": engine, "workers": 1}
    seed = abm.run(model, 7, out=tmp_path, **options).seed
    before = content(tmp_path / "counts")
    assert_same(abm.run(model, 20, out=tmp_path, **options), abm.run(model, 20, seed=seed, **options))
    assert before.items() <= content(tmp_path / "counts").items()
    assert_same(abm.run(model, 9, out=tmp_path, **options), abm.run(model, 9, seed=seed, **options))
    opened = stimix.open_results(tmp_path)
    assert (opened.scenario, opened.seed, opened.engine, opened.replicates) == (model, seed, engine, 20)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "counts"), opened.counts)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_command_resumes(tmp_path, how):
    command = [
        *STIMIX,
        "run",
        "closed-sis",
        "--replicates",
        150,
        "--seed",
        3,
        "--workers",
        1,
        "--out",
        tmp_path,
    ]
    with started(*command) as process:
        wait_for(lambda: parts(tmp_path), process)
        with pytest.raises(stimix.ScenarioError, match="another run is writing here"):
            abm.run(stimix.load("closed-sis"), 150, seed=3, out=tmp_path)
        process.send_signal(how)
        errors = process.communicate()[1]
    assert "Traceback" not in errors
    assert process.returncode == (130 if how == signal.SIGINT else -9)
    with pytest.warns(stimix.StimixWarning, match="of its 150 replicates"):
        assert stimix.open_results(tmp_path).replicates < 150
    with started(*command) as process:
        assert "are already in" in process.communicate()[1]
    assert_same(stimix.open_results(tmp_path), abm.run(stimix.load("closed-sis"), 150, seed=3))


@pytest.mark.parametrize("writes", range(11))
def test_a_disk_that_fills_at_any_write(tmp_path, monkeypatch, writes):
    left, sync = iter(range(writes)), os.fsync

    def fill_up(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(left, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="repeat the command to resume"):
        patch.setattr(os, "fsync", fill_up)
        abm.run(case("tiny"), 30, seed=1, out=tmp_path)
    assert_same(abm.run(case("tiny"), 30, seed=1, out=tmp_path, workers=1), abm.run(case("tiny"), 30, seed=1))
    assert len(pd.read_parquet(tmp_path / "infections")) == 30 * 5 * 2


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (sis({"partnerships.all.activity": 9}), {}, r"scenario \(partnerships\)"),
        (sis().scaled(2000), {}, r"scenario \(groups\)"),
        (sis(), {"seed": 2}, r"seed \(1\)"),
        (sis(), {"engine": "mesa"}, r"engine \(compiled\)"),
    ],
)
def test_another_run_is_refused(tmp_path, model, options, words):
    abm.run(sis(), 3, seed=1, out=tmp_path)
    before = content(tmp_path)
    with pytest.raises(stimix.ScenarioError, match=words):
        abm.run(model, 5, out=tmp_path, **options)
    assert content(tmp_path) == before


def test_a_users_own_folders_are_left_alone(tmp_path):
    (tmp_path / "counts").mkdir()
    with pytest.raises(stimix.ScenarioError, match="use another folder"):
        abm.run(sis(), 3, out=tmp_path)
    with pytest.raises(stimix.ScenarioError, match=r"has no manifest\.json"):
        stimix.open_results(tmp_path)


def test_a_damaged_part_is_named_and_can_be_made_anew(tmp_path):
    abm.run(sis(), 10, seed=1, out=tmp_path)
    damaged = min((tmp_path / "counts").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:100])
    with pytest.raises(stimix.ScenarioError, match=f"delete counts/{damaged.name}"):
        stimix.open_results(tmp_path).summary()
    damaged.unlink()
    with pytest.raises(stimix.ScenarioError, match="lacks replicate 0"):
        stimix.open_results(tmp_path)
    assert_same(abm.run(sis(), 10, out=tmp_path), abm.run(sis(), 10, seed=1))


def edit_manifest(folder, key, value):
    """Set a dotted key in the file."""
    holder = manifest = json.loads((folder / "manifest.json").read_text())
    *path, last = key.split(".")
    for name in path:
        holder = holder[name]
    holder[last] = value
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "old")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("scenario.groups.names", ["b", "a"], "group labels"),
        ("scenario.groups.names", ["a", "c"], "group labels"),
        ("scenario.disease.states", ["S", "R", "I"], "state labels"),
        ("scenario.time", {"start": 1, "end": 3, "report_every": 0.5}, "time labels"),
        ("scenario.time.end", 4, "time labels"),
        *(
            (key, value, rf"damaged \({key}")
            for key in ("format", "scenario", "seed", "engine", "replicates", "person", "versions")
            for value in ([], -1, 1.5, True)
        ),
        ("replicates", "2", "damaged"),
    ],
)
def test_a_manifest_that_does_not_fit_is_refused(old, key, value, words):
    edit_manifest(old, key, value)
    with pytest.raises(stimix.ScenarioError, match=words):
        stimix.open_results(old)


def test_a_relabelled_run_is_not_extended(old):
    edit_manifest(old, "scenario.groups.names", ["b", "a"])
    before = content(old)
    with pytest.raises(stimix.ScenarioError, match="group labels"):
        abm.run(read_manifest(old).scenario, 5, out=old)
    assert content(old) == before


@pytest.mark.parametrize(
    ("name", "words"), [("1-000000001", "replicate labels"), ("0-000000001", "replicate 0 twice|1 twice")]
)
def test_a_part_under_another_name_is_refused(old, name, words):
    shutil.copy(min((old / "counts").iterdir()), old / f"counts/00000000{name}.parquet")
    with pytest.raises(stimix.ScenarioError, match=words):
        stimix.open_results(old).summary()


@pytest.mark.parametrize("library", ["stimix", "numpy", "scipy", "numba"])
def test_resuming_under_other_versions_warns_and_is_recorded(tmp_path, library):
    abm.run(sis(), 1, out=tmp_path)
    edit_manifest(tmp_path, f"versions.{library}", "0.0")
    with pytest.warns(stimix.StimixWarning, match=f"made with {library} 0.0"):
        abm.run(sis(), 2, out=tmp_path)
    assert read_manifest(tmp_path).resumed_with == [versions()]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_run_works_and_a_marker_is_named(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    abm.run(sis(), 1, out=tmp_path)
    for marker in (".lock", ".running"):
        (tmp_path / marker).write_text("1\nanother-machine\n")
    with pytest.raises(stimix.ScenarioError, match="delete") as error:
        abm.run(sis(), 2, out=tmp_path)
    Path(re.search(r"delete (\S+)", str(error.value))[1]).unlink()
    assert abm.run(sis(), 2, out=tmp_path).replicates == 2


def test_tables_never_hold_a_draft_and_each_rename_is_synced(tmp_path, monkeypatch):
    synced = []

    def note(descriptor):
        assert all(re.fullmatch(r"[\d-]+\.parquet", path.name) for path in tmp_path.glob("*/*"))
        folders = (path for path in tmp_path.iterdir() if path.is_dir())
        synced.extend((f.name, len(parts(tmp_path, f.name))) for f in folders if is_open(f, descriptor))

    def is_open(path, descriptor):
        return os.path.samestat(path.stat(), os.fstat(descriptor))

    monkeypatch.setattr(os, "fsync", note)
    abm.run(sis(), 1, out=tmp_path)
    assert synced == [(table, 1) for table in reversed(TABLES)]


def test_a_later_format_is_refused(tmp_path):
    abm.run(sis(), 1, out=tmp_path)
    edit_manifest(tmp_path, "format", 99)
    with pytest.raises(stimix.ScenarioError, match="upgrade stimix"):
        stimix.open_results(tmp_path)


def test_format_1_opens_whole():
    """The folder was written by the first release. Never write it again."""
    runs = stimix.open_results(FORMAT_1)
    assert (runs.scenario, runs.seed, runs.engine, runs.replicates) == (case("tiny"), 1, "compiled", 2)
    for table in ("counts", "infections", "flows", "mixing_time"):
        pd.testing.assert_frame_equal(getattr(runs, table), pd.read_parquet(FORMAT_1 / table))
    assert runs.counts["count"][:4].tolist() == [2, 1, 4, 0]


def test_format_2_opens_whole():
    """The folder was written by the release that brought the format. Never write it again."""
    runs = stimix.open_results(FORMAT_2)
    assert (runs.scenario, runs.seed, runs.replicates) == (stimix.load(FORMAT_2.with_suffix(".toml")), 1, 2)
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(runs, table), pd.read_parquet(FORMAT_2 / table))
    events = runs.events.pivot(index=["replicate", "time", "group"], columns="event", values="count")
    infected = runs.counts.query("state == 'I'").set_index(["replicate", "time", "group"])["count"]
    change = infected.groupby(["replicate", "group"], observed=True).diff().fillna(0)
    assert change.tolist() == (events["infection"] - events["diagnosis"]).tolist()
    assert runs.measure("diagnoses")["value"].sum() == events["diagnosis"].sum() > 0


def test_format_1_gives_an_error_for_events_and_never_zeros():
    runs = stimix.open_results(FORMAT_1)
    for ask in (
        lambda: runs.events,
        lambda: runs.measure("events('recovery')"),
        lambda: runs.arrays.events[0],
    ):
        with pytest.raises(stimix.ScenarioError, match=r"has no events.*run .* again"):
            ask()
    assert runs.measure("prevalence()")["value"][0] == pytest.approx(1 / 7)
    assert len(runs.summary()) and len(runs.prevalence) and len(runs.activity)


def test_format_1_is_extended_with_a_warning_and_stays_format_1(old):
    with pytest.warns(stimix.StimixWarning, match=r"made with stimix 0\.1\.0.*no events"):
        abm.run(case("tiny"), 4, out=old)
    first = pd.read_parquet(FORMAT_1 / "counts")
    runs = stimix.open_results(old)
    pd.testing.assert_frame_equal(runs.counts.head(len(first)), first)
    assert (runs.replicates, read_manifest(old).format, (old / "events").exists()) == (4, 1, False)


def test_format_1_keeps_a_last_interval_that_is_only_rounding(old):
    edit_manifest(old, "scenario.time.report_every", 0.6666)
    times = [0, 0.6666, 1.3332, 1.9998, 2]
    for path in [*old.glob("counts/*"), *old.glob("infections/*")]:
        table = pd.read_parquet(path)
        table.assign(time=[times[round(2 * time)] for time in table["time"]]).to_parquet(path)
    assert stimix.open_results(old).summary("prevalence")["time"].unique().tolist() == times
    with pytest.raises(stimix.ScenarioError, match="different list of times"):
        abm.run(case("tiny", {"time.report_every": 0.6666}), 4, out=old)


def test_draws_are_kept_extended_and_never_changed(tmp_path):
    draws, batch = pd.DataFrame({"parameters.beta": [0.1, 0.2, 0.3]}), abm.run(sis(), 1).arrays
    request = Manifest(sis(), 1, "compiled", 2, draws=list(draws))
    with claimed(tmp_path, request, any_seed=False) as folder:
        for index in range(2):
            folder.keep_draws(draws.head(index + 2))
            folder.add(range(index, index + 1), batch)
        with pytest.raises(stimix.ScenarioError, match="different draws"):
            folder.keep_draws(2 * draws)
    assert stimix.open_results(tmp_path).draws.to_dict("list") == {
        "replicate": [0, 1],
        "parameters.beta": [0.1, 0.2],
    }
    with pytest.raises(stimix.ScenarioError, match="different draws"):
        abm.run(sis(), 3, out=tmp_path)


def test_the_same_tables_in_another_order_are_another_run(tmp_path):
    written = stimix.load(FORMAT_2.with_suffix(".toml")).to_dict()
    abm.run(stimix.Scenario.from_dict(written), 1, out=tmp_path)
    written["disease"]["transitions"] = dict(reversed(written["disease"]["transitions"].items()))
    with pytest.raises(stimix.ScenarioError, match="different list of events"):
        abm.run(stimix.Scenario.from_dict(written), 2, out=tmp_path)
