"""For `faults.py`: runners are forked from a process that has imported this, and so start in milliseconds."""

from importlib import import_module

from benchmarks.fault_warehouse import sales_job
from forecomb_db.core.calendar import Calendar
from forecomb_db.job.planning import make_plan
from forecomb_db.runner.compiling import load

for module in (
    "loky",
    "scipy.sparse",
    "sqlglot.dialects.postgres",
    "forecomb_db.api",
    "forecomb_db.runner.pull.sources",
    "forecomb_db.runner.pull.regressors",
    "forecomb_db.runner.passes",
    "forecomb_db.runner.pull.overrides",
    "forecomb_db.runner.pull.totals",
    "forecomb_db.runner.reconcile",
    "forecomb_db.sources.postgresql",
    "forecomb_db.sources.postgresql_types",
    "forecomb_db.sources.queries",
    "forecomb_db.sources.query_rows",
    "forecomb_db.sources.sql_text",
):
    import_module(module)
load(["drivers"])
make_plan(sales_job("postgresql://")._spec, Calendar("monthly"))
