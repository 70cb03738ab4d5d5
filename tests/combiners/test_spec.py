import pytest

from forecomb_db.combiners.spec import parse_combiner
from forecomb_db.errors import InputError

MODELS = ["ets", "theta", "arima"]


@pytest.mark.parametrize(
    ("entry", "name", "window", "lookback"),
    [
        ("mean", "mean", None, 0),
        ("var", "var", 24, 29),
        ("trim_opt_36", "trim_opt_36", 36, 41),
        ("pool2", "pool2", 12, 17),
        ("ow_ts", "ow_ts", None, 11),
        ("combeb", "combeb", 48, 48),
        ({"method": "var", "window": 12}, "var_12", 12, 17),
        ({"method": "var_12", "name": "mine", "screen": {"by": "series"}}, "mine", 12, None),
    ],
)
def test_names_windows_and_lookbacks(entry, name, window, lookback):
    spec = parse_combiner(entry, MODELS)
    assert (spec.name, spec.window, spec.lookback(6), spec.members) == (name, window, lookback, tuple(MODELS))


@pytest.mark.parametrize(
    ("entry", "uses", "lookback"),
    [
        ("var", False, 0),
        ("combeb", True, None),
        ({"method": "mean", "screen": {"by": "holdout"}}, True, None),
        ({"method": "mean", "screen": {"by": "job", "window": 10}}, True, 15),
        ({"method": "mean", "screen": {"by": "series"}}, False, 0),
    ],
)
def test_who_needs_the_jobs_errors(entry, uses, lookback):
    spec = parse_combiner(entry, MODELS)
    assert (spec.uses_job_errors, spec.job_lookback(6)) == (uses, lookback)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("medain", "unknown combiner 'medain'. Did you mean 'median'"),
        ("lsncecn_24", "unknown combiner 'lsncecn'"),
        ("mean_24", "'mean_24': this method is not trained"),
        ("var_0", "'var_0': window: should be greater than or equal to 1"),
        ("var_99999999", "window: should be less than or equal to 10000"),
        (24, "should be a name"),
        ({"window": 24}, "a table with a method"),
        ({"method": "var_24", "window": 12}, "not both"),
        ({"method": "var", "window": True}, "window: should be a valid integer"),
        ({"method": "var", "windw": 12}, "unknown key 'windw'. Did you mean 'window'"),
        ({"method": "trim", "p": 0.7}, "p: should be less than or equal to 0.5"),
        ({"method": "var", "members": ["thta"]}, "unknown member 'thta'. Did you mean 'theta'"),
        ({"method": "var", "members": ["ets", "ets"]}, "listed twice"),
        ({"method": "var", "members": []}, "members: "),
        ({"method": "var", "screen": {"tpo": 2}}, "screen: unknown key 'tpo'. Did you mean 'top'"),
        ({"method": "var", "screen": {"by": "all"}}, "screen.by: should be 'holdout'"),
        ({"method": "var_12", "min_errors": 13}, "over the window"),
        ({"method": "ow_ts", "min_errors": 13}, "needs a window"),
        ({"method": "mase_threshold", "members": ["ets"], "always": ["arima"]}, "unknown member 'arima'"),
    ],
)
def test_bad_entries_are_refused_with_the_cause(entry, message):
    with pytest.raises(InputError, match=message):
        parse_combiner(entry, MODELS)
