import io
import math

from bayesego import Campaign
from bayesego.report.progress import progress_figure


def lines(campaign):
    figure = progress_figure(campaign)
    figure.savefig(io.BytesIO(), format="png")
    return {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}


def test_the_best_so_far_minds_direction_limits_and_failures():
    campaign = Campaign({"x": (0, 1)}, response="$lift^$", maximize=True, limits={"cm": (0, None)})
    for lift, cm in [(2, 1), (9, -1), (math.nan, 1), (3, 1), (1, 1)]:
        campaign.tell({"x": len(campaign.runs) / 10}, {"$lift^$": lift, "cm": cm})
    drawn = lines(campaign)
    assert drawn["best observed"] == [[1, 2], [4, 3], [5, 3], [5, 3]]
    assert drawn["infeasible"] == [[2, 9]]
    assert drawn["failed"] == [[3, 0]]


def test_an_empty_campaign_draws_empty_axes():
    assert lines(Campaign({"x": (0, 1)})) == {}
