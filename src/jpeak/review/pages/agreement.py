"""How jpeak's results agree with the signed decisions."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from starlette.responses import Response

from jpeak.review.desk import Pair, Query
from jpeak.review.web import Page, Visit
from jpeak.stats.estimates import Proportion
from jpeak.stats.kappa import Kappa, cohens_kappa


@dataclass(frozen=True)
class Agreement:
    total: int
    figures: Sequence[tuple[str, str, Proportion]]  # name, what it is out of, and value
    kappa: Kappa | None
    counts: Counter[tuple[str, str]]  # by jpeak's verdict and the signed one


def agreement(pairs: Sequence[Pair]) -> Agreement:
    """As in `jpeak validate`, any other verdict than the physician's is an error, `manual_review` too."""

    def among(chosen: Callable[[Pair], object], same: Callable[[Pair], bool] = _same_verdict) -> Proportion:
        group = [pair for pair in pairs if chosen(pair)]
        return Proportion(sum(pair.count for pair in group if same(pair)), sum(pair.count for pair in group))

    counts = Counter[tuple[str, str]]()
    for pair in pairs:
        counts[pair.verdict, pair.signed_verdict] += pair.count
    figures = [
        ("Same verdict", "ECGs", among(lambda pair: True)),
        ("Sensitivity", "read as present", among(lambda pair: pair.signed_verdict == "positive")),
        ("Specificity", "read as no pattern", among(lambda pair: pair.signed_verdict == "negative")),
        ("Positive predictive value", "that jpeak called positive", among(lambda pair: pair.verdict == "positive")),
        ("Negative predictive value", "that jpeak called negative", among(lambda pair: pair.verdict == "negative")),
        (
            "Same ST type",
            "where both gave one",
            among(lambda pair: pair.st_type and pair.signed_st_type, lambda pair: pair.st_type == pair.signed_st_type),
        ),
    ]
    return Agreement(counts.total(), figures, cohens_kappa(counts), counts)


def _same_verdict(pair: Pair) -> bool:
    return pair.verdict == pair.signed_verdict


def show(visit: Visit) -> Response:
    desk = visit.host.desk
    visit.audit("viewed", detail="the agreement")
    # Figures that move with each decision would tell a blind reader what jpeak said.
    if visit.host.blind and (unread := desk.count(Query("waiting"), visit.user)):
        return visit.page("agreement.html", unread=unread, sample=None, others=None)
    pairs = list(desk.pairs(visit.user))
    return visit.page(
        "agreement.html",
        unread=desk.count(Query("sample"), visit.user),
        sample=agreement([pair for pair in pairs if pair.sampled]),
        others=agreement([pair for pair in pairs if not pair.sampled]),
    )


ROUTES = (Page("GET", "/agreement", show, None),)
