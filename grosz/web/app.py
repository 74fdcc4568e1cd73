"""The application: its routes, and how their errors are answered."""

import logging
import re
from functools import partial
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

from litestar import Litestar, Response, Router, get
from litestar.datastructures import State
from litestar.exceptions import HTTPException
from litestar.params import FromPath
from litestar.response import Redirect
from litestar.types import ASGIApp
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from grosz.web import api, openapi, overview_pages, price_pages, sign_in_pages, subscriber_pages
from grosz.web.guard import AnyRequest, guarded, require_reader, site_of
from grosz.web.problems import PROBLEM_JSON, Refused
from grosz.web.query_warnings import warn_of_unread_parameters
from grosz.web.rendering import address, load_templates, render
from grosz.web.site import Site
from projections import stalls
from projections.storage.errors import StoreError
from streams.log import SAFE_TO_REPEAT, TimedOut

logger = logging.getLogger("grosz")

_STATIC_MEDIA_TYPES = {"grosz.css": "text/css", "grosz.js": "text/javascript", "icon.svg": "image/svg+xml"}
_WITHHELD = "Send the read token to see the cause and the remedy"
_MISSING_PARAMETER = re.compile(r"Missing required \w+ parameter '(\w+)'")


@get("/static/{name:str}", sync_to_thread=True)
def static(name: FromPath[str]) -> Response[bytes]:
    if name not in _STATIC_MEDIA_TYPES:
        raise Refused(404, "There is no such file")
    content = files(__package__).joinpath("static", name).read_bytes()
    return Response(content, media_type=_STATIC_MEDIA_TYPES[name], headers={"cache-control": "max-age=300"})


@get("/favicon.ico")
async def favicon() -> Redirect:
    return Redirect("/static/icon.svg")


# Here `warnings` are those of the service, as in every other /health.
@get("/health", sync_to_thread=True, middleware=[partial(warn_of_unread_parameters, field="x-warnings")])
def health(request: AnyRequest) -> dict[str, Any]:
    """It is open to all, so only a reader is told the numbers of stalled accounts and the texts of warnings."""
    site = site_of(request)
    with site.reading() as projection:
        site.catalog(projection)  # It raises if the projection cannot be read.
        stalled = stalls.for_health([projection.db])
    warnings = site.monitor.warnings
    try:
        require_reader(request)
    except Refused:
        stalled.pop("stalled_accounts", None)
        warnings = dict.fromkeys(warnings, _WITHHELD)  # The texts name paths, brokers and senders.
    return {"status": "ok", **stalled} | ({"warnings": warnings} if warnings else {})


@get("/metrics", sync_to_thread=True)
def metrics(request: AnyRequest) -> Response[bytes]:
    """For Prometheus, which can send the read token."""
    require_reader(request)
    return Response(generate_latest(site_of(request).monitor.registry), headers={"content-type": CONTENT_TYPE_LATEST})


def create_app(site: Site) -> ASGIApp:
    """The API, the pages for readers, and what is open to all, behind the guard."""
    load_templates()
    pages = Router(
        "/",
        guards=[_readers_only],
        include_in_schema=False,
        route_handlers=[
            overview_pages.overview,
            overview_pages.dead_letters,
            overview_pages.conflicting_repeats,
            overview_pages.stalled_accounts,
            price_pages.prices,
            price_pages.price_list,
            subscriber_pages.subscribers,
            subscriber_pages.subscriber,
            subscriber_pages.explanation,
            subscriber_pages.statement,
            subscriber_pages.invoice,
        ],
    )
    open_to_all = [
        static,
        favicon,
        health,
        openapi.document,
        sign_in_pages.form,
        sign_in_pages.sign_in,
        sign_in_pages.sign_out,
    ]
    app = Litestar(
        [api.routes(), pages, Router("/", route_handlers=[metrics, *open_to_all], include_in_schema=False)],
        state=State({"site": site}),
        exception_handlers={Exception: _answer_error},
        logging_config=None,
        openapi_config=openapi.configuration(),
        debug=False,
    )
    return guarded(app, site)


async def _readers_only(connection: Any, _handler: object) -> None:
    require_reader(connection)


def _answer_error(request: AnyRequest, error: Exception) -> Response[Any]:
    """A problem document for programs, and a page for people."""
    refused = _as_refusal(request, error)
    problem = refused.problem
    if request.scope["path"].startswith(("/v1", "/health", "/metrics")):
        headers = refused.headers
        if isinstance(error, HTTPException) and error.headers:
            headers |= error.headers
        return Response(problem, status_code=problem.status, media_type=PROBLEM_JSON, headers=headers)
    if problem.status == 401:
        return Redirect(f"/sign-in?{urlencode({'next': address(request)})}", status_code=303)
    return render(request, "error", problem.status, problem=problem)


def _as_refusal(request: AnyRequest, error: Exception) -> Refused:
    if isinstance(error, Refused):
        return error
    if isinstance(error, HTTPException) and error.status_code < 500:
        return _from_litestar(error)
    if isinstance(error, TimedOut):
        return Refused(504, str(error))
    advice = f". {SAFE_TO_REPEAT}" if request.scope["path"] == "/v1/events" else ""
    if isinstance(error, StoreError):
        logger.error("%s", error)
        return Refused(503, f"{error}{advice}")
    logger.error("A request to %a failed", request.scope["path"], exc_info=error)
    return Refused(500, f"grosz has met a fault of its own, and has written the cause to its standard error{advice}")


def _from_litestar(error: HTTPException) -> Refused:
    """Litestar lists the parameters that are invalid, but names a missing one only in its text."""
    if isinstance(error.extra, list) and error.extra:
        fault = error.extra[0]
        return Refused(error.status_code, f"{fault['key']}: {fault['message']}", fault["key"])
    missing = _MISSING_PARAMETER.match(error.detail)
    return Refused(error.status_code, error.detail, missing[1] if missing else None)
