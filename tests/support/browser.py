"""Opens a page in headless Chromium, which may resolve no host name."""

import shutil

import pytest

from tests.support.processes import sh


def rendered(path):
    """The page's markup once its scripts have run, without the scripts themselves."""
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    done = sh(
        *(browser, "--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"),
        *("--no-proxy-server", f"--user-data-dir={path.parent / 'profile'}"),
        *("--virtual-time-budget=5000", "--dump-dom", path.as_uri()),
    )
    assert "Uncaught" not in done.stderr
    head, *parts = done.stdout.split("<script")
    return head + "".join(part.partition("</script>")[2] for part in parts)
