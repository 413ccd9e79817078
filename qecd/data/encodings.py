"""Turn the bytes of a file into text."""

import codecs
from collections.abc import Sequence

from qecd.data.cells import key_of
from qecd.errors import InputError

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850")
_OTHER_FILES = {
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): (
        "a spreadsheet, such as Excel's, or an archive",
        "Read it with pandas.read_excel, and give qecd.fit the DataFrame; or export it as CSV.",
    ),
    (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"): (
        "NetCDF or HDF5",
        "Read it with xarray.open_dataset, and give qecd.fit the DataArray of one variable.",
    ),
    (b"PAR1\x15",): ("Parquet", "Read it with pandas.read_parquet, and give qecd.fit that."),
    (b"\x1f\x8b",): ("a packed file", "Unpack it."),
}


def decode(content: bytes, wanted_names: Sequence[str]) -> str:
    """Return the text of a file. Among code pages, take one in which the wanted names appear."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    for starts, (kind, remedy) in _OTHER_FILES.items():
        if content.startswith(starts):
            raise InputError(f"This is {kind}, and not a text table. {remedy}")
    evens, odds = (content[first:4000:2].count(0) for first in (0, 1))
    if 8 * max(evens, odds) > len(content[:4000]) and 8 * min(evens, odds) < max(evens, odds):
        return content.decode("utf-16-be" if evens > odds else "utf-16-le", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        heads = {page: key_of(content[: 10**5].decode(page, "replace")) for page in _CODE_PAGES}
        best = max(
            heads, key=lambda page: sum(key_of(name) in heads[page] for name in wanted_names)
        )
        return content.decode(best, "replace")  # digits are the same in all of them
