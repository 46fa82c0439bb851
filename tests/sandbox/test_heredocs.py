import json
import random
import subprocess

import pytest

from bench.sandbox.images.heredocs import without_heredocs


def printed_by(instruction):
    [line] = without_heredocs(instruction).text.splitlines()
    return subprocess.check_output(json.loads(line.removeprefix("RUN ")), text=True)


@pytest.mark.parametrize(
    ("instruction", "printed"),
    [
        ("RUN cat <<EOF\n$((1 + 1))\n# kept\n\nEOF", "2\n# kept\n\n"),
        ('RUN cat <<"E" | \\\n  tr a b\na $x\nE', "b $x\n"),
        ("RUN cat<<EOF\na\nEOF", "a\n"),
        ("run cat << A; cat <<-B\n1\nA\n\t2\n\tB", "1\n2\n"),
        ("RUN <<EOF\r\necho a\r\necho b\r\nEOF\r", "a\nb\n"),
    ],
)
def test_a_run_does_what_a_shell_would(instruction, printed):
    assert printed_by(instruction) == printed


@pytest.mark.parametrize(
    "dockerfile",
    [
        "RUN echo $((1<<2))\n2",
        "RUN echo '<<EOF' \"a <<EOF\"\nEOF",
        "RUN cat <<<EOF\nEOF",
        "RUN cat <<EOF\nnever closed",
        "# RUN cat <<EOF\nENV A=<<EOF\nEOF\n",
    ],
)
def test_what_is_no_here_document_is_left_alone(dockerfile):
    assert without_heredocs(dockerfile) == (dockerfile, {}, False)


def test_the_shell_of_the_stage_is_used():
    text = 'SHELL ["bash", "-ec"]\nRUN <<E\na\nE\nFROM b\nRUN --mount=x <<E\nb\nE'
    runs = [line for line in without_heredocs(text).text.split("\n") if line.startswith("RUN")]
    assert runs == ['RUN ["bash", "-ec", "a\\n"]', 'RUN --mount=x ["/bin/sh", "-c", "b\\n"]']


@pytest.mark.parametrize("seed", range(20))
def test_any_quoted_content_arrives_unchanged(seed):
    draw = random.Random(seed)
    words = ["FROM a", "RUN <<X", "$HOME", "\\", "'", '"', "#", "\t", "é", "\n", "EOF2", " EOF"]
    content = "".join(draw.choices(words, k=30)) + "\n"
    assert printed_by(f"RUN cat <<'EOF'\n{content}EOF") == content
    copied = without_heredocs(f"COPY --chown=1 <<'EOF' /a\n{content}EOF")
    [(path, text)] = copied.files.items()
    assert (copied.text, text) == (f"COPY --chown=1 {path} /a", content)
