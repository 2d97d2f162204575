import shutil

import pandas as pd
import pytest

from bayesego import Campaign, Choice, InputError, Integer, Pareto, Real
from bayesego.campaign.store.database import Store
from tests.cli.running import bayesego
from tests.cli.specs import write_spec


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("asked")
    spec = write_spec(folder, None, inputs='x = [0, 1]\nkind.choices = ["a", "=b"]')
    assert len(bayesego("ask", folder / "a.db", "--spec", spec, "-n", 3).rows) == 3
    return folder


@pytest.fixture
def path(asked, tmp_path):
    """A campaign with three pending runs."""
    return shutil.copytree(asked, tmp_path, dirs_exist_ok=True) / "a.db"


def results(path):
    return [run.y if run.status == "done" else run.status for run in Campaign.open(path).runs]


def test_a_campaign_is_created_without_running_anything(tmp_path):
    spec = write_spec(tmp_path)
    spec.write_text(spec.read_text().replace('"sh"', '"installed-elsewhere"'))
    assert bayesego("ask", tmp_path / "a.db", "--spec", spec, "-n", 0, "--json").json == []
    assert "No run has succeeded yet" in bayesego("status", tmp_path / "a.db").out
    assert list(bayesego("export", tmp_path / "a.db").rows) == ["id", "status", "x", "y", "reason"]


def test_ask_prints_the_inputs_exactly_and_keeps_to_the_budget(path):
    spec = path.with_name("spec.toml")
    asked = bayesego("ask", path, "--spec", spec, "-n", 20, "--json").json
    assert asked == [{"id": run.id, **run.x} for run in Campaign.open(path).runs[3:]]
    assert len(asked) == 5
    refused = bayesego("ask", path, "--spec", spec)
    assert (refused.status, refused.out) == (2, "")


def test_the_forms_of_tell(path):
    assert bayesego("tell", path, 1, "-1.5D-3").status == 0
    assert bayesego("tell", path, 2, "y=4", "hours=2", "--json").json[0]["outputs"]["hours"] == 2
    assert bayesego("tell", path, 3, "--failed", "no mesh").status == 0
    assert bayesego("tell", path, "x=0.5", "kind==b", "y=-7").status == 0
    assert results(path) == [-0.0015, 4, "failed", -7]
    status = bayesego("status", path, "--json").json
    assert (status["done"], status["best"]["x"]) == (3, {"x": 0.5, "kind": "=b"})
    assert "Last failure, run 3: no mesh" in bayesego("status", path).out


@pytest.mark.parametrize("value", ["", "NaN", "-nan", "inf"])
def test_no_number_is_a_failure(path, value):
    assert bayesego("tell", path, 1, value).status == 0
    assert results(path)[0] == "failed"


@pytest.mark.parametrize(
    "words",
    [
        [],
        [1],
        [9, 1.0],
        [1, "abc"],
        [1, "1,5"],
        [1, 2, 3],
        [1, "z=2"],
        [1, "x=5", "y=1"],
        [1, "y=1", "kinds=1"],
        [1, 2, "--failed", "why"],
        [1, "--fialed"],
        ["x=0.5", "y=1"],
    ],
)
def test_a_mistaken_tell_changes_nothing(path, words):
    before = path.read_bytes()
    assert (bayesego("tell", path, *words).status, path.read_bytes()) == (2, before)


def test_a_retried_job_may_repeat_its_result_but_not_change_it(path):
    assert [bayesego("tell", path, 1, y).status for y in (2, 2, 3)] == [0, 0, 2]
    assert results(path)[0] == 2


def test_a_growing_table_of_results_can_be_told_again(path):
    table = path.with_name("results.csv")
    table.write_text("ID;Y\n1;0,5\n2;\n3;#N/A\n")
    assert "1 row(s) with no result yet" in bayesego("tell", path, "--table", table).err
    assert results(path) == [0.5, "pending", "failed"]
    table.write_text("ID;Y\n1;0,5\n2;7\n3;#N/A\n")
    assert [run["id"] for run in bayesego("tell", path, "--table", table, "--json").json] == [2]


@pytest.mark.parametrize("row", ["9,1", "1,2", "2,1o"])
def test_a_table_with_a_wrong_row_is_not_told_in_part(path, row):
    path.with_name("results.csv").write_text(f"id,y\n1,1\n3,3\n{row}\n")
    result = bayesego("tell", path, "--table", path.with_name("results.csv"))
    assert (result.status, results(path)) == (2, ["pending"] * 3)
    assert "row 4" in result.err


def test_rounded_inputs_still_name_their_run(path):
    rows = bayesego("export", path).rows.assign(y=[1, 2, 3]).round(4)
    rows.to_csv(path.with_name("results.csv"), index=False)
    bayesego("tell", path, "--table", path.with_name("results.csv"))
    assert results(path) == [1, 2, 3]


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_an_export_starts_another_campaign(path, name):
    bayesego("tell", path, 1, 0.1)
    bayesego("tell", path, 2, "--failed", "=1+1")
    bayesego("tell", path, "x=0.5", "kind==b", "y=-7")
    assert ",=1+1" in bayesego("export", path).out
    assert bayesego("export", path, "-o", path.with_name(name)).status == 0
    other = path.with_name("b.db")
    bayesego("ask", other, "--spec", path.with_name("spec.toml"), "-n", 0)
    for _ in range(2):
        assert bayesego("tell", other, "--table", path.with_name(name)).status == 0
    assert results(other) == [0.1, "failed", -7]
    assert Campaign.open(other).best.x == {"x": 0.5, "kind": "=b"}


@pytest.mark.parametrize("command", ["ask", "export"])
def test_output_never_replaces_the_campaign(path, command):
    before = path.read_bytes()
    assert (bayesego(command, path, "-o", path).status, path.read_bytes()) == (2, before)


@pytest.mark.parametrize("command", ["ask", "tell", "status", "export"])
def test_a_mistyped_path_creates_no_file(tmp_path, command):
    assert bayesego(command, tmp_path / "typo.db").status == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("status", ["failed", "FAILED", "crashed"])
def test_a_failed_status_is_a_failure_whatever_the_response(path, status):
    table = path.with_name("results.csv")
    table.write_text(f"id,status,y,reason\n1,ok,5,\n2,{status},0,no mesh\n3,running,,\n")
    for _ in range(2):
        assert bayesego("tell", path, "--table", table).status == 0
    assert results(path) == [5, "failed", "pending"]
    assert Campaign.open(path).runs[1].reason == "no mesh"


def test_a_long_table_is_told_with_as_many_transactions_as_a_short_one(path, monkeypatch):
    table, counts = path.with_name("results.csv"), []
    transaction = Store.transaction
    monkeypatch.setattr(
        Store, "transaction", lambda *a, **k: counts.append(1) or transaction(*a, **k)
    )
    totals = []
    for n in (2, 100):
        table.write_text("x,kind,y\n" + "".join(f"{i / n},a,{n + i}\n" for i in range(n)))
        counts.clear()
        assert f"Recorded {n} run" in bayesego("tell", path, "--table", table).err
        totals.append(len(counts))
    assert totals[0] == totals[1]


ODD = ["-O2", "=1+1", "'=2", "@a;=b", "Steel", "steel", "a\ufffeb", "_x0041_", 1, 0.5, 2**63]


@pytest.mark.parametrize("target", ["pipe", "runs.csv", "runs.tsv", "runs.xlsx"])
def test_choices_are_exact_for_a_script_and_return_from_a_spreadsheet(tmp_path, target):
    path, table = tmp_path / "a.db", tmp_path / target
    inputs = {"flag\uffff": Choice(ODD), "seed": Integer(0, 2**64 - 1)}
    design = [[choice, 2**64 - 1 - i] for i, choice in enumerate(ODD)]
    for each in (path, tmp_path / "b.db"):
        Campaign(inputs, path=each, design=design)
    asked = bayesego("ask", path, "-n", len(ODD)).out.splitlines()
    assert asked[1:] == [f"{i + 1},{flag},{seed}" for i, (flag, seed) in enumerate(design)]
    Campaign.open(path).tell_many((i + 1, i) for i in range(len(ODD)))
    if target == "pipe":
        table.write_text(bayesego("export", path).out, encoding="utf-8")
    else:
        assert bayesego("export", path, "-o", table).status == 0
    assert target != "runs.csv" or ",'-O2," in table.read_text(encoding="utf-8")
    assert bayesego("tell", tmp_path / "b.db", "--table", table).status == 0
    assert [list(run.x.values()) for run in Campaign.open(tmp_path / "b.db").runs] == design


@pytest.fixture
def lab(tmp_path):
    """A blend with two outputs and three pending runs, and a way to tell it a table."""
    share = Real(0, 1, step=0.005)
    campaign = Campaign(
        {"resin": share, "filler": share},
        path=tmp_path / "lab.db",
        constraints=["resin + filler == 1"],
        design=[[0.2, 0.8], [0.5, 0.5], [1, 0]],
        limits={"visc": (None, 1600)},
        surrogate="kriging",
    )
    campaign.ask(3)

    def tell(text, *options):
        (table := tmp_path / "done.csv").write_text(text)
        return bayesego("tell", campaign.path, "--table", table, *options)

    return campaign, tell


@pytest.mark.parametrize("mark", ["#N/A", ""])
@pytest.mark.parametrize("key", [["id", 1, 2, 3], ["resin,filler", "0.2,0.8", "0.5,0.5", "1,0"]])
def test_measured_outputs_are_fitted_and_a_later_table_completes_the_run(lab, key, mark):
    campaign, tell = lab
    text = "{},y,visc\n{},5,1400\n{},-7,VISC\n{},6,1500\n".format(*key)
    assert "Run 2 has no visc" in tell(text.replace("VISC", mark)).err
    assert "Recorded 0 run(s)" in tell(text.replace("VISC", mark)).err
    fitted = campaign.emulator("y").predict([{"resin": 0.5, "filler": 0.5}])
    assert fitted["mean"].iloc[0] == pytest.approx(-7, abs=0.01) and campaign.best.id == 1
    assert "Recorded 1 run(s)" in tell(text.replace("VISC", "1450")).err
    assert (campaign.best.id, campaign.best.outputs) == (2, {"y": -7, "visc": 1450})
    assert len(campaign.runs) == 3


@pytest.mark.parametrize("key", [["id", 1, 2, 3], ["resin,filler", "0.2,0.8", "0.5,0.5", "1,0"]])
def test_a_run_whose_response_is_still_to_come_keeps_its_other_outputs(lab, key):
    campaign, tell = lab
    text = "{},y,visc\n{},5,1400\n{},,900\n{},6,1500\n".format(*key)
    assert "Run 2 has no y. Its other results are fitted, but it stays pending" in tell(text).err
    assert "Recorded 0 run(s)" in tell(text).err
    assert [(run.id, run.outputs) for run in campaign.pending] == [(2, {"visc": 900})]
    fitted = campaign.emulator("visc").mean([{"resin": 0.5, "filler": 0.5}])
    assert fitted[0] == pytest.approx(900, abs=1) and campaign.best.id == 1
    assert campaign.ask().x != campaign.runs[1].x
    assert "Recorded 1 run(s)" in tell(text.replace(",,900", ",-7,")).err
    assert (campaign.best.id, campaign.best.outputs) == (2, {"y": -7, "visc": 900})


def test_outputs_may_come_in_separate_tables_but_not_contradict_each_other(lab):
    campaign, tell = lab
    assert tell("id,y,visc\n1,5,\n").status == tell("id,y,visc\n1,,1400\n").status == 0
    assert campaign.best.outputs == {"y": 5, "visc": 1400}
    assert "already has another result" in tell("id,y,visc\n1,,1500\n").err


def test_python_records_the_same_from_a_file_or_a_frame(lab, tmp_path):
    campaign, tell = lab
    twins = [Campaign.open(shutil.copy(campaign.path, tmp_path / f"{k}.db")) for k in range(2)]
    text = "id,resin,filler,y,visc,sd,by\n1,0.2004,0.798,5,1400,0.1,Al\n3,1,0,NaN,1500,,Bo\n"
    said = tell(text + "9,0.7,0.3,2,800,0.2,Al\n", "--error", "sd").err
    assert [run.status for run in campaign.runs] == ["done", "pending", "failed", "done"]
    told = twins[0].tell_table(tmp_path / "done.csv", error="sd")
    assert [run.id for run in told.runs] == [1, 3, 4] and said.startswith("\n".join(told.notes))
    frame = pd.read_csv(tmp_path / "done.csv", index_col="id")
    twins[1].tell_table(frame, error="sd")
    assert twins[0].runs == twins[1].runs == campaign.runs
    assert twins[1].tell_table(twins[1].to_frame()).runs == []
    with pytest.raises(InputError, match=r"use `Campaign\.correct`"):
        twins[1].tell_table(frame.assign(y=1.0))


def test_weighed_shares_settle_their_id_and_can_be_best(lab):
    campaign, tell = lab
    text = "id,resin,filler,y,visc\n1,0.2004,0.798,5,1400\n3,1.002,0,4,1400\n2,0.9,0.1,9,1400\n"
    said = tell(text).err
    assert "as they were made in rows 2, 3" in said and "row 4 are far" in said
    assert "Outside" not in said and [run.id for run in campaign.pending] == [2]
    assert campaign.runs[0].x == {"resin": 0.2004, "filler": 0.798}
    assert (campaign.best.id, campaign.best.x["resin"]) == (3, 1.002)
    assert "Recorded 0 run(s)" in tell(text).err
    assert bayesego("tell", campaign.path, 2, "resin=0.503", "y=1", "visc=900").status == 0
    assert (campaign.best.id, campaign.best.x) == (2, {"resin": 0.503, "filler": 0.5})


def test_unused_columns_and_rows_are_named_and_a_misspelt_one_is_refused(lab):
    campaign, tell = lab
    assert "no 'filler'" in tell("id,resin,filer,y,visc\n1,0.2,0.79,5,1400\n").err
    assert len(campaign.pending) == 3
    said = tell("id,y,visc,humidity\n1,5,1400,40\n2,,,41\n").err
    assert "column(s) 'humidity'" in said and "no result yet: row 3" in said


def test_a_library_keeps_its_names_through_ask_tell_and_export(tmp_path):
    (tmp_path / "stock.csv").write_text("Sample,x\n007-a,0.1\nPV-2,0.5\nPV-3,0.9\n")
    (spec := tmp_path / "s.toml").write_text('candidates = "stock.csv"\ninputs.x = [0, 1]\n')
    path, names = tmp_path / "a.db", {0.1: "007-a", 0.5: "PV-2", 0.9: "PV-3"}
    rows = bayesego("ask", path, "--spec", spec, "-n", 3).rows
    assert dict(zip(rows.x, rows.Sample, strict=True)) == names
    rows.assign(y=rows.x).to_csv(tmp_path / "done.csv", index=False)
    assert "Not recorded" not in bayesego("tell", path, "--table", tmp_path / "done.csv").err
    assert "007-a" in bayesego("status", path).out
    Campaign.open(path).add_input("heat", (0, 9), was=3)
    assert bayesego("export", path, "--result").rows.Sample.tolist() == ["007-a"]
    rows = bayesego("export", path).rows
    assert dict(zip(rows.y, rows.Sample, strict=True)) == names


def test_the_result_is_exported_alone(tmp_path):
    goal = Pareto({"cost": "minimize", "gain": "maximize"})
    campaign = Campaign({"a": (0, 1)}, goal=goal, path=(path := tmp_path / "c.db"))
    assert "no table of results" in bayesego("export", path, "--result").err
    for a, cost, gain in (0.1, 1, 1), (0.5, 3, 2), (0.9, 2, 3):
        campaign.tell({"a": a}, {"cost": cost, "gain": gain})
    assert bayesego("export", path, "--result").rows.a.tolist() == [0.1, 0.9]
    assert "only one of" in bayesego("export", path, "--result", "--history").err
