import base64
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.analysis import regimes, survey
from bayesego.report.what_if import what_if
from tests.analysis.fakes import Formula, lighten_reports, smooth_runs
from tests.campaign.fakes import FixedGP
from tests.report.browser import figure_texts, open_in_chromium

AWKWARD = ["<b>bold</b>", "cost in $ per $m^2$", "kind & <i>"]
RESPONSE = "</title><u>y</u> $"


@pytest.fixture(autouse=True)
def _light(request, monkeypatch):
    if not request.node.get_closest_marker("slow"):
        lighten_reports(monkeypatch, 2048)


def said(report):
    return dict(zip(report.findings.topic, report.findings.text, strict=True))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A page with every section, from a table whose names look like markup."""
    runs = smooth_runs(60)
    kind = np.where(runs.c > 1.5, "$on$", "<off>")
    y = 8 * runs.a * np.where(runs.c > 1.5, 1.0, 0.2) + runs.b
    frame = pd.DataFrame(
        dict(zip([*AWKWARD, RESPONSE], [runs.a, 10**runs.b, kind, y], strict=True))
    )
    bounds = {AWKWARD[1]: be.Real(10, 100, log=True)}
    bart = be.BART(effort="quick", n_trees=20, n_draws=40, n_burn=100)
    with pytest.MonkeyPatch.context() as patch:
        lighten_reports(patch, 2048)
        report = be.report.analyze(be.emulate(frame, RESPONSE, bart, bounds=bounds), above=15)
    page = tmp_path_factory.mktemp("page") / "report.html"
    report.save(page)
    return report, page


@pytest.fixture(scope="module")
def seen(awkward):
    return open_in_chromium(awkward[1], width=420)


def test_names_stay_text_in_the_figures(awkward):
    assert {*AWKWARD, "$on$", "<off>"} <= figure_texts(awkward[1].read_text(encoding="utf-8"))


def test_chromium_shows_the_whole_page_offline_with_names_as_text(awkward, seen):
    report = awkward[0]
    assert seen["title"] == f"Analysis of {RESPONSE}"
    assert all(text in seen["text"] for text in [*AWKWARD, *report.findings.text])
    assert not {"b", "i", "u", "off"} & set(seen["tags"]) and seen["n_scripts"] == 1
    assert len(seen["image_widths"]) == 9 and min(seen["image_widths"]) > 300
    assert (seen["overflow"], seen["dead_links"], seen["fetched"]) == (0, [], [])


def test_sliders_give_the_emulators_prediction_and_the_page_reads_without_them(awkward, seen):
    report, page = awkward
    live, still = seen, open_in_chromium(page, scripts=False)
    before, after = live["answers"]
    assert live["live"] and not still["live"] and after != before
    assert still["answers"] == [still["answers"][0]] * 2
    assert float(still["answers"][0][0]) == pytest.approx(float(before[0]), rel=1e-3)
    found = report._survey
    point = dict(zip(found.ranked, after[3:], strict=True))
    shown = found.emulator.predict(pd.DataFrame([point]))[["mean", "low", "high"]].iloc[0]
    assert list(map(float, after[:3])) == pytest.approx(shown.tolist(), rel=2e-3)


def test_dependent_inputs_get_shapley_effects_and_no_warning():
    fit = be.emulate(smooth_runs().assign(y=lambda t: t.a + 10), "y", "kriging")
    joint = be.Joint(dict.fromkeys("ab", stats.uniform(1.1, 0.8)), 0.8)
    report = be.report.analyze(fit, joint)
    assert "variance of y (Shapley effects) are a 6" in said(report)["Drivers"]
    assert not report.findings.warning.any()


@pytest.mark.slow
def test_the_page_of_the_ignition_delay(shared, tmp_path):
    report = be.report.analyze(be.emulate(shared("data/ignition_delay.csv"), "tau"))
    report.save(tmp_path / "page.html")
    assert report.findings.topic[0] == "Regimes"
    assert "line in T and P" in report.findings.text[0]
    assert "as well without" not in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_record_is_json(awkward):
    record = json.loads(json.dumps(awkward[0].to_record()))
    assert max(record["sobol"], key=lambda row: row["total"])["input"] == AWKWARD[2]
    assert record["maximum"][1]["estimate"] == "$on$"


def test_findings_state_the_known_truth(monkeypatch):
    monkeypatch.setattr(survey, "find_fronts", regimes.find_fronts)
    runs = smooth_runs().assign(y=lambda t: 2 * t.a - t.b + 10)
    fit = be.emulate(runs, "y", "kriging", bounds=dict.fromkeys("abc", (1.0, 2.0)))
    text = said(be.report.analyze(fit, above=14))
    assert "a matters most: including its interactions, it accounts for 80%" in text["Drivers"]
    assert "y rises by 2 as a goes from 1 to 2. c accounts for under 1%" in text["Drivers"]
    assert "additive" in text["Interactions"] and "Regimes" not in text
    assert "about 10" in text["Lowest"] and "a = 1 and b = 2" in text["Lowest"]
    assert "extrapolation" in text["Where"] and "a = 2, b = 1" in text["Where"]


def test_a_model_that_fails_is_not_passed():
    wrong = Formula(formula=lambda U, _: 10 + U[:, 2], sd=0.01)
    report = be.report.analyze(be.emulate(smooth_runs(), "y", wrong, maximize=True))
    accuracy = report.findings.iloc[0]
    assert accuracy.warning and "weak fit" in accuracy.text and "too narrow" in accuracy.text
    assert "Lowest" not in said(report)


@pytest.mark.parametrize("dim", [1, 22])
def test_one_input_or_many(dim, tmp_path):
    names = [f"input {j}" for j in range(dim)]
    X = pd.DataFrame(be.designs.random_lhd(60, dim, rng=0), columns=names)
    model = Formula(formula=lambda U, _: U @ np.arange(1.0, dim + 1))
    posterior = model.fit(X, model.formula(X.to_numpy(), 0) - 0.5)
    be.report.analyze(posterior, {names[0]: stats.beta(2, 2)}).save(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(f"<td>{name}</td>" in html for name in names) and "beta(2, 2)" in html
    assert set(names[-20:]) <= figure_texts(html)


@pytest.mark.parametrize("goal", [None, "contour"])
def test_a_campaigns_page_has_its_result_and_failures(goal, tmp_path):
    goal = goal and be.Contour(12.0)
    campaign = be.Campaign({"a": (1, 2), "b": (1, 2)}, surrogate=FixedGP(), goal=goal, rng=0)
    runs = smooth_runs(20)
    campaign.extend(runs, runs.y)
    campaign.fail({"a": 2, "b": 2}, "mesh <broke>")
    report = be.report.analyze(campaign)
    report.save(tmp_path / "page.html")
    assert said(report)["Result"] == campaign.summary().text
    assert "1 of 21 runs failed" in said(report)["Failures"]
    assert ("Lowest" in said(report)) == (goal is None)
    assert "<td>mesh &lt;broke&gt;</td>" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_constant_response_is_refused():
    with pytest.raises(be.InputError, match="in every run"):
        be.report.analyze(be.emulate(smooth_runs().assign(y=3.0), "y", FixedGP()))


@pytest.mark.parametrize("stuck", [False, True])
def test_a_sampler_is_doubted_when_its_halves_predict_differently(stuck):
    shifts = np.repeat([0.0, 1.0], 20) if stuck else np.tile([0.0, 1.0], 20)
    model = Formula(formula=lambda U, c: U[:, 0] + c, parameters=tuple(shifts))
    runs = smooth_runs(8).assign(y=lambda t: t.a - 1.5)
    report = be.report.analyze(be.emulate(runs, "y", model, maximize=True))
    assert ("Sampler" in said(report)) == stuck


def test_a_robust_campaign_is_analysed_under_its_own_environment():
    goal = be.Robust({"load": ([1.0, 2.0], [0.9, 0.1])})
    campaign = be.Campaign({"t": (0, 1)}, goal=goal, surrogate="kriging", rng=0)
    campaign.run(lambda x: 0.2 * x["t"] + x["load"], 10)
    report = be.report.analyze(campaign)
    mean = float(repr(report).partition("averages ")[2].split()[0])
    assert mean == pytest.approx(0.1 + 1.1, abs=0.01)  # a uniform load would give 1.6
    assert "Lowest" not in repr(report)


def test_findings_that_rest_on_an_empty_corner_say_so_and_the_others_do_not():
    U = np.array([u for u in itertools.product(np.linspace(0, 1, 7), repeat=2) if min(u) < 0.51])
    report = be.report.analyze(be.emulate(U, U.sum(axis=1) - 1, FixedGP()), above=0.45)
    text, cause = said(report), "no run has x1 above 0.5 with x2 above 0.5"
    assert all(cause in text[topic] for topic in ("Drivers", "Risk", "Where", "Highest"))
    assert "extrapolat" not in text["Lowest"]
    assert report.to_record()["extrapolated"]["maximum"] == 1
    grid = what_if(report._survey)["data"]
    flags = np.frombuffer(base64.b64decode(grid["table"]), "<f4")[3::4]
    stops = np.array(list(itertools.product(*grid["stops"])), dtype=float)
    clear = np.abs(stops.min(axis=1) - 0.55) > 0.01
    assert (flags == (stops.min(axis=1) > 0.55))[clear].all()


def test_a_campaigns_normal_distribution_is_used_whole():
    goal = be.Robust({"a": "norm(0, 1)"})
    campaign = be.Campaign({"x": (0, 6)}, goal=goal, surrogate="kriging", rng=0)
    runs = pd.DataFrame(itertools.product([0, 3, 6], [-2.3, -1, 1, 2.3]), columns=["x", "a"])
    campaign.extend(runs, runs.x + runs.a)
    report = be.report.analyze(campaign, {"x": 3.4}, above=5)
    risk = {row["statistic"]: row["estimate"] for row in report.to_record()["spread"]}
    assert risk["probability"] == pytest.approx(stats.norm.sf(1.6), abs=0.005)
    assert "with x = 3.4" in said(report)["Risk"] and "Drivers" not in said(report)


def test_a_page_keeps_to_the_fixed_inputs_the_constraints_and_the_top_fidelity(tmp_path):
    inputs = dict.fromkeys("abc", (0.0, 1.0)) | {"mesh": be.Fidelity({"coarse": 1, "fine": 9})}
    campaign = be.Campaign(inputs, constraints="a + b <= 1", surrogate="kriging", rng=0)
    runs = pd.DataFrame(campaign.space.decode(campaign.space.sample(20, 0)))
    campaign.extend(runs, runs.a + runs.b + runs.c - 5 * (runs.mesh == "coarse"))
    campaign.fix("c", 0.5)
    report = be.report.analyze(campaign)
    text, record = said(report), report.to_record()
    assert record["spread"][0]["estimate"] == pytest.approx(2 / 3 + 0.5, abs=0.02)
    assert record["minimum"][0]["estimate"] == pytest.approx(0.5, abs=0.05)
    assert record["validation"]["n_runs"] == (runs.mesh == "fine").sum()
    assert all("c = 0.5" in text[t] and "mesh = fine" in text[t] for t in ("Spread", "Lowest"))
    sliders = what_if(report._survey)
    assert {slider["name"] for slider in sliders["sliders"]} == {"a", "b"}
    assert sliders["held"] == ["c = 0.5", "mesh = fine"]


def test_a_risk_is_given_with_and_without_crashes():
    campaign = be.Campaign({"x": (0.0, 1.0)}, surrogate=FixedGP(), rng=0)
    for x in np.linspace(0, 1, 31):
        campaign.fail({"x": x}, "diverged") if x < 0.19 else campaign.tell({"x": x}, x)
    report = be.report.analyze(campaign, above=0.7)
    risk = {row["statistic"]: row["estimate"] for row in report.to_record()["spread"]}
    assert risk["probability"] == pytest.approx(0.48, abs=0.04)
    assert risk["probability without crashes"] == pytest.approx(0.3, abs=0.01)
    assert f"as 6 runs did, is {risk['probability']:.0%}" in said(report)["Risk"]
    assert "Excluding crashes, it is 30%" in said(report)["Risk"]


def test_an_input_that_is_inactive_at_the_optimum_is_given_no_value():
    bounds = {"kind": be.Choice(["plain", "tuned"]), "gain": be.Real(0, 1, when="kind == 'tuned'")}
    runs = pd.DataFrame({"kind": ["plain"] + ["tuned"] * 6, "gain": [None, *np.linspace(0, 1, 6)]})
    model = Formula(formula=lambda X, _: X[:, 0] * (2 + X[:, 1]) - 1)
    y = (runs.gain.astype(float) + 1).fillna(-1.0)
    text = said(be.report.analyze(be.emulate(runs, y.to_numpy(), model, bounds=bounds)))
    assert text["Lowest"].count("It is probably located at kind = plain.")
    assert "gain = 1" in text["Highest"]
