"""The HTTP interface."""

import math
import tempfile
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from pathlib import Path
from typing import IO, Annotated, Any

from fastapi import Depends, FastAPI, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect

import distwri
from distwri.errors import DistwriError, InputError
from distwri.formats.bundle import read_bundle
from distwri.service.backend import Backend, WorkerStatus
from distwri.service.guard import TokenGuard, web_page
from distwri.service.queue import JobQueue, Refusal
from distwri.service.settings import ServiceSettings
from distwri.status import Status
from distwri.store.archive import pack_run
from distwri.store.run import Run, open_run, variables_of

_ZIP = {"content": {"application/zip": {"schema": {"type": "string", "format": "binary"}}}}
_CHUNK_BYTES = 2**20
_drawing = threading.Lock()  # Matplotlib's text layout is not safe across threads
_validating = threading.Lock()  # so that uploads do not multiply the memory that one may take


def create_app(settings: ServiceSettings, queue: JobQueue, backend: Backend, token: str) -> FastAPI:
    # The interactive documentation pages would load scripts from outside.
    app = FastAPI(title="distwri", version=distwri.__version__, docs_url=None, redoc_url=None)
    app.add_middleware(TokenGuard, token=token)
    for kind in (DistwriError, OSError, ClientDisconnect):
        app.add_exception_handler(kind, _explain)

    @app.get("/health")
    async def health() -> dict[str, str]:
        """The one route that needs no token."""
        return {"status": "ok"}

    app.router.dependencies.append(Depends(HTTPBearer()))  # for OpenAPI; the guard does the check

    def stored_run(job_id: str) -> Run:
        queue.status(job_id)  # refuses an unknown id
        try:
            run = open_run(settings.run_location(job_id))
        except InputError:
            run = None
        if run is None or not run.rows:
            raise Refusal(HTTPStatus.CONFLICT, f"job {job_id} has stored no result yet")
        return run

    def accept(upload: Path, name: str, key: str | None) -> Status:
        with _validating:
            return queue.submit(
                read_bundle(upload, settings.locate, settings.upload_bytes), name, key
            )

    @app.get("/", response_class=HTMLResponse)
    def page() -> HTMLResponse:
        return web_page()

    @app.post("/jobs", openapi_extra={"requestBody": _ZIP})
    async def submit(
        request: Request,
        name: Annotated[str, Query(max_length=200)] = "",
        key: Annotated[str | None, Query(max_length=200)] = None,
        content_length: Annotated[int, Header()] = 0,
    ) -> Status:
        """Queue a job, given as a zip of job.json and .npy arrays. A repeat returns the first."""
        too_large = Refusal(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"the upload is past the limit of {settings.upload_bytes >> 20:,} MiB",
        )
        if content_length > settings.upload_bytes:
            raise too_large
        with tempfile.TemporaryDirectory(
            prefix="distwri-", dir=settings.root / "uploads"
        ) as folder:
            with (upload := Path(folder, "upload.zip")).open("wb") as file:
                async for chunk in request.stream():
                    if file.tell() + len(chunk) > settings.upload_bytes:
                        raise too_large
                    file.write(chunk)
            return await run_in_threadpool(accept, upload, name, key)

    @app.get("/jobs")
    def jobs() -> list[Status]:
        return queue.statuses()

    @app.get("/jobs/{job_id}")
    def status(job_id: str) -> Status:
        return queue.status(job_id)

    @app.post("/jobs/{job_id}/cancel")
    def cancel(job_id: str) -> Status:
        return queue.cancel(job_id)

    @app.post("/jobs/{job_id}/resume")
    def resume(job_id: str) -> Status:
        return queue.resume(job_id)

    @app.get("/jobs/{job_id}/history")
    def history(job_id: str) -> dict[str, list[int | float | None]]:
        """The stored history by column, with null for an infinite penalty."""
        columns = stored_run(job_id).history.variables.items()
        return {
            str(name): [value if math.isfinite(value) else None for value in column.values.tolist()]
            for name, column in columns
        }

    @app.get("/jobs/{job_id}/variables")
    def variables(job_id: str) -> list[str]:
        """What `model.png` can draw; the first is its default."""
        return variables_of(stored_run(job_id))

    @app.get("/jobs/{job_id}/model.png", response_class=Response)
    def model_picture(
        job_id: str,
        iteration: Annotated[int | None, Query(ge=0)] = None,
        variable: str | None = None,
    ) -> Response:
        run = stored_run(job_id)
        if variable not in (None, *variables_of(run)):
            raise Refusal(HTTPStatus.NOT_FOUND, f"job {job_id} has no variable of that name")
        if iteration is not None and iteration >= run.rows:
            raise Refusal(
                HTTPStatus.NOT_FOUND, f"job {job_id} has stored iterations up to {run.rows - 1}"
            )
        from distwri.report.run_figures import model_figure

        row = run.rows - 1 if iteration is None else iteration
        return _png(lambda: model_figure(run, row, variable=variable))

    @app.get("/jobs/{job_id}/convergence.png", response_class=Response)
    def convergence_picture(job_id: str) -> Response:
        run = stored_run(job_id)
        from distwri.report.convergence import convergence_figure

        return _png(lambda: convergence_figure(run))

    @app.get("/jobs/{job_id}/run.zip", response_class=Response, responses={200: _ZIP})
    def download(job_id: str) -> StreamingResponse:
        """The run store as it stands."""
        location = stored_run(job_id).location
        file = tempfile.TemporaryFile(dir=settings.root / "uploads")  # noqa: SIM115  # _chunks closes it
        pack_run(location, file)
        size = {"Content-Length": str(file.tell())}
        return StreamingResponse(_chunks(file), headers=size, media_type="application/zip")

    @app.get("/workers")
    def workers() -> list[WorkerStatus]:
        return backend.workers

    return app


def _explain(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, Refusal):
        code = error.code
    elif isinstance(error, InputError):
        code = HTTPStatus.BAD_REQUEST
    else:
        code = HTTPStatus.INTERNAL_SERVER_ERROR
    return JSONResponse({"detail": str(error)}, code)


def _png(draw: Callable[[], Any]) -> Response:
    """Matplotlib is imported only for the first picture, so that the service starts sooner."""
    from distwri.report.page import Picture

    with _drawing:
        return Response(Picture.of("", draw()).png, media_type="image/png")


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
