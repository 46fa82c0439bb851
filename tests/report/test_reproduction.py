import pytest

from bench.report.reproduction import print_reproduction, reproduction
from bench.store.reader import StoredRun
from tests.support.staged import stage


@pytest.mark.parametrize(
    ("now", "said"),
    [
        ("correct", "Reproduced: the pack's only verdict is the same."),
        ("wrong", "The pack's only verdict came out otherwise."),
    ],
)
def test_a_pack_of_one_verdict_is_spoken_of_in_the_singular(tmp_path, capsys, now, said):
    first = stage(tmp_path / "first", {"x:1": ["correct"]})
    second = stage(tmp_path / "second", {"x:1": [now]})
    with StoredRun(first.run_dir) as packed, StoredRun(second.run_dir) as run:
        print_reproduction(reproduction(packed, run, second, [], is_repeat=True))
    assert capsys.readouterr().out.splitlines()[-1] == said
