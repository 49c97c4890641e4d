"""The versions of the tool and the packages that a model runs on."""

import hashlib
from functools import cache
from importlib import metadata

from simcouple.interfaces.simulator import Simulator


def tool_version(simulator: Simulator, libraries: list[str]) -> str:
    """Return the versions of the simulator's tool and of these `libraries`, as one string."""
    versions = [str(simulator.version() or ""), *map(_version_of, libraries)]
    return ", ".join(filter(None, versions))


def _version_of(package: str) -> str:
    for name in (package, None):
        try:
            distribution = metadata.distribution(name or _distributions()[package][0])
        except (metadata.PackageNotFoundError, KeyError):
            continue
        version = f"{package} {distribution.version}"
        if distribution.read_text("direct_url.json") is None:
            return version
        # Installed from a folder or a repository, it can change and keep its version number.
        record = (distribution.read_text("RECORD") or "").splitlines()
        own = sorted(row for row in record if row.startswith((f"{package}/", f"{package}.")))
        listing = "".join(row for row in own if "sha256=" in row)
        return f"{version}+{hashlib.sha256(listing.encode()).hexdigest()[:8]}"
    return ""


_distributions = cache(metadata.packages_distributions)
