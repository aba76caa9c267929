from collections import Counter
from types import SimpleNamespace

from typer import Typer
from typer.testing import CliRunner

from bsn_rx.cli.soak import soak
from bsn_rx.lab.soak.run import Memory, Outcome
from bsn_rx.lab.soak.score import Score
from bsn_rx.model.packet import Packet


def test_a_minute_passes_through_a_wrap_steps_and_restarts(caplog):
    caplog.set_level("INFO", "bsn_rx")  # puts back the level that the command changes
    app = Typer()
    app.command()(soak)
    result = CliRunner().invoke(app, ["--minutes", "1"])
    assert result.exit_code == 0, result.output
    for told in "slot wraps: 1", "estimator restarts: 1", "| Repeated readings | 0 |":
        assert told in result.output


def test_each_kind_of_fault_fails_the_soak():
    score, sent = Score(), [Packet(1, seq, b"a") for seq in range(3)]
    score.on_frame(SimpleNamespace(readings=[sent[0], sent[0], Packet(1, 0, b"b")]))
    score.add(SimpleNamespace(packets=sent), due=True)
    assert (score.delivered, score.repeats, score.wrong) == (1, 1, 1)
    one_object_a_frame = [Memory(3, 500_000, 200.0), Memory(30, 561_000, 200.0)]
    assert len(Outcome(30, score, Counter(), Counter(), one_object_a_frame).faults) == 4
