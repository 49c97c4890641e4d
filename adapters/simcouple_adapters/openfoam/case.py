"""The files of a user's case that a run needs: its settings, but not its old results."""

import glob
import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

import simcouple as sc
from simcouple.toolkit import copy_files, in_file, place_of, suggest
from simcouple_adapters.openfoam.fields import time_folders
from simcouple_adapters.openfoam.includes import includes
from simcouple_adapters.openfoam.reading import read_dictionary
from simcouple_adapters.openfoam.syntax import read_foam, without_mark

_LARGEST_DICTIONARY = 2**20
_DECOMPOSITION = "system/decomposeParDict"
_BESIDE = re.compile(r"""(?:"\.\.|FOAM_CASE\}?|<case>)/(?:\.\./)*([\w.+-]+)""")


class Case:
    """`parts` has the source of each file or folder, by its place in a run's case.

    Files `elsewhere` are included by their absolute path, and so are read where they lie.
    """

    def __init__(self, folder: Path, study: Path, added: Iterable[Path]) -> None:
        self.folder = folder
        self._study = study
        if not any((folder / "system").glob("controlDict*")):
            beside = (path.name for path in sorted(folder.parent.glob("*")) if path.is_dir())
            hint = "It has no system/controlDict." if folder.is_dir() else ""
            raise sc.InputError(
                f"{str(folder)!r} is no OpenFOAM case. {hint or suggest(folder.name, beside)}",
                "case",
            )
        first = [*time_folders(folder)[:1], *folder.glob("0.orig"), *folder.glob("0.org")]
        first.sort(key=lambda path: float(normal_place(path.name)))  # Old results come later.
        self.parts: dict[str, Path] = {}
        for path in (folder / "system", folder / "constant", *first[:1], *added):
            self.add(path)
        self.add(folder / self.settings("system/controlDict").get("startTime", "0"))
        self.elsewhere: list[Path] = []
        for place in list(self.files()):
            for name in _BESIDE.findall(self.text_if_small(place)):
                if name != ".." and not re.fullmatch(r"postProcessing|[\d.]+|0\.orig", name):
                    self.add(folder / name)
        for place in list(self.files()):
            self._follow_includes(place, self.text_if_small(place))

    def _follow_includes(self, place: str, text: str) -> None:
        for _, target in includes(text, place):
            if target.startswith("..") and glob.glob(
                os.path.join(glob.escape(str(self.folder)), target)
            ):
                raise sc.InputError(
                    f"{place} includes {target}, which a copy of the case would not find. "
                    "Move that file into the case, or include it by its absolute path.",
                    "case",
                )
            found = map(Path, sorted(glob.glob(target))) if os.path.isabs(target) else ()
            for path in (path for path in found if path.is_file() and path not in self.elsewhere):
                self.elsewhere.append(path)
                self._follow_includes(str(path), read_foam(path))

    def add(self, path: Path) -> None:
        if path.exists():
            self.parts.setdefault(self.place_of(path), path)

    def add_named(self, words: Iterable[str]) -> None:
        """The scripts and data files among the words of a command."""
        for word in (w for w in words if not os.path.isabs(w) and ".." not in w):
            for base in (self.folder, self._study):
                if os.path.isfile(base / word) and not self.find(normal_place(word)):
                    self.add(Path(os.path.abspath(base / word)))

    def place_of(self, path: Path) -> str:
        """As in the case, or else as beside the study file."""
        base = self.folder if path.is_relative_to(self.folder) else self._study
        return normal_place(str(place_of(path, base)))

    def files(self) -> Iterator[str]:
        """The places of all files, but for the mesh."""
        for place, top in self.parts.items():
            for path in sorted(top.rglob("*")) if top.is_dir() else [top]:
                is_mesh = "polyMesh" in path.parts and "Dict" not in path.name
                if path.is_file() and not is_mesh:
                    yield str(place / path.relative_to(top)).removesuffix(".gz")

    def find(self, place: str) -> Path | None:
        """The source of a file, which may be gzipped or end in .orig."""
        for top in sorted(self.parts, key=len, reverse=True):
            if PurePosixPath(place).is_relative_to(top):
                path = self.parts[top] / PurePosixPath(place).relative_to(top)
                for ending in ("", ".gz", ".orig", ".orig.gz"):
                    if Path(f"{path}{ending}").is_file():
                        return Path(f"{path}{ending}".removesuffix(".gz"))
        return None

    def text(self, place: str) -> str:
        if (path := self.find(place)) is None:
            raise sc.InputError(f"the case has no file {place!r}. {suggest(place, self.files())}")
        return read_foam(path)

    def text_if_small(self, place: str) -> str:
        path = self.find(place)
        found = path and (path if path.exists() else Path(f"{path}.gz"))
        return self.text(place) if found and found.stat().st_size < _LARGEST_DICTIONARY else ""

    def settings(self, place: str) -> dict[str, str]:
        """The top-level values of a dictionary, as far as they can be read."""
        text = re.sub(r"\{\{.*?\}\}", "1", self.text_if_small(place))
        with in_file(self.find(place) or place):
            values = read_dictionary(text) or {}
        return {keys[0]: value for keys, value in values.items() if len(keys) == 1}

    def decomposition(self, cores: int) -> str | None:
        """A decomposeParDict that cuts slices along x, unless the case's own is for these cores."""
        if cores == 1 or self.settings(_DECOMPOSITION).get("numberOfSubdomains") == str(cores):
            return None
        header = (
            "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }"
        )
        cuts = f"{{ n ({cores} 1 1); delta 0.001; }}"
        # Later entries override earlier ones, and the case's constraints stay.
        return (
            f"{self.text_if_small(_DECOMPOSITION) or header}\nnumberOfSubdomains {cores};\n"
            f"method simple;\nsimpleCoeffs {cuts}\n"
        )

    def copy_to(self, target: Path) -> None:
        for place, path in self.parts.items():
            copy_files(path, target / place)
            for copy in (target / place, *(target / place).rglob("*")):  # It may be read-only.
                os.chmod(copy, copy.stat().st_mode | stat.S_IWUSR)
        for path in (target / place for place in self.files()):
            if path.is_file() and path.stat().st_size < _LARGEST_DICTIONARY:
                data = path.read_bytes()
                if (clean := without_mark(data)) != data:
                    path.write_bytes(clean)
        for original in [*target.glob("0/*.orig"), *target.glob("0/*.orig.gz")]:
            plain = original.with_name(original.name.partition(".orig")[0])
            if not (plain.exists() or Path(f"{plain}.gz").exists()):
                shutil.copy2(original, original.with_name(original.name.replace(".orig", "")))


def normal_place(place: str) -> str:
    """As a run has it: 0.orig/U is 0/U."""
    return re.sub(r"^0\.ori?g(?=/|$)", "0", os.path.normpath(place))
