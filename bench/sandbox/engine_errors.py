"""Words for an error of Docker's client library. It is not imported here, since that is slow."""


def reason_of(error: Exception) -> object:
    """The engine's own words, without the request that its client library puts before them."""
    return getattr(error, "explanation", None) or error


def with_advice(failure: str, error: Exception) -> str:
    return f"{failure}: {reason_of(error)}. Run `bench doctor` to check Docker."
