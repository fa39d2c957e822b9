"""The page of installed models."""

from fastapi import APIRouter, Response

from tailrace.simulation.catalog import describe_models
from tailrace_service.pages.rendering import page

router = APIRouter()


@router.get("/models")
def show_models() -> Response:
    return page("models.html", models=describe_models())
