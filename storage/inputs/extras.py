"""The packages that only some formats need."""

import importlib
from types import ModuleType

from lvlingam.stages.errors import InputError

# By module: what to install, and our extra that includes it.
PACKAGES = {
    "deltalake": ("deltalake", "delta"),
    "h5netcdf": ("h5netcdf h5py", "netcdf"),
    "h5py": ("h5netcdf h5py", "netcdf"),
    "openpyxl": ("openpyxl", "excel"),
    "pyreadstat": ("pyreadstat", "stats"),
    "python_calamine": ("python-calamine", "excel"),
}


def needed(module: str, name: str, kind: str) -> ModuleType:
    """A module that is needed to read the input `name`, which is of some `kind`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        packages, extra = PACKAGES[module]
        raise InputError(
            f"{name} is {kind}, which needs the extra {extra!r}: pip install {packages}"
        ) from None
