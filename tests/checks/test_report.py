"""A report as a pandas table."""

import pandas as pd

from qecd import Check, Report


def test_a_report_has_a_row_for_each_check():
    report = Report(
        [
            Check("a square", "(37)", "failed", 0.5, 1e-9, "The two sides differ."),
            Check("gates", "", "unverified"),
        ]
    )
    expected = {
        "name": ["a square", "gates"],
        "equation": ["(37)", ""],
        "status": ["failed", "unverified"],
        "error": [0.5, None],
        "tolerance": [1e-9, None],
        "reason": ["The two sides differ.", ""],
    }
    pd.testing.assert_frame_equal(report.to_pandas(), pd.DataFrame(expected), check_exact=True)


def test_an_empty_report_keeps_its_columns():
    table = Report([]).to_pandas()
    assert (table.shape, table["error"].dtype) == ((0, 6), float)
