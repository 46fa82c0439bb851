from bench.core.errors import BenchError


class ImageError(BenchError):
    """One image cannot be had. The engine works, so attempts that need another can go on."""


class NotBuilt(ImageError):
    """An environment is not there, and cannot be built offline."""


def reason_of(error: Exception) -> object:
    """The engine's own words, without the request that its client library puts before them."""
    return getattr(error, "explanation", None) or error


def engine_failure(failure: str, error: Exception) -> ImageError:
    return ImageError(f"{failure}: {reason_of(error)}. Run `bench doctor` to check Docker.")
