"""Built-in ways to perturb the numbers in a restart file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from tailrace.schema.fields import Section, field_error
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.tables.netcdf import check_whole
from tailrace_models.adapters.declaration import Count, Inside
from tailrace_models.adapters.fortran import read_records
from tailrace_models.adapters.run_files import matching


class FilePerturbation(Section):
    """Adds normal noise of the job's amplitude to some numbers of each file that matches."""

    format: Literal["netcdf", "binary", "fortran"]
    file: Inside
    variables: list[str] = []  # netcdf
    records: list[Count] = []  # fortran, counted from 1
    dtype: Literal["float32", "float64", ">f4", ">f8"] = "float64"
    offset: Annotated[int, Field(ge=0)] = 0  # bytes to pass over, in the file or in each record
    count: Count | None = None
    relative: bool = False

    @model_validator(mode="after")
    def _says_where(self) -> Self:
        for format_, key in (("netcdf", "variables"), ("fortran", "records")):
            if (self.format == format_) != bool(getattr(self, key)):
                raise field_error(key, f"is needed for the format {format_}, and for no other")
        return self

    def apply(self, folder: Path, seed: int, amplitude: float) -> None:
        files, random = (
            matching(folder, self.file),
            np.random.RandomState(seed),
        )  # a stream NumPy has frozen

        def displaced(values: NDArray[Any]) -> NDArray[Any]:
            noise = amplitude * random.standard_normal(values.shape)
            moved: NDArray[Any] = (values + noise * (values if self.relative else 1)).astype(
                values.dtype
            )
            return moved

        try:
            if not files:
                raise ValueError("no file has such a name")
            change = self._netcdf if self.format == "netcdf" else self._bytes
            changed = sum(change(file, displaced) for file in files)
        except Exception as error:  # a damaged file can raise nearly anything
            cause = str(error) or "it is damaged"
            raise SegmentFailed(f"{self.file} could not be perturbed: {cause}.") from None
        if not changed:
            raise SegmentFailed(
                f"A perturbation of {amplitude:g} changed no number in {self.file}: it is lost in "
                "their rounding. Use a larger method.perturbation."
            )

    def _netcdf(self, file: Path, displaced: Any) -> bool:
        import netCDF4  # slow to load

        changed = False
        check_whole(file)
        with netCDF4.Dataset(file, "r+") as dataset:
            for name in self.variables:
                variable = dataset[name]
                is_missing = np.ma.getmaskarray(variable[...])
                # A mask would write the fill value over all that is beyond the valid_range.
                variable.set_auto_mask(False)
                before = variable[...]
                if before.dtype.kind != "f":
                    raise ValueError(f"{name} does not hold floating-point numbers")
                variable[...] = np.where(is_missing, before, displaced(before))
                changed |= not np.array_equal(variable[...], before, equal_nan=True)
        return changed

    def _bytes(self, file: Path, displaced: Any) -> bool:
        before, kind = file.read_bytes(), np.dtype(self.dtype)
        content = bytearray(before)
        parts = [memoryview(content)]
        if self.format == "fortran":
            order, records = read_records(content)
            if max(self.records) > len(records):
                raise ValueError(f"it has only {len(records)} records")
            parts, kind = [records[each - 1] for each in self.records], kind.newbyteorder(order)  # type: ignore[arg-type]
        for part in parts:
            values = np.frombuffer(part, kind, self.count or -1, self.offset)
            values[:] = displaced(values)
        file.write_bytes(content)
        return content != before
