"""Helpers for plugin authors. The built-in plugins use these and `simcouple`'s names, no others."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simcouple.execution.logs import log_file
from simcouple.execution.model.files import copy_files, make_once, place_of, walk_files
from simcouple.execution.model.importer import load_object
from simcouple.execution.mpi import mpi_defaults
from simcouple.execution.processes import describe_exit
from simcouple.execution.sandbox import Sandbox
from simcouple.interfaces.archiving_simulator import ArchivingSimulator, NotArchived
from simcouple.interfaces.confirmation import Ending
from simcouple.interfaces.executor import Shipment
from simcouple.interfaces.outcome import Outputs
from simcouple.interfaces.plugin import install_command, missing_packages
from simcouple.interfaces.simulator import Files
from simcouple.interfaces.trial import point_key
from simcouple.problem.expression import Expression
from simcouple.problem.hypervolume import most_balanced
from simcouple.problem.space import Params
from simcouple.stats.replications import replication_weights, stated_variances
from simcouple.util.compressed_files import is_compressed, read_decompressed, read_gzip
from simcouple.util.errors import in_file, suggest, under_key
from simcouple.util.number_parsing import detect_decimal_mark, is_number, parse_numbers
from simcouple.util.tables.parser import parse_table
from simcouple.util.tables.table import Table
from simcouple.util.text_files import (
    Encoding,
    check_os_text,
    decode_text,
    detect_encoding,
    open_text,
    read_bytes,
)
from simcouple.util.toml_files import read_toml

# These load on first use, which spares most workers the import of NumPy.
_LAZY_MODULES = {
    "Array": "interfaces.surrogate",
    "Polytope": "problem.polytope",
    "as_spec": "config.registry",
    "build_plugin": "config.registry",
}

if TYPE_CHECKING:
    from simcouple.config.registry import as_spec, build_plugin
    from simcouple.interfaces.surrogate import Array
    from simcouple.problem.polytope import Polytope
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY_MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"simcouple.{_LAZY_MODULES[name]}"), name)


__all__ = [
    "ArchivingSimulator",
    "Array",
    "Encoding",
    "Ending",
    "Expression",
    "Files",
    "NotArchived",
    "Outputs",
    "Params",
    "Polytope",
    "Sandbox",
    "Shipment",
    "Table",
    "as_spec",
    "build_plugin",
    "check_os_text",
    "copy_files",
    "decode_text",
    "describe_exit",
    "detect_decimal_mark",
    "detect_encoding",
    "in_file",
    "install_command",
    "is_compressed",
    "is_number",
    "load_object",
    "log_file",
    "make_once",
    "missing_packages",
    "most_balanced",
    "mpi_defaults",
    "open_text",
    "parse_numbers",
    "parse_table",
    "place_of",
    "point_key",
    "read_bytes",
    "read_decompressed",
    "read_gzip",
    "read_toml",
    "replication_weights",
    "stated_variances",
    "suggest",
    "under_key",
    "walk_files",
]
