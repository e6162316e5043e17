import json

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from symasip.cli.main import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder. A fault of the program itself is raised, not reported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SYMASIP_DEBUG", "1")

    def run(*words):
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        result.json = json.loads(result.stdout) if "--json" in words else None
        return result

    return run
