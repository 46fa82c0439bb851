import pytest

from bench.sandbox.images.destinations import with_slashes


@pytest.mark.parametrize(
    ("given", "built"),
    [
        ("COPY a b .", "COPY a b ./"),
        ("add --chown=1 a \\\n  b $HOME\r", "add --chown=1 a   b $HOME/"),
        ("COPY *.py .", "COPY *.py ./"),
        ('COPY ["a b", "c", "/my app"]', 'COPY ["a b", "c", "/my app/"]'),
        ("COPY [ab].py c /app", "COPY [ab].py c /app/"),
    ],
)
def test_several_sources_go_to_a_folder(given, built):
    assert with_slashes(f"FROM a\n{given}\n") == f"FROM a\n{built}\n"


@pytest.mark.parametrize(
    "dockerfile",
    [
        "COPY --from=a --chown=1 b c",
        "COPY *.jar app.jar",
        'COPY a b "/app/"',
        'COPY ["a b", "c d"]',
        "COPY []",
        "# COPY a b c\nRUN echo \\\n  COPY a b c",
        "COPY <<E /a\nCOPY $a b c\nE",
    ],
)
def test_the_rest_is_left_alone(dockerfile):
    assert with_slashes(dockerfile) == dockerfile
