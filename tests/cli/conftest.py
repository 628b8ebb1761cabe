import shutil

import pytest

from ctglm.cli.main import main


@pytest.fixture(scope="session")
def women_file(tmp_path_factory, synthetic):
    synthetic.write(path := tmp_path_factory.mktemp("survey") / "women.dta")
    return path


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, women_file, natural):
    monkeypatch.chdir(tmp_path)
    shutil.copy(women_file, "women.dta")
    labels = [f"{a}-{a + 4}" for a in natural["age_start"]]
    natural.assign(Umur=labels).drop(columns=["age_start", "age_end"]).to_csv(
        "table.csv", index=False
    )

    def run(*words):
        try:
            status = main(
                [
                    word
                    for text in map(str, words)
                    for word in ([text] if "~" in text else text.split())
                ]
            )
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
