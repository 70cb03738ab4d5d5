import secrets
import shutil

import pytest

from forecomb_db.results.report import write_report
from forecomb_db.store.connection import parse_url
from forecomb_db.store.readers import add_reader
from tests.conftest import administer
from tests.results.browser import assert_sound, chromium
from tests.results.stores import fill_awkward, fill_sales, fill_shop


@pytest.fixture(scope="session")
def filled(new_store, tmp_path_factory):
    """A store with the jobs `sales` and `awkward`, which tests only read."""
    with new_store() as store:
        fill_sales(store, tmp_path_factory.mktemp("sales"))
        fill_awkward(store, tmp_path_factory.mktemp("awkward"))
        yield store


@pytest.fixture(scope="session")
def reader_url(filled, admin_url):
    """That store, as a role that can read only the views."""
    name, password = f"forecomb_test_{secrets.token_hex(4)}", secrets.token_hex(8)
    url = parse_url(filled.url)
    as_admin = parse_url(admin_url).set(database=url.database).render_as_string(False)
    add_reader(as_admin, name, password)
    yield url.set(username=name, password=password).render_as_string(False)
    administer(as_admin, f"drop owned by {name}", f"drop role {name}")


@pytest.fixture(scope="session")
def tab(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not on the PATH")
    with chromium(program, tmp_path_factory.mktemp("chromium")) as tab:
        yield tab


@pytest.fixture(scope="session")
def shop(new_store, tmp_path_factory):
    """A store with the job `shop`, which tests only read."""
    with new_store() as store:
        fill_shop(store, tmp_path_factory.mktemp("shop"))
        yield store


@pytest.fixture
def show(tab, tmp_path):
    def show(url, job="sales", **options):
        write_report(url, job, path := tmp_path / "report.html", **options)
        tab.open(path)
        assert_sound(tab)
        assert tab.requests() == [path.as_uri()]
        return path

    return show
