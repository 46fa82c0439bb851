from bench.core.errors import BenchError


class ImageError(BenchError):
    """One image cannot be had. The engine works, so attempts that need another can go on."""


class NotBuilt(ImageError):
    """An environment is not there, and cannot be built offline."""
