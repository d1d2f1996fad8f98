"""The checkpoint file: a header and then one run a line, in JSON. docs/sweeps.md has the format."""

from __future__ import annotations

import errno
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from typing import IO, Any

from .._errors import ModelError
from .fingerprint import fingerprint
from .grid import Point, key_of
from .methods import own_name
from .runs import Job, Outcome, Run

VERSION = 1
_FORMAT = "cosimla-sweep"
_OPENING = json.dumps({"format": _FORMAT})[:-1].encode()
_NUMBERS = ("estimate", "standard_error", "low", "high")
_MAX_HEADER = 2**20


class Checkpoint:
    """Nothing is written to the file until all of it has been found to belong to this sweep."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._limit = math.inf
        try:
            # Open to the end of the sweep, which closes it.
            self._file: IO[bytes] = open(os.fspath(path), "a+b")  # noqa: SIM115
        except (OSError, TypeError) as error:
            raise ModelError(f"checkpoint={path!r} cannot be opened: {error}") from None

    def close(self) -> None:
        self._file.close()

    def resume(
        self, job: Job, points: Mapping[str, Point], seeded: bool
    ) -> dict[tuple[str, int], Outcome]:
        """The finished runs, but for those that did not converge and now have more time.

        Unless the call was `seeded`, the job takes the file's seed.
        """
        self._limit = job.time_limit
        self._lock()
        self._file.seek(0)
        first = self._file.readline(_MAX_HEADER)
        stored = self._read_header(first)
        if stored is None:
            self._file.truncate(0)
            self._write(_header(job))
            return {}
        if not seeded and type(stored.get("seed")) is int:
            job.seed = stored["seed"]
        header = _header(job)
        same_limit = _take_limit(stored) == _take_limit(header)
        for name, value in header.items():
            if stored.get(name) != value:
                raise self._refusal(_difference(name, stored.get(name), value))
        done, end = {}, len(first)
        models: dict[str, str | None] = {}
        for length, run, outcome, limit in self._read_runs():
            end += length
            if run.key not in models and (run.key in points or key_of(run.point) == run.key):
                models[run.key] = job.fingerprint(points.get(run.key, run.point))
            if models.get(run.key, outcome.model) == outcome.model:
                done[run.key, run.replication] = outcome
                # An older file has only a digest of its limit, but the run's time is near it.
                if limit is None:
                    limit = self._limit if same_limit else outcome.seconds
                if not outcome.converged and self._limit > limit:
                    del done[run.key, run.replication]
            # A point whose model could not be built then, but can now, is simply run again.
            elif outcome.model is not None:
                raise self._refusal(f"was made with another model or other rewards, at {run.point}")
        if end < os.fstat(self._file.fileno()).st_size:
            self._file.truncate(end)
        return done

    def append(self, run: Run, outcome: Outcome) -> None:
        rewards = {
            name: dict(zip(_NUMBERS, map(_plain, numbers), strict=True))
            for name, numbers in outcome.values.items()
        }
        point = {name: _plain(value) for name, value in run.point.items()}
        self._write(
            {
                "point": point,
                "replication": run.replication,
                "rewards": rewards,
                "converged": outcome.converged,
                "seconds": outcome.seconds,
                "error": outcome.error,
                "key": run.key,
                "model": outcome.model,
                "max_time": _plain(self._limit),
            }
        )

    def _write(self, record: Mapping[str, Any]) -> None:
        self._file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        self._file.flush()

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                # This kind of lock is not inherited by workers, and it ends with the process.
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                # Some network file systems have no locks, and then the sweep goes without.
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise self._refusal("is in use by a sweep that is still running") from None

    def _read_header(self, line: bytes) -> dict[str, Any] | None:
        """None if the file is empty, or was cut off within the first line."""
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        if isinstance(header, dict) and header.get("format") == _FORMAT:
            if header.get("version") != VERSION:
                raise self._refusal(
                    f"has the format version {header.get('version')!r}, which needs a newer "
                    f"cosimla_rs: this one reads version {VERSION}"
                )
        elif line.endswith(b"\n") or line[: len(_OPENING)] != _OPENING[: len(line)]:
            raise self._refusal("is not a checkpoint of a sweep")
        return header if line.endswith(b"\n") else None

    def _read_runs(self) -> Iterator[tuple[int, Run, Outcome, float | None]]:
        """For each line: its length, its run, the outcome, and the time limit that it had."""
        for number, line in enumerate(self._file, 2):
            # A line without its end was being written when the sweep was killed.
            if not line.endswith(b"\n"):
                return
            try:
                record = json.loads(line)
                values = {
                    sys.intern(name): tuple(float(numbers[column]) for column in _NUMBERS)
                    for name, numbers in record["rewards"].items()
                }
                run = Run(str(record["key"]), dict(record["point"]), int(record["replication"]))
                status = bool(record["converged"]), float(record["seconds"]), record["error"]
                outcome = Outcome(values, *status, record["model"])
                limit = float(record["max_time"]) if "max_time" in record else None
            except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
                raise self._refusal(f"is damaged at line {number}, which you may delete") from None
            yield len(line), run, outcome, limit

    def _refusal(self, cause: str) -> ModelError:
        return ModelError(
            f"the checkpoint {self._path} {cause}. It is left untouched: to start afresh, pass "
            "another path"
        )


def _header(job: Job) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "version": VERSION,
        "method": own_name(job.method) or fingerprint(job.method),
        "parameters": sorted(job.names),
        "options": {name: fingerprint(value) for name, value in sorted(job.options.items())},
        "seed": job.seed,
    }


def _take_limit(header: Mapping[str, Any]) -> Any:
    """Remove the digest of `max_time`, the one option that a converged run does not depend on."""
    options = header.get("options")
    return options.pop("max_time", None) if isinstance(options, dict) else None


def _difference(name: str, stored: Any, value: Any) -> str:
    if name == "options" and isinstance(stored, dict):
        changed = sorted(k for k in stored | value if stored.get(k) != value.get(k))
        return f"was made with other options: it differs in {', '.join(changed)}"
    return f"was made with the {name} {stored!r}, not {value!r}"


def _plain(value: Any) -> Any:
    """A value that JSON can hold: itself, or else its text, such as "nan"."""
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    return value if isinstance(value, int | str | None) else f"{value!r:.200}"
