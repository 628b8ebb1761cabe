import pandas as pd
import pytest

from ctglm.core.place_names import disagreeing_names, name_columns


def differing(ours, theirs):
    return disagreeing_names(pd.DataFrame({"nama_bps": ours}), pd.DataFrame({"nama": theirs}))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("S I A K", "Kabupaten Siak"),
        ("KOTA BARU", "Kab. Kotabaru"),
        ("[71] BOGOR", "Kota Bogor"),
        ("MAHAKAM HULU", "Mahakam Ulu"),
        ("Kep. Seribu", "Kabupaten Administrasi Kepulauan Seribu"),
        ("Padang Sidempuan", "Kota Padangsidimpuan"),
        ("West Java", "JAWA BARAT"),
    ],
)
def test_spellings_of_one_place_agree(ours, theirs):
    assert differing([ours], [theirs]).empty


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Kota Bogor", "Kabupaten Bogor"),
        ("Bandung", "Bandung Barat"),
        ("Bolaang Mongondow Utara", "Bolaang Mongondow Timur"),
        ("Indragiri Hulu", "Indragiri Hilir"),
        ("Batang", "Batam"),
    ],
)
def test_neighbours_disagree(ours, theirs):
    assert differing([ours], [theirs]).to_dict("list") == {"ours": [ours], "theirs": [theirs]}


def test_a_plain_name_beside_its_city_is_the_regency():
    assert len(differing(["BOGOR", "KOTA BOGOR"], ["Kota Bogor", "Bogor"])) == 2


def test_codes_and_categories_are_not_names():
    frame = pd.DataFrame(
        {
            "gid": ["IDN.1.1_1", "IDN.1.2_1", "IDN.1.3_1", "IDN.1.4_1"],
            "x": pd.Categorical(["Pidie", "Bireuen", None, "Sabang"]),
            "province": "Aceh",
            "flag": ["", "", "rse>25%", ""],
            "tfr": 2.0,
        }
    )
    assert name_columns(frame) == ["x"]
    assert list(disagreeing_names(frame, frame[["gid"]])) == ["ours", "theirs"]


def test_the_two_official_systems(shared):
    real = pd.read_csv(shared / "indonesia_districts" / "districts.csv")
    assert disagreeing_names(real[["nama_bps"]], real[["nama"]]).empty
    both = real[["kode_bps", "nama_bps"]].merge(
        real[["kode_dagri_2020", "nama", "kode_bps"]].rename(columns={"kode_bps": "true"}),
        left_on="kode_bps",
        right_on="kode_dagri_2020",
    )
    wrong = both[both["kode_bps"] != both["true"]]
    for rows in (both, wrong):
        names = disagreeing_names(rows[["nama_bps"]], rows[["nama"]])
        assert set(names.index) <= set(wrong.index)
        assert len(names) >= len(wrong) - 2 > 150
