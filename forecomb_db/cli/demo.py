"""`forecomb demo`."""

from pathlib import Path
from typing import TYPE_CHECKING

from forecomb_db.cli.common import Database
from forecomb_db.cli.run import command_name, print_results, summary
from forecomb_db.cli.terminal import print_query, print_table
from forecomb_db.errors import ForecombError

if TYPE_CHECKING:
    from forecomb_db import Store

REPORT, SHOP_REPORT = Path("forecomb-demo.html"), Path("forecomb-demo-shop.html")
QUERIES = (
    "select series, period, value, lo_80, hi_80 from latest_forecasts where job = 'demo' limit 10",
    "select origin, member, weight from weights where job = 'demo' and series = '{series}' and step = 1 "
    "and combiner = '{combiner}' order by origin desc, member limit 15",
    "select method, step, avg(mase) as mase from accuracy where job = 'demo' group by 1, 2 order by 2, 3",
)
SHOP_SERIES = "Hamburg / Chocolate"
SHOP_TABLES = {
    f"What promotions and holidays add to {SHOP_SERIES}": "select period, regressor, effect from effects "
    f"where job = 'generated_shop' and series = '{SHOP_SERIES}' and abs(effect) >= 10 order by 1, 2",
    "The shop's total, and its regions, which add up to it": "select period, series, value, lo_80, hi_80 from "
    "latest_forecasts where job = 'generated_shop' and level in ('total', 'region') and step <= 2 order by 1, 2",
    "Planners' overrides": "select series, period, value, model_value, actual, helped, status, reason from "
    "overrides where job = 'generated_shop' order by period",
}


def demo(db: Database = None) -> None:
    """Forecast real monthly series and a generated shop, with no set-up."""
    from forecomb_db import Store

    with Store(db) as store:
        queries = _real_series(store)
        _generated_shop(store)
    print("\nTo try next" + (", with the same --db" if db else ""))
    print(f'  {command_name()} explain generated_shop "{SHOP_SERIES}"')
    for query in queries:
        print(f'  {command_name()} sql "{query}"')


def _real_series(store: "Store") -> list[str]:
    from forecomb_db import Job
    from forecomb_db.cli.demo_warehouse import JOB_FILE, SERIES, TABLE, Warehouse

    job, warehouse = Job(JOB_FILE), Warehouse(store.url)
    print(f"The table {TABLE} stands in for a warehouse. It gets {SERIES} real monthly series from the M3")
    print("competition: first their history, which the job replays, then one month at a time.\n", flush=True)
    for month in warehouse.months_to_come():
        warehouse.deliver(month)
        print(f"Actuals through {month:%Y-%m}: {summary(store.run(job))}.", flush=True)
    series, combiner = store.read("latest_forecasts", job=job.name).loc[0, ["series", "method"]]
    weights = store.read("weights", job=job.name, series=series, combiner=combiner, step=1)
    moving = weights.pivot(index="origin", columns="member", values="weight").tail(5).reset_index()
    print(f"\nHow the weights of {combiner} moved for series {series}")
    print_table(list(moving.columns), moving.itertuples(index=False))
    print_results(store.url, job.name, shown=9)
    _write_report(store.url, job.name, REPORT, total=False)  # M3's series share no unit
    return [query.format(series=series, combiner=combiner) for query in QUERIES]


def _generated_shop(store: "Store") -> None:
    from forecomb_db import Job
    from forecomb_db.cli.demo_shop import JOB_FILE, PRODUCTS, STORES, Shop

    job, shop = Job(JOB_FILE), Shop(store.url)
    print(
        f"\nNow a shop: {len(PRODUCTS)} products in {len(STORES)} stores, with promotions, holidays and overrides."
    )
    print("Its numbers are generated, so they show what a job can do and prove no accuracy.\n", flush=True)
    for week in shop.weeks_to_come():
        shop.deliver(week)
        print(f"Actuals through the week of {week}: {summary(store.run(job))}.", flush=True)
    for title, query in SHOP_TABLES.items():
        print(f"\n{title}")
        print_query(store.url, query)
    _write_report(store.url, job.name, SHOP_REPORT)


def _write_report(url: str, job: str, path: Path, total: bool | None = None) -> None:
    from forecomb_db.results.report import write_report

    try:
        write_report(url, job, path, total=total)
        print(f"\nThe report is in {path}: open it in a browser.")
    except ForecombError as error:
        print(f"\nNo report was written: {error}")
