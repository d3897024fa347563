"""A stage's record as a Zarr store or a JSON file, and the pieces of long stages as .npz files.

Everything is checksummed and written under a temporary name. What is missing or damaged loads as
None, so that it is computed again.
"""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvlingam.storage.codec import Encoded, decode, encode
from lvlingam.storage.folder import RunFolder, remove

CHECKSUM = "checksum"
ROWS = "rows-"  # starts the name of whatever holds rows of the table
OURS = re.compile(r"([\w-]*-)?[0-9a-f]{24}\.(zarr|json|npz)")


def digest(value: Any) -> str:
    """A key for a JSON value."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:24]


def checkpoint_name(stage: str, key: str) -> str:
    """A safe file name, less its suffix. A stage's name may hold any column's name."""
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', stage)[:60].strip('-')}-{key}"


def marked(name: str, kind: Any) -> str:
    """The name for a record of a class, which may declare that it `holds_rows`."""
    return ROWS + name if getattr(kind, "holds_rows", False) else name


@dataclass(frozen=True)
class Checkpoint:
    record: Any
    pieces: list[str]  # those that the stage used, which its next incremental run may use again


class Checkpoints:
    """The checkpoints of a run folder, whose lock the caller holds."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.stages = folder.path / "checkpoints"
        self.pieces = folder.path / "pieces"

    def save(self, name: str, checkpoint: Checkpoint, kind: Any, variables: Sequence[str]) -> Any:
        """Store a record, and return it as a later run will find it."""
        encoded = encode(checkpoint.record, variables)
        content = {"record": encoded.plain, "pieces": checkpoint.pieces}
        if encoded.arrays:
            files = _to_zarr(encoded, content)
            files[CHECKSUM] = _checksum(name, files)
            self.folder.write({self.stages / f"{name}.zarr": files})
        else:
            text = json.dumps({**content, CHECKSUM: digest([name, content])}, indent=1)
            self.folder.write({self.stages / f"{name}.json": text.encode()})
        return decode(kind, encoded.plain, {k: values for k, (_, values) in encoded.arrays.items()})

    def load(self, name: str, kind: Any) -> Checkpoint | None:
        store, arrays = self.stages / f"{name}.zarr", dict[str, np.ndarray]()
        try:
            if store.is_dir():
                paths = (path for path in store.rglob("*") if path.is_file())
                files = {path.relative_to(store).as_posix(): path.read_bytes() for path in paths}
                if files.pop(CHECKSUM) != _checksum(name, files):
                    return None
                content, arrays = _from_zarr(files)
            else:
                content = {**json.loads((self.stages / f"{name}.json").read_bytes())}
                if content.pop(CHECKSUM) != digest([name, content]):
                    return None
            return Checkpoint(decode(kind, content["record"], arrays), content["pieces"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save_piece(self, name: str, record: object) -> None:
        """A pass saves hundreds, so each is one file. The zip format brings the checksums."""
        encoded, buffer = encode(record), io.BytesIO()
        arrays: dict[str, Any] = {k: values for k, (_, values) in encoded.arrays.items()}
        arrays["$record"] = np.array(json.dumps([name, encoded.plain]).encode())
        np.savez(buffer, **arrays)
        self.folder.write({self.pieces / f"{name}.npz": buffer.getvalue()})

    def load_piece(self, name: str, kind: Any) -> Any | None:
        try:
            with zipfile.ZipFile(self.pieces / f"{name}.npz") as archive:
                # Reading a member to its end is what verifies it.
                members = {n.removesuffix(".npy"): archive.read(n) for n in archive.namelist()}
            arrays = {k: np.load(io.BytesIO(member)) for k, member in members.items()}
            saved_as, plain = json.loads(arrays["$record"].item())
            return decode(kind, plain, arrays) if saved_as == name else None
        except Exception:  # a damaged zip file fails in a dozen ways
            return None

    def prune(self, needed: Collection[str]) -> tuple[int, int]:
        """Remove checkpoints and pieces not named in `needed`. Returns their count and bytes."""
        unneeded = [
            path
            for path in (*self.stages.glob("*"), *self.pieces.glob("*"))
            if OURS.fullmatch(path.name) and path.stem not in needed
        ]
        files = (file for path in unneeded for file in (path, *path.rglob("*")) if file.is_file())
        size = sum(file.stat().st_size for file in files)
        for path in unneeded:
            remove(path)
        return len(unneeded), size


def _checksum(name: str, files: Mapping[str, bytes]) -> bytes:
    sums = [[file, hashlib.sha256(files[file]).hexdigest()] for file in sorted(files)]
    return digest([name, sums]).encode()


def _to_zarr(encoded: Encoded, attrs: dict[str, Any]) -> dict[str, bytes]:
    """The files of an xarray dataset, with one chunk an array.

    Zarr's format 2 is the one that specifies text labels and consolidated metadata. It is written
    here, because importing xarray and Zarr takes longer than all the stages of a small table.
    """
    import pyarrow as pa

    labels = {dim: ((dim,), np.array(names)) for dim, names in encoded.labels.items()}
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": attrs}
    chunks = {}
    for name, (dims, values) in (labels | encoded.arrays).items():
        metadata[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": dims}
        metadata[f"{name}/.zarray"] = {
            "zarr_format": 2,
            "shape": values.shape,
            "chunks": [max(size, 1) for size in values.shape],
            "dtype": values.dtype.str,
            "order": "C",
            "compressor": {"id": "zstd", "level": 1},
            "filters": None,
            "fill_value": None,
        }
        if values.size:
            index, content = ".".join("0" * max(values.ndim, 1)), values.ravel().view(np.uint8)
            chunks[f"{name}/{index}"] = pa.compress(content, "zstd", asbytes=True)
    consolidated = {".zmetadata": {"metadata": metadata, "zarr_consolidated_format": 1}}
    return chunks | {file: json.dumps(x).encode() for file, x in (metadata | consolidated).items()}


def _from_zarr(files: Mapping[str, bytes]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    import zarr
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    store = MemoryStore({file: Buffer.from_bytes(content) for file, content in files.items()})
    group = zarr.open_consolidated(store, mode="r", zarr_format=2)
    arrays = {name: np.asarray(a[...], _type(a)) for name, a in group.arrays()}
    return group.attrs.asdict(), arrays


def _type(array: Any) -> np.dtype:
    """Older releases of xarray write booleans as bytes, with their type as an attribute."""
    return np.dtype(array.attrs.get("dtype", array.dtype))
