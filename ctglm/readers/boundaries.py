"""The outlines of areas, from a GeoJSON file, a GeoPackage or a shapefile on this computer."""

import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

from ctglm.core.checks import choose, listing, optional
from ctglm.core.spelling import either
from ctglm.readers.archives import DAMAGE, unpacked

# A GeoDataFrame, whose package is optional.
Boundaries: TypeAlias = Any

_JSON = (".geojson", ".json")
# GDAL goes by a file's content, and some of its other formats fetch from the network.
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\x00\x00\x27\x0a"}
_FORMATS = (*_JSON, *_SIGNATURES)
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")
_SAVE_AGAIN = "Download it again, or save it from QGIS as a GeoPackage."


def read_boundaries(source: object, layer: str | None = None) -> Boundaries:
    """Return the rows that have polygons. ``layer`` is one of a GeoPackage, or a file in a zip."""
    geopandas = optional("geopandas", "maps", "A map")
    if isinstance(source, geopandas.GeoSeries):
        source = geopandas.GeoDataFrame(geometry=source)
    if isinstance(source, geopandas.GeoDataFrame):
        if layer is not None:
            raise ValueError(
                "layer is for a file, and these boundaries are a GeoDataFrame. Leave out layer."
            )
        return _polygons(source, "The GeoDataFrame")
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"boundaries must be a path or a GeoDataFrame, not a {type(source).__name__}."
        )
    path = _local(source)
    if path.suffix.lower() != ".zip":
        return _polygons(_read(path, layer), path.name)
    members = _members(path)
    member, layer = _member(path, members, layer)
    with _extracted(path, member, members) as file:
        return _polygons(_read(file, layer), path.name)


def _local(source: str | os.PathLike[str]) -> Path:
    if re.match(r"\w{2,}:[/\\]|[/\\]vsi", text := os.fspath(source)):
        raise ValueError(f"{text} is not a file on this computer. Download it, and give its path.")
    path = Path(source).expanduser()
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the .shp, .gpkg or .geojson file in it.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path of the boundaries.")
    if path.suffix.lower() not in (*_FORMATS, ".zip"):
        raise ValueError(
            f"{path.name} is not a file of boundaries. Give a .geojson, .gpkg or .shp file, or a "
            ".zip that holds one."
        )
    return path


def _several(name: str, kind: str, names: list[str]) -> ValueError:
    flag = either("layer=", "map_layer", "--map-layer")
    return ValueError(
        f"{name} holds {len(names)} {kind}: {listing(names, 12)}. Choose with {flag}."
    )


def _members(path: Path) -> list[PurePosixPath]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [PurePosixPath(x) for x in archive.namelist() if "__MACOSX" not in x]
    except DAMAGE as error:
        raise ValueError(f"{path.name} is damaged or incomplete. Download it again.") from error


def _member(
    path: Path, members: list[PurePosixPath], layer: str | None
) -> tuple[PurePosixPath, str | None]:
    """Return the file to read in a zip, and the layer if that is still to be chosen."""
    files = [x for x in members if x.suffix.lower() in _FORMATS]
    # Beside other formats, a plain .json is a description.
    files = [x for x in files if x.suffix.lower() != ".json"] or files
    if not files:
        raise ValueError(
            f"{path.name} holds no .shp, .gpkg or .geojson file ({listing(members)}). If it holds "
            "another zip, unpack it first."
        )
    if len(named := [x for x in files if layer in (str(x), x.name, x.stem)]) == 1:
        return named[0], None
    if len(files) > 1:
        raise _several(path.name, "files of boundaries", list(map(str, files)))
    return files[0], layer


@contextmanager
def _extracted(path: Path, member: PurePosixPath, members: list[PurePosixPath]) -> Iterator[Path]:
    """Yield a file of a zip, with the other parts of a shapefile beside it."""
    with ExitStack() as stack:
        file = stack.enter_context(unpacked(path, str(member)))
        for other in members:
            ending = other.suffix.lower()
            if ending in _COMPANIONS and str(other)[:-4].lower() == str(member)[:-4].lower():
                stack.enter_context(unpacked(path, str(other))).replace(file.with_suffix(ending))
        yield file


def _read(path: Path, layer: str | None) -> Boundaries:
    kind = path.suffix.lower()
    if layer is not None and kind != ".gpkg":
        raise ValueError(f"{path.name} has no layers, so leave out the layer {layer!r}.")
    if kind in _JSON:
        return _read_json(path)
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES[kind]):
            raise ValueError(f"{path.name} is damaged, or is not a {kind} file. {_SAVE_AGAIN}")
    for ending in _COMPANIONS[:2] if kind == ".shp" else ():
        if not any(path.with_suffix(x).is_file() for x in (ending, ending.upper())):
            raise ValueError(
                f"{path.name} needs {path.stem}{ending} beside it. A shapefile is several files: "
                "copy them all to one folder."
            )
    pyogrio = optional("pyogrio", "maps", "A map")
    try:
        with warnings.catch_warnings():
            # GDAL remarks on heights and on the direction of rings, which do not change a map.
            warnings.simplefilter("ignore")
            layers = [name for name, shape in pyogrio.list_layers(path.resolve()) if shape]
            if layer is None and len(layers) > 1:
                raise _several(path.name, "layers", layers)
            layer = choose("layer", layer, layers) if layer else next(iter(layers), None)
            try:
                return pyogrio.read_dataframe(path.resolve(), layer=layer)
            except UnicodeDecodeError:
                return pyogrio.read_dataframe(path.resolve(), layer=layer, encoding="cp1252")
    except (RuntimeError, optional("shapely.errors", "maps", "A map").ShapelyError) as error:
        raise ValueError(f"{path.name} cannot be read ({error}). {_SAVE_AGAIN}") from error


def _read_json(path: Path) -> Boundaries:
    """Read GeoJSON without GDAL, which refuses UTF-16 and follows links to coordinate systems."""
    geopandas, contents = optional("geopandas", "maps", "A map"), path.read_bytes()
    try:
        try:
            document = json.loads(contents)
        except UnicodeDecodeError:
            document = json.loads(contents.decode("cp1252"))
        features = [{"properties": {}, "geometry": None} | x for x in document["features"]]
        frame = geopandas.GeoDataFrame.from_features(features)
    except Exception as error:
        # Shapely has errors of its own for each way in which a polygon can be wrong.
        where = f" at line {error.lineno:,}" if isinstance(error, json.JSONDecodeError) else ""
        raise ValueError(f"{path.name} is not valid GeoJSON{where}. {_SAVE_AGAIN}") from error
    if "id" not in frame and any("id" in feature for feature in features):
        frame["id"] = [feature.get("id") for feature in features]
    return frame


def _polygons(frame: Boundaries, name: str) -> Boundaries:
    shapely = optional("shapely", "maps", "A map")
    shapes = getattr(frame, "geometry", None)
    if shapes is None or not (has_area := shapely.area(shapes.to_numpy()) > 0).any():
        raise ValueError(
            f"{name} has no polygons. A map needs the outlines of areas, not points or lines."
        )
    return frame[has_area].reset_index(drop=frame.index.name in (None, *frame.columns))
