"""Settings, from environment variables that begin with TAILRACE_."""

import os
from typing import Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict
from tenacity import Retrying, retry_if_not_exception_type, stop_after_attempt, wait_fixed

from tailrace.util.errors import SetupError, StorageError, StorageRefused, unknown
from tailrace.util.storage import storage


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TAILRACE_", env_ignore_empty=True)

    database_url: str | None = None
    broker_url: str | None = None
    url: str | None = None
    token: SecretStr | None = None
    root_path: str = Field(default="", pattern=r"^(/[A-Za-z0-9_.~@:+-]+)*/?$")
    lease_seconds: float = Field(default=10.0, ge=1, le=3600)
    drain_seconds: float = Field(default=2.0, ge=0, le=10**6)
    worker_models: str | None = None
    keep_days: float | None = Field(default=None, gt=0, le=10**6)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def only_models(self) -> list[str] | None:
        """The models that a worker is limited to, or None. They must all be installed."""
        from tailrace.simulation.catalog import model_names  # late: slow to load

        names = (self.worker_models or "").replace(",", " ").split()
        for name in sorted({*names} - {*model_names()}):
            raise SetupError(f"TAILRACE_WORKER_MODELS: {unknown('model', name, model_names())}")
        return names or None


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise SetupError(f"TAILRACE_{str(first['loc'][0]).upper()}: {first['msg']}") from None


def check_storage() -> None:
    """So that a wrong bucket or key is reported at the start, and not as an outage."""
    again = retry_if_not_exception_type((StorageRefused, SetupError))
    try:
        Retrying(stop=stop_after_attempt(4), wait=wait_fixed(0.5), retry=again, reraise=True)(
            storage().check
        )
    except StorageRefused as error:
        advice = "Check that the bucket exists, and that its keys may write, list and read."
        raise SetupError(f"{error}. {advice}") from None
    except StorageError as error:
        raise SetupError(f"{error}. Check its address, and that the store is running.") from None


def cores() -> int:
    """The default number of workers: the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
