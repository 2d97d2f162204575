"""The workbook that `ask` writes, which is filled in and goes back through `tell`."""

from openpyxl import load_workbook

from bayesego import Campaign
from tests.cli.running import bayesego
from tests.cli.specs import write_spec

OUTPUTS = 'v = { goal = 1400, error = "v_se" }\nv_se = {}\ncost.goal = "minimise"\nph.high = 9'


def test_results_go_back_and_are_never_overwritten(tmp_path):
    path, book = tmp_path / "a.db", tmp_path / "batch.xlsx"
    spec = write_spec(tmp_path, None, outputs=OUTPUTS)
    asked = bayesego("ask", path, "--spec", spec, "-n", 3, "-o", book, "--json").json
    assert list(asked[0]) == ["id", "x"]
    assert "Recorded 0" in bayesego("tell", path, "--table", book).err
    sheet = load_workbook(book).active
    header, *rows = sheet.values
    assert header == ("id", "x", "v", "cost", "ph", "v_se") and not any(rows[0][2:])
    for row, results in ((2, [1390, 2, 7, 0]), (3, [">5000", 1, 7, None])):
        for column, value in enumerate(results, 3):
            sheet.cell(row, column, value)
    sheet.parent.save(book)
    refused = bayesego("ask", path, "-o", book)
    assert refused.status == 2 and "would be lost" in refused.err
    assert bayesego("tell", path, "--table", book).status == 0
    campaign = Campaign.open(path)
    assert campaign.goal.objectives == {"v": 1400, "cost": "minimize"}
    assert [run.status for run in campaign.runs] == ["done", "done", "pending"]
    assert bayesego("ask", path, "-o", book).status == 0
