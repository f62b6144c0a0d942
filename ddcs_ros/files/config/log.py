"""The keys of the section `log`."""

from typing import Annotated, Any

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import values
from ddcs_ros.files.config.sections import Section, key
from ddcs_ros.files.config.values import checked, one_of

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}


def _encoding(value: Any, name: str) -> str:
    encoding = values.text(value, name)
    try:
        b"\xff\0\0\0".decode(encoding, errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"{name} must name an encoding, such as cp1251; got '{value}'.") from None
    return encoding


class LogSection(Section):
    """What to say about a log where the file itself leaves it open."""

    time_column: Annotated[str | None, checked(values.text)] = key(
        "Column or variable with the time; none, if rows are sample_time apart. Unset: by name.",
        None,
    )
    time_unit: Annotated[str | None, one_of(*SECONDS_PER)] = key(
        f"Unit of a numeric time: {', '.join(SECONDS_PER)}. Unset: as the log shows.", None
    )
    time_format: Annotated[str | None, checked(values.text)] = key(
        "Format of dates, as for strptime, such as '%d/%m/%Y %H:%M:%S'. Unset: as the log shows.",
        None,
    )
    decimal: Annotated[str | None, one_of("point", "comma")] = key(
        "The decimal mark: point or comma. Unset: as the log shows.", None
    )
    encoding: Annotated[str | None, checked(_encoding)] = key(
        "Encoding of a text log, such as cp1251. Unset: as the log shows.", None
    )
    sheet: Annotated[str | None, checked(values.text)] = key(
        "The sheet of a workbook to read. Unset: the first that has the names.", None
    )
