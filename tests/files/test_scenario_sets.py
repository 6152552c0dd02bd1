import gzip
import io
import os
import pickle
import struct
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.files.scenario_sets import (
    read_scenario_set,
    scenario_set_from_bytes,
    scenario_set_to_bytes,
    write_scenario_csv,
    write_scenario_set,
)
from marginwatch.schemas.errors import Unusable

VERSION_1 = Path(__file__).parent / "samples" / "scenario_set_v1.mws"  # of simulated history


def read(tmp_path, content):
    path = tmp_path / "mine.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_scenario_set(path)


def resealed(body):
    return body + sha256(body).digest()


def test_a_version_1_file_keeps_its_meaning():
    scenarios = read_scenario_set(VERSION_1)
    assert (scenarios.id, scenarios.symbols) == ("d791696b90eb", ("SPX", "ABC", "VIX", "IPO"))
    assert scenarios.returns("ABC")[0] == pytest.approx(-0.0391917990114247)
    assert scenarios.pivot_moves("ABC")[4, 0] == pytest.approx(0.04434605772340916)
    assert scenarios.default_moves("NEW")[0][0] == pytest.approx(-3.303198354128063e-05)
    assert scenarios.yield_changes([10])[0, 0] == pytest.approx(0.00015559987453701645)
    assert "5 days of history" in scenarios.warning("IPO")


def test_a_users_numbers_survive_as_bytes_exactly():
    scenarios = ScenarioSet.from_columns({"A": [0.1, 1 / 3]}, ["third"])
    again = scenario_set_from_bytes(scenario_set_to_bytes(scenarios))
    assert (again.id, again.returns("A").tolist()) == (scenarios.id, [0.1, 1 / 3])


def test_csv_round_trip(tmp_path):
    scenarios, text = read_scenario_set(VERSION_1), io.StringIO()
    write_scenario_csv(scenarios, text)
    again = read(tmp_path, text.getvalue())
    assert (again.count, again.stress_names) == (100, scenarios.stress_names)
    for symbol in scenarios.symbols:
        assert np.array_equal(again.returns(symbol), scenarios.returns(symbol))
        assert np.array_equal(again.pivot_moves(symbol), scenarios.pivot_moves(symbol))
    assert np.array_equal(again.yield_changes([2, 10]), scenarios.yield_changes([2, 10]))
    assert np.array_equal(again.default_moves("NEW")[0], scenarios.default_moves("NEW")[0])


@pytest.mark.parametrize(
    "content",
    [
        "SPX,SPX:1m:25\n0.01,0.1\n-0.02,0.2",
        "\ufeffspx, SPX:1M:25\r\n\r\n0.01, 0.1\r\n-2e-2, 0.2\r\n,\r\n",
        ",SPX,SPX:1m:25\n0,0.01,0.1\n1,-0.02,0.2\n",
        "scenario;SPX;SPX:1m:25\nup;0.01;0.1\ndown;-0.02;0.2\n",
        "SPX\tSPX:1m:25\n0.01\t0.1\n-0.02\t0.2\n".encode("utf-16"),
        gzip.compress(b"SPX,SPX:1m:25\n0.01,0.1\n-0.02,0.2\n", mtime=0),
    ],
)
def test_ways_to_write_the_same_csv(tmp_path, content):
    expected = ScenarioSet.from_columns({"SPX": [0.01, -0.02], "SPX:1m:25": [0.1, 0.2]})
    assert read(tmp_path, content).id == expected.id


def test_stress_rows_may_stand_anywhere(tmp_path):
    scenarios = read(tmp_path, 'SPX,stress\n-0.3,"Crash, 1987"\n0.01,\n0.02\n')
    assert scenarios.stress_names == ("Crash, 1987",)
    assert scenarios.returns("SPX").tolist() == [0.01, 0.02, -0.3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "neither a set"),
        (pickle.dumps({"SPX": [0.1]}), "neither a set"),
        ("SPX\n", "at least one scenario"),
        ("0.01,0.02\n0.03,0.04\n", "must name the columns"),
        ("SPX,spx\n0,0\n", "SPX appears twice"),
        ("SPX,,A\n0,0,0\n", "column 2 has no name"),
        ("SPX,A\n0,0\n0\n", "line 3 has 1 cells"),
        ("SPX,A\n0,\n", "line 2: '' under A"),
        ("SPX\n0\nnan\n", "line 3: 'nan' under SPX"),
        ('SPX,stress\n0,"Crash\n0.1,Rally\n', ":2: a quote opens here"),
        ("SPX\n5%\n", "'5%' under SPX"),
        ("Date,Open,Close\n2020-01-02,3244.67,3257.85\n", "not a percentage"),
        ("SPX,SPX:6m:25\n0,0\n", "SPX:6m:25"),
    ],
)
def test_unusable_csv(tmp_path, content, message):
    with pytest.raises(Unusable, match=message) as refusal:
        read(tmp_path, content)
    assert str(refusal.value).count("mine.csv") == 1


def test_damage_is_noticed(tmp_path):
    good = VERSION_1.read_bytes()
    body = good[:-32]
    for content, message in [
        (good[:20], "cut short"),
        (good[:-100], "checksum"),
        (good[:9000] + bytes([good[9000] ^ 1]) + good[9001:], "checksum"),
        (good[:8] + struct.pack("<I", 3) + good[12:], "version 3.*upgrade"),
        (resealed(body[:-4]), "does not fit"),
        (resealed(body[:-4] + struct.pack("<f", np.nan)), "not a number"),
        (resealed(body.replace(b'"pivots_from":"SPX"', b'"pivots_from":"ABC"')), "no pivots"),
    ]:
        with pytest.raises(Unusable, match=message):
            read(tmp_path, content)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "set"
    write_scenario_set(read_scenario_set(VERSION_1), path)
    before = path.read_bytes()

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(Unusable, match="No space left"):
        write_scenario_set(ScenarioSet.from_columns({"A": [0.1]}), path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
