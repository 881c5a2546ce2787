import contextlib
import gc
import os
import signal
from pathlib import Path

import pytest

from earmark import Enforcer
from earmark.demo.hosts import offline_env
from earmark.demo.provider import Provider

pytest.register_assert_rewrite("tests.support")

from tests.support import Site, programs  # noqa: E402
from tests.support.postgres import Postgres  # noqa: E402
from tests.support.release import NoHistory, Release  # noqa: E402
from tests.support.rig import PRICES, Rig, budget  # noqa: E402

# Before any test module can import LiteLLM.
os.environ.update(offline_env())
os.environ.pop("EARMARK_CONFIG", None)

_LOG_TAIL_LINES = 30
_SLOWEST_FIRST = ("plugin", "scenarios", "test_demo.py", "console", "extauthz", "faults")

gc.set_threshold(50_000)  # with the SDKs loaded, collections are a large part of a run
# A run that was started in the background ignores Ctrl-C, and so would every program that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A folder's tests share their servers, so they go to one worker."""

    def folder(item):
        return item.path.relative_to(Path(__file__).parent).parts[0]

    ranks = {name: rank for rank, name in enumerate(_SLOWEST_FIRST)}
    items.sort(key=lambda item: ranks.get(folder(item), len(ranks)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(folder(item)))
        if folder(item) == "compat" or "release" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.compat)
    gc.freeze()


@pytest.fixture(scope="session")
def shared_provider():
    """The stand-in, for fixtures that outlive a test. Tests take `provider`."""
    with Provider() as provider:
        yield provider


@pytest.fixture
def provider(shared_provider):
    """The stand-in, with a blank invoice and the default script."""
    shared_provider.reset()
    yield shared_provider
    shared_provider.reset()


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture(scope="module")
def module_site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture
async def start(site):
    """Writes a config, and gives a `Rig` on it."""
    site.defaults["prices"] = PRICES
    async with contextlib.AsyncExitStack() as stack:

        async def start(*budgets, **settings):
            if budgets or settings or not site.config.exists():
                site.write(*(budgets or [budget()]), **settings)
            return Rig(await stack.enter_async_context(Enforcer.from_config(site.config)))

        yield start


@pytest.fixture(scope="session")
def postgres():
    programs.need("initdb")
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def release(request):
    try:
        return Release()
    except NoHistory as missing:
        (pytest.fail if request.config.option.markexpr == "compat" else pytest.skip)(str(missing))


@pytest.fixture(scope="session")
def traffic_folder():
    folder = os.environ.get("EARMARK_TRAFFIC")
    if not folder:
        pytest.skip("EARMARK_TRAFFIC does not name the folder of recorded traffic")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Show the logs of the processes that a failed test ran against."""
    report = yield
    if report.failed:
        values = getattr(item, "funcargs", {}).values()
        folders = {value if isinstance(value, Path) else getattr(value, "folder", None) for value in values}
        for folder in filter(lambda folder: isinstance(folder, Path), folders):
            for log in sorted(folder.glob("*.log")):
                tail = log.read_text(errors="replace").splitlines()[-_LOG_TAIL_LINES:]
                report.sections.append((log.name, "\n".join(tail)))
    return report


def pytest_terminal_summary(terminalreporter):
    if terminalreporter.stats.get("skipped") and (advice := programs.lacking_for_make_test()):
        terminalreporter.write_line(advice, yellow=True)
