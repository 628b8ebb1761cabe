import pytest

from ctglm.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, synthetic, natural):
    monkeypatch.chdir(tmp_path)
    synthetic.write("women.dta")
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
