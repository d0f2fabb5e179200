"""Settings files for the tests of the loaders."""

import pytest

from eluwatch.config import SettingsError

GLUCOSE = '[[peaks]]\nname = "glucose"\nretention_min = 9.4\n'
INSTRUMENT = '[[instruments]]\nname = "HPLC-1"\nfolders = ["exports"]\n'


def written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def problems(load, path):
    with pytest.raises(SettingsError) as refusal:
        load(path)
    return str(refusal.value).split("\n")
