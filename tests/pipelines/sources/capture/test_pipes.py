"""Both ways of reading a pipe, the one for Windows too."""

import os

import pytest

from pipelines.sources.capture.pipes import selecting, threaded


@pytest.mark.parametrize("reader_of", [selecting, threaded])
def test_a_reader_tells_silence_from_data_and_from_the_end(reader_of):
    outlet, inlet = os.pipe()
    read = reader_of(outlet)
    assert read(0.01) is None
    for word in (b"one", b"two", b"three"):
        os.write(inlet, word)
        assert read(10) == word
    assert read(0) is None
    os.close(inlet)
    assert read(10) == b""
    os.close(outlet)
