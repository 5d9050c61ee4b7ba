"""Download a public feeder on request, and keep it as a case folder."""

from __future__ import annotations

import hashlib
import io
import sys
import tempfile
from pathlib import Path

from feederlab.basics.checks import checked_choice, checked_path, named_options
from feederlab.basics.errors import InputError
from feederlab.io.downloads import DOWNLOADS, FETCH_DIR, fetch_dir
from feederlab.io.folder import is_case_folder, write_folder
from feederlab.io.text import read_bytes

_TIMEOUT_SECONDS = 30
_README = """# {name}

## Source

{credit}.

The numbers are taken from <{url}>,
whose SHA-256 is `{sha256}`.
Its repository states no licence, and feederlab's licence does not cover the data.

## Changes

{changes}
"""


@named_options
def fetch_case(name: str, *, file: str | Path | None = None) -> Path:
    """Download `chiang69` or `bernal417` so that `load_case` knows it, and return its folder.

    Their sources state no licence. `file` is a copy that you downloaded yourself, and must have
    the same hash. The folder is in your cache, or in `FEEDERLAB_FETCH_DIR`. One that is there
    already is kept, and nothing is downloaded.
    """
    copy = None if file is None else checked_path("file", file)
    name = checked_choice("name", name, DOWNLOADS)
    download, folder = DOWNLOADS[name], fetch_dir() / name
    if copy is None and is_case_folder(folder):
        return folder
    print(
        f"Fetching {name} ({download.credit})\n  from {copy or download.url}\n"
        f"Its source, {download.repository} on GitHub, states no licence.",
        file=sys.stderr,
        flush=True,
    )
    data = _downloaded(name) if copy is None else read_bytes(copy)
    if (found := hashlib.sha256(data).hexdigest()) != download.sha256:
        cause = f"has the SHA-256 hash {found}, and should have {download.sha256}"
        raise _refusal(name, f"{copy or 'the download'} {cause}")
    _keep(name, data, folder)
    return folder


def _downloaded(name: str) -> bytes:
    import pooch

    received = io.BytesIO()
    try:
        pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(DOWNLOADS[name].url, received, None)
    except (OSError, ValueError) as error:
        response = getattr(error, "response", None)
        if response is None:
            raise _refusal(name, f"the connection failed ({type(error).__name__})") from error
        raise _refusal(name, f"the server answered {response.status_code}") from error
    return received.getvalue()


def _refusal(name: str, cause: str) -> InputError:
    return InputError(
        f"{name} was not fetched: {cause}. Download {DOWNLOADS[name].url} yourself, save it "
        f"unchanged, and run `feederlab fetch {name} --file PATH`."
    )


def _keep(name: str, data: bytes, folder: Path) -> None:
    """The folder appears whole or not at all. A case that is there already stays."""
    download = DOWNLOADS[name]
    case = download.read(data.decode("latin-1")).replace(name=name)
    readme = _README.format(
        name=name,
        credit=download.credit,
        url=download.url,
        sha256=download.sha256,
        changes="\n".join(f"- {change}" for change in download.changes),
    )
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetching-", dir=folder.parent) as work:
            draft = Path(work, name)
            write_folder(case, draft)
            (draft / "README.md").write_text(readme, encoding="utf-8")
            draft.rename(folder)
    except OSError as error:
        if not is_case_folder(folder):
            raise InputError(
                f"{folder}: cannot be written: {error.strerror}. {FETCH_DIR} names another folder."
            ) from None
