"""A result as it is being written: what every one holds, how it ends, and how it is resumed."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from continuation import interruption
from continuation.errors import InputError, SolverError, Stopped
from continuation.formats import open_result
from continuation.parallel import failing_together, on_root
from continuation.storage import SafeFile
from nftpetsc.geometry.domain import difference, domain_of
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.stored_domain import stored_domain
from nftpetsc.results.comparison import Comparison
from nftpetsc.results.provenance import Subject, write_provenance


class ResultFile(SafeFile):
    """A recording or a report, open for writing.

    `options` must be the same when the run is resumed, apart from those in `may_change`.
    """

    def __init__(
        self,
        destination: Destination,
        subject: Subject,
        layout: NodeLayout,
        file_format: str,
        options: Mapping[str, Any],
        may_change: tuple[str, ...] = (),
    ) -> None:
        self.destination, self.subject, self.layout = destination, subject, layout
        output, comm = destination.output, destination.comm
        self._has_elder = on_root(comm, output.exists)
        self.is_resumed = destination.resume and self._has_elder
        options = {name: _as_attribute(value) for name, value in options.items()}
        fingerprints = dict(subject.fingerprints(layout))
        if self.is_resumed:
            fixed = {name: value for name, value in options.items() if name not in may_change}
            on_root(comm, lambda: self._require_same_domain(file_format))
            self._require_same(file_format, fixed, fingerprints)
        super().__init__(output, destination.overwrite, comm, extend=self.is_resumed)
        if not self.is_resumed:
            write_provenance(self, file_format, subject, layout)
        self.set_attributes("options", options | fingerprints)
        self.set_attributes(
            "/", {"status": "running", "message": "", "time_unit": subject.time_unit}
        )

    @contextlib.contextmanager
    def saving_on_exit(self, checkpoint: Callable[[], bool]) -> Iterator[None]:
        """`checkpoint` writes what is needed to go on, and says whether there is any result yet."""
        try:
            with interruption.interruptible(self.destination.deadline, self.comm.size):
                yield
        except InputError as error:  # from a user's function, in mid-run
            if (self._has_elder and not self.is_saved) or not checkpoint():
                raise
            self._end("failed", str(error))
            raise InputError(
                f"{str(error).rstrip('.')}. What was computed is in {self.path}."
            ) from error
        except (SolverError, Stopped) as error:
            if stop := interruption.noticed_stop():
                checkpoint()
                self._end("stopped", f"{stop}.")
                raise Stopped(f"{stop}. {self.path} is saved; add --resume to go on.") from None
            if not isinstance(error, SolverError) or not checkpoint():
                raise  # there is nothing worth replacing an older result with
            self._end("failed", str(error))
            remedy = f"{error.remedy} What was computed is in {self.path}.".strip()
            raise SolverError(error.problem, remedy, is_saved=True) from error
        checkpoint()
        self._end("complete", "")

    def write_fields(
        self, name: str, values: np.ndarray, is_one_node: bool, **attributes: Any
    ) -> None:
        """This rank's part of a state, or a uniform one."""
        layout = self.layout
        if is_one_node:
            self.write(name, values.reshape(*(1 for _ in layout.stored_shape), -1), **attributes)
        else:
            part = values.reshape(*layout.shape[:-1], -1)
            shape = (*layout.stored_shape, part.shape[-1])
            self.write_parts(name, shape, layout.parts_on_root(part), **attributes)

    def read_fields(self, name: str, is_one_node: bool) -> tuple[np.ndarray, dict[str, Any]]:
        """As nodes × fields, with its attributes."""
        attributes = self.read(lambda file: dict(file[name].attrs))
        values = (
            self.read(lambda file: file[name][()])
            if is_one_node
            else self.read_parts(name, self.layout.boxes)
        )
        return values.reshape(-1, values.shape[-1]), attributes

    def holds(self, name: str) -> bool:
        return self.read(lambda file: name in file)

    def _end(self, status: str, message: str) -> None:
        self.set_attributes("/", {"status": status, "message": message})
        self.save(is_last=True)

    def _require_same_domain(self, file_format: str) -> None:
        output, domain = self.destination.output, domain_of(self.layout)
        with open_result(output, file_format) as file:
            if domain and (cause := difference(stored_domain(file), domain)):
                raise InputError(f"cannot resume {output}: {cause}.")

    def _require_same(
        self, file_format: str, options: dict[str, Any], fingerprints: dict[str, Any]
    ) -> None:
        output, subject = self.destination.output, self.subject
        comparison, unit = Comparison(subject, self.layout), subject.time_unit
        with failing_together(self.destination.comm), open_result(output, file_format) as file:
            pairs = comparison.model(file)
            pairs["the scales"] = file.attrs["field_scales"], subject.scales
            # A file that names no unit of time is older than the means to name one.
            pairs["the unit of time"] = file.attrs.get("time_unit", unit), unit
            if not comparison.changed(pairs := pairs | comparison.geometry(file)):
                names, chosen = (
                    [*subject.values, *file.get("parameters", {})],
                    file["options"].attrs,
                )
                pairs = comparison.parameters(file, dict.fromkeys(names))
                options = options | {k: v for k, v in fingerprints.items() if k in chosen}
                pairs |= {k.replace("_", "-"): (chosen.get(k, ""), v) for k, v in options.items()}
            if changed := comparison.changed(pairs):
                changes = "; ".join(_change(name, *pair) for name, pair in changed.items())
                raise InputError(f"cannot resume {output}: {changes}.")


def _as_attribute(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else "" if value is None else str(value)


def _change(name: str, old: Any, new: Any) -> str:
    if name == "sensors":
        return "the lead field of --sensors " + (
            "has changed" if old and new else "is missing" if old else "is new"
        )
    if max(np.size(old), np.size(new)) > 2 or name == "the model":
        return f"{name} has changed"
    absent = "dimensionless" if name == "the unit of time" else "not given"
    before, now = ("x".join(map(str, np.ravel(value))) or absent for value in (old, new))
    return f"{name} was {before}, and is now {now}"
