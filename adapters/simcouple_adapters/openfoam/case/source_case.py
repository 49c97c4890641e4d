"""A user's case, and which of its files the results of a run may depend on."""

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

import simcouple as sc
from simcouple.toolkit import in_file, is_number, place_of, suggest
from simcouple_adapters.invocation.command_line import split
from simcouple_adapters.openfoam.case.allrun import named_files, names_above, without_comments
from simcouple_adapters.openfoam.dictionaries.lookup import dictionary_values, includes
from simcouple_adapters.openfoam.foam_files import TIME_NAME, find_file, read_foam, time_folders

LARGEST_DICTIONARY = 2**20
"""The size in bytes from which a file is taken for data, and not searched for file names."""
_IN_CASE_FOLDER = re.compile(r"""(?:"\.\.|FOAM_CASE\}?|<case>)/(?:\.\./)*([\w.+-]+)""")
_RELATIVE_PATH = re.compile(r'"(?:\./)?([\w+-]+[./][\w./+-]+)"')
_RESULT = re.compile(
    rf"{TIME_NAME.pattern}|processors?\d.*|processors|postProcessing|VTK|EnSight|dynamicCode"
    r"|logs?|log\..*|.*\.log|.*\.runs|.*\.db([-.].*)?|\.git|\.venv|__pycache__"
)
_SCRIPT_ENDINGS = (".sh", ".bash", ".py", ".m4", ".mk", "Makefile")


class Case:
    """The user's case, or a folder of cases that one script runs. It is only ever read.

    `parts` maps the place of each file or folder that results may depend on to its source.
    `elsewhere` lists files that are included by their absolute path, and so are not copied.
    `inputs` is all that lies in the case's folder, except old results and files that a run has
    `produced`. `scripts` has the text of each script that the steps lead to, without comments.
    `links` maps each symbolic link within the case to its target.
    """

    def __init__(
        self,
        folder: Path,
        study: Path,
        added: Iterable[Path],
        steps: list[str],
        produced: Collection[str],
    ) -> None:
        self.folder = folder
        self._study = study
        self.parts: dict[str, Path] = {}
        self.scripts: dict[str, str] = {}
        self.elsewhere: list[Path] = []
        self._require_case(steps)
        self.inputs = [
            p for p in sorted(folder.iterdir()) if _is_input(p) and p.name not in produced
        ]
        self._named: set[str] = set()
        for path in self._named_by(steps):
            shell = rf"(?<!\S)(?:\w*sh|source|\.) +\S*{re.escape(path.name)}"
            self._read_scripts(path, bool(re.search(shell, "\n".join(steps))))
        self._add_case(folder, added)
        for path in self._named_by(steps):
            self.add(path)
        self._add_named()
        self._refuse_paths_above(steps)
        for place in list(self.files()):
            self._follow_includes(place, self.text_if_small(place))
        self.links = dict(self._links())

    def _require_case(self, steps: list[str]) -> None:
        folder = self.folder
        if _is_case(folder) or (steps and any(folder.glob("*/system/controlDict*"))):
            return
        hint = suggest(folder.name, (p.name for p in sorted(folder.parent.glob("*")) if p.is_dir()))
        if inner := sorted(path.parents[1].name for path in folder.glob("*/system/controlDict*")):
            hint = f'Name one of {", ".join(inner)}, or run them all with steps = ["./Allrun"].'
        elif folder.is_dir():
            hint = "It has no system/controlDict."
        raise sc.InputError(f"{str(folder)!r} is no OpenFOAM case. {hint}", "case")

    def _named_by(self, steps: list[str]) -> Iterator[Path]:
        """Yield the scripts and data files among the words of the steps."""
        self._named |= named_files("\n".join(steps))
        for word in (w for line in steps for w in split(line)):
            found = (base / word for base in (self.folder, self._study))
            if not (os.path.isabs(word) or ".." in word or self.find(without_orig_folder(word))):
                yield from [Path(os.path.abspath(p)) for p in found if os.path.isfile(p)][:1]

    def _read_scripts(self, path: Path, is_script: bool = False) -> None:
        """Note what a file names if it is a script, and go on to the scripts that it names."""
        if self.place_of(path) in self.scripts or path.stat().st_size > LARGEST_DICTIONARY:
            return
        text = read_foam(path)
        if not (is_script or _is_script(path, text)):
            return
        self.scripts[self.place_of(path)] = without_comments(text)
        self._named |= (names := named_files(text))
        for pattern in ("*", "*/*", "*/*/*"):
            for other in sorted(self.folder.glob(pattern)):
                is_named = other.name in names or (other.suffix == ".py" and other.stem in names)
                top = self.folder / other.relative_to(self.folder).parts[0]
                if is_named and other.is_file() and _is_input(top):
                    self._read_scripts(other)

    def _add_case(self, folder: Path, added: Iterable[Path] = ()) -> None:
        """Add a case's dictionaries, its mesh, and the fields that it starts from."""
        originals = [*folder.glob("0.orig"), *folder.glob("0.org")]
        first = [*time_folders(folder)[:1], *originals]
        first.sort(
            key=lambda path: float(without_orig_folder(path.name))
        )  # Old results come later.
        restored = [path for path in originals if path.name in self._named]
        for path in (folder / "system", folder / "constant", *first[:1], *restored, *added):
            self.add(path)
        control = os.path.normpath(f"{folder.relative_to(self.folder)}/system/controlDict")
        start = self.values(control).get("startTime", "0")
        for time in time_folders(folder) if is_number(start) else ():
            if float(time.name) == float(start):
                self.add(time)
        if self._runs_decomposed():
            for processor in sorted(folder.glob("processor*/")):
                times = (t for t in time_folders(processor) if t.name == start)
                for path in (processor / "constant", *time_folders(processor)[:1], *times):
                    self.add(path)

    def _runs_decomposed(self) -> bool:
        """Return whether the steps use processor folders that they do not make themselves."""
        is_parallel = not self._named.isdisjoint({"-parallel", "runParallel"})
        return is_parallel and self._named.isdisjoint({"decomposePar", "redistributePar"})

    def _add_named(self) -> None:
        """Add what the scripts and the dictionaries name, until that names nothing new."""
        if not _is_case(self.folder):
            for inner in (path for path in self.inputs if _is_case(path)):
                self._add_case(inner)
                self.inputs = [path for path in self.inputs if path != inner]
                for path in (p for p in sorted(inner.iterdir()) if _is_input(p)):
                    self.add(path)
        for path in (path for path in self.inputs if self._is_named(path)):
            self.add(path)
        seen: set[str] = set()
        while unseen := sorted(set(self.files()) - seen):
            seen.update(unseen)
            for text in map(self.text_if_small, unseen):
                for name in _IN_CASE_FOLDER.findall(text):
                    if name != ".." and not re.fullmatch(r"postProcessing|[\d.]+|0\.orig", name):
                        self.add(self.folder / name)
                for name in _RELATIVE_PATH.findall(re.sub(r"//.*", "", text)):
                    top = self.folder / name.partition("/")[0]
                    if top in self.inputs and os.path.isfile(self.folder / name):
                        self.add(top)

    def _is_named(self, path: Path) -> bool:
        names = {path.name, path.name.removesuffix(".gz")}
        if path.suffix in (".py", ".vrt", ".cel", ".bnd", ".node", ".ele", ".face"):
            names.add(path.stem)  # A module, or a mesh that a converter takes by its stem.
        is_matched = any(fnmatchcase(name, pattern) for pattern in self._named for name in names)
        return is_matched and not (path.suffix == ".toml" and path.name not in self._named)

    def _refuse_paths_above(self, steps: list[str]) -> None:
        """Refuse a script that reads from above the case, where a copy would find nothing."""
        for place, text in (*self.scripts.items(), ("a step", "\n".join(steps))):
            for name in names_above(text):
                target = Path(os.path.abspath(self.folder / os.path.dirname(place) / name))
                is_outside = not target.is_relative_to(self.folder) and target.exists()
                if is_outside and not (self.folder / target.name).exists():
                    raise sc.InputError(
                        f"{place} reads {name}, which a copy of the case would not find. Move "
                        "that into the case, or make `case` the folder above and name the script "
                        f'as in steps = ["{self.folder.name}/Allrun"].',
                        "case",
                    )

    def _follow_includes(self, place: str, text: str) -> None:
        """Note the files that a dictionary includes from outside the case."""
        for _, target in includes(text, place):
            if target.startswith("..") and glob.glob(target, root_dir=self.folder):
                raise sc.InputError(
                    f"{place} includes {target}, which a copy of the case would not find. "
                    "Move that file into the case, or include it by its absolute path.",
                    "case",
                )
            found = map(Path, sorted(glob.glob(target))) if os.path.isabs(target) else ()
            for path in (path for path in found if path.is_file() and path not in self.elsewhere):
                self.elsewhere.append(path)
                self._follow_includes(str(path), read_foam(path))

    def _links(self) -> Iterator[tuple[str, str]]:
        """Yield the places of links to other files of the case, each with its target's place."""
        for place, top in self.parts.items():
            for path in (path for path in top.rglob("*") if path.is_symlink()):
                link = str(place / path.relative_to(top))
                target = os.path.normpath(os.path.join(os.path.dirname(link), os.readlink(path)))
                source = self.find(target)
                is_same = source and source.exists() and path.exists() and source.samefile(path)
                if is_same or not (path.exists() or target.startswith(("..", "/"))):
                    yield link, target

    def add(self, path: Path) -> None:
        if path.exists():
            self.parts.setdefault(self.place_of(path), path)

    def place_of(self, path: Path) -> str:
        """Return a file's place in a run: its path from the case, or else from the study file."""
        base = self.folder if path.is_relative_to(self.folder) else self._study
        place = os.path.normpath(place_of(path, base))
        return place if place.partition("/")[0] in self._named else without_orig_folder(place)

    def files(self) -> Iterator[str]:
        """Yield the places of all files except those of the mesh."""
        for place, top in self.parts.items():
            for path in sorted(top.rglob("*")) if top.is_dir() else [top]:
                is_mesh = "polyMesh" in path.parts and "Dict" not in path.name
                if path.is_file() and not is_mesh:
                    yield str(place / path.relative_to(top)).removesuffix(".gz")

    def find(self, place: str, endings: Iterable[str] = ("", ".orig")) -> Path | None:
        """Return the source of a file, which may be gzipped or have one of the `endings`."""
        for top in sorted(self.parts, key=len, reverse=True):
            if PurePosixPath(place).is_relative_to(top):
                path = self.parts[top] / PurePosixPath(place).relative_to(top)
                for name in (f"{path}{ending}" for ending in endings):
                    if os.path.isfile(name) or os.path.isfile(f"{name}.gz"):
                        return Path(name)
        return None

    def versions(self, file: str) -> list[str]:
        """Return the places of a file and of the originals from which a run may restore it."""
        place = os.path.normpath(file).removesuffix(".gz").removesuffix(".orig")
        zero = re.compile(r"(?<![^/])0(?:\.ori?g)?(?=/)")
        places = dict.fromkeys(zero.sub(name, place, 1) for name in ("0", "0.orig", "0.org"))
        found = [p for p in places if self.find(p, ("", ".orig") if self.restores(p) else ("",))]
        originals = (f"{p}.orig" for p in places if not self.restores(p))
        return found + [p for p in originals if self.find(p, ("",))]

    def restores(self, place: str) -> bool:
        """Return whether we must restore a missing file from its .orig, as no script does so."""
        name = f"{os.path.basename(place)}.orig"
        return not any(p.endswith(".orig") and fnmatchcase(name, p) for p in self._named)

    def text(self, place: str) -> str:
        if (path := self.find(place)) is None:
            raise sc.InputError(f"the case has no file {place!r}. {suggest(place, self.files())}")
        return read_foam(path)

    def text_if_small(self, place: str) -> str:
        """Return a file's text, or "" if the file is missing or too large for a dictionary."""
        found = (path := self.find(place)) and find_file(path)
        return self.text(place) if found and found.stat().st_size < LARGEST_DICTIONARY else ""

    def values(self, place: str) -> dict[str, str]:
        """Return the values of a dictionary by their paths, as far as they can be read."""
        with in_file(self.find(place) or place):
            return dictionary_values(place, self.text_if_small)


def without_orig_folder(place: str) -> str:
    """Return the place with 0 for 0.orig, as a run has it where no script restores that folder."""
    return re.sub(r"^0\.ori?g(?=/|$)", "0", os.path.normpath(place))


def is_script_file(path: Path) -> bool:
    is_small = os.path.isfile(path) and path.stat().st_size <= LARGEST_DICTIONARY
    return is_small and _is_script(path, read_foam(path))


def _is_case(folder: Path) -> bool:
    return any((folder / "system").glob("controlDict*"))


def _is_input(path: Path) -> bool:
    return path.exists() and not _RESULT.fullmatch(path.name)


def _is_script(path: Path, text: str) -> bool:
    if text.startswith("#!") or path.name.endswith(_SCRIPT_ENDINGS):
        return True
    is_named_so = path.name.startswith("All") or "RunFunctions" in text
    return (is_named_so or os.access(path, os.X_OK)) and "\0" not in text and "FoamFile" not in text
