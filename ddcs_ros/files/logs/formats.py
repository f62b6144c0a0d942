"""Tell a log's format by its first bytes, since names mislead, and hand it to its reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from polars.exceptions import PanicException

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import archives
from ddcs_ros.files.logs.delimited import read_delimited
from ddcs_ros.files.logs.source import MAX_BYTES, Source
from ddcs_ros.files.logs.table import LogTable
from ddcs_ros.files.logs.variables import variable_tables
from ddcs_ros.files.text import reading

_OTHER_FORMATS = {
    b"\x93NUMPY": "a single NumPy array; save named ones with numpy.savez",
    b"\x89HDF": "an HDF5 file; save the signals as CSV",
    b"ULog\x01": "a PX4 log; convert it with ulog2csv",
    b"TDSm": "a TDMS file; save the signals as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed; unpack it first",
    b"rosbag2_bagfile_information": "the description of a bag; give the folder that holds it",
}


def read_tables(source: Source) -> list[LogTable]:
    """The wanted signals of any log but a bag."""
    path = source.path
    with reading(path, MAX_BYTES), TemporaryDirectory() as folder, path.open("rb") as file:
        start, scratch = file.read(4096), Path(folder, "log")
        for mark, advice in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise source.error(f"this is {advice}.")
        is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        is_workbook = is_zip and any(mark in start for mark in (b"xl/", b".xml", b".rels"))
        if (is_workbook and b".npy" not in start[:300]) or start.startswith(b"\xd0\xcf\x11\xe0"):
            with _damage_reported(source, "workbook"):
                archives.write_sheet(source, scratch)
            log = source.config.log.model_copy(update={"encoding": "utf-8"})
            source.config = source.config.model_copy(update={"log": log})
            return [read_delimited(source, scratch)]
        if is_zip:
            with _damage_reported(source, "NumPy file"):
                variables = archives.npz_variables(source, path)
        elif start.startswith(b"PAR1") and b"\0" in start:
            with _damage_reported(source, "Parquet file"):
                variables = archives.parquet_variables(source)
        elif b"\0" in start[:128] and (start[:6] == b"MATLAB" or path.suffix.lower() == ".mat"):
            if start.startswith(b"MATLAB 7.3"):
                source.require_extra("h5py", "matlab")
            with _damage_reported(source, "MATLAB file"):
                variables = archives.mat_variables(source, scratch)
        else:
            return [read_delimited(source, path)]
    return variable_tables(source, variables)


@contextmanager
def _damage_reported(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, PanicException) as error:  # Damage surfaces as errors of a dozen types.
        cause = str(error).partition("\n")[0][:200]
        raise source.error(f"this {kind} is damaged or too large ({cause}).") from None
