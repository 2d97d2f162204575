import numpy as np
import pandas as pd
import pytest

from bayesego.errors import InputError
from bayesego.space import Choice, Integer, Real, Space
from bayesego.tables import read_points, read_runs
from bayesego.tables.names import spell_constraints

LOG = """\
Run,When,Angle (deg),blades,Metal,rig,Lift,Remarks
1,2024-05-01,1.5,3,steel,7,0.5,
2,2024-05-01,2.5,5,brass,7,NaN,mesh broke
3,2024-05-02,4.5,2,Steel,7,0.75,
4,2024-05-02,3.5,3,brass,7,,queued
5,2024-05-03,0.5,4,steel,7,#N/A,
6,2024-05-03,2.0,4,brass,7,1.25,12
"""
ANGLE = "Angle (deg)"


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, **options):
        (tmp_path / "runs.csv").write_text(text, encoding="utf-8")
        return read_runs(tmp_path / "runs.csv", *arguments, **options)

    return read


def test_a_log_book_becomes_inputs_and_statuses(read):
    runs = read(LOG, "LIFT")
    assert runs.space.inputs == {
        ANGLE: Real(0.5, 4.5),
        "blades": Integer(2, 5),
        "Metal": Choice(["brass", "steel"]),
    }
    assert runs.y.tolist() == [0.5, 0.75, 1.25]
    assert (runs.rows("failed"), runs.rows("pending")) == ([3, 6], [5])
    np.testing.assert_array_equal(runs.U, runs.space.encode(runs.X))


def test_the_description_tells_every_choice(read):
    told = read(LOG).describe()
    for fact in (
        "3 finished runs, 2 failed (rows 3, 6), 1 pending (row 5)",
        "Response: Lift",
        "0.5 to 4.5",
        "2 to 5, whole numbers",
        "'Run' (an index), 'When' (dates), 'rig' (it never varies), 'Remarks' (notes)",
        "Read 'Steel' in 'Metal' as 'steel'",
    ):
        assert fact in told


@pytest.mark.parametrize(
    ("name", "values", "is_input"),
    [
        ("", "0 1 2 3 4 5", False),
        ("k", "1 2 3 4 5 6", False),
        ("Sample ID", "17 4 9 23 8 11", False),
        ("run", "3 1 2 6 5 4", False),
        ("day", "1.5.2024 1.5.2024 2.5.2024 2.5.2024 2.5.2024 3.5.2024", False),
        ("Date", "45001 45001 45002 45004 45004 45007", False),
        ("who", "ann bob cy dee eve fay", False),
        ("index", "1.33 1.5 1.41 1.6 1.52 1.45", True),
        ("ID (mm)", "1.5 2 2.5 2 1.5 3", True),
        ("x1", "0 1 2 3 4 5", True),
        ("stages", "1 3 2 6 5 4", True),
        ("time", "1 2 4 8 16 32", True),
        ("coating", "none wax none oil wax oil", True),
        ("mesh", "2D 3D 2D 3D 2D 3D", True),
    ],
)
def test_which_columns_are_inputs(read, name, values, is_input):
    rows = [f"{value},0.{i + 1},{i}.5" for i, value in enumerate(values.split())]
    runs = read("\n".join([f"{name},x,y", *rows]), "y")
    assert runs.space.names == ([name, "x"] if is_input else ["x"])
    assert ("Not inputs" in runs.describe()) != is_input


def test_one_category_in_several_spellings(read):
    rows = [
        f"{name},{i}.5" for i, name in enumerate(["Béton", "Be\u0301ton", "béton.", "Co", "CO"])
    ]
    assert read("\n".join(["kind,y", *rows])).space.inputs == {
        "kind": Choice(["Béton", "CO", "Co"])
    }


def test_a_lone_input_may_count_up(read):
    assert read("t,y\n0,5\n1,3\n2,4\n3,4\n4,9\n").space.inputs == {"t": Integer(0, 4)}


def test_the_response_tells_the_header_from_a_row_of_descriptions(read):
    runs = read("a,y\nthe width,the drag\nfurlong,stone\n1.5,3\n2.5,4\n", "Y")
    assert runs.frame.to_dict("list") == {"a": [1.5, 2.5], "y": [3, 4]}


def test_a_lone_category_may_be_pending(read):
    assert read("kind,y\nred,\nblue,2\nred,3\nblue,\n").rows("pending") == [2, 5]


def test_a_first_run_without_numbers_is_no_header(read):
    with pytest.raises(InputError, match="row 2, column 'a'"):
        read("a,y\n.1x,NaN\n.3,1\n.5,3\n.7,1\n")


def test_naming_a_column_makes_it_an_input(read):
    assert read(LOG, "lift", "run, angle").space.names == ["Run", ANGLE]
    assert read(LOG, "lift", bounds=["rig=5:9"]).space.inputs["rig"] == Integer(5, 9)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("blades=1:8", Integer(1, 8)),
        ("blades=1.0:8.0", Real(1, 8)),
        ("blades=0,5:8", Real(0.5, 8)),
        ("blades=real", Real(2, 5)),
        ("BLADES = :9 : log", Integer(2, 9, log=True)),
        ("blades=2,3,4,5,9", Choice([2, 3, 4, 5, 9])),
        ("blades=choice", Choice(["2", "3", "4", "5"])),
        ({"blades": (0, 9)}, Real(0, 9)),
    ],
)
def test_bounds(read, bounds, expected):
    assert read(LOG, "lift", bounds=bounds).space.inputs["blades"] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": ["blades=8:1"]}, "must be below"),
        ({"bounds": ["blades=1,8"]}, "a range or two categories"),
        ({"bounds": ["blades=1:nan"]}, "not a plain number"),
        ({"bounds": ["blades"]}, "Cannot read the bounds"),
        ({"bounds": ["blade=1:8"]}, "Did you mean 'blades'"),
        ({"bounds": ["angle=int"]}, "whole"),
        ({"bounds": ["metal=0:1"]}, "row 2, column 'Metal'"),
        ({"bounds": ["lift=0:1"]}, "both an input and an output"),
        ({"bounds": ["rig=0:9"], "inputs": "angle"}, "not among the inputs"),
        ({"inputs": "rig"}, "7 in every run"),
        ({"inputs": "Angle (rad)"}, "Unknown column"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(LOG, "lift", **options)


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("4.5", "4.S", r"row 4, column 'Angle \(deg\)'"),
        ("4.5", "", r"row 4, column 'Angle \(deg\)'"),
        ("0.75", "0.7S", "row 4, column 'Lift'"),
        ("Steel", "", "row 4, column 'Metal'"),
    ],
)
def test_a_bad_cell_is_named(read, old, new, place):
    with pytest.raises(InputError, match=place):
        read(LOG.replace(old, new), "lift")


def test_names_that_differ_only_in_case_stay_apart(read):
    text = "t,T,Yy,yY\n1,5,1,2\n2,7,3,4\n"
    assert read(text, "Yy", "T").space.inputs == {"T": Integer(5, 7)}
    with pytest.raises(InputError, match="could be 'Yy' or 'yY'"):
        read(text, "yy")


def test_an_exported_campaign_keeps_its_failures_and_other_outputs_apart(read):
    text = "id,status,x,y,cm,reason\n1,done,.1,5,.3,\n2,failed,.2,,,crash\n3,pending,.3,,,\n"
    runs = read(text + "4,done,.4,6,.2,\n", "y")
    assert runs.space.names == ["x"]
    assert runs.status.tolist() == ["done", "failed", "pending", "done"]


def test_appended_proposals_are_pending_runs(read):
    runs = read(LOG + f"{ANGLE},blades,Metal\n1.75,2,brass\n", "lift")
    assert runs.rows("pending") == [5, 9]
    assert runs.frame.loc[9, runs.space.names].tolist() == [1.75, 2, "brass"]


def test_a_data_frame_follows_the_same_rules():
    frame = pd.DataFrame({"id": [1, 2, 3], "x": [1.234, 2.345, 0.1 + 0.2], "y": [1, np.nan, 2]})
    runs = read_runs(frame, "y")
    assert runs.X.to_dict("list") == {"x": [1.234, 0.1 + 0.2]}
    assert runs.rows("failed") == [1]


def test_too_many_inputs(read):
    wide = pd.DataFrame(np.random.default_rng(0).random((3, 300))).add_prefix("c").to_csv()
    assert read(wide, "c0", "c7").space.names == ["c7"]
    with pytest.raises(InputError, match="limit of 100 inputs"):
        read(wide)
    with pytest.raises(InputError, match="101 inputs, over the limit of 100"):
        read_runs(pd.DataFrame(np.random.default_rng(0).random((3, 102))))


def test_points_are_matched_by_name(tmp_path):
    space = Space({"size": (0, 1), "kind": Choice(["a b", 2])})
    (path := tmp_path / "points.csv").write_text("KIND,note,Size (mm)\nA B,x,0.5\n2.0,y,7\n")
    assert read_points(path, space).to_dict("list") == {"size": [0.5, 7], "kind": ["a b", 2]}
    path.write_text("kind,size\nc,0.5\n")
    with pytest.raises(InputError, match="row 2, column 'kind': 'c' is not one of"):
        read_points(path, space)


def test_constraints_may_spell_names_loosely():
    spelt = spell_constraints(
        ["d1 content (%) + 1e3*E <= sqrt(t)"], ["D1 content (%)", "e", "t (s)"]
    )
    assert spelt == ["`D1 content (%)` + 1e3*`e` <= sqrt(`t (s)`)"]


@pytest.mark.parametrize(
    "name", ["crossed_barrel", "flyer_plate", "irsn_test", "irsn_train", "mcycle", "p3ht", "yacht"]
)
def test_real_files_agree_with_pandas(shared, name):
    path = shared(f"data/{name}.csv")
    runs, expected = read_runs(path), pd.read_csv(path)
    assert [*runs.space.names, runs.response] == list(expected.columns)
    np.testing.assert_allclose(runs.frame, expected, rtol=1e-11)
    assert runs.has_replicates == (name in ("crossed_barrel", "mcycle", "p3ht"))
