import io
import sys

import pytest

from distwri import cli
from tests.support import write_small_job


@pytest.mark.parametrize("encoding", ["cp1251", "ascii"])
def test_a_terminal_with_a_narrow_code_page(tmp_path, monkeypatch, encoding):
    def shown(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        for name, value in {"stdout": stream, "stderr": stream, "argv": ["", *arguments]}.items():
            monkeypatch.setattr(sys, name, value)
        with pytest.raises(SystemExit):
            cli.main()
        return stream.buffer.getvalue().decode(encoding)

    monkeypatch.setattr(cli.signal, "signal", lambda *arguments: None)
    assert "11 x 14 nodes" in shown("check", str(write_small_job(tmp_path)), "--workers", "0")
    assert "modele\\u5730.toml: no such file" in shown("check", "modèle地.toml")
