"""A user's table of cases: how it is read, and the run that comes of it."""

import gzip
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import closecall
from closecall import InputError, make_scene, run_campaign
from closecall.cli import main
from closecall.evaluation.pipeline.matrix_file import read_matrix

PLAIN = "ego_kmh,decel_g\n36,0.5\n90,0.25\n"


def values(tmp_path, content, scene="r157-braking", variants=1):
    (file := tmp_path / "table.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    scene = make_scene(scene)
    starts, picked = read_matrix(file, scene, variants)
    found = {axis.name: axis.as_written(starts[:, axis.index_in_start]) for axis in scene.axes}
    return found | ({"variant": picked.tolist()} if variants > 1 else {})


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(PLAIN.encode("utf-8-sig"), mtime=0),
        "Our ego_kmh matrix\n\nDecel (g);Ego (km/h)\n0,5;36\n;\n0,25;90\nTotal;126\n",
        'ego [m/s]\t"DECEL_G"\n 10\t.5\nego [m/s]\tDECEL_G\n25\t2.5e-1',
        "ego,decel\nkm/h,g\n36,0.5\n90,0.25\n",
        "# ego_mps  decel_g\n10  0.5\n25  0.25\n",
        ",ego_kmh,decel_g,\n0,36,0.5,\n1,90,0.25,\n",
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, content):
    assert values(tmp_path, content) == {"ego_kmh": [36, 90], "decel_g": [0.5, 0.25]}


def test_parquet_si_axes_variants_and_usual_values(tmp_path):
    pl.read_csv(PLAIN.encode()).write_parquet(file := tmp_path / "table.parquet")
    assert values(tmp_path, file.read_bytes()) == values(tmp_path, PLAIN)
    merge = values(
        tmp_path, "pov_position_m,pov_speed_kmh,svo\n-200,90,0\n-200,90,0\n", "merge-v0", 3
    )
    assert (merge["pov_speed"], merge["variant"]) == ([25, 25], [0, 1])
    assert values(tmp_path, "variant,ego_kmh,decel_g\n2,36,1\n", variants=3)["variant"] == [2]
    ncap = values(tmp_path, "test,ego_kmh,impact_pct\ncpfa,30,\nCCCscp near,40,25\n", "ncap")
    assert (ncap["test"], ncap["impact_pct"]) == (["CPFA", "CCCscp-near"], [50, 25])
    assert ncap["pedestrian_kmh"][0] == 8


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("ego_kmh,decel_g\n", "no rows"),
        ("36,0.5\n", "unknown column '36'"),
        (
            "title\nego_kmh,decel_g,cc\n36,0.5,1\n",
            r"header row \(line 2\) has an unknown column 'cc'",
        ),
        ("ego_m,decel_g\n36,0.5\n", "unknown column 'ego_m' .did you mean 'ego_kmh'"),
        ("ego_kmh,ego_mps,decel_g\n36,10,0.5\n", "two columns for ego_kmh"),
        ("ego_kmh\n36\n", r"no column decel_g \(0.05 to 1\)"),
        (PLAIN + "\n500,0.5\n", r"row 2 \(line 5\): ego_kmh must lie between 5 and 130, got 500"),
        (PLAIN + "fast,0.5\n", r"row 2 \(line 4\) has 'fast'"),
        (PLAIN + "inf,0.5\n", r"row 2 \(line 4\) has 'inf'"),
        (PLAIN + "50,\n", r"row 2 \(line 4\) has no value for decel_g"),
        (PLAIN + "50,0,5\n", "line 4 has 3 cells"),
        ("ego_kmh;decel_g\n36.5;0,5\n", "decimal marks differ"),
        ("ego_kmh,decel_g,variant\n36,0.5,1\n", "variant must lie between 0 and 0"),
    ],
)
def test_a_bad_table_names_its_row(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        values(tmp_path, content)


def test_a_matrix_runs_resumes_replays_compares_and_gates(tmp_path, no_report):
    rows = [(110, 40, 45, 1.4), (60, 50, 50, 0), (60, 20, 40, 1.0)]
    names = ["ego_kmh", "other_kmh", "gap_m", "lateral_mps"]
    pl.DataFrame(rows, names, orient="row").write_csv(table := tmp_path / "table.csv")
    command = ["test", "r157-cut-in", "--cases-from", str(table), "--hindsight", "0"]
    held = [*command, "--planner", "hold-speed", "--out", str(tmp_path / "held")]
    junit = tmp_path / "junit.xml"
    assert main([*held, "--junit", str(junit), "--fail-on", "any"]) == 1
    assert main([*command, "--planner", "fsm", "--no-judge", "--out", str(tmp_path / "fsm")]) == 0
    assert main([*held, "--resume"]) == 0
    table.write_text(table.read_text().replace("110", "111"))
    assert main([*held, "--resume"]) == main([*held, "--cases", "3"]) == 2
    table.unlink()

    run = closecall.Run.load(tmp_path / "held")
    assert run.cases.select(names).rows() == rows
    assert run.cases["reference_failed"].to_list() == [True, None, False]
    np.testing.assert_allclose(run.cases["impact_speed"], [70 / 3.6, 0, 40 / 3.6])
    assert closecall.replay_run(run).having("same") == [0, 2]
    assert closecall.compare_runs(run, tmp_path / "fsm").removed == [0, 2]
    tests = ElementTree.parse(junit).findall(".//testcase")
    assert [test.find("failure") is not None for test in tests] == [True, False, True]
    assert tests[1].get("name") == "case 1: ego_kmh=60, other_kmh=50, gap_m=50, lateral_mps=0"


def test_every_scene_runs_a_table_and_unjudged_failures_fail_the_gate(
    scene_name, tmp_path, no_report
):
    axes, shares = make_scene(scene_name).axes, np.array([0.0, 0.4, 1.0])
    table = pl.DataFrame({axis.name: axis.as_written(shares) for axis in axes})
    table.write_csv(file := tmp_path / "table.csv")
    run = run_campaign(scene_name, "random", cases_from=file, judge=False, out=tmp_path / "run")
    kept = run.cases.select(**run.summary["matrix"]["axes"])
    for name in table.columns:
        assert kept[name].to_list() == pytest.approx(table[name].to_list())
    assert set(closecall.gate_failures(run, "avoidable")) >= set(run.failures["case"])
