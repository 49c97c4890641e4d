"""FMUs that are compiled from a few lines of C."""

import re
import zipfile
from pathlib import Path

import fmpy.fmi2
import fmpy.fmi3

from support import need


def compile_fmu(path, source, description, resources=None):
    """Write the FMU. Each function that the source lacks does nothing, and succeeds."""
    module = fmpy.fmi3 if 'fmiVersion="3' in description else fmpy.fmi2
    platform = fmpy.platform_tuple if module is fmpy.fmi3 else fmpy.platform
    every = set(re.findall(r'"(fmi[23][A-Z]\w+)"', Path(module.__file__).read_text()))
    idle = (f"int {name}(void) {{ return 0; }}\n" for name in every if f"{name}(" not in source)
    code, library = path.with_suffix(".c"), path.with_suffix(".so")
    code.write_text(source + "".join(idle))
    need(["cc", "-shared", "-fPIC", "-o", library, code], "cc")
    identifier = re.search(r'modelIdentifier="(\w+)"', description)[1]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(library, f"binaries/{platform}/{identifier}.so")
        for name, text in (resources or {}).items():
            archive.writestr(f"resources/{name}", text)
    return path
