"""Serving the page to this computer alone."""

import contextlib
import os
import socket
from collections.abc import Callable
from importlib import metadata

from abm.live.show import Setup, Show
from stimix.errors import ScenarioError, bad_key

HOST = "127.0.0.1"


def check_installed() -> None:
    """Say how to install the extra, if it is missing or is not as Mesa's page needs it."""
    try:
        versions = {
            name: metadata.version(name) for name in ("solara", "solara-assets", "altair", "ipyvuetify")
        }
        fault = "needs ipyvuetify below 3" if int(versions["ipyvuetify"].split(".")[0]) >= 3 else ""
    except metadata.PackageNotFoundError as error:
        fault = f"needs {error.name}, which is not installed"
    if fault:
        message = f'the live page {fault}. In the folder of stimix, run: pip install ".[live]"'
        raise ScenarioError(message, source="")


def serve(setup: Setup, port: int, ready: Callable[[str], None]) -> None:
    """Serve until interrupted. ``ready`` is given the address, once a browser may ask for it."""
    Show(setup)  # A fault of the scenario belongs in the terminal, and the first visitor should not wait.
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise bad_key(
            "--port", f"cannot listen on {port} ({os.strerror(error.errno or 0)}); give another, or 0 for any"
        ) from None

    # Solara reads these as it is imported. They also keep it from reporting to its makers.
    os.environ.update(
        SOLARA_APP="abm.live.page", SOLARA_MODE="production", SOLARA_TELEMETRY_MIXPANEL_ENABLE="false"
    )
    os.environ.update(SOLARA_ASSETS_PROXY="true", SOLARA_THEME_SHOW_BANNER="false")
    import uvicorn
    from solara.server.starlette import app
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    from abm.live import page

    page.served["setup"] = setup
    local = TrustedHostMiddleware(app, allowed_hosts=[HOST, "localhost"])
    server = uvicorn.Server(uvicorn.Config(local, log_level="warning", timeout_graceful_shutdown=2))
    with listener, contextlib.suppress(KeyboardInterrupt):
        ready(f"http://{HOST}:{listener.getsockname()[1]}")
        server.run([listener])
