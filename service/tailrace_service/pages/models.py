"""The page of installed models."""

from fastapi import APIRouter, Response

from tailrace.simulation.catalog import survey_models
from tailrace_service.pages.rendering import page

router = APIRouter()


@router.get("/models")
def show_models() -> Response:
    models, broken = survey_models()
    return page("models.html", models=models, broken=broken)
