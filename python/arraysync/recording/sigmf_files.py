"""Finds and opens SigMF recordings: a pair of files, a collection of them, or an archive."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError, check_keys
from ..files import parse_json, read_json
from ..limits import MAX_ANTENNAS, MAX_JSON_BYTES
from .dataset import Dataset, Interleaved, side_by_side
from .datatype import Datatype
from .metadata import Metadata, check_extensions, core_fields
from .spatial import GEOMETRY, apply_spatial, in_channel_order
from .storage import Storage, open_archive, open_file

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

# Checking the hash of a longer file would keep its first sample waiting.
_MAX_HASHED_BYTES = 64 << 20

#: Gives the file of that name in a folder or an archive, or None.
Finder = Callable[[str], Storage | None]


def find_sigmf(path: Path) -> Path | None:
    """The metadata, collection or archive that `path` names, perhaps by data file or stem."""
    if path.name.endswith((META, COLLECTION, *ARCHIVES)) and path.exists():
        return path
    if path.name.endswith(DATA):
        candidates = [path.with_name(path.name.removesuffix(DATA) + META)]
    elif path.is_file():
        return _describing(path)
    else:
        stem = str(path).removesuffix(".sigmf-").removesuffix(".sigmf")  # As Tab completes it.
        candidates = [Path(stem + suffix) for suffix in (META, COLLECTION, *ARCHIVES)]
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _describing(path: Path) -> Path | None:
    """The metadata beside a file of another program's format, if it names that file."""
    meta = path.with_suffix(META)
    section = read_json(meta).get("global") if meta.is_file() else None
    return meta if isinstance(section, dict) and section.get("core:dataset") == path.name else None


def open_sigmf(path: Path, datatype: Datatype | None, sample_rate: float | None) -> Dataset:
    if path.name.endswith(ARCHIVES):
        find, name = _look_inside(path)
    else:
        find, name = _look_beside(path), path.name
    top = find(name) or open_file(path)
    if not name.endswith(COLLECTION):
        return _open_pair(find, name, top, datatype, sample_rate, _geometry_beside(find, top))
    parts, collection = [], _collection(top)
    geometry = collection.get(GEOMETRY)
    for stream in _stream_names(top.name, collection):
        meta = find(stream + META)
        if meta is None:
            raise InputError(f"{top.name} lists {stream}{META}, which is missing; put it beside it")
        parts.append(_open_pair(find, stream + META, meta, datatype, sample_rate, geometry))
    return side_by_side(top.name, in_channel_order(parts))


def _look_beside(path: Path) -> Finder:
    def find(name: str) -> Storage | None:
        return open_file(path.parent / name) if (path.parent / name).exists() else None

    return find


def _look_inside(path: Path) -> tuple[Finder, str]:
    """A finder for an archive, and the name of its collection or only recording."""
    members = [(Path(name).name, member) for name, member in open_archive(path).items()]
    # macOS adds a "._" twin of every file.
    names = [name for name, _ in members if not name.startswith("._")]
    tops = [n for n in names if n.endswith(COLLECTION)] or [n for n in names if n.endswith(META)]
    if not tops:
        raise InputError(f"{path} holds no {META} file; is it a whole SigMF archive?")
    by_name = dict(members)
    if len(tops) > 1 or any(names.count(n) > 1 for n in set(names) if n.endswith(META)):
        raise InputError(
            f"{path} holds several recordings and no one collection that orders them; unpack it "
            "and name them in antenna order"
        )
    return (lambda name: by_name.get(Path(name).name)), tops[0]


def _document(storage: Storage) -> dict[str, Any]:
    return parse_json(storage.peek(0, MAX_JSON_BYTES + 1), storage.name)


def _collection(storage: Storage) -> dict[str, Any]:
    document = _document(storage)
    check_keys(storage.name, document, ["collection"])
    fields = core_fields(storage.name, document["collection"], ["extensions", "streams"])
    check_extensions(storage.name, fields.get("extensions"))
    return document["collection"]


def _geometry_beside(find: Finder, meta: Storage) -> Any:
    """That of the collection which a recording says it belongs to."""
    section = _document(meta).get("global")
    name = section.get("core:collection") if isinstance(section, dict) else None
    collection = find(Path(name).name + COLLECTION) if isinstance(name, str) else None
    return _collection(collection).get(GEOMETRY) if collection else None


def _stream_names(where: str, collection: dict[str, Any]) -> list[str]:
    streams = collection.get("core:streams")
    if not isinstance(streams, list) or not 1 <= len(streams) <= MAX_ANTENNAS:
        raise InputError(f"core:streams in {where} must list 1 to {MAX_ANTENNAS} recordings")
    names = []
    for stream in streams:
        if isinstance(stream, list) and stream:  # SigMF 1.0 has [name, hash] pairs.
            stream = {"name": stream[0]}
        name = stream.get("name") if isinstance(stream, dict) else None
        if not isinstance(name, str):
            raise InputError(f"a stream in {where} lacks the key 'name'; add it")
        names.append(name.removesuffix(META))
    return names


def _open_pair(
    find: Finder,
    name: str,
    meta: Storage,
    datatype: Datatype | None,
    sample_rate: float | None,
    geometry: Any,
) -> Dataset:
    metadata = Metadata(_document(meta), meta.name, sample_rate)
    if datatype not in (None, metadata.datatype):
        raise InputError(
            f"{meta.name} says its samples are {metadata.datatype}, not {datatype}; "
            "leave the datatype out"
        )
    data_name = name.removesuffix(META) + DATA
    if "dataset" in metadata.fields:
        other = metadata.fields["dataset"]
        if not isinstance(other, str) or Path(other).name != other:
            raise InputError(f"core:dataset in {meta.name} must be a file name, without a folder")
        data_name = str(Path(name).parent / other)
    data = find(data_name)
    if data is None and metadata.fields.get("metadata_only"):
        raise InputError(f"{meta.name} is metadata only, with no samples; give a whole recording")
    if data is None:
        raise InputError(f"the data file {data_name} of {meta.name} is missing; put it beside it")
    dataset = Interleaved(
        data, metadata.datatype, metadata.antennas, metadata.headers, metadata.trailing_bytes
    )
    if "sha512" in metadata.fields and data.size <= _MAX_HASHED_BYTES:
        _check_hash(data, str(metadata.fields["sha512"]))
    dataset.name, dataset.kind, dataset.sample_rate = meta.name, "SigMF", metadata.sample_rate
    dataset.captures = [c for c in metadata.captures if c.start < dataset.samples]
    return apply_spatial(dataset, metadata.spatial, geometry)


def _check_hash(data: Storage, expected: str) -> None:
    digest, step = hashlib.sha512(), 1 << 20
    for offset in range(0, data.size, step):
        digest.update(data.read(offset, min(step, data.size - offset)).data)
    if digest.hexdigest() != expected.lower():
        raise InputError(
            f"{data.name} is truncated or altered, as it does not match its core:sha512; copy it "
            "again, or remove that key from the metadata"
        )
