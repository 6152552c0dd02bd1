import pytest


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("MARGINWATCH_TOKEN", raising=False)
