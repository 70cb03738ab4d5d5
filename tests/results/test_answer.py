"""The report's figures and its verdict, without a browser."""

import pytest

from forecomb_db import InputError
from forecomb_db.results.report import accuracy, write_report
from forecomb_db.results.report.accuracy import Accuracy, Duel, Record, read_accuracy
from forecomb_db.results.report.answer import answer, comparison
from forecomb_db.results.report.results import opened_results


def measured(url):
    with opened_results(url, "sales") as results:
        return read_accuracy(results, ["north", "south", "west"])


@pytest.mark.parametrize("live", [True, False])
def test_records_match_the_errors_view(filled, reader_url, live):
    found = measured(reader_url)
    record = found.live if live else found.replayed
    errors = filled.read("errors", job="sales")
    own = errors[(errors.method == "var_12") & (errors.backfilled != live)]
    assert (record.n, record.periods) == (len(own), own.period.nunique())
    assert record.miss == pytest.approx(own.smape.mean() / 100)
    pairs = own.merge(
        errors[errors.kind != "combiner"], on=["series", "origin", "step"], suffixes=("_own", "")
    )
    by_rival = pairs.groupby("method")
    ratios = by_rival.scaled_error_own.sum() / by_rival.scaled_error.sum()
    ratios = ratios[by_rival.size() >= len(own) / 2]
    assert record.duel.rival == ratios.idxmax()
    assert record.duel.ours / record.duel.theirs == pytest.approx(ratios.max())
    one_step = own[own.step == 1].groupby("period").scaled_error.mean()
    assert found.over_time("var_12", "naive")["var_12", live] == pytest.approx(one_step.to_dict())


def test_a_sample_is_declared_and_leaves_the_verdict_to_the_whole_job(reader_url, tmp_path, monkeypatch):
    whole = measured(reader_url)
    monkeypatch.setattr(accuracy, "SAMPLED_ERRORS", 1)
    sampled = measured(reader_url)
    assert sampled.replayed.n * 3 == whole.replayed.n
    assert sampled.replayed.duel == whole.replayed.duel
    write_report(reader_url, "sales", tmp_path / "report.html")
    assert "a fixed sample of 1 of the 3 series" in " ".join(
        (tmp_path / "report.html").read_text("utf-8").split()
    )


def record(live, periods, ours, theirs=1.0):
    return Record(live, 5 * periods, periods, 0.1, 0.8, Duel("ets", "model", 5 * periods, ours, theirs))


@pytest.mark.parametrize(
    ("live", "replayed", "verdict", "words"),
    [
        (record(True, 11, 2.0), record(False, 30, 0.9), "Yes", "covers only 11 months (55 errors)"),
        (record(True, 12, 1.1), record(False, 30, 0.9), "No", "Live forecasts missed by 10%"),
        (Record(True), record(False, 30, 0.998), "About level", "No live forecast has met its actual"),
        (Record(True), record(False, 30, 0.0, 0.0), "About level", "come from a replay"),
        (Record(True), record(False, 30, 0.1, 0.0), "No", "did not beat the best single model"),
        (record(True, 1, 0.5), Record(False), "Too early", "covers only 1 month (5 errors)"),
        (Record(True), Record(False), "Too early", "None has met its actual yet"),
    ],
)
def test_the_verdict_claims_no_more_than_the_errors_show(live, replayed, verdict, words):
    found = answer(Accuracy([], "mean", "mean", live, replayed, 5, False, []), "month")
    assert found.verdict == verdict
    assert words in found.headline + found.caveat


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        (0.9, 1, "10% smaller errors"),
        (2, 1, "100% larger errors"),
        (1, 0, "larger errors"),
        (0, 0, "equal errors"),
    ],
)
def test_comparisons_are_relative_to_the_rival(ours, theirs, words):
    assert comparison(Duel("ets", "model", 30, ours, theirs)) == words


def test_a_report_cannot_overwrite_a_data_file(reader_url, tmp_path):
    with pytest.raises(InputError, match=r"should end in \.html"):
        write_report(reader_url, "sales", tmp_path / "sales.csv")
