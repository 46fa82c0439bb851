"""Images as the parts of a message. They are held as data URLs, so that a run is self-contained."""

import base64
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.core.records import Json

_SIGNATURES = {
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "gif": b"GIF8",
    "webp": b"RIFF....WEBP",
}
_DATA_URL = re.compile(r"data:image/[\w.+-]+;base64,")
_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA")


def image_part(image: Any, folder: Path) -> Json:
    """A relative path is looked for in `folder` first. Raises ValueError for what is no image."""
    return {"type": "image_url", "image_url": {"url": _data_url(image, folder)}}


def _data_url(image: Any, folder: Path) -> str:
    if isinstance(image, Mapping):  # As the hub's Parquet files hold one.
        image = image.get("bytes") or image.get("path")
    if isinstance(image, str) and _DATA_URL.match(image):
        return image
    data = _content(image, folder)
    kinds = (kind for kind, start in _SIGNATURES.items() if re.match(start, data, re.DOTALL))
    if not (kind := next(kinds, None)):
        raise ValueError(f"{image!r:.80} is not a PNG, JPEG, GIF or WebP image")
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def _content(image: Any, folder: Path) -> bytes:
    if isinstance(image, bytes):
        return image
    try:
        if isinstance(image, str | os.PathLike):
            path = Path(image).expanduser()
            path = folder / path if (folder / path).is_file() else path
            if path.is_file():
                return path.read_bytes()
        elif hasattr(image, "save") and hasattr(image, "convert"):
            buffer = io.BytesIO()
            (image if image.mode in _PNG_MODES else image.convert("RGB")).save(buffer, "PNG")
            return buffer.getvalue()
    except OSError as error:
        raise ValueError(f"{image!r:.80} cannot be read ({error.strerror or error})") from None
    raise ValueError(f"{image!r:.80} is not a PIL image, a file or a data URL")
