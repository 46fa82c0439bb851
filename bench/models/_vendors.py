"""Where each vendor's API is, and where its users keep their address and key."""

from typing import NamedTuple


class Vendor(NamedTuple):
    sdk: str
    url: str
    url_variable: str
    key_variable: str


OPENAI = Vendor("openai", "https://api.openai.com/v1", "OPENAI_BASE_URL", "OPENAI_API_KEY")
ANTHROPIC = Vendor(
    "anthropic", "https://api.anthropic.com/v1", "ANTHROPIC_BASE_URL", "ANTHROPIC_API_KEY"
)
