"""Which model a job's or a control run's stored work belongs to."""

from typing import Any

from pydantic import Field

from tailrace.schema.base import AnyResult, Caveat, Check, Part


class Provenance(Part):
    """It is empty until the work begins, and for work that a release without it stored."""

    fingerprints: list[str] = Field([])  # under which the work repeats, the latest last
    parts: dict[str, str] = Field({})  # of the latest
    declaration: dict[str, Any] | None = None  # likewise
    accepts_change: bool = False  # only until the model is next compared with the work
    checks: list[Check] = Field([])
    check_steps: int = 0
    warnings: list[Caveat] = Field([])
    # With these, a control run's segments can be run again by a job that has only its folder.
    seed: int | None = None
    segment_steps: int | None = None

    @property
    def fingerprint(self) -> str | None:
        return self.fingerprints[-1] if self.fingerprints else None

    def covers(self, fingerprint: str | None) -> bool:
        """Say whether work can go on under this fingerprint with no test."""
        return fingerprint in self.fingerprints and not self.accepts_change

    def stamped(self, result: AnyResult) -> AnyResult:
        """Add the fingerprint and the warnings to a result."""
        warnings = [*dict.fromkeys([*result.warnings, *self.warnings])]
        model = {"model_fingerprint": self.fingerprint, "model_declaration": self.declaration}
        return result.model_copy(update=model | {"warnings": warnings})
