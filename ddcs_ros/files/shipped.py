"""Find the files of config/ and the version, however the package was installed."""

from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

from ddcs_ros.errors import DdcsError, InputError


def shipped_config(name: str) -> Path:
    """Return the path of config/`name` in a source tree, a pip install or a workspace."""
    folder = _config_folder()
    if not (folder / name).is_file():
        shipped = sorted(str(p.relative_to(folder)) for p in folder.rglob("*") if p.is_file())
        raise InputError(f"{name} is not a shipped file; choose from {', '.join(shipped)}")
    return folder / name


def version() -> str:
    """That of package.xml, which a source tree and a workspace have; or else of the pip install."""
    manifest = _config_folder().with_name("package.xml")
    if manifest.is_file():
        return str(ElementTree.parse(manifest).findtext("version"))
    return metadata.version("ddcs_ros")


def _config_folder() -> Path:
    """Search from this very file, so that code and configuration are of one version."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file():
        return package.parent / "config"
    for prefix in package.parents:
        folder = prefix / "share" / "ddcs_ros" / "config"
        if folder.is_dir():
            return folder
    raise DdcsError(f"share/ddcs_ros/config is in no folder above {package}; reinstall ddcs_ros")
