"""The option `post`: cheap steps after the solver, which are repeated when a run is read again."""

import logging
import os
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import (
    ArchivingSimulator,
    Files,
    check_os_text,
    place_of,
    under_key,
    walk_files,
)
from simcouple_adapters.invocation.command_line import Lines, environment, run_steps, split
from simcouple_adapters.invocation.placeholders import Template, mentions, placeholder_values
from simcouple_adapters.invocation.programs import Programs
from simcouple_adapters.invocation.run_inputs import RunInputs

_log = logging.getLogger("simcouple")

POST_KEYS = ("post", "post_files")

_LARGEST_SNAPSHOT = 16 * 2**20
"""Up to this size, the files travel with the simulator, so an edit cannot disturb a study."""


class PostOptions(ArchivingSimulator.Options):
    """The options for the steps that follow the solver."""

    post: Lines = []  # noqa: RUF012
    """Cheap commands that run after the solver. Editing them or their scripts costs no run."""
    post_files: Files = []  # noqa: RUF012
    """Further files and folders that only `post` needs, such as a module that it imports."""


class PostFiles:
    """The files that only `post` is given. `sources` has each one by its place in a run.

    They are not in the prepared folder, which outlives an edit of them.
    """

    def __init__(self, sources: Mapping[str, Path]) -> None:
        self.sources = dict(sources)
        self.is_small = sum(p.stat().st_size for p in self._files().values()) <= _LARGEST_SNAPSHOT
        self._snapshot: dict[str, tuple[bytes, int]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Read the files when the simulator is packed, which is when it is fingerprinted too."""
        if self._snapshot is not None or not self.is_small:
            return vars(self)
        return vars(self) | {"_snapshot": {n: _content(p) for n, p in self._files().items()}}

    def fingerprint(self) -> dict[str, Path]:
        return {f"post's {place}": path for place, path in self.sources.items()}

    def copy_to(self, run: sc.Run) -> dict[Path, int]:
        """Copy the files, but never over one that the run wrote. Return the copies' times."""
        files = self._files() if self._snapshot is None else {}
        times = {}
        for place in self._snapshot or files:
            target, prepared = run.workdir / place, run.prepared / place
            if os.path.lexists(target) and _time_of(target) != (_time_of(prepared) or -1):
                continue
            data, mode = self._snapshot[place] if self._snapshot else _content(files[place])
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            target.write_bytes(data)
            target.chmod(mode)
            times[target] = _time_of(target) - 10**10  # Even a rewrite at once changes this.
            os.utime(target, ns=(times[target], times[target]))
        return times

    def _files(self) -> dict[str, Path]:
        return {
            str(place / Path(file).relative_to(top)): Path(file)
            for place, top in self.sources.items()
            for file in walk_files(str(top))
        }


def remove_stale_results(run: sc.Run, copies: Mapping[Path, int], patterns: Iterable[str]) -> None:
    """Remove the untouched `copies` that would be mistaken for the output files in `patterns`."""
    for pattern in patterns if copies else ():
        for path in (run.workdir / pattern, *run.workdir.glob(pattern)):
            if copies.get(path) == _time_of(path):
                path.unlink()


def check_post(options: PostOptions) -> None:
    """Raise an `InputError` for a line that is no command, or for files without a `post`."""
    with under_key("post"):
        for line in options.post:
            check_os_text(line)
            split(line)
    if options.post_files and not options.post:
        raise sc.InputError("are only for `post`. Add that, or use `files`.", "post_files")


def warn_of_seed() -> None:
    _log.warning(
        "Only `post` has {{ seed }}, but the solver still runs again for each seed. If the solver "
        "is slow and not random, let `post` average over seeds of its own."
    )


def warn_of_shared_files(paths: Iterable[Path]) -> None:
    for path in paths:
        _log.warning(
            "%s lies among the solver's files, so editing it repeats every run. If only `post` "
            "needs it, move it out of that folder.",
            path.name,
        )


class Post:
    """The steps of `post`, with the scripts, templates and other files that only they need.

    `solver_scripts` are the files that the solver needs whatever `post` names. Of the study's
    `files` and `templates`, those that `claims` accepts are not for the solver.
    """

    def __init__(
        self,
        options: PostOptions,
        folder: Path,
        solver_scripts: Collection[Path] = (),
        templates: Collection[Path] = (),
        encoding: str | None = "utf-8",
    ) -> None:
        check_post(options)
        self.lines, self._folder = options.post, folder
        self.programs = Programs(options.post, folder, "post")
        named = [*self.programs.scripts.values(), *options.post_files]
        self._own = [path for path in named if path not in solver_scripts]
        folders = [path for path in (*options.files, *templates) if not self.claims(path)]
        self._shared = [path for path in self._own if _lies_in(path, folders)]
        self.templates = {
            place_of(path, folder): Template(path, encoding)
            for path in templates
            if self.claims(path) and path.is_file()
        }
        copied = [*self.programs.copied, *options.post_files, *filter(self.claims, options.files)]
        self._files = PostFiles(
            {
                str(place_of(path, folder)): path
                for path in copied
                if self.claims(path) and path not in (*self._shared, *templates)
            }
        )
        self.copies_files = self._files.is_small and self.programs.all_copied

    def claims(self, path: Path) -> bool:
        """Return whether a listed file or folder belongs to the reading alone."""
        return _lies_in(path, self._own)

    @cached_property
    def takes_seed(self) -> bool:
        texts = (*self.lines, *(template.source for template in self.templates.values()))
        return any(mentions(text, "seed") for text in texts)

    def fingerprint(self, env: Mapping[str, str] | None) -> dict[str, Any]:
        """Return all that the steps depend on. With an `env`, their programs' checksums count."""
        if not self.lines:
            return {}
        declared: dict[str, Any] = {"post": list(map(self.programs.portable, self.lines))}
        declared |= self._files.fingerprint()
        for path in (p for p in self.programs.scripts.values() if p not in self.programs.copied):
            declared.setdefault(f"post's script {path.name}", []).append(path)
        declared |= {f"post's {place}": t.source for place, t in self.templates.items()}
        for name, checksum in self.programs.checksums(environment(env)) if env is not None else ():
            declared.setdefault(f"post's program {name}", []).append(checksum)
        return declared

    def require_programs(self, env: Mapping[str, str]) -> None:
        """Raise an `InputError` if a step cannot start, before a solver has run in vain."""
        self.programs.require(environment(env))
        for word in (split(line)[0] for line in self.lines):
            path = self.programs.scripts.get(word)
            if path and "/" in word and self.claims(path) and not os.access(path, os.X_OK):
                raise sc.InputError(f"{word} is not executable. Run: chmod +x {word}", "post")

    def check(self, space: sc.Space) -> set[str]:
        """Refuse placeholders that cannot be filled in, and return the names that they use."""
        with under_key("simulator"):
            inputs = self._inputs(space)
        inputs.check(space, all_used=True)
        warn_of_shared_files(self._shared)
        return inputs.names

    def run(
        self, run: sc.Run, takes_seed: bool, env: Mapping[str, str], results: Iterable[str] = ()
    ) -> int:
        """Run the steps, and return where in `run.stdout` the last one began to print.

        `results` are the patterns of the files from which outputs are read.
        """
        if not self.lines:
            return 0
        inputs, values = self._inputs(run.params), placeholder_values(run, takes_seed)
        copies = self._files.copy_to(run)
        inputs.write_templates(values, run.workdir)
        starts = []
        run_steps(
            inputs.steps, values, run.workdir, env, before=lambda: starts.append(_new_line(run))
        )
        remove_stale_results(run, copies, results)
        return starts[-1]

    def _inputs(self, parameters: Mapping[str, Any]) -> RunInputs:
        lines = list(map(self.programs.with_absolute_paths, self.lines))
        return RunInputs(lines, self.templates, {}, parameters, "post")


def _new_line(run: sc.Run) -> int:
    """End an unfinished line of the log, which would join the next number. Return its size."""
    with open(run.stdout, "ab+") as log:
        if size := log.seek(0, os.SEEK_END):
            log.seek(size - 1)
            size += log.write(b"\n" * (log.read(1) != b"\n"))
    return size


def _lies_in(path: Path, tops: Iterable[Path]) -> bool:
    return any(map(path.is_relative_to, tops))


def _content(path: Path) -> tuple[bytes, int]:
    return path.read_bytes(), path.stat().st_mode & 0o777 | 0o200


def _time_of(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0
