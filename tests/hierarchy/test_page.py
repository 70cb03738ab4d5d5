"""The manual's hierarchy runs as it is written, and prints what the page shows."""

import shlex

import pytest

from tests.runs.test_tutorial import assert_shown, blocks, run_in_a_shell


def test_from_job_file_to_query(store, tmp_path, monkeypatch):
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    (_, job), *page = blocks("docs/hierarchies.md")
    (tmp_path / "sales.toml").write_text(job)
    steps = [
        text if kind == "sh" else f"forecomb sql {shlex.quote(text)}\n"
        for kind, text in page
        if kind != "text"
    ]
    printed = run_in_a_shell("".join(steps) + "forecomb backtest sales.toml", tmp_path)
    for kind, text in page:
        if kind == "text":
            assert_shown(text, printed)
    assert printed.partition("Next forecasts")[2].splitlines()[3].startswith("total ")

    replayed = [line.split() for line in printed.partition("By level")[2].splitlines()[3:]]
    stored = store.read("leaderboard_by_level").set_index(["level", "method"])
    assert len(replayed) == 8
    for level, method, *figures in replayed:
        assert list(map(float, figures)) == pytest.approx(
            stored.loc[(level, method), ["mase", "rmsse"]].tolist(), abs=1e-4
        )
