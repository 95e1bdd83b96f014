"""Bring a manifest of any earlier version up to the current one, a version at a time."""

from typing import Any

from gspsx._io.saved import schema, version1, version2

_STEPS = {1: version1.to_version_2, 2: version2.to_version_3}  # from each version to the next


def to_current_version(version: int, kind: str, manifest: dict[str, Any]) -> Any:
    """Return the manifest as ``schema`` describes it."""
    for step in range(version, schema.VERSION):
        manifest = _STEPS[step](kind, manifest)
    return manifest
