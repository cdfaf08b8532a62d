"""The web server of `ectopy review`. It serves this user, on this machine alone."""

import io
import logging
import secrets
import sys
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flask
import waitress
from waitress.wasyncore import close_all
from werkzeug.exceptions import HTTPException

from ectopy.deferred import deferred
from ectopy.ecg.corrections import Corrections
from ectopy.ecg.readers.inputs import recordings_in
from ectopy.errors import EXPECTED, InputError, OutputError, error_text
from ectopy.files import PathLike, cause_of, check_output
from ectopy.ml.model import Model, as_model
from ectopy.ml.verdicts import check_left_share
from ectopy.review.cohort import Answerer, Cohort
from ectopy.workflows.patients import Intake, Paths, table_bytes

# The list must not wait for matplotlib.
reports, chart = deferred("ectopy.report.prediction"), deferred("ectopy.report.chart")

HOST = "127.0.0.1"
MOST_REQUEST_BYTES = 4 << 20  # a change to every beat of four hours
AHEAD_S = 2  # after which, the list being shown, the heart's views are drawn ahead
TURN_S = 2e-4  # an answer gives up the GIL hundreds of times, and must not wait for a picture
THREADS = 8  # a browser makes six requests at once
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none';"
    " style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def serve_review(
    paths: Paths,
    corrections: PathLike,
    model: Model | PathLike | None = None,
    *,
    fs: float | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    left_share: float = 0.5,
    workers: int | None = None,
    port: int = 0,
    browser: bool = True,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serve the page on which recordings are checked and corrected, until Ctrl-C.

    Args:
        corrections: The file in which corrections are saved. It is made at the first one.
        port: Where to listen, on this machine's loopback alone; by default any free port.
        browser: Whether to open the page in the user's browser.
        on_ready: Is called with the page's address, which holds its secret token.

    `paths`, `model`, `fs`, `from_s`, `to_s`, `left_share` and `workers` are as for `predict_files`.
    """
    check_left_share(left_share)
    saved = Corrections(check_output(corrections, force=True), missing_ok=True)
    answerer = Answerer(Intake(fs, from_s, to_s), as_model(model), left_share)
    with recordings_in(paths, [corrections]) as sources:
        if all(source.fault for source in sources):
            raise InputError(
                "; ".join(f"{s.file}: {s.fault}" for s in sources[:3]) or "no recording"
            )
        cohort = Cohort(sources, answerer, saved)
        token, ticket = secrets.token_urlsafe(24), secrets.token_urlsafe(24)
        sockets: dict[int, Any] = {}
        logging.getLogger("waitress").setLevel(logging.ERROR)
        try:
            server = waitress.create_server(
                _application(cohort, token, {ticket}),
                map=sockets,
                host=HOST,
                port=port,
                threads=THREADS,
                max_request_body_size=MOST_REQUEST_BYTES,
            )
        except OSError as error:
            raise OutputError(f"port {port}: {cause_of(error)}; choose another") from error
        threading.Thread(target=server.run, daemon=True).start()
        ahead = threading.Timer(AHEAD_S, lambda: chart.average_chart().views)
        usual_turn_s = sys.getswitchinterval()
        sys.setswitchinterval(TURN_S)
        try:
            address = f"http://{HOST}:{server.effective_port}"
            on_ready(f"{address}/{token}/")
            if browser:  # other users can read a browser's arguments, so those work only once
                opening = threading.Thread(
                    target=webbrowser.open, args=[f"{address}/{ticket}/"], daemon=True
                )
                opening.start()
            ahead.start()
            cohort.answer_all(workers)
            threading.Event().wait()
        finally:
            ahead.cancel()
            sys.setswitchinterval(usual_turn_s)
            server.task_dispatcher.shutdown(timeout=2)  # a correction that is being saved is saved
            server.trigger.pull_trigger(lambda: close_all(sockets))


def _application(cohort: Cohort, token: str, tickets: set[str]) -> flask.Flask:
    app = flask.Flask(__name__, static_url_path=f"/{token}/static")
    page = flask.Blueprint("page", __name__, url_prefix=f"/{token}")
    recording = f"/recordings/<int(max={len(cohort.sources) - 1}):index>"
    app.config["TRUSTED_HOSTS"] = [HOST, "localhost"]  # a site's own name may be pointed here

    @app.before_request
    def guard() -> Any:
        request = flask.request
        given = request.path.split("/")[1]
        own = request.host_url.rstrip("/")
        followed = request.method == "GET" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        site = "none" if followed else request.headers.get("Sec-Fetch-Site", "none")
        if request.headers.get("Origin", own) != own or site not in ("none", "same-origin"):
            flask.abort(403, "other sites' requests are refused")
        if given in tickets:
            tickets.clear()
            return flask.redirect(f"/{token}/")
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            flask.abort(403, "open the whole address that `ectopy review` printed")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(HEADERS)
        return response

    def refuse(error: Exception) -> flask.Response:
        if isinstance(error, HTTPException):
            return flask.Response(error.description, error.code, mimetype="text/plain")
        text = error_text(error).encode(errors="backslashreplace")
        return flask.Response(text, 422, mimetype="text/plain")

    for kind in (HTTPException, *EXPECTED):
        app.register_error_handler(kind, refuse)

    @page.get("/")
    def start() -> flask.Response:
        return app.send_static_file("index.html")

    @page.get("/rows")
    def rows() -> dict[str, Any]:
        return cohort.news(flask.request.args.get("since", 0, int))

    @page.get("/table.csv")
    def table() -> flask.Response:
        return flask.Response(table_bytes(cohort.table()), mimetype="text/csv")

    @page.get(recording)
    def state(index: int) -> dict[str, Any]:
        return cohort.state(index)

    @page.post(recording)
    def change(index: int) -> dict[str, Any]:
        if not isinstance(patch := flask.request.json, dict):
            flask.abort(400, "a change is a JSON object")
        return cohort.change(index, patch)

    @page.get(f"{recording}/signals/<int:chunk>")
    def signals(index: int, chunk: int) -> flask.Response:
        return flask.Response(cohort.signals(index, chunk), mimetype="application/octet-stream")

    @page.get(f"{recording}/heart.png")
    def heart(index: int) -> flask.Response:
        picture = reports.heart_picture(cohort.prediction(index)[0])
        return flask.Response(picture or flask.abort(404), mimetype="image/png")

    @page.get(f"{recording}/report.<any(html, pdf):kind>")
    def report(index: int, kind: str) -> flask.Response:
        content = reports.report_bytes(reports.page_of(*cohort.prediction(index), kind), kind)
        stem = "".join(filter(str.isprintable, Path(cohort.sources[index].file).stem))
        return flask.send_file(io.BytesIO(content), download_name=f"{stem or 'report'}.{kind}")

    app.register_blueprint(page)
    return app
