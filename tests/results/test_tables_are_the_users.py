"""Changing a result's tables in place changes nothing else."""

import pandas as pd
import pytest

import pigou


def spoil(frame):
    for at, kind in enumerate(frame.dtypes):
        if len(frame):
            frame.iloc[:, at] = (
                -7.0 if kind.kind == "f" else frame.iloc[[-1] * len(frame), at].array
            )
    del frame[frame.columns[0]]


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("braess", {}),
        ("nine-node", {"pricing.scheme": "min_revenue"}),
        ("corridor", {}),
        ("bottleneck", {}),
    ],
)
def test_spoilt_tables(name, overrides, tmp_path):
    problem = pigou.example(name, overrides=overrides)
    clean, result = pigou.solve(problem), pigou.solve(problem)
    expected = {table: frame.copy() for table, frame in clean.tables.items()}
    expected["history"] = result.history.copy()
    for table, frame in expected.items():
        pd.testing.assert_frame_equal(getattr(result, table), frame)
        spoil(getattr(result, table))
        assert getattr(result, table).shape[1] == frame.shape[1] - 1
    if result.kind == "network":
        pd.testing.assert_frame_equal(result.skim("time"), clean.skim("time"))
    gains = pigou.compare_policies(clean, {"same": result}).gains
    assert gains["gain"].abs().max() == 0
    assert pigou.solve(problem, start=result).summary["welfare"] == pytest.approx(
        clean.summary["welfare"]
    )
    result.write(tmp_path)
    saved = pigou.load_result(tmp_path)
    for table, frame in expected.items():
        pd.testing.assert_frame_equal(saved.tables[table], frame, check_dtype=False)
        spoil(saved.tables[table])
    assert saved.plot().axes
