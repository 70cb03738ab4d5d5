import pytest


@pytest.fixture
def url(store):
    return store.url
